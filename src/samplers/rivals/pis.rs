//! The path integral sampler (Zhang and Chen, 2022): a Brownian motion from 0, steered to the
//! target. With its time and spread scaled to 1, dY = u dτ + dW.
//!
//! Noble et al. (2025), Section 2.1, gives it as RDS with pinned Brownian motion (Appendix C.2) and
//! a Gaussian reference. Its σ is from Appendix I.2.

use super::shared_settings;
use super::variational::{Centre, InitialLaw, Linear, Setup, Step, Variational};
use crate::ground::halt::Outcome;
use crate::methods::gmm::{Family, Reference};
use crate::samplers::sampler::{Inputs, Sampler, SamplerSettings};

shared_settings! {
    /// The path integral sampler.
    Pis(Variational)
}

impl SamplerSettings for Pis {
    fn name(&self) -> &'static str {
        "pis"
    }

    fn provenance(&self) -> &'static str {
        "A steered Brownian motion from the origin, with its spread taken from the samples."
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
    let left: Vec<f64> = match setup.config.scale_to_samples {
        true => setup.stiffness.noise_left(count),
        false => (0..=count).map(|k| 1.0 - k as f64 / count as f64).collect(),
    };
    // Euler-Maruyama forwards, and a Brownian bridge to 0 backwards.
    let step = |pair: &[f64]| {
        let length = pair[0] - pair[1];
        let gain = (1.0 - pair[0]) / (1.0 - pair[1]);
        Step {
            growth: 1.0,
            drift: length,
            deviation: length.sqrt(),
            noising: [gain, (gain * length).sqrt()],
        }
    };
    Linear {
        initial_law: InitialLaw::Point,
        steps: left.windows(2).map(step).collect(),
        nodes: left[..count].iter().map(|&left| setup.node(left)).collect(),
    }
}
