//! Where among a table's lines its header and its rows are.

use std::ops::Range;

use super::captions::is_caption;
use super::dialect::{Dialect, SEPARATORS, Splitter, is_missing};
use super::lines::Lines;
use super::survey::{Survey, filled};

/// Where the rows begin, and what their columns are called.
pub struct Head {
    pub dialect: Dialect,
    pub width: usize,
    pub first_line: u32,
    pub names: Vec<String>,
    /// The lines above the rows that are not the header, such as a title.
    pub skipped: Vec<u32>,
    /// The header's line, and the fields of the one above it.
    pub over_header: Option<(u32, Vec<String>)>,
}

impl Head {
    pub fn find(all: &Lines<'_>) -> Option<Self> {
        let survey = Survey::new(all);
        let Survey { dialect, width, ref numbers, ref lines, ref rows, .. } = survey;
        if survey.usual == 0 {
            return Self::of_words(numbers, lines);
        }
        let (header, mut first) = survey.header_and_first_row(all)?;
        let mut names = header.map(|index| rows[index].clone());
        let skipped =
            (0..first).filter(|&index| Some(index) != header).map(|index| numbers[index]).collect();
        // pandas numbers unnamed columns from 0.
        let counted = rows[first]
            .iter()
            .skip_while(|field| field.is_empty())
            .enumerate()
            .all(|(index, field)| *field == index.to_string());
        let has_marks = |row: &Vec<String>| row.iter().any(|field| field.contains(['.', ',']));
        if names.is_none() && counted && rows.get(first + 1).is_some_and(has_marks) {
            let name =
                |field: &String| if field.is_empty() { String::new() } else { format!("x{field}") };
            names = Some(rows[first].iter().map(name).collect());
            first += 1;
        }
        let mut names = names.or_else(|| survey.commented_names(all, first)).unwrap_or_default();
        // R leaves out the name of its row names.
        if names.len() + 1 == width
            && rows[first..].iter().all(|row| row.last().is_some_and(|field| !field.is_empty()))
            && rows[first..].iter().zip(&lines[first..]).all(|(row, line)| {
                line.trim_start().starts_with('"')
                    || !survey.is_number(&row[0])
                    || rows[first][0] == "1" && !row[0].contains(['.', '-'])
            })
        {
            names.insert(0, String::new());
        }
        // The header says how wide the rows should be, short of any empty fields at the end.
        let width = names.iter().rposition(|name| !name.is_empty()).map_or(width, |last| last + 1);
        let over_header =
            header.and_then(|own| Some((numbers[own], rows[own.checked_sub(1)?].clone())));
        Some(Self { dialect, width, first_line: numbers[first], names, skipped, over_header })
    }

    /// For a table with no numbers, such as one of yes and no. It has a header unless its first row's
    /// words all come again.
    fn of_words(numbers: &[u32], lines: &[&str]) -> Option<Self> {
        let (separator, rows) = SEPARATORS.iter().find_map(|&separator| {
            let mut splitter = Splitter::new(separator);
            let rows: Vec<Vec<String>> = lines.iter().map(|line| splitter.split(line)).collect();
            let [.., before, last] = &rows[..] else { return None };
            (last.len() > 1 && before.len() == last.len()).then_some((separator, rows))
        })?;
        let width = rows.last()?.len();
        let top = rows.iter().position(|row| row.len() == width && filled(row) > 1)?;
        let recurs = |(column, word): (usize, &String)| {
            rows[top + 1..]
                .iter()
                .any(|row| row.get(column).is_some_and(|own| own.eq_ignore_ascii_case(word)))
        };
        let has_header = !rows[top].iter().enumerate().all(recurs);
        Some(Self {
            dialect: Dialect { separator, decimal: Some('.') },
            width,
            first_line: *numbers.get(top + usize::from(has_header))?,
            names: if has_header { rows[top].clone() } else { Vec::new() },
            skipped: numbers[..top].to_vec(),
            over_header: None,
        })
    }
}

