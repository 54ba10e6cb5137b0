//! The budget of a run in a race.

use serde::{Deserialize, Serialize};

/// What one run may spend, its MCMC and its fit included.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Budget {
    Seconds(f64),
    /// Points at which the density is evaluated.
    Evaluations(u64),
}

impl Budget {
    pub fn amount(self) -> f64 {
        match self {
            Self::Seconds(seconds) => seconds,
            Self::Evaluations(count) => count as f64,
        }
    }
}
