//! A figure as SVG. Its text stays text, so that it can be edited.

use base64::Engine;
use egui::{Color32, Pos2, Rect, Stroke, Vec2, pos2, vec2};

use super::{Axis, ColorBar, Figure, Mark, Panel, raster};
use crate::fronts::app::charts::Swatch;
use crate::ground::halt::Outcome;

/// The type's size. The figure's own units are such that it reads well across a page.
const FONT: f32 = 15.0;
const INK: Color32 = Color32::from_rgb(0x1c, 0x22, 0x2e);
const GRID: Stroke = Stroke { width: 0.8, color: Color32::from_rgb(0xe4, 0xe8, 0xef) };
const FRAME: Stroke = Stroke { width: 1.0, color: Color32::from_rgb(0x5b, 0x65, 0x77) };
const LEGEND_ROW: f32 = 22.0;

/// For SVG and HTML alike.
pub fn escaped(text: &str) -> String {
    let escape = |c: char| match c {
        '&' => "&amp;".to_owned(),
        '<' => "&lt;".to_owned(),
        '>' => "&gt;".to_owned(),
        '"' => "&quot;".to_owned(),
        _ if c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}') => " ".to_owned(),
        _ => c.to_string(),
    };
    text.chars().map(escape).collect()
}

/// Roughly, which is enough for margins.
fn width_of(text: &str) -> f32 {
    FONT * text.chars().map(|c| if c.is_uppercase() || c == '%' { 0.78 } else { 0.58 }).sum::<f32>()
}

