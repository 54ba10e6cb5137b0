//! The rollout in plain burn tensors, for ndarray and wgpu. It draws the same random numbers
//! as the fused one, and reads nothing back from the device until the paths have ended,
//! unless the guidance needs the target's score.
//!
//! Tensors are `[component, path, coordinate]`, with 1 for an axis that does not apply.
//!
//! Noble et al. (2025), Algorithm 1 and equation (8). The exact step is ours: docs/method.md, "The
//! exact step (ours)".

mod adjoint;

use burn::tensor::activation::softmax;
use burn::tensor::{Device, Tensor};

use super::ends::{self, Ends, finish_adjoint};
use super::model::Model;
use super::plan::{Plan, Step, Transition};
use super::rollout::{Rollout, RolloutJob};
use crate::ground::density::ScoreWorkspace;
use crate::ground::halt::{Interrupt, Outcome};
use crate::ground::math::lanes::{Pack, ROW, Row};
use crate::ground::math::parallel;
use crate::ground::math::random::LaneRng;
use crate::methods::nn::{Mlp, download, upload};
use crate::samplers::reference::TensorTilt;

/// Rows of one backward pass: enough for large products, few enough for little memory.
const BACKWARD_ROWS: usize = 8192;
/// Numbers in a tensor: 64 MiB, half of the largest binding that every adapter allows.
const LARGEST_TENSOR: usize = 1 << 24;

pub struct TensorRollout {
    device: Device,
    tables: Tables,
    tilt: Option<TensorTilt>,
    /// Paths run in parts of this many blocks.
    pub(super) blocks_at_once: usize,
    recordings: Vec<Recording>,
}

/// What one part's paths leave for the backward pass.
struct Recording {
    steps: Vec<StepRecord>,
    /// For a pathwise loss, its gradient in the last state.
    adjoint: Option<Tensor<3>>,
    logit_slopes: Tensor<3>,
}

struct StepRecord {
    /// The network's; for a pathwise loss, the state itself.
    input: Tensor<3>,
    /// The gradient of ℓ in the network's output.
    residual: Tensor<3>,
    /// What the gate multiplies, in the units of that output.
    score: Option<Tensor<3>>,
}

/// The plan, on the device.
pub(super) struct Tables {
    means: Tensor<3>,
    /// Uᵀ and U, to multiply row vectors from the right.
    rotations: Option<[Tensor<3>; 2]>,
    pub time_features: Tensor<3>,
    pub steps: Vec<StepTables>,
}

pub(super) struct StepTables {
    pub input_centre: Tensor<3>,
    pub input_scale: Tensor<3>,
    pub output_scale: Tensor<3>,
    log_peaks: Tensor<3>,
    precisions: Tensor<3>,
    /// P_j, or for the other steps their one variance.
    variances: Tensor<3>,
}

/// The exact step's kernel at some states.
pub(super) struct Kernel {
    /// log ρ_j, unnormalised.
    pub log_responsibilities: Tensor<3>,
    /// log M_j, with the same normaliser.
    pub log_tilted: Tensor<3>,
    /// Mean moves, along each component's axes.
    moves: Tensor<3>,
}

impl Tables {
    pub fn new(plan: &Plan, device: &Device) -> Self {
        let dim = plan.dim;
        let count = plan.components();
        let each = |values: &Vec<f32>| upload(values.clone(), [values.len() / dim, 1, dim], device);
        let step = |step: &Step| StepTables {
            input_centre: each(&step.input_centre),
            input_scale: each(&step.input_scale),
            output_scale: each(&step.output_scale),
            log_peaks: upload(step.log_peaks.clone(), [count, 1, 1], device),
            precisions: each(&step.precisions),
            variances: match &step.transition {
                Transition::Exact { variances, .. } => each(variances),
                Transition::Frozen { deviation, .. } => each(&vec![deviation * deviation; dim]),
            },
        };
        let rotations = (!plan.rotations.is_empty()).then(|| {
            let to_axes =
                plan.rotations.iter().flat_map(|rotation| &rotation.from_axes).copied().collect();
            let from_axes =
                plan.rotations.iter().flat_map(|rotation| &rotation.to_axes).copied().collect();
            [to_axes, from_axes].map(|entries| upload(entries, [count, dim, dim], device))
        });
        let time_features = upload(
            plan.time_embedding.features.concat(),
            [plan.steps.len(), 1, plan.time_embedding.features[0].len()],
            device,
        );
        Self {
            means: each(&plan.means),
            rotations,
            time_features,
            steps: plan.steps.iter().map(step).collect(),
        }
    }

