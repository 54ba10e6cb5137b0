//! Launching kernels, in submissions so short that the desktop and a pause never wait for long.

use std::ops::Range;
use std::time::{Duration, Instant};

use bytemuck::{Pod, Zeroable, bytes_of, cast_slice, cast_slice_mut};
use crossbeam_channel::{Receiver, RecvTimeoutError, bounded};
use wgpu::{BindGroup, Buffer, BufferUsages, ComputePipeline};

use super::{Gpu, VECTOR};
use crate::ground::halt::{Halt, Interrupt, Outcome};
use crate::methods::nn::traffic;

/// The most quads in a launch: under the 65,535 workgroups that every adapter allows.
pub const MOST_QUADS: usize = 60_000;
/// The time that a submission should take.
const SUBMISSION: Duration = Duration::from_millis(20);
/// How often a wait looks for an interruption.
const GLANCE: Duration = Duration::from_millis(10);
/// A wait does not sleep at first, since most submissions are over by then.
const SPIN: Duration = Duration::from_millis(3);
/// The multiply-adds of the first submission, which even software finishes in time.
const FIRST_BUDGET: f64 = 1e7;
const COUNT_SUBMISSION: &str = "count_submission";
const MOST_LAUNCHES: usize = 64;
/// The bytes between two launches' arguments: the largest alignment that an adapter may ask for.
const STRIDE: usize = 256;

/// `Launch` in `bindings.wgsl`, which says what each is.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub struct Arguments {
    pub key: [u32; 2],
    pub first: u32,
    pub count: u32,
    pub first_turn: u32,
    pub end_turn: u32,
    pub quads: u32,
    pub counter: u32,
    pub records: u32,
    pub replays: u32,
    pub is_good: u32,
    pub rate: f32,
    pub correction: f32,
    pub epsilon: f32,
    pub clip: f32,
    pub classifies: u32,
    pub penalty: f32,
    pub padding: [u32; 3],
}

/// Kinds of work that an adapter does at different speeds.
#[derive(Clone, Copy)]
pub enum Phase {
    Forward,
    Backward,
}

struct Launch {
    kernel: usize,
    bindings: BindGroup,
    groups: [usize; 2],
    arguments: Arguments,
}

/// Metal reports a failed submission as complete. So the last launch of each adds 1 to a count on the
/// adapter, which must agree with ours.
pub(super) struct Receipts {
    count: Buffer,
    bindings: BindGroup,
    pub(super) submitted: u16,
}

pub struct Launcher {
    pub(super) receipts: Receipts,
    pub gpu: Gpu,
    layout: wgpu::BindGroupLayout,
    names: Vec<&'static str>,
    compiling: Receiver<Outcome<Vec<ComputePipeline>>>,
    kernels: Vec<ComputePipeline>,
    arguments: Buffer,
    /// What the next submission does: it zeroes these, and then launches.
    clears: Vec<(Buffer, Range<usize>)>,
    launches: Vec<Launch>,
    work: (Phase, f64),
    /// For each phase, the multiply-adds that the adapter was last seen to do in [`SUBMISSION`].
    budgets: [f64; 2],
}

fn failed(error: impl std::fmt::Display) -> Halt {
    Halt::Failed(error.to_string())
}

fn bytes(vectors: usize) -> u64 {
    (vectors * VECTOR) as u64
}

impl Launcher {
    /// Starts to compile the kernels of these `names`, on a thread of their own.
    pub fn new(gpu: &Gpu, mut text: String, mut names: Vec<&'static str>) -> Self {
        names.push(COUNT_SUBMISSION);
        // Metal before 3.2 has no such attribute.
        if !gpu.device.features().contains(wgpu::Features::MEMORY_DECORATION_COHERENT) {
            text = text.replace("@coherent", "");
        }
        let entry = |binding: u32| wgpu::BindGroupLayoutEntry {
            binding,
            visibility: wgpu::ShaderStages::COMPUTE,
            ty: wgpu::BindingType::Buffer {
                ty: wgpu::BufferBindingType::Storage { read_only: matches!(binding, 0 | 1 | 6) },
                has_dynamic_offset: binding == 0,
                min_binding_size: None,
            },
            count: None,
        };
        let layout = gpu.device.create_bind_group_layout(&wgpu::BindGroupLayoutDescriptor {
            label: None,
            entries: &[0, 1, 2, 3, 4, 5, 6].map(entry),
        });
        let (sender, compiling) = bounded(1);
        let copies = (gpu.clone(), layout.clone(), names.clone());
        std::thread::spawn(move || {
            let (gpu, layout, names) = copies;
            let _ = sender.send(gpu.guarded(|| Ok(compile(&gpu.device, &layout, &text, &names))));
        });
        let usage = BufferUsages::STORAGE | BufferUsages::COPY_DST;
        let arguments = allocate(gpu, (MOST_LAUNCHES + 1) * STRIDE / VECTOR, usage);
        let buffers =
            [(); 6].map(|()| allocate(gpu, 1, BufferUsages::STORAGE | BufferUsages::COPY_SRC));
        let bindings = bind(gpu, &layout, &arguments, buffers.each_ref());
        let [_, _, count, ..] = buffers;
        Self {
            receipts: Receipts { count, bindings, submitted: 0 },
            arguments,
            gpu: gpu.clone(),
            layout,
            names,
            compiling,
            kernels: Vec::new(),
            clears: Vec::new(),
            launches: Vec::new(),
            work: (Phase::Forward, 0.0),
            budgets: [FIRST_BUDGET.min(gpu.most_work); 2],
        }
    }

