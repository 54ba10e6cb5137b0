//! Estimates and scores: what the samples say about the modes, and how close they are.

mod chains;
mod derived;
mod distances;
mod estimate;
mod fit;
mod scores;
mod sinkhorn;
mod summary;

pub use self::chains::ChainDiagnostics;
pub use self::derived::Sample;
pub use self::distances::{Distance, ExactSamples};
pub use self::estimate::{
    Estimate, Weighted, component_mode_weights, mixture_mode_weights, mode_fractions,
};
pub use self::fit::{FitErrors, KlEstimator};
pub use self::scores::{ForwardScores, Marginals, WeightFault};
pub use self::summary::{Moments, Summary};

#[cfg(test)]
mod library_tests;
