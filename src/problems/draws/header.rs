//! A file's columns, and finding one under any of the ways in which tools spell its name.

use std::collections::HashMap;

use crate::ground::halt::{Halt, Outcome};

/// The groups of ArviZ's `InferenceData`.
const GROUPS: [&str; 11] = [
    "posterior",
    "posterior_predictive",
    "prior",
    "prior_predictive",
    "sample_stats",
    "sample_stats_prior",
    "log_likelihood",
    "log_prior",
    "predictions",
    "unconstrained_posterior",
    "unconstrained_prior",
];

pub struct Heading {
    /// Empty if the file gives none.
    pub name: String,
    /// Its place in the file, from 1.
    pub position: usize,
    /// Whether it is taken as a coordinate only if asked for by name or number.
    pub is_aside: bool,
}

impl Heading {
    pub fn new(name: impl Into<String>, position: usize) -> Self {
        Self { name: name.into(), position, is_aside: false }
    }

    pub fn title(&self) -> String {
        match self.name.as_str() {
            "" => format!("column {}", self.position),
            name => format!("`{name}`"),
        }
    }
}

pub struct Header {
    path: String,
    pub columns: Vec<Heading>,
    /// Whether the file itself has no names, so that its columns also go by number.
    pub is_numbered: bool,
    /// Whether its tool never writes weights, so that a column called `weight` is a parameter.
    pub is_unweighted: bool,
    by_name: HashMap<String, Vec<usize>>,
    /// The elements of each vector or matrix, by its name in lower case.
    elements: HashMap<String, Vec<usize>>,
}

impl Header {
    pub fn new(path: &str, columns: Vec<Heading>, is_numbered: bool) -> Self {
        let mut by_name: HashMap<String, Vec<usize>> = HashMap::new();
        let mut elements: HashMap<String, Vec<usize>> = HashMap::new();
        for (index, column) in columns.iter().enumerate().filter(|(_, own)| !own.name.is_empty()) {
            by_name.entry(plain(&column.name)).or_default().push(index);
            if let Some((base, _)) = element(&column.name) {
                elements.entry(base.to_lowercase()).or_default().push(index);
            }
        }
        let is_unweighted = by_name.contains_key("lp__");
        Self { path: path.to_owned(), columns, is_numbered, is_unweighted, by_name, elements }
    }

    pub fn fault(&self, cause: &str) -> Halt {
        Halt::Failed(format!("{}: {cause}", self.path))
    }

    /// The column of this name, in any case, and with `theta[1]` the same as `theta.1`.
    pub fn find(&self, name: &str) -> Option<usize> {
        let alike = self.by_name.get(&plain(name))?;
        alike.iter().find(|&&index| self.columns[index].name == name).or(alike.first()).copied()
    }

    /// The columns of a vector, in order, or of a matrix, in the file's order.
    pub fn elements(&self, base: &str) -> Vec<usize> {
        let mut columns = self.elements.get(&base.to_lowercase()).cloned().unwrap_or_default();
        let is_exact = |index: &usize| self.columns[*index].name.starts_with(base);
        if columns.iter().any(is_exact) {
            columns.retain(is_exact);
        }
        columns.sort_by_cached_key(|&index| {
            element(&self.columns[index].name)?.1.filter(|indices| indices.len() == 1)
        });
        columns
    }

    /// The column of each name. The elements of a vector are found together, since only together
    /// do they show whether both sides count from 0.
    pub fn locate(&self, names: &[String]) -> Vec<Option<usize>> {
        let mut found: Vec<Option<usize>> = names.iter().map(|name| self.find(name)).collect();
        let mut vectors: HashMap<&str, (Vec<usize>, Vec<Vec<usize>>)> = HashMap::new();
        for (slot, name) in names.iter().enumerate() {
            if let Some((base, Some(indices))) = element(name) {
                let (slots, wanted) = vectors.entry(base).or_default();
                slots.push(slot);
                wanted.push(indices);
            }
        }
        for (base, (slots, wanted)) in vectors {
            if slots.iter().any(|&slot| found[slot].is_none())
                && let Some(columns) = self.match_elements(base, &wanted)
            {
                slots.iter().zip(columns).for_each(|(&slot, column)| found[slot] = Some(column));
            }
        }
        found
    }

