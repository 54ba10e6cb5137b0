//! Tables of numbers, as people and their programs really save them.

mod captions;
mod dialect;
mod doubts;
mod first_rules;
mod head;
mod lines;
mod margins;
mod reading;
mod summaries;
mod survey;

use std::collections::HashMap;

use self::dialect::{Dialect, Splitter, is_missing, trim_to_width};
use self::head::Head;
use self::lines::{Line, Lines};
pub use self::reading::Reading;
use self::survey::SURVEYED_LINES;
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

impl Cell {
    fn number(self) -> Option<f64> {
        if let Self::Number(value) = self { Some(value) } else { None }
    }
}

#[derive(PartialEq)]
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
    dialect: Dialect,
    over_header: Option<(u32, Vec<String>)>,
}

impl Table {
    pub fn read(
        path: &str,
        bytes: &[u8],
        reading: &Reading,
        interrupt: &Interrupt,
    ) -> Outcome<Self> {
        let fail = |message: String| Halt::Failed(format!("{path}{message}"));
        if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\x1f\x8b") {
            return Err(fail(
                ": this is a workbook or an archive; save the table as CSV".to_owned(),
            ));
        }
        let text = decode_text(bytes).map_err(|error| fail(format!(": cannot read: {error}")))?;
        let lines = Lines::new(&text, reading);
        if lines.iter().take(SURVEYED_LINES).any(|line| line.text.len() > 64 * MAX_COLUMNS) {
            return Err(fail(format!(
                ": a line is too long for the limit of {MAX_COLUMNS} columns"
            )));
        }
        let no_rows = || {
            let has_comments = lines.iter().any(|line| line.comment.is_some());
            let hint =
                ". A line that starts with # is a comment: put a label that does so in quotes";
            fail(format!(": it holds no rows of numbers{}", if has_comments { hint } else { "" }))
        };
        let Head { dialect, width, first_line, names, skipped, over_header } =
            Head::find(&lines).ok_or_else(no_rows)?;
        let most_rows = MAX_ROWS.min(MAX_CELLS / width);
        if width > MAX_COLUMNS || lines.iter().count() > most_rows + SURVEYED_LINES {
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
            dialect,
            over_header,
        };
        if !skipped.is_empty() {
            table.notes.push(format!("Above the table, {} held no data.", listed(&skipped)));
        }
        if !reading.skip.is_empty() {
            table.notes.push(format!("`table.skip` left out {}.", listed(&reading.skip)));
        }
        if dialect.decimal == Some(',') {
            table.notes.push("Commas were read as decimal marks.".to_owned());
        }
        let mut splitter = Splitter::new(dialect.separator);
        let mut known = HashMap::new();
        for Line { number, text, comment } in lines.iter() {
            interrupt.check()?;
            if let Some(comment) = comment {
                table.comments.push((table.lines.len(), comment.trim().to_owned()));
            }
            if number < first_line || comment.is_some() {
                continue;
            }
            let mut fields = splitter.split(text);
            if !names.is_empty() && names.ends_with(&fields) && fields.len() + 1 >= names.len() {
                table.joins.push(table.lines.len());
                continue;
            }
            trim_to_width(&mut fields, width);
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
        if let Some(settled) = table.with_comments_settled(&lines)? {
            return Self::read(path, bytes, &settled, interrupt);
        }
        table.columns.retain(|column| {
            !column.name.is_empty() || column.cells.iter().any(|&cell| cell != Cell::Missing)
        });
        table.leave_out_summaries(&lines)?;
        if table.columns.len() > 1 && !names.is_empty() && table.columns[0].is_index() {
            table.index = Some(table.columns.remove(0));
        }
        if table.columns.is_empty() || table.lines.is_empty() {
            return Err(no_rows());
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

    /// Where it has no column of this name, because the line above its header may be the real one.
    pub fn wrong_header(&self, name: &str) -> Option<Halt> {
        let (line, _) = self
            .over_header
            .as_ref()
            .filter(|(_, above)| above.iter().any(|own| own.eq_ignore_ascii_case(name)))?;
        Some(Halt::Failed(format!(
            "{}, line {line}: this was taken for the header, but `{name}` is in the line above. Mend it if it is a row of data, or else set `table.skip` to [{line}]",
            self.path
        )))
    }

    pub fn require(&self, name: &str) -> Outcome<usize> {
        match self.find(name) {
            None if let Some(fault) = self.wrong_header(name) => Err(fault),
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
            Cell::Word(_) if self.is_ambiguous(row, column) => format!(
                "`{}` may have decimals or thousands. Set `table.decimal` to Point or Comma",
                self.text(row, column)
            ),
            Cell::Word(_) if row == 0 => format!(
                "`{}` is not a number. If this line holds no data, set `table.skip` to [{}]",
                self.text(row, column),
                self.lines[row]
            ),
            Cell::Word(_) => format!("`{}` is not a number", self.text(row, column)),
        };
        Err(self.fault_at(row, column, &cause))
    }

    /// Whether a cell is a number whose value depends on the decimal mark, which is unknown.
    pub fn is_ambiguous(&self, row: usize, column: usize) -> bool {
        matches!(self.columns[column].cells[row], Cell::Word(word) if self.dialect.is_ambiguous(&self.words[word as usize]))
    }

    pub fn text(&self, row: usize, column: usize) -> String {
        match self.columns[column].cells[row] {
            Cell::Number(value) => (value + 0.0).to_string(),
            Cell::Word(word) => self.words[word as usize].chars().take(60).collect(),
            Cell::Missing => String::new(),
        }
    }
}

/// Such as "lines 3, 4", cut short if they are many.
fn listed(lines: &[u32]) -> String {
    let shown: Vec<String> = lines.iter().take(8).map(u32::to_string).collect();
    let more = lines.len() - shown.len();
    let rest = if more > 0 { format!(" and {more} more") } else { String::new() };
    format!("line{} {}{rest}", if lines.len() == 1 { "" } else { "s" }, shown.join(", "))
}

/// A heading that a spreadsheet has wrapped.
fn on_one_line(name: &str) -> String {
    name.replace(['\n', '\t'], " ")
}

impl Column {
    fn numbers(&self) -> impl Iterator<Item = f64> + Clone {
        self.cells.iter().filter_map(|cell| cell.number())
    }

    pub fn title(&self) -> String {
        if self.name.is_empty() { self.position.to_string() } else { format!("`{}`", self.name) }
    }
}

#[cfg(test)]
mod decoration_tests;
#[cfg(test)]
mod tests;
