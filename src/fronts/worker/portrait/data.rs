//! A model's data, with what draws of the posterior make of them.

use super::{Draws, Ink, Shape, Sketch};
use crate::fronts::worker::diagnostics::quantile;
use crate::fronts::worker::plane::Bounds;
use crate::ground::math::lanes::PACK;
use crate::ground::math::points::spread_indices;
use crate::problems::formula::{Response, Rows, Tape};
use crate::problems::target::Observed;

/// The places along a curve, which may turn many times between two rows.
const PLACES: usize = 1200;
/// The curves in all, of which each mode gets its share and at least one.
const CURVES: f64 = 30.0;
const MAX_MODES: usize = 8;
const LEAST_WEIGHT: f64 = 0.005;
const MAX_ROWS: usize = 4000;
const MAX_ERROR_BARS: usize = 400;
const MAX_COUNTS: f64 = 200.0;

pub fn sketch(observed: &Observed, draws: &Draws<'_>) -> Option<Sketch> {
    let response = observed.likelihood.response()?;
    Some(match response.predictors[..] {
        [] => histogram(observed, &response, draws),
        [predictor] if is_continuous(observed, &response, predictor, draws) => {
            curves(observed, &response, predictor, draws)
        }
        _ => predictions(observed, &response, draws),
    })
}

fn range(values: &[f64]) -> [f64; 2] {
    [f64::min, f64::max].map(|pick| values.iter().copied().reduce(pick).unwrap_or(0.0))
}

/// Rows with these `values` in one column, and each other column's median.
fn grid(rows: &Rows, column: usize, values: Vec<f64>) -> Rows {
    let count = values.len();
    let median = |own: &Vec<f64>| {
        quantile(&mut own.clone(), 0.5).map_or(Vec::new(), |median| vec![median; count])
    };
    let mut columns: Vec<Vec<f64>> = rows.columns.iter().map(median).collect();
    columns[column] = values;
    Rows { count, columns }
}

fn evenly([from, to]: [f64; 2], count: usize) -> Vec<f64> {
    (0..count).map(|step| from + (to - from) * step as f64 / (count - 1) as f64).collect()
}

/// Whether the centre is defined between the predictor's values, as it is not for an index.
fn is_continuous(
    Observed { likelihood, rows, .. }: &Observed,
    response: &Response,
    predictor: usize,
    draws: &Draws<'_>,
) -> bool {
    let [low, high] = range(&rows.columns[predictor]);
    let between = grid(rows, predictor, vec![low + (high - low) / std::f64::consts::PI]);
    draws
        .points
        .batches()
        .take(1)
        .all(|batch| likelihood.centres(response, &between).run_by_row(batch)[0].0[0].is_finite())
}

/// For some draws of each heavy mode, the lightest mode first: the mode, and the tape's value in each row.
fn evaluate(tape: &Tape, draws: &Draws<'_>) -> Vec<(u16, Vec<f64>)> {
    let share = |(mode, rows): (u16, Vec<usize>)| {
        rows.into_iter().take((CURVES * draws.mode_weights[usize::from(mode)]).ceil() as usize)
    };
    let picked: Vec<usize> =
        draws.by_mode(MAX_MODES, LEAST_WEIGHT).into_iter().rev().flat_map(share).collect();
    let values: Vec<_> = draws
        .points
        .select(picked.iter().copied())
        .batches()
        .map(|batch| tape.run_by_row(batch))
        .collect();
    let curve = |(nth, &row): (usize, &usize)| {
        (draws.modes[row], values[nth / PACK].iter().map(|pack| pack.0[nth % PACK]).collect())
    };
    picked.iter().enumerate().map(curve).collect()
}

fn lines(places: &[f64], curves: Vec<(u16, Vec<f64>)>) -> Vec<Shape> {
    let line = |(mode, values): (u16, Vec<f64>)| Shape::Line {
        points: places
            .iter()
            .zip(values)
            .map(|(&x, y)| [x, y])
            .filter(|point| point[1].is_finite())
            .collect(),
        ink: Ink::Mode(mode),
        opacity: 0.22,
        width: 1.0,
    };
    curves.into_iter().map(line).collect()
}

/// The rows as dots, with their error bars if they are few, and the region that holds them.
fn marks(rows: &Rows, response: &Response, across: &[f64]) -> (Vec<Shape>, Bounds) {
    let shown = || spread_indices(rows.count, MAX_ROWS);
    let place = |row: usize, errors: f64| {
        let error = response.errors.map_or(0.0, |column| rows.columns[column][row]);
        [across[row], rows.columns[response.column][row] + errors * error]
    };
    let bar = |row: usize| Shape::Line {
        points: vec![place(row, -1.0), place(row, 1.0)],
        ink: Ink::Data,
        opacity: 1.0,
        width: 1.3,
    };
    let mut shapes: Vec<Shape> = shown()
        .filter(|_| response.errors.is_some() && rows.count <= MAX_ERROR_BARS)
        .map(bar)
        .collect();
    let radius = if rows.count <= MAX_ERROR_BARS { 3.6 } else { 1.4 };
    shapes.push(Shape::Discs {
        centres: shown().map(|row| place(row, 0.0)).collect(),
        ink: Ink::Data,
        radius,
    });
    (shapes, Bounds::holding(shown().flat_map(|row| [place(row, -1.0), place(row, 1.0)]), 0.1))
}

