//! The Compare view: samplers raced under one budget.

mod gallery;
mod scoreboard;

use egui::{DragValue, Ui, UiBuilder, vec2};
use serde::{Deserialize, Serialize};

use self::scoreboard::Scoreboard;
use super::canvas::Canvas;
use super::dialogs::FileKind;
use super::files::{Files, PathUse};
use super::form::chosen;
use super::session::Session;
use super::theme::{self, Colors};
use crate::fronts::worker::Command;
use crate::runs::preset::{Preset, SamplerSpec};
use crate::runs::report::Budget;
use crate::runs::study::{Entrant, Format, RaceSettings, Table};

const VARIATIONAL: &[&str] = &["pis", "dds", "dis", "cmcd"];
/// Every entrant that can be ticked, by family.
const FAMILIES: [(&str, &[&str]); 5] = [
    ("LRDS", &["gmm-lrds:fast", "gmm-lrds:guided", "g-lrds", "ebm-lrds", "reference-is"]),
    ("Local", &["mala", "rwmh", "hmc", "nuts"]),
    ("Annealed", &["annealed-langevin", "smc", "replica-exchange"]),
    ("Variational", VARIATIONAL),
    ("Adaptive", &["idem", "pdds"]),
];

const EXPORTS: [(Format, &str, FileKind); 3] = [
    (Format::Csv, "CSV", FileKind("the table as CSV", &["csv"])),
    (Format::Markdown, "Markdown", FileKind("the table as Markdown", &["md"])),
    (Format::Latex, "LaTeX", FileKind("the table as LaTeX", &["tex"])),
];

/// What the next race will be.
#[derive(Clone, Serialize, Deserialize)]
#[serde(default)]
pub struct Entry {
    ticked: Vec<String>,
    /// Whether the variational rivals train under the reverse KL.
    uses_kl: bool,
    counts_evaluations: bool,
    seconds: f64,
    millions: f64,
    seeds: usize,
}

impl Default for Entry {
    fn default() -> Self {
        let ticked = [
            "gmm-lrds:fast",
            "gmm-lrds:guided",
            "g-lrds",
            "reference-is",
            "mala",
            "smc",
            "replica-exchange",
            "dds",
        ];
        Self {
            ticked: ticked.map(String::from).into(),
            uses_kl: false,
            counts_evaluations: false,
            seconds: 2.0,
            millions: 10.0,
            seeds: 1,
        }
    }
}

pub struct CompareView {
    pub entry: Entry,
    /// Each entrant's name and its tick box's label, by family.
    choices: Vec<Vec<(&'static str, String)>>,
    scoreboard: Scoreboard,
}

impl CompareView {
    pub fn new(entry: Entry, preset: &Preset) -> Self {
        let choice = |&name: &&'static str| {
            let label = Entrant::named(name, preset).map(|entrant| match name.contains(':') {
                true => entrant.label,
                false => entrant.sampler.label().to_owned(),
            });
            (name, label.unwrap_or_default())
        };
        // A sampler that no family lists is offered all the same.
        let is_listed = |name: &&str| {
            FAMILIES
                .iter()
                .flat_map(|family| family.1)
                .any(|listed| listed.split(':').next() == Some(name))
        };
        let others: Vec<&str> = SamplerSpec::all()
            .iter()
            .map(|spec| spec.get().name())
            .filter(|name| !is_listed(name))
            .collect();
        let families = FAMILIES.iter().map(|family| family.1).chain([&others[..]]);
        Self {
            entry,
            choices: families.map(|names| names.iter().map(choice).collect()).collect(),
            scoreboard: Scoreboard::default(),
        }
    }

    pub fn start(&self, preset: &Preset, session: &mut Session) {
        let entry = &self.entry;
        let entrant = |&(name, _): &(&str, String)| {
            let suffix = if entry.uses_kl && VARIATIONAL.contains(&name) { ":kl" } else { "" };
            Entrant::named(&format!("{name}{suffix}"), preset)
                .ok()
                .filter(|_| entry.ticked.iter().any(|ticked| ticked == name))
        };
        let entrants: Vec<Entrant> = self.choices.iter().flatten().filter_map(entrant).collect();
        let budget = match entry.counts_evaluations {
            true => Budget::Evaluations((1e6 * entry.millions) as u64),
            false => Budget::Seconds(entry.seconds),
        };
        if !entrants.is_empty() && session.invalid.is_none() {
            let settings = RaceSettings {
                preset: preset.clone(),
                entrants,
                seeds: entry.seeds.max(1),
                budget,
                backend: session.options.backend,
            };
            session.send(Command::Compare(Some(Box::new(settings))));
        }
    }

