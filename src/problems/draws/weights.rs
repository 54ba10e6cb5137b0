//! Weighted draws, as equal ones that are repeated or left out.

use rand::seq::SliceRandom;

use super::MIN_DRAWS;
use super::columns::WeightColumn;
use super::draw_file::DrawFile;
use crate::ground::halt::Outcome;
use crate::ground::math::random::Stream;
use crate::ground::math::weights::Weights;

/// Whole weights are counts of repeats, as Metropolis gives, if their mean is at most this.
const MAX_MEAN_REPEATS: f64 = 1000.0;
/// Rows are sorted by a column if this share of its changes go one way. Live points come unsorted.
const SORTED: f64 = 0.75;
/// Fewer could go one way by chance.
const MIN_CHANGES: f64 = 64.0;
const OPT_OUT: &str = "`reference_samples.weights: \"none\"` ignores them";

/// The rows to take, in order, each with how many draws it stands for. Adds to the file's notes.
pub fn repeats(file: &mut DrawFile) -> Outcome<Vec<(usize, usize)>> {
    let count = file.cells.row_count();
    let mut repeats = vec![1; count];
    let mut is_resampled = false;
    if let Some(column) = file.chosen.weights {
        let weights = read(file, column)?;
        let title = file.header.columns[column.index].title();
        let use_made = if !column.is_log && are_counts(&weights) {
            repeats = weights.iter().map(|&weight| weight as usize).collect();
            format!("were used as counts of repeats; {OPT_OUT}")
        } else if weights.iter().all(|&weight| weight == weights[0]) {
            "are all equal".to_owned()
        } else {
            repeats = resampled(file, &weights, &title)?;
            is_resampled = true;
            format!("were used to resample the draws, to their effective number; {OPT_OUT}")
        };
        let kind = if column.is_log { "log-weights" } else { "weights" };
        file.notes.push(format!("The {kind} in {title} {use_made}."));
    }
    let mut rows: Vec<(usize, usize)> =
        repeats.into_iter().enumerate().filter(|&(_, repeats)| repeats > 0).collect();
    // A nested sampler's rows rise in likelihood, which R̂ would take for a chain that drifts.
    let is_nested = match file.chosen.likelihood {
        Some(column) => is_sorted((0..count).map(|row| file.cells.value(row, column))),
        None => is_resampled && file.chosen.chain.is_none() && file.cells.part(count - 1) == 0,
    };
    if is_nested {
        rows.shuffle(&mut Stream::new(0).named("draws").scalar());
        file.notes.push("The rows were shuffled, since they may be in order of likelihood, as a nested sampler's are, and not of time.".to_owned());
    }
    Ok(rows)
}

/// Weights that are not negative, and not all 0.
fn read(file: &DrawFile, WeightColumn { index, is_log }: WeightColumn) -> Outcome<Vec<f64>> {
    let cells = &file.cells;
    let cell = |row: usize| {
        match cells.value(row, index) {
        f64::NEG_INFINITY if is_log => Ok(f64::NEG_INFINITY),
        value if value < 0.0 && !is_log => Err(cells.fault_at(
            row,
            index,
            &format!("a weight cannot be negative. If these are logarithms, name the column in `reference_samples.log_weights`; {OPT_OUT}"),
        )),
        _ => cells.number(row, index),
    }
    };
    let values = (0..cells.row_count()).map(cell).collect::<Outcome<Vec<f64>>>()?;
    let weights =
        if is_log { Weights::new(&values).map(|own| own.normalised) } else { Some(values) };
    weights.filter(|weights| weights.iter().any(|&weight| weight > 0.0)).ok_or_else(|| {
        let title = file.header.columns[index].title();
        file.header.fault(&format!("the weights in {title} are all 0; {OPT_OUT}"))
    })
}

fn are_counts(weights: &[f64]) -> bool {
    weights.iter().all(|weight| weight.fract() == 0.0)
        && weights.iter().sum::<f64>() <= MAX_MEAN_REPEATS * weights.len() as f64
}

/// Systematic resampling to the effective sample size. More would only add copies, which a fit
/// would take for evidence.
fn resampled(file: &DrawFile, weights: &[f64], title: &str) -> Outcome<Vec<usize>> {
    let largest = weights.iter().copied().fold(0.0, f64::max);
    let scaled = || weights.iter().map(|weight| weight / largest);
    let total: f64 = scaled().sum();
    let effective = (total * total / scaled().map(|weight| weight * weight).sum::<f64>()).round();
    if effective < MIN_DRAWS as f64 && weights.len() >= MIN_DRAWS {
        return Err(file.header.fault(&format!(
            "the weights in {title} are so uneven that its {} draws are worth {effective}, and a fit needs at least {MIN_DRAWS}; {OPT_OUT}",
            weights.len()
        )));
    }
    let mut reached = 0.5;
    let passed = |weight: f64| {
        let before = reached as usize;
        reached += weight * effective / total;
        reached as usize - before
    };
    Ok(scaled().map(passed).collect())
}

fn is_sorted(values: impl Iterator<Item = f64>) -> bool {
    let values: Vec<f64> = values.collect();
    let rises = values.windows(2).filter(|pair| pair[1] > pair[0]).count() as f64;
    let falls = values.windows(2).filter(|pair| pair[1] < pair[0]).count() as f64;
    rises + falls >= MIN_CHANGES && rises.max(falls) > SORTED * (rises + falls)
}
