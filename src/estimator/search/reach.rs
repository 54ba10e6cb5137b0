//! How far the search for modes reached.

use serde::Serialize;

use crate::ground::words::significant;

/// What the search drew from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Region {
    Prior,
    Box,
    /// Where some coordinate lacks a bound: points at several scales about 0, and about the known mass.
    Cloud,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Reach {
    /// The share of the `region` that a mode's basin must fill to be found 19 times in 20.
    pub smallest_basin: f64,
    pub region: Region,
}

impl Reach {
    pub fn sentence(&self) -> String {
        let region = match self.region {
            Region::Prior => "the prior",
            Region::Box => "the box",
            Region::Cloud => "the cloud of points that it tried",
        };
        match significant(100.0 * self.smallest_basin, 2) {
            100.0.. => "Any other mode may have been missed.".to_owned(),
            share => {
                format!("The search can miss a mode whose basin fills under {share}% of {region}.")
            }
        }
    }
}
