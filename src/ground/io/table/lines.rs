//! A table's text, as the lines that may hold its rows.

use std::collections::HashSet;

use super::Reading;

/// A line break within quotes may join so many further lines to a row.
const MOST_JOINED: usize = 3;

pub struct Lines<'a> {
    text: &'a str,
    pub reading: &'a Reading,
    skipped: HashSet<u32>,
    pub kept: HashSet<u32>,
}

#[derive(Clone, Copy)]
pub struct Line<'a> {
    pub number: u32,
    pub text: &'a str,
    /// What follows its mark, if it is a comment.
    pub comment: Option<&'a str>,
}

impl<'a> Lines<'a> {
    pub fn new(text: &'a str, reading: &'a Reading) -> Self {
        let [skipped, kept] =
            [&reading.skip, &reading.keep].map(|own| own.iter().copied().collect());
        Self { text, reading, skipped, kept }
    }

    /// Without those that are blank or to be skipped.
    pub fn iter(&self) -> impl Iterator<Item = Line<'a>> {
        let (mut rest, mut number) = (self.text, 1);
        let all = std::iter::from_fn(move || {
            let mut ends = rest.match_indices('\n').map(|(end, _)| end).chain([rest.len()]);
            let first = ends.next().filter(|_| !rest.is_empty())?;
            let comment = comment(&rest[..first]).filter(|_| !self.kept.contains(&number));
            let is_closed = |&end: &usize| !self.ends_in_quotes(&rest[..end]);
            let end = if comment.is_some() || is_closed(&first) {
                first
            } else {
                ends.take(MOST_JOINED).find(is_closed).unwrap_or(first)
            };
            let line = Line { number, text: &rest[..end], comment };
            number += 1 + line.text.matches('\n').count() as u32;
            rest = rest.get(end + 1..).unwrap_or_default();
            Some(line)
        });
        all.filter(|line| !is_blank(line.text) && !self.skipped.contains(&line.number))
    }

    /// Those that are not comments.
    pub fn rows(&self) -> impl Iterator<Item = Line<'a>> {
        self.iter().filter(|line| line.comment.is_none())
    }

    /// A quote opens only at the start of a cell. Elsewhere it is a mark, as for inches.
    fn ends_in_quotes(&self, text: &str) -> bool {
        let mut closed_at = None;
        text.match_indices('"').fold(false, |is_open, (at, _)| {
            let is_after = |own: &str| own.is_empty() || own.ends_with([',', ';', '|', '\t']);
            // Spaces may part the cells too, but one does not start with a blank.
            let starts_cell = is_after(text[..at].trim_end_matches(' '))
                || (text[..at].ends_with(' ') && text[at + 1..].starts_with(char::is_alphanumeric));
            let is_doubled = closed_at == Some(at);
            closed_at = is_open.then_some(at + 1);
            !is_open && (starts_cell || is_doubled || self.reading.first_rules)
        })
    }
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
