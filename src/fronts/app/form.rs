//! Settings as rows of controls, each with its help, its range and a reset.

use egui::{
    Align, Button, ComboBox, DragValue, Layout, Response, Slider, SliderClamping, TextEdit, Ui,
    vec2,
};

use super::highlight;
use super::palette::Palette;
use super::theme::{self, Colors};
use crate::ground::settings::{Field, Fields, Form, Kind, Settings, fields};
use crate::ground::words::{brief, significant};

pub const CONTROL_WIDTH: f32 = 108.0;
/// Of a number that has a slider too.
const SLID_WIDTH: f32 = 62.0;
const RESET_WIDTH: f32 = 16.0;
/// Longer lists are edited in the preset's file.
const MAX_LIST: usize = 16;

/// Draws the fields that `wanted` picks. `resolved` are the same settings with the automatic
/// values filled in, where the run has got that far.
pub fn show(
    ui: &mut Ui,
    settings: &mut dyn Settings,
    resolved: Option<&mut dyn Settings>,
    wanted: &dyn Fn(&Field) -> bool,
) {
    settings.describe(&mut Rows { ui, wanted, resolved: resolved.map(fields).unwrap_or_default() });
}

/// A label on the left, and `control` on the right, before a gap for the reset button.
pub fn row<T>(ui: &mut Ui, label: &str, help: &str, control: impl FnOnce(&mut Ui) -> T) -> T {
    labelled(ui, label, help, false, control).0
}

/// As [`row`], and whether the reset button, shown if `changed`, was clicked.
fn labelled<T>(
    ui: &mut Ui,
    label: &str,
    help: &str,
    changed: bool,
    control: impl FnOnce(&mut Ui) -> T,
) -> (T, bool) {
    let row = ui.allocate_ui_with_layout(
        vec2(ui.available_width(), 22.0),
        Layout::right_to_left(Align::Center),
        |ui| {
            ui.spacing_mut().item_spacing.x = 3.0;
            let button = Button::new(egui::RichText::new("↺").weak())
                .frame(false)
                .min_size(vec2(RESET_WIDTH, 20.0));
            let reset = ui
                .add_visible(changed, button)
                .accessible_name(format!("Reset {label}"))
                .on_hover_text("Back to the default")
                .clicked();
            // The control gives way to a long label, down to the width of a number.
            let size = vec2(
                (ui.available_width() - theme::width_of(ui, label) - 6.0).max(SLID_WIDTH),
                22.0,
            );
            let result = ui
                .allocate_ui_with_layout(size, Layout::right_to_left(Align::Center), control)
                .inner;
            ui.with_layout(Layout::left_to_right(Align::Center), |ui| {
                ui.add(egui::Label::new(label).wrap()).on_hover_text(help)
            });
            (result, reset)
        },
    );
    row.inner
}

/// A name on the left and its value on the right.
pub fn finding(ui: &mut Ui, name: &str, value: &str, help: &str) {
    let colors = Colors::of(ui);
    let row = ui.allocate_ui_with_layout(
        egui::vec2(ui.available_width(), 16.0),
        Layout::right_to_left(Align::Center),
        |ui| {
            ui.label(value);
            ui.with_layout(Layout::left_to_right(Align::Center), |ui| {
                ui.add(egui::Label::new(theme::with_hats(name, colors.weak)).truncate())
            });
        },
    );
    row.response.on_hover_text(theme::with_hats(help, colors.text));
}

/// A drop-down of `options`, showing `shown`. Returns the index picked.
pub fn choice(
    ui: &mut Ui,
    name: &str,
    help: &str,
    shown: impl Into<egui::WidgetText>,
    options: &[&str],
    current: Option<usize>,
) -> Option<usize> {
    let size = vec2(CONTROL_WIDTH.min(ui.available_width()), 22.0);
    let place = ui.allocate_ui_with_layout(size, Layout::left_to_right(Align::Center), |ui| {
        wide_choice(ui, name, help, shown, options, current)
    });
    place.inner
}

/// As [`choice`], across all the width there is.
pub fn wide_choice(
    ui: &mut Ui,
    name: &str,
    help: &str,
    shown: impl Into<egui::WidgetText>,
    options: &[&str],
    current: Option<usize>,
) -> Option<usize> {
    let menu = ComboBox::from_id_salt(name)
        .width(ui.available_width())
        .truncate()
        .selected_text(shown.into())
        .show_ui(ui, |ui| {
            ui.style_mut().wrap_mode = Some(egui::TextWrapMode::Extend);
            options.iter().enumerate().fold(None, |picked, (index, &option)| {
                chosen(ui.selectable_label(Some(index) == current, option), ui)
                    .then_some(index)
                    .or(picked)
            })
        });
    menu.response.accessible_name(name).on_hover_text(help);
    menu.inner.flatten()
}

