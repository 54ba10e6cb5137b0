//! The line along the bottom: whether to trust the result, or what is happening.

use egui::{Color32, Label, Ui};

use super::Tab;
use super::session::Session;
use super::theme::{self, Colors};
use crate::fronts::lesson::{Reveal, Reveals};
use crate::fronts::worker::{ExportOutcome, Snapshot, State};
use crate::ground::warning::{Trust, Warning};
use crate::runs::method::Stage;
use crate::runs::preset::Preset;

const UNCHECKED: &str = "This first answer is not yet checked.";

/// Whether there is anything to say. A lesson may hold the verdict back, but never a failure.
pub fn is_needed(session: &Session, reveals: Reveals, message: &Option<ExportOutcome>) -> bool {
    reveals.has(Reveal::Verdict)
        || message.is_some()
        || session.invalid.is_some()
        || matches!(session.state(), State::Failed(_))
}

/// A warning's button changes `preset`.
pub fn show(
    ui: &mut Ui,
    session: &Session,
    preset: &mut Preset,
    tab: Tab,
    reveals: Reveals,
    message: &mut Option<ExportOutcome>,
) {
    let colors = Colors::of(ui);
    if let Some(export_outcome) = message.clone() {
        ui.horizontal(|ui| {
            if ui.button("Dismiss").clicked() {
                *message = None;
            }
            match export_outcome {
                Ok(text) => line(ui, "✔", &text, colors.good),
                Err(text) => line(ui, "✖", &text, colors.bad),
            }
        });
    }
    if let Some(invalid) = &session.invalid {
        return line(
            ui,
            "✖",
            &format!("{invalid}. The last settings that worked are still shown."),
            colors.bad,
        );
    }
    let Some(snapshot) = session.snapshot() else {
        return line(ui, "●", "Starting…", colors.weak);
    };
    if let Some(notice) = &snapshot.notice {
        line(ui, "⚠", notice, colors.caution);
    }
    if let Some(race) =
        snapshot.scenes.race.as_ref().filter(|_| tab == Tab::Compare || snapshot.racing.is_some())
    {
        return line(ui, "●", &race.table.caption, colors.weak);
    }
    if !reveals.has(Reveal::Verdict) && !matches!(snapshot.state, State::Failed(_)) {
        return;
    }
    if snapshot.sweeping.is_some() || (tab == Tab::Sweep && snapshot.scenes.sweep.is_some()) {
        return line(
            ui,
            "●",
            "Each point is the mean of whole runs, each from its own seed and from cold. Open one to see its verdict.",
            colors.weak,
        );
    }
    match (&snapshot.state, &snapshot.conclusion) {
        (State::Failed(message), _) => line(
            ui,
            "✖",
            &format!("The run stopped: {}.", message.trim_end_matches('.')),
            colors.bad,
        ),
        (_, Some(conclusion)) => {
            let verdict = &conclusion.verdict;
            let (mark, color) = mark(verdict.trust, colors);
            let is_in_line = |warning: &&Warning| verdict.line.contains(&warning.to_string());
            let others = verdict.warnings.iter().filter(|warning| !is_in_line(warning));
            let others =
                others.map(|warning| ("⚠", warning.to_string(), colors.caution, Some(warning)));
            let first =
                (mark, verdict.line.clone(), color, verdict.warnings.iter().find(is_in_line));
            let mut offered = Vec::new();
            for (mark, text, color, warning) in [first].into_iter().chain(others) {
                let remedy = warning.and_then(Warning::remedy).filter(|remedy| {
                    !offered.contains(remedy)
                        && remedy.applied(preset, &snapshot.resolved) != *preset
                });
                offered.extend(remedy.clone());
                if Some(&text) == snapshot.notice.as_ref() {
                    continue;
                }
                ui.horizontal(|ui| {
                    ui.colored_label(color, mark);
                    if let Some(remedy) =
                        remedy.filter(|remedy| ui.small_button(remedy.label()).clicked())
                    {
                        *preset = remedy.applied(preset, &snapshot.resolved);
                    }
                    words(ui, &text);
                });
            }
        }
        (_, None) => {
            match snapshot.scenes.check.as_ref().filter(|_| snapshot.stage == Some(Stage::Check)) {
                Some(check) => {
                    let found =
                        check.events.last().map_or(String::new(), |event| format!(" {event}"));
                    line(ui, "●", &format!("{UNCHECKED}{found} {}", check.activity), colors.accent);
                }
                None => line(ui, "●", narration(snapshot), colors.weak),
            }
        }
    }
}

/// The mark carries the meaning too, for those who cannot tell the colours apart.
pub fn line(ui: &mut Ui, mark: &str, text: &str, color: Color32) {
    ui.horizontal(|ui| {
        ui.colored_label(color, mark);
        words(ui, text);
    });
}

fn words(ui: &mut Ui, text: &str) {
    ui.add(Label::new(theme::with_hats(text, Colors::of(ui).text)).wrap());
}

fn narration(snapshot: &Snapshot) -> &'static str {
    match snapshot.stage {
        Some(Stage::Mcmc)
            if snapshot.state == State::Paused && snapshot.scenes.chains.is_none() =>
        {
            "Ready. Play, or step through it."
        }
        Some(Stage::Mcmc) => {
            "MCMC chains start in every mode. Unless they cross, each mode keeps the share that it started with, whatever it truly weighs."
        }
        Some(Stage::Reference) => {
            "A reference is fitted to the draws. It gets the modes' shapes right, and inherits their weights."
        }
        Some(Stage::Energy) => {
            "A network tilts the mixture, at every noise level, until it takes the shape of the draws. The Energy view shows it beside the mixture."
        }
        Some(Stage::Training) if snapshot.resolved.sampler.get().recipe().is_none() => {
            snapshot.resolved.sampler.get().provenance()
        }
        Some(Stage::Training) => {
            "The diffusion sampler starts as the reference, and learns from the density alone where the mass belongs."
        }
        Some(Stage::Sampling) => "Drawing the samples…",
        Some(Stage::Check) => UNCHECKED,
        Some(Stage::Target | Stage::Modes | Stage::Truth) | None => {
            "Preparing the target: its modes and, where they can be had, their true weights…"
        }
    }
}

pub fn mark(trust: Trust, colors: Colors) -> (&'static str, egui::Color32) {
    match trust {
        Trust::Sound => ("✔", colors.good),
        Trust::Qualified => ("⚠", colors.caution),
        Trust::Unsound => ("✖", colors.bad),
    }
}
