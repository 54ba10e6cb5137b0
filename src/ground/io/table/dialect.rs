//! How a table is spelt: what parts its fields, and what marks its decimals.

use std::collections::BTreeMap;

/// In order of preference. A space stands for any run of blanks.
pub const SEPARATORS: [u8; 5] = *b"\t;,| ";
const MISSING: [&str; 11] =
    ["", "na", "n/a", "nan", "null", "none", "?", "-", ".", "#n/a", "missing"];

#[derive(Clone, Copy, Debug)]
pub struct Dialect {
    pub separator: u8,
    /// `None` where the numbers do not tell, so that `1,234` has two meanings.
    pub decimal: Option<char>,
}

pub fn is_missing(field: &str) -> bool {
    MISSING.iter().any(|word| word.eq_ignore_ascii_case(field))
}

/// Splits lines, with quotes as in RFC 4180.
pub struct Splitter {
    separator: u8,
    reader: csv_core::Reader,
}

impl Splitter {
    pub fn new(separator: u8) -> Self {
        Self { separator, reader: csv_core::ReaderBuilder::new().delimiter(separator).build() }
    }

    /// The fields, trimmed.
    pub fn split(&mut self, line: &str) -> Vec<String> {
        let mut fields: Vec<String> = match (line.contains('"'), self.separator) {
            (false, b' ') => line.split_whitespace().map(str::to_owned).collect(),
            (false, separator) => {
                line.split(char::from(separator)).map(|field| field.trim().to_owned()).collect()
            }
            (true, _) => self.unquote(line),
        };
        fields.retain(|field| self.separator != b' ' || !field.is_empty());
        fields
    }

    fn unquote(&mut self, line: &str) -> Vec<String> {
        let mut input = line.as_bytes();
        let mut output = vec![0; line.len() + 1];
        let mut filled = 0;
        let mut fields = Vec::new();
        self.reader.reset();
        loop {
            let (result, read, written) = self.reader.read_field(input, &mut output[filled..]);
            input = &input[read..];
            filled += written;
            match result {
                csv_core::ReadFieldResult::InputEmpty => {}
                csv_core::ReadFieldResult::Field { .. } => {
                    // A quote after a blank is not one to the reader, but is to a person.
                    fields.push(
                        String::from_utf8_lossy(&output[..filled])
                            .trim()
                            .trim_matches('"')
                            .to_owned(),
                    );
                    filled = 0;
                }
                _ => return fields,
            }
        }
    }
}

/// Drops the empty fields that separators at the end of a line add beyond a table's `width`.
pub fn trim_to_width(fields: &mut Vec<String>, width: usize) {
    while fields.len() > width && fields.pop_if(|field| field.is_empty()).is_some() {}
}

impl Dialect {
    /// The dialect under which most of `lines` are numbers, and how many fields those have. Its decimal
    /// mark is the likelier one, if the numbers do not tell.
    pub fn guess(lines: &[&str], separators: &[u8]) -> (Self, usize) {
        let mut best = (-1.0, Self { separator: b',', decimal: Some('.') }, 1);
        for &separator in separators {
            let mut splitter = Splitter::new(separator);
            let rows: Vec<Vec<String>> = lines.iter().map(|line| splitter.split(line)).collect();
            let dialect =
                Self { separator, decimal: decimal_mark(rows.iter().flatten(), separator) };
            let numbers =
                |row: &Vec<String>| row.iter().filter(|field| dialect.may_be_number(field)).count();
            let mut counts = BTreeMap::new();
            rows.iter()
                .filter(|row| numbers(row) > 0)
                .for_each(|row| *counts.entry(row.len()).or_insert(0) += 1);
            let width = counts
                .into_iter()
                .max_by_key(|&(width, count)| (count, width))
                .map_or(1, |(width, _)| width);
            let fitting = rows.iter().filter(|row| row.len() == width);
            let share = |row: &Vec<String>| {
                numbers(row) as f64
                    / row.iter().filter(|field| !field.is_empty()).count().max(1) as f64
            };
            // One column is what any wrong separator gives, so it must be the only reading. Whole
            // numbers between commas are what decimal commas give, so they count for less.
            let doubt = match separator {
                _ if width == 1 => 0.05,
                b',' if lines.iter().all(|line| {
                    line.contains(['\t', ';']) || splitter.split(line).len() != width
                }) =>
                {
                    0.01
                }
                _ => 1.0,
            };
            let score = fitting.map(share).sum::<f64>() * doubt;
            if score > best.0 {
                best = (score, dialect, width);
            }
        }
        (best.1, best.2)
    }

