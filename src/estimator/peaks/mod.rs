//! A density's peaks: their places, widths and Laplace approximations.

mod climb;
mod neck;
mod noise;
mod register;
mod ridges;
mod slopes;
mod widths;

use std::borrow::Cow;
use std::f64::consts::TAU;

use nalgebra::DMatrix;

use self::climb::MAX_ITERATIONS;
pub use self::climb::climb;
pub use self::neck::Neck;
pub use self::noise::{beyond_noise, measure_noise};
pub use self::register::{Cover, Entry, MAX_PEAKS, Register, UNCOVERED};
pub use self::ridges::{endless_ridge, joined_modes};
use self::slopes::curvature;
pub use self::slopes::quadratic;
pub use self::widths::{WIDEST, widths};
use self::widths::{WIDEST_TURN, widths_along};
use crate::ground::density::Probe;
use crate::ground::halt::Outcome;
use crate::ground::math::circle::{Circle, shortest};
use crate::ground::math::frame::Frame;
use crate::ground::math::gaussian::Gaussian;
use crate::ground::math::lanes::{Pack, lane_of, scratch_packs, splat, vectorized};
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;

/// A log-density below this stands for −∞.
pub const FLOOR: f64 = -1e100;
/// This many nats below the peak counts as no density at all, as a floor of −1e10 is meant to.
pub const ABYSS: f64 = 200.0;
/// Above this, a peak's correlations are not measured.
const MAX_FULL_DIM: usize = 64;
/// Each round of a climb can make up for about six powers of ten in its widths.
const ROUNDS: usize = 12;
/// A round that gains fewer nats than this has found the top.
const LEAST_GAIN: f64 = 0.02;
/// A principal axis with less curvature than this, in units of the widths, has its width measured.
const SOFT: f64 = 0.05;
/// In nats: a valley no deeper than this parts nothing.
const SHALLOW: f64 = 0.02;
/// In units of a width from the ladder, the curvature of a Gaussian lies within this range.
const GAUSSIAN: std::ops::Range<f64> = 0.6..1.05;
/// In squared widths: points this near a peak are on it.
const SAME_PLACE: f64 = 0.01;
/// A climb has gone down a funnel if it lost this many nats of local mass, and some width shrank
/// by this factor.
const FUNNEL_LOSS: f64 = 3.0;
const FUNNEL_SHRINKAGE: f64 = 10.0;

/// A local maximum, or where a climb towards one gave up.
#[derive(Clone, Debug, PartialEq)]
pub struct Peak {
    pub position: Vec<f64>,
    pub log_density: f64,
    /// Along each coordinate, how far it takes to lose half a nat.
    pub widths: Vec<f64>,
    pub is_converged: bool,
    /// Laplace's approximation, in the peak's [frame](Self::frame).
    pub shape: Gaussian,
    /// Whether it is one point of a level ridge.
    pub is_on_ridge: bool,
    /// If it stands in for the neck of a funnel, the coordinate that sets the others' widths.
    pub funnel_axis: Option<usize>,
    /// Along these, distances from it are taken the short way round.
    pub circles: Vec<Circle>,
}

impl Peak {
    /// From a point where the density is positive.
    pub fn above(probe: &Probe<'_>, start: &[f64]) -> Outcome<Self> {
        let first_widths = widths(probe, start);
        measure_noise(probe, start, &first_widths);
        let mut position = start.to_vec();
        let mut widths = first_widths.clone();
        let mut log_density = f64::NEG_INFINITY;
        let mut is_converged = false;
        // A start may sit on a saddle, where there is no slope, so later rounds add nudged lanes.
        let nudged = if probe.density.cost().has_gradient { 3 } else { 1 };
        // Widths taken far from the peak may be far off, and so may a climb that used them.
        for round in 0..ROUNDS {
            let mut batch = splat(&position);
            let mut normals = batch.clone();
            Stream::new(0).lanes().fill_normal_packs(&mut normals);
            for ((pack, normal), width) in batch.iter_mut().zip(normals).zip(&widths) {
                *pack += Pack::from_fn(|lane| f64::from(lane > 0) * 0.02 * width * normal.0[lane]);
            }
            let lanes = if round == 0 { 1 } else { 1 + nudged };
            let maxima = climb(probe, batch, lanes, &widths, MAX_ITERATIONS)?;
            let blur = 0.5 * beyond_noise(probe);
            let is_higher =
                |&lane: &usize| maxima.values.0[lane] > maxima.values.0[0] + 1e-3 + blur;
            let lane = (1..lanes).find(is_higher).unwrap_or(0);
            let gain = maxima.values.0[lane] - log_density;
            // Widths that were taken at the top need not be taken again.
            let has_stayed =
                round == 0 && maxima.values.0[lane] - probe.log_density_at(start) < LEAST_GAIN;
            position = lane_of(&maxima.batch, lane);
            log_density = maxima.values.0[lane];
            is_converged = maxima.converged[lane];
            if gain < LEAST_GAIN + blur || probe.left() == 0 {
                break;
            }
            if !has_stayed {
                widths = self::widths(probe, &position);
                measure_noise(probe, &position, &widths);
            }
            if round >= 3 && gain < 1.0 {
                break;
            }
        }
        is_converged &= is_resolved(&position, &widths);
        let top = Self { is_converged, ..Self::with_widths(probe, position, widths) };
        Ok(top.mouth(probe, start, &first_widths).unwrap_or(top))
    }

