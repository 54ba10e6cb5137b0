//! The estimator's state, as the choice of the next action sees it.

use super::seed::FAINT;
use super::{Estimator, Inputs};
use crate::estimator::modes::Modes;
use crate::estimator::peaks::{Entry, UNCOVERED};
use crate::estimator::plan::{
    CensusSummary, FIT_OPERATIONS, Finds, Fit, Plan, SearchSummary, StratumSummary, Summary,
};
use crate::estimator::strata::{OUTLYING, Origin, Stratum};
use crate::ground::math::weights::log_sum_exp;

/// A round has bettered a fit if it took the divergence below this share of the best so far.
const GAIN: f64 = 0.85;
/// Up to so many first modes are each weighed precisely, however light they are.
const MAX_NAMED: usize = 8;

impl Estimator {
    pub(super) fn summary(
        &self,
        Inputs { density, space, plan, seeds, .. }: Inputs<'_>,
    ) -> Summary {
        let (dim, price) = (density.dim(), self.price(&**density));
        let named = if seeds.modes.count() <= MAX_NAMED { seeds.modes.count() } else { 0 };
        let summarise = |((stratum, share), promise): ((&Stratum, f64), f64)| {
            let progress = &stratum.progress;
            let last = stratum.weighing().filter(|_| progress.is_final);
            StratumSummary {
                share,
                promise,
                is_named: matches!(progress.origin, Origin::Mode(_)) && named > 0,
                is_part: matches!(progress.origin, Origin::Part(_)),
                path_cost: stratum.path_cost(),
                leaps: stratum.leaps(),
                draws: progress.draws.len(),
                has_strays: progress.has_strays,
                rounds: progress.divergences.len(),
                fit: fit(stratum),
                is_bridge_chosen: progress.is_bridge_chosen,
                paths: last.map_or(0, |own| own.forward.points.len()),
                chains: last.map_or(0, |own| own.chains.chains),
            }
        };
        let budget_left =
            plan.budget.map(|budget| budget.saturating_sub(self.spending.evaluations));
        let weights = self.weights();
        let errors =
            weights.as_ref().map_or([0.0; 2], |own| [own.log_z_stderr, own.largest_stderr()]);
        let log_weights =
            weights.iter().flat_map(|own| own.log_weights.iter().zip(&own.log_weight_stderr));
        let named_errors =
            log_weights.take(named).filter(|own| *own.0 > FAINT.ln()).map(|own| *own.1);
        // A product needs no list of the peaks that it covers.
        let is_product = self.strata.iter().any(|own| own.proposal.factors.is_some());
        Summary {
            dim,
            census: self.census_summary(plan),
            strata: self
                .strata
                .iter()
                .zip(self.shares())
                .zip(self.promises(seeds.modes))
                .map(summarise)
                .collect(),
            search: SearchSummary {
                is_open: !self.modes.are_complete && plan.search_effort > 0.0,
                is_under_way: self.search.is_under_way(),
                passes: self.search.passes,
                size: self.search.size,
                total: self.search.total,
                peaks: if is_product {
                    self.waiting(UNCOVERED).len()
                } else {
                    self.search.peaks_seen()
                },
                has_news: self.has_news,
                has_outliers: !self.outliers.is_empty(),
                has_had_strays: self.has_had_strays,
                left_out: self.left_out,
                has_particles: self.search.has_particles(),
                climb: density.cost().of_climb(dim),
            },
            allowance: (plan.allowance(price) / price) as usize,
            spent: self.spending.operations / plan.allowance(price),
            spent_finishing: self.spending.finishing / plan.allowance(price),
            fit_cost: FIT_OPERATIONS / price,
            dilution: self.spending.dilution,
            budget_left: if self.spending.is_over { Some(0) } else { budget_left },
            errors: self.strata.is_finishing().then_some(errors),
            named_error: named_errors.fold(0.0, f64::max),
            is_in_doubt: !self.doubts.is_empty(),
            has_funnel: self.modes.shapes.iter().any(|peak| peak.funnel_axis.is_some()),
            is_merged: self.is_merged(),
            retries: self.retries,
            merges_tried: self.merges_tried.clone(),
            has_suspects: self.has_suspects(space),
        }
    }

