//! The tuned CPU rollout. Each block of 64 paths runs all its steps on one core, in cache;
//! blocks are summed in order, so the bits do not depend on the number of threads.

use std::sync::{Mutex, MutexGuard, PoisonError};

use super::ends::Ends;
use super::model::Model;
use super::plan::Plan;
use super::recipe::Integrator;
use super::rollout::{Job, Rollout};
use super::step::{Forcing, Record, Stepper};
use crate::halt::{Interrupt, Outcome};
use crate::math::lanes::{Pack, ROW, Row, vectorized};
use crate::math::parallel;
use crate::nn::{Gradient, Wanted, Workspace};
use crate::reference::TiltBench;

/// Above this many bytes, activations are not kept, but computed again in the backward pass.
const TAPE_BUDGET: usize = 96 << 20;

pub struct FusedRollout {
    blocks: Vec<Block>,
    /// One for each thread, made when first needed.
    benches: Vec<Mutex<Option<Bench>>>,
    pub(super) tape_budget: usize,
    keeps_tape: bool,
}

/// What one block records, and its part of the gradient.
#[derive(Default)]
struct Block {
    /// For each step: the network's input, the residual and, if kept, the network's tape.
    records: Vec<Row>,
    logit_slopes: Vec<Row>,
    /// In the order of the parameters, then the shifts' as `[step][unit]`.
    gradient: Vec<f32>,
}

/// A thread's buffers.
pub struct Bench {
    state: Vec<Row>,
    input: Vec<Row>,
    guidance: Vec<Row>,
    noise: Vec<Row>,
    tape: Vec<Row>,
    batch: Vec<Pack>,
    scratch: Vec<Pack>,
    stepper: Stepper,
    tilt: Option<TiltBench>,
    backward: Workspace,
    gradient: Gradient,
}

impl FusedRollout {
    pub fn new() -> Self {
        Self {
            blocks: Vec::new(),
            benches: (0..rayon::current_num_threads()).map(|_| Mutex::default()).collect(),
            tape_budget: TAPE_BUDGET,
            keeps_tape: false,
        }
    }
}

/// The calling thread's bench. A panic leaves nothing in one that the next use relies on.
fn bench(benches: &[Mutex<Option<Bench>>]) -> MutexGuard<'_, Option<Bench>> {
    benches[rayon::current_thread_index().unwrap_or(0) % benches.len()]
        .lock()
        .unwrap_or_else(PoisonError::into_inner)
}

impl Rollout for FusedRollout {
    fn forward(&mut self, job: Job<'_>, ends: &mut [Ends]) -> Outcome<()> {
        let plan = &*job.model.plan;
        if job.record {
            self.keeps_tape =
                ends.len() * plan.steps.len() * plan.body.tape_rows() * size_of::<Row>()
                    <= self.tape_budget;
        }
        if self.blocks.len() < ends.len() {
            self.blocks.resize_with(ends.len(), Block::default);
        }
        let record_rows = 2 * plan.dim + if self.keeps_tape { plan.body.tape_rows() } else { 0 };
        let log_jacobian = plan.frame.log_jacobian();
        parallel::for_each(ends.iter_mut().zip(&mut self.blocks), |index, (ends, block)| {
            let mut bench = bench(&self.benches);
            let bench = bench.get_or_insert_with(|| Bench::new(plan));
            if job.record {
                block.records.resize(plan.steps.len() * record_rows, Row::ZERO);
                block.logit_slopes.clear();
                block.logit_slopes.resize(plan.components(), Row::ZERO);
            }
            let log_ratio = bench.simulate(job, index, job.record.then_some(block), &mut |_| ())?;
            ends.weigh(
                job.model,
                job.density,
                &bench.state,
                log_ratio,
                log_jacobian,
                &mut bench.scratch,
            );
            Ok(())
        })
    }

    fn backward(
        &mut self,
        model: &Model,
        coefficients: &[f32],
        interrupt: &Interrupt,
    ) -> Outcome<Vec<f32>> {
        let coefficients = coefficients.as_chunks::<ROW>().0;
        let blocks = &mut self.blocks[..coefficients.len()];
        parallel::for_each(blocks.iter_mut().zip(coefficients), |_, (block, &coefficients)| {
            bench(&self.benches).get_or_insert_with(|| Bench::new(&model.plan)).differentiate(
                model,
                block,
                Row(coefficients),
                interrupt,
            )
        })?;
        let mut total = blocks[0].gradient.clone();
        vectorized!(for block in &blocks[1..] {
            total.iter_mut().zip(&block.gradient).for_each(|(total, term)| *total += term);
        });
        let (parameters, shifts) = total.split_at_mut(model.parameters.len());
        model.time_gradient(shifts, parameters);
        total.truncate(model.parameters.len());
        Ok(total)
    }
}

impl Bench {
    pub fn new(plan: &Plan) -> Self {
        let rows = || vec![Row::ZERO; plan.dim];
        Self {
            state: rows(),
            input: rows(),
            guidance: rows(),
            noise: rows(),
            tape: vec![Row::ZERO; plan.body.tape_rows()],
            batch: vec![Pack::ZERO; plan.dim],
            scratch: Vec::new(),
            stepper: Stepper::new(plan),
            tilt: plan.energy.as_deref().map(TiltBench::new),
            backward: Workspace::new(&plan.body),
            gradient: Gradient::new(&plan.body),
        }
    }

