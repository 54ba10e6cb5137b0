//! The tuned CPU rollout. Each block of 64 paths runs all its steps on one core, in cache;
//! blocks are summed in order, so the bits do not depend on the number of threads.
//!
//! Noble et al. (2025), Algorithm 1 and equation (8). The exact step is ours: docs/method.md, "The
//! exact step (ours)".

mod adjoint;
mod replay;

use std::ops::Range;

use super::ends::{self, Ends};
use super::learner::simulate;
use super::model::Model;
use super::plan::Plan;
use super::recipe::Integrator;
use super::rollout::{Rollout, RolloutJob};
use super::step::{Forcing, Record, Stepper};
use crate::ground::density::{Density, ScoreWorkspace};
use crate::ground::halt::{Interrupt, Outcome};
use crate::ground::math::lanes::{Pack, ROW, Row, add_scaled, dot_rows, vectorized};
use crate::ground::math::parallel::{self, Workspaces};
use crate::methods::metrics::Draws;
use crate::methods::nn::{BackwardBuffers, Gradient, Wanted};
use crate::samplers::reference::TiltWorkspace;

/// Above this many bytes, activations are not kept, but computed again in the backward pass.
const TAPE_BUDGET: usize = 96 << 20;
/// A backward pass has about this many spans, so that a batch of few blocks still fills many cores.
const SPANS: usize = 16;
/// Each span's gradient is written out and added up, which fewer steps than this would not repay.
const SHORTEST_SPAN: usize = 8;

pub struct FusedRollout {
    blocks: Vec<Block>,
    /// Each span's: in the order of the parameters, then the shifts' as `[step][output]`.
    gradients: Vec<Vec<f32>>,
    workspaces: Workspaces<Workspace>,
    pub(super) tape_budget: usize,
    keeps_tape: bool,
}

/// What one block records.
#[derive(Default)]
struct Block {
    /// A [`StepRecord`] for each step.
    records: Vec<Row>,
    logit_slopes: Vec<Row>,
    /// For a pathwise loss, its gradient in the last state.
    adjoint: Vec<Row>,
}

/// Some of a block's steps, for one thread to differentiate.
struct Span<'a> {
    steps: Range<usize>,
    records: &'a mut [Row],
    /// Empty but in a block's first span.
    logit_slopes: &'a [Row],
    adjoint: &'a [Row],
    coefficients: Row,
}

struct StepRecord<'a> {
    input: &'a mut [Row],
    /// For a pathwise loss, the guidance in its place.
    residual: &'a mut [Row],
    /// The target's; empty unless the guidance is informed.
    score: &'a mut [Row],
    /// Empty unless it is kept.
    tape: &'a mut [Row],
}

/// A thread's buffers.
pub struct Workspace {
    state: Vec<Row>,
    input: Vec<Row>,
    guidance: Vec<Row>,
    noise: Vec<Row>,
    score: Vec<Row>,
    scorer: ScoreWorkspace,
    tape: Vec<Row>,
    batch: Vec<Pack>,
    scratch: Vec<Pack>,
    stepper: Stepper,
    tilt: Option<TiltWorkspace>,
    backward: BackwardBuffers,
    gradient: Gradient,
}

impl FusedRollout {
    pub fn new() -> Self {
        Self {
            blocks: Vec::new(),
            gradients: Vec::new(),
            workspaces: Workspaces::new(),
            tape_budget: TAPE_BUDGET,
            keeps_tape: false,
        }
    }

    pub fn draw(&mut self, model: &Model, job: RolloutJob<'_>, blocks: usize) -> Outcome<Draws> {
        simulate(&mut Vec::new(), blocks, model.plan.dim, |ends| self.forward(model, job, ends))
    }
}

