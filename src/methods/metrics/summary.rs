//! Weighted means and quantiles of each coordinate, overall and in each mode.

use std::f64::consts::TAU;

use rayon::prelude::*;
use serde::Serialize;

use crate::ground::math::circle::shortest;
use crate::ground::math::points::Points;
use crate::ground::words::{brief, significant, snap_to_zero};
use crate::problems::target::Space;

const LEVELS: [f64; 5] = [0.025, 0.25, 0.5, 0.75, 0.975];
/// Past this many modes times coordinates, only the overall figures are given.
const MAX_ENTRIES: usize = 16_384;

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Summary {
    pub samples: usize,
    pub names: Vec<String>,
    pub levels: [f64; 5],
    /// One for each coordinate.
    pub overall: Vec<Moments>,
    /// The same for each mode; `None` for one with no weight.
    pub modes: Vec<Option<Vec<Moments>>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Moments {
    pub mean: f64,
    /// Of the mean, by the delta method; `None` unless the samples are independent.
    pub stderr: Option<f64>,
    pub sd: f64,
    pub quantiles: [f64; 5],
}

impl Moments {
    pub const HEADINGS: [&str; 8] =
        ["mean", "± stderr", "sd", "2.5%", "25%", "50%", "75%", "97.5%"];

    /// Under [`Self::HEADINGS`], each to a thousandth of the standard deviation, and in scientific
    /// notation where that would take a row of zeros.
    pub fn cells(&self) -> [String; 8] {
        let unit = if self.sd > 0.0 { self.sd } else { self.mean.abs() };
        let last_place = if unit.is_normal() { (unit.log10() - 3.0).floor() } else { -4.0 };
        let is_tiny = last_place < -15.0 || (last_place < -7.0 && self.mean.abs() < 1e-3);
        let spell = |value: f64| {
            if !is_tiny && last_place < 4.0 && value.abs() < 1e15 {
                return format!("{value:.0$}", -last_place as usize);
            }
            format!(
                "{value:.0$e}",
                (value.abs().log10().floor() - last_place).clamp(1.0, 16.0) as usize
            )
        };
        let [a, b, c, d, e] = self.quantiles.map(Some);
        [Some(self.mean), self.stderr, Some(self.sd), a, b, c, d, e]
            .map(|value| value.map_or("unknown".to_owned(), spell))
    }

    /// From (value, weight) in order of value.
    pub fn new(sorted: &[(f64, f64)], is_independent: bool) -> Option<Self> {
        let origin = sorted.get(sorted.len() / 2)?.0;
        let total = sorted.iter().map(|entry| entry.1).sum::<f64>();
        let mean = origin
            + sorted.iter().map(|(value, weight)| (value - origin) * weight).sum::<f64>() / total;
        let mut variance = 0.0;
        let mut squares = 0.0;
        let mut below = 0.0;
        let mut quantiles = [origin; 5];
        let mut next = 0;
        for &(value, weight) in sorted {
            let share = weight / total;
            let square = (value - mean).powi(2);
            variance += share * square;
            squares += share * share * square;
            below += share;
            while LEVELS.get(next).is_some_and(|&level| below >= level) {
                quantiles[next] = value;
                next += 1;
            }
        }
        Some(Self {
            mean,
            stderr: is_independent.then(|| squares.sqrt()),
            sd: variance.sqrt(),
            quantiles,
        })
    }
}

impl Summary {
    /// Of `points` in the user's coordinates. `None` if no sample has any weight.
    pub fn new(
        points: &Points,
        weights: &[f64],
        modes: &[u16],
        mode_count: usize,
        space: &Space,
        is_independent: bool,
    ) -> Option<Self> {
        let mode_count = if mode_count * points.dim() <= MAX_ENTRIES { mode_count } else { 0 };
        let turns = space.turns();
        // Overall, and then for each mode.
        let column = |axis: usize| -> Vec<Option<Moments>> {
            let mut rows: Vec<(f64, u32)> = (0..points.len())
                .filter(|&row| weights[row] > 0.0)
                .map(|row| (points.get(row, axis), row as u32))
                .collect();
            rows.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
            let mut parts = vec![Vec::new(); 1 + mode_count];
            for (value, row) in rows {
                let entry = (value, weights[row as usize]);
                parts[0].push(entry);
                parts
                    .get_mut(1 + usize::from(modes[row as usize]))
                    .into_iter()
                    .for_each(|part| part.push(entry));
            }
            if let Some(turn) = turns[axis] {
                parts.iter_mut().for_each(|part| centre_angles(part, turn));
            }
            parts.iter().map(|part| Moments::new(part, is_independent)).collect()
        };
        let columns: Vec<Vec<Option<Moments>>> =
            (0..points.dim()).into_par_iter().map(column).collect();
        let part = |index: usize| {
            columns.iter().map(|column| column[index]).collect::<Option<Vec<Moments>>>()
        };
        Some(Self {
            samples: points.len(),
            names: space.names(),
            levels: LEVELS,
            overall: part(0)?,
            modes: (1..=mode_count).map(part).collect(),
        })
    }

    /// Where a mode lies along one axis, with the digits that tell it from the other modes.
    pub fn spell_location(&self, mode: usize, axis: usize, value: f64) -> String {
        let own = self.modes.get(mode).and_then(|own| Some(own.as_ref()?.get(axis)?.sd));
        let value = snap_to_zero(value, own.unwrap_or(0.0));
        let spread = self.overall.get(axis).map_or(value, |overall| overall.sd);
        let digits = ((value / spread).abs().log10() + 3.0) as usize;
        brief(significant(value, digits.clamp(4, 17)))
    }
}

/// Takes weighted angles within half a turn of their circular mean, so that a peak at the wrap
/// stays in one piece.
fn centre_angles(angles: &mut [(f64, f64)], [min, max]: [f64; 2]) {
    let period = max - min;
    let total = |part: fn(f64) -> f64| -> f64 {
        angles.iter().map(|(angle, weight)| weight * part(TAU * (angle - min) / period)).sum()
    };
    let mean = min + period * (total(f64::sin).atan2(total(f64::cos)) / TAU).rem_euclid(1.0);
    angles.iter_mut().for_each(|(angle, _)| *angle = mean + shortest(*angle - mean, period));
    angles.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_weighted_grid_gives_a_gaussians_moments_and_each_halfs() {
        let values: Vec<f64> =
            (0..16_000).map(|cell| (f64::from(cell) + 0.5) / 1000.0 - 8.0).collect();
        let weights: Vec<f64> = values.iter().map(|x| (-0.5 * x * x).exp()).collect();
        let modes: Vec<u16> = values.iter().map(|&x| u16::from(x > 0.0)).collect();
        let points = Points::from_rows(1, values.iter().map(|x| [1e9 + x]));
        let summary = Summary::new(&points, &weights, &modes, 3, &Space::plain(1), true).unwrap();
        let all = summary.overall[0];
        let right = summary.modes[1].as_ref().unwrap()[0];
        let found = [
            all.mean - 1e9,
            all.sd,
            all.quantiles[0] - 1e9,
            all.quantiles[3] - 1e9,
            right.mean - 1e9,
            right.quantiles[2] - 1e9,
        ];
        for (found, exact) in
            found.into_iter().zip([0.0, 1.0, -1.959_964, 0.674_490, 0.797_885, 0.674_490])
        {
            assert!((found - exact).abs() < 1e-3, "{found} against {exact}");
        }
        assert!(summary.modes[2].is_none());
        let spelt = [1e9 + 0.25, 3e-17, 0.123_456].map(|value| summary.spell_location(1, 0, value));
        assert_eq!(spelt, ["1.00000000025e9", "0", "0.1235"]);
    }
}
