//! Networks and their training. burn defines each network (`Mlp`); [`FusedMlp`] and [`Optimizer`]
//! are its arithmetic by hand, for speed on the CPU, and are tested against it.
//!
//! Parameters live in one flat vector, which both read, so a run can change back end at any
//! update.

mod activation;
mod backend;
mod fused;
mod layout;
#[cfg(feature = "burn")]
mod mlp;
mod optimizer;
mod pass;
mod placement;
#[cfg(feature = "burn")]
mod tensor;
mod time_embedding;
pub mod traffic;

pub use self::backend::Backend;
pub use self::fused::{BackwardBuffers, FusedMlp, Gradient, Wanted};
#[cfg(feature = "gpu")]
pub use self::layout::Layer;
pub use self::layout::{Activation, Layout};
#[cfg(feature = "burn")]
pub use self::mlp::Mlp;
pub use self::optimizer::{Applied, Direction, Optimizer, PATIENCE, cosine_decay, diverged};
#[cfg(feature = "gpu")]
pub use self::optimizer::{Patience, adam_factors};
pub use self::pass::Pass;
pub use self::placement::Placement;
#[cfg(feature = "burn")]
pub use self::tensor::{cpu_device, download, upload};
pub use self::time_embedding::{Network, TimeEmbedding};

#[cfg(test)]
pub mod tests;
