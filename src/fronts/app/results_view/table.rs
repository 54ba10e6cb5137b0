//! Rows of text in columns.

use egui::{Align, Color32, Layout, RichText, Sense, Ui, vec2};

use crate::fronts::app::charts::{self, Swatch};
use crate::fronts::app::highlight;
use crate::fronts::app::palette::Palette;
use crate::fronts::app::theme::Colors;
use crate::ground::math::weights::by_weight;
use crate::ground::words::{brief, significant, visible};
use crate::methods::metrics::{Moments, Summary};
use crate::runs::method::ModeEstimate;

pub const ROW_HEIGHT: f32 = 17.0;
/// In the table of modes: the widths of a name, a weight, a coordinate and a remark.
const WIDTHS: [f32; 4] = [84.0, 104.0, 62.0, 184.0];

fn cell(ui: &mut Ui, width: f32, align: Align, text: &str, color: Color32) {
    let layout = if align == Align::Min {
        Layout::left_to_right(Align::Center)
    } else {
        Layout::right_to_left(Align::Center)
    };
    ui.allocate_ui_with_layout(vec2(width, ROW_HEIGHT), layout, |ui| {
        ui.set_min_width(width);
        ui.add(
            egui::Label::new(RichText::new(text).size(12.0).color(color))
                .truncate()
                .selectable(false),
        );
    });
}

fn row(ui: &mut Ui, cells: impl FnOnce(&mut Ui)) -> egui::Response {
    ui.allocate_ui_with_layout(
        vec2(ui.available_width(), ROW_HEIGHT),
        Layout::left_to_right(Align::Center),
        cells,
    )
    .response
}

/// A heading, and `count` rows under it, of which `most` show at once.
fn scrolled(
    ui: &mut Ui,
    name: &str,
    (count, most): (usize, f32),
    mut line: impl FnMut(&mut Ui, Option<usize>),
) {
    ui.scope(|ui| {
        ui.spacing_mut().item_spacing = vec2(0.0, 0.0);
        ui.spacing_mut().scroll = egui::style::ScrollStyle::thin();
        line(ui, None);
        let area = egui::ScrollArea::vertical()
            .id_salt(name)
            .max_height(most * ROW_HEIGHT)
            .min_scrolled_height(0.0);
        area.show_rows(ui, ROW_HEIGHT, count, |ui, shown| {
            shown.for_each(|index| line(ui, Some(index)))
        });
    });
}

/// Where it is narrow, the quartiles make room for the names.
pub fn moments(ui: &mut Ui, title: &str, names: &[String], rows: &[Moments], most: f32) {
    let colors = Colors::of(ui);
    let room = ui.available_width() - 12.0;
    let longest = names.iter().map(|name| name.chars().count()).max().unwrap_or(0);
    let first = (7.0 * longest as f32 + 8.0).clamp(room / 9.0, room / 3.0);
    let shown: &[usize] =
        if room - first < 8.0 * 56.0 { &[0, 1, 2, 3, 5, 7] } else { &[0, 1, 2, 3, 4, 5, 6, 7] };
    scrolled(ui, title, (rows.len(), most), |ui, index| {
        let (name, cells, color) = match index {
            None => ("", Moments::HEADINGS.map(str::to_owned), colors.weak),
            Some(index) => (names[index].as_str(), rows[index].cells(), colors.text),
        };
        row(ui, |ui| {
            cell(ui, first, Align::Min, name, color);
            for &column in shown {
                cell(
                    ui,
                    (room - first) / shown.len() as f32,
                    Align::Max,
                    &cells[column].replace('-', "−"),
                    color,
                );
            }
        });
    });
}

/// The modes, heaviest first, each with its peak along as many coordinates as fit.
pub fn modes(
    ui: &mut Ui,
    (estimates, weights): (&[ModeEstimate], &[f64]),
    [names, coordinates]: [&[String]; 2],
    summary: Option<&Summary>,
    most: f32,
) {
    let colors = Colors::of(ui);

    let order = by_weight(weights);
    let has_copies = estimates.iter().any(|own| own.copy_of.is_some());
    let room = ui.available_width()
        - 12.0
        - WIDTHS[0]
        - WIDTHS[1]
        - if has_copies { WIDTHS[3] } else { 0.0 };
    let shown = ((room / WIDTHS[2]) as usize).min(coordinates.len());
    let width = (room / shown.max(1) as f32).min(1.6 * WIDTHS[2]);
    let number = |mode: usize, axis: usize| {
        let value = estimates[mode].location[axis];
        let plain = || brief(significant(value, 4));
        summary.map_or_else(plain, |own| own.spell_location(mode, axis, value)).replace('-', "−")
    };
    scrolled(ui, "modes", (order.len(), most), |ui, index| {
        let Some(mode) = index.map(|index| order[index]) else {
            row(ui, |ui| {
                cell(ui, WIDTHS[0], Align::Min, "", colors.weak);
                cell(ui, WIDTHS[1], Align::Max, "weight", colors.weak);
                coordinates[..shown]
                    .iter()
                    .for_each(|name| cell(ui, width, Align::Max, name, colors.weak));
            });
            return;
        };
        let own = &estimates[mode];
        let stderr = own
            .log_weight_stderr
            .map(|stderr| 100.0 * stderr * weights[mode])
            .filter(|_| weights[mode] >= 1e-3);
        let decimals = if weights[mode] < 0.009_95 { 2 } else { 1 };
        let bar = stderr
            .map(|stderr| format!(" ± {:.1$}", visible(stderr, decimals as i32), decimals))
            .unwrap_or_default();
        let response = row(ui, |ui| {
            charts::swatch(ui, Swatch::Fill(Palette::of(ui).mode(mode)));
            ui.add_space(4.0);
            cell(ui, WIDTHS[0] - 16.0, Align::Min, &names[mode], colors.text);
            cell(ui, WIDTHS[1], Align::Max, &(charts::weight(weights[mode]) + &bar), colors.text);
            for axis in 0..shown {
                cell(ui, width, Align::Max, &number(mode, axis), colors.text);
            }
            if let Some((first, symmetry)) = own.copy_of.zip(own.symmetry) {
                ui.add_space(12.0);
                cell(
                    ui,
                    WIDTHS[3] - 12.0,
                    Align::Min,
                    &format!("as {}, {}", names[first], symmetry.words()),
                    colors.weak,
                );
            }
        });
        let response =
            ui.interact(response.rect, ui.scope_id().with(("mode", mode)), Sense::hover());
        if response.contains_pointer() {
            highlight::light(ui.ctx(), mode);
        }
        if shown < coordinates.len() {
            response.on_hover_ui(|ui| {
                for (axis, name) in coordinates.iter().enumerate().take(24) {
                    ui.label(format!("{name} = {}", number(mode, axis)));
                }
            });
        }
    });
}
