//! The choice of the estimator's next action. It is a pure function of a summary and a plan.

use super::census::census;
use super::finish::{Needs, finish};
use super::merge::{MergeKind, merge, unlisted};
use super::{BridgeKind, Fit, Plan, StratumSummary, Summary, THOROUGH_SHARE};
use crate::estimator::modes::HEAVY;
use crate::estimator::peaks::MAX_PEAKS;
use crate::estimator::search::{MAX_TEMPERED_DIM, RUGGED};
use crate::estimator::strata::Size;

/// The shares of the allowance after which no pass begins, no last weighing is given up, and
/// nothing is refitted.
pub(super) const LAST_PASS: f64 = 0.5;
const LAST_RETRY: f64 = 0.6;
const LAST_REFIT: f64 = 0.7;
/// The most of the allowance for one pass of the search, and for one round of refitting.
const PASS_SHARE: f64 = 0.25;
const ROUND_SHARE: f64 = 0.12;
pub const MAX_STRATA: usize = 1024;
const MAX_PASSES: usize = 8;
const MAX_ROUNDS: usize = 12;
const MAX_RETRIES: usize = 2;

/// Where the census finds a density plain, a pass has only this share of its usual size.
const PLAIN_PASS: f64 = 0.2;
/// A rugged density needs a thorough pass that finds nothing new, with so many climbs for each peak.
const CLIMBS_PER_PEAK: usize = 24;
/// Stray mass is fitted to its particles, so once some has turned up, a pass is so many times larger.
const FOR_STRAYS: usize = 4;
/// A mode that takes more components than this is far from Gaussian.
const PLAIN_MIXTURE: usize = 4;
/// With this share of the mass left out, no work makes the answer sound.
const HOPELESS: f64 = 0.25;
/// After this share of the allowance, a fit is no longer bettered only to save work.
const LAST_POLISH: f64 = 0.12;

/// In nats: the divergence of a fit that serves. With less, most fresh draws are accepted.
pub(super) const USABLE_FIT: f64 = 0.6;
/// In nats: the divergence of a funnel that its warp has straightened.
const STRAIGHT: f64 = 0.08;
/// The variance of the best fit that a round can be hoped to give.
const GOOD_VARIANCE: f64 = 0.08;
/// A stratum with less of the mass than this gets two rounds at most, and no bridge.
pub(super) const LIGHT: f64 = 0.002;
/// A fit is worth another round if its ESS is lower, or it leaves so much of the precision uncovered.
const FAIR_ESS: f64 = 0.4;
const HOLES: f64 = 0.4;
/// With a lower ESS over a bridge, the fit under it is at fault.
const FAILED_BRIDGE_ESS: f64 = 0.03;
/// The most draws in one round, for each stratum.
const MAX_DRAWS: usize = 32_768;
/// With a lower ESS or a larger divergence, a fit has holes that only a bridge closes.
const DIRECT_ESS: f64 = 0.3;
const POOR_FIT: f64 = 1.0;
/// After strays, a mixture with a larger divergence than this gets a bridge too.
const STRETCHED: f64 = 0.15;

/// A stratum, and the size of its weighing.
pub type Job = (usize, Size);

#[derive(Clone, Debug, PartialEq)]
pub enum Action {
    /// Gives each known mode a stratum.
    Seed,
    /// One turn of the search, in a pass of so many evaluations.
    Explore(usize),
    /// One round of the census, of at most so many evaluations and draws.
    Census([usize; 2]),
    /// Climbs from the points that the fits cover worst, within so many evaluations.
    Follow(usize),
    /// Fits these strata to their latest draws, and tries the fits on fresh ones.
    Refit(Vec<Job>),
    /// Tries one stratum in place of them all, with so many evaluations a path.
    Merge(MergeKind, usize),
    /// Chooses a bridge for each of these strata, with so many evaluations a path.
    Bridge(Vec<usize>, usize),
    /// Looks into the signs of a flaw in the density.
    Inspect,
    /// Adds paths to the last weighing, from proposals that no longer change.
    Finish(Vec<Job>),
    Stop,
}

type Rule = fn(&Summary, &Plan) -> Option<Action>;

