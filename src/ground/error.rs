//! The library's error.

use crate::ground::halt::Halt;

/// What went wrong, in words meant for the user.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A preset, a setting or a path is wrong. The message names the place and the cause.
    #[error("{0}")]
    Input(String),
    /// The input was fine, but the run could not finish.
    #[error("{0}")]
    Run(String),
}

impl Halt {
    /// For work that only bad input can stop.
    pub(crate) fn of_input(self) -> Error {
        Error::Input(self.to_string())
    }
}

impl From<Halt> for Error {
    fn from(halt: Halt) -> Self {
        Self::Run(halt.to_string())
    }
}