/// Whether a menu's item was picked. Only a pointer closes a menu by itself, not a key.
pub fn chosen(item: Response, ui: &Ui) -> bool {
    if item.clicked() {
        ui.close();
    }
    item.clicked()
}

/// A line of text that counts only once it is left, so that half-typed values do nothing.
pub fn text(ui: &mut Ui, name: &str, hint: &str, current: &str, width: f32) -> Option<String> {
    drafted(ui, name, current, |ui, draft, id| {
        ui.add_sized(
            [width, 22.0],
            TextEdit::singleline(draft).id(id).hint_text(hint).align(egui::Align2::LEFT_CENTER),
        )
    })
}

/// As [`text`], in a row with a label.
pub fn text_row(ui: &mut Ui, label: &str, help: &str, hint: &str, current: &str) -> Option<String> {
    row(ui, label, help, |ui| {
        text(ui, label, hint, current, CONTROL_WIDTH.min(ui.available_width()))
    })
}

/// As [`text`], for any text field.
pub fn drafted(
    ui: &mut Ui,
    name: &str,
    current: &str,
    field: impl FnOnce(&mut Ui, &mut String, egui::Id) -> Response,
) -> Option<String> {
    let id = egui::Id::unique(("draft", name));
    let mut draft =
        ui.data_mut(|data| data.remove_temp::<String>(id)).unwrap_or_else(|| current.to_owned());
    let response = field(ui, &mut draft, id).accessible_name(name);
    if response.has_focus() {
        ui.data_mut(|data| data.insert_temp(id, draft.clone()));
    }
    (response.lost_focus() && draft != current).then(|| draft.trim().to_owned())
}

/// A number as people type it.
pub fn parse_number(text: &str) -> Option<f64> {
    text.trim()
        .replace('−', "-")
        .replace(',', ".")
        .parse()
        .ok()
        .filter(|number: &f64| number.is_finite())
}

/// Commas part the numbers, unless semicolons do.
pub fn parse_numbers(text: &str) -> Result<Vec<f64>, String> {
    let is_gap =
        |c: char| c.is_whitespace() || "()[];".contains(c) || (c == ',' && !text.contains(';'));
    text.split(is_gap)
        .filter(|word| !word.is_empty())
        .map(|word| parse_number(word).ok_or_else(|| format!("`{word}` is not a number.")))
        .collect()
}

struct Rows<'a> {
    ui: &'a mut Ui,
    wanted: &'a dyn Fn(&Field) -> bool,
    resolved: Fields,
}

impl Form for Rows<'_> {
    fn value(&mut self, field: &Field, value: &mut Option<f64>, default: Option<f64>) {
        if !(self.wanted)(field) {
            return;
        }
        let automatic = self
            .resolved
            .iter()
            .find(|(other, _)| other.key == field.key)
            .and_then(|(_, value)| *value);
        let help = help(field);
        let ((), reset) = labelled(self.ui, &field.label, &help, *value != default, |ui| {
            if value.is_none() {
                ui.visuals_mut().override_text_color = Some(Colors::of(ui).weak);
            }
            let options = match field.kind {
                Kind::Choice(options) => Some(options),
                Kind::Switch => Some(&["Off", "On"][..]),
                Kind::Real { .. } | Kind::Integer { .. } => None,
            };
            if let Some(options) = options {
                let shown = value.or(automatic).map_or("auto", |index| options[index as usize]);
                *value = choice(
                    ui,
                    &field.label,
                    &help,
                    shown,
                    options,
                    value.map(|index| index as usize),
                )
                .map(|index| index as f64)
                .or(*value);
            } else {
                number(
                    ui,
                    field,
                    value,
                    automatic,
                    if field.slider.is_some() {
                        SLID_WIDTH
                    } else {
                        CONTROL_WIDTH.min(ui.available_width())
                    },
                )
                .accessible_name(&*field.label)
                .on_hover_text(&help);
            }
            ui.visuals_mut().override_text_color = None;
        });
        field.slider.into_iter().for_each(|ends| slider(self.ui, field, ends, value));
        if reset {
            *value = default;
        }
    }

    fn list(&mut self, field: &Field, values: &mut Vec<f64>, default: &[f64], resizable: bool) {
        if !(self.wanted)(field) {
            return;
        }
        let help = help(field);
        let ((), reset) = labelled(self.ui, &field.label, &help, values != default, |ui| {
            if values.len() > MAX_LIST {
                ui.weak(format!("{} numbers", values.len()))
                    .on_hover_text("Too many to edit here: save the preset, and edit its file.");
            } else if resizable {
                if ui
                    .add_enabled(values.len() < MAX_LIST, Button::new("+"))
                    .accessible_name(format!("Add to {}", field.label))
                    .clicked()
                {
                    let (largest, least) =
                        values.iter().fold((0.0_f64, f64::INFINITY), |(largest, least), &value| {
                            (largest.max(value), least.min(value))
                        });
                    values.push(largest + 2.0 * least);
                }
                if ui
                    .add_enabled(values.len() > 1, Button::new("−"))
                    .accessible_name(format!("Remove from {}", field.label))
                    .clicked()
                {
                    values.pop();
                }
            }
        });
        if reset {
            *values = default.to_vec();
        }
        if values.len() > MAX_LIST {
            return;
        }
        if let Some(ends) = field.slider {
            for (mode, entry) in values.iter_mut().enumerate() {
                let label = format!("{} {mode}", field.label).into();
                let field = Field { label, mode: Some(mode), ..field.clone() };
                let mut value = Some(*entry);
                self.ui.allocate_ui_with_layout(
                    vec2(self.ui.available_width(), 22.0),
                    Layout::right_to_left(Align::Center),
                    |ui| {
                        ui.add_space(RESET_WIDTH + 3.0);
                        number(ui, &field, &mut value, None, 46.0)
                            .accessible_name(&*field.label)
                            .on_hover_text(&help);
                        slider(ui, &field, ends, &mut value);
                    },
                );
                *entry = value.unwrap_or(*entry);
            }
            return;
        }
        let per_row = values.len().min(4);
        let width = (self.ui.available_width() - RESET_WIDTH) / per_row as f32 - 3.0;
        for (chunk, entries) in values.chunks_mut(per_row.max(1)).enumerate() {
            self.ui.horizontal(|ui| {
                ui.spacing_mut().item_spacing.x = 3.0;
                for (index, entry) in (chunk * per_row..).zip(entries) {
                    let mut value = Some(*entry);
                    number(ui, field, &mut value, None, width)
                        .accessible_name(format!("{} {index}", field.label))
                        .on_hover_text(&help);
                    *entry = value.unwrap_or(*entry);
                }
            });
        }
    }
}

