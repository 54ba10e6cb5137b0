//! What is wrong with a sampler's own estimate.

use super::{SamplerEvidence, VerdictInputs, weights};
use crate::estimator::answer::{WeightEstimate, judge};
use crate::ground::warning::Warning;
use crate::methods::metrics::{Weighted, Weighting};

/// A mode with this weight must have this ESS among its own samples.
const HEAVY: f64 = 0.01;
const MIN_MODE_ESS: f64 = 0.02;

impl VerdictInputs<'_> {
    pub(super) fn faults(&self, sampler: &SamplerEvidence<'_>) -> Vec<Warning> {
        let SamplerEvidence { estimate, properties, .. } = sampler;
        let missed = self.mode_without_draws(sampler).or_else(|| self.missed_modes(sampler));
        let disagreement =
            judge(estimate, self.answer, &self.modes.names).into_iter().find(|own| {
                properties.weighting.is_normalised()
                    || !matches!(own, Warning::LogZDisagreement { .. })
            });
        let Some(own) = &estimate.weighted else {
            // Samples with no weights cannot vouch for themselves, so only the estimator can.
            let unchecked = self.answer.reliable_weights().is_none().then_some(Warning::Unchecked);
            let fault = match properties.weighting {
                Weighting::None => self.lost_modes(sampler).or(disagreement).or(unchecked),
                _ => Some(Warning::NoWeight),
            };
            return missed.into_iter().chain(fault).collect();
        };
        let poor = weights::poor_weights(own, estimate.count);
        let is_comparable =
            missed.is_none() && poor.is_none() && properties.approximation.is_none();
        let disagreement =
            disagreement.or_else(|| self.low_mode_ess(sampler, own)).filter(|_| is_comparable);
        let approximate =
            properties.approximation.map(|reason| Warning::ApproximateWeights { reason });
        [missed, self.lost_modes(sampler).or(disagreement), poor, approximate]
            .into_iter()
            .flatten()
            .collect()
    }

    fn name(&self, mode: usize) -> String {
        self.modes.names[mode].clone()
    }

    fn mode_without_draws(&self, sampler: &SamplerEvidence<'_>) -> Option<Warning> {
        let mode = sampler.mcmc.iter().position(|&weight| weight == 0.0)?;
        sampler.has_own_draws.then(|| Warning::ModeWithoutDraws { mode: self.name(mode) })
    }

    /// The modes that the sampler was not shown count by their sum.
    fn missed_modes(&self, sampler: &SamplerEvidence<'_>) -> Option<Warning> {
        let Self { space, answer, .. } = self;
        let (heaviest, weight) = (answer.added.first()?, answer.weight_beyond(sampler.mcmc.len()));
        (weight > Warning::MASS_WORTH_A_WARNING).then(|| Warning::MissedMode {
            place: space.spell_within(&heaviest.position, &heaviest.widths),
            places: answer.added.iter().map(|peak| space.point_to_user(&peak.position)).collect(),
            weight,
            has_own_draws: sampler.has_own_draws,
        })
    }

    /// A mode that holds reference samples is lost if it got far fewer samples than it should.
    /// Where its weight is too small to expect any, it is not.
    fn lost_modes(
        &self,
        SamplerEvidence { mcmc, estimate, .. }: &SamplerEvidence<'_>,
    ) -> Option<Warning> {
        let count = estimate.count as f64;
        let weights = self.answer.reliable_weights().map(WeightEstimate::weights);
        let is_lost = |&mode: &usize| {
            let got = estimate.raw[mode] * count;
            let expected = weights.as_ref().map(|weights| weights[mode] * count);
            mcmc[mode] > 0.0
                && expected.map_or(got == 0.0, |expected| expected > 20.0 && got < expected / 20.0)
        };
        let modes: Vec<String> =
            (0..mcmc.len()).filter(is_lost).map(|mode| self.name(mode)).collect();
        (!modes.is_empty()).then_some(Warning::LostModes { modes })
    }

    /// The pooled ESS hides a badly sampled mode, since that has little weight in it.
    fn low_mode_ess(&self, sampler: &SamplerEvidence<'_>, own: &Weighted) -> Option<Warning> {
        let best = self.answer.reliable_weights();
        let (weights, ess) = (
            best.map_or_else(|| own.mode_weights.clone(), WeightEstimate::weights),
            &sampler.mode_ess,
        );
        let mode =
            (0..ess.len()).find(|&mode| weights[mode] > HEAVY && ess[mode] < MIN_MODE_ESS)?;
        own.populations
            .is_none()
            .then(|| Warning::LowModeEss { mode: self.name(mode), ess: ess[mode] })
    }
}