    /// With the decimal mark that all of a table's `fields` show.
    pub fn settled(self, fields: impl Iterator<Item = String>) -> Self {
        // In a file of semicolons, a point marks thousands as often as decimals.
        let mut is_open = self.decimal.is_none();
        for field in fields.filter(|field| field.contains([',', '.'])) {
            match readings(&field, self.separator) {
                [true, true] => is_open |= self.separator == b';' && field.contains('.'),
                [false, false] => {}
                [is_point, _] => {
                    return Self { decimal: Some(if is_point { '.' } else { ',' }), ..self };
                }
            }
        }
        Self { decimal: self.decimal.filter(|_| !is_open), ..self }
    }

    /// Whether a field is a number under either mark, and its own is unknown.
    pub fn is_ambiguous(self, field: &str) -> bool {
        self.decimal.is_none() && readings(field, self.separator) == [true; 2]
    }

    /// Whether any of these `fields` can be read under its mark alone.
    pub fn is_shown_by<'a>(self, mut fields: impl Iterator<Item = &'a String>) -> bool {
        fields.any(|field| readings(field, self.separator).iter().filter(|&&own| own).count() == 1)
    }

    /// A finite or infinite number, perhaps with its thousands grouped.
    pub fn number(self, field: &str) -> Option<f64> {
        let has_points = self.decimal.map_or(self.separator != b';', |mark| mark == '.');
        let is_plain = !field.contains(',') && (has_points || !field.contains('.'));
        if let (true, Ok(value)) = (is_plain, field.parse::<f64>()) {
            return (!value.is_nan()).then_some(value);
        }
        let decimal = self.decimal?;
        let mut text = field.replace('−', "-").replace(['D', 'd'], "e");
        if let Some(sign) = bare_exponent(&text, decimal) {
            text.insert(sign, 'e');
        }
        let (whole, fraction) = text.split_once(decimal).unwrap_or((&text, ""));
        let marks = [if decimal == '.' { ',' } else { '.' }, ' ', '\u{a0}', '\u{202f}', '\'', '’'];
        let digits = match whole.find(marks) {
            Some(_) if !is_grouped(whole, &marks) => return None,
            _ => whole.replace(marks, ""),
        };
        if text.ends_with(decimal) && decimal == ',' {
            return None;
        }
        let spelt = if text.contains(decimal) { format!("{digits}.{fraction}") } else { digits };
        spelt.parse().ok().filter(|value: &f64| !value.is_nan())
    }

    /// Whether a field is a number, with a point for the decimal mark while that is not known.
    pub fn may_be_number(self, field: &str) -> bool {
        Self { decimal: self.decimal.or(Some('.')), ..self }.number(field).is_some()
    }
}

/// Where the E belongs in a number such as `0.4940-323`: Fortran drops it from an exponent of three digits.
fn bare_exponent(text: &str, decimal: char) -> Option<usize> {
    let (whole, rest) = text.split_once(decimal)?;
    let (fraction, exponent) = rest.split_once(['-', '+'])?;
    let is_digits = |part: &str| part.bytes().all(|byte| byte.is_ascii_digit());
    // Any looser, and a range such as `1.5-100` would be a number.
    let is_fortran = whole.trim_start_matches(['-', '+']).len() <= 1
        && fraction.len() >= 3
        && exponent.len() == 3
        && is_digits(fraction)
        && is_digits(exponent);
    is_fortran.then(|| text.len() - 4)
}

/// Whether the text is a whole number in groups of three, such as `12,345`.
fn is_grouped(text: &str, marks: &[char]) -> bool {
    let mut groups = text.trim_start_matches(['-', '+', '−']).split(marks);
    let is_digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit());
    let first = groups.next().is_some_and(|group| {
        (1..=3).contains(&group.len()) && is_digits(group) && !group.starts_with('0')
    });
    first && groups.all(|group| group.len() == 3 && is_digits(group))
}

/// Whether a field is a number with a decimal point, and with a decimal comma.
fn readings(field: &str, separator: u8) -> [bool; 2] {
    ['.', ','].map(|mark| Dialect { separator, decimal: Some(mark) }.number(field).is_some())
}

/// The mark that more of the fields can only be read with.
fn decimal_mark<'a>(fields: impl Iterator<Item = &'a String>, separator: u8) -> Option<char> {
    let mut points = 0;
    let mut commas = 0;
    let mut has_comma = false;
    for field in fields.filter(|field| field.contains([',', '.'])) {
        let [point, comma] = readings(field, separator);
        points += usize::from(point && !comma);
        commas += usize::from(comma && !point);
        has_comma |= comma && field.contains(',');
    }
    match (points, commas) {
        (0, 0) if has_comma => (separator == b';').then_some(','),
        _ => Some(if commas > points { ',' } else { '.' }),
    }
}
