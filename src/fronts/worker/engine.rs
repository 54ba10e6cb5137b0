//! The worker's loop: obey, advance, publish.

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, RecvTimeoutError};

use super::film::Film;
use super::frames;
use super::race::LiveRace;
use super::run_cache::{Run, RunCache};
use super::snapshot::{ExportOutcome, Snapshot, State, View};
use super::sweep::LiveSweep;
use super::{Command, Export, Job};
use crate::ground::halt::{Halt, Interrupt, Outcome, catch_panic};
use crate::ground::io::write_atomically;
use crate::runs::export::samples_file;
use crate::runs::method::{Stage, StartFrom};

use crate::ground::warning::Warning;
use crate::runs::report::Report;
use crate::runs::saved::{self, SavedRun};

/// The shortest time between snapshots.
const FRAME: Duration = Duration::from_millis(33);
/// Work goes on for this many times as long as the last snapshot took to make.
const WORK_PER_PREVIEW: u32 = 12;

pub struct Engine {
    /// The run that the window shows.
    live: Run,
    run_cache: RunCache,
    race: Option<LiveRace>,
    sweep: LiveSweep,
    interrupt: Interrupt,
    run: u64,
    speed: Option<f64>,
    paused: bool,
    /// Pieces to do although paused.
    steps: usize,
    /// The stage after which to pause.
    last_stage: Option<Stage>,
    failure: Option<String>,
    export_outcome: Option<Arc<ExportOutcome>>,
    /// Whether the last snapshot is out of date.
    changed: bool,
    next_snapshot: Instant,
    /// When the next piece may start, in slow motion.
    next_piece: Instant,
}

impl Engine {
    pub fn new(job: Job, saved: Option<Arc<SavedRun>>, interrupt: Interrupt) -> Self {
        let mut live = Run { is_altered: saved.is_some(), ..Run::new(&job, View::default()) };
        live.pipeline.open(job.preset, saved);
        Self {
            live,
            run_cache: RunCache::default(),
            last_stage: None,
            export_outcome: None,
            race: None,
            sweep: LiveSweep::default(),
            interrupt,
            run: 0,
            speed: job.speed,
            paused: false,
            steps: 0,
            failure: None,
            changed: true,
            next_snapshot: Instant::now(),
            next_piece: Instant::now(),
        }
    }

    /// Returns when the window has gone.
    pub fn serve(mut self, commands: &Receiver<Command>, publish: impl Fn(Snapshot)) {
        loop {
            let received = match (self.has_work(), self.changed) {
                (true, _) => commands.recv_deadline(self.next_piece),
                (false, changed) if changed || self.run_cache.pending() > 0 => {
                    commands.recv_timeout(Duration::ZERO)
                }
                (false, _) => commands.recv().map_err(RecvTimeoutError::from),
            };
            match received {
                Ok(command) => self.obey(command, &publish),
                Err(RecvTimeoutError::Disconnected) => return,
                Err(RecvTimeoutError::Timeout) => {}
            }
            if !commands.is_empty() {
                continue;
            }
            if self.has_work() && Instant::now() >= self.next_piece {
                // Building a target can take long, and the window should say so.
                if self.live.pipeline.is_preparing() {
                    publish(self.snapshot());
                }
                self.advance();
            } else if !self.has_work() && !self.changed && self.run_cache.pending() > 0 {
                let pending = self.run_cache.pending();
                self.run_cache.advance(&self.interrupt);
                self.changed = self.run_cache.pending() < pending;
            }
            if self.changed && (!self.has_work() || Instant::now() >= self.next_snapshot) {
                self.refresh();
                publish(self.snapshot());
            }
        }
    }

    /// The target is built even when paused, so that there is always something to see.
    fn has_work(&self) -> bool {
        self.is_racing()
            || self.is_sweeping()
            || self.failure.is_none()
                && self
                    .live
                    .pipeline
                    .stage()
                    .is_some_and(|stage| !self.paused || self.steps > 0 || stage.is_preparation())
    }

    fn is_sweeping(&self) -> bool {
        self.sweep.progress().is_some() && (!self.paused || self.steps > 0)
    }

    /// A comparison waits for the target, which its pictures need.
    fn is_racing(&self) -> bool {
        self.racing().is_some()
            && (!self.paused || self.steps > 0)
            && self.live.pipeline.results().prepared().is_some()
    }

    fn racing(&self) -> Option<f64> {
        self.race.as_ref().filter(|race| race.is_under_way()).map(|race| race.race.progress())
    }

