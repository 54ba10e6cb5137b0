//! What a check can say against its own answer.

use super::Trust;
use crate::ground::words::percent;

/// A `place` names a mode.
#[derive(Clone, Debug, PartialEq)]
pub enum Doubt {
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
}

impl Doubt {
    /// The least share of the mass whose loss draws a warning.
    pub const MASS_WORTH_A_WARNING: f64 = 0.005;

    pub(super) fn code(&self) -> &'static str {
        match self {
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
        }
    }

    /// Whether it is about the check's own weighing, and so says nothing against a sampler's.
    pub fn is_about_weighing(&self) -> bool {
        use Doubt::*;
        matches!(
            self,
            PoorOverlap { .. } | SidesDisagree { .. } | NotMixed { .. } | Imprecise { .. }
        )
    }

    pub(super) fn trust(&self) -> Trust {
        match self {
            Self::PoorOverlap { .. }
            | Self::SidesDisagree { .. }
            | Self::NotMixed { .. }
            | Self::Unsettled { .. } => Trust::Unsound,
            Self::MassLeft { share } if *share > 0.03 => Trust::Unsound,
            Self::Imprecise { log_z_stderr, .. } if *log_z_stderr > 0.1 => Trust::Unsound,
            _ => Trust::Qualified,
        }
    }

    pub(super) fn facts(&self) -> String {
        match self {
            Self::PoorOverlap { place } => format!(
                "The fit of {place} hardly overlaps its draws, so its weight may be far off."
            ),
            Self::SidesDisagree { place, gap } => format!(
                "Weighing from the fit and from the draws differ by {gap:.2} in log Z, most of all in {place}."
            ),
            Self::NotMixed { place, r_hat } => {
                format!("The chains in {place} have not mixed: R̂ is {r_hat:.2}.")
            }
            Self::Unsettled { growth } => format!(
                "More mass was still turning up when the check ended: log Z last rose by {growth:.2}. There may be more, or the density may have a flat direction and no finite integral."
            ),
            Self::Imprecise { log_z_stderr, weight_stderr } => format!(
                "The answer is rough: log Z is good to ±{:.2}, and the weights to ±{}.",
                1.96 * log_z_stderr,
                percent(1.96 * weight_stderr)
            ),
            Self::MassLeft { share } => format!(
                "About {} of the mass, or more, lies in places that were not weighed.",
                percent(*share)
            ),
            Self::Funnel { coordinate } => format!(
                "The density is a funnel: {coordinate} sets the width of other coordinates, and mass in its neck may be missed."
            ),
            Self::Rugged { peaks } => format!(
                "The density is rugged, with {peaks} peaks found so far, and the survey was too small to rule out more mass."
            ),
            Self::NotSurveyed => "No survey looked for mass that the chains missed.".to_owned(),
            Self::OutOfBudget { unchecked } => {
                format!("The check ran out of its budget, so {unchecked}.")
            }
            Self::CheckFailed { cause } => {
                format!("The check could not finish: {}.", cause.trim_end_matches('.'))
            }
        }
    }

    pub(super) fn advice(&self) -> &'static str {
        match self {
            Self::Funnel { .. } => {
                "Write each such coordinate as its centre plus its width times a standard normal one (the non-centred form), or raise `check.effort`."
            }
            Self::Rugged { .. } => "Raise `max_evaluations`, if it is set, or else `check.effort`.",
            Self::NotSurveyed => "Set `check.survey` to true.",
            Self::OutOfBudget { .. } => {
                "Raise or remove the budget: `max_evaluations`, `check.evaluations` or `check.seconds`."
            }
            Self::CheckFailed { .. } => {
                "Make the density return −∞ where it cannot be computed, or set `check.survey` to false."
            }
            _ => "Raise `check.effort`.",
        }
    }
}
