//! The reverse KL's gradient through the path, by burn's autodiff, one step at a time.
//!
//! The loss is that of Noble et al. (2025), Appendix D.3, equation (26).

use burn::tensor::Tensor;
use burn::tensor::activation::softmax;

use super::{StepRecord, Tables, TensorRollout, networks, output};
use crate::ground::halt::{Halt, Interrupt, Outcome};
use crate::methods::nn::{download, upload};
use crate::samplers::diffusion::model::Model;
use crate::samplers::diffusion::plan::{TILT_NUDGE, Transition};

impl TensorRollout {
    pub(super) fn backward_through_path(
        &self,
        model: &Model,
        records: &[StepRecord],
        adjoint: Tensor<3>,
        coefficients: Tensor<3>,
        interrupt: &Interrupt,
    ) -> Outcome<Vec<f32>> {
        let plan = &*model.plan;
        let device = self.device.clone().autodiff();
        let tables = Tables::new(plan, &device);
        let [time_network, body] = networks(model, &device);
        let logits = upload(model.log_weights.clone(), [plan.components(), 1, 1], &device);
        let mut total = Tensor::<1>::zeros([plan.sections()[2].start], &self.device);
        let mut adjoint = adjoint * coefficients.clone();
        for (k, record) in records.iter().enumerate().rev() {
            interrupt.check()?;
            let step = &tables.steps[k];
            let planned = &plan.steps[k];
            let Transition::Frozen { growth, drift, deviation } = planned.transition else { break };
            let state = record.input.clone().autodiff().require_grad();
            let input = (state.clone() - step.input_centre.clone()) * step.input_scale.clone();
            let time = time_network.forward(tables.time_features.clone().narrow(0, k, 1), None);
            let guidance = output(&body, input, time, record.score.clone().map(Tensor::autodiff))
                * step.output_scale.clone();
            let (log_responsibilities, negative_scores) =
                tables.negative_scores(step, planned.signal, state.clone(), logits.clone());
            let score = -tables.average(negative_scores, softmax(log_responsibilities, 0));
            let next = state.clone() * growth + (score + guidance.clone()) * drift;
            let cost = guidance.clone() * guidance * (0.5 * (drift / deviation).powi(2));
            let gradients = (next * adjoint.clone().autodiff()
                + cost * coefficients.clone().autodiff())
            .sum()
            .backward();
            total = total
                + Tensor::cat(
                    vec![time_network.gradient(&gradients), body.gradient(&gradients)],
                    0,
                );
            let mut earlier = state.grad(&gradients).ok_or_else(|| {
                Halt::Failed("internal error: a state has no gradient".to_owned())
            })?;
            // burn has no second derivatives, so the tilt's come from differences.
            if let Some(tilt) = &self.tilt {
                let length = (adjoint.clone() * adjoint.clone()).sum_dim(2).sqrt() + 1e-20;
                for nudge in [TILT_NUDGE, -TILT_NUDGE] {
                    let points = record.input.clone() * planned.preserving
                        + adjoint.clone() / length.clone() * nudge;
                    let factor = drift * planned.preserving.powi(2) / (2.0 * nudge);
                    earlier = earlier
                        + tilt.value_and_gradient(planned.noise, points).1
                            * length.clone()
                            * factor;
                }
            }
            adjoint = earlier;
        }
        let mut gradient = download(total)?;
        gradient.resize(model.parameters.len(), 0.0);
        Ok(gradient)
    }
}
