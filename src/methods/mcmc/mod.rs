//! MCMC kernels and their tuning, and annealed samplers over any [`Path`] of densities.
//!
//! Noble et al. (2025), Appendix E.

mod ensemble;
mod exchange;
mod kernel;
mod population;
mod preconditioner;
mod samples;
mod step_size;

pub use self::ensemble::{Mala, Path, evaluate};
pub use self::exchange::exchange;
pub use self::kernel::{Kernel, State, Walker, evaluate_states};
pub use self::population::{Resampling, comb, inherit, reweigh, shift};
pub use self::preconditioner::{MAX_DENSE_DIM, Preconditioner};
pub use self::samples::{DrawIndex, ReferenceSamples};
pub use self::step_size::StepSize;

#[cfg(test)]
mod annealing_tests;
