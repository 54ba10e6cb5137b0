//! A table's first lines, split by the dialect that suits them.

use super::captions::is_spoilt_number;
use super::dialect::{Dialect, SEPARATORS, Splitter, is_missing};
use super::lines::{Line, Lines};

/// The dialect and the header are found within this many lines, and this many bytes of them.
pub const SURVEYED_LINES: usize = 300;
const SURVEYED_BYTES: usize = 1 << 20;

pub struct Survey<'a> {
    pub dialect: Dialect,
    pub width: usize,
    /// For each line that is no comment: its number, its text and its fields.
    pub numbers: Vec<u32>,
    pub lines: Vec<&'a str>,
    pub rows: Vec<Vec<String>>,
    /// The numbers in a whole row.
    pub usual: usize,
    /// Unless [`Reading::first_rules`](super::Reading) says otherwise.
    pub has_todays_rules: bool,
}

pub fn filled(row: &[String]) -> usize {
    row.iter().filter(|field| !field.is_empty()).count()
}

impl<'a> Survey<'a> {
    pub fn new(all: &Lines<'a>) -> Self {
        let mut bytes = 0;
        let within_budget = |(index, line): &(usize, Line<'_>)| {
            bytes += line.text.len();
            bytes < SURVEYED_BYTES || *index < 4
        };
        let surveyed = all.rows().take(SURVEYED_LINES).enumerate().take_while(within_budget);
        let (numbers, lines): (Vec<u32>, Vec<&str>) =
            surveyed.map(|(_, line)| (line.number, line.text)).unzip();
        let has_todays_rules = !all.reading.first_rules;
        let (mut dialect, width) = dialect_of(&lines, has_todays_rules);
        let mut splitter = Splitter::new(dialect.separator);
        let rows: Vec<Vec<String>> = lines.iter().map(|line| splitter.split(line)).collect();
        if let Some(mark) = all.reading.decimal_mark() {
            dialect.decimal = Some(mark);
        } else if has_todays_rules && !dialect.is_shown_by(rows.iter().flatten()) {
            let marked = all.rows().filter(|line| line.text.contains(['.', ',']));
            dialect = dialect.settled(marked.flat_map(|line| splitter.split(line.text)));
        }
        let survey = Self { dialect, width, numbers, lines, rows, usual: 0, has_todays_rules };
        let whole = survey.rows.iter().filter(|row| row.len() == width);
        Self { usual: whole.map(|row| survey.count_numbers(row)).max().unwrap_or(0), ..survey }
    }

    pub fn is_number(&self, field: &str) -> bool {
        self.dialect.may_be_number(field)
    }

    pub fn count_numbers(&self, row: &[String]) -> usize {
        row.iter().filter(|field| self.is_number(field)).count()
    }

    pub fn is_data(&self, row: &[String]) -> bool {
        let is_lost = |field: &&String| {
            let is_bound = field.starts_with(['<', '>', '≤', '≥']) && is_spoilt_number(field);
            (!field.is_empty() && is_missing(field)) || (is_bound && self.has_todays_rules)
        };
        let count = self.count_numbers(row) + row.iter().filter(is_lost).count();
        (2 * count >= self.usual && row.len() == self.width)
            || (count == filled(row) && row.len() > 1)
    }

    /// For each column, whether the last rows have numbers in it.
    pub fn are_numeric(&self) -> Vec<bool> {
        let last: Vec<&Vec<String>> =
            self.rows.iter().rev().filter(|row| self.is_data(row)).take(16).collect();
        let is_numeric = |column: usize| {
            let cells = last.iter().filter_map(|row| row.get(column));
            2 * cells.filter(|cell| self.is_number(cell)).count() > last.len()
        };
        (0..self.width).map(is_numeric).collect()
    }
}

/// With the number of fields in a row. The header overrules the numbers in two cases.
fn dialect_of(lines: &[&str], has_todays_rules: bool) -> (Dialect, usize) {
    let (dialect, width) = Dialect::guess(lines, &SEPARATORS);
    let is_whole = |line: &&str| line.trim().bytes().all(|byte| b"0123456789,-+eE".contains(&byte));
    match dialect.separator {
        // Labels such as `site 3` make more numbers under spaces, but the header has only the tabs.
        b' ' if has_todays_rules => {
            let (by_tabs, count) = Dialect::guess(lines, b"\t");
            let names = |line: &str| {
                line.split('\t').filter(|own| own.starts_with(char::is_alphabetic)).count()
            };
            let mut above =
                lines.iter().take_while(|line| line.split_whitespace().count() != width);
            if count > 1 && above.any(|line| names(line) == count) {
                (by_tabs, count)
            } else {
                (dialect, width)
            }
        }
        // Under one name, `1,5` is one number.
        b',' if width == 2 && !lines[0].contains(',') && lines[1..].iter().all(is_whole) => {
            (Dialect { separator: b';', decimal: Some(',') }, 1)
        }
        _ => (dialect, width),
    }
}
