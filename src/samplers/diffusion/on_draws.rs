//! A diffusion whose guidance is trained on draws of the target, by maximum likelihood along
//! their noising paths. It needs no importance weights, and never evaluates the density.
//!
//! Ours: docs/estimator.md, "Bridges".

use std::sync::Arc;

use rand::RngExt;
use rayon::prelude::*;

use super::ends::{self, Ends};
use super::fused::{FusedRollout, Workspace};
use super::learner::Level;
use super::model::Model;
use super::placing::PlacedLearner;
use super::plan::Plan;
use super::recipe::{LrdsConfig, Recipe};
use super::rollout::RolloutJob;
use crate::estimator::strata::Diffusions;
use crate::ground::halt::{Halt, Interrupt, Outcome};
use crate::ground::math::frame::Frame;
use crate::ground::math::lanes::ROW;
use crate::ground::math::mixture::Mixture;
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::methods::gmm::Reference;
use crate::methods::metrics::Draws;
use crate::methods::nn::{Backend, PATIENCE, cosine_decay};

/// With the back end that trains them.
pub struct DrawnDiffusions<'a>(pub Backend, pub &'a Interrupt);

fn plan(reference: &Mixture) -> Outcome<(Arc<Plan>, LrdsConfig)> {
    let config = LrdsConfig {
        steps: 24,
        noise_min: 0.1,
        batch: 128,
        rate: 1e-2,
        ..Recipe::Fast.config(None)
    };
    let reference =
        Reference { frame: Frame::identity(reference.dim()), mixture: reference.clone() };
    Ok((Arc::new(Plan::new(&reference, None, &config)?), config))
}

fn model(reference: &Mixture, parameters: &[f32]) -> Outcome<Model> {
    let (plan, _) = plan(reference)?;
    if parameters.len() != plan.sections()[2].end {
        return Err(Halt::Failed("a diffusion's parameters do not fit its network".to_owned()));
    }
    Ok(Model::new(plan, parameters.to_vec()))
}

impl Diffusions for DrawnDiffusions<'_> {
    fn train(
        &self,
        reference: &Mixture,
        draws: &Points,
        updates: usize,
        stream: Stream,
    ) -> Outcome<Vec<f32>> {
        let interrupt = self.1;
        let (plan, config) = plan(reference)?;
        let parameters = plan.initial_parameters(stream.named("network"));
        // The tensor code cannot replay paths, and updates this small are not worth a race.
        let backend = if self.0 == Backend::Gpu { self.0 } else { Backend::Fused };
        let mut learner = PlacedLearner::new(Model::new(plan, parameters), config, backend);
        let mut rng = stream.scalar();
        let coefficients = vec![(config.batch as f32).recip(); config.batch];
        for update in 0..updates {
            let batch = draws.select((0..config.batch).map(|_| rng.random_range(0..draws.len())));
            let rate = config.rate * cosine_decay(update as f64 / updates as f64);
            learner.run(|learner| {
                learner.replay(&batch, stream.at(update), interrupt)?;
                learner.backward(&coefficients, None, interrupt)?;
                learner.step(true, rate, PATIENCE)
            })?;
        }
        Ok(learner.model().parameters.clone())
    }

    fn sample(
        &self,
        reference: &Mixture,
        parameters: &[f32],
        streams: &[Stream],
    ) -> Outcome<Draws> {
        let interrupt = self.1;
        let (model, dim) = (model(reference, parameters)?, reference.dim());
        let block = |rollout: &mut FusedRollout, &stream: &Stream| {
            let job = RolloutJob {
                density: &Level(dim),
                stream,
                first_block: 0,
                record: false,
                interrupt,
            };
            rollout.draw(&model, job, 1)
        };
        let blocks: Outcome<Vec<Draws>> =
            streams.par_iter().map_init(FusedRollout::new, block).collect();
        Ok(Draws::joined(dim, blocks?))
    }

    fn weigh(
        &self,
        reference: &Mixture,
        parameters: &[f32],
        points: &Points,
        stream: Stream,
    ) -> Outcome<Vec<f64>> {
        let interrupt = self.1;
        let model = model(reference, parameters)?;
        let level = Level(points.dim());
        let replay = |workspace: &mut Workspace, block: usize| {
            interrupt.check()?;
            workspace.replay(&model, &level, (points, block), stream, &mut [])
        };
        let blocks = (0..points.len().div_ceil(ROW)).into_par_iter();
        let mut ends = blocks
            .map_init(|| Workspace::new(&model.plan), replay)
            .collect::<Outcome<Vec<Ends>>>()?;
        ends::weigh(&mut ends, &level, 0.0, &mut Vec::new())?;
        Ok(ends::collect(&ends, points.dim()).log_weights[..points.len()].to_vec())
    }
}
