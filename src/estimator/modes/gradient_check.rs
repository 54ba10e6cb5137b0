//! Checking a gradient that the user wrote against differences of the density.

use crate::estimator::peaks::widths;
use crate::ground::density::Probe;
use crate::ground::math::lanes::{PACK, Pack, splat};
use crate::ground::math::random::Stream;

const CHECKED_AXES: usize = 64;

/// A coordinate along which the gradient is wrong at most of some points near `start`.
pub fn wrong_gradient_axis(probe: &Probe<'_>, start: &[f64]) -> Option<usize> {
    let widths = widths(probe, start);
    let mut batch = splat(start);
    Stream::new(0).lanes().fill_normal_packs(&mut batch);
    for ((pack, &centre), &width) in batch.iter_mut().zip(start).zip(&widths) {
        *pack = *pack * (0.7 * width) + centre;
    }
    let mut slopes = vec![Pack::ZERO; batch.len()];
    probe.log_density(&batch, Some(&mut slopes));
    let is_wrong = |&axis: &usize| {
        // A wide step, since the density may be computed in single precision.
        let [ahead, behind] = [0.02, -0.02].map(|step| {
            let mut moved = batch.clone();
            moved[axis] += step * widths[axis];
            probe.log_density(&moved, None)
        });
        let numeric = (ahead - behind) / 0.04;
        let given = slopes[axis] * widths[axis];
        let differs = |&lane: &usize| {
            (numeric.0[lane] - given.0[lane]).abs() > 0.02 + 0.1 * numeric.0[lane].abs()
        };
        (0..PACK).filter(differs).count() > PACK / 2
    };
    (0..start.len().min(CHECKED_AXES)).find(is_wrong)
}
