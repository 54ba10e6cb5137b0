//! What passes between the lab and another program.
//!
//! A request for n points of d coordinates starts with a header line. The answer has a row for each
//! point: its log-density and then, if g is 1, the d entries of its gradient.
//!
//! | framing | header | the request's points | the answer |
//! |---|---|---|---|
//! | text | `n d g` | a line each | a line for each row |
//! | binary | `n d g binary` | little-endian `f64` | the header again, then little-endian `f64` |

use std::io::{BufRead, BufReader, Read};

use crate::ground::settings::choice;

choice! {
    /// How numbers are written.
    Framing {
        Text = "Text",
        Binary = "Binary",
    }
}

pub enum AnswerError {
    /// The program has closed its output.
    Closed,
    /// What it did wrong, to follow its name in a message.
    Nonsense(String),
}

/// What a request asks for.
#[derive(Clone, Copy)]
pub struct Shape {
    pub count: usize,
    pub dim: usize,
    pub wants_gradient: bool,
    pub framing: Framing,
}

impl Shape {
    /// The numbers in each row of the answer.
    pub fn answer_width(self) -> usize {
        1 + usize::from(self.wants_gradient) * self.dim
    }

    fn header(self) -> String {
        let suffix = if self.framing == Framing::Binary { " binary" } else { "" };
        format!("{} {} {}{suffix}", self.count, self.dim, u8::from(self.wants_gradient))
    }

    /// The request for `points`, which lie one after another.
    pub fn encode(self, points: &[f64]) -> Vec<u8> {
        let mut bytes = (self.header() + "\n").into_bytes();
        match self.framing {
            Framing::Binary => bytes.extend(points.iter().flat_map(|value| value.to_le_bytes())),
            Framing::Text => {
                let mut digits = ryu::Buffer::new();
                for (written, &value) in (1..).zip(points) {
                    bytes.extend_from_slice(digits.format(value).as_bytes());
                    bytes.push(if written % self.dim == 0 { b'\n' } else { b' ' });
                }
            }
        }
        bytes
    }

    /// The answer's rows, one after another.
    pub fn read_answer(self, output: &mut BufReader<impl Read>) -> Result<Vec<f64>, AnswerError> {
        let numbers = match self.framing {
            Framing::Text => self.read_text(output)?,
            Framing::Binary => self.read_binary(output)?,
        };
        // What is left over would be taken for the next answer.
        if output.buffer().iter().all(u8::is_ascii_whitespace) {
            return Ok(numbers);
        }
        Err(AnswerError::Nonsense(format!(
            "answered with more than the {} rows asked for",
            self.count
        )))
    }

    /// The next line that is not blank.
    fn read_line(self, output: &mut impl BufRead) -> Result<String, AnswerError> {
        let longest = 400 * self.answer_width() as u64 + 1024;
        let mut line = Vec::new();
        while line.trim_ascii().is_empty() {
            line.clear();
            if output.take(longest).read_until(b'\n', &mut line).unwrap_or(0) == 0 {
                return Err(AnswerError::Closed);
            }
        }
        Ok(String::from_utf8_lossy(&line).into_owned())
    }

    fn read_text(self, output: &mut impl BufRead) -> Result<Vec<f64>, AnswerError> {
        let width = self.answer_width();
        let mut numbers = Vec::with_capacity(self.count * width);
        while numbers.len() < self.count * width {
            let line = self.read_line(output)?;
            let words = line.split([' ', '\t', ',', '\r', '\n']).filter(|word| !word.is_empty());
            let row: Vec<f64> = words
                .map(str::parse)
                .collect::<Result<_, _>>()
                .map_err(|_| stray(&line, "numbers"))?;
            if ![0, width].contains(&row.len()) {
                return Err(AnswerError::Nonsense(format!(
                    "answered with {} numbers on a line, where {width} should be",
                    row.len()
                )));
            }
            numbers.extend(row);
        }
        Ok(numbers)
    }

    /// Any bytes would pass for numbers, so the repeated header is what shows a stray message.
    fn read_binary(self, output: &mut impl BufRead) -> Result<Vec<f64>, AnswerError> {
        let line = self.read_line(output)?;
        if line.trim() != self.header() {
            return Err(stray(&line, &format!("the request's header `{}`", self.header())));
        }
        let mut bytes = vec![0; size_of::<f64>() * self.count * self.answer_width()];
        output.read_exact(&mut bytes).map_err(|_| AnswerError::Closed)?;
        Ok(bytes.as_chunks().0.iter().copied().map(f64::from_le_bytes).collect())
    }
}

fn stray(line: &str, expected: &str) -> AnswerError {
    AnswerError::Nonsense(format!(
        "answered `{}`, where {expected} should be. Anything else must go to standard error",
        excerpt(line)
    ))
}

/// The start of a line, fit to go in a message.
pub fn excerpt(line: &str) -> String {
    line.trim().chars().filter(|c| !c.is_control()).take(160).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shape(framing: Framing) -> Shape {
        Shape { count: 2, dim: 1, wants_gradient: true, framing }
    }

    fn read(framing: Framing, bytes: &[u8]) -> Result<Vec<f64>, String> {
        shape(framing).read_answer(&mut BufReader::new(bytes)).map_err(|error| match error {
            AnswerError::Closed => "closed".to_owned(),
            AnswerError::Nonsense(cause) => cause,
        })
    }

    #[test]
    fn requests_are_framed_as_documented() {
        assert_eq!(shape(Framing::Text).encode(&[1.0, -2.5]), b"2 1 1\n1.0\n-2.5\n");
        assert_eq!(
            shape(Framing::Binary).encode(&[1.0, -2.5]),
            b"2 1 1 binary\n\0\0\0\0\0\0\xf0\x3f\0\0\0\0\0\0\x04\xc0"
        );
    }

    #[test]
    fn both_framings_give_the_same_answer() {
        let rows = [f64::NEG_INFINITY, 0.0, 1.5, -2.0];
        let binary = [&b"2 1 1 binary\r\n"[..], &rows.map(f64::to_le_bytes).concat()].concat();
        assert_eq!(read(Framing::Binary, &binary).unwrap(), rows);
        assert_eq!(read(Framing::Text, b"-inf 0\r\n\n1.5,-2\n").unwrap(), rows);
    }

    #[test]
    fn a_wrong_binary_answer_is_never_taken_for_numbers() {
        let answer = |start: &str, bytes: usize| {
            read(Framing::Binary, &[start.as_bytes(), &vec![1; bytes]].concat()).unwrap_err()
        };
        assert!(answer("Loading\n2 1 1 binary\n", 32).contains("`Loading`"));
        assert!(answer("2 1 1 binary\n", 40).contains("more than"));
        assert_eq!(answer("2 1 1 binary\n", 16), "closed");
    }
}
