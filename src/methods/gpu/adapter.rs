//! The graphics adapter, opened once and shared with burn.

use std::sync::OnceLock;

use burn::tensor::Device;

use super::VECTOR;
use crate::ground::halt::{Halt, Outcome, catch_panic};
use crate::ground::warning::Fallback;
use crate::methods::nn::{Backend, Placement};

/// No buffer is larger than this, even where the adapter allows it, since its memory is unknown.
const LARGEST_BUFFER: u64 = 512 << 20;
/// Mesa's software adapter silently ends a thread's loops after 65,535 turns in all.
const SOFTWARE_LOOPS: usize = 50_000;

#[derive(Clone)]
pub struct Gpu {
    pub tensors: Device,
    pub(super) device: wgpu::Device,
    pub(super) queue: wgpu::Queue,
    /// Such as "NVIDIA T4, by Vulkan".
    pub name: String,
    /// Whether it only imitates a graphics card, on the CPU.
    pub is_software: bool,
    /// The most vectors in a buffer.
    pub capacity: usize,
    /// The most multiply-adds in one submission, however fast the adapter is.
    pub most_work: f64,
    /// The most turns of all its loops that a thread may take in one launch.
    pub most_loops: usize,
}

impl Gpu {
    pub fn open() -> Result<&'static Self, Fallback> {
        static GPU: OnceLock<Result<Gpu, Fallback>> = OnceLock::new();
        let open = || {
            let opened = catch_panic(|| Ok(Device::wgpu_options().init_with_setup()));
            let (tensors, setup) =
                opened.map_err(|halt| Fallback::failed(&halt))?.map_err(|_| Fallback::NoAdapter)?;
            let info = setup.adapter.get_info();
            let limits = setup.device.limits();
            let bytes = limits.max_storage_buffer_binding_size.min(limits.max_buffer_size);
            let is_software = info.device_type == wgpu::DeviceType::Cpu;
            Ok(Self {
                tensors,
                device: setup.device,
                queue: setup.queue,
                name: format!("{}, by {:?}", info.name, info.backend),
                is_software,
                capacity: bytes.min(LARGEST_BUFFER) as usize / VECTOR,
                most_work: 2e11,
                most_loops: if is_software { SOFTWARE_LOOPS } else { usize::MAX },
            })
        };
        GPU.get_or_init(open).as_ref().map_err(Fallback::clone)
    }

    pub fn placement(&self, backend: Backend) -> Placement {
        Placement { backend, adapter: Some(self.name.clone()), fallback: None }
    }

    /// Runs `work`. An error that the device reports meanwhile, such as a lack of memory, is a failure.
    pub fn guarded<T>(&self, work: impl FnOnce() -> Outcome<T>) -> Outcome<T> {
        use wgpu::ErrorFilter::{Internal, OutOfMemory, Validation};
        let scopes =
            [Validation, Internal, OutOfMemory].map(|kind| self.device.push_error_scope(kind));
        let result = catch_panic(work);
        let errors: Vec<wgpu::Error> =
            scopes.into_iter().rev().filter_map(|scope| pollster::block_on(scope.pop())).collect();
        errors.first().map_or(result, |error| Err(Halt::Failed(error.to_string())))
    }
}
