//! Tables of numbers, as people and their programs really save them.

mod dialect;
mod head;
mod margins;

use std::collections::HashMap;

use self::dialect::{Splitter, is_missing};
use self::head::{Head, MEASURED_SAMPLES, comment, is_blank, records};
use super::text::decode_text;
use crate::ground::halt::{Halt, Interrupt, Outcome};

pub const MAX_ROWS: usize = 2_000_000;
const MAX_CELLS: usize = 20_000_000;
const MAX_COLUMNS: usize = 20_000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cell {
    Number(f64),
    /// An index into [`Table::words`].
    Word(u32),
    Missing,
}

pub struct Column {
    /// Empty if the table has no header.
    pub name: String,
    /// Its place in the file, from 1.
    pub position: usize,
    pub cells: Vec<Cell>,
}

pub struct Table {
    pub path: String,
    /// Without any column that only numbers the rows.
    pub columns: Vec<Column>,
    /// That column.
    pub index: Option<Column>,
    /// Each row's line in the file.
    pub lines: Vec<u32>,
    pub words: Vec<String>,
    /// Comments without their `#`, each with the number of rows before it.
    pub comments: Vec<(usize, String)>,
    /// The rows before which the header came again, as it does in files joined end to end.
    pub joins: Vec<usize>,
    /// What was guessed, and what was left out.
    pub notes: Vec<String>,
    is_ambiguous: bool,
}