    /// The density's shape about a point that need be no maximum.
    pub fn at(probe: &Probe<'_>, position: Vec<f64>) -> Self {
        let widths = widths(probe, &position);
        Self::with_widths(probe, position, widths)
    }

    fn with_widths(probe: &Probe<'_>, mut position: Vec<f64>, mut widths: Vec<f64>) -> Self {
        for circle in probe.circles {
            position[circle.axis] = circle.wrap_one(position[circle.axis]);
        }
        let dim = position.len();
        let (shape, is_on_ridge) = laplace(probe, &position, &mut widths)
            .unwrap_or_else(|| (Gaussian::diagonal(vec![0.0; dim], vec![1.0; dim]), false));
        Self {
            log_density: probe.log_density_at(&position),
            position,
            widths,
            is_converged: false,
            shape,
            is_on_ridge,
            funnel_axis: None,
            circles: probe.circles.to_vec(),
        }
    }

    /// If this is the neck of a funnel, which is high but holds no mass: where the mass is, on
    /// the way there from `start`.
    fn mouth(&self, probe: &Probe<'_>, start: &[f64], start_widths: &[f64]) -> Option<Self> {
        let shrinkage = |axis: usize| start_widths[axis] / self.widths[axis];
        let dim = start.len();
        let moved = |axis: usize| (self.position[axis] - start[axis]).abs() / self.widths[axis];
        let axis = (0..dim)
            .filter(|&axis| shrinkage(axis) < FUNNEL_SHRINKAGE)
            .max_by(|&a, &b| moved(a).total_cmp(&moved(b)))
            .or_else(|| (0..dim).min_by(|&a, &b| shrinkage(a).total_cmp(&shrinkage(b))))?;
        if self.log_density < FLOOR || (0..dim).all(|axis| shrinkage(axis) < FUNNEL_SHRINKAGE) {
            return None;
        }
        // Up the funnel's middle, and on the straight way back, crowded about the start.
        let candidates = [-0.25, -1.0 / 16.0, 0.0, 1.0 / 64.0, 1.0 / 16.0, 0.25, 0.5]
            .into_iter()
            .flat_map(|share| {
                let back: Vec<f64> =
                    start.iter().zip(&self.position).map(|(a, b)| a + share * (b - a)).collect();
                let mut middle = self.position.clone();
                middle[axis] = back[axis];
                [middle, back]
            });
        let (mass, point) = candidates
            .map(|point| (local_mass(probe, &point), point))
            .filter(|(mass, _)| mass.is_finite())
            .max_by(|a, b| a.0.total_cmp(&b.0))?;
        if mass < mass_within(self.log_density, &self.position, &self.widths) + FUNNEL_LOSS {
            return None;
        }
        let mouth = Self::at(probe, point);
        // In a funnel, the density rises as the widths shrink. In a corner of the support it does not.
        let shrunk: f64 =
            mouth.widths.iter().zip(&self.widths).map(|(wide, narrow)| (wide / narrow).ln()).sum();
        let is_funnel = self.log_density - mouth.log_density > 0.3 * shrunk
            && !self
                .is_at_edge(probe, (0..dim).filter(|&axis| shrinkage(axis) >= FUNNEL_SHRINKAGE));
        // A narrow peak on a wide slope is no funnel: it stands out at once.
        self.is_joined_to(probe, &mouth.position, mouth.log_density).then_some(Self {
            is_converged: true,
            funnel_axis: is_funnel.then_some(axis),
            ..mouth
        })
    }

    /// Whether the support ends within a few widths, along one of these `axes`.
    fn is_at_edge(&self, probe: &Probe<'_>, axes: impl Iterator<Item = usize>) -> bool {
        let dim = self.position.len();
        let mut sides = Points::new(dim);
        for (moved, reach) in axes.flat_map(|axis| [(axis, -2.0), (axis, 2.0)]) {
            sides.push((0..dim).map(|axis| {
                self.position[axis] + f64::from(axis == moved) * reach * self.widths[axis]
            }));
        }
        // Deep in a neck, rounding alone takes a point outside.
        is_resolved(&self.position, &self.widths)
            && !probe.log_densities(&sides).into_iter().all(|value| value > FLOOR)
    }

