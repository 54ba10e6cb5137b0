//! The scenes of the Diagnostics view: where the reference is wrong, and what that does to the
//! importance weights.

use std::f64::consts::LN_10;

use super::snapshot::{Comparison, ImportanceScene, MisfitScene, Sides, TargetScene};
use crate::ground::density::attempt;
use crate::ground::halt::Outcome;

use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::ground::math::weights::{Weights, log_sum_exp};
use crate::runs::method::{FittedReference, Results};

/// From each side.
const DRAWS: usize = 3000;
const BINS: usize = 48;

/// The slice is this many times as wide as the region that holds the modes.
const SLICE_REACH: f64 = 3.0;
const MAX_SIDES: usize = 4;
/// Importance weights further below their mean than this many powers of ten share the first bin.
const LEAST_POWER: f64 = -4.0;

pub fn misfit(
    fitted: FittedReference<'_>,
    results: &Results,
    TargetScene { problem, plane, .. }: &TargetScene,
    stream: Stream,
) -> Outcome<MisfitScene> {
    let density = &*problem.density;
    let count = DRAWS.min((1 << 20) / plane.dim()) / if density.cost().is_slow { 3 } else { 1 };
    let points =
        [fitted.reference.sample(count, stream), fitted.chains.samples().points.thinned(count)];
    let energy = results.learnt.energy.as_ref().map(|fit| fit.energy());
    let tilts = |points: &Points| {
        energy.map_or(vec![0.0; points.len()], |energy| {
            energy.tilt_in_target_coordinates(0.0, points, false).0
        })
    };
    let log_mean_tilt = log_sum_exp(&tilts(&points[0])) - (points[0].len() as f64).ln();
    let logs = |points: &Points| -> Outcome<Vec<[f64; 2]>> {
        let target = attempt(density, || density.log_densities(points))?;
        let reference = fitted.reference.log_densities(points).into_iter().zip(tilts(points));
        let pairs =
            target.unwrap_or_else(|| vec![f64::NAN; points.len()]).into_iter().zip(reference);
        Ok(pairs.map(|(target, (base, tilt))| [target, base + tilt - log_mean_tilt]).collect())
    };
    let values = [logs(&points[0])?, logs(&points[1])?];
    let ratios: Vec<f64> = values[0].iter().map(|[target, reference]| target - reference).collect();

    let weights = results.estimator.as_ref().and_then(|own| own.answer().weights.as_ref());
    let log_z = weights
        .map(|weights| weights.log_z)
        .or(Weights::new(&ratios).map(|weights| weights.log_mean))
        .unwrap_or(0.0);

    let compared = |side: usize| -> Outcome<Vec<Comparison>> {
        let all = plane
            .project(&points[side])
            .into_iter()
            .zip(problem.modes.assign(&points[side])?)
            .zip(&values[side]);
        Ok(all
            .map(|((place, mode), &[target, reference])| Comparison {
                place,
                mode,
                target: target - log_z,
                reference,
            })
            .collect())
    };
    let draws = [compared(0)?, compared(1)?];
    let sides = (0..problem.modes.count().min(MAX_SIDES)).filter_map(|mode| {
        let estimate =
            weights.and_then(|weights| weights.log_weights.get(mode)).map(|weight| weight / LN_10);
        Some(Sides { mode, histograms: sides(&draws, mode as u16)?, estimate })
    });

    let highest = (0..values[1].len()).max_by(|&a, &b| values[1][a][0].total_cmp(&values[1][b][0]));
    let through: Vec<f64> = points[1].point(highest.unwrap_or(0)).collect();
    let (along, slice) = plane.slice(&through, SLICE_REACH);
    let slice = logs(&slice)?;
    let tail = |side: usize, shift: f64| {
        slice
            .iter()
            .zip(&along)
            .map(|(logs, &along)| {
                [along, (logs[side] - shift - plane.units.log_stretch(0, along)) / LN_10]
            })
            .collect()
    };
    Ok(MisfitScene { sides: sides.collect(), draws, tails: [tail(0, log_z), tail(1, 0.0)] })
}

/// With q the reference within the mode, γ/(Z q) is one draw's estimate of the mode's weight. Its
/// laws under q and under the target cross at the weight itself (Crooks, 1999).
fn sides(draws: &[Vec<Comparison>; 2], mode: u16) -> Option<[Vec<[f64; 2]>; 2]> {
    let share =
        draws[0].iter().filter(|draw| draw.mode == mode).count() as f64 / draws[0].len() as f64;
    let powers = draws.each_ref().map(|draws| {
        let own = draws.iter().filter(|draw| draw.mode == mode);
        let powers = own.map(|draw| (draw.target - draw.reference + share.ln()) / LN_10);
        powers.filter(|power| power.is_finite()).collect::<Vec<f64>>()
    });
    let centre = quantile(&mut powers[1].clone(), 0.5)?;
    let low = quantile(&mut powers[0].clone(), 0.01)?.clamp(centre - 6.0, centre - 0.01);
    let high = quantile(&mut powers[1].clone(), 0.99)?.max(centre + 0.01);
    let margin = 0.1 * (high - low);
    Some(powers.map(|powers| {
        let mut bins = histogram(&powers, [low - margin, high + margin]);
        let scale = (bins[1][0] - bins[0][0]) * powers.len() as f64;
        bins.iter_mut().for_each(|bin| bin[1] /= scale);
        bins
    }))
}

pub fn quantile(values: &mut [f64], share: f64) -> Option<f64> {
    let index = (share * values.len().checked_sub(1)? as f64).round() as usize;
    Some(*values.select_nth_unstable_by(index, f64::total_cmp).1)
}

/// (bin centre, count), without the values that are out of range.
fn histogram(values: &[f64], [low, high]: [f64; 2]) -> Vec<[f64; 2]> {
    let width = (high - low) / BINS as f64;
    let mut bins: Vec<[f64; 2]> =
        (0..BINS).map(|bin| [low + (bin as f64 + 0.5) * width, 0.0]).collect();
    for value in values.iter().filter(|value| (low..=high).contains(value)) {
        bins[(((value - low) / width) as usize).min(BINS - 1)][1] += 1.0;
    }
    bins
}

pub fn importance(log_weights: &[f64]) -> ImportanceScene {
    let Some(weights) = Weights::new(log_weights) else {
        return ImportanceScene { histogram: Vec::new(), tail: None };
    };
    let count = log_weights.len() as f64;
    let powers: Vec<f64> =
        weights.normalised.iter().map(|weight| (weight * count).log10().max(LEAST_POWER)).collect();
    let range =
        [powers.iter().copied().fold(-0.01, f64::min), powers.iter().copied().fold(0.01, f64::max)];
    let width = (range[1] - range[0]) / BINS as f64;
    let tail = weights.pareto_fit().map(|fit| {
        let first = (fit.cutoff * count).log10().max(range[0]);
        let above = |power: f64| fit.count_above(10.0_f64.powf(power) / count);
        let expected = |step: u8| {
            let from = first + (range[1] - first) * f64::from(step) / 40.0;
            [from + 0.5 * width, above(from) - above(from + width)]
        };
        ((0..=40).map(expected).collect(), fit.tail.pareto_k)
    });
    ImportanceScene { histogram: histogram(&powers, range), tail }
}
