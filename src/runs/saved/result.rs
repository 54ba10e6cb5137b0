//! A result that the Python package saved: a report and weighted samples, without the density.

use std::path::Path;
use std::sync::Arc;

use serde::Deserialize;

use super::{MAX_BYTES, starts_with};
use crate::ground::error::Error;
use crate::ground::io::read_bytes;
use crate::ground::math::points::Points;
use crate::ground::warning::Trust;
use crate::problems::target::MAX_DIM;
use crate::runs::method::{FinalSamples, ModeEstimate};

/// How every such file begins.
const MARK: &[u8] = br#"{"format": "lrds-lab result""#;
const VERSION: u32 = 1;

pub struct SavedResult {
    pub names: Vec<String>,
    pub report: SavedReport,
    pub samples: FinalSamples,
}

/// The part of a report that the window shows.
#[derive(Deserialize)]
pub struct SavedReport {
    pub log_z: Option<f64>,
    pub log_z_stderr: Option<f64>,
    mode_weights: SavedWeights,
    pub modes: Vec<ModeEstimate>,
    pub trust: Trust,
    pub verdict: String,
    pub warnings: Vec<String>,
}

#[derive(Deserialize)]
struct SavedWeights {
    names: Vec<String>,
    raw: Vec<f64>,
    weighted: Option<Vec<f64>>,
}

#[derive(Deserialize)]
struct Version {
    version: u32,
}

/// A number that is not finite is `null`.
#[derive(Deserialize)]
struct Content {
    names: Vec<String>,
    report: SavedReport,
    modes: Vec<u16>,
    log_weights: Vec<Option<f64>>,
    samples: Vec<Vec<Option<f64>>>,
}

pub fn is_saved_result(path: &Path) -> bool {
    starts_with(path, MARK)
}

impl SavedReport {
    pub fn mode_names(&self) -> &[String] {
        &self.mode_weights.names
    }

    pub fn mode_weights(&self) -> &[f64] {
        self.mode_weights.weighted.as_ref().unwrap_or(&self.mode_weights.raw)
    }
}

impl SavedResult {
    pub fn read(path: &Path) -> Result<Self, Error> {
        let bytes = read_bytes(path, MAX_BYTES).map_err(|error| format!("cannot read: {error}"));
        bytes
            .and_then(|bytes| Self::decode(&bytes))
            .map_err(|cause| Error::Input(format!("{}: {cause}", path.display())))
    }

    pub(super) fn decode(bytes: &[u8]) -> Result<Self, String> {
        let corrupt = |error| format!("the saved result is corrupt: {error}");
        let Version { version } = serde_json::from_slice(bytes).map_err(corrupt)?;
        if version != VERSION {
            return Err(format!(
                "the result has format version {version}, so it needs a later LRDS Lab"
            ));
        }
        let Content { names, report, modes, log_weights, samples } =
            serde_json::from_slice(bytes).map_err(corrupt)?;
        let (dim, count) = (names.len(), report.modes.len());
        let fits = (1..=2 * MAX_DIM).contains(&dim)
            && !samples.is_empty()
            && [modes.len(), log_weights.len()] == [samples.len(); 2]
            && [report.mode_names().len(), report.mode_weights().len()] == [count; 2]
            && samples.iter().all(|sample| sample.len() == dim)
            && modes.iter().all(|&mode| usize::from(mode) < count)
            && report.modes.iter().all(|mode| {
                mode.location.len() == dim && mode.copy_of.is_none_or(|first| first < count)
            });
        if !fits {
            return Err("the saved result is corrupt: its samples do not fit its report".to_owned());
        }
        let mut points = Points::new(dim);
        samples
            .iter()
            .for_each(|sample| points.push(sample.iter().map(|value| value.unwrap_or(0.0))));
        let log_weight = |(own, sample): (Option<f64>, &Vec<Option<f64>>)| {
            own.filter(|_| !sample.contains(&None)).unwrap_or(f64::NEG_INFINITY)
        };
        let log_weights = log_weights.into_iter().zip(&samples).map(log_weight).collect();
        Ok(Self {
            names,
            report,
            samples: FinalSamples { log_weights, modes, first_points: Arc::new(points) },
        })
    }
}
