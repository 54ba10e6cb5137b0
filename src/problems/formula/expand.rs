//! Comparisons and named functions, written in the graph's few operations.

use super::functions::{Binary, Unary};
use super::graph::{Graph, Polynomial};
use std::f64::consts::{FRAC_PI_2, LOG2_E, LOG10_E, PI, SQRT_2, TAU};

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

/// Any test but 0 holds. The words give one of their operands, as in Python, and the signs 0 or 1.
pub fn logic(graph: &mut Graph, sign: &str, a: Polynomial, b: Polynomial) -> Polynomial {
    let a = graph.shared(a);
    let b = if ["and", "or"].contains(&sign) { b } else { compare(graph, "!=", b, 0.0.into()) };
    let fails = compare(graph, "==", a.clone(), 0.0.into());
    match sign {
        "and" | "&&" => graph.select(fails, 0.0.into(), b),
        "or" => graph.select(fails, b, a),
        _ => graph.select(fails, b, 1.0.into()),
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
        "abs" | "fabs" | "absolute" => Unary::Abs,
        "sign" => Unary::Sign,
        "floor" => Unary::Floor,
        "sin" => Unary::Sin,
        "cos" => Unary::Cos,
        "asin" | "arcsin" => Unary::Asin,
        "atan" | "arctan" => Unary::Atan,
        "tanh" => Unary::Tanh,
        "erf" => Unary::Erf,
        "lgamma" | "gammaln" => Unary::LogGamma,
        "asinh" | "arcsinh" => Unary::Asinh,
        "log_ndtr" | "std_normal_lcdf" => Unary::LogNormalCdf,
        "inv" | "reciprocal" => Unary::Reciprocal,
        _ => {
            return Some(match name {
                "-" => x.scaled(-1.0),
                "not" | "!" => graph.binary(Binary::Equal, x, 0.0.into()),
                "log" | "ln" => graph.log(x),
                "log2" => graph.log(x).scaled(LOG2_E),
                "log10" => graph.log(x).scaled(LOG10_E),
                "square" => graph.square(x),
                "ceil" | "ceiling" => graph.unary(Unary::Floor, negative()).scaled(-1.0),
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
                "softplus" | "log1p_exp" => softplus(graph, x),
                "log_inv_logit" | "log_expit" => softplus(graph, negative()).scaled(-1.0),
                "log1m_inv_logit" => softplus(graph, x).scaled(-1.0),
                "log1m_exp" => {
                    let excess = graph.unary(Unary::Expm1, x);
                    graph.log(excess.scaled(-1.0))
                }
                "exp2" => graph.power(2.0.into(), x),
                "inv_sqrt" => graph.power(x, (-0.5).into()),
                "inv_square" => graph.power(x, (-2.0).into()),
                "cbrt" | "trunc" => {
                    let [sign, size] =
                        [Unary::Sign, Unary::Abs].map(|own| graph.unary(own, x.clone()));
                    let size = match name {
                        "cbrt" => graph.power(size, (1.0 / 3.0).into()),
                        _ => graph.unary(Unary::Floor, size),
                    };
                    graph.times(sign, size)
                }
                "acosh" | "arccosh" => {
                    let [below, above] =
                        [-1.0, 1.0].map(|shift| graph.unary(Unary::Sqrt, x.clone().plus(shift)));
                    let root = graph.times(below, above);
                    graph.unary(Unary::Asinh, root)
                }
                "atanh" | "arctanh" => graph
                    .unary(Unary::Log1p, x.clone())
                    .minus(graph.unary(Unary::Log1p, negative()))
                    .scaled(0.5),
                // Through their logarithms, which a `log` around them then takes exactly.
                "ndtr" | "std_normal_cdf" => normal_cdf(graph, x),
                "erfc" => normal_cdf(graph, x.scaled(-SQRT_2)).scaled(2.0),
                "std_normal_lccdf" => graph.unary(Unary::LogNormalCdf, negative()),
                "gamma" | "tgamma" => {
                    let log = graph.unary(Unary::LogGamma, x.clone());
                    let size = graph.unary(Unary::Exp, log);
                    // Below 0, Γ has the sign of sin πx.
                    let sine = graph.unary(Unary::Sin, x.clone().scaled(PI));
                    let sign = graph.unary(Unary::Sign, sine);
                    let signed = graph.times(sign, size.clone());
                    graph.select(x, size, signed)
                }
                "lfactorial" => graph.unary(Unary::LogGamma, x.plus(1.0)),
                "log1m" => graph.unary(Unary::Log1p, negative()),
                "logit" | "qlogis" => {
                    graph.log(x.clone()).minus(graph.unary(Unary::Log1p, negative()))
                }
                "sigmoid" | "inv_logit" | "expit" | "plogis" => {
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
        "pow" | "power" => graph.power(a, b),
        "lbeta" | "betaln" => {
            let [a, b, sum] =
                [a.clone(), b.clone(), a.plus(b)].map(|own| graph.unary(Unary::LogGamma, own));
            a.plus(b).minus(sum)
        }
        "log_diff_exp" => function_of_one(graph, "log1m_exp", b.minus(a.clone()))?.plus(a),
        "atan2" | "arctan2" => graph.binary(Binary::Atan2, a, b),
        "mod" => modulo(graph, a, b),
        "hypot" => {
            let squares = graph.square(a).plus(graph.square(b));
            graph.unary(Unary::Sqrt, squares)
        }
        _ => return None,
    })
}

pub fn function_of_three(
    graph: &mut Graph,
    name: &str,
    [x, a, b]: [Polynomial; 3],
) -> Option<Polynomial> {
    if name == "clip" {
        let raised = graph.larger(x, a);
        return Some(graph.larger(raised.scaled(-1.0), b.scaled(-1.0)).scaled(-1.0));
    }
    let of_standard = match name {
        "normal_cdf" => "ndtr",
        "normal_lcdf" => "std_normal_lcdf",
        "normal_lccdf" => "std_normal_lccdf",
        _ => return None,
    };
    let scale = graph.select(b.clone(), b, f64::NAN.into());
    let standardised = graph.over(x.minus(a), scale);
    function_of_one(graph, of_standard, standardised)
}

/// Φ(x)
fn normal_cdf(graph: &mut Graph, x: Polynomial) -> Polynomial {
    let log = graph.unary(Unary::LogNormalCdf, x);
    graph.unary(Unary::Exp, log)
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
