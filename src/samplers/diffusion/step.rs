//! One step of the reverse diffusion for 64 paths, in the notation of [`super::plan`].
//!
//! Noble et al. (2025), equation (8), with the coefficients of Appendix D.3. The exact step is
//! ours: docs/method.md, "The exact step (ours)".

use super::model::Model;
use super::plan::{Plan, Step, Transition};
use crate::ground::math::gaussian::rotate;
use crate::ground::math::lanes::{Row, dot_rows, vectorized};

/// A share below this, far under what a uniform resolves, is neither drawn nor averaged.
const NEGLIGIBLE: f32 = 1e-9;

/// What a step reads besides the state.
pub struct Forcing<'a> {
    pub guidance: &'a [Row],
    /// The score of the reference's tilt, for the paper's integrators; or empty.
    pub tilt: &'a [Row],
    pub noise: &'a [Row],
    /// Picks the component, in the exact step.
    pub uniform: Row,
}

/// What a step leaves for training.
pub struct Record<'a> {
    /// ∂ℓ/∂g
    pub residual: &'a mut [Row],
    /// −∂ℓ/∂a_j is added to these, one for each component.
    pub logit_slopes: &'a mut [Row],
}

pub struct Stepper {
    /// For each component, along its axes: the mean move (exact step) or −score (the others).
    moves: Vec<Row>,
    /// Responsibilities ρ_j.
    responsibilities: Vec<Row>,
    /// M_j / Σ M
    tilted_responsibilities: Vec<Row>,
    total: Vec<Row>,
    spare: [Vec<Row>; 3],
}

impl Stepper {
    pub fn new(plan: &Plan) -> Self {
        let rows = |count: usize| vec![Row::ZERO; count];
        let dim = plan.dim;
        let count = plan.components();
        Self {
            moves: rows(count * dim),
            responsibilities: rows(count),
            tilted_responsibilities: rows(count),
            total: rows(dim),
            spare: [dim; 3].map(rows),
        }
    }

    /// Moves `state` through step `k`, and returns ℓ, the log-ratio of this step's density to
    /// the reference's own.
    #[inline(never)]
    pub fn advance(
        &mut self,
        model: &Model,
        k: usize,
        state: &mut [Row],
        forcing: &Forcing<'_>,
        record: Option<Record<'_>>,
    ) -> Row {
        let step = &model.plan.steps[k];
        match &step.transition {
            Transition::Exact { added_variance, variances, deviations } => {
                let log_total = vectorized!(self.tilt(
                    model,
                    step,
                    state,
                    forcing.guidance,
                    *added_variance,
                    variances
                ));
                vectorized!(self.draw(&model.plan, deviations, forcing));
                let mut log_ratio = -log_total;
                vectorized!(for ((value, &moved), &guidance) in
                    state.iter_mut().zip(&self.total).zip(forcing.guidance)
                {
                    *value += moved;
                    log_ratio += guidance * moved;
                });
                if let Some(record) = record {
                    vectorized!(self.record(&model.plan, record));
                }
                log_ratio
            }
            &Transition::Frozen { growth, drift, deviation } => {
                vectorized!(self.score(model, step, state));
                vectorized!(for (score, &tilt) in self.total.iter_mut().zip(forcing.tilt) {
                    *score += tilt;
                });
                // With w = drift²/deviation²: ℓ = ½ w |g|² + √w g·ε.
                let root = drift / deviation;
                let mut log_ratio = Row::ZERO;
                vectorized!(for (i, value) in state.iter_mut().enumerate() {
                    let guidance = forcing.guidance[i];
                    let noise = forcing.noise[i];
                    *value =
                        *value * growth + (self.total[i] + guidance) * drift + noise * deviation;
                    log_ratio += guidance * (guidance * (0.5 * root * root) + noise * root);
                });
                if let Some(record) = record {
                    vectorized!(for (residual, &noise) in
                        record.residual.iter_mut().zip(forcing.noise)
                    {
                        *residual = noise * root;
                    });
                }
                log_ratio
            }
        }
    }

