//! PDDS's potentials. At noise λ the target is approximated by π = N(0, I) g, with
//!
//! log g(x) = (1 − c) NN(t, x)·x + c log g₀(√(1 − λ) x),    g₀ = γ/N(0, I).
//!
//! c = 1 is the simple approximation, and is exact at λ = 0. Each other level learns its own c.
//!
//! Phillips et al., "Particle denoising diffusion sampler" (2024), with their novel score matching
//! loss. Scaling to the modes' variance is ours: docs/compare.md, "The rivals".

use std::f64::consts::{FRAC_PI_2, TAU};
use std::sync::Arc;

use rand::RngExt;

use super::PddsConfig;
use crate::ground::density::{Density, Framed, ScoreWorkspace};
use crate::ground::halt::Outcome;
use crate::ground::math::frame::Frame;
use crate::ground::math::lanes::{
    PACK, PACKS_PER_ROW, Pack, ROW, Row, dot_rows, scratch_packs, vectorized,
};
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::methods::mcmc::{Path, State, Walker};
use crate::methods::nn::{Activation, FusedMlp, Layout, Pass};
use crate::samplers::rivals::stiffness::Stiffness;
use crate::samplers::sampler::Inputs;

const TIME_FEATURES: usize = 8;
/// log c is its first value plus this times its parameter.
const PACE: f32 = 5.0;
/// The step of the differences that stand in for the network's second derivative.
const NUDGE: f32 = 0.01;

#[derive(Clone, Copy)]
struct Level {
    /// λ
    noise: f64,
    /// c before training.
    first_blend: f32,
    /// What the network's output is multiplied by.
    size: f32,
    features: [f32; TIME_FEATURES],
}

/// What training leaves alone.
pub struct Shape {
    density: Arc<dyn Density>,
    pub frame: Frame,
    levels: Vec<Level>,
    /// A mode's typical variance v; 1 in the method as published.
    variance: f64,
    /// Stands in for log γ outside the support, where the noised target is not 0.
    floor: f64,
    layout: Layout,
    /// The modes' means, if particles are resampled by mode.
    centres: Vec<Vec<f64>>,
}

impl Shape {
    pub fn new(inputs: &Inputs, config: &PddsConfig) -> Outcome<Self> {
        let frame = inputs.reference.frame.clone();
        let count = config.steps;
        let dim = inputs.density.dim();
        let stiffness = Stiffness::measure(inputs, &frame)?;
        let cosine =
            |k: usize| (FRAC_PI_2 * (1.0 - k as f64 / count as f64 + 0.008) / 1.008).sin().powi(2);
        let (noises, v) = match config.scale_to_samples {
            true => (stiffness.noise_left(count), stiffness.variance),
            false => ((0..count).map(cosine).chain([0.0]).collect(), 1.0),
        };
        let level = |(k, noise): (usize, f64)| Level {
            noise,
            first_blend: if config.scale_to_samples { (v / (v + noise)) as f32 } else { 1.0 },
            size: ((1.0 - noise) * v + noise).sqrt().recip() as f32,
            features: std::array::from_fn(|index| {
                let angle = FRAC_PI_2
                    * (f64::from(1 << (index / 2)) * k as f64 / count as f64 + (index % 2) as f64);
                angle.sin() as f32
            }),
        };
        let known = inputs.density.log_densities(&inputs.samples.points.thinned(1024))?;
        let modes =
            inputs.samples.members().into_iter().filter(|own| config.by_mode && !own.is_empty());
        let centre = |own| frame.standardise(inputs.samples.points.select(own)).moments().0;
        Ok(Self {
            centres: modes.map(centre).collect(),
            density: Arc::clone(&inputs.density),
            levels: noises.into_iter().enumerate().map(level).collect(),
            variance: v,
            floor: known.into_iter().fold(f64::INFINITY, f64::min) - 5.0,
            layout: Layout::new(
                dim + TIME_FEATURES,
                config.width,
                config.depth,
                dim,
                Activation::Gelu,
            ),
            frame,
        })
    }

