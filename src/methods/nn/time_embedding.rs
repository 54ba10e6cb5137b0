//! The part of a network that sees only time. It runs once for each step, not for each particle.
//!
//! The Fourier embedding and the gate follow Noble et al. (2025), Appendix H.3, after Zhang and
//! Chen, "Path integral sampler" (2022). `Compact` is ours: docs/method.md, "The diffusion".

use std::ops::Range;

use super::fused::FusedMlp;
use super::layout::{Activation, Layout};
use super::pass::Pass;
use crate::ground::math::lanes::{ROW, Row};
use crate::ground::math::random::Stream;
use crate::ground::settings::choice;

choice! {
    /// How the network sees time, and its activation.
    Network {
        /// SiLU, with a linear map of 16 time features.
        Compact = "Compact (ours)",
        /// GELU, with a two-layer embedding of 64 frequencies.
        Fourier = "Fourier",
    }
}

impl Network {
    pub fn activation(self) -> Activation {
        match self {
            Self::Compact => Activation::Silu,
            Self::Fourier => Activation::Gelu,
        }
    }

    /// Sines and cosines of a time in (0, 1].
    fn features(self, time: f64) -> Vec<f32> {
        let frequencies: Vec<f64> = match self {
            Self::Compact => {
                (1..=8).map(|index| std::f64::consts::FRAC_PI_2 * f64::from(index)).collect()
            }
            Self::Fourier => (0..64).map(|index| 0.1 + 99.9 * f64::from(index) / 63.0).collect(),
        };
        let pairs = frequencies.iter().flat_map(|rate| <[f64; 2]>::from((rate * time).sin_cos()));
        pairs.map(|value| value as f32).collect()
    }
}

/// Maps each step to a shift of a body's first layer and then, if gated, one more number: the
/// factor NN(t) of a target-informed network.
pub struct TimeEmbedding {
    pub layout: Layout,
    /// `[step][feature]`
    pub features: Vec<Vec<f32>>,
    pub width: usize,
}

impl TimeEmbedding {
    pub fn new(network: Network, steps: usize, width: usize, gated: bool) -> Self {
        let features: Vec<Vec<f32>> =
            (0..steps).map(|k| network.features(1.0 - k as f64 / steps as f64)).collect();
        let depth = usize::from(network == Network::Fourier);
        let outputs = width + usize::from(gated);
        let layout = Layout::new(features[0].len(), width, depth, outputs, network.activation());
        Self { layout, features, width }
    }

    /// The numbers for each step.
    pub fn outputs(&self) -> usize {
        self.layout.last().outputs
    }

    /// Random parameters, under which the gate is 0.
    pub fn initial_parameters(&self, stream: Stream) -> Vec<f32> {
        let mut parameters = self.layout.random(1.0, stream);
        for row in parameters[self.layout.last().weights.start..].chunks_mut(self.outputs()) {
            row[self.width..].fill(0.0);
        }
        parameters
    }

    /// The outputs, as `[step][output]`. `parameters` start with this network's.
    pub fn embed(&self, parameters: &[f32]) -> Vec<f32> {
        let mut outputs = Vec::with_capacity(self.features.len() * self.outputs());
        self.run(parameters, |steps, _, pass| {
            outputs.extend(
                (0..steps.len()).flat_map(|lane| pass.output.iter().map(move |unit| unit.0[lane])),
            );
        });
        outputs
    }

    /// Turns a gradient of [`Self::embed`]'s outputs into one of the parameters, in `flat`.
    pub fn differentiate(&self, parameters: &[f32], output_gradient: &[f32], flat: &mut [f32]) {
        let mut pass = self.run(parameters, |steps, network, pass| {
            for (unit, delta) in pass.output.iter_mut().enumerate() {
                *delta = Row::ZERO;
                for (delta, step) in delta.0.iter_mut().zip(steps.clone()) {
                    *delta = output_gradient[step * self.outputs() + unit];
                }
            }
            pass.learn(network);
        });
        flat[..self.layout.parameter_count()].copy_from_slice(&pass.take_gradient());
    }

    /// Forward passes with a step in each lane.
    fn run(
        &self,
        parameters: &[f32],
        mut visit: impl FnMut(Range<usize>, &FusedMlp, &mut Pass),
    ) -> Pass {
        let layout = &self.layout;
        let network = FusedMlp::new(layout, &parameters[..layout.parameter_count()]);
        let mut pass = Pass::new(layout);
        for (chunk, features) in self.features.chunks(ROW).enumerate() {
            for (lane, features) in features.iter().enumerate() {
                pass.input.iter_mut().zip(features).for_each(|(row, &value)| row.0[lane] = value);
            }
            pass.forward(&network, true);
            visit(chunk * ROW..chunk * ROW + features.len(), &network, &mut pass);
        }
        pass
    }
}
