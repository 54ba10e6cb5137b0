//! What some outputs need of a graph, laid out to be run quickly.
//!
//! What depends on the data alone is worked out once. What depends on the coordinates alone comes
//! before the loop over the rows, and what needs a sum over the rows comes after it.

use super::functions::Unary;
use super::graph::{Graph, Operation, Slot};
use super::steps::{Registers, Steps};
use crate::ground::math::lanes::{PACK, Pack, scratch_packs, vectorized};

/// Long tables are summed this many rows at a time, which shares the cost of reading each step.
const BLOCK: usize = 4;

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
        // Blocks need a copy of each register up to the loop's end, which few rows would not repay.
        let copied = self.parts[2].first;
        let copies = if self.rows >= 32.max(copied / 2) { BLOCK * copied } else { 0 };
        let (registers, blocks) =
            scratch_packs(scratch, self.registers + copies).split_at_mut(self.registers);
        self.fill(batch, registers, blocks.as_chunks_mut().0, None);
        vectorized!(for (slope, &register) in gradient.iter_mut().zip(&self.gradient) {
            *slope = Unary::Anchor.apply(registers[register]);
        });
        registers[self.value]
    }

    /// For a value that is not summed: what it is in each row.
    pub fn run_by_row(&self, batch: &[Pack]) -> Vec<Pack> {
        let mut values = Vec::with_capacity(self.rows);
        self.fill(batch, &mut vec![Pack::ZERO; self.registers], &mut [], Some(&mut values));
        values
    }

    /// Without `blocks`, it takes the rows one by one.
    fn fill(
        &self,
        batch: &[Pack],
        registers: &mut [Pack],
        blocks: &mut [[Pack; BLOCK]],
        mut by_row: Option<&mut Vec<Pack>>,
    ) {
        let [_, each_row, after] = &self.parts;
        let singles = if blocks.is_empty() { self.rows } else { self.rows % BLOCK };
        vectorized!({
            registers.iter_mut().zip(batch).for_each(|(register, &pack)| *register = pack);
            registers[each_row.first..after.first].fill(Pack::ZERO);
            // One loop, so that the steps' code is inlined once.
            for turn in 0..singles + 2 {
                let is_row = (1..=singles).contains(&turn);
                if is_row {
                    self.load(turn - 1, registers.as_chunks_mut::<1>().0);
                } else if turn > 0 && !blocks.is_empty() {
                    self.add_blocks(singles, registers, blocks);
                }
                let part = &self.parts[usize::from(turn > 0) + usize::from(turn > singles)];
                part.run(registers.as_chunks_mut::<1>().0);
                if let Some(values) = by_row.as_mut().filter(|_| is_row) {
                    values.push(registers[self.value]);
                }
            }
        });
    }

    /// Puts the data of `N` rows, from the `first` on, into their registers.
    #[inline(always)]
    fn load<const N: usize>(&self, first: usize, registers: &mut [[Pack; N]]) {
        let registers = &mut registers[self.parts[1].first - self.width..][..self.width];
        for row in 0..N {
            let inputs = &self.inputs[(first + row) * self.width..][..self.width];
            for (register, &input) in registers.iter_mut().zip(inputs) {
                register[row] = Pack::splat(input);
            }
        }
    }

    /// Adds the rows from the `first` on to the sums in `registers`.
    #[inline(never)]
    fn add_blocks(&self, first: usize, registers: &mut [Pack], blocks: &mut [[Pack; BLOCK]]) {
        let each_row = &self.parts[1];
        vectorized!({
            for (block, &register) in blocks.iter_mut().zip(&registers[..each_row.first]) {
                *block = [register; BLOCK];
            }
            blocks[each_row.first..].fill([Pack::ZERO; BLOCK]);
            for row in (first..self.rows).step_by(BLOCK) {
                self.load(row, blocks);
                each_row.run(blocks);
            }
            // Of the loop's registers, only the sums are read after it.
            for (register, block) in registers.iter_mut().zip(&*blocks).skip(each_row.first) {
                for &part in block {
                    *register += part;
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
        steps.run(packs.as_chunks_mut::<1>().0);
        for lane in 0..PACK.min(rows.count - first) {
            table.extend(slots.iter().map(|&slot| packs[registers.of(slot)].0[lane]));
        }
    }
    table
}
