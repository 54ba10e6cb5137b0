//! Formulas: from text to a tape that gives a value and its exact gradient, for 16 points at once.
//!
//! The text is parsed, unrolled into a graph of operations, and differentiated into more of the
//! same graph. What the outputs need of it becomes the tape.

mod derivative;
mod expand;
mod functions;
mod graph;
mod landmarks;
mod lower;
mod parse;
mod tape;
mod token;

use std::ops::Range;

pub use self::functions::FUNCTIONS;
pub use self::lower::Scope;
use self::parse::Expression;
pub use self::tape::Tape;
pub use self::token::is_name;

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

/// A formula that has been read, but whose names mean nothing yet.
pub struct Formula(Expression);

impl Formula {
    pub fn parse(text: &str) -> Result<Self, Fault> {
        parse::parse(text).map(Self)
    }

    /// How many coordinates the names `x0, x1, …` and `x, y, z` in it need, given those names
    /// that mean something else.
    pub fn least_dim(&self, is_taken: &dyn Fn(&str) -> bool) -> usize {
        lower::least_dim(&self.0, is_taken)
    }

    pub fn compile(&self, scope: &Scope<'_>) -> Result<Compiled, Fault> {
        let (mut graph, value, landmarks) = lower::lower(&self.0, scope)?;
        let plain = Tape::new(&graph, value, &[]);
        let gradient = derivative::gradient(&mut graph, value);
        Ok(Compiled {
            dim: graph.dim,
            tapes: [plain, Tape::new(&graph, value, &gradient)],
            landmarks: landmarks.into_points(),
        })
    }
}

#[cfg(test)]
mod tests;
