//! What the small charts have in common.

use egui::{Color32, FontId, Rect, Sense, Shape, Stroke, Ui, vec2};
use egui_plot::{AxisHints, Plot};

use super::figure::Scale;
use super::theme::{self, Colors};
use crate::ground::words::{brief, percent, significant};

/// Quiet tick labels.
pub fn axis<'a>(ui: &Ui, hints: AxisHints<'a>, spacing: f32) -> AxisHints<'a> {
    hints
        .tick_label_font(FontId::proportional((theme::SMALL_SIZE - 0.5) * theme::magnification(ui)))
        .tick_label_color(Colors::of(ui).weak)
        .label_spacing(spacing..=spacing + 1.0)
}

/// A plot that stays where it is put. `y_label` spells a tick's value.
pub fn fixed<'a>(ui: &Ui, name: &str, y_label: impl Fn(f64) -> String + 'a) -> Plot<'a> {
    let y_axis = axis(ui, AxisHints::new_y(), 13.0)
        .min_thickness(30.0 * theme::magnification(ui))
        .formatter(move |mark, _| y_label(mark.value));
    let least = 2.2 * f64::from(theme::magnification(ui));
    Plot::new(name)
        .custom_x_axes(vec![
            axis(ui, AxisHints::new_x(), 34.0).formatter(|mark, _| number(mark.value)),
        ])
        .custom_y_axes(vec![y_axis])
        .x_grid_spacer(|input| ticks(input, 5.5))
        .y_grid_spacer(move |input| {
            let tenth = 0.1 * (input.bounds.1 - input.bounds.0) / input.base_step_size;
            ticks(input, tenth.max(least))
        })
        .grid_color(Colors::of(ui).line)
        .allow_drag(false)
        .allow_zoom(false)
        .allow_scroll(false)
        .allow_boxed_zoom(false)
        .allow_axis_zoom_drag(false)
        .show_crosshair(false)
        .show_x(false)
        .show_y(false)
        .min_size(vec2(16.0, 16.0))
}

/// Marks at 1, 2 or 5 times a power of ten, at least `spread` of the plot's finest steps apart.
pub fn ticks(input: egui_plot::GridInput, spread: f64) -> Vec<egui_plot::GridMark> {
    let least = input.base_step_size * spread;
    let (low, high) = input.bounds;
    let decade = 10.0_f64.powf(least.log10().floor());
    let step_size = [1.0, 2.0, 5.0, 10.0]
        .map(|factor| factor * decade)
        .into_iter()
        .find(|&step| step >= least)
        .unwrap_or(least);
    let first = (low / step_size).ceil();
    let values = (0..200).map(|index| (first + f64::from(index)) * step_size);
    values
        .take_while(|&value| value <= high)
        .map(|value| egui_plot::GridMark { value: value + 0.0, step_size })
        .collect()
}

/// A tick's value, without the dust of its arithmetic.
pub fn number(value: f64) -> String {
    brief(significant(value, 10)).replace('-', "−")
}

/// What an axis's ticks are counted from: 0, unless they would share many leading digits.
#[derive(Clone, Copy)]
pub struct TickOffset {
    value: f64,
    /// Ticks are multiples of this, which is far finer than their spacing.
    unit: f64,
}

impl TickOffset {
    pub fn of([low, high]: [f64; 2]) -> Self {
        let decade = 10.0_f64.powf((high - low).log10().ceil());
        let is_far = low.abs().min(high.abs()) > 2000.0 * (high - low);
        let value = if is_far && decade.is_normal() {
            significant((low / decade).round() * decade, 15)
        } else {
            0.0
        };
        Self { value, unit: 1e-3 * decade }
    }

    pub fn tick(self, value: f64) -> String {
        number(if self.value == 0.0 {
            value
        } else {
            ((value - self.value) / self.unit).round() * self.unit
        })
    }

    /// Such as "t − 1126259462.4".
    pub fn label(self, name: &str) -> String {
        let size = self.value.abs();
        let size = if (1e-4..1e15).contains(&size) {
            size.to_string()
        } else {
            brief(size).replace('-', "−")
        };
        match self.value {
            _ if name.is_empty() || self.value == 0.0 => name.to_owned(),
            value if value > 0.0 => format!("{name} − {size}"),
            _ => format!("{name} + {size}"),
        }
    }
}

/// A mode's weight, however small.
pub fn weight(weight: f64) -> String {
    if weight > 0.0 && weight < 1e-4 {
        format!("{weight:.1e}").replace('-', "−")
    } else {
        percent(weight)
    }
}

/// What marks a sampler's curve, since the colours belong to the modes.
pub fn letter(sampler: usize) -> String {
    char::from(b'A' + (sampler % 26) as u8).to_string()
}

/// The grey of a sampler's curve.
pub fn grey(ui: &Ui, sampler: usize) -> Color32 {
    let colors = Colors::of(ui);
    colors.text.lerp_to_gamma(colors.plot, [0.0, 0.5, 0.28][sampler % 3])
}

