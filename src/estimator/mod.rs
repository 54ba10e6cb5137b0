//! Finding a density's modes, and weighing them. All of it is ours: docs/estimator.md.

pub mod answer;
pub mod engine;
pub mod modes;
pub mod peaks;
pub mod plan;
pub mod search;
pub mod strata;
