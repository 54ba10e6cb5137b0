//! The choice of the estimator's next action. It is a pure function of a summary and a plan.

use super::finish::{Needs, finish};
use super::{BridgeKind, Plan, StratumSummary, Summary};
use crate::estimator::search::MAX_TEMPERED_DIM;
use crate::estimator::strata::Size;

/// The shares of the allowance after which no pass begins, no last weighing is given up, and
/// nothing but the last weighing is done.
const LAST_PASS: f64 = 0.5;
const LAST_RETRY: f64 = 0.45;
const LAST_REFIT: f64 = 0.7;
/// The most of the allowance for one pass of the search, and for one round of refitting.
const PASS_SHARE: f64 = 0.25;
const ROUND_SHARE: f64 = 0.2;
const MAX_PASSES: usize = 8;
const MAX_ROUNDS: usize = 12;
const MAX_RETRIES: usize = 3;

/// With this many peaks known, there may be any number more. A pass must then find nothing new,
/// and be so many times the usual one and as large as so many climbs for each peak…
const RUGGED: usize = 6;
const THOROUGH: f64 = 6.0;
const CLIMBS_PER_PEAK: usize = 24;
/// …unless tempering alone came within so many nats of log Z.
const AGREEMENT: f64 = 0.3;

/// In nats: the divergence of a fit that serves. With less, most fresh draws are accepted.
pub(super) const USABLE_FIT: f64 = 0.6;
/// The variance of the best fit that a round can be hoped to give.
const GOOD_VARIANCE: f64 = 0.08;
/// A stratum with less of the mass than this gets two rounds at most, and no bridge.
pub(super) const LIGHT: f64 = 0.002;
/// The most draws in one round, for each stratum.
const MAX_DRAWS: usize = 32_768;
/// With a lower ESS or a larger divergence, paths over a bridge cost less than direct ones.
const LEAST_ESS: f64 = 0.15;
const BAD_FIT: f64 = 1.5;
/// More strata than this that fit badly are tried as one.
const MANY_STRATA: usize = 8;

/// A stratum, and the size of its weighing.
pub type Job = (usize, Size);

#[derive(Clone, Debug, PartialEq)]
pub enum Action {
    /// Gives each known mode a stratum.
    Seed,
    /// One turn of the search, in a pass of so many evaluations.
    Explore(usize),
    /// Climbs from the points that the fits cover worst, within so many evaluations.
    Follow(usize),
    /// Fits these strata to their latest draws, and tries the fits on fresh ones.
    Refit(Vec<Job>),
    /// Tries one annealed stratum in place of them all, with so many evaluations a path.
    Merge(usize),
    /// Chooses a bridge for each of these strata, with so many evaluations a path.
    Bridge(Vec<usize>, usize),
    /// Adds paths to the last weighing, from proposals that no longer change.
    Finish(Vec<Job>),
    Stop,
}

pub fn next(summary: &Summary, plan: &Plan) -> Action {
    if summary.budget_left == Some(0) {
        return Action::Stop;
    }
    if summary.strata.is_empty() {
        return Action::Seed;
    }
    let improvements = [explore, follow, merge, refit, bridge];
    let can_improve = summary.spare(plan) > 0 && summary.spent < LAST_REFIT;
    let improvement = improvements.iter().filter(|_| can_improve).find_map(|own| own(summary, plan));
    improvement.or_else(|| finish(summary, plan)).unwrap_or(Action::Stop)
}

impl Summary {
    /// The evaluations of the usual pass.
    pub fn pass(&self, plan: &Plan) -> usize {
        (plan.pass(self.dim) * plan.search_effort) as usize
    }

    /// Whether the peaks are many or, after some rounds, their mass is still far from any fit. A few
    /// climbs then say little of what else there is.
    fn is_rugged(&self) -> bool {
        let is_twisted = self.dim <= MAX_TEMPERED_DIM
            && self.strata.iter().any(|own| own.rounds > 3)
            && self.divergence() > USABLE_FIT;
        self.search.peaks >= RUGGED || is_twisted
    }

