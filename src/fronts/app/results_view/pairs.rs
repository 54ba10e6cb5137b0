//! The pair plot.

use egui::{Align2, FontId, Rect, Stroke, StrokeKind, Ui, vec2};
use egui_plot::{GridInput, PlotBounds, PlotTransform};

use crate::fronts::app::canvas::Canvas;
use crate::fronts::app::charts::{self, TickOffset};
use crate::fronts::app::figure::capture;
use crate::fronts::app::theme::{self, Colors};
use crate::fronts::worker::PairColumn;

/// Histograms on the diagonal, and dots below it.
pub fn show(
    ui: &mut Ui,
    canvas: &mut Canvas,
    (columns, modes): (&[PairColumn], &[u16]),
    names: &[String],
) {
    let colors = Colors::of(ui);
    let whole = ui.max_rect();
    let count = columns.len();
    capture::offer(
        "Pair plot",
        &ui.allocate_rect(whole, egui::Sense::CLICK).accessible_name("Pair plot of the samples"),
        true,
    );
    let area = Rect::from_min_max(whole.min + vec2(58.0, 0.0), whole.max - vec2(0.0, 28.0));
    let pitch = (area.size() / count.max(1) as f32).max(vec2(12.0, 12.0));
    for (row, column) in (0..count).flat_map(|row| (0..=row).map(move |column| (row, column))) {
        let across = &columns[column];
        let up = &columns[row];
        let rect = Rect::from_min_size(
            area.min + pitch * vec2(column as f32, row as f32),
            pitch - vec2(5.0, 5.0),
        );
        ui.painter().rect(
            rect,
            2.0,
            colors.plot,
            Stroke::new(1.0, colors.line),
            StrokeKind::Inside,
        );
        let tallest = across.bins.iter().map(|bin| bin.iter().sum::<f64>()).fold(1e-9, f64::max);
        let heights = if row == column { [0.0, 1.1 * tallest] } else { up.range };
        let bounds =
            PlotBounds::from_min_max([across.range[0], heights[0]], [across.range[1], heights[1]]);
        let labels = [(row + 1 == count, across), (column == 0 && row > 0, up)]
            .map(|(is_outer, axis)| if is_outer { axis.name.clone() } else { String::new() });
        let painter = canvas.textures.painter(
            ui,
            "Pair plot",
            PlotTransform::new(rect, bounds, false),
            labels.clone(),
        );
        painter.amend(|panel, _| panel.title.clear());
        painter.name_modes(names);
        if row == column {
            painter
                .boxes(stacks(across).map(|(corners, mode)| (corners, painter.palette.mode(mode))));
        } else {
            let dot = |index: usize| {
                (
                    [across.values[index], up.values[index]],
                    painter.palette.mode(modes[index].into()).gamma_multiply(0.5),
                )
            };
            painter.dots((0..modes.len()).map(dot), if count > 3 { 1.3 } else { 1.8 });
        }
        let text = |position: egui::Pos2, anchor: Align2, text: String| {
            ui.painter().text(
                position,
                anchor,
                text,
                FontId::proportional(theme::SMALL_SIZE - 0.5),
                colors.weak,
            )
        };
        let ticks = |[low, high]: [f64; 2], room: f32| {
            charts::ticks(
                GridInput {
                    bounds: (low, high),
                    base_step_size: (high - low) / f64::from(room).max(4.0),
                },
                1.0,
            )
            .into_iter()
            .map(|mark| mark.value)
            .filter(move |value| (0.07..0.93).contains(&((value - low) / (high - low))))
        };
        if row + 1 == count {
            for tick in ticks(across.range, rect.width() / 42.0) {
                text(
                    egui::pos2(painter.place([tick, 0.0]).x, rect.bottom() + 2.0),
                    Align2::CENTER_TOP,
                    TickOffset::of(across.range).tick(tick),
                );
            }
            ui.painter().text(
                rect.center_bottom() + vec2(0.0, 16.0),
                Align2::CENTER_TOP,
                TickOffset::of(across.range).label(&labels[0]),
                FontId::proportional(12.0),
                colors.text,
            );
        }
        if column == 0 && row > 0 {
            for tick in ticks(up.range, rect.height() / 24.0) {
                text(
                    egui::pos2(rect.left() - 4.0, painter.place([0.0, tick]).y),
                    Align2::RIGHT_CENTER,
                    TickOffset::of(up.range).tick(tick),
                );
            }
            let name = ui.painter().layout_no_wrap(
                TickOffset::of(up.range).label(&labels[1]),
                FontId::proportional(12.0),
                colors.text,
            );
            let start = egui::pos2(whole.left(), rect.center().y + 0.5 * name.size().x);
            ui.painter().add(
                egui::epaint::TextShape::new(start, name, colors.text)
                    .with_angle(-std::f32::consts::FRAC_PI_2),
            );
        }
    }
}

/// A box for each mode in each bin, one on top of another.
fn stacks(column: &PairColumn) -> impl Iterator<Item = ([[f64; 2]; 2], usize)> {
    let edge = |bin: usize| {
        column.range[0]
            + (column.range[1] - column.range[0]) * bin as f64 / column.bins.len() as f64
    };
    column.bins.iter().enumerate().flat_map(move |(bin, weights)| {
        weights.iter().enumerate().filter(|(_, weight)| **weight > 0.0).scan(
            0.0,
            move |top, (mode, weight)| {
                *top += weight;
                Some(([[edge(bin), *top - weight], [edge(bin + 1), *top]], mode))
            },
        )
    })
}
