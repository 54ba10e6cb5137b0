//! The weight that a fitted mixture gives to each mode.

use super::Modes;
use crate::ground::halt::Outcome;
use crate::ground::math::lanes::{PACK, Pack};
use crate::ground::math::mixture::Mixture;
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::methods::gmm::Reference;
use crate::methods::metrics::mode_fractions;

/// A mixture's share in each mode, from its [components'](component_mode_weights) and their `weights`.
pub fn mixture_mode_weights(by_component: &[Vec<f64>], weights: &[f64]) -> Vec<f64> {
    let share = |mode: usize| {
        by_component.iter().zip(weights).map(|(own, weight)| own[mode] * weight).sum()
    };
    (0..by_component[0].len()).map(share).collect()
}

/// For each component of a mixture, the share of its mass in each mode, from about `draws`
/// draws in all. Where each component lies in one mode, that is exact.
pub fn component_mode_weights(
    reference: &Reference,
    modes: &Modes,
    draws: usize,
    stream: Stream,
) -> Outcome<Vec<Vec<f64>>> {
    const BATCHES_AT_ONCE: usize = 256;
    let components = reference.mixture.components();
    let batches = draws.div_ceil(PACK * components.len());
    let mut rng = stream.lanes();
    let mut batch = vec![Pack::ZERO; reference.mixture.dim()];
    let mut scratch = Vec::new();
    let weights = components.iter().map(|component| {
        let alone = Mixture::new(vec![component.clone()], &[1.0]);
        let mut assigned = Vec::new();
        for first in (0..batches).step_by(BATCHES_AT_ONCE) {
            let mut points = Points::new(batch.len());
            for _ in first..batches.min(first + BATCHES_AT_ONCE) {
                alone.draw(&mut batch, &mut rng, &mut scratch);
                reference.frame.to_target(&mut batch);
                points.push_batches(&batch);
            }
            assigned.extend(modes.assign(&points)?);
        }
        Ok(mode_fractions(&assigned, modes.count()))
    });
    weights.collect()
}