    fn turn(&self, vectors: Tensor<3>, direction: usize) -> Tensor<3> {
        match &self.rotations {
            Some(matrices) => vectors.matmul(matrices[direction].clone()),
            None => vectors,
        }
    }

    /// log ρ_j, unnormalised, and C_j⁻¹(x − S m_j) along each component's axes.
    fn negative_scores(
        &self,
        step: &StepTables,
        signal: f32,
        state: Tensor<3>,
        logits: Tensor<3>,
    ) -> (Tensor<3>, Tensor<3>) {
        let offsets = self.turn(state - self.means.clone() * signal, 0);
        let negative_scores = offsets.clone() * step.precisions.clone();
        (
            (offsets * negative_scores.clone()).sum_dim(2) * -0.5
                + (logits + step.log_peaks.clone()),
            negative_scores,
        )
    }

    pub fn kernel(
        &self,
        step: &StepTables,
        added_variance: f32,
        state: Tensor<3>,
        guidance: Tensor<3>,
        logits: Tensor<3>,
    ) -> Kernel {
        let (log_responsibilities, negative_scores) =
            self.negative_scores(step, 1.0, state, logits);
        let guidance = self.turn(guidance, 0);
        let half_push = guidance.clone() * (step.variances.clone() * 0.5);
        let halfway = half_push.clone() - negative_scores * added_variance;
        Kernel {
            log_tilted: log_responsibilities.clone() + (guidance * halfway.clone()).sum_dim(2),
            log_responsibilities,
            moves: halfway + half_push,
        }
    }

    /// Σ_j shares_j U_j vectors_j
    fn average(&self, vectors: Tensor<3>, responsibilities: Tensor<3>) -> Tensor<3> {
        self.turn(vectors * responsibilities, 1).sum_dim(0)
    }
}

/// log Σ exp over the components.
pub(super) fn log_total(log_masses: Tensor<3>) -> Tensor<3> {
    let top = log_masses.clone().detach().max_dim(0);
    (log_masses - top.clone()).exp().sum_dim(0).log() + top
}

/// The time network and the body.
pub(super) fn networks(model: &Model, device: &Device) -> [Mlp; 2] {
    let [time, body, _] = model.plan.sections();
    [
        Mlp::new(&model.plan.time_embedding.layout, &model.parameters[time], device),
        Mlp::new(&model.plan.body, &model.parameters[body], device),
    ]
}

/// The network's output for some steps, given the time embedding's for the same steps.
fn output(body: &Mlp, input: Tensor<3>, times: Tensor<3>, score: Option<Tensor<3>>) -> Tensor<3> {
    let Some(score) = score else { return body.forward(input, Some(times)) };
    let width = times.dims()[2] - 1;
    body.forward(input, Some(times.clone().narrow(2, 0, width))) + times.narrow(2, width, 1) * score
}

/// The rows of each block of `[1, path, column]`.
fn blocks(tensor: Tensor<3>) -> Outcome<Vec<Vec<Row>>> {
    let columns = tensor.dims()[2];
    let rows = |block: &[f32]| {
        (0..columns).map(|column| Row::from_fn(|lane| block[lane * columns + column])).collect()
    };
    Ok(download(tensor)?.chunks_exact(ROW * columns).map(rows).collect())
}

/// The target's score at `stretch` times the first rows of each block.
fn scores(
    plan: &Plan,
    job: RolloutJob<'_>,
    blocks: &[Vec<Row>],
    stretch: f32,
) -> Outcome<Vec<Vec<Row>>> {
    let mut scorer = ScoreWorkspace::new(plan.dim);
    let score = |block: &Vec<Row>| {
        let mut score = vec![Row::ZERO; plan.dim];
        scorer.score(plan.framed(job.density), &block[..plan.dim], stretch, &mut score)?;
        Ok(score)
    };
    blocks.iter().map(score).collect()
}

impl TensorRollout {
    pub fn new(plan: &Plan, device: Device) -> Self {
        let energy = plan.energy.as_ref().map_or(0, |energy| energy.shape.layout.widest());
        let columns = (plan.components() * (plan.dim + 1)).max(plan.body.widest()).max(energy);
        Self {
            blocks_at_once: (LARGEST_TENSOR / (ROW * columns)).max(1),
            tables: Tables::new(plan, &device),
            tilt: plan.energy.as_deref().map(|energy| TensorTilt::new(energy, &device)),
            device,
            recordings: Vec::new(),
        }
    }

