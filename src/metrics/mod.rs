//! Scores: what the samples say about the modes, and whether to believe it.

mod chains;
mod estimate;
mod fit;
mod verdict;

pub use self::chains::ChainDiagnostics;
pub use self::estimate::{Estimate, mixture_mode_shares, shares};
pub use self::fit::{FitErrors, Yardstick};
pub use self::verdict::{Evidence, Trust, Verdict, percent};
