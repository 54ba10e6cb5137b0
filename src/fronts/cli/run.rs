//! `lrds-lab run` and `lrds-lab sample`.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use clap::Args;

use super::out_folder::OutFolder;
use super::progress::{Progress, while_preparing};
use super::{PresetArguments, Shared};
use crate::ground::error::Error;
use crate::ground::halt::{Halt, Interrupt, Outcome, catch_panic};
use crate::ground::io::{
    AtomicFile, Replacing, SampleFormat, SamplesFile, Sources, Spool, make_folder,
};
use crate::ground::math::points::Points;
use crate::methods::metrics::ExactSamples;
use crate::runs::export::samples_file;
use crate::runs::method::{Hooks, Resources, Setup};
use crate::runs::pipeline::Pipeline;
use crate::runs::preset::{BuiltIn, Preset};
use crate::runs::report::{Report, Scores};
use crate::runs::saved::{self, SavedRun};
use crate::runs::study::{JobReport, job_number};

#[derive(Args)]
pub struct RunArguments {
    #[command(flatten)]
    preset: PresetArguments,
    /// Keep the trained run in this file, for `sample` or the window
    #[arg(long, value_name = "FILE")]
    save: Option<PathBuf>,
    #[command(flatten)]
    output: Output,
}

#[derive(Args)]
pub struct SampleArguments {
    /// A run that `run --save` or the window saved
    file: PathBuf,
    /// For samples other than the run's own
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// Samples to draw [default: as many as the run drew]
    #[arg(long, value_name = "N")]
    samples: Option<u64>,
    #[command(flatten)]
    output: Output,
}

#[derive(Args)]
struct Output {
    /// Write samples.csv, preset.ron and report.json into this folder
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Also write each file of samples as .npy
    #[arg(long, requires = "out")]
    npy: bool,
    /// Also write resampled.csv, whose samples all weigh the same
    #[arg(long, requires = "out")]
    resampled: bool,
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
    /// Also print every coordinate's mean and quantiles, overall and in each mode
    #[arg(long)]
    summary: bool,
    /// Also measure the distances from exact samples, the EUBO and the forward estimates
    #[arg(long)]
    scores: bool,
}

pub fn run(arguments: &RunArguments, shared: &Shared) -> Result<(), Error> {
    let preset = arguments.preset.load()?;
    let given = &arguments.preset.preset;
    let given = BuiltIn::named(&given.to_string_lossy()).is_none().then_some(given.as_path());
    let (mut resources, output) = (shared.resources(&preset), &arguments.output);
    let job = given.and_then(job_number).map(|_| JobReport::start(&preset, &mut resources));
    let delivery = output.deliver(
        output.pipeline(preset, resources, shared),
        given,
        arguments.save.as_deref(),
        shared.replacing(),
    );
    match job.filter(|_| output.json) {
        // Its output is what a sweep collects, so that is where the reason for a failure belongs.
        Some(job) => super::print(&job.text(&delivery)).and(delivery.map(drop)),
        None => output.print(&delivery?),
    }
}

pub fn sample(arguments: &SampleArguments, shared: &Shared) -> Result<(), Error> {
    let saved = SavedRun::read(&arguments.file)?;
    let mut preset = saved.preset.clone();
    super::apply(&mut preset, &[], arguments.seed, arguments.samples)?;
    let output = &arguments.output;
    let mut pipeline = output.pipeline(preset.clone(), shared.resources(&preset), shared);
    pipeline.open(preset, Some(Arc::new(saved)));
    output.print(&output.deliver(pipeline, Some(&arguments.file), None, shared.replacing())?)
}

impl Output {
    fn formats(&self) -> impl Iterator<Item = (SampleFormat, &str)> {
        [(SampleFormat::Csv, "csv"), (SampleFormat::Npy, "npy")]
            .into_iter()
            .take(1 + usize::from(self.npy))
    }

    fn pipeline(&self, preset: Preset, resources: Resources, shared: &Shared) -> Pipeline {
        let setup = Setup::new(preset, shared.backend.unwrap_or_default(), resources);
        Pipeline::new(Setup { keeps_all: self.resampled, ..setup })
    }

