//! What version 2 adds to a saved run: what the check found. Nothing here may change.
//!
//! Places are in inner coordinates. A patch is a stratum of docs/estimator.md.

use serde::{Deserialize, Serialize};

use super::v1::Gaussian;

#[derive(Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Finding {
    /// On the target's modes, and then those of `added`.
    pub opinion: Option<Opinion>,
    pub is_reliable: bool,
    pub added: Vec<Peak>,
    /// Present where the check gave the answer and the samples.
    pub rescue: Option<Rescue>,
    pub doubts: Vec<Doubt>,
    pub heavy_tail: Option<usize>,
    pub events: Vec<Event>,
    pub notes: Vec<String>,
}

/// Each list has an entry for each mode.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Opinion {
    pub log_z: f64,
    pub log_z_stderr: f64,
    pub log_weights: Vec<f64>,
    pub log_weight_stderr: Vec<f64>,
    pub ess: Vec<f64>,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Peak {
    pub position: Vec<f64>,
    pub log_density: f64,
    pub widths: Vec<f64>,
    pub is_converged: bool,
    /// In units of the `widths`, about the `position`.
    pub shape: Gaussian,
    pub is_on_ridge: bool,
    pub funnel_axis: Option<usize>,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Event {
    pub text: String,
    pub places: Vec<Vec<f64>>,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Rescue {
    pub patches: Vec<Patch>,
    /// The samples that each annealed path gives.
    pub repeats: usize,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Patch {
    pub warp: Warp,
    /// In the warp's coordinates: the fit, and the fit with its wide copies.
    pub core: Mixture,
    pub mixture: Mixture,
    pub log_mass: f64,
    pub basin: Option<u16>,
    pub step: f64,
    pub bridge: Bridge,
    /// For each coordinate, the ends of its box.
    pub extent: Vec<[f64; 2]>,
}

/// Each component with its log-weight.
pub type Mixture = Vec<(Gaussian, f64)>;

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub enum Bridge {
    Direct,
    Annealed { levels: usize },
    Diffusion { parameters: Vec<f32> },
}

/// From a standard normal: a linear map, the curves, the links, and x = centre + scale ⊙ y.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Warp {
    pub linear: Linear,
    pub curves: Vec<Curve>,
    pub links: Vec<Link>,
    pub centre: Vec<f64>,
    pub scale: Vec<f64>,
    pub log_volume: f64,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Linear {
    pub mean: Vec<f64>,
    pub variances: Vec<f64>,
    pub tilt: Tilt,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub enum Tilt {
    None,
    /// The principal axes, one after another.
    Axes(Vec<f64>),
    /// For each coordinate, the earlier ones that it leans on, with their factors.
    Sparse(Vec<Vec<(u32, f64)>>),
}

/// y = centre + scale × sinh(power × asinh(sharpness × v) + skew)
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Curve {
    pub axis: usize,
    pub centre: f64,
    pub scale: f64,
    pub sharpness: f64,
    pub power: f64,
    pub skew: f64,
}

/// child = centre · (1, parent, parent²) + exp(widening × scaler) × y
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Link {
    pub child: usize,
    pub parent: usize,
    pub scaler: usize,
    pub centre: [f64; 3],
    pub widening: f64,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub enum Doubt {
    PoorOverlap { place: String },
    SidesDisagree { place: String, gap: f64 },
    NotMixed { place: String, r_hat: f64 },
    Unsettled { growth: f64 },
    Imprecise { log_z_stderr: f64, weight_stderr: f64 },
    MassLeft { share: f64 },
    Funnel { coordinate: String },
    NotSurveyed,
    OutOfBudget { unchecked: String },
    CheckFailed { cause: String },
    Rugged { peaks: usize },
}
