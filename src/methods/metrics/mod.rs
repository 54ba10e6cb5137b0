//! Estimates and scores: what the samples say about the modes, and how close they are.

mod derived;
mod distances;
mod estimate;
mod scores;
mod sinkhorn;
mod summary;

pub use self::derived::Sample;
pub use self::distances::{Distance, ExactSamples};
pub use self::estimate::{Draws, Estimate, Weighted, Weighting, mode_fractions};
pub use self::scores::{ForwardScores, Marginals, WeightFault};
pub use self::summary::{Moments, Summary};

#[cfg(test)]
mod library_tests;
