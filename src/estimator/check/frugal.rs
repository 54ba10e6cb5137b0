//! How a frugal run sizes its check: by what a fit needs and by the precision that is wanted, and
//! always with enough of its budget kept back for a last weighing.
//!
//! Ours: docs/costly.md.

use super::atlas::{Bridge, Patch};
use super::site::{Origin, Site, Sizes, Weighing};
use super::walk::WalkPlan;
use super::{Check, Phase, Work};
use crate::ground::halt::Outcome;
use crate::ground::warning::Doubt;
use crate::runs::preset::Frugal;

/// The share of a budget that is kept for the last weighing, and the least for each patch.
const RESERVE: f64 = 0.3;
const LEAST_RESERVE: usize = 400;
/// The most of the allowance for one round, and for one survey.
const ROUND: f64 = 0.2;
const SURVEY: f64 = 0.25;
/// In nats: a fit with a smaller divergence is good enough, and one below the second may be.
const FAIR_FIT: f64 = 0.2;
const USABLE_FIT: f64 = 0.6;
/// A patch with less of the mass than this gets two rounds at most.
const LIGHT: f64 = 0.002;
/// With this many peaks known, there may be any number more.
const RUGGED: usize = 6;
/// A survey of such a density is enough if it found nothing new, and either tempering alone came
/// within so many nats of log Z, or it was thorough: so many times the smallest survey, and as large
/// as so many climbs for each known peak.
const AGREEMENT: f64 = 0.3;
const THOROUGH: usize = 12;
const CLIMBS_PER_PEAK: usize = 24;
/// What a backward path of the last weighing counts for. Its chain is short, and so misses the tails.
pub const CREDIT: f64 = 0.2;
/// So small a weighing seldom meets its largest weights, and its scatter understates its errors by
/// about this factor: docs/accuracy.md, "Frugal runs".
pub const WIDENING: f64 = 1.15;
/// The variance of a weighing, for each forward path: the least that is assumed, and that over a bridge.
const LEAST_VARIANCE: f64 = 0.05;
const BRIDGED_VARIANCE: f64 = 0.6;

/// The evaluations of the smallest survey that can vouch for a density.
pub fn least_survey(dim: usize) -> usize {
    4000 * (dim + 2)
}

impl Sizes {
    fn cost(&self, patch: &Patch) -> usize {
        let WalkPlan { chains, warmup, kept, spacing } = self.walk;
        let backward = if patch.path_cost() > 1 { self.backward } else { 0 };
        (self.forward + backward) * patch.path_cost()
            + chains * (1 + warmup + kept + (warmup + kept).div_ceil(spacing) * patch.leaps())
    }
}

/// Where a fit is close enough for jumps to succeed, fewer glides will do.
fn walk(site: &Site, draws: usize, warmup: usize, kept: usize) -> WalkPlan {
    let is_close = site
        .weighing
        .as_ref()
        .is_some_and(|own| own.walk.step > 0.9 || own.balance.divergence() < USABLE_FIT);
    let plan = WalkPlan::new(draws.max(1), warmup, kept);
    if is_close { WalkPlan { spacing: 2, ..plan } } else { plan }
}

impl Site {
    /// Whether a further round would teach its fit little.
    pub fn is_fair(&self) -> bool {
        self.fits_within(FAIR_FIT)
    }

    fn fits_within(&self, divergence: f64) -> bool {
        let fits = |Weighing { balance, .. }: &Weighing| {
            balance.divergence() < divergence && balance.disagreement() == 0.0
        };
        !self.has_strays && self.weighing.as_deref().is_some_and(fits)
    }
}

impl Check {
    /// Whether a budget allows less than the check would plan for.
    pub(super) fn is_pinched(&self) -> bool {
        self.budget == Some(self.allowance)
    }

    /// What the present phase must leave of the `budget`.
    pub(super) fn reserve(&self, budget: usize) -> usize {
        match self.phase {
            Phase::Opening | Phase::Closing => 0,
            _ => ((RESERVE * budget as f64) as usize).max(LEAST_RESERVE * self.sites.len()),
        }
    }

    /// The evaluations that the present phase may still take.
    pub(super) fn spare(&self, work: Work<'_>) -> usize {
        self.budget.map_or(usize::MAX, |budget| {
            budget.saturating_sub(self.used + work.meter.used() + self.reserve(budget))
        })
    }

    /// Goes straight to the last weighing.
    pub(super) fn hurry(&mut self) {
        if self.phase == Phase::Survey {
            self.lack("the survey for missed mass was cut short");
        }
        self.phase = Phase::Closing;
    }

    /// Says, once, what the budget did not allow.
    pub(super) fn lack(&mut self, unchecked: &str) {
        if !self.finding.doubts.iter().any(|doubt| matches!(doubt, Doubt::OutOfBudget { .. })) {
            self.finding.doubts.push(Doubt::OutOfBudget { unchecked: unchecked.to_owned() });
        }
    }

