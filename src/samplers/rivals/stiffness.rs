//! What the reference samples tell a rival about the target's scales.
//!
//! Ours: `scale_to_samples` and `tuned_path` in docs/compare.md, "The rivals".

use crate::ground::density::Framed;
use crate::ground::halt::Outcome;
use crate::ground::math::frame::Frame;
use crate::ground::math::lanes::Pack;
use crate::ground::math::points::Points;
use crate::samplers::sampler::Inputs;

const MEASURED_SAMPLES: usize = 1024;

/// The target's score at some reference samples, in a frame's coordinates.
pub fn scores(inputs: &Inputs, frame: &Frame) -> Outcome<Points> {
    let target = Framed { density: &*inputs.density, frame, clip: 1e100 };
    let mut points = frame.standardise(inputs.samples.points.thinned(MEASURED_SAMPLES));
    let mut scores = points.clone();
    let mut values = vec![Pack::ZERO; points.batch_count()];
    target.evaluate(points.packs_mut(), &mut values, scores.packs_mut(), &mut Vec::new())?;
    Ok(scores)
}

/// The mean square of each coordinate, and at least 1. For scores, that is a Gaussian mode's
/// precision.
pub fn precisions(scores: &Points) -> Vec<f64> {
    let (means, variances) = scores.moments();
    means.iter().zip(variances).map(|(mean, variance)| (mean * mean + variance).max(1.0)).collect()
}

/// How stiff the modes are, in a frame where the whole target has a spread of about 1.
#[derive(Clone, Copy, Debug)]
pub struct Stiffness {
    /// A mode's typical variance v, at most 1.
    pub variance: f64,
    /// The largest precision of any coordinate.
    pub steepest: f64,
}

impl Stiffness {
    pub fn measure(inputs: &Inputs, frame: &Frame) -> Outcome<Self> {
        let precisions = precisions(&scores(inputs, frame)?);
        Ok(Self {
            variance: precisions.len() as f64 / precisions.iter().sum::<f64>(),
            steepest: precisions.into_iter().fold(1.0, f64::max),
        })
    }

    /// K + 1 variances of the noise still to be removed, from 1 down to 0. The first steps are
    /// short, since they choose the mode, and so are the last, in proportion to v.
    pub fn noise_left(self, steps: usize) -> Vec<f64> {
        let v = self.variance;
        let ratio = self.variance / (1.0 + self.variance);
        let left =
            |k: usize| ((1.0 + v) * ratio.powf((k as f64 / steps as f64).powf(1.7)) - v).min(1.0);
        (0..steps).map(left).chain([0.0]).collect()
    }
}
