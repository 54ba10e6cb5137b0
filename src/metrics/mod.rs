//! Scores: what the samples say about the modes, and whether to believe it.

mod chains;
mod distances;
mod estimate;
mod fit;
mod scores;
mod sinkhorn;
mod summary;
mod verdict;

pub use self::chains::ChainDiagnostics;
pub use self::distances::{Distance, Standard};
pub use self::estimate::{Estimate, Weighted, mixture_mode_shares, shares};
pub use self::fit::{FitErrors, Yardstick};
pub use self::scores::{Bounds, Marginals, Standing};
pub use self::summary::{Moments, Summary};
pub use self::verdict::{Evidence, Trust, Verdict};

#[cfg(test)]
mod library_tests;
