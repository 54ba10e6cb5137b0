//! What makes a fitted mixture the reference of a diffusion: its noise levels, and an energy that
//! can tilt it.
//!
//! Noble et al. (2025), Sections 3.2 and 3.3.

mod energy;
mod kl;
mod noising;

#[cfg(feature = "burn")]
pub use self::energy::TensorTilt;
#[cfg(test)]
pub use self::energy::tests::random_energy;
pub use self::energy::{
    Energy, EnergyConfig, EnergyDiagnostics, EnergyFit, EnergySettings, TiltWorkspace,
};
pub use self::kl::{FitErrors, KlEstimator};
pub use self::noising::Noising;
