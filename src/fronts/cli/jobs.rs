//! `lrds-lab jobs`: one task's share of a sweep, wherever its folder has been copied to.

use std::path::{Path, PathBuf};

use clap::Args;

use super::progress::bar;
use super::{Shared, print};
use crate::ground::error::Error;
use crate::ground::halt::Halt;
use crate::ground::io::write_atomically;
use crate::runs::method::{Hooks, Setup};
use crate::runs::pipeline::Pipeline;
use crate::runs::preset::Preset;
use crate::runs::report::Report;
use crate::runs::study::{JobReport, job_files};

#[derive(Args)]
pub struct Arguments {
    /// A folder that `sweep --out DIR --jobs` wrote
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// How many tasks share the jobs
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..))]
    tasks: u32,
    /// Which of them this is, from 0 or from 1
    #[arg(long, value_name = "K", default_value_t = 0)]
    task: u32,
}

/// A job that fails leaves its reason in its report, and does not stop the others.
pub fn run(
    &Arguments { ref folder, tasks, task }: &Arguments,
    shared: &Shared,
) -> Result<(), Error> {
    if task > tasks {
        return Err(Error::Input(format!(
            "there is no task {task} among {tasks}: give --tasks their number"
        )));
    }
    let mut files = job_files(folder).map_err(Halt::of_input)?;
    if files.is_empty() {
        let folder = folder.display();
        return Err(Error::Input(format!(
            "{folder}: it holds no jobs. `sweep --out DIR --jobs` writes them"
        )));
    }
    files.retain(|(number, _)| number % tasks == task % tasks);
    let is_allowed = |(_, file): &(u32, PathBuf)| {
        JobReport::allow(&file.with_extension("json"), shared.replacing())
    };
    files.iter().try_for_each(is_allowed).map_err(Halt::of_input)?;
    let bar = bar("sweeping", files.len() as u64);
    let run = |(_, file): &(u32, PathBuf)| run_job(file, shared).err();
    let failures: Vec<Error> = bar.wrap_iter(files.iter()).filter_map(run).collect();
    match failures.first() {
        None => print(&format!("This task is done: {0} of {0} reports.\n", files.len())),
        Some(first) => Err(Error::Run(format!(
            "{} of this task's {} jobs failed. The first: {first}",
            failures.len(),
            files.len()
        ))),
    }
}

fn run_job(file: &Path, shared: &Shared) -> Result<(), Error> {
    let preset = Preset::read(file)?;
    let mut resources = shared.resources(&preset);
    let job = JobReport::start(&preset, &mut resources);
    let path = file.with_extension("json");
    if job.read(&path).is_some_and(|report| report["error"].is_null()) {
        return Ok(());
    }
    let mut pipeline =
        Pipeline::new(Setup::new(preset, shared.backend.unwrap_or_default(), resources));
    let outcome =
        pipeline.finish(Hooks::default()).map(|run| Report::new(&run)).map_err(Error::from);
    write_atomically(&path, job.text(&outcome).as_bytes())?;
    outcome.map(drop).map_err(|error| Error::Run(format!("{}: {error}", file.display())))
}
