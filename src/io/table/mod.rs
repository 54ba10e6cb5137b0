//! Tables of numbers, as people and their programs really save them.

mod dialect;

use std::collections::HashMap;

use self::dialect::{Dialect, Splitter, is_missing};
use super::text::decode_text;
use crate::halt::{Halt, Interrupt, Outcome};

pub const MAX_ROWS: usize = 2_000_000;
const MAX_CELLS: usize = 20_000_000;
const MAX_COLUMNS: usize = 20_000;
/// The dialect and the header are found within this many lines, and this many bytes of them.
const SURVEYED: usize = 300;
const SURVEYED_BYTES: usize = 1 << 20;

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
    /// Each row's line in the file.
    pub lines: Vec<u32>,
    pub words: Vec<String>,
    /// Comments without their `#`, each with the number of rows before it.
    pub comments: Vec<(usize, String)>,
    /// The rows before which the header came again, as it does in files joined end to end.
    pub joins: Vec<usize>,
    is_ambiguous: bool,
}

fn comment(line: &str) -> Option<&str> {
    // `#` may also head an index column, or begin a spreadsheet's error.
    let is_field = ["#,", "#;", "#\t", "#N/A", "#DIV", "#VALUE", "#NUM", "#REF", "#NAME"]
        .iter()
        .any(|start| line.starts_with(start));
    let text = line.trim_start();
    text.strip_prefix('#')
        .filter(|_| !is_field)
        .or_else(|| text.strip_prefix("//"))
        .or_else(|| (text.starts_with("sep=") || text.starts_with("```")).then_some(""))
}

fn is_blank(line: &str) -> bool {
    line.chars().all(|c| c.is_whitespace() || ",;|\"\u{1a}".contains(c))
}

/// Lines with their numbers. A line break within quotes does not end one.
fn records(text: &str) -> impl Iterator<Item = (u32, &str)> {
    let (mut rest, mut number) = (text, 1);
    std::iter::from_fn(move || {
        let mut ends = rest.match_indices('\n').map(|(end, _)| end).chain([rest.len()]);
        let first = ends.next().filter(|_| !rest.is_empty())?;
        let is_closed = |&end: &usize| rest[..end].matches('"').count() % 2 == 0;
        let end = if is_closed(&first) || comment(rest).is_some() {
            first
        } else {
            ends.take(3).find(is_closed).unwrap_or(first)
        };
        let record = (number, &rest[..end]);
        number += 1 + record.1.matches('\n').count() as u32;
        rest = rest.get(end + 1..).unwrap_or_default();
        Some(record)
    })
}

/// Where the rows begin, and what their columns are called.
struct Head {
    dialect: Dialect,
    width: usize,
    first_line: u32,
    names: Vec<String>,
}