    fn obey(&mut self, command: Command, publish: &impl Fn(Snapshot)) {
        if command.is_urgent() {
            self.interrupt.lower();
            self.steps = 0;
            self.last_stage = None;
            self.next_piece = Instant::now();
        }
        self.run += u64::from(command.starts_a_run());
        self.changed = true;
        if !matches!(
            command,
            Command::Look(_)
                | Command::Prepare(_)
                | Command::Pause
                | Command::Export(..)
                | Command::Film(..)
        ) {
            self.failure = None;
        }
        match command {
            Command::Configure(job) => {
                self.speed = job.speed;
                self.race.take_if(|race| race.race.settings.preset.target != job.preset.target);
                self.configure(*job);
            }
            Command::Open(job, saved) => {
                self.sweep.clear();
                self.speed = job.speed;
                self.paused = false;
                self.race = None;
                let permit = job.permit.clone();
                self.open(*job, saved);
                self.live.pipeline.resources_mut().permit = permit;
                // A finished run's pictures come at once, and sharper ones follow.
                if self.live.pipeline.stage().is_none() {
                    publish(self.snapshot());
                }
            }
            Command::Prepare(wanted) => self.run_cache.plan(wanted),
            Command::NextStage => {
                self.paused = false;
                self.next_piece = Instant::now();
                self.last_stage = self.live.pipeline.stage().map(|stage| match stage {
                    Stage::Reference => Stage::Energy,
                    Stage::Training => Stage::Sampling,
                    stage => stage.max(Stage::Mcmc),
                });
            }
            Command::Export(what, path) => {
                let outcome = catch_panic(|| self.export(what, &path));
                self.export_outcome = Some(Arc::new(outcome.map_err(|halt| halt.to_string())));
            }
            Command::Look(view) => self.live.view = view,
            Command::Run => self.paused = false,
            Command::Pause => {
                self.paused = true;
                // The answer comes first; fresh pictures follow.
                if self.live.scene_cache.run == self.run {
                    publish(self.snapshot());
                }
            }
            Command::Step => {
                self.paused = true;
                self.steps += 1;
                self.next_piece = Instant::now();
            }
            Command::Reset => {
                self.paused = true;
                self.race = None;
                self.sweep.stop();
                self.live.pipeline.restart(Stage::Mcmc);
            }
            Command::Compare(Some(settings)) => {
                self.race = Some(LiveRace::new(
                    *settings,
                    self.live.pipeline.setup().resources.clone(),
                    self.run << 40,
                ));
                self.paused = false;
            }
            Command::Compare(None) => self.race.iter_mut().for_each(|race| {
                race.is_stopped = true;
                race.revision += 1;
            }),
            Command::Sweep(Some(plan)) => {
                self.paused = false;
                self.sweep.start(*plan, self.live.pipeline.setup().resources.clone());
            }
            Command::Sweep(None) => self.sweep.stop(),
            Command::Film(kind, reply) => drop(reply.try_send(catch_panic(|| {
                Film::new(
                    kind,
                    &self.live.pipeline,
                    &self.live.frames,
                    &self.live.scene_cache.scenes(),
                )
            }))),
            Command::TrainMore => {
                self.paused = false;
                self.live.is_altered = true;
                self.live.pipeline.train_more();
            }
            Command::Resample => {
                self.paused = false;
                self.live.is_altered = true;
                self.live.pipeline.resample();
            }
        }
        let Run { pipeline, frames, is_altered, .. } = &mut self.live;
        frames::follow(frames, pipeline.results().learnt.training.as_ref());
        *is_altered &= pipeline.results().learnt.training.is_some()
            || matches!(pipeline.setup().start_from, StartFrom::Saved(_));
    }

    /// Goes back to a finished run of these settings, or on from the stages that they leave alone.
    fn configure(&mut self, job: Job) {
        let view = self.live.view.clone();
        let is_new = !self.live.is_of(&job) && !view.holds_plane;
        let next = is_new.then(|| self.run_cache.take(&job, job.warm)).flatten().or_else(|| {
            let live = Some(&self.live).filter(|live| is_new && live.is_worth_keeping())?;
            let pipeline = live.pipeline.successor(&job.preset, job.backend, job.warm)?;
            Some(Run {
                pipeline,
                scene_cache: live.scene_cache.clone(),
                ..Run::new(&job, View::default())
            })
        });
        if let Some(next) = next {
            self.run_cache.put(std::mem::replace(&mut self.live, Run { view, ..next }));
        }
        self.live.pipeline.resources_mut().permit = job.permit;
        self.live.pipeline.configure(job.preset, job.backend, job.warm);
    }

    fn open(&mut self, job: Job, saved: Option<Arc<SavedRun>>) {
        let fresh = Run { is_altered: saved.is_some(), ..Run::new(&job, View::default()) };
        self.run_cache.put(std::mem::replace(&mut self.live, fresh));
        match saved.is_none().then(|| self.run_cache.take(&job, false)).flatten() {
            Some(known) => self.live = known,
            None => self.live.pipeline.open(job.preset, saved),
        }
    }

    fn export(&mut self, what: Export, path: &Path) -> Outcome<String> {
        let Some(run) = self.live.pipeline.finished() else {
            return Err(Halt::Failed(
                "Nothing was written, since the run has not finished.".to_owned(),
            ));
        };
        let report = Report::new(&run);
        let written = match what {
            Export::Run => saved::save(&run, path).map(|()| "the run".to_owned())?,
            Export::Report => write_atomically(path, report.to_json().as_bytes())
                .map(|()| "the report".to_owned())?,
            Export::Samples { format, is_resampled } => {
                samples_file(&run, path, format, is_resampled)?.commit()?;
                match run.samples.first_points.len() {
                    count if count == report.samples => format!("{count} samples"),
                    count => format!(
                        "the first {count} samples (`lrds-lab run --out` writes all {})",
                        report.samples
                    ),
                }
            }
        };
        Ok(format!("Saved {written} to {}.", path.display()))
    }

