//! The modes' weights, put on the picture itself.

use egui::{Align2, Pos2, Rect, vec2};

use super::PlotPainter;
use crate::fronts::app::figure::Mark;
use crate::fronts::app::{charts, theme};
use crate::ground::math::weights::running_totals;

/// With more modes than this, only the one under the pointer gets a label.
const MAX_LABELS: usize = 16;

impl PlotPainter<'_> {
    /// A label over each mode, whose size grows with its weight, and a strip along the bottom that
    /// the modes share. Returns the mode whose label or part of the strip is under `pointer`.
    pub fn weights(
        &self,
        anchors: &[Option<[f64; 2]>],
        weights: &[f64],
        pointer: Option<Pos2>,
    ) -> Option<usize> {
        if weights.len() < 2 {
            return None;
        }
        let frame = self.painter.clip_rect();
        let strip = frame.with_min_y(frame.bottom() - 7.0);
        let mut places = Vec::new();
        for (mode, (end, weight)) in running_totals(weights).into_iter().zip(weights).enumerate() {
            let [from, to] =
                [end - weight, end].map(|share| strip.left() + share as f32 * strip.width());
            let part = strip.with_min_x(from).with_max_x(to);
            self.painter.rect_filled(part, 0.0, self.palette.mode(mode));
            places.push((mode, part));
        }

        let crowding = if weights.len() > 4 { 0.35 } else { 1.0 };
        let room = (frame.size().min_elem() / 300.0).clamp(0.4, 1.6) * crowding;
        let mut order: Vec<usize> = (0..weights.len())
            .filter(|&mode| weights.len() <= MAX_LABELS || self.palette.lit == Some(mode))
            .collect();
        order.sort_by(|&a, &b| weights[b].total_cmp(&weights[a]));
        for mode in order {
            let anchor = anchors.get(mode).copied().flatten().map(|anchor| self.place(anchor));
            let Some(anchor) = anchor.filter(|anchor| frame.expand(8.0).contains(*anchor)) else {
                continue;
            };
            let excess = (weights[mode] * weights.len() as f64 / 2.0).min(1.0) as f32;
            let font = theme::strong_font((10.0 + room * (1.0 + 13.0 * excess)).round());
            let color = self.palette.mode(mode);
            let (ink, fill) = match self.palette.lit == Some(mode) {
                true => (self.colors.plot, color),
                false => (color, self.colors.plot.gamma_multiply(0.78)),
            };
            let text = charts::weight(weights[mode]);
            let galley = self.painter.layout_no_wrap(text.clone(), font, ink);
            let wanted = Align2::CENTER_BOTTOM
                .anchor_size(anchor - vec2(0.0, 3.0), galley.size() + vec2(6.0, 0.0));
            let area = Rect::from_min_max(frame.min, strip.right_top()).shrink(1.0);
            let Some(place) = charts::free_place(wanted, area, &self.taken.borrow()) else {
                continue;
            };
            self.taken.borrow_mut().push(place);
            self.painter.rect_filled(place, 4.0, fill);
            self.painter.galley(place.min + vec2(3.0, 0.0), galley, ink);
            self.record(|| Mark::Text(self.point_at(place.center()), text, color));
            places.push((mode, place));
        }
        places
            .into_iter()
            .find(|(_, place)| pointer.is_some_and(|pointer| place.contains(pointer)))
            .map(|(mode, _)| mode)
    }
}
