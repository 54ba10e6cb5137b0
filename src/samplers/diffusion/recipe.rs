//! Recipes: named sets of defaults for the sampler and its training.
//!
//! `Paper` follows Noble et al. (2025), Appendix H.3. `Fast` and `Guided` are ours: docs/method.md,
//! "The diffusion".

use crate::ground::math::noising::Scheme;
use crate::ground::settings::choice;
use crate::methods::gmm::Reference;
use crate::methods::nn::Network;
use crate::samplers::reference::Noising;

choice! {
    /// A named set of defaults.
    #[derive(Default)]
    Recipe {
        /// Ours, for getting the answer: the mixture's own weights train too.
        #[default]
        Fast = "Fast",
        /// Ours, for teaching: the guidance moves the mass, as in the paper, but in seconds.
        Guided = "Guided",
        /// The published sampler and its training. The `-paper` presets add its chains and mixture.
        Paper = "Paper",
    }
}

choice! {
    /// How a step of the reverse diffusion is taken.
    Integrator {
        /// Ours: the mixture's true reverse kernel, tilted by the guidance.
        Exact = "Exact (ours)",
        /// The paper's: the score is held fixed over the step.
        Exponential = "Exponential",
        /// The paper's other one: the whole drift is held fixed.
        EulerMaruyama = "Euler–Maruyama",
    }
}

choice! {
    /// What training minimises.
    Loss {
        ForwardKl = "Forward KL (ours)",
        LogVariance = "Log-variance",
        /// Differentiated through the path.
        ReverseKl = "Reverse KL",
    }
}

/// Every choice that defines a diffusion sampler, given its reference.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LrdsConfig {
    pub scheme: Scheme,
    pub integrator: Integrator,
    pub loss: Loss,
    pub learn_weights: bool,
    pub scale_to_samples: bool,
    pub steps: usize,
    pub noise_max: f64,
    pub noise_min: f64,
    pub beta_max: f64,
    pub network: Network,
    pub target_informed: bool,
    pub width: usize,
    pub depth: usize,
    pub updates: usize,
    pub batch: usize,
    pub rate: f64,
    pub decay: bool,
    pub clip: f64,
    pub stop_early: bool,
}

impl LrdsConfig {
    /// Whether it departs from the `Paper` recipe only in its budget, or by options that the
    /// paper itself describes.
    pub fn is_published(&self) -> bool {
        let Self {
            scheme, integrator, loss, target_informed, updates, batch, steps, beta_max, ..
        } = *self;
        let paper = Self { steps, beta_max, updates, batch, ..Recipe::Paper.config(None) };
        integrator != Integrator::Exact
            && loss != Loss::ForwardKl
            && [100, 200].contains(&steps)
            && [10.0, 20.0].contains(&beta_max)
            && *self == Self { scheme, integrator, loss, target_informed, ..paper }
    }

    /// The paper's last step adds noise that nothing takes off again. Along a direction of far less
    /// variance than that, a full component then scores its own paths as all but impossible, and
    /// training diverges. The paper fits such targets with diagonal components.
    pub fn least_variance(&self) -> f64 {
        if self.integrator == Integrator::Exact || self.scale_to_samples {
            return 0.0;
        }
        0.1 * self.scheme.grid(self.steps, self.beta_max).noise(self.steps - 1).powi(2)
    }

    pub fn noising(&self) -> Noising {
        Noising {
            scheme: self.scheme,
            scale_to_samples: self.scale_to_samples,
            noise_max: self.noise_max,
            noise_min: self.noise_min,
            beta_max: self.beta_max,
        }
    }
}

impl Recipe {
    /// The defaults. A few depend on the reference, once there is one.
    pub fn config(self, reference: Option<&Reference>) -> LrdsConfig {
        let fast = LrdsConfig {
            scheme: Scheme::Vp,
            integrator: Integrator::Exact,
            loss: Loss::ForwardKl,
            learn_weights: true,
            scale_to_samples: true,
            steps: 8,
            noise_max: 3.0,
            noise_min: 0.3,
            beta_max: if reference.is_some_and(is_far_from_the_origin) { 20.0 } else { 10.0 },
            network: Network::Compact,
            target_informed: false,
            width: 64,
            depth: 3,
            updates: 300,
            batch: 256,
            rate: 6e-3,
            decay: true,
            clip: 1.0,
            stop_early: true,
        };
        let guided = LrdsConfig {
            loss: Loss::LogVariance,
            learn_weights: false,
            steps: 96,
            noise_max: 20.0,
            noise_min: 1.0,
            updates: 600,
            batch: 128,
            rate: 8e-3,
            ..fast
        };
        match self {
            Self::Fast => fast,
            Self::Guided => guided,
            Self::Paper => LrdsConfig {
                integrator: Integrator::Exponential,
                scale_to_samples: false,
                steps: 100,
                network: Network::Fourier,
                updates: 4096,
                batch: 2048,
                rate: 3e-4,
                decay: false,
                clip: 0.0,
                stop_early: false,
                ..guided
            },
        }
    }
}

/// Whether β up to 10, which leaves 8% of the signal, would leave the data in plain sight.
/// The paper raises it to 20 on such targets.
fn is_far_from_the_origin(reference: &Reference) -> bool {
    reference
        .frame
        .centre
        .iter()
        .zip(&reference.frame.scale)
        .any(|(centre, scale)| centre.hypot(*scale) > 4.0)
}