impl Head {
    fn find(text: &str) -> Option<Self> {
        let (mut bytes, content) =
            (0, records(text).filter(|(_, line)| !is_blank(line) && comment(line).is_none()));
        let within_budget = |(index, (_, line)): &(usize, (u32, &str))| {
            bytes += line.len();
            bytes < SURVEYED_BYTES || *index < 4
        };
        let (numbers, lines): (Vec<u32>, Vec<&str>) = content
            .take(SURVEYED)
            .enumerate()
            .take_while(within_budget)
            .map(|(_, record)| record)
            .unzip();
        let (mut dialect, mut width) = Dialect::guess(&lines);
        // Under one name, `1,5` is one number.
        if width == 2
            && dialect.separator == b','
            && !lines[0].contains(',')
            && lines[1..]
                .iter()
                .all(|line| line.trim().bytes().all(|byte| b"0123456789,-+eE".contains(&byte)))
        {
            (dialect, width) = (Dialect { separator: b';', decimal: Some(',') }, 1);
        }
        let mut splitter = Splitter::new(dialect.separator);
        let rows: Vec<Vec<String>> = lines.iter().map(|line| splitter.split(line)).collect();
        let is_number = |field: &String| {
            Dialect { decimal: dialect.decimal.or(Some('.')), ..dialect }.number(field).is_some()
        };
        let filled = |row: &[String]| row.iter().filter(|field| !field.is_empty()).count();
        let usual = rows
            .iter()
            .filter(|row| row.len() == width)
            .map(|row| row.iter().filter(|field| is_number(field)).count())
            .max()
            .filter(|&count| count > 0)?;
        let is_data = |row: &Vec<String>| {
            let (numbers, missing) = (
                row.iter().filter(|field| is_number(field)).count(),
                row.iter().filter(|field| !field.is_empty() && is_missing(field)).count(),
            );
            (2 * (numbers + missing) >= usual && row.len() == width)
                || (numbers + missing == filled(row) && row.len() > 1)
        };
        let mut first = rows.iter().position(is_data)?;
        // Decimal commas between commas make the rows up to twice as wide as their header.
        let may_be_split =
            dialect.separator == b',' && !lines[first..].iter().any(|line| line.contains('.'));
        let is_header = |row: &&Vec<String>| {
            2 * filled(row) >= width.min(usual + 1)
                && (row.len() + 1 >= width || (may_be_split && row.len() > 1))
                && !row.iter().all(|field| field.is_empty() || field.starts_with(['(', '[']))
        };
        // A title is shorter than the header, or comes before it.
        let mut names = rows[..first]
            .iter()
            .filter(is_header)
            .max_by_key(|row| {
                (
                    filled(row).min(width),
                    row.iter().filter(|field| field.starts_with(char::is_alphabetic)).count(),
                )
            })
            .cloned();
        // pandas numbers unnamed columns from 0; NumPy writes its header as a comment.
        let counted = rows[first]
            .iter()
            .skip_while(|field| field.is_empty())
            .enumerate()
            .all(|(index, field)| *field == index.to_string());
        if names.is_none()
            && counted
            && rows
                .get(first + 1)
                .is_some_and(|row| row.iter().any(|field| field.contains(['.', ','])))
        {
            names = Some(
                rows[first]
                    .iter()
                    .map(|field| if field.is_empty() { String::new() } else { format!("x{field}") })
                    .collect(),
            );
            first += 1;
        }
        let commented = || {
            let last = records(text)
                .take_while(|&(number, _)| number < numbers[first])
                .filter_map(|(_, line)| comment(line))
                .last()?;
            [dialect.separator, b',', b' ']
                .into_iter()
                .map(|separator| Splitter::new(separator).split(last))
                .find(|row| row.len() == width && !row.iter().any(is_number))
        };
        let mut names = names.or_else(commented).unwrap_or_default();
        // R leaves out the name of its row names.
        if names.len() + 1 == width
            && rows[first..].iter().all(|row| row.last().is_some_and(|field| !field.is_empty()))
            && rows[first..].iter().zip(&lines[first..]).all(|(row, line)| {
                line.trim_start().starts_with('"')
                    || !is_number(&row[0])
                    || rows[first][0] == "1" && !row[0].contains(['.', '-'])
            })
        {
            names.insert(0, String::new());
        }
        // The header says how wide the rows should be, short of any empty fields at the end.
        let width = if names.is_empty() {
            width
        } else {
            names.iter().rposition(|name| !name.is_empty()).map_or(width, |last| last + 1)
        };
        Some(Self { dialect, width, first_line: numbers[first], names })
    }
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
        if records(&text).take(SURVEYED).any(|(_, line)| line.len() > 64 * MAX_COLUMNS) {
            return Err(fail(format!(
                ": a line is too long for the limit of {MAX_COLUMNS} columns"
            )));
        }
        let Head { dialect, width, first_line, names } =
            Head::find(&text).ok_or_else(|| fail(": it holds no rows of numbers".to_owned()))?;
        let most_rows = MAX_ROWS.min(MAX_CELLS / width);
        if width > MAX_COLUMNS
            || records(&text).filter(|(_, line)| !is_blank(line)).count() > most_rows + SURVEYED
        {
            return Err(fail(format!(
                ": it is past the limit of {MAX_ROWS} rows, {MAX_COLUMNS} columns or {MAX_CELLS} cells"
            )));
        }
        let column = |index: usize| Column {
            name: names.get(index).cloned().unwrap_or_default(),
            position: index + 1,
            cells: Vec::new(),
        };
        let mut table = Self {
            path: path.to_owned(),
            columns: (0..width).map(column).collect(),
            lines: Vec::new(),
            words: Vec::new(),
            comments: Vec::new(),
            joins: Vec::new(),
            is_ambiguous: dialect.decimal.is_none(),
        };
        let (mut splitter, mut known) = (Splitter::new(dialect.separator), HashMap::new());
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
        if table.columns.len() > 1 && !names.is_empty() && table.columns[0].is_index() {
            table.columns.remove(0);
        }
        if table.columns.is_empty() || table.lines.is_empty() {
            return Err(fail(": it holds no rows of numbers".to_owned()));
        }
        Ok(table)
    }

    /// The column of this name, in any case, and with `theta[1]` the same as `theta.1`.
    pub fn find(&self, name: &str) -> Option<usize> {
        let plain = |name: &str| {
            name.trim().to_lowercase().replace(['[', ','], ".").replace([']', ' '], "")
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

impl Column {
    fn title(&self) -> String {
        if self.name.is_empty() { self.position.to_string() } else { format!("`{}`", self.name) }
    }

    /// Whether it runs 0, 1, 2, … or 1, 2, 3, ….
    pub fn counts_rows(&self) -> bool {
        [0, 1].into_iter().any(|first| {
            self.cells
                .iter()
                .zip(first..)
                .all(|(&cell, count)| cell == Cell::Number(f64::from(count)))
        })
    }

    fn is_index(&self) -> bool {
        let name = self.name.to_lowercase();
        ["", "unnamed: 0", "...1", "#", "index", "id", "rownames", "row.names"]
            .contains(&name.as_str())
            || (["X", "V1"].contains(&self.name.as_str())
                || ["row", "no", "no.", "nr", "idx"].contains(&name.as_str()))
                && self.counts_rows()
    }
}

#[cfg(test)]
mod tests;
