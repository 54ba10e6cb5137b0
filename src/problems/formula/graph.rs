//! A formula as a list of operations, each on the results of earlier ones.
//!
//! Sums, scalings and single products stay symbolic, as polynomials of degree 2 in those results,
//! until something else needs their value. That folds constants, and fuses most of the arithmetic
//! into a few operations.

use std::collections::{BTreeMap, HashMap};
use std::ops::Range;

use super::functions::{Binary, Unary};
use crate::ground::math::lanes::Pack;

/// An operation's place in the list. The first are the coordinates.
pub type Slot = usize;

#[derive(Clone, Debug, Default)]
pub struct Polynomial {
    pub constant: f64,
    pub linear: Vec<(f64, Slot)>,
    pub products: Vec<(f64, Slot, Slot)>,
}

impl From<f64> for Polynomial {
    fn from(constant: f64) -> Self {
        Self { constant, ..Self::default() }
    }
}

impl Polynomial {
    pub fn of(slot: Slot) -> Self {
        Self { linear: vec![(1.0, slot)], ..Self::default() }
    }

    pub fn as_constant(&self) -> Option<f64> {
        (self.linear.is_empty() && self.products.is_empty()).then_some(self.constant)
    }

    pub fn plus(mut self, other: impl Into<Self>) -> Self {
        let other = other.into();
        self.constant += other.constant;
        self.linear.extend(other.linear);
        self.products.extend(other.products);
        self
    }

    pub fn minus(self, other: Self) -> Self {
        self.plus(other.scaled(-1.0))
    }

    pub fn scaled(mut self, factor: f64) -> Self {
        if factor == 0.0 {
            return Self::default();
        }
        // An absent constant stays so, even under an infinite factor.
        self.constant = if self.constant == 0.0 { 0.0 } else { self.constant * factor };
        self.linear.iter_mut().for_each(|term| term.0 *= factor);
        self.products.iter_mut().for_each(|term| term.0 *= factor);
        self
    }

    pub fn slots(&self) -> impl Iterator<Item = Slot> {
        self.linear
            .iter()
            .map(|term| term.1)
            .chain(self.products.iter().flat_map(|term| [term.1, term.2]))
    }
}

#[derive(Clone, Debug)]
pub enum Operation {
    Coordinate,
    /// A column of the data, in the present row.
    Column(usize),
    /// Summed over the rows.
    Total(Polynomial),
    /// Of a run of coordinates, the one that the data's `index` picks; NaN if there is none.
    Element {
        index: Slot,
        first: Slot,
        size: usize,
    },
    /// `value`, summed over the rows whose `index` is `nth`. All `size` of them come together.
    Bin {
        value: Slot,
        index: Slot,
        nth: usize,
        size: usize,
    },
    Polynomial(Polynomial),
    Unary(Unary, Slot),
    Binary(Binary, Slot, Slot),
    /// The second where the first is above 0, and else the third.
    Select(Slot, Slot, Slot),
}

impl Operation {
    pub fn operands(&self) -> Vec<Slot> {
        match *self {
            Self::Coordinate | Self::Column(_) => Vec::new(),
            Self::Polynomial(ref polynomial) | Self::Total(ref polynomial) => {
                polynomial.slots().collect()
            }
            Self::Element { index, first, .. } => vec![index, first],
            Self::Bin { value, index, .. } => vec![value, index],
            Self::Unary(_, a) => vec![a],
            Self::Binary(_, a, b) => vec![a, b],
            Self::Select(test, a, b) => vec![test, a, b],
        }
    }

    pub fn is_sum_over_rows(&self) -> bool {
        matches!(self, Self::Total(_) | Self::Bin { .. })
    }

