//! The words of a formula.

use std::ops::Range;

use super::Fault;

/// Each spelling, and the sign that it stands for. Longer spellings come first.
const SIGNS: [(&str, &str); 39] = [
    ("**", "^"),
    ("<=", "<="),
    (">=", ">="),
    ("==", "=="),
    ("!=", "!="),
    ("&&", "and"),
    ("||", "or"),
    ("|", "|"),
    ("+", "+"),
    ("-", "-"),
    ("−", "-"),
    ("–", "-"),
    ("*", "*"),
    ("×", "*"),
    ("·", "*"),
    ("⋅", "*"),
    ("/", "/"),
    ("÷", "/"),
    ("%", "%"),
    ("^", "^"),
    ("<", "<"),
    (">", ">"),
    ("≤", "<="),
    ("≥", ">="),
    ("≠", "!="),
    ("=", "="),
    ("&", "and"),
    ("!", "not"),
    ("(", "("),
    (")", ")"),
    ("[", "["),
    ("]", "]"),
    ("{", "("),
    ("}", ")"),
    (",", ","),
    (";", ";"),
    ("²", "²"),
    ("³", "³"),
    ("⁴", "⁴"),
];
const KEYWORDS: [&str; 6] = ["and", "or", "not", "if", "then", "else"];

#[derive(Clone, Debug, PartialEq)]
pub enum Token {
    Number(f64),
    Name(String),
    Sign(&'static str),
    End,
}

pub fn is_name_part(c: char) -> bool {
    c.is_alphabetic() || c.is_ascii_digit() || c == '_' || ('₀'..='₉').contains(&c)
}

/// Whether a formula can use this as the name of a coordinate or a parameter.
pub fn is_name(text: &str) -> bool {
    matches!(tokens(text).as_deref(), Ok([(Token::Name(name), _), _]) if name == text)
}

/// They finish with [`Token::End`]. From `#` to the end of its line is a comment.
pub fn tokens(text: &str) -> Result<Vec<(Token, Range<usize>)>, Fault> {
    let mut tokens = Vec::new();
    let mut start = 0;
    while let Some(first) = text[start..].chars().next() {
        let rest = &text[start..];
        let (token, length) = if first.is_whitespace() || first == '#' {
            start +=
                if first == '#' { rest.find('\n').unwrap_or(rest.len()) } else { first.len_utf8() };
            continue;
        } else if first.is_ascii_digit() || first == '.' {
            let length = number_length(rest);
            let number = rest[..length].parse().map_err(|_| {
                Fault::new(start..start + length, format!("`{}` is not a number", &rest[..length]))
            })?;
            (Token::Number(number), length)
        } else if is_name_part(first) {
            // NumPy's and Python's prefixes are passed over, so that their code can be pasted.
            let prefix = ["np.", "jnp.", "math.", "torch."]
                .into_iter()
                .find(|prefix| rest.starts_with(prefix))
                .map_or(0, str::len);
            let word = rest[prefix..].split(|c| !is_name_part(c)).next().unwrap_or_default();
            let plain = |c: char| {
                if ('₀'..='₉').contains(&c) {
                    char::from(b'0' + (c as u32 - '₀' as u32) as u8)
                } else {
                    c
                }
            };
            let keyword = KEYWORDS.into_iter().find(|&keyword| keyword == word);
            (
                keyword.map_or_else(|| Token::Name(word.chars().map(plain).collect()), Token::Sign),
                prefix + word.len(),
            )
        } else if let Some((spelling, sign)) =
            SIGNS.into_iter().find(|(spelling, _)| rest.starts_with(spelling))
        {
            (Token::Sign(sign), spelling.len())
        } else {
            return Err(Fault::new(
                start..start + first.len_utf8(),
                format!("`{}` means nothing here", first.escape_debug()),
            ));
        };
        tokens.push((token, start..start + length));
        start += length;
    }
    let end = tokens.last().map_or(0..0, |(_, span)| span.clone());
    tokens.push((Token::End, end));
    Ok(tokens)
}

fn number_length(text: &str) -> usize {
    let digits =
        |text: &str| text.bytes().take_while(|byte| byte.is_ascii_digit() || *byte == b'.').count();
    let mantissa = digits(text);
    let exponent = text[mantissa..]
        .strip_prefix(['e', 'E'])
        .map(|rest| rest.strip_prefix(['+', '-']).unwrap_or(rest));
    match exponent {
        Some(rest) if digits(rest) > 0 => text.len() - rest.len() + digits(rest),
        _ => mantissa,
    }
}
