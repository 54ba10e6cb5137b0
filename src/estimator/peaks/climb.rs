//! Climbing a density from up to sixteen points at a time.
//!
//! L-BFGS is from Nocedal and Wright, "Numerical Optimization" (2006). Its use to find modes is
//! ours: docs/own-target.md, "Modes".

use super::slopes::slopes as slopes_at;
use crate::ground::density::Probe;
use crate::ground::halt::Outcome;
use crate::ground::math::lanes::{PACK, Pack, dot_packs, replace_where};

/// Pairs that L-BFGS remembers.
const MEMORY: usize = 8;
pub const MAX_ITERATIONS: usize = 400;
/// A climb ends once it expects to gain less than the first, in nats, or its trust radius is below
/// the second. Differences are too rough for the exact ones.
const EXACT: [f64; 2] = [1e-9, 1e-7];
const ROUGH: [f64; 2] = [1e-4, 1e-4];

pub struct Maxima {
    pub batch: Vec<Pack>,
    pub values: Pack,
    pub converged: [bool; PACK],
}

/// L-BFGS in units of `scales`, within a trust radius that starts small, so that a lane seldom
/// leaves its basin. Each iteration is one evaluation, accepted or not lane by lane. Only the first
/// `lanes` climb, and the others' values are NaN.
pub fn climb(
    probe: &Probe<'_>,
    mut batch: Vec<Pack>,
    lanes: usize,
    scales: &[f64],
    iterations: usize,
) -> Outcome<Maxima> {
    let zeros = vec![Pack::ZERO; batch.len()];
    let failures = probe.failures();
    let (mut values, mut slopes) =
        slopes_at(probe, &batch, scales, std::array::from_fn(|lane| lane < lanes));
    let [tolerance, least_trust] = if probe.density.cost().has_gradient { EXACT } else { ROUGH };
    let tolerance = tolerance.max(0.3 * probe.noise.get());
    // Steps s, falls y of the gradient, and 1/(s·y), the newest first.
    let mut history = vec![(zeros.clone(), zeros.clone(), Pack::ZERO); MEMORY];
    let mut trust = Pack::splat(0.5);
    let mut stretch = Pack::splat(1.0);
    let mut converged = [false; PACK];
    for _ in 0..iterations.min(MAX_ITERATIONS) {
        probe.check()?;
        let mut step = direction(&slopes, &history, stretch);
        let rise = dot_packs(&slopes, &step);
        let length = dot_packs(&step, &step).map(f64::sqrt);
        converged =
            std::array::from_fn(|lane| rise.0[lane] < tolerance || trust.0[lane] < least_trust);
        let is_moving = std::array::from_fn(|lane| {
            !converged[lane] && values.0[lane].is_finite() && !rise.0[lane].is_nan()
        });
        // Each failure may start a program again.
        let has_failed = probe.failures() > failures + 1;
        if is_moving == [false; PACK] || probe.left() == 0 || has_failed {
            break;
        }
        let share = (trust / length).map(|share| share.min(1.0));
        step.iter_mut().for_each(|entry| *entry *= share);
        let trial: Vec<Pack> = batch
            .iter()
            .zip(&step)
            .zip(scales)
            .map(|((&from, &step), &scale)| from + step * scale)
            .collect();
        let (new_values, new_slopes) = slopes_at(probe, &trial, scales, is_moving);
        let agreement = ((new_values - values) / (rise * share * (-share * 0.5 + 1.0)))
            .map(|ratio| if ratio.is_finite() { ratio } else { -1.0 });
        let accepted = agreement - 0.1;
        trust = accepted.choose(
            (agreement - 0.5).choose(trust.zip(length * share * 2.0, f64::max), trust),
            length * share * 0.25,
        );

        let fall: Vec<Pack> =
            slopes.iter().zip(&new_slopes).map(|(&old, &new)| old - new).collect();
        let bend = dot_packs(&step, &fall);
        let squares = dot_packs(&fall, &fall);
        let is_curved = accepted.choose(bend - squares * 1e-14 - 1e-200, Pack::ZERO);
        stretch = is_curved.choose(bend / squares, accepted.choose(stretch * 2.0, stretch));
        let newest = (step, fall, Pack::splat(1.0) / bend);
        for age in (0..MEMORY).rev() {
            let (newer, own) = history.split_at_mut(age);
            let source = newer.last().unwrap_or(&newest);
            let own = &mut own[0];
            replace_where(is_curved, &mut own.0, &source.0);
            replace_where(is_curved, &mut own.1, &source.1);
            own.2 = is_curved.choose(source.2, own.2);
        }
        values = accepted.choose(new_values, values);
        replace_where(accepted, &mut batch, &trial);
        replace_where(accepted, &mut slopes, &new_slopes);
    }
    Ok(Maxima { batch, values, converged })
}

/// The two-loop recursion.
fn direction(
    slopes: &[Pack],
    history: &[(Vec<Pack>, Vec<Pack>, Pack)],
    stretch: Pack,
) -> Vec<Pack> {
    let mut direction = slopes.to_vec();
    let mut fractions = Vec::with_capacity(MEMORY);
    for (step, fall, inverse) in history {
        let share = dot_packs(step, &direction) * *inverse;
        direction.iter_mut().zip(fall).for_each(|(entry, &fall)| *entry -= fall * share);
        fractions.push(share);
    }
    direction.iter_mut().for_each(|entry| *entry *= stretch);
    for ((step, fall, inverse), share) in history.iter().zip(fractions).rev() {
        let excess = share - dot_packs(fall, &direction) * *inverse;
        direction.iter_mut().zip(step).for_each(|(entry, &step)| *entry += step * excess);
    }
    direction
}
