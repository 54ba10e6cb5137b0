//! The background thread. The window sends it commands and draws its newest snapshot.

mod background_task;
mod diagnostics;
mod energy;
mod engine;
mod film;
mod flow;
mod frames;
mod heat;
mod marks;
mod pairs;
mod plane;
mod portrait;
mod race;
mod results;
mod run_cache;
mod scene;
mod scene_cache;
mod snapshot;
mod sweep;
mod thumbnail;
mod units;
mod walk;

use std::collections::VecDeque;
use std::sync::Arc;

use crossbeam_channel::{Receiver, Sender, TrySendError, bounded};

pub use self::background_task::{BackgroundTask, SavedScene};
use self::engine::Engine;
pub use self::film::{Film, FilmFrame, FilmKind};
pub use self::heat::{HeatMap, LOG_RANGE};
pub use self::pairs::PAIRED;
pub use self::plane::{Axes, Bounds, Plane, Window, has_own_units};
pub use self::portrait::{Ink, Shape, Sketch, has_portrait};
pub use self::scene_cache::level_at;
pub use self::snapshot::*;
pub use self::thumbnail::thumbnail;
#[cfg(test)]
pub use self::walk::RecordedChains;
pub use self::walk::{CHAINS_PER_MODE, MAX_CHAINS_PER_MODE, WALK_STEPS};
use crate::ground::error::Error;
use crate::ground::halt::{Interrupt, Outcome};
use crate::ground::io::SampleFormat;
use crate::methods::nn::Backend;
use crate::problems::target::Program;
use crate::runs::preset::Preset;
use crate::runs::saved::SavedRun;
use crate::runs::study::{RaceSettings, SweepPlan};
use std::path::PathBuf;

/// What to run, and how.
#[derive(Clone, Debug, PartialEq)]
pub struct Job {
    /// It must be valid.
    pub preset: Preset,
    pub backend: Backend,
    /// Start from the last run after a small change of the target.
    pub warm: bool,
    /// Holds each stage back, to this many times the speed at which it can be watched.
    pub speed: Option<f64>,
    /// The one program that may be started.
    pub permit: Option<Program>,
}

/// What of a finished run can be written to a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Export {
    Samples { format: SampleFormat, is_resampled: bool },
    Report,
    Run,
}

#[derive(Clone, Debug)]
pub enum Command {
    /// Switches to these settings, keeping the stages that they leave alone.
    Configure(Box<Job>),
    /// Runs these settings from cold, or takes up the run that was saved with them.
    Open(Box<Job>, Option<Arc<SavedRun>>),
    Export(Export, PathBuf),
    Look(View),
    Run,
    Pause,
    /// Pauses after one piece of work.
    Step,
    /// Pauses once the present stage is done.
    NextStage,
    /// Computes these runs whenever there is nothing else to do, so that they open at once.
    Prepare(Vec<(Job, View)>),
    /// Forgets all results, and pauses.
    Reset,
    TrainMore,
    Resample,
    /// Starts a comparison, which goes before the run; or, with `None`, stops it.
    Compare(Option<Box<RaceSettings>>),
    /// Likewise for a sweep.
    Sweep(Option<Box<SweepPlan>>),
    /// Asks for the frames of an animation.
    Film(FilmKind, Sender<Outcome<Film>>),
}

impl Command {
    /// Whether the work in hand should be dropped for it.
    fn is_urgent(&self) -> bool {
        self.starts_a_run() || matches!(self, Self::Pause)
    }

    /// Whether it outdates the snapshots made before it.
    fn starts_a_run(&self) -> bool {
        matches!(
            self,
            Self::Configure(_) | Self::Open(..) | Self::Reset | Self::Compare(_) | Self::Sweep(_)
        )
    }
}

/// The window's end of the channels. The thread ends when this is dropped.
pub struct Worker {
    commands: Sender<Command>,
    /// Commands that the channel has had no room for.
    outbox: VecDeque<Command>,
    snapshots: Receiver<Arc<Snapshot>>,
    interrupt: Interrupt,
    /// How many runs have been asked for; the engine keeps the same count.
    run: u64,
}

impl Worker {
    /// Starts running `job`, or takes up `saved`. `wake` is called whenever there is a new snapshot.
    pub fn spawn(
        job: Job,
        saved: Option<Arc<SavedRun>>,
        threads: Option<usize>,
        wake: impl Fn() + Send + 'static,
    ) -> Result<Self, Error> {
        let (commands, inbox) = bounded(16);
        let (outlet, snapshots) = bounded(1);
        let interrupt = Interrupt::default();
        let unread = snapshots.clone();
        // Each snapshot holds all results so far, so one that was not read can be dropped.
        let publish = move |snapshot: Snapshot| {
            drop(unread.try_recv());
            drop(outlet.try_send(Arc::new(snapshot)));
            wake();
        };
        let pool = crate::ground::math::parallel::thread_pool(threads)?;
        let engine = Engine::new(job, saved, interrupt.clone());
        let thread = std::thread::Builder::new()
            .name("worker".to_owned())
            .spawn(move || pool.install(move || engine.serve(&inbox, publish)));
        thread.map_err(|error| Error::Run(format!("cannot start threads: {error}")))?;
        Ok(Self { commands, outbox: VecDeque::new(), snapshots, interrupt, run: 0 })
    }

    /// Never blocks.
    pub fn send(&mut self, command: Command) {
        match (self.outbox.back_mut(), command) {
            (Some(Command::Configure(waiting)), Command::Configure(job)) => *waiting = job,
            (Some(Command::Look(waiting)), Command::Look(view)) => *waiting = view,
            (_, command) => {
                self.run += u64::from(command.starts_a_run());
                if command.is_urgent() {
                    self.interrupt.raise();
                }
                self.outbox.push_back(command);
            }
        }
        self.flush();
    }

    fn flush(&mut self) {
        while let Some(command) = self.outbox.pop_front() {
            if let Err(TrySendError::Full(command)) = self.commands.try_send(command) {
                self.outbox.push_front(command);
                break;
            }
        }
    }

    /// The snapshot that arrived since the last call, unless it belongs to an earlier run.
    pub fn receive(&mut self) -> Option<Arc<Snapshot>> {
        self.flush();
        self.snapshots.try_recv().ok().filter(|snapshot| self.is_current(snapshot))
    }

    pub fn is_current(&self, snapshot: &Snapshot) -> bool {
        snapshot.run == self.run
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        self.interrupt.raise();
    }
}

#[cfg(test)]
mod tests;
