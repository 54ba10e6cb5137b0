//! Sampling of multi-modal distributions with the Learned Reference-based Diffusion Sampler
//! (Noble, Grenioux, Gabrié and Durmus, ICLR 2025).
//!
//! ```
//! use lrds_lab::{Backend, Preset};
//!
//! let mut preset = Preset::open("two-modes")?;
//! preset.set(&[("target.weight", "0.8")])?;
//! let report = lrds_lab::run(&preset, Backend::Fused)?;
//! assert!((report.mode_weights.raw[0] - 0.8).abs() < 0.01);
//! # Ok::<(), lrds_lab::Error>(())
//! ```
//!
//! For a density of your own, implement [`LogDensity`] and call [`sample`].

// Pausing, stepping and inspecting a run serve only the window.
#![cfg_attr(not(feature = "gui"), allow(dead_code, unused_imports))]

mod estimator;
mod fronts;
mod ground;
mod methods;
mod problems;
mod runs;
mod samplers;

pub use crate::fronts::cli::main;
pub use crate::fronts::library::{Samples, run, sample};
#[doc(hidden)]
pub use crate::fronts::{bench, binding};
pub use crate::ground::error::Error;
pub use crate::ground::warning::Trust;
pub use crate::methods::nn::Backend;
pub use crate::problems::target::LogDensity;
pub use crate::runs::preset::Preset;
pub use crate::runs::report::{ModeWeights, Report, SearchReport};
