//! Hooks for `benches/`. They are no part of the API, and may change in any release.

use crate::halt::Interrupt;
use crate::nn::Backend;
use crate::pipeline::{Pipeline, Stage};
use crate::{Error, Preset};

/// A run that can be timed piece by piece.
pub struct Run(Pipeline);

impl Run {
    /// Runs up to the first training update.
    pub fn ready_to_train(preset: Preset, backend: Backend) -> Result<Self, Error> {
        let mut run = Self(Pipeline::new(preset, backend));
        while run.0.results.sampler.is_none() {
            run.advance()?;
        }
        Ok(run)
    }

    pub fn advance(&mut self) -> Result<(), Error> {
        Ok(self.0.advance(&Interrupt::default())?)
    }

    pub fn is_training(&self) -> bool {
        self.0.stage() == Some(Stage::Training)
    }
}

/// The vector instructions in use.
pub fn instruction_set() -> pulp::Arch {
    crate::math::lanes::instruction_set()
}
