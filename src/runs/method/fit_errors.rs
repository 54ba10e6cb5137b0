//! Scoring the mixture and the energy against the law of the reference samples. The scores go to
//! the report and the window, and no later stage reads them.

use std::sync::Arc;

use super::{CHECK_DRAWS, FittedReference, Problem};
use crate::ground::halt::{Interrupt, Outcome};
use crate::ground::math::lanes::ROW;
use crate::ground::math::random::Stream;
use crate::methods::metrics::Estimate;
use crate::problems::truth::GroundTruth;
use crate::samplers::diffusion::ReferenceSampler;
use crate::samplers::reference::{EnergyFit, FitErrors, KlEstimator};

/// Points on which the final references are measured.
const KL_POINTS: usize = 512 * 512;

pub fn measure(
    problem: &Problem,
    truth: &GroundTruth,
    fitted: FittedReference<'_>,
    fit: &EnergyFit,
    interrupt: &Interrupt,
) -> Outcome<FitErrors> {
    kl_estimator(problem, truth, fitted, KL_POINTS)?.measure(fit.energy(), interrupt)
}

/// For measuring references on about `size` points.
pub fn kl_estimator(
    problem: &Problem,
    truth: &GroundTruth,
    fitted: FittedReference<'_>,
    size: usize,
) -> Outcome<KlEstimator> {
    let mcmc_weights = &fitted.diagnostics.mode_weights;
    let (weights, log_z) = match &truth.exact {
        Some(exact) => (exact.weights.clone(), exact.log_z),
        None => {
            let sampler = ReferenceSampler {
                density: Arc::clone(&problem.density),
                reference: fitted.reference.clone(),
            };
            let draws =
                sampler.sample(Stream::new(0), 0..CHECK_DRAWS / ROW, &Interrupt::default())?;
            let estimate = Estimate::new(
                &draws.log_weights,
                &problem.modes.assign(&draws.points)?,
                problem.modes.count(),
            );
            estimate
                .weighted
                .map_or((mcmc_weights.clone(), f64::NAN), |found| (found.mode_weights, found.log_z))
        }
    };
    let log_masses: Vec<f64> = weights.iter().map(|weight| weight.ln() + log_z).collect();
    KlEstimator::new(
        &*problem.density,
        &problem.modes,
        &log_masses,
        &fitted.chains.samples().points,
        mcmc_weights,
        size,
    )
}
