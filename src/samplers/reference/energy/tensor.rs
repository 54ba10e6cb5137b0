//! The tilt as a burn module. The tensor rollout runs it, and the fused code is tested
//! against it.

use std::sync::Arc;

use burn::module::Module;
use burn::tensor::{Device, Tensor};

use super::config::Head;
use super::model::{Energy, Shape};
use super::tilt::{TIME_FREQUENCIES, time_frequency};
use crate::ground::math::lanes::Row;
use crate::methods::nn::{Mlp, upload};

/// Tensors are `[1, point, column]`.
#[derive(Module, Debug)]
pub struct TiltModule {
    pub(super) network: Mlp,
    mean: Tensor<3>,
    variance: Tensor<3>,
    /// The wave vectors as columns, and each |ω|².
    waves: Option<(Tensor<3>, Tensor<3>)>,
}

pub struct TensorTilt {
    shape: Arc<Shape>,
    pub(super) module: TiltModule,
}

impl TensorTilt {
    pub fn new(energy: &Energy, device: &Device) -> Self {
        let shape = &energy.shape;
        let dim = energy.dim();
        let count = energy.shape.wave_squares.len();
        let device = &device.clone().autodiff();
        let module = TiltModule {
            network: Mlp::new(&shape.layout, &energy.parameters, device),
            mean: upload(shape.mean.clone(), [1, 1, dim], device),
            variance: upload(shape.variance.clone(), [1, 1, dim], device),
            waves: (count > 0).then(|| {
                (
                    upload(shape.wave_columns.clone(), [1, dim, count], device),
                    upload(shape.wave_squares.clone(), [1, 1, count], device),
                )
            }),
        };
        Self { shape: Arc::clone(shape), module }
    }

    /// f at noise σ, for points on the autodiff device.
    pub(super) fn forward(&self, noise: f32, points: Tensor<3>) -> Tensor<3> {
        let module = &self.module;
        let [_, rows, _] = points.dims();
        let device = points.device();
        let centred = points * noise.hypot(1.0) - module.mean.clone();
        let standardised = centred.clone() / (module.variance.clone() + noise * noise).sqrt();
        let mut inputs = vec![standardised.clone()];
        if let Some((waves, squares)) = module.waves.clone() {
            let phases = centred.matmul(waves);
            let height = (squares * (-0.5 * noise * noise)).exp();
            let count = self.shape.wave_squares.len();
            inputs.push(
                Tensor::stack::<4>(
                    vec![phases.clone().sin() * height.clone(), phases.cos() * height],
                    3,
                )
                .reshape([1, rows, 2 * count]),
            );
        }
        let time = self.shape.time(Row::splat(noise)).0[0];
        let times = (0..TIME_FREQUENCIES)
            .flat_map(|index| <[f32; 2]>::from((time * time_frequency(index)).sin_cos()))
            .collect::<Vec<f32>>();
        inputs.push(upload(times.repeat(rows), [1, rows, 2 * TIME_FREQUENCIES], &device));
        let output = module.network.forward(Tensor::cat(inputs, 2), None);
        match self.shape.head {
            Head::Scalar => output,
            Head::Dot => (output * standardised).sum_dim(2),
        }
    }

    /// f and ∇f, as plain tensors. burn cannot differentiate that gradient again, and no loss
    /// here asks it to: the sampler's paths are held fixed.
    pub fn value_and_gradient(&self, noise: f32, points: Tensor<3>) -> (Tensor<3>, Tensor<3>) {
        let tracked = points.clone().autodiff().require_grad();
        let value = self.forward(noise, tracked.clone());
        let gradient = tracked.grad(&value.clone().sum().backward());
        (value.without_autodiff(), gradient.unwrap_or_else(|| points.zeros_like()))
    }
}