    /// `[1, path, column]` from `columns` rows for each block.
    fn gather<T>(
        &self,
        sources: &mut [T],
        columns: usize,
        mut fill: impl FnMut(&mut T, &mut [Row]),
    ) -> Tensor<3> {
        let mut rows = vec![Row::ZERO; columns];
        let mut values = Vec::with_capacity(sources.len() * ROW * columns);
        for source in sources.iter_mut() {
            fill(source, &mut rows);
            (0..ROW).for_each(|lane| values.extend(rows.iter().map(|row| row.0[lane])));
        }
        upload(values, [1, sources.len() * ROW, columns], &self.device)
    }

    fn simulate(
        &self,
        model: &Model,
        job: RolloutJob<'_>,
        ends: &mut [Ends],
    ) -> Outcome<Recording> {
        let plan = &*model.plan;
        let tables = &self.tables;
        let dim = plan.dim;
        let count = plan.components();
        let paths = ends.len() * ROW;
        let mut generators: Vec<LaneRng> =
            (0..ends.len()).map(|block| job.stream.at(job.first_block + block).lanes()).collect();
        let mut batch = vec![Pack::ZERO; dim];
        let mut scratch = Vec::new();

        let mut state = self.gather(&mut generators, dim, |rng, rows| {
            model.draw_start(rows, rng, &mut batch, &mut scratch)
        });
        let [time_network, body] = networks(model, &self.device);
        let shifts = time_network.forward(tables.time_features.clone(), None);
        let logits = upload(model.log_weights.clone(), [count, 1, 1], &self.device);
        let indices = upload((0..count).map(|j| j as f32).collect(), [count, 1, 1], &self.device);
        let mut log_ratio = Tensor::zeros([1, paths, 1], &self.device);
        let mut records = Vec::new();
        let mut logit_slopes = Tensor::zeros([count, paths, 1], &self.device);

        for (k, (step, planned)) in tables.steps.iter().zip(&plan.steps).enumerate() {
            job.interrupt.check()?;
            let noise = self.gather(&mut generators, dim, LaneRng::fill_normal);
            let uniform = self.gather(&mut generators, 1, |rng, rows| rows[0] = rng.uniform());
            let input = (state.clone() - step.input_centre.clone()) * step.input_scale.clone();
            let mut score = None;
            if plan.is_informed() {
                let mut scores = scores(plan, job, &blocks(state.clone())?, planned.stretch)?;
                score = Some(
                    self.gather(&mut scores, dim, |score, rows| rows.copy_from_slice(score))
                        * planned.score_scale
                        / step.output_scale.clone(),
                );
            }
            let guidance =
                output(&body, input.clone(), shifts.clone().narrow(0, k, 1), score.clone())
                    * step.output_scale.clone();
            let input = if plan.is_pathwise { state.clone() } else { input };
            let tilt = self.tilt.as_ref().map(|tilt| {
                tilt.value_and_gradient(planned.noise, state.clone() * planned.preserving).1
                    * planned.preserving
            });
            let tilted =
                |field: Tensor<3>| tilt.into_iter().fold(field, |field, tilt| field + tilt);
            let residual = match planned.transition {
                Transition::Exact { added_variance, .. } => {
                    let guidance = tilted(guidance);
                    let Kernel { log_responsibilities, log_tilted, moves } = tables.kernel(
                        step,
                        added_variance,
                        state.clone(),
                        guidance.clone(),
                        logits.clone(),
                    );
                    let before = log_total(log_responsibilities.clone());
                    let after = log_total(log_tilted.clone());
                    let tilted = (log_tilted - after.clone()).exp();
                    let cumulative = tilted.clone().cumsum(0);
                    let threshold = uniform * cumulative.clone().narrow(0, count - 1, 1);
                    let index = (cumulative - threshold).lower_scalar(0.0).float().sum_dim(0);
                    let chosen = (indices.clone() - index).equal_scalar(0.0).float();
                    let deviations = step.variances.clone().sqrt();
                    let moved = tables.average(moves.clone() + noise * deviations, chosen);
                    log_ratio = log_ratio + (guidance * moved.clone()).sum_dim(2)
                        - (after - before.clone());
                    state = state + moved.clone();
                    job.record.then(|| {
                        logit_slopes = logit_slopes.clone() + tilted.clone()
                            - (log_responsibilities - before).exp();
                        moved - tables.average(moves, tilted)
                    })
                }
                Transition::Frozen { growth, drift, deviation } => {
                    let (log_responsibilities, negative_scores) =
                        tables.negative_scores(step, planned.signal, state.clone(), logits.clone());
                    let score =
                        tilted(-tables.average(negative_scores, softmax(log_responsibilities, 0)));
                    let root = drift / deviation;
                    log_ratio = log_ratio
                        + (guidance.clone()
                            * (guidance.clone() * (0.5 * root * root) + noise.clone() * root))
                            .sum_dim(2);
                    state = state * growth + (score + guidance) * drift + noise.clone() * deviation;
                    job.record.then(|| noise * root)
                }
            };
            records.extend(residual.map(|residual| StepRecord {
                input,
                residual: residual * step.output_scale.clone(),
                score,
            }));
        }

        let last_tilt = plan
            .tilted_end
            .as_ref()
            .and(self.tilt.as_ref())
            .map(|tilt| tilt.value_and_gradient(0.0, state.clone()));
        if let Some((value, _)) = &last_tilt {
            log_ratio = log_ratio + value.clone();
        }
        let results = blocks(Tensor::cat(vec![state, log_ratio], 2))?;
        for (ends, rows) in ends.iter_mut().zip(&results) {
            ends.arrive(plan, &model.reference, &rows[..dim], rows[dim], &mut scratch);
        }
        ends::weigh(ends, job.density, plan.frame.log_jacobian(), &mut scratch)?;
        let mut recording = Recording { steps: records, adjoint: None, logit_slopes };
        if job.record && plan.is_pathwise {
            let mut scores: Vec<_> =
                scores(plan, job, &results, 1.0)?.into_iter().zip(&results).collect();
            let adjoint = self.gather(&mut scores, dim, |(score, end), rows| {
                rows.copy_from_slice(score);
                finish_adjoint(model, &end[..dim], rows);
            });
            recording.adjoint =
                Some(last_tilt.into_iter().fold(adjoint, |sum, (_, slope)| sum + slope));
        }
        Ok(recording)
    }

