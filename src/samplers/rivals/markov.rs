//! Markov chains as a sampler: training is their burn-in, and drawing lets them run on.

use std::ops::Range;

use crate::ground::halt::{Interrupt, Outcome};
use crate::ground::math::lanes::ROW;
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::methods::metrics::{Draws, Weighting};
use crate::samplers::sampler::{Properties, Replan, Sampler, Update};

/// Numbers that pass through the density in one piece of work: some tens of milliseconds.
const PIECE_COST: usize = 4_000_000;

/// Chains that tune themselves over their first steps.
pub trait Ensemble: Send + 'static {
    /// Where the chains are after every `thin` steps, `draws` times over, in parts that each
    /// hold some of the chains.
    fn run(&mut self, draws: usize, thin: usize) -> Outcome<Vec<Points>>;
}

pub struct ChainPlan {
    pub dim: usize,
    pub chains: usize,
    /// About how many points one step of all the chains evaluates.
    pub step_cost: usize,
    pub warmup: usize,
    pub thin: usize,
}

pub struct Markov<E> {
    ensemble: E,
    plan: ChainPlan,
    piece_steps: usize,
    done: usize,
    planned: usize,
    /// Draws left over from the last block.
    spare: Points,
}

impl<E: Ensemble> Markov<E> {
    pub fn start(ensemble: E, plan: ChainPlan) -> Box<dyn Sampler> {
        let piece_steps =
            (PIECE_COST / (plan.step_cost * (plan.dim + 8))).min(plan.warmup / 8).max(1);
        let planned = plan.warmup.div_ceil(piece_steps);
        let spare = Points::new(plan.dim);
        Box::new(Self { ensemble, plan, piece_steps, done: 0, planned, spare })
    }

    /// Draw by draw, so that any stretch of the points holds every chain equally.
    fn run(&mut self, draws: usize, thin: usize) -> Outcome<Points> {
        let parts = self.ensemble.run(draws, thin)?;
        let mut points = Points::new(self.plan.dim);
        for draw in 0..draws {
            for part in &parts {
                let chains = part.len() / draws;
                (draw * chains..(draw + 1) * chains)
                    .for_each(|index| points.push(part.point(index)));
            }
        }
        Ok(points)
    }
}

impl<E: Ensemble> Sampler for Markov<E> {
    fn advance(&mut self, _interrupt: &Interrupt) -> Outcome<Update> {
        let shown = (256 / self.plan.chains).clamp(1, self.piece_steps);
        let points = self.run(shown, self.piece_steps.div_ceil(shown))?;
        self.done += 1;
        Ok(Update { draws: Draws::unweighted(points), loss: f64::NAN })
    }

    fn progress(&self) -> (usize, usize) {
        (self.done, self.planned)
    }

    /// A third of the budget goes to burn-in, and the draws are spread over the rest.
    fn replan(&mut self, change: Replan) {
        let warmup = self.plan.warmup.div_ceil(self.piece_steps);
        let Replan::Within(allowance) = change else {
            self.planned += warmup;
            return;
        };
        self.planned = ((self.done + allowance.all) / 3).max(warmup).max(self.done);
        let steps = allowance.all as f64 * self.piece_steps as f64;
        self.plan.thin =
            ((steps / allowance.samples.div_ceil(self.plan.chains) as f64) as usize).max(1);
    }

    fn draw(
        &mut self,
        _stream: Stream,
        blocks: Range<usize>,
        interrupt: &Interrupt,
    ) -> Outcome<Draws> {
        let count = blocks.len() * ROW;
        while self.spare.len() < count {
            interrupt.check()?;
            let draws = (count - self.spare.len()).div_ceil(self.plan.chains);
            let fresh = self.run(draws, self.plan.thin)?;
            self.spare.extend(&fresh);
        }
        let rest = self.spare.select(count..self.spare.len());
        let mut points = std::mem::replace(&mut self.spare, rest);
        points.truncate(count);
        Ok(Draws::unweighted(points))
    }

    fn properties(&self) -> Properties {
        let blocks = 2 * self.piece_steps * self.plan.chains / (self.plan.thin * ROW);
        Properties {
            blocks_at_once: Some(blocks.clamp(1, 64)),
            has_memory: true,
            ..Properties::new(Weighting::None)
        }
    }
}
