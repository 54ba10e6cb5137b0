//! Algorithms that the estimator and the samplers share.

pub mod gmm;
#[cfg(feature = "gpu")]
pub mod gpu;
pub mod mcmc;
pub mod metrics;
pub mod nn;
