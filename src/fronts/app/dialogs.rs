//! The questions that the window asks.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, TryRecvError, bounded};
use egui::{Context, Id, Key, Modal, Ui};

use super::theme;

/// With no dialog on the desktop, rfd answers as if cancelled. No person cancels this fast.
const TOO_QUICK: Duration = Duration::from_millis(700);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    Open,
    Save,
}

/// A kind of file, as a dialog names it, and its extensions, the usual one first.
#[derive(Clone, Copy)]
pub struct FileKind(pub &'static str, pub &'static [&'static str]);

pub enum Reply {
    Path(PathBuf),
    Cancelled,
}

/// Asks for a path: by the desktop's own dialog or, failing that, in a text field.
pub struct PathDialog {
    purpose: Purpose,
    kind: FileKind,
    /// The desktop's answer, and how long it took.
    native: Option<Receiver<(Option<PathBuf>, Duration)>>,
    text: String,
    has_focused: bool,
}

impl PathDialog {
    pub fn typed(purpose: Purpose, kind: FileKind, text: String) -> Self {
        Self { purpose, kind, native: None, text, has_focused: false }
    }

    pub fn native(context: &Context, purpose: Purpose, kind: FileKind, suggestion: String) -> Self {
        let mut dialog = rfd::AsyncFileDialog::new().add_filter(kind.0, kind.1);
        let path = Path::new(&suggestion);
        if let (Some(folder), Some(name)) = (path.parent(), path.file_name()) {
            dialog = dialog.set_directory(folder).set_file_name(name.to_string_lossy());
        }
        // macOS needs the dialog made on this thread; it is awaited on another.
        let choice: std::pin::Pin<Box<dyn Future<Output = _> + Send>> = match purpose {
            Purpose::Open => Box::pin(dialog.pick_file()),
            Purpose::Save => Box::pin(dialog.save_file()),
        };
        let (sender, receiver) = bounded(1);
        let context = context.clone();
        let start = Instant::now();
        std::thread::spawn(move || {
            drop(sender.send((pollster::block_on(choice).map(PathBuf::from), start.elapsed())));
            context.request_repaint();
        });
        Self { native: Some(receiver), ..Self::typed(purpose, kind, suggestion) }
    }

    pub fn show(&mut self, context: &Context) -> Option<Reply> {
        match self.native.as_ref().map(Receiver::try_recv) {
            Some(Ok((Some(path), _))) => return Some(Reply::Path(path)),
            Some(Ok((None, waited))) if waited > TOO_QUICK => return Some(Reply::Cancelled),
            Some(Err(TryRecvError::Empty)) => {}
            _ => self.native = None,
        }
        let modal = Modal::new(Id::unique("path")).show(context, |ui| {
            ui.set_width(460.0);
            let verb = if self.purpose == Purpose::Open { "Open" } else { "Save" };
            ui.label(theme::heading(format!("{verb} {}", self.kind.0)));
            if self.native.is_none() {
                return self.text_field(ui);
            }
            ui.label("Choose a file in the desktop's dialog.");
            if ui.button("Type a path instead").clicked() {
                self.native = None;
            }
            None
        });
        if modal.should_close() { Some(Reply::Cancelled) } else { modal.inner }
    }

    fn text_field(&mut self, ui: &mut Ui) -> Option<Reply> {
        let field = ui
            .add(
                egui::TextEdit::singleline(&mut self.text)
                    .hint_text(format!("folder/name.{}", self.kind.1[0]))
                    .desired_width(f32::INFINITY),
            )
            .accessible_name("Path");
        if !std::mem::replace(&mut self.has_focused, true) {
            field.request_focus();
        }
        let path = self.path();
        let replaces = self.purpose == Purpose::Save && path.exists();
        if replaces {
            ui.colored_label(
                theme::Colors::of(ui).caution,
                "There is a file of this name already.",
            );
        }
        let entered =
            field.lost_focus() && ui.input(|input| input.key_pressed(Key::Enter)) && !replaces;
        let verb = match self.purpose {
            Purpose::Open => "Open this file",
            Purpose::Save if replaces => "Replace it",
            Purpose::Save => "Save here",
        };
        let row = ui.horizontal(|ui| {
            let is_named = path.file_name().is_some();
            let confirmed = ui.add_enabled(is_named, theme::primary_button(ui, verb)).clicked()
                || (entered && is_named);
            if ui.button("Cancel").clicked() {
                Some(Reply::Cancelled)
            } else {
                confirmed.then_some(Reply::Path(path))
            }
        });
        row.inner
    }

    /// The text as a shell or a file manager would give it: perhaps quoted, perhaps from `~`.
    fn path(&self) -> PathBuf {
        let text = self.text.trim().trim_matches(['"', '\'']);
        let mut path = text
            .strip_prefix("~/")
            .zip(std::env::home_dir())
            .map_or_else(|| text.into(), |(rest, home)| home.join(rest));
        if self.purpose == Purpose::Save && path.extension().is_none() {
            path.set_extension(self.kind.1[0]);
        }
        path
    }
}

pub enum Answer {
    Save,
    Discard,
    Cancel,
}

pub fn ask_about_changes(context: &Context, name: &str) -> Option<Answer> {
    let modal = Modal::new(Id::unique("unsaved")).show(context, |ui| {
        ui.set_width(340.0);
        ui.label(theme::heading("Unsaved changes"));
        ui.label(format!("“{name}” has been changed since it was opened or saved."));
        let row = ui.horizontal(|ui| {
            let clicked = [
                ui.add(theme::primary_button(ui, "Save them")),
                ui.button("Discard them"),
                ui.button("Cancel"),
            ]
            .map(|button| button.clicked());
            [Answer::Save, Answer::Discard, Answer::Cancel]
                .into_iter()
                .zip(clicked)
                .find_map(|(answer, clicked)| clicked.then_some(answer))
        });
        row.inner
    });
    if modal.should_close() { Some(Answer::Cancel) } else { modal.inner }
}
