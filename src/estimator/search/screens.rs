//! Cheap scores of how little the known peaks explain a draw.
//!
//! A draw's depth below its peak says how far from that peak it should lie. Both scores are the log of
//! a ratio of volumes: that within its true distance, over that within the distance which its depth
//! suggests. In the basin of an unknown mode like the known ones, the second volume is a uniform share
//! of the first, so the score rises by a standard exponential variable.
//!
//! Ours: docs/estimator.md, "The census".

use crate::estimator::peaks::{FLOOR, Peak, Register, quadratic};
use crate::ground::density::Probe;
use crate::ground::math::lanes::{PACK, Pack, best_of, vectorized};
use crate::ground::math::points::Points;
use crate::ground::math::weights::{bisect, by_weight};
use crate::problems::target::Space;

/// The heaviest so many peaks explain draws.
const MAX_RATED: usize = 128;
/// Fewer draws than this cannot be compared with one another, so each is a suspect.
const LEAST_COMPARED: usize = 32;
/// So many draws of one height lie on a plateau.
const PLATEAU: usize = 4;
/// A bend is measured at this share of the way out from the peak, and at its square.
const INWARDS: f64 = 0.8;
/// A draw with a lower surprise lies too deep to be in its peak's basin.
const TOO_DEEP: f64 = -1.0;
/// Peaks are Gaussian if they are within the first share of the depth, at the second share of the draws.
const GAUSSIAN: (f64, f64) = (0.2, 0.95);
/// A leap takes so many of Newton's steps, by differences over this share of a width.
const LEAP: (usize, f64) = (2, 0.05);
/// It stays this share of its interval away from a bound.
const MARGIN: f64 = 0.01;
/// The score of a draw with nothing to climb: any new basin there would stand out for certain.
const BLANK: f64 = f64::NEG_INFINITY;

/// That a draw with this `score` would pass the `threshold`, if it lay in the basin of an unknown mode.
/// A draw that could not be judged has a score of NaN.
pub fn chance_of_catching(score: f64, threshold: f64) -> f64 {
    match score {
        BLANK => 1.0,
        _ if score.is_nan() || threshold == f64::INFINITY => 0.0,
        _ => (score - threshold).exp().min(1.0),
    }
}

pub struct Screens<'a> {
    space: &'a Space,
    /// In [even](Space::to_even) coordinates, with the log-density in those.
    draws: Points,
    values: Vec<f64>,
    /// The draws that lie on a slope.
    sloping: Vec<usize>,
    /// In even coordinates, each with its place in the register.
    peaks: Vec<(usize, Peak)>,
    /// For each draw, the one of those that explains it best.
    owners: Vec<usize>,
    /// How much higher each draw is than others as far from their peaks.
    pub surprises: Vec<f64>,
    /// Whether the peaks' Laplace approximations give nearly every draw its very depth.
    pub are_gaussian: bool,
}

impl<'a> Screens<'a> {
    /// It takes an evaluation for each of the `draws`.
    pub fn new(probe: &Probe<'_>, space: &'a Space, draws: &Points, register: &Register) -> Self {
        let values = even_values(probe, space, draws);
        let mut order = by_weight(&values);
        order.retain(|&row| values[row] > FLOOR && values[row] < f64::INFINITY);
        let is_level =
            |&a: &usize, &b: &usize| values[a] - values[b] < 1e-12 * (1.0 + values[a].abs());
        let slopes = order.chunk_by(is_level).filter(|rows| rows.len() < PLATEAU);
        let mut screens = Self {
            space,
            draws: space.to_even(draws).0,
            sloping: slopes.flatten().copied().collect(),
            values,
            peaks: Vec::new(),
            owners: Vec::new(),
            surprises: Vec::new(),
            are_gaussian: false,
        };
        screens.rate(register);
        screens
    }

