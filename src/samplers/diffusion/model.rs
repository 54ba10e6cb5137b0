//! A diffusion sampler at one moment of its training.

use std::ops::Range;
use std::sync::Arc;

use super::plan::Plan;
use super::recipe::Integrator;
use crate::ground::math::lanes::{PACKS_PER_ROW, Pack, Row, add_scaled, vectorized};
use crate::ground::math::mixture::Mixture;
use crate::ground::math::random::{LaneRng, Stream};
use crate::methods::nn::FusedMlp;

/// A logit is its fitted value plus this times its parameter. Under Adam, whose steps do not
/// depend on the gradient's scale, that trains the logits at this many times the rate.
pub const LOGIT_PACE: f64 = 10.0;

pub struct Model {
    pub plan: Arc<Plan>,
    /// The time network's, the body's, then one for each logit.
    pub parameters: Vec<f32>,
    /// The reference with its trained weights.
    pub reference: Mixture,
    pub log_weights: Vec<f32>,
    pub body: FusedMlp,
    /// The time's embedding, as `[step][output]`.
    shifts: Vec<f32>,
    start: Mixture,
}

impl Plan {
    /// Where the time network, the body and the logits lie among the parameters.
    pub fn sections(&self) -> [Range<usize>; 3] {
        let body = self.time_embedding.layout.parameter_count();
        let logits = body + self.body.parameter_count();
        [0..body, body..logits, logits..logits + self.components()]
    }

    /// The components' logits, given their parameters.
    pub fn logits(&self, moved: &[f32]) -> Vec<f64> {
        let fitted = self.reference.log_weights().iter();
        fitted.zip(moved).map(|(fitted, &moved)| fitted + LOGIT_PACE * f64::from(moved)).collect()
    }

    /// Parameters that give no guidance and the fitted weights.
    pub fn initial_parameters(&self, stream: Stream) -> Vec<f32> {
        [
            self.time_embedding.initial_parameters(stream.at(0)),
            self.body.zero_init(1.0, stream.at(1)),
            vec![0.0; self.components()],
        ]
        .concat()
    }
}

impl Model {
    pub fn new(plan: Arc<Plan>, parameters: Vec<f32>) -> Self {
        let [_, body, logits] = plan.sections();
        let logits = plan.logits(&parameters[logits]);
        let reference = plan.reference.with_logits(logits.clone());
        Self {
            log_weights: reference.log_weights().iter().map(|&value| value as f32).collect(),
            body: FusedMlp::new(&plan.body, &parameters[body]),
            start: if plan.integrator == Integrator::Exact {
                plan.start.with_logits(logits)
            } else {
                plan.start.clone()
            },
            shifts: plan.time_embedding.embed(&parameters),
            reference,
            parameters,
            plan,
        }
    }

    pub fn shift(&self, step: usize) -> &[f32] {
        &self.shifts[step * self.plan.time_embedding.outputs()..][..self.plan.time_embedding.width]
    }

    /// Adds the target-informed term to `guidance`, given the target's `score`.
    pub fn inform(&self, step: usize, score: &[Row], guidance: &mut [Row]) {
        let gate = self.shifts[(step + 1) * self.plan.time_embedding.outputs() - 1];
        add_scaled(guidance, score, gate * self.plan.steps[step].score_scale);
    }

    /// The first state of 64 paths. `batch` and `scratch` are workspace.
    pub fn draw_start(
        &self,
        state: &mut [Row],
        rng: &mut LaneRng,
        batch: &mut [Pack],
        scratch: &mut Vec<Pack>,
    ) {
        for part in 0..PACKS_PER_ROW {
            self.start.draw(batch, rng, scratch);
            vectorized!(for (row, &pack) in state.iter_mut().zip(batch.iter()) {
                row.set_pack(part, pack);
            });
        }
    }

    /// The guidance at `state`. It leaves the network's `input` and `tape` for a backward pass.
    pub fn guide(
        &self,
        step: usize,
        state: &[Row],
        input: &mut [Row],
        (tape, slopes): (&mut [Row], bool),
        guidance: &mut [Row],
    ) {
        let scales = &self.plan.steps[step];
        vectorized!(for (i, (input, &value)) in input.iter_mut().zip(state).enumerate() {
            *input = (value - scales.input_centre[i]) * scales.input_scale[i];
        });
        self.body.forward(input, Some(self.shift(step)), tape, slopes, guidance);
        vectorized!(for (row, &scale) in guidance.iter_mut().zip(&scales.output_scale) {
            *row *= scale;
        });
    }
}
