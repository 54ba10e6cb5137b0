//! Whether to trust a result. It is judged without the true weights, as a user's own
//! target would be.
//!
//! Ours: docs/warnings.md.

mod comparison;
mod remedy;
mod weights;

pub use self::weights::has_fault;
use crate::estimator::answer::{Answer, CLOSE};
use crate::estimator::modes::Modes;
use crate::ground::math::weights::total_variation;
use crate::ground::warning::{Trust, Warning};
use crate::ground::words::{percent, visible};
use crate::methods::metrics::{Estimate, Weighted, Weighting};
use crate::problems::target::Space;
use crate::samplers::sampler::Properties;

/// What a verdict rests on.
pub struct VerdictInputs<'a> {
    pub space: &'a Space,
    pub modes: &'a Modes,
    /// Those raised in building the target, finding its modes and reading the user's draws.
    pub warnings: &'a [Warning],
    /// `None` in a run that has none.
    pub sampler: Option<&'a SamplerEvidence<'a>>,
    pub best: &'a Estimate,
    /// How many final samples there are.
    pub samples: usize,
    pub answer: &'a Answer,
    /// Whether the samples are the estimator's.
    pub is_rescued: bool,
    /// The share of the mass whose mode is only a guess.
    pub unclear_share: f64,
}

pub struct SamplerEvidence<'a> {
    /// The share of the reference samples in each mode, and whether they are the user's own.
    pub mcmc: &'a [f64],
    pub has_own_draws: bool,
    pub properties: Properties,
    /// Its own, and its ESS within each mode.
    pub estimate: &'a Estimate,
    pub mode_ess: Vec<f64>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Verdict {
    pub trust: Trust,
    /// A few sentences.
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
    pub fn verdict(&self) -> (Verdict, Vec<String>) {
        let Self { space, answer, .. } = self;
        let mut notes = answer.notes.clone();
        let (improper, others): (Vec<Warning>, Vec<Warning>) = self
            .warnings
            .iter()
            .cloned()
            .partition(|warning| matches!(warning, Warning::Improper { .. }));
        let mut warnings = improper;
        let tails = answer
            .heavy_tail
            .map(|axis| Warning::HeavyTails { coordinate: space.coordinates[axis].name.clone() });
        let events: Vec<&str> = answer.events.iter().map(|event| event.text.as_str()).collect();
        let has_taken_in = self.sampler.is_some_and(|own| {
            !answer.added.is_empty() && answer.weight_beyond(own.mcmc.len()) == 0.0
        });
        let opening = match self.sampler {
            None => Some("No sampler ran: the estimator (ours) gave this answer."),
            Some(_) if self.is_rescued => Some("The sampler fell short, and the estimator (ours) gave this answer."),
            Some(_) => has_taken_in.then_some("The estimator (ours) found more mass, so the sampler learnt again with every mode."),
        };
        notes.splice(
            ..0,
            opening.map(|own| format!("{own} {}", events.join(" ")).trim_end().to_owned()),
        );
        if !warnings.is_empty() {
            // Without a finite integral, any other warning would only mislead.
        } else if let Some(sampler) = self.sampler.filter(|_| !self.is_rescued) {
            warnings.extend(self.faults(sampler));
            warnings.extend(self.doubts(sampler, &warnings));
            warnings.extend(tails.into_iter().chain(others));
        } else {
            notes.extend(answer.heavy_tail.map(|axis| format!("Along {} the density falls only as a power, so means and spreads may not exist.", space.coordinates[axis].name)));
            warnings.extend(answer.warnings.iter().cloned());
            warnings.extend(
                self.best
                    .weighted
                    .as_ref()
                    .map_or(Some(Warning::NoWeight), |best| weights::too_few(best, self.samples)),
            );
            // The estimator's own chains have replaced the draws.
            let (draws, rest): (Vec<_>, Vec<_>) = others
                .into_iter()
                .partition(|warning| matches!(warning, Warning::DrawsMismatch { .. }));
            notes.extend(draws.iter().map(Warning::facts));
            warnings.extend(rest);
        }
        warnings.extend(
            (self.unclear_share > CLOSE)
                .then_some(Warning::UnclearModes { share: self.unclear_share }),
        );
        let (invalid, count) = (self.best.invalid, self.samples);
        warnings
            .extend((invalid > 0).then_some(Warning::InvalidWeights { invalid, samples: count }));
        let properties = self.sampler.map(|own| &own.properties);
        warnings.extend(
            properties.and_then(|own| own.placement.fallback.clone()).map(Warning::BackendFallback),
        );

        let mut verdict = match &self.best.weighted {
            Some(weighted) => Verdict::new(Trust::Sound, self.summary(weighted)),
            None if warnings.contains(&Warning::Unchecked) || properties.is_none_or(|own| own.weighting != Weighting::None) => Verdict::new(Trust::Sound, String::new()),
            None => Verdict::new(Trust::Qualified, "This sampler gives no weights, so there are no error bars and no log Z. Its shares agree with weighing each mode from both sides.".to_owned()),
        };
        warnings.into_iter().for_each(|warning| verdict.add(warning));
        if let Some(reach) = answer.reach.filter(|_| verdict.trust < Trust::Unsound) {
            verdict.line = format!("{} {}", verdict.line, reach.sentence());
        }
        (verdict, notes)
    }

    /// Those of the estimator's warnings that bear on the sampler's own answer, beside its `faults`.
    fn doubts(&self, sampler: &SamplerEvidence<'_>, faults: &[Warning]) -> Vec<Warning> {
        let (own, mut warnings): (Vec<Warning>, Vec<Warning>) =
            self.answer.warnings.iter().cloned().partition(Warning::is_about_weighing);
        warnings.extend((!own.is_empty() && faults.is_empty()).then_some(Warning::Unconfirmed));
        let is_unsound = faults.iter().any(|fault| fault.trust() == Trust::Unsound);
        let funnel = self.modes.funnel(sampler.mcmc).filter(|_| is_unsound);
        let funnel = funnel.map(|(_, axis)| Warning::Funnel {
            coordinate: self.space.coordinates[axis].name.clone(),
        });
        warnings.extend(funnel.filter(|funnel| !warnings.contains(funnel)));
        warnings
    }

    fn summary(&self, weighted: &Weighted) -> String {
        if weighted.mode_weights.len() == 1 {
            let count = match self.modes.are_complete {
                true => "There is only one mode to weigh.",
                false => "One mode was found.",
            };
            return format!(
                "Trust the weighted samples, and log Z to ±{:.3}. {count}",
                visible(1.96 * weighted.log_z_stderr, 3)
            );
        }
        let margin = visible(1.96 * weighted.stderr.iter().copied().fold(0.0, f64::max), 4);
        let points = percent(margin).replace('%', " points");
        let trust = format!("Trust the reweighted mode weights: each is good to ±{points}.");
        let Some(sampler) = self.sampler else { return trust };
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
        let mcmc = worst(sampler.mcmc).map_or("MCMC was already right here.".to_owned(), |worst| {
            format!("MCMC was off: it said {worst}.")
        });
        let subject =
            if self.is_rescued { "The sampler said" } else { "The raw samples still say" };
        let raw =
            worst(&self.best.raw).map_or(String::new(), |worst| format!(" {subject} {worst}."));
        format!("{trust} {mcmc}{raw}")
    }
}

#[cfg(test)]
mod tests;
