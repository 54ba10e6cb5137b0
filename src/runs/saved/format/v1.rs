//! The body of a saved run, as every version has it. Nothing here may change.

use serde::{Deserialize, Serialize};

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Body {
    /// Resolved, as RON.
    pub preset: String,
    /// The files that the preset names.
    pub attachments: Vec<(String, Vec<u8>)>,
    /// `None` in a frugal run, and where the draws are the user's own, and so among the attachments.
    pub chains: Option<Chains>,
    pub fit: Fit,
    pub energy: Option<Energy>,
    /// `None` for a sampler that learns nothing, or learns it again in a moment.
    pub parameters: Option<Vec<f32>>,
    pub updates: u64,
    pub curve: Vec<CurvePoint>,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Chains {
    /// One for each start group.
    pub acceptance: Vec<f64>,
    pub chains_per_group: u32,
    /// Point after point.
    pub draws: Vec<f64>,
}

#[derive(Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Fit {
    pub centre: Vec<f64>,
    pub scale: Vec<f64>,
    pub is_full: bool,
    pub components: Vec<Component>,
    pub log_likelihoods: Vec<f64>,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Component {
    pub log_weight: f64,
    pub gaussian: Gaussian,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Gaussian {
    pub mean: Vec<f64>,
    pub variances: Vec<f64>,
    /// The principal axes, one after another.
    pub axes: Option<Vec<f64>>,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Energy {
    pub parameters: Vec<f32>,
    /// The update, the gap and the swap rate.
    pub history: Vec<(u64, f64, Option<f64>)>,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct CurvePoint {
    pub update: u64,
    pub loss: f64,
    pub count: u64,
    pub raw: Vec<f64>,
    /// The mode weights, their standard errors, and the ESS, log Z and its standard error.
    pub weighted: Option<(Vec<f64>, Vec<f64>, [f64; 3])>,
}
