//! Sharing out the paths of the last weighing, by Neyman's rule (1934).

use super::next::{Action, Job, LIGHT, USABLE_FIT, within};
use super::{Plan, StratumSummary, Summary};
use crate::estimator::strata::{CONVINCING, LEAST_EFFECTIVE, Size};

/// The paths are planned for this share of the precision, so that one slice seldom falls just short.
const AIM: f64 = 0.9;
/// The variance that is assumed: at the least, and over a bridge that has not been weighed.
const LEAST_VARIANCE: f64 = 0.02;
const BRIDGED_VARIANCE: f64 = 0.3;
/// A named mode's own log-mass is weighed to so many times the precision.
const NAMED: f64 = 3.0;
/// The most of the allowance, at an effort of 1, for one slice: under half a second.
const SLICE: f64 = 0.02;
/// After this share of the allowance, the last weighing goes on only to the second precision, at which
/// the answer is well within what counts as sound.
const PATIENCE: f64 = 0.07;
const SOUND_PRECISION: [f64; 2] = [0.015, 0.004];
/// Steps after which a chain has forgotten its start: where the fit serves, and where it does not.
const WARMUP: [f64; 2] = [6.0, 16.0];
/// Below this scale, which only a nearly spent budget reaches, a slice's chains are cut short too.
const WARM_SCALE: f64 = 1e-3;

/// The paths that each stratum needs for log Z to have the precision, at the least cost.
pub(super) struct Needs {
    /// Σ share × √(variance × cost), over the variance that is aimed for.
    factor: f64,
}

impl StratumSummary {
    fn variance(&self) -> f64 {
        let is_measured = self.path_cost == 1 || self.paths > 0;
        let measured = self.fit.filter(|_| is_measured).map(|fit| fit.variance);
        measured.unwrap_or(BRIDGED_VARIANCE).clamp(LEAST_VARIANCE, 100.0)
    }

    /// For so many more `paths`. The worse the fit, the more the chains count.
    pub(super) fn slice(&self, plan: &Plan, paths: f64, scale: f64) -> Size {
        let is_close =
            self.fit.is_some_and(|fit| fit.divergence < USABLE_FIT) && self.path_cost == 1;
        let ratio = match self.path_cost {
            1 => (0.4 * self.variance().sqrt()).clamp(0.125, 0.5),
            _ => 1.0,
        };
        // Short chains bias a mass, which only a light stratum can afford.
        let haste = if self.promise < LIGHT { plan.haste() } else { 1.0 };
        let all_draws = (paths * ratio) as usize;
        let paths = (paths * scale) as usize;
        let draws = (paths as f64 * ratio) as usize;
        let warmup =
            (WARMUP[usize::from(!is_close)] * (scale / WARM_SCALE).min(haste)).ceil() as usize;
        // Later slices go on with the same chains, so there must be enough for them all.
        let length = (all_draws / 32).clamp(4, if self.path_cost > 1 { 4 } else { 32 });
        let kept = (length * draws / all_draws.max(1))
            .max(if self.path_cost > 1 || scale < WARM_SCALE { 2 } else { 4 });
        let first = Size::new(paths.max(64), draws, warmup.max(1), kept);
        let size = match self.chains {
            0 => first,
            chains => Size { chains, warmup: 0, kept: draws.div_ceil(chains).max(1), ..first },
        };
        // Beside a long path back, steps cost little.
        let thin = (self.path_cost / (6 * self.leaps)).clamp(1, 16);
        Size { spacing: if is_close { 2 } else { 1 }, thin, ..size }
    }
}

impl Needs {
    pub fn new(summary: &Summary, plan: &Plan) -> Self {
        let term =
            |own: &StratumSummary| own.share * (own.variance() * own.path_cost as f64).sqrt();
        Self {
            factor: summary.strata.iter().map(term).sum::<f64>() / (AIM * plan.precision).powi(2),
        }
    }

    pub fn paths(&self, own: &StratumSummary) -> usize {
        (self.factor * own.share * (own.variance() / own.path_cost as f64).sqrt()) as usize
    }
}

/// `None` once the precision is met, or nothing more can be afforded.
pub(super) fn finish(summary: &Summary, plan: &Plan) -> Option<Action> {
    let needs = Needs::new(summary, plan);
    let done: usize = summary.strata.iter().map(|own| own.paths).sum();
    let [log_z_error, weight_error] = summary.errors.unwrap_or([f64::INFINITY, 0.0]);
    let goals = match summary.spent_finishing < PATIENCE {
        true => [plan.precision, 0.5 * plan.precision],
        false => {
            [plan.precision.max(SOUND_PRECISION[0]), (0.5 * plan.precision).max(SOUND_PRECISION[1])]
        }
    };
    let missing = |own: &StratumSummary| {
        // Where modes share a stratum, their weights are counted, and so take more paths than log Z.
        let counting = (weight_error / (AIM * goals[1])).powi(2) * done as f64 * own.share;
        // A first slice rests on a rough variance, so it stops half way.
        let precise = needs.paths(own) as f64
            * (plan.precision / goals[0]).powi(2)
            * if own.paths == 0 { 0.5 } else { 1.0 };
        let ess = own
            .fit
            .filter(|_| own.path_cost == 1 || own.paths > 0)
            .map_or(0.5, |fit| fit.ess.max(0.02));
        let least_share =
            own.share.max(if own.share < LIGHT { 0.0 } else { 0.25 / summary.strata.len() as f64 });
        let wants = [
            (log_z_error > goals[0], precise),
            (weight_error > goals[1], counting),
            (
                summary.named_error > NAMED * goals[0],
                (summary.named_error / (AIM * NAMED * goals[0])).powi(2) * own.paths as f64,
            ),
            (
                own.path_cost == 1,
                if own.paths == 0 { least_share } else { own.share } * plan.paths as f64,
            ),
            (
                own.is_named && (own.path_cost == 1 || own.paths > 0),
                own.variance() / (NAMED * goals[0]).powi(2),
            ),
            (own.paths == 0 || own.promise > 0.1 * LIGHT, 2.0 * LEAST_EFFECTIVE / ess),
            (summary.is_in_doubt && own.share > 0.02, 1.2 * CONVINCING / ess),
        ];
        let wanted = wants.into_iter().filter(|want| want.0).map(|want| want.1).fold(0.0, f64::max);
        (wanted - own.paths as f64).max(0.0)
    };
    let missing: Vec<f64> = summary.strata.iter().map(missing).collect();
    let jobs = |scale: f64| -> Vec<Job> {
        let due =
            summary.strata.iter().zip(&missing).enumerate().filter(|(_, (_, own))| **own >= 1.0);
        due.map(|(index, (own, &paths))| (index, own.slice(plan, paths, scale))).collect()
    };
    let cost = |jobs: &[Job]| -> usize {
        let strata = &summary.strata;
        jobs.iter().map(|(at, size)| size.cost(strata[*at].path_cost, strata[*at].leaps)).sum()
    };
    let slice = SLICE * summary.allowance as f64 / (plan.effort * summary.dilution);
    let budget_left = summary.budget_left.unwrap_or(usize::MAX);
    // However many the strata, a slice is worth its warm-up.
    let least = cost(&jobs(WARM_SCALE));
    let jobs = within((slice as usize).max(2 * least).min(budget_left), jobs, cost);
    let is_allowed =
        summary.errors.is_none() || (summary.spent < 1.0 && cost(&jobs) <= budget_left);
    (is_allowed && !jobs.is_empty()).then_some(Action::Finish(jobs))
}
