//! Plots of the plane. They share one camera, so they pan and zoom together.

use egui::{Context, DragValue, Key, Rect, Sense, Stroke, StrokeKind, Ui, Vec2};
use egui_plot::{AxisHints, PlotBounds, PlotTransform};

use super::charts;
use super::figure::capture;
use super::plot_painter::{PlotPainter, Textures};
use super::theme::Colors;
use crate::fronts::worker::{Axes, Bounds, Plane, View, Window, has_own_units};
use crate::runs::method::Problem;

pub struct Canvas {
    pub textures: Textures,
    pub points: usize,
    axes: Axes,
    /// The view's centre, as fractions of the plane's home region, and its magnification.
    centre: [f64; 2],
    zoom: f64,
    /// The home region that the camera was last moved in.
    home: Option<Bounds>,
    window: Option<Window>,
    /// The latest pass with a plot. Its first one sets the window.
    pass: u64,
}

impl Canvas {
    pub fn new(context: &Context, log_scale: bool) -> Self {
        let View { axes, points, .. } = View::default();
        Self {
            textures: Textures::new(context, log_scale),
            points,
            axes,
            centre: [0.5; 2],
            zoom: 1.0,
            home: None,
            window: None,
            pass: u64::MAX,
        }
    }

    pub fn view(&self) -> View {
        View { axes: self.axes, window: self.window, points: self.points, ..View::default() }
    }

    pub fn reset_view(&mut self) {
        self.centre = [0.5; 2];
        self.zoom = 1.0;
    }

    /// From right to left.
    pub fn scale_controls(&mut self, ui: &mut Ui, has_details: bool) {
        if has_details {
            ui.selectable_value(&mut self.textures.log_scale, true, "Log")
                .on_hover_text("Colour by the log-density, to see the tails.");
            ui.selectable_value(&mut self.textures.log_scale, false, "Linear")
                .on_hover_text("Colour by the density.");
        }
        if (self.centre, self.zoom) != ([0.5; 2], 1.0)
            && ui
                .button("Fit")
                .on_hover_text("Show all the modes again (double-click a plot).")
                .clicked()
        {
            self.reset_view();
        }
    }

    /// From right to left.
    pub fn axis_controls(&mut self, ui: &mut Ui, problem: &Problem) {
        let dim = problem.space.dim();
        if let Axes::Coordinates(indices) = &mut self.axes {
            for (index, name) in
                indices.iter_mut().zip(["Coordinate across", "Coordinate up"]).rev()
            {
                ui.add(DragValue::new(index).range(0..=dim - 1).speed(0.1).prefix("x"))
                    .accessible_name(name)
                    .on_hover_text(name);
            }
        }
        let is_principal = self.axes == Axes::Principal;
        if ui
            .selectable_label(!is_principal, "Coordinates")
            .on_hover_text("Draw two of the coordinates.")
            .clicked()
            && is_principal
        {
            self.axes = Axes::Coordinates([0, 1]);
        }
        let (label, help) = match has_own_units(problem) {
            true => ("Automatic", "Draw the two coordinates that best tell the modes apart."),
            false => ("Principal axes", "Draw the two directions in which the modes spread most."),
        };
        ui.selectable_value(&mut self.axes, Axes::Principal, label).on_hover_text(help);
    }

    /// What a plot of this many points shows.
    fn visible(&self, &Plane { home, keeps_aspect, .. }: &Plane, size: Vec2) -> Bounds {
        let size = [size.x, size.y].map(|side| f64::from(side.max(1.0)));
        let extent = home.size();
        let mut scale = [0, 1].map(|axis| extent[axis] / size[axis]);
        if keeps_aspect {
            scale = [scale[0].max(scale[1]); 2];
        }
        Bounds::around(
            home.at(self.centre),
            [0, 1].map(|axis| scale[axis] * size[axis] / self.zoom),
        )
    }

