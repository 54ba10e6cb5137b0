//! A target's own picture, which can be dragged and zoomed.

use egui::{Sense, Ui, Vec2};
use egui_plot::{AxisHints, PlotBounds, PlotTransform};

use crate::fronts::app::canvas::Canvas;
use crate::fronts::app::charts::{self, TickOffset};
use crate::fronts::app::figure::capture;
use crate::fronts::app::theme::{self, Colors};
use crate::fronts::worker::{Bounds, Sketch};

const NAME: &str = "Portrait plot";

/// The view's centre, as fractions of the picture, and its magnification.
pub struct Camera {
    centre: [f64; 2],
    zoom: f64,
}

impl Default for Camera {
    fn default() -> Self {
        Self { centre: [0.5; 2], zoom: 1.0 }
    }
}

impl Camera {
    /// Curves over data are zoomed only across.
    fn visible(&self, sketch: &Sketch, size: Vec2) -> Bounds {
        let home = sketch.framed(size.into());
        let zoom = [self.zoom, if sketch.keeps_aspect { self.zoom } else { 1.0 }];
        Bounds::around(home.at(self.centre), [0, 1].map(|axis| home.size()[axis] / zoom[axis]))
    }

    fn steer(&mut self, ui: &Ui, response: &egui::Response, sketch: &Sketch) {
        let size = response.rect.size();
        let pointer = response.hover_pos().map(|pointer| (pointer - response.rect.center()) / size);
        let before = self.zoom;
        if pointer.is_some() {
            let factor =
                ui.input(|input| input.zoom_delta() * (input.smooth_scroll_delta.y / 200.0).exp());
            self.zoom = (self.zoom * f64::from(factor)).clamp(1.0, 40.0);
        }
        let [drag, pointer] = [response.drag_delta() / size, pointer.unwrap_or_default()];
        for (axis, sign) in
            [1.0, -1.0].into_iter().enumerate().take(1 + usize::from(sketch.keeps_aspect))
        {
            let shift = f64::from(pointer[axis]) * (1.0 / before - 1.0 / self.zoom)
                - f64::from(drag[axis]) / self.zoom;
            let half = 0.5 / self.zoom;
            self.centre[axis] = (self.centre[axis] + sign * shift).clamp(half, 1.0 - half);
        }
        if response.double_clicked() {
            *self = Self::default();
        }
    }
}

pub fn show(
    ui: &mut Ui,
    canvas: &mut Canvas,
    camera: &mut Camera,
    sketch: &Sketch,
    height: f32,
    names: &[String],
) {
    let (response, transform) = if sketch.labels.is_some() {
        let tick = |mark: egui_plot::GridMark, range: &std::ops::RangeInclusive<f64>| {
            TickOffset::of([*range.start(), *range.end()]).tick(mark.value)
        };
        let across = charts::axis(ui, AxisHints::new_x(), 34.0).formatter(tick);
        let up = charts::axis(ui, AxisHints::new_y().min_thickness(30.0), 13.0).formatter(tick);
        let plot = charts::fixed(ui, NAME, charts::number)
            .custom_x_axes(vec![across])
            .custom_y_axes(vec![up]);
        let shown = plot
            .height(height)
            .grid_color(Colors::of(ui).line.gamma_multiply(0.7))
            .allow_double_click_reset(false)
            .show(ui, |plot| {
                let visible = camera.visible(sketch, plot.response().rect.size());
                plot.set_plot_bounds(PlotBounds::from_min_max(visible.min, visible.max));
            });
        camera.steer(ui, &shown.response, sketch);
        (shown.response, shown.transform)
    } else {
        let (rect, response) =
            ui.allocate_exact_size(egui::vec2(ui.available_width(), height), Sense::CLICK);
        ui.painter().rect_filled(rect, 4.0, Colors::of(ui).plot);
        let bounds = sketch.framed(rect.size().into());
        (
            response,
            PlotTransform::new(rect, PlotBounds::from_min_max(bounds.min, bounds.max), false),
        )
    };
    capture::offer(NAME, &response.accessible_name(NAME), true);
    let painter =
        canvas.textures.painter(ui, NAME, transform, sketch.labels.clone().unwrap_or_default());
    painter.amend(|panel, _| {
        panel.title.clone_from(&sketch.title);
        panel.keeps_aspect = sketch.keeps_aspect;
    });
    painter.name_modes(names);
    painter.sketch(sketch, false);
    if sketch.labels.is_some() {
        painter.name_axes();
    }
}

pub fn title(ui: &mut Ui, sketch: &Sketch) {
    ui.horizontal(|ui| {
        ui.add(egui::Label::new(theme::strong(&sketch.title)).truncate());
        ui.add(egui::Label::new(theme::note(&sketch.caption)).truncate());
    });
}
