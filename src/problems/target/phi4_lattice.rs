//! The φ⁴ field on a periodic square lattice:
//! log γ = −Σ_x [ Σ_μ (φ_{x+μ} − φ_x)² + m2 φ_x² + λ φ_x⁴ − h φ_x ].
//!
//! As in Albergo, Kanwar and Shanahan (2019), with an external field h.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{
    BuildContext, DrawingHints, KnownModes, ModeSource, Portrait, Space, Target, TargetSettings,
};
use crate::ground::density::VectorDensity;
use crate::ground::halt::Outcome;
use crate::ground::math::lanes::{PACK, Pack, vectorized};
use crate::ground::math::points::Points;
use crate::ground::settings::{Field, Form, Settings};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Phi4Lattice {
    pub side: usize,
    pub m2: f64,
    pub lambda: f64,
    pub h: f64,
}

impl Default for Phi4Lattice {
    fn default() -> Self {
        Self { side: 8, m2: -4.0, lambda: 4.0, h: 0.0 }
    }
}

impl Settings for Phi4Lattice {
    fn describe(&mut self, form: &mut dyn Form) {
        let default = Self::default();
        let help = "The external field. Above 0 it favours the positive phase.";
        form.edit(
            Field::new("h", "Field h", help).real(-10.0, 10.0, 1e-4).slider(-0.03, 0.03),
            &mut self.h,
            default.h,
        );
        let help =
            "The mass squared. The further below 0, the higher the barrier between the phases.";
        form.edit(
            Field::new("m2", "Mass² m2", help).real(-100.0, 100.0, 0.01).slider(-6.0, -2.0),
            &mut self.m2,
            default.m2,
        );
        let help = "The strength of the φ⁴ term.";
        form.edit(
            Field::new("lambda", "Coupling λ", help).scale(1e-3, 1000.0).advanced(),
            &mut self.lambda,
            default.lambda,
        );
        let help = "The sites along each edge.";
        form.edit(Field::new("side", "Side", help).integer(2, 32), &mut self.side, default.side);
    }
}

impl TargetSettings for Phi4Lattice {
    fn build(&self, _context: &BuildContext<'_>) -> Outcome<Target> {
        let lattice = Arc::new(self.clone());
        Ok(Target {
            drawing: DrawingHints { portrait: Some(Portrait::Tiles), ..DrawingHints::default() },
            ..Target::new(lattice.clone(), Space::plain(self.dim()), ModeSource::Known(lattice))
        })
    }
}

impl VectorDensity for Phi4Lattice {
    fn dim(&self) -> usize {
        self.side * self.side
    }

    fn operations(&self) -> usize {
        20 * self.dim()
    }

    fn log_density(
        &self,
        batch: &[Pack],
        mut gradient: Option<&mut [Pack]>,
        _scratch: &mut Vec<Pack>,
    ) -> Pack {
        let Self { side, m2, lambda, h } = *self;
        let next = |index: usize| if index + 1 == side { 0 } else { index + 1 };
        let previous = |index: usize| if index == 0 { side - 1 } else { index - 1 };
        vectorized!({
            let mut action = Pack::ZERO;
            for row in 0..side {
                for column in 0..side {
                    let at = |row: usize, column: usize| batch[row * side + column];
                    let phi = at(row, column);
                    let square = phi * phi;
                    let ahead = at(next(row), column) + at(row, next(column));
                    action += square * (square * lambda + (4.0 + m2)) - phi * (ahead * 2.0 + h);
                    if let Some(gradient) = &mut gradient {
                        let around = ahead + at(previous(row), column) + at(row, previous(column));
                        gradient[row * side + column] =
                            around * 2.0 + h - phi * (square * (4.0 * lambda) + 2.0 * (4.0 + m2));
                    }
                }
            }
            // Far out, both of its terms overflow.
            action.map(|action| if action.is_nan() { f64::NEG_INFINITY } else { -action })
        })
    }
}

/// The two phases, by the sign of the mean field.
impl KnownModes for Phi4Lattice {
    fn names(&self) -> Vec<String> {
        vec!["negative".to_owned(), "positive".to_owned()]
    }

    fn starts(&self) -> Vec<Points> {
        // The flat field of least action at h = 0 or, without two wells, one just off 0.
        let size = (-self.m2 / (2.0 * self.lambda)).max(1e-4).sqrt();
        [-size, size].map(|phi| Points::from_rows(self.dim(), [vec![phi; self.dim()]])).into()
    }

    fn assign(&self, batch: &[Pack], _scratch: &mut Vec<Pack>) -> [u16; PACK] {
        let total = vectorized!(batch.iter().fold(Pack::ZERO, |sum, &phi| sum + phi));
        total.0.map(|total| u16::from(total > 0.0))
    }
}
