//! Slopes and curvatures in units of some scales, from the gradient or else from differences.

use nalgebra::{DMatrix, DVector};

use crate::ground::density::{Probe, Request};
use crate::ground::math::lanes::{PACK, Pack};
use crate::ground::math::points::Points;

/// The step of a difference, in scales. It is wide, since the density may be in single precision.
const STEP: f64 = 3e-4;

/// The log-density and its slopes in the `wanted` lanes, which alone are evaluated.
pub fn slopes(
    probe: &Probe<'_>,
    batch: &[Pack],
    scales: &[f64],
    wanted: [bool; PACK],
) -> (Pack, Vec<Pack>) {
    let lanes: Vec<usize> = (0..PACK).filter(|&lane| wanted[lane]).collect();
    let gather = |pack: &Pack| Pack::from_fn(|slot| pack.0[lanes[slot.min(lanes.len() - 1)]]);
    let gathered: Vec<Pack> = batch.iter().map(gather).collect();
    let (values, slopes) = match probe.density.cost().has_gradient {
        true => by_gradient(probe, &gathered, lanes.len()),
        false => by_differences(probe, &gathered, lanes.len(), scales),
    };
    let scatter = |gathered: Pack, rest: f64| {
        let mut pack = Pack::splat(rest);
        lanes.iter().zip(gathered.0).for_each(|(&lane, value)| pack.0[lane] = value);
        pack
    };
    let scaled = slopes.into_iter().zip(scales).map(|(slope, &scale)| scatter(slope * scale, 0.0));
    (scatter(values, f64::NAN), scaled.collect())
}

/// In the first `count` lanes.
fn by_gradient(probe: &Probe<'_>, batch: &[Pack], count: usize) -> (Pack, Vec<Pack>) {
    let (mut values, mut gradient) = ([Pack::ZERO], batch.to_vec());
    probe.evaluate(Request { count, ..Request::new(batch, &mut values, Some(&mut gradient)) });
    (values[0], gradient)
}

/// Under noise they are central, and so wide that it does not swamp them.
fn by_differences(
    probe: &Probe<'_>,
    batch: &[Pack],
    count: usize,
    scales: &[f64],
) -> (Pack, Vec<Pack>) {
    let (dim, noise) = (batch.len(), probe.noise.get());
    let step = (3.0 * noise.sqrt()).clamp(STEP, 1.0);
    let shifted = |sign: f64| -> Vec<Pack> {
        let shift = |(pack, scale): (&Pack, &f64)| {
            pack.map(|at| at + sign * (step * scale).max(1e-13 * at.abs()))
        };
        batch.iter().zip(scales).map(shift).collect()
    };
    let sides = [shifted(1.0), shifted(if noise > 0.0 { -1.0 } else { 0.0 })];
    // The points come in rows: one for each side and axis that moves, and then the batch itself.
    let moving = if noise > 0.0 { 2 * dim } else { dim };
    let mut tried = Points::with_capacity(dim, count * (moving + 1));
    for (row, lane) in (0..=moving).flat_map(|row| (0..count).map(move |lane| (row, lane))) {
        let source = |axis: usize| match row < moving && axis == row % dim {
            true => &sides[row / dim],
            false => batch,
        };
        tried.push((0..dim).map(|axis| source(axis)[axis].0[lane]));
    }
    let mut values = vec![Pack::ZERO; tried.batch_count()];
    probe
        .evaluate(Request { count: tried.len(), ..Request::new(tried.packs(), &mut values, None) });
    let values: &[f64] = bytemuck::cast_slice(&values);
    let row = |row: usize| Pack::from_fn(|lane| values[row * count + lane.min(count - 1)]);
    // Against the end of the support, the climb goes on along the other coordinates.
    let slope = |axis: usize| {
        let slope = (row(axis) - row(moving.min(dim + axis))) / (sides[0][axis] - sides[1][axis]);
        slope.map(|slope| if slope.is_finite() { slope } else { 0.0 })
    };
    (row(moving), (0..dim).map(slope).collect())
}

/// Minus the Hessian of the log-density, across half of each width, or more under noise. `None`
/// where the support ends within that.
pub fn curvature(probe: &Probe<'_>, position: &[f64], widths: &[f64]) -> Option<DMatrix<f64>> {
    let dim = position.len();
    let reach = (8.0 * probe.noise.get().sqrt()).clamp(0.5, 2.5);
    if !probe.density.cost().has_gradient {
        let values = |points: &Points| probe.log_densities(points);
        return quadratic(values, position, widths, reach).map(|(_, curvature)| curvature);
    }
    let both_sides = |axis| both_sides(position, widths, reach, [axis; 2]);
    let sides = Points::from_rows(dim, (0..dim).flat_map(both_sides));
    let mut slopes = sides.clone();
    for (batch, slopes) in sides.batches().zip(slopes.batches_mut()) {
        if !probe.log_density(batch, Some(slopes)).0.iter().all(|value| value.is_finite()) {
            return None;
        }
    }
    Some(DMatrix::from_fn(dim, dim, |axis, other| {
        (slopes.get(2 * axis + 1, other) - slopes.get(2 * axis, other)) * widths[other]
            / (2.0 * reach)
    }))
}

/// The slope and minus the Hessian of a function of `values`, from differences over so many widths.
pub fn quadratic(
    values: impl Fn(&Points) -> Vec<f64>,
    position: &[f64],
    widths: &[f64],
    reach: f64,
) -> Option<(DVector<f64>, DMatrix<f64>)> {
    let dim = position.len();
    let pairs = (0..dim).flat_map(|first| (0..=first).map(move |second| [first, second]));
    let points = pairs.flat_map(|axes| both_sides(position, widths, reach, axes));
    let values = values(&Points::from_rows(dim, points.chain([position.to_vec()])));
    let sides = |i: usize, j: usize| &values[i.max(j) * (i.max(j) + 1) + 2 * i.min(j)..][..2];
    let fall =
        |i, j| (2.0 * values[values.len() - 1] - sides(i, j)[0] - sides(i, j)[1]) / (reach * reach);
    let entry = |i: usize, j: usize| {
        if i == j { fall(i, i) } else { 0.5 * (fall(i, j) - fall(i, i) - fall(j, j)) }
    };
    let slope = |i: usize, _| (sides(i, i)[0] - sides(i, i)[1]) / (2.0 * reach);
    let is_finite = values.iter().all(|value| value.is_finite());
    is_finite.then(|| (DVector::from_fn(dim, slope), DMatrix::from_fn(dim, dim, entry)))
}

/// `reach` widths each way, along these two `axes` at once.
fn both_sides(position: &[f64], widths: &[f64], reach: f64, axes: [usize; 2]) -> [Vec<f64>; 2] {
    [reach, -reach].map(|step| {
        let moved =
            |axis: usize| position[axis] + f64::from(axes.contains(&axis)) * step * widths[axis];
        (0..position.len()).map(moved).collect()
    })
}
