//! The chains that start in one mode. They share a step size and a preconditioner, so a
//! short warm-up of many chains tunes as well as a long one of a few.
//!
//! Noble et al. (2025), Appendix H.3. The step size follows Robbins and Monro, "A stochastic
//! approximation method" (1951). The preconditioner is ours: docs/method.md, "Reference samples".

use std::ops::Range;

use rayon::prelude::*;

use super::ChainConfig;
use crate::ground::density::Density;
use crate::ground::halt::{Halt, Outcome};
use crate::ground::math::lanes::{PACK, Pack, vectorized};
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::methods::mcmc::{
    Kernel, MAX_DENSE_DIM, Preconditioner, State, StepSize, Walker, evaluate_states,
};

/// The fractions of the warm-up at which the preconditioner is learnt anew, each time from
/// the draws since the last.
const WINDOW_ENDS: [f64; 5] = [0.12, 0.2, 0.32, 0.5, 0.8];

/// Step sizes are approached from below. One that starts too large throws chains into other
/// modes, and could empty a light one.
const FIRST_STEP: f64 = 1e-3;

#[derive(Clone)]
pub struct Group {
    chains: usize,
    batches: Vec<Walker>,
    shape: Preconditioner,
    learns_shape: bool,
    /// For a guided walk: the Gaussian's centre, and the inverse of its `shape`.
    guide: Option<(Vec<f64>, Preconditioner)>,
    is_guided: bool,
    step_size: StepSize,
    /// Each batch's sizes in the present step.
    sizes: Vec<Pack>,
    /// Steps since the step size's tuning last began.
    tuning_age: usize,
    window_draws: Points,
    window_gradients: Points,
    /// Where the chains were late in the warm-up, and the steps since.
    milestone: (Points, usize),
    /// The sum of mean chances of acceptance, and the number of steps in it.
    accepted: (f64, usize),
    /// The batches' positions at each draw kept by the last [`Self::advance`].
    fresh: Vec<Pack>,
}

impl Group {
    /// One group for each mode.
    pub fn all(
        density: &dyn Density,
        starts: &[Points],
        config: &ChainConfig,
        stream: Stream,
    ) -> Outcome<Vec<Self>> {
        let group = |(mode, points)| Self::new(density, mode, points, config, stream.at(mode));
        starts.iter().enumerate().map(group).collect()
    }

    fn new(
        density: &dyn Density,
        mode: usize,
        starts: &Points,
        config: &ChainConfig,
        stream: Stream,
    ) -> Outcome<Self> {
        let dim = density.dim();
        let chains = config.chains_per_mode;
        let positions = starts.select((0..chains).map(|chain| chain * starts.len() / chains));
        let batch = |(index, position): (usize, &[Pack])| {
            Walker::new(State::at(position.to_vec(), [0; PACK]), stream.at(index))
        };
        let mut group = Self {
            chains,
            batches: positions.batches().enumerate().map(batch).collect(),
            shape: Preconditioner::identity(dim),
            learns_shape: config.precondition,
            guide: None,
            is_guided: config.kernel == Kernel::Guided,
            step_size: StepSize::new(FIRST_STEP),
            sizes: Vec::new(),
            tuning_age: 0,
            window_draws: Points::new(dim),
            window_gradients: Points::new(dim),
            milestone: (positions.clone(), 0),
            accepted: (0.0, 0),
            fresh: Vec::new(),
        };
        group.evaluate_states(density, config.kernel)?;
        if let Some((chain, value)) =
            group.log_densities().enumerate().find(|(_, value)| !value.is_finite())
        {
            let shown: Vec<String> =
                positions.point(chain).take(4).map(|value| format!("{value:.4}")).collect();
            let more = if dim > shown.len() { ", …" } else { "" };
            let density =
                if value == f64::NEG_INFINITY { "0".to_owned() } else { value.to_string() };
            return Err(Halt::Failed(format!(
                "the density is {density} at ({}{more}), the start of mode {mode}",
                shown.join(", ")
            )));
        }
        Ok(group)
    }

    /// This group on another density, if that changes log γ over the chains by about a
    /// constant: the mode's weight may be anything, but its shape must be much the same.
    pub fn continued(
        &self,
        density: &dyn Density,
        kernel: Kernel,
        stream: Stream,
    ) -> Outcome<Option<Self>> {
        let mut group = Self { learns_shape: false, accepted: (0.0, 0), ..self.clone() };
        for (index, Walker { rng, .. }) in group.batches.iter_mut().enumerate() {
            *rng = stream.at(index).lanes();
        }
        group.evaluate_states(density, kernel)?;
        let changes = Points::from_rows(
            1,
            group.log_densities().zip(self.log_densities()).map(|(new, old)| [new - old]),
        );
        Ok((self.chains >= 4 && changes.moments().1[0] < 0.5).then_some(group))
    }

