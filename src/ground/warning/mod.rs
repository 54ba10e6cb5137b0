//! Reasons for caution. Each has a stable code, its facts and its advice.

mod fallback;

use std::fmt;

use serde::Serialize;

pub use self::fallback::Fallback;
use crate::ground::math::weights::max_pareto_k;
use crate::ground::words::{brief, percent, significant};

/// How far a run's result can be trusted, from the most to the least.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Trust {
    /// No check found a fault.
    Sound,
    /// The result is of use, with some reservation.
    Qualified,
    /// The result may be far off.
    Unsound,
}

/// The likely reason why a density has no finite integral.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Improper {
    FlatDirection,
    UnboundedScale,
    Grows,
    NoLog,
}

impl Improper {
    pub fn advice(self) -> &'static str {
        match self {
            Self::FlatDirection => "It has a flat direction: give that a prior, or bounds.",
            Self::UnboundedScale => {
                "That is usual for a scale with a prior like 1/s: give it a proper prior, or bounds away from its limit."
            }
            Self::Grows => {
                "It grows without limit: check the signs and the highest powers, or give bounds."
            }
            Self::NoLog => {
                "It tends to 0 far away, as a density does: was it typed without its `log`?"
            }
        }
    }
}

/// Modes, places and coordinates are given by name.
#[derive(Clone, Debug, PartialEq)]
pub enum Warning {
    NoWeight,
    LostModes {
        modes: Vec<String>,
    },
    Disagreement {
        mode: String,
        own: f64,
        second_opinion: f64,
    },
    LogZDisagreement {
        own: f64,
        second_opinion: f64,
    },
    UnweightedDisagreement {
        total_variation: f64,
    },
    FewPopulations {
        effective: f64,
    },
    HighParetoK {
        pareto_k: f64,
        samples: usize,
    },
    LowEss {
        ess: f64,
    },
    LowModeEss {
        mode: String,
        ess: f64,
    },
    FewSamples,
    ModeWithoutDraws {
        mode: String,
    },
    /// `place` spells the first and heaviest of `places`, and `weight` is their sum.
    MissedMode {
        place: String,
        places: Vec<Vec<f64>>,
        weight: f64,
        has_own_draws: bool,
    },
    InvalidWeights {
        invalid: usize,
        samples: usize,
    },
    ApproximateWeights {
        reason: &'static str,
    },
    Unchecked,
    /// The check could not weigh the target well enough to judge the sampler.
    Unconfirmed,
    PoorOverlap {
        place: String,
    },
    /// `gap` is in log Z.
    SidesDisagree {
        place: String,
        gap: f64,
    },
    NotMixed {
        place: String,
        r_hat: f64,
    },
    Unsettled {
        growth: f64,
    },
    Imprecise {
        log_z_stderr: f64,
        weight_stderr: f64,
    },
    MassLeft {
        share: f64,
    },
    Funnel {
        coordinate: String,
    },
    NotSurveyed,
    OutOfBudget {
        unchecked: String,
    },
    CheckFailed {
        cause: String,
    },
    Rugged {
        peaks: usize,
    },
    StillFinding,
    /// NaN or +∞, at this `place` among others.
    UndefinedMass {
        place: String,
    },
    OnlyFloor {
        value: f64,
    },
    Underflow {
        coordinate: String,
        share: f64,
    },
    UnclearModes {
        share: f64,
    },
    Improper {
        coordinate: String,
        cause: Improper,
    },
    HeavyTails {
        coordinate: String,
    },
    SharedPeak {
        starts: [u16; 2],
    },
    WrongGradient {
        coordinate: String,
    },
    /// At this `share` of the prior's draws.
    UndefinedLikelihood {
        place: String,
        share: String,
    },
    DrawsOutsideSupport {
        fraction: f64,
    },
    DrawsMismatch {
        coordinate: String,
    },
    BackendFallback(Fallback),
}

impl Warning {
    /// The least share of the mass whose loss draws a warning.
    pub const MASS_WORTH_A_WARNING: f64 = 0.005;
    /// The share whose loss makes a run unsound.
    pub const MASS_THAT_MATTERS: f64 = 0.03;

    /// Whether it is about the estimator's own weighing, and so says nothing against a sampler's.
    pub fn is_about_weighing(&self) -> bool {
        use Warning::*;
        matches!(
            self,
            PoorOverlap { .. } | SidesDisagree { .. } | NotMixed { .. } | Imprecise { .. }
        )
    }

