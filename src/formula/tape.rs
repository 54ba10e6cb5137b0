//! What some outputs need of a graph, laid out to be run quickly.
//!
//! What depends on the data alone is worked out once. What depends on the coordinates alone comes
//! before the loop over the rows, and what needs a sum over the rows comes after it.

use super::functions::Unary;
use super::graph::{Graph, Operation, Slot};
use super::steps::{Registers, Steps};
use crate::math::lanes::{PACK, Pack, scratch_packs, vectorized};

/// The data that a formula is summed over.
#[derive(Clone, Default)]
pub struct Rows {
    pub count: usize,
    /// Those that the formula does not name may be empty.
    pub columns: Vec<Vec<f64>>,
}

pub struct Tape {
    /// Before the rows, for each of them, and after them.
    parts: [Steps; 3],
    rows: usize,
    /// Row by row, the `width` numbers that go into the registers just before the loop's own.
    inputs: Vec<f64>,
    width: usize,
    registers: usize,
    value: usize,
    gradient: Vec<usize>,
}

impl Tape {
    pub fn new(graph: &Graph, value: Slot, gradient: &[Slot], rows: &Rows) -> Self {
        let is_needed = graph.needed(gradient.iter().copied().chain([value]));
        let needed = || (0..is_needed.len()).filter(|&slot| is_needed[slot]);
        let dependence = |slot: Slot| graph.dependences[slot];
        let is_data = |slot: Slot| dependence(slot).on_row && !dependence(slot).on_coordinates;
        let part = |slot: Slot| match dependence(slot) {
            _ if graph.operations[slot].is_sum_over_rows() => Some(1),
            _ if is_data(slot) => None,
            own if own.on_row => Some(1),
            own => Some(if own.on_total { 2 } else { 0 }),
        };
        let slots = |wanted: usize| needed().filter(move |&slot| part(slot) == Some(wanted));
        let operands = slots(1).flat_map(|slot| graph.operations[slot].operands());
        let mut inputs: Vec<Slot> = operands.chain([value]).filter(|&slot| is_data(slot)).collect();
        inputs.sort_unstable();
        inputs.dedup();

        let mut registers = Registers::new(graph);
        (0..graph.dim).for_each(|slot| registers.assign(slot));
        let before = Steps::new(graph, slots(0), &mut registers);
        inputs.iter().for_each(|&slot| registers.assign(slot));
        let each_row = Steps::new(graph, slots(1), &mut registers);
        let after = Steps::new(graph, slots(2), &mut registers);
        Self {
            parts: [before, each_row, after],
            rows: rows.count,
            inputs: tabulate(graph, &inputs, rows),
            width: inputs.len(),
            registers: registers.count,
            value: registers.of(value),
            gradient: gradient.iter().map(|&slot| registers.of(slot)).collect(),
        }
    }

    /// As [`Steps::operations`].
    pub fn operations(&self) -> usize {
        let [before, each_row, after] = self.parts.each_ref().map(Steps::operations);
        before + self.rows * (self.width + each_row) + after
    }

    /// The value at a batch. `gradient` is filled if the tape has one, with 0 where it is not finite.
    pub fn run(&self, batch: &[Pack], gradient: &mut [Pack], scratch: &mut Vec<Pack>) -> Pack {
        let registers = scratch_packs(scratch, self.registers);
        self.fill(batch, registers, None);
        vectorized!(for (slope, &register) in gradient.iter_mut().zip(&self.gradient) {
            *slope = Unary::Anchor.apply(registers[register]);
        });
        registers[self.value]
    }

    /// For a value that is not summed: what it is in each row.
    pub fn run_by_row(&self, batch: &[Pack]) -> Vec<Pack> {
        let mut values = Vec::with_capacity(self.rows);
        self.fill(batch, &mut vec![Pack::ZERO; self.registers], Some(&mut values));
        values
    }

    fn fill(&self, batch: &[Pack], registers: &mut [Pack], mut by_row: Option<&mut Vec<Pack>>) {
        let [_, each_row, after] = &self.parts;
        vectorized!({
            registers.iter_mut().zip(batch).for_each(|(register, &pack)| *register = pack);
            registers[each_row.first..after.first].fill(Pack::ZERO);
            // One loop, so that the steps' code is inlined once.
            for turn in 0..self.rows + 2 {
                let is_row = (1..=self.rows).contains(&turn);
                if is_row {
                    let inputs = &self.inputs[(turn - 1) * self.width..][..self.width];
                    for (register, &input) in
                        registers[each_row.first - self.width..].iter_mut().zip(inputs)
                    {
                        *register = Pack::splat(input);
                    }
                }
                self.parts[usize::from(turn > 0) + usize::from(turn > self.rows)].run(registers);
                if let Some(values) = by_row.as_mut().filter(|_| is_row) {
                    values.push(registers[self.value]);
                }
            }
        });
    }
}

/// Row by row, the values at `slots`, none of which depends on the coordinates.
pub fn tabulate(graph: &Graph, slots: &[Slot], rows: &Rows) -> Vec<f64> {
    let is_needed = graph.needed(slots.iter().copied());
    let needed = || (0..is_needed.len()).filter(|&slot| is_needed[slot]);
    let mut registers = Registers::new(graph);
    let mut columns = Vec::new();
    for slot in needed() {
        if let Operation::Column(column) = graph.operations[slot] {
            registers.assign(slot);
            columns.push(&rows.columns[column]);
        }
    }
    let steps = Steps::new(graph, needed(), &mut registers);
    let mut packs = vec![Pack::ZERO; registers.count];
    let mut table = Vec::with_capacity(rows.count * slots.len());
    for first in (0..rows.count).step_by(PACK) {
        for (pack, column) in packs.iter_mut().zip(&columns) {
            *pack = Pack::from_fn(|lane| column[(first + lane).min(rows.count - 1)]);
        }
        steps.run(&mut packs);
        for lane in 0..PACK.min(rows.count - first) {
            table.extend(slots.iter().map(|&slot| packs[registers.of(slot)].0[lane]));
        }
    }
    table
}
