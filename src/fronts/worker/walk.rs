//! A few plain MALA chains, recorded step by step so that they can be shown moving.

use super::snapshot::{TargetScene, WalkScene};
use crate::ground::density::{Density, attempt};
use crate::ground::halt::{Interrupt, Outcome};
use crate::ground::math::lanes::{PACK, Pack};
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::methods::mcmc::{Preconditioner, State, StepSize, Walker, evaluate_states};
use crate::runs::method::Problem;

pub const CHAINS_PER_MODE: usize = 12;
pub const MAX_CHAINS_PER_MODE: usize = 48;
const MAX_CHAINS: usize = 256;
const TUNING_STEPS: usize = 120;
pub const WALK_STEPS: usize = 600;
const ACCEPTANCE: f64 = 0.6;

pub struct RecordedChains {
    /// For each step, every chain's position and mode.
    positions: Vec<Points>,
    pub modes: Vec<Vec<u16>>,
    /// What the first chain proposed from each of those positions.
    proposals: Points,
}

impl RecordedChains {
    /// With `counts` chains started in each mode.
    pub fn new(
        problem: &Problem,
        counts: &[usize],
        seed: u64,
        interrupt: &Interrupt,
    ) -> Outcome<Self> {
        let density = &*problem.density;
        let stream = Stream::new(seed).named("walk");
        let dim = density.dim();
        let mut starts = Points::new(density.dim());
        for (mode, own) in problem.modes.starts.iter().enumerate() {
            let count =
                counts.get(mode).copied().unwrap_or(CHAINS_PER_MODE).min(MAX_CHAINS - starts.len());
            (0..count).for_each(|chain| starts.push(own.point(chain % own.len())));
        }
        let mut states: Vec<State> =
            starts.batches().map(|batch| State::at(batch.to_vec(), [0; PACK])).collect();
        evaluate_states(density, states.iter_mut(), true, &mut Vec::new())?;
        let walkers = |stream: Stream| -> Vec<Walker> {
            states
                .iter()
                .enumerate()
                .map(|(index, state)| Walker::new(state.clone(), stream.at(index)))
                .collect()
        };
        let mut tuning = walkers(stream.named("tuning"));
        let mut size = StepSize { log: -3.0 };
        for round in 0..TUNING_STEPS {
            interrupt.check()?;
            let excess = step(density, &mut tuning, size.get())? - ACCEPTANCE;
            size.tune((1.0 + round as f64 / 20.0).recip(), excess, 1);
        }
        let mut walkers = walkers(stream);
        let mut walk =
            Self { positions: Vec::new(), modes: Vec::new(), proposals: Points::new(dim) };
        for _ in 0..WALK_STEPS.min((1 << 22) / (dim * starts.len().max(1))).max(2) {
            interrupt.check()?;
            let mut positions = Points::new(dim);
            walkers.iter().for_each(|walker| positions.push_batches(&walker.state.position));
            positions.truncate(starts.len());
            walk.modes.push(problem.modes.assign(&positions)?);
            walk.positions.push(positions);
            step(density, &mut walkers, size.get())?;
            walkers.iter().take(1).for_each(|first| {
                walk.proposals.push(first.proposal.position.iter().map(|pack| pack.0[0]))
            });
        }
        Ok(walk)
    }

    pub fn scene(self, TargetScene { problem, plane, .. }: &TargetScene) -> Outcome<WalkScene> {
        let start: Vec<f64> = problem.modes.starts[0].point(0).collect();
        let (places, points) = plane.slice(&start, 1.0);
        let values = attempt(&*problem.density, || problem.density.log_densities(&points))?
            .unwrap_or_default();
        let values: Vec<f64> = values
            .iter()
            .zip(&places)
            .map(|(value, &place)| value - plane.units.log_stretch(0, place))
            .collect();
        let top = values.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        Ok(WalkScene {
            profile: places
                .into_iter()
                .zip(values)
                .map(|(place, value)| [place, value - top])
                .collect(),
            positions: self.positions.iter().map(|points| plane.locate(points)).collect(),
            modes: self.modes,
            proposals: plane.locate(&self.proposals),
        })
    }
}

/// Returns the mean chance of acceptance.
fn step(density: &dyn Density, walkers: &mut [Walker], size: f64) -> Outcome<f64> {
    let round = Preconditioner::identity(density.dim());
    let size = Pack::splat(size);
    let count = walkers.len() * PACK;
    walkers.iter_mut().for_each(|walker| walker.propose(size, &round));
    let proposals = walkers.iter_mut().map(|walker| &mut walker.proposal);
    evaluate_states(density, proposals, true, &mut Vec::new())?;
    Ok(walkers.iter_mut().map(|walker| walker.decide(size, &round).sum()).sum::<f64>()
        / count as f64)
}
