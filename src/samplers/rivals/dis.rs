//! The time-reversed diffusion sampler (Berner, Richter and Ullrich, 2024): the whole score of
//! the variance-preserving diffusion is learnt, with no reference at the target's end.
//!
//! The kernels and losses follow Noble et al. (2025), Appendix D.4, equations (35) to (38), except
//! that the backward kernel keeps the factor a_k^d that is missing there.

use super::shared_settings;
use super::variational::{Centre, InitialLaw, Linear, Setup, Step, Variational};
use crate::ground::halt::Outcome;
use crate::ground::math::noising::{Coefficients, NoiseGrid, Scheme};
use crate::methods::gmm::{Family, Reference};
use crate::samplers::sampler::{Inputs, Sampler, SamplerSettings};

shared_settings! {
    /// The time-reversed diffusion sampler.
    Dis(Variational)
}

impl SamplerSettings for Dis {
    fn name(&self) -> &'static str {
        "dis"
    }

    fn provenance(&self) -> &'static str {
        "Learns the whole score of a diffusion, with its spread taken from the samples."
    }

    fn resolve(&mut self, _family: Family, reference: &Reference) {
        self.0.pin(self.0.config(reference, Centre::InitialLaw));
    }

    fn start(&self, inputs: Inputs) -> Outcome<Box<dyn Sampler>> {
        self.0.start(inputs, Centre::InitialLaw, dynamics)
    }
}

pub(super) fn dynamics(setup: &Setup) -> Linear {
    let count = setup.config.steps;
    let grid = match setup.config.scale_to_samples {
        true => NoiseGrid::even_over(count, 12.0, setup.stiffness.variance),
        false => NoiseGrid::variance_preserving(count, 10.0),
    };
    let step = |k: usize| {
        let Coefficients { growth, drift, variance } =
            Scheme::Vp.exponential(grid.noise(k), grid.noise(k + 1));
        let deviation = variance.sqrt();
        Step { growth, drift, deviation, noising: [growth.recip(), deviation / growth] }
    };
    Linear {
        initial_law: InitialLaw::Prior,
        steps: (0..count).map(step).collect(),
        nodes: (0..count).map(|k| setup.node(1.0 - grid.preserved_signal(k).powi(2))).collect(),
    }
}
