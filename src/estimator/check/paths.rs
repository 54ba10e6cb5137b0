//! Weighted paths over a patch's bridge: forward from its proposal, and backward from draws of the
//! target. The mean of the forward weights is the patch's mass.
//!
//! Annealing is from Neal, "Annealed importance sampling" (2001).

use std::f64::consts::PI;

use super::atlas::{Bridge, Patch, Terrain};
use super::swarm::in_swarms;
use super::walk::Walk;
use crate::ground::halt::Outcome;
use crate::ground::math::lanes::{PACK, PACKS_PER_ROW, Pack};
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::methods::metrics::Draws;
use crate::samplers::diffusion::DrawnDiffusion;

/// β at each level from 0. Along q^(1 − β) γ^β the precision grows by equal factors, and a little
/// more slowly at both ends.
fn betas(patch: &Patch, levels: usize) -> Vec<f64> {
    let stiffness = patch.stiffness();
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
    terrain: Terrain<'_>,
    patch: usize,
    count: usize,
    stream: Stream,
) -> Outcome<Draws> {
    let each = PACK * terrain.atlas.patches[patch].bridge.batches_per_stream(1);
    let streams: Vec<Stream> = (0..count.div_ceil(each)).map(|nth| stream.at(nth)).collect();
    forward(terrain, patch, &streams, 1)
}

/// The ends of paths, stream after stream. An annealed path is costly, so it can give several
/// `repeats`: points one move apart, which share its weight.
pub fn forward(
    terrain: Terrain<'_>,
    patch: usize,
    streams: &[Stream],
    repeats: usize,
) -> Outcome<Draws> {
    let dim = terrain.density.dim();
    let own = &terrain.atlas.patches[patch];
    let (levels, repeats) = match &own.bridge {
        Bridge::Direct => (1, 1),
        &Bridge::Annealed { levels } => (levels, repeats),
        Bridge::Diffusion { parameters } => {
            let diffusion = DrawnDiffusion::new(&own.proposal.mixture, parameters)?;
            return arrive(terrain, patch, diffusion.sample(streams, terrain.interrupt)?);
        }
    };
    let betas = betas(own, levels);
    let parts = in_swarms(terrain, patch, streams, |mut swarm, _| {
        swarm.start_from_proposal(levels > 1)?;
        let mut log_weights = vec![Pack::ZERO; swarm.spots.len()];
        for level in 1..=levels {
            for (sum, spot) in log_weights.iter_mut().zip(&swarm.spots) {
                *sum += spot.log_ratio() * (betas[level] - betas[level - 1]);
            }
            if level < levels {
                swarm.glide(betas[level], 0.0)?;
            }
        }
        swarm.confine()?;
        log_weights.iter_mut().zip(&swarm.spots).for_each(|(sum, spot)| *sum += spot.log_share());
        let mut parts = vec![Draws::unweighted(Points::new(dim)); swarm.spots.len()];
        for repeat in 0..repeats {
            if repeat > 0 {
                swarm.glide(1.0, 0.0)?;
            }
            for ((part, spot), log_weights) in parts.iter_mut().zip(&swarm.spots).zip(&log_weights)
            {
                part.points.push_batches(spot.position());
                part.log_weights.extend(log_weights.0);
            }
        }
        Ok(parts)
    })?;
    Ok(Draws::joined(dim, parts))
}

/// The log-weights of paths that run back from the first `count` draws of a walk.
pub fn backward(
    terrain: Terrain<'_>,
    patch: usize,
    walk: &Walk,
    count: usize,
    stream: Stream,
) -> Outcome<Vec<f64>> {
    let own = &terrain.atlas.patches[patch];
    let levels = match &own.bridge {
        Bridge::Direct => return Ok(walk.log_weights[..count].to_vec()),
        &Bridge::Annealed { levels } => levels,
        Bridge::Diffusion { parameters } => {
            let mixture = &own.proposal.mixture;
            let warped = own.proposal.warp.invert_all(&walk.draws.select(0..count)).0;
            let back = DrawnDiffusion::new(mixture, parameters)?.weigh(
                &warped,
                stream,
                terrain.interrupt,
            )?;
            // The walk's weights have the proposal in place of the path's own density.
            let terms = back.into_iter().zip(mixture.log_densities(&warped)).zip(&walk.log_weights);
            return Ok(terms.map(|((back, proposal), direct)| direct + proposal + back).collect());
        }
    };
    let streams: Vec<Stream> = (0..count / PACK).map(|batch| stream.at(batch)).collect();
    let betas = betas(own, levels);
    let sums = in_swarms(terrain, patch, &streams, |mut swarm, first| {
        swarm.start_at(walk.draws.batches().skip(first))?;
        let positions = swarm.spots.iter().map(|spot| spot.position());
        let mut log_weights = terrain.log_shares(patch, positions, &mut Default::default())?;
        for level in (1..=levels).rev() {
            for (sum, spot) in log_weights.iter_mut().zip(&swarm.spots) {
                *sum += spot.log_ratio() * (betas[level] - betas[level - 1]);
            }
            if level > 1 {
                swarm.glide(betas[level - 1], 0.0)?;
            }
        }
        Ok(log_weights)
    })?;
    Ok(sums.into_iter().flat_map(|pack| pack.0).collect())
}

/// Takes a diffusion's ends to the target's coordinates, and multiplies their weights by γ R.
fn arrive(
    terrain: Terrain<'_>,
    patch: usize,
    Draws { points: warped, mut log_weights }: Draws,
) -> Outcome<Draws> {
    let warp = &terrain.atlas.patches[patch].proposal.warp;
    let mut points = warped.clone();
    let mut scratch = <[Vec<Pack>; 2]>::default();
    let batches = warped.batches().zip(points.batches_mut());
    let log_jacobians: Vec<Pack> =
        batches.map(|(z, x)| warp.push_forward(z, x, &mut scratch[0])).collect();
    let log_shares = terrain.log_shares(patch, points.batches(), &mut scratch)?;
    let factors = log_jacobians.into_iter().zip(log_shares).flat_map(|(a, b)| (a + b).0);
    for ((sum, value), factor) in
        log_weights.iter_mut().zip(terrain.density.log_densities(&points)?).zip(factors)
    {
        *sum += value + factor;
    }
    Ok(Draws { points, log_weights })
}