    /// The Hessian of the noised mixture's log-density times `direction`:
    /// Σ_j ρ_j (p_j (p_j + score)·v − C_j⁻¹ v), with p_j = C_j⁻¹(x − S m_j).
    #[inline(never)]
    pub fn curvature(
        &mut self,
        model: &Model,
        k: usize,
        state: &[Row],
        direction: &[Row],
    ) -> &[Row] {
        let plan = &*model.plan;
        let step = &model.plan.steps[k];
        let dim = state.len();
        vectorized!(self.score(model, step, state));
        vectorized!({
            let along_score = dot_rows(&self.total, direction);
            for (j, negative_scores) in self.moves.chunks_exact_mut(dim).enumerate() {
                let turned = match plan.rotations.get(j) {
                    None => direction,
                    Some(rotation) => {
                        rotate(&mut self.spare[0], &rotation.to_axes, direction);
                        &self.spare[0][..]
                    }
                };
                let along = dot_rows(negative_scores, turned) + along_score;
                for ((negative_score, &entry), &precision) in
                    negative_scores.iter_mut().zip(turned).zip(&step.precisions[j * dim..])
                {
                    *negative_score = entry * precision - *negative_score * along;
                }
            }
            self.total.fill(Row::ZERO);
            subtract_average(
                plan,
                &self.moves,
                &self.responsibilities,
                &mut self.spare[0],
                &mut self.total,
            );
        });
        &self.total
    }

    /// Fills `moves` and both kinds of responsibilities, and returns log Σ_j M_j, with
    /// M_j = ρ_j exp(g·δ_j + ½ gᵀP_j g) and δ_j the untilted mean move. Moves, not positions,
    /// keep g·x from swamping `f32`.
    #[inline(always)]
    fn tilt(
        &mut self,
        model: &Model,
        step: &Step,
        state: &[Row],
        guidance: &[Row],
        added_variance: f32,
        variances: &[f32],
    ) -> Row {
        let plan = &*model.plan;
        let dim = state.len();
        let [offsets, turned, spare] = &mut self.spare;
        for (j, moves) in self.moves.chunks_exact_mut(dim).enumerate() {
            offsets_along_axes(plan, step, j, state, offsets, spare);
            let guidance = match plan.rotations.get(j) {
                None => guidance,
                Some(rotation) => {
                    rotate(turned, &rotation.to_axes, guidance);
                    &turned[..]
                }
            };
            let mut squares = Row::ZERO;
            let mut gain = Row::ZERO;
            let axes = step.precisions[j * dim..].iter().zip(&variances[j * dim..]);
            for (((moved, &offset), &guidance), (&precision, &variance)) in
                moves.iter_mut().zip(offsets.iter()).zip(guidance).zip(axes)
            {
                let negative_score = offset * precision;
                squares += offset * negative_score;
                let half_push = guidance * (0.5 * variance);
                let halfway = half_push - negative_score * added_variance;
                gain += guidance * halfway;
                *moved = halfway + half_push;
            }
            let log_responsibility = squares * -0.5 + (model.log_weights[j] + step.log_peaks[j]);
            self.responsibilities[j] = log_responsibility;
            self.tilted_responsibilities[j] = log_responsibility + gain;
        }
        Row::softmax(&mut self.tilted_responsibilities) - Row::softmax(&mut self.responsibilities)
    }

