//! Dividing the centre of the window into titled panes.

use egui::{Align, Layout, Rect, Response, Ui, UiBuilder, Vec2, vec2};

use super::theme;
use crate::fronts::worker::Plane;

const GAP: Vec2 = Vec2::splat(8.0);
/// What a pane's title and axes take from its plot.
const TRIM: Vec2 = vec2(38.0, 48.0);

fn pane(ui: &mut Ui, rect: Rect, index: usize) -> Ui {
    let mut pane = ui.new_child(UiBuilder::new().max_rect(rect).id_salt(index));
    pane.spacing_mut().item_spacing.y = 1.0;
    pane
}

/// `count` panes, in the grid that draws the plane's home region largest. The last row's share its width.
pub fn grid(ui: &mut Ui, area: Rect, count: usize, plane: &Plane) -> Vec<Ui> {
    let [width, height] = plane.home.size();
    // Charts share the grid, and cannot be as thin as a plane may.
    let aspect = if plane.keeps_aspect { (width / height).clamp(0.8, 1.6) as f32 } else { 1.3 };
    let pitch = |columns: usize| {
        ((area.size() + GAP) / vec2(columns as f32, count.div_ceil(columns) as f32)).floor()
    };
    let scale = |columns: usize| ((pitch(columns) - TRIM) / vec2(aspect, 1.0)).min_elem();
    let columns = (1..=count).rev().max_by(|&a, &b| scale(a).total_cmp(&scale(b))).unwrap_or(1);
    let cell = |index: usize| {
        let row = index / columns;
        let in_row = (count - row * columns).min(columns);
        let pitch = vec2(((area.width() + GAP.x) / in_row as f32).floor(), pitch(columns).y);
        let corner = area.min + pitch * vec2((index % columns) as f32, row as f32);
        Rect::from_min_size(corner, (pitch - GAP).max(Vec2::splat(60.0)))
    };
    (0..count).map(|index| pane(ui, cell(index), index)).collect()
}

/// A wide pane, and a narrow one.
pub fn main_and_side(ui: &mut Ui, area: Rect) -> Vec<Ui> {
    let (main, side) = area.split_left_right_at_x((area.left() + 0.64 * area.width()).round());
    vec![pane(ui, main, 0), pane(ui, side.with_min_x(side.left() + 2.0 * GAP.x), 1)]
}

/// A pane's title and caption, lined up with its plot. `buttons` go from right to left. A caption
/// with no room is shown under the pointer.
pub fn title(ui: &mut Ui, title: &str, caption: &str, buttons: impl FnOnce(&mut Ui)) -> Response {
    let size = vec2(ui.available_width(), 22.0);
    let magnification = theme::magnification(ui);
    let row = ui.allocate_ui_with_layout(size, Layout::right_to_left(Align::Center), |ui| {
        let spacing = ui.spacing_mut();
        spacing.button_padding = vec2(4.0, 1.0);
        spacing.interact_size.y = 18.0;
        spacing.item_spacing.x = 1.0;
        buttons(ui);
        ui.with_layout(Layout::left_to_right(Align::Center), |ui| {
            ui.spacing_mut().item_spacing.x = 7.0;
            ui.add_space(
                (ui.available_width() - theme::width_of(ui, theme::strong(title)) - 2.0)
                    .clamp(0.0, 30.0),
            );
            let title = ui
                .add(egui::Label::new(theme::strong(title).size(13.0 * magnification)).truncate());
            let caption = theme::with_hats_in(
                caption,
                theme::Colors::of(ui).weak,
                egui::FontId::proportional(theme::NOTE_SIZE * magnification),
            );
            if theme::width_of(ui, caption.clone()) < ui.available_width() {
                ui.label(caption);
            } else if !caption.text.is_empty() {
                title.on_hover_text(caption);
            }
        });
    });
    row.response
}

/// Draws the eye to a part of the window.
pub fn frame(ui: &Ui, rect: Rect) {
    let stroke = egui::Stroke::new(2.0, theme::Colors::of(ui).accent);
    ui.painter().rect_stroke(rect, 6.0, stroke, egui::StrokeKind::Middle);
}
