//! Lines that may or may not be data: comments in the shape of a row, and summaries.

use super::dialect::{Splitter, is_missing, trim_to_width};
use super::lines::{Line, Lines};
use super::reading::Unclear;
use super::{Cell, Column, Reading, Table, listed};
use crate::ground::halt::{Halt, Outcome};

impl Table {
    /// What the settings say of some `lines`, each of which `may` be so and so.
    fn decision(&self, reading: &Reading, lines: &[u32], may: &str) -> Outcome<Unclear> {
        reading.unclear.ok_or_else(|| {
            Halt::Failed(format!(
                "{}, {}: this may be data, or {may}. Set `table.keep` to [{2}] if it is data and `table.skip` if not, or `table.unclear` to Keep or Skip for all such lines",
                self.path,
                listed(lines),
                lines[0]
            ))
        })
    }

    /// The settings to read it again with, if any comments are rows after all.
    pub(super) fn with_comments_settled(&mut self, lines: &Lines<'_>) -> Outcome<Option<Reading>> {
        let (reading, dialect) = (lines.reading, self.dialect);
        if reading.first_rules || self.comments.is_empty() {
            return Ok(None);
        }
        let is_numeric = |own: &Column| 2 * own.numbers().count() > own.cells.len();
        let are_numeric: Vec<bool> = self.columns.iter().map(is_numeric).collect();
        let mut splitter = Splitter::new(dialect.separator);
        let mut is_row = |text: &str| {
            let mut fields = splitter.split(text);
            trim_to_width(&mut fields, are_numeric.len());
            // `#7` may be a number's label.
            let is_number = |field: &str| {
                dialect.number(field).is_some()
                    || dialect.is_ambiguous(field)
                    || (fields.len() > 1
                        && field.strip_prefix('#').is_some_and(|own| own.parse::<u32>().is_ok()))
            };
            let cells = || fields.iter().zip(&are_numeric).filter(|own| *own.1).map(|own| own.0);
            fields.len() == are_numeric.len()
                && cells().all(|field| is_number(field) || is_missing(field))
                && cells().any(|field| is_number(field))
        };
        // Those above a header are no rows.
        let first = self.lines.first().copied().unwrap_or(u32::MAX);
        let header = lines.rows().map(|line| line.number).take_while(|&own| own < first).last();
        let (mut unclear, mut struck_out) = (Vec::new(), Vec::new());
        for Line { number, text, comment } in lines.iter().filter(|own| Some(own.number) > header) {
            match comment {
                Some(_) if is_row(text) => unclear.push(number),
                Some(comment) if is_row(comment) => struck_out.push(number),
                _ => {}
            }
        }
        if !unclear.is_empty() && self.decision(reading, &unclear, "a comment")? == Unclear::Keep {
            return Ok(Some(Reading {
                keep: [&reading.keep[..], &unclear].concat(),
                ..reading.clone()
            }));
        }
        struck_out.extend(unclear);
        struck_out.sort_unstable();
        if !struck_out.is_empty() {
            self.notes.push(format!("A comment's mark left out {}.", listed(&struck_out)));
        }
        Ok(None)
    }

    pub(super) fn leave_out_summaries(&mut self, lines: &Lines<'_>) -> Outcome<()> {
        let [mut rows, unclear] = match lines.reading.first_rules {
            true => [self.first_summaries(), Vec::new()],
            false => self.summaries(|row| lines.kept.contains(&self.lines[row])),
        };
        let numbers =
            |rows: &[usize]| rows.iter().map(|&row| self.lines[row]).collect::<Vec<u32>>();
        let may = "sum up other rows";
        if !unclear.is_empty()
            && self.decision(lines.reading, &numbers(&unclear), may)? == Unclear::Skip
        {
            rows.extend(unclear);
            rows.sort_unstable();
        }
        if rows.is_empty() {
            return Ok(());
        }
        let note = format!(
            "The other rows are summed up in {}, which was left out.",
            listed(&numbers(&rows))
        );
        self.notes.push(note);
        self.remove(&rows);
        Ok(())
    }

    /// `rows` are in order.
    fn remove(&mut self, rows: &[usize]) {
        fn without<T>(all: &mut Vec<T>, rows: &[usize]) {
            let mut row = 0..;
            all.retain(|_| row.next().is_some_and(|own| rows.binary_search(&own).is_err()));
        }
        without(&mut self.lines, rows);
        self.columns.iter_mut().for_each(|column| without::<Cell>(&mut column.cells, rows));
        for count in self.comments.iter_mut().map(|own| &mut own.0).chain(&mut self.joins) {
            *count -= rows.partition_point(|row| row < count);
        }
    }
}
