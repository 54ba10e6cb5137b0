//! The reference chains, the references, LRDS and its rivals.

pub mod chains;
pub mod diffusion;
pub mod reference;
pub mod rivals;
pub mod sampler;