    fn match_elements(&self, base: &str, wanted: &[Vec<usize>]) -> Option<Vec<usize>> {
        let columns = self.elements(base);
        let held: HashMap<Vec<usize>, usize> = columns
            .iter()
            .filter_map(|&column| Some((element(&self.columns[column].name)?.1?, column)))
            .collect();
        let shifted = |shift: usize| {
            let moved = |indices: &[usize]| -> Vec<usize> {
                indices.iter().map(|index| index.saturating_add(shift)).collect()
            };
            wanted.iter().map(|indices| held.get(&moved(indices)).copied()).collect::<Option<_>>()
        };
        let has_zero = |indices: &Vec<usize>| indices.contains(&0);
        let shift = usize::from(wanted.iter().any(has_zero) && !held.keys().any(has_zero));
        // Elements may also go by labels, as in `theta[Choate]`.
        let is_whole_vector = columns.len() == wanted.len()
            && [0, 1]
                .into_iter()
                .any(|first| wanted.iter().zip(first..).all(|(own, index)| *own == [index]));
        shifted(shift).or_else(|| is_whole_vector.then_some(columns))
    }

    /// The column of a name or a number.
    pub fn require(&self, key: &str) -> Outcome<usize> {
        if let Some(index) = self.find(key) {
            return self.unique(index);
        }
        let last = self.columns.last().map_or(0, |column| column.position);
        let cause = match key.trim().parse::<usize>() {
            Ok(number) if self.is_numbered => {
                match self.columns.iter().position(|column| column.position == number) {
                    Some(index) => return Ok(index),
                    None => format!("it has no column {number}: they count from 1 to {last}"),
                }
            }
            _ if self.is_numbered && self.columns.iter().any(|own| own.name.is_empty()) => {
                format!("it has no header, so no column `{key}`. Give a number from 1 to {last}")
            }
            _ => format!("it has no column `{key}`. It has: {}", self.list(0..self.columns.len())),
        };
        Err(self.fault(&cause))
    }

    /// The same column, unless another has its name.
    pub fn unique(&self, index: usize) -> Outcome<usize> {
        let name = &self.columns[index].name;
        let mut alike = self.by_name.get(&plain(name)).into_iter().flatten();
        if alike.any(|&other| other != index && self.columns[other].name == *name) {
            return Err(self.fault(&format!("two columns are called `{name}`")));
        }
        Ok(index)
    }

    pub fn list(&self, indices: impl IntoIterator<Item = usize>) -> String {
        short_list(indices.into_iter().map(|index| self.columns[index].title()))
    }
}

/// The first dozen items, and how many more there are.
pub fn short_list(mut items: impl Iterator<Item = String>) -> String {
    let first = items.by_ref().take(12).collect::<Vec<String>>().join(", ");
    match items.count() {
        0 => first,
        more => format!("{first} and {more} more"),
    }
}

fn plain(name: &str) -> String {
    name.trim().to_lowercase().replace(['[', ','], ".").replace([']', ' '], "")
}

/// The array that `theta[1,2]`, `theta.1.2` or `theta_1` belongs to, and its indices unless they are labels.
pub fn element(name: &str) -> Option<(&str, Option<Vec<usize>>)> {
    if let Some((base, inside)) = name.strip_suffix(']').and_then(|rest| rest.split_once('[')) {
        return Some((base, inside.split(',').map(|index| index.trim().parse().ok()).collect()));
    }
    let mut base = name;
    let mut indices = Vec::new();
    while let Some((rest, last)) = base.rsplit_once(['.', '_'])
        && let Ok(index) = last.parse()
    {
        indices.push(index);
        base = rest.trim_end_matches('_');
        // `beta_0.1` is an element of `beta_0`.
        if name[rest.len()..].starts_with('.') && !rest.contains('.') {
            break;
        }
    }
    indices.reverse();
    (!indices.is_empty()).then_some((base, Some(indices)))
}

/// The name of a column that ArviZ writes as a tuple, such as `('posterior', 'theta[0]', 'Choate')`,
/// and whether it is of the posterior. The others are called as in `sample_stats/lp`.
pub fn arviz_name(tuple: &str) -> Option<(String, bool)> {
    let inside = tuple.strip_prefix("('")?.strip_suffix(')')?;
    // Split at the quotes, every other piece is a string; numbers lie between them.
    let mut items = Vec::new();
    for (index, piece) in inside.split('\'').enumerate() {
        if index % 2 == 0 {
            items.push(piece);
        } else {
            let bare = piece.split(',').filter_map(|item| item.rsplit('(').next());
            items.extend(
                bare.map(|item| item.trim_matches([' ', ')'])).filter(|item| !item.is_empty()),
            );
        }
    }
    let is_group =
        |first: &str| GROUPS.contains(&first.to_lowercase().trim_start_matches("warmup_"));
    let (group, variable, labels) = match items[..] {
        [group, variable, ref labels @ ..] if is_group(group) => (group, variable, labels),
        [variable, ref labels @ ..] => ("posterior", variable, labels),
        [] => return None,
    };
    let name = match labels.is_empty() || variable.contains('[') {
        true => variable.to_owned(),
        false => format!("{variable}[{}]", labels.join(",")),
    };
    Some(if group.eq_ignore_ascii_case("posterior") {
        (name, true)
    } else {
        (format!("{group}/{name}"), false)
    })
}
