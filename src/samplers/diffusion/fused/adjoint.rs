//! The reverse KL's gradient through the path. The adjoint λ is the loss's gradient in the state.
//!
//! The loss is that of Noble et al. (2025), Appendix D.3, equation (26).

use super::Workspace;
use crate::ground::density::Density;
use crate::ground::halt::Outcome;
use crate::ground::math::lanes::{Row, add_scaled, dot_rows, vectorized};
use crate::samplers::diffusion::ends::finish_adjoint;
use crate::samplers::diffusion::model::Model;
use crate::samplers::diffusion::plan::{TILT_NUDGE, Transition};

impl Workspace {
    /// λ at the ends of the paths just simulated.
    pub(super) fn start_adjoint(
        &mut self,
        model: &Model,
        density: &dyn Density,
        adjoint: &mut Vec<Row>,
    ) -> Outcome<()> {
        let plan = &*model.plan;
        adjoint.resize(plan.dim, Row::ZERO);
        self.scorer.score(plan.framed(density), &self.state, 1.0, adjoint)?;
        finish_adjoint(model, &self.state, adjoint);
        if let (Some(energy), Some(workspace)) = (&plan.energy, &mut self.tilt) {
            energy.tilt_gradient(workspace);
            add_scaled(adjoint, &workspace.gradient, 1.0);
        }
        Ok(())
    }

    /// λ ← growth λ + drift ∇²log p_ref λ + the gradient that came back through the network,
    /// which `self.input` holds. `input` is what the network saw at step `k`.
    pub(super) fn carry_adjoint(
        &mut self,
        model: &Model,
        k: usize,
        input: &[Row],
        adjoint: &mut [Row],
    ) {
        let plan = &*model.plan;
        let step = &model.plan.steps[k];
        let Transition::Frozen { growth, drift, .. } = step.transition else { return };
        vectorized!(for (i, (value, earlier)) in
            self.state.iter_mut().zip(&mut self.input).enumerate()
        {
            *value = input[i] / step.input_scale[i] + step.input_centre[i];
            *earlier = *earlier * step.input_scale[i] + adjoint[i] * growth;
        });
        add_scaled(&mut self.input, self.stepper.curvature(model, k, &self.state, adjoint), drift);
        if let (Some(energy), Some(workspace)) = (&plan.energy, &mut self.tilt) {
            let length = vectorized!(dot_rows(adjoint, adjoint).map(f32::sqrt) + 1e-20);
            for nudge in [TILT_NUDGE, -TILT_NUDGE] {
                vectorized!(for (i, point) in workspace.points.iter_mut().enumerate() {
                    *point = self.state[i] * step.preserving + adjoint[i] / length * nudge;
                });
                energy.tilt(Row::splat(step.noise), workspace);
                energy.tilt_gradient(workspace);
                let factor = length * (drift * step.preserving.powi(2) / (2.0 * nudge));
                vectorized!(
                    for (earlier, &slope) in self.input.iter_mut().zip(&workspace.gradient) {
                        *earlier += slope * factor;
                    }
                );
            }
        }
        adjoint.copy_from_slice(&self.input);
    }
}
