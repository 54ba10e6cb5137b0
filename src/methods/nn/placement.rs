//! Where a job really runs, and why that may not be where it was asked to.

use super::Backend;
use crate::ground::warning::Fallback;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Placement {
    /// Never [`Backend::Auto`].
    pub backend: Backend,
    /// The graphics adapter's name, if one is computing.
    pub adapter: Option<String>,
    pub fallback: Option<Fallback>,
}

impl Placement {
    /// On the CPU, in place of a device.
    pub fn fallen_back(fallback: Fallback) -> Self {
        Self { fallback: Some(fallback), ..Self::default() }
    }
}