    /// Equal for equal operations.
    fn key(&self) -> Vec<u64> {
        let mut key = match self {
            Self::Coordinate => vec![0],
            Self::Column(column) => vec![5, *column as u64],
            Self::Element { size, .. } => vec![7, *size as u64],
            Self::Bin { nth, size, .. } => vec![8, *nth as u64, *size as u64],
            Self::Polynomial(polynomial) | Self::Total(polynomial) => {
                let Polynomial { constant, linear, products } = polynomial;
                let kind = if matches!(self, Self::Total(_)) { 6 } else { 1 };
                let factors =
                    linear.iter().map(|term| term.0).chain(products.iter().map(|term| term.0));
                [kind, linear.len() as u64, constant.to_bits()]
                    .into_iter()
                    .chain(factors.map(f64::to_bits))
                    .collect()
            }
            Self::Unary(function, _) => vec![2, *function as u64],
            Self::Binary(function, ..) => vec![3, *function as u64],
            Self::Select(..) => vec![4],
        };
        key.extend(self.operands().into_iter().map(|slot| slot as u64));
        key
    }
}

/// What an operation's value changes with.
#[derive(Clone, Copy, Debug, Default)]
pub struct Dependence {
    pub on_coordinates: bool,
    pub on_row: bool,
    /// Whether it is known only once every row has been seen.
    pub on_total: bool,
}

#[derive(Clone)]
pub struct Graph {
    pub dim: usize,
    /// The rows of the data; 1 if there are none.
    pub rows: usize,
    pub dependences: Vec<Dependence>,
    pub operations: Vec<Operation>,
    /// For each, whether it is finite wherever the coordinates are.
    tame: Vec<bool>,
    known: HashMap<Vec<u64>, Slot>,
}

impl Graph {
    pub fn new(dim: usize, rows: usize) -> Self {
        Self {
            dim,
            rows,
            dependences: vec![Dependence { on_coordinates: true, ..Dependence::default() }; dim],
            operations: vec![Operation::Coordinate; dim],
            tame: vec![true; dim],
            known: HashMap::new(),
        }
    }

    fn push(&mut self, operation: Operation) -> Slot {
        *self.known.entry(operation.key()).or_insert_with(|| {
            let keeps_finite = match &operation {
                Operation::Polynomial(polynomial) => polynomial.constant.is_finite(),
                Operation::Unary(function, _) => function.is_tame(),
                Operation::Binary(function, ..) => !matches!(
                    function,
                    Binary::Power | Binary::LogRising | Binary::EccentricAnomaly
                ),
                _ => true,
            };
            self.tame
                .push(keeps_finite && operation.operands().into_iter().all(|slot| self.tame[slot]));
            let operands = operation.operands();
            let any = |has: fn(&Dependence) -> bool| {
                operands.iter().any(|&slot| has(&self.dependences[slot]))
            };
            let is_total = operation.is_sum_over_rows();
            self.dependences.push(Dependence {
                on_coordinates: any(|own| own.on_coordinates),
                on_row: matches!(operation, Operation::Column(_))
                    || (!is_total && any(|own| own.on_row)),
                on_total: is_total || any(|own| own.on_total),
            });
            self.operations.push(operation);
            self.operations.len() - 1
        })
    }

    pub fn column(&mut self, index: usize) -> Polynomial {
        Polynomial::of(self.push(Operation::Column(index)))
    }

    pub fn element(&mut self, index: Polynomial, run: Range<Slot>) -> Polynomial {
        let index = self.slot(index);
        Polynomial::of(self.push(Operation::Element { index, first: run.start, size: run.len() }))
    }

    /// For each value of the data's `index` below `size`, the sum over the rows that have it.
    pub fn bins(&mut self, value: Polynomial, index: Slot, size: usize) -> Vec<Polynomial> {
        let value = self.slot(value);
        (0..size)
            .map(|nth| Polynomial::of(self.push(Operation::Bin { value, index, nth, size })))
            .collect()
    }