/// A sampler's letter, where a legend would have its colour.
pub fn badge(ui: &mut Ui, sampler: usize) {
    let (rect, _) = ui.allocate_exact_size(vec2(14.0, 14.0), Sense::hover());
    ui.painter().rect_filled(rect, 3.0, grey(ui, sampler));
    ui.painter().text(
        rect.center(),
        egui::Align2::CENTER_CENTER,
        letter(sampler),
        theme::strong_font(10.0),
        Colors::of(ui).plot,
    );
}

/// The first of a few places near `wanted` that is inside `frame` and clear of those `taken`.
pub fn free_place(wanted: Rect, frame: Rect, taken: &[Rect]) -> Option<Rect> {
    let shifts = [[0.0, 0.0], [0.0, -1.0], [0.0, 1.0], [1.0, 0.0], [-1.0, 0.0], [0.0, 2.0]];
    let places = shifts.into_iter().map(|shift| {
        let place = wanted.translate(egui::Vec2::from(shift) * (wanted.size() + vec2(1.0, 1.0)));
        place.translate(
            (frame.min - place.min).max(egui::Vec2::ZERO)
                + (frame.max - place.max).min(egui::Vec2::ZERO),
        )
    });
    places.into_iter().find(|place| {
        frame.expand(0.5).contains_rect(*place)
            && taken.iter().all(|other| !other.intersects(*place))
    })
}

/// A row of swatches with their names.
pub fn legend(ui: &mut Ui, entries: &[(Swatch, &str)]) {
    let size = theme::NOTE_SIZE * theme::magnification(ui);
    ui.horizontal_wrapped(|ui| {
        ui.spacing_mut().item_spacing = vec2(4.0, 0.0);
        ui.spacing_mut().interact_size.y = 16.0;
        ui.add_space(30.0);
        for (mark, name) in entries {
            if theme::width_of(ui, theme::note(*name).size(size)) + 20.0
                > ui.available_size_before_wrap().x
            {
                ui.end_row();
                ui.add_space(30.0);
            }
            swatch(ui, *mark);
            ui.label(theme::with_hats_in(name, Colors::of(ui).weak, FontId::proportional(size)));
            ui.add_space(6.0);
        }
    });
}

pub fn two_digits(value: f64) -> String {
    number(significant(value, 2))
}

pub fn percentage(value: f64) -> String {
    format!("{}%", number(100.0 * value))
}

/// Ticks at 0, 1, …, each spelt as itself.
pub fn numbered(count: usize) -> Scale {
    Scale::Named((0..count).map(|index| (index as f64, index.to_string())).collect())
}

/// A curve without axes.
pub fn sparkline(ui: &mut Ui, values: &[f64]) {
    let (rect, _) = ui.allocate_exact_size(vec2(ui.available_width(), 22.0), Sense::hover());
    let colors = Colors::of(ui);
    ui.painter().rect_filled(rect, 4.0, colors.backdrop);
    let rect = rect.shrink(4.0);
    let low = values.iter().copied().fold(f64::INFINITY, f64::min);
    let span = (values.iter().copied().fold(low, f64::max) - low).max(1e-3);
    let point = |(index, value): (usize, &f64)| {
        rect.lerp_inside(vec2(
            index as f32 / (values.len() - 1).max(1) as f32,
            1.0 - ((value - low) / span) as f32,
        ))
    };
    ui.painter().add(Shape::line(
        values.iter().enumerate().map(point).collect(),
        Stroke::new(1.5, colors.weak),
    ));
}

/// How a legend's entry is marked.
#[derive(Clone, Copy)]
pub enum Swatch {
    Fill(Color32),
    Outline(Color32),
    Line(Color32),
    Dashes(Color32),
}

pub fn swatch(ui: &mut Ui, swatch: Swatch) {
    let (rect, _) = ui.allocate_exact_size(vec2(12.0, 12.0), Sense::hover());
    let square = Rect::from_center_size(rect.center(), vec2(10.0, 10.0));
    let ends = [rect.left_center(), rect.right_center()];
    ui.painter().add(match swatch {
        Swatch::Dashes(color) => {
            Shape::Vec(Shape::dashed_line(&ends, Stroke::new(2.0, color), 3.0, 1.5))
        }
        Swatch::Fill(color) => Shape::rect_filled(square, 2.0, color),
        Swatch::Outline(color) => {
            Shape::rect_stroke(square, 2.0, Stroke::new(1.0, color), egui::StrokeKind::Inside)
        }
        Swatch::Line(color) => Shape::line_segment(ends, Stroke::new(2.0, color)),
    });
}

#[cfg(test)]
mod tests {
    use super::TickOffset;

    #[test]
    fn ticks_far_from_zero_are_counted_from_a_round_origin() {
        let epoch = TickOffset::of([1_126_259_462.405, 1_126_259_462.435]);
        assert_eq!([epoch.label("t"), epoch.tick(1_126_259_462.41)], ["t − 1126259462.4", "0.01"]);
        assert_eq!(TickOffset::of([-50_001.0, -49_999.0]).label("x"), "x + 50000");
        let tiny = TickOffset::of([1e-12, 6e-12]);
        assert_eq!([tiny.label("x"), tiny.tick(2e-12)], ["x", "2e−12"]);
    }
}
