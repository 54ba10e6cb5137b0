//! A finished run's samples, taken home.

use std::path::Path;

use crate::ground::halt::{Halt, Outcome};
use crate::ground::io::{AtomicFile, SampleFormat, SamplesFile};
use crate::runs::method::FinishedRun;

/// The samples that are kept in memory, in a file that is yet to be committed.
pub fn samples_file(
    run: &FinishedRun<'_>,
    path: &Path,
    format: SampleFormat,
    is_resampled: bool,
) -> Outcome<AtomicFile> {
    let samples = run.samples;
    let space = &run.problem.space;
    let count = samples.first_points.len();
    let rows = match is_resampled {
        true => samples.resampled(count, run.setup.stream("resampling")).ok_or_else(|| {
            Halt::Failed("no sample has any weight, so none can be resampled".to_owned())
        })?,
        false => (0..count).collect(),
    };
    let mut file = SamplesFile::create(path, format, &space.columns(), !is_resampled, count)?;
    let modes: Vec<u16> = rows.iter().map(|&row| samples.modes[row]).collect();
    file.append(
        &space.to_user(samples.first_points.select(rows)),
        (!is_resampled).then_some(&samples.log_weights),
        &modes,
    )?;
    Ok(file.finish())
}
