//! Iterated denoising energy matching (Akhound-Sadegh et al., 2024).
//!
//! A network regresses on a Monte Carlo estimate of the noised target's score,
//! S(x, σ) = ∇ log Σ_i γ(x + σ ε_i), at noised points from a buffer. The buffer starts with the
//! reference samples, and is refilled by the network's own reverse diffusion. There are no weights.

use std::ops::Range;
use std::sync::Arc;

use rand::RngExt;

use super::descent::Descent;
use super::survey::Stiffness;
use super::{Effort, rival_settings};
use crate::halt::{Interrupt, Outcome, check_memory};
use crate::math::elementary::sin_cos;
use crate::math::frame::Frame;
use crate::math::lanes::{PACKS_PER_ROW, Pack, ROW, Row, dot_rows, vectorized};
use crate::math::parallel::Benches;
use crate::math::points::Points;
use crate::math::random::{LaneRng, Stream};
use crate::nn::{Activation, FusedMlp, Layout, Pass};
use crate::reference::{Family, Reference};
use crate::sampler::{Allowance, Draws, Inputs, Sampler, SamplerSettings, Update, Weighting};
use crate::target::{Density, Framed};

/// The authors' settings for a Gaussian mixture.
const BUFFER: usize = 10_000;
const UPDATES_PER_REFILL: usize = 100;
const REFILL_BLOCKS: usize = 16;
const PUBLISHED_CLIP: f32 = 70.0;
const PUBLISHED_LEAST_NOISE: f32 = 1e-5;
const TIME_FREQUENCIES: usize = 4;

#[derive(Clone, Copy)]
pub struct Method {
    estimator_draws: usize,
    noise_max: f64,
    scale_to_samples: bool,
    steps: usize,
    updates: usize,
    batch: usize,
    rate: f64,
    decay: bool,
    width: usize,
    depth: usize,
}

rival_settings! {
    /// iDEM, on the target standardised by the reference samples.
    Idem over Method;
    estimator_draws: usize = "Estimator draws", "Target gradients behind each estimate of a noised score. With too few, it is biased at high noise.", integer(1, 65_536);
    noise_max: f64 = "Largest noise", "The first noise level, in the samples' standard deviations.", scale(0.1, 1000.0);
    scale_to_samples: bool = "Scale to samples", "Take the least noise, the clip on the estimates and the network's scale from the modes' stiffness. Ours.";
    steps: usize = "Steps K", "Steps of the reverse diffusion.", integer(1, 4096);
    updates: usize = "Updates", "Steps of the optimiser. The buffer is refilled every hundred.", integer(0, 10_000_000);
    batch: usize = "Batch", "Points in each update, rounded up to a multiple of 64.", integer(1, 16_384);
    rate: f64 = "Learning rate", "Adam's rate.", scale(1e-8, 10.0);
    decay: bool = "Decay the rate", "Lower the rate to 0 along a cosine. Ours.";
    width: usize = "Width", "Units in each hidden layer.", integer(1, 512);
    depth: usize = "Depth", "Hidden layers.", integer(1, 12);
}

impl Idem {
    fn method(&self) -> Method {
        self.overriding(match self.recipe {
            Effort::Interactive => Method {
                estimator_draws: 256,
                noise_max: 3.0,
                scale_to_samples: true,
                steps: 128,
                updates: 3000,
                batch: 128,
                rate: 4e-3,
                decay: true,
                width: 64,
                depth: 3,
            },
            Effort::Paper => Method {
                estimator_draws: 500,
                noise_max: 5.0,
                scale_to_samples: false,
                steps: 1000,
                updates: 40_000,
                batch: 512,
                rate: 5e-4,
                decay: false,
                width: 128,
                depth: 4,
            },
        })
    }
}

