//! The energy model: its fixed parts, and its density with its score.
//!
//! Noble et al. (2025), Appendix F.2, "Multi-level EBM parameterization as GMM tilting". The noised
//! mixture is equation (11) in Appendix B.

use std::f64::consts::TAU;
use std::sync::Arc;

use rand::RngExt;
use rand_distr::StandardNormal;

use super::config::{EnergyConfig, Head};
use super::tilt::{TIME_FREQUENCIES, TiltWorkspace};
use crate::ground::halt::Outcome;
use crate::ground::math::gaussian::{dot, rotate};
use crate::ground::math::lanes::{PACKS_PER_ROW, Pack, Row, scratch_packs, vectorized};
use crate::ground::math::mixture::Mixture;
use crate::ground::math::noising::NoiseGrid;
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::methods::gmm::Reference;
use crate::methods::mcmc::{Path, State};
use crate::methods::nn::{Activation, FusedMlp, Layout};
use crate::samplers::reference::Noising;

/// What training leaves alone.
pub struct Shape {
    /// The mixture under the tilt, in the diffusion's coordinates.
    pub base: Reference,
    /// The levels that are trained.
    pub grid: NoiseGrid,
    /// The least noise of the mixture: the paper's t_lim, as a σ.
    pub floor: f64,
    pub layout: Layout,
    pub(super) head: Head,
    /// Of the base's coordinates.
    pub(super) mean: Vec<f32>,
    pub(super) variance: Vec<f32>,
    /// The wave vectors ω as rows, the same as columns, and each |ω|².
    pub(super) waves: Vec<f32>,
    pub(super) wave_columns: Vec<f32>,
    pub(super) wave_squares: Vec<f32>,
}

#[derive(Clone)]
pub struct Energy {
    pub shape: Arc<Shape>,
    pub(super) parameters: Vec<f32>,
    pub(super) network: FusedMlp,
}

impl Energy {
    /// With a tilt of 0, so that it can be sampled exactly.
    pub fn untrained(
        reference: &Reference,
        noising: Noising,
        config: &EnergyConfig,
        stream: Stream,
    ) -> Self {
        let (base, grid) = reference.noised(noising, config.levels);
        let dim = base.mixture.dim();
        let (mean, variance) = base.mixture.moments();
        let mut rng = stream.named("waves").scalar();
        let wave = |index: usize| {
            let direction: Vec<f64> = (0..dim).map(|_| rng.sample(StandardNormal)).collect();
            let length = config.bandwidth * ((index as f64 + 0.5) / config.frequencies as f64)
                / dot(&direction, &direction).sqrt();
            direction
                .iter()
                .zip(&variance)
                .map(|(entry, variance)| (entry * length / variance.sqrt()) as f32)
                .collect::<Vec<f32>>()
        };
        let waves: Vec<Vec<f32>> = (0..config.frequencies).map(wave).collect();
        let inputs = dim + 2 * config.frequencies + 2 * TIME_FREQUENCIES;
        let layout = match config.head {
            Head::Scalar => Layout::new(inputs, config.width, config.depth, 1, Activation::Silu),
            Head::Dot => Layout::new(inputs, config.width, config.depth, dim, Activation::Gelu),
        };
        let parameters = layout.zero_init(
            if config.head == Head::Scalar { 2.0 } else { 1.0 },
            stream.named("network"),
        );
        let [mean, variance] =
            [mean, variance].map(|values| values.into_iter().map(|value| value as f32).collect());
        let shape = Shape {
            floor: NoiseGrid::preserving_noise(config.time_limit, noising.beta_max),
            wave_columns: (0..dim).flat_map(|i| waves.iter().map(move |wave| wave[i])).collect(),
            wave_squares: waves
                .iter()
                .map(|wave| wave.iter().map(|entry| entry * entry).sum())
                .collect(),
            waves: waves.concat(),
            head: config.head,
            base,
            grid,
            layout,
            mean,
            variance,
        };
        Self::new(Arc::new(shape), parameters)
    }

    pub(super) fn new(shape: Arc<Shape>, parameters: Vec<f32>) -> Self {
        Self { network: FusedMlp::new(&shape.layout, &parameters), shape, parameters }
    }

    pub fn parameters(&self) -> &[f32] {
        &self.parameters
    }

    pub fn dim(&self) -> usize {
        self.shape.mean.len()
    }

    /// The mixture under the tilt at noise σ.
    pub fn base_at(&self, noise: f64) -> Mixture {
        self.shape.base.mixture.preserving(noise.max(self.shape.floor))
    }

