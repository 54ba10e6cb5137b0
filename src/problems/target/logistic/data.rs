//! From a table to the features and labels of a regression.

use std::collections::BTreeSet;

use rand::seq::SliceRandom;

use super::{Logistic, Scaling};
use crate::ground::halt::{Halt, Outcome};
use crate::ground::io::{Cell, Table};
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::ground::math::weights::is_constant;
use crate::problems::target::MAX_DIM;

const MAX_ROWS: usize = 200_000;
const LABEL_NAMES: [&str; 6] = ["label", "y", "class", "target", "outcome", "response"];
/// Pairs of labels that need no telling apart, the positive one last.
const KNOWN_LABELS: [[&str; 2]; 11] = [
    ["0", "1"],
    ["-1", "1"],
    ["1", "2"],
    ["no", "yes"],
    ["n", "y"],
    ["false", "true"],
    ["f", "t"],
    ["negative", "positive"],
    ["neg", "pos"],
    ["failure", "success"],
    ["absent", "present"],
];

pub struct Data {
    pub names: Vec<String>,
    /// Rows of the features and a 1, each times −1 where the label is negative.
    pub train: Vec<f64>,
    pub test: Vec<f64>,
    pub notes: Vec<String>,
}

impl Data {
    pub fn new(table: &Table, settings: &Logistic) -> Outcome<Self> {
        let rows = table.lines.len();
        let ignored = settings
            .ignore
            .iter()
            .map(|name| table.require(name))
            .collect::<Outcome<Vec<usize>>>()?;
        let split = split_column(table);
        let others: Vec<usize> = (0..table.columns.len())
            .filter(|index| {
                !ignored.contains(index) && Some(*index) != split.as_ref().map(|split| split.0)
            })
            .collect();
        let is_guessed = settings.label.is_empty();
        let label = if is_guessed {
            guess_label(table, &others)?
        } else {
            table.require(&settings.label)?
        };
        let features: Vec<usize> = others.into_iter().filter(|&index| index != label).collect();
        if rows > MAX_ROWS || features.len() >= MAX_DIM {
            return Err(table.fault(&format!(
                "it has {rows} rows and {} features, and the limits are {MAX_ROWS} and {}",
                features.len(),
                MAX_DIM - 1
            )));
        }
        let (signs, positive) = signs(table, label, &settings.positive).map_err(|halt| match is_guessed {
            true => Halt::Failed(format!(
                "{halt}. That column {} holds the label was a guess: to choose another, set `target.label`",
                table.columns[label].title()
            )),
            false => halt,
        })?;
        let mut notes: Vec<String> =
            table.notes.iter().cloned().chain(table.index_note()).collect();
        if is_guessed {
            notes.push(format!(
                "Column {} was taken for the label. `target.label` names another.",
                table.columns[label].title()
            ));
        }
        let columns = features.iter().map(|&column| feature(table, column, &mut notes));
        let columns = columns.collect::<Outcome<Vec<Vec<f64>>>>()?;
        let row = |row: usize| {
            columns.iter().map(|column| column[row]).chain([1.0]).collect::<Vec<f64>>()
        };
        let points = Points::from_rows(features.len() + 1, (0..rows).map(row));

        let mut order: Vec<usize> = (0..rows).collect();
        order.shuffle(&mut Stream::new(settings.split_seed as u64).named("split").scalar());
        let mut is_test = vec![false; rows];
        order[..(settings.test_fraction * rows as f64).round() as usize]
            .iter()
            .for_each(|&row| is_test[row] = true);
        if let Some((column, _)) = &split {
            notes.push(format!(
                "Column {} says which rows are held out.",
                table.columns[*column].title()
            ));
        }
        let is_test = split.map_or(is_test, |split| split.1);
        let train = points.select((0..rows).filter(|&row| !is_test[row]));
        if train.is_empty() {
            return Err(table.fault("no row is left to train on"));
        }
        let (means, variances) = train.moments();
        // A constant's variance is only rounding, and must divide nothing.
        let trained = |column: &Vec<f64>| {
            (0..rows).filter(|&row| !is_test[row]).map(|row| column[row]).collect::<Vec<f64>>()
        };
        let is_level: Vec<bool> =
            columns.iter().map(|column| is_constant(&trained(column))).collect();
        for (&column, _) in features.iter().zip(&is_level).filter(|(_, is_level)| **is_level) {
            let effect = match settings.scaling {
                Scaling::Standardise => "it plays no part",
                _ => {
                    "it is not scaled, and acts as a second intercept. To leave it out, name it in `target.ignore`"
                }
            };
            notes.push(format!(
                "Column {} is constant, so {effect}.",
                table.columns[column].title()
            ));
        }
        let scaled = |(index, value): (usize, f64)| match (settings.scaling, is_level.get(index)) {
            (Scaling::Spread, Some(false)) => value / variances[index].sqrt(),
            (Scaling::Standardise, Some(false)) => (value - means[index]) / variances[index].sqrt(),
            (Scaling::Standardise, Some(true)) => 0.0,
            _ => value,
        };
        let signed = |row: usize| {
            points
                .point(row)
                .enumerate()
                .map(scaled)
                .map(|value| value * signs[row])
                .collect::<Vec<f64>>()
        };
        let [train_rows, test] = [false, true].map(|wanted| {
            (0..rows).filter(|&row| is_test[row] == wanted).flat_map(signed).collect()
        });
        let name = |&column: &usize| {
            Some(table.columns[column].name.clone())
                .filter(|name| !name.is_empty())
                .unwrap_or_else(|| format!("column {}", table.columns[column].position))
        };
        let summary = format!(
            "It predicts whether `{}` is {positive}, from {} feature{}. {} rows train it, and {} are held out.",
            name(&label),
            features.len(),
            if features.len() == 1 { "" } else { "s" },
            train.len(),
            rows - train.len()
        );
        notes.insert(0, summary);
        let names = features.iter().map(name).chain(["intercept".to_owned()]).collect();
        Ok(Self { names, notes, train: train_rows, test })
    }
}

