//! Formulas: from text to a tape that gives a value and its exact gradient, for 16 points at once.
//!
//! The text is parsed, unrolled into a graph of operations, and differentiated into more of the
//! same graph. What the outputs need of it becomes the tape.

mod calls;
mod derivative;
mod distributions;
mod expand;
mod foreign;
mod functions;
mod graph;
mod landmarks;
mod likelihood;
mod lower;
mod parse;
mod readings;
mod scope;
mod special;
mod steps;
mod tape;
mod token;

use std::ops::Range;

pub use self::distributions::DISTRIBUTIONS;
pub use self::functions::FUNCTIONS;
use self::graph::{Graph, Polynomial};
pub use self::likelihood::{Likelihood, Response};
use self::lower::Lowering;
use self::parse::Expression;
pub use self::readings::as_first_read;
pub use self::scope::Scope;
pub use self::tape::{Rows, Tape};
pub use self::token::{is_name, is_name_part};

fn function_names<'a>() -> impl Iterator<Item = &'a str> {
    FUNCTIONS.into_iter().chain(DISTRIBUTIONS.map(|distribution| distribution.0))
}

/// The finite value of a formula that names nothing but constants, such as `2 * pi`.
pub fn constant(text: &str) -> Option<f64> {
    let formula = Formula::parse(text).ok()?;
    let parameters = Default::default();
    let scope = Scope { is_numbered: false, ..Scope::numbered(&[], &parameters) };
    Lowering::new(scope).value(&formula.0).ok()?.as_constant().filter(|value| value.is_finite())
}

/// What is wrong with a formula, and where.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Fault {
    /// Bytes of the text.
    pub span: Range<usize>,
    pub message: String,
    /// A name that a parameter could supply.
    pub unknown: Option<String>,
}

impl Fault {
    fn new(span: Range<usize>, message: impl Into<String>) -> Self {
        Self { span, message: message.into(), unknown: None }
    }

    /// The message, with the place spelt out.
    pub fn located(&self, text: &str) -> String {
        let before = &text[..self.span.start];
        let column = 1 + before.chars().rev().take_while(|&c| c != '\n').count();
        let line = if text.trim().contains('\n') {
            format!("its line {}, ", 1 + before.matches('\n').count())
        } else {
            String::new()
        };
        format!("{} (at {line}column {column})", self.message)
    }
}

pub struct Compiled {
    pub dim: usize,
    /// For the value alone, and for the value with its gradient.
    pub tapes: [Tape; 2],
    pub landmarks: Vec<Vec<f64>>,
}

impl Compiled {
    fn new(mut graph: Graph, value: Polynomial, rows: &Rows, landmarks: Vec<Vec<f64>>) -> Self {
        let value = graph.slot(value);
        let plain = Tape::new(&graph, value, &[], rows);
        let gradient = derivative::gradient(&mut graph, value);
        Self {
            dim: graph.dim,
            tapes: [plain, Tape::new(&graph, value, &gradient, rows)],
            landmarks,
        }
    }
}

/// A formula that has been read, but whose names mean nothing yet.
pub struct Formula(Expression);

impl Formula {
    pub fn parse(text: &str) -> Result<Self, Fault> {
        let formula = parse::parse(text)?;
        readings::check(&formula, text).map(|()| Self(formula))
    }

    /// How many coordinates the names `x0, x1, …` and `x, y, z` in it need, given those names
    /// that mean something else.
    pub fn least_dim(&self, is_taken: &dyn Fn(&str) -> bool) -> usize {
        scope::least_dim(&self.0, is_taken)
    }

    /// As a log-density. `is_boxed` says which coordinates have both bounds, and so may be left out.
    pub fn compile(&self, scope: Scope<'_>, is_boxed: &[bool]) -> Result<Compiled, Fault> {
        let mut lowering = Lowering::new(scope);
        let value = lowering.value(&self.0)?;
        if value.as_constant().is_some() && is_boxed.contains(&false) {
            return Err(Fault::new(
                self.0.span.clone(),
                "it does not depend on the coordinates, so each needs a `min` and a `max`",
            ));
        }
        if let [false, true, ..] = lowering.graph.coordinates_in(&value)[..]
            && !is_boxed[0]
            && scope.coordinates[0] == "x0"
        {
            return Err(Fault::new(
                self.0.span.clone(),
                "coordinates count from 0, and x0 is unused. Start at x[0] or x, or give x0 a `min` and a `max`",
            ));
        }
        Ok(Compiled::new(lowering.graph, value, &Rows::default(), lowering.landmarks.into_points()))
    }

    /// For its value alone.
    pub fn tape(&self, scope: Scope<'_>) -> Result<Tape, Fault> {
        let mut lowering = Lowering::new(scope);
        let value = lowering.value(&self.0)?;
        let slot = lowering.graph.slot(value);
        Ok(Tape::new(&lowering.graph, slot, &[], &Rows::default()))
    }
}

#[cfg(test)]
mod language_tests;
#[cfg(test)]
mod tests;
