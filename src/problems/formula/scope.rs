//! What the names in a formula can mean.

use std::collections::BTreeMap;
use std::ops::Range;

use super::parse::{Expression, Kind};

const LETTERS: [&str; 3] = ["x", "y", "z"];

#[derive(Clone, Copy)]
pub struct Scope<'a> {
    /// One for each coordinate.
    pub coordinates: &'a [String],
    pub parameters: &'a BTreeMap<String, f64>,
    /// Whether `x0`, `x[0]`, `x`, `y` and `z` stand for coordinates too.
    pub is_numbered: bool,
    /// Runs of coordinates that take an index.
    pub vectors: &'a [(String, Range<usize>)],
    /// The data's columns, and how many rows they have.
    pub columns: &'a [String],
    pub rows: usize,
}

impl<'a> Scope<'a> {
    /// For a density in numbered coordinates, with no data.
    pub fn numbered(coordinates: &'a [String], parameters: &'a BTreeMap<String, f64>) -> Self {
        Self { coordinates, parameters, is_numbered: true, vectors: &[], columns: &[], rows: 1 }
    }
}

/// The coordinate that `x3` or `y` stands for.
pub fn coordinate_index(name: &str) -> Option<usize> {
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
        Kind::Element(name, index) => match index.kind {
            Kind::Number(index) if name == "x" => (index as usize).saturating_add(1),
            // Mathematica's calls, such as `Log[x]`.
            _ if name.starts_with(char::is_uppercase) => within(index),
            _ => 0,
        },
        Kind::Named(_, value) => within(value),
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