    /// The sum over the rows. Terms and factors that are the same in every row stay out of the loop.
    pub fn total(&mut self, value: Polynomial) -> Polynomial {
        let mut total = Polynomial::from(value.constant).scaled(self.rows as f64);
        // What varies, under the factors that do not.
        let mut sums = BTreeMap::<Vec<Slot>, Polynomial>::new();
        let linear = value.linear.into_iter().map(|(factor, a)| (factor, vec![a]));
        for (factor, slots) in
            linear.chain(value.products.into_iter().map(|(factor, a, b)| (factor, vec![a, b])))
        {
            let (mut factor, mut fixed) = (factor, Vec::new());
            let varying: Vec<Slot> = slots
                .into_iter()
                .filter_map(|slot| self.varying_part(slot, &mut factor, &mut fixed))
                .collect();
            fixed.sort_unstable();
            match varying[..] {
                [a] => sums.entry(fixed).or_default().linear.push((factor, a)),
                [a, b] => sums.entry(fixed).or_default().products.push((factor, a, b)),
                _ => total = total.plus(self.product(&fixed, (factor * self.rows as f64).into())),
            }
        }
        for (fixed, sum) in sums {
            let sum = Polynomial::of(self.push(Operation::Total(sum)));
            total = total.plus(self.product(&fixed, sum));
        }
        total
    }

    /// Writes a slot as a product. It multiplies `factor` by the constant in that, adds the slots
    /// that are the same in every row to `fixed`, and returns the one that is not.
    fn varying_part(
        &self,
        mut slot: Slot,
        factor: &mut f64,
        fixed: &mut Vec<Slot>,
    ) -> Option<Slot> {
        let varies = |slot: Slot| self.dependences[slot].on_row;
        if !varies(slot) {
            fixed.push(slot);
            return None;
        }
        // A few levels are enough, and keep the work in step with the formula's length.
        for _ in 0..4 {
            let Operation::Polynomial(own) = &self.operations[slot] else { break };
            let (0.0, [], &[(scale, a, b)]) = (own.constant, &own.linear[..], &own.products[..])
            else {
                break;
            };
            if varies(a) == varies(b) {
                break;
            }
            *factor *= scale;
            fixed.push(if varies(a) { b } else { a });
            slot = if varies(a) { a } else { b };
        }
        Some(slot)
    }

    fn product(&mut self, slots: &[Slot], first: Polynomial) -> Polynomial {
        slots.iter().fold(first, |product, &slot| self.times(product, Polynomial::of(slot)))
    }

    /// For each operation, whether these outputs need it.
    pub fn needed(&self, outputs: impl IntoIterator<Item = Slot>) -> Vec<bool> {
        let mut is_needed = vec![false; self.operations.len()];
        outputs.into_iter().for_each(|slot| is_needed[slot] = true);
        for (slot, operation) in self.operations.iter().enumerate().rev() {
            if is_needed[slot] {
                operation.operands().into_iter().for_each(|operand| is_needed[operand] = true);
            }
        }
        is_needed
    }

    /// The columns that a value depends on, in the order in which they were first named.
    pub fn columns_in(&self, value: &Polynomial) -> Vec<usize> {
        let operations = self.operations.iter().zip(self.needed(value.slots()));
        operations
            .filter_map(|pair| match pair {
                (&Operation::Column(column), true) => Some(column),
                _ => None,
            })
            .collect()
    }

    /// For each coordinate, whether a value depends on it.
    pub fn coordinates_in(&self, value: &Polynomial) -> Vec<bool> {
        let mut is_needed = self.needed(value.slots());
        for (slot, operation) in self.operations.iter().enumerate() {
            if let (&Operation::Element { first, size, .. }, true) = (operation, is_needed[slot]) {
                is_needed[first..first + size].fill(true);
            }
        }
        is_needed.truncate(self.dim);
        is_needed
    }

    /// The column that a value is, if it is just that.
    pub fn as_column(&self, value: &Polynomial) -> Option<usize> {
        match (value.constant, &value.linear[..], &value.products[..]) {
            (0.0, &[(1.0, slot)], []) => match self.operations[slot] {
                Operation::Column(column) => Some(column),
                _ => None,
            },
            _ => None,
        }
    }

    /// Whether it changes with the row and with nothing else.
    pub fn is_data(&self, value: &Polynomial) -> bool {
        value.as_constant().is_none()
            && value.slots().all(|slot| !self.dependences[slot].on_coordinates)
    }

