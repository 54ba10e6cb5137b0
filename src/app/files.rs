//! Opening and saving presets, without ever losing unsaved changes unasked.

use std::path::{Path, PathBuf};

use egui::Context;

use super::dialogs::{self, Answer, FileKind, PathDialog, Purpose, Reply};
use super::document::Document;
use crate::io::write_atomically;
use crate::preset::Preset;

const MAX_RECENT: usize = 8;
const PRESET: FileKind = FileKind("a preset", &["ron"]);

/// What a path is being asked for.
enum Errand {
    Preset(Purpose),
    Write(String),
}

/// Something that would replace the present document.
pub enum Intent {
    Load(Box<Document>),
    Quit,
}

pub struct Files {
    pub recent: Vec<PathBuf>,
    /// What last went wrong with a file, until dismissed.
    pub error: Option<String>,
    dialog: Option<(PathDialog, Errand)>,
    /// What waits for unsaved changes to be saved or given up.
    waiting: Option<Intent>,
    loaded: bool,
}

impl Files {
    pub fn new(recent: Vec<PathBuf>) -> Self {
        Self { recent, error: None, dialog: None, waiting: None, loaded: false }
    }

    pub fn is_asking(&self) -> bool {
        self.dialog.is_some() || self.waiting.is_some()
    }

    /// Whether another document has been loaded since the last call.
    pub fn take_loaded(&mut self) -> bool {
        std::mem::take(&mut self.loaded)
    }

    pub fn choose_to_open(&mut self, context: &Context) {
        self.dialog.get_or_insert_with(|| {
            (
                PathDialog::native(context, Purpose::Open, PRESET, String::new()),
                Errand::Preset(Purpose::Open),
            )
        });
    }

    pub fn save_as(&mut self, context: &Context, document: &Document) {
        self.dialog.get_or_insert_with(|| {
            (
                PathDialog::native(context, Purpose::Save, PRESET, suggested_path(document)),
                Errand::Preset(Purpose::Save),
            )
        });
    }

    /// Asks where to save `text`, under a name like `stem`.
    pub fn export(&mut self, context: &Context, kind: FileKind, stem: &str, text: String) {
        let path =
            std::env::current_dir().unwrap_or_default().join(format!("{stem}.{}", kind.1[0]));
        self.dialog = Some((
            PathDialog::native(context, Purpose::Save, kind, path.display().to_string()),
            Errand::Write(text),
        ));
    }

    pub fn type_path(&mut self, purpose: Purpose, document: &Document) {
        self.dialog = Some((
            PathDialog::typed(
                purpose,
                PRESET,
                if purpose == Purpose::Save { suggested_path(document) } else { String::new() },
            ),
            Errand::Preset(purpose),
        ));
    }

    pub fn save(&mut self, context: &Context, document: &mut Document) {
        match document.path.clone() {
            Some(path) => self.save_to(context, &path, document),
            None => self.save_as(context, document),
        }
    }

    fn save_to(&mut self, context: &Context, path: &Path, document: &mut Document) {
        self.error = document.save(path).err().map(|error| error.to_string());
        let waiting = self.waiting.take();
        if self.error.is_none() {
            self.remember(document);
            waiting.into_iter().for_each(|intent| self.carry_out(context, intent, document));
        }
    }

    /// A file that is wrong changes nothing but the message.
    pub fn open(&mut self, context: &Context, path: &Path, document: &mut Document) {
        match Preset::read(path) {
            Ok(preset) => self.request(
                context,
                Intent::Load(Box::new(Document::new(preset, &Path::new(".").join(path)))),
                document,
            ),
            Err(error) => self.error = Some(error.to_string()),
        }
    }

    pub fn request(&mut self, context: &Context, intent: Intent, document: &mut Document) {
        if document.is_edited() {
            self.waiting = Some(intent);
        } else {
            self.carry_out(context, intent, document);
        }
    }

    fn carry_out(&mut self, context: &Context, intent: Intent, document: &mut Document) {
        match intent {
            Intent::Load(new) => {
                (*document, self.loaded, self.error) = (*new, true, None);
                self.remember(document);
            }
            Intent::Quit => {
                document.revert();
                context.send_viewport_cmd(egui::ViewportCommand::Close);
            }
        }
    }

    fn remember(&mut self, document: &Document) {
        if let Some(path) = &document.path {
            self.recent.retain(|other| other != path);
            self.recent.insert(0, path.clone());
            self.recent.truncate(MAX_RECENT);
        }
    }

    /// Draws whichever question is open, and acts on its answer.
    pub fn show(&mut self, context: &Context, document: &mut Document) {
        if let Some((mut dialog, errand)) = self.dialog.take() {
            match (dialog.show(context), errand) {
                (None, errand) => self.dialog = Some((dialog, errand)),
                (Some(Reply::Cancelled), _) => self.waiting = None,
                (Some(Reply::Path(path)), Errand::Preset(Purpose::Open)) => {
                    self.open(context, &path, document)
                }
                (Some(Reply::Path(path)), Errand::Preset(Purpose::Save)) => {
                    self.save_to(context, &path, document)
                }
                (Some(Reply::Path(path)), Errand::Write(text)) => {
                    self.error = write_atomically(&path, text.as_bytes())
                        .err()
                        .map(|error| error.to_string());
                }
            }
        } else if self.waiting.is_some() {
            match dialogs::ask_about_changes(context, &document.name) {
                Some(Answer::Save) => self.save(context, document),
                Some(Answer::Discard) => self
                    .waiting
                    .take()
                    .into_iter()
                    .for_each(|intent| self.carry_out(context, intent, document)),
                Some(Answer::Cancel) => self.waiting = None,
                None => {}
            }
        }
    }
}

fn suggested_path(document: &Document) -> String {
    let path = document.path.clone().unwrap_or_else(|| {
        std::env::current_dir().unwrap_or_default().join(format!("{}.ron", document.name))
    });
    path.display().to_string()
}
