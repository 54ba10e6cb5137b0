//! The coordinates and the noise levels in which a reference is diffused.
//!
//! The fixed schedules are those of Noble et al. (2025), Appendix C. The scaled grid is ours:
//! docs/method.md, "The exact step (ours)".

use crate::ground::math::frame::Frame;
use crate::ground::math::gaussian::{Gaussian, dot};
use crate::ground::math::mixture::Mixture;
use crate::ground::math::noising::{NoiseGrid, Scheme};
use crate::methods::gmm::Reference;

/// Either ours, scaled to the reference, or the paper's fixed schedule.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Noising {
    pub scheme: Scheme,
    pub scale_to_samples: bool,
    pub noise_max: f64,
    pub noise_min: f64,
    pub beta_max: f64,
}

impl Reference {
    /// This reference in the diffusion's coordinates, and a grid of `steps` steps for it.
    pub fn noised(&self, noising: Noising, steps: usize) -> (Self, NoiseGrid) {
        if noising.scale_to_samples {
            let largest = largest_variance(&self.mixture).sqrt();
            let smallest = self.narrowest_variance().sqrt();
            return (
                self.clone(),
                NoiseGrid::geometric(
                    steps,
                    noising.noise_max * largest,
                    noising.noise_min * smallest,
                ),
            );
        }
        let plain = Self {
            frame: Frame::identity(self.mixture.dim()),
            mixture: self.in_target_coordinates(),
        };
        (plain, noising.scheme.grid(steps, noising.beta_max))
    }

    /// The least variance of any component in any direction.
    pub fn narrowest_variance(&self) -> f64 {
        self.mixture
            .components()
            .iter()
            .flat_map(Gaussian::variances)
            .copied()
            .fold(f64::INFINITY, f64::min)
    }
}

/// The mixture's variance in its widest direction, to within a factor of 2: the most between
/// the means, found by power iteration, plus the mean of each component's own largest.
fn largest_variance(mixture: &Mixture) -> f64 {
    let weights = mixture.weights();
    let (centre, _) = mixture.moments();
    let offsets: Vec<Vec<f64>> = mixture
        .components()
        .iter()
        .map(|component| {
            component.mean().iter().zip(&centre).map(|(mean, centre)| mean - centre).collect()
        })
        .collect();
    let farthest = offsets.iter().max_by(|a, b| dot(a, a).total_cmp(&dot(b, b)));
    let mut direction = farthest.cloned().unwrap_or_default();
    let mut between = 0.0;
    for _ in 0..20 {
        let length = dot(&direction, &direction).sqrt().max(1e-100);
        let projections: Vec<f64> = offsets
            .iter()
            .zip(&weights)
            .map(|(offset, weight)| weight * dot(offset, &direction) / length)
            .collect();
        direction = (0..centre.len())
            .map(|i| {
                offsets
                    .iter()
                    .zip(&projections)
                    .map(|(offset, projection)| offset[i] * projection)
                    .sum()
            })
            .collect();
        between = dot(&direction, &direction).sqrt();
    }
    let widest = mixture
        .components()
        .iter()
        .map(|component| component.variances().iter().copied().fold(0.0, f64::max));
    between + widest.zip(&weights).map(|(variance, weight)| variance * weight).sum::<f64>()
}
