//! The network's forward and backward passes by hand, on 64 particles at a time, with
//! everything in cache and nothing allocated.

use bytemuck::cast_slice;

use super::activation::activate;
use super::layout::{Layer, Layout};
use crate::ground::math::lanes::{ROW, Row, vectorized};
use crate::ground::math::matmul::{Prefetch, transpose};

/// Rollouts lay their tapes end to end, too many for the nearest caches. Each pass therefore
/// fetches this many rows ahead of itself, at about the pace at which it uses them.
const LOOKAHEAD: usize = 256;

/// A network's parameters, arranged for both passes.
#[derive(Clone)]
pub struct FusedMlp {
    layout: Layout,
    parameters: Vec<f32>,
    /// Each layer's weights as `outputs` rows of `inputs`, at the same offsets.
    transposed: Vec<f32>,
}

/// Buffers of the backward pass.
pub struct BackwardBuffers {
    delta: Vec<Row>,
    earlier_delta: Vec<Row>,
    transposed: Box<[Row; ROW]>,
}

impl BackwardBuffers {
    pub fn new(layout: &Layout) -> Self {
        let widest = layout.hidden().iter().map(|layer| layer.outputs).max().unwrap_or(0);
        Self {
            delta: vec![Row::ZERO; widest],
            earlier_delta: vec![Row::ZERO; widest],
            transposed: Box::new([Row::ZERO; ROW]),
        }
    }
}

/// The gradients that a backward pass should give.
#[derive(Default)]
pub struct Wanted<'a> {
    /// Added to.
    pub parameters: Option<&'a mut Gradient>,
    /// Written, along with the parameters'.
    pub shift: Option<&'a mut [f32]>,
    /// Written.
    pub input: Option<&'a mut [Row]>,
}

impl FusedMlp {
    pub fn new(layout: &Layout, parameters: &[f32]) -> Self {
        let mut transposed = vec![0.0; parameters.len()];
        for layer in &layout.layers {
            let weights = &parameters[layer.weights.clone()];
            for (output, row) in
                transposed[layer.weights.clone()].chunks_exact_mut(layer.inputs).enumerate()
            {
                row.iter_mut()
                    .zip(weights.chunks_exact(layer.outputs))
                    .for_each(|(entry, column)| *entry = column[output]);
            }
        }
        Self { layout: layout.clone(), parameters: parameters.to_vec(), transposed }
    }

    /// Fills `output`, and `tape` ([`Layout::tape_rows`] long) with what [`Self::backward`]
    /// needs; without `slopes`, the tape is only workspace. `shift` is added to the first
    /// hidden layer.
    pub fn forward(
        &self,
        input: &[Row],
        mut shift: Option<&[f32]>,
        mut tape: &mut [Row],
        slopes: bool,
        output: &mut [Row],
    ) {
        let mut previous = input;
        let mut ahead = if slopes {
            Prefetch::new(tape.as_ptr().wrapping_add(LOOKAHEAD), 64)
        } else {
            Prefetch::idle()
        };
        for layer in self.layout.hidden() {
            let (record, rest) = tape.split_at_mut(2 * layer.outputs);
            let (values, derivatives) = record.split_at_mut(layer.outputs);
            ahead.multiply(values, &self.transposed[layer.weights.clone()], previous);
            let biases = &self.parameters[layer.biases.clone()];
            activate(
                self.layout.activation,
                values,
                slopes.then_some(derivatives),
                biases,
                shift.take(),
            );
            previous = values;
            tape = rest;
        }
        let last = self.layout.last();
        vectorized!(
            for (row, &bias) in output.iter_mut().zip(&self.parameters[last.biases.clone()]) {
                *row = Row::splat(bias);
            }
        );
        ahead.multiply_add(output, &self.transposed[last.weights.clone()], previous);
    }

