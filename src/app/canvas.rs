//! Plots of the plane. They share one camera, so they pan and zoom together.

use std::collections::HashMap;
use std::sync::Arc;

use egui::{
    Align2, Color32, ColorImage, Context, DragValue, FontId, Mesh, Painter, Pos2, Rect, Shape,
    Stroke, TextureHandle, TextureOptions, Ui, Vec2, pos2, vec2,
};
use egui_plot::{AxisHints, PlotBounds, PlotPoint, PlotTransform};

use super::charts;
use super::palette::{Palette, Ramp};
use super::theme::{self, Colors};
use crate::worker::{Axes, Bounds, Heat, LOG_RANGE, Plane, TargetScene, View};

/// Past this ratio of the modes' width to their height, equal aspect would show only a line.
const MAX_ASPECT: f64 = 60.0;
const UNIT: Rect = Rect { min: Pos2::ZERO, max: pos2(1.0, 1.0) };

/// A heat map's texture, with what it was coloured from.
struct Colored {
    heat: Arc<Heat>,
    style: (Palette, bool),
    texture: TextureHandle,
}

pub struct Canvas {
    pub log_scale: bool,
    pub points: usize,
    axes: Axes,
    /// The view's centre, as fractions of the plane's home region, and its magnification.
    centre: [f64; 2],
    zoom: f64,
    /// The home region that the camera was last moved in.
    home: Option<Bounds>,
    window: Option<(Bounds, [usize; 2])>,
    heats: HashMap<&'static str, Colored>,
    dot: TextureHandle,
}

impl Canvas {
    pub fn new(context: &Context, log_scale: bool) -> Self {
        let disc = (0..16 * 16).map(|index| {
            Color32::WHITE.gamma_multiply(
                ((7.5 - vec2((index % 16) as f32 - 7.5, (index / 16) as f32 - 7.5).length()) / 3.0)
                    .clamp(0.0, 1.0),
            )
        });
        let (View { axes, points, .. }, dot) = (
            View::default(),
            context.load_texture(
                "dot",
                ColorImage::new([16, 16], disc.collect()),
                TextureOptions::LINEAR,
            ),
        );
        Self {
            log_scale,
            points,
            axes,
            centre: [0.5; 2],
            zoom: 1.0,
            home: None,
            window: None,
            heats: HashMap::new(),
            dot,
        }
    }

    pub fn view(&self) -> View {
        View { axes: self.axes, window: self.window, points: self.points, ..View::default() }
    }

    pub fn reset_view(&mut self) {
        (self.centre, self.zoom) = ([0.5; 2], 1.0);
    }

    /// The scale switch and the choice of axes, from right to left.
    pub fn controls(&mut self, ui: &mut Ui, target: Option<&TargetScene>) {
        ui.selectable_value(&mut self.log_scale, true, "Log")
            .on_hover_text("Colour by the log-density, to see the tails.");
        ui.selectable_value(&mut self.log_scale, false, "Linear")
            .on_hover_text("Colour by the density.");
        if (self.centre, self.zoom) != ([0.5; 2], 1.0)
            && ui
                .button("Fit")
                .on_hover_text("Show all the modes again (double-click a plot).")
                .clicked()
        {
            self.reset_view();
        }
        let Some(dim) = target.map(|target| target.plane.dim()).filter(|&dim| dim > 2) else {
            return;
        };
        ui.separator();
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
        ui.selectable_value(&mut self.axes, Axes::Principal, "Principal axes")
            .on_hover_text("Draw the two directions in which the modes spread most.");
    }

    /// What a plot of this many points shows.
    fn visible(&self, home: Bounds, size: Vec2) -> Bounds {
        let (size, extent) = ([size.x, size.y].map(|side| f64::from(side.max(1.0))), home.size());
        let mut scale = [0, 1].map(|axis| extent[axis] / size[axis]);
        if (extent[0] / extent[1]).max(extent[1] / extent[0]) < MAX_ASPECT {
            scale = [scale[0].max(scale[1]); 2];
        }
        Bounds::around(
            home.at(self.centre),
            [0, 1].map(|axis| scale[axis] * size[axis] / self.zoom),
        )
    }

