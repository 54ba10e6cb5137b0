//! The `frugal` section of a preset, for a density that is costly to evaluate.
//!
//! Ours: docs/costly.md.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::ground::density::{Cost, Density, Request};
use crate::ground::halt::Outcome;
use crate::ground::math::lanes::Pack;
use crate::ground::settings::{Field, Form, Settings};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Frugal {
    pub precision: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_evaluations: Option<usize>,
    pub gradient: bool,
}

impl Default for Frugal {
    fn default() -> Self {
        Self { precision: 0.005, max_evaluations: None, gradient: true }
    }
}

impl Frugal {
    /// `density`, as the stages of such a run are to see it.
    pub fn mark(self, density: Arc<dyn Density>) -> Arc<dyn Density> {
        Arc::new(Marked { has_gradient: self.gradient && density.cost().has_gradient, density })
    }
}

impl Settings for Frugal {
    fn describe(&mut self, form: &mut dyn Form) {
        let default = Self::default();
        let help = "The standard error of log Z at which the run stops.";
        form.edit(
            Field::new("precision", "Precision", help).scale(1e-4, 1.0),
            &mut self.precision,
            default.precision,
        );
        let help = "The run never evaluates the density at more points than this.";
        form.optional(
            Field::new("max_evaluations", "Budget in evaluations", help).integer(1000, 1 << 50),
            &mut self.max_evaluations,
        );
        let help = "Use the density's gradient, if it has one.";
        form.edit(Field::new("gradient", "Gradient", help), &mut self.gradient, default.gradient);
    }
}

struct Marked {
    density: Arc<dyn Density>,
    has_gradient: bool,
}

impl Density for Marked {
    fn dim(&self) -> usize {
        self.density.dim()
    }

    fn evaluate(&self, mut request: Request<'_>, scratch: &mut Vec<Pack>) -> Outcome<()> {
        if !self.has_gradient {
            request.gradients.take().unwrap_or_default().fill(Pack::ZERO);
        }
        self.density.evaluate(request, scratch)
    }

    fn cost(&self) -> Cost {
        let has_gradient = self.has_gradient;
        Cost { is_slow: true, is_frugal: true, has_gradient, ..self.density.cost() }
    }

    fn recover(&self) {
        self.density.recover();
    }
}
