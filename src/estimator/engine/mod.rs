//! The estimator: adaptive, stratified bridge sampling. It splits Z over strata, fits a proposal to
//! each, weighs each from both sides, and adds strata where the search finds mass that none covers.
//!
//! [`Estimator::advance`] is the body of its one loop. Ours: docs/estimator.md.

mod admit;
mod bridge;
mod explore;
mod finish;
mod flaws;
mod leftover;
mod merge;
mod refit;
mod seed;
mod summary;
mod warnings;

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use self::flaws::Inspected;
use crate::estimator::answer::Answer;
use crate::estimator::modes::Modes;
use crate::estimator::plan::{Action, MergeKind, Plan, next, price};
use crate::estimator::search::Search;
use crate::estimator::strata::{Diffusions, Strata, Stratified};
use crate::ground::density::{Density, Meter};
use crate::ground::halt::{Halt, Interrupt, Outcome};
use crate::ground::math::lanes::PACK;
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::ground::warning::Warning;
use crate::methods::gmm::Reference;
use crate::methods::metrics::Draws;
use crate::problems::target::{Priors, Space};

/// All that the estimator is given. It is the same at every action.
#[derive(Clone, Copy)]
pub struct Inputs<'a> {
    pub density: &'a Arc<dyn Density>,
    pub space: &'a Space,
    pub priors: Option<&'a Priors>,
    pub prior_draws: Option<&'a Points>,
    pub seeds: Seeds<'a>,
    pub plan: &'a Plan,
    pub diffusions: &'a dyn Diffusions,
    pub stream: Stream,
}

/// What the first strata are made from.
#[derive(Clone, Copy)]
pub struct Seeds<'a> {
    pub modes: &'a Modes,
    /// The user's own or a run's chains', with the mode that each is in.
    pub draws: Option<(&'a Points, &'a [u16])>,
    /// The same, if they are the user's own. They may hold modes that `modes` lacks.
    pub own_draws: Option<&'a Points>,
    /// A mixture that was fitted to them all.
    pub fit: Option<&'a Reference>,
}

#[derive(Clone)]
pub struct Estimator {
    /// The next one.
    action: Action,
    is_done: bool,
    strata: Strata,
    /// Those of the seeds, and one for each peak that has a stratum.
    modes: Modes,
    search: Search,
    /// Whether mass has turned up since the latest pass of the search began.
    has_news: bool,
    /// Points that the latest weighing found badly covered.
    outliers: Points,
    /// The share of the mass that has been seen and has no stratum.
    left_out: f64,
    /// How often stray particles have been given to a stratum.
    strays_taken: usize,
    /// Whether they have ever stood for more mass than the precision.
    has_had_strays: bool,
    /// log Z and its standard error after each round that refitted most of the mass, since the last news.
    history: Vec<[f64; 2]>,
    /// The log of the mass of the strata that were dropped.
    log_dropped: f64,
    /// What the last weighing says against itself so far, and how often one has been given up.
    doubts: Vec<Warning>,
    retries: usize,
    merges_tried: Vec<MergeKind>,
    inspected: Inspected,
    /// The share of the mass that the latest fits leave in a funnel's neck, once that has been measured.
    neck: Option<f64>,
    spending: Spending,
    answer: Answer,
    samples: Option<Arc<Draws>>,
}

#[derive(Clone, Copy, Default)]
struct Spending {
    actions: usize,
    evaluations: usize,
    operations: f64,
    /// Those of the last weighing.
    finishing: f64,
    time: Duration,
    /// The operations of the latest weighing, over those that its planned evaluations would take.
    dilution: f64,
    /// Whether a limit has been reached, or the density has failed.
    is_over: bool,
}

/// What one action works with. Its `inputs` have the meter as their density.
#[derive(Clone, Copy)]
struct Context<'a> {
    inputs: Inputs<'a>,
    stream: Stream,
    interrupt: &'a Interrupt,
    /// As [`Stratified::components`].
    components: &'a AtomicUsize,
}

impl Estimator {
    pub fn new(modes: &Modes) -> Self {
        Self {
            action: Action::Seed,
            is_done: false,
            strata: Strata::default(),
            modes: modes.clone(),
            search: Search::default(),
            has_news: false,
            outliers: Points::default(),
            left_out: 0.0,
            strays_taken: 0,
            has_had_strays: false,
            history: Vec::new(),
            log_dropped: f64::NEG_INFINITY,
            doubts: Vec::new(),
            retries: 0,
            merges_tried: Vec::new(),
            inspected: Inspected::default(),
            neck: None,
            spending: Spending { dilution: 1.0, ..Spending::default() },
            answer: Answer::default(),
            samples: None,
        }
    }

    /// One that gave this answer before.
    pub fn restored(modes: &Modes, answer: Answer) -> Self {
        Self { answer, is_done: true, ..Self::new(modes) }
    }

