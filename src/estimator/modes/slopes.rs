//! Slopes and curvatures in units of some scales, from the gradient or else from differences.

use nalgebra::DMatrix;

use crate::ground::density::{Probe, Request};
use crate::ground::math::lanes::{PACK, Pack, lane_of};
use crate::ground::math::points::Points;

/// The step of a difference, in scales. It is wide, since the density may be in single precision.
const STEP: f64 = 3e-4;

/// The log-density and its slopes. Where climbs are costly, only the `wanted` lanes get them, and
/// equal points are evaluated once.
pub fn slopes(
    probe: &Probe<'_>,
    batch: &[Pack],
    scales: &[f64],
    wanted: [bool; PACK],
) -> (Pack, Vec<Pack>) {
    let dim = batch.len();
    let cost = probe.density.cost();
    let mut slopes = vec![Pack::ZERO; dim];
    if !cost.has_costly_climbs() {
        let values = probe.log_density(batch, Some(&mut slopes));
        slopes.iter_mut().zip(scales).for_each(|(slope, &scale)| *slope *= scale);
        return (values, slopes);
    }
    let mut distinct = Vec::new();
    let mut place = |lane: usize| {
        let point = lane_of(batch, lane);
        distinct.iter().position(|other| *other == point).unwrap_or_else(|| {
            distinct.push(point);
            distinct.len() - 1
        })
    };
    let places: Vec<(usize, usize)> =
        (0..PACK).filter(|&lane| wanted[lane]).map(|lane| (lane, place(lane))).collect();
    let answers = match cost.has_gradient {
        true => by_gradient(probe, &distinct, scales),
        false => by_differences(probe, &distinct, scales),
    };
    let mut values = Pack::splat(f64::NAN);
    for (lane, place) in places {
        values.0[lane] = answers[place].0;
        slopes.iter_mut().zip(&answers[place].1).for_each(|(pack, &slope)| pack.0[lane] = slope);
    }
    (values, slopes)
}

/// At no more than sixteen points.
fn by_gradient(probe: &Probe<'_>, points: &[Vec<f64>], scales: &[f64]) -> Vec<(f64, Vec<f64>)> {
    let points = Points::from_rows(scales.len(), points);
    let (mut values, mut gradients) = ([Pack::ZERO], points.clone());
    probe.evaluate(Request {
        count: points.len(),
        ..Request::new(points.packs(), &mut values, Some(gradients.packs_mut()))
    });
    let scaled = |index: usize| {
        gradients.point(index).zip(scales).map(|(slope, scale)| slope * scale).collect()
    };
    (0..points.len()).map(|index| (values[0].0[index], scaled(index))).collect()
}

fn by_differences(probe: &Probe<'_>, points: &[Vec<f64>], scales: &[f64]) -> Vec<(f64, Vec<f64>)> {
    let dim = scales.len();
    let ahead = |point: &[f64], axis: usize| {
        point[axis] + (STEP * scales[axis]).max(1e-13 * point[axis].abs())
    };
    let mut tried = Points::with_capacity(dim, points.len() * (dim + 1));
    for point in points {
        for moved in 0..=dim {
            tried.push(
                (0..dim).map(|axis| if axis == moved { ahead(point, axis) } else { point[axis] }),
            );
        }
    }
    let answer = |(point, values): (&Vec<f64>, &[f64])| {
        // Against the end of the support, the climb goes on along the other coordinates.
        let slope = |axis: usize| {
            let slope =
                (values[axis] - values[dim]) * scales[axis] / (ahead(point, axis) - point[axis]);
            if slope.is_finite() { slope } else { 0.0 }
        };
        (values[dim], (0..dim).map(slope).collect())
    };
    let mut values = vec![Pack::ZERO; tried.batch_count()];
    probe
        .evaluate(Request { count: tried.len(), ..Request::new(tried.packs(), &mut values, None) });
    points.iter().zip(bytemuck::cast_slice(&values).chunks(dim + 1)).map(answer).collect()
}

/// Minus the Hessian of the log-density, across half of each width. `None` where the support ends
/// within that.
pub fn curvature(probe: &Probe<'_>, position: &[f64], widths: &[f64]) -> Option<DMatrix<f64>> {
    let dim = position.len();
    let both_sides = |first: usize, second: usize| {
        [0.5, -0.5].map(|step| {
            let moved = |axis: usize| {
                position[axis] + f64::from(axis == first || axis == second) * step * widths[axis]
            };
            (0..dim).map(moved).collect::<Vec<f64>>()
        })
    };
    if !probe.density.cost().has_gradient {
        let pairs = (0..dim).flat_map(|first| (0..=first).map(move |second| (first, second)));
        let values = probe.log_densities(&Points::from_rows(
            dim,
            pairs.flat_map(|(first, second)| both_sides(first, second)),
        ));
        let centre = probe.log_density_at(position);
        let fall = |i: usize, j: usize| {
            let index = i.max(j) * (i.max(j) + 1) + 2 * i.min(j);
            4.0 * (2.0 * centre - values[index] - values[index + 1])
        };
        let entry = |i: usize, j: usize| {
            if i == j { fall(i, i) } else { 0.5 * (fall(i, j) - fall(i, i) - fall(j, j)) }
        };
        return values
            .iter()
            .all(|value| value.is_finite())
            .then(|| DMatrix::from_fn(dim, dim, entry));
    }
    let sides = Points::from_rows(dim, (0..dim).flat_map(|axis| both_sides(axis, axis)));
    let mut slopes = sides.clone();
    for (batch, slopes) in sides.batches().zip(slopes.batches_mut()) {
        if !probe.log_density(batch, Some(slopes)).0.iter().all(|value| value.is_finite()) {
            return None;
        }
    }
    Some(DMatrix::from_fn(dim, dim, |axis, other| {
        (slopes.get(2 * axis + 1, other) - slopes.get(2 * axis, other)) * widths[other]
    }))
}