    /// Draws the axes in all the room that `ui` has, and returns a pen for the inside.
    pub fn plot<'a>(&'a mut self, ui: &mut Ui, name: &'static str, plane: &Plane) -> Pen<'a> {
        if self.home.replace(plane.home) != Some(plane.home) {
            self.reset_view();
        }
        let label = |mark: egui_plot::GridMark, _: &_| charts::number(mark.value);
        let [x_axis, y_axis] =
            [(AxisHints::new_x(), 30.0), (AxisHints::new_y().min_thickness(24.0), 20.0)]
                .map(|(hints, spacing)| vec![charts::axis(ui, hints, spacing).formatter(label)]);
        let plot = charts::fixed(ui, name, charts::number)
            .custom_x_axes(x_axis)
            .custom_y_axes(y_axis)
            .x_grid_spacer(|input| charts::ticks(input, 5.5))
            .y_grid_spacer(|input| charts::ticks(input, 5.5));
        let mut visible = plane.home;
        let shown = plot
            .grid_color(Colors::of(ui).line.gamma_multiply(0.7))
            .show_x(false)
            .show_y(false)
            .allow_double_click_reset(false)
            .show(ui, |plot| {
                visible = self.visible(plane.home, plot.response().rect.size());
                plot.set_plot_bounds(PlotBounds::from_min_max(visible.min, visible.max));
            });
        let (frame, response) = (*shown.transform.frame(), shown.response.accessible_name(name));
        self.steer(ui, &response, plane.home, visible);
        // The plots are all of one size, but for rounding, which must not set off new grids.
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
        if !self
            .window
            .is_some_and(|window| is_close(window) && window.1[0].abs_diff(pixels[0]) < 8)
        {
            self.window = Some((visible, pixels));
        }
        Pen {
            painter: ui.painter_at(frame.shrink(1.0)),
            transform: shown.transform,
            palette: Palette::of(ui),
            colors: Colors::of(ui),
            labels: plane.labels.clone(),
            name,
            canvas: self,
        }
    }

    /// Drag to pan, scroll or pinch to zoom about the pointer, double-click to go home.
    fn steer(&mut self, ui: &Ui, response: &egui::Response, home: Bounds, visible: Bounds) {
        let (mut shift, size) =
            (-response.drag_delta(), response.rect.size().max(Vec2::splat(1.0)));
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

/// Draws in a plot's own coordinates.
pub struct Pen<'a> {
    painter: Painter,
    transform: PlotTransform,
    pub palette: Palette,
    pub colors: Colors,
    labels: [String; 2],
    name: &'static str,
    canvas: &'a mut Canvas,
}

impl Pen<'_> {
    fn place(&self, [x, y]: [f64; 2]) -> Pos2 {
        // Far outside, a line's length would overflow `f32`.
        let position = self.transform.position_from_point(&PlotPoint::new(x, y));
        position.clamp(pos2(-1e7, -1e7), pos2(1e7, 1e7))
    }

    pub fn heat(&mut self, heat: &Arc<Heat>, ramp: Ramp) {
        let (style, scale) = ((self.palette, self.canvas.log_scale), self.palette.density(ramp));
        let rect = Rect::from_two_pos(self.place(heat.bounds.min), self.place(heat.bounds.max));
        if !self
            .canvas
            .heats
            .get(self.name)
            .is_some_and(|colored| Arc::ptr_eq(&colored.heat, heat) && colored.style == style)
        {
            let levels = if self.canvas.log_scale { &heat.logarithmic } else { &heat.linear };
            let image = ColorImage::new(
                heat.size,
                levels.iter().map(|&level| scale[usize::from(level)]).collect(),
            );
            let texture = self.painter.ctx().load_texture(self.name, image, TextureOptions::LINEAR);
            self.canvas.heats.insert(self.name, Colored { heat: Arc::clone(heat), style, texture });
        }
        self.painter.image(self.canvas.heats[self.name].texture.id(), rect, UNIT, Color32::WHITE);
    }

