//! Dividing the centre of the window into titled panes.

use egui::{Align, Layout, Rect, Response, Ui, UiBuilder, Vec2, vec2};

use super::theme;

const GAP: Vec2 = Vec2::splat(8.0);

/// `count` panes of one size, two to a row.
pub fn grid(ui: &mut Ui, area: Rect, count: usize) -> Vec<Ui> {
    let pitch = ((area.size() + GAP) / vec2(count.min(2) as f32, count.div_ceil(2) as f32)).floor();
    let pane = |index: usize| {
        let rect = Rect::from_min_size(
            area.min + pitch * vec2((index % 2) as f32, (index / 2) as f32),
            (pitch - GAP).max(Vec2::splat(60.0)),
        );
        let mut pane = ui.new_child(UiBuilder::new().max_rect(rect).id_salt(index));
        pane.spacing_mut().item_spacing.y = 1.0;
        pane
    };
    (0..count).map(pane).collect()
}

/// A pane's title and caption, lined up with its plot. `buttons` go from right to left.
pub fn title(ui: &mut Ui, title: &str, caption: &str, buttons: impl FnOnce(&mut Ui)) -> Response {
    let row = ui.allocate_ui_with_layout(
        vec2(ui.available_width(), 22.0),
        Layout::right_to_left(Align::Center),
        |ui| {
            let spacing = ui.spacing_mut();
            (spacing.button_padding, spacing.interact_size.y, spacing.item_spacing.x) =
                (vec2(5.0, 1.0), 18.0, 2.0);
            buttons(ui);
            ui.with_layout(Layout::left_to_right(Align::Center), |ui| {
                ui.spacing_mut().item_spacing.x = 7.0;
                ui.add_space(24.0);
                ui.label(theme::strong(title));
                ui.add(egui::Label::new(theme::note(caption)).truncate());
            });
        },
    );
    row.response
}