    pub fn dim(&self) -> usize {
        self.frame.scale.len()
    }

    /// The network's, then one for each c but the last.
    pub fn initial_parameters(&self, stream: Stream) -> Vec<f32> {
        [self.layout.zero_init(1.0, stream), vec![0.0; self.levels.len() - 1]].concat()
    }

    /// About how wide a mode is at each level.
    pub fn widths(&self) -> impl Iterator<Item = f64> {
        self.levels.iter().map(|level| f64::from(level.size.recip()))
    }

    /// α of the noising step from `level` back to the one before it.
    pub fn added_variance(&self, level: usize) -> f64 {
        1.0 - (1.0 - self.levels[level - 1].noise) / (1.0 - self.levels[level].noise)
    }

    /// The particles nearest to each noised mode. At the last level they are all one group.
    pub fn groups(&self, walkers: &[Walker], level: usize) -> Vec<Vec<usize>> {
        let centres = if level + 1 < self.levels.len() { &self.centres[..] } else { &[] };
        let kept = (1.0 - self.levels[level].noise).sqrt();
        let mut groups = vec![Vec::new(); centres.len().max(1)];
        for (batch, walker) in walkers.iter().enumerate() {
            let (mut least, mut nearest) = (Pack::splat(f64::INFINITY), Pack::ZERO);
            vectorized!(for (mode, centre) in centres.iter().enumerate() {
                let mut squares = Pack::ZERO;
                for (&value, &mean) in walker.state.position.iter().zip(centre) {
                    squares += (value - kept * mean) * (value - kept * mean);
                }
                nearest = (least - squares).choose(Pack::splat(mode as f64), nearest);
                least = least.zip(squares, f64::min);
            });
            for (lane, mode) in nearest.0.into_iter().enumerate() {
                groups[mode as usize].push(batch * PACK + lane);
            }
        }
        groups
    }

    fn target(&self) -> Framed<'_> {
        Framed { density: &*self.density, frame: &self.frame, clip: 1e5 }
    }
}

#[derive(Clone)]
pub struct Potential {
    pub shape: Arc<Shape>,
    network: FusedMlp,
    /// c, at each level.
    blends: Vec<f32>,
}

pub struct Workspace {
    pass: Pass,
    scorer: ScoreWorkspace,
    /// ∇(NN·x), then the time features' part, which is not used.
    slopes: Vec<Row>,
    outputs: Vec<Row>,
    /// The target's points, values, scores and scratch.
    packs: [Vec<Pack>; 4],
}

impl Potential {
    pub fn new(shape: &Arc<Shape>, parameters: &[f32]) -> Self {
        let (network, own) = parameters.split_at(shape.layout.parameter_count());
        let blends =
            shape.levels.iter().zip(own).map(|(level, own)| level.first_blend * (PACE * own).exp());
        Self {
            shape: Arc::clone(shape),
            network: FusedMlp::new(&shape.layout, network),
            blends: blends.chain([1.0]).collect(),
        }
    }

    /// NN·x at the pass's input, with its gradient in `slopes`.
    fn learnt(&self, Workspace { pass, slopes, outputs, .. }: &mut Workspace) -> Row {
        pass.forward(&self.network, true);
        outputs.copy_from_slice(&pass.output);
        pass.output.copy_from_slice(&pass.input[..outputs.len()]);
        pass.pull_back(&self.network, slopes);
        vectorized!({
            slopes.iter_mut().zip(outputs.iter()).for_each(|(slope, &output)| *slope += output);
            dot_rows(outputs, &pass.input)
        })
    }

