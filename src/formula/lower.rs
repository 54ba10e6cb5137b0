//! Giving names their meaning, and unrolling sums into the graph.

use std::collections::{BTreeMap, HashMap};
use std::f64::consts::{E, PI, TAU};

use super::Fault;
use super::expand::{compare, function_of_one, function_of_two, modulo};
use super::functions::{Binary, FUNCTIONS};
use super::graph::{Graph, Polynomial, Slot};
use super::landmarks::Landmarks;
use super::parse::{Expression, Kind};
use crate::words::nearest;

/// The most nodes of a formula, with its sums unrolled.
const MAX_NODES: usize = 500_000;
const LETTERS: [&str; 3] = ["x", "y", "z"];

/// What a formula's names mean.
pub struct Scope<'a> {
    /// Whether every coordinate has both bounds, so that a constant is a density.
    pub is_boxed: bool,
    /// One for each coordinate.
    pub coordinates: &'a [String],
    pub parameters: &'a BTreeMap<String, f64>,
}

type Lowered = Result<Polynomial, Fault>;

struct Lowering<'a> {
    graph: Graph,
    /// Each name's meanings, the innermost last.
    names: HashMap<&'a str, Vec<Polynomial>>,
    nodes: usize,
    landmarks: Landmarks,
}

pub fn lower<'a>(
    formula: &'a Expression,
    scope: &Scope<'a>,
) -> Result<(Graph, Slot, Landmarks), Fault> {
    let dim = scope.coordinates.len();
    let constants = [
        ("pi", PI),
        ("π", PI),
        ("e", E),
        ("inf", f64::INFINITY),
        ("Inf", f64::INFINITY),
        ("dim", dim as f64),
    ];
    let parameters = scope.parameters.iter().map(|(name, &value)| (name.as_str(), value));
    let coordinates = scope
        .coordinates
        .iter()
        .enumerate()
        .map(|(index, name)| (name.as_str(), Polynomial::of(index)));
    let names = constants
        .into_iter()
        .chain(parameters)
        .map(|(name, value)| (name, value.into()))
        .chain(coordinates);
    let mut lowering = Lowering {
        graph: Graph::new(dim),
        names: names.map(|(name, value)| (name, vec![value])).collect(),
        nodes: 0,
        landmarks: Landmarks::new(dim),
    };
    let value = lowering.value(formula)?;
    if value.as_constant().is_some() && !scope.is_boxed {
        return Err(Fault::new(
            formula.span.clone(),
            "it does not depend on the coordinates, so each needs a `min` and a `max`",
        ));
    }
    let slot = lowering.graph.slot(value);
    Ok((lowering.graph, slot, lowering.landmarks))
}

/// The coordinate that `x3` or `y` stands for.
fn coordinate_index(name: &str) -> Option<usize> {
    let numbered = name
        .strip_prefix('x')
        .map(|rest| rest.trim_start_matches('_'))
        .and_then(|digits| digits.parse().ok());
    numbered.or_else(|| LETTERS.iter().position(|&letter| letter == name))
}

pub fn least_dim(expression: &Expression, is_taken: &dyn Fn(&str) -> bool) -> usize {
    let within = |inner: &Expression| least_dim(inner, is_taken);
    match &expression.kind {
        Kind::Number(_) => 0,
        Kind::Name(name) => coordinate_index(name)
            .filter(|_| !is_taken(name))
            .map_or(0, |index| index.saturating_add(1)),
        Kind::Coordinate(index) => match index.kind {
            Kind::Number(index) => (index as usize).saturating_add(1),
            _ => 0,
        },
        Kind::Call(_, arguments) => arguments.iter().map(within).max().unwrap_or(0),
        Kind::Chain(first, rest) => {
            rest.iter().map(|(_, operand)| within(operand)).fold(within(first), usize::max)
        }
        Kind::Definitions(definitions, value) => {
            let own: Vec<&str> = LETTERS
                .into_iter()
                .filter(|letter| definitions.iter().any(|(name, _)| name == letter))
                .collect();
            let parts = definitions.iter().map(|(_, part)| part).chain([&**value]);
            parts
                .map(|part| least_dim(part, &|name| own.contains(&name) || is_taken(name)))
                .max()
                .unwrap_or(0)
        }
    }
}

