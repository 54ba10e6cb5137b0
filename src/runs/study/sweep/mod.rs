//! One setting varied over values, samplers and seeds. Each run is a job with a preset of its own.

mod curves;
mod folder;
mod job;

use std::collections::HashMap;
use std::path::PathBuf;

use serde_json::{Value, json};

pub use self::curves::{Curves, Series};
use self::folder::Folder;
pub use self::folder::{job_files, job_number};
use self::job::JobData;
pub use self::job::JobReport;
use super::entrant::Entrant;
use super::race::failure_report;
use crate::ground::error::Error;
use crate::ground::halt::{Halt, Interrupt, Outcome};
use crate::ground::io::Replacing;
use crate::ground::words::brief;
use crate::methods::nn::Backend;
use crate::runs::method::{Resources, Setup, Stage};
use crate::runs::pipeline::Pipeline;
use crate::runs::preset::{MAX_VALUES, Preset};
use crate::runs::report::Report;
use crate::runs::study::MAX_SAMPLERS;

const MAX_JOBS: usize = 20_000;

#[derive(Clone, Debug, PartialEq)]
pub struct SweepPlan {
    /// It gives all the other settings, and the first seed.
    pub preset: Preset,
    pub path: String,
    /// As RON.
    pub values: Vec<String>,
    /// Empty for the preset's own.
    pub samplers: Vec<String>,
    pub seeds: usize,
    /// Where the jobs and their reports are kept.
    pub folder: Option<PathBuf>,
    pub replacing: Replacing,
    pub backend: Backend,
}

impl SweepPlan {
    /// The sweep that the preset carries; without one, there is nothing to vary yet.
    pub fn of(preset: &Preset, backend: Backend) -> Self {
        let mut preset = preset.clone();
        let seeds = preset.sweep.as_ref().map_or(1, |spec| spec.seeds);
        let spec = preset.sweep.take().unwrap_or_default();
        Self {
            preset,
            path: spec.vary,
            values: spec.values.into_iter().map(brief).collect(),
            samplers: spec.samplers,
            seeds,
            folder: None,
            replacing: Replacing::Own,
            backend,
        }
    }
}

pub struct Sweep {
    pub plan: SweepPlan,
    entrants: Vec<Entrant>,
    /// For each value, for each sampler, with the first seed.
    presets: Vec<Preset>,
    digests: Vec<String>,
    /// For each of those, for each seed.
    reports: Vec<Option<Value>>,
    folder: Option<Folder>,
    /// Kept from job to job, for the stages that they share.
    pipeline: Pipeline,
    current: Option<usize>,
}

impl Sweep {
    /// Checks every job, writes them into the folder, and reads any reports that are there.
    pub fn new(plan: SweepPlan, mut resources: Resources) -> Result<Self, Error> {
        if plan.path.is_empty() || plan.values.is_empty() {
            return Err(Error::Input(
                "a sweep needs a setting and its values, as in --vary target.h=0,0.002".to_owned(),
            ));
        }
        if plan.values.len() > MAX_VALUES
            || plan.samplers.len() > MAX_SAMPLERS
            || plan.values.len() * plan.samplers.len().max(1) * plan.seeds > MAX_JOBS
        {
            return Err(Error::Input(format!(
                "a sweep takes at most {MAX_VALUES} values, {MAX_SAMPLERS} samplers and {MAX_JOBS} runs"
            )));
        }
        let own = [plan.preset.sampler.get().name().to_owned()];
        let names = if plan.samplers.is_empty() { &own[..] } else { &plan.samplers };
        let mut entrants = names
            .iter()
            .map(|name| Entrant::named(name, &plan.preset))
            .collect::<Result<Vec<_>, _>>()?;
        // A label must not name what is being varied.
        for entrant in &mut entrants {
            match plan.path.as_str() {
                "sampler" => entrant.label = "Sampler".to_owned(),
                "sampler.recipe" => entrant.label = entrant.sampler.label().to_owned(),
                _ => {}
            }
        }
        let mut presets = Vec::new();
        for (value, entrant) in plan
            .values
            .iter()
            .flat_map(|value| entrants.iter().map(move |entrant| (value, entrant)))
        {
            let mut preset = plan.preset.clone();
            preset.frugal.take_if(|_| preset.sampler != entrant.sampler);
            preset.sampler = entrant.sampler.clone();
            preset.description = format!("{} at {} = {value}", entrant.label, plan.path);
            preset
                .set(&[(&plan.path, value)])
                .map_err(|error| Error::Input(format!("{}: {error}", preset.description)))?;
            preset.anchor(".".as_ref());
            presets.push(preset);
        }
        let mut data = JobData::default();
        let digests = presets.iter().map(|preset| data.digest(preset)).collect();
        let fill =
            |path: &PathBuf| Folder::fill(path, &presets, plan.seeds, &mut data, plan.replacing);
        let folder = plan.folder.as_ref().map(fill).transpose().map_err(Halt::of_input)?;
        data.attach(&mut resources);
        let pipeline = Pipeline::new(Setup::new(presets[0].clone(), plan.backend, resources));
        // A job that failed is tried again.
        let read = |job| folder.as_ref()?.read(job).filter(|report| report["error"].is_null());
        let reports = (0..presets.len() * plan.seeds).map(read).collect();
        Ok(Self { reports, plan, entrants, presets, digests, folder, pipeline, current: None })
    }

