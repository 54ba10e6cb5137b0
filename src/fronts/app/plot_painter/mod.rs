//! Drawing in a plot's own coordinates.

mod curves;
mod sketch;
mod weights;

use std::cell::RefCell;
use std::collections::HashMap;
use std::sync::Arc;

use egui::{
    Align2, Color32, ColorImage, Context, FontId, Mesh, Painter, Pos2, Rect, Shape, Stroke,
    TextureHandle, TextureOptions, Ui, Vec2, pos2, vec2,
};
use egui_plot::{PlotPoint, PlotTransform};

use super::charts::{self, Swatch};
use super::figure::{Axis, ColorBar, Mark, Panel, Scale, capture};
use super::palette::{Palette, Ramp};
use super::theme::{self, Colors};
use crate::fronts::worker::{HeatMap, LOG_RANGE};

const UNIT: Rect = Rect { min: Pos2::ZERO, max: pos2(1.0, 1.0) };

/// A heat map's texture, with what it was coloured from.
struct Colored {
    heat: Arc<HeatMap>,
    /// Whether it is for the dark theme, and for the log scale; and its ramp.
    style: (bool, bool, Ramp),
    texture: TextureHandle,
}

/// What painters keep from frame to frame.
pub struct Textures {
    pub log_scale: bool,
    /// By the name of their plot.
    heats: HashMap<&'static str, Colored>,
    dot: TextureHandle,
}

impl Textures {
    pub fn new(context: &Context, log_scale: bool) -> Self {
        let radius =
            |index: usize| vec2((index % 16) as f32 - 7.5, (index / 16) as f32 - 7.5).length();
        let disc = (0..16 * 16).map(|index| {
            Color32::WHITE.gamma_multiply(((7.5 - radius(index)) / 3.0).clamp(0.0, 1.0))
        });
        let dot = context.load_texture(
            "dot",
            ColorImage::new([16, 16], disc.collect()),
            TextureOptions::LINEAR,
        );
        Self { log_scale, heats: HashMap::new(), dot }
    }

    pub fn painter(
        &mut self,
        ui: &Ui,
        name: &'static str,
        transform: PlotTransform,
        labels: [String; 2],
    ) -> PlotPainter<'_> {
        let bounds = transform.bounds();
        let axis = |index: usize| Axis {
            label: labels[index].clone(),
            range: [bounds.min()[index], bounds.max()[index]],
            scale: Scale::Plain,
        };
        let panel = || Panel {
            title: name.trim_end_matches(" plot").to_owned(),
            place: *transform.frame(),
            keeps_aspect: true,
            axes: [0, 1].map(axis),
            marks: Vec::new(),
            color_bar: None,
        };
        PlotPainter {
            copy: RefCell::new(capture::is_catching(ui.ctx(), name).then(|| (panel(), Vec::new()))),
            painter: ui.painter_at(transform.frame().shrink(1.0)),
            transform,
            palette: Palette::of(ui),
            colors: Colors::of(ui),
            labels: [0, 1].map(|index| axis(index).title()),
            is_logarithmic: self.log_scale,
            taken: RefCell::default(),
            name,
            textures: self,
        }
    }
}

type Legend = Vec<(Swatch, String)>;

pub struct PlotPainter<'a> {
    /// What it has drawn, if this plot is being exported.
    copy: RefCell<Option<(Panel, Legend)>>,
    painter: Painter,
    transform: PlotTransform,
    pub palette: Palette,
    pub colors: Colors,
    /// Whether heat maps are on the log scale.
    pub is_logarithmic: bool,
    /// The places of the texts so far.
    taken: RefCell<Vec<Rect>>,
    labels: [String; 2],
    name: &'static str,
    textures: &'a mut Textures,
}

/// A heat map in a scale of colours.
pub fn colored(heat: &HeatMap, scale: &[Color32; 256], is_logarithmic: bool) -> Mark {
    Mark::Image {
        corners: [heat.bounds.min, heat.bounds.max],
        size: heat.size,
        pixels: pixels(heat, scale, is_logarithmic),
    }
}

fn pixels(heat: &HeatMap, scale: &[Color32; 256], is_logarithmic: bool) -> Vec<Color32> {
    if is_logarithmic { &heat.logarithmic } else { &heat.linear }
        .iter()
        .map(|&level| scale[usize::from(level)])
        .collect()
}

/// None where the modes are too many to list.
pub fn mode_legend(palette: Palette, names: &[String]) -> Legend {
    names
        .iter()
        .enumerate()
        .filter(|_| (2..=16).contains(&names.len()))
        .map(|(mode, name)| (Swatch::Fill(palette.mode(mode)), name.clone()))
        .collect()
}

impl Drop for PlotPainter<'_> {
    fn drop(&mut self) {
        if let Some((panel, legend)) = self.copy.take().filter(|(panel, _)| !panel.marks.is_empty())
        {
            capture::hand_over(self.painter.ctx(), panel, legend);
        }
    }
}