impl<'a> Lowering<'a> {
    fn value(&mut self, expression: &'a Expression) -> Lowered {
        self.nodes += 1;
        if self.nodes > MAX_NODES {
            return Err(Fault::new(
                expression.span.clone(),
                format!("with its sums written out, it has more than {MAX_NODES} parts"),
            ));
        }
        match &expression.kind {
            Kind::Number(value) => Ok((*value).into()),
            Kind::Name(name) => self.look_up(name).ok_or_else(|| self.unknown(name, expression)),
            Kind::Coordinate(index) => match self.whole(index)? {
                found if (0..self.graph.dim as i64).contains(&found) => {
                    Ok(Polynomial::of(found as usize))
                }
                found => Err(self.no_coordinate(&format!("x[{found}]"), expression)),
            },
            Kind::Call(name, arguments) => self.call(name, arguments, expression),
            Kind::Chain(first, rest) => {
                self.chain(first, rest).inspect(|value| self.landmarks.notice(value))
            }
            Kind::Definitions(definitions, value) => {
                for (name, definition) in definitions {
                    let value = self.value(definition)?;
                    let shared = self.graph.shared(value);
                    self.names.entry(name).or_default().push(shared);
                }
                let value = self.value(value);
                definitions
                    .iter()
                    .for_each(|(name, _)| drop(self.names.entry(name).or_default().pop()));
                value
            }
        }
    }

    fn look_up(&self, name: &str) -> Option<Polynomial> {
        let named = self.names.get(name).and_then(|meanings| meanings.last().cloned());
        named.or_else(|| {
            coordinate_index(name).filter(|&index| index < self.graph.dim).map(Polynomial::of)
        })
    }

    fn no_coordinate(&self, name: &str, at: &Expression) -> Fault {
        let dim = self.graph.dim;
        Fault::new(
            at.span.clone(),
            format!(
                "there is no `{name}`: `dim` is {dim}, so the coordinates are x0 to x{}",
                dim - 1
            ),
        )
    }

    fn unknown(&self, name: &str, at: &Expression) -> Fault {
        if coordinate_index(name).is_some() {
            return self.no_coordinate(name, at);
        }
        if FUNCTIONS.contains(&name) {
            return Fault::new(at.span.clone(), format!("`{name}` is a function: write {name}(…)"));
        }
        let mut known: Vec<&str> = self.names.keys().copied().collect();
        known.sort_unstable();
        let hint = nearest(name, known.into_iter())
            .map(|near| format!(". Did you mean `{near}`?"))
            .unwrap_or_default();
        Fault {
            unknown: Some(name.to_owned()),
            ..Fault::new(
                at.span.clone(),
                format!("`{name}` is neither a coordinate nor a parameter{hint}"),
            )
        }
    }

    fn whole(&mut self, expression: &'a Expression) -> Result<i64, Fault> {
        let value = self
            .value(expression)?
            .as_constant()
            .filter(|value| (value - value.round()).abs() < 1e-9 && value.abs() < 1e15);
        value.map(|value| value.round() as i64).ok_or_else(|| {
            Fault::new(
                expression.span.clone(),
                "this must be a whole number that does not depend on the coordinates",
            )
        })
    }