    pub fn show(
        &mut self,
        ui: &mut Ui,
        canvas: &mut Canvas,
        preset: &Preset,
        session: &mut Session,
        files: &mut Files,
    ) {
        let scenes = session.snapshot().map(|snapshot| snapshot.scenes.clone()).unwrap_or_default();
        ui.horizontal(|ui| {
            self.controls(ui, preset, session);
            ui.add_enabled_ui(scenes.race.is_some(), |ui| {
                ui.menu_button("Export table ▾", |ui| {
                    scenes.race.iter().for_each(|race| export_menu(ui, &race.table, files))
                });
            });
        });
        let Some((race, target)) = scenes.race.zip(scenes.target) else {
            ui.add_space(18.0);
            ui.label(theme::heading("Why not just use X?"));
            ui.label("Tick the samplers to race, and start. They take turns, under the same budget and from the same reference samples.");
            ui.add_space(8.0);
            return self.tick_boxes(ui);
        };
        if let Some(failure) = &race.failure {
            ui.colored_label(Colors::of(ui).bad, format!("✖ The comparison stopped: {failure}."));
        }
        let area = ui.available_rect_before_wrap();
        let below = (23.0 * race.lanes.len() as f32 + 90.0)
            .clamp(0.42 * area.height(), 0.58 * area.height());
        let (top, bottom) = area.split_top_bottom_at_y(area.bottom() - below);
        gallery::show(ui, top, canvas, &race, &target.plane, self.scoreboard.hovered);
        let ui = &mut ui.new_child(UiBuilder::new().max_rect(bottom.shrink2(vec2(0.0, 2.0))));
        self.scoreboard.show(ui, &race);
    }

    fn controls(&mut self, ui: &mut Ui, preset: &Preset, session: &mut Session) {
        if session.snapshot().is_some_and(|snapshot| snapshot.racing.is_some()) {
            if ui.add_sized([96.0, 22.0], egui::Button::new("Stop the race")).clicked() {
                session.send(Command::Compare(None));
            }
        } else {
            let start = theme::primary_button(ui, "Start the race").min_size(vec2(96.0, 22.0));
            let can_start = !self.entry.ticked.is_empty() && session.invalid.is_none();
            if ui
                .add_enabled(can_start, start)
                .on_disabled_hover_text("Tick a sampler, and mend any wrong setting.")
                .clicked()
            {
                self.start(preset, session);
            }
        }
        let config = egui::containers::menu::MenuConfig::new()
            .close_behavior(egui::PopupCloseBehavior::CloseOnClickOutside);
        egui::containers::menu::MenuButton::new(format!("{} samplers ▾", self.entry.ticked.len()))
            .config(config)
            .ui(ui, |ui| self.tick_boxes(ui));
        ui.separator();
        let entry = &mut self.entry;
        let help = "What each sampler may spend on each seed, its MCMC and its fit included.";
        ui.weak("Budget").on_hover_text(help);
        let (amount, unit) = if entry.counts_evaluations {
            (&mut entry.millions, " M")
        } else {
            (&mut entry.seconds, " s")
        };
        let speed = 0.01 * *amount;
        ui.add(DragValue::new(amount).range(0.05..=1e5).speed(speed).max_decimals(2).suffix(unit))
            .accessible_name("Budget for each sampler")
            .on_hover_text(help);
        ui.selectable_value(&mut entry.counts_evaluations, false, "of time");
        ui.selectable_value(&mut entry.counts_evaluations, true, "of evaluations").on_hover_text(
            "Millions of points at which the target is evaluated: what counts when it is costly.",
        );
        ui.separator();
        let label = ui.weak("Seeds");
        ui.add(DragValue::new(&mut entry.seeds).range(1..=100).speed(0.05))
            .labelled_by(label.id)
            .on_hover_text("Runs of each sampler. From two on, the table shows their spread.");
        ui.separator();
    }

    fn tick_boxes(&mut self, ui: &mut Ui) {
        let entry = &mut self.entry;
        egui::Grid::new("entrants").spacing([22.0, 4.0]).show(ui, |ui| {
            for (family, _) in FAMILIES {
                ui.label(theme::note(family));
            }
            ui.end_row();
            for rank in 0..self.choices.iter().map(Vec::len).max().unwrap_or(0) {
                for family in &self.choices {
                    let Some((name, label)) = family.get(rank) else {
                        ui.label("");
                        continue;
                    };
                    let mut is_ticked = entry.ticked.iter().any(|ticked| ticked == name);
                    if ui.checkbox(&mut is_ticked, label).changed() {
                        entry.ticked.retain(|ticked| ticked != name);
                        entry.ticked.extend(is_ticked.then(|| (*name).to_owned()));
                    }
                }
                ui.end_row();
            }
        });
        ui.horizontal(|ui| {
            if ui.button("Tick all").clicked() {
                entry.ticked =
                    self.choices.iter().flatten().map(|(name, _)| (*name).to_owned()).collect();
            }
            if ui.button("Tick none").clicked() {
                entry.ticked.clear();
            }
            ui.checkbox(&mut entry.uses_kl, "Variational samplers use the reverse KL")
                .on_hover_text(
                    "In place of the log-variance loss, which the paper uses for all of them.",
                );
        });
    }
}

fn export_menu(ui: &mut Ui, table: &Table, files: &mut Files) {
    for (format, name, kind) in EXPORTS {
        if chosen(ui.button(format!("Save as {name}…")), ui) {
            files.export(ui.ctx(), kind, "comparison", PathUse::Write(table.export(format)));
        }
    }
    ui.separator();
    for (format, name, _) in EXPORTS {
        if chosen(ui.button(format!("Copy as {name}")), ui) {
            ui.ctx().copy_text(table.export(format));
        }
    }
}
