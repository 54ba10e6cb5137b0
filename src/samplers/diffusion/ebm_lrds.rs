//! The settings of EBM-LRDS: those of GMM-LRDS, and an energy on top.
//!
//! Noble et al. (2025), Section 3.3 and Algorithm 4.

use serde::{Deserialize, Serialize};

use super::lrds::GmmLrds;
use super::recipe::{Integrator, Recipe};
use crate::ground::halt::Outcome;
use crate::ground::settings::{Form, Invalid, Settings};
use crate::methods::gmm::{Family, FitSettings, Reference};
use crate::samplers::reference::{EnergyConfig, Noising};
use crate::samplers::sampler::{Inputs, Sampler, SamplerSettings};

/// The tilt does the fine work, so the mixture under it can stay small.
const MOST_COMPONENTS: usize = 16;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct EbmLrds(GmmLrds);

impl EbmLrds {
    /// The diffusion's own settings. A step follows the tilt only to first order, so sharp
    /// shapes need more steps, and smaller ones at the end.
    fn diffusion(&self) -> GmmLrds {
        let mut settings = GmmLrds { energy: None, ..self.0.clone() };
        if settings.recipe != Recipe::Paper {
            settings.noise_min.get_or_insert(0.1);
        }
        if settings.recipe == Recipe::Fast {
            settings.steps.get_or_insert(32);
        }
        settings
    }

    fn energy_config(&self) -> EnergyConfig {
        let mut defaults =
            if self.0.recipe == Recipe::Paper { EnergyConfig::PAPER } else { EnergyConfig::OURS };
        if !self.allows_time_limit() {
            defaults.time_limit = 0.0;
        }
        let own = self.0.energy.clone().unwrap_or_default();
        // Turning the classifier off, or naming a source of negatives, asks for the likelihood.
        if defaults.likelihood_updates == 0
            && (own.classifier_updates == Some(0) || own.negatives.is_some())
        {
            defaults.likelihood_updates = 2000;
        }
        own.overriding(defaults)
    }

    fn allows_time_limit(&self) -> bool {
        let config = self.0.config(None);
        config.integrator != Integrator::Exact && !config.scale_to_samples
    }
}

impl Settings for EbmLrds {
    fn describe(&mut self, form: &mut dyn Form) {
        self.0.describe(form);
        let before = self.0.energy.clone().unwrap_or_default();
        let mut energy = before.clone();
        energy.describe_overrides(form);
        if energy != before {
            self.0.energy = Some(energy).filter(|energy| *energy != Default::default());
        }
    }

    fn check(&self) -> Result<(), Invalid> {
        if self.energy_config().time_limit > 0.0 && !self.allows_time_limit() {
            return Err(Invalid::new(
                "energy.time_limit",
                "must be 0 under the exact step, and unless `scale_to_samples` is false",
            ));
        }
        self.diffusion().check()
    }
}

impl SamplerSettings for EbmLrds {
    fn name(&self) -> &'static str {
        "ebm-lrds"
    }

    fn may_be_rescued(&self) -> bool {
        self.0.may_be_rescued()
    }

    fn recipe(&self) -> Option<&'static str> {
        self.0.recipe()
    }

    fn provenance(&self) -> &'static str {
        let energy = self.energy_config();
        match self.0.config(None).integrator {
            Integrator::Exact if energy.classifier_updates > 0 => {
                "Ours, not the paper's: a classifier learns the tilt, and an exact step keeps the weights exact."
            }
            Integrator::Exact => {
                "The paper's likelihood learns the tilt. The exact step, which keeps the weights exact, is ours."
            }
            _ if self.has_published_budget().is_some() => self.0.provenance(),
            _ => "The paper's step, with changes of ours.",
        }
    }

    fn has_published_budget(&self) -> Option<bool> {
        let energy = self.energy_config();
        let likelihood_updates = energy.likelihood_updates;
        let is_published = energy == EnergyConfig { likelihood_updates, ..EnergyConfig::PAPER };
        let is_full = self.0.has_published_budget().filter(|_| is_published)?;
        Some(is_full && energy == EnergyConfig::PAPER)
    }

    fn fit(&self) -> FitSettings {
        FitSettings { most_components: Some(MOST_COMPONENTS), ..self.0.fit() }
    }

    fn energy(&self, reference: Option<&Reference>) -> Option<(EnergyConfig, Noising)> {
        Some((self.energy_config(), self.diffusion().config(reference).noising()))
    }

    fn resolve(&mut self, family: Family, reference: &Reference) {
        let energy = self.energy_config();
        self.0 = self.diffusion();
        self.0.resolve(family, reference);
        self.0.energy.get_or_insert_default().pin(energy);
    }

    fn start(&self, inputs: Inputs) -> Outcome<Box<dyn Sampler>> {
        self.diffusion().start(inputs)
    }
}