    fn chain(&mut self, first: &'a Expression, rest: &'a [(&'static str, Expression)]) -> Lowered {
        // In `a < b < c`, `left` is b when c comes, and `held` says whether a < b.
        let mut left = self.value(first)?;
        let mut held = None;
        for (sign, operand) in rest {
            let right = self.value(operand)?;
            let graph = &mut self.graph;
            left = match *sign {
                "+" => left.plus(right),
                "-" => left.minus(right),
                "*" => graph.times(left, right),
                "/" => graph.over(left, right),
                "%" => modulo(graph, left, right),
                "and" | "or" => {
                    let [left, right] =
                        [left, right].map(|value| graph.binary(Binary::Less, 0.0.into(), value));
                    if *sign == "and" {
                        graph.times(left, right)
                    } else {
                        graph.larger(left, right)
                    }
                }
                _ => {
                    let test = compare(graph, sign, left, right.clone());
                    held = Some(graph.times(held.unwrap_or(1.0.into()), test));
                    right
                }
            };
        }
        Ok(held.unwrap_or(left))
    }

    /// The arguments' values or, for `(i, first, last, term)`, the term's for each i.
    fn terms(&mut self, arguments: &'a [Expression]) -> Result<Vec<Polynomial>, Fault> {
        match arguments {
            [Expression { kind: Kind::Name(index), .. }, first, last, term]
                if self.look_up(index).is_none() =>
            {
                let first = self.whole(first)?;
                let last = self.whole(last)?;
                let term = |value: i64| {
                    self.names.entry(index).or_default().push((value as f64).into());
                    let term = self.value(term);
                    self.names.entry(index).or_default().pop();
                    term
                };
                (first..=last).map(term).collect()
            }
            _ => arguments.iter().map(|argument| self.value(argument)).collect(),
        }
    }

    fn call(&mut self, name: &str, arguments: &'a [Expression], at: &Expression) -> Lowered {
        let fault = |message: String| Err(Fault::new(at.span.clone(), message));
        let name = name.to_lowercase();
        match (name.as_str(), arguments) {
            ("if" | "where", [test, a, b]) => {
                let test = self.value(test)?;
                // A branch that is never taken may hold an index that does not exist.
                if let Some(test) = test.as_constant() {
                    return self.value(if test > 0.0 { a } else { b });
                }
                let a = self.value(a)?;
                let b = self.value(b)?;
                return Ok(self.graph.select(test, a, b));
            }
            // With a coordinate or a parameter for its index, it would silently add four values.
            ("sum" | "prod", [Expression { kind: Kind::Name(index), .. }, _, _, _])
                if self.look_up(index).is_none() => {}
            ("sum" | "prod", _) => {
                return fault(format!("write {name}(i, first, last, term), with a new name for i"));
            }
            _ => {}
        }
        let terms = self.terms(arguments)?;
        let graph = &mut self.graph;
        let count = terms.len();
        let mut each = terms.into_iter();
        let value = match name.as_str() {
            "sum" => Some(each.fold(Polynomial::default(), Polynomial::plus)),
            "prod" => Some(each.fold(1.0.into(), |product, term| graph.times(product, term))),
            "logsumexp" | "logaddexp" | "log_sum_exp" => Some(graph.log_sum_exp(each.collect())),
            "max" | "maximum" => each.reduce(|a, b| graph.larger(a, b)),
            "min" | "minimum" => each
                .map(|term| term.scaled(-1.0))
                .reduce(|a, b| graph.larger(a, b))
                .map(|top| top.scaled(-1.0)),
            _ => match [each.next(), each.next(), each.next(), each.next()] {
                [Some(x), None, ..] => function_of_one(graph, &name, x),
                [Some(a), Some(b), None, _] => function_of_two(graph, &name, a, b),
                [Some(x), Some(mean), Some(spread), None] if name == "normal_lpdf" => {
                    let standardised = graph.over(x.minus(mean), spread.clone());
                    Some(
                        graph
                            .square(standardised)
                            .plus(TAU.ln())
                            .scaled(-0.5)
                            .minus(graph.log(spread)),
                    )
                }
                _ => None,
            },
        };
        match (value, nearest(&name, FUNCTIONS.into_iter())) {
            (Some(value), _) => Ok(value),
            _ if self.look_up(&name).is_some() => {
                fault(format!("`{name}` is not a function: write * to multiply"))
            }
            (_, Some(near)) if near == name => fault(format!(
                "`{name}` cannot take {count} argument{}",
                if count == 1 { "" } else { "s" }
            )),
            (_, Some(near)) => {
                fault(format!("there is no function `{name}`. Did you mean `{near}`?"))
            }
            (_, None) => fault(format!("there is no function `{name}`")),
        }
    }
}
