//! Comparisons and named functions, written in the graph's few operations.

use super::functions::{Binary, Unary};
use super::graph::{Graph, Polynomial};
use std::f64::consts::{FRAC_PI_2, LOG2_E, LOG10_E, TAU};

pub fn compare(graph: &mut Graph, sign: &str, a: Polynomial, b: Polynomial) -> Polynomial {
    match sign {
        "<" => graph.binary(Binary::Less, a, b),
        "<=" => graph.binary(Binary::AtMost, a, b),
        ">" => graph.binary(Binary::Less, b, a),
        ">=" => graph.binary(Binary::AtMost, b, a),
        "==" => graph.binary(Binary::Equal, a, b),
        _ => graph.binary(Binary::Equal, a, b).scaled(-1.0).plus(1.0),
    }
}

/// With the divisor's sign, so that `x[(i - 1) % dim]` wraps round.
pub fn modulo(graph: &mut Graph, a: Polynomial, b: Polynomial) -> Polynomial {
    let a = graph.shared(a);
    let ratio = graph.over(a.clone(), b.clone());
    let whole = graph.unary(Unary::Floor, ratio);
    a.minus(graph.times(whole, b))
}

pub fn function_of_one(graph: &mut Graph, name: &str, x: Polynomial) -> Option<Polynomial> {
    let negative = || x.clone().scaled(-1.0);
    let function = match name {
        "exp" => Unary::Exp,
        "log1p" => Unary::Log1p,
        "expm1" => Unary::Expm1,
        "sqrt" => Unary::Sqrt,
        "abs" => Unary::Abs,
        "sign" => Unary::Sign,
        "floor" => Unary::Floor,
        "sin" => Unary::Sin,
        "cos" => Unary::Cos,
        "asin" | "arcsin" => Unary::Asin,
        "atan" | "arctan" => Unary::Atan,
        "tanh" => Unary::Tanh,
        "erf" => Unary::Erf,
        "lgamma" => Unary::LogGamma,
        _ => {
            return Some(match name {
                "-" => x.scaled(-1.0),
                "not" => graph.binary(Binary::AtMost, x, 0.0.into()),
                "log" | "ln" => graph.log(x),
                "log2" => graph.log(x).scaled(LOG2_E),
                "log10" => graph.log(x).scaled(LOG10_E),
                "square" => graph.square(x),
                "ceil" => graph.unary(Unary::Floor, negative()).scaled(-1.0),
                "acos" | "arccos" => graph.unary(Unary::Asin, negative()).plus(FRAC_PI_2),
                "tan" => {
                    let [sine, cosine] =
                        [Unary::Sin, Unary::Cos].map(|function| graph.unary(function, x.clone()));
                    graph.over(sine, cosine)
                }
                "sinh" => graph
                    .unary(Unary::Expm1, negative())
                    .minus(graph.unary(Unary::Expm1, x))
                    .scaled(-0.5),
                "cosh" => {
                    graph.unary(Unary::Exp, negative()).plus(graph.unary(Unary::Exp, x)).scaled(0.5)
                }
                "softplus" => softplus(graph, x),
                "log1m" => graph.unary(Unary::Log1p, negative()),
                "logit" => graph.log(x.clone()).minus(graph.unary(Unary::Log1p, negative())),
                "sigmoid" | "inv_logit" => {
                    let softplus = softplus(graph, negative());
                    graph.unary(Unary::Exp, softplus.scaled(-1.0))
                }
                _ => return None,
            });
        }
    };
    Some(graph.unary(function, x))
}

pub fn function_of_two(
    graph: &mut Graph,
    name: &str,
    a: Polynomial,
    b: Polynomial,
) -> Option<Polynomial> {
    Some(match name {
        "pow" => graph.power(a, b),
        "atan2" | "arctan2" => graph.binary(Binary::Atan2, a, b),
        "mod" => modulo(graph, a, b),
        "hypot" => {
            let squares = graph.square(a).plus(graph.square(b));
            graph.unary(Unary::Sqrt, squares)
        }
        _ => return None,
    })
}

/// log(1 + eˣ)
pub fn softplus(graph: &mut Graph, x: Polynomial) -> Polynomial {
    graph.log_sum_exp(vec![0.0.into(), x])
}

/// log Σ w e^term
pub fn log_mix(graph: &mut Graph, weights: Vec<Polynomial>, terms: Vec<Polynomial>) -> Polynomial {
    let weighted =
        weights.into_iter().zip(terms).map(|(weight, term)| graph.log(weight).plus(term)).collect();
    graph.log_sum_exp(weighted)
}

/// A star's velocity along the line of sight, K (cos(ν + ω) + e cos ω), at the true anomaly ν.
pub fn kepler_rv(
    graph: &mut Graph,
    [time, period, amplitude, e, omega, periastron]: [Polynomial; 6],
) -> Polynomial {
    let mean = graph.over(time.minus(periastron).scaled(TAU), period);
    let anomaly = graph.binary(Binary::EccentricAnomaly, mean, e.clone());
    let [[sine, cosine], [sin_omega, cos_omega]] = [anomaly, omega]
        .map(|angle| [Unary::Sin, Unary::Cos].map(|function| graph.unary(function, angle.clone())));
    // In the eccentric anomaly E, it is K q (q cos ω cos E − sin ω sin E)/(1 − e cos E), with q² = 1 − e².
    let square = graph.square(e.clone()).scaled(-1.0).plus(1.0);
    let q = graph.unary(Unary::Sqrt, square);
    let along = graph.times(q.clone(), cos_omega);
    let sum = graph.times(along, cosine.clone()).minus(graph.times(sin_omega, sine));
    let radius = graph.times(e, cosine).scaled(-1.0).plus(1.0);
    let (size, shape) = (graph.times(amplitude, q), graph.over(sum, radius));
    graph.times(size, shape)
}
