//! Neal's funnel: x₀ ∼ N(0, spread²), and each other coordinate ∼ N(0, exp x₀).
//!
//! Neal, "Slice sampling" (2003).

use std::f64::consts::TAU;

use serde::{Deserialize, Serialize};

use super::{BuildContext, Exact, KnownModes, MAX_DIM, Target, TargetSettings, Truth};
use crate::ground::density::VectorDensity;
use crate::ground::halt::{Interrupt, Outcome};
use crate::ground::math::gaussian::Gaussian;
use crate::ground::math::lanes::{PACK, Pack, vectorized};
use crate::ground::math::mixture::Mixture;
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::ground::settings::{Field, Form, Settings};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Funnel {
    pub dim: usize,
    pub spread: f64,
}

impl Default for Funnel {
    fn default() -> Self {
        Self { dim: 10, spread: 3.0 }
    }
}

impl Settings for Funnel {
    fn describe(&mut self, form: &mut dyn Form) {
        let default = Self::default();
        let field = Field::new("dim", "Dimension", "The number of coordinates.");
        form.edit(field.integer(2, MAX_DIM).slider(2.0, 64.0), &mut self.dim, default.dim);
        let help = "The standard deviation of x0, which is the log-variance of all the others.";
        form.edit(
            Field::new("spread", "Spread", help).scale(0.01, 10.0).slider(0.3, 5.0),
            &mut self.spread,
            default.spread,
        );
    }
}

impl TargetSettings for Funnel {
    fn build(&self, _context: &BuildContext<'_>) -> Outcome<Target> {
        Ok(Target::known(self.clone()))
    }
}

impl VectorDensity for Funnel {
    fn dim(&self) -> usize {
        self.dim
    }

    fn log_density(
        &self,
        batch: &[Pack],
        gradient: Option<&mut [Pack]>,
        _scratch: &mut Vec<Pack>,
    ) -> Pack {
        let others = (self.dim - 1) as f64;
        let precision = self.spread.powi(-2);
        let log_peak = -0.5 * self.dim as f64 * TAU.ln() - self.spread.ln();
        vectorized!({
            let height = batch[0];
            let mut squares = Pack::ZERO;
            let narrowness = (-height).exp();
            for &value in &batch[1..] {
                squares += value * value * narrowness;
            }
            if let Some(gradient) = gradient {
                for (slope, &value) in gradient.iter_mut().zip(batch) {
                    *slope = -value * narrowness;
                }
                gradient[0] = (squares - others) * 0.5 - height * precision;
            }
            (height * (height * precision + others) + squares) * -0.5 + log_peak
        })
    }
}

impl KnownModes for Funnel {
    fn names(&self) -> Vec<String> {
        vec!["funnel".to_owned()]
    }

    fn starts(&self) -> Vec<Points> {
        vec![Points::from_rows(self.dim, [vec![0.0; self.dim]])]
    }

    fn assign(&self, _batch: &[Pack], _scratch: &mut Vec<Pack>) -> [u16; PACK] {
        [0; PACK]
    }
}

impl Truth for Funnel {
    fn exact(&self, _interrupt: &Interrupt) -> Outcome<Exact> {
        Ok(Exact::new(vec![1.0], 0.0))
    }

    fn sample(&self, count: usize, stream: Stream) -> Option<Points> {
        let standard = Gaussian::diagonal(vec![0.0; self.dim], vec![1.0; self.dim]);
        let mut points = Mixture::new(vec![standard], &[1.0]).sample(count, stream);
        for batch in points.batches_mut() {
            batch[0] *= self.spread;
            let width = (batch[0] * 0.5).exp();
            batch[1..].iter_mut().for_each(|value| *value *= width);
        }
        Some(points)
    }
}
