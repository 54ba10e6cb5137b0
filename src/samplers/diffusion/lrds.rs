//! The settings of GMM-LRDS and G-LRDS: a recipe, and any departures from it.
//!
//! Noble et al. (2025), Section 3.2 and Algorithm 3.

use serde::{Deserialize, Serialize};

use super::recipe::{Integrator, Loss, LrdsConfig, Recipe};
use super::trainer::Rds;
use crate::ground::halt::Outcome;
use crate::ground::math::noising::Scheme;
use crate::ground::settings::{Choice, Field, Form, Invalid, Settings, overrides};
use crate::methods::gmm::{Covariance, Distortion, Family, FitSettings, Reference};
use crate::methods::nn::Network;
use crate::samplers::reference::EnergySettings;
use crate::samplers::sampler::{Inputs, Sampler, SamplerSettings};

overrides! {
    /// LRDS on a Gaussian mixture. The other two kinds wrap these settings.
    GmmLrds {
        recipe: Recipe,
        #[serde(skip_serializing_if = "Option::is_none")]
        components: Option<usize>,
        #[serde(skip_serializing_if = "Option::is_none")]
        covariance: Option<Covariance>,
        #[serde(skip_serializing_if = "Option::is_none")]
        energy: Option<EnergySettings>,
        #[serde(skip_serializing_if = "Distortion::is_none")]
        distort: Distortion,
    } over LrdsConfig, under "";
    scheme: Scheme = "Noising", "The process that is reversed. Under the exact step all four are one process, so it sets only the noise levels, and only when they are not scaled to the samples.", choice::<Scheme>();
    integrator: Integrator = "Step", "The paper's two integrators hold the score fixed over a step, so their weights are approximate. Our exact step has no such error.", choice::<Integrator>();
    loss: Loss = "Loss", "The paper minimises the variance of the log-weights, or the reverse KL, with gradients through the path. Our forward KL ignores paths that end where the target has no mass, but needs a good reference.", choice::<Loss>();
    learn_weights: bool = "Train the logits", "Let the mixture's own weights train beside the guidance. Ours, not the paper's; it needs the exact step.";
    steps: usize = "Steps K", "Steps of the reverse diffusion.", integer(1, 2048);
    updates: usize = "Updates", "Steps of the optimiser, at most.", integer(0, 10_000_000);
    batch: usize = "Batch", "Paths in each update, rounded up to a multiple of 64.", integer(1, 65_536);
    rate: f64 = "Learning rate", "Adam's rate. The logits move ten times as fast.", scale(1e-8, 10.0);
    decay: bool = "Decay the rate", "Lower the rate to 0 along a cosine. Ours.";
    clip: f64 = "Gradient clip", "The largest gradient norm let through, or 0 for any. Ours.", real(0.0, 1e6, 0.02);
    stop_early: bool = "Stop when settled", "Wind training down once the weights and the ESS no longer move. Ours.";
    scale_to_samples: bool = "Scale to samples", "Take the noise levels and the network's scales from the reference samples. Ours; the paper noises on a fixed schedule.";
    noise_max: f64 = "Largest noise", "When scaled to the samples: the first noise level, over the data's largest standard deviation.", scale(0.01, 1000.0);
    noise_min: f64 = "Smallest noise", "When scaled to the samples: the last noise level before 0, over the smallest standard deviation of any component.", scale(0.001, 1000.0);
    beta_max: f64 = "Largest β", "For variance-preserving noise: β rises from 0.1 to this.", real(0.1, 60.0, 0.1);
    network: Network = "Network", "The paper's embeds time by 64 frequencies and uses GELU. Ours has 16 time features and uses SiLU.", choice::<Network>();
    target_informed: bool = "Target-informed", "Add NN(t) times the target's score to the guidance, as PIS and DDS do. It costs a gradient at every step.";
    width: usize = "Width", "Units in each hidden layer.", integer(1, 512);
    depth: usize = "Depth", "Hidden layers.", integer(1, 12);
}

impl GmmLrds {
    pub fn config(&self, reference: Option<&Reference>) -> LrdsConfig {
        let mut defaults = self.recipe.config(reference);
        // Choosing the paper's step is enough: the logits then stay frozen.
        defaults.learn_weights &= self.integrator.is_none_or(|step| step == Integrator::Exact);
        self.overriding(defaults)
    }

    pub(super) fn describe_config(&mut self, form: &mut dyn Form) {
        let help = "Paper is the published sampler and its training. Guided and Fast are ours: Guided keeps the paper's idea and takes seconds; Fast also trains the mixture's weights.";
        form.edit(
            Field::new("recipe", "Recipe", help).choice::<Recipe>(),
            &mut self.recipe,
            Recipe::default(),
        );
        self.describe_overrides(form);
        self.distort.describe(form);
    }
}

