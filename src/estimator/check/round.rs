//! One round of the loop: refit the patches, weigh them, and look at what they do not cover.

use std::sync::Arc;

use rayon::prelude::*;

use super::atlas::{Bridge, Patch};
use super::opening::LIGHT;
use super::proposal::Proposal;
use super::settings::sparse_operations;
use super::site::{Site, Sizes};
use super::walk::WalkPlan;
use super::warp::MANY_DIMENSIONS;
use super::{Check, Phase, Work};
use crate::ground::halt::Outcome;
use crate::ground::math::random::Stream;

const MAX_ROUNDS: usize = 16;
const MAX_SURVEYS: usize = 5;
/// The shares of the allowance for one round, and after which no round begins, no patch is added
/// and no survey begins.
const ROUND: f64 = 0.06;
const LAST_ROUND: f64 = 0.75;
const LAST_PATCH: f64 = 0.65;
const LAST_SURVEY: f64 = 0.5;
/// In nats: a fit with a smaller divergence is left as it is, and one with a larger than the
/// second gets a mixture.
const GOOD_FIT: f64 = 0.04;
const POOR_FIT: f64 = 0.12;
const MAX_COMPONENTS: usize = 128;
pub const MAX_POOL: usize = 32_768;

impl Check {
    pub(super) fn go_round(&mut self, work: Work<'_>) -> Outcome<()> {
        if !self.can_afford_round(work) {
            self.phase = Phase::Closing;
            return Ok(());
        }
        let stream = work.case.stream.named("round").at(self.history.len());
        self.refit(work, stream)?;
        let is_sparse = work.density.dim() > MANY_DIMENSIONS
            && self.atlas.patches.iter().all(|patch| !patch.proposal.warp.has_full_matrix());
        if is_sparse {
            self.allowance = work
                .case
                .settings
                .allowance_at(sparse_operations(&**work.density))
                .min(self.budget.unwrap_or(usize::MAX));
        }
        let is_frugal = work.case.frugal.is_some();
        let sizes =
            if is_frugal { self.frugal_round(work) } else { self.round_sizes(work.density.dim()) };
        self.weigh(work, &sizes, false, stream)?;
        let planned = |(sizes, patch): (&Option<Sizes>, &Patch)| {
            let Sizes { forward, walk, .. } = (*sizes)?;
            Some(forward + walk.chains * (walk.warmup + walk.kept) * (1 + patch.leaps()))
        };
        let planned =
            sizes.iter().zip(&self.atlas.patches).filter_map(planned).sum::<usize>().max(1);
        self.overhead_ratio =
            ((work.overhead() + work.meter.used() as f64) / planned as f64 - 1.0).max(0.0);
        let shares = self.atlas.shares();
        let mut divergence = 0.0;
        for ((site, patch), (share, sizes)) in
            self.sites.iter_mut().zip(&mut self.atlas.patches).zip(shares.into_iter().zip(sizes))
        {
            let Some(weighing) = &site.weighing else { continue };
            divergence += share * weighing.balance.divergence().min(50.0);
            if sizes.is_none() {
                continue;
            }
            patch.step = weighing.walk.step;
            patch.basin = patch.basin.filter(|_| share < 10.0 * LIGHT);
            site.age += 1;
            site.has_new_draws = true;
            site.has_strays = false;
            // Old draws stay if the new ones are few, or if a fit is poor for want of draws.
            let mut pool = weighing.walk.draws.clone();
            let is_hungry = site.age > 1 && weighing.balance.divergence() > POOR_FIT;
            let kept = match is_hungry {
                true => {
                    site.pool.len().min(2 * pool.len()).min(MAX_POOL.saturating_sub(pool.len()))
                }
                false if 2 * pool.len() < site.pool.len() => site.pool.len() - pool.len(),
                false => 0,
            };
            pool.extend(&site.pool.select(0..kept));
            site.pool = Arc::new(pool);
        }
        let [log_z, stderr] = self.total();
        self.history.push([log_z, stderr, divergence]);
        self.drop_empty(work, false);

        if self.history.len() == 1 && self.try_merging(work, divergence)? {
            return Ok(());
        }
        let mut has_found_mass = false;
        if self.surveys > 0
            && self.spent(work) < LAST_PATCH
            && self.history.len() + 2 < self.max_rounds()
        {
            self.climb_from_outliers(work)?;
            has_found_mass = self.admit(work, false)?;
        }
        let can_go_round = self.spent(work) < LAST_ROUND && self.history.len() < self.max_rounds();
        let is_fair = work.case.frugal.is_some_and(|frugal| self.has_fair_fits(work, frugal));
        let is_settled = !has_found_mass && (is_fair || self.is_settled());
        let is_due =
            if self.is_unvouched(work) { self.can_survey_more(work) } else { self.has_news };
        let wants_survey = is_due && self.surveys < MAX_SURVEYS && self.spent(work) < LAST_SURVEY;
        // The next survey need not wait for fits that are slow to settle.
        if wants_survey && (is_settled || self.history.len() >= 4 * self.surveys) {
            self.phase = Phase::Survey;
        } else if is_settled || !can_go_round {
            self.after_rounds();
        }
        Ok(())
    }

