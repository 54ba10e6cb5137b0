//! Concentric rings: γ(x) = Σ w_j N(‖x‖; r_j, width²) / (2π‖x‖).
//!
//! Noble et al. (2025), Appendix H.1, "Rings distribution".

use std::f64::consts::TAU;

use rand::RngExt;
use rand_distr::StandardNormal;
use serde::{Deserialize, Serialize};

use super::{BuildContext, Exact, KnownModes, Target, TargetSettings, Truth};
use crate::ground::density::VectorDensity;
use crate::ground::halt::{Interrupt, Outcome};
use crate::ground::math::elementary::normal_cdf;
use crate::ground::math::lanes::{PACK, Pack, best_of, scratch_packs, vectorized};
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::ground::math::weights::{locate, running_totals};
use crate::ground::settings::{Field, Form, Invalid, Settings};
use crate::ground::words::numbered;

const MAX_RINGS: usize = 16;
/// A chain creeps along a ring, so many must start on each.
const STARTS_PER_RING: usize = 64;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Rings {
    pub radii: Vec<f64>,
    /// Empty for weights in proportion to the radii.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub weights: Vec<f64>,
    pub width: f64,
}

impl Default for Rings {
    fn default() -> Self {
        Self { radii: vec![1.0, 3.0, 5.0], weights: Vec::new(), width: 0.1 }
    }
}

impl Settings for Rings {
    fn describe(&mut self, form: &mut dyn Form) {
        let default = Self::default();
        let count = self.radii.len();
        form.list(
            &Field::new("radii", "Radius", "One for each ring.").scale(1e-6, 1e6).slider(0.5, 10.0),
            &mut self.radii,
            &default.radii,
            true,
        );
        if self.radii.len() != count && !self.weights.is_empty() {
            self.weights.resize(self.radii.len(), 1.0);
        }
        let mut weights = self.given_weights().to_vec();
        let help = "One for each ring, scaled to sum to 1. By default they follow the radii.";
        form.list(
            &Field::new("weights", "Weight", help).scale(1e-6, 1e6).slider(0.1, 20.0),
            &mut weights,
            &self.radii,
            false,
        );
        if weights != self.given_weights() {
            self.weights = weights;
        }
        let help = "The standard deviation across a ring.";
        form.edit(
            Field::new("width", "Width", help).scale(1e-6, 1e6).slider(0.03, 0.6),
            &mut self.width,
            default.width,
        );
    }

    fn check(&self) -> Result<(), Invalid> {
        let count = self.radii.len();
        if !(1..=MAX_RINGS).contains(&count) {
            return Err(Invalid::new(
                "radii",
                format!("must hold from 1 to {MAX_RINGS} radii, not {count}"),
            ));
        }
        if self.given_weights().len() != count {
            return Err(Invalid::new(
                "weights",
                format!(
                    "must hold {count} weights, one for each radius, not {}",
                    self.weights.len()
                ),
            ));
        }
        match (1..count).find(|&index| self.radii[..index].contains(&self.radii[index])) {
            Some(index) => {
                Err(Invalid::new(format!("radii.{index}"), "must differ from the other radii"))
            }
            None => Ok(()),
        }
    }
}

impl Rings {
    fn given_weights(&self) -> &[f64] {
        if self.weights.is_empty() { &self.radii } else { &self.weights }
    }
}

impl TargetSettings for Rings {
    fn build(&self, _context: &BuildContext<'_>) -> Outcome<Target> {
        let total: f64 = self.given_weights().iter().sum();
        let weights: Vec<f64> = self.given_weights().iter().map(|weight| weight / total).collect();
        let log_peaks =
            weights.iter().map(|weight| (weight / (TAU * TAU.sqrt() * self.width)).ln()).collect();
        Ok(Target::known(RingDensity {
            radii: self.radii.clone(),
            weights,
            log_peaks,
            width: self.width,
        }))
    }
}

