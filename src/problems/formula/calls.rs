//! Calls of functions, some of which repeat an argument.

use super::distributions::{DISTRIBUTIONS, distribution};
use super::expand::{
    compare, function_of_one, function_of_three, function_of_two, kepler_rv, log_mix,
};
use super::foreign::unknown_function;
use super::graph::Polynomial;
use super::lower::{Lowered, Lowering, Observation, Requirement};
use super::parse::{Expression, Kind};
use super::readings::BRANCHES;
use super::{Fault, function_names};

/// The functions of any number of terms.
const REDUCTIONS: [&str; 9] =
    ["sum", "prod", "logsumexp", "logaddexp", "log_sum_exp", "max", "maximum", "min", "minimum"];
/// Besides the distributions, those whose arguments a message spells out.
const SIGNATURES: [(&str, &str); 4] = [
    ("normal_lcdf", "y, mu, sigma"),
    ("normal_lccdf", "y, mu, sigma"),
    ("kepler_rv", "t, period, k, e, omega, t_periastron"),
    (
        "log_mix",
        "weight, first, second) or, with a vector of weights, log_mix(weights, a term for each",
    ),
];

impl<'a> Lowering<'a> {
    pub fn call(&mut self, name: &str, arguments: &'a [Expression], at: &Expression) -> Lowered {
        let fault = |message: String| Err(Fault::new(at.span.clone(), message));
        if let Some(value) = self.foreign_distribution(name, arguments, at)? {
            return Ok(value);
        }
        // In lower case, φ is the normal's density.
        let name = if name == "Phi" { "ndtr".to_owned() } else { name.to_lowercase() };
        match (name.as_str(), arguments) {
            ("return", [])
                if !self.is_taken(&name)
                    && self.columns_called(&name).is_empty()
                    && self.vector(&name).is_none() =>
            {
                return Ok(0.0.into());
            }
            ("return", []) => return self.name(&name, at),
            ("pi", []) => return Ok(std::f64::consts::PI.into()),
            ("e", []) => return Ok(std::f64::consts::E.into()),
            ("negative_infinity", []) => return Ok(f64::NEG_INFINITY.into()),
            ("positive_infinity", []) => return Ok(f64::INFINITY.into()),
            (_, []) => return fault(format!("nothing is given to `{name}`")),
            _ => {}
        }
        if let (true, [test, a, b]) = (BRANCHES.contains(&name.as_str()), arguments) {
            let test = self.value(test)?;
            // A branch that is never taken may hold an index that does not exist.
            if let Some(test) = test.as_constant() {
                return self.value(if test == 0.0 { b } else { a });
            }
            let a = self.value(a)?;
            let b = self.value(b)?;
            let fails = compare(&mut self.graph, "==", test, 0.0.into());
            return Ok(self.graph.select(fails, b, a));
        }
        let terms = match (name.as_str(), arguments) {
            ("log_mix", [weights, terms @ ..]) => match self.mixture(weights, terms)? {
                Some(value) => return Ok(value),
                None => Vec::new(),
            },
            (name, [term]) if REDUCTIONS.contains(&name) && self.vector_size(term).is_some() => {
                self.elements(term)?
            }
            // With a coordinate or a parameter for its index, it would silently add four values.
            ("sum" | "prod", _) if self.counted(arguments).is_none() => {
                return fault(format!("write {name}(i, first, last, term), with a new name for i"));
            }
            (name, _) if REDUCTIONS.contains(&name) => self.terms(arguments)?,
            _ => self.values(arguments)?,
        };
        if let Some(value) = self.apply(&name, terms) {
            return Ok(value);
        }
        let count = arguments.len();
        let signature =
            DISTRIBUTIONS.iter().chain(&SIGNATURES).find(|signature| signature.0 == name);
        if self.is_taken(&name) {
            return fault(format!("`{name}` is not a function: write * to multiply"));
        }
        if !function_names().any(|known| known == name) {
            return fault(unknown_function(&name, count));
        }
        fault(format!(
            "`{name}` cannot take {count} argument{}{}",
            if count == 1 { "" } else { "s" },
            signature.map(|(_, list)| format!(": write {name}({list})")).unwrap_or_default()
        ))
    }

