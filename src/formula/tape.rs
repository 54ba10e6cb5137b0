//! What some outputs need of a graph, laid out to be run quickly.

use super::functions::{Binary, Unary};
use super::graph::{Graph, Operation, Slot};
use crate::math::lanes::{Pack, scratch_packs, vectorized};

enum Step {
    /// A constant, and how many linear terms and products to add to it.
    Polynomial(f64, u32, u32),
    Unary(Unary, u32),
    Binary(Binary, u32, u32),
    Select(u32, u32, u32),
}

/// Step `k` writes register `dim + k`.
pub struct Tape {
    steps: Vec<Step>,
    /// The polynomials' terms, in order: a factor and one or two registers.
    terms: Vec<(f64, u32, u32)>,
    value: usize,
    gradient: Vec<usize>,
}

impl Tape {
    pub fn new(graph: &Graph, value: Slot, gradient: &[Slot]) -> Self {
        let mut is_needed = vec![false; graph.operations.len()];
        gradient.iter().chain([&value]).for_each(|&slot| is_needed[slot] = true);
        for (slot, operation) in graph.operations.iter().enumerate().rev() {
            if is_needed[slot] {
                operation.operands().into_iter().for_each(|operand| is_needed[operand] = true);
            }
        }
        let mut registers = Vec::<u32>::new();
        let mut steps = Vec::new();
        let mut terms = Vec::new();
        for (slot, operation) in graph.operations.iter().enumerate() {
            registers.push(if slot < graph.dim { slot } else { graph.dim + steps.len() } as u32);
            steps.push(match *operation {
                _ if !is_needed[slot] => continue,
                Operation::Coordinate => continue,
                Operation::Polynomial(ref polynomial) => {
                    terms.extend(
                        polynomial.linear.iter().map(|&(factor, a)| (factor, registers[a], 0)),
                    );
                    terms.extend(
                        polynomial
                            .products
                            .iter()
                            .map(|&(factor, a, b)| (factor, registers[a], registers[b])),
                    );
                    Step::Polynomial(
                        polynomial.constant,
                        polynomial.linear.len() as u32,
                        polynomial.products.len() as u32,
                    )
                }
                Operation::Unary(function, a) => Step::Unary(function, registers[a]),
                Operation::Binary(function, a, b) => {
                    Step::Binary(function, registers[a], registers[b])
                }
                Operation::Select(test, a, b) => {
                    Step::Select(registers[test], registers[a], registers[b])
                }
            });
        }
        let gradient = gradient.iter().map(|&slot| registers[slot] as usize).collect();
        Self { steps, terms, value: registers[value] as usize, gradient }
    }

    /// Roughly the arithmetic in one run. A function that is not vectorised counts for far more.
    pub fn operations(&self) -> usize {
        use Unary::*;
        let cost = |step: &Step| match step {
            Step::Unary(Exp | Log | Sqrt | Reciprocal, _) => 16,
            Step::Unary(Abs | Sign | Floor | Anchor, _) => 3,
            Step::Unary(..) | Step::Binary(Binary::Power | Binary::Atan2, ..) => 120,
            _ => 3,
        };
        2 * self.terms.len() + self.steps.iter().map(cost).sum::<usize>()
    }

    /// The value at a batch. `gradient` is filled if the tape has one, with 0 where it is not finite.
    pub fn run(&self, batch: &[Pack], gradient: &mut [Pack], scratch: &mut Vec<Pack>) -> Pack {
        let registers = scratch_packs(scratch, batch.len() + self.steps.len());
        vectorized!({
            registers.iter_mut().zip(batch).for_each(|(register, &pack)| *register = pack);
            let mut terms = &self.terms[..];
            for (index, step) in self.steps.iter().enumerate() {
                let (known, rest) = registers.split_at_mut(batch.len() + index);
                match *step {
                    Step::Polynomial(constant, linear, products) => {
                        let (own, later) = terms.split_at((linear + products) as usize);
                        let (linear, products) = own.split_at(linear as usize);
                        let mut sum = Pack::splat(constant);
                        for &(factor, a, _) in linear {
                            sum += known[a as usize] * factor;
                        }
                        for &(factor, a, b) in products {
                            sum += known[a as usize] * known[b as usize] * factor;
                        }
                        rest[0] = sum;
                        terms = later;
                    }
                    Step::Unary(function, a) => rest[0] = function.apply(known[a as usize]),
                    Step::Binary(function, a, b) => {
                        rest[0] = function.apply(known[a as usize], known[b as usize])
                    }
                    Step::Select(test, a, b) => {
                        rest[0] = known[test as usize].choose(known[a as usize], known[b as usize])
                    }
                }
            }
            for (slope, &register) in gradient.iter_mut().zip(&self.gradient) {
                *slope = Unary::Anchor.apply(registers[register]);
            }
            registers[self.value]
        })
    }
}