struct RingDensity {
    radii: Vec<f64>,
    weights: Vec<f64>,
    log_peaks: Vec<f64>,
    width: f64,
}

impl RingDensity {
    /// ‖x‖, kept off 0, where the density has an integrable pole.
    #[inline(always)]
    fn norm(&self, batch: &[Pack]) -> Pack {
        (batch[0] * batch[0] + batch[1] * batch[1] + (1e-12 * self.width).powi(2)).map(f64::sqrt)
    }
}

impl VectorDensity for RingDensity {
    fn dim(&self) -> usize {
        2
    }

    fn log_density(
        &self,
        batch: &[Pack],
        gradient: Option<&mut [Pack]>,
        scratch: &mut Vec<Pack>,
    ) -> Pack {
        let responsibilities = scratch_packs(scratch, self.radii.len());
        let precision = self.width.powi(-2);
        vectorized!({
            let norm = self.norm(batch);
            for ((responsibility, &radius), &log_peak) in
                responsibilities.iter_mut().zip(&self.radii).zip(&self.log_peaks)
            {
                *responsibility = (norm - radius) * (norm - radius) * (-0.5 * precision) + log_peak;
            }
            let log_density = Pack::softmax(responsibilities) - norm.ln();
            if let Some(gradient) = gradient {
                let mut slope = Pack::splat(-1.0) / norm;
                for (&responsibility, &radius) in responsibilities.iter().zip(&self.radii) {
                    slope -= responsibility * (norm - radius) * precision;
                }
                gradient[0] = slope * batch[0] / norm;
                gradient[1] = slope * batch[1] / norm;
            }
            log_density
        })
    }
}

impl KnownModes for RingDensity {
    fn names(&self) -> Vec<String> {
        numbered("ring", self.radii.len())
    }

    fn starts(&self) -> Vec<Points> {
        let angles = (0..STARTS_PER_RING).map(|index| TAU * index as f64 / STARTS_PER_RING as f64);
        let ring = |radius: &f64| {
            Points::from_rows(
                2,
                angles.clone().map(|angle| [radius * angle.cos(), radius * angle.sin()]),
            )
        };
        self.radii.iter().map(ring).collect()
    }

    fn assign(&self, batch: &[Pack], _scratch: &mut Vec<Pack>) -> [u16; PACK] {
        let norm = self.norm(batch);
        best_of(self.radii.iter().map(|&radius| -(norm - radius).map(f64::abs)))
    }
}

impl Truth for RingDensity {
    fn exact(&self, _interrupt: &Interrupt) -> Outcome<Exact> {
        let mass_within = |norm: f64| -> f64 {
            self.radii
                .iter()
                .zip(&self.weights)
                .map(|(radius, weight)| weight * normal_cdf((norm - radius) / self.width))
                .sum()
        };
        let region_mass = |&radius: &f64| {
            let borders = self.radii.iter().map(|&other| f64::midpoint(radius, other));
            let inner = borders.clone().filter(|&border| border < radius).fold(0.0, f64::max);
            let outer = borders.filter(|&border| border > radius).fold(f64::INFINITY, f64::min);
            mass_within(outer) - mass_within(inner)
        };
        // A ring near the origin loses the part of its profile at negative radii.
        let z = 1.0 - mass_within(0.0);
        let weights = self.radii.iter().map(|radius| region_mass(radius) / z).collect();
        Ok(Exact::new(weights, z.ln()))
    }

    fn sample(&self, count: usize, stream: Stream) -> Option<Points> {
        let mut rng = stream.scalar();
        let totals = running_totals(&self.weights);
        let attempts = std::iter::repeat_with(|| {
            let radius = self.radii[locate(&totals, rng.random())];
            let norm = radius + self.width * rng.sample::<f64, _>(StandardNormal);
            let (sine, cosine) = rng.random_range(0.0..TAU).sin_cos();
            (norm > 0.0).then_some([norm * cosine, norm * sine])
        });
        Some(Points::from_rows(2, attempts.flatten().take(count)))
    }
}