pub fn next(summary: &Summary, plan: &Plan) -> Action {
    if summary.budget_left == Some(0) {
        return Action::Stop;
    }
    if summary.strata.is_empty() {
        return Action::Seed;
    }
    // Rough fits come before a pass, which then knows what is covered. In doubt, a bridge costs
    // less than starting again.
    let later: [Rule; 2] = if summary.is_in_doubt { [bridge, refit] } else { [refit, bridge] };
    let improvements = [
        go_on_exploring,
        unlisted,
        follow,
        first_fits,
        census,
        explore,
        merge,
        later[0],
        later[1],
        inspect,
    ];
    let is_hopeless = summary.search.left_out > HOPELESS
        && summary.strata.len() >= MAX_STRATA
        && unlisted(summary, plan).is_none();
    if is_hopeless && summary.errors.is_some() {
        return Action::Stop;
    }
    let can_improve = summary.spare(plan) > 0 && !is_hopeless;
    let improvement =
        improvements.iter().filter(|_| can_improve).find_map(|own| own(summary, plan));
    improvement.or_else(|| finish(summary, plan)).unwrap_or(Action::Stop)
}

impl Summary {
    /// The evaluations of the usual pass.
    pub fn pass(&self, plan: &Plan) -> usize {
        let share = if self.census.is_plain { PLAIN_PASS } else { 1.0 };
        (share * plan.pass(self.dim) * plan.search_effort) as usize
    }

    /// Whether the peaks are many, or their mass is far from Gaussian or partly unexplained. A few
    /// climbs and particles then say little of what else there is.
    fn is_rugged(&self, plan: &Plan) -> bool {
        let is_twisted = |own: &StratumSummary| {
            let is_odd = |fit: Fit| {
                fit.components > PLAIN_MIXTURE || (own.rounds > 2 && fit.divergence > USABLE_FIT)
            };
            own.share > HEAVY && own.fit.is_some_and(is_odd)
        };
        let is_unexplained = self.search.left_out > plan.precision || self.search.has_had_strays;
        let needs_particles = is_unexplained || self.strata.iter().any(is_twisted);
        (self.search.peaks >= RUGGED && !self.census.is_plain)
            || (needs_particles && self.dim <= MAX_TEMPERED_DIM)
    }

    /// The size of a pass that can vouch for a rugged density, within what the effort allows.
    fn thorough_pass(&self, plan: &Plan) -> usize {
        let wanted = plan.thorough_pass(self.dim) * plan.search_effort;
        let size = wanted.min(THOROUGH_SHARE * self.allowance as f64).max(self.pass(plan) as f64);
        size as usize * if self.search.has_had_strays { FOR_STRAYS } else { 1 }
    }

    /// Whether there is room to give up the last weighing for better fits.
    pub fn may_start_again(&self, plan: &Plan) -> bool {
        self.retries < MAX_RETRIES
            && self.spent < LAST_RETRY
            && self.spare(plan) > 0
            && !self.is_merged
    }

    /// Whether the density is rugged, and the passes so far could have missed some of its mass.
    pub fn is_unvouched(&self, plan: &Plan) -> bool {
        let search = &self.search;
        let climbs = (CLIMBS_PER_PEAK * search.peaks * search.climb) as f64 * plan.haste();
        let has_more =
            search.peaks < MAX_PEAKS && (search.has_news || (search.total as f64) < climbs);
        search.passes > 0
            && self.is_rugged(plan)
            && (has_more || 2 * search.size < self.thorough_pass(plan))
    }
}

fn go_on_exploring(summary: &Summary, _: &Plan) -> Option<Action> {
    summary.search.is_under_way.then_some(Action::Explore(summary.search.size))
}

/// Passes go on for as long as they find mass, or could have missed some.
fn explore(summary: &Summary, plan: &Plan) -> Option<Action> {
    let search = &summary.search;
    let is_due = search.passes == 0 || search.has_news || summary.is_unvouched(plan);
    let may_begin = search.is_open
        && search.passes < MAX_PASSES
        && search.peaks < MAX_PEAKS
        && (summary.spent < LAST_PASS || search.passes == 0);
    let wanted =
        if summary.is_rugged(plan) { summary.thorough_pass(plan) } else { summary.pass(plan) };
    let size = wanted.min(summary.share(plan, PASS_SHARE)).min(summary.spare(plan) / 2);
    // A far smaller pass than the last would tell nothing.
    (is_due && may_begin && 2 * size > search.size.min(wanted)).then_some(Action::Explore(size))
}

