//! Giving names their meaning, and unrolling sums into the graph.

use std::collections::HashMap;
use std::f64::consts::{E, PI};
use std::ops::Range;

use super::distributions::is_count;
use super::expand::{compare, logic, modulo};
use super::foreign::foreign_constant;
use super::graph::{Graph, Polynomial};
use super::landmarks::Landmarks;
use super::parse::{Expression, Kind};
use super::scope::{Scope, coordinate_index};
use super::{Fault, function_names};
use crate::ground::words::nearest;

/// The most nodes of a formula, with its sums unrolled.
const MAX_NODES: usize = 500_000;

pub type Lowered = Result<Polynomial, Fault>;

/// What must be above 0 in a row of the data, and that in words.
#[derive(Clone)]
pub struct Requirement {
    pub test: Polynomial,
    pub words: String,
}

/// A column that a distribution describes.
#[derive(Clone)]
pub struct Observation {
    pub column: usize,
    pub is_count: bool,
    pub centre: Polynomial,
    pub scale: Option<Polynomial>,
}

pub struct Lowering<'a> {
    pub graph: Graph,
    pub scope: Scope<'a>,
    /// Each name's meanings, the innermost last.
    pub names: HashMap<&'a str, Vec<Polynomial>>,
    /// The element that a vector's bare name stands for, and the size that the vector must have.
    pub element: Option<(usize, usize)>,
    nodes: usize,

    pub landmarks: Landmarks,
    pub requirements: Vec<Requirement>,
    pub observations: Vec<Observation>,
    /// Names that were taken for columns spelt in another case.
    pub respelt: Vec<(String, usize)>,
}

impl<'a> Lowering<'a> {
    pub fn new(scope: Scope<'a>) -> Self {
        let dim = scope.coordinates.len();
        let parameters =
            scope.parameters.iter().map(|(name, &value)| (name.as_str(), value.into()));
        let coordinates = scope
            .coordinates
            .iter()
            .enumerate()
            .map(|(index, name)| (name.as_str(), Polynomial::of(index)));
        Self {
            graph: Graph::new(dim, scope.rows),
            scope,
            names: parameters.chain(coordinates).map(|(name, value)| (name, vec![value])).collect(),
            element: None,
            nodes: 0,

            landmarks: Landmarks::new(dim),
            requirements: Vec::new(),
            observations: Vec::new(),
            respelt: Vec::new(),
        }
    }

