//! Spellings that languages read differently, and how to spell out the way that release 0.1.0 read one.

use std::ops::Range;

use super::Fault;
use super::parse::{COMPARISONS, Expression, Kind, LEVELS, parse};
use super::token::{Accent, Token, starts_line, tokens};

/// The functions whose first argument is a test.
pub const BRANCHES: [&str; 3] = ["if", "where", "ifelse"];

/// Refuses the first part of a formula that has two readings.
pub fn check(formula: &Expression, text: &str) -> Result<(), Fault> {
    let accent = Accent::of(&tokens(text)?, text);
    let mut first = None;
    formula.visit(&mut |part| {
        let fault = |words| Fault::new(part.span.clone(), words);
        first = first.take().or_else(|| doubt(part, text, accent).map(fault));
    });
    first.map_or(Ok(()), Err)
}

fn doubt(part: &Expression, text: &str, accent: Accent) -> Option<&'static str> {
    match &part.kind {
        Kind::Call(name, operands) if name == "!" && operands[0].is_bare_chain() => Some(
            "`!` takes all of this in R, and only its first value in Stan and C: write !(…) for one, or (!a) for the other",
        ),
        Kind::Chain(_, rest) if is_doubtful_chain(rest, accent) => Some(
            "comparisons in a row must all hold in Python, while Stan and MATLAB compare the first one's 0 or 1: join them by `and`, or use brackets",
        ),
        Kind::Chain(_, rest) if accent.is_dotted && rest.iter().any(|own| own.0 == "%") => Some(
            "`%` starts a comment in MATLAB, and is a remainder elsewhere: write # for one, or mod(a, b) for the other",
        ),
        _ => whole_division(part, text, accent).map(|_| {
            "Stan rounds a ratio of whole numbers towards 0: write 1.0 / 2 for the ratio, or trunc(1.0 / 2)"
        }),
    }
}

/// `a < b < c` is the lab's own, unless the text is plainly another language's.
fn is_doubtful_chain(rest: &[(&str, Expression)], accent: Accent) -> bool {
    let has_equality = rest.iter().any(|own| ["==", "!="].contains(&own.0));
    rest.len() > 1
        && LEVELS[COMPARISONS].contains(&rest[0].0)
        && (has_equality || accent.is_dotted || accent.is_stan)
}

/// In Stan, a divisor that leaves a remainder of the whole numbers before it.
fn whole_division<'a>(part: &'a Expression, text: &str, accent: Accent) -> Option<&'a Expression> {
    let Kind::Chain(first, rest) = &part.kind else { return None };
    let whole = |own: &Expression| {
        let digits = text[own.span.clone()].trim_matches(['(', ')', '-', ' ']);
        digits.parse::<u32>().ok().map(f64::from).filter(|_| accent.is_stan)
    };
    let mut value = whole(first)?;
    for (sign, operand) in rest {
        match (*sign, whole(operand)?) {
            ("*", factor) => value *= factor,
            ("/", divisor) if value % divisor == 0.0 => value /= divisor,
            (sign, _) => return (sign == "/").then_some(operand),
        }
    }
    None
}

/// A formula of release 0.1.0, spelt so that it keeps the value that it had there.
pub fn as_first_read(text: &str) -> String {
    let mut text = respelt(text, false);
    if parse(&text).is_err() {
        text = respelt(&text, true);
    }
    // An operand that is copied may need another round.
    while let Some(edits) = insertions(&text).filter(|edits| !edits.is_empty()) {
        text = edited(&text, edits);
    }
    text
}

type Edit = (Range<usize>, String);

/// With the lab's own signs for those of other languages. It `joins` lines that start with a sign.
fn respelt(text: &str, joins: bool) -> String {
    let tokens = tokens(text).unwrap_or_default();
    let edit = |(at, (token, span)): (usize, &(Token, Range<usize>))| match token {
        Token::Sign("-" | "+") if joins && starts_line(&tokens, at, text) => {
            Some((tokens[at - 1].1.end..span.start, " ".to_owned()))
        }
        Token::Sign("%%") => Some((span.clone(), "%".to_owned())),
        Token::Sign("!") => Some((span.clone(), " not ".to_owned())),
        Token::Sign(_) if text[span.clone()].starts_with('.') => {
            Some((span.start..span.start + 1, String::new()))
        }
        _ => None,
    };
    edited(text, tokens.iter().enumerate().filter_map(edit).collect())
}

/// A test held only above 0, comparisons in a row had all to hold, and every ratio was exact.
fn insertions(text: &str) -> Option<Vec<Edit>> {
    let accent = Accent::of(&tokens(text).ok()?, text);
    let mut edits = Vec::new();
    let mut wrap = |part: &Expression, before: &str, after: &str| {
        let Range { start, end } = part.span;
        edits.extend([(start..start, before.to_owned()), (end..end, after.to_owned())]);
    };
    parse(text).ok()?.visit(&mut |part| {
        let tests: Vec<&Expression> = match &part.kind {
            Kind::Call(name, operands)
                if name == "not" || BRANCHES.contains(&name.to_lowercase().as_str()) =>
            {
                operands.iter().take(1).collect()
            }
            Kind::Chain(first, rest) if is_logic(rest[0].0) => {
                rest.iter().map(|own| &own.1).chain([&**first]).collect()
            }
            Kind::Chain(_, rest) if is_doubtful_chain(rest, accent) => {
                for (_, middle) in &rest[..rest.len() - 1] {
                    wrap(middle, "", &format!(" and {}", &text[middle.span.clone()]));
                }
                return wrap(part, "(", ")");
            }
            _ => {
                return whole_division(part, text, accent)
                    .map_or((), |own| wrap(own, "(1.0 * ", ")"));
            }
        };
        tests
            .into_iter()
            .filter(|test| !is_condition(test))
            .for_each(|test| wrap(test, "((", ") > 0)"));
    });
    Some(edits)
}

fn is_logic(sign: &str) -> bool {
    LEVELS[..COMPARISONS].iter().any(|level| level.contains(&sign))
}

/// Whether it can only be 0 or 1, once its own tests can.
fn is_condition(part: &Expression) -> bool {
    match &part.kind {
        Kind::Call(name, _) => name == "not",
        Kind::Chain(_, rest) => is_logic(rest[0].0) || LEVELS[COMPARISONS].contains(&rest[0].0),
        _ => false,
    }
}

/// Edits at one place keep their order.
fn edited(text: &str, mut edits: Vec<Edit>) -> String {
    edits.sort_by_key(|(span, _)| span.start);
    let (mut result, mut done) = (String::new(), 0);
    for (span, new) in edits {
        result.extend([&text[done..span.start], &new]);
        done = span.end;
    }
    result + &text[done..]
}