    /// Does one action, and chooses the next. An interruption leaves it as it was.
    pub fn advance(&mut self, inputs: Inputs<'_>, interrupt: &Interrupt) -> Outcome<()> {
        self.attempt(inputs, interrupt, |this, context| match this.action.clone() {
            Action::Seed => this.seed(context),
            Action::Explore(evaluations) => this.explore(context, evaluations),
            Action::Census(size) => this.take_census(context, size),
            Action::Follow(evaluations) => this.follow(context, evaluations),
            Action::Refit(jobs) => this.refit(context, &jobs),
            Action::Merge(kind, path_cost) => this.merge(context, kind, path_cost),
            Action::Bridge(strata, path_cost) => this.bridge(context, &strata, path_cost),
            Action::Inspect => this.inspect(context),
            Action::Finish(jobs) => this.finish(context, &jobs),
            Action::Stop => this.stop(context),
        })?;
        if !self.is_done {
            self.action = next(&self.summary(inputs), inputs.plan);
        }
        Ok(())
    }

    /// Does `work` wholly or not at all, within the plan's hard limits, and counts what it spends.
    fn attempt(
        &mut self,
        inputs: Inputs<'_>,
        interrupt: &Interrupt,
        work: impl FnOnce(&mut Self, Context<'_>) -> Outcome<()>,
    ) -> Outcome<()> {
        let (start, plan, before) = (Instant::now(), inputs.plan, self.spending);
        let is_last = matches!(self.action, Action::Seed | Action::Finish(_) | Action::Stop);
        let limit = plan.budget.map(|budget| match is_last {
            true => budget.saturating_sub(before.evaluations),
            false => self.summary(inputs).spare(plan),
        });
        let deadline = plan.time.map(|time| start + time.saturating_sub(before.time));
        let meter = Arc::new(Meter::new(inputs.density, limit, deadline, interrupt));
        let density: Arc<dyn Density> = meter.clone();
        let components = AtomicUsize::new(0);
        let context = Context {
            inputs: Inputs { density: &density, ..inputs },
            stream: inputs.stream.at(before.actions),
            interrupt,
            components: &components,
        };
        let mut after = Self { modes: self.modes.clone().asking(&density), ..self.clone() };
        match work(&mut after, context) {
            _ if meter.is_spent() => {
                // How much of the limit went depends on the threads, so all of it counts.
                self.spending.evaluations += limit.unwrap_or(0);
                self.spending.is_over = is_last || deadline.is_some_and(|end| Instant::now() > end);
                self.lack(self.unfinished());
            }
            // The seeds lie in the mass. Later actions go where no sampler need.
            Err(Halt::Failed(cause)) if self.action != Action::Seed => {
                density.recover();
                self.spending.is_over = true;
                self.answer.warnings.push(Warning::CheckFailed { cause });
            }
            Err(halt) => return Err(halt),
            Ok(()) => {
                // A probe takes an interruption for a failure of the density, and may have gone on.
                interrupt.check()?;
                let (dim, price) = (density.dim(), self.price(&*density));
                let each = PACK * (60 + 12 * dim + dim * dim.min(24));
                let operations = meter.used() as f64 * price
                    + (components.load(Ordering::Relaxed) * each) as f64;
                if let Some(planned) = self.planned_evaluations() {
                    after.spending.dilution = (operations / (planned as f64 * price)).max(1.0);
                }
                after.spending.evaluations += meter.used();
                after.spending.operations += operations;
                after.spending.finishing +=
                    operations * f64::from(matches!(self.action, Action::Finish(_)));
                *self = after;
            }
        }
        self.spending.actions += 1;
        self.spending.time += start.elapsed();
        Ok(())
    }

    /// Those of the next action, if it is a weighing.
    fn planned_evaluations(&self) -> Option<usize> {
        let (Action::Refit(jobs) | Action::Finish(jobs)) = &self.action else { return None };
        let strata = &self.strata;
        Some(
            jobs.iter()
                .map(|&(at, size)| size.cost(strata[at].path_cost(), strata[at].leaps()))
                .sum(),
        )
    }

    fn price(&self, density: &dyn Density) -> f64 {
        price(density, self.strata.iter().any(|own| own.proposal.warp.has_full_matrix()))
    }

    fn stratified<'a>(&'a self, context: Context<'a>) -> Stratified<'a> {
        Stratified {
            strata: &self.strata,
            density: context.inputs.density,
            modes: &self.modes,
            diffusions: context.inputs.diffusions,
            components: context.components,
        }
    }

    pub fn is_done(&self) -> bool {
        self.is_done
    }

    pub fn is_restored(&self) -> bool {
        self.is_done && self.spending.actions == 0
    }

    /// In thousandths. The end is not known in advance, so this only creeps towards it.
    pub fn progress(&self) -> (usize, usize) {
        (1000 * self.spending.actions / (self.spending.actions + 12), 1000)
    }

    /// Until it is done, only the events are complete.
    pub fn answer(&self) -> &Answer {
        &self.answer
    }

    /// Those that the plan asked for, from the last weighing.
    pub fn samples(&self) -> Option<Arc<Draws>> {
        self.samples.clone()
    }

    /// What it is doing now.
    pub fn activity(&self) -> &'static str {
        match self.action {
            _ if self.is_done => "Drawing the final samples…",
            Action::Explore(_) | Action::Census(_) | Action::Follow(_) | Action::Inspect => {
                "Searching for mass that was missed…"
            }
            Action::Seed | Action::Refit(_) => "Fitting each mode…",
            Action::Merge(..) | Action::Bridge(..) => "Bridging the gap where a fit is still poor…",
            Action::Finish(_) | Action::Stop => "Weighing each mode from both sides…",
        }
    }
}
