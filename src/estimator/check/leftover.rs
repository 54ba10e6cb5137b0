//! The mass outside the patches: dropping those that hold next to none, and saying what is left.

use super::admit::{NEGLIGIBLE, STRAYS};
use super::atlas::Patch;
use super::site::{Origin, Site};
use super::survey::{MAX_PEAKS, UNCOVERED};
use super::{Check, Work};
use crate::estimator::modes::Peak;
use crate::ground::math::weights::log_sum_exp;
use crate::ground::warning::Doubt;

impl Check {
    /// Drops the lightest patches, by their summed mass. Those of the target's modes stay.
    pub(super) fn drop_empty(&mut self, work: Work<'_>, is_last: bool) {
        let log_z = self.atlas.log_z();
        let is_droppable =
            |&(index, _): &(usize, _)| !matches!(self.sites[index].origin, Origin::Mode(_));
        let mut light: Vec<_> = self.balances().filter(is_droppable).collect();

        light.sort_by(|a, b| a.1.ceiling.total_cmp(&b.1.ceiling));
        let mut is_kept = vec![true; self.sites.len()];
        let mut sum = (self.log_dropped - log_z).exp().min(0.9 * NEGLIGIBLE);
        let mut dropped = vec![self.log_dropped];
        for (index, balance) in light {
            sum += (balance.ceiling - log_z).exp();
            if sum > NEGLIGIBLE {
                break;
            }
            is_kept[index] = false;
            dropped.push(balance.log_mass);
        }
        self.log_dropped = log_sum_exp(&dropped);
        // A few scattered particles that no fit can cover count as strays again.
        for (index, balance) in self.balances() {
            let site = &self.sites[index];
            let is_hopeless = balance.effective < 10.0 && balance.log_mass < log_z + STRAYS.ln();
            is_kept[index] &= !(site.origin == Origin::Particles { are_few: true }
                && is_hopeless
                && (site.age > 1 || is_last));
        }
        let mut kept = is_kept.iter().copied().cycle();
        self.sites.retain(|_| kept.next() == Some(true));
        self.atlas.patches.retain(|_| kept.next() == Some(true));
        self.relabel(work);
    }

    /// The share of the mass that may lie outside the patches: in those that were dropped, in
    /// waiting peaks, in stray particles, and in peaks not yet found.
    pub(super) fn mass_left(&self) -> f64 {
        let Self { register, atlas, .. } = self;
        let is_merged = !matches!(self.sites[0].origin, Origin::Mode(_));
        let excess = UNCOVERED + if is_merged { self.misfit() } else { 0.0 };
        let waiting = self.waiting(excess).into_iter().map(|index| &register.peaks[index]);
        let peaks: Vec<f64> = waiting
            .filter(|peak| !peak.is_on_ridge || !self.survey.has_particles())
            .map(Peak::log_mass)
            .collect();
        let found = log_sum_exp(&peaks).max(self.stray_particles().1);
        // As Good and Turing have it, the peaks met only once stand for those never met.
        let is_lone = |(site, patch): (&Site, &Patch)| match site.origin {
            Origin::Peak(index)
                if register.hits[index] == 1 && !register.peaks[index].is_on_ridge =>
            {
                Some(patch.log_mass)
            }
            _ => None,
        };
        let lone: Vec<f64> = self.sites.iter().zip(&atlas.patches).filter_map(is_lone).collect();
        let unfound = if lone.len() >= 3 { log_sum_exp(&lone) } else { f64::NEG_INFINITY };
        let left = log_sum_exp(&[self.log_dropped, found, unfound]);
        let share = (1.0 + (atlas.log_z() - left).exp()).recip();
        // A full register of equal peaks says nothing of how many more there are.
        if register.peaks.len() >= MAX_PEAKS && share > 0.1 { share.max(0.5) } else { share }
    }

    /// Whether the patches hold more mass than the first weighing found.
    pub(super) fn has_grown(&self) -> bool {
        let Some(first) = &self.finding.opinion else { return false };
        let noise = 3.0 * first.log_z_stderr.hypot(self.total()[1]);
        let is_added =
            |(site, _): &(&Site, f64)| matches!(site.origin, Origin::Peak(_) | Origin::Copy(_));
        let added: f64 = self
            .sites
            .iter()
            .zip(self.atlas.shares())
            .filter(is_added)
            .map(|(_, share)| share)
            .sum();
        (self.atlas.log_z() - first.log_z).abs() > noise + 2.0 * NEGLIGIBLE || added > 1e-3
    }

    /// For a check that stops early: the mass that it found, and that the first answer lacks.
    pub(super) fn unweighed_mass(&self) -> Option<Doubt> {
        let share = -(self.finding.opinion.as_ref()?.log_z - self.atlas.log_z()).exp_m1();
        (share > Doubt::MASS_WORTH_A_WARNING).then_some(Doubt::MassLeft { share })
    }
}
