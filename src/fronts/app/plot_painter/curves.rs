//! Contours and ellipses.

use egui::{Rect, Stroke};

use super::PlotPainter;
use crate::fronts::app::charts::Swatch;
use crate::fronts::worker::{Ellipse, HeatMap};

/// How far a chord may stray from its arc, in points.
const TOLERANCE: f32 = 0.15;
const FIRST_ARCS: u8 = 8;

impl PlotPainter<'_> {
    /// The target's level curves, to lie under samples and fits.
    pub fn contours(&self, heat: &HeatMap) {
        let color = self.palette.target().gamma_multiply(0.75);
        heat.contours
            .iter()
            .for_each(|curve| self.line(curve.iter().copied(), Stroke::new(1.0, color)));
        self.amend(|_, legend| legend.push((Swatch::Line(color), "target".to_owned())));
    }

    /// Smooth at any zoom: its arcs are halved for as long as they are in view and visibly bent.
    pub fn ellipse(&self, ellipse: Ellipse, stroke: Stroke) {
        let at = |turns: f64| ellipse.at(turns);
        let length = f64::from(FIRST_ARCS).recip();
        let mut arcs: Vec<(f64, f64)> =
            (0..FIRST_ARCS).rev().map(|arc| (f64::from(arc) * length, length)).collect();
        let mut outline = Vec::new();
        while let Some((from, length)) = arcs.pop() {
            let [start, middle, end] =
                [0.0, 0.5, 1.0].map(|share| self.place(at(from + share * length)));
            let bend = middle.distance(start.lerp(end, 0.5));
            let is_in_view = Rect::from_two_pos(start, end)
                .expand(2.0 * bend)
                .intersects(self.painter.clip_rect());
            if bend > TOLERANCE && is_in_view && length > 1e-6 {
                arcs.extend([(from + 0.5 * length, 0.5 * length), (from, 0.5 * length)]);
            } else {
                outline.push(at(from));
            }
        }
        self.outline(&outline, stroke);
    }
}
