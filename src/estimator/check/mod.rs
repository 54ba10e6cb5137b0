//! The check of a first answer, and the loop that mends one that falls short.
//!
//! It weighs each mode from both sides, and surveys for mass that the chains missed. Where the
//! sides do not overlap, or mass turns up, it refits and weighs again until nothing changes. All of
//! it is ours: docs/check.md.

mod admit;
mod atlas;
mod bennett;
mod bridging;
mod closing;
mod draw;
mod finding;
mod frugal;
mod leftover;
mod merging;
mod opening;
mod opinion;
mod paths;
mod pool;
mod proposal;
mod round;
mod settings;
mod site;
mod survey;
mod swarm;
mod tails;
mod walk;
mod warp;

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use self::atlas::Terrain;
pub use self::atlas::{Atlas, Bridge, Patch};
pub use self::draw::AtlasSampler;
pub use self::finding::{Event, Finding, Rescue};
pub use self::opinion::Opinion;
pub use self::proposal::Proposal;
pub use self::settings::{BridgeKind, CheckSettings};
use self::site::Site;
use self::survey::{Register, Survey};
pub use self::warp::{Curve, Linear, Link, Sparse, Warp};
use crate::estimator::modes::Modes;
use crate::ground::density::{Density, Meter};
use crate::ground::halt::{Halt, Interrupt, Outcome};
use crate::ground::math::lanes::PACK;
use crate::ground::math::random::Stream;
use crate::ground::warning::Doubt;
use crate::methods::metrics::{Draws, Estimate};
use crate::methods::nn::Backend;
use crate::runs::method::{FittedReference, Problem};
use crate::runs::preset::Frugal;

/// What a check is given.
#[derive(Clone, Copy)]
pub struct Case<'a> {
    pub problem: &'a Problem,
    pub fitted: FittedReference<'a>,
    /// Whether the run's mixture was fitted to every mode, and left undistorted.
    pub has_whole_fit: bool,
    /// The sampler's own answer, and whether its weights show a fault by themselves.
    pub first: &'a Estimate,
    pub has_fault: bool,
    pub settings: &'a CheckSettings,
    /// Whether the check's answer may replace the sampler's.
    pub may_rescue: bool,
    pub frugal: Option<Frugal>,
    /// The final samples that are wanted.
    pub samples: usize,
    pub stream: Stream,
    pub backend: Backend,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Phase {
    Opening,
    Survey,
    Round,
    Bridging,
    Closing,
}

/// A check under way.
#[derive(Clone)]
pub struct Check {
    phase: Phase,
    atlas: Atlas,
    /// One for each patch.
    sites: Vec<Site>,
    /// The target's, and one for each peak that has a patch.
    modes: Modes,
    /// Empty for a built-in family.
    register: Register,
    survey: Arc<Survey>,
    surveys: usize,
    /// Whether mass has turned up since the last survey began.
    has_news: bool,
    /// How often stray particles have been given to a patch.
    strays_taken: usize,
    /// log Z and its standard error, and the mean divergence, after each round.
    history: Vec<[f64; 3]>,
    /// The log of the mass of the patches that were dropped.
    log_dropped: f64,
    /// What the check would say if it stopped now.
    finding: Finding,
    /// Whether the first answer stands, unless more mass turns up.
    is_first_good: bool,
    is_done: bool,
    /// Whether the allowance has been raised, which happens once at most.
    is_extended: bool,
    /// Evaluations planned, and made.
    allowance: usize,
    used: usize,
    /// What a frugal run's budget has left for the check.
    budget: Option<usize>,
    /// A frugal run's final samples.
    pool: Option<Arc<Draws>>,
    elapsed: Duration,
    /// The work of sharing points among the patches, counted as evaluations; and what that and
    /// the finding of basins added to each planned evaluation of the last round.
    overhead: f64,
    overhead_ratio: f64,
}

/// What one piece of a check works with.
#[derive(Clone, Copy)]
struct Work<'a> {
    case: Case<'a>,
    meter: &'a Meter,
    /// The meter, as a density.
    density: &'a Arc<dyn Density>,
    interrupt: &'a Interrupt,
    /// As [`Terrain::components`].
    components: &'a AtomicUsize,
}

impl Work<'_> {
    /// As [`Check::overhead`], in this piece so far.
    fn overhead(&self) -> f64 {
        let dim = self.density.dim();
        let operations =
            PACK * self.components.load(Ordering::Relaxed) * (60 + 12 * dim + dim * dim.min(24));
        operations as f64 / settings::operations_per_point(&**self.density)
    }
}

impl Check {
    pub fn new(problem: &Problem, settings: &CheckSettings, budget: Option<usize>) -> Self {
        Self {
            phase: Phase::Opening,
            atlas: Atlas::default(),
            sites: Vec::new(),
            modes: problem.modes.clone(),
            register: Register::new(problem.modes.basins().map_or(&[], |basins| &basins.peaks)),
            survey: Arc::default(),
            surveys: 0,
            has_news: false,
            strays_taken: 0,
            history: Vec::new(),
            log_dropped: f64::NEG_INFINITY,
            finding: Finding::default(),
            is_first_good: false,
            is_done: false,
            is_extended: false,
            allowance: settings
                .allowance(&*problem.density)
                .min(budget.unwrap_or(usize::MAX))
                .max(1),
            budget,
            pool: None,
            used: 0,
            elapsed: Duration::ZERO,
            overhead: 0.0,
            overhead_ratio: 0.0,
        }
    }

