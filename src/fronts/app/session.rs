//! Keeping the worker in step with the window.

use std::sync::Arc;

use egui::Context;
use serde::{Deserialize, Serialize};

use super::document::Document;
use crate::fronts::worker::{Command, Job, Snapshot, State, View, Worker};
use crate::ground::error::Error;
use crate::methods::nn::Backend;
use crate::problems::target::Program;
use crate::runs::preset::Preset;

/// While a value is dragged, the worker gets this many seconds with each, enough to show it.
const DRAG_INTERVAL: f64 = 0.2;

/// How the window runs presets. None of it is saved in one.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Options {
    pub backend: Backend,
    pub warm: bool,
    pub slow: bool,
    /// While slow, a multiple of the speed that can be watched.
    pub speed: f64,
}

impl Default for Options {
    fn default() -> Self {
        Self { backend: Backend::default(), warm: true, slow: false, speed: 1.0 }
    }
}

pub struct Session {
    pub options: Options,
    worker: Worker,
    snapshot: Option<Arc<Snapshot>>,
    /// What the worker was last told, and when.
    job: Job,
    job_time: f64,
    /// `None` after another run is opened, until there is a picture of that to look at.
    view: Option<View>,
    /// The opening demo, like a lesson's step, runs slowly enough to follow, until anything is changed.
    is_demo: bool,
    /// Why the preset in the window cannot run. The last one that could is kept.
    pub invalid: Option<String>,
    /// The preset that `invalid` speaks of.
    checked: Preset,
    /// The program that the user has allowed, until another document is opened.
    pub permit: Option<Program>,
}

impl Session {
    pub fn new(
        context: &Context,
        document: &mut Document,
        options: Options,
        permit: Option<Program>,
        is_demo: bool,
        threads: Option<usize>,
    ) -> Result<Self, Error> {
        let job = options.job(&document.preset, &permit, is_demo);
        let context = context.clone();
        let worker = Worker::spawn(job.clone(), document.run.take(), threads, move || {
            context.request_repaint()
        })?;
        Ok(Self {
            options,
            worker,
            snapshot: None,
            job,
            job_time: f64::NEG_INFINITY,
            view: Some(View::default()),
            is_demo,
            invalid: None,
            permit,
            checked: document.preset.clone(),
        })
    }

    pub fn receive(&mut self) {
        self.snapshot = self.worker.receive().or(self.snapshot.take());
    }

    pub fn snapshot(&self) -> Option<&Snapshot> {
        self.snapshot.as_deref()
    }

    /// Whether the snapshot shows what was last asked for.
    pub fn is_up_to_date(&self) -> bool {
        self.snapshot().is_some_and(|snapshot| {
            self.worker.is_current(snapshot) && self.view.is_some() && snapshot.view == self.view
        })
    }

    /// Whether the worker has these settings, and not some from before an edit.
    pub fn is_of(&self, preset: &Preset) -> bool {
        self.job.preset == *preset
    }

    pub fn state(&self) -> &State {
        self.snapshot().map_or(&State::Running, |snapshot| &snapshot.state)
    }

    pub fn send(&mut self, command: Command) {
        self.worker.send(command);
    }

    /// Pauses a run, resumes it, or runs a finished one again.
    pub fn toggle(&mut self) {
        if matches!(self.state(), State::Done | State::Failed(_)) {
            self.send(Command::Reset);
        }
        self.send(if *self.state() == State::Running { Command::Pause } else { Command::Run });
    }

    /// Runs a newly opened preset from cold, as the command line would.
    pub fn start_afresh(&mut self, document: &mut Document, is_watched: bool) {
        self.is_demo = is_watched;
        self.permit = None;
        self.view = None;
        self.job = self.options.job(&document.preset, &None, is_watched);
        self.send(Command::Open(Box::new(self.job.clone()), document.run.take()));
    }

    /// Has these runs computed in the background, each for a view.
    pub fn prepare(&mut self, wanted: Vec<(Preset, View)>) {
        let jobs = wanted
            .into_iter()
            .map(|(preset, view)| (self.options.job(&preset, &None, false), view));
        self.send(Command::Prepare(jobs.collect()));
    }

    /// The snapshot of a finished run, to keep.
    pub fn finished(&self) -> Option<Arc<Snapshot>> {
        self.snapshot
            .clone()
            .filter(|snapshot| self.worker.is_current(snapshot) && snapshot.conclusion.is_some())
    }

    /// Runs these settings from cold, and keeps the sweep.
    pub fn rerun(&mut self, preset: &Preset) {
        self.job = self.options.job(preset, &self.permit, false);
        for command in
            [Command::Configure(Box::new(self.job.clone())), Command::Reset, Command::Run]
        {
            self.send(command);
        }
    }

    /// Tells the worker of any change.
    pub fn sync(&mut self, context: &Context, preset: &Preset, view: View) {
        let is_current = self.snapshot().is_some_and(|snapshot| self.worker.is_current(snapshot));
        if self.view.as_ref().map_or(is_current, |sent| *sent != view) {
            self.view = Some(view.clone());
            self.send(Command::Look(view));
        }
        let edited = *preset != self.job.preset;
        self.is_demo &= !edited;
        if *preset != self.checked {
            self.invalid = preset.validate().err().map(|invalid| invalid.to_string());
            self.checked = preset.clone();
        }
        let job = self.options.job(
            if self.invalid.is_some() { &self.job.preset } else { preset },
            &self.permit,
            self.is_demo,
        );
        if job == self.job {
            return;
        }
        let (now, dragging) = context.input(|input| (input.time, input.pointer.any_down()));
        if dragging && now < self.job_time + DRAG_INTERVAL {
            return context.request_repaint_after_secs(DRAG_INTERVAL as f32 / 4.0);
        }
        self.job = job.clone();
        self.job_time = now;
        self.send(Command::Configure(Box::new(job)));
    }
}

impl Options {
    pub const SPEEDS: [(&str, Option<f64>); 5] = [
        ("Full speed", None),
        ("Watch", Some(1.0)),
        ("Slow, ½", Some(0.5)),
        ("Slow, ¼", Some(0.25)),
        ("Crawl", Some(0.05)),
    ];

    /// An index into [`Self::SPEEDS`].
    pub fn gear(self) -> usize {
        Self::SPEEDS.iter().position(|gear| gear.1 == self.slow.then_some(self.speed)).unwrap_or(1)
    }

    pub fn shift(&mut self, gear: usize) {
        let speed = Self::SPEEDS[gear.min(Self::SPEEDS.len() - 1)].1;
        self.slow = speed.is_some();
        self.speed = speed.unwrap_or(1.0);
    }

    pub fn animation_speed(self) -> f64 {
        Self::SPEEDS[self.gear()].1.unwrap_or(1.0)
    }

    fn job(self, preset: &Preset, permit: &Option<Program>, is_demo: bool) -> Job {
        Job {
            preset: preset.clone(),
            backend: self.backend,
            warm: self.warm,
            permit: permit.clone(),
            speed: (self.slow || is_demo).then(|| self.animation_speed()),
        }
    }
}