    /// The key to [`Self::heat`], in the top right corner.
    pub fn color_bar(&self, heat: &Heat, ramp: Ramp) {
        let (top, corner) = (heat.log_top.exp(), self.painter.clip_rect().right_top());
        let label =
            self.text(corner + vec2(-5.0, 3.0), Align2::RIGHT_TOP, &charts::two_digits(top));
        let bar = Rect::from_min_size(label.left_center() - vec2(60.0, 3.0), vec2(56.0, 6.0));
        let mut mesh = Mesh::default();
        for step in 0..32 {
            let [from, to] =
                [0, 1].map(|end| bar.lerp_inside(vec2((step + end) as f32 / 32.0, end as f32)));
            mesh.add_colored_rect(
                Rect::from_min_max(from, to),
                self.palette.density(ramp)[8 * step + 7],
            );
        }
        self.painter.add(mesh);
        self.painter.rect_stroke(
            bar,
            0.0,
            Stroke::new(1.0, self.colors.line),
            egui::StrokeKind::Outside,
        );
        let bottom = if self.canvas.log_scale { top * 10.0_f64.powf(-LOG_RANGE) } else { 0.0 };
        self.text(
            bar.left_center() - vec2(4.0, 0.0),
            Align2::RIGHT_CENTER,
            &charts::two_digits(bottom),
        );
    }

    /// One mesh of textured squares: a tenth of the cost of as many circles.
    pub fn dots(&self, dots: impl ExactSizeIterator<Item = ([f64; 2], Color32)>, radius: f32) {
        let (mut mesh, frame) =
            (Mesh::with_texture(self.canvas.dot.id()), self.painter.clip_rect().expand(radius));
        mesh.reserve_vertices(4 * dots.len());
        mesh.reserve_triangles(2 * dots.len());
        for (point, color) in dots {
            let centre = self.place(point);
            if frame.contains(centre) {
                mesh.add_rect_with_uv(
                    Rect::from_center_size(centre, Vec2::splat(2.0 * radius)),
                    UNIT,
                    color,
                );
            }
        }
        self.painter.add(mesh);
    }

    pub fn line(&self, points: impl Iterator<Item = [f64; 2]>, stroke: Stroke) {
        self.painter.add(Shape::line(points.map(|point| self.place(point)).collect(), stroke));
    }

    pub fn outline(&self, points: &[[f64; 2]], stroke: Stroke) {
        self.painter.add(Shape::closed_line(
            points.iter().map(|&point| self.place(point)).collect(),
            stroke,
        ));
    }

    /// Arrows whose `vectors` are in units of `length` points on the screen.
    pub fn arrows(&self, origins: &[[f64; 2]], vectors: &[[f64; 2]], length: f32, stroke: Stroke) {
        for (&origin, &[x, y]) in origins.iter().zip(vectors) {
            let (start, vector) = (self.place(origin), vec2(x as f32, -y as f32) * length);
            if vector.length() > 1.5 {
                let (tip, back) =
                    (start + vector, -vector.normalized() * (0.4 * vector.length()).min(5.5));
                self.painter.line_segment([start, tip], stroke);
                self.painter.add(Shape::line(
                    vec![tip + back + 0.5 * back.rot90(), tip, tip + back - 0.5 * back.rot90()],
                    stroke,
                ));
            }
        }
    }

    /// Names the axes in the corners, and says what is awaited, if anything is.
    pub fn finish(self, awaited: Option<&str>) {
        let frame = self.painter.clip_rect();
        self.text(frame.right_bottom() - vec2(5.0, 3.0), Align2::RIGHT_BOTTOM, &self.labels[0]);
        self.text(frame.left_top() + vec2(5.0, 3.0), Align2::LEFT_TOP, &self.labels[1]);
        if let Some(text) = awaited {
            self.painter.text(
                frame.center(),
                Align2::CENTER_CENTER,
                text,
                FontId::proportional(13.0),
                self.colors.weak,
            );
        }
    }

    fn text(&self, position: Pos2, anchor: Align2, text: &str) -> Rect {
        self.painter.text(
            position,
            anchor,
            text,
            FontId::proportional(theme::SMALL_SIZE - 0.5),
            self.colors.weak,
        )
    }
}
