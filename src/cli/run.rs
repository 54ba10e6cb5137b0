//! `lrds-lab run`.

use std::path::Path;

use crate::error::Error;
use crate::halt::Interrupt;
use crate::io::{SamplesCsv, write_atomically};
use crate::nn::Backend;
use crate::pipeline::{Pipeline, Report, ready};
use crate::preset::Preset;

pub fn run(
    preset: Preset,
    backend: Backend,
    out: Option<&Path>,
    scores: bool,
) -> Result<Report, Error> {
    // A folder that cannot be written is refused before any work is done.
    let sink = out.map(|folder| {
        std::fs::create_dir_all(folder).map_err(|error| {
            Error::Input(format!("{}: cannot make this folder: {error}", folder.display()))
        })?;
        SamplesCsv::create(&folder.join("samples.csv"), preset.target.get().build().density.dim())
            .map_err(|error| Error::Input(error.to_string()))
    });
    let mut pipeline = Pipeline::new(preset, backend);
    pipeline.sink = sink.transpose()?;

    let (bar, mut shown) = (super::progress::bar("", 1), None);
    let outcome = pipeline.finish(|pipeline| {
        let (stage, (done, planned)) = (pipeline.stage(), pipeline.progress());
        if shown.replace((stage, planned)) != Some((stage, planned)) {
            bar.set_message(stage.map_or("", |stage| stage.activity()));
            bar.set_length(planned as u64);
        }
        bar.set_position(done as u64);
    });
    bar.finish_and_clear();
    let mut report = outcome?;
    if scores {
        let calm = Interrupt::default();
        pipeline.score(pipeline.standard(&calm)?.as_ref(), &calm)?;
        report = ready(pipeline.report())?;
    }

    if let (Some(folder), Some(sink)) = (out, pipeline.sink.take()) {
        sink.commit()?;
        write_atomically(&folder.join("preset.ron"), pipeline.resolved().to_ron().as_bytes())?;
        write_atomically(&folder.join("report.json"), report.to_json().as_bytes())?;
    }
    Ok(report)
}
