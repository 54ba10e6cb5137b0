//! The dark squares of a 4 × 4 board, each uniform; the density is 0 elsewhere.
//!
//! Noble et al. (2025), Appendix H.1, "Checkerboard distribution".

use rand::RngExt;
use serde::{Deserialize, Serialize};

use super::{BuildContext, Exact, KnownModes, Target, TargetSettings, Truth};
use crate::ground::density::VectorDensity;
use crate::ground::halt::{Interrupt, Outcome};
use crate::ground::math::lanes::{PACK, Pack, best_of, vectorized};
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::ground::math::weights::{locate, running_totals};
use crate::ground::settings::{Field, Form, Invalid, Settings};
use crate::ground::words::numbered;

/// The squares' centres, in units of their side: the left half of the board, then the right.
const CENTRES: [[f64; 2]; 8] = [
    [-1.5, -1.5],
    [-0.5, -0.5],
    [-1.5, 0.5],
    [-0.5, 1.5],
    [0.5, -1.5],
    [1.5, -0.5],
    [0.5, 0.5],
    [1.5, 1.5],
];

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Checkerboard {
    pub weights: Vec<f64>,
    pub side: f64,
}

impl Default for Checkerboard {
    fn default() -> Self {
        Self { weights: vec![3.0, 3.0, 3.0, 3.0, 1.0, 1.0, 1.0, 1.0], side: 2.0 }
    }
}

impl Settings for Checkerboard {
    fn describe(&mut self, form: &mut dyn Form) {
        let default = Self::default();
        let help = "The four squares on the left, from the bottom up, then the four on the right. They are scaled to sum to 1.";
        form.list(
            &Field::new("weights", "Weight", help).scale(1e-6, 1e6).slider(0.1, 20.0),
            &mut self.weights,
            &default.weights,
            false,
        );
        form.edit(
            Field::new("side", "Side", "The side of a square.").scale(1e-6, 1e6).advanced(),
            &mut self.side,
            default.side,
        );
    }

    fn check(&self) -> Result<(), Invalid> {
        match self.weights.len() {
            8 => Ok(()),
            count => Err(Invalid::new(
                "weights",
                format!("must hold 8 weights, one for each square, not {count}"),
            )),
        }
    }
}

impl TargetSettings for Checkerboard {
    fn build(&self, _context: &BuildContext<'_>) -> Outcome<Target> {
        let total: f64 = self.weights.iter().sum();
        let weights = std::array::from_fn(|square| self.weights[square] / total);
        Ok(Target::known(Board {
            weights,
            log_heights: weights.map(|weight| (weight / self.side.powi(2)).ln()),
            side: self.side,
        }))
    }
}

struct Board {
    weights: [f64; 8],
    log_heights: [f64; 8],
    side: f64,
}

impl Board {
    /// The squared distance to a square; 0 on it.
    #[inline(always)]
    fn distance(&self, batch: &[Pack], [x, y]: [f64; 2]) -> Pack {
        let across = (batch[0] - x * self.side).map(f64::abs) - 0.5 * self.side;
        let up = (batch[1] - y * self.side).map(f64::abs) - 0.5 * self.side;
        across.zip(up, |across, up| across.max(0.0).powi(2) + up.max(0.0).powi(2))
    }
}

impl VectorDensity for Board {
    fn dim(&self) -> usize {
        2
    }

    fn log_density(
        &self,
        batch: &[Pack],
        gradient: Option<&mut [Pack]>,
        _scratch: &mut Vec<Pack>,
    ) -> Pack {
        if let Some(gradient) = gradient {
            gradient.fill(Pack::ZERO);
        }
        vectorized!({
            let mut log_density = Pack::splat(f64::NEG_INFINITY);
            for (centre, log_height) in CENTRES.into_iter().zip(self.log_heights) {
                log_density = log_density.zip(self.distance(batch, centre), |other, distance| {
                    if distance == 0.0 { log_height } else { other }
                });
            }
            log_density
        })
    }
}

impl KnownModes for Board {
    fn names(&self) -> Vec<String> {
        numbered("square", CENTRES.len())
    }

    fn starts(&self) -> Vec<Points> {
        CENTRES
            .iter()
            .map(|centre| Points::from_rows(2, [centre.map(|value| value * self.side)]))
            .collect()
    }

    fn assign(&self, batch: &[Pack], _scratch: &mut Vec<Pack>) -> [u16; PACK] {
        best_of(CENTRES.into_iter().map(|centre| -self.distance(batch, centre)))
    }
}

impl Truth for Board {
    fn exact(&self, _interrupt: &Interrupt) -> Outcome<Exact> {
        Ok(Exact::new(self.weights.into(), 0.0))
    }

    fn sample(&self, count: usize, stream: Stream) -> Option<Points> {
        let mut rng = stream.scalar();
        let totals = running_totals(&self.weights);
        let point = |_| {
            let centre = CENTRES[locate(&totals, rng.random())];
            centre.map(|middle| (middle + rng.random_range(-0.5..0.5)) * self.side)
        };
        Some(Points::from_rows(2, (0..count).map(point)))
    }
}
