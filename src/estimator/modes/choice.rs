//! Which of the peaks that a search has found become the first modes.

use super::find::{Finder, FirstSearch};
use crate::estimator::peaks::{Peak, Register, joined_modes};
use crate::ground::halt::Outcome;
use crate::ground::math::weights::log_sum_exp;

/// The heaviest so many peaks are the first modes. A later pass finds the rest again.
pub const MAX_MODES: usize = 128;
/// Where those would leave out over this share of the mass, only the second so many are taken.
const LEFT_OUT: f64 = 0.005;
const FEW_MODES: usize = 16;
/// A peak with less than e^−this of the heaviest one's mass is no mode.
const MODE_DEPTH: f64 = 14.0;
/// Past so many, the lightest peaks are dropped while their sum is negligible.
const MANY_PEAKS: usize = 20;

impl Finder<'_> {
    /// The mode of each of the `peaks`, given those of the first ones, which stay apart. Peaks that no
    /// valley parts are one mode, and new modes are numbered from `usize::MAX` downwards.
    pub(super) fn join(&self, peaks: &[Peak], mut modes: Vec<usize>) -> Outcome<Vec<usize>> {
        let plain = self.space.without_jacobian(self.density);
        let (probe, known) = (self.probe.of(&*plain), modes.clone());
        for (index, peak) in peaks.iter().enumerate().skip(known.len()) {
            let joined =
                joined_modes(&probe, self.space, peak, peaks.iter().zip(modes.iter().copied()))?;
            let first = joined.iter().find(|own| known.contains(own)).or(joined.first());
            let own = first.copied().unwrap_or(usize::MAX - index);
            let merges = |mode: &&mut usize| joined.contains(mode) && !known.contains(mode);
            modes.iter_mut().filter(merges).for_each(|mode| *mode = own);
            modes.push(own);
        }
        self.probe.join(probe);
        Ok(modes)
    }

    /// One of the `peaks` for each mode: its highest, or one about as high that is known to be on a ridge.
    pub(super) fn one_for_each_mode(&self, peaks: &[Peak]) -> Outcome<Vec<usize>> {
        let modes = self.join(peaks, Vec::new())?;
        let chosen = |mode: usize| {
            let members = (0..peaks.len()).filter(|&index| modes[index] == mode);
            let rank =
                |index: &usize| peaks[*index].log_density + f64::from(peaks[*index].is_on_ridge);
            members.max_by(|a, b| rank(a).total_cmp(&rank(b)))
        };
        Ok((0..peaks.len()).filter(|&index| chosen(modes[index]) == Some(index)).collect())
    }
}

/// Those after the first `known` that matter, in order of position or, for a model, of mass.
pub fn heavy_peaks(
    register: &Register,
    known: usize,
    first: FirstSearch,
    is_model: bool,
) -> Vec<Peak> {
    let heaviest = register.heaviest().map_or(0.0, Peak::log_mass);
    let mut found: Vec<Peak> = register.peaks().skip(known).cloned().collect();
    found.retain(|peak| peak.log_mass() >= heaviest - MODE_DEPTH);
    found.sort_by(|a, b| b.log_mass().total_cmp(&a.log_mass()));
    // A level ridge has no end of peaks.
    let mut on_ridges = 0;
    found.retain(|peak| {
        on_ridges += usize::from(peak.is_on_ridge);
        !peak.is_on_ridge || on_ridges <= FEW_MODES
    });
    let log_masses: Vec<f64> = found.iter().map(Peak::log_mass).collect();
    let rest =
        log_sum_exp(log_masses.get(MAX_MODES..).unwrap_or_default()) - log_sum_exp(&log_masses);
    found.truncate(first.most_modes.min(if rest > LEFT_OUT.ln() { FEW_MODES } else { MAX_MODES }));
    let mut dropped = 0.0;
    let mut is_light = |lightest: &mut Peak| {
        dropped += (lightest.log_mass() - heaviest).exp();
        dropped < first.negligible
    };
    while found.len() > MANY_PEAKS && found.pop_if(&mut is_light).is_some() {}
    let units = found.first().map(|peak| peak.widths.clone()).unwrap_or_default();
    found.sort_by_cached_key(|peak| rounded(&peak.position, &units));
    if is_model {
        // Coarsely, so that symmetric copies stay in order of position.
        found.sort_by_key(|peak| (2.0 * (heaviest - peak.log_mass())).round() as i64);
    }
    found
}

/// A key for sorting places, in which dust in one coordinate does not decide before the next.
pub fn rounded(place: &[f64], units: &[f64]) -> Vec<i64> {
    place.iter().zip(units).map(|(value, unit)| (value / unit).round() as i64).collect()
}