    fn advance(&mut self) {
        let is_racing = self.is_racing();
        if let Some(race) = self.race.as_mut().filter(|_| is_racing) {
            race.advance(&self.interrupt);
            self.steps = self.steps.saturating_sub(1);
            self.changed = true;
            return;
        }
        if self.is_sweeping() && !(self.live.pipeline.is_preparing() && self.failure.is_none()) {
            self.changed |= self.sweep.advance(&self.interrupt);
            self.steps = self.steps.saturating_sub(1);
            return;
        }
        let stage = self.live.pipeline.stage();
        let before = self.live.pipeline.progress().0;
        let was_warming = self.live.pipeline.is_warming();
        match self.live.advance(&self.interrupt) {
            Ok(()) => self.steps = self.steps.saturating_sub(1),
            Err(Halt::Interrupted) => return,
            Err(Halt::Failed(message)) => {
                self.failure = Some(message);
                self.steps = 0;
            }
        }
        self.changed = true;
        if self.live.pipeline.stage().is_none() {
            self.steps = 0;
        }
        // After a nudge, the new weights are shown the moment that there are any.
        if was_warming && !self.live.pipeline.is_warming() {
            self.next_snapshot = Instant::now();
        }
        let now = self.live.pipeline.stage();
        if self.last_stage.take_if(|last| now.is_none_or(|now| now > *last)).is_some() {
            self.paused = now.is_some();
        }
        if let Some(speed) = self.speed.filter(|_| !self.paused && self.last_stage.is_none()) {
            let (done, planned) = self.live.pipeline.progress();
            let share = done.saturating_sub(before) as f64 / planned.max(1) as f64;
            let seconds = match stage {
                Some(Stage::Mcmc) => 0.7 * share,
                Some(Stage::Reference) => 0.25 / (done + 8) as f64,
                // Most of the learning happens early, so the first updates get the most time.
                Some(Stage::Energy | Stage::Training) => {
                    2.0 * ((done as f64).sqrt() - (before as f64).sqrt()).max(0.0)
                        / (planned.max(1) as f64).sqrt()
                }
                _ => 0.0,
            };
            let earliest = Instant::now().checked_sub(2 * FRAME).unwrap_or(self.next_piece);
            self.next_piece =
                self.next_piece.max(earliest) + Duration::from_secs_f64(seconds / speed);
        }
    }

    fn refresh(&mut self) {
        let start = Instant::now();
        self.live.scene_cache.run = self.run;
        if self.failure.is_some() && self.live.pipeline.results().prepared().is_none() {
            self.live.scene_cache.clear(self.live.view.holds_plane);
        }
        match catch_panic(|| {
            self.live.scene_cache.refresh(
                &self.live.pipeline,
                &self.live.frames,
                (self.race.as_ref(), &self.sweep),
                &self.live.view,
                &self.interrupt,
            )
        }) {
            Ok(()) => self.changed = false,
            Err(Halt::Interrupted) => {}
            Err(Halt::Failed(message)) => {
                self.failure = Some(message);
                self.changed = false;
            }
        }
        let patience = if self.speed.is_some() { WORK_PER_PREVIEW / 2 } else { WORK_PER_PREVIEW };
        self.next_snapshot = Instant::now() + (patience * start.elapsed()).clamp(FRAME, 10 * FRAME);
    }

    fn snapshot(&self) -> Snapshot {
        let pipeline = &self.live.pipeline;
        let results = self.live.pipeline.results();
        let is_comparing = self.racing().is_some() && results.prepared().is_some();
        let is_busy = is_comparing || self.sweep.progress().is_some();
        let state = match (&self.failure, pipeline.stage()) {
            (Some(message), _) if !is_busy => State::Failed(message.clone()),
            (None, None) if !is_busy => State::Done,
            _ if self.paused => State::Paused,
            _ => State::Running,
        };
        let placement = match (&results.learnt.training, &results.learnt.energy) {
            (Some(training), _) => training.sampler.properties().placement,
            (None, energy) => {
                energy.as_ref().map(|fit| fit.placement().clone()).unwrap_or_default()
            }
        };
        Snapshot {
            run: self.run,
            state,
            stage: pipeline.stage(),
            progress: pipeline.progress(),
            racing: self.racing().filter(|_| is_comparing),
            sweeping: self.sweep.progress(),
            frames: self.live.frames.len(),
            ahead: self.run_cache.pending(),
            seconds: pipeline.ledger().seconds,
            evaluations: pipeline.ledger().evaluations,
            resolved: pipeline.resolved(),
            view: (!self.changed).then(|| self.live.view.clone()),
            scenes: self.live.scene_cache.scenes(),

            conclusion: results.conclusion.clone(),
            export_outcome: self.export_outcome.clone(),

            notice: placement.fallback.map(|cause| Warning::BackendFallback(cause).to_string()),
            adapter: placement.adapter,
        }
    }
}
