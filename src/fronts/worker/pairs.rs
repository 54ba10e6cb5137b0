//! The scene of the pair plot.

use std::ops::Range;

use super::snapshot::{PairColumn, PairScene};
use crate::ground::math::random::Stream;
use crate::problems::target::Space;
use crate::runs::method::{FinalSamples, Problem};

/// The most coordinates in one pair plot.
pub const PAIRED: usize = 5;
const DOTS: usize = 2500;
const BINS: usize = 48;

/// From coordinate `first` on; empty if no sample has any weight.
pub fn scene(samples: &FinalSamples, problem: &Problem, first: usize) -> PairScene {
    let first = first.min(problem.space.user_dim().saturating_sub(PAIRED));
    columns(samples, &problem.space, problem.modes.count(), first..first + PAIRED)
}

/// Along those of the user's coordinates that are among the `axes`.
pub fn columns(
    samples: &FinalSamples,
    space: &Space,
    mode_count: usize,
    axes: Range<usize>,
) -> PairScene {
    let points = &samples.first_points;
    let Some((weights, rows)) =
        samples.kept_weights().zip(samples.resampled(DOTS.min(points.len()), Stream::new(0)))
    else {
        return PairScene { columns: Vec::new(), modes: Vec::new() };
    };
    let points = space.to_user((**points).clone());
    let names = space.names();
    let column = |axis: usize| {
        let values: Vec<f64> = rows.iter().map(|&row| points.get(row, axis)).collect();
        let mut sorted = values.clone();
        sorted.sort_by(f64::total_cmp);
        // A few stragglers would squeeze the rest into a corner.
        let low = sorted[sorted.len() / 800];
        let high = sorted[sorted.len() - 1 - sorted.len() / 800];
        let margin = (0.1 * (high - low)).max(1e-9 * low.abs()).max(1e-30);
        let range = [low - margin, high + margin];
        let mut bins = vec![vec![0.0; mode_count]; BINS];
        for (row, share) in weights.normalised.iter().enumerate() {
            let place = (points.get(row, axis) - range[0]) / (range[1] - range[0]);
            if (0.0..1.0).contains(&place) {
                bins[(place * BINS as f64) as usize][usize::from(samples.modes[row])] += share;
            }
        }
        PairColumn { name: names[axis].clone(), range, values, bins }
    };

    PairScene {
        columns: (axes.start..axes.end.min(space.user_dim())).map(column).collect(),
        modes: rows.iter().map(|&row| samples.modes[row]).collect(),
    }
}
