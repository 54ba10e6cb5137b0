//! One Metropolis-Hastings step for sixteen chains at once.
//!
//! MALA: Noble et al. (2025), Algorithm 5, after Roberts and Tweedie (1996). Random walk:
//! Metropolis et al. (1953). HMC: Neal, "MCMC using Hamiltonian dynamics" (2011).

use super::preconditioner::Preconditioner;
use crate::ground::density::{Density, Request};
use crate::ground::halt::Outcome;
use crate::ground::math::lanes::{PACK, Pack, vectorized};
use crate::ground::math::random::{LaneRng, Stream};
use crate::ground::settings::choice;

choice! {
    /// How a chain proposes its next point.
    Kernel {
        /// The Metropolis-adjusted Langevin algorithm.
        Mala = "MALA",
        /// Random-walk Metropolis-Hastings.
        Rwmh = "Random walk",
        /// MALA with the gradient of a Gaussian that resembles the mode, in place of the density's.
        Guided = "Guided walk (ours)",
    }
}

/// A batch of points, with the density there.
#[derive(Clone)]
pub struct State {
    pub position: Vec<Pack>,
    /// Each point's place on a path of densities; 0 where there is only one.
    pub level: [usize; PACK],
    pub log_density: Pack,
    /// Left at 0, it makes a step a random walk.
    pub gradient: Vec<Pack>,
}

impl State {
    /// A state whose density and gradient are still to be evaluated.
    pub fn at(position: Vec<Pack>, level: [usize; PACK]) -> Self {
        Self {
            gradient: vec![Pack::ZERO; position.len()],
            position,
            level,
            log_density: Pack::ZERO,
        }
    }
}

/// Fills in the density at each state and, if asked, its gradient.
pub fn evaluate_states<'a>(
    density: &dyn Density,
    states: impl Iterator<Item = &'a mut State>,
    wants_gradient: bool,
    scratch: &mut Vec<Pack>,
) -> Outcome<()> {
    if !density.prefers_large_requests() {
        for state in states {
            let gradient = wants_gradient.then_some(&mut state.gradient[..]);
            state.log_density = density.log_density(&state.position, gradient, scratch)?;
        }
        return Ok(());
    }
    let states: Vec<&mut State> = states.collect();
    let points: Vec<Pack> = states.iter().flat_map(|state| &state.position).copied().collect();
    let mut values = vec![Pack::ZERO; states.len()];
    let mut gradients = wants_gradient.then(|| vec![Pack::ZERO; points.len()]);
    density.evaluate(Request::new(&points, &mut values, gradients.as_deref_mut()), scratch)?;
    for (index, state) in states.into_iter().enumerate() {
        state.log_density = values[index];
        if let Some(gradients) = &gradients {
            state.gradient.copy_from_slice(&gradients[index * density.dim()..][..density.dim()]);
        }
    }
    Ok(())
}

/// A batch of chains. A step is [`Self::propose`], an evaluation of the proposal by the
/// caller, who may gather many, and [`Self::decide`].
#[derive(Clone)]
pub struct Walker {
    pub state: State,
    pub proposal: State,
    pub rng: LaneRng,
    momentum: Vec<Pack>,
    spare: Vec<Pack>,
    kinetic_energy: Pack,
}

impl Walker {
    pub fn new(state: State, stream: Stream) -> Self {
        let zeros = vec![Pack::ZERO; state.position.len()];
        Self {
            proposal: state.clone(),
            state,
            rng: stream.lanes(),
            momentum: zeros.clone(),
            spare: zeros,
            kinetic_energy: Pack::ZERO,
        }
    }

    /// x' = x + ε L (ξ + ½ ε Lᵀ∇log γ(x))
    pub fn propose(&mut self, step_size: Pack, shape: &Preconditioner) {
        let Self { state, proposal, momentum, spare, .. } = self;
        self.rng.fill_normal_packs(momentum);
        proposal.level = state.level;
        self.kinetic_energy = vectorized!({
            let mut kinetic_energy = Pack::ZERO;
            shape.pull_back(spare, &state.gradient);
            for (momentum, &force) in momentum.iter_mut().zip(spare.iter()) {
                kinetic_energy += *momentum * *momentum * 0.5;
                *momentum += force * step_size * 0.5;
            }
            shape.push_forward(spare, momentum);
            for ((to, &from), &velocity) in
                proposal.position.iter_mut().zip(&state.position).zip(spare.iter())
            {
                *to = from + velocity * step_size;
            }
            kinetic_energy
        });
    }

    /// Carries an evaluated proposal one more leapfrog step, which makes the kernel HMC.
    pub fn leap(&mut self, step_size: Pack, shape: &Preconditioner) {
        let Self { proposal, momentum, spare, .. } = self;
        vectorized!({
            shape.pull_back(spare, &proposal.gradient);
            for (momentum, &force) in momentum.iter_mut().zip(spare.iter()) {
                *momentum += force * step_size;
            }
            shape.push_forward(spare, momentum);
            for (position, &velocity) in proposal.position.iter_mut().zip(spare.iter()) {
                *position += velocity * step_size;
            }
        });
    }

    /// Accepts or rejects the proposal, and returns each chain's chance of acceptance.
    pub fn decide(&mut self, step_size: Pack, shape: &Preconditioner) -> Pack {
        let uniform = self.rng.uniform().pack(0);
        let chance = self.chance(step_size, shape);
        vectorized!(self.accept_where(chance - uniform));
        chance
    }

    /// Each chain's chance of accepting its evaluated proposal.
    pub fn chance(&mut self, step_size: Pack, shape: &Preconditioner) -> Pack {
        vectorized!({
            // As leapfrog steps: the proposals' log-ratio is the loss of kinetic energy.
            let mut log_ratio =
                self.kinetic_energy + self.proposal.log_density - self.state.log_density;
            shape.pull_back(&mut self.spare, &self.proposal.gradient);
            for (&momentum, &force) in self.momentum.iter().zip(&self.spare) {
                let last = momentum + force * step_size * 0.5;
                log_ratio -= last * last * 0.5;
            }
            acceptance(log_ratio)
        })
    }

    /// Takes the proposal in the lanes where `margin` is positive.
    #[inline(always)]
    pub fn accept_where(&mut self, margin: Pack) {
        let Self { state, proposal, .. } = self;
        state.log_density = margin.choose(proposal.log_density, state.log_density);
        for (kept, proposed) in
            [(&mut state.position, &proposal.position), (&mut state.gradient, &proposal.gradient)]
        {
            for (kept, &proposed) in kept.iter_mut().zip(proposed) {
                *kept = margin.choose(proposed, *kept);
            }
        }
    }
}

/// min(1, e^log_ratio); 0 for a NaN, and for a density of +∞, which would trap the chain.
#[inline(always)]
pub fn acceptance(log_ratio: Pack) -> Pack {
    log_ratio
        .exp()
        .zip(log_ratio, |ratio, log| if log < f64::INFINITY { ratio.min(1.0) } else { 0.0 })
}
