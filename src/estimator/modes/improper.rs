//! Whether a density has a finite integral, judged by how it falls far from a peak.
//!
//! Ours: docs/warnings.md.

use crate::estimator::peaks::{ABYSS, Peak};
use crate::ground::density::Probe;
use crate::ground::math::points::{Points, spread_indices};
use crate::ground::warning::{Improper, Warning};
use crate::problems::target::Space;

/// The distance doubles this many times, from one width.
const DOUBLINGS: usize = 40;
/// The last so many doublings decide.
const LAST: usize = 3;
/// Beyond this, a bounded coordinate's inner value may be lost to rounding or overflow.
const BOUND_REACHED: f64 = 30.0;
/// A principal axis this many times wider than the coordinates is level but for rounding.
const LEVEL: f64 = 1e11;
const MAX_AXES: usize = 64;

/// A ray from the peak, in units of its widths.
struct Ray {
    direction: Vec<f64>,
    /// The power that the density must fall by along it: 1 on an axis, and else the dimension.
    power: f64,
    axis: usize,
    values: Vec<f64>,
    is_open: bool,
    /// Whether it met the end of the support, or fell into the abyss.
    has_ended: bool,
}

pub fn improper(probe: &Probe<'_>, space: &Space, peak: &Peak) -> Option<Warning> {
    let dim = space.dim();
    let warning = |axis: usize, cause| {
        Some(Warning::Improper { coordinate: space.coordinates[axis].name.clone(), cause })
    };
    let variances = peak.shape.coordinate_variances();
    if let Some(axis) = variances.iter().position(|&variance| variance > LEVEL * LEVEL) {
        return warning(axis, Improper::FlatDirection);
    }
    let ray = |direction, power, axis| Ray {
        direction,
        power,
        axis,
        values: Vec::new(),
        is_open: true,
        has_ended: false,
    };
    let mut rays = Vec::new();
    let free: Vec<bool> = space.coordinates.iter().map(|own| !own.is_bounded()).collect();
    for sign in [1.0, -1.0] {
        // Down a funnel the other widths shrink, so one ray says nothing of the mass there.
        let is_telling =
            |&axis: &usize| !space.coordinates[axis].periodic && peak.funnel_axis != Some(axis);
        for axis in spread_indices(dim, MAX_AXES).filter(is_telling) {
            rays.push(ray((0..dim).map(|i| sign * f64::from(i == axis)).collect(), 1.0, axis));
        }
        if let Some(first) = free.iter().position(|&is_free| is_free) {
            let oblique = (0..dim).map(|i| sign * f64::from(free[i]) * (1.0 + i as f64).sin());
            let power = free.iter().filter(|&&is_free| is_free).count() as f64;
            rays.push(ray(oblique.collect(), power, first));
        }
    }
    follow(probe, space, peak, &mut rays);

    let endless: Vec<&Ray> = rays.iter().filter(|ray| ray.is_endless(peak)).collect();
    let last = |ray: &Ray| ray.values[ray.values.len() - 1];
    let first = endless.first()?;
    let cause = if endless.len() == rays.len() && endless.iter().all(|ray| last(ray).abs() < 1e-6) {
        Improper::NoLog
    } else if last(first) > peak.log_density + ABYSS {
        Improper::Grows
    } else if free[first.axis] {
        Improper::FlatDirection
    } else {
        Improper::UnboundedScale
    };
    warning(first.axis, cause)
}

/// Fills in the density along each ray, for as long as it can be computed.
fn follow(probe: &Probe<'_>, space: &Space, peak: &Peak, rays: &mut [Ray]) {
    // A user's code is not sent far beyond where the density has died away.
    let can_fail = probe.density.cost().can_fail;
    for doubling in 0..=DOUBLINGS {
        let mut open: Vec<&mut Ray> = rays.iter_mut().filter(|ray| ray.is_open).collect();
        let point = |ray: &&mut Ray| -> Vec<f64> {
            let axes = peak.position.iter().zip(&peak.widths).zip(&ray.direction);
            axes.map(|((at, width), along)| at + width * along * (doubling as f64).exp2()).collect()
        };
        let points = Points::from_rows(space.dim(), open.iter().map(point));
        if points.is_empty() {
            return;
        }
        for (index, value) in probe.log_densities(&points).into_iter().enumerate() {
            let ray = &mut open[index];
            let is_at_bound = space.coordinates[ray.axis].is_bounded()
                && points.get(index, ray.axis).abs() > BOUND_REACHED;
            ray.is_open = value.is_finite() && !(can_fail && value < peak.log_density - ABYSS);
            if value.is_finite() {
                ray.values.push(value);
            } else {
                ray.has_ended = !is_at_bound && value != f64::INFINITY;
            }
        }
    }
}

impl Ray {
    /// Whether each doubling of the distance holds as much mass as the last, to the end.
    fn is_endless(&self, peak: &Peak) -> bool {
        let Some(last) = self.values.last_chunk::<{ LAST + 1 }>() else { return false };
        let allowed = 1.02 * self.power * std::f64::consts::LN_2;
        let depth = ABYSS + allowed * self.values.len() as f64;
        !self.has_ended
            && last[LAST] > peak.log_density - depth
            && last.windows(2).all(|pair| pair[0] - pair[1] < allowed)
    }
}
