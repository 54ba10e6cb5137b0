//! A model with what simulates and trains it, and the one that does so from the CPU.

use std::sync::Arc;

use super::ends::{self, Ends};
use super::fused::FusedRollout;
use super::model::Model;
use super::rollout::{Rollout, RolloutJob};
use crate::ground::density::VectorDensity;
use crate::ground::halt::{Interrupt, Outcome};
use crate::ground::math::lanes::Pack;
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::methods::metrics::Draws;
use crate::methods::nn::{Applied, Direction, Optimizer};

/// Only [`Self::step`] and [`Self::restore`] change the model.
pub trait Learner: Send {
    fn model(&self) -> &Model;

    fn forward(&mut self, job: RolloutJob<'_>, ends: &mut [Ends]) -> Outcome<()>;

    /// As [`FusedRollout::replay`].
    fn replay(&mut self, points: &Points, stream: Stream, interrupt: &Interrupt) -> Outcome<()>;

    /// Keeps the gradient of [`Rollout::backward`]. The logits' is that less `shares`; with none,
    /// it is 0.
    fn backward(
        &mut self,
        coefficients: &[f32],
        shares: Option<&[f32]>,
        interrupt: &Interrupt,
    ) -> Outcome<()>;

    /// As [`Optimizer::step`], along that gradient if it `is_usable`.
    fn step(&mut self, is_usable: bool, rate: f64, patience: usize) -> Outcome<Applied>;

    /// Goes back to the parameters of the last usable gradient.
    fn restore(&mut self) -> Outcome<()>;
}

/// Its parameters and optimiser are on the CPU, wherever its rollout runs.
pub struct HostLearner {
    model: Model,
    optimizer: Optimizer,
    fused: FusedRollout,
    /// Stands in for `fused` on a burn back end.
    tensor: Option<Box<dyn Rollout>>,
    pub(super) gradient: Vec<f32>,
}

impl HostLearner {
    pub fn new(model: Model, clip: f64, tensor: Option<Box<dyn Rollout>>) -> Self {
        let optimizer = Optimizer::new(&model.parameters, clip);
        Self { model, optimizer, fused: FusedRollout::new(), tensor, gradient: Vec::new() }
    }

    fn rollout(&mut self) -> (&mut dyn Rollout, &Model) {
        match &mut self.tensor {
            Some(tensor) => (&mut **tensor, &self.model),
            None => (&mut self.fused, &self.model),
        }
    }
}

impl Learner for HostLearner {
    fn model(&self) -> &Model {
        &self.model
    }

    fn forward(&mut self, job: RolloutJob<'_>, ends: &mut [Ends]) -> Outcome<()> {
        let (rollout, model) = self.rollout();
        rollout.forward(model, job, ends)
    }

    fn replay(&mut self, points: &Points, stream: Stream, _: &Interrupt) -> Outcome<()> {
        self.fused.replay(&self.model, &Level(points.dim()), points, stream)
    }

    fn backward(
        &mut self,
        coefficients: &[f32],
        shares: Option<&[f32]>,
        interrupt: &Interrupt,
    ) -> Outcome<()> {
        let (rollout, model) = self.rollout();
        let mut gradient = rollout.backward(model, coefficients, interrupt)?;
        for (j, slope) in gradient[model.plan.sections()[2].clone()].iter_mut().enumerate() {
            *slope = shares.map_or(0.0, |shares| *slope - shares[j]);
        }
        self.gradient = gradient;
        Ok(())
    }

    fn step(&mut self, is_usable: bool, rate: f64, patience: usize) -> Outcome<Applied> {
        let gradient = std::mem::take(&mut self.gradient);
        let direction = if is_usable { Direction::Good(gradient) } else { Direction::Unusable };
        let mut parameters = self.model.parameters.clone();
        let applied = self.optimizer.step(&mut parameters, direction, rate, patience);
        self.model = Model::new(Arc::clone(&self.model.plan), parameters);
        Ok(applied)
    }

    fn restore(&mut self) -> Outcome<()> {
        self.model = Model::new(Arc::clone(&self.model.plan), self.optimizer.last_good().to_vec());
        Ok(())
    }
}

/// Fills the first `blocks` of `ends` by `forward`, and gathers them.
pub fn simulate(
    ends: &mut Vec<Ends>,
    blocks: usize,
    dim: usize,
    forward: impl FnOnce(&mut [Ends]) -> Outcome<()>,
) -> Outcome<Draws> {
    if ends.len() < blocks {
        ends.resize_with(blocks, Ends::default);
    }
    forward(&mut ends[..blocks])?;
    Ok(ends::collect(&ends[..blocks], dim))
}

/// A density of 1, against which a path's weight is one over its own density.
pub struct Level(pub usize);

impl VectorDensity for Level {
    fn dim(&self) -> usize {
        self.0
    }

    fn log_density(
        &self,
        _batch: &[Pack],
        _gradient: Option<&mut [Pack]>,
        _scratch: &mut Vec<Pack>,
    ) -> Pack {
        Pack::ZERO
    }
}
