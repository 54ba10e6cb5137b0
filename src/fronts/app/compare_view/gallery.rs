//! A small, live plot for each sampler of a race.

use egui::{Label, Rect, Stroke, StrokeKind, Ui, UiBuilder, Vec2, vec2};

use crate::fronts::app::canvas::Canvas;
use crate::fronts::app::charts;
use crate::fronts::app::palette::Palette;
use crate::fronts::app::theme::{self, Colors};
use crate::fronts::worker::{Plane, RaceScene};
use crate::ground::math::weights::running_totals;

const GAP: f32 = 6.0;
const TITLE_HEIGHT: f32 = 17.0;
const STRIP_HEIGHT: f32 = 9.0;

pub fn show(
    ui: &mut Ui,
    area: Rect,
    canvas: &mut Canvas,
    race: &RaceScene,
    plane: &Plane,
    hovered: Option<usize>,
) {
    let count = race.lanes.len();
    let colors = Colors::of(ui);
    let palette = Palette::of(ui);
    let pitch = |columns: usize| {
        (area.size() + vec2(GAP, 0.0)) / vec2(columns as f32, count.div_ceil(columns) as f32)
    };
    // Somewhat wide plots leave room for their titles.
    let side = |columns: usize| (0.7 * pitch(columns).x).min(pitch(columns).y - TITLE_HEIGHT);
    let columns = (1..=count).rev().max_by(|&a, &b| side(a).total_cmp(&side(b))).unwrap_or(1);
    for (index, (lane, row)) in race.lanes.iter().zip(&race.table.rows).enumerate() {
        let corner =
            area.min + pitch(columns) * vec2((index % columns) as f32, (index / columns) as f32);
        let cell = Rect::from_min_size(
            corner.round(),
            (pitch(columns) - Vec2::splat(GAP)).max(Vec2::splat(30.0)).floor(),
        );
        let (title, frame) = cell.split_top_bottom_at_y(cell.top() + TITLE_HEIGHT);
        let ui = &mut ui.new_child(
            UiBuilder::new()
                .max_rect(title)
                .id_salt(index)
                .layout(egui::Layout::left_to_right(egui::Align::Center)),
        );
        ui.spacing_mut().item_spacing.x = 4.0;
        charts::badge(ui, index);
        // Where there is no room for the name, the letter leads to it in the table.
        let name = theme::strong(&row.label).size(theme::SMALL_SIZE);
        if theme::width_of(ui, name.clone()) < ui.available_width() {
            ui.add(Label::new(name));
        }

        let (frame, strip) = frame.split_top_bottom_at_y(frame.bottom() - STRIP_HEIGHT);
        share_strip(ui, strip, &lane.mode_weights, &race.truth);
        let painter = canvas.thumbnail(ui, frame, &format!("{} plot", row.label), plane);
        painter.amend(|panel, _| panel.title.clone_from(&row.label));
        let shade = |mode: u16| palette.mode(mode.into()).gamma_multiply(0.5);
        painter.dots(
            lane.cloud.iter().map(|&(point, mode)| (point, shade(mode))),
            (frame.height() / 110.0).clamp(1.1, 2.0),
        );
        let note = match (row.failed, row.standing) {
            (true, _) => Some("failed"),
            (_, Some(standing)) => Some(standing.words()),
            _ => lane.cloud.is_empty().then_some("getting ready"),
        };
        if let Some(note) = note {
            let color = super::scoreboard::alarm(row, colors).unwrap_or(colors.weak);
            let text = ui.painter().layout(
                note.to_owned(),
                egui::FontId::proportional(theme::SMALL_SIZE - 0.5),
                color,
                frame.width() - 8.0,
            );
            let place = Rect::from_min_size(
                frame.left_bottom() + vec2(5.0, -3.0 - text.size().y),
                text.size(),
            );
            ui.painter().rect_filled(place.expand(1.5), 2.0, colors.plot.gamma_multiply(0.8));
            ui.painter().galley(place.min, text, color);
        }
        if let Some(spent) = lane.spent {
            let bar = Rect::from_min_size(frame.min, vec2(spent as f32 * frame.width(), 2.0));
            ui.painter().rect_filled(bar, 0.0, colors.accent);
        }
        if hovered == Some(index) {
            ui.painter().rect_stroke(frame, 2.0, Stroke::new(1.5, colors.text), StrokeKind::Inside);
        }
    }
}

/// The modes' weights side by side, which dots alone do not show, with a tick at each true border.
fn share_strip(ui: &mut Ui, rect: Rect, mode_weights: &[f64], truth: &[f64]) {
    let palette = Palette::of(ui);
    let bar = rect.shrink2(vec2(0.0, 2.0));
    let across = |share: f64| bar.left() + share as f32 * bar.width();
    for (mode, (end, share)) in
        running_totals(mode_weights).into_iter().zip(mode_weights).enumerate()
    {
        ui.painter().rect_filled(
            bar.with_min_x(across(end - share)).with_max_x(across(end)),
            0.0,
            palette.mode(mode).gamma_multiply(0.75),
        );
    }
    for border in running_totals(truth).into_iter().rev().skip(1).filter(|_| truth.len() <= 16) {
        ui.painter().vline(across(border), rect.y_range(), Stroke::new(1.5, Colors::of(ui).text));
    }
    ui.allocate_rect(rect, egui::Sense::hover())
        .on_hover_text("The samples' share of each mode. Ticks mark where the true borders lie.");
}