fn curves(
    Observed { likelihood, rows, names }: &Observed,
    response: &Response,
    predictor: usize,
    draws: &Draws<'_>,
) -> Sketch {
    let (marks, mut bounds) = marks(rows, response, &rows.columns[predictor]);
    let places = evenly([bounds.min[0], bounds.max[0]], PLACES);
    let tape = likelihood.centres(response, &grid(rows, predictor, places.clone()));
    let mut shapes = lines(&places, evaluate(&tape, draws));
    shapes.extend(marks);
    bounds = Bounds::around(bounds.at([0.5; 2]), [bounds.size()[0], 1.15 * bounds.size()[1]]);
    Sketch {
        title: "The data, with posterior curves".to_owned(),
        caption: "each curve is one draw".to_owned(),
        labels: Some([predictor, response.column].map(|column| names[column].clone())),
        bounds,
        keeps_aspect: false,
        shapes,
    }
}

/// With several predictors there is no one curve, so each row is set against what a mode expects.
fn predictions(
    Observed { likelihood, rows, names }: &Observed,
    response: &Response,
    draws: &Draws<'_>,
) -> Sketch {
    let thin = |column: &Vec<f64>| {
        spread_indices(column.len(), MAX_ERROR_BARS).map(|row| column[row]).collect()
    };
    let rows = Rows {
        count: rows.count.min(MAX_ERROR_BARS),
        columns: rows.columns.iter().map(thin).collect(),
    };
    let observed = &rows.columns[response.column];
    let expected = evaluate(&likelihood.centres(response, &rows), draws).into_iter();
    let dots: Vec<_> = expected
        .flat_map(|(mode, values)| {
            values.into_iter().zip(observed).map(move |(x, &y)| ([x, y], mode))
        })
        .collect();
    let diagonal = range(observed).map(|end| [end; 2]);
    let name = &names[response.column];
    Sketch {
        title: "The data, against what the posterior expects".to_owned(),
        caption: "a dot for each row and draw".to_owned(),
        labels: Some([format!("expected {name}"), name.clone()]),
        bounds: Bounds::holding(dots.iter().map(|dot| dot.0).chain(diagonal), 0.1),
        keeps_aspect: false,
        shapes: vec![
            Shape::Line { points: diagonal.into(), ink: Ink::Data, opacity: 0.6, width: 1.0 },
            Shape::Cloud(dots),
        ],
    }
}

fn histogram(
    Observed { likelihood, rows, names }: &Observed,
    response: &Response,
    draws: &Draws<'_>,
) -> Sketch {
    let values = &rows.columns[response.column];
    let [low, high] = range(values);
    let span = if high > low { high - low } else { 1.0 };
    let (first, width, places) = if response.is_count {
        let width = (span / MAX_COUNTS).ceil();
        (
            low - 0.5,
            width,
            (0..=(span / width) as usize + 1).map(|step| low + step as f64 * width).collect(),
        )
    } else {
        let bins = (4.0 * (rows.count as f64).sqrt()).clamp(8.0, 80.0).round();
        (low, 1.000_001 * span / bins, evenly([low - 0.12 * span, high + 0.12 * span], PLACES / 3))
    };
    let mut heights = vec![0.0; ((high - first) / width) as usize + 1];
    values.iter().for_each(|value| {
        heights[((value - first) / width) as usize] += 1.0 / (width * rows.count as f64)
    });
    let edge = |bin: usize| first + bin as f64 * width;
    let bars: Vec<_> = heights
        .iter()
        .enumerate()
        .map(|(bin, &height)| [[edge(bin), 0.0], [edge(bin + 1) - 0.06 * width, height]])
        .collect();
    let mut curves =
        evaluate(&likelihood.by_row(&grid(rows, response.column, places.clone())), draws);
    curves.iter_mut().flat_map(|curve| &mut curve.1).for_each(|value| *value = value.exp());
    let tallest = range(&heights)[1];
    let top =
        curves.iter().map(|curve| range(&curve.1)[1]).fold(tallest, f64::max).min(2.0 * tallest);
    let mut shapes = vec![Shape::Boxes(bars)];
    shapes.extend(lines(&places, curves));
    Sketch {
        title: "The data, with posterior densities".to_owned(),
        caption: "each curve is one draw".to_owned(),
        labels: Some([
            names[response.column].clone(),
            if response.is_count { "probability" } else { "density" }.to_owned(),
        ]),
        bounds: Bounds {
            min: [first.min(places[0]), 0.0],
            max: [edge(heights.len()).max(places[places.len() - 1]), 1.12 * top],
        },
        keeps_aspect: false,
        shapes,
    }
}
