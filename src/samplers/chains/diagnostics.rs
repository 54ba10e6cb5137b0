//! What the MCMC chains did.
//!
//! Taking R̂ and the ESS within each mode is ours: docs/method.md, "Reference samples".

use std::sync::Arc;

use rayon::prelude::*;

use crate::estimator::modes::Modes;
use crate::ground::halt::{Interrupt, Outcome};
use crate::ground::math::mixing::{Mixing, Undefined, mixing};
use crate::ground::math::points::spread_indices;
use crate::methods::mcmc::ReferenceSamples;
use crate::methods::metrics::mode_fractions;

/// R̂ and ESS are the worst over at most this many coordinates, spread evenly.
const COORDINATES: usize = 32;

#[derive(Clone, Debug, PartialEq)]
pub struct ChainDiagnostics {
    /// The share of the draws in each mode: MCMC's estimate of the weights.
    pub mode_weights: Vec<f64>,
    /// The mode that each draw is in.
    pub modes: Vec<u16>,
    /// How often a chain's next draw was in another mode.
    pub crossings: usize,
    /// Within each mode, the largest R̂ and the smallest ESS of any coordinate.
    pub mixing: Vec<Result<Mixing, Undefined>>,
}

impl ChainDiagnostics {
    /// The largest R̂ and the smallest ESS of any mode.
    pub fn worst_mixing(&self) -> Result<Mixing, Undefined> {
        worst(&self.mixing)
    }

    /// The draws for a fit: grouped by the mode that each is in, wherever its chain started.
    pub fn by_mode(&self, samples: &Arc<ReferenceSamples>) -> Arc<ReferenceSamples> {
        let is_home = |(index, &mode): (usize, &u16)| samples.group_of(index) == usize::from(mode);
        if self.modes.iter().enumerate().all(is_home) || samples.groups < self.mixing.len() {
            return Arc::clone(samples);
        }
        Arc::new(samples.regrouped(&self.modes))
    }

    pub fn new(samples: &ReferenceSamples, modes: &Modes, interrupt: &Interrupt) -> Outcome<Self> {
        let mode_count = modes.count();
        let modes = modes.assign(&samples.points)?;
        let trajectories = samples.trajectories();

        // For each mode, each visiting chain's draws in it.
        let mut visits: Vec<Vec<Vec<usize>>> = vec![Vec::new(); mode_count];
        for (chain, trajectory) in trajectories.iter().enumerate() {
            for &index in trajectory {
                let visits = &mut visits[usize::from(modes[index])];
                match visits.last_mut() {
                    Some(draws) if samples.chain_of(draws[0]) == chain => draws.push(index),
                    _ => visits.push(vec![index]),
                }
            }
        }
        Ok(Self {
            mode_weights: mode_fractions(&modes, mode_count),
            crossings: trajectories
                .iter()
                .flat_map(|trajectory| trajectory.windows(2))
                .filter(|pair| modes[pair[0]] != modes[pair[1]])
                .count(),
            mixing: visits
                .par_iter()
                .map(|visits| mixing_in_mode(samples, visits, interrupt))
                .collect::<Outcome<_>>()?,
            modes,
        })
    }
}

/// The statistics need chains of one length: the one that keeps the most draws.
fn mixing_in_mode(
    samples: &ReferenceSamples,
    visits: &[Vec<usize>],
    interrupt: &Interrupt,
) -> Outcome<Result<Mixing, Undefined>> {
    let mut lengths: Vec<usize> = visits.iter().map(Vec::len).collect();
    lengths.sort_unstable_by(|a, b| b.cmp(a));
    let length = (1..)
        .zip(lengths)
        .max_by_key(|(count, length)| count * length)
        .map_or(0, |(_, length)| length);
    let indices: Vec<usize> = visits
        .iter()
        .filter(|draws| draws.len() >= length)
        .flat_map(|draws| &draws[..length])
        .copied()
        .collect();
    let coordinates: Vec<usize> = spread_indices(samples.points.dim(), COORDINATES).collect();
    let each = coordinates.into_par_iter().map(|coordinate| {
        interrupt.check()?;
        let values: Vec<f64> =
            indices.iter().map(|&index| samples.points.get(index, coordinate)).collect();
        Ok(mixing(&values, length))
    });
    Ok(worst(&each.collect::<Outcome<Vec<_>>>()?))
}

fn worst(all: &[Result<Mixing, Undefined>]) -> Result<Mixing, Undefined> {
    all.iter().try_fold(Mixing::PERFECT, |worst, mixing| Ok(worst.worse((*mixing)?)))
}
#[cfg(test)]
mod tests {
    use super::*;
    use crate::ground::math::points::Points;
    use crate::problems::target::tests::target;

    #[test]
    fn crossings_and_weights_are_counted_chain_by_chain() {
        // The first chain visits the other mode once; the second never moves.
        let draws = (0..20).flat_map(|draw| {
            [[if draw == 7 { 1.0 } else { -1.0 + 0.01 * f64::from(draw % 3) }], [1.0]]
        });
        let samples = ReferenceSamples::in_step(Points::from_rows(1, draws), 2, 1);
        let diagnostics = ChainDiagnostics::new(
            &samples,
            &target("TwoModes(dim: 1)").modes,
            &Interrupt::default(),
        )
        .unwrap();
        assert_eq!((diagnostics.crossings, diagnostics.mode_weights), (2, vec![0.475, 0.525]));
        assert!(diagnostics.mixing[0].unwrap().r_hat < 1.1);
        assert_eq!(diagnostics.mixing[1], Err(Undefined::Constant));
    }
}