    /// The score-matching loss on one block of `buffer`, and its gradient. The regression's target
    /// for ∇log π is (√(1 − λ) v ∇log γ(x₀) − √λ ε)/((1 − λ) v + λ), which at v = 1 is the
    /// authors' "novel score matching".
    pub fn regress(
        &self,
        workspace: &mut Workspace,
        buffer: &Points,
        stream: Stream,
    ) -> Outcome<(f64, Vec<f32>)> {
        let shape = &*self.shape;
        let dim = buffer.dim();
        let mut picker = stream.named("pick").scalar();
        let [mut state, mut normals, mut errors, mut simple] =
            [(); 4].map(|()| vec![Row::ZERO; dim]);
        buffer
            .select((0..ROW).map(|_| picker.random_range(0..buffer.len())))
            .load_rows(0, &mut state);
        let chosen: [usize; ROW] =
            std::array::from_fn(|_| picker.random_range(0..shape.levels.len() - 1));
        let levels = chosen.map(|level| shape.levels[level]);
        let spread = Row(levels.map(|level| level.noise.sqrt() as f32));
        let kept = Row(levels.map(|level| (1.0 - level.noise).sqrt() as f32));
        let size = Row(levels.map(|level| level.size));
        let blend = Row(chosen.map(|level| self.blends[level]));
        let learnt_blend = (-blend + 1.0) * size;

        workspace.scorer.score(shape.target(), &state, 1.0, &mut errors)?;
        stream.lanes().fill_normal(&mut normals);
        vectorized!(for i in 0..dim {
            workspace.pass.input[i] = state[i] * kept + normals[i] * spread;
            errors[i] =
                (normals[i] * spread - errors[i] * kept * shape.variance as f32) * size * size
                    - workspace.pass.input[i];
            state[i] = workspace.pass.input[i] * kept;
        });
        for (index, row) in workspace.pass.input[dim..].iter_mut().enumerate() {
            *row = Row(levels.map(|level| level.features[index]));
        }
        workspace.scorer.score(shape.target(), &state, 1.0, &mut simple)?;
        self.learnt(workspace);
        let weight =
            Row::splat((ROW * dim) as f32).zip(size, |count, size| (count * size * size).recip());
        let mut blend_slope = Row::ZERO;
        vectorized!(for i in 0..dim {
            let simple = (simple[i] + state[i]) * kept;
            errors[i] += simple * blend + workspace.slopes[i] * learnt_blend;
            blend_slope +=
                errors[i] * (simple - workspace.slopes[i] * size) * weight * blend * (2.0 * PACE);
        });

        // e·∇(NN·x) is a derivative of NN·x along e, so two more passes give its gradient.
        let squares = vectorized!(dot_rows(&errors, &errors));
        let length = squares.map(f32::sqrt) + 1e-20;
        state.copy_from_slice(&workspace.pass.input[..dim]);
        for nudge in [NUDGE, -NUDGE] {
            vectorized!(for i in 0..dim {
                workspace.pass.input[i] = state[i] + errors[i] / length * nudge;
            });
            workspace.pass.forward(&self.network, true);
            vectorized!(for (output, &input) in
                workspace.pass.output.iter_mut().zip(&workspace.pass.input)
            {
                *output = input * weight * learnt_blend * length / nudge;
            });
            workspace.pass.learn(&self.network);
        }
        let mut own = vec![0.0; shape.levels.len() - 1];
        chosen.into_iter().zip(blend_slope.0).for_each(|(level, slope)| own[level] += slope);
        Ok(((squares * weight).sum().into(), [workspace.pass.take_gradient(), own].concat()))
    }
}

impl Path for Potential {
    type Scratch = Workspace;
    const IS_SHARED: bool = false;

    fn levels(&self) -> usize {
        self.shape.levels.len()
    }

    fn scratch(&self) -> Workspace {
        let dim = self.shape.dim();
        Workspace {
            pass: Pass::new(&self.shape.layout),
            scorer: ScoreWorkspace::new(dim),
            slopes: vec![Row::ZERO; dim + TIME_FEATURES],
            outputs: vec![Row::ZERO; dim],
            packs: Default::default(),
        }
    }