fn paint(kind: &str, color: Color32) -> String {
    match color.to_srgba_unmultiplied() {
        [.., 0] => format!(r#"{kind}="none""#),
        [r, g, b, 255] => format!(r##"{kind}="#{r:02x}{g:02x}{b:02x}""##),
        [r, g, b, a] => format!(
            r##"{kind}="#{r:02x}{g:02x}{b:02x}" {kind}-opacity="{:.2}""##,
            f32::from(a) / 255.0
        ),
    }
}

struct Page(String);

impl Page {
    fn path(
        &mut self,
        points: impl IntoIterator<Item = Pos2>,
        fill: Option<Color32>,
        stroke: Stroke,
        is_dashed: bool,
    ) {
        let corners: Vec<String> = points
            .into_iter()
            .filter(|point| point.is_finite())
            .map(|point| format!("{:.2},{:.2}", point.x, point.y))
            .collect();
        self.0 += &format!(
            "<{} points=\"{}\" {} {} stroke-width=\"{}\"{}/>\n",
            if fill.is_some() { "polygon" } else { "polyline" },
            corners.join(" "),
            paint("fill", fill.unwrap_or(Color32::TRANSPARENT)),
            paint("stroke", stroke.color),
            stroke.width,
            if is_dashed { r#" stroke-dasharray="5 4""# } else { "" }
        );
    }

    fn rect(&mut self, rect: Rect, fill: Color32, stroke: Stroke) {
        self.path(
            [rect.left_top(), rect.right_top(), rect.right_bottom(), rect.left_bottom()],
            Some(fill),
            stroke,
            false,
        );
    }

    /// Centred on its line. `style` holds further attributes.
    fn text(&mut self, at: Pos2, anchor: &str, style: &str, text: &str) {
        self.0 += &format!(
            "<text x=\"{:.1}\" y=\"{:.1}\" text-anchor=\"{anchor}\" {style}>{}</text>\n",
            at.x,
            at.y + 0.35 * FONT,
            escaped(text)
        );
    }

    fn upright(&mut self, at: Pos2, text: &str) {
        self.text(
            at,
            "middle",
            &format!(r#"transform="rotate(-90 {:.1} {:.1})""#, at.x, at.y),
            text,
        );
    }

    fn image(&mut self, rect: Rect, size: [usize; 2], pixels: &[Color32]) -> Outcome<()> {
        let data = base64::engine::general_purpose::STANDARD
            .encode(raster::png(&raster::over_white(size, pixels))?);
        let at = rect.min;
        let size = rect.size();
        self.0 += &format!(
            "<image x=\"{:.2}\" y=\"{:.2}\" width=\"{:.2}\" height=\"{:.2}\" preserveAspectRatio=\"none\" xlink:href=\"data:image/png;base64,{data}\"/>\n",
            at.x, at.y, size.x, size.y
        );
        Ok(())
    }

    fn panel(&mut self, panel: &Panel, index: usize, frame: Rect) -> Outcome<()> {
        let place = |point: [f64; 2]| {
            let [x, y] = [0, 1].map(|axis| panel.axes[axis].fraction(point[axis]));
            frame.lerp_inside(vec2(x, 1.0 - y))
        };
        let mut ticks = panel.ticks(frame.size());
        // At the edges of small panels, labels would run into the neighbours'.
        for (ticks, axis) in ticks.iter_mut().zip(&panel.axes).filter(|_| frame.width() < 220.0) {
            ticks.retain(|tick| (0.07..0.93).contains(&axis.fraction(tick.0)));
        }
        let [across, up] = ticks;
        for (value, _) in &across {
            self.path(
                [frame.top(), frame.bottom()].map(|y| pos2(place([*value, 0.0]).x, y)),
                None,
                GRID,
                false,
            );
        }
        for (value, _) in &up {
            self.path(
                [frame.left(), frame.right()].map(|x| pos2(x, place([0.0, *value]).y)),
                None,
                GRID,
                false,
            );
        }
        self.0 += &format!("<clipPath id=\"panel{index}\">");
        self.rect(frame, INK, Stroke::NONE);
        self.0 += &format!("</clipPath>\n<g clip-path=\"url(#panel{index})\">\n");
        for mark in &panel.marks {
            match mark {
                Mark::Image { corners, size, pixels } => self.image(
                    Rect::from_two_pos(place(corners[0]), place(corners[1])),
                    *size,
                    pixels,
                )?,
                Mark::Line { points, stroke, is_dashed } => {
                    self.path(points.iter().copied().map(place), None, *stroke, *is_dashed)
                }
                Mark::Area(points, fill, outline) => self.path(
                    points.iter().copied().map(place),
                    Some(*fill),
                    Stroke::new(1.2, *outline),
                    false,
                ),
                Mark::Text(point, text, color) => {
                    let margin =
                        vec2(0.5 * width_of(text) + 3.0, 0.7 * FONT).min(0.5 * frame.size());
                    let style = format!(r#"font-weight="600" {}"#, paint("fill", *color));
                    let centre = frame.shrink2(margin).clamp(place(*point));
                    self.rect(
                        Rect::from_center_size(centre, vec2(2.0 * margin.x - 4.0, FONT)),
                        Color32::from_white_alpha(200),
                        Stroke::NONE,
                    );
                    self.text(centre, "middle", &style, text);
                }
                Mark::Dots(dots, radius) => {
                    for (centre, color) in dots
                        .iter()
                        .map(|&(point, color)| (place(point), color))
                        .filter(|(centre, _)| frame.expand(*radius).contains(*centre))
                    {
                        self.0 += &format!(
                            "<circle cx=\"{:.1}\" cy=\"{:.1}\" r=\"{radius}\" {}/>\n",
                            centre.x,
                            centre.y,
                            paint("fill", color)
                        );
                    }
                }
            }
        }
        self.0 += "</g>\n";
        self.rect(frame, Color32::TRANSPARENT, FRAME);
        for (value, text) in &across {
            let at = pos2(place([*value, 0.0]).x, frame.bottom());
            self.tick(at, vec2(0.0, 4.0), vec2(0.0, 15.0), "middle", text);
        }
        for (value, text) in &up {
            self.tick(
                pos2(frame.left(), place([0.0, *value]).y),
                vec2(-4.0, 0.0),
                vec2(-7.0, 0.0),
                "end",
                text,
            );
        }
        self.text(frame.center_bottom() + vec2(0.0, 36.0), "middle", "", &panel.axes[0].title());
        self.upright(frame.left_center() - vec2(20.0 + widest(&up), 0.0), &panel.axes[1].title());
        let size = FONT.min(frame.width() / width_of(&panel.title) * FONT);
        self.text(
            frame.left_top() - vec2(0.0, 12.0),
            "start",
            &format!(r#"font-weight="600" font-size="{size:.1}""#),
            &panel.title,
        );
        panel.color_bar.iter().try_for_each(|bar| {
            self.color_bar(
                bar,
                Rect::from_min_size(
                    frame.right_top() + vec2(14.0, 0.0),
                    vec2(14.0, frame.height()),
                ),
            )
        })
    }

    fn tick(&mut self, at: Pos2, length: Vec2, offset: Vec2, anchor: &str, text: &str) {
        self.path([at, at + length], None, FRAME, false);
        self.text(at + offset, anchor, r#"font-size="13""#, text);
    }

    fn color_bar(&mut self, ColorBar { colors, axis }: &ColorBar, rect: Rect) -> Outcome<()> {
        self.image(rect, [1, 256], &colors.iter().rev().copied().collect::<Vec<Color32>>())?;
        self.rect(rect, Color32::TRANSPARENT, FRAME);
        let ticks = axis.ticks(6.0);
        for (value, text) in &ticks {
            self.tick(
                rect.lerp_inside(vec2(1.0, 1.0 - axis.fraction(*value))),
                vec2(4.0, 0.0),
                vec2(7.0, 0.0),
                "start",
                text,
            );
        }
        self.upright(rect.right_center() + vec2(18.0 + widest(&ticks), 0.0), &axis.label);
        Ok(())
    }

    fn key(&mut self, at: Pos2, swatch: Swatch, text: &str) {
        let square = Rect::from_center_size(at + vec2(10.0, 0.0), Vec2::splat(12.0));
        let ends = [at, at + vec2(20.0, 0.0)];
        match swatch {
            Swatch::Fill(color) => self.rect(square, color, Stroke::NONE),
            Swatch::Outline(color) => {
                self.rect(square, Color32::TRANSPARENT, Stroke::new(1.2, color))
            }
            Swatch::Line(color) | Swatch::Dashes(color) => {
                self.path(ends, None, Stroke::new(2.0, color), matches!(swatch, Swatch::Dashes(_)))
            }
        }
        self.text(at + vec2(25.0, 0.0), "start", r#"font-size="14""#, text);
    }
}

fn widest(ticks: &[(f64, String)]) -> f32 {
    ticks.iter().map(|(_, text)| 0.9 * width_of(text)).fold(0.0, f32::max)
}

impl Axis {
    fn fraction(&self, value: f64) -> f32 {
        ((value - self.range[0]) / (self.range[1] - self.range[0])).clamp(-1e3, 1e3) as f32
    }
}

impl Panel {
    fn ticks(&self, size: Vec2) -> [Vec<(f64, String)>; 2] {
        let ticks = |axis: &Axis, room: f32| {
            if axis.label.is_empty() {
                Vec::new()
            } else {
                axis.ticks(f64::from(room).clamp(4.0, 10.0))
            }
        };
        [ticks(&self.axes[0], size.x / 62.0), ticks(&self.axes[1], size.y / 42.0)]
    }
}

impl Figure {
    fn extent(&self) -> Rect {
        self.panels.iter().fold(Rect::NOTHING, |whole, panel| whole.union(panel.place))
    }

    fn page_width(&self) -> f32 {
        if self.panels.len() > 1 { 1000.0 } else { 640.0 }
    }

    /// Where each of the legend's entries starts.
    fn keys(&self, width: f32) -> Vec<Vec2> {
        let mut next = Vec2::ZERO;
        let place = |(_, text): &(Swatch, String)| {
            let length = 38.0 + 0.92 * width_of(text);
            let start = if next.x > 0.0 && next.x + length > width {
                vec2(0.0, next.y + LEGEND_ROW)
            } else {
                next
            };
            next = start + vec2(length, 0.0);
            start
        };
        self.legend.iter().map(place).collect()
    }

    /// Left and top, and right and bottom.
    fn margins(&self, page_width: f32) -> [Vec2; 2] {
        let left = self
            .panels
            .iter()
            .map(|panel| widest(&panel.ticks(Vec2::splat(400.0))[1]))
            .fold(0.0, f32::max)
            + 42.0;
        let right = self
            .panels
            .iter()
            .filter_map(|panel| panel.color_bar.as_ref())
            .map(|bar| widest(&bar.axis.ticks(6.0)) + 62.0)
            .fold(22.0, f32::max);
        let legend = self
            .keys(page_width - left - 10.0)
            .last()
            .map_or(0.0, |last| last.y + LEGEND_ROW + 4.0);
        [vec2(left, 30.0), vec2(right, 52.0 + legend)]
    }

    /// The height that suits a width.
    pub fn height_for(&self, width: u16) -> u16 {
        let page = self.page_width();
        let extent = self.extent();
        let margins = self.margins(page).into_iter().fold(Vec2::ZERO, |sum, margin| sum + margin);
        let aspect = if self.panels.iter().any(|panel| panel.keeps_aspect) {
            extent.aspect_ratio()
        } else {
            1.55
        };
        ((margins.y + (page - margins.x) / aspect) / page * f32::from(width)).clamp(200.0, 8192.0)
            as u16
    }

    pub(super) fn to_svg(&self, [width, height]: [u16; 2]) -> Outcome<String> {
        let scale = (f32::from(width) / self.page_width()).min(f32::from(height) / 300.0);
        let size = vec2(width.into(), height.into()) / scale;
        let extent = self.extent();
        let [before, after] = self.margins(size.x);
        let mut area =
            Rect::from_min_size(before.to_pos2(), (size - before - after).max(Vec2::splat(40.0)));
        if self.panels.iter().any(|panel| panel.keeps_aspect) {
            area = Rect::from_center_size(
                area.center(),
                extent.size() * (area.size() / extent.size()).min_elem(),
            );
        }
        let mut page = Page(format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" xmlns:xlink=\"http://www.w3.org/1999/xlink\" width=\"{width}\" height=\"{height}\" viewBox=\"0 0 {:.2} {:.2}\" font-family=\"Inter, Helvetica, Arial, sans-serif\" font-size=\"{FONT}\" {} stroke-linejoin=\"round\">\n",
            size.x,
            size.y,
            paint("fill", INK)
        ));
        page.rect(Rect::from_min_size(Pos2::ZERO, size).expand(1.0), Color32::WHITE, Stroke::NONE);
        let onto = egui::emath::RectTransform::from_to(extent, area);
        for (index, panel) in self.panels.iter().enumerate() {
            page.panel(panel, index, onto.transform_rect(panel.place))?;
        }
        for (offset, (swatch, text)) in
            self.keys(size.x - before.x - 10.0).into_iter().zip(&self.legend)
        {
            page.key(pos2(before.x, area.bottom() + 62.0) + offset, *swatch, text);
        }
        Ok(page.0 + "</svg>\n")
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fronts::app::figure::{Scale, rasterise};

    #[test]
    fn a_users_name_stays_text_and_a_dot_lands_where_it_should() {
        let name = "</text><script>a & b\u{0}";
        let axis = Axis { label: name.to_owned(), range: [-1.0, 1.0], scale: Scale::Plain };
        let marks = vec![Mark::Dots(
            vec![([0.8, 0.8], Color32::RED), ([f64::NAN, 0.0], Color32::RED)],
            9.0,
        )];
        let panel = Panel {
            title: name.to_owned(),
            place: Rect::from_min_size(Pos2::ZERO, vec2(1.0, 1.0)),
            keeps_aspect: false,
            axes: [axis.clone(), axis],
            marks,
            color_bar: None,
        };
        let text =
            Figure { panels: vec![panel], legend: vec![(Swatch::Fill(INK), name.to_owned())] }
                .to_svg([640, 640])
                .unwrap();
        assert!(
            !text.contains("<script")
                && !text.contains("NaN")
                && text.matches("&lt;/text&gt;").count() == 4
        );
        let picture = rasterise(&text).unwrap();
        let red: Vec<_> =
            picture.enumerate_pixels().filter(|(.., pixel)| pixel.0 == [255, 0, 0, 255]).collect();
        assert!(red.len() > 200 && red.iter().all(|&(x, y, _)| x > 500 && y < 140));
    }
}
