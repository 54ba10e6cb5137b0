//! Which files an output may replace.

use std::path::Path;

use crate::ground::halt::{Halt, Outcome};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Replacing {
    /// Only what the lab itself wrote for the same purpose.
    #[default]
    Own,
    Any,
}

impl Replacing {
    /// Refuses a file that holds something, unless it `is_own`: `what` the lab would write there.
    pub fn allow(self, path: &Path, what: &str, is_own: impl FnOnce() -> bool) -> Outcome<()> {
        let holds_something = path.metadata().is_ok_and(|own| own.is_file() && own.len() > 0);
        if self == Self::Any || !holds_something || is_own() {
            return Ok(());
        }
        Err(Halt::Failed(format!(
            "{}: this is not {what} as the lab wrote it, so it was left alone. Choose another name or folder, or pass --force to replace it",
            path.display()
        )))
    }
}
