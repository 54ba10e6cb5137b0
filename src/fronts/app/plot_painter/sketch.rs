//! Drawing a target's own picture.

use egui::{Align2, Color32, Stroke, vec2};

use super::PlotPainter;
use crate::fronts::app::figure::Mark;
use crate::fronts::app::palette::{Palette, Ramp};
use crate::fronts::app::{charts, theme};
use crate::fronts::worker::{Ink, Shape, Sketch};

impl PlotPainter<'_> {
    /// A thumbnail has small marks, and no labels.
    pub fn sketch(&self, sketch: &Sketch, is_thumbnail: bool) {
        let scale =
            if is_thumbnail { 0.45 } else { (self.frame().height() / 300.0).clamp(0.7, 1.2) };
        let color = |ink: Ink| match ink {
            Ink::Mode(mode) => self.palette.mode(mode.into()),
            Ink::Data => self.colors.text,
            Ink::Faint => self.colors.weak,
        };
        for shape in &sketch.shapes {
            match shape {
                Shape::Line { points, ink, opacity, width } => {
                    let width = if is_thumbnail { 0.6 * width } else { *width };
                    self.line(
                        points.iter().copied(),
                        Stroke::new(width, color(*ink).gamma_multiply(*opacity)),
                    );
                }
                Shape::Cloud(dots) => {
                    let shade = |&(place, mode)| {
                        (
                            place,
                            color(Ink::Mode(mode)).gamma_multiply(if is_thumbnail {
                                0.7
                            } else {
                                0.45
                            }),
                        )
                    };
                    self.dots(dots.iter().map(shade), if is_thumbnail { 1.2 } else { 1.8 });
                }
                Shape::Discs { centres, ink, radius } => {
                    for &centre in centres {
                        self.painter.circle_filled(self.place(centre), scale * radius, color(*ink));
                    }
                    self.record(|| {
                        Mark::Dots(
                            centres.iter().map(|&centre| (centre, color(*ink))).collect(),
                            *radius,
                        )
                    });
                }
                Shape::Boxes(boxes) => self.boxes(
                    boxes.iter().map(|&corners| (corners, self.colors.weak.gamma_multiply(0.45))),
                ),
                Shape::Tiles { corner, values } => self.tiles(*corner, values),
                Shape::Label { .. } => {}
            }
        }
        for shape in sketch.shapes.iter().filter(|_| !is_thumbnail) {
            if let Shape::Label { place, text, ink } = shape {
                self.label(*place, text, color(*ink));
            }
        }
    }

    fn tiles(&self, [left, top]: [f64; 2], values: &[f64]) {
        let side = values.len().isqrt();
        let corner = |column: usize, row: usize| {
            [left + column as f64 / side as f64, top - row as f64 / side as f64]
        };
        // The dark theme's ramp runs from dark to bright, as the caption says, in either theme.
        let ramp = Palette { is_dark: true, ..self.palette }.density(Ramp::Vivid);
        let tile = |(site, value): (usize, &f64)| {
            let (column, row) = (site % side, site / side);
            (
                [corner(column, row), corner(column + 1, row + 1)],
                ramp[(140.0 + 115.0 * value) as usize],
            )
        };
        self.boxes(values.iter().enumerate().map(tile));
    }

    /// Just above a point that is in view, or as near to there as other labels allow.
    fn label(&self, point: [f64; 2], text: &str, color: Color32) {
        let mut job = egui::text::LayoutJob::simple(
            text.to_owned(),
            theme::strong_font(13.0),
            color,
            f32::INFINITY,
        );
        job.halign = egui::Align::Center;
        let galley = self.painter.layout_job(job);
        let anchor = self.place(point);
        let frame = self.painter.clip_rect();
        let wanted = Align2::CENTER_BOTTOM.anchor_size(anchor - vec2(0.0, 6.0), galley.size());
        let place = charts::free_place(wanted, frame, &self.taken.borrow());
        if let Some(place) = place.filter(|_| frame.contains(anchor)) {
            self.taken.borrow_mut().push(place);
            self.painter.rect_filled(
                place.expand2(vec2(3.0, 0.0)),
                3.0,
                self.colors.plot.gamma_multiply(0.75),
            );
            self.painter.galley(place.center_top(), galley, color);
            self.record(|| {
                Mark::Text(self.point_at(place.center()), text.replace('\n', ", "), color)
            });
        }
    }
}