impl Rollout for FusedRollout {
    fn forward(&mut self, model: &Model, job: RolloutJob<'_>, ends: &mut [Ends]) -> Outcome<()> {
        let plan = &*model.plan;
        if job.record {
            self.keeps_tape =
                ends.len() * plan.steps.len() * plan.body.tape_rows() * size_of::<Row>()
                    <= self.tape_budget;
        }
        if self.blocks.len() < ends.len() {
            self.blocks.resize_with(ends.len(), Block::default);
        }
        let record_rows = (2 + usize::from(plan.is_informed())) * plan.dim
            + if self.keeps_tape { plan.body.tape_rows() } else { 0 };
        let log_jacobian = plan.frame.log_jacobian();
        // With threads to spare, a block's four batches are weighed side by side.
        let weighs_later = job.density.prefers_large_requests()
            || (job.record && rayon::current_num_threads() > ends.len());
        parallel::for_each(ends.iter_mut().zip(&mut self.blocks), |index, (ends, block)| {
            if job.record {
                block.records.resize(plan.steps.len() * record_rows, Row::ZERO);
                block.logit_slopes.clear();
                block.logit_slopes.resize(plan.components(), Row::ZERO);
            }
            self.workspaces.with(
                || Workspace::new(plan),
                |workspace| {
                    let kept = job.record.then_some(&mut *block);
                    let log_ratio = workspace.simulate(model, job, index, kept, &mut |_| ())?;
                    if job.record && plan.is_pathwise {
                        workspace.start_adjoint(model, job.density, &mut block.adjoint)?;
                    }
                    let Workspace { state, scratch, .. } = workspace;
                    ends.arrive(plan, &model.reference, state, log_ratio, scratch);
                    if weighs_later {
                        return Ok(());
                    }
                    ends::weigh(std::slice::from_mut(ends), job.density, log_jacobian, scratch)
                },
            )
        })?;
        if weighs_later {
            ends::weigh_shared(ends, job.density, log_jacobian)?;
        }
        Ok(())
    }

    fn backward(
        &mut self,
        model: &Model,
        coefficients: &[f32],
        interrupt: &Interrupt,
    ) -> Outcome<Vec<f32>> {
        let plan = &*model.plan;
        let coefficients = coefficients.as_chunks::<ROW>().0;
        let length = span_length(plan, coefficients.len());
        let spans_per_block = plan.steps.len().div_ceil(length);
        self.gradients.resize_with(coefficients.len() * spans_per_block, Vec::new);
        let spans = self.blocks.iter_mut().zip(coefficients).flat_map(|(block, &coefficients)| {
            let Block { records, logit_slopes, adjoint } = block;
            let (logit_slopes, adjoint) = (&logit_slopes[..], &adjoint[..]);
            let rows = records.len() / plan.steps.len();
            records.chunks_mut(length * rows).enumerate().map(move |(index, records)| Span {
                steps: index * length..index * length + records.len() / rows,
                records,
                logit_slopes: if index == 0 { logit_slopes } else { &[] },
                adjoint,
                coefficients: Row(coefficients),
            })
        });
        parallel::for_each(spans.zip(&mut self.gradients), |_, (span, gradient)| {
            self.workspaces.with(
                || Workspace::new(plan),
                |workspace| workspace.differentiate(model, span, gradient, interrupt),
            )
        })?;
        let mut total = parallel::sum(&self.gradients)?;
        let (parameters, shifts) = total.split_at_mut(model.parameters.len());
        plan.time_embedding.differentiate(&model.parameters, shifts, parameters);
        total.truncate(model.parameters.len());
        Ok(total)
    }
}

/// The steps in a [`Span`]. It does not depend on the threads, since it sets the order of a sum.
fn span_length(plan: &Plan, blocks: usize) -> usize {
    let steps = plan.steps.len();
    // An adjoint passes through the steps in turn.
    let most = if plan.is_pathwise { 1 } else { (steps / SHORTEST_SPAN).max(1) };
    steps.div_ceil(SPANS.div_ceil(blocks).min(most))
}

