//! Whether to trust a result. It is judged without the true weights, as a user's own
//! target would be.
//!
//! Ours: docs/warnings.md.

mod comparison;
mod remedy;
mod weights;

pub use self::weights::has_fault;
use crate::estimator::check::Finding;
use crate::estimator::modes::Modes;
use crate::ground::math::weights::total_variation;
use crate::ground::warning::{Doubt, Trust, Warning};
use crate::ground::words::{percent, visible};
use crate::methods::metrics::{Estimate, Weighted, Weighting};
use crate::problems::target::Space;
use crate::samplers::sampler::Properties;

/// Weights within this total variation of each other count as the same answer.
const CLOSE: f64 = 0.02;

/// What a verdict rests on.
pub struct VerdictInputs<'a> {
    pub space: &'a Space,
    pub modes: &'a Modes,
    /// Those raised in building the target, finding its modes and reading the user's draws.
    pub warnings: &'a [Warning],
    pub is_frugal: bool,
    pub has_own_draws: bool,
    /// The share of the reference samples in each mode.
    pub mcmc: &'a [f64],
    pub properties: &'a Properties,
    /// The sampler's own answer, and its ESS within each mode.
    pub first: &'a Estimate,
    pub first_mode_ess: &'a [f64],
    pub best: &'a Estimate,
    pub finding: &'a Finding,
    /// Whether the check's answer has replaced the sampler's.
    pub is_rescued: bool,
    /// The share of the mass whose mode is only a guess.
    pub unclear_share: f64,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Verdict {
    pub trust: Trust,
    /// One or two sentences.
    pub line: String,
    /// The gravest first.
    pub warnings: Vec<Warning>,
}

impl Verdict {
    fn new(trust: Trust, line: String) -> Self {
        Self { trust, line, warnings: Vec::new() }
    }

    /// A warning that lowers the trust goes first, and becomes the line.
    fn add(&mut self, warning: Warning) {
        let trust = warning.trust();
        // A change of back end says nothing against the answer that the line gives.
        if trust <= self.trust || matches!(warning, Warning::BackendFallback(_)) {
            self.warnings.push(warning);
        } else {
            let prefix = if trust == Trust::Unsound { "Do not trust this. " } else { "" };
            self.line = format!("{prefix}{warning}");
            self.warnings.insert(0, warning);
        }
        self.trust = self.trust.max(trust);
    }
}

