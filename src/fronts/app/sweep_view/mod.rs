//! The Sweep view: one setting varied, and the curve as it fills in.

mod chart;

use egui::{Button, ComboBox, DragValue, Ui, vec2};

use super::dialogs::FileKind;
use super::document::Document;
use super::files::{Files, Intent, PathUse};
use super::form::{self, chosen};
use super::session::Session;
use super::theme::{self, Colors};
use crate::fronts::worker::Command;
use crate::ground::settings::{Choice, Field, Kind, Value};
use crate::ground::words::{brief, significant};
use crate::runs::preset::{BuiltIn, MAX_SEEDS, Measure, Preset, SweepSpec};
use crate::runs::study::SweepPlan;

#[derive(Default)]
pub struct SweepView {
    /// Where the reports are kept; empty for nowhere.
    folder: String,
    fault: Option<String>,
}

/// A few values around a setting's present one.
fn around(field: &Field, present: Option<f64>) -> Vec<f64> {
    let (min, max) = field.range().unwrap_or_default();
    let present = present.unwrap_or(1.0);
    let values = match field.kind {
        Kind::Real { step, .. } if present == 0.0 => {
            [0.0, 10.0, 20.0, 40.0, 80.0].map(|steps| steps * step)
        }
        Kind::Real { step, .. } if step > 0.0 => {
            [0.5, 0.75, 1.0, 1.25, 1.5].map(|factor| factor * present)
        }
        Kind::Integer { .. } => {
            [0.25, 0.5, 1.0, 2.0, 4.0].map(|factor| (factor * present.max(4.0)).round())
        }
        _ => [0.25, 0.5, 1.0, 2.0, 4.0].map(|factor| factor * present),
    };
    let mut values: Vec<f64> = values
        .into_iter()
        .filter(|value| (min..=max).contains(value))
        .map(|value| significant(value, 5))
        .collect();
    values.dedup();
    values
}

impl SweepView {
    fn plan(&self, preset: &Preset, session: &Session) -> SweepPlan {
        SweepPlan {
            folder: (!self.folder.is_empty()).then(|| self.folder.clone().into()),
            ..SweepPlan::of(preset, session.options.backend)
        }
    }

    pub fn start(&self, preset: &Preset, session: &mut Session) {
        session.send(Command::Sweep(Some(Box::new(self.plan(preset, session)))));
    }

    /// Returns the run that was clicked on.
    pub fn show(
        &mut self,
        ui: &mut Ui,
        document: &mut Document,
        session: &mut Session,
        files: &mut Files,
    ) -> Option<Preset> {
        let scene = session.snapshot().and_then(|snapshot| snapshot.scenes.sweep.clone());
        let before = document.preset.sweep.clone().unwrap_or_default();
        let mut spec = before.clone();
        let is_current = scene.as_ref().is_some_and(|scene| {
            scene.plan.as_ref() == Some(&self.plan(&document.preset, session))
        });
        let curves = scene.as_ref().and_then(|scene| scene.curves.get(spec.measure as usize));
        ui.horizontal(|ui| {
            if session.snapshot().is_some_and(|snapshot| snapshot.sweeping.is_some()) {
                if ui.add_sized([120.0, 22.0], Button::new("Stop the sweep")).clicked() {
                    session.send(Command::Sweep(None));
                }
            } else {
                let resumes = is_current
                    && scene.as_ref().is_some_and(|scene| scene.progress.0 < scene.progress.1);
                let button = theme::primary_button(
                    ui,
                    if resumes { "Resume the sweep" } else { "Start the sweep" },
                )
                .min_size(vec2(120.0, 22.0));
                let start = ui
                    .add_enabled(!spec.values.is_empty() && session.invalid.is_none(), button)
                    .on_hover_text("Runs that are already done are kept.");
                if start
                    .on_disabled_hover_text(
                        "Choose a setting and its values, and mend any wrong setting.",
                    )
                    .clicked()
                {
                    self.start(&document.preset, session);
                }
            }
            self.setting(ui, &mut spec, &document.preset, session);
            ui.menu_button("The paper's studies ▾", |ui| studies(ui, document, files, false));
        });
        ui.horizontal_wrapped(|ui| {
            self.details(ui, &mut spec);
            if ui.add_enabled(curves.is_some(), Button::new("Export CSV…")).clicked() {
                files.export(
                    ui.ctx(),
                    FileKind("the curve as CSV", &["csv"]),
                    "sweep",
                    PathUse::Write(curves.map(|curves| curves.to_csv()).unwrap_or_default()),
                );
            }
        });
        if spec != before {
            document.preset.sweep = Some(spec);
        }
        for fault in self
            .fault
            .iter()
            .chain(scene.iter().flat_map(|scene| &scene.failure))
            .chain(curves.iter().flat_map(|curves| curves.failures.first()))
        {
            ui.colored_label(Colors::of(ui).bad, format!("✖ {fault}"));
        }
        let Some((curves, scene)) = curves.zip(scene.as_ref()) else {
            ui.add_space(12.0);
            ui.label(theme::heading("What does this setting do?"));
            ui.label(
                "Choose a setting and some values above, or begin with one of the paper's studies.",
            );
            egui::ScrollArea::vertical().show(ui, |ui| studies(ui, document, files, true));
            return None;
        };
        let (value, sampler) = chart::show(
            ui,
            curves,
            &document.preset.setting_name(&curves.path),
            scene.progress,
            is_current,
        )?;
        Some(scene.jobs[value][sampler].clone())
    }