impl Table {
    pub fn read(path: &str, bytes: &[u8], interrupt: &Interrupt) -> Outcome<Self> {
        let fail = |message: String| Halt::Failed(format!("{path}{message}"));
        if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\x1f\x8b") {
            return Err(fail(
                ": this is a workbook or an archive; save the table as CSV".to_owned(),
            ));
        }
        let text = decode_text(bytes).map_err(|error| fail(format!(": cannot read: {error}")))?;
        if records(&text).take(MEASURED_SAMPLES).any(|(_, line)| line.len() > 64 * MAX_COLUMNS) {
            return Err(fail(format!(
                ": a line is too long for the limit of {MAX_COLUMNS} columns"
            )));
        }
        let Head { dialect, width, first_line, names, skipped } =
            Head::find(&text).ok_or_else(|| fail(": it holds no rows of numbers".to_owned()))?;
        let most_rows = MAX_ROWS.min(MAX_CELLS / width);
        if width > MAX_COLUMNS
            || records(&text).filter(|(_, line)| !is_blank(line)).count()
                > most_rows + MEASURED_SAMPLES
        {
            return Err(fail(format!(
                ": it is past the limit of {MAX_ROWS} rows, {MAX_COLUMNS} columns or {MAX_CELLS} cells"
            )));
        }
        let column = |index: usize| Column {
            name: names.get(index).map(|name| on_one_line(name)).unwrap_or_default(),
            position: index + 1,
            cells: Vec::new(),
        };
        let mut table = Self {
            path: path.to_owned(),
            columns: (0..width).map(column).collect(),
            index: None,
            lines: Vec::new(),
            words: Vec::new(),
            comments: Vec::new(),
            joins: Vec::new(),
            notes: Vec::new(),
            is_ambiguous: dialect.decimal.is_none(),
        };
        if !skipped.is_empty() {
            let lines: Vec<String> = skipped.iter().take(8).map(u32::to_string).collect();
            let noun = if lines.len() == 1 { "line" } else { "lines" };
            table.notes.push(format!("Above the table, {noun} {} held no data.", lines.join(", ")));
        }
        if dialect.decimal == Some(',') {
            table.notes.push("Commas were read as decimal marks.".to_owned());
        }
        let mut splitter = Splitter::new(dialect.separator);
        let mut known = HashMap::new();
        for (number, line) in records(&text) {
            interrupt.check()?;
            if let Some(comment) = comment(line) {
                table.comments.push((table.lines.len(), comment.trim().to_owned()));
                continue;
            }
            if number < first_line || is_blank(line) {
                continue;
            }
            let mut fields = splitter.split(line);
            if !names.is_empty() && names.ends_with(&fields) && fields.len() + 1 >= names.len() {
                table.joins.push(table.lines.len());
                continue;
            }
            while fields.len() > width && fields.pop_if(|field| field.is_empty()).is_some() {}
            if fields.len() != width {
                let hint = if fields.len() > width && dialect.separator == b',' {
                    ". If commas mark the decimals, part the columns by semicolons"
                } else {
                    ""
                };
                return Err(fail(format!(
                    ", line {number}: it has {} columns, and the table has {width}{hint}",
                    fields.len()
                )));
            }
            table.lines.push(number);
            for (column, field) in table.columns.iter_mut().zip(fields) {
                column.cells.push(match dialect.number(&field) {
                    Some(value) => Cell::Number(value),
                    None if is_missing(&field) => Cell::Missing,
                    None => Cell::Word(*known.entry(field).or_insert_with_key(|word| {
                        table.words.push(word.clone());
                        table.words.len() as u32 - 1
                    })),
                });
            }
        }
        table.columns.retain(|column| {
            !column.name.is_empty() || column.cells.iter().any(|&cell| cell != Cell::Missing)
        });
        table.drop_summary_rows();
        if table.columns.len() > 1 && !names.is_empty() && table.columns[0].is_index() {
            table.index = Some(table.columns.remove(0));
        }
        if table.columns.is_empty() || table.lines.is_empty() {
            return Err(fail(": it holds no rows of numbers".to_owned()));
        }
        Ok(table)
    }

    /// The column of this name, in any case, and with `theta[1]` the same as `theta.1`.
    pub fn find(&self, name: &str) -> Option<usize> {
        let plain = |name: &str| {
            on_one_line(name).trim().to_lowercase().replace(['[', ','], ".").replace([']', ' '], "")
        };
        let exact = self.columns.iter().position(|column| column.name == name);
        exact.or_else(|| self.columns.iter().position(|column| plain(&column.name) == plain(name)))
    }

    pub fn require(&self, name: &str) -> Outcome<usize> {
        match self.find(name) {
            Some(index)
                if self
                    .columns
                    .iter()
                    .filter(|other| other.name == self.columns[index].name)
                    .count()
                    > 1 =>
            {
                Err(self.fault(&format!("two columns are called `{name}`")))
            }
            Some(index) => Ok(index),
            None if self.columns[0].name.is_empty() => {
                Err(self.fault(&format!("it has no header, so no column `{name}`")))
            }
            None => Err(self.fault(&format!(
                "it has no column `{name}`. It has: {}",
                self.list(0..self.columns.len())
            ))),
        }
    }

    /// Some columns' names, cut short if they are many.
    pub fn list(&self, indices: impl ExactSizeIterator<Item = usize>) -> String {
        let more = if indices.len() > 12 {
            format!(" and {} more", indices.len() - 12)
        } else {
            String::new()
        };
        indices.take(12).map(|index| self.columns[index].title()).collect::<Vec<_>>().join(", ")
            + &more
    }

    pub fn fault(&self, cause: &str) -> Halt {
        Halt::Failed(format!("{}: {cause}", self.path))
    }

    pub fn fault_at(&self, row: usize, column: usize, cause: &str) -> Halt {
        Halt::Failed(format!(
            "{}, line {}, column {}: {cause}",
            self.path,
            self.lines[row],
            self.columns[column].title()
        ))
    }

    /// A cell that must be a finite number.
    pub fn number(&self, row: usize, column: usize) -> Outcome<f64> {
        let cause = match self.columns[column].cells[row] {
            Cell::Number(value) if value.is_finite() => return Ok(value),
            Cell::Number(value) => format!("{value} is not finite"),
            Cell::Missing => "a value is missing".to_owned(),
            Cell::Word(_) if self.is_ambiguous && self.text(row, column).contains(',') => {
                format!(
                    "the comma in `{}` may mark decimals or thousands; save the file with decimal points",
                    self.text(row, column)
                )
            }
            Cell::Word(_) => format!("`{}` is not a number", self.text(row, column)),
        };
        Err(self.fault_at(row, column, &cause))
    }

    pub fn text(&self, row: usize, column: usize) -> String {
        match self.columns[column].cells[row] {
            Cell::Number(value) => (value + 0.0).to_string(),
            Cell::Word(word) => self.words[word as usize].chars().take(60).collect(),
            Cell::Missing => String::new(),
        }
    }
}

/// A heading that a spreadsheet has wrapped.
fn on_one_line(name: &str) -> String {
    name.replace(['\n', '\t'], " ")
}

impl Column {
    pub fn title(&self) -> String {
        if self.name.is_empty() { self.position.to_string() } else { format!("`{}`", self.name) }
    }
}

#[cfg(test)]
mod tests;
