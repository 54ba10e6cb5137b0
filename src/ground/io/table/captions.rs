//! What may stand between a header and its rows: units, types, or a rule.

use super::dialect::is_missing;

/// As RDB, R, pandas and SQL write them, without any digits for their sizes.
const TYPES: &str = "n s c i str string text chr char character varchar factor fct category object int \
    integer uint long float double dbl real num numeric number decimal bool boolean logical date datetime \
    unit units";
const PREFIXES: &str = "pnµμumcdhkMGT";
const SYMBOLS: &str = "m s g l L A K V W J N C F T Hz Pa eV mol bar pc Jy yr rad B Ω M";
const UNITS: &str = "d h hr min sec day days year years deg degC arcsec arcmin mas mag dex au erg ppm \
    ppb count counts in ft lb mi cal kcal rpm jd bjd mjd usd eur percent";

/// Whether a row gives its columns' units or types, or is a rule. Most of its cells must say so, and one
/// of those must stand where the rows have numbers, since a label may be `A` or `m`.
pub fn is_caption(row: &[String], are_numeric: &[bool]) -> bool {
    // A quantity with no unit may have 1.
    let speaks = |cell: &&String| !is_missing(cell) && *cell != "1";
    let is_rule = row.iter().all(|cell| !cell.contains(char::is_alphanumeric))
        && row.iter().any(|cell| cell.len() > 2 || cell == "-");
    let is_number = |cell: &String| {
        !cell.contains(char::is_alphabetic) && cell.contains(|c: char| c.is_ascii_digit())
    };
    let cells = || row.iter().filter(speaks);
    // R leaves out the first name.
    let mut of_numbers = row.iter().rev().zip(are_numeric.iter().rev()).filter(|own| *own.1);
    is_rule
        || (!cells().any(is_number)
            && 2 * cells().filter(|cell| describes(cell)).count() > cells().count()
            && of_numbers.any(|(cell, _)| speaks(&cell) && describes(cell)))
}

/// Whether a cell is a number that cannot be read as one, such as `<2` or `12 kg`.
pub fn is_spoilt_number(cell: &str) -> bool {
    cell.trim_start_matches(|c| "<>≤≥=~≈$€£+-−. ".contains(c))
        .starts_with(|c: char| c.is_ascii_digit())
}

fn describes(cell: &str) -> bool {
    let is_in = |list: &str, word: &str| list.split_whitespace().any(|own| own == word);
    let is_unit = |word: &str| {
        let bare = word.strip_prefix(|c| PREFIXES.contains(c)).unwrap_or(word);
        is_in(SYMBOLS, word) || is_in(SYMBOLS, bare) || is_in(UNITS, &word.to_lowercase())
    };
    let is_bracketed =
        cell.starts_with(['(', '[', '<', '{']) && cell.ends_with([')', ']', '>', '}']);
    let is_type = is_in(TYPES, &cell.trim_matches(|c: char| c.is_ascii_digit()).to_lowercase());
    let mut words = cell.split(|c: char| !c.is_alphabetic()).filter(|word| !word.is_empty());
    let is_amount = is_spoilt_number(cell) && !cell.starts_with("1/") && !cell.starts_with("10^");
    is_bracketed || is_type || (!is_amount && words.all(is_unit))
}
