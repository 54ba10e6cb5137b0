//! Asking what a dropped table is for.

use std::path::{Path, PathBuf};

use egui::{Button, Context, Id, Modal};

use super::inputs::{Input, whole};
use super::theme::{self, Colors};
use crate::fronts::worker::BackgroundTask;
use crate::problems::target::{Model, TableOutline, TargetSpec};
use crate::runs::preset::Preset;
use crate::samplers::chains::SourceSpec;

pub struct DroppedTable {
    path: PathBuf,
    /// Tables that were dropped with it, which can only be further chains.
    pub others: Vec<PathBuf>,
    reading: BackgroundTask<TableOutline>,
    /// A first model of it, or why there is none; `None` while it is read.
    model: Option<Result<Model, String>>,
}

impl DroppedTable {
    pub fn new(context: &Context, path: &Path) -> Self {
        let context = context.clone();
        Self {
            path: path.to_owned(),
            others: Vec::new(),
            reading: BackgroundTask::outline(whole(path), Default::default(), move || {
                context.request_repaint()
            }),
            model: None,
        }
    }

    /// Returns whether the question is still open. An answer changes `preset`, which can be undone.
    pub fn show(&mut self, context: &Context, preset: &mut Preset) -> bool {
        if let Some(outline) = self.reading.take() {
            self.model = Some(outline.and_then(|outline| {
                outline.first_model().ok_or("No column holds only numbers that vary.".to_owned())
            }));
        }
        let modal = Modal::new(Id::unique("dropped table")).show(context, |ui| {
            ui.set_width(420.0);
            let name = self.path.file_name().unwrap_or_default().to_string_lossy();
            ui.add(egui::Label::new(theme::heading(format!("What is {name}?"))).truncate());
            let (model, note) = match &self.model {
                None => (None, theme::note("Reading it…")),
                Some(Ok(model)) => (
                    Some(model),
                    theme::note(format!(
                        "It begins as {}, for you to change.",
                        model.log_likelihood
                    )),
                ),
                Some(Err(cause)) => (None, theme::note(cause).color(Colors::of(ui).bad)),
            };
            let starts = ui
                .add_enabled(
                    model.is_some(),
                    theme::primary_button(ui, "Data: start a model of it"),
                )
                .clicked();
            ui.label(note);
            if let Some(model) = model.filter(|_| starts) {
                preset.target = TargetSpec::Model(model.clone());
                preset.reference_samples = SourceSpec::default();
                preset.description.clear();
                preset.sweep = None;
                return true;
            }
            let uses = [
                (Input::Data, "Data for the present model"),
                (Input::Draws, "Draws of the present density"),
            ];
            for (input, label) in
                uses.into_iter().skip(usize::from(!matches!(preset.target, TargetSpec::Model(_))))
            {
                if ui.add(Button::new(label)).clicked() {
                    input.give(&self.path, preset);
                    self.others
                        .iter()
                        .filter(|_| input == Input::Draws)
                        .for_each(|path| input.give(path, preset));
                    return true;
                }
            }
            ui.button("Cancel").clicked()
        });
        !modal.inner && !modal.should_close()
    }
}
