//! One pass of a network over 64 particles, with all its buffers.

use super::fused::{BackwardBuffers, FusedMlp, Gradient, Wanted};
use super::layout::Layout;
use crate::ground::math::lanes::Row;

pub struct Pass {
    pub input: Vec<Row>,
    /// Before a backward pass, the caller replaces it by a gradient.
    pub output: Vec<Row>,
    tape: Vec<Row>,
    work: BackwardBuffers,
    gradient: Gradient,
    parameter_count: usize,
}

impl Pass {
    pub fn new(layout: &Layout) -> Self {
        let [input, tape, output] =
            [layout.layers[0].inputs, layout.tape_rows(), layout.last().outputs]
                .map(|rows| vec![Row::ZERO; rows]);
        let work = BackwardBuffers::new(layout);
        let gradient = Gradient::new(layout);
        Self { input, output, tape, work, gradient, parameter_count: layout.parameter_count() }
    }

    /// A backward pass can follow only if it `records`.
    pub fn forward(&mut self, network: &FusedMlp, records: bool) {
        network.forward(&self.input, None, &mut self.tape, records, &mut self.output);
    }

    /// Adds to the parameters' gradient.
    pub fn learn(&mut self, network: &FusedMlp) {
        let wanted = Wanted { parameters: Some(&mut self.gradient), ..Wanted::default() };
        network.backward(&self.input, &self.tape, &self.output, &mut self.work, wanted);
    }

    /// Writes the gradient in the input.
    pub fn pull_back(&mut self, network: &FusedMlp, input_gradient: &mut [Row]) {
        let wanted = Wanted { input: Some(input_gradient), ..Wanted::default() };
        network.backward(&self.input, &self.tape, &self.output, &mut self.work, wanted);
    }

    /// All that was learnt since the last call.
    pub fn take_gradient(&mut self) -> Vec<f32> {
        let mut flat = vec![0.0; self.parameter_count];
        self.gradient.drain_into(&mut flat);
        flat
    }
}
