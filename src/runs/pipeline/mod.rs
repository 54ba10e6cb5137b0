//! A run's stages, cached: it advances them a piece at a time, and after a change of settings it
//! forgets only those that are stale.

use std::sync::Arc;

use crate::ground::error::Error;
use crate::ground::halt::{Halt, Interrupt, Outcome};
use crate::methods::nn::Backend;
use crate::runs::method::{
    self, Driver, FinishedRun, Hooks, Learnt, Ledger, Position, Problem, Resources, Restore,
    Results, Setup, Stage, StartFrom, WarmStart,
};
use crate::runs::preset::Preset;
use crate::runs::saved::SavedRun;
use crate::samplers::chains::Source;
use crate::samplers::sampler::Replan;

pub struct Pipeline {
    setup: Setup,
    results: Results,
    ledger: Ledger,
    /// `None` once the run is done.
    position: Option<Position>,
}

impl Pipeline {
    pub fn new(setup: Setup) -> Self {
        let mut pipeline =
            Self { setup, results: Results::default(), ledger: Ledger::default(), position: None };
        pipeline.locate();
        pipeline
    }

    /// A run under another setup on this one's reference samples. It is charged for them.
    pub fn branch(&self, setup: Setup) -> Self {
        let Results { target, problem, truth, learnt, .. } = &self.results;
        let Learnt { chains, diagnostics, .. } = learnt;
        let mut results = Results {
            target: target.clone(),
            problem: problem.clone(),
            truth: truth.clone(),
            ..Results::default()
        };
        // Chains that have taken in added modes are not those that a run begins with.
        if !self.results.has_taken_in {
            (results.learnt.chains, results.learnt.diagnostics) =
                (chains.clone(), diagnostics.clone());
        }
        let mut branch = Self { setup, results, ledger: self.ledger.clone(), position: None };
        branch.ledger.seconds[..Stage::Mcmc as usize].fill(0.0);
        branch.restart(Stage::Reference);
        branch
    }

    /// Forgets everything, and starts on a preset, or on the run that it was saved with.
    pub fn open(&mut self, preset: Preset, saved: Option<Arc<SavedRun>>) {
        self.restart(Stage::Target);
        self.setup.preset = preset;
        self.setup.resources.attachments =
            saved.as_ref().map(|saved| saved.attachments()).unwrap_or_default();
        self.setup.start_from = saved.map_or(StartFrom::Cold, |saved| StartFrom::Saved(saved));
    }

    /// Switches to other settings. With `warm`, a change of the target alone starts from what has
    /// been learnt, if it proves small.
    pub fn configure(&mut self, preset: Preset, backend: Backend, warm: bool) {
        let stale = self.first_stale(&preset, backend);
        let warm_start = match stale.filter(|_| warm && self.is_nudge(&preset)) {
            // A run that has not got far passes on what it was to start from.
            Some(_) if self.is_warming() => Some(std::mem::take(&mut self.setup.start_from)),
            stale => stale.and_then(|stale| self.warm_start(&preset, stale)),
        };
        self.setup.preset = preset;
        self.setup.backend = backend;
        let Some(stale) = stale else { return };
        self.restart(stale);
        if let Some(start) = warm_start {
            self.setup.start_from = start;
        }
    }

    /// A copy of the stages up to the fit, set to other settings as by [`Self::configure`]. `None` if
    /// those settings would keep more, which cannot be copied.
    pub fn successor(&self, preset: &Preset, backend: Backend, warm: bool) -> Option<Self> {
        let last =
            if self.results.learnt.energy.is_some() { Stage::Energy } else { Stage::Training };
        let stale = self.first_stale(preset, backend).filter(|&stale| stale <= last)?;
        let mut next =
            self.branch(Setup::new(preset.clone(), backend, self.setup.resources.clone()));
        next.ledger = self.ledger.clone();
        next.results.learnt.fit.clone_from(&self.results.learnt.fit);
        next.results.learnt.reference.clone_from(&self.results.learnt.reference);
        next.restart(stale);
        next.setup.start_from = self.warm_start(preset, stale).filter(|_| warm).unwrap_or_default();
        next.locate();
        Some(next)
    }

