//! A population carried along a path, level by level: sequential Monte Carlo or, with no
//! weights, annealed Langevin. The caller moves it by MALA at each level.
//!
//! Noble et al. (2025), Appendix E, Algorithms 6 and 7; Del Moral, Doucet and Jasra, "Sequential
//! Monte Carlo samplers" (2006).

use super::ensemble::{Path, evaluate};
use super::kernel::Walker;
use crate::ground::halt::{Halt, Interrupt, Outcome};
use crate::ground::math::lanes::PACK;
use crate::ground::math::random::LaneRng;
use crate::ground::math::weights::{self, Weights, locate, running_totals};

/// Annealed Langevin's move to another level: the points stay where they are.
pub fn shift<P: Path>(
    path: &P,
    walkers: &mut [Walker],
    level: usize,
    interrupt: &Interrupt,
) -> Outcome<()> {
    for walker in walkers.iter_mut() {
        walker.state.level = [level; PACK];
    }
    evaluate(path, walkers, |walker| &mut walker.state, interrupt)
}

/// How a population's children pick their parents.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Resampling {
    /// Each on its own, as in the paper. Every level then adds a random drift to the modes' weights.
    Multinomial,
    /// One uniform places a comb over the cumulative weights, so equal weights change nothing.
    Systematic,
}

/// SMC's move to another level: evaluated points are weighted by the new density over the
/// old, and resampled. Returns the estimate of log(Z_new / Z_old).
pub fn reweigh<P: Path>(
    path: &P,
    walkers: &mut [Walker],
    level: usize,
    resampling: Resampling,
    interrupt: &Interrupt,
) -> Outcome<f64> {
    let before: Vec<f64> = walkers.iter().flat_map(|walker| walker.state.log_density.0).collect();
    shift(path, walkers, level, interrupt)?;
    let log_weights: Vec<f64> = walkers
        .iter()
        .flat_map(|walker| walker.state.log_density.0)
        .zip(before)
        .map(|(new, old)| new - old)
        .collect();
    let weights = Weights::new(&log_weights)
        .ok_or_else(|| Halt::Failed(format!("no particle has any weight at level {level}")))?;

    resample(walkers, &weights.normalised, resampling);
    Ok(weights.log_mean)
}

/// Replaces the points by as many, drawn from among them by their `normalised_weights`.
pub fn resample(walkers: &mut [Walker], normalised_weights: &[f64], resampling: Resampling) {
    let parents: Vec<usize> = match resampling {
        Resampling::Multinomial => {
            let cumulative = running_totals(normalised_weights);
            let places = walkers.iter_mut().flat_map(|walker| walker.rng.uniform().pack(0).0);
            places.map(|place| locate(&cumulative, place)).collect()
        }
        Resampling::Systematic => comb(normalised_weights, &mut walkers[0].rng),
    };
    inherit(walkers, &parents);
}

/// As many parents as weights, by systematic resampling.
pub fn comb(normalised_weights: &[f64], rng: &mut LaneRng) -> Vec<usize> {
    weights::resample(normalised_weights, normalised_weights.len(), rng.uniform().0[0].into())
}

/// Moves each point to where its parent is.
pub fn inherit(walkers: &mut [Walker], parents: &[usize]) {
    let states: Vec<_> = walkers.iter().map(|walker| walker.state.clone()).collect();
    for (child, &parent) in parents.iter().enumerate() {
        let from = &states[parent / PACK];
        let to = &mut walkers[child / PACK].state;
        let targets = to.position.iter_mut().chain(&mut to.gradient).chain([&mut to.log_density]);
        for (target, source) in
            targets.zip(from.position.iter().chain(&from.gradient).chain([&from.log_density]))
        {
            target.0[child % PACK] = source.0[parent % PACK];
        }
    }
}