fn first_fits(summary: &Summary, plan: &Plan) -> Option<Action> {
    let is_rough = |&(index, _): &Job| {
        let own = &summary.strata[index];
        own.has_strays || (own.rounds < 2 && summary.spent < LAST_POLISH)
    };
    refit(summary, plan)
        .filter(|action| matches!(action, Action::Refit(jobs) if jobs.iter().any(is_rough)))
}

fn follow(summary: &Summary, plan: &Plan) -> Option<Action> {
    let search = &summary.search;
    let wanted = (summary.pass(plan) / 16).max(4 * search.climb);
    let size = wanted.min(summary.share(plan, 0.03)).min(summary.spare(plan) / 4);
    (search.is_open && search.has_outliers && summary.spent < LAST_REFIT && size > 2 * search.climb)
        .then_some(Action::Follow(size))
}

fn inspect(summary: &Summary, _: &Plan) -> Option<Action> {
    summary.has_suspects.then_some(Action::Inspect)
}

impl StratumSummary {
    pub(super) fn is_usable(&self, plan: &Plan) -> bool {
        // Chains that have had one round may not have shown how poor the fit is.
        let most = USABLE_FIT / if self.rounds > 1 { plan.haste() } else { 1.0 };
        self.fit.is_some_and(|fit| fit.divergence < most && fit.disagreement == 0.0)
    }

    /// Whether its fit does not serve, or has holes.
    fn is_poor(&self, plan: &Plan) -> bool {
        let has_holes = |fit: Fit| {
            fit.ess < FAIR_ESS * plan.haste() || fit.uncovered * self.share > HOLES * plan.precision
        };
        !self.is_usable(plan) || self.fit.is_some_and(has_holes)
    }

    /// The lighter it may be, the fewer it gets.
    fn has_rounds_left(&self, plan: &Plan, retries: usize) -> bool {
        match self.promise {
            promise if promise > HEAVY => self.rounds < MAX_ROUNDS,
            promise if promise < LIGHT && !self.is_named => {
                self.rounds < 2 && !self.is_usable(plan)
            }
            _ => self.rounds < MAX_ROUNDS / 3 + retries,
        }
    }

    /// Whether it is heavy, and no warp has made it straight.
    pub fn is_bent(&self, plan: &Plan) -> bool {
        let is_bent =
            |fit: Fit| fit.components > 1 || fit.direct_divergence > STRAIGHT.max(plan.precision);
        self.share > HEAVY && self.fit.is_some_and(is_bent)
    }

    /// Each round has twice the draws of the last. `scale` shrinks it.
    fn round(&self, plan: &Plan, dim: usize, scale: f64) -> Size {
        let least = 256 + 32 * dim;
        let wanted = match self.rounds {
            // A fit to many draws has only to be tried.
            0 if self.draws > least => 512,
            0 | 1 => least << self.rounds,
            later => (least << later).max(self.draws / 2),
        };
        let draws = (wanted.min((MAX_DRAWS / 2).max(4 * least)) as f64 * scale) as usize;
        let kept = (draws / 32).clamp(4, 16);
        let warmup = kept.min(if self.rounds == 0 { 8 } else { 4 });
        let spacing = if self.is_usable(plan) { 2 } else { 1 };
        Size { spacing, ..Size::new((draws / 2).max(64), draws, warmup, kept) }
    }
}

