//! The brush.

use egui::{Pos2, Response, Slider, Stroke, Ui};

use super::pointed_at;
use crate::fronts::app::form;
use crate::fronts::app::plot_painter::PlotPainter;
use crate::problems::target::{BrushStroke, Paint};

pub struct Brush {
    radius: f64,
    is_eraser: bool,
    /// Whether the last stroke is still being drawn.
    is_down: bool,
}

impl Default for Brush {
    fn default() -> Self {
        Self { radius: 0.5, is_eraser: false, is_down: false }
    }
}

impl Brush {
    pub fn controls(&mut self, ui: &mut Ui, paint: &mut Paint) {
        ui.horizontal(|ui| {
            ui.selectable_value(&mut self.is_eraser, false, "Brush");
            ui.selectable_value(&mut self.is_eraser, true, "Eraser");
            if ui.add_enabled(!paint.strokes.is_empty(), egui::Button::new("Clear")).clicked() {
                paint.strokes.clear();
            }
        });
        form::row(ui, "Brush size", "Strokes add up where they cross.", |ui| {
            ui.spacing_mut().slider_width = 122.0;
            ui.add(Slider::new(&mut self.radius, 0.15..=1.5).step_by(0.05).show_value(false))
                .accessible_name("Brush size");
        });
    }

    pub fn apply(
        &mut self,
        painter: &PlotPainter<'_>,
        response: &Response,
        paint: &mut Paint,
    ) -> bool {
        let (is_pressed, is_shifted) =
            response.ctx.input(|input| (input.pointer.primary_down(), input.modifiers.shift));
        let is_held = response.is_pointer_button_down_on() && is_pressed;
        let was_down = std::mem::replace(&mut self.is_down, is_held);
        let Some(position) =
            response.interact_pointer_pos().filter(|_| is_held || response.clicked())
        else {
            return false;
        };
        if !was_down {
            paint.strokes.push(BrushStroke {
                points: Vec::new(),
                radius: super::tidy(self.radius, 0.01),
                height: f64::from(self.is_eraser == is_shifted),
            });
        }
        let [x, y] = pointed_at(painter, position).0;
        if let Some(stroke) = paint.strokes.last_mut().filter(|stroke| {
            stroke
                .points
                .last()
                .is_none_or(|last| (x - last.0).hypot(y - last.1) > 0.3 * stroke.radius)
        }) {
            stroke.points.push((x, y));
        }
        true
    }

    pub fn draw(&self, painter: &PlotPainter<'_>, pointer: Option<Pos2>, paint: &Paint) {
        painter.outline(
            &[[-4.0, -4.0], [4.0, -4.0], [4.0, 4.0], [-4.0, 4.0]],
            Stroke::new(1.0, painter.colors.weak.gamma_multiply(0.6)),
        );
        // The density follows a moment later.
        if let Some(stroke) = paint.strokes.last().filter(|_| self.is_down) {
            painter.line(
                stroke.points.iter().map(|&(x, y)| [x, y]),
                Stroke::new(2.0, painter.colors.text),
            );
        }
        pointer
            .into_iter()
            .for_each(|pointer| painter.ring(painter.point_at(pointer), self.radius));
    }
}
