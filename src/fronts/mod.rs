//! What users call: the window, the commands, the library and the binding for Python.

#[cfg(feature = "gui")]
pub mod app;
#[doc(hidden)]
pub mod bench;
#[doc(hidden)]
pub mod binding;
pub mod cli;
#[cfg(feature = "gui")]
pub mod lesson;
pub mod library;
#[cfg(feature = "gui")]
pub mod worker;
