//! The network, as a burn module.

use burn::module::{Module, Param};
use burn::nn::Linear;
use burn::tensor::activation::silu;
use burn::tensor::{Device, Gradients, Tensor, TensorData};

use super::layout::{Activation, Layout};

#[derive(Module, Debug)]
pub struct Mlp {
    layers: Vec<Linear>,
    uses_gelu: bool,
}

impl Mlp {
    /// On an autodiff device, the parameters are tracked.
    pub fn new(layout: &Layout, parameters: &[f32], device: &Device) -> Self {
        super::traffic::UPLOADED.add(size_of_val(parameters));
        let layers = layout.layers.iter().map(|layer| Linear {
            weight: Param::from_data(
                TensorData::new(
                    parameters[layer.weights.clone()].to_vec(),
                    [layer.inputs, layer.outputs],
                ),
                device,
            ),
            bias: Some(Param::from_data(
                TensorData::new(parameters[layer.biases.clone()].to_vec(), [layer.outputs]),
                device,
            )),
        });
        Self { layers: layers.collect(), uses_gelu: layout.activation == Activation::Gelu }
    }

    /// From `[groups, rows, inputs]` to `[groups, rows, outputs]`. A `shift` of
    /// `[groups, 1, width]` is added to the first layer: the time's embedding, computed once
    /// for all the rows of a step.
    pub fn forward(&self, input: Tensor<3>, shift: Option<Tensor<3>>) -> Tensor<3> {
        let [groups, rows, inputs] = input.dims();
        let mut values = self.layers[0].forward(input.reshape([groups * rows, inputs]));
        if let Some(shift) = shift {
            let width = values.dims()[1];
            values =
                (values.reshape([groups, rows, width]) + shift).reshape([groups * rows, width]);
        }
        for layer in &self.layers[1..] {
            values = layer.forward(if self.uses_gelu { gelu(values) } else { silu(values) });
        }
        let outputs = values.dims()[1];
        values.reshape([groups, rows, outputs])
    }

    /// The parameters' gradients, in the order of the flat vector.
    pub fn gradient(&self, gradients: &Gradients) -> Tensor<1> {
        let parts = self.layers.iter().flat_map(|layer| {
            let weights = layer.weight.val().grad(gradients).map(|gradient| gradient.flatten(0, 1));
            [weights, layer.bias.as_ref().and_then(|bias| bias.val().grad(gradients))]
        });
        Tensor::cat(parts.flatten().collect(), 0)
    }
}

/// z Φ(z), written out: burn's own `gelu` is differentiated by an approximation.
fn gelu(z: Tensor<2>) -> Tensor<2> {
    ((z.clone() * std::f32::consts::FRAC_1_SQRT_2).erf() + 1.0) * z * 0.5
}
