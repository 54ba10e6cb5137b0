//! A population's way from noise to the target, under a potential.
//!
//! Phillips et al., "Particle denoising diffusion sampler" (2024); Noble et al. (2025), Appendix E.
//! Limiting the drift and resampling by mode are ours: docs/compare.md, "The rivals".

use super::PddsConfig;
use super::potential::Potential;
use crate::ground::halt::{Halt, Interrupt, Outcome};
use crate::ground::math::lanes::{PACK, Pack, vectorized};
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::ground::math::weights::Weights;
use crate::methods::mcmc::{Mala, Path, State, Walker, comb, evaluate, inherit, shift};
use crate::samplers::rivals::populations::Population;

/// The longest drift of a step, over the length of its noise.
const LONGEST_DRIFT: f64 = 2.0;
/// The authors' default.
const RESAMPLING_ESS: f64 = 0.3;

/// One run of SMC. A step proposes x' ∼ N(√(1 − α) x + α ∇log g(x), α), and weighs it against the
/// noising kernel, which takes x' back to x.
pub fn run(
    potential: &Potential,
    config: &PddsConfig,
    mala: &mut Mala,
    stream: Stream,
    interrupt: &Interrupt,
) -> Outcome<Population> {
    let shape = &*potential.shape;
    let dim = potential.shape.dim();
    let mut log_weights = Vec::new();
    let walker = |index: usize| {
        let mut walker = Walker::new(State::at(vec![Pack::ZERO; dim], [0; PACK]), stream.at(index));
        walker.rng.fill_normal_packs(&mut walker.state.position);
        let squares =
            walker.state.position.iter().fold(Pack::ZERO, |sum, &value| sum + value * value);
        log_weights.push((squares + dim as f64 * std::f64::consts::TAU.ln()) * 0.5);
        walker
    };
    let mut walkers: Vec<Walker> = (0..config.particles / PACK).map(walker).collect();
    evaluate(potential, &mut walkers, |walker| &mut walker.state, interrupt)?;
    let mut log_z = 0.0;
    let mut normals = vec![Pack::ZERO; dim];
    // An Euler step overshoots along a stiff direction. Any proposal gives right weights, so ours is tamed.
    let longest =
        if config.scale_to_samples { LONGEST_DRIFT * (dim as f64).sqrt() } else { f64::MAX };
    // Each weight lacks log π at its particle's present place, until that is needed.
    for level in 1..potential.levels() {
        let added = shape.added_variance(level);
        let kept = (1.0 - added).sqrt();
        for (Walker { state, rng, .. }, log_weight) in walkers.iter_mut().zip(&mut log_weights) {
            rng.fill_normal_packs(&mut normals);
            let drift_squares = vectorized!(
                state
                    .position
                    .iter()
                    .zip(&state.gradient)
                    .fold(Pack::ZERO, |sum, (&value, &slope)| sum
                        + (slope + value) * (slope + value))
            );
            let drift_step =
                drift_squares.map(|squares| added.min(longest * (added / squares).sqrt()));
            vectorized!(for ((value, &slope), &normal) in
                state.position.iter_mut().zip(&state.gradient).zip(&normals)
            {
                let next = *value * kept + (slope + *value) * drift_step + normal * added.sqrt();
                let back = *value - next * kept;
                *log_weight += (normal * normal - back * back / added) * 0.5;
                *value = next;
            });
        }
        shift(potential, &mut walkers, level, interrupt)?;
        let whole =
            walkers.iter().zip(&log_weights).map(|(walker, &rest)| rest + walker.state.log_density);
        let mut whole: Vec<f64> = whole.flat_map(|pack| pack.0).collect();
        let weights = Weights::new(&whole)
            .ok_or_else(|| Halt::Failed(format!("no particle has any weight at step {level}")))?;
        let weigh = |group: Vec<usize>| {
            Some((Weights::new(&group.iter().map(|&own| whole[own]).collect::<Vec<f64>>())?, group))
        };
        let groups: Vec<_> = shape.groups(&walkers, level).into_iter().filter_map(weigh).collect();
        let effective: f64 = groups.iter().map(|(own, group)| own.ess() * group.len() as f64).sum();
        if effective < RESAMPLING_ESS * whole.len() as f64 || level + 1 == potential.levels() {
            // A group keeps its number of particles, and its total weight.
            let mut parents: Vec<usize> = (0..whole.len()).collect();
            for (own, group) in groups {
                let picked = comb(&own.normalised, &mut walkers[0].rng);
                for (&child, parent) in group.iter().zip(picked) {
                    parents[child] = group[parent];
                    whole[child] = own.log_mean - weights.log_mean;
                }
            }
            inherit(&mut walkers, &parents);
            log_z += weights.log_mean;
        }
        (0..config.moves).try_for_each(|_| mala.step(potential, &mut walkers, interrupt))?;
        for ((rest, &whole), walker) in
            log_weights.iter_mut().zip(whole.as_chunks().0).zip(&walkers)
        {
            *rest = Pack(whole) - walker.state.log_density;
        }
    }
    let mut points = Points::with_capacity(dim, config.particles);
    for Walker { state, .. } in &mut walkers {
        shape.frame.to_target(&mut state.position);
        points.push_batches(&state.position);
    }
    Ok((points, log_z))
}
