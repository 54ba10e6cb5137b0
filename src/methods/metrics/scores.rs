//! Scores that need the truth: bounds on log Z, marginals, and the two named ways to fail.
//!
//! The forward criteria are in Noble et al. (2025), Appendix G.2.

use serde::Serialize;

use crate::ground::math::points::Points;
use crate::ground::math::weights::{Weights, total_variation};

/// The "forward" criteria of Blessing et al. ("Beyond ELBOs", 2024), from log w on the target's own
/// paths. Unlike their reverse twins, they see a lost mode.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ForwardScores {
    /// E log w, which is at least log Z.
    pub eubo: f64,
    /// −log E[1/w]
    pub log_z: f64,
    /// 1/(E[w] E[1/w])
    pub ess: f64,
}

impl ForwardScores {
    pub fn new(log_weights: &[f64]) -> Option<Self> {
        let inverses: Vec<f64> = log_weights.iter().map(|value| -value).collect();
        let plain = Weights::new(log_weights)?.log_mean;
        let inverse = Weights::new(&inverses)?.log_mean;
        let eubo = log_weights.iter().sum::<f64>() / log_weights.len() as f64;
        Some(Self { eubo, log_z: -inverse, ess: (-plain - inverse).exp() })
    }
}

/// For some coordinates, the chance of being positive.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Marginals {
    pub coordinates: Vec<usize>,
    pub raw: Vec<f64>,
    pub weighted: Option<Vec<f64>>,
    pub truth: Vec<f64>,
}

impl Marginals {
    /// `None` where the target names no coordinates.
    pub fn new(
        known: &[(usize, f64)],
        points: &Points,
        log_weights: Option<&[f64]>,
    ) -> Option<Self> {
        let (coordinates, truth): (Vec<usize>, Vec<f64>) = known.iter().copied().unzip();
        let chances = |share: &dyn Fn(usize) -> f64| -> Vec<f64> {
            let chance = |&coordinate: &usize| {
                (0..points.len())
                    .filter(|&index| points.get(index, coordinate) > 0.0)
                    .map(share)
                    .sum()
            };
            coordinates.iter().map(chance).collect()
        };
        let weights = log_weights.and_then(|all| Weights::new(&all[..points.len()]));
        let raw = chances(&|_| (points.len() as f64).recip());
        let weighted = weights.map(|weights| chances(&|index| weights.normalised[index]));
        (!known.is_empty()).then_some(Self { coordinates, raw, weighted, truth })
    }

    /// The mean absolute error of one of the estimates.
    pub fn error(&self, chances: &[f64]) -> f64 {
        2.0 * total_variation(chances, &self.truth) / chances.len() as f64
    }
}

/// What is plainly wrong with a sampler's raw mode weights.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub enum WeightFault {
    /// A mode has under a tenth of its weight.
    #[serde(rename = "mode collapse")]
    Collapsed,
    /// The weights are much nearer to equal than the true ones are.
    #[serde(rename = "weights merely uniform")]
    Uniform,
}

impl WeightFault {
    pub fn of(raw: &[f64], truth: &[f64], count: usize) -> Option<Self> {
        let is_lost =
            |(share, weight): (&f64, &f64)| weight * count as f64 > 20.0 && *share < 0.1 * weight;
        let even = vec![(raw.len() as f64).recip(); raw.len()];
        let unevenness = total_variation(truth, &even);
        if raw.iter().zip(truth).any(is_lost) {
            return Some(Self::Collapsed);
        }
        (unevenness > 0.04 && total_variation(raw, &even) < 0.4 * unevenness)
            .then_some(Self::Uniform)
    }

    pub fn words(self) -> &'static str {
        match self {
            Self::Collapsed => "mode collapse",
            Self::Uniform => "weights merely uniform",
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn collapse_and_uniform_weights_are_told_from_plain_error() {
        let standing = |first: f64, truth: f64| {
            WeightFault::of(&[first, 1.0 - first], &[truth, 1.0 - truth], 8192)
        };
        assert_eq!(standing(0.997, 2.0 / 3.0), Some(WeightFault::Collapsed));
        assert_eq!(standing(0.51, 2.0 / 3.0), Some(WeightFault::Uniform));
        assert_eq!(
            [
                standing(0.61, 2.0 / 3.0),
                standing(0.2, 2.0 / 3.0),
                standing(0.5, 0.5),
                standing(1.0, 0.9999)
            ],
            [None; 4]
        );
    }

    #[test]
    fn forward_criteria_match_a_two_point_example() {
        // The target is (½, ½) with Z = 2 and the model (0.8, 0.2), so w is 1.25 or 5.
        let bounds = ForwardScores::new(&[1.25_f64.ln(), 5.0_f64.ln()]).unwrap();
        let expected = [2.5_f64.ln(), 2.0_f64.ln(), 0.64];
        assert!(total_variation(&[bounds.eubo, bounds.log_z, bounds.ess], &expected) < 1e-12);
    }
}
