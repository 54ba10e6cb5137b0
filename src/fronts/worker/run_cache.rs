//! Finished runs, kept so that nothing waits which was already computed; and runs computed ahead.

use std::collections::VecDeque;

use super::Job;
use super::frames::{self, Frame};
use super::scene_cache::SceneCache;
use super::snapshot::View;
use super::sweep::LiveSweep;
use crate::ground::halt::{Halt, Interrupt, Outcome, catch_panic};
use crate::runs::method::{Resources, Setup};
use crate::runs::pipeline::Pipeline;
use crate::samplers::chains::Source;

/// Past either limit, the run that was put away first is dropped.
const MAX_RUNS: usize = 64;
const MAX_BYTES: usize = 256 << 20;
/// The side of the pictures that are made ahead, which the window's own then replace.
const PIXELS: usize = 400;

/// A run, with all that the window is shown of it.
pub struct Run {
    pub pipeline: Pipeline,
    pub frames: Vec<Frame>,
    pub scene_cache: SceneCache,
    /// What its scenes were last made for.
    pub view: View,
    /// Whether it was trained on, resampled or read from a file, so that its preset does not give it.
    pub is_altered: bool,
}

impl Run {
    pub fn new(job: &Job, view: View) -> Self {
        let resources = Resources { permit: job.permit.clone(), ..Resources::default() };
        let pipeline = Pipeline::new(Setup::new(job.preset.clone(), job.backend, resources));
        Self {
            pipeline,
            frames: Vec::new(),
            scene_cache: SceneCache::default(),
            view,
            is_altered: false,
        }
    }

    /// One piece of work. Preparation counts as one, since nothing can be shown until all of it is done.
    pub fn advance(&mut self, interrupt: &Interrupt) -> Outcome<()> {
        self.pipeline.advance(interrupt)?;
        while self.pipeline.is_preparing() {
            self.pipeline.advance(interrupt)?;
        }
        frames::follow(&mut self.frames, self.pipeline.results().learnt.training.as_ref());
        Ok(())
    }

    pub fn is_of(&self, job: &Job) -> bool {
        let setup = self.pipeline.setup();
        setup.preset == job.preset && setup.backend == job.backend
    }

    pub fn is_worth_keeping(&self) -> bool {
        self.pipeline.stage().is_none()
            && !self.is_altered
            && !self.pipeline.setup().preset.has_outside_input()
    }

    fn is_cold(&self) -> bool {
        !self.pipeline.results().learnt.chains.as_ref().is_some_and(Source::is_continued)
    }

    /// Roughly: its draws, which the fit and the check copy, its samples, its frames and its pictures.
    fn bytes(&self) -> usize {
        let results = self.pipeline.results();
        let draws = results
            .learnt
            .chains
            .as_ref()
            .map_or(0, |chains| size_of_val(chains.samples().points.packs()));
        let samples = results.conclusion.as_ref().map_or(0, |conclusion| {
            2 * size_of_val(conclusion.samples.first_points.packs())
                + 20 * conclusion.samples.modes.len()
        });
        3 * draws + samples + self.frames.iter().map(Frame::bytes).sum::<usize>() + (2 << 20)
    }

    /// Its scenes, first to find its plane and then for a square plot of that.
    fn draw(&mut self, interrupt: &Interrupt) -> Outcome<()> {
        for _ in 0..2 {
            let studies = (None, &LiveSweep::default());
            self.scene_cache.refresh(
                &self.pipeline,
                &self.frames,
                studies,
                &self.view,
                interrupt,
            )?;
            self.view.window =
                self.scene_cache.scenes().target.map(|target| (target.plane.square(), [PIXELS; 2]));
        }
        Ok(())
    }
}

#[derive(Default)]
pub struct RunCache {
    /// The oldest first.
    finished: VecDeque<Run>,
    /// The most wanted first.
    ahead: VecDeque<Run>,
    /// What the runs of the present plan take, so far.
    planned_bytes: usize,
}

impl RunCache {
    /// Keeps a run, if it is finished and its preset gives it.
    pub fn put(&mut self, mut run: Run) {
        if !run.is_worth_keeping() {
            return;
        }
        run.scene_cache.forget_studies();
        let setup = run.pipeline.setup();
        self.finished.retain(|other| {
            let own = other.pipeline.setup();
            (&own.preset, own.backend, other.is_cold())
                != (&setup.preset, setup.backend, run.is_cold())
        });
        self.finished.push_back(run);
        while self.finished.len() > MAX_RUNS
            || self.finished.iter().map(Run::bytes).sum::<usize>() > MAX_BYTES
        {
            self.finished.pop_front();
        }
    }

    /// The run of a job, if it is finished or begun ahead. One that had a warm start serves only if
    /// `may_be_warm`.
    pub fn take(&mut self, job: &Job, may_be_warm: bool) -> Option<Run> {
        let serves = |run: &Run| run.is_of(job) && (may_be_warm || run.is_cold());
        [&mut self.finished, &mut self.ahead]
            .into_iter()
            .find_map(|runs| runs.remove(runs.iter().rposition(serves)?))
    }

    /// Replaces the list of what to compute ahead. Work that is under way is kept.
    pub fn plan(&mut self, wanted: Vec<(Job, View)>) {
        let mut runs: Vec<Run> = Vec::new();
        for (job, view) in wanted.into_iter().filter(|(job, _)| !job.preset.has_outside_input()) {
            if !runs.iter().any(|run| run.is_of(&job)) {
                runs.push(self.take(&job, false).unwrap_or_else(|| Run::new(&job, view)));
            }
        }
        self.ahead.clear();
        self.planned_bytes = 0;
        // Those that are ready are put back as the newest, and so are the last to be dropped.
        for run in runs.into_iter().rev() {
            if run.view.window.is_some() {
                self.planned_bytes += run.bytes();
                self.put(run);
            } else {
                self.ahead.push_front(run);
            }
        }
    }

    /// Runs that are still to be computed ahead.
    pub fn pending(&self) -> usize {
        self.ahead.len()
    }

    /// One piece of the most wanted run. One that fails is left for the user to meet.
    pub fn advance(&mut self, interrupt: &Interrupt) {
        let Some(mut run) = self.ahead.pop_front() else { return };
        let is_finished = run.pipeline.stage().is_none();
        match catch_panic(|| if is_finished { run.draw(interrupt) } else { run.advance(interrupt) })
        {
            Ok(()) if is_finished => {
                self.planned_bytes += run.bytes();
                self.put(run);
                // Any more would push out those that are wanted sooner.
                self.ahead.retain(|_| self.planned_bytes < MAX_BYTES * 3 / 4);
            }
            Ok(()) | Err(Halt::Interrupted) => self.ahead.push_front(run),
            Err(Halt::Failed(_)) => {}
        }
    }
}