    /// Finds each draw's peak and its surprise, with no evaluation.
    pub fn rate(&mut self, register: &Register) {
        let log_masses: Vec<f64> = register.peaks().map(Peak::log_mass).collect();
        let heaviest = by_weight(&log_masses).into_iter().take(MAX_RATED);
        self.peaks =
            heaviest.map(|at| (at, even(self.space, &register.entries[at].peak))).collect();
        // For each batch and peak, half the square of the distance by Laplace's approximation.
        let mut scratch = Vec::new();
        let mut falls = |batch: &[Pack]| -> Vec<Pack> {
            let fall =
                |(_, own): &(usize, Peak)| -own.log_laplace(batch, &mut scratch) + own.log_density;
            self.peaks.iter().map(fall).collect()
        };
        let falls: Vec<Vec<Pack>> = self.draws.batches().map(&mut falls).collect();
        let sorted = |value: &dyn Fn(usize) -> f64| {
            let mut rows = self.sloping.clone();
            let values: Vec<f64> = (0..self.draws.len()).map(value).collect();
            rows.sort_unstable_by(|&a, &b| values[a].total_cmp(&values[b]));
            rows.into_iter().map(|row| (row, values[row])).collect::<Vec<(usize, f64)>>()
        };
        let ranked = |owners: &[usize]| {
            let fall = |row: usize| falls[row / PACK][owners[row]].0[row % PACK];
            let depth = |row: usize| self.peaks[owners[row]].1.log_density - self.values[row];
            [sorted(&fall), sorted(&depth)]
        };
        let mut owners = self.likeliest(&falls, f64::INFINITY);
        let [mut by_fall, mut by_depth] = ranked(&owners);
        // Under heavy tails a narrow peak reaches further than Laplace's approximation says.
        let middle = self.sloping.len() / 2;
        for _ in 0..if self.peaks.len() > 1 && middle > 0 { 2 } else { 0 } {
            owners = self.likeliest(&falls, tail_power(by_fall[middle].1, by_depth[middle].1));
            [by_fall, by_depth] = ranked(&owners);
        }

        let mut surprises = self.blank_scores();
        let half_dim = 0.5 * self.draws.dim() as f64;
        for (&(row, _), &(_, suggested)) in by_depth.iter().zip(&by_fall) {
            let fall = falls[row / PACK][owners[row]].0[row % PACK];
            surprises[row] = match self.sloping.len() < LEAST_COMPARED {
                true => f64::INFINITY,
                false => (half_dim * (fall / suggested).ln()).max(f64::MIN),
            };
        }
        let is_gaussian = |&&(row, depth): &&(usize, f64)| {
            let fall = falls[row / PACK][owners[row]].0[row % PACK];
            (depth - fall).abs() < 1.0 + GAUSSIAN.0 * fall
        };
        let count = by_depth.iter().filter(is_gaussian).count();
        self.are_gaussian = count as f64 > GAUSSIAN.1 * self.draws.len() as f64;
        (self.owners, self.surprises) = (owners, surprises);
    }

    /// The peak that would be highest at each draw, if all had the tails of Student's t with this `power`.
    fn likeliest(&self, falls: &[Vec<Pack>], power: f64) -> Vec<usize> {
        let owners = falls.iter().flat_map(|falls| {
            let height = |((_, peak), &fall): (&(usize, Peak), &Pack)| match power.is_finite() {
                true => vectorized!((fall * power.recip() + 1.0).ln() * -power + peak.log_density),
                false => -fall + peak.log_density,
            };
            best_of(self.peaks.iter().zip(falls).map(height)).map(usize::from)
        });
        owners.collect()
    }

    fn blank_scores(&self) -> Vec<f64> {
        self.values.iter().map(|value| if value.is_nan() { f64::NAN } else { BLANK }).collect()
    }

    /// How far each draw's depth is from the power law through two points on the way to its peak.
    /// That takes two evaluations, and no knowledge of the peak's shape.
    pub fn bends(&self, probe: &Probe<'_>) -> Vec<f64> {
        let peak = |row: usize| &self.peaks[self.owners[row]].1;
        let [near, far] = [INWARDS * INWARDS, INWARDS].map(|share| {
            let mut points = Points::with_capacity(self.draws.dim(), self.sloping.len());
            for &row in &self.sloping {
                let point: Vec<f64> = self.draws.point(row).collect();
                let top = peak(row).position_near(&point);
                let mut stop: Vec<f64> =
                    top.iter().zip(&point).map(|(top, at)| top + share * (at - top)).collect();
                self.space.wrap(&mut stop);
                points.push(stop);
            }
            even_values(probe, self.space, &self.space.from_even(points))
        });
        // How much the log of the depth rises over the inner step, and how much more over the outer.
        let rises = self.sloping.iter().zip(near).zip(far).map(|((&row, near), far)| {
            let [near, far, own] =
                [near, far, self.values[row]].map(|value| (peak(row).log_density - value).ln());
            [far - near, own - 2.0 * far + near]
        });
        let rises: Vec<[f64; 2]> = rises.collect();
        let least_rise = 0.5 * median(rises.iter().map(|own| own[0]));
        let bend = |&[rise, more]: &[f64; 2]| more / rise.abs().max(least_rise);
        let usual = median(rises.iter().map(bend));
        let log_volume = -INWARDS.ln() * self.draws.dim() as f64;
        let mut bends = self.blank_scores();
        for (&row, rise) in self.sloping.iter().zip(&rises) {
            let score = log_volume * (bend(rise) - usual).abs();
            bends[row] = if score.is_finite() { score } else { f64::NAN };
        }
        bends
    }

