//! Two Gaussians of unequal weight on the main diagonal, with a shared covariance.
//!
//! Noble et al. (2025), Appendix H.1, "Bi-modal Gaussian mixture". The variances are those behind
//! its published results, which are wider than its table says.

use nalgebra::DMatrix;
use rand::RngExt;
use serde::{Deserialize, Serialize};

use super::gaussians::Gaussians;
use super::{BuildContext, MAX_DIM, MAX_FULL_DIM, Target, TargetSettings};
use crate::ground::halt::Outcome;
use crate::ground::math::gaussian::Gaussian;
use crate::ground::math::mixture::Mixture;
use crate::ground::math::random::Stream;
use crate::ground::settings::{Field, Form, Invalid, Settings, choice};

choice! {
    /// The paper's five covariances.
    Shape {
        Isotropic = "Isotropic",
        Medium = "Medium",
        Hard = "Hard",
        FullMedium = "Full, medium",
        FullHard = "Full, hard",
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct TwoModes {
    pub dim: usize,
    pub covariance: Shape,
    pub weight: f64,
    pub offset: f64,
    pub scale: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub condition: Option<f64>,
}

impl Default for TwoModes {
    fn default() -> Self {
        Self {
            dim: 16,
            covariance: Shape::Medium,
            weight: 2.0 / 3.0,
            offset: 1.0,
            scale: 0.05,
            condition: None,
        }
    }
}

impl TwoModes {
    fn is_full(&self) -> bool {
        matches!(self.covariance, Shape::FullMedium | Shape::FullHard)
    }
}

impl Settings for TwoModes {
    fn describe(&mut self, form: &mut dyn Form) {
        let default = Self::default();
        form.edit(
            Field::new("dim", "Dimension", "The number of coordinates.")
                .integer(1, MAX_DIM)
                .slider(1.0, 128.0),
            &mut self.dim,
            default.dim,
        );
        let help = "Each mode's variances span a factor of 1, 10 (medium) or 100 (hard). The full ones are turned by a fixed random rotation.";
        form.edit(
            Field::new("covariance", "Covariance", help).choice::<Shape>(),
            &mut self.covariance,
            default.covariance,
        );
        let help = "The weight of mode 0; mode 1 has the rest.";
        form.edit(
            Field {
                mode: Some(0),
                ..Field::new("weight", "Weight 0", help)
                    .real(0.001, 0.999, 0.002)
                    .slider(0.01, 0.99)
            },
            &mut self.weight,
            default.weight,
        );
        let help = "The modes are centred at minus and plus this, in every coordinate.";
        form.edit(
            Field::new("offset", "Offset", help).scale(1e-3, 1e3).advanced(),
            &mut self.offset,
            default.offset,
        );
        let help = "The largest variance of a mode.";
        form.edit(
            Field::new("scale", "Variance", help).scale(1e-6, 1e6).advanced(),
            &mut self.scale,
            default.scale,
        );
        let help = "The largest variance over the smallest, in place of the covariance's own.";
        form.optional(
            Field::new("condition", "Condition number", help).scale(1.0, 1e6).advanced(),
            &mut self.condition,
        );
    }

    fn check(&self) -> Result<(), Invalid> {
        if self.is_full() && self.dim > MAX_FULL_DIM {
            return Err(Invalid::new(
                "dim",
                format!(
                    "must be from 1 to {MAX_FULL_DIM} with a full covariance, not {}",
                    self.dim
                ),
            ));
        }
        Ok(())
    }
}

impl TargetSettings for TwoModes {
    fn build(&self, _context: &BuildContext<'_>) -> Outcome<Target> {
        let dim = self.dim;
        let condition = self.condition.unwrap_or(match self.covariance {
            Shape::Isotropic => 1.0,
            Shape::Medium | Shape::FullMedium => 10.0,
            Shape::Hard | Shape::FullHard => 100.0,
        });
        let variances = (0..dim)
            .rev()
            .map(|rank| self.scale * condition.powf(-(rank as f64) / (dim - 1).max(1) as f64))
            .collect();
        let mean = vec![-self.offset; dim];
        let first = if self.is_full() {
            let mut rng = Stream::new(42).scalar();
            let axes = DMatrix::from_fn(dim, dim, |_, _| rng.random_range(0.0..5.0)).qr().q();
            Gaussian::rotated(mean, variances, &axes)
        } else {
            Gaussian::diagonal(mean, variances)
        };
        let second = first.with_mean(vec![self.offset; dim]);
        Ok(Target::known(Gaussians(Mixture::new(
            vec![first, second],
            &[self.weight, 1.0 - self.weight],
        ))))
    }
}