    fn first_stale(&self, preset: &Preset, backend: Backend) -> Option<Stage> {
        let old = &self.setup.preset;
        let reference = self.results.learnt.reference.as_ref();
        let has_memory = self
            .results
            .learnt
            .training
            .as_ref()
            .is_some_and(|training| training.sampler.properties().has_memory);
        let new = Setup::new(preset.clone(), backend, Resources::default());
        let is_brief = Setup { race: self.setup.race.clone(), ..new }.is_brief();
        let changes = [
            (
                Stage::Target,
                preset.target != old.target
                    || preset.draw_files() != old.draw_files()
                    || preset.frugal != old.frugal
                    || preset.check.precision != old.check.precision,
            ),
            (
                Stage::Mcmc,
                preset.seed != old.seed
                    || preset.reference_samples != old.reference_samples
                    || is_brief != self.setup.is_brief(),
            ),
            (Stage::Reference, preset.sampler.get().fit() != old.sampler.get().fit()),
            (
                Stage::Energy,
                preset.sampler.get().energy(reference) != old.sampler.get().energy(reference)
                    || (self.results.learnt.energy.is_some() && backend != self.setup.backend),
            ),
            (
                Stage::Training,
                preset.sampler != old.sampler
                    || backend != self.setup.backend
                    || (has_memory && preset.samples != old.samples),
            ),
            (Stage::Sampling, preset.samples != old.samples),
            (Stage::Check, preset.check != old.check),
        ];
        let stale = changes.into_iter().find(|(_, changed)| *changed).map(|(stage, _)| stage);
        // The estimator's answer came from the first chains and their fit, which are gone.
        stale.map(|stage| if self.results.has_taken_in { stage.min(Stage::Mcmc) } else { stage })
    }

    /// Whether only the target's settings differ. An energy is learnt afresh, so the sampler on
    /// top of it must be too.
    fn is_nudge(&self, preset: &Preset) -> bool {
        let old = &self.setup.preset;
        preset.seed == old.seed
            && preset.reference_samples == old.reference_samples
            && preset.frugal.is_none()
            && preset.sampler == old.sampler
            && preset.target.variant() == old.target.variant()
            && self.results.learnt.energy.is_none()
    }

    /// What this run has learnt, if a run of `preset` can start from it.
    fn warm_start(&self, preset: &Preset, stale: Stage) -> Option<StartFrom> {
        let Learnt { training, chains, fit, .. } = &self.results.learnt;
        let training = training.as_ref().filter(|_| {
            stale == Stage::Target && self.is_nudge(preset) && !self.results.has_taken_in
        })?;
        Some(StartFrom::Warm(Box::new(WarmStart {
            chains: chains.as_ref()?.chains()?.clone(),
            fit: fit.clone()?,
            parameters: training.sampler.parameters(),
        })))
    }

    /// Forgets a stage and those after it, so that they run again from cold.
    pub fn restart(&mut self, first: Stage) {
        let is_relearnt = self.results.has_taken_in && first < Stage::Sampling;
        let first = if is_relearnt { first.min(Stage::Mcmc) } else { first };
        self.forget(first);
        if first < Stage::Sampling || matches!(self.setup.start_from, StartFrom::Warm(_)) {
            self.setup.start_from = StartFrom::Cold;
        }
    }

    fn forget(&mut self, first: Stage) {
        for stage in Stage::ALL.into_iter().filter(|&stage| stage >= first) {
            self.results.forget(stage);
            self.ledger.seconds[stage as usize] = 0.0;
            self.ledger.evaluations[stage as usize] = Default::default();
            self.ledger.revisions[stage as usize] += 1;
        }
        self.locate();
    }

    pub fn train_more(&mut self) {
        if let Some(training) = &mut self.results.learnt.training {
            training.sampler.replan(Replan::AnotherRound);
            self.restart(Stage::Sampling);
        }
    }

