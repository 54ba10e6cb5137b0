//! A run of operations on registers, each holding 16 points.

use super::functions::{Binary, Unary};
use super::graph::{Graph, Operation, Slot};
use crate::ground::math::lanes::Pack;

enum Step {
    /// A constant, and how many linear terms and products to add to it.
    Polynomial(f64, u32, u32),
    /// So many linear terms and products, added to what the register holds.
    Total(u32, u32),
    /// An index, and the first and the number of the registers that it picks from.
    Element(u32, u32, u32),
    /// A value, an index, and the number of registers, to one of which the value is added.
    Bins(u32, u32, u32),
    Unary(Unary, u32),
    Binary(Binary, u32, u32),
    Select(u32, u32, u32),
}

/// Hands out registers in order.
pub struct Registers {
    of_slot: Vec<u32>,
    pub count: usize,
}

impl Registers {
    pub fn new(graph: &Graph) -> Self {
        Self { of_slot: vec![0; graph.operations.len()], count: 0 }
    }

    pub fn assign(&mut self, slot: Slot) {
        self.of_slot[slot] = self.count as u32;
        self.count += 1;
    }

    pub fn of(&self, slot: Slot) -> usize {
        self.of_slot[slot] as usize
    }
}

/// The steps write the registers from `first` on, each from earlier ones.
pub struct Steps {
    pub first: usize,
    steps: Vec<Step>,
    /// The polynomials' terms, in order: a factor and one or two registers.
    terms: Vec<(f64, u32, u32)>,
}

impl Steps {
    /// For the operations at `slots`, but for coordinates and columns. Any other operand must have
    /// its register already.
    pub fn new(
        graph: &Graph,
        slots: impl Iterator<Item = Slot>,
        registers: &mut Registers,
    ) -> Self {
        let first = registers.count;
        let mut steps = Vec::new();
        let mut terms = Vec::new();
        for slot in slots {
            let at = &registers.of_slot;
            let operation = &graph.operations[slot];
            steps.push(match *operation {
                Operation::Coordinate | Operation::Column(_) => continue,
                Operation::Bin { nth: 1.., .. } => {
                    registers.assign(slot);
                    continue;
                }
                Operation::Bin { value, index, size, .. } => {
                    Step::Bins(at[value], at[index], size as u32)
                }
                Operation::Element { index, first, size } => {
                    Step::Element(at[index], at[first], size as u32)
                }
                Operation::Polynomial(ref sum) | Operation::Total(ref sum) => {
                    terms.extend(sum.linear.iter().map(|&(factor, a)| (factor, at[a], 0)));
                    terms.extend(sum.products.iter().map(|&(factor, a, b)| (factor, at[a], at[b])));
                    let (linear, products) = (sum.linear.len() as u32, sum.products.len() as u32);
                    match operation {
                        Operation::Total(_) => Step::Total(linear, products),
                        _ => Step::Polynomial(sum.constant, linear, products),
                    }
                }
                Operation::Unary(function, a) => Step::Unary(function, at[a]),
                Operation::Binary(function, a, b) => Step::Binary(function, at[a], at[b]),
                Operation::Select(test, a, b) => Step::Select(at[test], at[a], at[b]),
            });
            registers.assign(slot);
        }
        Self { first, steps, terms }
    }

    /// Roughly the arithmetic in one run. A function that is not vectorised counts for far more.
    pub fn operations(&self) -> usize {
        use Unary::*;
        let cost = |step: &Step| match step {
            Step::Unary(Exp | Log | Sqrt | Reciprocal, _) => 16,
            Step::Unary(Sin | Cos | Log1p, _) => 24,
            Step::Unary(Abs | Sign | Floor | Anchor, _) => 3,
            Step::Binary(Binary::EccentricAnomaly | Binary::LogRising, ..) => 240,
            Step::Unary(..) | Step::Binary(Binary::Power | Binary::Atan2, ..) => 120,
            _ => 3,
        };
        2 * self.terms.len() + self.steps.iter().map(cost).sum::<usize>()
    }

    /// For `N` rows of the data at once. To be called from vectorised code.
    #[inline(always)]
    pub fn run<const N: usize>(&self, registers: &mut [[Pack; N]]) {
        let mut terms = &self.terms[..];
        let mut next = self.first;
        for step in &self.steps {
            let (known, rest) = registers.split_at_mut(next);
            next += 1;
            let (mut sums, linear, products) = match *step {
                Step::Polynomial(constant, linear, products) => {
                    ([Pack::splat(constant); N], linear, products)
                }
                Step::Total(linear, products) => (rest[0], linear, products),
                Step::Element(index, first, size) => {
                    for (row, out) in rest[0].iter_mut().enumerate() {
                        *out = picked(known[index as usize][row], size)
                            .map_or(Pack::splat(f64::NAN), |nth| known[first as usize + nth][row]);
                    }
                    continue;
                }
                Step::Bins(value, index, size) => {
                    for (row, &value) in known[value as usize].iter().enumerate() {
                        if let Some(nth) = picked(known[index as usize][row], size) {
                            rest[nth][row] += value;
                        }
                    }
                    next += size as usize - 1;
                    continue;
                }
                Step::Unary(function, a) => {
                    for (out, &a) in rest[0].iter_mut().zip(&known[a as usize]) {
                        *out = function.apply(a);
                    }
                    continue;
                }
                Step::Binary(function, a, b) => {
                    for (row, out) in rest[0].iter_mut().enumerate() {
                        *out = function.apply(known[a as usize][row], known[b as usize][row]);
                    }
                    continue;
                }
                Step::Select(test, a, b) => {
                    let (test, a, b) =
                        (&known[test as usize], &known[a as usize], &known[b as usize]);
                    for (row, out) in rest[0].iter_mut().enumerate() {
                        *out = test[row].choose(a[row], b[row]);
                    }
                    continue;
                }
            };
            let (own, later) = terms.split_at((linear + products) as usize);
            let (linear, products) = own.split_at(linear as usize);
            for &(factor, a, _) in linear {
                for (sum, &a) in sums.iter_mut().zip(&known[a as usize]) {
                    *sum += a * factor;
                }
            }
            for &(factor, a, b) in products {
                let (a, b) = (&known[a as usize], &known[b as usize]);
                for (row, sum) in sums.iter_mut().enumerate() {
                    *sum += a[row] * b[row] * factor;
                }
            }
            rest[0] = sums;
            terms = later;
        }
    }
}

/// An index from the data, which is the same in every lane.
#[inline(always)]
fn picked(index: Pack, size: u32) -> Option<usize> {
    let nth = index.0[0] as u32;
    (f64::from(nth) == index.0[0] && nth < size).then_some(nth as usize)
}