    /// The same peak, with distances taken along these circles.
    pub fn on_circles(&self, circles: &[Circle]) -> Self {
        Self { circles: circles.to_vec(), ..self.clone() }
    }

    /// Its places one turn away along one of the `circles`, where the window leaves it more than
    /// e^−`depth` of its height within three widths.
    pub fn copies(&self, circles: &[Circle], depth: f64) -> Vec<Vec<f64>> {
        let copy = |(circle, sign): (&Circle, f64)| {
            let mut place = self.position.clone();
            place[circle.axis] += sign * circle.period;
            let nearest = place[circle.axis] - sign * 3.0 * self.widths[circle.axis];
            (circle.log_window(Pack::splat(nearest))[0].0[0] > -depth).then_some(place)
        };
        circles.iter().flat_map(|circle| [(circle, -1.0), (circle, 1.0)]).filter_map(copy).collect()
    }

    /// From the peak to `values` along one axis.
    #[inline(always)]
    pub fn offsets(&self, axis: usize, values: Pack) -> Pack {
        let offsets = values - self.position[axis];
        match self.circles.iter().find(|circle| circle.axis == axis) {
            Some(circle) => offsets.map(|offset| shortest(offset, circle.period)),
            None => offsets,
        }
    }

    /// The peak's place, in the turns that are nearest to `point`.
    pub fn position_near(&self, point: &[f64]) -> Cow<'_, [f64]> {
        let mut position = Cow::from(&self.position);
        for &Circle { axis, period, .. } in &self.circles {
            position.to_mut()[axis] =
                point[axis] - shortest(point[axis] - self.position[axis], period);
        }
        position
    }

    /// Centred on the peak, in units of its widths.
    pub fn frame(&self) -> Frame {
        Frame { centre: self.position.clone(), scale: self.widths.clone() }
    }

    /// The log of its mass, by Laplace's method.
    pub fn log_mass(&self) -> f64 {
        let axes = self.shape.variances().iter().zip(&self.widths);
        self.log_density
            + axes.map(|(variance, width)| 0.5 * (TAU * variance).ln() + width.ln()).sum::<f64>()
    }

    /// Laplace's approximation of log γ at a batch.
    pub fn log_laplace(&self, batch: &[Pack], scratch: &mut Vec<Pack>) -> Pack {
        let dim = batch.len();
        let (framed, rest) = scratch_packs(scratch, 3 * dim).split_at_mut(dim);
        let (offsets, spare) = rest.split_at_mut(dim);
        vectorized!({
            for (axis, framed) in framed.iter_mut().enumerate() {
                *framed = self.offsets(axis, batch[axis]) * self.widths[axis].recip();
            }
            self.shape.log_density(framed, offsets, spare) - self.shape.log_peak()
                + self.log_density
        })
    }

    /// The square of a point's distance, in widths.
    pub fn squared_distance(&self, point: &[f64]) -> f64 {
        let position = self.position_near(point);
        let axes = position.iter().zip(point).zip(&self.widths);
        axes.map(|((own, other), width)| ((own - other) / width).powi(2)).sum()
    }

    /// Whether the straight way from `point` to this peak has no valley to speak of.
    pub fn is_joined_to(&self, probe: &Probe<'_>, point: &[f64], log_density: f64) -> bool {
        self.valley_floor(probe, point)
            >= log_density.min(self.log_density) - SHALLOW - beyond_noise(probe)
    }

    /// The least log-density on the straight way from `point` to this peak.
    pub fn valley_floor(&self, probe: &Probe<'_>, point: &[f64]) -> f64 {
        let fractions = stops();
        let batch: Vec<Pack> = point
            .iter()
            .zip(&*self.position_near(point))
            .map(|(&from, &to)| fractions * (to - from) + from)
            .collect();
        let values = probe.log_density(&batch, None).0.into_iter();
        values
            .map(|value| if value.is_nan() { f64::NEG_INFINITY } else { value })
            .fold(f64::INFINITY, f64::min)
    }
}

/// The shares of a way at which a valley is looked for. They crowd towards both ends, where a narrow
/// peak's own valley lies.
fn stops() -> Pack {
    Pack::from_fn(|lane| 1.0 / (1.0 + (0.8 * (7.5 - lane as f64)).exp()))
}

