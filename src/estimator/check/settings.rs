//! The `check` section of a preset.

use serde::{Deserialize, Serialize};

use crate::ground::density::Density;
use crate::ground::settings::{Field, Form, Settings, choice};

/// The arithmetic that a check plans for, at an effort of 1: about 15 seconds of one core.
const OPERATIONS: f64 = 8e10;
const OPERATIONS_PER_SECOND: f64 = 5e9;
const SPARSE_EFFORT: f64 = 1.3;
/// However costly the density, a check plans for this many evaluations.
const LEAST_EVALUATIONS: f64 = 5e5;

choice! {
    /// How the gap between a patch's fit and the target is closed.
    BridgeKind {
        Direct = "None",
        Annealing = "Annealing",
        Diffusion = "Diffusion",
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct CheckSettings {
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

/// As [`operations_per_point`], in many dimensions and with no full matrix in the warp. Annealing
/// needs more levels there, so an evaluation is charged less than it costs.
pub fn sparse_operations(density: &dyn Density) -> f64 {
    (density.cost().operations + 40 * density.dim()) as f64 / SPARSE_EFFORT
}

/// For an evaluation, with the warp and the move around it.
pub fn operations_per_point(density: &dyn Density) -> f64 {
    let dim = density.dim();
    (density.cost().operations + 300 + 100 * dim + 3 * dim * dim.min(256) / 2) as f64
}

impl CheckSettings {
    pub const MAX_EFFORT: f64 = 1024.0;

    pub fn is_default(&self) -> bool {
        *self == Self::default()
    }

    /// Whether a budget leaves it under half of what it would plan for.
    pub fn is_held_back(&self, density: &dyn Density) -> bool {
        2 * self.allowance(density)
            < Self { effort: self.effort, ..Self::default() }.allowance(density)
    }

    /// The evaluations that the check plans for. They follow from the density's declared cost and
    /// from that of moving a point, and never from a clock.
    pub fn allowance(&self, density: &dyn Density) -> usize {
        self.allowance_at(operations_per_point(density))
    }

    /// The same, at so many operations for `each` evaluation.
    pub fn allowance_at(&self, each: f64) -> usize {
        let planned = self.effort * (OPERATIONS / each).max(LEAST_EVALUATIONS);
        let by_time =
            self.seconds.map_or(planned, |seconds| seconds * OPERATIONS_PER_SECOND / each);
        (planned.min(by_time) as usize).min(self.evaluations.unwrap_or(usize::MAX))
    }
}

impl Settings for CheckSettings {
    fn describe(&mut self, form: &mut dyn Form) {
        let default = Self::default();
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