/// The first of the `columns` with a name like `label`, or else the last.
fn guess_label(table: &Table, columns: &[usize]) -> Outcome<usize> {
    let named = LABEL_NAMES.iter().find_map(|name| table.find(name));
    named.or(columns.last().copied()).ok_or_else(|| table.fault("no column is left for the label"))
}

/// A column of nothing but `train` and `test`, and which rows are the latter.
fn split_column(table: &Table) -> Option<(usize, Vec<bool>)> {
    let is_test = |cell: &Cell| match cell {
        Cell::Word(word) => ["train", "test"]
            .iter()
            .position(|part| table.words[*word as usize].eq_ignore_ascii_case(part))
            .map(|part| part == 1),
        _ => None,
    };
    table.columns.iter().enumerate().find_map(|(index, column)| {
        Some((index, column.cells.iter().map(is_test).collect::<Option<Vec<bool>>>()?))
    })
}

/// Numbers, or two words as 0 and 1.
fn feature(table: &Table, column: usize, notes: &mut Vec<String>) -> Outcome<Vec<f64>> {
    let own = &table.columns[column];
    let rows = || 0..own.cells.len();
    if own.cells.len() >= 10 && own.counts_rows() {
        notes.push(format!(
            "Column {} only counts the rows. If it is no feature, name it in `target.ignore`.",
            own.title()
        ));
    }
    let word = |row: usize| {
        matches!(own.cells[row], Cell::Word(_)).then(|| table.text(row, column).to_lowercase())
    };
    // These may stand among numbers.
    let answer = |row: usize| match word(row).as_deref() {
        Some("no" | "false") => Ok(0.0),
        Some("yes" | "true") => Ok(1.0),
        _ => table.number(row, column),
    };
    let numbers = rows().map(answer).collect::<Outcome<Vec<f64>>>();
    if numbers.is_ok() || rows().any(|row| word(row).is_none() || table.is_ambiguous(row, column)) {
        return numbers;
    }
    let words: BTreeSet<String> = rows().filter_map(word).collect();
    let known = KNOWN_LABELS
        .into_iter()
        .find(|pair| words.iter().all(|word| pair.contains(&word.as_str())));
    // As in R, the first in the alphabet is 0.
    let [zero, one] = match (known, &words.iter().collect::<Vec<_>>()[..]) {
        (Some(pair), _) => pair,
        (None, [zero, one]) => [zero.as_str(), one.as_str()],
        _ => return Err(table.fault_at(0, column, "it holds text, and not just two values. Code it as columns of 0 and 1, or name it in `target.ignore`")),
    };
    notes.push(format!("In column {}, `{zero}` was read as 0 and `{one}` as 1.", own.title()));
    Ok(rows().map(|row| f64::from(word(row).is_some_and(|word| word == one))).collect())
}

/// 1 or −1 for each row, and the label that counts as 1.
fn signs(table: &Table, column: usize, positive: &str) -> Outcome<(Vec<f64>, String)> {
    let labels = (0..table.lines.len())
        .map(|row| table.text(row, column).to_lowercase())
        .collect::<Vec<String>>();
    let mut classes = Vec::<&str>::new();
    for (row, label) in labels.iter().enumerate() {
        if label.is_empty() {
            return Err(table.fault_at(row, column, "a label is missing"));
        }
        if !classes.contains(&label.as_str()) {
            classes.push(label);
        }
        if let [a, b, c] = classes[..] {
            return Err(table.fault_at(
                row,
                column,
                &format!("`{c}` is a third label, after `{a}` and `{b}`; a regression takes two"),
            ));
        }
    }
    let positive = positive
        .trim()
        .parse::<f64>()
        .map_or(positive.trim().to_lowercase(), |number| number.to_string());
    let known = KNOWN_LABELS
        .into_iter()
        .find(|pair| classes.iter().all(|class| pair.contains(class)))
        .map(|pair| pair[1]);
    let chosen = if positive.is_empty() {
        known
    } else {
        classes.iter().copied().find(|&class| class == positive)
    };
    let chosen = chosen.ok_or_else(|| {
        table.fault(&format!(
            "its labels are `{}`: set `target.positive` to the one that counts as 1",
            classes.join("` and `")
        ))
    })?;
    Ok((
        labels.iter().map(|label| if label == chosen { 1.0 } else { -1.0 }).collect(),
        chosen.to_owned(),
    ))
}
