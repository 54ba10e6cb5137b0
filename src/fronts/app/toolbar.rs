//! The bar along the top: presets, files, transport and progress.

use egui::{Button, ProgressBar, RichText, ThemePreference, Ui};

use super::chrome::Chrome;
use super::desktop::{COMMAND_KEY, file_hint};
use super::dialogs::{FileKind, Purpose};
use super::document::Document;
use super::figure::capture;
use super::files::{DOCUMENT, Files, INPUT, PathUse};
use super::form::chosen;
use super::playhead::Playhead;
use super::session::Session;
use super::theme::{self, Colors};
use super::transport;
use crate::ground::io::SampleFormat;
use crate::runs::method::Stage;

use crate::fronts::worker::{Export, FilmKind, Snapshot, State};

pub fn show(
    ui: &mut Ui,
    document: &mut Document,
    session: &mut Session,
    files: &mut Files,
    chrome: &mut Chrome,
    playhead: &mut Playhead,
) {
    ui.horizontal(|ui| {
        if chrome.is_presenting() {
            if ui.button("Leave").on_hover_text("Stop presenting (Esc or F5).").clicked() {
                chrome.toggle_presenting(ui.ctx());
            }
        } else {
            chrome.shows_gallery |=
                ui.button("Gallery").on_hover_text("Pick a ready-made target.").clicked();
            ui.menu_button("File ▾", |ui| file_menu(ui, document, files));
            ui.menu_button("Export ▾", |ui| export_menu(ui, session, files));
            ui.menu_button("View ▾", |ui| {
                let current = ui.ctx().options(|options| options.theme_preference);
                for (theme, name) in [
                    (ThemePreference::Light, "Light theme"),
                    (ThemePreference::Dark, "Dark theme"),
                    (ThemePreference::System, "The desktop's theme"),
                ] {
                    if chosen(ui.selectable_label(theme == current, name), ui) {
                        ui.ctx().set_theme(theme);
                    }
                }
                ui.separator();
                egui::gui_zoom::zoom_menu_buttons(ui);
                ui.separator();
                if chosen(
                    ui.add(Button::new("Present").shortcut_text("F5")).accessible_name("Present"),
                    ui,
                ) {
                    chrome.toggle_presenting(ui.ctx());
                }
                chrome.shows_help |= chosen(
                    ui.add(Button::new("Keyboard shortcuts").shortcut_text("F1"))
                        .accessible_name("Keyboard shortcuts"),
                    ui,
                );
            });
        }
        ui.separator();
        transport::show(ui, session, playhead);
        ui.separator();
        ui.with_layout(egui::Layout::right_to_left(egui::Align::Center), |ui| {
            if !chrome.is_presenting() {
                let button = Button::new("Details").selected(chrome.has_details);
                chrome.has_details ^= ui
                    .add(button)
                    .on_hover_text("Show every setting, view and statistic.")
                    .clicked();
            }
            session.snapshot().into_iter().for_each(|snapshot| progress(ui, snapshot));
            // The window's own title has the name too.
            if theme::width_of(ui, theme::strong(document.title())) > ui.available_width() {
                return;
            }
            ui.centered_and_justified(|ui| {
                let place = document
                    .path
                    .as_ref()
                    .map_or("A built-in preset".to_owned(), |path| path.display().to_string());
                ui.add(egui::Label::new(theme::strong(document.title())).truncate()).on_hover_text(
                    place + if document.is_edited() { ", with unsaved changes" } else { "" },
                );
            });
        });
    });
}

fn file_menu(ui: &mut Ui, document: &mut Document, files: &mut Files) {
    let item = |ui: &mut Ui, name: &str, keys: &str, enabled: bool| {
        let keys = if keys.is_empty() { String::new() } else { format!("{COMMAND_KEY}+{keys}") };
        chosen(
            ui.add_enabled(enabled, Button::new(name).shortcut_text(keys)).accessible_name(name),
            ui,
        )
    };
    if item(ui, "Open…", "O", true) {
        files.choose_to_open(ui.ctx(), DOCUMENT);
    }
    let hint = file_hint("Data for a model, your own draws, or a picture to sample.");
    if chosen(ui.button("Open a table or a picture…").on_hover_text(hint), ui) {
        files.choose_to_open(ui.ctx(), INPUT);
    }
    if item(ui, "Save", "S", true) {
        files.save(ui.ctx(), document);
    }
    if item(ui, "Save as…", "Shift+S", true) {
        files.save_as(ui.ctx(), document);
    }
    for (name, purpose) in
        [("Open a typed path…", Purpose::Open), ("Save to a typed path…", Purpose::Save)]
    {
        if item(ui, name, "", true) {
            files.type_path(purpose, document);
        }
    }
    ui.separator();
    if item(ui, "Undo", "Z", document.can_undo()) {
        document.undo();
    }
    if item(ui, "Redo", "Shift+Z", document.can_redo()) {
        document.redo();
    }
    if !files.recent.is_empty() {
        ui.separator();
        ui.label(theme::note("Recent"));
    }
    for path in files.recent.clone() {
        if chosen(
            ui.button(path.file_name().unwrap_or_default().to_string_lossy())
                .on_hover_text(path.display().to_string()),
            ui,
        ) {
            files.open(ui.ctx(), &path, document);
        }
    }
}