/// A stratum is refitted until its fit serves, and then while that saves more than it costs.
fn refit(summary: &Summary, plan: &Plan) -> Option<Action> {
    let may_retry = summary.may_start_again(plan);
    // More paths may clear a doubt.
    let is_in_doubt = summary.is_in_doubt
        && (summary.spent_finishing > LAST_POLISH || finish(summary, plan).is_none());
    if summary.spent > LAST_REFIT || summary.is_merged || (summary.errors.is_some() && !may_retry) {
        return None;
    }
    let needs = Needs::new(summary, plan);
    let size = |own: &StratumSummary, scale: f64| {
        // The lighter the stratum, the rougher its fit may be.
        let least = if own.promise < LIGHT { 0.25 * plan.haste() } else { 0.5 };
        own.round(plan, summary.dim, scale * (4.0 * own.promise).sqrt().clamp(least, 1.0))
    };
    let is_early = summary.spent < LAST_POLISH;
    // What the last weighing has of every stratum is lost with the refit of one.
    let sunk: usize = summary.strata.iter().map(|own| own.paths * own.path_cost).sum();
    let pays = |own: &StratumSummary, fit: Fit| {
        let samples = own.share * plan.samples as f64 * plan.haste();
        let paths = needs.paths(own).saturating_sub(own.paths) as f64 + samples;
        let saving = paths * (1.0 - GOOD_VARIANCE / fit.variance);
        let round = size(own, 1.0).cost(1, own.leaps) as f64;
        is_early && saving > round + sunk as f64 + summary.fit_cost * own.draws as f64
    };
    let is_due = |own: &StratumSummary| {
        let Some(fit) = own.fit else { return true };
        let is_poor = (summary.has_funnel && own.is_bent(plan)) || own.is_poor(plan);
        let needs_mending = is_poor && (sunk == 0 || own.share > HEAVY);
        // With all the draws that it can use, a second try would do no better.
        let has_stalled = fit.stalls >= if 2 * own.draws < MAX_DRAWS && is_early { 2 } else { 1 };
        let may_gain = (own.has_strays && summary.spent < LAST_RETRY)
            || (fit.has_moved && is_early)
            || (!has_stalled && (needs_mending || pays(own, fit)));
        let is_suspect = match own.path_cost {
            1 => own.share > HEAVY || is_poor,
            _ => fit.disagreement > 0.0 || fit.ess < FAILED_BRIDGE_ESS,
        };
        own.has_rounds_left(plan, summary.retries)
            && ((is_in_doubt && is_suspect) || (may_gain && !own.is_bridge_chosen))
    };
    let due: Vec<usize> =
        (0..summary.strata.len()).filter(|&at| is_due(&summary.strata[at])).collect();
    let jobs = |scale: f64| due.iter().map(|&at| (at, size(&summary.strata[at], scale))).collect();
    let most = (summary.share(plan, ROUND_SHARE) as f64 / summary.dilution) as usize;
    let cost =
        |jobs: &[Job]| jobs.iter().map(|(at, size)| size.cost(1, summary.strata[*at].leaps)).sum();
    let jobs = within(most.min(summary.spare(plan)), jobs, cost);
    // With no job, the last weighing starts again from where its chains have got to.
    ((!jobs.is_empty() || is_in_doubt) && cost(&jobs) <= summary.spare(plan))
        .then_some(Action::Refit(jobs))
}

fn bridge(summary: &Summary, plan: &Plan) -> Option<Action> {
    let is_needy = |own: &StratumSummary| {
        let is_poor = own.fit.is_some_and(|fit| {
            // Stray mass that a mixture has been stretched over is still out of its chains' reach.
            let is_stretched = summary.search.has_had_strays
                && fit.components > PLAIN_MIXTURE
                && fit.divergence > STRETCHED;
            is_stretched
                || fit.ess < DIRECT_ESS * plan.haste()
                || fit.divergence * plan.haste() > POOR_FIT
                || fit.disagreement > 4.0 * plan.precision
        });
        is_poor && !own.is_bridge_chosen && (own.promise > 2.0 * LIGHT || own.is_named)
    };
    let mut needy: Vec<usize> =
        (0..summary.strata.len()).filter(|&at| is_needy(&summary.strata[at])).collect();
    needy.sort_by(|&a, &b| summary.strata[b].share.total_cmp(&summary.strata[a].share));
    let path_cost = path_cost(summary, plan, needy.len());
    let may_bridge = plan.bridge != Some(BridgeKind::Direct) && summary.spent < 1.0;
    (may_bridge && !needy.is_empty()).then_some(Action::Bridge(needy, path_cost))
}

/// The evaluations that a path can have, if so many strata get bridges.
pub(super) fn path_cost(summary: &Summary, plan: &Plan, strata: usize) -> usize {
    /// Both ways and for the trials: for a fair estimate, and at least for each stratum.
    const PATHS: [usize; 2] = [8192, 3072];
    let left = (LAST_REFIT - summary.spent).max(0.1) * summary.allowance as f64;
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
