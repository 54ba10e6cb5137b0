//! The files and programs that a run draws on.

use std::path::Path;

use egui::{Button, Ui};

use crate::fronts::app::desktop::file_hint;
use crate::fronts::app::files::Files;
use crate::fronts::app::form;
use crate::fronts::app::inputs::Input;
use crate::fronts::app::theme::{self, Colors};
use crate::ground::words::split_list;
use crate::problems::draws;
use crate::problems::target::{Logistic, Picture, Program};

/// A file's name, with a button. Returns whether that was clicked.
pub fn file_row(ui: &mut Ui, path: &str, button: Button<'_>, button_name: &str) -> bool {
    let name = Path::new(path).file_name().unwrap_or_default().to_string_lossy();
    form::row(ui, &name, path, |ui| {
        ui.add(button).accessible_name(button_name).on_hover_text(button_name).clicked()
    })
}

fn text(ui: &mut Ui, label: &str, help: &str, value: &mut String) {
    *value = form::text_row(ui, label, help, "auto", value).unwrap_or(value.clone());
}

/// Names, parted by commas outside brackets.
fn names(ui: &mut Ui, label: &str, help: &str, hint: &str, values: &mut Vec<String>) {
    if let Some(text) = form::text_row(ui, label, help, hint, &values.join(", ")) {
        *values = split_list(&text);
    }
}

pub fn picture(ui: &mut Ui, picture: &Picture, files: &mut Files) {
    if file_row(ui, &picture.file, Button::new("Choose…"), "Choose a PNG or JPEG") {
        files.choose_input(ui.ctx(), Input::Picture);
    }
}

pub fn logistic(ui: &mut Ui, logistic: &mut Logistic, files: &mut Files) {
    if file_row(ui, &logistic.data, Button::new("Choose…"), "Choose a CSV file") {
        files.choose_input(ui.ctx(), Input::Data);
    }
    text(
        ui,
        "Label column",
        "The column to predict. Left automatic, it is one with a name like `label`, or else the last.",
        &mut logistic.label,
    );
    text(
        ui,
        "Positive class",
        "The label that counts as 1. Labels such as yes/no or ±1 need none.",
        &mut logistic.positive,
    );
    names(
        ui,
        "Columns to skip",
        "Columns that are not features, parted by commas.",
        "none",
        &mut logistic.ignore,
    );
}

pub fn draws(ui: &mut Ui, settings: &mut draws::Files, files: &mut Files) {
    settings.paths.retain(|path| {
        !file_row(ui, path, Button::new(theme::note("×")).frame(false), &format!("Remove {path}"))
    });
    if ui
        .button("Add a file of draws…")
        .on_hover_text(file_hint(
            "A table, NumPy's .npy or .npz, or the chains of Stan, ArviZ, emcee, GetDist or a nested sampler.",
        ))
        .clicked()
    {
        files.choose_input(ui.ctx(), Input::Draws);
    }
    names(
        ui,
        "Columns",
        "The column of each coordinate, in order, parted by commas.",
        "auto",
        &mut settings.columns,
    );
    text(
        ui,
        "Chain column",
        "The column that says which chain a draw is from. Without one, each file is a chain.",
        &mut settings.chain,
    );
    text(
        ui,
        "Weight column",
        "The column of the draws' weights, or `none`. Left automatic, it is one with a name like `weight`.",
        &mut settings.weights,
    );
    text(
        ui,
        "Log-weight column",
        "In place of that, the column of the weights' logarithms.",
        &mut settings.log_weights,
    );
}

pub fn program(ui: &mut Ui, program: &mut Program, permit: &mut Option<Program>) {
    let line = shlex::try_join(program.command.iter().map(String::as_str)).unwrap_or_default();
    ui.label(theme::note("Command"));
    if let Some(text) = form::text(ui, "Command", "python3 density.py", &line, ui.available_width())
    {
        // On Windows a backslash parts folders.
        let escaped = if cfg!(windows) { text.replace('\\', "/") } else { text.clone() };
        program.command = shlex::split(&escaped)
            .unwrap_or_else(|| text.split_whitespace().map(str::to_owned).collect());
    }
    program.folder = form::text_row(ui, "Folder", "Where the program runs.", ".", &program.folder)
        .unwrap_or(program.folder.clone());
    if program.command.is_empty()
        || permit.as_ref().is_some_and(|permit| permit.is_same_command(program))
    {
        return;
    }
    let frame =
        egui::Frame::group(ui.style()).stroke(egui::Stroke::new(1.0, Colors::of(ui).caution));
    frame.show(ui, |ui| {
        ui.label("This target runs a program, which can do whatever you can:");
        ui.monospace(program.command_line());
        ui.label(theme::note(format!("in {}", program.folder.escape_debug())));
        if ui.add(theme::primary_button(ui, "Allow and start it")).clicked() {
            *permit = Some(program.clone());
        }
    });
}
