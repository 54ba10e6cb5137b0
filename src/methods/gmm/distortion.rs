//! A reference spoilt on purpose, as in the paper's ablations.
//!
//! Noble et al. (2025): Section 3.1 varies the weight, and Appendix I.5 the means and widths.

use rand::RngExt;
use rand_distr::StandardNormal;
use serde::{Deserialize, Serialize};

use super::Reference;
use crate::ground::math::gaussian::Gaussian;
use crate::ground::math::mixture::Mixture;
use crate::ground::math::random::Stream;
use crate::ground::settings::{Field, Form};

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Distortion {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub weight: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub shift: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub width: Option<f64>,
}

impl Distortion {
    pub const NONE: Self = Self { weight: None, shift: None, width: None };

    pub fn is_none(&self) -> bool {
        *self == Self::NONE
    }

    pub fn describe(&mut self, form: &mut dyn Form) {
        let help = "To see what a poor reference does: give its first component this weight, in place of the fitted one.";
        form.optional(
            Field::new("distort.weight", "Force first weight", help)
                .real(1e-6, 1.0 - 1e-6, 0.002)
                .advanced(),
            &mut self.weight,
        );
        let help = "To see what a poor reference does: move each mean at random, with this standard deviation in every coordinate.";
        form.optional(
            Field::new("distort.shift", "Shift the means", help).real(0.0, 1e6, 0.002).advanced(),
            &mut self.shift,
        );
        let help = "To see what a poor reference does: multiply every standard deviation by this.";
        form.optional(
            Field::new("distort.width", "Scale the widths", help).scale(0.01, 100.0).advanced(),
            &mut self.width,
        );
    }

    pub(super) fn apply(&self, reference: Reference, stream: Stream) -> Reference {
        if self.is_none() {
            return reference;
        }
        let Reference { frame, mixture } = reference;
        let mut rng = stream.named("distortion").scalar();
        let spoil = |component: &Gaussian| {
            let moved = component.mean().iter().zip(&frame.scale).map(|(mean, scale)| {
                mean + self.shift.unwrap_or(0.0) / scale * rng.sample::<f64, _>(StandardNormal)
            });
            component.noised(self.width.unwrap_or(1.0), 0.0).with_mean(moved.collect())
        };
        let mut weights = mixture.weights();
        if let Some(weight) = self.weight.filter(|_| weights.len() > 1) {
            weights[0] = weights[1..].iter().sum::<f64>() * weight / (1.0 - weight);
        }
        Reference {
            mixture: Mixture::new(mixture.components().iter().map(spoil).collect(), &weights),
            frame,
        }
    }
}