    fn differentiate(
        &self,
        model: &Model,
        recording: &Recording,
        coefficients: &[f32],
        interrupt: &Interrupt,
    ) -> Outcome<Vec<f32>> {
        let steps_at_once = (BACKWARD_ROWS / coefficients.len()).max(1);
        let coefficients = upload(coefficients.to_vec(), [1, coefficients.len(), 1], &self.device);
        if let Some(adjoint) = &recording.adjoint {
            let (steps, adjoint) = (&recording.steps, adjoint.clone());
            return self.backward_through_path(model, steps, adjoint, coefficients, interrupt);
        }
        let [time_network, body] = networks(model, &self.device.clone().autodiff());
        let mut total = Tensor::<1>::zeros([model.plan.sections()[2].start], &self.device);
        for (chunk, records) in recording.steps.chunks(steps_at_once).enumerate() {
            interrupt.check()?;
            let inputs =
                Tensor::cat(records.iter().map(|record| record.input.clone()).collect(), 0);
            let residuals =
                Tensor::cat(records.iter().map(|record| record.residual.clone()).collect(), 0);
            let scores: Option<Vec<Tensor<3>>> =
                records.iter().map(|record| record.score.clone()).collect();
            let times =
                self.tables.time_features.clone().narrow(0, chunk * steps_at_once, records.len());
            let outputs = output(
                &body,
                inputs.autodiff(),
                time_network.forward(times.autodiff(), None),
                scores.map(|scores| Tensor::cat(scores, 0).autodiff()),
            );
            let gradients =
                (outputs * (residuals * -coefficients.clone()).autodiff()).sum().backward();
            total = total
                + Tensor::cat(
                    vec![time_network.gradient(&gradients), body.gradient(&gradients)],
                    0,
                );
        }
        let logits = (recording.logit_slopes.clone() * coefficients).sum_dim(1).flatten(0, 2);
        download(Tensor::cat(vec![total, logits], 0))
    }
}

impl Rollout for TensorRollout {
    fn forward(&mut self, model: &Model, job: RolloutJob<'_>, ends: &mut [Ends]) -> Outcome<()> {
        if job.record {
            self.recordings.clear();
        }
        for (part, ends) in ends.chunks_mut(self.blocks_at_once).enumerate() {
            let first_block = job.first_block + part * self.blocks_at_once;
            let recording = self.simulate(model, RolloutJob { first_block, ..job }, ends)?;
            self.recordings.extend(job.record.then_some(recording));
        }
        Ok(())
    }

    fn backward(
        &mut self,
        model: &Model,
        coefficients: &[f32],
        interrupt: &Interrupt,
    ) -> Outcome<Vec<f32>> {
        let parts = self.recordings.iter().zip(coefficients.chunks(ROW * self.blocks_at_once));
        let gradients = parts.map(|(part, own)| self.differentiate(model, part, own, interrupt));
        parallel::sum(&gradients.collect::<Outcome<Vec<_>>>()?)
    }
}