    fn setting(&mut self, ui: &mut Ui, spec: &mut SweepSpec, preset: &Preset, session: &Session) {
        ui.weak("Vary");
        let shown = if spec.vary.is_empty() {
            "choose a setting".to_owned()
        } else {
            preset.setting_name(&spec.vary)
        };
        let menu = ComboBox::from_id_salt("vary")
            .width(190.0)
            .height(420.0)
            .truncate()
            .selected_text(shown)
            .show_ui(ui, |ui| {
                ui.style_mut().wrap_mode = Some(egui::TextWrapMode::Extend);
                let resolved = session
                    .snapshot()
                    .map(|snapshot| snapshot.resolved.numeric_fields())
                    .unwrap_or_default();
                for (field, value) in preset.numeric_fields() {
                    if chosen(
                        ui.selectable_label(field.key == spec.vary, field.full_name())
                            .on_hover_text(format!("{}\nIn a preset: {}", field.help, field.key)),
                        ui,
                    ) {
                        let automatic =
                            || resolved.iter().find(|(other, _)| other.key == field.key)?.1;
                        spec.vary = field.key.to_string();
                        spec.values = around(&field, value.or_else(automatic));
                        self.fault = None;
                    }
                }
            });
        menu.response.accessible_name("Setting to vary");
        ui.weak("over");
        let listed =
            spec.values.iter().map(|&value| brief(value)).collect::<Vec<String>>().join(", ");
        if let Some(text) = form::text(
            ui,
            "Values to try",
            "1, 2, 4",
            &listed,
            (ui.available_width() - 160.0).clamp(80.0, 360.0),
        ) {
            self.fault = form::parse_numbers(&text).map(|values| spec.values = values).err();
        }
    }

    fn details(&mut self, ui: &mut Ui, spec: &mut SweepSpec) {
        ui.weak("Show");
        let index = spec.measure as usize;
        if let Some(picked) = form::choice(
            ui,
            "Measure to show",
            "What the curve shows. Changing it reruns nothing.",
            spec.measure.label(),
            Measure::LABELS,
            Some(index),
        ) {
            spec.measure = Measure::from_number(Some(picked as f64));
        }
        let label = ui.weak("Seeds");
        ui.add(DragValue::new(&mut spec.seeds).range(1..=MAX_SEEDS).speed(0.05))
            .labelled_by(label.id)
            .on_hover_text(
                "Runs at each value. From two on, a band shows their standard deviation.",
            );
        let width = ((ui.available_size_before_wrap().x - 240.0) / 2.0).clamp(104.0, 220.0);
        ui.weak("Samplers")
            .on_hover_text("Names parted by commas, such as gmm-lrds:guided, smc, dds.");
        if let Some(text) = form::text(
            ui,
            "Samplers to sweep",
            "the preset's own",
            &spec.samplers.join(", "),
            width,
        ) {
            spec.samplers = text
                .split([',', ';', ' '])
                .filter(|name| !name.is_empty())
                .map(str::to_owned)
                .collect();
        }
        ui.weak("Folder").on_hover_text("Keeps each run's report, so that the sweep resumes after the window has closed. Reports from a cluster are read from here too.");
        self.folder = form::text(ui, "Folder for the reports", "none", &self.folder, width)
            .unwrap_or(self.folder.clone());
    }
}

fn studies(ui: &mut Ui, document: &mut Document, files: &mut Files, is_page: bool) {
    ui.set_max_width(if is_page { ui.available_width().min(640.0) } else { 430.0 });
    ui.with_layout(egui::Layout::top_down_justified(egui::Align::Min), |ui| {
        for (built_in, description) in
            BuiltIn::described().filter(|(built_in, _)| built_in.is_sweep())
        {
            let button = Button::new(theme::two_lines(
                ui,
                theme::strong(format!("{}\n", super::gallery::title(built_in.name))),
                theme::note(description),
            ))
            .wrap();
            if ui
                .add(if is_page { button.fill(Colors::of(ui).panel) } else { button })
                .accessible_name(built_in.name)
                .clicked()
            {
                files.request(
                    ui.ctx(),
                    Intent::Load(Box::new(Document {
                        starts_sweep: true,
                        ..Document::built_in(built_in)
                    })),
                    document,
                );
                if !is_page {
                    ui.close();
                }
            }
        }
    });
}