    /// Of so many vectors, all 0.
    pub fn buffer(&self, vectors: usize) -> Buffer {
        let usage = BufferUsages::STORAGE | BufferUsages::COPY_SRC | BufferUsages::COPY_DST;
        allocate(&self.gpu, vectors.max(1), usage)
    }

    pub fn upload(&self, values: &[f32]) -> Buffer {
        let buffer = self.buffer(values.len().div_ceil(4));
        self.write(&buffer, 0, values);
        buffer
    }

    /// It takes effect before any launch that is still to be submitted.
    pub fn write(&self, buffer: &Buffer, first: usize, values: &[f32]) {
        traffic::UPLOADED.add(size_of_val(values));
        self.gpu.queue.write_buffer(buffer, bytes(first), cast_slice(values));
    }

    /// As [`Self::write`], with zeros.
    pub fn clear(&mut self, buffer: &Buffer, vectors: Range<usize>) {
        self.clears.push((buffer.clone(), vectors));
    }

    /// In the order of `bindings.wgsl`.
    pub fn bind(&self, buffers: [&Buffer; 6]) -> BindGroup {
        bind(&self.gpu, &self.layout, &self.arguments, buffers)
    }

    /// How many of `wanted` pieces, each of `cost` multiply-adds, fit in one submission; at least 1.
    pub fn affordable(&self, phase: Phase, cost: f64, wanted: usize) -> usize {
        ((self.budgets[phase as usize] / cost) as usize).clamp(1, wanted)
    }

    /// Makes room for [`Self::affordable`] pieces, and returns their number.
    pub fn reserve(
        &mut self,
        phase: Phase,
        cost: f64,
        wanted: usize,
        interrupt: &Interrupt,
    ) -> Outcome<usize> {
        let is_full = self.work.1 + cost * wanted as f64 > self.budgets[phase as usize];
        if (is_full && self.work.1 > 0.0) || self.launches.len() > MOST_LAUNCHES / 2 {
            self.submit(&[], interrupt)?;
        }
        let count = self.affordable(phase, cost, wanted);
        self.work = (phase, self.work.1 + cost * count as f64);
        Ok(count)
    }

    pub fn launch(
        &mut self,
        name: &str,
        bindings: &BindGroup,
        groups: [usize; 2],
        arguments: Arguments,
    ) {
        let kernel = self.names.iter().position(|&own| own == name).unwrap_or(usize::MAX);
        self.launches.push(Launch { kernel, bindings: bindings.clone(), groups, arguments });
    }

    /// Does all that is waiting, and then reads these vectors back. If it is interrupted, that work
    /// may or may not get done.
    pub fn submit(
        &mut self,
        reads: &[(&Buffer, Range<usize>)],
        interrupt: &Interrupt,
    ) -> Outcome<Vec<f32>> {
        self.launch(
            COUNT_SUBMISSION,
            &self.receipts.bindings.clone(),
            [1, 1],
            Arguments::default(),
        );
        let launches = std::mem::take(&mut self.launches);
        let (phase, work) = std::mem::replace(&mut self.work, (Phase::Forward, 0.0));
        while self.kernels.is_empty() {
            interrupt.check()?;
            match self.compiling.recv_timeout(GLANCE) {
                Err(RecvTimeoutError::Timeout) => {}
                kernels => self.kernels = kernels.map_err(failed)??,
            }
        }
        let mut encoder = self.gpu.device.create_command_encoder(&Default::default());
        for (buffer, vectors) in self.clears.drain(..) {
            encoder.clear_buffer(&buffer, bytes(vectors.start), Some(bytes(vectors.len())));
        }
        let mut words = vec![0.0_f32; launches.len() * STRIDE / 4];
        let arguments: &mut [u8] = cast_slice_mut(&mut words);
        let mut pass = encoder.begin_compute_pass(&Default::default());
        for (launch, offset) in launches.iter().zip((0..).step_by(STRIDE)) {
            arguments[offset..][..size_of::<Arguments>()]
                .copy_from_slice(bytes_of(&launch.arguments));
            pass.set_pipeline(&self.kernels[launch.kernel]);
            pass.set_bind_group(0, &launch.bindings, &[offset as u32]);
            pass.dispatch_workgroups(launch.groups[0] as u32, launch.groups[1] as u32, 1);
        }
        drop(pass);
        traffic::LAUNCHES.add(launches.len());
        self.write(&self.arguments, 0, &words);
        self.receipts.submitted = self.receipts.submitted.wrapping_add(1);
        let start = Instant::now();
        let values = self.finish(encoder, reads, interrupt)?;
        // A small submission says little of the pace, unless it was slow.
        let (elapsed, budget) = (start.elapsed(), &mut self.budgets[phase as usize]);
        if work > 0.0 && (elapsed > SUBMISSION || 2.0 * work >= *budget) {
            let growth = SUBMISSION.div_duration_f64(elapsed).min(8.0);
            *budget = (work * growth).max(FIRST_BUDGET / 8.0).min(self.gpu.most_work);
        }
        Ok(values)
    }