fn export_menu(ui: &mut Ui, session: &Session, files: &mut Files) {
    let samples =
        |format: SampleFormat, is_resampled: bool| Export::Samples { format, is_resampled };
    let csv = FileKind("the samples as CSV", &["csv"]);
    let npy = FileKind("the samples as a NumPy array", &["npy"]);
    let items = [
        ("Weighted samples, CSV…", csv, "samples", samples(SampleFormat::Csv, false)),
        ("Weighted samples, .npy…", npy, "samples", samples(SampleFormat::Npy, false)),
        ("Resampled, CSV…", csv, "resampled", samples(SampleFormat::Csv, true)),
        ("Resampled, .npy…", npy, "resampled", samples(SampleFormat::Npy, true)),
        ("Report, JSON…", FileKind("the report", &["json"]), "report", Export::Report),
        ("The trained run…", FileKind("the trained run", &["lrds"]), "run", Export::Run),
    ];
    let is_done = session.snapshot().is_some_and(|snapshot| snapshot.conclusion.is_some());
    for (name, kind, stem, what) in items {
        if chosen(
            ui.add_enabled(is_done, Button::new(name))
                .on_disabled_hover_text("Let the run finish first."),
            ui,
        ) {
            files.export(ui.ctx(), kind, stem, PathUse::Export(what));
        }
    }
    ui.separator();
    ui.label(theme::note("A figure, as PNG or SVG"));
    for name in capture::offered(ui.ctx()) {
        if chosen(ui.button(format!("{name}…")), ui) {
            capture::ask(ui.ctx(), &name);
        }
    }
    ui.separator();
    ui.label(theme::note("An animated GIF"));
    for (name, stem, kind) in [
        ("Of the training…", "training", FilmKind::Training),
        ("Of the reverse diffusion…", "diffusion", FilmKind::Diffusion),
    ] {
        if chosen(
            ui.add_enabled(is_done, Button::new(name))
                .on_disabled_hover_text("Let the run finish first."),
            ui,
        ) {
            files.export(ui.ctx(), FileKind("the animation", &["gif"]), stem, PathUse::Film(kind));
        }
    }
}

fn progress(ui: &mut Ui, snapshot: &Snapshot) {
    let colors = Colors::of(ui);
    let (done, planned) = snapshot.progress;
    let (fraction, color, text) = match (&snapshot.state, snapshot.stage) {
        (state, _) if let Some(share) = snapshot.racing => (
            share as f32,
            colors.accent,
            if *state == State::Paused { "comparing, paused" } else { "comparing" }.to_owned(),
        ),
        (state, _) if let Some((done, all)) = snapshot.sweeping => (
            done as f32 / all as f32,
            colors.accent,
            format!(
                "sweeping {done}/{all}{}",
                if *state == State::Paused { ", paused" } else { "" }
            ),
        ),
        (State::Failed(_), _) => (1.0, colors.bad, "stopped".to_owned()),
        (_, None) => {
            (1.0, colors.good, format!("done in {:.2} s", snapshot.seconds.iter().sum::<f64>()))
        }
        (state, Some(stage)) => {
            let left = snapshot.seconds[stage as usize] / done.max(1) as f64
                * planned.saturating_sub(done) as f64;
            let outlook = match state {
                State::Paused => ", paused".to_owned(),
                _ if stage == Stage::Reference || left < 1.0 => String::new(),
                _ if left < 120.0 => format!(", {left:.0} s left"),
                _ => format!(", {:.0} min left", left / 60.0),
            };
            let count = if planned > 1 { format!(" {done}/{planned}") } else { String::new() };
            (
                done as f32 / planned.max(1) as f32,
                colors.accent,
                format!("{}{count}{outlook}", stage.activity()),
            )
        }
    };
    let bar = ProgressBar::new(fraction).desired_width(if ui.available_width() > 380.0 {
        110.0
    } else {
        40.0
    });
    ui.add(bar.desired_height(6.0).fill(color)).accessible_name("Progress").on_hover_text(&text);
    let width = ui.available_width().clamp(0.0, 170.0);
    let fits = theme::width_of(ui, &text) < width;
    ui.allocate_ui_with_layout(egui::vec2(width, 22.0), *ui.layout(), |ui| {
        ui.set_min_width(if width < 170.0 { width } else { 110.0 });
        ui.label(
            RichText::new(if fits {
                &text
            } else {
                text.split([' ', ',']).next().unwrap_or_default()
            })
            .weak(),
        );
    });
}
