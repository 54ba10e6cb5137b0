//! A sampler's own answer against the check's. A sampler that has lost a mode can have healthy
//! weights, so it needs this second opinion.

use super::{CLOSE, VerdictInputs};
use crate::estimator::check::Opinion;
use crate::ground::math::weights::total_variation;
use crate::ground::warning::{Doubt, Warning};
use crate::methods::metrics::Weighted;

/// A gap in log Z that is worth a warning.
const LOG_Z_GAP: f64 = 0.03;
/// A mode with this weight must have this ESS among its own samples.
const HEAVY: f64 = 0.01;
const MIN_MODE_ESS: f64 = 0.02;

impl VerdictInputs<'_> {
    fn opinion(&self) -> Option<&Opinion> {
        self.finding.opinion.as_ref().filter(|_| self.finding.is_reliable)
    }

    fn name(&self, mode: usize) -> String {
        self.modes.names[mode].clone()
    }

    pub(super) fn mode_without_draws(&self) -> Option<Warning> {
        let mode = self.mcmc.iter().position(|&weight| weight == 0.0)?;
        self.has_own_draws.then(|| Warning::ModeWithoutDraws { mode: self.name(mode) })
    }

    /// The modes that the survey added count by their sum.
    pub(super) fn missed_modes(&self) -> Option<Warning> {
        let space = self.space;
        let heaviest = self.finding.added.first()?;
        let weight: f64 = self.finding.opinion.as_ref()?.weights()[self.mcmc.len()..].iter().sum();
        (weight > Doubt::MASS_WORTH_A_WARNING).then(|| Warning::MissedMode {
            place: space.spell_within(&heaviest.position, &heaviest.widths),
            places: self
                .finding
                .added
                .iter()
                .map(|peak| space.point_to_user(&peak.position))
                .collect(),
            weight,
            has_own_draws: self.has_own_draws,
        })
    }

    /// A mode that holds reference samples is lost if it got far fewer samples than it should.
    /// Where its weight is too small to expect any, it is not.
    pub(super) fn lost_modes(&self) -> Option<Warning> {
        let count = self.first.count as f64;
        let weights = self.opinion().map(Opinion::weights);
        let is_lost = |&mode: &usize| {
            let got = self.first.raw[mode] * count;
            let expected = weights.as_ref().map(|weights| weights[mode] * count);
            self.mcmc[mode] > 0.0
                && expected.map_or(got == 0.0, |expected| expected > 20.0 && got < expected / 20.0)
        };
        let modes: Vec<String> =
            (0..self.mcmc.len()).filter(is_lost).map(|mode| self.name(mode)).collect();
        (!modes.is_empty()).then_some(Warning::LostModes { modes })
    }

    pub(super) fn disagreement(&self, own: &Weighted) -> Option<Warning> {
        let opinion = self.opinion()?;
        if let Some(mode) = opinion.disputed_mode(own) {
            return Some(Warning::Disagreement {
                mode: self.name(mode),
                own: own.mode_weights[mode],
                second_opinion: opinion.weights()[mode],
            });
        }
        (self.properties.weighting.is_normalised() && opinion.disputes_log_z(own, LOG_Z_GAP))
            .then_some(Warning::LogZDisagreement { own: own.log_z, second_opinion: opinion.log_z })
    }

    /// The pooled ESS hides a badly sampled mode, since that has little weight in it.
    pub(super) fn low_mode_ess(&self) -> Option<Warning> {
        let own = self.first.weighted.as_ref().filter(|own| own.populations.is_none())?;
        let weights = self.opinion().map_or_else(|| own.mode_weights.clone(), Opinion::weights);
        let ess = self.first_mode_ess;
        let mode =
            (0..ess.len()).find(|&mode| weights[mode] > HEAVY && ess[mode] < MIN_MODE_ESS)?;
        Some(Warning::LowModeEss { mode: self.name(mode), ess: ess[mode] })
    }

    /// Samples with no weights cannot vouch for themselves, so only the check can.
    pub(super) fn unweighted_disagreement(&self) -> Option<Warning> {
        let Some(opinion) = self.opinion() else { return Some(Warning::Unchecked) };
        let noise = self.first.raw_stderr().iter().chain(&opinion.stderr()).sum::<f64>();
        let total_variation = total_variation(&self.first.raw, &opinion.weights());
        (total_variation > CLOSE + 0.5 * noise)
            .then_some(Warning::UnweightedDisagreement { total_variation })
    }
}
