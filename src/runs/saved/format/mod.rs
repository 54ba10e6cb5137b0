//! The file of a saved run.
//!
//! It is `LRDS-RUN`, the version (u32), the body's length (u64) and its CRC-32 (u32), all
//! little-endian, and then the body in postcard's encoding: [`Body`] in version 1, and in version 2
//! [`Body`] followed by a [`Finding`]. Version 3 ends with [`Additions`], and its fit is empty in a
//! run that has no sampler.
//!
//! postcard writes fields and variants by position, without their names. So the format has types of
//! its own, which hold none of the lab's, and a later version gets new ones.

pub mod v1;
pub mod v2;
pub mod v3;

use self::v1::Body;
use self::v2::Finding;
use self::v3::Additions;

pub const MAGIC: &[u8; 8] = b"LRDS-RUN";
const VERSION: u32 = 3;
const HEADER: usize = 24;

impl Body {
    pub fn encode(&self, finding: &Finding, additions: &Additions) -> Result<Vec<u8>, String> {
        let body =
            postcard::to_stdvec(&(self, finding, additions)).map_err(|error| error.to_string())?;
        Ok([
            &MAGIC[..],
            &VERSION.to_le_bytes(),
            &(body.len() as u64).to_le_bytes(),
            &crc32fast::hash(&body).to_le_bytes(),
            &body,
        ]
        .concat())
    }

    /// With what its version has besides.
    pub fn decode(bytes: &[u8]) -> Result<(Self, Option<Finding>, Option<Additions>), String> {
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
        let ((finding, additions), rest) = match version {
            1 => Ok(((None, None), rest)),
            2 => postcard::take_from_bytes(rest).map(|(own, rest)| ((Some(own), None), rest)),
            _ => postcard::take_from_bytes(rest)
                .map(|((own, more), rest)| ((Some(own), Some(more)), rest)),
        }
        .map_err(corrupt)?;
        // The checksum does not cover the version.
        match rest.is_empty() {
            true => Ok((body, finding, additions)),
            false => Err(format!(
                "the saved run is corrupt: it is too long for format version {version}"
            )),
        }
    }
}