impl Survey<'_> {
    fn header_and_first_row(&self, all: &Lines<'_>) -> Option<(Option<usize>, usize)> {
        let Self { width, rows, .. } = self;
        let captions = self.captions(all);
        let others = |range: Range<usize>| range.filter(|&index| !captions[index]);
        let is_first =
            |&index: &usize| self.is_data(&rows[index]) || all.kept.contains(&self.numbers[index]);
        let first = others(0..rows.len()).find(is_first)?;
        // Under a whole header, a row whose words come again is data, though its numbers are spoilt.
        let recurs = |&index: &usize| {
            let is_shared = |(own, other): (&String, &String)| {
                own == other && !is_missing(own) && !self.is_number(own)
            };
            rows[first..]
                .iter()
                .any(|other| self.is_data(other) && rows[index].iter().zip(other).any(is_shared))
        };
        let top = rows.iter().position(|row| filled(row) >= *width).unwrap_or(first);
        let first = others(top + 1..first).find(recurs).unwrap_or(first);
        // Decimal commas between commas make the rows up to twice as wide as their header.
        let may_be_split = self.dialect.separator == b','
            && !self.lines[first..].iter().any(|line| line.contains('.'));
        let is_header = |row: &[String]| {
            2 * filled(row) >= (self.usual + 1).min(*width)
                && (row.len() + 1 >= *width || (may_be_split && row.len() > 1))
                && !row.iter().all(|field| field.is_empty() || field.starts_with(['(', '[']))
        };
        // A title is shorter than the header, or comes before it.
        let header =
            others(0..first).filter(|&index| is_header(&rows[index])).max_by_key(|&index| {
                let words =
                    rows[index].iter().filter(|field| field.starts_with(char::is_alphabetic));
                (filled(&rows[index]).min(*width), words.count())
            });
        // Whatever else stands under the header and has the shape of a row is one, however spoilt.
        let is_row = |row: &[String]| {
            (row.len() >= *width && filled(row) > usize::from(*width > 1))
                || self.count_numbers(row) > 0
        };
        let under = header.filter(|_| self.has_todays_rules).map_or(first, |own| own + 1);
        Some((header, others(under..first).find(|&index| is_row(&rows[index])).unwrap_or(first)))
    }

    /// For each row, whether it stands under the names and gives units or types, or is a rule.
    fn captions(&self, all: &Lines<'_>) -> Vec<bool> {
        let (rows, are_numeric) = (&self.rows, self.are_numeric());
        let cells = rows
            .iter()
            .rev()
            .take(16)
            .map(|row| filled(row))
            .max()
            .unwrap_or(1)
            .clamp(1, self.width);
        let mut captions = vec![false; rows.len()];
        for index in (0..rows.len() - 1).take_while(|_| self.has_todays_rules) {
            let is_under_names = match index.checked_sub(1) {
                None => self.commented_names(all, 0).is_some(),
                Some(above) => {
                    captions[above] || filled(&rows[above]) >= filled(&rows[index]).max(cells - 1)
                }
            };
            captions[index] = is_under_names
                && is_caption(&rows[index], &are_numeric)
                && !all.kept.contains(&self.numbers[index]);
            if self.is_data(&rows[index]) && !captions[index] {
                break;
            }
        }
        captions
    }

    /// The last comment above a `row`, but for captions, if it names the columns as NumPy's does.
    fn commented_names(&self, all: &Lines<'_>, row: usize) -> Option<Vec<String>> {
        let above = all.iter().take_while(|line| line.number < self.numbers[row]);
        let mut splitters = [self.dialect.separator, b',', b' '].map(Splitter::new);
        let are_numeric = self.are_numeric();
        above.filter_map(|line| line.comment).fold(None, |before, comment| {
            let mut readings = splitters.iter_mut().map(|splitter| splitter.split(comment));
            let own = readings.find(|row| row.len() == self.width && self.count_numbers(row) == 0);
            let is_passed = !comment.contains(char::is_alphanumeric)
                || (before.is_some()
                    && own.as_ref().is_some_and(|own| is_caption(own, &are_numeric)));
            if is_passed && self.has_todays_rules { before } else { own }
        })
    }
}
