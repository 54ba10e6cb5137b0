//! The stages of a run.

use crate::runs::preset::Preset;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stage {
    Target,
    Modes,
    Truth,
    Mcmc,
    Reference,
    /// Passed over by samplers that have no energy.
    Energy,
    Training,
    Sampling,
    Check,
}

impl Stage {
    pub const COUNT: usize = 9;
    pub const ALL: [Self; Self::COUNT] = [
        Self::Target,
        Self::Modes,
        Self::Truth,
        Self::Mcmc,
        Self::Reference,
        Self::Energy,
        Self::Training,
        Self::Sampling,
        Self::Check,
    ];

    /// Whether it depends on the target alone, and not on the seed or the sampler.
    pub fn is_preparation(self) -> bool {
        self < Self::Mcmc
    }

    /// Whether a run of `preset` has it.
    pub fn is_in(self, preset: &Preset) -> bool {
        match self {
            Self::Target | Self::Modes | Self::Truth | Self::Check => true,
            Self::Mcmc => preset.has_chains(),
            Self::Reference | Self::Energy | Self::Training | Self::Sampling => {
                preset.sampler_in_use().is_some()
            }
        }
    }

    /// Its key in a report.
    pub fn key(self) -> &'static str {
        ["target", "modes", "truth", "mcmc", "reference", "energy", "training", "sampling", "check"]
            [self as usize]
    }

    /// What a progress bar says.
    pub fn activity(self) -> &'static str {
        match self {
            Self::Target | Self::Modes | Self::Truth => "preparing",
            Self::Mcmc => "MCMC",
            Self::Reference => "fitting",
            Self::Check => "checking",
            Self::Energy | Self::Training | Self::Sampling => self.key(),
        }
    }
}