    /// The files for so many `rows` of samples. What cannot be written is refused before the work is done.
    fn open_files(
        &self,
        columns: &[String],
        rows: usize,
        save: Option<&Path>,
    ) -> Outcome<Vec<SamplesFile>> {
        let mut files = Vec::new();
        if let Some(folder) = &self.out {
            for (format, extension) in self.formats() {
                let path = folder.join("samples").with_extension(extension);
                files.push(SamplesFile::create(&path, format, columns, true, rows)?);
            }
        }
        save.map(AtomicFile::create).transpose()?;
        Ok(files)
    }

    /// The folder, unless an output would replace something that it may not.
    fn folder(
        &self,
        sources: &Sources,
        given: Option<&Path>,
        save: Option<&Path>,
        replacing: Replacing,
    ) -> Outcome<Option<OutFolder<'_>>> {
        if let Some(save) = save {
            sources.clone().and(given).spare(save)?;
            replacing.allow(save, "a saved run", || saved::starts_as_saved_run(save))?;
        }
        let Some(path) = &self.out else { return Ok(None) };
        let folder = OutFolder::new(path, self.npy, self.resampled);
        folder.check(sources, given, save, replacing).map(|()| Some(folder))
    }

    /// Finishes the run of a preset or saved run, which may have been `given` in a file, and writes
    /// its files.
    fn deliver(
        &self,
        mut pipeline: Pipeline,
        given: Option<&Path>,
        save: Option<&Path>,
        replacing: Replacing,
    ) -> Result<Report, Error> {
        let sources = pipeline.setup().preset.sources();
        let folder = self.folder(&sources, given, save, replacing).map_err(Halt::of_input)?;
        let problem = while_preparing(|| pipeline.prepare())?;
        self.out.as_deref().map_or(Ok(()), make_folder).map_err(Halt::of_input)?;
        let space = &problem.space;
        let rows = pipeline.setup().preset.samples;
        let mut files = self.open_files(&space.columns(), rows, save).map_err(Halt::of_input)?;
        let mut progress = Progress::new();
        let mut spool = self.out.as_deref().map(Spool::new).transpose()?;
        let mut keep = |first: usize, points: &Points| {
            spool.iter_mut().try_for_each(|spool| spool.keep(first, points))
        };
        let outcome = pipeline.finish(Hooks {
            on_progress: Some(&mut |position| progress.show(position)),
            on_points: Some(&mut keep),
            ..Hooks::default()
        });
        drop(progress);
        let run = outcome?;
        // A frugal run may not have afforded them all.
        if run.samples.modes.len() < rows {
            files = self.open_files(&space.columns(), run.samples.modes.len(), None)?;
        }
        let mut report = Report::new(&run);
        if self.scores {
            let no_interrupt = Interrupt::default();
            report.scores = Some(catch_panic(|| {
                let exact = ExactSamples::new(run.truth, space.dim(), &no_interrupt)?;
                Scores::new(&run, exact.as_ref(), &no_interrupt)
            })?);
        }
        if let Some(spool) = spool {
            spool.drain(space.dim(), |first, points| {
                let points = space.to_user(points);
                let (log_weights, modes) =
                    (&run.samples.log_weights[first..], &run.samples.modes[first..]);
                files.iter_mut().try_for_each(|file| file.append(&points, Some(log_weights), modes))
            })?;
        }
        save.map_or(Ok(()), |path| saved::save(&run, path))?;
        if let Some(folder) = folder {
            let mut files: Vec<AtomicFile> = files.into_iter().map(SamplesFile::finish).collect();
            for (format, extension) in self.formats().filter(|_| self.resampled) {
                let path = folder.path.join("resampled").with_extension(extension);
                files.push(samples_file(&run, &path, format, true)?);
            }
            folder.commit(&run, files, &mut report, &sources.and(given).and(save))?;
        }
        Ok(report)
    }

    fn print(&self, report: &Report) -> Result<(), Error> {
        super::print(&match (self.json, self.summary) {
            (true, _) => report.to_json(),
            (false, true) => report.to_string() + &report.summary_tables(),
            (false, false) => report.to_string(),
        })
    }
}