    /// Draws the final samples again, from fresh noise.
    pub fn resample(&mut self) {
        if let Some(training) = &mut self.results.learnt.training
            && self.results.learnt.sampling.is_some()
        {
            training.resamples += 1;
            self.restart(Stage::Sampling);
        }
    }

    /// Lets a budget change how long the present stage goes on.
    pub fn adjust(&mut self, change: impl FnOnce(&mut Results)) {
        change(&mut self.results);
        self.locate();
    }

    fn drive(&mut self, driver: &mut Driver<'_>) -> Outcome<FinishedRun<'_>> {
        let outcome = method::run(&self.setup, &mut self.results, driver);
        self.ledger = driver.ledger.clone();
        self.position = outcome.is_err().then_some(driver.position);
        outcome
    }

    fn locate(&mut self) {
        self.finished();
    }

    /// `None` until the run is done.
    pub fn finished(&mut self) -> Option<FinishedRun<'_>> {
        self.drive(&mut Driver::new(self.ledger.clone(), 0, Hooks::default())).ok()
    }

    /// Does one piece of work. If that halts, even by a panic, the results so far stay.
    pub fn advance(&mut self, interrupt: &Interrupt) -> Outcome<()> {
        let hooks = Hooks { interrupt: interrupt.clone(), ..Hooks::default() };
        let mut driver = Driver::new(self.ledger.clone(), 1, hooks);
        let outcome = self.drive(&mut driver).map(drop);
        // The cause may be mended by the next try, which must then read its files again.
        if matches!(outcome, Err(Halt::Failed(_))) && self.is_preparing() {
            self.forget(Stage::Target);
        }
        if driver.pieces_left == 0 && outcome == Err(Halt::Interrupted) { Ok(()) } else { outcome }
    }

    /// Runs the stages before the MCMC. What goes wrong here is wrong with the input.
    pub fn prepare(&mut self) -> Result<Arc<Problem>, Error> {
        self.prepare_until(&Interrupt::default())
    }

    pub fn prepare_until(&mut self, interrupt: &Interrupt) -> Result<Arc<Problem>, Error> {
        loop {
            if let Some((problem, _)) = self.results.prepared() {
                return Ok(Arc::clone(problem));
            }
            self.advance(interrupt).map_err(Halt::of_input)?;
        }
    }

    pub fn finish(&mut self, hooks: Hooks<'_>) -> Outcome<FinishedRun<'_>> {
        self.drive(&mut Driver::new(self.ledger.clone(), usize::MAX, hooks))
    }

    pub fn setup(&self) -> &Setup {
        &self.setup
    }

    pub fn resources_mut(&mut self) -> &mut Resources {
        &mut self.setup.resources
    }

    pub fn results(&self) -> &Results {
        &self.results
    }

    pub fn ledger(&self) -> &Ledger {
        &self.ledger
    }

    pub fn revision(&self, stage: Stage) -> u64 {
        self.ledger.revisions[stage as usize]
    }

    /// The stage that the next piece of work belongs to; `None` once all are done.
    pub fn stage(&self) -> Option<Stage> {
        self.position.map(|position| position.stage)
    }

    /// Work done and work planned, in the present stage's own units.
    pub fn progress(&self) -> (usize, usize) {
        self.position.map_or((0, 1), |position| position.progress)
    }

    pub fn is_preparing(&self) -> bool {
        self.stage().is_some_and(Stage::is_preparation)
    }

    /// Whether this run is still on its way from a previous one's results.
    pub fn is_warming(&self) -> bool {
        matches!(self.setup.start_from, StartFrom::Warm(_))
            && self.results.learnt.training.is_none()
            && self.results.learnt.chains.as_ref().is_none_or(Source::is_continued)
    }

    /// As [`Setup::resolved`], by what is known so far.
    pub fn resolved(&self) -> Preset {
        let Results { problem, learnt: Learnt { chains, fit, .. }, has_taken_in, .. } =
            &self.results;
        self.setup.resolved(problem.as_deref(), chains.as_ref(), fit.as_ref(), *has_taken_in)
    }
}

#[cfg(test)]
mod limit_tests;
#[cfg(test)]
pub mod tests;