    fn evaluate_states(&mut self, density: &dyn Density, kernel: Kernel) -> Outcome<()> {
        let states = self.batches.iter_mut().map(|walker| &mut walker.state);
        evaluate_states(density, states, kernel == Kernel::Mala, &mut Vec::new())
    }

    pub fn reshape(&mut self, shape: Preconditioner, centre: &[f64]) {
        self.guide = self.is_guided.then(|| Some((centre.to_vec(), shape.inverse()?))).flatten();
        self.shape = shape;
        self.steer(|walker| &mut walker.state);
    }

    /// Gives the states the guide's gradient. Any function of the position keeps the step exact.
    fn steer(&mut self, pick: fn(&mut Walker) -> &mut State) {
        let Some((centre, inverse)) = &self.guide else { return };
        let mut white = vec![Pack::ZERO; centre.len()];
        for State { position, gradient, .. } in self.batches.iter_mut().map(pick) {
            vectorized!({
                for ((slope, &at), &centre) in gradient.iter_mut().zip(&*position).zip(centre) {
                    *slope = -at + centre;
                }
                inverse.push_forward(&mut white, gradient);
                inverse.pull_back(gradient, &white);
            });
        }
    }

    fn log_densities(&self) -> impl Iterator<Item = f64> {
        self.batches.iter().flat_map(|Walker { state, .. }| state.log_density.0).take(self.chains)
    }

