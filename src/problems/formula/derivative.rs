//! Reverse-mode differentiation, which adds the gradient's operations to the same graph.

use super::functions::{Binary, Unary};
use super::graph::{Graph, Operation, Polynomial, Slot};

/// The output's derivative in one slot.
#[derive(Clone, Default)]
struct Adjoint {
    value: Polynomial,
    /// What each row adds to it, for a slot that is the same in every row.
    by_row: Polynomial,
    /// Whether it is 0 where a branch is not taken. What that branch holds, even a NaN, must then
    /// not reach the gradient.
    is_masked: bool,
}

/// Where each entry of `output`'s gradient is computed.
pub fn gradient(graph: &mut Graph, output: Slot) -> Vec<Slot> {
    let mut adjoints = vec![Adjoint::default(); graph.operations.len()];
    adjoints[output].value = 1.0.into();
    for slot in (graph.dim..=output).rev() {
        let Adjoint { value, by_row, is_masked } = std::mem::take(&mut adjoints[slot]);
        let value = value.plus(graph.total(by_row));
        if value.as_constant() == Some(0.0) || !graph.dependences[slot].on_coordinates {
            continue;
        }
        let adjoint = graph.shared(value);
        let operation = graph.operations[slot].clone();
        let masks = is_masked
            || matches!(operation, Operation::Select(..) | Operation::Unary(Unary::Exp, _));
        // An element's terms are summed over the rows already.
        let is_in_loop = match operation {
            Operation::Element { .. } => false,
            Operation::Total(_) => true,
            _ => graph.dependences[slot].on_row,
        };
        let terms = match operation {
            Operation::Element { index, first, size } => {
                (first..).zip(graph.bins(adjoint, index, size)).collect()
            }
            Operation::Select(test, a, b) => vec![
                (a, graph.select(Polynomial::of(test), adjoint.clone(), 0.0.into())),
                (b, graph.select(Polynomial::of(test), 0.0.into(), adjoint)),
            ],
            _ => {
                let partials = partials(graph, &operation, slot);
                let chain = |(operand, partial): (Slot, Polynomial)| match is_masked
                    && !graph.is_tame(&partial)
                {
                    true => (operand, graph.binary(Binary::Guarded, adjoint.clone(), partial)),
                    false => (operand, graph.times(adjoint.clone(), partial)),
                };
                partials.into_iter().map(chain).collect()
            }
        };
        for (operand, term) in terms {
            let own = &mut adjoints[operand];
            let part = if is_in_loop && !graph.dependences[operand].on_row {
                &mut own.by_row
            } else {
                &mut own.value
            };
            *part = std::mem::take(part).plus(term);
            own.is_masked |= masks;
        }
    }
    adjoints.truncate(graph.dim);
    let entry = |Adjoint { value, by_row, .. }| {
        let value = value.plus(graph.total(by_row));
        graph.slot(value)
    };
    adjoints.into_iter().map(entry).collect()
}

/// The derivative of the operation at `slot` in each of its operands.
fn partials(graph: &mut Graph, operation: &Operation, slot: Slot) -> Vec<(Slot, Polynomial)> {
    let of = Polynomial::of;
    match *operation {
        Operation::Polynomial(ref polynomial) | Operation::Total(ref polynomial) => {
            let mut partials: Vec<(Slot, Polynomial)> =
                polynomial.linear.iter().map(|&(factor, a)| (a, factor.into())).collect();
            for &(factor, a, b) in &polynomial.products {
                partials.push((a, of(b).scaled(if a == b { 2.0 * factor } else { factor })));
                partials.extend((a != b).then(|| (b, of(a).scaled(factor))));
            }
            partials
        }
        Operation::Unary(function, a) => vec![(a, slope(graph, function, of(a), of(slot)))],
        Operation::Binary(Binary::Power, a, b) => {
            let lower = graph.binary(Binary::Power, of(a), of(b).plus(-1.0));
            let log = graph.unary(Unary::Log, of(a));
            vec![(a, graph.times(of(b), lower)), (b, graph.binary(Binary::Guarded, of(slot), log))]
        }
        Operation::Binary(Binary::Atan2, y, x) => {
            let squares = graph.square(of(x)).plus(graph.square(of(y)));
            vec![
                (y, graph.over(of(x), squares.clone())),
                (x, graph.over(of(y).scaled(-1.0), squares)),
            ]
        }
        Operation::Binary(Binary::LogRising, a, n) => {
            let above = graph.unary(Unary::Digamma, of(a).plus(of(n)));
            vec![(a, above.clone().minus(graph.unary(Unary::Digamma, of(a)))), (n, above)]
        }
        Operation::Binary(Binary::EccentricAnomaly, mean, eccentricity) => {
            let [sine, cosine] =
                [Unary::Sin, Unary::Cos].map(|function| graph.unary(function, of(slot)));
            let radius = graph.times(of(eccentricity), cosine).scaled(-1.0).plus(1.0);
            vec![
                (mean, graph.over(1.0.into(), radius.clone())),
                (eccentricity, graph.over(sine, radius)),
            ]
        }
        _ => Vec::new(),
    }
}

/// f′(x), given y = f(x).
fn slope(graph: &mut Graph, function: Unary, x: Polynomial, y: Polynomial) -> Polynomial {
    let x_squared = graph.square(x.clone());
    match function {
        Unary::Reciprocal => graph.square(y).scaled(-1.0),
        Unary::Exp => y,
        Unary::Log => graph.unary(Unary::Reciprocal, x),
        Unary::Log1p => graph.unary(Unary::Reciprocal, x.plus(1.0)),
        Unary::Expm1 => y.plus(1.0),
        Unary::Sqrt => graph.over(0.5.into(), y),
        Unary::Abs => graph.unary(Unary::Sign, x),
        Unary::Sin => graph.unary(Unary::Cos, x),
        Unary::Cos => graph.unary(Unary::Sin, x).scaled(-1.0),
        Unary::Asin => graph.power(x_squared.scaled(-1.0).plus(1.0), (-0.5).into()),
        Unary::Atan => graph.unary(Unary::Reciprocal, x_squared.plus(1.0)),
        Unary::Tanh => graph.square(y).scaled(-1.0).plus(1.0),
        Unary::Erf => {
            graph.unary(Unary::Exp, x_squared.scaled(-1.0)).scaled(std::f64::consts::FRAC_2_SQRT_PI)
        }
        Unary::Asinh => graph.power(x_squared.plus(1.0), (-0.5).into()),
        Unary::LogNormalCdf => {
            let log_density = x_squared.plus(std::f64::consts::TAU.ln()).scaled(-0.5);
            graph.unary(Unary::Exp, log_density.minus(y))
        }
        Unary::LogGamma => graph.unary(Unary::Digamma, x),
        Unary::LogBessel => graph.unary(Unary::BesselRatio, x).plus(-1.0),
        // The last two appear only in gradients, which are not differentiated again.
        Unary::Sign | Unary::Floor | Unary::Anchor | Unary::Digamma | Unary::BesselRatio => {
            0.0.into()
        }
    }
}
