//! How far one can go from a point before the density changes much, in any units.

use crate::ground::density::Probe;
use crate::ground::math::points::Points;

/// Widths are looked for from 1/WIDEST to this.
pub const WIDEST: f64 = 1e96;
/// The most that a width can be of a period.
pub const WIDEST_TURN: f64 = 0.25;
/// The ladder of distances starts here, and goes down only if this is too far already.
const FIRST: f64 = 1e-3;
/// The ratio of one distance to the last is 10^this. The last rung is then halved so many times.
const RUNG: f64 = 1.5;
const HALVINGS: i32 = 4;
/// The directions in one request.
const DIRECTIONS: usize = 128;

/// Along each coordinate, the distance over which log γ bends by half a nat, or meets the end of
/// its support on both sides. It needs no gradient, and holds at a kink or on a plateau.
pub fn widths(probe: &Probe<'_>, point: &[f64]) -> Vec<f64> {
    let mut limits = vec![f64::INFINITY; point.len()];
    probe.circles.iter().for_each(|circle| limits[circle.axis] = WIDEST_TURN * circle.period);
    widths_along(probe, point, &limits, |axis, distance, moved| moved[axis] += distance)
}

/// As [`widths`], along some directions, each with its limit. `shift` moves a point some distance along one of them.
///
/// The distances grow from a small one, so no point is probed much beyond the width.
pub fn widths_along(
    probe: &Probe<'_>,
    point: &[f64],
    limits: &[f64],
    shift: impl Fn(usize, f64, &mut [f64]),
) -> Vec<f64> {
    let count = limits.len();
    let (centre, noise) = (probe.log_density_at(point), probe.noise.get());
    // Those of the `directions` that are bent, or not, at `factor` times their present width.
    let keep = |directions: &[usize], widths: &[f64], factor: f64, wanted: bool| {
        let mut kept = Vec::new();
        for directions in directions.chunks(DIRECTIONS) {
            let both_sides = directions.iter().flat_map(|&direction| {
                [1.0, -1.0].map(|sign| {
                    let mut moved = point.to_vec();
                    let distance = (widths[direction] * factor).min(limits[direction]);
                    shift(direction, distance * sign, &mut moved);
                    moved
                })
            });
            let values = probe.log_densities(&Points::from_rows(point.len(), both_sides));
            let pairs = directions.iter().zip(values.as_chunks().0);
            kept.extend(
                pairs
                    .filter(|(_, sides)| is_bent(centre, **sides, noise) == wanted)
                    .map(|(&at, _)| at),
            );
        }
        kept
    };
    let all: Vec<usize> = (0..count).collect();
    let mut widths = vec![FIRST; count];
    let coarse = 10_f64.powf(RUNG);

    let mut bent = keep(&all, &widths, 1.0, true);
    while bent.first().is_some_and(|&first| widths[first] > WIDEST.recip()) {
        bent.iter().for_each(|&direction| widths[direction] /= coarse);
        bent = keep(&bent, &widths, 1.0, true);
    }
    let halvings = (1..=HALVINGS).map(|halving| (coarse.powf(0.5_f64.powi(halving)), 1));
    for (ratio, rungs) in [(coarse, usize::MAX)].into_iter().chain(halvings) {
        let mut unbent = all.clone();
        for _ in 0..rungs {
            unbent.retain(|&direction| widths[direction] < WIDEST.min(limits[direction]));
            if unbent.is_empty() {
                break;
            }
            unbent = keep(&unbent, &widths, ratio, false);
            unbent.iter().for_each(|&direction| widths[direction] *= ratio);
        }
    }
    widths.into_iter().zip(limits).map(|(width, &limit)| width.min(limit)).collect()
}

fn is_bent(centre: f64, sides: [f64; 2], noise: f64) -> bool {
    let [ahead, behind] = sides.map(|side| side - centre);
    let error = 1e-13 * centre.abs() + (8.0 * noise - 1.0).max(0.0);
    match (ahead.is_finite(), behind.is_finite()) {
        // A cliff on one side says nothing of the other.
        (true, true) => {
            (ahead + behind).abs() > 1.0 + 1e-9 * ahead.abs() + error
                && ahead.abs().min(behind.abs()) > 0.02
        }
        (true, false) => ahead.abs() > 0.5 + error,
        (false, true) => behind.abs() > 0.5 + error,
        (false, false) => true,
    }
}
