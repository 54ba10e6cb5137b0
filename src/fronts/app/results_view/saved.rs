//! A result that the Python package saved. It has no density, so it fills the window until it is
//! closed, and nothing in it can be run.

use std::path::Path;

use egui::{CentralPanel, Context, Label, Panel, Ui, UiBuilder};

use super::table::{self, ROW_HEIGHT};
use super::{pair_title, pairs};
use crate::fronts::app::canvas::Canvas;
use crate::fronts::app::layout::frame;
use crate::fronts::app::theme::{self, Colors};
use crate::fronts::app::verdict_bar::{line, mark};
use crate::fronts::worker::{BackgroundTask, PAIRED, SavedScene};
use crate::ground::warning::Trust;
use crate::ground::words::visible;

pub struct SavedResultView {
    name: String,
    reading: BackgroundTask<SavedScene>,
    /// `None` while it is read.
    scene: Option<Result<SavedScene, String>>,
    /// The pair plot's first coordinate.
    first: usize,
}

impl SavedResultView {
    pub fn new(context: &Context, path: &Path) -> Self {
        let context = context.clone();
        Self {
            name: path.file_name().unwrap_or_default().to_string_lossy().into_owned(),
            reading: BackgroundTask::look_at(path.to_owned(), move || context.request_repaint()),
            scene: None,
            first: 0,
        }
    }

    pub fn is_read(&self) -> bool {
        self.scene.is_some()
    }

    /// Returns whether it is still open.
    pub fn show(&mut self, ui: &mut Ui, canvas: &mut Canvas) -> bool {
        self.scene = self.scene.take().or_else(|| self.reading.take());
        let colors = Colors::of(ui);
        let mut is_open = !ui.input(|input| input.key_pressed(egui::Key::Escape));
        Panel::top("saved result").frame(frame(ui, [10, 7])).show(ui, |ui| {
            ui.horizontal(|ui| {
                is_open &= !ui.button("Back to the lab").clicked();
                ui.add(Label::new(theme::strong(&self.name)).truncate());
                ui.add(
                    Label::new(theme::note("saved from Python, without its density")).truncate(),
                );
            });
        });
        Panel::bottom("saved verdict").frame(frame(ui, [10, 7])).show(ui, |ui| match &self.scene {
            None => line(ui, "●", "Reading it…", colors.weak),
            Some(Err(cause)) => line(ui, "✖", cause, colors.bad),
            Some(Ok(SavedScene { report, .. })) => {
                let (sign, color) = mark(report.trust, colors);
                line(ui, sign, &report.verdict, color);
                let (sign, color) = mark(Trust::Qualified, colors);
                for warning in
                    report.warnings.iter().filter(|own| !report.verdict.contains(*own)).take(4)
                {
                    line(ui, sign, warning, color);
                }
            }
        });
        let scene = self.scene.as_ref().and_then(|scene| scene.as_ref().ok());
        if let Some(scene) = scene {
            let width = (0.42 * ui.available_width()).min(620.0);
            Panel::left("saved tables")
                .frame(frame(ui, [10, 8]))
                .resizable(false)
                .exact_size(width)
                .show(ui, |ui| tables(ui, scene));
        }
        CentralPanel::default().frame(frame(ui, [10, 8]).fill(colors.backdrop)).show(ui, |ui| {
            let Some(SavedScene { pairs, report, .. }) = scene else { return };
            pair_title(ui, &mut self.first, pairs.columns.len());
            let columns = &pairs.columns[self.first..pairs.columns.len().min(self.first + PAIRED)];
            let mut ui = ui.new_child(UiBuilder::new().max_rect(ui.available_rect_before_wrap()));
            pairs::show(&mut ui, canvas, (columns, &pairs.modes), report.mode_names());
        });
        is_open
    }
}

fn tables(ui: &mut Ui, SavedScene { report, names, summary, .. }: &SavedScene) {
    if let Some(log_z) = report.log_z {
        let stderr = report.log_z_stderr.map(|own| format!(" ± {:.3}", visible(own, 3)));
        let text = format!("log Z = {log_z:.3}{}", stderr.unwrap_or_default());
        ui.label(theme::heading(text.replace('-', "−")));
        ui.add_space(6.0);
    }
    ui.label(theme::strong("Modes by weight"));
    let rows = (0.4 * ui.available_height() / ROW_HEIGHT).floor() - 0.5;
    table::modes(
        ui,
        (&report.modes, report.mode_weights()),
        [report.mode_names(), names],
        summary.as_ref(),
        rows,
    );
    if let Some(summary) = summary {
        ui.add_space(10.0);
        ui.label(theme::strong("Weighted summary"));
        let rows = ui.available_height() / ROW_HEIGHT - 1.5;
        table::moments(ui, "summary", names, &summary.overall, rows);
    }
}
