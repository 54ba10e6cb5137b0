//! The Evidence view: the present run and other models, compared by their Bayes factors.

use std::sync::{Arc, LazyLock};

use egui::{Align, Button, Layout, Stroke, Ui, vec2};
use egui_plot::{AxisHints, Bar, PlotBounds};

use super::desktop::file_hint;
use super::dialogs::FileKind;
use super::document::Document;
use super::figure::Scale;
use super::files::{Files, PathUse};
use super::theme::{self, Colors};
use super::{chart_builder, charts, form, verdict_bar};
use crate::fronts::worker::BackgroundTask;
use crate::ground::words::percent;
use crate::problems::target::TargetSpec;
use crate::runs::preset::{BuiltIn, Preset};
use crate::runs::saved::SavedRun;
use crate::runs::study::{BayesFactors, Evidence, MAX_MODELS, Ranked};

struct Entry {
    name: String,
    preset: Preset,
    saved: Option<Arc<SavedRun>>,
    /// `None` until it has been weighed.
    outcome: Option<Result<Evidence, String>>,
    task: Option<BackgroundTask<Evidence>>,
}

#[derive(Default)]
pub struct EvidenceView {
    entries: Vec<Entry>,
    /// The built-in table whose other models have been offered.
    offered: String,
    threads: Option<usize>,
}

fn data_of(preset: &Preset) -> Option<&str> {
    match &preset.target {
        TargetSpec::Model(model) => Some(&model.data),
        _ => None,
    }
}

fn built_in_models() -> &'static [(&'static str, Preset)] {
    static MODELS: LazyLock<Vec<(&str, Preset)>> = LazyLock::new(|| {
        let all = BuiltIn::described().map(|(built_in, _)| (built_in.name, built_in.preset()));
        all.filter(|(_, preset)| data_of(preset).is_some()).collect()
    });
    &MODELS
}