    /// Shows `observe` each of the K + 1 states of a block's paths.
    pub fn trace(
        &mut self,
        job: Job<'_>,
        index: usize,
        observe: &mut dyn FnMut(&[Row]),
    ) -> Outcome<()> {
        self.simulate(job, index, None, observe)?;
        observe(&self.state);
        Ok(())
    }

    /// Leaves the paths' ends in `state`, and returns their Σℓ.
    fn simulate(
        &mut self,
        job: Job<'_>,
        index: usize,
        mut block: Option<&mut Block>,
        observe: &mut dyn FnMut(&[Row]),
    ) -> Outcome<Row> {
        let (model, plan) = (job.model, &*job.model.plan);
        let mut rng = job.stream.at(job.first_block + index).lanes();
        model.draw_start(&mut self.state, &mut rng, &mut self.batch, &mut self.scratch);
        let mut log_ratio = Row::ZERO;
        for k in 0..plan.steps.len() {
            job.interrupt.check()?;
            observe(&self.state);
            let (mut input, mut tape, mut record) =
                (&mut self.input[..], (&mut self.tape[..], false), None);
            if let Some(block) = &mut block {
                let (recorded_input, residual, recorded_tape) =
                    split_record(&mut block.records, plan, k);
                (input, record) = (
                    recorded_input,
                    Some(Record { residual, logit_slopes: &mut block.logit_slopes }),
                );
                if !recorded_tape.is_empty() {
                    tape = (recorded_tape, true);
                }
            }
            model.guide(k, &self.state, input, tape, &mut self.guidance);
            let mut tilt = &[][..];
            if let (Some(energy), Some(bench)) = (&plan.energy, &mut self.tilt) {
                let step = &plan.steps[k];
                vectorized!(for (point, &value) in bench.points.iter_mut().zip(&self.state) {
                    *point = value * step.preserving;
                });
                energy.tilt(Row::splat(step.noise), bench);
                energy.tilt_gradient(bench);
                match plan.integrator {
                    Integrator::Exact => vectorized!(for (sum, &slope) in
                        self.guidance.iter_mut().zip(&bench.gradient)
                    {
                        *sum += slope * step.preserving;
                    }),
                    Integrator::Exponential => tilt = &bench.gradient,
                }
            }
            rng.fill_normal(&mut self.noise);
            let forcing = Forcing {
                guidance: &self.guidance,
                tilt,
                noise: &self.noise,
                uniform: rng.uniform(),
            };
            log_ratio += self.stepper.advance(model, k, &mut self.state, &forcing, record);
        }
        if let (Some(energy), Some(bench), Integrator::Exponential) =
            (&plan.energy, &mut self.tilt, plan.integrator)
        {
            bench.points.clone_from(&self.state);
            log_ratio += energy.tilt(Row::ZERO, bench);
        }
        Ok(log_ratio)
    }

    fn differentiate(
        &mut self,
        model: &Model,
        block: &mut Block,
        coefficients: Row,
        interrupt: &Interrupt,
    ) -> Outcome<()> {
        let plan = &*model.plan;
        let [_, body, logits] = plan.sections();
        block.gradient.resize(logits.end + plan.steps.len() * plan.width(), 0.0);
        let (parameters, shifts) = block.gradient.split_at_mut(logits.end);
        // The last steps come first: their tapes are the likeliest to be in cache still.
        let finished =
            shifts.chunks_exact_mut(plan.width()).enumerate().rev().try_for_each(|(k, shift)| {
                interrupt.check()?;
                let (input, residual, mut tape) = split_record(&mut block.records, plan, k);
                if tape.is_empty() {
                    tape = &mut self.tape;
                    model.body.forward(input, Some(model.shift(k)), tape, true, &mut self.guidance);
                }
                vectorized!(for ((delta, &residual), &scale) in
                    self.guidance.iter_mut().zip(residual.iter()).zip(&plan.steps[k].output_scale)
                {
                    *delta = residual * coefficients * -scale;
                });
                let wanted = Wanted {
                    parameters: Some(&mut self.gradient),
                    shift: Some(shift),
                    input: None,
                };
                model.body.backward(input, tape, &self.guidance, &mut self.backward, wanted);
                Ok(())
            });
        // Drained even when interrupted, so that the next block starts from zero.
        self.gradient.drain_into(&mut parameters[body]);
        vectorized!(for (sum, &slope) in parameters[logits].iter_mut().zip(&block.logit_slopes) {
            *sum = (slope * coefficients).sum();
        });
        finished
    }
}

/// Step `k`'s input, residual and tape.
fn split_record<'a>(
    records: &'a mut [Row],
    plan: &Plan,
    k: usize,
) -> (&'a mut [Row], &'a mut [Row], &'a mut [Row]) {
    let rows = records.len() / plan.steps.len();
    let (input, rest) = records[k * rows..][..rows].split_at_mut(plan.dim);
    let (residual, tape) = rest.split_at_mut(plan.dim);
    (input, residual, tape)
}