    fn states_at_once(&self) -> usize {
        self.shape.density.batches_at_once().next_multiple_of(PACKS_PER_ROW)
    }

    /// All the states are at one level.
    fn evaluate(
        &self,
        _first: usize,
        states: &mut [&mut State],
        workspace: &mut Workspace,
    ) -> Outcome<()> {
        let shape = &*self.shape;
        let dim = shape.dim();
        let index = states[0].level[0];
        let level = shape.levels[index];
        let blend = f64::from(self.blends[index]);
        let learnt_blend = (1.0 - blend) * f64::from(level.size);
        let kept = (1.0 - level.noise).sqrt();
        let curvature = 1.0 - blend * kept * kept;
        let floor = if level.noise > 0.0 { shape.floor } else { f64::NEG_INFINITY };
        let constant =
            blend * shape.frame.log_jacobian() - 0.5 * (1.0 - blend) * dim as f64 * TAU.ln();

        let [points, values, scores, scratch] = &mut workspace.packs;
        let points = scratch_packs(points, states.len() * dim);
        let values = scratch_packs(values, states.len());
        let scores = scratch_packs(scores, points.len());
        vectorized!(for (state, batch) in states.iter().zip(points.chunks_exact_mut(dim)) {
            for (pack, &value) in batch.iter_mut().zip(&state.position) {
                *pack = value * kept;
            }
        });
        shape.target().evaluate(points, values, scores, scratch)?;
        for ((state, value), score) in states.iter_mut().zip(values).zip(scores.chunks_exact(dim)) {
            state.log_density = value.map(|value| if value.is_finite() { value } else { floor });
            state.gradient.copy_from_slice(score);
        }

        for states in states.chunks_mut(PACKS_PER_ROW) {
            for (part, state) in states.iter().enumerate() {
                vectorized!(
                    for (row, &pack) in workspace.pass.input.iter_mut().zip(&state.position) {
                        row.set_pack(part, pack);
                    }
                );
            }
            workspace.pass.input[dim..].copy_from_slice(&level.features.map(Row::splat));
            let learnt = self.learnt(workspace);
            vectorized!(for (part, state) in states.iter_mut().enumerate() {
                state.log_density =
                    state.log_density * blend + learnt.pack(part) * learnt_blend + constant;
                for (i, &position) in state.position.iter().enumerate() {
                    state.log_density -= position * position * (0.5 * curvature);
                    state.gradient[i] = state.gradient[i] * (blend * kept)
                        + workspace.slopes[i].pack(part) * learnt_blend
                        - position * curvature;
                }
            });
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::samplers::rivals::pdds::Pdds;
    use crate::samplers::rivals::tests::{CLOSE_MODES, inputs};

    #[test]
    fn the_losss_gradient_matches_finite_differences() {
        let settings = Pdds::default();
        let stream = Stream::new(0);
        let inputs = inputs(CLOSE_MODES, &settings);
        let shape = Arc::new(Shape::new(&inputs, &settings.config()).unwrap());
        let buffer = shape.frame.standardise(inputs.samples.points.thinned(256));
        let parameters =
            [shape.layout.random(1.5, stream), vec![-0.1; settings.config().steps]].concat();
        let regress = |parameters: &[f32]| {
            let potential = Potential::new(&shape, parameters);
            potential.regress(&mut potential.scratch(), &buffer, stream).unwrap()
        };
        let gradient = regress(&parameters).1;
        let network = shape.layout.parameter_count();
        for section in [0..network, network..parameters.len()] {
            let length =
                gradient[section.clone()].iter().map(|slope| slope * slope).sum::<f32>().sqrt();
            let [above, below] = [5e-3, -5e-3].map(|step| {
                let mut moved = parameters.clone();
                section.clone().for_each(|index| moved[index] += step * gradient[index] / length);
                regress(&moved).0
            });
            assert!(((above - below) / 1e-2 / f64::from(length) - 1.0).abs() < 0.01, "{section:?}");
        }
    }
}
