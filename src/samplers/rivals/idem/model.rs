//! iDEM's network, the scores that it regresses on, and its reverse diffusion.
//!
//! Akhound-Sadegh et al., "Iterated denoising energy matching for sampling from Boltzmann
//! densities" (2024).

use super::IdemConfig;
use crate::ground::density::{Density, Framed};
use crate::ground::halt::{Interrupt, Outcome};
use crate::ground::math::elementary::sin_cos;
use crate::ground::math::frame::Frame;
use crate::ground::math::lanes::{PACKS_PER_ROW, Pack, ROW, Row, dot_rows, vectorized};
use crate::ground::math::points::Points;
use crate::ground::math::random::{LaneRng, Stream};
use crate::methods::metrics::Draws;
use crate::methods::nn::{Activation, FusedMlp, Layout, Pass};
use crate::samplers::rivals::stiffness::Stiffness;
use crate::samplers::sampler::Inputs;
use rand::RngExt;
use std::sync::Arc;

const PUBLISHED_CLIP: f32 = 70.0;
const PUBLISHED_LEAST_NOISE: f32 = 1e-5;
const TIME_FREQUENCIES: usize = 4;

/// What training leaves alone.
pub struct Model {
    density: Arc<dyn Density>,
    pub frame: Frame,
    pub config: IdemConfig,
    least_noise: f32,
    /// A mode's typical variance, if the method is scaled to it.
    variance: Option<f32>,
    waves: usize,
    pub layout: Layout,
}

impl Model {
    pub fn new(inputs: &Inputs, config: IdemConfig) -> Outcome<Self> {
        let frame = inputs.reference.frame.clone();
        let dim = inputs.density.dim();
        let stiffness =
            config.scale_to_samples.then(|| Stiffness::measure(inputs, &frame)).transpose()?;
        let variance = stiffness.map(|stiffness| stiffness.variance as f32);
        // Sines of the coordinates help in few dimensions, where they are also cheap.
        let waves = (16 / dim).min(6);
        let features = dim * (1 + 2 * waves) + 2 * TIME_FREQUENCIES;
        Ok(Self {
            density: Arc::clone(&inputs.density),
            frame,
            config,
            least_noise: variance
                .map_or(PUBLISHED_LEAST_NOISE, |variance| 0.2 * variance.sqrt())
                .min(0.5 * config.noise_max as f32),
            variance,
            waves,
            layout: Layout::new(features, config.width, config.depth, dim, Activation::Gelu),
        })
    }

    /// The geometric schedule: σ² = σ_min² ((σ_max/σ_min)^2t − 1).
    fn noise(&self, time: f32) -> f32 {
        self.least_noise
            * (2.0 * time * (self.config.noise_max as f32 / self.least_noise).ln()).exp_m1().sqrt()
    }

    /// The size of a score's entries at noise σ.
    fn score_size(&self, noise: Row) -> Row {
        self.variance.map_or(Row::splat(1.0), |variance| {
            (noise * noise + variance).map(|total| total.sqrt().recip())
        })
    }

    /// Leaves the network's output, which is the score over [`Self::score_size`], in `pass`.
    fn forward(
        &self,
        network: &FusedMlp,
        pass: &mut Pass,
        state: &[Row],
        (time, noise): (Row, Row),
        records: bool,
    ) {
        let (plain, waves) = pass.input.split_at_mut(state.len());
        let (times, waves) = waves.as_chunks_mut().0.split_at_mut(TIME_FREQUENCIES);
        vectorized!({
            let shrink = (noise * noise + 1.0).map(f32::sqrt);
            plain.iter_mut().zip(state).for_each(|(input, &value)| *input = value / shrink);
            for (octave, pair) in times.iter_mut().enumerate() {
                *pair = wave(
                    time * (std::f32::consts::FRAC_PI_2 * (1 << octave) as f32),
                    Row::splat(1.0),
                );
            }
            for (octave, pairs) in waves.chunks_exact_mut(state.len()).enumerate().take(self.waves)
            {
                let frequency = (2 << octave) as f32;
                let damping = (noise * noise * (-0.5 * frequency * frequency)).exp();
                for (pair, &value) in pairs.iter_mut().zip(state) {
                    *pair = wave(value * frequency, damping);
                }
            }
        });
        pass.forward(network, records);
    }