impl Settings for GmmLrds {
    fn describe(&mut self, form: &mut dyn Form) {
        form.optional(FitSettings::components_field(), &mut self.components);
        form.optional(FitSettings::covariance_field(), &mut self.covariance);
        self.describe_config(form);
    }

    fn check(&self) -> Result<(), Invalid> {
        if self.energy.is_some() {
            return Err(Invalid::new("energy", "is a setting of EbmLrds only"));
        }
        let config = self.config(None);
        if config.learn_weights && config.integrator != Integrator::Exact {
            return Err(Invalid::new(
                "learn_weights",
                "needs `integrator: Exact`: only the exact step gives the logits a gradient",
            ));
        }
        if config.loss == Loss::ReverseKl && config.integrator == Integrator::Exact {
            return Err(Invalid::new(
                "loss",
                "cannot be ReverseKl under the exact step: that step picks a component, and no gradient passes through a discrete choice. Set `integrator` to Exponential or EulerMaruyama",
            ));
        }
        Ok(())
    }
}

impl SamplerSettings for GmmLrds {
    fn name(&self) -> &'static str {
        "gmm-lrds"
    }

    fn recipe(&self) -> Option<&'static str> {
        Some(Recipe::LABELS[self.recipe as usize])
    }

    fn may_be_rescued(&self) -> bool {
        self.recipe == Recipe::Fast
            && self.config(None).integrator == Integrator::Exact
            && self.distort.is_none()
    }

    fn provenance(&self) -> &'static str {
        let config = self.config(None);
        match (config.integrator, config.learn_weights) {
            _ if config.is_published() => "The sampler and its training are the paper's.",
            (Integrator::Exponential | Integrator::EulerMaruyama, _) => {
                "The paper's step, with changes of ours."
            }
            (Integrator::Exact, false) => {
                "The guidance moves the mass, as in the paper. The exact step is ours."
            }
            (Integrator::Exact, true) => {
                "Ours, not the paper's: an exact step, and the mixture's own weights train too."
            }
        }
    }

    fn has_published_budget(&self) -> Option<bool> {
        let (own, paper) = (self.config(None), Recipe::Paper.config(None));
        own.is_published().then_some((own.updates, own.batch) == (paper.updates, paper.batch))
    }

    fn fit(&self) -> FitSettings {
        FitSettings {
            components: self.components,
            covariance: self.covariance,
            most_components: None,
            least_variance: self.config(None).least_variance(),
            distortion: self.distort,
        }
    }

    fn resolve(&mut self, family: Family, reference: &Reference) {
        self.components = Some(family.components);
        self.covariance = Some(family.covariance);
        self.pin(self.config(Some(reference)));
    }

    fn start(&self, inputs: Inputs) -> Outcome<Box<dyn Sampler>> {
        let config = self.config(Some(&inputs.reference));
        Ok(Box::new(Rds::new(inputs, config)?))
    }
}

/// LRDS on a single Gaussian.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct GLrds(GmmLrds);

impl GLrds {
    /// One Gaussian gives weights too poor for the forward KL.
    fn as_mixture(&self) -> GmmLrds {
        GmmLrds {
            components: Some(1),
            loss: self.0.loss.or(Some(Loss::LogVariance)),
            ..self.0.clone()
        }
    }
}

impl Settings for GLrds {
    fn describe(&mut self, form: &mut dyn Form) {
        form.optional(FitSettings::covariance_field(), &mut self.0.covariance);
        self.0.describe_config(form);
    }

    fn check(&self) -> Result<(), Invalid> {
        if self.0.components.is_some_and(|count| count != 1) {
            return Err(Invalid::new(
                "components",
                "must be 1: GLrds has a single Gaussian, and GmmLrds takes more",
            ));
        }
        self.0.check()
    }
}

impl SamplerSettings for GLrds {
    fn name(&self) -> &'static str {
        "g-lrds"
    }

    fn recipe(&self) -> Option<&'static str> {
        self.0.recipe()
    }

    fn provenance(&self) -> &'static str {
        GmmLrds { learn_weights: Some(false), ..self.as_mixture() }.provenance()
    }

    fn has_published_budget(&self) -> Option<bool> {
        self.as_mixture().has_published_budget()
    }

    fn fit(&self) -> FitSettings {
        self.as_mixture().fit()
    }

    fn resolve(&mut self, family: Family, reference: &Reference) {
        self.0 = self.as_mixture();
        self.0.resolve(family, reference);
    }

    fn start(&self, inputs: Inputs) -> Outcome<Box<dyn Sampler>> {
        self.as_mixture().start(inputs)
    }
}
