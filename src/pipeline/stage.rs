//! The stages of a run.

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stage {
    Target,
    Mcmc,
    Reference,
    /// Passed over by samplers that have no energy.
    Energy,
    Training,
    Sampling,
}

impl Stage {
    pub const COUNT: usize = 6;
    pub const ALL: [Self; Self::COUNT] =
        [Self::Target, Self::Mcmc, Self::Reference, Self::Energy, Self::Training, Self::Sampling];

    /// Its key among a report's `seconds`.
    pub fn key(self) -> &'static str {
        ["target", "mcmc", "reference", "energy", "training", "sampling"][self as usize]
    }

    /// What a progress bar says.
    pub fn activity(self) -> &'static str {
        ["preparing", "MCMC", "fitting", "energy", "training", "sampling"][self as usize]
    }
}