    /// S at `state`, with its norm clipped; 0 where no draw found the support.
    fn estimate(&self, state: &[Row], noise: Row, rng: &mut LaneRng) -> Outcome<Vec<Row>> {
        let dim = state.len();
        let target = Framed { density: &*self.density, frame: &self.frame, clip: 1e15 };
        let draws = self.config.estimator_draws;
        let at_once = self.density.batches_at_once().min(draws);
        let [mut batches, mut scores] = [(); 2].map(|()| vec![Pack::ZERO; at_once * dim]);
        let mut values = vec![Pack::ZERO; at_once];
        let mut sum = vec![Pack::ZERO; dim];
        let mut estimate = vec![Row::ZERO; dim];
        let mut scratch = Vec::new();
        for part in 0..PACKS_PER_ROW {
            let centre: Vec<Pack> = state.iter().map(|row| row.pack(part)).collect();
            let spread = noise.pack(part);
            let mut top = Pack::splat(f64::MIN);
            let mut total = Pack::ZERO;
            sum.fill(Pack::ZERO);
            for first in (0..draws).step_by(at_once) {
                let count = at_once.min(draws - first);
                for batch in batches.chunks_exact_mut(dim).take(count) {
                    rng.fill_normal_packs(batch);
                    vectorized!(for (value, &centre) in batch.iter_mut().zip(&centre) {
                        *value = *value * spread + centre;
                    });
                }
                target.evaluate(
                    &mut batches[..count * dim],
                    &mut values[..count],
                    &mut scores[..count * dim],
                    &mut scratch,
                )?;
                // A running softmax, in which a NaN weighs nothing.
                vectorized!(for (&value, score) in
                    values[..count].iter().zip(scores.chunks_exact(dim))
                {
                    let higher = (value - top).choose(value, top);
                    let kept = (top - higher).exp();
                    let weight = (value - higher).exp();
                    let weight = weight.choose(weight, Pack::ZERO);
                    top = higher;
                    total = total * kept + weight;
                    for (sum, &score) in sum.iter_mut().zip(score) {
                        *sum = *sum * kept + score * weight;
                    }
                });
            }
            estimate
                .iter_mut()
                .zip(&sum)
                .for_each(|(row, &sum)| row.set_pack(part, sum / (total + 1e-30)));
        }
        let clip = self.variance.map_or(Row::splat(PUBLISHED_CLIP), |_| {
            self.score_size(noise) * (3.0 + 1.5 * (dim as f32).sqrt())
        });
        let factor = dot_rows(&estimate, &estimate)
            .zip(clip, |squares, clip| (clip / squares.sqrt()).min(1.0));
        Ok(estimate.into_iter().map(|row| row * factor).collect())
    }

    /// The loss on one block of the buffer's points, and its gradient.
    pub fn regress(
        &self,
        network: &FusedMlp,
        pass: &mut Pass,
        buffer: &Points,
        stream: Stream,
    ) -> Outcome<(f64, Vec<f32>)> {
        let mut rng = stream.lanes();
        let mut picker = stream.named("pick").scalar();
        let [mut state, mut normals] = [(); 2].map(|()| vec![Row::ZERO; buffer.dim()]);
        buffer
            .select((0..ROW).map(|_| picker.random_range(0..buffer.len())))
            .load_rows(0, &mut state);
        let time = rng.uniform();
        let noise = time.map(|time| self.noise(time));
        rng.fill_normal(&mut normals);
        state.iter_mut().zip(&normals).for_each(|(value, &normal)| *value += normal * noise);
        let estimate = self.estimate(&state, noise, &mut rng)?;
        let size = self.score_size(noise);
        self.forward(network, pass, &state, (time, noise), true);
        // The published weight is σ² + 10⁻³.
        let weight = (noise * noise + self.variance.unwrap_or(1e-3)) / (ROW * state.len()) as f32;
        let mut loss = Row::ZERO;
        for (output, estimate) in pass.output.iter_mut().zip(estimate) {
            let error = *output * size - estimate;
            loss += error * error * weight;
            *output = error * weight * size * 2.0;
        }
        pass.learn(network);
        Ok((loss.sum().into(), pass.take_gradient()))
    }

    /// 64 samples, by Euler-Maruyama steps of the reverse diffusion.
    pub fn generate(
        &self,
        network: &FusedMlp,
        pass: &mut Pass,
        stream: Stream,
        interrupt: &Interrupt,
    ) -> Outcome<Draws> {
        let mut rng = stream.lanes();
        let steps = self.config.steps;
        let [mut state, mut normals] = [(); 2].map(|()| vec![Row::ZERO; self.density.dim()]);
        rng.fill_normal(&mut state);
        // Standardised data add 1 to the variance, which the published prior leaves out.
        let spread = self.noise(1.0).hypot(f32::from(self.config.scale_to_samples));
        state.iter_mut().for_each(|value| *value *= spread);
        for k in (1..=steps).rev() {
            interrupt.check()?;
            let time = k as f32 / steps as f32;
            let noise = Row::splat(self.noise(time));
            let removed =
                self.noise(time).powi(2) - self.noise((k - 1) as f32 / steps as f32).powi(2);
            self.forward(network, pass, &state, (Row::splat(time), noise), false);
            rng.fill_normal(&mut normals);
            let drift = self.score_size(noise) * removed;
            vectorized!(for ((value, &output), &normal) in
                state.iter_mut().zip(&pass.output).zip(&normals)
            {
                *value += output * drift + normal * removed.sqrt();
            });
        }
        Ok(Draws::unweighted(self.frame.rows_to_target(&state)))
    }
}

#[inline(always)]
fn wave(angle: Row, amplitude: Row) -> [Row; 2] {
    let mut pair = [Row::ZERO; 2];
    for lane in 0..ROW {
        (pair[0].0[lane], pair[1].0[lane]) = sin_cos(angle.0[lane]);
    }
    [pair[0] * amplitude, pair[1] * amplitude]
}
