//! `samples.csv`, written as the samples are drawn.

use std::path::Path;

use rayon::prelude::*;

use super::atomic::AtomicFile;
use crate::halt::Outcome;
use crate::math::points::Points;
use crate::math::weights::is_valid;

/// Rows that one thread formats at a time.
const CHUNK: usize = 256;

/// Columns `x0,…,log_weight,mode`, each number with as many digits as read back exactly.
pub struct SamplesCsv(AtomicFile);

impl SamplesCsv {
    pub fn create(path: &Path, dim: usize) -> Outcome<Self> {
        let mut file = AtomicFile::create(path)?;
        let columns: Vec<String> = (0..dim).map(|index| format!("x{index}")).collect();
        file.write(format!("{},log_weight,mode\n", columns.join(",")).as_bytes())?;
        Ok(Self(file))
    }

    pub fn append(&mut self, points: &Points, log_weights: &[f64], modes: &[u16]) -> Outcome<()> {
        let format_chunk = |chunk: usize| {
            let (mut text, mut digits) =
                (String::with_capacity(CHUNK * 22 * (points.dim() + 2)), ryu::Buffer::new());
            for row in chunk * CHUNK..points.len().min((chunk + 1) * CHUNK) {
                let log_weight =
                    if is_valid(log_weights[row]) { log_weights[row] } else { f64::NEG_INFINITY };
                for value in points.point(row).chain([log_weight]) {
                    text.push_str(digits.format(value));
                    text.push(',');
                }
                text.push_str(&modes[row].to_string());
                text.push('\n');
            }
            text
        };
        let chunks: Vec<String> =
            (0..points.len().div_ceil(CHUNK)).into_par_iter().map(format_chunk).collect();
        chunks.iter().try_for_each(|text| self.0.write(text.as_bytes()))
    }

    pub fn commit(self) -> Outcome<()> {
        self.0.commit()
    }
}