    pub fn apply(&mut self, name: &str, terms: Vec<Polynomial>) -> Option<Polynomial> {
        if DISTRIBUTIONS.iter().any(|known| known.0 == name) {
            return self.observe(name, &terms);
        }
        if let ("std_normal_lpdf", [y]) = (name, &terms[..]) {
            return self.observe("normal_lpdf", &[y.clone(), 0.0.into(), 1.0.into()]);
        }
        let graph = &mut self.graph;
        let mut each = terms.into_iter();
        match name {
            "sum" => Some(each.fold(Polynomial::default(), Polynomial::plus)),
            "prod" => Some(each.fold(1.0.into(), |product, term| graph.times(product, term))),
            "logsumexp" | "logaddexp" | "log_sum_exp" => Some(graph.log_sum_exp(each.collect())),
            "max" | "maximum" | "fmax" | "pmax" => each.reduce(|a, b| graph.larger(a, b)),
            "min" | "minimum" | "fmin" | "pmin" => each
                .map(|term| term.scaled(-1.0))
                .reduce(|a, b| graph.larger(a, b))
                .map(|top| top.scaled(-1.0)),
            "kepler_rv" => Some(kepler_rv(graph, each.collect::<Vec<_>>().try_into().ok()?)),
            _ => match [each.next(), each.next(), each.next()] {
                [Some(x), None, _] => function_of_one(graph, name, x),
                [Some(a), Some(b), None] => function_of_two(graph, name, a, b),
                [Some(a), Some(b), Some(c)] if each.len() == 0 => {
                    function_of_three(graph, name, [a, b, c])
                }
                _ => None,
            },
        }
    }

    /// A distribution's log-density. What it says of the data is kept, for messages and pictures.
    fn observe(&mut self, name: &str, arguments: &[Polynomial]) -> Option<Polynomial> {
        let term = distribution(&mut self.graph, name, arguments)?;
        if let Some((test, support)) = term.support.filter(|(test, _)| self.graph.is_data(test)) {
            let words = format!("the first argument of `{name}` must be {support}");
            self.requirements.push(Requirement { test, words });
        }
        if let Some(column) = self.graph.as_column(&arguments[0]) {
            let is_count = name.ends_with("_lpmf");
            self.observations.push(Observation {
                column,
                is_count,
                centre: term.centre,
                scale: term.scale,
            });
        }
        Some(term.log_density)
    }

    /// `None` if the terms are too few or too many.
    fn mixture(
        &mut self,
        weights: &'a Expression,
        terms: &'a [Expression],
    ) -> Result<Option<Polynomial>, Fault> {
        let weights = match self.vector_size(weights) {
            Some(_) => self.elements(weights)?,
            None => {
                let weight = self.value(weights)?;
                vec![weight.clone(), weight.scaled(-1.0).plus(1.0)]
            }
        };
        let terms = match terms {
            [term] if self.vector_size(term).is_some() => self.elements(term)?,
            _ => self.values(terms)?,
        };
        Ok((terms.len() == weights.len()).then(|| log_mix(&mut self.graph, weights, terms)))
    }

    fn values(&mut self, arguments: &'a [Expression]) -> Result<Vec<Polynomial>, Fault> {
        arguments.iter().map(|argument| self.value(argument)).collect()
    }

    /// The i of `(i, first, last, term)`. It may hide a column, if it runs between plain numbers
    /// and the term uses it.
    fn counted(&self, arguments: &'a [Expression]) -> Option<&'a str> {
        let [Expression { kind: Kind::Name(index), .. }, first, _, term] = arguments else {
            return None;
        };
        let may_hide = || {
            matches!(first.kind, Kind::Number(_))
                && term.holds(&mut |part| matches!(part, Kind::Name(name) if name == index))
        };
        (!self.is_taken(index) && (self.columns_called(index).is_empty() || may_hide()))
            .then_some(index)
    }

    /// The arguments' values or, for `(i, first, last, term)`, the term's for each i.
    fn terms(&mut self, arguments: &'a [Expression]) -> Result<Vec<Polynomial>, Fault> {
        let Some(index) = self.counted(arguments) else { return self.values(arguments) };
        let first = self.whole(&arguments[1])?;
        let last = self.whole(&arguments[2])?;
        let term = |value: i64| {
            self.names.entry(index).or_default().push((value as f64).into());
            let term = self.value(&arguments[3]);
            self.names.entry(index).or_default().pop();
            term
        };
        (first..=last).map(term).collect()
    }

    /// The size of the first vector that `term` names without an index.
    fn vector_size(&self, term: &Expression) -> Option<usize> {
        let mut size = None;
        if !self.scope.vectors.is_empty() {
            term.holds(&mut |part| {
                if let Kind::Name(name) = part {
                    size = self.vector(name).map(|run| run.len());
                }
                size.is_some()
            });
        }
        size
    }

    /// `term` for each element of its vectors in turn.
    fn elements(&mut self, term: &'a Expression) -> Result<Vec<Polynomial>, Fault> {
        let size = self.vector_size(term).unwrap_or(1);
        let outer = self.element;
        let element = |index: usize| {
            self.element = Some((index, size));
            self.value(term)
        };
        let values = (0..size).map(element).collect();
        self.element = outer;
        values
    }
}