impl Workspace {
    pub fn new(plan: &Plan) -> Self {
        let rows = || vec![Row::ZERO; plan.dim];
        Self {
            state: rows(),
            input: rows(),
            guidance: rows(),
            noise: rows(),
            score: rows(),
            scorer: ScoreWorkspace::new(plan.dim),
            tape: vec![Row::ZERO; plan.body.tape_rows()],
            batch: vec![Pack::ZERO; plan.dim],
            scratch: Vec::new(),
            stepper: Stepper::new(plan),
            tilt: plan.energy.as_deref().map(TiltWorkspace::new),
            backward: BackwardBuffers::new(&plan.body),
            gradient: Gradient::new(&plan.body),
        }
    }

    /// Shows `observe` each of the K + 1 states of a block's paths.
    pub fn trace(
        &mut self,
        model: &Model,
        job: RolloutJob<'_>,
        index: usize,
        observe: &mut dyn FnMut(&[Row]),
    ) -> Outcome<()> {
        self.simulate(model, job, index, None, observe)?;
        observe(&self.state);
        Ok(())
    }

    /// Leaves the paths' ends in `state`, and returns their Σℓ.
    fn simulate(
        &mut self,
        model: &Model,
        job: RolloutJob<'_>,
        index: usize,
        mut block: Option<&mut Block>,
        observe: &mut dyn FnMut(&[Row]),
    ) -> Outcome<Row> {
        let plan = &*model.plan;
        let mut rng = job.stream.at(job.first_block + index).lanes();
        model.draw_start(&mut self.state, &mut rng, &mut self.batch, &mut self.scratch);
        let mut log_ratio = Row::ZERO;
        for k in 0..plan.steps.len() {
            job.interrupt.check()?;
            observe(&self.state);
            let mut kept = block.as_deref_mut().map(|block| {
                (
                    split_record(&mut block.records, plan, 0..plan.steps.len(), k),
                    &mut block.logit_slopes[..],
                )
            });
            self.guide(model, job.density, k, kept.as_mut().map(|(record, _)| record))?;
            let record = kept.and_then(|(StepRecord { residual, .. }, logit_slopes)| {
                if plan.is_pathwise {
                    residual.copy_from_slice(&self.guidance);
                }
                (!plan.is_pathwise).then_some(Record { residual, logit_slopes })
            });
            rng.fill_normal(&mut self.noise);
            log_ratio += self.step(model, k, rng.uniform(), record);
        }
        Ok(log_ratio + self.last_tilt(plan))
    }

    /// Fills `guidance`, and the tilt's gradient, at `state`.
    fn guide(
        &mut self,
        model: &Model,
        density: &dyn Density,
        k: usize,
        record: Option<&mut StepRecord<'_>>,
    ) -> Outcome<()> {
        let plan = &*model.plan;
        let step = &model.plan.steps[k];
        let mut input = &mut self.input[..];
        let mut score = &mut self.score[..];
        let mut tape = (&mut self.tape[..], false);
        if let Some(record) = record {
            input = &mut *record.input;
            score = &mut *record.score;
            if !record.tape.is_empty() {
                tape = (&mut *record.tape, true);
            }
        }
        model.guide(k, &self.state, input, tape, &mut self.guidance);
        if plan.is_informed() {
            self.scorer.score(plan.framed(density), &self.state, step.stretch, score)?;
            model.inform(k, score, &mut self.guidance);
        }
        if let (Some(energy), Some(workspace)) = (&plan.energy, &mut self.tilt) {
            vectorized!(for (point, &value) in workspace.points.iter_mut().zip(&self.state) {
                *point = value * step.preserving;
            });
            energy.tilt(Row::splat(step.noise), workspace);
            energy.tilt_gradient(workspace);
            vectorized!(workspace.gradient.iter_mut().for_each(|slope| *slope *= step.preserving));
            if plan.integrator == Integrator::Exact {
                add_scaled(&mut self.guidance, &workspace.gradient, 1.0);
            }
        }
        Ok(())
    }