    /// The user's own draws are taken to have seen the mass, until a small survey shows otherwise.
    ///
    pub(super) fn frugal_survey(&self, work: Work<'_>) -> usize {
        let least = least_survey(work.density.dim());
        let wanted = match (self.surveys, self.is_rugged()) {
            (0, _) if work.case.problem.own_draws.is_some() => least,
            (0, _) => 2 * least,
            // With room for the peaks that it will add.
            (_, true) => self.thorough_survey(work) / 4 * 5,
            (_, false) => least,
        };
        let wanted = wanted as f64 * work.case.settings.effort;
        (wanted as usize).min(self.afford(SURVEY)).min(self.spare(work) / 2)
    }

    fn thorough_survey(&self, work: Work<'_>) -> usize {
        let dim = work.density.dim();
        let climbs = CLIMBS_PER_PEAK * self.register.peaks.len();
        (THOROUGH * least_survey(dim)).max(climbs * work.density.cost().of_climb(dim))
    }

    /// The share of the mass that each patch may yet prove to hold. Until its fit is close, neither
    /// side need have seen its mass, and its peak's own Laplace approximation counts too.
    pub(super) fn promises(&self) -> Vec<f64> {
        let log_z = self.atlas.log_z();
        let promise = |(site, patch): (&Site, &Patch)| {
            let peak = match site.origin {
                Origin::Mode(mode) => self.modes.shapes.get(usize::from(mode)),
                Origin::Peak(index) | Origin::Copy(index) => self.register.peaks.get(index),
                Origin::Particles { .. } => None,
            };
            let balance = site.weighing.as_ref().map(|own| &own.balance);
            let ceiling = balance.map_or(patch.log_mass, |own| own.ceiling);
            let is_close =
                balance.is_some_and(|own| own.effective > 10.0 && own.divergence() < 2.0);
            let laplace = peak
                .filter(|peak| !is_close && !peak.is_on_ridge)
                .map_or(f64::NEG_INFINITY, |peak| peak.log_mass());
            let doubt = if is_close { 0.0 } else { 0.1 * site.pool.dim() as f64 };
            (ceiling.max(laplace) + doubt - log_z).exp().min(1.0)
        };
        self.sites.iter().zip(&self.atlas.patches).map(promise).collect()
    }

    /// Whether the peaks are many or, after some rounds, their mass is still far from any fit. A few
    /// climbs then say little of what else there is.
    fn is_rugged(&self) -> bool {
        let is_twisted = self.history.len() > 3
            && self.history.last().is_some_and(|round| round[2] > USABLE_FIT);
        self.register.peaks.len() >= RUGGED || is_twisted
    }

    /// Whether the density is rugged, and the surveys so far could have missed a heavier one.
    pub(super) fn is_unvouched(&self, work: Work<'_>) -> bool {
        let is_thorough = !self.has_news && self.survey.evaluations >= self.thorough_survey(work);
        let is_easy = !self.has_news && self.survey.misses(self.atlas.log_z()) < AGREEMENT;
        work.case.frugal.is_some()
            && self.surveys > 0
            && self.is_rugged()
            && !is_thorough
            && !is_easy
    }

    pub(super) fn rugged(&self, work: Work<'_>) -> Option<Doubt> {
        self.is_unvouched(work).then_some(Doubt::Rugged { peaks: self.register.peaks.len() })
    }

    /// Whether a further survey could tell more than the last.
    pub(super) fn can_survey_more(&self, work: Work<'_>) -> bool {
        let evaluations = self.frugal_survey(work);
        let is_thorough = evaluations >= self.thorough_survey(work);
        evaluations > self.survey.evaluations * if is_thorough { 1 } else { 2 }
            || (self.has_news && evaluations >= least_survey(work.density.dim()))
    }

    /// Whether the fits are so good that a further round would cost more than it saves.
    pub(super) fn has_fair_fits(&self, work: Work<'_>, frugal: Frugal) -> bool {
        let heavy = || {
            self.sites
                .iter()
                .zip(self.promises())
                .filter(|(_, share)| *share > 0.01)
                .map(|(site, _)| site)
        };
        let is_usable = |site: &Site| site.fits_within(USABLE_FIT);
        let closing = self.cost(&self.closing_within(self.spare(work), work, frugal));
        heavy().all(Site::is_fair)
            || (heavy().all(is_usable) && 2 * self.cost(&self.frugal_round(work)) > closing)
    }