    /// One that was made before.
    pub fn restored(problem: &Problem, finding: Finding) -> Self {
        Self { finding, is_done: true, ..Self::new(problem, &CheckSettings::default(), None) }
    }

    /// Does the next phase, wholly or not at all.
    pub fn advance(&mut self, case: Case<'_>, interrupt: &Interrupt) -> Outcome<()> {
        let start = Instant::now();
        let CheckSettings { seconds, evaluations, .. } = *case.settings;
        let spare =
            self.budget.map(|budget| budget.saturating_sub(self.used + self.reserve(budget)));
        let meter = Arc::new(Meter::new(
            &case.problem.density,
            evaluations.map(|most| most.saturating_sub(self.used)).into_iter().chain(spare).min(),
            seconds.map(|most| start + Duration::from_secs_f64(most).saturating_sub(self.elapsed)),
            interrupt,
        ));
        let density: Arc<dyn Density> = meter.clone();
        let work = Work {
            case,
            meter: &meter,
            density: &density,
            interrupt,
            components: &AtomicUsize::new(0),
        };
        let mut next = Self { modes: self.modes.clone().asking(&density), ..self.clone() };
        let outcome = match self.phase {
            Phase::Opening => next.open(work),
            Phase::Survey => next.run_survey(work),
            Phase::Round => next.go_round(work),
            Phase::Bridging => next.build_bridges(work),
            Phase::Closing => next.close(work),
        };
        match outcome {
            _ if meter.is_spent()
                && spare.is_some()
                && !matches!(self.phase, Phase::Opening | Phase::Closing) =>
            {
                // How much of it went depends on the threads.
                self.used += spare.unwrap_or(0);
                self.hurry();
            }
            _ if meter.is_spent() => {
                self.give_up(Doubt::OutOfBudget { unchecked: self.unchecked().to_owned() })
            }
            // The first weighing stays among the samples. Later ones go where no sampler need.
            Err(Halt::Failed(cause)) if self.phase != Phase::Opening => {
                density.recover();
                self.give_up(Doubt::CheckFailed { cause });
            }
            Err(halt) => return Err(halt),
            Ok(()) => {
                *self = Self {
                    used: self.used + meter.used(),
                    overhead: self.overhead + work.overhead(),
                    elapsed: self.elapsed + start.elapsed(),
                    ..next
                }
            }
        }
        Ok(())
    }

    fn give_up(&mut self, doubt: Doubt) {
        self.finding.doubts.retain(|earlier| !matches!(earlier, Doubt::OutOfBudget { .. }));
        self.finding.doubts.push(doubt);
        if self.phase > Phase::Survey || !self.is_first_good {
            self.finding.is_reliable &= !self.has_grown();
            self.finding.doubts.extend(self.unweighed_mass());
        }
        self.is_done = true;
    }

    /// What is missing if the check stops before its present phase.
    fn unchecked(&self) -> &'static str {
        match self.phase {
            Phase::Opening => {
                "the answer was not weighed from both sides, and no survey looked for missed mass"
            }
            Phase::Survey if self.surveys == 0 => "no survey looked for missed mass",
            _ => "the first answer, which fell short, was not mended",
        }
    }

    fn terrain<'a>(&'a self, work: Work<'a>) -> Terrain<'a> {
        Terrain {
            atlas: &self.atlas,
            density: work.density,
            modes: &self.modes,
            interrupt: work.interrupt,
            components: work.components,
        }
    }

    /// The share of the allowance that has been used.
    fn spent(&self, work: Work<'_>) -> f64 {
        let overhead = if self.is_pinched() { 0.0 } else { self.overhead + work.overhead() };
        ((self.used + work.meter.used()) as f64 + overhead) / self.allowance as f64
    }

    /// So much of the allowance, in evaluations.
    fn afford(&self, share: f64) -> usize {
        (share * self.allowance as f64) as usize
    }

    pub fn is_done(&self) -> bool {
        self.is_done
    }

    /// Thousandths of the allowance.
    pub fn progress(&self) -> (usize, usize) {
        ((1000 * self.used / self.allowance.max(1)).min(999), 1000)
    }

    pub fn finding(&self) -> &Finding {
        &self.finding
    }

    pub fn pool(&self) -> Option<Arc<Draws>> {
        self.pool.clone()
    }

    /// What it is doing now.
    pub fn activity(&self) -> String {
        match self.phase {
            _ if self.is_done => "Drawing the final samples…".to_owned(),
            Phase::Opening => "Weighing each mode from both sides…".to_owned(),
            Phase::Survey => "Surveying for mass that the chains missed…".to_owned(),
            Phase::Round => {
                format!("Round {}: refitting and weighing again…", self.history.len() + 2)
            }
            Phase::Bridging => "Bridging the gap where a fit is still poor…".to_owned(),
            Phase::Closing => "Weighing for the last time…".to_owned(),
        }
    }
}

#[cfg(test)]
mod tests;