impl SamplerSettings for Idem {
    fn name(&self) -> &'static str {
        "idem"
    }

    fn provenance(&self) -> &'static str {
        "Regresses on Monte Carlo scores, from a buffer that starts with the reference samples."
    }

    fn resolve(&mut self, _family: Family, _reference: &Reference) {
        self.pin(self.method());
    }

    fn start(&self, inputs: Inputs, _previous: Option<&dyn Sampler>) -> Outcome<Box<dyn Sampler>> {
        let (method, frame, dim) =
            (self.method(), inputs.reference.frame.clone(), inputs.density.dim());
        let variance =
            method.scale_to_samples.then(|| Stiffness::measure(&inputs, &frame).variance as f32);
        // Sines of the coordinates help in few dimensions, where they are also cheap.
        let waves = (16 / dim).min(6);
        let layout = Layout::new(
            dim * (1 + 2 * waves) + 2 * TIME_FREQUENCIES,
            method.width,
            method.depth,
            dim,
            Activation::Gelu,
        );
        check_memory(
            (4 * layout.parameter_count() * method.batch.div_ceil(ROW)) as f64,
            "a training batch",
            "use a smaller one",
        )?;
        let parameters = layout.silent(1.0, inputs.stream.named("network"));
        Ok(Box::new(Matcher {
            buffer: frame.standardise(inputs.samples.points.thinned(BUFFER)),
            descent: Descent::new(parameters, method.updates, method.rate, method.decay),
            model: Model {
                least_noise: variance
                    .map_or(PUBLISHED_LEAST_NOISE, |variance| 0.2 * variance.sqrt())
                    .min(0.5 * method.noise_max as f32),
                density: inputs.density,
                frame,
                method,
                variance,
                waves,
                layout,
            },
            stream: inputs.stream,
            benches: Benches::new(),
        }))
    }
}

/// What training leaves alone.
struct Model {
    density: Arc<dyn Density>,
    frame: Frame,
    method: Method,
    least_noise: f32,
    /// A mode's typical variance, if the method is scaled to it.
    variance: Option<f32>,
    waves: usize,
    layout: Layout,
}