    /// Its name among a report's `warning_codes`. Users' scripts rely on these.
    pub fn code(&self) -> &'static str {
        match self {
            Self::NoWeight => "no_weight",
            Self::LostModes { .. } => "lost_modes",
            Self::Disagreement { .. } | Self::LogZDisagreement { .. } => "disagreement",
            Self::UnweightedDisagreement { .. } => "unweighted_disagreement",
            Self::FewPopulations { .. } => "few_populations",
            Self::HighParetoK { .. } => "high_pareto_k",
            Self::LowEss { .. } | Self::LowModeEss { .. } => "low_ess",
            Self::FewSamples => "few_samples",
            Self::ModeWithoutDraws { .. } => "mode_without_draws",
            Self::MissedMode { .. } => "missed_mode",
            Self::InvalidWeights { .. } => "invalid_weights",
            Self::ApproximateWeights { .. } => "approximate_weights",
            Self::Unchecked => "unchecked",
            Self::Unconfirmed => "unconfirmed",
            Self::UnclearModes { .. } => "unclear_modes",
            Self::PoorOverlap { .. } => "poor_overlap",
            Self::SidesDisagree { .. } => "sides_disagree",
            Self::NotMixed { .. } => "not_mixed",
            Self::Unsettled { .. } => "unsettled",
            Self::Imprecise { .. } => "imprecise",
            Self::MassLeft { .. } => "mass_left",
            Self::Funnel { .. } => "funnel",
            Self::NotSurveyed => "not_surveyed",
            Self::OutOfBudget { .. } => "out_of_budget",
            Self::CheckFailed { .. } => "check_failed",
            Self::Rugged { .. } => "rugged",
            Self::StillFinding => "still_finding",
            Self::UndefinedMass { .. } => "undefined_mass",
            Self::OnlyFloor { .. } => "only_floor",
            Self::Underflow { .. } => "underflow",
            Self::Improper { .. } => "improper",
            Self::HeavyTails { .. } => "heavy_tails",
            Self::SharedPeak { .. } => "shared_peak",
            Self::WrongGradient { .. } => "wrong_gradient",
            Self::UndefinedLikelihood { .. } => "undefined_likelihood",
            Self::DrawsOutsideSupport { .. } => "draws_outside_support",
            Self::DrawsMismatch { .. } => "draws_mismatch",
            Self::BackendFallback(_) => "backend_fallback",
        }
    }

    /// The most trust that it leaves.
    pub fn trust(&self) -> Trust {
        match self {
            Self::NoWeight
            | Self::LostModes { .. }
            | Self::Disagreement { .. }
            | Self::UnweightedDisagreement { .. }
            | Self::FewPopulations { .. }
            | Self::HighParetoK { .. }
            | Self::LowEss { .. }
            | Self::FewSamples
            | Self::ModeWithoutDraws { .. }
            | Self::LogZDisagreement { .. }
            | Self::LowModeEss { .. }
            | Self::Improper { .. }
            | Self::MissedMode { .. }
            | Self::PoorOverlap { .. }
            | Self::SidesDisagree { .. }
            | Self::NotMixed { .. }
            | Self::UndefinedMass { .. }
            | Self::OnlyFloor { .. }
            | Self::Unsettled { .. } => Trust::Unsound,
            Self::MassLeft { share } | Self::Underflow { share, .. }
                if *share > Self::MASS_THAT_MATTERS =>
            {
                Trust::Unsound
            }
            Self::Imprecise { log_z_stderr, .. } if *log_z_stderr > 0.1 => Trust::Unsound,
            Self::UnclearModes { share } if *share > 0.1 => Trust::Unsound,
            Self::InvalidWeights { .. }
            | Self::ApproximateWeights { .. }
            | Self::Unchecked
            | Self::Unconfirmed
            | Self::Imprecise { .. }
            | Self::MassLeft { .. }
            | Self::Funnel { .. }
            | Self::NotSurveyed
            | Self::OutOfBudget { .. }
            | Self::CheckFailed { .. }
            | Self::Rugged { .. }
            | Self::StillFinding
            | Self::Underflow { .. }
            | Self::UnclearModes { .. }
            | Self::HeavyTails { .. }
            | Self::SharedPeak { .. }
            | Self::WrongGradient { .. }
            | Self::UndefinedLikelihood { .. }
            | Self::DrawsOutsideSupport { .. }
            | Self::DrawsMismatch { .. }
            | Self::BackendFallback(_) => Trust::Qualified,
        }
    }

    /// What was found.
    pub fn facts(&self) -> String {
        match self {
            Self::NoWeight => "No sample has any weight: all fell where the density is 0 or NaN.".to_owned(),
            Self::LostModes { modes } => {
                let more = if modes.len() > 3 { format!(" and {} more", modes.len() - 3) } else { String::new() };
                format!("The sampler lost {}{more}: MCMC found mass there, but next to no sample did.", modes[..modes.len().min(3)].join(", "))
            }
            Self::Disagreement { mode, own, second_opinion } => format!("The sampler gives {mode} a weight of {}, but weighing it from both sides gives {}.", percent(*own), percent(*second_opinion)),
            Self::LogZDisagreement { own, second_opinion } => format!("The sampler gives log Z = {own:.3}, but weighing each mode from both sides gives {second_opinion:.3}."),
            Self::UnweightedDisagreement { total_variation } => format!("Its shares of the modes are {} from those that weighing each from both sides gives.", percent(*total_variation)),
            Self::FewPopulations { effective } => format!("The error bars rest on only {effective:.1} effective populations."),
            Self::HighParetoK { pareto_k, samples } => format!("Pareto k̂ is {pareto_k:.2}, above {:.2}: a few samples carry too much weight, so the error bars may be too small.", max_pareto_k(*samples)),
            Self::LowModeEss { mode, ess } => format!("In {mode}, the effective sample size is only {} of the samples.", percent(*ess)),
            Self::LowEss { ess } => format!("The effective sample size is only {} of the samples.", percent(*ess)),
            Self::FewSamples => "Fewer than 100 effective samples are too few for error bars.".to_owned(),
            Self::ModeWithoutDraws { mode } => format!("None of the draws is in {mode}, and LRDS cannot weigh a mode that it was never shown."),
            Self::MissedMode { place, places, weight, .. } if places.len() > 1 => format!("{} modes were never shown to the sampler, and hold about {} of the mass. The heaviest is at {place}.", places.len(), percent(*weight)),
            Self::MissedMode { place, weight, .. } => format!("A mode at {place} was never shown to the sampler, and holds about {} of the mass.", percent(*weight)),
            Self::Unconfirmed => "The check could not weigh this density well enough to confirm the sampler's answer.".to_owned(),
            Self::PoorOverlap { place } => format!("The fit of {place} hardly overlaps its draws, so its weight may be far off."),
            Self::SidesDisagree { place, gap } => format!("Weighing from the fit and from the draws differ by {gap:.2} in log Z, most of all in {place}."),
            Self::NotMixed { place, r_hat } => format!("The chains in {place} have not mixed: R̂ is {r_hat:.2}."),
            Self::Unsettled { growth } => format!("More mass was still turning up when the check ended: log Z last rose by {growth:.2}. There may be more, or the density may have a flat direction and no finite integral."),
            Self::Imprecise { log_z_stderr, weight_stderr } => format!("The answer is rough: log Z is good to ±{:.2}, and the weights to ±{}.", 1.96 * log_z_stderr, percent(1.96 * weight_stderr)),
            Self::MassLeft { share } => format!("About {} of the mass, or more, lies in places that were not weighed.", percent(*share)),
            Self::Funnel { coordinate } => format!("The density is a funnel: {coordinate} sets the width of other coordinates, and mass in its neck may be missed."),
            Self::Rugged { peaks } => format!("The density is rugged, with {peaks} peaks found so far, and the search was too small to rule out more mass."),
            Self::StillFinding => "The search ran out of work while its finds suggested that there are more modes.".to_owned(),
            Self::UndefinedMass { place } => format!("The log-density is NaN or +∞ right beside its mass, as at {place}. That counts as no density, so mass may have been cut off."),
            Self::OnlyFloor { value } => format!("What was weighed seems to be only a floor or a penalty, of {}: no place was found where the likelihood rises above it.", brief(significant(*value, 5))),
            Self::Underflow { coordinate, share } => format!("About {} of the mass, or more, has {coordinate} nearer to its bound than a floating-point number can be, and was not weighed.", percent(*share)),
            Self::NotSurveyed => "No search looked for mass that the chains missed.".to_owned(),
            Self::OutOfBudget { unchecked } => format!("The check ran out of its budget, so {unchecked}."),
            Self::CheckFailed { cause } => format!("The check could not finish: {}.", cause.trim_end_matches('.')),
            Self::UnclearModes { share } => format!("From {} of the mass no ascent reached a peak, so it was given to the nearest mode. That may shift the weights, though not log Z or the samples.", percent(*share)),
            Self::Improper { coordinate, .. } => format!("The density does not fall off along {coordinate}, as far as it can be computed, so it seems to have no finite integral."),
            Self::InvalidWeights { invalid, samples } => format!("{invalid} of {samples} samples have a NaN or infinite weight, and count as 0."),
            Self::ApproximateWeights { reason } => format!("The reweighted figures are approximate: {reason}."),
            Self::Unchecked => "This sampler gives no weights, so there are no error bars and no log Z, and no fitted mixture is good enough to check it.".to_owned(),
            Self::HeavyTails { coordinate } => format!("The density has heavy tails: along {coordinate} it falls only as a power, which no mixture of Gaussians does. The error bars and the spreads may be too small."),
            Self::SharedPeak { starts: [first, second] } => format!("Start points {first} and {second} lead to the same peak, so they divide its basin by distance."),
            Self::WrongGradient { coordinate } => format!("The gradient does not match the density's own slope along {coordinate}. The search for modes and the assignment of samples to them rely on it."),
            Self::UndefinedLikelihood { place, share } => format!("The likelihood is NaN at {share} of the prior's draws, as in {place}. It counts as 0 there, which lowers the evidence."),
            Self::DrawsOutsideSupport { fraction } => format!("The draws do not look like draws from this density: at {} of them it is 0 or NaN. Those are left out.", percent(*fraction)),
            Self::DrawsMismatch { coordinate } => format!("The draws do not look like draws from this density: their place or spread along {coordinate} does not fit its gradient."),
            Self::BackendFallback(fallback) => fallback.facts(),
        }
    }

    /// What to do about it.
    pub fn advice(&self) -> &'static str {
        match self {
            Self::Funnel { .. } => {
                "Write each such coordinate as its centre plus its width times a standard normal one (the non-centred form), or raise `check.effort`."
            }
            Self::Rugged { .. } | Self::StillFinding => {
                "Raise `max_evaluations`, if it is set, or else `check.effort`."
            }
            Self::UndefinedMass { .. } => {
                "Return −∞ where the density is truly 0. Elsewhere, compute it in logarithms, so that it stays finite."
            }
            Self::OnlyFloor { .. } => {
                "Return a sum of logarithms with no floor, and −∞ where the density is 0. Or give a start point."
            }
            Self::Underflow { .. } => {
                "Make its logarithm the coordinate, or bound it away from there."
            }
            Self::NotSurveyed => "Set `check.survey` to true.",
            Self::OutOfBudget { .. } => {
                "Raise or remove the budget: `max_evaluations`, `check.evaluations` or `check.seconds`."
            }
            Self::CheckFailed { .. } => {
                "Make the density return −∞ where it cannot be computed, or set `check.survey` to false."
            }
            Self::Improper { cause, .. } => cause.advice(),
            Self::Unconfirmed
            | Self::PoorOverlap { .. }
            | Self::SidesDisagree { .. }
            | Self::NotMixed { .. }
            | Self::Unsettled { .. }
            | Self::Imprecise { .. }
            | Self::MassLeft { .. } => "Raise `check.effort`.",
            Self::FewPopulations { .. } | Self::FewSamples => "Raise `samples`.",
            Self::MissedMode { has_own_draws: false, .. } => {
                "Add a start point there, in `target.starts`."
            }
            Self::SharedPeak { .. } => "Remove one from `target.starts`.",
            Self::InvalidWeights { .. } => {
                "Check the density where they fall, or give bounds in `target.coordinates`."
            }
            Self::UnclearModes { .. } => "Sum the samples' weights over regions of your own.",
            Self::WrongGradient { .. } => "Correct the gradient.",
            Self::UndefinedLikelihood { .. } => "Choose priors that keep to where it is defined.",
            Self::DrawsOutsideSupport { .. } | Self::DrawsMismatch { .. } => {
                "Check `reference_samples`: the columns, their order and their scale."
            }
            Self::BackendFallback(fallback) => fallback.advice(),
            // The rest are faults of a sampler's own answer, whose remedy is a rescue.
            _ => "The default `sampler`, with `check.rescue` on, mends this.",
        }
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} {}", self.facts(), self.advice())
    }
}
