//! What the tests of the diffusion share.

#[cfg(feature = "gpu")]
mod device;
#[cfg(feature = "burn")]
mod gradients;
mod training;
mod weights;

use std::sync::Arc;

use super::ends::{self, Ends};
use super::fused::FusedRollout;
use super::model::Model;
use super::plan::Plan;
use super::recipe::{Integrator, Loss, LrdsConfig, Recipe};
use super::rollout::{Rollout, RolloutJob};
use super::trainer::Rds;
use super::*;
use crate::ground::density::VectorDensity;
use crate::ground::halt::{Halt, Interrupt};
use crate::ground::math::frame::Frame;
use crate::ground::math::gaussian::Gaussian;
use crate::ground::math::lanes::{Pack, ROW, Row};
use crate::ground::math::mixture::Mixture;
use crate::ground::math::mixture::tests::skewed_pair;
use crate::ground::math::noising::Scheme;
use crate::ground::math::noising::tests::SCHEMES;
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::ground::math::weights::Weights;
use crate::methods::gmm::Reference;
use crate::methods::mcmc::ReferenceSamples;
use crate::methods::metrics::Draws;
use crate::methods::nn::Backend;
use crate::samplers::reference::{EnergyConfig, random_energy};
use crate::samplers::sampler::{Initial, Inputs, Inspect, Sampler};

const LOG_Z: f64 = 2.5;

/// `skewed_pair`, unnormalised; NaN to the right of `broken_from`.
struct Scaled {
    mixture: Mixture,
    broken_from: f64,
}

impl VectorDensity for Scaled {
    fn dim(&self) -> usize {
        2
    }
    fn log_density(
        &self,
        batch: &[Pack],
        gradient: Option<&mut [Pack]>,
        scratch: &mut Vec<Pack>,
    ) -> Pack {
        (batch[0] - self.broken_from).choose(
            Pack::splat(f64::NAN),
            self.mixture.log_density(batch, gradient, scratch) + LOG_Z,
        )
    }
}

fn density() -> Scaled {
    Scaled { mixture: skewed_pair(), broken_from: f64::INFINITY }
}

/// The target's components, widened, with the wrong weights, in a frame of its own.
fn reference() -> Reference {
    let frame = Frame { centre: vec![0.3, -0.2], scale: vec![1.5, 0.8] };
    let mixture =
        skewed_pair().map(|component| component.noised(1.0, 0.3)).with_logits(vec![0.0, 0.0]);
    Reference { mixture: frame.standardise_mixture(&mixture), frame }
}

fn diagonal() -> Reference {
    let mixture = reference().mixture.map(|component| {
        Gaussian::diagonal(component.mean().into(), component.coordinate_variances())
    });
    Reference { mixture, ..reference() }
}

/// A model whose guidance and logits are random.
fn untrained(reference: &Reference, config: &LrdsConfig) -> Model {
    tilted(reference, None, config)
}

fn tilted(reference: &Reference, energy: Option<EnergyConfig>, config: &LrdsConfig) -> Model {
    let energy = energy.map(|energy| Arc::new(random_energy(reference, config.noising(), &energy)));
    let plan = Arc::new(Plan::new(reference, energy, config).unwrap());
    let logits = (0..plan.components()).map(|j| 0.03 * j as f32).collect();
    let parameters = [
        plan.time_embedding.layout.random(1.0, Stream::new(1)),
        plan.body.random(1.3, Stream::new(2)),
        logits,
    ]
    .concat();
    Model::new(plan, parameters)
}

fn roll(
    rollout: &mut dyn Rollout,
    model: &Model,
    blocks: usize,
    record: bool,
) -> (Draws, Vec<Ends>) {
    let mut ends = vec![Ends::default(); blocks];
    let job = RolloutJob {
        density: &density(),
        stream: Stream::new(0),
        first_block: 0,
        record,
        interrupt: &Interrupt::default(),
    };
    rollout.forward(model, job, &mut ends).unwrap();
    (ends::collect(&ends, 2), ends)
}

fn coefficients(count: usize) -> Vec<f32> {
    (0..count).map(|path| (path as f32).sin()).collect()
}

fn sampler(config: LrdsConfig, density: Scaled, backend: Backend) -> Rds {
    Rds::new(
        Inputs {
            density: Arc::new(density),
            samples: Arc::new(ReferenceSamples::in_step(Points::new(2), 1, 1)),
            reference: reference(),
            energy: None,
            starts: Arc::default(),
            initial: Initial::Fresh,
            chain_stream: Stream::new(0),
            is_brief: false,
            stream: Stream::new(0),
            backend,
            energy_fallback: None,
        },
        config,
    )
    .unwrap()
}

fn train(rds: &mut Rds) -> Result<(), Halt> {
    while rds.progress().0 < rds.progress().1 {
        rds.advance(&Interrupt::default())?;
    }
    Ok(())
}
