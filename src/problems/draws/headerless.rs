//! Names for the columns of tables without a header: GetDist's, CosmoMC's, PolyChord's and MultiNest's.

use std::path::Path;

use super::header::Heading;
use crate::ground::halt::{Halt, Outcome};
use crate::ground::io::{Cell, FileStore, Table, decode_text, text_to_path};

const MAX_BYTES: usize = 4 << 20;
/// What the tools add to a run's root name, besides a chain's number.
const SUFFIXES: [&str; 2] = ["post_equal_weights", "_equal_weights"];
const WEIGHTS_FIRST: &str = "a weight, −log L and then the parameters";
const LIKELIHOOD_LAST: &str = "the parameters and then log L";

pub fn is_paramnames(path: &str) -> bool {
    Path::new(path).extension().is_some_and(|own| own.eq_ignore_ascii_case("paramnames"))
}

/// Names what columns it can, and returns a note if it did. `listed` are all the paths in the preset.
pub fn name_columns(
    columns: &mut [Heading],
    table: &Table,
    bytes: &[u8],
    dim: usize,
    listed: &[String],
    store: &FileStore,
) -> Outcome<Option<String>> {
    if let Some((path, text)) = find_paramnames(&table.path, listed, store)? {
        return by_paramnames(columns, table, &path, &text).map(Some);
    }
    let count = columns.iter().filter(|column| !column.is_aside).count();
    if count <= dim || count < columns.len() {
        return Ok(None);
    }
    let is_multinest = table.path.to_lowercase().contains("post_equal_weights");
    if !is_multinest && count >= dim + 2 && starts_with_weights(table) {
        name_weights(columns);
        return Ok(Some(format!(
            "With no header and no `.paramnames` file, the columns were taken as GetDist's: {WEIGHTS_FIRST}."
        )));
    }
    if is_multinest || (count == dim + 1 && is_fortran(bytes)) {
        columns[count - 1].name = "logL".to_owned();
        // Derived parameters follow the sampled ones.
        columns[dim..].iter_mut().for_each(|column| column.is_aside = true);
        return Ok(Some(format!(
            "With no header, the columns were taken as MultiNest's: {LIKELIHOOD_LAST}."
        )));
    }
    Ok(None)
}

fn name_weights(columns: &mut [Heading]) {
    for (column, name) in columns.iter_mut().zip(["weight", "-logL"]) {
        *column = Heading { is_aside: true, ..Heading::new(name, column.position) };
    }
}

/// Where the names of a chain's parameters may be.
pub fn paramnames_beside(chain: &str) -> Vec<String> {
    let stem = Path::new(chain).with_extension("").to_string_lossy().into_owned();
    let unnumbered = stem.trim_end_matches(|c: char| c.is_ascii_digit()).strip_suffix(['_', '.']);
    let roots = [Some(stem.as_str()), unnumbered].into_iter();
    let roots = roots.chain(SUFFIXES.map(|suffix| stem.strip_suffix(suffix))).flatten();
    roots.map(|root| format!("{root}.paramnames")).collect()
}

/// The path and the text of the file that names a chain's parameters.
fn find_paramnames(
    chain: &str,
    listed: &[String],
    store: &FileStore,
) -> Outcome<Option<(String, String)>> {
    let beside = paramnames_beside(chain);
    for path in beside.iter().chain(listed.iter().filter(|path| is_paramnames(path))) {
        match store.read(path, MAX_BYTES) {
            Ok(bytes) => {
                let text = decode_text(&bytes)
                    .map_err(|error| Halt::Failed(format!("{path}: cannot read: {error}")))?;
                return Ok(Some((path.clone(), text)));
            }
            Err(halt) if listed.contains(path) || text_to_path(path).exists() => return Err(halt),
            Err(_) => {}
        }
    }
    Ok(None)
}

/// Each line of `text` is a name, with a `*` if it is derived, and then a label.
fn by_paramnames(
    columns: &mut [Heading],
    table: &Table,
    path: &str,
    text: &str,
) -> Outcome<String> {
    let first_words = text.lines().filter_map(|line| line.split_whitespace().next());
    let names: Vec<&str> = first_words.filter(|name| !name.starts_with('#')).collect();
    let (first, layout) = match columns.len().checked_sub(names.len()) {
        Some(2) => {
            name_weights(columns);
            (2, WEIGHTS_FIRST)
        }
        Some(1) if table.path.contains("equal_weights") => {
            columns[names.len()].name = "logL".to_owned();
            (0, LIKELIHOOD_LAST)
        }
        Some(0) if !starts_with_weights(table) => (0, "the parameters"),
        _ => {
            return Err(table.fault(&format!(
                "it has {} columns, and {path} names {} parameters, which with the weight and −log L make {}",
                columns.len(),
                names.len(),
                names.len() + 2
            )));
        }
    };
    for (column, name) in columns[first..].iter_mut().zip(names) {
        column.name = name.trim_end_matches('*').to_owned();
        column.is_aside = name.ends_with('*');
    }
    let file = Path::new(path).file_name().unwrap_or_default().to_string_lossy();
    Ok(format!("The columns were taken as {layout} that {file} names."))
}

/// Whether the first column holds counts of repeats, or shares of a total or of the largest.
fn starts_with_weights(table: &Table) -> bool {
    let numbers = |column: usize| {
        let number = |cell: &Cell| if let Cell::Number(value) = cell { Some(*value) } else { None };
        table.columns.get(column)?.cells.iter().map(number).collect::<Option<Vec<f64>>>()
    };
    let (Some(weights), Some(second)) = (numbers(0), numbers(1)) else { return false };
    let is_whole = |values: &[f64]| values.iter().all(|value| value.fract() == 0.0);
    let largest = weights.iter().copied().fold(0.0, f64::max);
    let is_shares = (weights.iter().sum::<f64>() - 1.0).abs() < 1e-3 || largest == 1.0;
    // Numbers of chains or of steps are whole too, but they rise in order or go round.
    let turns = weights.windows(2).filter(|pair| pair[1] < pair[0]).count();
    let goes_round =
        weights.windows(2).all(|pair| pair[1] == pair[0] + 1.0 || pair[1] == weights[0]);
    let is_counts = is_whole(&weights) && turns > 0 && !goes_round;
    let is_labels = is_whole(&weights) && weights.contains(&0.0);
    weights.iter().all(|&weight| weight >= 0.0)
        && (is_shares || is_counts)
        && !is_labels
        && !is_whole(&second)
}

/// Whether the file starts with a number such as `-0.880193142525E+01`.
fn is_fortran(bytes: &[u8]) -> bool {
    let start = String::from_utf8_lossy(&bytes[..bytes.len().min(256)]);
    let first = start.trim_start_matches('\u{feff}').split_whitespace().next().unwrap_or_default();
    first.trim_start_matches('-').starts_with("0.") && first.contains('E')
}