    /// Draws the axes in all the room that `ui` has, and returns a painter for the inside.
    pub fn plot<'a>(
        &'a mut self,
        ui: &mut Ui,
        name: &'static str,
        plane: &Plane,
    ) -> PlotPainter<'a> {
        self.plot_with(ui, name, plane, |_, _| false)
    }

    /// As [`Self::plot`], but `tool` sees the pointer first, and says whether it has taken it.
    pub fn plot_with<'a>(
        &'a mut self,
        ui: &mut Ui,
        name: &'static str,
        plane: &Plane,
        tool: impl FnOnce(&PlotPainter<'_>, &egui::Response) -> bool,
    ) -> PlotPainter<'a> {
        if self.home.replace(plane.home) != Some(plane.home) {
            self.reset_view();
        }
        let label = |mark: egui_plot::GridMark, range: &std::ops::RangeInclusive<f64>| {
            charts::TickOffset::of([*range.start(), *range.end()]).tick(mark.value)
        };
        let [x_axis, y_axis] = [
            (AxisHints::new_x(), 30.0),
            (AxisHints::new_y().min_thickness(30.0 * super::theme::magnification(ui)), 20.0),
        ]
        .map(|(hints, spacing)| vec![charts::axis(ui, hints, spacing).formatter(label)]);
        let plot = charts::fixed(ui, name, charts::number)
            .custom_x_axes(x_axis)
            .custom_y_axes(y_axis)
            .x_grid_spacer(|input| ticks(input, [4.5, 7.0]))
            .y_grid_spacer(|input| ticks(input, [2.7, 5.5]));
        let mut visible = plane.home;
        let shown = plot
            .grid_color(Colors::of(ui).line.gamma_multiply(0.7))
            .allow_double_click_reset(false)
            .show(ui, |plot| {
                visible = self.visible(plane, plot.response().rect.size());
                plot.set_plot_bounds(PlotBounds::from_min_max(visible.min, visible.max));
            });
        let frame = *shown.transform.frame();
        let response = shown.response.accessible_name(name);
        let is_taken = tool(
            &self.textures.painter(ui, name, shown.transform, plane.labels.clone()),
            &response,
        );
        capture::offer(name, &response, !is_taken);
        if !is_taken {
            self.steer(ui, &response, plane.home, visible);
        }
        // Rounding must not set off new grids.
        let pixels = [frame.width(), frame.height()]
            .map(|side| (side * ui.pixels_per_point()).max(1.0) as usize);
        let slack = [0, 1].map(|axis| 3.0 * visible.size()[axis] / pixels[axis] as f64);
        let is_close = |(old, _): (Bounds, _)| {
            (0..2).all(|axis| {
                (old.min[axis] - visible.min[axis])
                    .abs()
                    .max((old.max[axis] - visible.max[axis]).abs())
                    < slack[axis]
            })
        };
        let is_first =
            std::mem::replace(&mut self.pass, ui.ctx().cumulative_pass_nr()) != self.pass;
        if is_first
            && !self
                .window
                .is_some_and(|window| is_close(window) && window.1[0].abs_diff(pixels[0]) < 8)
        {
            self.window = Some((visible, pixels));
        }
        self.textures.painter(ui, name, shown.transform, plane.labels.clone())
    }

    /// A small plot in `rect`, with no axes, under the same camera.
    pub fn thumbnail<'a>(
        &'a mut self,
        ui: &mut Ui,
        rect: Rect,
        name: &str,
        plane: &Plane,
    ) -> PlotPainter<'a> {
        let colors = Colors::of(ui);
        let visible = self.visible(plane, rect.size());
        let response = ui.allocate_rect(rect, Sense::CLICK | Sense::DRAG).accessible_name(name);
        self.steer(ui, &response, plane.home, visible);
        capture::offer("Race plots", &response, true);
        ui.painter().rect(
            rect,
            2.0,
            colors.plot,
            Stroke::new(1.0, colors.line),
            StrokeKind::Inside,
        );
        let transform =
            PlotTransform::new(rect, PlotBounds::from_min_max(visible.min, visible.max), false);
        self.textures.painter(ui, "Race plots", transform, Default::default())
    }

    /// Drag to pan, scroll or pinch to zoom about the pointer, double-click to go home. With the
    /// focus, the arrows pan and the page keys zoom.
    fn steer(&mut self, ui: &Ui, response: &egui::Response, home: Bounds, visible: Bounds) {
        let mut shift = -response.drag_delta();
        let size = response.rect.size().max(Vec2::splat(1.0));
        if response.has_focus() {
            let arrows = egui::EventFilter {
                horizontal_arrows: true,
                vertical_arrows: true,
                ..Default::default()
            };
            ui.memory_mut(|memory| memory.set_focus_lock_filter(response.id, arrows));
            let excess = |more: Key, less: Key| {
                ui.input(|input| input.num_presses(more) as f32 - input.num_presses(less) as f32)
            };
            shift += 0.1
                * size
                * Vec2::new(
                    excess(Key::ArrowRight, Key::ArrowLeft),
                    excess(Key::ArrowDown, Key::ArrowUp),
                );
            self.zoom = (self.zoom * 1.25_f64.powf(excess(Key::PageUp, Key::PageDown).into()))
                .clamp(0.02, 1e4);
            ui.painter().rect_stroke(
                response.rect,
                2.0,
                Stroke::new(1.5, Colors::of(ui).accent),
                StrokeKind::Outside,
            );
        }
        if let Some(pointer) = response.hover_pos() {
            let factor = ui
                .input(|input| input.zoom_delta() * (input.smooth_scroll_delta().y / 300.0).exp());
            let zoom = (self.zoom * f64::from(factor)).clamp(0.02, 1e4);
            shift += (pointer - response.rect.center()) * (1.0 - (self.zoom / zoom) as f32);
            self.zoom = zoom;
        }
        for (axis, fraction) in [shift.x / size.x, -shift.y / size.y].into_iter().enumerate() {
            self.centre[axis] = (self.centre[axis]
                + f64::from(fraction) * visible.size()[axis] / home.size()[axis])
                .clamp(-50.0, 50.0);
        }
        if response.double_clicked() {
            self.reset_view();
        }
    }
}

/// Closer together in a small plot, since one tick gives no scale.
fn ticks(input: egui_plot::GridInput, [least, usual]: [f64; 2]) -> Vec<egui_plot::GridMark> {
    let fifth = 0.2 * (input.bounds.1 - input.bounds.0) / input.base_step_size;
    charts::ticks(input, fifth.max(least).min(usual))
}