impl VerdictInputs<'_> {
    /// The verdict, and notes on what no longer bears on it.
    pub fn judge(&self) -> (Verdict, Vec<String>) {
        let Self { space, finding, .. } = self;
        let mut notes = finding.notes.clone();
        let (improper, others): (Vec<Warning>, Vec<Warning>) = self
            .warnings
            .iter()
            .cloned()
            .partition(|warning| matches!(warning, Warning::Improper { .. }));
        let mut warnings = improper;
        let tails = finding
            .heavy_tail
            .map(|axis| Warning::HeavyTails { coordinate: space.coordinates[axis].name.clone() });
        if self.is_rescued {
            let events: Vec<&str> =
                finding.events.iter().map(|event| event.text.as_str()).collect();
            let opening = match self.is_frugal {
                true => "A frugal run trains no sampler: the check (ours) gave this answer.",
                false => "The first answer fell short, and the check (ours) gave this one.",
            };
            notes.insert(0, format!("{opening} {}", events.join(" ")).trim_end().to_owned());
            notes.extend(finding.heavy_tail.map(|axis| format!("Along {} the density falls only as a power, so means and spreads may not exist.", space.coordinates[axis].name)));
            warnings.extend(finding.doubts.iter().cloned().map(Warning::Check));
            warnings.extend(
                self.best.weighted.as_ref().map_or(Some(Warning::NoWeight), |best| {
                    weights::too_few(best, self.best.count)
                }),
            );
            // The check's own chains have replaced the draws.
            let (draws, rest): (Vec<_>, Vec<_>) = others
                .into_iter()
                .partition(|warning| matches!(warning, Warning::DrawsMismatch { .. }));
            notes.extend(draws.iter().map(Warning::facts));
            warnings.extend(rest);
        } else if warnings.is_empty() {
            // Without a finite integral, any other warning would only mislead.
            warnings.extend(self.faults());
            warnings.extend(self.doubts(&warnings));
            warnings.extend(tails.into_iter().chain(others));
        }
        warnings.extend(
            (self.unclear_share > CLOSE)
                .then_some(Warning::UnclearModes { share: self.unclear_share }),
        );
        let Estimate { invalid, count, .. } = *self.best;
        warnings
            .extend((invalid > 0).then_some(Warning::InvalidWeights { invalid, samples: count }));
        warnings.extend(self.properties.placement.fallback.clone().map(Warning::BackendFallback));

        let mut verdict = match &self.best.weighted {
            Some(weighted) => Verdict::new(Trust::Sound, self.summary(weighted)),
            None if warnings.contains(&Warning::Unchecked) || self.properties.weighting != Weighting::None => Verdict::new(Trust::Sound, String::new()),
            None => Verdict::new(Trust::Qualified, "This sampler gives no weights, so there are no error bars and no log Z. Its shares agree with weighing each mode from both sides.".to_owned()),
        };
        warnings.into_iter().for_each(|warning| verdict.add(warning));
        (verdict, notes)
    }

    /// What is wrong with the sampler's own answer.
    fn faults(&self) -> Vec<Warning> {
        let missed = self.mode_without_draws().or_else(|| self.missed_modes());
        let Some(own) = &self.first.weighted else {
            let fault = match self.properties.weighting {
                Weighting::None => self.lost_modes().or_else(|| self.unweighted_disagreement()),
                _ => Some(Warning::NoWeight),
            };
            return missed.into_iter().chain(fault).collect();
        };
        let poor = weights::poor_weights(own, self.first.count);
        let is_comparable =
            missed.is_none() && poor.is_none() && self.properties.approximation.is_none();
        let disagreement =
            self.disagreement(own).or_else(|| self.low_mode_ess()).filter(|_| is_comparable);
        let approximate =
            self.properties.approximation.map(|reason| Warning::ApproximateWeights { reason });
        [missed, self.lost_modes().or(disagreement), poor, approximate]
            .into_iter()
            .flatten()
            .collect()
    }

    /// Those of the check's doubts that bear on the sampler's own answer, beside its `faults`.
    fn doubts(&self, faults: &[Warning]) -> Vec<Warning> {
        let (own, shared): (Vec<&Doubt>, Vec<&Doubt>) =
            self.finding.doubts.iter().partition(|doubt| doubt.is_about_weighing());
        let mut warnings: Vec<Warning> = shared.into_iter().cloned().map(Warning::Check).collect();
        warnings.extend((!own.is_empty() && faults.is_empty()).then_some(Warning::Unconfirmed));
        let is_unsound = faults.iter().any(|fault| fault.trust() == Trust::Unsound);
        let funnel = self.modes.funnel_axis(self.mcmc).filter(|_| is_unsound);
        let funnel = funnel.map(|axis| {
            Warning::Check(Doubt::Funnel { coordinate: self.space.coordinates[axis].name.clone() })
        });
        warnings.extend(funnel.filter(|funnel| !warnings.contains(funnel)));
        warnings
    }

    fn summary(&self, weighted: &Weighted) -> String {
        if weighted.mode_weights.len() == 1 {
            return format!(
                "Trust the weighted samples, and log Z to ±{:.3}. There is only one mode to weigh.",
                visible(1.96 * weighted.log_z_stderr, 3)
            );
        }
        let margin = visible(1.96 * weighted.stderr.iter().copied().fold(0.0, f64::max), 4);
        let points = percent(margin).replace('%', " points");
        let trust = format!("Trust the reweighted mode weights: each is good to ±{points}.");
        if self.is_frugal {
            return trust;
        }
        let noise = 0.5 * weighted.stderr.iter().sum::<f64>();
        let best = &weighted.mode_weights;
        // The mode that these shares get most wrong, with the figures that the window shows for it.
        let worst = |shares: &[f64]| {
            let share = |mode: usize| shares.get(mode).copied().unwrap_or(0.0);
            let gap = |mode: &usize| (share(*mode) - best[*mode]).abs();
            let mode = (0..best.len()).rev().max_by(|a, b| gap(a).total_cmp(&gap(b)));
            mode.filter(|_| total_variation(shares, best) > CLOSE + noise).map(|mode| {
                let name = &self.modes.names[mode];
                format!("{} for {name}, not {}", percent(share(mode)), percent(best[mode]))
            })
        };
        let mcmc = worst(self.mcmc).map_or("MCMC was already right here.".to_owned(), |worst| {
            format!("MCMC was off: it said {worst}.")
        });
        let subject =
            if self.is_rescued { "The first answer said" } else { "The raw samples still say" };
        let raw =
            worst(&self.best.raw).map_or(String::new(), |worst| format!(" {subject} {worst}."));
        format!("{trust} {mcmc}{raw}")
    }
}

#[cfg(test)]
mod tests;
