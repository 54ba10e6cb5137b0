//! Weighted paths over a stratum's bridge: forward from its proposal, and backward from draws of the
//! target. The mean of the forward weights is the stratum's mass.
//!
//! Annealing is from Neal, "Annealed importance sampling" (2001).

use std::f64::consts::PI;

use super::bennett::{MassEstimate, Side};
use super::chains::{Evaluated, in_groups};
use super::{Bridge, Stratified, Stratum};
use crate::ground::halt::Outcome;
use crate::ground::math::lanes::{PACK, PACKS_PER_ROW, Pack};
use crate::ground::math::mixture::Mixture;
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::methods::metrics::Draws;

/// Diffusions from a `reference` to some draws, each given by its `parameters`. Their log-weights
/// lack only log γ at the path's end.
pub trait Diffusions: Sync {
    fn train(
        &self,
        reference: &Mixture,
        draws: &Points,
        updates: usize,
        stream: Stream,
    ) -> Outcome<Vec<f32>>;

    /// A block of 64 paths for each stream.
    fn sample(&self, reference: &Mixture, parameters: &[f32], streams: &[Stream])
    -> Outcome<Draws>;

    /// The log-weights of paths that run back from `points`.
    fn weigh(
        &self,
        reference: &Mixture,
        parameters: &[f32],
        points: &Points,
        stream: Stream,
    ) -> Outcome<Vec<f64>>;
}

/// β at each level from 0. Along q^(1 − β) γ^β the precision grows by equal factors, and a little
/// more slowly at both ends.
fn betas(stratum: &Stratum, levels: usize) -> Vec<f64> {
    let stiffness = stratum.stiffness();
    let beta = |level: usize| {
        let share = level as f64 / levels as f64;
        let eased = f64::midpoint(share, 0.5 - 0.5 * (PI * share).cos());
        (stiffness.powf(eased) - 1.0) / (stiffness - 1.0)
    };
    (0..levels).map(beta).chain([1.0]).collect()
}

impl Bridge {
    /// The batches that [`forward`] gives for each stream, if asked for so many `repeats`.
    pub fn batches_per_stream(&self, repeats: usize) -> usize {
        match self {
            Self::Direct => 1,
            Self::Annealed { .. } => repeats,
            Self::Diffusion { .. } => PACKS_PER_ROW,
        }
    }
}

/// At least `count` independent paths.
pub fn forward_count(
    target: Stratified<'_>,
    stratum: usize,
    count: usize,
    stream: Stream,
) -> Outcome<Draws> {
    let each = PACK * target.strata[stratum].bridge.batches_per_stream(1);
    let streams: Vec<Stream> = (0..count.div_ceil(each)).map(|nth| stream.at(nth)).collect();
    forward(target, stratum, &streams, 1)
}

/// The ends of paths, stream after stream. An annealed path is costly, so it can give several
/// `repeats`: points one move apart, which share its weight.
pub fn forward(
    target: Stratified<'_>,
    stratum: usize,
    streams: &[Stream],
    repeats: usize,
) -> Outcome<Draws> {
    let dim = target.density.dim();
    let own = &target.strata[stratum];
    let (levels, repeats) = match &own.bridge {
        Bridge::Direct => (1, 1),
        &Bridge::Annealed { levels } => (levels, repeats),
        Bridge::Diffusion { parameters } => {
            let ends = target.diffusions.sample(&own.proposal.mixture, parameters, streams)?;
            return arrive(target, stratum, ends);
        }
    };
    let betas = betas(own, levels);
    let parts = in_groups(target, stratum, streams, |mut chains, _| {
        chains.start_from_proposal(levels > 1)?;
        let mut log_weights = vec![Pack::ZERO; chains.batches.len()];
        for level in 1..=levels {
            for (sum, now) in log_weights.iter_mut().zip(chains.current()) {
                *sum += now.log_ratio() * (betas[level] - betas[level - 1]);
            }
            if level < levels {
                chains.hmc_step(betas[level], 0.0)?;
            }
        }
        chains.confine()?;
        log_weights.iter_mut().zip(chains.current()).for_each(|(sum, now)| *sum += now.log_share);
        let mut parts = vec![Draws::unweighted(Points::new(dim)); chains.batches.len()];
        for repeat in 0..repeats {
            if repeat > 0 {
                chains.hmc_step(1.0, 0.0)?;
            }
            for ((part, now), log_weights) in
                parts.iter_mut().zip(chains.current()).zip(&log_weights)
            {
                part.points.push_batches(now.position());
                part.log_weights.extend(log_weights.0);
            }
        }
        Ok(parts)
    })?;
    Ok(Draws::joined(dim, parts))
}

