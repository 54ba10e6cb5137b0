//! Networks whose parameters, gradients and Adam's state stay on the device.
//!
//! There a layer is a grid of 4 × 4 blocks, padded with zeros, whose last row of blocks holds the
//! biases. The padding has no gradient, so it stays 0.

use std::ops::Range;

use wgpu::{BindGroup, Buffer};

use super::launcher::{Launcher, MOST_QUADS};
use super::{Arguments, Gpu, Shader};
use crate::ground::halt::{Interrupt, Outcome};
use crate::ground::warning::Fallback;
use crate::methods::nn::{Activation, Applied, Layer, Layout, Patience, adam_factors};

/// The threads of a workgroup in `adam.wgsl`.
const ADAM_THREADS: usize = 64;
/// A gradient is summed in parts, enough for about this many threads to share the work.
const SUMMING_THREADS: usize = 1 << 17;
/// The tape's vectors, unless one tile needs more: 128 MiB, which any card can spare.
const TAPE: usize = 8 << 20;

/// What a job keeps on the device.
pub struct Needs<'a> {
    /// Networks by their names in the shader. Their parameters come first among `parameters`, and
    /// any others after them.
    pub trained: &'a [(&'a str, &'a Layout)],
    pub parameters: &'a [f32],
    pub frozen: Option<(&'a str, &'a Layout, &'a [f32])>,
    pub clip: f64,
    /// Vectors for the job's own use: beside the parameters, and among the sums.
    pub spare: [usize; 2],
    /// The tape's vectors: those that the job cannot do without, and those that it could use.
    pub tape: [usize; 2],
    /// The quads that a gradient is summed over.
    pub quads: usize,
    pub kernels: &'a [&'static str],
}

pub struct DeviceNetworks {
    pub launcher: Launcher,
    tables: Buffer,
    parameters: Buffer,
    sums: Buffer,
    tape: Buffer,
    /// Stands in for a buffer that a launch does not use: one to write, and one to read.
    unused: [Buffer; 2],
    /// Where each parameter is, among the device's floats.
    places: Vec<usize>,
    /// The vectors of all the parameters, and the first of those that are in no network.
    size: usize,
    loose: usize,
    pub parts: usize,
    clip: f64,
    steps: i32,
    patience: Patience,
}

/// The vectors that a pass leaves on the tape for each quad.
pub fn tape_rows(layout: &Layout) -> usize {
    let padded = |units: usize| units.next_multiple_of(4);
    layout.layers.iter().map(|layer| padded(layer.inputs) + padded(layer.outputs)).sum()
}

/// A bound on the turns of a thread's loops in a pass, forward or backward.
pub fn pass_loops(layout: &Layout) -> usize {
    layout.layers.iter().map(|layer| layer.inputs.max(layer.outputs) / 4 + 4).sum()
}

/// Declares a network that starts at float `start`. Returns its parameters' places, and its end.
fn lay_out(
    shader: &mut Shader,
    name: &str,
    layout: &Layout,
    mut start: usize,
) -> (Vec<usize>, usize) {
    let (first, last) = (&layout.layers[0], layout.last());
    let [inputs, width, outputs] =
        [first.inputs, first.outputs, last.outputs].map(|n| n.div_ceil(4));
    let (depth, is_gelu) = (layout.hidden().len(), layout.activation == Activation::Gelu);
    shader.declare(
        name,
        format_args!(
            "Network({inputs}u, {width}u, {depth}u, {outputs}u, {is_gelu}, {}u)",
            start / 16
        ),
    );
    let mut places = Vec::with_capacity(layout.parameter_count());
    for layer in &layout.layers {
        let (bias, columns) = (layer.inputs.next_multiple_of(4), layer.outputs.next_multiple_of(4));
        for input in (0..layer.inputs).chain([bias]) {
            let row = start + input / 4 * 4 * columns + input % 4;
            places.extend((0..layer.outputs).map(|output| row + 4 * output));
        }
        start += (bias + 4) * columns;
    }
    (places, start)
}

fn scatter(values: &[f32], places: &[usize], floats: Range<usize>) -> Vec<f32> {
    let mut padded = vec![0.0; floats.len()];
    places.iter().zip(values).for_each(|(place, &value)| padded[place - floats.start] = value);
    padded
}

impl DeviceNetworks {
    pub fn new(gpu: &Gpu, mut shader: Shader, needs: &Needs<'_>) -> Result<Self, Fallback> {
        let (mut places, mut end) = (Vec::new(), 0);
        for (name, layout) in needs.trained {
            let (own, next) = lay_out(&mut shader, name, layout, end);
            places.extend(own);
            end = next;
        }
        let loose = end / 4;
        places.extend(end..end + needs.parameters.len() - places.len());
        let size = (places[places.len() - 1] + 1).max(end).next_multiple_of(16) / 4;
        let parts = (4 * SUMMING_THREADS / size).min(needs.quads / 16).clamp(1, 256);
        // As `adam.wgsl` has them: five vectors like the parameters, a verdict, and sums of squares.
        let spare = (5 * size + 1 + size.div_ceil(ADAM_THREADS)).next_multiple_of(4);
        let frozen_start = 4 * (spare + needs.spare[0].next_multiple_of(4));
        let frozen = needs.frozen.map_or(Vec::new(), |(name, layout, parameters)| {
            let (places, end) = lay_out(&mut shader, name, layout, frozen_start);
            scatter(parameters, &places, frozen_start..end)
        });
        for (name, value) in
            [("TRAINED", size), ("LOOSE", loose), ("PARTS", parts), ("SPARE", spare)]
        {
            shader.size(name, value);
        }
        let [least_tape, wanted_tape] = needs.tape;
        let sizes = [
            (frozen_start + frozen.len()) / 4,
            parts * size + needs.spare[1],
            wanted_tape.min(TAPE).min(gpu.capacity).max(least_tape),
        ];
        if sizes.iter().chain([&shader.tables.len().div_ceil(4)]).any(|&size| size > gpu.capacity) {
            return Err(Fallback::TooLarge);
        }
        let build = || {
            let kernels = [needs.kernels, &["gather", "adam", "restore"]].concat();
            let launcher = Launcher::new(gpu, shader.text, kernels);
            let [parameters, sums, tape] = sizes.map(|size| launcher.buffer(size));
            // The first are also the last good ones.
            launcher.write(
                &parameters,
                0,
                &scatter(needs.parameters, &places, 0..4 * size).repeat(2),
            );
            launcher.write(&parameters, frozen_start / 4, &frozen);
            Ok(Self {
                tables: launcher.upload(&shader.tables),
                unused: [1, 1].map(|size| launcher.buffer(size)),
                launcher,
                parameters,
                sums,
                tape,
                places,
                size,
                loose,
                parts,
                clip: needs.clip,
                steps: 0,
                patience: Patience::default(),
            })
        };
        gpu.guarded(build).map_err(|halt| Fallback::failed(&halt))
    }