    /// Each poor fit gets twice the draws of its last round. `None` for a patch that sits this
    /// one out.
    pub(super) fn frugal_round(&self, work: Work<'_>) -> Vec<Option<Sizes>> {
        let dim = work.density.dim();
        let shares = self.promises();
        let heaviest = shares.iter().copied().fold(0.0, f64::max);
        let sizes = |scale: f64| -> Vec<Option<Sizes>> {
            let sizes = |(site, share): (&Site, &f64)| {
                let wanted = (256 + 32 * dim) << site.age.min(5);
                // A fit to the user's own draws has only to be tried.
                let wanted = if site.age == 0 && site.pool.len() > wanted { 256 } else { wanted };
                let draws =
                    (wanted as f64 * scale * (4.0 * share / heaviest).sqrt().clamp(0.25, 1.0))
                        as usize;
                let steps = (draws / 32).clamp(4, 16);
                let is_light = *share < LIGHT && (site.age > 1 || scale < 0.2 && site.age > 0);
                (!site.is_fair() && !is_light).then(|| {
                    Sizes::new(
                        (draws / 3).max(64),
                        walk(site, draws, steps.min(if site.age > 0 { 4 } else { 8 }), steps),
                    )
                })
            };
            self.sites.iter().zip(&shares).map(sizes).collect()
        };
        self.within(self.afford(ROUND).min(self.spare(work)), sizes)
    }

    /// Enough paths for the precision and for the final samples, by the variances of the last round.
    pub(super) fn frugal_closing(
        &mut self,
        work: Work<'_>,
        frugal: Frugal,
    ) -> Outcome<Vec<Option<Sizes>>> {
        // The last round's draws have not served a fit yet.
        self.refit(work, work.case.stream.named("last fit").at(self.history.len()))?;
        self.modes = self.modes.clone().within(self.atlas.regions());
        let most = if self.is_pinched() {
            self.spare(work)
        } else {
            self.spare(work).min(self.remainder(work) as usize)
        };
        let mut sizes = self.closing_within(most, work, frugal);
        if self.cost(&sizes) > self.spare(work) {
            self.atlas.patches.iter_mut().for_each(|patch| patch.bridge = Bridge::Direct);
            sizes = self.closing_within(most, work, frugal);
        }
        Ok(sizes)
    }

    fn closing_within(&self, most: usize, work: Work<'_>, frugal: Frugal) -> Vec<Option<Sizes>> {
        let variance = |(site, patch): (&Site, &Patch)| match &site.weighing {
            Some(own) if patch.bridge == Bridge::Direct => (own.balance.ess.recip() - 1.0)
                .max(2.0 * own.balance.divergence())
                .clamp(LEAST_VARIANCE, 100.0),
            _ => BRIDGED_VARIANCE,
        };
        let spreads: Vec<f64> =
            self.sites.iter().zip(&self.atlas.patches).map(variance).map(f64::sqrt).collect();
        let shares = self.atlas.shares();
        // Neyman's allocation, with a floor, so that a light mode's weight is precise in itself.
        let total: f64 = shares.iter().zip(&spreads).map(|(share, spread)| share * spread).sum();
        let floor = |share: f64| if share < LIGHT { 0.05 } else { 0.4 } / shares.len() as f64;
        let sizes = |scale: f64| -> Vec<Option<Sizes>> {
            let sizes = |((site, patch), (share, spread)): ((&Site, &Patch), (&f64, &f64))| {
                let is_annealed = patch.path_cost() > 1;
                let for_samples = if is_annealed { 0.0 } else { work.case.samples as f64 };
                let paths = share.max(floor(*share) / patch.path_cost() as f64)
                    * (spread * total / frugal.precision.powi(2)).max(for_samples);
                let paths = ((paths * scale) as usize).max(64).next_multiple_of(64);
                // The worse the fit, the more the chains count.
                let draws = if is_annealed {
                    paths
                } else {
                    (paths as f64 * (0.1 * spread).clamp(0.03, 0.25)) as usize
                };
                let steps = (draws / 32).clamp(2, 16);
                Some(Sizes::new(paths, walk(site, draws, steps.min(8), steps)))
            };
            self.sites
                .iter()
                .zip(&self.atlas.patches)
                .zip(shares.iter().zip(&spreads))
                .map(sizes)
                .collect()
        };
        self.within(most, sizes)
    }

    /// The `sizes` at the largest scale up to 1 that takes at `most` so many evaluations, or else
    /// at a tiny one.
    fn within(&self, most: usize, sizes: impl Fn(f64) -> Vec<Option<Sizes>>) -> Vec<Option<Sizes>> {
        let scale = (0..300)
            .map(|step| 0.95_f64.powi(step))
            .find(|&scale| self.cost(&sizes(scale)) <= most);
        sizes(scale.unwrap_or(0.0))
    }

    fn cost(&self, sizes: &[Option<Sizes>]) -> usize {
        sizes
            .iter()
            .zip(&self.atlas.patches)
            .filter_map(|(own, patch)| Some(own.as_ref()?.cost(patch)))
            .sum()
    }

    /// Whether a further round is within the budget.
    pub(super) fn can_afford_round(&self, work: Work<'_>) -> bool {
        self.budget.is_none() || self.cost(&self.frugal_round(work)) <= self.spare(work)
    }
}
