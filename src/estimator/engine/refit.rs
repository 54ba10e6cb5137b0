//! A round: fitting strata to their latest draws, and trying the fits on fresh ones.

use std::sync::Arc;

use rayon::prelude::*;

use super::seed::FAINT;
use super::{Context, Estimator};
use crate::estimator::peaks::Cover;
use crate::estimator::plan::{FIT_OPERATIONS, Job};
use crate::estimator::strata::{Bridge, LEAST_EFFECTIVE, Progress, Proposal, Stratum, Weighing};
use crate::ground::halt::Outcome;
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;

/// In nats: a fit with a larger divergence than this, after its warp, gets a mixture.
const ONE_GAUSSIAN_FIT: f64 = 0.12;
const MAX_COMPONENTS: usize = 128;

/// The most that a stratum keeps for its fit.
pub fn most_draws(dim: usize) -> usize {
    (16_384 + 256 * dim).min(32_768)
}

impl Estimator {
    pub(super) fn refit(&mut self, context: Context<'_>, jobs: &[Job]) -> Outcome<()> {
        self.reopen();
        self.neck = None;
        let fits = jobs.par_iter().map(|&(index, _)| {
            refitted(context, &self.strata[index], context.stream.named("fit").at(index))
        });
        for (&(index, _), stratum) in jobs.iter().zip(fits.collect::<Outcome<Vec<_>>>()?) {
            let draws = stratum.weighing().map_or(0, |_| stratum.progress.draws.len());
            self.spending.operations += FIT_OPERATIONS * draws as f64;
            self.strata[index] = stratum;
        }
        let target = self.stratified(context);
        let weighings = jobs.par_iter().map(|&(index, size)| {
            let seeds = &target.strata[index].progress.draws;
            Weighing::new(target, index, seeds, size, context.stream.at(index))
        });
        let weighings = weighings.collect::<Outcome<Vec<_>>>()?;
        let shares = self.strata.shares();
        for (&(index, _), weighing) in jobs.iter().zip(weighings) {
            let stratum = &mut self.strata[index];
            let now = &weighing.estimate;
            stratum.progress.has_moved = stratum.estimate().is_some_and(|then| {
                let gap = (now.log_mass - then.log_mass).abs();
                gap > 3.0 * now.stderr.hypot(then.stderr)
                    && gap * shares[index] > 0.2 * context.inputs.plan.precision
            });
            stratum.progress.divergences.push(now.divergence());
            stratum.progress.has_strays = false;
            stratum.progress.weighing = Some(Arc::new(weighing));
            stratum.basin = stratum.basin.filter(|_| shares[index] < 10.0 * FAINT);
            stratum.take_weighing();
        }
        // The sum of masses from different rounds is too rough to show a trend.
        if jobs.iter().map(|job| shares[job.0]).sum::<f64>() > 0.5 {
            self.history.push(self.total());
        }
        self.note_outliers(jobs, context.inputs.plan.negligible());
        self.drop_empty(context);
        self.admit(context)
    }

    /// Gives up the last weighing, if it has begun. Its draws serve the next fits.
    pub(super) fn reopen(&mut self) {
        if self.strata.is_finishing() {
            self.retries += 1;
            self.history.push(self.total());
            self.spending.finishing = 0.0;
        }
        self.strata.iter_mut().filter(|own| own.progress.is_final).for_each(Stratum::take_weighing);
        self.doubts.clear();
    }

    /// Keeps the outliers of these weighings, for climbs.
    fn note_outliers(&mut self, jobs: &[Job], negligible: f64) {
        let shares = self.shares();
        self.outliers = Points::new(self.strata.dim());
        for &(index, _) in jobs.iter().filter(|job| shares[job.0] > negligible) {
            let stratum = &self.strata[index];
            let direct = stratum.weighing().filter(|_| stratum.bridge == Bridge::Direct);
            direct.into_iter().for_each(|own| self.outliers.extend(&own.outliers()));
        }
    }
}

impl Stratum {
    /// Takes the mass, the step size and the draws of its latest weighing.
    pub(super) fn take_weighing(&mut self) {
        let Some(weighing) = self.progress.weighing.clone() else { return };
        let estimate = &weighing.estimate;
        self.log_mass =
            if estimate.log_mass.is_finite() { estimate.log_mass } else { self.log_mass - 10.0 };
        self.step = weighing.chains.step;
        let (new, old) = (&weighing.chains.draws.points, &self.progress.draws);
        let most = most_draws(new.dim());
        let mut draws = new.select(new.len().saturating_sub(most)..new.len());
        // Old draws that had not reached all the mass would hold the next fit back.
        let is_stale = (self.progress.has_moved || estimate.disagreement() > 0.0)
            && estimate.effective > LEAST_EFFECTIVE;
        let kept = if is_stale { draws.len() / 2 } else { old.len() };
        draws.extend(&old.select(0..kept.min(old.len()).min(most - draws.len())));
        self.progress.draws = Arc::new(draws);
        self.progress.is_final = false;
    }
}

/// Each component needs some dozens of draws for each coordinate.
pub fn most_components(draws: &Points) -> usize {
    (draws.len() / (32 * draws.dim() + 32)).clamp(1, MAX_COMPONENTS)
}

/// A stratum that has not been weighed keeps its first proposal. One with a bridge loses that.
fn refitted(context: Context<'_>, stratum: &Stratum, stream: Stream) -> Outcome<Stratum> {
    let progress = Progress { is_bridge_chosen: false, ..stratum.progress.clone() };
    let (draws, rounds) = (&stratum.progress.draws, progress.divergences.len());
    let usable = stratum.weighing().filter(|own| own.estimate.log_mass.is_finite());
    let Some(weighing) = usable.filter(|_| draws.len() >= 8 * draws.dim() + 32) else {
        return Ok(Stratum { bridge: Bridge::Direct, progress, ..stratum.clone() });
    };
    // Beyond a few dimensions, a warp alone is tried before any mixture.
    let is_mixture =
        stratum.proposal.core.components().len() > 1 && (draws.dim() <= 8 || rounds > 1);
    let wants_mixture = is_mixture
        || progress.has_strays
        || (rounds > 1 && weighing.direct_divergence() > ONE_GAUSSIAN_FIT);
    let components = if wants_mixture { most_components(draws) } else { 1 };
    let proposal =
        Proposal::fit(draws, context.inputs.plan.warp, components, stream, context.interrupt)?;
    let refitted = Stratum::new(proposal, stratum.log_mass, progress);
    Ok(Stratum { basin: stratum.basin, step: refitted.step.min(2.0 * stratum.step), ..refitted })
}