    /// Moves `state` by `guidance` and `noise`, and returns ℓ.
    fn step(&mut self, model: &Model, k: usize, uniform: Row, record: Option<Record<'_>>) -> Row {
        let tilt = self.tilt.as_ref().map_or(&[][..], |workspace| &workspace.gradient);
        let forcing = Forcing { guidance: &self.guidance, tilt, noise: &self.noise, uniform };
        self.stepper.advance(model, k, &mut self.state, &forcing, record)
    }

    /// The tilt at the paths' ends, where it is part of the reference.
    fn last_tilt(&mut self, plan: &Plan) -> Row {
        match (&plan.energy, &mut self.tilt, &plan.tilted_end) {
            (Some(energy), Some(workspace), Some(_)) => {
                workspace.points.clone_from(&self.state);
                energy.tilt(Row::ZERO, workspace)
            }
            _ => Row::ZERO,
        }
    }

    fn differentiate(
        &mut self,
        model: &Model,
        Span { steps, records, logit_slopes, adjoint, coefficients }: Span<'_>,
        gradient: &mut Vec<f32>,
        interrupt: &Interrupt,
    ) -> Outcome<()> {
        let plan = &*model.plan;
        let [_, body, logits] = plan.sections();
        let outputs = plan.time_embedding.outputs();
        gradient.resize(logits.end + plan.steps.len() * outputs, 0.0);
        let (parameters, shifts) = gradient.split_at_mut(logits.end);
        shifts.fill(0.0);
        let mut adjoint: Vec<Row> = adjoint.iter().map(|&row| row * coefficients).collect();
        // The last steps come first: their tapes are the likeliest to be in cache still.
        let finished = steps.clone().rev().try_for_each(|k| {
            let shift = &mut shifts[k * outputs..][..outputs];
            interrupt.check()?;
            let step = &plan.steps[k];
            let (shift, gate) = shift.split_at_mut(plan.time_embedding.width);
            let StepRecord { input, residual, score, mut tape } =
                split_record(records, plan, steps.clone(), k);
            if tape.is_empty() {
                tape = &mut self.tape;
                model.body.forward(input, Some(model.shift(k)), tape, true, &mut self.guidance);
            }
            // `guidance` takes the loss's gradient in g.
            let (own, carried) = step.transition.sensitivities(plan.is_pathwise);
            vectorized!(for (delta, &residual) in self.guidance.iter_mut().zip(residual.iter()) {
                *delta = residual * coefficients * own;
            });
            add_scaled(&mut self.guidance, &adjoint, carried);
            if let [gate] = gate {
                *gate = step.score_scale * vectorized!(dot_rows(&self.guidance, score).sum());
            }
            vectorized!(for (delta, &scale) in self.guidance.iter_mut().zip(&step.output_scale) {
                *delta *= scale;
            });
            let wanted = Wanted {
                parameters: Some(&mut self.gradient),
                shift: Some(shift),
                input: plan.is_pathwise.then_some(&mut self.input),
            };
            model.body.backward(input, tape, &self.guidance, &mut self.backward, wanted);
            if plan.is_pathwise {
                self.carry_adjoint(model, k, input, &mut adjoint);
            }
            Ok(())
        });
        // Drained even when interrupted, so that the next block starts from zero.
        self.gradient.drain_into(&mut parameters[body]);
        parameters[logits.clone()].fill(0.0);
        vectorized!(for (sum, &slope) in parameters[logits].iter_mut().zip(logit_slopes) {
            *sum = (slope * coefficients).sum();
        });
        finished
    }
}

/// Step `k`'s, from the records of these `steps`.
fn split_record<'a>(
    records: &'a mut [Row],
    plan: &Plan,
    steps: Range<usize>,
    k: usize,
) -> StepRecord<'a> {
    let rows = records.len() / steps.len();
    let (input, rest) = records[(k - steps.start) * rows..][..rows].split_at_mut(plan.dim);
    let (residual, rest) = rest.split_at_mut(plan.dim);
    let (score, tape) = rest.split_at_mut(if plan.is_informed() { plan.dim } else { 0 });
    StepRecord { input, residual, score, tape }
}
