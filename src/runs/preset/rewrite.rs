//! Saving a preset into the text that its author wrote, so that its comments and its layout stay.

use std::ops::Range;

use super::outline::{children, span_in};
use super::{Preset, parse};

impl Preset {
    /// `written`, with only those values changed that differ from this preset's. A comment that loses its
    /// place moves to the top.
    pub(crate) fn rewrite(&self, written: &str) -> String {
        let plain = self.to_ron();
        let mended = parse::tidy(written).and_then(parse::unchecked::<Self>).ok();
        let source =
            mended.as_ref().map_or(written.to_owned(), |own| with_remarks(&own.1, written));
        let edited = mended.map(|(old, _)| {
            let (mut text, mut edits) = (source.clone(), Vec::new());
            differences(&source, [&source, old.to_ron().trim(), plain.trim()], &mut edits);
            edits.sort_by_key(|(span, _)| span.start);
            edits.into_iter().rev().for_each(|(span, new)| text.replace_range(span, &new));
            text
        });
        let text = edited
            .filter(|text| parse::preset(text).is_ok_and(|own| own == *self))
            .unwrap_or(plain);
        let kept: Vec<&str> = comments(&text).collect();
        let lost: Vec<&str> = comments(&source).filter(|own| !kept.contains(own)).collect();
        lost.into_iter().chain([text.as_str()]).collect::<Vec<&str>>().join("\n")
    }

    /// Whether a text begins as the lab writes a preset, and has no comments.
    pub(crate) fn is_in_our_form(text: &str) -> bool {
        let has_none = |tidied: String| comments(&with_remarks(&tidied, text)).next().is_none();
        text.starts_with("(\n    version: ") && parse::tidy(text).is_ok_and(has_none)
    }
}

/// The edits that take a part of `whole` from the `old` value to the `new` one.
fn differences(whole: &str, [part, old, new]: [&str; 3], edits: &mut Vec<(Range<usize>, String)>) {
    if old == new {
        return;
    }
    let [written, before, after] = [part, old, new].map(children);
    let find = |all: &'_ [(String, &str)], name: &str| all.iter().position(|own| own.0 == name);
    let opening = pieces(part).find(|own| own.0 == Piece::Bracket).map(|own| own.1.end);
    let has_fields = !new.starts_with(['[', '{']) && after.first().is_some_and(|own| own.0 != "0");
    let is_alike = old.split(['(', '[', '{']).next() == new.split(['(', '[', '{']).next()
        && before.iter().all(|own| find(&after, &own.0).is_some())
        && (has_fields || (!after.is_empty() && written.len() == after.len()));
    let Some(opening) = opening.filter(|_| is_alike) else {
        return edits.push((span_in(whole, part), new.to_owned()));
    };
    for (name, value) in after {
        let was = find(&before, &name).map_or("", |at| before[at].1);
        match find(&written, &name) {
            Some(at) => differences(whole, [written[at].1, was, value], edits),
            None if was == value => {}
            None => {
                let at = span_in(whole, part).start + opening;
                let indent = &whole[..at].rsplit('\n').next().unwrap_or_default();
                let indent = " ".repeat(4 + indent.len() - indent.trim_start().len());
                edits.push((at..at, format!("\n{indent}{name}: {value},")));
            }
        }
    }
}

/// The `tidied` text, with the titles and `#` comments that were blanked out of the `written` one.
fn with_remarks(tidied: &str, written: &str) -> String {
    let strings: Vec<Range<usize>> =
        pieces(tidied).filter(|own| own.0 == Piece::Text).map(|own| own.1).collect();
    let originals = written.trim_start_matches('\u{feff}').lines().chain(std::iter::repeat(""));
    let restored = |(line, original): (&str, &str)| {
        let (at, words) = (span_in(tidied, line).start, original.trim_start());
        let string = strings.get(strings.partition_point(|own| own.end <= at));
        match line.is_empty() && !words.is_empty() {
            false => format!("{line}\n"),
            true if words.starts_with("//") || string.is_some_and(|own| own.contains(&at)) => {
                format!("{original}\n")
            }
            true => {
                let indent = &original[..original.len() - words.len()];
                format!("{indent}// {}\n", words.trim_start_matches('#').trim_start())
            }
        }
    };
    tidied.lines().zip(originals).map(restored).collect()
}