/// Across the width that is left. A positive range of over a factor of ten is logarithmic.
fn slider(ui: &mut Ui, field: &Field, [low, high]: [f64; 2], value: &mut Option<f64>) {
    let size = vec2(ui.available_width(), 16.0);
    ui.allocate_ui_with_layout(size, Layout::left_to_right(Align::Center), |ui| {
        ui.spacing_mut().slider_width = size.x - 4.0;
        ui.spacing_mut().interact_size.y = size.y;
        if let Some(mode) = field.mode {
            ui.visuals_mut().selection.bg_fill = Palette::of(ui).mode(mode);
        }
        let mut number = value.unwrap_or(low);
        let is_scale = !matches!(field.kind, Kind::Real { step, .. } if step > 0.0);
        let slider = Slider::new(&mut number, low..=high)
            .show_value(false)
            .clamping(SliderClamping::Edits)
            .logarithmic(is_scale && low > 0.0 && high > 10.0 * low);
        let is_whole = matches!(field.kind, Kind::Integer { .. });
        let response = ui.add(slider).accessible_name(format!("{} slider", field.label));
        if let Some(mode) = field.mode.filter(|_| response.hovered() && !response.dragged()) {
            highlight::light(ui.ctx(), mode);
        }
        if response.changed() {
            *value = Some(if is_whole { number.round() } else { significant(number, 3) });
        }
    });
}

fn help(field: &Field) -> String {
    field.allowed().map_or(field.help.to_owned(), |allowed| {
        format!("{}\nDrag or type: {allowed}.", field.help)
    })
}

/// A number to drag or type. Left at `None`, it shows what the run chose.
fn number(
    ui: &mut Ui,
    field: &Field,
    value: &mut Option<f64>,
    automatic: Option<f64>,
    width: f32,
) -> Response {
    let (min, max) = field.range().unwrap_or_default();
    let before = value.or(automatic).unwrap_or(1.0).clamp(min, max);
    let (speed, decimals) = match field.kind {
        Kind::Real { step, .. } if step > 0.0 => (step, 15),
        Kind::Real { .. } => (0.005 * before, 15),
        _ => ((0.005 * before).max(0.1), 0),
    };
    let is_unknown = value.or(automatic).is_none();
    let text = move |number: f64, _| {
        if is_unknown && number == before {
            "auto".to_owned()
        } else if decimals == 0 {
            brief(number)
        } else {
            rounded(number)
        }
    };
    let mut number = before;
    let drag = DragValue::new(&mut number)
        .range(min..=max)
        .clamp_existing_to_range(false)
        .speed(speed)
        .max_decimals(decimals)
        .custom_formatter(text);
    let response = ui.add_sized(
        [width, 22.0],
        drag.custom_parser(parse_number).update_while_editing(false).clip_text(true),
    );
    // Clicking in and out again must not swap a value for its rounded spelling.
    if number != before && rounded(before).parse() != Ok(number) {
        *value = Some(if decimals == 0 { number.round() } else { number });
    }
    response
}

/// To five significant digits.
pub fn rounded(number: f64) -> String {
    brief(significant(number, 5))
}
