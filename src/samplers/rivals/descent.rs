//! Gradient descent for the rivals that train a network.

use crate::ground::halt::Outcome;
use crate::methods::nn::{Applied, Direction, Optimizer, PATIENCE, cosine_decay, diverged};
use crate::samplers::sampler::{MAX_STRETCH, Replan, stretched_rate};

pub struct Descent {
    pub parameters: Vec<f32>,
    optimizer: Optimizer,
    rate: f64,
    decay: bool,
    /// The updates in one round.
    round: usize,
    round_start: usize,
    pub done: usize,
    pub planned: usize,
}

impl Descent {
    /// From `fresh` parameters or, with nothing left to do, from `trained` ones and their updates.
    /// Gradient norms are clipped at 1, as in the rivals' own code.
    pub fn new(
        fresh: Vec<f32>,
        trained: Option<(&[f32], usize)>,
        updates: usize,
        rate: f64,
        decay: bool,
    ) -> Self {
        let parameters = trained.map_or(fresh, |(parameters, _)| parameters.to_vec());
        let done = trained.map(|(_, done)| done);
        Self {
            optimizer: Optimizer::new(&parameters, 1.0),
            parameters,
            rate,
            decay,
            round: updates,
            round_start: 0,
            done: done.unwrap_or(0),
            planned: done.unwrap_or(updates),
        }
    }

    /// One update, by the mean of the gradients.
    pub fn step<'a>(&mut self, gradients: impl ExactSizeIterator<Item = &'a [f32]>) -> Outcome<()> {
        let mut mean = vec![0.0; self.parameters.len()];
        let weight = (gradients.len() as f32).recip();
        for gradient in gradients {
            mean.iter_mut().zip(gradient).for_each(|(mean, slope)| *mean += weight * slope);
        }
        let fraction =
            (self.done - self.round_start) as f64 / (self.planned - self.round_start) as f64;
        let rate = self.rate
            * stretched_rate(self.round.max(1), self.planned - self.round_start)
            * if self.decay { cosine_decay(fraction) } else { 1.0 };
        self.done += 1;
        match self.optimizer.step(&mut self.parameters, Direction::Good(mean), rate, PATIENCE) {
            Applied::Moved | Applied::Skipped => Ok(()),
            Applied::Diverged { skipped } => Err(diverged(self.done + 1, skipped)),
        }
    }

    pub fn replan(&mut self, change: Replan) {
        match change {
            Replan::AnotherRound => {
                self.round_start = self.done;
                self.planned += self.round.max(1);
            }
            Replan::Within(allowance) => {
                self.planned =
                    (self.done + allowance.training).min(MAX_STRETCH * self.round).max(self.done);
            }
        }
    }
}