    pub fn value(&mut self, expression: &'a Expression) -> Lowered {
        self.nodes += 1;
        if self.nodes > MAX_NODES {
            return Err(Fault::new(
                expression.span.clone(),
                format!("with its sums written out, it has more than {MAX_NODES} parts"),
            ));
        }
        match &expression.kind {
            Kind::Number(value) => Ok((*value).into()),
            Kind::Name(name) => self.name(name, expression),
            Kind::Element(name, index) => self.element(name, index, expression),
            Kind::Call(name, arguments) => self.call(name, arguments, expression),
            Kind::Named(name, _) => Err(Fault::new(
                expression.span.clone(),
                format!(
                    "this function takes no `{name} =`: give its arguments in order, or write == to compare"
                ),
            )),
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

    fn defined(&self, name: &str) -> Option<Polynomial> {
        self.names.get(name)?.last().cloned()
    }

    fn built_in(&self, name: &str) -> Option<Polynomial> {
        let dim = self.graph.dim;
        let constants = [
            ("pi", PI),
            ("π", PI),
            ("e", E),
            ("inf", f64::INFINITY),
            ("Inf", f64::INFINITY),
            ("dim", dim as f64),
        ];
        let constant = constants.into_iter().find(|constant| constant.0 == name);
        let numbered =
            coordinate_index(name).filter(|&index| index < dim && self.scope.is_numbered);
        constant.map(|constant| constant.1.into()).or(numbered.map(Polynomial::of))
    }

    /// Whether it means a number already, a column aside.
    pub fn is_taken(&self, name: &str) -> bool {
        self.defined(name).or_else(|| self.built_in(name)).is_some()
    }

    pub fn vector(&self, name: &str) -> Option<Range<usize>> {
        let found = self.scope.vectors.iter().find(|vector| vector.0 == name);
        found.filter(|_| self.defined(name).is_none()).map(|vector| vector.1.clone())
    }

    /// The columns of this name or, failing those, of this name in another case.
    pub fn columns_called(&self, name: &str) -> Vec<usize> {
        let columns = self.scope.columns;
        let those = |is_match: &dyn Fn(&str) -> bool| -> Vec<usize> {
            (0..columns.len()).filter(|&index| is_match(&columns[index])).collect()
        };
        let lower = name.to_lowercase();
        Some(those(&|column| column == name))
            .filter(|exact| !exact.is_empty())
            .unwrap_or_else(|| those(&|column| column.to_lowercase() == lower))
    }

    pub fn name(&mut self, name: &str, at: &Expression) -> Lowered {
        let fault = |message: String| Err(Fault::new(at.span.clone(), message));
        if let Some(value) = self.defined(name) {
            return Ok(value);
        }
        match (self.vector(name), self.element) {
            (Some(run), Some((index, size))) if run.len() == size => {
                return Ok(Polynomial::of(run.start + index));
            }
            (Some(run), Some((_, size))) => {
                return fault(format!(
                    "`{name}` has {} elements, where {size} are needed",
                    run.len()
                ));
            }
            (Some(run), None) => {
                return fault(format!(
                    "`{name}` is a vector: write {name}[0] to {name}[{}]",
                    run.len() - 1
                ));
            }
            (None, _) => {}
        }
        match self.columns_called(name)[..] {
            [] => {
                let foreign = || foreign_constant(name).map(Polynomial::from);
                self.built_in(name).or_else(foreign).ok_or_else(|| self.unknown(name, at))
            }
            [column] => {
                let respelling = (name.to_owned(), column);
                if self.scope.columns[column] != name && !self.respelt.contains(&respelling) {
                    self.respelt.push(respelling);
                }
                Ok(self.graph.column(column))
            }
            _ => fault(format!("the data have more than one column called `{name}`")),
        }
    }

    fn element(&mut self, name: &str, index: &'a Expression, at: &Expression) -> Lowered {
        let Some(run) = self.vector(name) else {
            return match name {
                "x" if self.scope.is_numbered => match self.whole(index)? {
                    found if (0..self.graph.dim as i64).contains(&found) => {
                        Ok(Polynomial::of(found as usize))
                    }
                    found => Err(self.no_coordinate(&format!("x[{found}]"), at)),
                },
                // Mathematica's calls, such as `Log[x]`.
                _ if name.starts_with(char::is_uppercase)
                    && !self.is_taken(name)
                    && self.columns_called(name).is_empty() =>
                {
                    self.call(name, std::slice::from_ref(index), at)
                }
                _ => {
                    let span = at.span.start
                        ..at.span.start + name.len().min(index.span.start - 1 - at.span.start);
                    if self.scope.is_numbered {
                        return Err(Fault::new(span, "only `x` takes an index"));
                    }
                    self.name(name, at)?;
                    Err(Fault::new(span, format!("`{name}` is not a vector, so it takes no index")))
                }
            };
        };
        let last = run.len() - 1;
        let place = self.value(index)?;
        if !self.graph.is_data(&place) {
            return match self.whole(index)? {
                found if (0..=last as i64).contains(&found) => {
                    Ok(Polynomial::of(run.start + found as usize))
                }
                found => Err(Fault::new(
                    at.span.clone(),
                    format!(
                        "there is no `{name}[{found}]`: its elements are {name}[0] to {name}[{last}]"
                    ),
                )),
            };
        }
        let test = is_count(&mut self.graph, place.clone(), (last as f64).into());
        let words = format!("the index of `{name}` must be a whole number from 0 to {last}");
        self.requirements.push(Requirement { test, words });
        Ok(self.graph.element(place, run))
    }

    fn no_coordinate(&self, name: &str, at: &Expression) -> Fault {
        let dim = self.graph.dim;
        Fault::new(
            at.span.clone(),
            format!(
                "there is no `{name}`: `dim` is {dim}, and coordinates count from 0, so they are x0 to x{}",
                dim - 1
            ),
        )
    }

    fn unknown(&self, name: &str, at: &Expression) -> Fault {
        let Scope { is_numbered, vectors, columns, .. } = self.scope;
        if is_numbered && coordinate_index(name).is_some() {
            return self.no_coordinate(name, at);
        }
        if function_names().any(|function| function == name) {
            return Fault::new(at.span.clone(), format!("`{name}` is a function: write {name}(…)"));
        }
        let mut known: Vec<&str> =
            self.names.keys().copied().filter(|name| !name.contains('[')).collect();
        known.extend(vectors.iter().map(|vector| &vector.0).chain(columns).map(String::as_str));
        known.extend(["pi", "inf", "dim"]);
        known.sort_unstable();
        let hint = match nearest(name, known.into_iter()) {
            Some(near) => format!(". Did you mean `{near}`?"),
            None if columns.is_empty() => String::new(),
            None => format!(". The columns are: {}", columns[..columns.len().min(12)].join(", ")),
        };
        let kinds = if columns.is_empty() {
            "neither a coordinate nor a parameter"
        } else {
            "not a coordinate, a column or a parameter"
        };
        Fault {
            unknown: Some(name.to_owned()),
            ..Fault::new(at.span.clone(), format!("`{name}` is {kinds}{hint}"))
        }
    }

    pub fn whole(&mut self, expression: &'a Expression) -> Result<i64, Fault> {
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
                "%" | "%%" => modulo(graph, left, right),
                "and" | "or" | "&&" | "||" => logic(graph, sign, left, right),
                _ => {
                    let test = compare(graph, sign, left, right.clone());
                    held = Some(graph.times(held.unwrap_or(1.0.into()), test));
                    right
                }
            };
        }
        Ok(held.unwrap_or(left))
    }
}
