//! Fields on a square lattice.

use super::{Draws, Ink, Shape, Sketch};
use crate::fronts::worker::diagnostics::quantile;
use crate::fronts::worker::plane::Bounds;
use crate::ground::words::percent;

const MODES: usize = 2;
const EXAMPLES: usize = 4;
/// From one field to the next, across and down.
const PITCH: [f64; 2] = [1.08, 1.36];

/// A row of examples for each of the heaviest modes.
pub fn sketch(names: &[String], draws: &Draws<'_>) -> Sketch {
    let mut modes = draws.by_mode(MODES, 0.0);
    modes.sort_unstable();
    let shown = modes.iter().flat_map(|(_, rows)| rows.iter().take(EXAMPLES));
    let mut sizes: Vec<f64> =
        shown.flat_map(|&row| draws.points.point(row)).map(f64::abs).collect();
    let top = quantile(&mut sizes, 0.98).unwrap_or(1.0).max(f64::MIN_POSITIVE);
    let width = PITCH[0] * (EXAMPLES - 1) as f64 + 1.0;
    let mut shapes = Vec::new();
    for (line, (mode, rows)) in modes.iter().enumerate() {
        let y = -PITCH[1] * line as f64;
        for (nth, &row) in rows.iter().take(EXAMPLES).enumerate() {
            let values =
                draws.points.point(row).map(|value| (value / top).clamp(-1.0, 1.0)).collect();
            shapes.push(Shape::Tiles { corner: [PITCH[0] * nth as f64, y], values });
        }
        let text = format!(
            "{}: {}",
            names[usize::from(*mode)],
            percent(draws.mode_weights[usize::from(*mode)])
        );
        shapes.push(Shape::Label { place: [0.5 * width, y], text, ink: Ink::Mode(*mode) });
    }
    Sketch {
        title: "Draws of the field".to_owned(),
        caption: "bright sites are positive, and dark ones negative".to_owned(),
        labels: None,
        bounds: Bounds {
            min: [-0.05, 0.3 - PITCH[1] * modes.len().max(1) as f64],
            max: [width + 0.05, 0.36],
        },
        keeps_aspect: true,
        shapes,
    }
}
