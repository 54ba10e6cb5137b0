//! Tails that fall only as a power, which no mixture of Gaussians does.

use crate::estimator::peaks::Cover;
use crate::ground::density::{Density, attempt};
use crate::ground::halt::Outcome;
use crate::ground::math::points::{Points, spread_indices};
use crate::problems::target::Space;

/// A tail's power is measured from this many standard deviations: first a little further out, and
/// then, unless it has already fallen `STEEP` times too fast to be heavy, much further.
const TAIL: f64 = 30.0;
const FURTHER: f64 = 1.5;
const FAR: f64 = 10.0;
const STEEP: f64 = 4.0;
/// A tail is heavy if it falls more slowly than that of a t distribution with this many moments.
const LEAST_MOMENTS: f64 = 6.0;

/// A coordinate along which, far out, the density falls only as a low power. A bounded one has
/// exponential tails on its inner scale, which are not heavy.
pub fn heavy_tail(
    density: &dyn Density,
    space: &Space,
    cover: &dyn Cover,
) -> Outcome<Option<usize>> {
    let (centre, variances) = cover.moments();
    let dim = centre.len();
    // For each tail (an axis and a sign), the power by which it falls; `None` if the density fails.
    let powers = |tails: &[(usize, f64)], ratio: f64| {
        let mut points = Points::new(dim);
        for &(axis, sign) in tails {
            for distance in [TAIL, ratio * TAIL] {
                let mut point = centre.clone();
                point[axis] += sign * distance * variances[axis].sqrt();
                points.push(point);
            }
        }
        attempt(density, || {
            let values = density.log_densities(&points)?;
            Ok(values.chunks(2).map(|pair| (pair[0] - pair[1]) / ratio.ln()).collect::<Vec<f64>>())
        })
    };
    let limit = dim as f64 + LEAST_MOMENTS;
    let all: Vec<(usize, f64)> = spread_indices(dim, 64)
        .filter(|&axis| !space.coordinates[axis].is_bounded())
        .flat_map(|axis| [(axis, 1.0), (axis, -1.0)])
        .collect();
    let near = if all.is_empty() { None } else { powers(&all, FURTHER)? }.unwrap_or_default();
    let (slow, near): (Vec<_>, Vec<f64>) =
        all.into_iter().zip(near).filter(|&(_, power)| power < STEEP * limit).unzip();
    let far = if slow.is_empty() { None } else { powers(&slow, FAR)? };
    let heavy = far.unwrap_or(near).iter().position(|power| (0.0..limit).contains(power));
    Ok(heavy.map(|tail| slow[tail].0))
}
