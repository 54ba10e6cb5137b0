//! The Results view: what the weighted samples say of each coordinate, and a pair plot.

use egui::{
    Align, Align2, DragValue, FontId, Layout, Rect, Stroke, StrokeKind, Ui, UiBuilder, vec2,
};
use egui_plot::{GridInput, PlotBounds, PlotTransform};

use super::canvas::Canvas;
use super::charts::Origin;
use super::figure::capture;
use super::theme::{self, Colors};
use super::{charts, form};
use crate::metrics::{Moments, Summary};
use crate::words::percent;
use crate::worker::{PAIRED, PairColumn, PairScene, Snapshot, TargetScene};

const ROW_HEIGHT: f32 = 17.0;

#[derive(Default)]
pub struct ResultsView {
    /// The pair plot's first coordinate.
    pub first: usize,
    /// 0 for all the samples, or 1 more than a mode.
    part: usize,
}

impl ResultsView {
    pub fn show(
        &mut self,
        ui: &mut Ui,
        canvas: &mut Canvas,
        snapshot: &Snapshot,
        target: &TargetScene,
    ) {
        let Some((conclusion, summary)) = snapshot
            .conclusion
            .as_ref()
            .and_then(|conclusion| Some((conclusion, conclusion.summary.as_ref()?)))
        else {
            ui.centered_and_justified(|ui| {
                ui.weak("Waits for final samples that have some weight")
            });
            return;
        };
        ui.horizontal(|ui| {
            ui.label(theme::strong("Weighted summary"));
            let parts: Vec<&str> = ["All modes"]
                .into_iter()
                .chain(
                    target.problem.modes.names.iter().map(String::as_str).take(summary.modes.len()),
                )
                .collect();
            self.part = self.part.min(parts.len() - 1);
            if parts.len() > 2 {
                self.part = form::choice(
                    ui,
                    "Mode to summarise",
                    "All the samples, or those of one mode.",
                    parts[self.part],
                    &parts,
                    Some(self.part),
                )
                .unwrap_or(self.part);
            }
            if let Some(found) = conclusion.predictive {
                let text = format!(
                    "On {} held-out rows: predictive log-likelihood {:.2}, {} right",
                    found.rows,
                    found.log_likelihood,
                    percent(found.accuracy)
                );
                ui.add(egui::Label::new(theme::note(text.replace(" -", " −"))).truncate());
            }
        });
        self.table(ui, summary);
        ui.horizontal(|ui| {
            ui.label(theme::strong("Pair plot"));
            ui.label(theme::note("resampled, by mode"));
            if let Some(last) = summary.names.len().checked_sub(PAIRED).filter(|&last| last > 0) {
                let label = ui.weak("From coordinate");
                ui.add(DragValue::new(&mut self.first).range(0..=last).speed(0.1))
                    .labelled_by(label.id);
            }
        });
        if let Some(pairs) = &snapshot.scenes.pairs {
            pair_plot(
                &mut ui.new_child(UiBuilder::new().max_rect(ui.available_rect_before_wrap())),
                canvas,
                pairs,
                &target.problem.modes.names,
            );
        }
    }

    fn table(&self, ui: &mut Ui, summary: &Summary) {
        let Some(rows) = self
            .part
            .checked_sub(1)
            .map_or(Some(&summary.overall), |mode| summary.modes[mode].as_ref())
        else {
            ui.weak("No sample with any weight fell in this mode.");
            return;
        };
        let colors = Colors::of(ui);
        let width = (ui.available_width() - 12.0) / 9.0;
        let line = |ui: &mut Ui, name: &str, cells: [String; 8], color: egui::Color32| {
            ui.allocate_ui_with_layout(
                vec2(ui.available_width(), ROW_HEIGHT),
                Layout::left_to_right(Align::Center),
                |ui| {
                    for (column, text) in [name.to_owned()]
                        .into_iter()
                        .chain(cells.map(|cell| cell.replace('-', "−")))
                        .enumerate()
                    {
                        let layout = if column == 0 {
                            Layout::left_to_right(Align::Center)
                        } else {
                            Layout::right_to_left(Align::Center)
                        };
                        ui.allocate_ui_with_layout(vec2(width, ROW_HEIGHT), layout, |ui| {
                            ui.set_min_width(width);
                            ui.add(
                                egui::Label::new(egui::RichText::new(text).size(12.0).color(color))
                                    .truncate(),
                            );
                        });
                    }
                },
            );
        };
        ui.scope(|ui| {
            ui.spacing_mut().item_spacing = vec2(0.0, 0.0);
            ui.spacing_mut().scroll = egui::style::ScrollStyle::thin();
            line(ui, "", Moments::HEADINGS.map(str::to_owned), colors.weak);
            egui::ScrollArea::vertical().max_height(6.5 * ROW_HEIGHT).show_rows(
                ui,
                ROW_HEIGHT,
                rows.len(),
                |ui, shown| {
                    shown.for_each(|row| {
                        line(ui, &summary.names[row], rows[row].cells(), colors.text)
                    });
                },
            );
        });
    }
}

/// Histograms on the diagonal, and dots below it.
fn pair_plot(
    ui: &mut Ui,
    canvas: &mut Canvas,
    PairScene { columns, modes }: &PairScene,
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
        let pen = canvas.textures.pen(
            ui,
            "Pair plot",
            PlotTransform::new(rect, bounds, false),
            labels.clone(),
        );
        pen.amend(|panel, _| panel.title.clear());
        pen.name_modes(names);
        if row == column {
            pen.boxes(stacks(across).map(|(corners, mode)| (corners, pen.palette.mode(mode))));
        } else {
            let dot = |index: usize| {
                (
                    [across.values[index], up.values[index]],
                    pen.palette.mode(modes[index].into()).gamma_multiply(0.5),
                )
            };
            pen.dots((0..modes.len()).map(dot), if count > 3 { 1.3 } else { 1.8 });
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
                    egui::pos2(pen.place([tick, 0.0]).x, rect.bottom() + 2.0),
                    Align2::CENTER_TOP,
                    Origin::of(across.range).tick(tick),
                );
            }
            ui.painter().text(
                rect.center_bottom() + vec2(0.0, 16.0),
                Align2::CENTER_TOP,
                Origin::of(across.range).label(&labels[0]),
                FontId::proportional(12.0),
                colors.text,
            );
        }
        if column == 0 && row > 0 {
            for tick in ticks(up.range, rect.height() / 24.0) {
                text(
                    egui::pos2(rect.left() - 4.0, pen.place([0.0, tick]).y),
                    Align2::RIGHT_CENTER,
                    Origin::of(up.range).tick(tick),
                );
            }
            let name = ui.painter().layout_no_wrap(
                Origin::of(up.range).label(&labels[1]),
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
