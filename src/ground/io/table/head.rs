//! A table's lines, and where among them its header and its rows are.

use super::dialect::{Dialect, Splitter, is_missing};

/// The dialect and the header are found within this many lines, and this many bytes of them.
pub const MEASURED_SAMPLES: usize = 300;
const SURVEYED_BYTES: usize = 1 << 20;

pub fn comment(line: &str) -> Option<&str> {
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

pub fn is_blank(line: &str) -> bool {
    line.chars().all(|c| c.is_whitespace() || ",;|\"\u{1a}".contains(c))
}

/// Lines with their numbers. A line break within quotes does not end one.
pub fn records(text: &str) -> impl Iterator<Item = (u32, &str)> {
    let mut rest = text;
    let mut number = 1;
    std::iter::from_fn(move || {
        let mut ends = rest.match_indices('\n').map(|(end, _)| end).chain([rest.len()]);
        let first = ends.next().filter(|_| !rest.is_empty())?;
        let is_closed = |&end: &usize| rest[..end].matches('"').count().is_multiple_of(2);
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
pub struct Head {
    pub dialect: Dialect,
    pub width: usize,
    pub first_line: u32,
    pub names: Vec<String>,
    /// The lines above the rows that are not the header, such as a title.
    pub skipped: Vec<u32>,
}

impl Head {
    pub fn find(text: &str) -> Option<Self> {
        let mut bytes = 0;
        let content = records(text).filter(|(_, line)| !is_blank(line) && comment(line).is_none());
        let within_budget = |(index, (_, line)): &(usize, (u32, &str))| {
            bytes += line.len();
            bytes < SURVEYED_BYTES || *index < 4
        };
        let (numbers, lines): (Vec<u32>, Vec<&str>) = content
            .take(MEASURED_SAMPLES)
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
            dialect = Dialect { separator: b';', decimal: Some(',') };
            width = 1;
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
            .unwrap_or(0);
        if usual == 0 {
            return Self::of_words(&numbers, &lines);
        }
        let is_data = |row: &Vec<String>| {
            let numbers = row.iter().filter(|field| is_number(field)).count();
            let missing = row.iter().filter(|field| !field.is_empty() && is_missing(field)).count();
            (2 * (numbers + missing) >= usual && row.len() == width)
                || (numbers + missing == filled(row) && row.len() > 1)
        };
        let mut first = rows.iter().position(is_data)?;
        // Under a whole header, a row whose words come again is data, though its numbers are spoilt.
        let recurs = |row: &[String], below: &[Vec<String>]| {
            let is_shared = |(own, other): (&String, &String)| {
                own == other && !is_missing(own) && !is_number(own)
            };
            below.iter().any(|other| is_data(other) && row.iter().zip(other).any(is_shared))
        };
        let top = rows.iter().position(|row| filled(row) >= width).unwrap_or(first);
        first = (top + 1..first).find(|&row| recurs(&rows[row], &rows[first..])).unwrap_or(first);
        // Decimal commas between commas make the rows up to twice as wide as their header.
        let may_be_split =
            dialect.separator == b',' && !lines[first..].iter().any(|line| line.contains('.'));
        let is_header = |row: &&Vec<String>| {
            2 * filled(row) >= width.min(usual + 1)
                && (row.len() + 1 >= width || (may_be_split && row.len() > 1))
                && !row.iter().all(|field| field.is_empty() || field.starts_with(['(', '[']))
        };
        // A title is shorter than the header, or comes before it.
        let header = (0..first).filter(|&index| is_header(&&rows[index])).max_by_key(|&index| {
            let words = rows[index].iter().filter(|field| field.starts_with(char::is_alphabetic));
            (filled(&rows[index]).min(width), words.count())
        });
        let mut names = header.map(|index| rows[index].clone());
        let skipped =
            (0..first).filter(|&index| Some(index) != header).map(|index| numbers[index]).collect();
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
        Some(Self { dialect, width, first_line: numbers[first], names, skipped })
    }

    /// For a table with no numbers, such as one of yes and no. It has a header unless its first row's
    /// words all come again.
    fn of_words(numbers: &[u32], lines: &[&str]) -> Option<Self> {
        let (separator, rows) = b"\t;,| ".iter().find_map(|&separator| {
            let mut splitter = Splitter::new(separator);
            let rows: Vec<Vec<String>> = lines.iter().map(|line| splitter.split(line)).collect();
            let [.., before, last] = &rows[..] else { return None };
            (last.len() > 1 && before.len() == last.len()).then_some((separator, rows))
        })?;
        let width = rows.last()?.len();
        let filled = |row: &[String]| row.iter().filter(|field| !field.is_empty()).count();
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
        })
    }
}
