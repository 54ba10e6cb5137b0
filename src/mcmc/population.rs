//! A population carried along a path, level by level: sequential Monte Carlo or, with no
//! weights, annealed Langevin. The caller moves it by MALA at each level.

use super::ensemble::{Path, evaluate};
use super::kernel::Walker;
use crate::halt::{Halt, Interrupt, Outcome};
use crate::math::lanes::PACK;
use crate::math::weights::{Weights, running_totals};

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

/// SMC's move to another level: evaluated points are weighted by the new density over the
/// old, and resampled. Returns the estimate of log(Z_new / Z_old).
pub fn reweigh<P: Path>(
    path: &P,
    walkers: &mut [Walker],
    level: usize,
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

    resample(walkers, &weights.shares);
    Ok(weights.log_mean)
}

/// Systematic resampling: one uniform places a comb over the cumulative `shares`.
pub fn resample(walkers: &mut [Walker], shares: &[f64]) {
    let (cumulative, offset) = (running_totals(shares), f64::from(walkers[0].rng.uniform().0[0]));
    let parents: Vec<_> = walkers.iter().map(|walker| walker.state.clone()).collect();
    for child in 0..cumulative.len() {
        let parent = cumulative[..cumulative.len() - 1]
            .partition_point(|&total| total < (child as f64 + offset) / cumulative.len() as f64);
        let (from, to) = (&parents[parent / PACK], &mut walkers[child / PACK].state);
        let targets = to.position.iter_mut().chain(&mut to.gradient).chain([&mut to.log_density]);
        for (target, source) in
            targets.zip(from.position.iter().chain(&from.gradient).chain([&from.log_density]))
        {
            target.0[child % PACK] = source.0[parent % PACK];
        }
    }
}