    /// The sets of groups that [`Self::advance`] together: each alone on a thread of its own or,
    /// where the density prefers large requests, all as one.
    pub fn in_step<'a>(
        groups: &'a mut [Self],
        density: &dyn Density,
    ) -> rayon::slice::ChunksMut<'a, Self> {
        let size = if density.prefers_large_requests() { groups.len() } else { 1 };
        groups.par_chunks_mut(size)
    }

    pub fn advance(
        groups: &mut [Self],
        density: &dyn Density,
        config: &ChainConfig,
        steps: Range<usize>,
    ) -> Outcome<()> {
        let mut scratch = Vec::new();
        groups.iter_mut().for_each(|group| group.fresh.clear());
        for step in steps {
            groups.iter_mut().for_each(|group| group.propose(step, config));
            for leap in 0..config.leaps {
                groups.iter_mut().filter(|_| leap > 0).for_each(Self::leap);
                let walkers = groups.iter_mut().flat_map(|group| &mut group.batches);
                evaluate_states(
                    density,
                    walkers.map(|walker| &mut walker.proposal),
                    config.kernel == Kernel::Mala,
                    &mut scratch,
                )?;
            }
            groups.iter_mut().for_each(|group| group.decide(step, config));
        }
        Ok(())
    }

    fn propose(&mut self, step: usize, config: &ChainConfig) {
        if step == config.warmup {
            self.accepted = (0.0, 0);
        }
        if step == config.warmup * 4 / 5 {
            self.milestone = (self.positions(), 0);
        }
        self.milestone.1 += 1;
        let largest = self.step_size.get();
        self.sizes.clear();
        for walker in &mut self.batches {
            // Now and then a short step, or MALA sticks for ages where the density falls steeply.
            let size = walker.rng.uniform().pack(0).map(f64::sqrt) * largest;
            walker.propose(size, &self.shape);
            self.sizes.push(size);
        }
    }

    fn leap(&mut self) {
        self.batches
            .iter_mut()
            .zip(&self.sizes)
            .for_each(|(walker, &size)| walker.leap(size, &self.shape));
    }

    /// Accepts or rejects the proposals, and then tunes or keeps a draw.
    fn decide(&mut self, step: usize, config: &ChainConfig) {
        self.steer(|walker| &mut walker.proposal);
        let mut total = 0.0;
        for (index, (walker, &size)) in self.batches.iter_mut().zip(&self.sizes).enumerate() {
            let chances = walker.decide(size, &self.shape);
            total += chances.0.iter().take(self.chains - index * PACK).sum::<f64>();
        }
        let acceptance = total / self.chains as f64;
        self.accepted = (self.accepted.0 + acceptance, self.accepted.1 + 1);
        if step < config.warmup {
            self.tune_step_size(acceptance - config.acceptance);
            if self.learns_shape {
                self.learn_shape(step, config.warmup);
            }
        } else if (step + 1 - config.warmup).is_multiple_of(config.thin) {
            for Walker { state, .. } in &self.batches {
                self.fresh.extend_from_slice(&state.position);
            }
        }
    }

    /// The gain starts to fall only once the acceptance has left 0 and
    /// 1, so that a step size wrong by many orders of magnitude is found quickly.
    fn tune_step_size(&mut self, excess: f64) {
        let gain = 2.0 / (1.0 + self.tuning_age as f64).powf(0.7);
        self.step_size.tune(gain, excess, 1);
        if self.tuning_age > 0 || excess.abs() < 0.2 || self.accepted.1 > 30 && self.chains < 4 {
            self.tuning_age += 1;
        }
    }

    fn learn_shape(&mut self, step: usize, warmup: usize) {
        let ends = WINDOW_ENDS.map(|fraction| (fraction * warmup as f64) as usize);
        let Some(&end) = ends.iter().find(|&&end| end >= step) else { return };
        let dim = self.window_draws.dim();
        // Draws a few steps apart, up to the window's end, and no more than an estimate needs.
        let spacing = (end / 100).max(2);
        let each = if self.is_guided { 128 } else { 8 };
        let wanted = (each * dim.min(MAX_DENSE_DIM / 2)).max(512).div_ceil(self.chains);
        if (end - step).is_multiple_of(spacing)
            && (end - step) / spacing < wanted
            && 2 * step >= ends[0]
        {
            for (index, Walker { state, .. }) in self.batches.iter().enumerate() {
                let lanes = PACK.min(self.chains - index * PACK);
                push_lanes(&mut self.window_draws, &state.position, lanes);
                push_lanes(&mut self.window_gradients, &state.gradient, lanes);
            }
        }
        if step == end {
            let draws = std::mem::replace(&mut self.window_draws, Points::new(dim));
            let mut gradients = std::mem::replace(&mut self.window_gradients, Points::new(dim));
            if self.is_guided {
                gradients.packs_mut().fill(Pack::ZERO);
            }
            if let Some(shape) =
                (draws.len() >= 8).then(|| Preconditioner::estimate(&draws, &gradients)).flatten()
            {
                // A curved mode is stiffer than its shape says, and its gradients show by how much.
                let stiffness = shape.stiffness(&gradients).max(1.0);
                self.reshape(shape, &draws.moments().0);
                self.step_size.log = -(dim as f64).ln() / 6.0 - stiffness.ln();
                self.tuning_age = 0;
            }
        }
    }

    /// The steps that a diffusing chain would need to forget its place, in the slowest
    /// coordinate: from how far the chains have moved since the milestone, against their spread.
    pub fn crossing_time(&self) -> f64 {
        let (before, steps) = &self.milestone;
        let now = self.positions();
        let time = |(coordinate, variance): (usize, f64)| {
            let moved: f64 = (0..self.chains)
                .map(|chain| (now.get(chain, coordinate) - before.get(chain, coordinate)).powi(2))
                .sum();
            2.0 * variance * (self.chains * steps) as f64 / moved
        };
        now.moments().1.into_iter().enumerate().map(time).fold(0.0, f64::max)
    }

    fn positions(&self) -> Points {
        let mut points = Points::new(self.window_draws.dim());
        self.copy_positions(&mut points);
        points
    }

    pub fn acceptance(&self) -> f64 {
        self.accepted.0 / self.accepted.1.max(1) as f64
    }

    /// How many draws of each chain the last [`Self::advance`] kept.
    pub fn fresh_draws(&self) -> usize {
        self.fresh.len() / (self.batches.len() * self.window_draws.dim())
    }

    pub fn copy_draw(&self, draw: usize, points: &mut Points) {
        let batches = self.fresh.chunks(points.dim()).skip(draw * self.batches.len());
        self.copy(batches.take(self.batches.len()), points);
    }

    pub fn copy_positions(&self, points: &mut Points) {
        self.copy(
            self.batches.iter().map(|Walker { state, .. }| state.position.as_slice()),
            points,
        );
    }

    fn copy<'a>(&self, batches: impl Iterator<Item = &'a [Pack]>, points: &mut Points) {
        for (index, batch) in batches.enumerate() {
            push_lanes(points, batch, PACK.min(self.chains - index * PACK));
        }
    }
}

/// Appends the first `lanes` points of a batch.
fn push_lanes(points: &mut Points, batch: &[Pack], lanes: usize) {
    if lanes == PACK && points.len().is_multiple_of(PACK) {
        points.push_batches(batch);
    } else {
        (0..lanes).for_each(|lane| points.push(batch.iter().map(|pack| pack.0[lane])));
    }
}