impl EvidenceView {
    pub fn new(threads: Option<usize>) -> Self {
        Self { threads, ..Self::default() }
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub fn is_done(&self) -> bool {
        self.entries.iter().all(|entry| entry.outcome.is_some())
    }

    /// A model that is listed already is not added again.
    pub fn add(
        &mut self,
        name: &str,
        preset: Preset,
        saved: Option<Arc<SavedRun>>,
        evidence: Option<Evidence>,
    ) {
        if self.entries.len() < MAX_MODELS
            && self.entries.iter().all(|entry| entry.preset != preset)
        {
            let names =
                (1..).map(
                    |count| if count == 1 { name.to_owned() } else { format!("{name} ({count})") },
                );
            let name = names
                .take(MAX_MODELS + 1)
                .find(|name| self.entries.iter().all(|entry| entry.name != *name))
                .unwrap_or_default();
            self.entries.push(Entry { name, preset, saved, outcome: evidence.map(Ok), task: None });
        }
    }

    /// Weighs the waiting models one at a time. The present run speaks for its own preset.
    fn advance(&mut self, context: &egui::Context, preset: &Preset, present: Option<&Evidence>) {
        if let Some(data) = data_of(preset).filter(|data| *data != self.offered) {
            data.clone_into(&mut self.offered);
            for (name, other) in built_in_models()
                .iter()
                .filter(|(_, other)| data_of(other) == Some(data) && other.target != preset.target)
            {
                self.add(name, other.clone(), None, None);
            }
        }
        let is_waiting = |entry: &&mut Entry| entry.outcome.is_none();
        let Some(entry) = self.entries.iter_mut().find(is_waiting) else { return };
        let wake = context.clone();
        entry.outcome = match present.filter(|_| entry.preset == *preset) {
            Some(present) => Some(Ok(present.clone())),
            None => entry
                .task
                .get_or_insert_with(|| {
                    BackgroundTask::weigh(
                        entry.preset.clone(),
                        entry.saved.clone(),
                        self.threads,
                        move || wake.request_repaint(),
                    )
                })
                .take(),
        };
        if entry.outcome.is_some() {
            (entry.task, entry.saved) = (None, None);
            context.request_repaint();
        }
    }

    /// `present` is the evidence of the document's run, once that is done.
    pub fn show(
        &mut self,
        ui: &mut Ui,
        document: &Document,
        present: Option<&Evidence>,
        files: &mut Files,
    ) {
        self.advance(ui.ctx(), &document.preset, present);
        let is_listed = self.entries.iter().any(|entry| entry.preset == document.preset);
        let own_name =
            format!("{}{}", document.name, if document.is_edited() { ", as edited" } else { "" });
        // Each with its place among the entries.
        let mut rows: Vec<(Option<usize>, &str, Result<&Evidence, &str>)> = Vec::new();
        rows.extend(
            (!is_listed)
                .then(|| (None, own_name.as_str(), present.ok_or("the present run is under way…"))),
        );
        rows.extend(self.entries.iter().enumerate().map(|(index, entry)| {
            let waiting = if entry.task.is_some() { "being weighed…" } else { "waiting…" };
            (
                Some(index),
                entry.name.as_str(),
                entry
                    .outcome
                    .as_ref()
                    .map_or(Err(waiting), |outcome| outcome.as_ref().map_err(String::as_str)),
            )
        }));
        let weighed: Vec<Evidence> = rows
            .iter()
            .filter_map(|(_, name, outcome)| Some(outcome.ok()?.clone().named(name)))
            .collect();
        let factors = BayesFactors::new(&weighed);
        let mut removed = None;
        let mut wish = None;
        ui.horizontal_wrapped(|ui| {
            let keep =
                ui.add_enabled(present.is_some() && !is_listed, Button::new("Keep this run"));
            if keep
                .on_hover_text("It stays in the list while you change the model.")
                .on_disabled_hover_text("It is kept already, or has not finished.")
                .clicked()
            {
                wish = Some((own_name.as_str(), document.preset.clone(), present.cloned()));
            }
            ui.menu_button("Add a built-in ▾", |ui| {
                for (name, preset) in
                    built_in_models().iter().filter(|(name, _)| form::chosen(ui.button(*name), ui))
                {
                    wish = Some((name, preset.clone(), None));
                }
            });
            if ui
                .button("Add a file…")
                .on_hover_text(file_hint("A preset or a saved run."))
                .clicked()
            {
                files.choose_rival(ui.ctx());
            }
            if ui.add_enabled(weighed.len() > 1, Button::new("Save as JSON…")).clicked() {
                files.export(
                    ui.ctx(),
                    FileKind("Bayes factors", &["json"]),
                    "evidence",
                    PathUse::Write(factors.to_json()),
                );
            }
        });
        egui::ScrollArea::vertical().auto_shrink(false).show(ui, |ui| {
            ui.add_space(4.0);
            removed = table(ui, &rows, &factors);
            ui.add_space(6.0);
            if weighed.len() < 2 {
                let hint = if rows.len() < 2 {
                    "Keep this run and change the model, or add another model of the same data."
                } else {
                    "The Bayes factors come once two models are weighed."
                };
                ui.label(theme::note(hint));
                return;
            }
            let (mark, color) = verdict_bar::mark(factors.trust, Colors::of(ui));
            ui.add(
                egui::Label::new(theme::strong(format!("{mark} {}", factors.verdict)).color(color))
                    .wrap(),
            );
            for text in factors.warnings.iter().chain(&factors.notes) {
                ui.add(egui::Label::new(theme::with_hats(text, Colors::of(ui).weak)).wrap());
            }
            chart(ui, &factors);
        });
        removed.into_iter().for_each(|index| drop(self.entries.remove(index)));
        if let Some((name, preset, evidence)) = wish {
            self.add(name, preset, None, evidence);
        }
    }
}

/// Returns the entry whose cross was clicked.
fn table(
    ui: &mut Ui,
    rows: &[(Option<usize>, &str, Result<&Evidence, &str>)],
    factors: &BayesFactors,
) -> Option<usize> {
    /// Each column's share of the width.
    const SHARES: [f32; 6] = [0.25, 0.2, 0.18, 0.14, 0.12, 0.11];
    let colors = Colors::of(ui);
    let room = ui.available_width() - 30.0;
    let cell = |ui: &mut Ui, share: f32, is_first: bool, text: egui::RichText| {
        let layout = if is_first {
            Layout::left_to_right(Align::Center)
        } else {
            Layout::right_to_left(Align::Center)
        };
        ui.allocate_ui_with_layout(vec2(share * room, 20.0), layout, |ui| {
            ui.set_min_width(share * room);
            ui.add(egui::Label::new(text).truncate());
        });
    };
    ui.spacing_mut().item_spacing.x = 0.0;
    ui.horizontal(|ui| {
        Ranked::HEADINGS.iter().zip(SHARES).for_each(|(heading, share)| {
            cell(ui, share, *heading == "model", theme::note(*heading))
        })
    });
    let mut ranked = factors.models.iter();
    let mut removed = None;
    for &(index, name, outcome) in rows {
        ui.horizontal(|ui| {
            cell(ui, SHARES[0], true, theme::strong(name));
            match outcome.map(|_| ranked.next()) {
                Ok(Some(own)) => {
                    for (column, text) in own.cells().into_iter().enumerate().skip(1) {
                        let color = if column == 5 {
                            verdict_bar::mark(own.evidence.trust, colors).1
                        } else {
                            colors.text
                        };
                        cell(
                            ui,
                            SHARES[column],
                            false,
                            egui::RichText::new(text.replace('-', "−")).color(color),
                        );
                    }
                }
                other => {
                    cell(ui, 1.0 - SHARES[0], true, theme::note(other.err().unwrap_or_default()))
                }
            }
            ui.add_space(8.0);
            if index.is_some()
                && ui
                    .add(Button::new(theme::note("×")).frame(false))
                    .accessible_name(format!("Remove {name}"))
                    .clicked()
            {
                removed = index;
            }
        });
    }
    removed
}

fn chart(ui: &mut Ui, factors: &BayesFactors) {
    let colors = Colors::of(ui);
    let count = factors.models.len();
    ui.add_space(8.0);
    ui.label(theme::strong("Each model's probability, if all were equally likely beforehand"));
    let names: Vec<String> = factors.models.iter().map(|own| own.evidence.name.clone()).collect();
    let letters = (ui.available_width() / count as f32 / 8.0) as usize;
    let short = |mark: egui_plot::GridMark, _: &_| {
        names
            .get(mark.value as usize)
            .map_or(String::new(), |name| name.chars().take(letters).collect())
    };
    let plot = charts::fixed(ui, "Evidence", charts::percentage)
        .custom_x_axes(vec![charts::axis(ui, AxisHints::new_x(), 4.0).formatter(short)])
        .x_grid_spacer(|_| {
            (0..count)
                .map(|index| egui_plot::GridMark { value: index as f64, step_size: 1.0 })
                .collect()
        })
        .show_grid([false, true])
        .height(ui.available_height().clamp(120.0, 320.0));
    let scale = Scale::Named((0..).map(f64::from).zip(names.iter().cloned()).collect());
    chart_builder::show(
        ui,
        plot,
        "Evidence",
        [("model", scale), ("probability", Scale::Percent)],
        |chart| {
            chart
                .plot
                .set_plot_bounds(PlotBounds::from_min_max([-0.7, 0.0], [count as f64 - 0.3, 1.1]));
            let mut bars = Vec::new();
            for (index, own) in factors.models.iter().enumerate() {
                let Some(probability) = own.probability else { continue };
                let fill = if factors.best == Some(index) { colors.text } else { colors.weak }
                    .gamma_multiply(0.7);
                bars.push(
                    Bar::new(index as f64, probability)
                        .width(0.5)
                        .fill(fill)
                        .stroke(Stroke::NONE)
                        .name(&own.evidence.name),
                );
                chart.label([index as f64, probability], percent(probability), colors.text);
            }
            chart.bars(bars);
        },
    );
}