/// The log-weights of paths that run back from some chains' draws.
pub fn backward(
    target: Stratified<'_>,
    stratum: usize,
    Draws { points, log_weights: direct }: &Draws,
    stream: Stream,
) -> Outcome<Vec<f64>> {
    let own = &target.strata[stratum];
    let levels = match &own.bridge {
        Bridge::Direct => return Ok(direct.clone()),
        &Bridge::Annealed { levels } => levels,
        Bridge::Diffusion { parameters } => {
            let mixture = &own.proposal.mixture;
            let warped = own.proposal.warp.invert_all(points).0;
            let back = target.diffusions.weigh(mixture, parameters, &warped, stream)?;
            // The draws' weights have the proposal in place of the path's own density.
            let terms = back.into_iter().zip(mixture.log_densities(&warped)).zip(direct);
            return Ok(terms.map(|((back, proposal), direct)| direct + proposal + back).collect());
        }
    };
    let streams: Vec<Stream> = (0..points.batch_count()).map(|batch| stream.at(batch)).collect();
    let betas = betas(own, levels);
    let sums = in_groups(target, stratum, &streams, |mut chains, first| {
        chains.start_at(points.batches().skip(first))?;
        let positions = chains.current().map(Evaluated::position);
        let mut log_weights = target.log_shares(stratum, positions, &mut Default::default())?;
        for level in (1..=levels).rev() {
            for (sum, now) in log_weights.iter_mut().zip(chains.current()) {
                *sum += now.log_ratio() * (betas[level] - betas[level - 1]);
            }
            if level > 1 {
                chains.hmc_step(betas[level - 1], 0.0)?;
            }
        }
        Ok(log_weights)
    })?;
    Ok(sums.into_iter().flat_map(|pack| pack.0).collect())
}

/// A small weighing over a stratum's bridge, back from some `draws` of an earlier one.
pub fn trial(
    target: Stratified<'_>,
    stratum: usize,
    draws: &Draws,
    stream: Stream,
) -> Outcome<MassEstimate> {
    let most = if target.strata[stratum].path_cost() > 1 { 128 } else { 2048 };
    let draws = draws.select(draws.points.len().saturating_sub(most)..draws.points.len());
    let ahead = forward_count(target, stratum, draws.points.len(), stream.named("forward"))?;
    let behind = backward(target, stratum, &draws, stream.named("backward"))?;
    let side = |log_weights| Side { log_weights, modes: &[] };
    Ok(MassEstimate::new(side(&ahead.log_weights), side(&behind)))
}

/// Takes a diffusion's ends to the target's coordinates, and multiplies their weights by γ R.
fn arrive(
    target: Stratified<'_>,
    stratum: usize,
    Draws { points: warped, mut log_weights }: Draws,
) -> Outcome<Draws> {
    let warp = &target.strata[stratum].proposal.warp;
    let mut points = warped.clone();
    let mut scratch = <[Vec<Pack>; 2]>::default();
    let batches = warped.batches().zip(points.batches_mut());
    let log_jacobians: Vec<Pack> =
        batches.map(|(z, x)| warp.push_forward(z, x, &mut scratch[0])).collect();
    let log_shares = target.log_shares(stratum, points.batches(), &mut scratch)?;
    let factors = log_jacobians.into_iter().zip(log_shares).flat_map(|(a, b)| (a + b).0);
    for ((sum, value), factor) in
        log_weights.iter_mut().zip(target.density.log_densities(&points)?).zip(factors)
    {
        *sum += value + factor;
    }
    Ok(Draws { points, log_weights })
}
