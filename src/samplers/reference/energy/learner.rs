//! The tilt's network with what trains it, and the one that does so on the CPU.

use std::sync::Arc;

use super::examples::{Examples, Objective, Part, Tally};
use super::model::Energy;
use super::negatives::{NegativeSampler, Round};
use super::tilt::TiltWorkspace;
use crate::ground::halt::{Interrupt, Outcome};
use crate::ground::math::lanes::Row;
use crate::ground::math::parallel::{self, Workspaces};
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::methods::nn::{Applied, Direction, Gradient, Optimizer};

/// The largest gradient norm let through.
pub const CLIP: f64 = 1.0;

/// Only [`Self::step`] changes the energy.
pub trait TiltLearner: Send + Sync {
    fn energy(&self) -> Outcome<Arc<Energy>>;

    fn sample(
        &mut self,
        sampler: &mut NegativeSampler,
        data: &Points,
        stream: Stream,
        interrupt: &Interrupt,
    ) -> Outcome<Round>;

    /// Keeps the loss's gradient.
    fn differentiate(
        &mut self,
        examples: &Examples<'_>,
        interrupt: &Interrupt,
    ) -> Outcome<Vec<(Part, Tally)>>;

    /// As [`Optimizer::step`] along that gradient, with no patience. `is_good` is `None` if it is
    /// unusable.
    fn step(&mut self, is_good: Option<bool>, rate: f64) -> Outcome<Applied>;

    /// Forgets Adam's moments, for a new loss.
    fn restart(&mut self);
}

pub struct HostTilt {
    energy: Arc<Energy>,
    optimizer: Optimizer,
    workspaces: Workspaces<(TiltWorkspace, Gradient)>,
    /// Each part's.
    pub(super) gradients: Vec<Vec<f32>>,
}

impl HostTilt {
    pub fn new(energy: Arc<Energy>) -> Self {
        let optimizer = Optimizer::new(&energy.parameters, CLIP);
        Self { energy, optimizer, workspaces: Workspaces::new(), gradients: Vec::new() }
    }
}

impl TiltLearner for HostTilt {
    fn energy(&self) -> Outcome<Arc<Energy>> {
        Ok(Arc::clone(&self.energy))
    }

    fn sample(
        &mut self,
        sampler: &mut NegativeSampler,
        data: &Points,
        stream: Stream,
        interrupt: &Interrupt,
    ) -> Outcome<Round> {
        sampler.sample(&self.energy, &*self.energy, data, stream, interrupt)
    }

    fn differentiate(
        &mut self,
        examples: &Examples<'_>,
        interrupt: &Interrupt,
    ) -> Outcome<Vec<(Part, Tally)>> {
        let energy = &*self.energy;
        self.gradients.resize_with(examples.parts(), || vec![0.0; energy.parameters.len()]);
        let mut parts: Vec<(Part, Tally)> =
            self.gradients.iter().map(|_| Default::default()).collect();
        let make = || (TiltWorkspace::new(energy), Gradient::new(&energy.shape.layout));
        parallel::for_each(
            parts.iter_mut().zip(&mut self.gradients),
            |index, ((part, tally), flat)| {
                *part = examples.part(index, energy);
                self.workspaces.with(make, |(workspace, gradient)| {
                    let finished = part.rows().try_for_each(|(states, sign, weights)| {
                        let noise = energy.load(states.iter(), &mut workspace.points);
                        let tilt = energy.tilt(noise, workspace);
                        let slopes = match examples.objective {
                            // The slope of log(1 + e^(−sign f)).
                            Objective::Classify => Row::splat(-sign) / ((tilt * sign).exp() + 1.0),
                            Objective::Likelihood { penalty } => tilt * (2.0 * penalty) - sign,
                        };
                        energy.add_parameter_gradient(slopes * weights, workspace, gradient);
                        tally.add(sign, tilt, weights);
                        interrupt.check()
                    });
                    // Drained even when interrupted, so that the next part starts from zero.
                    gradient.drain_into(flat);
                    finished
                })
            },
        )?;
        Ok(parts)
    }

    fn step(&mut self, is_good: Option<bool>, rate: f64) -> Outcome<Applied> {
        let gradient = parallel::sum(&self.gradients)?;
        let direction = match is_good {
            Some(true) => Direction::Good(gradient),
            Some(false) => Direction::Suspect(gradient),
            None => Direction::Unusable,
        };
        let mut parameters = self.energy.parameters.clone();
        let applied = self.optimizer.step(&mut parameters, direction, rate, 1);
        self.energy = Arc::new(Energy::new(Arc::clone(&self.energy.shape), parameters));
        Ok(applied)
    }

    fn restart(&mut self) {
        self.optimizer.restart();
    }
}
