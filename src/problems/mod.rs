//! What is to be sampled: targets, formulas, the user's own draws, and the true answers.

pub mod draws;
pub mod formula;
pub mod target;
pub mod truth;
