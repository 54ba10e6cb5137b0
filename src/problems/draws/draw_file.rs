//! What tables and arrays have in common, once their columns are chosen.

use super::columns::Chosen;
use super::header::Header;
use crate::ground::halt::{Halt, Outcome};

/// Rows of draws, each chain's in order of time.
pub trait Cells {
    fn row_count(&self) -> usize;

    /// Rows of different parts are of different chains.
    fn part(&self, row: usize) -> usize;

    /// A number, which may be infinite; NaN for anything else.
    fn value(&self, row: usize, column: usize) -> f64;

    /// A cell that must be a finite number.
    fn number(&self, row: usize, column: usize) -> Outcome<f64>;

    /// Empty if the cell is.
    fn text(&self, row: usize, column: usize) -> String;

    fn fault_at(&self, row: usize, column: usize, cause: &str) -> Halt;
}

/// One file of draws.
pub struct DrawFile {
    pub header: Header,
    pub chosen: Chosen,
    pub cells: Box<dyn Cells>,
    /// How many rows were left out as warm-up.
    pub warm_up: usize,
    /// Whatever else was guessed or left out.
    pub notes: Vec<String>,
}
