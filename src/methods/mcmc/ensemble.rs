//! MALA chains along a path of densities: what all annealed samplers are made of.
//!
//! Noble et al. (2025), Appendix E: Algorithm 5, at each level of the path.

use std::sync::Arc;

use rayon::prelude::*;

use super::kernel::{State, Walker};
use super::preconditioner::Preconditioner;
use super::step_size::StepSize;
use crate::ground::halt::{Interrupt, Outcome};
use crate::ground::math::lanes::{PACKS_PER_ROW, Pack};

/// The acceptance that step sizes are tuned for.
const ACCEPTANCE: f64 = 0.7;

/// Densities from an easy one, at level 0, to a hard one.
pub trait Path: Sync {
    /// What an evaluation reuses.
    type Scratch: Send;

    /// Whether an evaluation is shared among the threads. It need not be where whole
    /// populations run side by side.
    const IS_SHARED: bool = true;

    fn levels(&self) -> usize;

    fn scratch(&self) -> Self::Scratch;

    /// The most states for one call of [`Self::evaluate`]; by default, a network's 64 points.
    fn states_at_once(&self) -> usize {
        PACKS_PER_ROW
    }

    /// Fills in the states' density and gradient, each point at its own level. They belong to the
    /// walkers from index `first` on.
    fn evaluate(
        &self,
        first: usize,
        states: &mut [&mut State],
        scratch: &mut Self::Scratch,
    ) -> Outcome<()>;
}

/// Fills in the density and gradient of every walker's `state` or `proposal`.
pub fn evaluate<P: Path>(
    path: &P,
    walkers: &mut [Walker],
    pick: fn(&mut Walker) -> &mut State,
    interrupt: &Interrupt,
) -> Outcome<()> {
    in_parts::<P, _>(walkers, |first, walkers| evaluate_part(path, first, walkers, pick, interrupt))
        .map(drop)
}

/// Calls `work` with each thread's walkers, and the index of their first. Results do not depend on
/// the split.
fn in_parts<P: Path, T: Send>(
    walkers: &mut [Walker],
    work: impl Fn(usize, &mut [Walker]) -> Outcome<T> + Sync,
) -> Outcome<Vec<T>> {
    if !P::IS_SHARED {
        return Ok(vec![work(0, walkers)?]);
    }
    // Few parts, so that few workspaces are made.
    let share =
        walkers.len().div_ceil(rayon::current_num_threads()).next_multiple_of(PACKS_PER_ROW).max(1);
    walkers.par_chunks_mut(share).enumerate().map(|(part, own)| work(part * share, own)).collect()
}

fn evaluate_part<P: Path>(
    path: &P,
    first: usize,
    walkers: &mut [Walker],
    pick: fn(&mut Walker) -> &mut State,
    interrupt: &Interrupt,
) -> Outcome<()> {
    let mut scratch = path.scratch();
    let mut states = walkers.iter_mut().map(pick).collect::<Vec<_>>();
    let at_once = path.states_at_once();
    states.chunks_mut(at_once).enumerate().try_for_each(|(index, states)| {
        path.evaluate(first + index * at_once, states, &mut scratch)?;
        interrupt.check()
    })
}

/// A step size for each level.
#[derive(Clone)]
pub struct Mala {
    pub step_sizes: Vec<StepSize>,
    /// One for each level, or none for round proposals. A walker's lanes must then share a level.
    pub shapes: Arc<[Preconditioner]>,
    /// How fast the sizes follow the acceptance. At 0, every level is exactly invariant.
    pub gain: f64,
}

impl Mala {
    pub fn new(step_sizes: impl Iterator<Item = f64>, gain: f64) -> Self {
        Self { step_sizes: step_sizes.map(StepSize::new).collect(), shapes: Arc::default(), gain }
    }

    /// One step of every chain, at its own level. The states must have been evaluated.
    pub fn step<P: Path>(
        &mut self,
        path: &P,
        walkers: &mut [Walker],
        interrupt: &Interrupt,
    ) -> Outcome<()> {
        let round = Preconditioner::identity(walkers[0].state.position.len());
        let shape = |walker: &Walker| self.shapes.get(walker.state.level[0]).unwrap_or(&round);
        let sizes: Vec<f64> = self.step_sizes.iter().map(|size| size.get()).collect();
        let step_size = |walker: &Walker| Pack(walker.state.level.map(|level| sizes[level]));
        let chances = in_parts::<P, Vec<Pack>>(walkers, |first, walkers| {
            walkers.iter_mut().for_each(|walker| walker.propose(step_size(walker), shape(walker)));
            evaluate_part(path, first, walkers, |walker| &mut walker.proposal, interrupt)?;
            Ok(walkers
                .iter_mut()
                .map(|walker| walker.decide(step_size(walker), shape(walker)))
                .collect())
        })?;
        let mut excess = vec![(0.0, 0); sizes.len()];
        for (walker, chances) in walkers.iter().zip(chances.iter().flatten()) {
            for (chance, level) in chances.0.into_iter().zip(walker.state.level) {
                excess[level] = (excess[level].0 + chance - ACCEPTANCE, excess[level].1 + 1);
            }
        }
        for (size, (sum, count)) in self.step_sizes.iter_mut().zip(excess) {
            size.tune(self.gain, sum, count);
        }
        Ok(())
    }
}
