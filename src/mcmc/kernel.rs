//! One Metropolis-Hastings step for sixteen chains at once.

use super::preconditioner::Preconditioner;
use crate::math::lanes::{Pack, vectorized};
use crate::math::random::LaneRng;
use crate::settings::choice;

choice! {
    /// How a chain proposes its next point.
    Kernel {
        /// The Metropolis-adjusted Langevin algorithm.
        Mala = "MALA",
        /// Random-walk Metropolis-Hastings.
        Rwmh = "Random walk",
    }
}

/// The state of a batch of chains.
#[derive(Clone)]
pub struct State {
    pub position: Vec<Pack>,
    pub log_density: Pack,
    /// Kept at 0 by the random walk.
    pub gradient: Vec<Pack>,
}

impl State {
    /// A state whose density and gradient are still to be evaluated.
    pub fn at(position: Vec<Pack>) -> Self {
        Self { gradient: vec![Pack::ZERO; position.len()], position, log_density: Pack::ZERO }
    }
}

/// Buffers that a step reuses.
#[derive(Clone)]
pub struct Workspace {
    proposal: State,
    momentum: Vec<Pack>,
    spare: Vec<Pack>,
}

impl Workspace {
    pub fn new(dim: usize) -> Self {
        let zeros = vec![Pack::ZERO; dim];
        Self { proposal: State::at(zeros.clone()), momentum: zeros.clone(), spare: zeros }
    }
}

/// Proposes x' = x + ε L (ξ + ½ ε Lᵀ∇log γ(x)), accepts or rejects it, and returns each
/// chain's chance of acceptance. `evaluate` fills in a state's density and gradient; if it
/// leaves the gradient at 0, this is the random walk.
pub fn step(
    state: &mut State,
    step_size: Pack,
    shape: &Preconditioner,
    evaluate: &mut dyn FnMut(&mut State),
    rng: &mut LaneRng,
    work: &mut Workspace,
) -> Pack {
    let Workspace { proposal, momentum, spare } = work;
    rng.fill_normal_packs(momentum);
    let uniform = rng.uniform().pack(0);
    vectorized!({
        // As one leapfrog step: the proposals' log-ratio is the loss of kinetic energy.
        let mut log_ratio = Pack::ZERO;
        shape.pull_back(spare, &state.gradient);
        for (momentum, &force) in momentum.iter_mut().zip(spare.iter()) {
            log_ratio += *momentum * *momentum * 0.5;
            *momentum += force * step_size * 0.5;
        }
        shape.push_forward(spare, momentum);
        for ((to, &from), &velocity) in
            proposal.position.iter_mut().zip(&state.position).zip(spare.iter())
        {
            *to = from + velocity * step_size;
        }
        evaluate(proposal);
        shape.pull_back(spare, &proposal.gradient);
        for (&momentum, &force) in momentum.iter().zip(spare.iter()) {
            let last = momentum + force * step_size * 0.5;
            log_ratio -= last * last * 0.5;
        }
        log_ratio += proposal.log_density - state.log_density;

        // A NaN fails both comparisons, and is rejected.
        let chance = log_ratio.exp().zip(proposal.log_density, |ratio, value| {
            if ratio > 0.0 && value < f64::INFINITY { ratio.min(1.0) } else { 0.0 }
        });
        let margin = chance - uniform;
        state.log_density = margin.choose(proposal.log_density, state.log_density);
        for (kept, proposed) in
            [(&mut state.position, &proposal.position), (&mut state.gradient, &proposal.gradient)]
        {
            for (kept, &proposed) in kept.iter_mut().zip(proposed) {
                *kept = margin.choose(proposed, *kept);
            }
        }
        chance
    })
}
