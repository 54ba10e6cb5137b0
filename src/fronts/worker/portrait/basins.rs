//! An energy surface, with the free energies of its basins.

use contour::ContourBuilder;

use super::{Draws, Ink, Shape, Sketch};
use crate::fronts::worker::diagnostics::quantile;
use crate::fronts::worker::plane::Bounds;
use crate::ground::halt::Outcome;
use crate::ground::math::points::Points;
use crate::ground::math::weights::by_weight;
use crate::ground::words::{brief, significant, visible};
use crate::runs::method::{ModeEstimate, Problem};

const CELLS: usize = 120;
const LEVELS: usize = 16;
const MAX_LABELS: usize = 8;
const MAX_DOTS: usize = 3000;

/// A basin's free energy is −T log of its weight. Only differences mean anything, so they are
/// counted from the heaviest.
pub fn sketch(
    (name, temperature): (&str, f64),
    problem: &Problem,
    draws: &Draws<'_>,
) -> Outcome<Sketch> {
    let space = &problem.space;
    let in_plane = |point: &[f64]| [point[0], point.get(1).copied().unwrap_or(0.0)];
    let peaks: Vec<[f64; 2]> = problem
        .modes
        .starts
        .iter()
        .map(|starts| in_plane(&space.point_to_user(&starts.point(0).collect::<Vec<f64>>())))
        .collect();
    let dot = |row: usize| {
        (in_plane(&draws.points.point(row).take(2).collect::<Vec<f64>>()), draws.modes[row])
    };
    let dots: Vec<_> = (0..draws.points.len().min(MAX_DOTS)).map(dot).collect();
    // The peaks alone frame it where they can, so that it stays still as the temperature changes.
    let bounds = match peaks.len() {
        3.. => Bounds::holding(peaks.iter().copied(), 0.0),
        _ => Bounds::holding(dots.iter().map(|dot| dot.0).chain(peaks.iter().copied()), -0.3),
    };
    let side = bounds.size()[0].max(bounds.size()[1]);
    let bounds = Bounds::around(bounds.at([0.5; 2]), [2.3 * side, 1.7 * side]);
    let mut shapes = if space.dim() == 2 && space.ties.is_empty() {
        contours(problem, bounds)?
    } else {
        Vec::new()
    };
    shapes.push(Shape::Cloud(dots));
    let order = by_weight(draws.mode_weights);
    let lowest = draws.estimates.get(order[0]).and_then(|own| own.log_weight);
    for &mode in order.iter().take(MAX_LABELS) {
        let Some((ModeEstimate { log_weight: Some(log_weight), log_weight_stderr, .. }, lowest)) =
            draws.estimates.get(mode).zip(lowest)
        else {
            continue;
        };
        // The two weights sum to at most 1, so their errors go opposite ways.
        let stderr = log_weight_stderr
            .zip(draws.estimates[order[0]].log_weight_stderr)
            .map(|(own, other)| temperature.abs() * (own + other));
        let bar = stderr.map(|stderr| format!(" ± {:.2}", visible(stderr, 2))).unwrap_or_default();
        let text = if mode == order[0] {
            "ΔF = 0".to_owned()
        } else {
            format!("ΔF = {:.2}{bar}", temperature * (lowest - log_weight))
        };
        shapes.push(Shape::Discs { centres: vec![peaks[mode]], ink: Ink::Data, radius: 3.0 });
        shapes.push(Shape::Label { place: peaks[mode], text, ink: Ink::Data });
    }
    let names = space.names();
    Ok(Sketch {
        title: format!("Free energies at {name} = {}", brief(significant(temperature, 4))),
        caption: format!("ΔF = −{name} log(weight / largest weight)"),
        labels: Some([0, 1].map(|axis| names.get(axis).cloned().unwrap_or_default())),
        bounds,
        keeps_aspect: true,
        shapes,
    })
}

/// Evenly spaced level curves of the energy, over the lower three quarters of the region.
fn contours(problem: &Problem, bounds: Bounds) -> Outcome<Vec<Shape>> {
    let place = |x: f64, y: f64| bounds.at([x / CELLS as f64, y / CELLS as f64]);
    let cell = |index: usize| {
        problem
            .space
            .point_to_inner(&place((index % CELLS) as f64 + 0.5, (index / CELLS) as f64 + 0.5))
    };
    let density = problem.space.rolled(problem.density.clone());
    let mut values = density.log_densities(&Points::from_rows(2, (0..CELLS * CELLS).map(cell)))?;
    let mut finite: Vec<f64> = values.iter().copied().filter(|value| value.is_finite()).collect();
    let [Some(low), Some(high)] = [0.25, 1.0].map(|share| quantile(&mut finite, share)) else {
        return Ok(Vec::new());
    };
    values.iter_mut().for_each(|value| *value = value.max(2.0 * low - high));
    let levels: Vec<f64> =
        (0..LEVELS).map(|level| low + (high - low) * level as f64 / LEVELS as f64).collect();
    let lines = ContourBuilder::new(CELLS, CELLS, true).lines(&values, &levels).unwrap_or_default();
    let mut shapes = Vec::new();
    for curve in lines.iter().flat_map(|line| line.geometry().iter()) {
        let corners: Vec<(f64, f64)> = curve.coords().map(|corner| corner.x_y()).collect();
        // A curve that leaves the region is closed along its edge, which is no contour.
        let is_at_edge = |&(x, y): &(f64, f64)| x.min(y) < 0.4 || x.max(y) > CELLS as f64 - 0.4;
        for piece in corners.split(is_at_edge).filter(|piece| piece.len() > 1) {
            shapes.push(Shape::Line {
                points: piece.iter().map(|&(x, y)| place(x, y)).collect(),
                ink: Ink::Faint,
                opacity: 0.55,
                width: 1.0,
            });
        }
    }
    Ok(shapes)
}
