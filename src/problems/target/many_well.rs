//! The many-well: independent pairs (a, b) with log γ = −a⁴ + 6a² + a/2 − b²/2.
//!
//! Its 2^pairs modes are too many to list, so they are grouped by how many pairs sit in the
//! light well, a < 0, and the result is scored by each pair's marginal.

use rand::RngExt;
use rand::seq::SliceRandom;
use rand_distr::StandardNormal;
use serde::{Deserialize, Serialize};

use super::{BuildContext, Exact, KnownModes, Target, TargetSettings, Truth};
use crate::ground::density::VectorDensity;
use crate::ground::halt::{Interrupt, Outcome};
use crate::ground::math::lanes::{PACK, Pack, vectorized};
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::ground::math::weights::{locate, running_totals};
use crate::ground::settings::{Field, Form, Invalid, Settings};

/// The well is tabulated on this many cells of [−REACH, REACH]; beyond, it is under e⁻¹⁶⁰.
const CELLS: usize = 1 << 14;
const HALF_WIDTH: f64 = 4.0;
const CELL: f64 = 2.0 * HALF_WIDTH / CELLS as f64;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ManyWell {
    pub dim: usize,
}

impl Default for ManyWell {
    fn default() -> Self {
        Self { dim: 32 }
    }
}

impl Settings for ManyWell {
    fn describe(&mut self, form: &mut dyn Form) {
        let help = "An even number. Each pair of coordinates doubles the number of modes.";
        let field = Field::new("dim", "Dimension", help).integer(2, 128).slider(2.0, 64.0);
        form.edit(field, &mut self.dim, Self::default().dim);
    }

    fn check(&self) -> Result<(), Invalid> {
        if self.dim.is_multiple_of(2) {
            return Ok(());
        }
        Err(Invalid::new("dim", format!("must be even, not {}", self.dim)))
    }
}

impl TargetSettings for ManyWell {
    fn build(&self, _context: &BuildContext<'_>) -> Outcome<Target> {
        Ok(Target::known(self.clone()))
    }
}

/// The well's mass up to the end of each cell.
fn well_totals() -> Vec<f64> {
    let mass = |cell: usize| {
        let a = (cell as f64 + 0.5) * CELL - HALF_WIDTH;
        (a * a * (6.0 - a * a) + 0.5 * a).exp() * CELL
    };
    running_totals(&(0..CELLS).map(mass).collect::<Vec<f64>>())
}

impl VectorDensity for ManyWell {
    fn dim(&self) -> usize {
        self.dim
    }

    fn log_density(
        &self,
        batch: &[Pack],
        mut gradient: Option<&mut [Pack]>,
        _scratch: &mut Vec<Pack>,
    ) -> Pack {
        vectorized!({
            let mut total = Pack::ZERO;
            for (pair, &[a, b]) in batch.as_chunks().0.iter().enumerate() {
                total += a * (a * (-a * a + 6.0) + 0.5) - b * b * 0.5;
                if let Some(gradient) = &mut gradient {
                    gradient[2 * pair] = a * (a * a * -4.0 + 12.0) + 0.5;
                    gradient[2 * pair + 1] = -b;
                }
            }
            total
        })
    }
}

impl KnownModes for ManyWell {
    fn names(&self) -> Vec<String> {
        (0..=self.dim / 2).map(|light| format!("{light} light")).collect()
    }

    /// Sixteen of each group's modes, picked at random.
    fn starts(&self) -> Vec<Points> {
        let pairs = self.dim / 2;
        let mut rng = Stream::new(0).named("wells").scalar();
        let group = |light: usize| {
            let mut wells: Vec<f64> = (0..pairs)
                .map(|pair| 3.0_f64.sqrt() * if pair < light { -1.0 } else { 1.0 })
                .collect();
            let mode = |_| {
                wells.shuffle(&mut rng);
                wells.iter().flat_map(|&a| [a, 0.0]).collect::<Vec<f64>>()
            };
            Points::from_rows(self.dim, (0..PACK).map(mode))
        };
        (0..=pairs).map(group).collect()
    }

    fn assign(&self, batch: &[Pack], _scratch: &mut Vec<Pack>) -> [u16; PACK] {
        std::array::from_fn(|lane| {
            batch.iter().step_by(2).map(|a| u16::from(a.0[lane] <= 0.0)).sum()
        })
    }
}

impl Truth for ManyWell {
    fn exact(&self, _interrupt: &Interrupt) -> Outcome<Exact> {
        let totals = well_totals();
        let pairs = self.dim / 2;
        let light = totals[CELLS / 2 - 1] / totals[CELLS - 1];
        let mut weights = vec![(1.0 - light).powi(pairs as i32)];
        for count in 0..pairs {
            weights.push(
                weights[count] * light / (1.0 - light) * (pairs - count) as f64
                    / (count + 1) as f64,
            );
        }
        let log_z = pairs as f64 * (totals[CELLS - 1] * std::f64::consts::TAU.sqrt()).ln();
        let marginals = (0..pairs).map(|pair| (2 * pair, 1.0 - light)).collect();
        Ok(Exact { marginals, ..Exact::new(weights, log_z) })
    }

    fn sample(&self, count: usize, stream: Stream) -> Option<Points> {
        let totals = well_totals();
        let mut rng = stream.scalar();
        let mut points = Points::new(self.dim);
        for _ in 0..count {
            points.push((0..self.dim / 2).flat_map(|_| {
                let cell = locate(&totals, rng.random()) as f64;
                [(cell + rng.random::<f64>()) * CELL - HALF_WIDTH, rng.sample(StandardNormal)]
            }));
        }
        Some(points)
    }
}
