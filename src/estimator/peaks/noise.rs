//! The rough error in a log-density, as from a solver with a loose tolerance or a simulation.
//!
//! After Moré and Wild, "Estimating computational noise" (2011): across a short enough step, second
//! differences hold nothing but the noise.

use rand::RngExt;

use crate::ground::density::Probe;
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;

/// The step, in widths. A smooth density's second differences are then about its square.
const STEP: f64 = 1e-3;
/// In nats: less noise than this troubles no climb.
const SMOOTH: f64 = 2e-5;
/// The differences that show whether there is noise, and those that measure it.
const DIFFERENCES: [usize; 2] = [2, 32];
/// The median size of a second difference of normal noise, in standard deviations.
const MEDIAN: f64 = 1.652;

/// Sets the probe's noise to that near `point`, where the density has these `widths`.
pub fn measure_noise(probe: &Probe<'_>, point: &[f64], widths: &[f64]) {
    let mut rng = Stream::new(0).scalar();
    let step = STEP / (point.len() as f64).sqrt();
    let mut noise = f64::INFINITY;
    for count in DIFFERENCES {
        let mut points = Points::new(point.len());
        for _ in 0..count {
            let mut offset =
                || widths.iter().map(|own| own * step * rng.random_range(-1.7..1.7)).collect();
            // The middles lie apart, so that a kink or a cliff is between few of the ends.
            let [middle, along]: [Vec<f64>; 2] = [offset(), offset()];
            for side in [-1.0, 0.0, 1.0] {
                points
                    .push((0..point.len()).map(|i| point[i] + 30.0 * middle[i] + side * along[i]));
            }
        }
        let values = probe.log_densities(&points);
        let size =
            |&[a, b, c]: &[f64; 3]| Some((a - 2.0 * b + c).abs()).filter(|own| own.is_finite());
        let mut sizes: Vec<f64> =
            values.as_chunks().0.iter().map(|own| size(own).unwrap_or(0.0)).collect();
        sizes.sort_by(f64::total_cmp);
        noise = sizes[count / 2] / MEDIAN;
        if noise < SMOOTH {
            noise = 0.0;
            break;
        }
    }
    probe.noise.set(noise);
}

/// The least fall that the noise cannot explain, between the highest and the lowest of a few dozen values.
pub fn beyond_noise(probe: &Probe<'_>) -> f64 {
    7.0 * probe.noise.get()
}