    /// The size of a pass that can vouch for a rugged density, within what the effort allows.
    fn thorough_pass(&self, plan: &Plan) -> usize {
        let climbs = CLIMBS_PER_PEAK * self.search.peaks * self.search.climb;
        let wanted = (THOROUGH * plan.pass(self.dim)).max(climbs as f64);
        (wanted * plan.search_effort.max(1.0)).min(PASS_SHARE * self.allowance as f64) as usize
    }

    /// Whether the density is rugged, and the passes so far could have missed a heavy peak.
    pub fn is_unvouched(&self, plan: &Plan) -> bool {
        let search = &self.search;
        let is_convincing =
            2 * search.size >= self.thorough_pass(plan) || search.tempering_gap < AGREEMENT;
        search.passes > 0 && self.is_rugged() && (search.has_news || !is_convincing)
    }
}

/// The search goes on for as long as it finds mass, or could have missed some.
fn explore(summary: &Summary, plan: &Plan) -> Option<Action> {
    let search = &summary.search;
    if search.is_under_way {
        return Some(Action::Explore(search.size));
    }
    let is_due = search.passes == 0 || search.has_news || summary.is_unvouched(plan);
    let may_begin = search.is_open && search.passes < MAX_PASSES && summary.spent < LAST_PASS;
    let wanted = match summary.is_unvouched(plan) {
        true => summary.thorough_pass(plan),
        false => summary.pass(plan),
    };
    let size = wanted.min(summary.share(plan, PASS_SHARE)).min(summary.spare(plan) / 2);
    // Another pass must be able to tell more than the last.
    let can_tell = size > if search.has_news { search.size / 2 } else { search.size / 2 * 3 };
    (is_due && may_begin && can_tell).then_some(Action::Explore(size))
}

fn follow(summary: &Summary, plan: &Plan) -> Option<Action> {
    let search = &summary.search;
    let wanted = (summary.pass(plan) / 16).max(4 * search.climb);
    let size = wanted.min(summary.share(plan, 0.03)).min(summary.spare(plan) / 4);
    (search.is_open && search.has_outliers && size > 2 * search.climb).then_some(Action::Follow(size))
}

fn merge(summary: &Summary, plan: &Plan) -> Option<Action> {
    let is_due = summary.strata.len() > MANY_STRATA
        && summary.strata.iter().all(|own| own.rounds > 0)
        && summary.divergence() > BAD_FIT;
    let may_try = summary.search.has_particles && !summary.has_tried_merging && plan.budget.is_none();
    (is_due && may_try).then(|| Action::Merge(path_cost(summary, plan, 1)))
}

impl StratumSummary {
    pub(super) fn is_usable(&self) -> bool {
        self.fit.is_some_and(|fit| fit.divergence < USABLE_FIT && fit.disagreement == 0.0)
    }

    /// Each round has twice the draws of the last. `scale` shrinks it.
    fn round(&self, dim: usize, scale: f64) -> Size {
        let least = 256 + 32 * dim;
        let wanted = match self.rounds {
            // A fit to many draws has only to be tried.
            0 if self.draws > least => 512,
            0 | 1 => least << self.rounds,
            later => (least << later).max(self.draws / 2),
        };
        let draws = (wanted.min(MAX_DRAWS.max(8 * least)) as f64 * scale) as usize;
        let kept = (draws / 32).clamp(4, 16);
        let warmup = kept.min(if self.rounds == 0 { 8 } else { 4 });
        let spacing = if self.is_usable() { 2 } else { 1 };
        Size { spacing, ..Size::new((draws / 2).max(64), draws, warmup, kept) }
    }
}

