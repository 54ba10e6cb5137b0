//! The file of a saved run. Nothing here may change: a later version gets types of its own.
//!
//! The file is `LRDS-RUN`, the version (u32), the body's length (u64) and its CRC-32 (u32), all
//! little-endian, and then the body in postcard's encoding: [`Body`] in version 1, and in version 2
//! [`Body`] followed by the check's [`Finding`].

use serde::{Deserialize, Serialize};

use crate::estimator::check::Finding;

pub const MAGIC: &[u8; 8] = b"LRDS-RUN";
const VERSION: u32 = 2;
const HEADER: usize = 24;

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Body {
    /// Resolved, as RON.
    pub preset: String,
    /// The files that the preset names.
    pub attachments: Vec<(String, Vec<u8>)>,
    /// `None` in a frugal run, and where the draws are the user's own, and so among the attachments.
    pub chains: Option<Chains>,
    pub fit: Fit,
    pub energy: Option<Energy>,
    /// `None` for a sampler that learns nothing, or learns it again in a moment.
    pub parameters: Option<Vec<f32>>,
    pub updates: u64,
    pub curve: Vec<CurvePoint>,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Chains {
    /// One for each start group.
    pub acceptance: Vec<f64>,
    pub chains_per_group: u32,
    /// Point after point.
    pub draws: Vec<f64>,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Fit {
    pub centre: Vec<f64>,
    pub scale: Vec<f64>,
    pub is_full: bool,
    pub components: Vec<Component>,
    pub log_likelihoods: Vec<f64>,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Component {
    pub log_weight: f64,
    pub mean: Vec<f64>,
    pub variances: Vec<f64>,
    /// Axis after axis.
    pub axes: Option<Vec<f64>>,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Energy {
    pub parameters: Vec<f32>,
    /// The update, the gap and the swap rate.
    pub history: Vec<(u64, f64, Option<f64>)>,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct CurvePoint {
    pub update: u64,
    pub loss: f64,
    pub count: u64,
    pub raw: Vec<f64>,
    /// The mode weights, their standard errors, and the ESS, log Z and its standard error.
    pub weighted: Option<(Vec<f64>, Vec<f64>, [f64; 3])>,
}

impl Body {
    pub fn encode(&self, finding: &Finding) -> Result<Vec<u8>, String> {
        let body = postcard::to_stdvec(&(self, finding)).map_err(|error| error.to_string())?;
        Ok([
            &MAGIC[..],
            &VERSION.to_le_bytes(),
            &(body.len() as u64).to_le_bytes(),
            &crc32fast::hash(&body).to_le_bytes(),
            &body,
        ]
        .concat())
    }

    /// A file of version 1 has no finding.
    pub fn decode(bytes: &[u8]) -> Result<(Self, Option<Finding>), String> {
        if bytes.is_empty() || !bytes.iter().zip(MAGIC).all(|(a, b)| a == b) {
            return Err(
                "this is not a saved run. `lrds-lab run PRESET --save FILE` makes one".to_owned()
            );
        }
        let (header, body) = bytes.split_at_checked(HEADER).ok_or("the saved run is cut short")?;
        let [version, length, checksum] = [8..12, 12..20, 20..24].map(|range| {
            header[range].iter().rev().fold(0_u64, |value, &byte| value << 8 | u64::from(byte))
        });
        if !(1..=u64::from(VERSION)).contains(&version) {
            return Err(format!(
                "the run has format version {version}, and this release reads up to {VERSION}: it is corrupt, or needs a later LRDS Lab"
            ));
        }
        if (body.len() as u64) < length {
            return Err(format!(
                "the saved run is cut short: it holds {} of {length} bytes",
                body.len()
            ));
        }
        if body.len() as u64 > length || u64::from(crc32fast::hash(body)) != checksum {
            return Err("the saved run is corrupt: its checksum does not match".to_owned());
        }
        let corrupt = |error| format!("the saved run is corrupt: {error}");
        let (body, rest) = postcard::take_from_bytes(body).map_err(corrupt)?;
        Ok((body, (version > 1).then(|| postcard::from_bytes(rest)).transpose().map_err(corrupt)?))
    }
}
