//! The energy-based reference: a noised mixture, tilted by a network at every noise level.
//!
//! At noise σ the point is y = S (x₀ + σ ε), with S = 1/√(1 + σ²), and its log-density is, up
//! to a constant for each level, −E(σ, y) = log p_GMM(max(σ, floor), y) + f(σ, y).
//!
//! Noble et al. (2025), Section 3.3 and the GMM tilting of Appendix F.2. The floor is its t_lim.

mod config;
#[cfg(feature = "gpu")]
mod device;
mod examples;
mod learner;
mod model;
mod negatives;
#[cfg(feature = "burn")]
mod tensor;
mod tilt;
mod trainer;

pub use self::config::{EnergyConfig, EnergySettings};
pub use self::model::Energy;
#[cfg(feature = "burn")]
pub use self::tensor::TensorTilt;
pub use self::tilt::TiltWorkspace;
pub use self::trainer::{EnergyDiagnostics, EnergyFit};

#[cfg(test)]
pub mod tests;