    /// Where Newton's steps take a draw, with every curvature taken for a fall. Far out on a curved mode,
    /// a climb is soon overtaken by another mode's slope, while these go most of the way at once.
    pub fn leap(&self, probe: &Probe<'_>, row: usize) -> Option<Points> {
        let widths = &self.peaks[self.owners[row]].1.widths;
        let inner = |point: &Points| self.space.from_even(point.clone());
        let values = |points: &Points| even_values(probe, self.space, &inner(points));
        let mut point: Vec<f64> = self.draws.point(row).collect();
        for _ in 0..LEAP.0 {
            let (slope, curvature) = quadratic(values, &point, widths, LEAP.1)?;
            let eigen = curvature.try_symmetric_eigen(f64::EPSILON, 4096)?;
            let along = eigen.eigenvectors.tr_mul(&slope).component_div(&eigen.eigenvalues.abs());
            for (axis, step) in (eigen.eigenvectors * along).iter().enumerate() {
                let end = point[axis] + step * widths[axis];
                point[axis] = if self.space.is_squeezed(axis) {
                    end.clamp(MARGIN, 1.0 - MARGIN)
                } else {
                    end
                };
            }
            point.iter().all(|own| own.is_finite()).then(|| self.space.wrap(&mut point))?;
        }
        Some(inner(&Points::one(&point)))
    }

    /// The draws with no bend, since the way in crosses a gap in the support or rises above the peak.
    pub fn unjudged(&self, bends: &[f64]) -> Vec<f64> {
        let mut scores = vec![BLANK; bends.len()];
        for &row in self.sloping.iter().filter(|&&row| bends[row].is_nan()) {
            scores[row] = self.surprises[row].max(1.0);
        }
        scores
    }

    /// For each of the register's so many `entries`, the draws that seem to lie in its basin.
    pub fn draws_near(&self, entries: usize) -> Vec<usize> {
        let mut counts = vec![0; entries];
        for &row in self.sloping.iter().filter(|&&row| self.surprises[row] > TOO_DEEP) {
            counts[self.peaks[self.owners[row]].0] += 1;
        }
        counts
    }
}

/// Of those that are finite; NaN if none is.
fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.filter(|value| value.is_finite()).collect();
    values.sort_unstable_by(f64::total_cmp);
    values.get(values.len() / 2).copied().unwrap_or(f64::NAN)
}

/// The log-density in even coordinates, at points that are given in the inner ones.
fn even_values(probe: &Probe<'_>, space: &Space, points: &Points) -> Vec<f64> {
    let log_slopes = space.to_even(points).1;
    probe.log_densities(points).into_iter().zip(log_slopes).map(|(own, log)| own - log).collect()
}

fn even(space: &Space, peak: &Peak) -> Peak {
    let mut place = peak.position.clone();
    space.wrap(&mut place);
    let (top, log_slopes) = space.to_even(&Points::one(&place));
    let position: Vec<f64> = top.point(0).collect();
    let width = |(axis, width): (usize, &f64)| match space.is_squeezed(axis) {
        true => width * position[axis] * (1.0 - position[axis]),
        false => *width,
    };
    let widths = peak.widths.iter().enumerate().map(width).collect();
    let log_density = peak.log_density - log_slopes[0];
    Peak { position, widths, log_density, ..peak.on_circles(&space.circles) }
}

/// The p for which p log(1 + `fall` / p) is the `depth`; infinite if the tails are not heavy.
fn tail_power(fall: f64, depth: f64) -> f64 {
    let is_shallow = |log_power: f64| log_power.exp() * (fall / log_power.exp()).ln_1p() < depth;
    if depth > 0.5 * fall { f64::INFINITY } else { bisect([-1.0, 20.0], 12, is_shallow)[1].exp() }
}
