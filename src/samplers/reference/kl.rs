//! How far a reference is from the law of the reference samples.
//!
//! That law is the target with each mode's weight replaced by its share of the samples, so the
//! divergence measures the fit of the modes' shapes alone.
//!
//! Ours: see docs/energy.md.

use rayon::prelude::*;
use serde::Serialize;

use crate::estimator::modes::Modes;
use crate::ground::density::{Density, attempt};
use crate::ground::halt::{Interrupt, Outcome};
use crate::ground::math::points::{Points, spread_indices};
use crate::ground::math::random::Stream;
use crate::ground::math::weights::log_sum_exp;
use crate::samplers::reference::Energy;

/// Points evaluated in one piece.
const CHUNK: usize = 2048;

/// KL(law of the reference samples ‖ reference), in nats.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct FitErrors {
    pub gmm: f64,
    pub ebm: f64,
}

/// Where to compare. In one or two dimensions that is a grid; above, the reference samples
/// themselves, which flatters a model that has learnt them by heart.
pub struct KlEstimator {
    /// Points, each with its mass under the law and the law's log-density there.
    chunks: Vec<(Points, Vec<[f64; 2]>)>,
    /// `None` for samples.
    log_cell_volume: Option<f64>,
}

impl KlEstimator {
    /// On about `size` points. `mode_weights` are the reference samples' own mode weights, and
    /// `log_masses` the log of the density's integral over each mode.
    pub fn new(
        density: &dyn Density,
        modes: &Modes,
        log_masses: &[f64],
        samples: &Points,
        mode_weights: &[f64],
        size: usize,
    ) -> Outcome<Self> {
        let dim = samples.dim();
        let (points, log_cell_volume) = if dim <= 2 {
            grid(samples, size)
        } else {
            (samples.select(spread_indices(samples.len(), size / 8)), None)
        };
        let chunk = |first: usize| {
            let points = points.select(first..points.len().min(first + CHUNK));
            let values = density.log_densities(&points)?;
            let log_law = modes
                .assign(&points)?
                .into_iter()
                .map(usize::from)
                .zip(values)
                .map(|(mode, value)| value - log_masses[mode] + mode_weights[mode].ln());
            let law: Vec<[f64; 2]> = log_law
                .map(|log_law| [log_cell_volume.map_or(1.0, |_| log_law.exp()), log_law])
                .collect();
            Ok((points, law))
        };
        let chunks =
            (0..points.len().div_ceil(CHUNK)).into_par_iter().map(|index| chunk(index * CHUNK));
        // A grid reaches beyond the samples. If the density fails there, the divergences are NaN.
        let chunks = attempt(density, || chunks.collect())?.unwrap_or_default();
        Ok(Self { chunks, log_cell_volume })
    }

    pub fn measure(&self, energy: &Energy, interrupt: &Interrupt) -> Outcome<FitErrors> {
        let base = &energy.shape.base;
        let [fitted, untilted] = [base.mixture.clone(), energy.base_at(0.0)]
            .map(|mixture| base.frame.mixture_to_target(&mixture));
        let evaluate = |(points, _): &(Points, _)| {
            interrupt.check()?;
            let tilted = untilted
                .log_densities(points)
                .into_iter()
                .zip(energy.tilt_in_target_coordinates(0.0, points, false).0)
                .map(|(base, tilt)| base + tilt);
            Ok(fitted.log_densities(points).into_iter().zip(tilted).collect::<Vec<(f64, f64)>>())
        };
        let (gmm, ebm): (Vec<f64>, Vec<f64>) = self
            .chunks
            .par_iter()
            .map(evaluate)
            .collect::<Outcome<Vec<_>>>()?
            .into_iter()
            .flatten()
            .unzip();
        let log_z = match self.log_cell_volume {
            Some(log_cell_volume) => log_sum_exp(&ebm) + log_cell_volume,
            None => {
                log_sum_exp(
                    &energy
                        .tilt_in_target_coordinates(
                            0.0,
                            &untilted.sample(ebm.len(), Stream::new(0)),
                            false,
                        )
                        .0,
                ) - (ebm.len() as f64).ln()
            }
        };
        let law = || self.chunks.iter().flat_map(|(_, law)| law);
        let total: f64 = law().map(|[mass, _]| mass).filter(|mass| **mass > 0.0).sum();
        let divergence = |model: &[f64]| {
            law()
                .zip(model)
                .filter(|([mass, _], _)| *mass > 0.0)
                .map(|([mass, log_law], model)| mass * (log_law - model))
                .sum::<f64>()
                / total
        };
        Ok(FitErrors { gmm: divergence(&gmm), ebm: divergence(&ebm) + log_z })
    }
}

/// The centres of about `size` cells over the samples' range and a quarter beyond.
fn grid(samples: &Points, size: usize) -> (Points, Option<f64>) {
    let dim = samples.dim();
    let cells = if dim == 1 { size.min(4096) } else { size.isqrt() };
    let axis = |coordinate: usize| {
        let values = (0..samples.len()).map(|index| samples.get(index, coordinate));
        let low = values.clone().fold(f64::INFINITY, f64::min);
        let high = values.fold(f64::NEG_INFINITY, f64::max);
        (low - 0.25 * (high - low), 1.5 * (high - low) / cells as f64)
    };
    let axes: Vec<(f64, f64)> = (0..dim).map(axis).collect();
    let mut points = Points::new(dim);
    for cell in 0..cells.pow(dim as u32) {
        points.push(
            axes.iter()
                .zip([cell % cells, cell / cells])
                .map(|((low, step), index)| low + (index as f64 + 0.5) * step),
        );
    }
    (points, Some(axes.iter().map(|(_, step)| step.ln()).sum()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ground::math::frame::Frame;
    use crate::methods::gmm::Reference;
    use crate::problems::target::tests::{exact, target};
    use crate::samplers::reference::{EnergyConfig, Noising};

    #[test]
    fn widened_modes_have_the_closed_form_divergence_whatever_their_true_weights() {
        for dim in [1, 2, 4] {
            let target = target(&format!("TwoModes(dim: {dim}, covariance: Isotropic, offset: 3)"));
            let law = target.truth.mixture().unwrap().with_logits(vec![0.0, 0.0]);
            let reference = Reference {
                frame: Frame::identity(dim),
                mixture: law.map(|component| component.noised(1.0, 0.05_f64.sqrt())),
            };
            let noising = Noising {
                scheme: crate::ground::math::noising::Scheme::Vp,
                scale_to_samples: true,
                noise_max: 3.0,
                noise_min: 0.1,
                beta_max: 10.0,
            };
            let energy =
                Energy::untrained(&reference, noising, &EnergyConfig::OURS, Stream::new(0));
            let kl_estimator = KlEstimator::new(
                &*target.density,
                &target.modes,
                &exact(&target).weights.iter().map(|weight| weight.ln()).collect::<Vec<_>>(),
                &law.sample(20_000, Stream::new(0)),
                &[0.5, 0.5],
                160_000,
            )
            .unwrap();
            let errors = kl_estimator.measure(&energy, &Interrupt::default()).unwrap();
            // Doubling a variance costs (ln 2 − ½)/2; a draw's term has variance dim/8.
            let expected = dim as f64 * 0.096_574;
            let tolerance = if dim > 2 { 4.0 * (0.5 / 20_000.0_f64).sqrt() } else { 1e-4 };
            assert!(
                (errors.gmm - expected).abs() < tolerance
                    && (errors.ebm - expected).abs() < tolerance,
                "{dim}: {errors:?}"
            );
        }
    }
}
