//! Moving numbers to and from burn's tensors.

use burn::tensor::{Device, Tensor, TensorData};

use super::traffic;
use crate::ground::halt::{Halt, Outcome};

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
