//! Maths, densities, files and messages, which every other layer builds on.

pub mod density;
pub mod error;
pub mod halt;
pub mod io;
pub mod math;
pub mod settings;
pub mod warning;
pub mod words;