    pub fn is_tame(&self, value: &Polynomial) -> bool {
        value.slots().all(|slot| self.tame[slot])
    }

    /// Where the value is computed.
    pub fn slot(&mut self, value: Polynomial) -> Slot {
        match (value.constant, &value.linear[..], &value.products[..]) {
            (0.0, &[(1.0, slot)], []) => slot,
            _ => self.push(Operation::Polynomial(value)),
        }
    }

    /// The value as a factor times a slot. Taking the factor out lets `x − m` and `(x − m)/s`
    /// share their work.
    fn factored(&mut self, value: Polynomial) -> (f64, Slot) {
        let first =
            value.linear.first().map(|term| term.0).or(value.products.first().map(|term| term.0));
        let factor = first.filter(|factor| (1e-100..1e100).contains(&factor.abs())).unwrap_or(1.0);
        let rest = Polynomial {
            constant: value.constant / factor,
            linear: value.linear.iter().map(|&(own, slot)| (own / factor, slot)).collect(),
            products: value.products.iter().map(|&(own, a, b)| (own / factor, a, b)).collect(),
        };
        (factor, self.slot(rest))
    }

    /// The same value in one term, so that it can be used many times at no cost.
    pub fn shared(&mut self, value: Polynomial) -> Polynomial {
        if value.as_constant().is_some() {
            return value;
        }
        let (factor, slot) = self.factored(value);
        Polynomial::of(slot).scaled(factor)
    }

    pub fn times(&mut self, a: Polynomial, b: Polynomial) -> Polynomial {
        match (a.as_constant(), b.as_constant()) {
            (Some(factor), _) => b.scaled(factor),
            (_, Some(factor)) => a.scaled(factor),
            _ => {
                let (first, a) = self.factored(a);
                let (second, b) = self.factored(b);
                Polynomial {
                    products: vec![(first * second, a.min(b), a.max(b))],
                    ..Polynomial::default()
                }
            }
        }
    }

    pub fn over(&mut self, a: Polynomial, b: Polynomial) -> Polynomial {
        if let (Some(a), Some(b)) = (a.as_constant(), b.as_constant()) {
            return (a / b).into();
        }
        let reciprocal = self.unary(Unary::Reciprocal, b);
        self.times(a, reciprocal)
    }

    pub fn square(&mut self, value: Polynomial) -> Polynomial {
        self.times(value.clone(), value)
    }

    pub fn unary(&mut self, function: Unary, value: Polynomial) -> Polynomial {
        match (value.as_constant(), function) {
            // Exactly, since a constant may serve as an index.
            (Some(value), Unary::Exp) => value.exp().into(),
            (Some(value), Unary::Log) => value.ln().into(),
            (Some(value), _) => function.apply(Pack::splat(value)).0[0].into(),
            (None, _) => {
                let slot = self.slot(value);
                Polynomial::of(self.push(Operation::Unary(function, slot)))
            }
        }
    }

    pub fn binary(&mut self, function: Binary, a: Polynomial, b: Polynomial) -> Polynomial {
        if let (Some(a), Some(b)) = (a.as_constant(), b.as_constant()) {
            return function.apply(Pack::splat(a), Pack::splat(b)).0[0].into();
        }
        let a = self.slot(a);
        let b = self.slot(b);
        Polynomial::of(self.push(Operation::Binary(function, a, b)))
    }

    pub fn select(&mut self, test: Polynomial, a: Polynomial, b: Polynomial) -> Polynomial {
        if let Some(test) = test.as_constant() {
            return if test > 0.0 { a } else { b };
        }
        let [test, a, b] = [test, a, b].map(|value| self.slot(value));
        Polynomial::of(self.push(Operation::Select(test, a, b)))
    }

    pub fn larger(&mut self, a: Polynomial, b: Polynomial) -> Polynomial {
        let is_less = self.binary(Binary::Less, a.clone(), b.clone());
        self.select(is_less, b, a)
    }

