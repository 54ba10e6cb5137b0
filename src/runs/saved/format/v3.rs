//! What version 3 adds to a saved run. These types must never change.

use serde::{Deserialize, Serialize};

use super::v2::{Mixture, Peak};

#[derive(Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Additions {
    /// Whether the body's chains, fit and sampler have the finding's added modes too.
    pub has_taken_in: bool,
    pub reach: Option<(f64, Region)>,
    /// Further peaks, each with the mode that it is a part of.
    pub parts: Vec<(Peak, u16)>,
    /// Those of the finding's only patch, if its proposal is a product.
    pub factors: Option<Vec<Mixture>>,
    pub flaws: Vec<Flaw>,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub enum Region {
    Prior,
    Box,
    Cloud,
}

/// The estimator's warnings that version 2 lacks.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub enum Flaw {
    StillFinding,
    UndefinedMass { place: String },
    OnlyFloor { value: f64 },
    EndlessRidge { coordinate: String },
    Underflow { coordinate: String, share: f64 },
}