    /// What a buffer holds after all that has been submitted.
    pub fn read(&self, buffer: &Buffer, vectors: Range<usize>) -> Outcome<Vec<f32>> {
        let encoder = self.gpu.device.create_command_encoder(&Default::default());
        self.finish(encoder, &[(buffer, vectors)], &Interrupt::default())
    }

    fn finish(
        &self,
        mut encoder: wgpu::CommandEncoder,
        reads: &[(&Buffer, Range<usize>)],
        interrupt: &Interrupt,
    ) -> Outcome<Vec<f32>> {
        let (sender, mapped) = bounded(reads.len() + 1);
        let stage = |(buffer, vectors): &(&Buffer, Range<usize>)| {
            let usage = BufferUsages::MAP_READ | BufferUsages::COPY_DST;
            let copy = allocate(&self.gpu, vectors.len(), usage);
            encoder.copy_buffer_to_buffer(buffer, bytes(vectors.start), &copy, 0, copy.size());
            let sender = sender.clone();
            encoder.map_buffer_on_submit(&copy, wgpu::MapMode::Read, .., move |result| {
                let _ = sender.send(result);
            });
            copy
        };
        let copies: Vec<Buffer> =
            reads.iter().chain([&(&self.receipts.count, 0..1)]).map(stage).collect();
        drop(sender);
        // Waiting with a timeout would be simpler, but in wgpu 30 that can panic if another thread polls.
        let (start, (sender, ended)) = (Instant::now(), bounded(1));
        encoder.on_submitted_work_done(move || sender.send(()).unwrap_or_default());
        self.gpu.queue.submit([encoder.finish()]);
        while ended.is_empty() || mapped.len() < copies.len() {
            interrupt.check()?;
            match start.elapsed() {
                waited if waited < SPIN => std::thread::yield_now(),
                waited => std::thread::sleep((waited / 32).min(GLANCE)),
            }
            self.gpu.device.poll(wgpu::PollType::Poll).map_err(failed)?;
        }
        mapped.try_iter().try_for_each(|result| result.map_err(failed))?;
        let mut values = Vec::new();
        for copy in copies {
            values.extend_from_slice(cast_slice(&copy.get_mapped_range(..).map_err(failed)?));
        }
        traffic::DOWNLOADED.add(size_of_val(&values[..]));
        let count = values.split_off(values.len() - 4)[0];
        if count != f32::from(self.receipts.submitted) {
            return Err(failed("the adapter did not finish some of its work"));
        }
        Ok(values)
    }
}

fn bind(
    gpu: &Gpu,
    layout: &wgpu::BindGroupLayout,
    arguments: &Buffer,
    buffers: [&Buffer; 6],
) -> BindGroup {
    let arguments = wgpu::BindingResource::Buffer(wgpu::BufferBinding {
        buffer: arguments,
        offset: 0,
        size: wgpu::BufferSize::new(size_of::<Arguments>() as u64),
    });
    let entries: Vec<wgpu::BindGroupEntry<'_>> = (0..)
        .zip([arguments].into_iter().chain(buffers.map(Buffer::as_entire_binding)))
        .map(|(binding, resource)| wgpu::BindGroupEntry { binding, resource })
        .collect();
    gpu.device.create_bind_group(&wgpu::BindGroupDescriptor {
        label: None,
        layout,
        entries: &entries,
    })
}

fn allocate(gpu: &Gpu, vectors: usize, usage: BufferUsages) -> Buffer {
    let size = bytes(vectors);
    gpu.device.create_buffer(&wgpu::BufferDescriptor {
        label: None,
        size,
        usage,
        mapped_at_creation: false,
    })
}

fn compile(
    device: &wgpu::Device,
    bindings: &wgpu::BindGroupLayout,
    text: &str,
    names: &[&str],
) -> Vec<ComputePipeline> {
    let source = wgpu::ShaderSource::Wgsl(text.into());
    let module = device.create_shader_module(wgpu::ShaderModuleDescriptor { label: None, source });
    let layout = device.create_pipeline_layout(&wgpu::PipelineLayoutDescriptor {
        label: None,
        bind_group_layouts: &[Some(bindings)],
        immediate_size: 0,
    });
    let kernel = |&name: &&str| {
        device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
            label: Some(name),
            layout: Some(&layout),
            module: &module,
            entry_point: Some(name),
            // The kernels read nothing in a tile that they have not written.
            compilation_options: wgpu::PipelineCompilationOptions {
                zero_initialize_workgroup_memory: false,
                ..Default::default()
            },
            cache: None,
        })
    };
    names.iter().map(kernel).collect()
}
