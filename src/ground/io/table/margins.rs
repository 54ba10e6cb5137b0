//! A first column that only labels the rows.

use std::collections::HashSet;

use super::{Cell, Column, Table};

/// Headings that programs give to the rows' labels.
const LABELS: [&str; 6] = ["", "unnamed: 0", "...1", "#", "rownames", "row.names"];
/// With so many rows, whole numbers that never repeat are hardly measurements.
const MANY_ROWS: usize = 30;

impl Column {
    /// Whether it runs 0, 1, 2, … or 1, 2, 3, ….
    pub fn counts_rows(&self) -> bool {
        let counts_from = |first: u32| {
            self.cells.iter().zip(first..).all(|(&cell, count)| cell == Cell::Number(count.into()))
        };
        counts_from(0) || counts_from(1)
    }

    /// Whether it only labels the rows. An `id` or an `index` may also be a measurement.
    pub fn is_index(&self) -> bool {
        let name = self.name.to_lowercase();
        let is_whole = self.numbers().all(|value| value >= 0.0 && value.fract() == 0.0);
        match name.as_str() {
            "id" => is_whole,
            "index" => is_whole && self.numbers_rows(),
            "row" | "no" | "no." | "nr" | "idx" => self.counts_rows(),
            _ if ["X", "V1"].contains(&self.name.as_str()) => self.counts_rows(),
            _ => LABELS.contains(&name.as_str()),
        }
    }

    /// Whether its numbers are those of rows, which may since have been filtered, shuffled or joined.
    fn numbers_rows(&self) -> bool {
        let count = self.numbers().count();
        let steps = || self.numbers().zip(self.numbers().skip(1)).map(|(from, to)| to - from);
        let is_distinct = self.numbers().map(f64::to_bits).collect::<HashSet<u64>>().len() == count;
        let is_dense = self.numbers().all(|value| value <= 2.0 * count as f64);
        steps().all(|step| step > 0.0)
            || 3 * steps().filter(|&step| step == 1.0).count() >= 2 * count
            || (is_distinct && (is_dense || count >= MANY_ROWS))
    }
}

impl Table {
    /// For a reader that has no use for [`Self::index`].
    pub fn index_note(&self) -> Option<String> {
        let title = self.index.as_ref()?.title();
        Some(format!(
            "Column {title} was taken for the rows' labels, and left out. To use it, give it another name."
        ))
    }
}
