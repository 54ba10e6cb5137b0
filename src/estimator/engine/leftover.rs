//! The mass outside the strata: dropping those that hold next to none, and saying what is left.

use super::{Context, Estimator};
use crate::estimator::modes::HEAVY;
use crate::estimator::peaks::{Cover, MAX_PEAKS, UNCOVERED};
use crate::estimator::strata::{OUTLYING, Origin, Stratum, Weighing};
use crate::ground::math::circle::Circle;
use crate::ground::math::lanes::Pack;
use crate::ground::math::points::Points;
use crate::ground::math::weights::log_sum_exp;
use crate::problems::target::Space;

/// The least share of the mass for which particles get a stratum.
pub const STRAYS: f64 = 1e-3;

/// A few particles say little, so their mass counts less its standard error. Both are logarithms.
pub fn least_mass(log_mass: f64, particles: usize) -> f64 {
    log_mass + (-(particles as f64).sqrt().recip()).ln_1p()
}

impl Estimator {
    /// The peaks that wait for a stratum, where the density is e^`excess` times what the strata make
    /// it. Each comes with its log-mass, and the heaviest first.
    pub(super) fn waiting(&self, excess: f64) -> Vec<(usize, f64)> {
        let entries = &self.search.register.entries;
        let indices: Vec<usize> =
            (0..entries.len()).filter(|&index| !entries[index].is_weighed).collect();
        let tops = indices.iter().map(|&index| &entries[index].peak.position);
        let covers = self.strata.log_densities(&Points::from_rows(self.strata.dim(), tops));
        let mut waiting: Vec<(usize, f64)> = (indices.into_iter().zip(covers))
            .filter(|&(index, cover)| entries[index].peak.log_density - cover > excess)
            .map(|(index, _)| (index, entries[index].peak.log_mass()))
            .collect();
        waiting.sort_by(|a, b| b.1.total_cmp(&a.1));
        waiting
    }

    /// The search's particles that the strata do not cover, and the log of their mass.
    pub(super) fn stray_particles(&self) -> (Points, f64) {
        self.search.uncovered(&self.strata, OUTLYING + self.misfit())
    }

    /// Where a heavy stratum fits badly, its own draws stand out by up to so many nats.
    fn misfit(&self) -> f64 {
        let heavy =
            self.strata.iter().zip(self.strata.shares()).filter(|(_, share)| *share > HEAVY);
        3.0 * heavy
            .filter_map(|(own, _)| own.weighing())
            .map(Weighing::direct_divergence)
            .fold(0.0, f64::max)
    }

    /// Drops the lightest strata, by their summed mass. Those of the first modes stay.
    pub(super) fn drop_empty(&mut self, context: Context<'_>) {
        let (log_z, promises) = (self.strata.log_z(), self.promises(context.inputs.seeds.modes));
        let is_droppable = |own: &Stratum| {
            !matches!(own.progress.origin, Origin::Mode(_)) && own.weighing().is_some()
        };
        let mut light: Vec<usize> =
            (0..promises.len()).filter(|&index| is_droppable(&self.strata[index])).collect();
        light.sort_by(|&a, &b| promises[a].total_cmp(&promises[b]));
        // A few scattered particles that no fit can cover count as strays again.
        let is_hopeless = |own: &Stratum| {
            own.progress.origin == Origin::FewParticles
                && own.progress.divergences.len() > 1
                && own
                    .estimate()
                    .is_some_and(|own| own.effective < 10.0 && own.log_mass < log_z + STRAYS.ln())
        };
        let mut is_kept: Vec<bool> = self.strata.iter().map(|own| !is_hopeless(own)).collect();
        let negligible = context.inputs.plan.negligible();
        let mut sum = (self.log_dropped - log_z).exp().min(0.9 * negligible);
        for index in light {
            sum += promises[index];
            if sum > negligible {
                break;
            }
            is_kept[index] = false;
            self.log_dropped = log_sum_exp(&[self.log_dropped, self.strata[index].log_mass]);
        }
        if is_kept.contains(&false) {
            let mut kept = is_kept.into_iter();
            self.strata.retain(|_| kept.next() == Some(true));
            self.relabel(context);
        }
    }

    /// The log of the mass in waiting peaks or, if that is more, in stray particles.
    pub(super) fn log_seen(&self) -> f64 {
        let entries = &self.search.register.entries;
        let mut waiting =
            self.waiting(UNCOVERED + if self.is_merged() { self.misfit() } else { 0.0 });
        waiting
            .retain(|&(index, _)| !entries[index].peak.is_on_ridge || !self.search.has_particles());
        let peaks: Vec<f64> = waiting.into_iter().map(|(_, log_mass)| log_mass).collect();
        // What the last weighing's own chains have reached of such places is weighed.
        let excess = OUTLYING + self.misfit();
        let last =
            self.strata.iter().filter(|own| own.progress.is_final).filter_map(Stratum::weighing);
        let reached: Vec<f64> =
            last.map(|own| own.estimate.log_mass + own.uncovered(excess).ln()).collect();
        let (particles, strays) = self.stray_particles();
        let strays = least_mass(strays, particles.len());
        let unreached = strays + (-(log_sum_exp(&reached) - strays).exp()).ln_1p();
        log_sum_exp(&peaks).max(unreached)
    }

    /// For each mode, the weight that it may have in another turn of some circle. A faint mode has only
    /// the one stratum, whose chains stay in their turn.
    pub(super) fn in_other_turns(&self, space: &Space) -> Vec<f64> {
        let mut weights = vec![0.0; self.modes.count()];
        for (stratum, share) in self.strata.iter().zip(self.shares()) {
            let Some((mode, weighing)) = stratum.basin.zip(stratum.weighing()) else { continue };
            let draws = &weighing.chains.draws.points;
            let odds = |(batch, circle): (&[Pack], &Circle)| {
                circle.log_window(batch[circle.axis])[0].map(|log| (-log).exp_m1().min(1.0)).sum()
            };
            let pairs =
                draws.batches().flat_map(|batch| space.circles.iter().map(move |own| (batch, own)));
            weights[usize::from(mode)] = share * pairs.map(odds).sum::<f64>() / draws.len() as f64;
        }
        weights
    }

    /// The share of the mass that may not have been weighed: in strata that were dropped or never
    /// reached, in what has been seen and has no stratum, and in peaks not yet found.
    pub(super) fn mass_left(&self) -> f64 {
        let entries = &self.search.register.entries;
        // As Good and Turing have it, the peaks met only once stand for those never met.
        let is_lone = |own: &&Stratum| matches!(own.progress.origin, Origin::Peak(index) if entries[index].hits == 1 && !entries[index].peak.is_on_ridge);
        let mut parts: Vec<f64> =
            self.strata.iter().filter(is_lone).map(|own| own.log_mass).collect();
        if parts.len() < 3 {
            parts.clear();
        }
        parts.extend(
            self.strata.iter().filter(|own| own.weighing().is_none()).map(|own| own.log_mass),
        );
        parts.extend([self.log_dropped, self.log_seen()]);
        let share = (1.0 + (self.total()[0] - log_sum_exp(&parts)).exp()).recip();
        // A full register of equal peaks says nothing of how many more there are.
        if entries.len() >= MAX_PEAKS && share > 0.1 { share.max(0.5) } else { share }
    }
}
