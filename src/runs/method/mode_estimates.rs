//! What a run says of each mode: where it is, what it weighs, and what it is a copy of.

use serde::{Deserialize, Serialize};

use super::{FinalSamples, Problem};
use crate::estimator::answer::WeightEstimate;
use crate::estimator::modes::Symmetry;
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::ground::math::weights::by_weight;
use crate::methods::metrics::Estimate;

/// What is unknown is `None`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ModeEstimate {
    /// In the user's coordinates: its peak or, if that lies outside its mass, a typical point.
    pub location: Vec<f64>,
    pub log_weight: Option<f64>,
    pub log_weight_stderr: Option<f64>,
    /// As a fraction of the paths that weighed it.
    pub ess: Option<f64>,
    /// The first mode of which it is a symmetric copy.
    pub copy_of: Option<usize>,
    #[serde(skip)]
    pub symmetry: Option<Symmetry>,
}

pub fn mode_estimates(
    problem: &Problem,
    estimate: &Estimate,
    best: Option<&WeightEstimate>,
    ess: &[f64],
    has_errors: bool,
) -> Vec<ModeEstimate> {
    let weighted = estimate.weighted.as_ref();
    let known = |value: f64| Some(value).filter(|value| value.is_finite());
    let mode = |(mode, starts): (usize, &Points)| {
        let weight = weighted.map_or(estimate.raw[mode], |weighted| weighted.mode_weights[mode]);
        let stderr = weighted.filter(|_| has_errors).map(|weighted| weighted.stderr[mode] / weight);
        ModeEstimate {
            location: problem.space.point_to_user(&starts.point(0).collect::<Vec<f64>>()),
            log_weight: known(best.map_or(weight.ln(), |best| best.log_weights[mode])),
            log_weight_stderr: best
                .map(|best| best.log_weight_stderr[mode])
                .or(stderr)
                .and_then(known),
            ess: weighted.and_then(|_| known(ess[mode])),
            copy_of: None,
            symmetry: None,
        }
    };
    problem.modes.starts.iter().enumerate().map(mode).collect()
}

/// A peak can lie beyond all of its mode's samples, as in a funnel. The sample that is nearest to their
/// medians then gives the mode's location.
pub fn move_into_mass(problem: &Problem, samples: &FinalSamples, estimates: &mut [ModeEstimate]) {
    /// The samples that judge it: in all, and at least in the mode.
    const JUDGES: [usize; 2] = [4096, 64];
    /// How far the peak may lie beyond the middle 98% of them, as a share of that range.
    const SLACK: f64 = 0.03;
    let Problem { modes, space, .. } = problem;
    let rows = samples.resampled(JUDGES[0], Stream::new(0)).unwrap_or_default();
    let axes = || (0..space.dim()).filter(|&axis| !space.coordinates[axis].periodic);
    for (mode, (estimate, peak)) in estimates.iter_mut().zip(&modes.shapes).enumerate() {
        let is_own = |row: &&usize| usize::from(samples.modes[**row]) == mode;
        let own = samples.first_points.select(rows.iter().filter(is_own).copied());
        if own.len() < JUDGES[1] {
            continue;
        }
        let quantiles = |axis: usize| {
            let mut values: Vec<f64> = (0..own.len()).map(|row| own.get(row, axis)).collect();
            values.sort_unstable_by(f64::total_cmp);
            (axis, [1, 50, 99].map(|percent| values[percent * own.len() / 100]))
        };
        let quantiles: Vec<(usize, [f64; 3])> = axes().map(quantiles).collect();
        let is_beyond = |&(axis, [low, _, high]): &(usize, [f64; 3])| {
            (low - peak.position[axis]).max(peak.position[axis] - high) > SLACK * (high - low)
        };
        let distance = |row: usize| -> f64 {
            let term = |&(axis, [low, median, high]): &(usize, [f64; 3])| {
                ((own.get(row, axis) - median) / (high - low)).powi(2)
            };
            quantiles.iter().map(term).sum()
        };
        if quantiles.iter().any(is_beyond) {
            let nearest =
                by_weight(&(0..own.len()).map(|row| -distance(row)).collect::<Vec<f64>>())[0];
            estimate.location = space.point_to_user(&own.point(nearest).collect::<Vec<f64>>());
        }
    }
}

/// Returns a note, if some modes are symmetric copies of others.
pub fn mark_copies(problem: &Problem, estimates: &mut [ModeEstimate]) -> Option<String> {
    let log_weights: Vec<f64> =
        estimates.iter().map(|own| own.log_weight.unwrap_or(f64::NEG_INFINITY)).collect();
    let tolerance = |mode: usize| {
        estimates[mode].log_weight_stderr.map_or(f64::INFINITY, |stderr| 0.05 + 4.0 * stderr)
    };
    let copies = problem.modes.copies(&problem.space, &log_weights, tolerance);
    for (estimate, copy) in estimates.iter_mut().zip(&copies) {
        (estimate.copy_of, estimate.symmetry) = copy.unzip();
    }
    problem.modes.copies_note(&copies, &log_weights)
}
