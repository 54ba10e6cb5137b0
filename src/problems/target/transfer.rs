//! The transfer operator: exact integrals over a chain of sites, one site at a time.
//!
//! Ours: Noble et al. (2025) have only Laplace's estimates of these weights.

use rayon::prelude::*;

use crate::ground::halt::{Interrupt, Outcome};
use crate::ground::math::lanes::{PACK, Pack, vectorized};
use crate::ground::math::weights::log_sum_exp;

/// The density exp(−(stiffness/2) Σ (φ_i − φ_{i−1})² − Σ potential(φ_i)), with φ = 0 beyond
/// both ends.
pub struct Chain<'a> {
    pub sites: usize,
    pub stiffness: f64,
    pub potential: &'a (dyn Fn(f64) -> f64 + Sync),
    /// The standard deviation of a site, given its neighbours, where it is smallest.
    pub narrowest: f64,
    /// The largest |φ| in the density's peaks.
    pub extent: f64,
}

impl Chain<'_> {
    /// The chances that site `sites / 2` is negative and positive, and log Z.
    pub fn sign_of_middle(&self, interrupt: &Interrupt) -> Outcome<([f64; 2], f64)> {
        // On smooth integrands the midpoint rule converges exponentially, so a coarse grid
        // carries the messages. It widens until the marginal has died away at its edges.
        let spacing = 0.7 * self.narrowest;
        let mut half_width = 1.5 * self.extent + 10.0 * self.narrowest;
        loop {
            let marginal = self.log_marginal(half_width, spacing, interrupt)?;
            let (negative, positive) = marginal.split_at(marginal.len() / 2);
            let halves = [log_sum_exp(negative), log_sum_exp(positive)];
            let log_z = log_sum_exp(&halves);
            if marginal[0].max(marginal[marginal.len() - 1]) < log_z - 35.0 {
                return Ok((halves.map(|half| (half - log_z).exp()), log_z));
            }
            half_width *= 1.5;
        }
    }

    /// The log-mass of the middle site in each cell of a grid on [−half_width, half_width].
    fn log_marginal(
        &self,
        half_width: f64,
        spacing: f64,
        interrupt: &Interrupt,
    ) -> Outcome<Vec<f64>> {
        // Cutting the last integral at 0 makes it only second order: its grid is finer.
        const REFINEMENT: usize = 8;
        let cells = (2.0 * half_width / spacing / PACK as f64).ceil() as usize * PACK;
        let coarse = midpoints(cells, spacing);
        let fine = midpoints(cells * REFINEMENT, spacing / REFINEMENT as f64);
        let middle = self.sites / 2;
        let mut log_masses: Vec<f64> = fine
            .iter()
            .map(|&phi| (spacing / REFINEMENT as f64).ln() - (self.potential)(phi))
            .collect();

        // Both halves of the chain send the same message; the right one is one site shorter
        // when the length is even.
        let mut sources = vec![0.0];
        let mut source_masses = vec![0.0];
        for length in 0..=middle {
            interrupt.check()?;
            let uses = f64::from(length == middle) + f64::from(length == self.sites - 1 - middle);
            if uses > 0.0 {
                for (mass, message) in
                    log_masses.iter_mut().zip(self.spread(&sources, &source_masses, &fine))
                {
                    *mass += uses * message;
                }
            }
            let messages = self.spread(&sources, &source_masses, &coarse);
            source_masses = coarse
                .iter()
                .zip(messages)
                .map(|(&phi, message)| message - (self.potential)(phi) + spacing.ln())
                .collect();
            sources.clone_from(&coarse);
        }
        Ok(log_masses)
    }

    /// log Σ_k exp(log_masses[k] − (stiffness/2)(φ − sources[k])²) at each φ of `grid`. It
    /// stays in logs because a cold chain's masses span far more than `f64` does.
    fn spread(&self, sources: &[f64], log_masses: &[f64], grid: &[f64]) -> Vec<f64> {
        let sum = |terms: &mut Vec<Pack>, phi: &[f64; PACK]| {
            vectorized!({
                for ((term, &source), &log_mass) in terms.iter_mut().zip(sources).zip(log_masses) {
                    let gap = Pack(*phi) - source;
                    *term = gap * gap * (-0.5 * self.stiffness) + log_mass;
                }
                Pack::softmax(terms).0
            })
        };
        let sums: Vec<[f64; PACK]> = grid
            .as_chunks()
            .0
            .par_iter()
            .map_init(|| vec![Pack::ZERO; sources.len()], sum)
            .collect();
        sums.into_flattened()
    }
}

fn midpoints(cells: usize, spacing: f64) -> Vec<f64> {
    (0..cells).map(|cell| (cell as f64 + 0.5 - cells as f64 / 2.0) * spacing).collect()
}
