//! The denoising diffusion sampler (Vargas, Grathwohl and Doucet, 2023): a stationary
//! Ornstein-Uhlenbeck chain, steered to the target.
//!
//! Noble et al. (2025), Section 2.1, gives it as RDS with variance-preserving noising and a
//! Gaussian reference. Its σ is from Appendix I.2.

use super::shared_settings;
use super::variational::{Centre, InitialLaw, Linear, Setup, Step, Variational};
use crate::ground::halt::Outcome;
use crate::methods::gmm::{Family, Reference};
use crate::samplers::sampler::{Inputs, Sampler, SamplerSettings};

/// ∫β over the cosine schedule, which leaves e⁻⁴ of the signal.
const TOTAL_NOISE: f64 = 8.0;
const OFFSET: f64 = 0.008;

shared_settings! {
    /// The denoising diffusion sampler.
    Dds(Variational)
}

impl SamplerSettings for Dds {
    fn name(&self) -> &'static str {
        "dds"
    }

    fn provenance(&self) -> &'static str {
        "A steered Ornstein–Uhlenbeck chain, with its spread taken from the samples."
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
    // √α_k ∝ cos²(π/2 (k/K + s)/(1 + s)), taken at the middle of each step.
    let phase = |k: usize| {
        std::f64::consts::FRAC_PI_2 * ((k as f64 + 0.5) / count as f64 + OFFSET) / (1.0 + OFFSET)
    };
    let fractions: Vec<f64> = (0..count).map(|k| phase(k).cos().powi(4)).collect();
    let scale = TOTAL_NOISE / fractions.iter().sum::<f64>();
    let step = |share: &f64| {
        let kept = (-0.5 * scale * share).exp();
        let deviation = (-(-scale * share).exp_m1()).sqrt();
        Step {
            growth: kept,
            drift: -2.0 * (-0.5 * scale * share).exp_m1(),
            deviation,
            noising: [kept, deviation],
        }
    };
    let node = |k: usize| setup.node(-(-scale * fractions[k..].iter().sum::<f64>()).exp_m1());
    Linear {
        initial_law: InitialLaw::Stationary,
        steps: fractions.iter().map(step).collect(),
        nodes: (0..count).map(node).collect(),
    }
}