impl Model {
    /// The geometric schedule: σ² = σ_min² ((σ_max/σ_min)^2t − 1).
    fn noise(&self, time: f32) -> f32 {
        self.least_noise
            * (2.0 * time * (self.method.noise_max as f32 / self.least_noise).ln()).exp_m1().sqrt()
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
    fn estimate(&self, state: &[Row], noise: Row, rng: &mut LaneRng) -> Vec<Row> {
        let (dim, target) =
            (state.len(), Framed { density: &*self.density, frame: &self.frame, clip: 1e15 });
        let [mut batch, mut score, mut sum] = [(); 3].map(|()| vec![Pack::ZERO; dim]);
        let (mut estimate, mut scratch) = (vec![Row::ZERO; dim], Vec::new());
        for part in 0..PACKS_PER_ROW {
            let (centre, spread): (Vec<Pack>, _) =
                (state.iter().map(|row| row.pack(part)).collect(), noise.pack(part));
            let (mut top, mut total) = (Pack::splat(f64::MIN), Pack::ZERO);
            sum.fill(Pack::ZERO);
            for _ in 0..self.method.estimator_draws {
                rng.fill_normal_packs(&mut batch);
                vectorized!(for (value, &centre) in batch.iter_mut().zip(&centre) {
                    *value = *value * spread + centre;
                });
                let value = target.evaluate(&mut batch, &mut score, &mut scratch);
                // A running softmax, in which a NaN weighs nothing.
                vectorized!({
                    let higher = (value - top).choose(value, top);
                    let (kept, weight) = ((top - higher).exp(), (value - higher).exp());
                    let weight = weight.choose(weight, Pack::ZERO);
                    (top, total) = (higher, total * kept + weight);
                    for (sum, &score) in sum.iter_mut().zip(&score) {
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
        estimate.into_iter().map(|row| row * factor).collect()
    }

    /// The loss on one block of the buffer's points, and its gradient.
    fn regress(
        &self,
        network: &FusedMlp,
        pass: &mut Pass,
        buffer: &Points,
        stream: Stream,
    ) -> (f64, Vec<f32>) {
        let (mut rng, mut picker) = (stream.lanes(), stream.named("pick").scalar());
        let [mut state, mut normals] = [(); 2].map(|()| vec![Row::ZERO; buffer.dim()]);
        buffer
            .select((0..ROW).map(|_| picker.random_range(0..buffer.len())))
            .load_rows(0, &mut state);
        let time = rng.uniform();
        let noise = time.map(|time| self.noise(time));
        rng.fill_normal(&mut normals);
        state.iter_mut().zip(&normals).for_each(|(value, &normal)| *value += normal * noise);
        let (estimate, size) = (self.estimate(&state, noise, &mut rng), self.score_size(noise));
        self.forward(network, pass, &state, (time, noise), true);
        // The published weight is σ² + 10⁻³.
        let (weight, mut loss) = (
            (noise * noise + self.variance.unwrap_or(1e-3)) / (ROW * state.len()) as f32,
            Row::ZERO,
        );
        for (output, estimate) in pass.output.iter_mut().zip(estimate) {
            let error = *output * size - estimate;
            loss += error * error * weight;
            *output = error * weight * size * 2.0;
        }
        pass.learn(network);
        (loss.sum().into(), pass.take_gradient())
    }

    /// 64 samples, by Euler-Maruyama steps of the reverse diffusion.
    fn generate(
        &self,
        network: &FusedMlp,
        pass: &mut Pass,
        stream: Stream,
        interrupt: &Interrupt,
    ) -> Outcome<Draws> {
        let (mut rng, steps) = (stream.lanes(), self.method.steps);
        let [mut state, mut normals] = [(); 2].map(|()| vec![Row::ZERO; self.density.dim()]);
        rng.fill_normal(&mut state);
        // Standardised data add 1 to the variance, which the published prior leaves out.
        let spread = self.noise(1.0).hypot(f32::from(self.method.scale_to_samples));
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

struct Matcher {
    model: Model,
    descent: Descent,
    /// Standardised, the oldest first.
    buffer: Points,
    stream: Stream,
    benches: Benches<Pass>,
}

impl Sampler for Matcher {
    fn advance(&mut self, interrupt: &Interrupt) -> Outcome<Update> {
        let (done, dim) = (self.descent.done, self.buffer.dim());
        let stream = self.stream.named("training").at(done);
        let mut draws = Draws::unweighted(Points::new(dim));
        if (done + 1).is_multiple_of(UPDATES_PER_REFILL) {
            draws = self.draw(stream.named("refill"), 0..REFILL_BLOCKS, interrupt)?;
        }
        let (model, network) =
            (&self.model, FusedMlp::new(&self.model.layout, &self.descent.parameters));
        let blocks = self.benches.map(
            0..model.method.batch.div_ceil(ROW),
            || Pass::new(&model.layout),
            |pass, block| {
                interrupt
                    .check()
                    .map(|()| model.regress(&network, pass, &self.buffer, stream.at(block)))
            },
        )?;
        if !draws.points.is_empty() {
            self.buffer.extend_keeping(&model.frame.standardise(draws.points.clone()), BUFFER);
        }
        self.descent.step(blocks.iter().map(|(_, gradient)| &gradient[..]))?;
        Ok(Update {
            draws,
            loss: blocks.iter().map(|(loss, _)| loss).sum::<f64>() / blocks.len() as f64,
        })
    }

    fn progress(&self) -> (usize, usize) {
        (self.descent.done, self.descent.planned)
    }

    fn train_more(&mut self) {
        self.descent.extend();
    }

    fn replan(&mut self, allowance: Allowance) {
        self.descent.replan(allowance);
    }

    fn learnt(&self) -> Option<Vec<f32>> {
        Some(self.descent.parameters.clone())
    }

    fn adopt(&mut self, learnt: &[f32], updates: usize) -> bool {
        self.descent.adopt(learnt, updates)
    }

    fn blocks_at_once(&self) -> Option<usize> {
        Some(REFILL_BLOCKS)
    }

    fn draw(
        &mut self,
        stream: Stream,
        blocks: Range<usize>,
        interrupt: &Interrupt,
    ) -> Outcome<Draws> {
        let (model, network) =
            (&self.model, FusedMlp::new(&self.model.layout, &self.descent.parameters));
        let generate = |pass: &mut Pass, block: usize| {
            model.generate(&network, pass, stream.at(block), interrupt)
        };
        Ok(Draws::joined(
            self.buffer.dim(),
            self.benches.map(blocks, || Pass::new(&model.layout), generate)?,
        ))
    }

    fn weighting(&self) -> Weighting {
        Weighting::None
    }
}
