//! Which rows release 0.1.0 took for summaries. Only [`Reading::first_rules`](super::Reading) asks.

use super::{Cell, Column, Table};

const SUMMARIES: &str = "total,totals,grand total,subtotal,overall,sum,mean,average,avg,median,sd,std,stdev,count,min,max";

impl Table {
    /// The last rows that are labelled like `Total`, or that are unlabelled sums of the rest.
    pub(super) fn first_summaries(&self) -> Vec<usize> {
        let count = self.lines.len();
        let found = (2..count).rev().take_while(|&last| self.is_summary(last)).count();
        (count - found..count).collect()
    }

    fn is_summary(&self, last: usize) -> bool {
        let first = self.columns.iter().find(|column| column.cells[last] != Cell::Missing);
        // A word that other rows have too is a category.
        if let Some(Column { cells, .. }) = first
            && let Cell::Word(word) = cells[last]
        {
            let label = self.words[word as usize].to_lowercase();
            return SUMMARIES.split(',').any(|own| own == label.trim_end_matches([':', '.']))
                && !cells[..last].contains(&cells[last]);
        }
        let is_blank = |column: &Column| {
            column.cells[last] == Cell::Missing && !column.cells[..last].contains(&Cell::Missing)
        };
        let is_sum = |column: &&Column| {
            let (sum, size) = column.cells[..=last]
                .iter()
                .filter_map(|cell| cell.number())
                .fold((0.0, 0.0), |(sum, size), value| (sum + value, size + value.abs()));
            matches!(column.cells[last], Cell::Number(total) if total != 0.0 && (sum - 2.0 * total).abs() <= 1e-6 * size)
        };
        let filled = || self.columns.iter().filter(|column| column.cells[last] != Cell::Missing);
        let sums = filled().filter(is_sum).count();
        sums == filled().count()
            && sums > 0
            && (self.columns.iter().any(is_blank) || (sums > 1 && last > 4))
    }
}