/// Which of `peaks` the top of a climb, with its log-density, is the same as.
pub fn same_peak<'a>(
    probe: &Probe<'_>,
    peaks: impl Iterator<Item = &'a Peak>,
    point: &[f64],
    value: f64,
) -> Option<usize> {
    /// The peaks that are tried, nearest first.
    const NEAREST: usize = 4;
    let mut nearest: Vec<(f64, usize, &Peak)> = peaks
        .enumerate()
        .map(|(index, peak)| (peak.squared_distance(point), index, peak))
        .collect();
    if nearest.len() > NEAREST {
        nearest.select_nth_unstable_by(NEAREST, |a, b| a.0.total_cmp(&b.0));
        nearest.truncate(NEAREST);
    }
    nearest.sort_by(|a, b| a.0.total_cmp(&b.0));
    let is_same = |&(distance, _, peak): &(f64, usize, &Peak)| {
        distance < SAME_PLACE || peak.is_joined_to(probe, point, value)
    };
    nearest.into_iter().find(is_same).map(|(_, index, _)| index)
}

/// Whether more mass lies about `point` than about `peak`, as it does in a funnel's mouth.
pub fn holds_more(probe: &Probe<'_>, point: &[f64], peak: &Peak) -> bool {
    peak.squared_distance(point) > SAME_PLACE
        && local_mass(probe, point) > local_mass(probe, &peak.position) + 1.0
}

/// The log of the density at a point times the volume over which it stays much the same.
fn local_mass(probe: &Probe<'_>, point: &[f64]) -> f64 {
    mass_within(probe.log_density_at(point), point, &widths(probe, point))
}

/// −∞ where the widths are lost to rounding, or the density is so low that they are.
fn mass_within(log_density: f64, point: &[f64], widths: &[f64]) -> f64 {
    if !is_resolved(point, widths) || widths.iter().any(|&width| width >= WIDEST) {
        return f64::NEG_INFINITY;
    }
    log_density + widths.iter().map(|width| width.ln()).sum::<f64>()
}

/// Whether `f64` has several numbers within each width.
fn is_resolved(point: &[f64], widths: &[f64]) -> bool {
    point.iter().zip(widths).all(|(at, width)| *width > 4.0 * f64::EPSILON * at.abs())
}

/// From the curvature across half a width, and whether some axis is level. `None`
/// where those do not show a peak.
fn laplace(probe: &Probe<'_>, position: &[f64], widths: &mut [f64]) -> Option<(Gaussian, bool)> {
    let dim = position.len();
    if dim == 1 || dim > MAX_FULL_DIM {
        return None;
    }
    let curvature = curvature(probe, position, widths)?;
    if !curvature.iter().all(|entry| entry.is_finite()) || curvature.diagonal().min() < 0.01 {
        return None;
    }
    // The widths are surer than the differences, so only the correlations come from those.
    let correlations = DMatrix::from_fn(dim, dim, |i, j| {
        f64::midpoint(curvature[(i, j)], curvature[(j, i)])
            / (curvature[(i, i)] * curvature[(j, j)]).sqrt()
    });
    let eigen = correlations.symmetric_eigen();
    if eigen.eigenvalues.min() < -SOFT {
        return None;
    }
    let soft: Vec<usize> = (0..dim).filter(|&axis| eigen.eigenvalues[axis] < SOFT).collect();
    // A long axis points true only in the units of the curvature itself, which is also finer than the ladder.
    for (width, own) in widths.iter_mut().zip(&curvature.diagonal()) {
        if !soft.is_empty() || GAUSSIAN.contains(own) || probe.noise.get() > 0.0 {
            *width /= own.sqrt();
        }
    }
    let limit = |&axis: &usize| {
        let reach = |circle: &Circle| {
            WIDEST_TURN * circle.period
                / (widths[circle.axis] * eigen.eigenvectors[(circle.axis, axis)]).abs()
        };
        probe.circles.iter().map(reach).fold(f64::INFINITY, f64::min)
    };
    let limits: Vec<f64> = soft.iter().map(limit).collect();
    let measured = widths_along(probe, position, &limits, |index, distance, point| {
        for (i, value) in point.iter_mut().enumerate() {
            *value += distance * widths[i] * eigen.eigenvectors[(i, soft[index])];
        }
    });
    let mut variances: Vec<f64> = eigen.eigenvalues.iter().map(|value| value.recip()).collect();
    let mut is_on_ridge = false;
    for (axis, width) in soft.into_iter().zip(measured) {
        let curvature = eigen.eigenvalues[axis] * width * width;
        is_on_ridge |= curvature < 0.25;
        if !GAUSSIAN.contains(&curvature) {
            variances[axis] = width * width;
        }
    }
    Some((Gaussian::rotated(vec![0.0; dim], variances, &eigen.eigenvectors), is_on_ridge))
}