    /// Takes the failures in the folder for results.
    pub fn recall_failures(&mut self) {
        for (job, report) in self.reports.iter_mut().enumerate().filter(|(_, own)| own.is_none()) {
            *report = self.folder.as_ref().and_then(|folder| folder.read(job));
        }
    }

    /// As [`Pipeline::prepare`], for the first job.
    pub fn prepare(&mut self) -> Result<(), Error> {
        self.pipeline.prepare().map(drop)
    }

    fn preset(&self, job: usize) -> Preset {
        let mut preset = self.presets[job / self.plan.seeds].clone();
        preset.seed = preset.seed.wrapping_add((job % self.plan.seeds) as u64);
        preset
    }

    fn key(&self, job: usize) -> (&str, u64) {
        let (case, offset) = (job / self.plan.seeds, job % self.plan.seeds);
        (&self.digests[case], self.presets[case].seed.wrapping_add(offset as u64))
    }

    /// Takes over the runs that an earlier sweep has in common with this one.
    pub fn inherit(&mut self, earlier: &Self) -> Outcome<()> {
        let done = earlier
            .reports
            .iter()
            .enumerate()
            .filter(|_| earlier.plan.backend == self.plan.backend);
        let known: HashMap<(&str, u64), &Value> = done
            .filter_map(|(job, report)| {
                report
                    .as_ref()
                    .filter(|report| report["error"].is_null())
                    .map(|report| (earlier.key(job), report))
            })
            .collect();
        for job in (0..self.reports.len()).filter(|_| !known.is_empty()) {
            let report = known.get(&self.key(job)).map(|&report| report.clone());
            if let Some(report) = report.filter(|_| self.reports[job].is_none()) {
                self.keep(job, report)?;
            }
        }
        Ok(())
    }

    /// Jobs done, and jobs in all.
    pub fn progress(&self) -> (usize, usize) {
        (self.reports.iter().flatten().count(), self.reports.len())
    }

    /// The files of the jobs that have no report yet.
    pub fn waiting_files(&self) -> Vec<PathBuf> {
        let waiting = (0..self.reports.len()).filter(|&job| self.reports[job].is_none());
        waiting.filter_map(|job| Some(self.folder.as_ref()?.preset_path(job))).collect()
    }

    /// One piece of one job; all the values get one seed before any gets the next. It fails only if
    /// a report cannot be written.
    pub fn advance(&mut self, interrupt: &Interrupt) -> Outcome<()> {
        let seeds = self.plan.seeds;
        let next = || {
            (0..self.reports.len())
                .filter(|&job| self.reports[job].is_none())
                .min_by_key(|job| job % seeds)
        };
        let Some(job) = self.current.or_else(next) else { return Ok(()) };
        if self.current.replace(job).is_none() {
            self.pipeline.configure(self.preset(job), self.plan.backend, false);
        }
        match self
            .pipeline
            .advance(interrupt)
            .map(|()| self.pipeline.finished().map(|run| Report::new(&run)))
        {
            Err(Halt::Interrupted) => return Err(Halt::Interrupted),
            Ok(None) => return Ok(()),
            Ok(Some(report)) => self.keep(job, json!(report))?,
            Err(Halt::Failed(message)) => {
                self.keep(job, failure_report("", self.preset(job).seed, &message, None))?;
                self.pipeline.restart(Stage::Target);
            }
        }
        self.current = None;
        Ok(())
    }

    fn keep(&mut self, job: usize, report: Value) -> Outcome<()> {
        let report = self.reports[job].insert(report);
        self.folder.as_ref().map_or(Ok(()), |folder| folder.write(job, report))
    }

    pub fn has_results(&self) -> bool {
        self.reports.iter().flatten().any(|report| report["error"].is_null())
    }

    /// A report for each value, sampler and seed, in that order, each with its `setting` and `value`.
    pub fn to_json(&self) -> String {
        let entry = |(job, report): (usize, &Option<Value>)| {
            let case = job / self.plan.seeds;
            let preset = self.preset(job);
            let value = &self.plan.values[case / self.entrants.len()];
            let mut report = report
                .clone()
                .unwrap_or_else(|| failure_report("", preset.seed, "it has no report yet", None));
            report["sampler"] = if self.plan.samplers.is_empty() {
                preset.sampler.get().name()
            } else {
                &self.entrants[case % self.entrants.len()].name
            }
            .into();
            report["setting"] = format!("{}={value}", self.plan.path).into();
            report["value"] =
                value.parse::<f64>().map_or_else(|_| json!(value), |number| json!(number));
            report
        };
        format!("{:#}\n", Value::Array(self.reports.iter().enumerate().map(entry).collect()))
    }
}
