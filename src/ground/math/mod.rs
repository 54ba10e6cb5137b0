//! Numerical building blocks that know nothing of targets or samplers.

pub mod circle;
pub mod elementary;
pub mod frame;
pub mod gaussian;
pub mod lanes;
pub mod matmul;
pub mod mixing;
pub mod mixture;
pub mod noising;
pub mod parallel;
pub mod points;
pub mod random;
pub mod weights;