    pub(super) fn max_rounds(&self) -> usize {
        MAX_ROUNDS * if self.is_extended { 2 } else { 1 }
    }

    /// A patch with a bridge keeps the fit that the bridge was built on.
    pub(super) fn refit(&mut self, work: Work<'_>, stream: Stream) -> Outcome<()> {
        let refits = self.sites.par_iter().zip(&self.atlas.patches).enumerate();
        let refits = refits.map(|(index, (site, patch))| match patch.bridge {
            Bridge::Direct => refit(work, site, patch, stream.named("fit").at(index)),
            _ => Ok(patch.clone()),
        });
        self.atlas.patches = refits.collect::<Outcome<_>>()?;
        self.sites.iter_mut().for_each(|site| site.has_new_draws = false);
        Ok(())
    }

    /// The first answer stands if it was good, and the rounds found no more mass.
    pub(super) fn after_rounds(&mut self) {
        if self.is_first_good && !self.has_grown() && self.mass_left() < 1e-3 {
            self.is_done = true;
        } else {
            self.phase = Phase::Bridging;
        }
    }

    /// Whether another round would change little: log Z has stopped moving, and the fits are good
    /// or have stopped getting better.
    fn is_settled(&self) -> bool {
        let [.., before, now] = self.history[..] else {
            return self.is_first_good && !self.has_grown();
        };
        // A slow creep shows only over several rounds.
        let mut recent =
            self.history.iter().rev().skip(1).take(if now[2] < GOOD_FIT + 0.05 { 1 } else { 2 });
        recent.all(|then| (now[0] - then[0]).abs() < 0.001 + 2.5 * now[1].hypot(then[1]))
            && (now[2] < POOR_FIT || (now[2] > 0.85 * before[2] && self.history.len() > 2))
    }

    fn round_sizes(&self, dim: usize) -> Vec<Option<Sizes>> {
        let leaps = self.atlas.patches.iter().zip(self.allocation());
        let each: f64 =
            leaps.map(|(patch, share)| share * (1.0 + 1.5 * (1 + patch.leaps()) as f64)).sum();
        // A poor fit may be one that had too few draws.
        let poor_rounds = self.history.iter().filter(|round| round[2] > 2.0 * POOR_FIT).count();
        let wanted =
            ((16_384 + 256 * dim) << poor_rounds.min(2)).max(512 * self.sites.len()) as f64;
        let total = wanted.min(self.afford(ROUND) as f64 / (each * (1.0 + self.overhead_ratio)));
        let sizes = |(site, share): (&Site, f64)| {
            let draws = ((share * total) as usize).max(256);
            let warmup = if site.age == 0 { 12 } else { 8 };
            Some(Sizes::new(draws, WalkPlan::new(draws, warmup, if draws < 512 { 8 } else { 16 })))
        };
        self.sites.iter().zip(self.allocation()).map(sizes).collect()
    }
}

fn refit(work: Work<'_>, site: &Site, patch: &Patch, stream: Stream) -> Outcome<Patch> {
    let Some(weighing) = &site.weighing else { return Ok(patch.clone()) };
    let balance = &weighing.balance;
    let dim = site.pool.dim();
    let is_good =
        balance.divergence() < GOOD_FIT + 0.05 * f64::from(site.age > 0) && !balance.has_heavy_tail;
    let stays = if work.case.frugal.is_some() {
        site.is_fair() || !(site.has_new_draws || site.has_strays)
    } else {
        is_good && !site.has_strays
    };
    if stays || site.pool.len() < 8 * dim + 32 || !balance.log_mass.is_finite() {
        let mut patch = patch.clone();
        patch.proposal = patch.proposal.defended();
        return Ok(patch);
    }
    let is_mixture = patch.proposal.core.components().len() > 1 && (dim <= 8 || site.age > 0);
    let wants_mixture =
        is_mixture || site.has_strays || (site.age > 0 && balance.divergence() > POOR_FIT);
    let components = if wants_mixture {
        (site.pool.len() / (32 * dim + 32)).clamp(1, MAX_COMPONENTS)
    } else {
        1
    };
    let proposal =
        Proposal::fit(&site.pool, work.case.settings.warp, components, stream, work.interrupt)?;
    let mut refitted = Patch::new(proposal, patch.log_mass);
    refitted.basin = patch.basin;
    refitted.step = refitted.step.min(2.0 * weighing.walk.step);
    Ok(refitted)
}
