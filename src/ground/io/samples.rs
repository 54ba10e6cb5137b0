//! A file of samples, written as they are drawn.

use std::path::Path;

use npyz::WriterBuilder;
use rayon::prelude::*;

use super::atomic::AtomicFile;
use super::csv_line::csv_line;
use crate::ground::halt::{Halt, Outcome};
use crate::ground::math::points::Points;
use crate::ground::math::weights::cleaned;

/// Rows that one thread formats at a time.
const CHUNK: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SampleFormat {
    /// Each number with as many digits as read back exactly.
    Csv,
    /// The same columns, as one array of `float64`.
    Npy,
}

/// A row for each sample: its coordinates, its `log_weight` if it has one, and its `mode`.
pub struct SamplesFile {
    file: AtomicFile,
    format: SampleFormat,
}

impl SamplesFile {
    /// For exactly `rows` samples.
    pub fn create(
        path: &Path,
        format: SampleFormat,
        names: &[String],
        has_weights: bool,
        rows: usize,
    ) -> Outcome<Self> {
        let mut file = AtomicFile::create(path)?;
        let others =
            ["log_weight", "mode"].into_iter().skip(usize::from(!has_weights)).map(str::to_owned);
        let columns: Vec<String> = names.iter().cloned().chain(others).collect();
        file.write(&match format {
            SampleFormat::Csv => csv_line(columns).into_bytes(),
            SampleFormat::Npy => npyz::WriteOptions::<f64>::new()
                .default_dtype()
                .shape(&[rows as u64, columns.len() as u64])
                .writer(Vec::new())
                .write_header_only()
                .map_err(|error| {
                    Halt::Failed(format!("{}: cannot write: {error}", path.display()))
                })?,
        })?;
        Ok(Self { file, format })
    }

    pub fn append(
        &mut self,
        points: &Points,
        log_weights: Option<&[f64]>,
        modes: &[u16],
    ) -> Outcome<()> {
        let format_chunk = |chunk: usize| {
            let mut bytes = Vec::with_capacity(CHUNK * 22 * (points.dim() + 2));
            let mut digits = ryu::Buffer::new();
            for row in chunk * CHUNK..points.len().min((chunk + 1) * CHUNK) {
                let log_weight = log_weights.map(|all| cleaned(all[row]));
                let values = points.point(row).chain(log_weight);
                if self.format == SampleFormat::Npy {
                    bytes.extend(values.chain([modes[row].into()]).flat_map(f64::to_ne_bytes));
                    continue;
                }
                for value in values {
                    bytes.extend_from_slice(digits.format(value).as_bytes());
                    bytes.push(b',');
                }
                bytes.extend_from_slice(format!("{}\n", modes[row]).as_bytes());
            }
            bytes
        };
        let chunks: Vec<Vec<u8>> =
            (0..points.len().div_ceil(CHUNK)).into_par_iter().map(format_chunk).collect();
        chunks.iter().try_for_each(|bytes| self.file.write(bytes))
    }

    /// Yet to be committed.
    pub fn finish(self) -> AtomicFile {
        self.file
    }
}
