//! The curve of one coordinate: y = centre + scale × sinh(power × asinh(sharpness × v) + skew).
//!
//! It widens the sinh-arcsinh family of Jones and Pewsey (2009). A small sharpness gives
//! Johnson's curves, with log-normal tails; a power below 1 gives tails lighter than a normal's.

use crate::ground::math::elementary::{normal_cdf, normal_quantile};
use crate::ground::math::lanes::{PACK, Pack, vectorized};

/// A curve must lower the χ² of the quantiles by this much, against a straight line.
const CURVE_GAIN: f64 = 40.0;
/// Keeps the tails from being cut off more sharply than draws can justify.
const LEAST_POWER: f64 = 0.5;

#[derive(Clone, Debug, PartialEq)]
pub struct Curve {
    pub axis: usize,
    pub centre: f64,
    pub scale: f64,
    pub sharpness: f64,
    pub power: f64,
    pub skew: f64,
}

/// asinh x, and √(1 + x²).
#[inline(always)]
fn asinh(x: Pack) -> (Pack, Pack) {
    let root = (x * x + 1.0).map(f64::sqrt);
    ((x.map(f64::abs) + root).ln().zip(x, f64::copysign), root)
}

#[inline(always)]
fn sinh_cosh(x: Pack) -> (Pack, Pack) {
    let rising = x.map(f64::abs).exp() * 0.5;
    let falling = Pack::splat(0.25) / rising;
    ((rising - falling).zip(x, f64::copysign), rising + falling)
}

impl Curve {
    /// Turns v into y, and returns log dy/dv. `slopes` gets dy/dv and the derivative of its log.
    #[inline(always)]
    pub fn apply(&self, value: &mut Pack, slopes: &mut [Pack; 2]) -> Pack {
        let sharp = *value * self.sharpness;
        let (angle, root) = asinh(sharp);
        let (sinh, cosh) = sinh_cosh(angle * self.power + self.skew);
        let rate = Pack::splat(self.sharpness) / root;
        *value = sinh * self.scale + self.centre;
        slopes[0] = cosh * rate * (self.scale * self.power);
        slopes[1] = (sinh / cosh * self.power - sharp / root) * rate;
        slopes[0].ln()
    }

    /// Turns y into v, and returns log dy/dv.
    #[inline(always)]
    pub fn undo(&self, value: &mut Pack) -> Pack {
        let (angle, cosh) = asinh((*value - self.centre) * self.scale.recip());
        let (sharp, root) = sinh_cosh((angle - self.skew) * self.power.recip());
        *value = sharp * self.sharpness.recip();
        (cosh / root * (self.scale * self.power * self.sharpness)).ln()
    }

    /// The curve that takes a normal's quantiles to those of `values`, by weighted least squares.
    /// `None` where a straight line does as well.
    pub fn fit(axis: usize, mut values: Vec<f64>) -> Option<Self> {
        let count = values.len() as f64;
        values.sort_unstable_by(f64::total_cmp);
        let reach = -normal_quantile(6.0 / count).clamp(-3.3, -1.0);
        let scores = Pack::from_fn(|lane| reach * (2.0 * lane as f64 / (PACK - 1) as f64 - 1.0));
        let chances = scores.map(normal_cdf);
        let quantiles = chances.map(|chance| values[(chance * count) as usize]);
        // One over each quantile's variance, with the density read off its neighbours.
        let weights = Pack::from_fn(|lane| {
            let [below, above] = [lane.max(1) - 1, (lane + 1).min(PACK - 1)];
            let slope =
                (quantiles.0[above] - quantiles.0[below]) / (scores.0[above] - scores.0[below]);
            let density =
                (-0.5 * scores.0[lane].powi(2)).exp() / (std::f64::consts::TAU.sqrt() * slope);
            count * density * density / (chances.0[lane] * (1.0 - chances.0[lane]))
        });
        let straight = regress(scores, quantiles, weights).0;
        if !(CURVE_GAIN..f64::INFINITY).contains(&straight) {
            return None;
        }
        let best_for = |sharpness: f64| {
            let angles = asinh(scores * sharpness).0;
            let misfit = |[rate, skew]: [f64; 2]| {
                let power = (rate.exp() / sharpness).max(LEAST_POWER);
                let (misfit, centre, scale) =
                    vectorized!(regress(sinh_cosh(angles * power + skew).0, quantiles, weights));
                (misfit, Self { axis, centre, scale, sharpness, power, skew })
            };
            misfit(compass_search(|at| misfit(at).0, [-1.0, 0.0]))
        };
        let (misfit, curve) =
            [0.05, 0.3, 1.0, 2.5].map(best_for).into_iter().min_by(|a, b| a.0.total_cmp(&b.0))?;
        (misfit < straight - CURVE_GAIN && curve.scale > 0.0).then_some(curve)
    }
}

/// The χ², intercept and slope of a weighted straight line.
#[inline(always)]
fn regress(x: Pack, y: Pack, weights: Pack) -> (f64, f64, f64) {
    let [x_mean, y_mean] = [x, y].map(|values| (values * weights).sum() / weights.sum());
    let (x, y) = (x - x_mean, y - y_mean);
    let slope = (x * y * weights).sum() / (x * x * weights).sum();
    let residuals = y - x * slope;
    ((residuals * residuals * weights).sum(), y_mean - slope * x_mean, slope)
}

/// A local minimum within a box that keeps the curve from overflowing.
fn compass_search(cost: impl Fn([f64; 2]) -> f64, mut at: [f64; 2]) -> [f64; 2] {
    let mut least = cost(at);
    let mut step = 0.8;
    while step > 0.01 {
        let tries = [[step, 0.0], [-step, 0.0], [0.0, step], [0.0, -step]]
            .map(|[a, b]| [(at[0] + a).clamp(-4.0, 2.0), (at[1] + b).clamp(-2.5, 2.5)]);
        match tries.into_iter().map(|at| (cost(at), at)).find(|(cost, _)| *cost < least - 1e-3) {
            Some(better) => (least, at) = better,
            None => step /= 2.0,
        }
    }
    at
}
