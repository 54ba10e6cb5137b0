//! Draws that rounding has put on a bound, where they have no inner coordinates.

use crate::ground::math::points::Points;
use crate::problems::target::Space;

/// Moves to try, as shares of a value. Six digits, which Stan writes, round by up to the larger.
const MOVES: [f64; 4] = [-2.5e-7, 2.5e-7, -5e-6, 5e-6];
/// Moving one coordinate of an ordered vector can put the next out of order.
const ROUNDS: usize = 4;

/// The points in inner coordinates, and how many had to be moved off a bound. One that is plainly
/// beyond a bound is not finite.
pub fn to_inner(points: &Points, space: &Space) -> (Points, usize) {
    // What rounds to 0 is smaller than all that does not.
    let least = |axis: usize| {
        let sizes = (0..points.len()).map(|row| points.get(row, axis).abs());
        sizes.filter(|&size| size > 0.0).reduce(f64::min).unwrap_or_default()
    };
    let from_zero: Vec<f64> = (0..points.dim()).map(|axis| 0.5 * least(axis)).collect();
    let mut inner = Points::with_capacity(space.dim(), points.len());
    let mut moved = 0;
    for row in 0..points.len() {
        let point: Vec<f64> = points.point(row).collect();
        let mut own = space.point_to_inner(&point);
        if !own.iter().all(|value| value.is_finite())
            && let Some(inside) = move_inside(point, &from_zero, space)
        {
            own = inside;
            moved += 1;
        }
        inner.push(own);
    }
    (inner, moved)
}

fn move_inside(mut point: Vec<f64>, from_zero: &[f64], space: &Space) -> Option<Vec<f64>> {
    for share in MOVES.into_iter().cycle().take(ROUNDS * MOVES.len()) {
        let is_inside = space.are_inside(&point);
        let step = |axis: usize| match point[axis] {
            _ if is_inside[axis] => 0.0,
            0.0 => from_zero[axis].copysign(share),
            value => share * value.abs(),
        };
        let tried: Vec<f64> = (0..point.len()).map(|axis| point[axis] + step(axis)).collect();
        let is_inside = space.are_inside(&tried);
        for axis in (0..point.len()).filter(|&axis| is_inside[axis]) {
            point[axis] = tried[axis];
        }
        let inner = space.point_to_inner(&point);
        if inner.iter().all(|value| value.is_finite()) {
            return Some(inner);
        }
    }
    None
}