    /// Carries `output_delta`, a gradient at the output, back through a recorded pass.
    pub fn backward(
        &self,
        input: &[Row],
        mut tape: &[Row],
        output_delta: &[Row],
        work: &mut BackwardBuffers,
        mut wanted: Wanted<'_>,
    ) {
        let BackwardBuffers { delta: later, earlier_delta: earlier, transposed } = work;
        let last = self.layout.layers.len() - 1;
        let mut ahead = Prefetch::new(tape.as_ptr_range().end.wrapping_sub(LOOKAHEAD), -32);
        for (index, layer) in self.layout.layers.iter().enumerate().rev() {
            let delta = if index == last { output_delta } else { &later[..layer.outputs] };
            let (values, slopes) = if index == 0 {
                (input, &[][..])
            } else {
                let (rest, record) = tape.split_at(tape.len() - 2 * layer.inputs);
                tape = rest;
                record.split_at(layer.inputs)
            };
            if let Some(gradient) = &mut wanted.parameters {
                let shift = if index == 0 { wanted.shift.take() } else { None };
                gradient.layers[index].add(values, delta, transposed, shift, &mut ahead);
            }
            let weights = &self.parameters[layer.weights.clone()];
            if index > 0 {
                ahead.multiply(&mut earlier[..layer.inputs], weights, delta);
                vectorized!(for (delta, &slope) in earlier.iter_mut().zip(slopes) {
                    *delta *= slope;
                });
                std::mem::swap(later, earlier);
            } else if let Some(input_delta) = &mut wanted.input {
                ahead.multiply(input_delta, weights, delta);
            }
        }
    }
}

/// The gradient of a network's parameters, summed over particles and passes.
pub struct Gradient {
    layers: Vec<LayerGradient>,
}

/// Summing over particles is a product of matrices once one factor is transposed. That is
/// the hidden side, which fills the lanes: a hidden layer's outputs, the last layer's inputs.
struct LayerGradient {
    layer: Layer,
    inputs_in_lanes: bool,
    /// For each 64 units of the transposed side, a row for each unit of the other.
    weights: Vec<Row>,
    biases: Vec<f32>,
}

impl Gradient {
    pub fn new(layout: &Layout) -> Self {
        let layers = layout.layers.iter().map(|layer| {
            let inputs_in_lanes = layer == layout.last();
            let rows = if inputs_in_lanes {
                layer.inputs.div_ceil(ROW) * layer.outputs
            } else {
                layer.outputs.div_ceil(ROW) * layer.inputs
            };
            LayerGradient {
                layer: layer.clone(),
                inputs_in_lanes,
                weights: vec![Row::ZERO; rows],
                biases: vec![0.0; layer.outputs],
            }
        });
        Self { layers: layers.collect() }
    }

    /// Writes the sums in the order of the flat vector, and starts again from zero.
    pub fn drain_into(&mut self, flat: &mut [f32]) {
        for sums in &mut self.layers {
            let Layer { inputs, outputs, .. } = sums.layer;
            for (input, row) in
                flat[sums.layer.weights.clone()].chunks_exact_mut(outputs).enumerate()
            {
                if sums.inputs_in_lanes {
                    let tile = &sums.weights[input / ROW * outputs..];
                    row.iter_mut().zip(tile).for_each(|(entry, sum)| *entry = sum.0[input % ROW]);
                } else {
                    for (tile, entries) in row.chunks_mut(ROW).enumerate() {
                        entries.copy_from_slice(
                            &sums.weights[tile * inputs + input].0[..entries.len()],
                        );
                    }
                }
            }
            flat[sums.layer.biases.clone()].copy_from_slice(&sums.biases);
            sums.weights.fill(Row::ZERO);
            sums.biases.fill(0.0);
        }
    }
}

impl LayerGradient {
    fn add(
        &mut self,
        values: &[Row],
        delta: &[Row],
        transposed: &mut [Row; ROW],
        mut shift: Option<&mut [f32]>,
        ahead: &mut Prefetch,
    ) {
        let (in_lanes, other) =
            if self.inputs_in_lanes { (values, delta) } else { (delta, values) };
        for (tile, (units, sums)) in
            in_lanes.chunks(ROW).zip(self.weights.chunks_mut(other.len())).enumerate()
        {
            transpose(transposed, units);
            ahead.multiply_add(sums, cast_slice(other), &transposed[..]);
            if !self.inputs_in_lanes {
                let totals = vectorized!({
                    let mut totals = Row::ZERO;
                    for &particle in transposed.iter() {
                        totals += particle;
                    }
                    totals
                });
                self.biases[tile * ROW..]
                    .iter_mut()
                    .zip(totals.0)
                    .for_each(|(bias, total)| *bias += total);
                if let Some(shift) = &mut shift {
                    shift[tile * ROW..][..units.len()].copy_from_slice(&totals.0[..units.len()]);
                }
            }
        }
        if self.inputs_in_lanes {
            vectorized!(for (bias, row) in self.biases.iter_mut().zip(delta) {
                *bias += row.sum();
            });
        }
    }
}
