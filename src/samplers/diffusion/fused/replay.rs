//! Weights along the target's own paths: its samples, noised.
//!
//! Noble et al. (2025), Appendix G.2, after Blessing et al., "Beyond ELBOs" (2024).

use super::{Block, FusedRollout, Workspace, split_record};
use crate::ground::density::Density;
use crate::ground::halt::Outcome;
use crate::ground::math::lanes::{ROW, Row, vectorized};
use crate::ground::math::parallel;
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::samplers::diffusion::ends::Ends;
use crate::samplers::diffusion::model::Model;
use crate::samplers::diffusion::plan::Transition;
use crate::samplers::diffusion::step::Record;

impl FusedRollout {
    /// Records the paths back from whole blocks of `points`, so that a backward pass gives the
    /// gradient of their likelihood. It serves the exact step.
    pub fn replay(
        &mut self,
        model: &Model,
        density: &dyn Density,
        points: &Points,
        stream: Stream,
    ) -> Outcome<()> {
        let plan = &*model.plan;
        self.blocks.resize_with(points.len() / ROW, Block::default);
        parallel::for_each(&mut self.blocks, |index, block| {
            block
                .records
                .resize(plan.steps.len() * (2 * plan.dim + plan.body.tape_rows()), Row::ZERO);
            block.logit_slopes.resize(plan.components(), Row::ZERO);
            let replay = |workspace: &mut Workspace| {
                workspace.replay(model, density, (points, index), stream, &mut block.records)
            };
            self.workspaces.with(|| Workspace::new(plan), replay).map(drop)
        })
    }
}

impl Workspace {
    /// For one block of `points`, given in the diffusion's coordinates. It fills any `records`.
    pub fn replay(
        &mut self,
        model: &Model,
        density: &dyn Density,
        (points, block): (&Points, usize),
        stream: Stream,
        records: &mut [Row],
    ) -> Outcome<Ends> {
        let plan = &*model.plan;
        let mut rng = stream.at(block).lanes();
        points.load_rows(block, &mut self.state);
        let end = self.state.clone();
        let mut later = self.state.clone();
        let mut log_ratio = self.last_tilt(plan);
        let mut logit_slopes = vec![Row::ZERO; plan.components()];
        for (k, step) in plan.steps.iter().enumerate().rev() {
            let [gain, deviation] = step.noising;
            rng.fill_normal(&mut self.noise);
            vectorized!(for ((value, &later), &noise) in
                self.state.iter_mut().zip(&later).zip(&self.noise)
            {
                *value = later * gain + noise * deviation;
            });
            let earlier = self.state.clone();
            let mut kept =
                (!records.is_empty()).then(|| split_record(records, plan, 0..plan.steps.len(), k));
            self.guide(model, density, k, kept.as_mut())?;
            let record = kept
                .as_mut()
                .map(|kept| Record { residual: kept.residual, logit_slopes: &mut logit_slopes });
            // ℓ is linear in where a step lands: take any step, then correct for the gap.
            log_ratio += self.step(model, k, Row::splat(0.5), record);
            let residuals = kept.iter_mut().flat_map(|kept| kept.residual.iter_mut());
            vectorized!(for (i, residual) in residuals.enumerate() {
                *residual += later[i] - self.state[i];
            });
            let slope = match step.transition {
                Transition::Exact { .. } => 1.0,
                Transition::Frozen { drift, deviation, .. } => drift / deviation.powi(2),
            };
            vectorized!(for (i, &guidance) in self.guidance.iter().enumerate() {
                log_ratio += guidance * (later[i] - self.state[i]) * slope;
            });
            later = earlier;
        }
        let mut ends = Ends::default();
        ends.arrive(plan, &model.reference, &end, log_ratio, &mut self.scratch);
        Ok(ends)
    }
}
