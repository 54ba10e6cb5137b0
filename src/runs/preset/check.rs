//! The `check` and `frugal` sections of a preset, and the plan that they make for the estimator.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Preset;
use crate::estimator::plan::{BridgeKind, Plan};
use crate::ground::settings::{Field, Form, Invalid, Settings};
use crate::problems::target::TargetSpec;

/// The paper's families are weighed more finely than a user's own density, and by at least so many paths.
const PAPER_PRECISION: f64 = 0.002;
const PAPER_PATHS: usize = 16_384;
/// The share of the effort for judging a sampler on known modes, where a rough answer serves.
const JUDGING_EFFORT: f64 = 1.0 / 16.0;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct CheckSettings {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub precision: Option<f64>,
    pub survey: bool,
    pub rescue: bool,
    pub effort: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub seconds: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub evaluations: Option<usize>,
    pub warp: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bridge: Option<BridgeKind>,
}

impl Default for CheckSettings {
    fn default() -> Self {
        Self {
            precision: None,
            survey: true,
            rescue: true,
            effort: 1.0,
            seconds: None,
            evaluations: None,
            warp: true,
            bridge: None,
        }
    }
}

impl CheckSettings {
    pub const MAX_EFFORT: f64 = 1024.0;

    pub fn is_default(&self) -> bool {
        *self == Self::default()
    }
}

impl Settings for CheckSettings {
    fn describe(&mut self, form: &mut dyn Form) {
        let default = Self::default();
        form.optional(precision().advanced(), &mut self.precision);
        let help = "Look for mass that the chains missed, by tempering, climbing and scans. Built-in families skip it, since their modes are known.";
        form.edit(Field::new("survey", "Survey", help), &mut self.survey, default.survey);
        let help = "Under the Fast recipe, let the check give the answer where the first one falls short. Otherwise it only judges.";
        form.edit(Field::new("rescue", "Rescue", help), &mut self.rescue, default.rescue);
        let help = "Scales the work that the check may do on a hard density. At 1, that is about 15 seconds of one core.";
        form.edit(
            Field::new("effort", "Effort", help).scale(0.01, Self::MAX_EFFORT).advanced(),
            &mut self.effort,
            default.effort,
        );
        let help = "The check stops after this long. The result then depends on the machine.";
        form.optional(
            Field::new("seconds", "Budget in seconds", help).scale(0.001, 1e6).advanced(),
            &mut self.seconds,
        );
        let help = "The check stops after evaluating the density at this many points.";
        form.optional(
            Field::new("evaluations", "Budget in evaluations", help).integer(0, 1 << 50).advanced(),
            &mut self.evaluations,
        );
        let help =
            "Straighten skewed, heavy-tailed and curved modes by a fitted change of coordinates.";
        form.edit(Field::new("warp", "Warp", help).advanced(), &mut self.warp, default.warp);
        let help = "Used where a fit is still far from its mode. Left automatic, it anneals, unless the density is too costly for that: it then trains a diffusion on the draws.";
        form.optional(
            Field::new("bridge", "Bridge", help).choice::<BridgeKind>().advanced(),
            &mut self.bridge,
        );
    }
}

fn precision() -> Field {
    let help =
        "The standard error of log Z to aim for. A coarser one takes less work, and searches less.";
    Field::new("precision", "Precision", help).scale(1e-4, 1.0)
}

/// A frugal run has no chains, reference or sampler: the estimator gives the answer and the samples.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Frugal {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub precision: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_evaluations: Option<usize>,
    pub gradient: bool,
}

impl Default for Frugal {
    fn default() -> Self {
        Self { precision: None, max_evaluations: None, gradient: true }
    }
}

impl Settings for Frugal {
    fn describe(&mut self, form: &mut dyn Form) {
        form.optional(precision(), &mut self.precision);
        let help = "The run never evaluates the density at more points than this.";
        form.optional(
            Field::new("max_evaluations", "Budget in evaluations", help).integer(1000, 1 << 50),
            &mut self.max_evaluations,
        );
        let help = "Use the density's gradient, if it has one.";
        form.edit(Field::new("gradient", "Gradient", help), &mut self.gradient, true);
    }
}

impl Preset {
    /// For the whole run.
    pub(crate) fn budget(&self) -> Option<usize> {
        self.frugal?.max_evaluations
    }

    /// Whether its target is of one of the paper's families.
    pub(crate) fn has_papers_target(&self) -> bool {
        use TargetSpec::*;
        matches!(
            self.target,
            Rings(_)
                | Checkerboard(_)
                | TwoModes(_)
                | ManyModes(_)
                | Mixture(_)
                | Phi4(_)
                | Logistic(_)
        )
    }

    pub(super) fn check_precision(&self) -> Result<(), Invalid> {
        match (self.check.precision, self.frugal.and_then(|own| own.precision)) {
            (Some(one), Some(other)) if one != other => Err(Invalid::new(
                "check.precision",
                format!(
                    "is {one}, but `frugal.precision`, which is the same setting, is {other}: give only one"
                ),
            )),
            _ => Ok(()),
        }
    }

    /// For an estimator that starts once so many evaluations are `spent`. If it `only_judges`, its
    /// answer will not be the run's.
    pub(crate) fn plan(&self, spent: usize, only_judges: bool) -> Plan {
        let Self { check, frugal, target, .. } = self;
        let is_papers = !only_judges && self.has_papers_target();
        let has_known_modes = target.clone().get_mut().starts_mut().is_none();
        let precision = check.precision.or(frugal.and_then(|own| own.precision));
        let samples = if frugal.is_some() { self.samples } else { 0 };
        // A frugal run trusts the user's own draws to have done half of the search.
        let search_share = if frugal.is_some() && self.has_chains() { 0.5 } else { 1.0 };
        let budget_left = self.budget().map(|budget| budget.saturating_sub(spent));
        Plan {
            precision: precision.unwrap_or(if is_papers {
                PAPER_PRECISION
            } else {
                Plan::PRECISION
            }),
            paths: if is_papers && precision.is_none() { PAPER_PATHS } else { samples },
            samples,
            has_derived: false,
            budget: check.evaluations.into_iter().chain(budget_left).min(),
            time: check.seconds.map(Duration::from_secs_f64),
            effort: check.effort
                * if only_judges && has_known_modes { JUDGING_EFFORT } else { 1.0 },
            search_effort: check.effort * f64::from(check.survey) * search_share,
            ascends: frugal.is_none(),
            warp: check.warp,
            bridge: check.bridge,
        }
    }
}
