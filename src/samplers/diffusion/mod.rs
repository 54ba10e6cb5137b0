//! Reference-based diffusion sampling (RDS): a reverse diffusion that follows the reference's
//! known score plus a learned guidance, trained so that it ends in the target.
//!
//! Noble et al. (2025), Sections 2 and 3, and Algorithms 1 and 2, after Richter and Berner,
//! "Improved sampling via learned diffusions" (2024).

#[cfg(feature = "gpu")]
mod device;
mod ebm_lrds;
mod ends;
mod fused;
mod inspect;
mod learner;
mod loss;
mod lrds;
mod model;
mod on_draws;
mod placing;
mod plan;
mod recipe;
mod reference_is;
mod rollout;
mod schedule;
mod step;
#[cfg(feature = "burn")]
mod tensor;
mod trainer;

pub use self::ebm_lrds::EbmLrds;
pub use self::lrds::{GLrds, GmmLrds};
pub use self::on_draws::DrawnDiffusions;
pub use self::recipe::Loss;
pub use self::reference_is::{ReferenceIs, ReferenceSampler};

#[cfg(test)]
mod tests;
