//! What stands at a table's edges and is not data: a column that numbers the rows, and rows of totals.

use std::collections::HashSet;

use super::{Cell, Column, Table};

/// Headings that programs give to the rows' labels.
const LABELS: [&str; 6] = ["", "unnamed: 0", "...1", "#", "rownames", "row.names"];
/// With so many rows, whole numbers that never repeat are hardly measurements.
const MANY_ROWS: usize = 30;
const SUMMARIES: [&str; 16] = [
    "total",
    "totals",
    "grand total",
    "subtotal",
    "overall",
    "sum",
    "mean",
    "average",
    "avg",
    "median",
    "sd",
    "std",
    "stdev",
    "count",
    "min",
    "max",
];

impl Column {
    fn numbers(&self) -> impl Iterator<Item = f64> + Clone {
        self.cells
            .iter()
            .filter_map(|cell| if let Cell::Number(value) = cell { Some(*value) } else { None })
    }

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
    /// Leaves out last rows that are labelled like `Total`, or that are unlabelled sums of the rest.
    pub(super) fn drop_summary_rows(&mut self) {
        while let Some(last) =
            self.lines.len().checked_sub(1).filter(|&last| last > 1 && self.is_summary(last))
        {
            self.notes.push(format!(
                "Line {} sums up the rows above it, and was left out.",
                self.lines[last]
            ));
            self.lines.pop();
            self.columns.iter_mut().for_each(|column| column.cells.truncate(last));
        }
    }

    fn is_summary(&self, last: usize) -> bool {
        let first = self.columns.iter().find(|column| column.cells[last] != Cell::Missing);
        // A word that other rows have too is a category.
        if let Some(Column { cells, .. }) = first
            && let Cell::Word(word) = cells[last]
        {
            let label = self.words[word as usize].to_lowercase();
            return SUMMARIES.contains(&label.trim_end_matches([':', '.']))
                && !cells[..last].contains(&cells[last]);
        }
        let is_blank = |column: &Column| {
            column.cells[last] == Cell::Missing && !column.cells[..last].contains(&Cell::Missing)
        };
        let is_sum = |column: &&Column| {
            let (sum, size) = column
                .numbers()
                .fold((0.0, 0.0), |(sum, size), value| (sum + value, size + value.abs()));
            matches!(column.cells[last], Cell::Number(total) if total != 0.0 && (sum - 2.0 * total).abs() <= 1e-6 * size)
        };
        let filled = || self.columns.iter().filter(|column| column.cells[last] != Cell::Missing);
        let sums = filled().filter(is_sum).count();
        sums == filled().count()
            && sums > 0
            && (self.columns.iter().any(is_blank) || (sums > 1 && last > 4))
    }

    /// For a reader that has no use for [`Self::index`].
    pub fn index_note(&self) -> Option<String> {
        let title = self.index.as_ref()?.title();
        Some(format!(
            "Column {title} was taken for the rows' labels, and left out. To use it, give it another name."
        ))
    }
}
