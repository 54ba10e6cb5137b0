//! Where networks run.

use burn::tensor::{Device, Tensor, TensorData};

use super::traffic;
use crate::ground::halt::{Halt, Outcome};

/// What computes the sampler's paths and gradients. All train the same network. The first three
/// also draw the same random numbers.
#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    clap::ValueEnum,
    serde::Serialize,
    serde::Deserialize,
)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Backend {
    /// Hand-fused vector code on all cores: the fastest on a CPU.
    #[default]
    Fused,
    /// burn's plain CPU tensors.
    Ndarray,
    /// burn's tensors on the graphics card: the slower way to use one.
    Wgpu,
    /// Our own kernels on the graphics card, for the diffusion and the energy.
    Gpu,
    /// `gpu` for a large job that a trial shows to be faster there, and otherwise `fused`.
    Auto,
}

#[expect(deprecated, reason = "burn-flex takes its place when burn drops ndarray")]
pub fn cpu_device() -> Device {
    Device::ndarray()
}

pub fn upload<const D: usize>(values: Vec<f32>, shape: [usize; D], device: &Device) -> Tensor<D> {
    traffic::UPLOADED.add(size_of_val(&values[..]));
    Tensor::from_data(TensorData::new(values, shape), device)
}

pub fn download<const D: usize>(tensor: Tensor<D>) -> Outcome<Vec<f32>> {
    traffic::DOWNLOADED.add(size_of::<f32>() * tensor.dims().iter().product::<usize>());
    tensor.try_into_vec_as().map_err(|error| Halt::Failed(format!("the device failed: {error}")))
}