    /// The tilt and its gradient at noise σ, at points in the target's coordinates.
    pub fn tilt_in_target_coordinates(
        &self,
        noise: f64,
        points: &Points,
        wants_gradient: bool,
    ) -> (Vec<f64>, Points) {
        let frame = &self.shape.base.frame;
        let mut workspace = TiltWorkspace::new(self);
        let standardised = frame.standardise(points.clone());
        let mut values = Vec::new();
        let mut gradients = Points::new(self.dim());
        for batches in standardised.batches().collect::<Vec<_>>().chunks(PACKS_PER_ROW) {
            batches.iter().enumerate().for_each(|(part, batch)| workspace.load(part, batch));
            values.extend(self.tilt(Row::splat(noise as f32), &mut workspace).0.map(f64::from));
            if wants_gradient {
                self.tilt_gradient(&mut workspace);
                let batch = |part: usize| {
                    workspace
                        .gradient
                        .iter()
                        .zip(&frame.scale)
                        .map(|(row, &scale)| row.pack(part) / scale)
                        .collect::<Vec<Pack>>()
                };
                (0..batches.len()).for_each(|part| gradients.push_batches(&batch(part)));
            }
        }
        values.truncate(points.len());
        gradients.truncate(points.len());
        (values, gradients)
    }

    /// Puts up to four states into `points`, and returns each point's σ.
    pub(super) fn load<'a>(
        &self,
        states: impl Iterator<Item = &'a State>,
        points: &mut [Row],
    ) -> Row {
        let mut noise = Row::ZERO;
        for (part, state) in states.enumerate() {
            vectorized!(for (row, &pack) in points.iter_mut().zip(&state.position) {
                row.set_pack(part, pack);
            });
            noise.set_pack(part, Pack(state.level.map(|level| self.shape.grid.noise(level))));
        }
        noise
    }

    /// Fills in a state's density and gradient, given the tilt's in this `part` of some rows.
    pub(super) fn add_base(
        &self,
        state: &mut State,
        part: usize,
        (tilt, gradient): (Row, &[Row]),
        noise: Row,
        scratch: &mut Vec<Pack>,
    ) {
        let noise = noise.pack(part).map(|noise| noise.max(self.shape.floor));
        let mixture = &self.shape.base.mixture;
        let State { position, gradient: score, .. } = state;
        state.log_density =
            tilt.pack(part) + vectorized!(noised_mixture(mixture, noise, position, score, scratch));
        score.iter_mut().zip(gradient).for_each(|(sum, row)| *sum += row.pack(part));
    }
}

impl Path for Energy {
    type Scratch = (TiltWorkspace, Vec<Pack>);

    fn levels(&self) -> usize {
        self.shape.grid.steps() + 1
    }

    fn scratch(&self) -> Self::Scratch {
        (TiltWorkspace::new(self), Vec::new())
    }

    fn evaluate(
        &self,
        _first: usize,
        states: &mut [&mut State],
        (workspace, scratch): &mut Self::Scratch,
    ) -> Outcome<()> {
        let noise = self.load(states.iter().map(|state| &**state), &mut workspace.points);
        let tilt = self.tilt(noise, workspace);
        self.tilt_gradient(workspace);
        for (part, state) in states.iter_mut().enumerate() {
            self.add_base(state, part, (tilt, &workspace.gradient), noise, scratch);
        }
        Ok(())
    }
}

/// The log-density and score of S (X + σ ε), for X from a mixture and a σ in each lane.
#[inline(always)]
fn noised_mixture(
    mixture: &Mixture,
    noise: Pack,
    batch: &[Pack],
    score: &mut [Pack],
    scratch: &mut Vec<Pack>,
) -> Pack {
    let dim = batch.len();
    let count = mixture.components().len();
    let (responsibilities, rest) =
        scratch_packs(scratch, count + (count + 1) * dim).split_at_mut(count);
    let (spare, negative_scores) = rest.split_at_mut(dim);
    let stretch = (noise * noise + 1.0).map(f64::sqrt);
    for (((responsibility, negative_score), component), &log_weight) in responsibilities
        .iter_mut()
        .zip(negative_scores.chunks_exact_mut(dim))
        .zip(mixture.components())
        .zip(mixture.log_weights())
    {
        for ((offset, &value), &mean) in negative_score.iter_mut().zip(batch).zip(component.mean())
        {
            *offset = value * stretch - mean;
        }
        match component.rotation() {
            Some(rotation) => rotate(spare, &rotation.to_axes, negative_score),
            None => spare.copy_from_slice(negative_score),
        }
        *responsibility = Pack::splat(log_weight);
        for (offset, &variance) in spare.iter_mut().zip(component.variances()) {
            let variance = noise * noise + variance;
            *responsibility -= (*offset * *offset / variance + (variance * TAU).ln()) * 0.5;
            *offset = *offset / variance;
        }
        match component.rotation() {
            Some(rotation) => rotate(negative_score, &rotation.from_axes, spare),
            None => negative_score.copy_from_slice(spare),
        }
    }
    let log_density = Pack::softmax(responsibilities) + stretch.ln() * dim as f64;
    score.fill(Pack::ZERO);
    for (&responsibility, negative_score) in
        responsibilities.iter().zip(negative_scores.chunks_exact(dim))
    {
        for (score, &negative_score) in score.iter_mut().zip(negative_score) {
            *score -= negative_score * responsibility * stretch;
        }
    }
    log_density
}