/// A stratum is refitted until its fit serves, and then while that saves more than it costs.
fn refit(summary: &Summary, plan: &Plan) -> Option<Action> {
    let may_retry = summary.retries < MAX_RETRIES && summary.spent < LAST_RETRY;
    if summary.errors.is_some() && !may_retry {
        return None;
    }
    let needs = Needs::new(summary, plan);
    let heaviest = summary.strata.iter().map(|own| own.promise).fold(f64::MIN_POSITIVE, f64::max);
    let size = |own: &StratumSummary, scale: f64| {
        own.round(summary.dim, scale * (4.0 * own.promise / heaviest).sqrt().clamp(0.25, 1.0))
    };
    let is_due = |own: &StratumSummary| {
        let Some(fit) = own.fit else { return true };
        let is_light = own.promise < LIGHT && !own.is_named;
        if own.rounds >= MAX_ROUNDS || (is_light && (own.rounds >= 2 || own.is_usable())) {
            return false;
        }
        let paths = needs.paths(own).saturating_sub(own.paths) + (own.share * plan.samples as f64) as usize;
        let saving = paths as f64 * (1.0 - GOOD_VARIANCE / fit.variance);
        let pays = saving > size(own, 1.0).cost(1, own.leaps) as f64;
        let may_gain = fit.has_moved || (fit.stalls < 2 && (pays || !own.is_usable()));
        own.has_strays || summary.is_in_doubt || (may_gain && !own.is_bridge_chosen)
    };
    let due: Vec<usize> = (0..summary.strata.len()).filter(|&at| is_due(&summary.strata[at])).collect();
    let jobs = |scale: f64| due.iter().map(|&at| (at, size(&summary.strata[at], scale))).collect();
    let most = (summary.share(plan, ROUND_SHARE) as f64 / summary.dilution) as usize;
    let cost = |jobs: &[Job]| jobs.iter().map(|(at, size)| size.cost(1, summary.strata[*at].leaps)).sum();
    let jobs = within(most.min(summary.spare(plan)), jobs, cost);
    (!jobs.is_empty() && cost(&jobs) <= summary.spare(plan)).then_some(Action::Refit(jobs))
}

fn bridge(summary: &Summary, plan: &Plan) -> Option<Action> {
    let is_needy = |own: &StratumSummary| {
        let is_poor = own.fit.is_some_and(|fit| {
            fit.ess < LEAST_ESS || fit.divergence > BAD_FIT || fit.disagreement > 4.0 * plan.precision
        });
        is_poor && !own.is_bridge_chosen && (own.promise > LIGHT || own.is_named)
    };
    let mut needy: Vec<usize> =
        (0..summary.strata.len()).filter(|&at| is_needy(&summary.strata[at])).collect();
    needy.sort_by(|&a, &b| summary.strata[b].share.total_cmp(&summary.strata[a].share));
    let path_cost = path_cost(summary, plan, needy.len());
    let may_bridge = plan.bridge != Some(BridgeKind::Direct);
    (may_bridge && !needy.is_empty()).then_some(Action::Bridge(needy, path_cost))
}

/// The evaluations that a path can have, if so many strata get bridges.
fn path_cost(summary: &Summary, plan: &Plan, strata: usize) -> usize {
    /// Both ways and for the trials: for a fair estimate, and at least for each stratum.
    const PATHS: [usize; 2] = [4096, 1024];
    let left = (1.0 - summary.spent) * summary.allowance as f64;
    (left as usize).min(summary.spare(plan)) / PATHS[0].max(PATHS[1] * strata)
}

/// The `jobs` at the largest scale up to 1 whose `cost` is at `most` so much, or else the smallest.
pub(super) fn within(
    most: usize,
    jobs: impl Fn(f64) -> Vec<Job>,
    cost: impl Fn(&[Job]) -> usize,
) -> Vec<Job> {
    let mut shrinking = (0..150).map(|step| jobs(0.9_f64.powi(step)));
    shrinking.find(|jobs| cost(jobs) <= most).unwrap_or_else(|| jobs(0.0))
}
