//! Log-densities of the usual distributions, with Stan's names and parameters.

use std::f64::consts::{LN_2, PI, TAU};

use super::expand::softplus;
use super::functions::{Binary, Unary};
use super::graph::{Graph, Polynomial};

/// Each with its arguments, for help and for messages.
pub const DISTRIBUTIONS: [(&str, &str); 20] = [
    ("normal_lpdf", "y, mu, sigma"),
    ("student_t_lpdf", "y, nu, mu, sigma"),
    ("cauchy_lpdf", "y, mu, sigma"),
    ("double_exponential_lpdf", "y, mu, sigma"),
    ("laplace_lpdf", "y, mu, sigma"),
    ("lognormal_lpdf", "y, mu, sigma"),
    ("exponential_lpdf", "y, rate"),
    ("gamma_lpdf", "y, shape, rate"),
    ("beta_lpdf", "y, alpha, beta"),
    ("uniform_lpdf", "y, min, max"),
    ("von_mises_lpdf", "y, mu, kappa"),
    ("poisson_lpmf", "n, rate"),
    ("poisson_log_lpmf", "n, log_rate"),
    ("binomial_lpmf", "n, trials, chance"),
    ("binomial_logit_lpmf", "n, trials, log_odds"),
    ("neg_binomial_lpmf", "n, alpha, beta"),
    ("neg_binomial_2_lpmf", "n, mu, phi"),
    ("neg_binomial_2_log_lpmf", "n, log_mu, phi"),
    ("bernoulli_lpmf", "n, chance"),
    ("bernoulli_logit_lpmf", "n, log_odds"),
];

