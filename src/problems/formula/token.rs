//! The words of a formula.

use std::ops::Range;

use super::Fault;

/// Each spelling, and the sign that it stands for. Longer spellings come first.
const SIGNS: [(&str, &str); 46] = [
    ("**", "^"),
    (".^", "^"),
    (".*", "*"),
    ("./", "/"),
    ("%%", "%%"),
    ("+=", "+="),
    ("-=", "-="),
    ("*=", "*="),
    ("<=", "<="),
    (">=", ">="),
    ("==", "=="),
    ("!=", "!="),
    ("&&", "&&"),
    ("||", "||"),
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
    ("&", "&&"),
    ("!", "!"),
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
/// Signs of other languages that have no one meaning here, and what to write.
const REFUSED: [(&str, &str); 5] = [
    (
        "//",
        "`//` is a floored division in Python, and a comment in Stan and C: write floor(a / b) for one, or # for the other",
    ),
    ("%/%", "`%/%` rounds down in R, and towards 0 in Stan: write floor(a / b) or trunc(a / b)"),
    ("%*%", "there are no matrices: write the product out, as in sum(i, 0, dim - 1, x[i]^2)"),
    (
        "~",
        "`~` leaves constants out in Stan, and means `not` in MATLAB: write normal_lpdf(x | mu, sigma), or `not`",
    ),
    (
        ":",
        "`:` means nothing here: paste a function's body without its first line, and write a range as in sum(i, 0, 9, …)",
    ),
];
/// Libraries' names are passed over, so that their users' code can be pasted.
const PREFIXES: [&str; 12] = [
    "np.", "numpy.", "jnp.", "jax.", "math.", "torch.", "scipy.", "sp.", "special.", "stats.",
    "stats::", "base::",
];
/// Stan's running sum, which starts at 0 and is the value if nothing follows.
pub const TARGET: &str = "target";
const KEYWORDS: [&str; 6] = ["and", "or", "not", "if", "then", "else"];

#[derive(Clone, Debug, PartialEq)]
pub enum Token {
    Number(f64),
    Name(String),
    Sign(&'static str),
    End,
}

/// What a text shows of the language that it was pasted from.
#[derive(Clone, Copy)]
pub struct Accent {
    /// It has operators such as `.^`, as MATLAB and Stan do.
    pub is_dotted: bool,
    pub is_stan: bool,
}

impl Accent {
    pub fn of(tokens: &[(Token, Range<usize>)], text: &str) -> Self {
        let is_dotted = |(token, span): &(Token, Range<usize>)| {
            matches!(token, Token::Sign(_)) && text[span.clone()].starts_with('.')
        };
        let is_stan = |pair: &[(Token, Range<usize>)]| match [&pair[0].0, &pair[1].0] {
            [Token::Name(name), Token::Sign("+=")] => name == TARGET,
            [Token::Name(kind), Token::Name(_)] => kind == "real",
            _ => false,
        };
        Self { is_dotted: tokens.iter().any(is_dotted), is_stan: tokens.windows(2).any(is_stan) }
    }
}

/// Whether the token `at` this index is on a new line, after the end of a value.
pub fn starts_line(tokens: &[(Token, Range<usize>)], at: usize, text: &str) -> bool {
    let Some([(before, from), (_, to)]) = tokens.get(at.wrapping_sub(1)..=at) else { return false };
    matches!(before, Token::Name(_) | Token::Number(_) | Token::Sign(")" | "]" | "²" | "³" | "⁴"))
        && text.get(from.end..to.start).is_some_and(|gap| gap.contains('\n'))
}

pub fn is_name_part(c: char) -> bool {
    c.is_alphabetic() || c.is_ascii_digit() || c == '_' || ('₀'..='₉').contains(&c)
}

/// Whether a formula can use this as the name of a coordinate or a parameter.
pub fn is_name(text: &str) -> bool {
    matches!(tokens(text).as_deref(), Ok([(Token::Name(name), _), _]) if name == text && !text.contains('.'))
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
        } else if let Some((sign, advice)) = REFUSED.into_iter().find(|own| rest.starts_with(own.0))
        {
            return Err(Fault::new(start..start + sign.len(), advice));
        } else if first.is_ascii_digit()
            || (first == '.' && !rest[1..].starts_with(['^', '*', '/']))
        {
            let length = number_length(rest);
            let number = rest[..length].parse().map_err(|_| {
                Fault::new(start..start + length, format!("`{}` is not a number", &rest[..length]))
            })?;
            (Token::Number(number), length)
        } else if is_name_part(first) {
            let mut name = rest;
            while let Some(shorter) = PREFIXES.into_iter().find_map(|own| name.strip_prefix(own)) {
                name = shorter;
            }
            let (prefix, word) = (rest.len() - name.len(), &name[..name_length(name)]);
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

/// A name may have dots between its words, as `norm.logpdf` and `lower.tail` do.
fn name_length(text: &str) -> usize {
    let is_part = |&(at, c): &(usize, char)| {
        is_name_part(c) || (c == '.' && text[at + 1..].starts_with(char::is_alphabetic))
    };
    text.char_indices().find(|own| !is_part(own)).map_or(text.len(), |(at, _)| at)
}

fn number_length(text: &str) -> usize {
    let digits =
        |text: &str| text.bytes().take_while(|byte| byte.is_ascii_digit() || *byte == b'.').count();
    let mantissa = digits(text);
    // In `2.^x`, the point belongs to the operator.
    if text[..mantissa].ends_with('.') && text[mantissa..].starts_with('^') {
        return mantissa - 1;
    }
    let exponent = text[mantissa..]
        .strip_prefix(['e', 'E'])
        .map(|rest| rest.strip_prefix(['+', '-']).unwrap_or(rest));
    match exponent {
        Some(rest) if digits(rest) > 0 => text.len() - rest.len() + digits(rest),
        _ => mantissa,
    }
}