    /// Whole powers are products, so that they hold for a negative base.
    pub fn power(&mut self, base: Polynomial, exponent: Polynomial) -> Polynomial {
        match exponent.as_constant().filter(|_| base.as_constant().is_none()) {
            Some(0.0) => 1.0.into(),
            Some(1.0) => base,
            Some(0.5) => self.unary(Unary::Sqrt, base),
            Some(power) if power < 0.0 && (2.0 * power).fract() == 0.0 => {
                let positive = self.power(base, (-power).into());
                self.unary(Unary::Reciprocal, positive)
            }
            Some(power) if power.fract() == 0.0 && power <= 64.0 => {
                let half = self.power(base.clone(), (power / 2.0).floor().into());
                let even = self.square(half);
                if power % 2.0 == 0.0 { even } else { self.times(even, base) }
            }
            _ => match base
                .as_constant()
                .filter(|&base| base > 0.0 && exponent.as_constant().is_none())
            {
                Some(base) => self.unary(Unary::Exp, exponent.scaled(base.ln())),
                None => self.binary(Binary::Power, base, exponent),
            },
        }
    }

    pub fn log_sum_exp(&mut self, terms: Vec<Polynomial>) -> Polynomial {
        let mut terms: Vec<Polynomial> = terms
            .into_iter()
            .map(|term| match term.as_constant() {
                Some(_) => term,
                None => Polynomial::of(self.slot(term)),
            })
            .collect();
        if terms.len() <= 1 {
            return terms.pop().unwrap_or(f64::NEG_INFINITY.into());
        }
        let top =
            terms[1..].iter().fold(terms[0].clone(), |top, term| self.larger(top, term.clone()));
        let anchor = self.unary(Unary::Anchor, top);
        let mut total = Polynomial::default();
        for term in terms {
            total = total.plus(self.unary(Unary::Exp, term.minus(anchor.clone())));
        }
        self.unary(Unary::Log, total).plus(anchor)
    }

    /// For c (1 ± erf x) or c (1 − Φ(x)), which cancel in a tail, the a and z that make it a Φ(z).
    fn as_normal_tail(&self, value: &Polynomial) -> Option<(f64, Polynomial)> {
        let (c, &[(factor, slot)], []) = (value.constant, &value.linear[..], &value.products[..])
        else {
            return None;
        };
        match self.operations[slot] {
            Operation::Unary(Unary::Erf, x) if c > 0.0 && factor.abs() == c => {
                Some((2.0 * c, Polynomial::of(x).scaled(factor / c * std::f64::consts::SQRT_2)))
            }
            Operation::Unary(Unary::Exp, log) if c > 0.0 && factor == -c => {
                match self.operations[log] {
                    Operation::Unary(Unary::LogNormalCdf, x) => {
                        Some((c, Polynomial::of(x).scaled(-1.0)))
                    }
                    _ => None,
                }
            }
            _ => None,
        }
    }

    /// A logarithm. That of a positive sum of exponentials, as in a mixture written out, becomes a
    /// log-sum-exp, which does not underflow between the modes.
    pub fn log(&mut self, value: Polynomial) -> Polynomial {
        if let Some((factor, z)) = self.as_normal_tail(&value) {
            return self.unary(Unary::LogNormalCdf, z).plus(factor.ln());
        }
        let exponent = |&(factor, slot): &(f64, Slot)| match self.operations[slot] {
            Operation::Unary(Unary::Exp, exponent) if factor > 0.0 => {
                Some(Polynomial::of(exponent).plus(factor.ln()))
            }
            _ => None,
        };
        match value.linear.iter().map(exponent).collect::<Option<Vec<Polynomial>>>() {
            Some(mut terms)
                if !terms.is_empty() && value.products.is_empty() && value.constant >= 0.0 =>
            {
                terms.extend((value.constant > 0.0).then(|| value.constant.ln().into()));
                self.log_sum_exp(terms)
            }
            _ => self.unary(Unary::Log, value),
        }
    }
}
