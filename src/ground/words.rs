//! Numbers, names and lists, as people write and read them.

/// The name most like `found`, if any is close.
pub fn nearest<'a>(found: &str, names: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    let found: String = found.chars().take(64).collect::<String>().to_lowercase();
    let scored = names.map(|name| (strsim::jaro_winkler(&found, &name.to_lowercase()), name));
    scored
        .filter(|(likeness, _)| *likeness > 0.7)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, name)| name)
}

/// A number in its shortest exact spelling.
pub fn brief(value: f64) -> String {
    if value == 0.0 || (1e-4..1e8).contains(&value.abs()) {
        value.to_string()
    } else {
        format!("{value:e}")
    }
}

/// A share as a percentage, with the digits that matter.
pub fn percent(share: f64) -> String {
    let value = 100.0 * share;
    if value != 0.0 && value.abs() < 0.995 {
        format!("{value:.2}%")
    } else {
        format!("{value:.1}%")
    }
}

/// To follow a message about an unknown name; empty if no name is close.
pub fn did_you_mean<'a>(found: &str, names: impl Iterator<Item = &'a str>) -> String {
    nearest(found, names).map(|near| format!(" Did you mean `{near}`?")).unwrap_or_default()
}

/// Rounded to this many significant digits, and never −0.
pub fn significant(value: f64, digits: usize) -> f64 {
    format!("{value:.0$e}", digits - 1).parse().unwrap_or(value) + 0.0
}

/// What a search leaves of an exact 0, on a peak of this width, becomes 0.
pub fn snap_to_zero(value: f64, width: f64) -> f64 {
    if value.abs() < 1e-4 * width.abs() { 0.0 } else { value }
}

/// An error bar raised to the last of the decimals shown, since ±0.000 would claim an exact answer.
pub fn visible(error: f64, decimals: i32) -> f64 {
    if error > 0.0 { error.max(10_f64.powi(-decimals)) } else { error }
}

/// The items between the commas that are outside brackets and quotes.
pub fn split_list(text: &str) -> Vec<String> {
    let mut depth = 0;
    let mut is_quoted = false;
    let is_gap = |c: char| {
        is_quoted ^= c == '"';
        depth +=
            i32::from(!is_quoted) * (i32::from("([{".contains(c)) - i32::from(")]}".contains(c)));
        c == ',' && depth == 0 && !is_quoted
    };
    text.split(is_gap).map(str::trim).filter(|item| !item.is_empty()).map(str::to_owned).collect()
}

/// With the characters that would steer a terminal spelt out, in a way that JSON also reads.
pub fn printable(text: &str) -> String {
    let spell = |c: char| match c {
        '\n' | '\t' => c.to_string(),
        _ if c.is_control() => format!("\\u{:04x}", u32::from(c)),
        _ => c.to_string(),
    };
    text.chars().map(spell).collect()
}

/// Names such as `mode 0`, `mode 1`, …
pub fn numbered(noun: &str, count: usize) -> Vec<String> {
    (0..count).map(|index| format!("{noun} {index}")).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_list_is_split_only_outside_brackets_and_quotes() {
        assert_eq!(
            split_list(r#"theta[1,2], Smc(levels: 3, moves: 1),, "a,(b" ,c"#),
            ["theta[1,2]", "Smc(levels: 3, moves: 1)", r#""a,(b""#, "c"]
        );
    }

    #[test]
    fn rounding_keeps_significant_digits_at_any_size() {
        let rounded =
            [0.1 + 0.2, 123_456.0, -9.996e-20, -0.0].map(|value| brief(significant(value, 3)));
        assert_eq!(rounded, ["0.3", "123000", "-1e-19", "0"]);
    }
}