/// A distribution at a value.
pub struct Term {
    /// −∞ outside the support.
    pub log_density: Polynomial,
    /// Its mean or, where that may not exist or is far out, its median.
    pub centre: Polynomial,
    /// Its scale, if it is a family of location and scale.
    pub scale: Option<Polynomial>,
    /// What is above 0 within the support, and the support in words.
    pub support: Option<(Polynomial, &'static str)>,
}

/// `None` if there is no such distribution with so many arguments.
pub fn distribution(graph: &mut Graph, name: &str, arguments: &[Polynomial]) -> Option<Term> {
    let (y, parameters) = arguments.split_first()?;
    let mut term = location_and_scale(graph, name, y, parameters)
        .or_else(|| continuous(graph, name, y, parameters))
        .or_else(|| discrete(graph, name, y, parameters))?;
    if let Some((test, _)) = &term.support {
        term.log_density = graph.select(test.clone(), term.log_density, f64::NEG_INFINITY.into());
    }
    Some(term)
}

fn location_and_scale(
    graph: &mut Graph,
    name: &str,
    y: &Polynomial,
    parameters: &[Polynomial],
) -> Option<Term> {
    let [shapes @ .., centre, scale] = parameters else { return None };
    let standardised =
        |graph: &mut Graph| graph.over(y.clone().minus(centre.clone()), scale.clone());
    let standard = match (name, shapes) {
        ("normal_lpdf", []) => {
            let z = standardised(graph);
            graph.square(z).plus(TAU.ln()).scaled(-0.5)
        }
        ("double_exponential_lpdf" | "laplace_lpdf", []) => {
            let z = standardised(graph);
            graph.unary(Unary::Abs, z).plus(LN_2).scaled(-1.0)
        }
        ("cauchy_lpdf", []) => {
            let z = standardised(graph);
            let square = graph.square(z);
            graph.unary(Unary::Log1p, square).plus(PI.ln()).scaled(-1.0)
        }
        ("student_t_lpdf", [nu]) => {
            let z = standardised(graph);
            let square = graph.square(z);
            let ratio = graph.over(square, nu.clone());
            let fall = graph.unary(Unary::Log1p, ratio);
            let fall =
                graph.times(nu.clone().plus(1.0), fall).plus(graph.log(nu.clone())).plus(PI.ln());
            graph
                .binary(Binary::LogRising, nu.clone().scaled(0.5), 0.5.into())
                .minus(fall.scaled(0.5))
        }
        _ => return None,
    };
    Some(Term {
        log_density: standard.minus(graph.log(scale.clone())),
        centre: centre.clone(),
        scale: Some(scale.clone()),
        support: None,
    })
}

fn continuous(
    graph: &mut Graph,
    name: &str,
    y: &Polynomial,
    parameters: &[Polynomial],
) -> Option<Term> {
    let y = || y.clone();
    let log_gamma = |graph: &mut Graph, x: &Polynomial| {
        let value = graph.unary(Unary::LogGamma, x.clone());
        graph.select(x.clone(), value, f64::NAN.into())
    };
    let (log_density, centre, support) = match (name, parameters) {
        ("lognormal_lpdf", [mu, _]) => {
            let log = graph.log(y());
            let normal = location_and_scale(graph, "normal_lpdf", &log, parameters)?;
            (
                normal.log_density.minus(log),
                graph.unary(Unary::Exp, mu.clone()),
                Some((y(), "above 0")),
            )
        }
        ("exponential_lpdf", [rate]) => (
            graph.log(rate.clone()).minus(graph.times(rate.clone(), y())),
            graph.over(1.0.into(), rate.clone()),
            Some((graph.binary(Binary::AtMost, 0.0.into(), y()), "at least 0")),
        ),
        ("gamma_lpdf", [shape, rate]) => {
            let [log_rate, log] = [rate.clone(), y()].map(|value| graph.log(value));
            let powers = graph
                .times(shape.clone(), log_rate)
                .plus(graph.times(shape.clone().plus(-1.0), log));
            (
                powers.minus(graph.times(rate.clone(), y())).minus(log_gamma(graph, shape)),
                graph.over(shape.clone(), rate.clone()),
                Some((y(), "above 0")),
            )
        }
        ("beta_lpdf", [a, b]) => {
            let sum = a.clone().plus(b.clone());
            let logs = [graph.log(y()), graph.unary(Unary::Log1p, y().scaled(-1.0))];
            let mut total = log_gamma(graph, &sum);
            for (power, log) in [a, b].into_iter().zip(logs) {
                total = total
                    .plus(graph.times(power.clone().plus(-1.0), log))
                    .minus(log_gamma(graph, power));
            }
            let inside = graph.times(y(), y().scaled(-1.0).plus(1.0));
            (total, graph.over(a.clone(), sum), Some((inside, "strictly between 0 and 1")))
        }
        ("uniform_lpdf", [min, max]) => {
            let [above, below] = [(min.clone(), y()), (y(), max.clone())]
                .map(|(a, b)| graph.binary(Binary::AtMost, a, b));
            let support = Some((graph.times(above, below), "between its bounds"));
            let centre = min.clone().plus(max.clone()).scaled(0.5);
            (graph.log(max.clone().minus(min.clone())).scaled(-1.0), centre, support)
        }
        ("von_mises_lpdf", [mu, kappa]) => {
            // cos x − 1 = −2 sin²(x/2), which keeps its digits under a large κ.
            let sine = graph.unary(Unary::Sin, y().minus(mu.clone()).scaled(0.5));
            let square = graph.square(sine);
            let fall = graph.times(kappa.clone(), square).scaled(-2.0);
            (
                fall.minus(graph.unary(Unary::LogBessel, kappa.clone())).plus(-TAU.ln()),
                mu.clone(),
                None,
            )
        }
        _ => return None,
    };
    Some(Term { log_density, centre, scale: None, support })
}

fn discrete(
    graph: &mut Graph,
    name: &str,
    n: &Polynomial,
    parameters: &[Polynomial],
) -> Option<Term> {
    let n = || n.clone();
    let one = Polynomial::from(1.0);
    let (log_density, centre, most) = match (name, parameters) {
        ("poisson_lpmf" | "poisson_log_lpmf", [rate]) => {
            let [rate, log_rate] = with_log(graph, rate, name == "poisson_log_lpmf");
            let value = repeated(graph, n(), log_rate).minus(rate.clone());
            (value.minus(log_factorial(graph, n())), rate, None)
        }
        ("neg_binomial_lpmf", [alpha, beta]) => {
            let mu = graph.over(alpha.clone(), beta.clone());
            return discrete(graph, "neg_binomial_2_lpmf", &n(), &[mu, alpha.clone()]);
        }
        ("neg_binomial_2_lpmf" | "neg_binomial_2_log_lpmf", [mu, phi]) => {
            let [mu, log_mu] = with_log(graph, mu, name == "neg_binomial_2_log_lpmf");
            let ratio = graph.over(mu.clone(), phi.clone());
            let excess = graph.unary(Unary::Log1p, ratio);
            let log_ratio = log_mu.minus(graph.log(phi.clone()));
            let value =
                graph.binary(Binary::LogRising, phi.clone(), n()).minus(log_factorial(graph, n()));
            let powers =
                repeated(graph, n(), log_ratio).minus(graph.times(n().plus(phi.clone()), excess));
            (value.plus(powers), mu, None)
        }
        ("bernoulli_lpmf" | "bernoulli_logit_lpmf", [chance]) => {
            let (value, chance) =
                successes(graph, n(), &one, chance, name == "bernoulli_logit_lpmf");
            (value, chance, Some((&one, "0 or 1")))
        }
        ("binomial_lpmf" | "binomial_logit_lpmf", [trials, chance]) => {
            let (value, chance) =
                successes(graph, n(), trials, chance, name == "binomial_logit_lpmf");
            let orders = log_factorial(graph, trials.clone())
                .minus(log_factorial(graph, n()))
                .minus(log_factorial(graph, trials.clone().minus(n())));
            let most = Some((trials, "a whole number from 0 to the trials"));
            (value.plus(orders), graph.times(trials.clone(), chance), most)
        }
        _ => return None,
    };
    let (most, words) = most
        .map_or((f64::INFINITY.into(), "a whole number from 0 up"), |(most, words)| {
            (most.clone(), words)
        });
    let support = Some((is_count(graph, n(), most), words));
    Some(Term { log_density, centre, scale: None, support })
}

/// 1 for a whole number from 0 to `most`, and else 0.
pub fn is_count(graph: &mut Graph, n: Polynomial, most: Polynomial) -> Polynomial {
    let size = graph.unary(Unary::Abs, n.clone());
    let whole = graph.unary(Unary::Floor, size);
    let is_whole = graph.binary(Binary::Equal, whole, n.clone());
    let is_within = graph.binary(Binary::AtMost, n, most);
    graph.times(is_whole, is_within)
}

/// A value and its logarithm, from either.
fn with_log(graph: &mut Graph, given: &Polynomial, is_log: bool) -> [Polynomial; 2] {
    if is_log {
        [graph.unary(Unary::Exp, given.clone()), given.clone()]
    } else {
        // A count of 0 never looks at the logarithm, and must not hide a negative rate.
        let is_negative = graph.binary(Binary::Less, given.clone(), 0.0.into());
        [graph.select(is_negative, f64::NAN.into(), given.clone()), graph.log(given.clone())]
    }
}

/// `count` times a logarithm, which is 0 for a count of 0 even if that is −∞.
fn repeated(graph: &mut Graph, count: Polynomial, log: Polynomial) -> Polynomial {
    let product = graph.times(count.clone(), log);
    graph.select(count, product, 0.0.into())
}

fn log_factorial(graph: &mut Graph, n: Polynomial) -> Polynomial {
    graph.unary(Unary::LogGamma, n.plus(1.0))
}

/// The log-chance of one sequence of `trials` with `n` successes, and the chance of a success.
fn successes(
    graph: &mut Graph,
    n: Polynomial,
    trials: &Polynomial,
    given: &Polynomial,
    is_logit: bool,
) -> (Polynomial, Polynomial) {
    if is_logit {
        let log_total = softplus(graph, given.clone());
        let value =
            graph.times(n, given.clone()).minus(graph.times(trials.clone(), log_total.clone()));
        return (value, graph.unary(Unary::Exp, given.clone().minus(log_total)));
    }
    let logs = [graph.log(given.clone()), graph.unary(Unary::Log1p, given.clone().scaled(-1.0))];
    let counts = [n.clone(), trials.clone().minus(n)];
    let value = counts
        .into_iter()
        .zip(logs)
        .fold(Polynomial::default(), |sum, (count, log)| sum.plus(repeated(graph, count, log)));
    let outside = graph.times(given.clone(), given.clone().plus(-1.0));
    (graph.select(outside, f64::NAN.into(), value), given.clone())
}