    /// A find matters if it was isolated, and holds more of the mass than the precision.
    fn census_summary(&self, plan: &Plan) -> CensusSummary {
        let (census, entries) = (&self.search.census, &self.search.register.entries);
        let least = self.strata.log_z() + plan.precision.ln();
        let finds = census.finds.iter().filter_map(|find| {
            let Entry { peak, hits, part_of, is_isolated, .. } = &entries[find.index];
            (*is_isolated && peak.log_mass() > least && !peak.is_on_ridge && part_of.is_none())
                .then_some(Finds {
                    count: 1,
                    judged_before_latest: find.judged_before,
                    fewest_draws: find.draws.max(*hits),
                })
        });
        let finds = finds.reduce(|a, b| Finds {
            count: a.count + 1,
            fewest_draws: a.fewest_draws.min(b.fewest_draws),
            ..b
        });
        CensusSummary {
            evaluations: census.evaluations,
            judged: census.judged,
            is_plain: census.is_plain,
            finds,
        }
    }

    /// The strata's own masses set their borders, and so stay fixed during the last weighing.
    pub(super) fn log_masses(&self) -> Vec<f64> {
        let latest = |stratum: &Stratum| {
            let estimate = stratum.estimate().map(|own| own.log_mass);
            estimate.filter(|own| own.is_finite()).unwrap_or(stratum.log_mass)
        };
        self.strata.iter().map(latest).collect()
    }

    /// By the latest weighings.
    pub(super) fn shares(&self) -> Vec<f64> {
        let log_masses = self.log_masses();
        let log_z = log_sum_exp(&log_masses);
        log_masses.into_iter().map(|own| (own - log_z).exp()).collect()
    }

    /// The share of the mass that each stratum may yet prove to hold. Until its fit is close or has had
    /// some rounds, neither side need have seen its mass, and its peak's Laplace mass counts too.
    pub(super) fn promises(&self, seeds: &Modes) -> Vec<f64> {
        let log_z = log_sum_exp(&self.log_masses());
        let promise = |stratum: &Stratum| {
            let peak = match stratum.progress.origin {
                Origin::Mode(mode) => seeds.shapes.get(usize::from(mode)),
                Origin::Peak(index) | Origin::Part(index) => {
                    Some(&self.search.register.entries[index].peak)
                }
                Origin::Particles | Origin::FewParticles => None,
            };
            let ceiling = stratum.estimate().map_or(stratum.log_mass, |own| own.ceiling);
            let is_close = stratum
                .estimate()
                .is_some_and(|own| own.effective > 10.0 && own.divergence() < 2.0);
            if is_close || stratum.progress.divergences.len() > 2 {
                return (ceiling - log_z).exp().min(1.0);
            }
            let laplace =
                peak.filter(|peak| !peak.is_on_ridge).map_or(ceiling, |peak| peak.log_mass());
            // Laplace's method often misses a tenth of a nat for each coordinate.
            (ceiling.max(laplace) + 0.1 * stratum.extent.len() as f64 - log_z).exp().min(1.0)
        };
        self.strata.iter().map(promise).collect()
    }

    /// log Z and its standard error, by the strata that have been weighed.
    pub(super) fn total(&self) -> [f64; 2] {
        let estimates = || self.strata.iter().filter_map(Stratum::estimate);
        let log_z = log_sum_exp(&estimates().map(|own| own.log_mass).collect::<Vec<f64>>());
        let errors = estimates().map(|own| (own.log_mass - log_z).exp() * own.stderr.min(10.0));
        [log_z, errors.map(|error| error * error).sum::<f64>().sqrt()]
    }
}

fn fit(stratum: &Stratum) -> Option<Fit> {
    let (weighing, progress) = (stratum.weighing()?, &stratum.progress);
    let estimate = &weighing.estimate;
    let (mut best, mut stalls) = (f64::INFINITY, 0);
    for &divergence in &progress.divergences {
        stalls = if divergence < GAIN * best { 0 } else { stalls + 1 };
        best = best.min(divergence);
    }
    Some(Fit {
        divergence: estimate.divergence(),
        disagreement: estimate.disagreement(),
        uncovered: weighing.uncovered(OUTLYING),
        components: stratum.proposal.core.components().len(),
        direct_divergence: weighing.direct_divergence(),
        ess: estimate.ess,
        variance: match progress.is_final {
            true => estimate.stderr.powi(2) * weighing.forward.points.len() as f64,
            // A round has more draws for each path than the last weighing will.
            false => (estimate.ess.recip() - 1.0).max(2.0 * estimate.divergence()),
        },
        has_moved: progress.has_moved,
        stalls,
    })
}
