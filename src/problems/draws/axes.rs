//! Which of an array's first two axes counts the chains.
//!
//! The test on the draws is ours: docs/draws.md, "The axes of an array".

use crate::ground::math::points::spread_indices;
use crate::ground::settings::choice;

choice! {
    Axes {
        ChainsFirst = "Chains first",
        StepsFirst = "Steps first",
    }
}

/// By shape alone, the steps are the axis that is this many times as long as the other.
const LOPSIDED: usize = 4;
/// The test looks at this many coordinates, and this many draws.
const COORDINATES: usize = 32;
const DRAWS: usize = 8192;
/// How far a negative autocorrelation, as NUTS gives, can move the test the wrong way.
const ANTITHETIC: f64 = 0.12;

/// How to read axes of these lengths, and a note that says so. `value` takes a place along them, in
/// C order, and a coordinate.
pub fn decide(
    lengths: [usize; 2],
    setting: Option<Axes>,
    dim: usize,
    value: impl Fn(usize, usize) -> f64,
) -> (Axes, String) {
    let [first, second] = lengths;
    let by_shape = match first.max(second) >= LOPSIDED * first.min(second) {
        true if first > second => Some(Axes::StepsFirst),
        true => Some(Axes::ChainsFirst),
        false => None,
    };
    // A few long chains are what they seem, even if they share a seed or a long warm-up.
    let is_plain = first.min(second) == 1 || (first <= 16 && second >= 8 * first);
    let by_draws = || if is_plain { None } else { by_neighbours(lengths, dim, value) };
    let (axes, reason) = if let Some(axes) = setting {
        (axes, ", as `axes` says")
    } else if let Some(axes) = by_draws() {
        (axes, ", since neighbours along the steps are more alike")
    } else if let Some(axes) = by_shape {
        (axes, ", since the steps are usually the longer axis")
    } else {
        (Axes::ChainsFirst, ". That is a guess, since they are ambiguous")
    };
    let (order, chains, steps, other) = match axes {
        Axes::ChainsFirst => ("chains, steps", first, second, Axes::StepsFirst),
        Axes::StepsFirst => ("steps, chains", second, first, Axes::ChainsFirst),
    };
    let remedy = match setting {
        Some(_) => String::new(),
        None => format!(" `reference_samples.axes: {other:?}` takes them the other way."),
    };
    let chains = count_of_chains(chains);
    let note = format!(
        "The axes ({first}, {second}) were taken as ({order}), so {chains} of {steps} steps{reason}.{remedy}"
    );
    (axes, note)
}

pub fn count_of_chains(count: usize) -> String {
    if count == 1 { "one chain".to_owned() } else { format!("{count} chains") }
}

/// In a chain that is slow or stuck, a draw is nearer to the next step than to a far-off chain.
fn by_neighbours(
    [first, second]: [usize; 2],
    dim: usize,
    value: impl Fn(usize, usize) -> f64,
) -> Option<Axes> {
    let places: Vec<usize> = spread_indices((first - 1) * (second - 1), DRAWS).collect();
    let lean = |axis: usize| {
        let vote = |&place: &usize| {
            let (row, column) = (place / (second - 1), place % (second - 1));
            let own = value(row * second + column, axis);
            let gap = |row: usize, column: usize| (value(row * second + column, axis) - own).abs();
            let chains_first = gap(row, column + 1) < gap((row + first / 2) % first, column);
            let steps_first = gap(row + 1, column) < gap(row, (column + second / 2) % second);
            f64::from(chains_first) - f64::from(steps_first)
        };
        places.iter().map(vote).sum::<f64>() / places.len() as f64
    };
    // Chains may be apart in one coordinate only.
    let leans: Vec<f64> = spread_indices(dim, COORDINATES).map(lean).collect();
    let margin = ANTITHETIC + 2.5 / (places.len() as f64).sqrt();
    match [1.0, -1.0].map(|sign| leans.iter().any(|lean| sign * lean > margin)) {
        [true, false] => Some(Axes::ChainsFirst),
        [false, true] => Some(Axes::StepsFirst),
        _ => None,
    }
}
