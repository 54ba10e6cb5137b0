//! Running stages a piece at a time, and keeping their accounts.

use std::time::Instant;

use super::{Sampling, Stage, Training};
use crate::estimator::engine::Estimator;
use crate::ground::density::{Counter, Evaluations};
use crate::ground::halt::{Halt, Interrupt, Outcome, catch_panic};
use crate::ground::math::points::Points;
use crate::methods::gmm::Fit;
use crate::samplers::chains::{Chains, Source};
use crate::samplers::reference::EnergyFit;

/// What each stage has spent.
#[derive(Clone, Default)]
pub struct Ledger {
    pub counter: Counter,
    pub seconds: [f64; Stage::COUNT],
    pub evaluations: [Evaluations; Stage::COUNT],
    /// A count that changes whenever the stage's results do.
    pub revisions: [u64; Stage::COUNT],
}

/// Where the next piece of work lies.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Position {
    pub stage: Stage,
    /// Work done and work planned, in the stage's own units.
    pub progress: (usize, usize),
}

impl Position {
    fn start_of(stage: Stage) -> Self {
        Self { stage, progress: (0, 1) }
    }
}

/// Takes the number of a final sample, and the points from there on, in the target's inner
/// coordinates. The numbers start again from 0 if the check replaces the samples.
type PointSink<'a> = &'a mut dyn FnMut(usize, &Points) -> Outcome<()>;

/// How a caller follows a run, and stops it.
#[derive(Default)]
pub struct Hooks<'a> {
    pub interrupt: Interrupt,
    /// Called before each piece of work.
    pub on_progress: Option<&'a mut dyn FnMut(Position)>,
    /// Gets every final sample, of which memory may keep only the first.
    pub on_points: Option<PointSink<'a>>,
}

/// A stage's result that takes many pieces of work.
pub trait Gradual {
    /// Work done and work planned.
    fn progress(&self) -> (usize, usize);

    fn is_done(&self) -> bool {
        let (done, planned) = self.progress();
        done >= planned
    }
}

/// Does at most so many pieces of work, and then halts as an interruption would. With none, it only
/// finds the run's position.
pub struct Driver<'a> {
    pub ledger: Ledger,
    pub position: Position,
    pub pieces_left: usize,
    hooks: Hooks<'a>,
}

impl<'a> Driver<'a> {
    pub fn new(ledger: Ledger, pieces: usize, hooks: Hooks<'a>) -> Self {
        Self { ledger, position: Position::start_of(Stage::Target), pieces_left: pieces, hooks }
    }

    /// What `slot` holds or, in one piece of work, what `make` gives.
    pub fn once<'s, T>(
        &mut self,
        stage: Stage,
        slot: &'s mut Option<T>,
        make: impl FnOnce(&Interrupt) -> Outcome<T>,
    ) -> Outcome<&'s T> {
        self.fill(stage, slot, make).map(|result| &*result)
    }

    /// Fills `slot` from `start` if it is empty, and advances it until it is done.
    pub fn until_done<'s, T: Gradual>(
        &mut self,
        stage: Stage,
        slot: &'s mut Option<T>,
        start: impl FnOnce() -> Outcome<T>,
        mut advance: impl FnMut(&mut T, &mut Hooks<'a>) -> Outcome<()>,
    ) -> Outcome<&'s mut T> {
        let result = self.fill(stage, slot, |_| start())?;
        loop {
            self.position.progress = result.progress();
            if result.is_done() {
                return Ok(result);
            }
            self.piece(|hooks| advance(result, hooks))?;
        }
    }

    fn fill<'s, T>(
        &mut self,
        stage: Stage,
        slot: &'s mut Option<T>,
        make: impl FnOnce(&Interrupt) -> Outcome<T>,
    ) -> Outcome<&'s mut T> {
        if self.position.stage != stage {
            self.position = Position::start_of(stage);
        }
        match slot {
            Some(result) => Ok(result),
            None => Ok(slot.insert(self.piece(|hooks| make(&hooks.interrupt))?)),
        }
    }

    fn piece<T>(&mut self, work: impl FnOnce(&mut Hooks<'a>) -> Outcome<T>) -> Outcome<T> {
        if self.pieces_left == 0 {
            return Err(Halt::Interrupted);
        }
        if let Some(on_progress) = &mut self.hooks.on_progress {
            on_progress(self.position);
        }
        self.hooks.interrupt.check()?;
        let stage = self.position.stage as usize;
        let ledger = &mut self.ledger;
        // What the window asked of the density meanwhile is not the run's, nor is work that is
        // dropped and done again.
        ledger.counter.take();
        let start = Instant::now();
        let outcome = catch_panic(|| work(&mut self.hooks));
        ledger.seconds[stage] += start.elapsed().as_secs_f64();
        ledger.revisions[stage] += 1;
        let result = outcome?;
        ledger.evaluations[stage] = ledger.evaluations[stage] + ledger.counter.take();
        self.pieces_left -= 1;
        Ok(result)
    }
}

impl Gradual for Source {
    fn progress(&self) -> (usize, usize) {
        self.chains().map_or((1, 1), Chains::progress)
    }
}

impl Gradual for Fit {
    fn progress(&self) -> (usize, usize) {
        self.progress()
    }

    fn is_done(&self) -> bool {
        self.is_done()
    }
}

impl Gradual for EnergyFit {
    fn progress(&self) -> (usize, usize) {
        self.progress()
    }
}

impl Gradual for Training {
    fn progress(&self) -> (usize, usize) {
        self.sampler.progress()
    }
}

impl Gradual for Sampling {
    fn progress(&self) -> (usize, usize) {
        self.progress()
    }
}

impl Gradual for Estimator {
    fn progress(&self) -> (usize, usize) {
        self.progress()
    }

    fn is_done(&self) -> bool {
        self.is_done()
    }
}