#[derive(PartialEq)]
enum Piece {
    Comment,
    Text,
    Bracket,
}

fn comments(text: &str) -> impl Iterator<Item = &str> {
    pieces(text).filter(|own| own.0 == Piece::Comment).map(|own| &text[own.1])
}

/// RON's comments and strings, and the opening brackets outside them.
fn pieces(text: &str) -> impl Iterator<Item = (Piece, Range<usize>)> {
    let mut done = 0;
    std::iter::from_fn(move || {
        loop {
            let start = done + text[done..].find(['/', '"', '(', '[', '{'])?;
            let rest = &text[start..];
            let through = |end: &str| rest[1..].find(end).map(|at| 1 + at + end.len());
            let (piece, length) = match rest.as_bytes() {
                [b'/', b'/', ..] => (Some(Piece::Comment), rest.find('\n')),
                [b'/', b'*', ..] => (Some(Piece::Comment), through("*/")),
                [b'/', ..] => (None, Some(1)),
                [b'"', ..] if text[..start].trim_end_matches('#').ends_with('r') => {
                    let hashes = &text[text[..start].trim_end_matches('#').len()..start];
                    (Some(Piece::Text), through(&format!("\"{hashes}")))
                }
                [b'"', bytes @ ..] => {
                    let mut is_escaped = false;
                    let closes = |&byte: &u8| {
                        let is_plain = !is_escaped;
                        is_escaped = is_plain && byte == b'\\';
                        is_plain && byte == b'"'
                    };
                    (Some(Piece::Text), bytes.iter().position(closes).map(|at| at + 2))
                }
                _ => (Some(Piece::Bracket), Some(1)),
            };
            done = start + length.unwrap_or(rest.len());
            if let Some(piece) = piece {
                return Some((piece, start..done));
            }
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    const WRITTEN: &str = r#"// From the lecture.
(
    description: "See http://example.org", /* a link */
    target: Formula(
        # Not normalised.
        log_density: "-a * x^2", // one mode
        parameters: {"a": 2}, // the precision
    ),
)
"#;

    fn saved(written: &str, changes: &[(&str, &str)]) -> String {
        let mut preset = Preset::from_ron(written).unwrap();
        preset.set(changes).unwrap();
        let text = preset.rewrite(written);
        assert_eq!(Preset::from_ron(&text).unwrap(), preset, "{text}");
        text
    }

    #[test]
    fn only_the_changed_values_are_written() {
        let same = WRITTEN.replace("# Not", "// Not");
        assert_eq!(saved(WRITTEN, &[]), same);
        let expected = same.replace("2}", "3.5}").replacen("\n(", "\n(\n    seed: 7,", 1);
        assert_eq!(saved(WRITTEN, &[("target.parameters.a", "3.5"), ("seed", "7")]), expected);
    }

    #[test]
    fn no_change_loses_a_comment() {
        let loose = "My rings\n\n# Three of them.\ntarget: rings, // the default\n";
        let changes = [
            ("target", "Phi4()"),
            ("sampler", "Smc()"),
            ("check.effort", "2"),
            ("description", "\"\""),
        ];
        for (written, remarks) in [
            (
                WRITTEN,
                &["From the lecture", "a link", "Not normalised", "one mode", "the precision"][..],
            ),
            (loose, &["My rings", "Three of them", "the default"]),
        ] {
            for text in changes.map(|change| saved(written, &[change])) {
                assert!(remarks.iter().all(|remark| text.matches(remark).count() == 1), "{text}");
            }
        }
        let plain = Preset::from_ron(WRITTEN).unwrap().to_ron();
        assert!(Preset::is_in_our_form(&plain) && !Preset::is_in_our_form(&(plain + "# Mine.")));
    }
}
