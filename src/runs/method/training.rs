//! The stage that trains the sampler.

use super::Curve;
use crate::estimator::modes::Modes;
use crate::ground::halt::{Interrupt, Outcome};
use crate::samplers::sampler::{Diffusion, Sampler};

pub struct Training {
    pub sampler: Box<dyn Sampler>,
    pub curve: Curve,
    /// How many times its final samples have been drawn again.
    pub resamples: usize,
}

impl Training {
    pub fn new(sampler: Box<dyn Sampler>) -> Self {
        Self { sampler, curve: Curve::default(), resamples: 0 }
    }

    pub fn advance(&mut self, modes: &Modes, interrupt: &Interrupt) -> Outcome<()> {
        let update = self.sampler.advance(interrupt)?;
        self.curve.record(update, &*self.sampler, modes)
    }

    /// The sampler, if it is a diffusion.
    pub fn diffusion(&self) -> Option<&dyn Diffusion> {
        self.sampler.inspect()?.diffusion()
    }
}