    /// Picks a component for each path by its tilted share, and leaves the move in `total`.
    #[inline(always)]
    fn draw(&mut self, plan: &Plan, deviations: &[f32], forcing: &Forcing<'_>) {
        let dim = plan.dim;
        let [along_axes, turned, _] = &mut self.spare;
        self.total.fill(Row::ZERO);
        // A path takes each component that it meets until its uniform is used up, so the last
        // one taken is its own, even if rounding leaves their sum short of 1.
        let mut left = forcing.uniform;
        for (j, (moves, &responsibility)) in
            self.moves.chunks_exact(dim).zip(&self.tilted_responsibilities).enumerate()
        {
            let takes = left.choose(responsibility - NEGLIGIBLE, Row::ZERO);
            left -= responsibility;
            let settles = (-left + 1e-4).choose(takes, Row::ZERO);
            if settles.all_below(f32::MIN_POSITIVE) {
                continue;
            }
            for (((value, &moved), &noise), &deviation) in
                along_axes.iter_mut().zip(moves).zip(forcing.noise).zip(&deviations[j * dim..])
            {
                *value = moved + noise * deviation;
            }
            for (total, &moved) in self.total.iter_mut().zip(from_axes(plan, j, along_axes, turned))
            {
                *total = settles.choose(moved, *total);
            }
        }
    }

    #[inline(always)]
    fn record(&mut self, plan: &Plan, record: Record<'_>) {
        record.residual.copy_from_slice(&self.total);
        subtract_average(
            plan,
            &self.moves,
            &self.tilted_responsibilities,
            &mut self.spare[0],
            record.residual,
        );
        for ((slope, &tilted), &responsibility) in record
            .logit_slopes
            .iter_mut()
            .zip(&self.tilted_responsibilities)
            .zip(&self.responsibilities)
        {
            *slope += tilted - responsibility;
        }
    }

    /// Leaves the noised reference's score in `total`.
    #[inline(always)]
    fn score(&mut self, model: &Model, step: &Step, state: &[Row]) {
        let plan = &*model.plan;
        let dim = state.len();
        for (j, negative_scores) in self.moves.chunks_exact_mut(dim).enumerate() {
            offsets_along_axes(plan, step, j, state, negative_scores, &mut self.spare[0]);
            let mut squares = Row::ZERO;
            for (offset, &precision) in negative_scores.iter_mut().zip(&step.precisions[j * dim..])
            {
                let negative_score = *offset * precision;
                squares += *offset * negative_score;
                *offset = negative_score;
            }
            self.responsibilities[j] = squares * -0.5 + (model.log_weights[j] + step.log_peaks[j]);
        }
        Row::softmax(&mut self.responsibilities);
        self.total.fill(Row::ZERO);
        subtract_average(
            plan,
            &self.moves,
            &self.responsibilities,
            &mut self.spare[0],
            &mut self.total,
        );
    }
}

/// offsets = U_jᵀ (x − S m_j)
#[inline(always)]
fn offsets_along_axes(
    plan: &Plan,
    step: &Step,
    j: usize,
    state: &[Row],
    offsets: &mut [Row],
    spare: &mut [Row],
) {
    let rotation = plan.rotations.get(j);
    let centred = if rotation.is_some() { &mut *spare } else { &mut *offsets };
    for ((offset, &value), &mean) in centred.iter_mut().zip(state).zip(&plan.means[j * plan.dim..])
    {
        *offset = value - step.signal * mean;
    }
    if let Some(rotation) = rotation {
        rotate(offsets, &rotation.to_axes, spare);
    }
}

/// U_j vector, in `spare` if it needs computing.
#[inline(always)]
fn from_axes<'a>(plan: &Plan, j: usize, vector: &'a [Row], spare: &'a mut [Row]) -> &'a [Row] {
    let Some(rotation) = plan.rotations.get(j) else { return vector };
    rotate(spare, &rotation.from_axes, vector);
    spare
}

/// total −= Σ_j responsibilities[j] U_j vectors[j]
#[inline(always)]
fn subtract_average(
    plan: &Plan,
    vectors: &[Row],
    responsibilities: &[Row],
    spare: &mut [Row],
    total: &mut [Row],
) {
    for (j, (vector, &responsibility)) in
        vectors.chunks_exact(plan.dim).zip(responsibilities).enumerate()
    {
        if !responsibility.all_below(NEGLIGIBLE) {
            for (total, &value) in total.iter_mut().zip(from_axes(plan, j, vector, spare)) {
                *total -= value * responsibility;
            }
        }
    }
}
