//! The search for modes, and the weighing of them.

pub mod check;
pub mod modes;