    pub fn bind(&self, slab: Option<&Buffer>, given: Option<&Buffer>) -> BindGroup {
        let [slab, given] = [slab.unwrap_or(&self.unused[0]), given.unwrap_or(&self.unused[1])];
        self.launcher.bind([&self.tables, &self.parameters, &self.sums, &self.tape, slab, given])
    }

    /// The most quads in a launch, if each takes `rows` vectors of the tape.
    pub fn most_quads(&self, rows: usize) -> usize {
        (self.tape.size() as usize / super::VECTOR / rows.max(1)).min(MOST_QUADS)
    }

    /// Starts a gradient from 0.
    pub fn clear_sums(&mut self) {
        self.launcher.clear(&self.sums, 0..self.sums.size() as usize / super::VECTOR);
    }

    /// Launches a `kernel` that calls `add_products` on the network of this `layout`.
    pub fn add_products(
        &mut self,
        kernel: &str,
        layout: &Layout,
        bindings: &BindGroup,
        arguments: Arguments,
    ) {
        let blocks = |layer: &Layer| (layer.inputs.div_ceil(4) + 1) * layer.outputs.div_ceil(4);
        let groups = [layout.layers.iter().map(blocks).sum::<usize>().div_ceil(64), self.parts];
        self.launcher.launch(kernel, bindings, groups, arguments);
    }

    fn launch_on_parameters(&mut self, kernel: &str, arguments: Arguments) {
        let bindings = self.bind(None, None);
        self.launcher.launch(kernel, &bindings, [self.size.div_ceil(ADAM_THREADS), 1], arguments);
    }

    /// Adds up the gradient's parts.
    pub fn gather(&mut self) {
        self.launch_on_parameters("gather", Arguments::default());
    }

    /// As [`crate::methods::nn::Optimizer::step`], on the gradient last gathered. `is_good` is `None` if
    /// that is unusable. Also returns the parameters that are in no network, with some padding.
    pub fn step(
        &mut self,
        is_good: Option<bool>,
        rate: f64,
        patience: usize,
    ) -> Outcome<(Applied, Vec<f32>)> {
        if let Some(is_good) = is_good {
            let [correction, epsilon] = adam_factors(self.steps + 1);
            let (rate, clip, is_good) = (rate as f32, self.clip as f32, is_good.into());
            let arguments =
                Arguments { is_good, rate, correction, epsilon, clip, ..Default::default() };
            self.launch_on_parameters("adam", arguments);
        }
        let (has_moved, mut loose) = self.finish()?;
        let has_moved = has_moved && is_good.is_some();
        self.steps += i32::from(has_moved);
        let applied = self.patience.judge(has_moved, patience);
        if matches!(applied, Applied::Diverged { .. }) {
            loose = self.restore()?;
        }
        Ok((applied, loose))
    }

    /// Goes back to the last good parameters, and returns those that are in no network.
    pub fn restore(&mut self) -> Outcome<Vec<f32>> {
        self.launch_on_parameters("restore", Arguments::default());
        Ok(self.finish()?.1)
    }

    fn finish(&mut self) -> Outcome<(bool, Vec<f32>)> {
        let ranges = [5 * self.size..5 * self.size + 1, self.loose..self.size];
        let reads: Vec<_> = ranges
            .into_iter()
            .filter(|own| !own.is_empty())
            .map(|own| (&self.parameters, own))
            .collect();
        let values = self.launcher.submit(&reads, &Interrupt::default())?;
        Ok((values[0] > 0.0, values[4..].to_vec()))
    }

    /// Forgets Adam's moments, for a new loss.
    pub fn restart(&mut self) {
        self.steps = 0;
        self.launcher.clear(&self.parameters, 2 * self.size..4 * self.size);
    }

    fn download(&self, copy: usize) -> Outcome<Vec<f32>> {
        let vectors = copy * self.size..(copy + 1) * self.size;
        let padded = self.launcher.gpu.guarded(|| self.launcher.read(&self.parameters, vectors))?;
        Ok(self.places.iter().map(|&place| padded[place]).collect())
    }

    pub fn parameters(&self) -> Outcome<Vec<f32>> {
        self.download(0)
    }

    #[cfg(test)]
    pub fn gradient(&self) -> Vec<f32> {
        self.download(4).unwrap()
    }
}