impl PlotPainter<'_> {
    /// Changes the figure, if this plot is being exported.
    pub fn amend(&self, change: impl FnOnce(&mut Panel, &mut Legend)) {
        self.copy
            .borrow_mut()
            .iter_mut()
            .zip([change])
            .for_each(|((panel, legend), change)| change(panel, legend));
    }

    fn record(&self, mark: impl FnOnce() -> Mark) {
        self.amend(|panel, _| panel.marks.push(mark()));
    }

    /// Says that the colours are those of these modes.
    pub fn name_modes(&self, names: &[String]) {
        self.amend(|_, legend| *legend = mode_legend(self.palette, names));
    }

    pub fn frame(&self) -> Rect {
        *self.transform.frame()
    }

    /// For a cloud of some thousand dots.
    pub fn dot_radius(&self) -> f32 {
        (self.frame().size().min_elem() / 180.0).clamp(1.2, 2.3)
    }

    /// The point under a position on the screen.
    pub fn point_at(&self, position: Pos2) -> [f64; 2] {
        let point = self.transform.value_from_position(position);
        [point.x, point.y]
    }

    /// A mark that can be picked up. It is no part of the picture.
    pub fn handle(&self, point: [f64; 2], radius: f32, color: Color32) {
        self.painter.circle(self.place(point), radius, color, Stroke::new(1.5, self.colors.plot));
    }

    /// The outline of a brush under the pointer.
    pub fn ring(&self, [x, y]: [f64; 2], radius: f64) {
        let centre = self.place([x, y]);
        self.painter.circle_stroke(
            centre,
            centre.distance(self.place([x + radius, y])),
            Stroke::new(1.0, self.colors.text),
        );
    }

    /// Filled boxes, each between two corners.
    pub fn boxes(&self, boxes: impl Iterator<Item = ([[f64; 2]; 2], Color32)>) {
        let mut mesh = Mesh::default();
        for ([from, to], color) in boxes {
            mesh.add_colored_rect(Rect::from_two_pos(self.place(from), self.place(to)), color);
            self.record(|| Mark::rectangle([from, to], color, Color32::TRANSPARENT));
        }
        self.painter.add(mesh);
    }

    pub fn place(&self, [x, y]: [f64; 2]) -> Pos2 {
        // Far outside, a line's length would overflow `f32`.
        let position = self.transform.position_from_point(&PlotPoint::new(x, y));
        position.clamp(pos2(-1e7, -1e7), pos2(1e7, 1e7))
    }

    pub fn heat(&mut self, heat: &Arc<HeatMap>, ramp: Ramp) {
        let style = (self.palette.is_dark, self.is_logarithmic, ramp);
        let scale = self.palette.density(ramp);
        let rect = Rect::from_two_pos(self.place(heat.bounds.min), self.place(heat.bounds.max));
        if !self
            .textures
            .heats
            .get(self.name)
            .is_some_and(|colored| Arc::ptr_eq(&colored.heat, heat) && colored.style == style)
        {
            let image = ColorImage::new(heat.size, pixels(heat, scale, self.is_logarithmic));
            let texture = self.painter.ctx().load_texture(self.name, image, TextureOptions::LINEAR);
            self.textures
                .heats
                .insert(self.name, Colored { heat: Arc::clone(heat), style, texture });
        }
        self.painter.image(self.textures.heats[self.name].texture.id(), rect, UNIT, Color32::WHITE);
        self.record(|| colored(heat, scale, self.is_logarithmic));
    }

    /// The key to [`Self::heat`]. A figure has it even if the screen does not.
    pub fn color_bar(&self, heat: &HeatMap, ramp: Ramp, is_on_screen: bool) {
        let top = heat.log_top.exp();
        let bottom = if self.is_logarithmic { top * 10.0_f64.powf(-LOG_RANGE) } else { 0.0 };
        if is_on_screen {
            self.key(self.palette.density(ramp), [bottom, top].map(charts::two_digits));
        }
        self.amend(|panel, _| {
            let power = heat.log_top / std::f64::consts::LN_10;
            let (label, range, scale) = match (top.is_normal(), self.is_logarithmic) {
                (true, true) => ("density", [power - LOG_RANGE, power], Scale::Log),
                (true, false) => ("density", [0.0, top], Scale::Plain),
                (false, true) => ("density over its largest", [-LOG_RANGE, 0.0], Scale::Log),
                (false, false) => ("density over its largest", [0.0, 1.0], Scale::Plain),
            };
            panel.color_bar = Some(ColorBar {
                colors: self.palette.density(ramp),
                axis: Axis { label: label.to_owned(), range, scale },
            });
        });
    }

    /// A scale of colours between the names of its ends, if there is room beside the axis's name.
    fn key(&self, scale: &[Color32; 256], [low, high]: [String; 2]) {
        let frame = self.painter.clip_rect();
        let room = frame.width()
            - 6.0
                * (self.labels[1].chars().count() + low.chars().count() + high.chars().count())
                    as f32;
        let down = if room < 84.0 { 17.0 } else { 3.0 };
        let label = self.text(frame.right_top() + vec2(-5.0, down), Align2::RIGHT_TOP, &high);
        let bar = Rect::from_min_size(label.left_center() - vec2(52.0, 3.0), vec2(48.0, 6.0));
        let mut mesh = Mesh::default();
        for step in 0..32 {
            let [from, to] =
                [0, 1].map(|end| bar.lerp_inside(vec2((step + end) as f32 / 32.0, end as f32)));
            mesh.add_colored_rect(Rect::from_min_max(from, to), scale[8 * step + 7]);
        }
        self.painter.add(mesh);
        self.painter.rect_stroke(
            bar,
            0.0,
            Stroke::new(1.0, self.colors.line),
            egui::StrokeKind::Outside,
        );
        self.taken.borrow_mut().push(bar);
        self.text(bar.left_center() - vec2(4.0, 0.0), Align2::RIGHT_CENTER, &low);
    }

    /// One mesh of textured squares: a tenth of the cost of as many circles.
    pub fn dots(&self, dots: impl ExactSizeIterator<Item = ([f64; 2], Color32)>, radius: f32) {
        let mut mesh = Mesh::with_texture(self.textures.dot.id());
        let frame = self.painter.clip_rect().expand(radius);
        mesh.reserve_vertices(4 * dots.len());
        mesh.reserve_triangles(2 * dots.len());
        let dots: Vec<([f64; 2], Color32)> = dots.collect();
        for &(point, color) in &dots {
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
        self.record(|| Mark::Dots(dots, 0.85 * radius));
    }

    pub fn line(&self, points: impl Iterator<Item = [f64; 2]>, stroke: Stroke) {
        let points: Vec<[f64; 2]> = points.collect();
        self.painter
            .add(Shape::line(points.iter().map(|&point| self.place(point)).collect(), stroke));
        self.record(|| Mark::line(points, stroke));
    }

    pub fn outline(&self, points: &[[f64; 2]], stroke: Stroke) {
        self.painter.add(Shape::closed_line(
            points.iter().map(|&point| self.place(point)).collect(),
            stroke,
        ));
        self.record(|| Mark::Area(points.to_vec(), Color32::TRANSPARENT, stroke.color));
    }

    /// Arrows whose `vectors` are in units of `length` points on the screen.
    pub fn arrows(&self, origins: &[[f64; 2]], vectors: &[[f64; 2]], length: f32, stroke: Stroke) {
        for (&origin, &[x, y]) in origins.iter().zip(vectors) {
            let start = self.place(origin);
            let vector = vec2(x as f32, -y as f32) * length;
            if vector.length() > 1.5 {
                let tip = start + vector;
                let back = -vector.normalized() * (0.4 * vector.length()).min(5.5);
                for corners in [
                    &[start, tip][..],
                    &[tip + back + 0.5 * back.rot90(), tip, tip + back - 0.5 * back.rot90()],
                ] {
                    self.painter.add(Shape::line(corners.to_vec(), stroke));
                    self.record(|| {
                        Mark::line(
                            corners.iter().map(|&corner| self.point_at(corner)).collect(),
                            stroke,
                        )
                    });
                }
            }
        }
    }

    /// A line of text in the bottom left corner, or above what is there.
    pub fn remark(&self, text: &str, color: Color32) {
        let frame = self.painter.clip_rect().shrink2(vec2(5.0, 9.0));
        let galley =
            self.painter.layout(text.to_owned(), FontId::proportional(12.0), color, frame.width());
        let wanted = Align2::LEFT_BOTTOM.anchor_size(frame.left_bottom(), galley.size());
        let place = charts::free_place(wanted, frame, &self.taken.borrow());
        if let Some(place) = place {
            self.taken.borrow_mut().push(place);
            self.painter.rect_filled(place.expand(1.0), 3.0, self.colors.plot.gamma_multiply(0.7));
            self.painter.galley(place.min, galley, color);
        }
    }

    /// In the corners. Later texts keep clear of them.
    pub fn name_axes(&self) {
        let frame = self.painter.clip_rect();
        self.text(frame.right_bottom() - vec2(5.0, 9.0), Align2::RIGHT_BOTTOM, &self.labels[0]);
        self.text(frame.left_top() + vec2(5.0, 3.0), Align2::LEFT_TOP, &self.labels[1]);
    }

    /// Says what is awaited, in place of a picture.
    pub fn wait_for(&self, text: &str) {
        let frame = self.painter.clip_rect();
        let galley = self.painter.layout(
            text.to_owned(),
            FontId::proportional(13.0),
            self.colors.weak,
            frame.width() - 8.0,
        );
        self.painter.galley(frame.center() - 0.5 * galley.size(), galley, self.colors.weak);
    }

    fn text(&self, position: Pos2, anchor: Align2, text: &str) -> Rect {
        let font = FontId::proportional(theme::SMALL_SIZE - 0.5);
        let place = self.painter.text(position, anchor, text, font, self.colors.weak);
        self.taken.borrow_mut().push(place);
        place
    }
}
