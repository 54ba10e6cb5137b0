//! Looking inside the RDS sampler.

use std::sync::Arc;

use rayon::prelude::*;

use super::ends;
use super::fused::{FusedRollout, Workspace};
use super::model::Model;
use super::rollout::RolloutJob;
use super::trainer::Rds;
use crate::ground::density::ScoreWorkspace;
use crate::ground::halt::{Interrupt, Outcome};
use crate::ground::math::lanes::{PACKS_PER_ROW, Pack, ROW, Row};
use crate::ground::math::mixture::Mixture;
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::methods::gmm::Reference;
use crate::methods::metrics::Draws;
use crate::samplers::reference::Energy;
use crate::samplers::sampler::{Diffusion, Inspect};

impl Inspect for Rds {
    fn preview(&self, stream: Stream, blocks: usize, interrupt: &Interrupt) -> Outcome<Draws> {
        self.preview_of(self.model(), stream, blocks, interrupt)
    }

    fn weigh_exact(&self, samples: &Points, stream: Stream) -> Outcome<Vec<f64>> {
        let model = self.model();
        let density = &*self.density;
        let plan = &*model.plan;
        let points = plan.frame.standardise(samples.clone());
        let mut ends = (0..points.len() / ROW)
            .into_par_iter()
            .map_init(
                || Workspace::new(plan),
                |workspace, block| {
                    workspace.replay(model, density, (&points, block), stream, &mut [])
                },
            )
            .collect::<Outcome<Vec<_>>>()?;
        ends::weigh(&mut ends, density, plan.frame.log_jacobian(), &mut Vec::new())?;
        Ok(ends::collect(&ends, plan.dim).log_weights)
    }

    fn diffusion(&self) -> Option<&dyn Diffusion> {
        Some(self)
    }
}

impl Rds {
    fn preview_of(
        &self,
        model: &Model,
        stream: Stream,
        blocks: usize,
        interrupt: &Interrupt,
    ) -> Outcome<Draws> {
        let job = RolloutJob {
            density: &*self.density,
            stream,
            first_block: 0,
            record: false,
            interrupt,
        };
        FusedRollout::new().draw(model, job, blocks)
    }

    /// What multiplies the diffusion's own state at level `k` to preserve variance.
    fn shown_scale(&self, k: usize) -> f64 {
        self.plan.steps.get(k).map_or(1.0, |step| step.preserving.into())
    }
}

impl Diffusion for Rds {
    fn steps(&self) -> usize {
        self.plan.steps.len()
    }

    fn noise_levels(&self) -> Vec<f64> {
        let grid = &self.plan.grid;
        (0..=grid.steps()).map(|k| grid.noise(k)).collect()
    }

    fn reference(&self) -> Reference {
        Reference { frame: self.plan.frame.clone(), mixture: self.model().reference.clone() }
    }

    fn noised_reference(&self, k: usize) -> Reference {
        let plan = &self.plan;
        let floor = plan.energy.as_ref().map_or(0.0, |energy| energy.shape.floor);
        let mixture = self.model().reference.preserving(plan.grid.noise(k).max(floor));
        Reference { frame: plan.frame.clone(), mixture }
    }

    fn energy(&self) -> Option<&Energy> {
        self.plan.energy.as_deref()
    }

    fn noised(&self, mixture: &Mixture, k: usize) -> Reference {
        let plan = &self.plan;
        let mixture = plan.frame.standardise_mixture(mixture).preserving(plan.grid.noise(k));
        Reference { frame: plan.frame.clone(), mixture }
    }

    fn trace(
        &self,
        stream: Stream,
        block: usize,
        interrupt: &Interrupt,
        observe: &mut dyn FnMut(usize, Points),
    ) -> Outcome<()> {
        let job = RolloutJob {
            density: &*self.density,
            stream,
            first_block: block,
            record: false,
            interrupt,
        };
        let mut k = 0;
        Workspace::new(&self.plan).trace(self.model(), job, 0, &mut |state| {
            let mut points = Points::new(state.len());
            for part in 0..PACKS_PER_ROW {
                let mut batch: Vec<Pack> =
                    state.iter().map(|row| row.pack(part) * self.shown_scale(k)).collect();
                self.plan.frame.to_target(&mut batch);
                points.push_batches(&batch);
            }
            observe(k, points);
            k += 1;
        })
    }

    fn guidance(&self, k: usize, points: &Points) -> Outcome<Points> {
        let plan = &self.plan;
        let scale = self.shown_scale(k);
        let standardised = plan.frame.standardise(points.clone());
        let [mut state, mut input, mut guidance] = [(); 3].map(|()| vec![Row::ZERO; plan.dim]);
        let mut tape = vec![Row::ZERO; plan.body.tape_rows()];
        let mut scorer = ScoreWorkspace::new(plan.dim);
        let mut vectors = Points::with_capacity(plan.dim, points.len());
        for batches in standardised.batches().collect::<Vec<_>>().chunks(PACKS_PER_ROW) {
            for (part, batch) in batches.iter().enumerate() {
                state
                    .iter_mut()
                    .zip(*batch)
                    .for_each(|(row, &pack)| row.set_pack(part, pack / scale));
            }
            self.model().guide(k, &state, &mut input, (&mut tape, false), &mut guidance);
            if plan.is_informed() {
                scorer.score(
                    plan.framed(&*self.density),
                    &state,
                    plan.steps[k].stretch,
                    &mut input,
                )?;
                self.model().inform(k, &input, &mut guidance);
            }
            for part in 0..batches.len() {
                let batch: Vec<Pack> = guidance
                    .iter()
                    .zip(&plan.frame.scale)
                    .map(|(row, unit)| row.pack(part) / (scale * unit))
                    .collect();
                vectors.push_batches(&batch);
            }
        }
        vectors.truncate(points.len());
        Ok(vectors)
    }

    fn preview_with(
        &self,
        parameters: &[f32],
        stream: Stream,
        blocks: usize,
        interrupt: &Interrupt,
    ) -> Outcome<Draws> {
        let model = Model::new(Arc::clone(&self.plan), parameters.to_vec());
        self.preview_of(&model, stream, blocks, interrupt)
    }
}
