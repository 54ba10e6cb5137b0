//! Replica exchange: chains at neighbouring levels swap places, so that the hard levels
//! inherit the easy ones' mixing.
//!
//! Noble et al. (2025), Appendix E, Algorithm 8; Swendsen and Wang, "Replica Monte Carlo simulation
//! of spin-glasses" (1986).

use super::ensemble::{Path, evaluate};
use super::kernel::{Walker, acceptance};
use crate::ground::halt::{Interrupt, Outcome};
use crate::ground::math::lanes::PACK;

/// Proposes a swap between levels k and k + 1 for every other k, starting at `parity`, and
/// writes the mean chance of each into `rates[k]`. The walkers are in order of level, equally
/// many at each, and evaluated.
pub fn exchange<P: Path>(
    path: &P,
    walkers: &mut [Walker],
    parity: usize,
    rates: &mut [f64],
    interrupt: &Interrupt,
) -> Outcome<()> {
    let per_level = walkers.len() / path.levels();
    let pairs = || {
        (parity % 2..path.levels() - 1).step_by(2).flat_map(|level| {
            (level * per_level..(level + 1) * per_level).map(move |index| (level, index))
        })
    };
    for (_, index) in pairs() {
        let (lower, upper) = walkers.split_at_mut(index + per_level);
        let lower = &mut lower[index];
        let upper = &mut upper[0];
        lower.proposal.position.clone_from(&upper.state.position);
        upper.proposal.position.clone_from(&lower.state.position);
    }
    evaluate(path, walkers, |walker| &mut walker.proposal, interrupt)?;
    pairs().for_each(|(level, _)| rates[level] = 0.0);
    for (level, index) in pairs() {
        let [lower, upper] = [index, index + per_level]
            .map(|index| walkers[index].proposal.log_density - walkers[index].state.log_density);
        let chance = acceptance(lower + upper);
        let margin = chance - walkers[index].rng.uniform().pack(0);
        walkers[index].accept_where(margin);
        walkers[index + per_level].accept_where(margin);
        rates[level] += chance.sum() / (per_level * PACK) as f64;
    }
    Ok(())
}
