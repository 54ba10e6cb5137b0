//! The shape of a network, and where its parameters lie in a flat vector.

use std::ops::Range;

use rand::RngExt;

use crate::ground::math::random::Stream;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Activation {
    Silu,
    Gelu,
}

/// Linear layers with an activation between each two.
#[derive(Clone, Debug, PartialEq)]
pub struct Layout {
    pub layers: Vec<Layer>,
    pub activation: Activation,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Layer {
    pub inputs: usize,
    pub outputs: usize,
    /// `inputs` rows of `outputs`, as in burn's `Linear`.
    pub weights: Range<usize>,
    pub biases: Range<usize>,
}

impl Layout {
    /// With `depth` hidden layers of `width` units.
    pub fn new(
        inputs: usize,
        width: usize,
        depth: usize,
        outputs: usize,
        activation: Activation,
    ) -> Self {
        let mut start = 0;
        let layer = |index: usize| {
            let inputs = if index == 0 { inputs } else { width };
            let outputs = if index == depth { outputs } else { width };
            let weights = start..start + inputs * outputs;
            start = weights.end + outputs;
            Layer { inputs, outputs, biases: weights.end..start, weights }
        };
        Self { layers: (0..=depth).map(layer).collect(), activation }
    }

    pub fn last(&self) -> &Layer {
        &self.layers[self.layers.len() - 1]
    }

    pub fn hidden(&self) -> &[Layer] {
        &self.layers[..self.layers.len() - 1]
    }

    /// The most units in a layer, the input among them.
    pub fn widest(&self) -> usize {
        self.layers.iter().fold(0, |most, layer| most.max(layer.inputs).max(layer.outputs))
    }

    pub fn parameter_count(&self) -> usize {
        self.last().biases.end
    }

    /// Rows that a forward pass leaves for the backward one: each hidden unit's value and slope.
    pub fn tape_rows(&self) -> usize {
        self.hidden().iter().map(|layer| 2 * layer.outputs).sum()
    }

    /// Parameters uniform within ±`gain`/√inputs. A gain of 1 is PyTorch's default.
    pub fn random(&self, gain: f32, stream: Stream) -> Vec<f32> {
        let mut rng = stream.scalar();
        let mut parameters = Vec::with_capacity(self.parameter_count());
        for layer in &self.layers {
            let bound = gain / (layer.inputs as f32).sqrt();
            parameters.extend(
                (layer.weights.start..layer.biases.end).map(|_| rng.random_range(-bound..bound)),
            );
        }
        parameters
    }

    /// As [`Self::random`], with a last layer of zeros, so that the network starts as 0.
    pub fn zero_init(&self, gain: f32, stream: Stream) -> Vec<f32> {
        let mut parameters = self.random(gain, stream);
        parameters[self.last().weights.start..].fill(0.0);
        parameters
    }
}
