//! Opening and saving presets, without ever losing unsaved changes unasked.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use crossbeam_channel::{Receiver, Sender, bounded};
use egui::Context;

use super::dialogs::{self, Answer, FileKind, PathDialog, Purpose, Reply};
use super::document::Document;
use super::dropped_table::DroppedTable;
use super::figure::write_sealed;
use super::inputs::Input;
use super::results_view::SavedResultView;
use super::session::Session;
use crate::fronts::lesson::Lesson;
use crate::fronts::worker::{Command, Export, ExportOutcome, FilmKind};
use crate::ground::halt::{Halt, Outcome, catch_panic};
use crate::ground::io::write_atomically;
use crate::problems::target::TargetSpec;
use crate::runs::saved::is_saved_result;

const MAX_RECENT: usize = 8;
const PRESET: FileKind = FileKind("a preset", &["ron"]);
pub const DOCUMENT: FileKind = FileKind("a preset or a saved run", &["ron", "lrds"]);
pub const INPUT: FileKind = FileKind(
    "a table, an array or a picture",
    &["csv", "tsv", "txt", "dat", "npy", "npz", "png", "jpg", "jpeg"],
);

pub type Rendering = Box<dyn FnOnce() -> Outcome<Vec<u8>> + Send>;

/// What a path is being asked for.
pub enum PathUse {
    Preset(Purpose),
    Write(String),
    Export(Export),
    /// Work that is too slow for the window's own thread.
    Render(Rendering),
    Film(FilmKind),
    Input(Input),
    /// A preset or a saved run, for the Evidence view.
    Rival,
}

impl PathUse {
    /// Refuses to write over what the `document` reads. Only its own preset may be saved again.
    fn check(&self, path: &Path, document: &Document) -> Outcome<()> {
        let own = match self {
            Self::Preset(Purpose::Open) | Self::Input(_) | Self::Rival => return Ok(()),
            Self::Preset(Purpose::Save) if document.preset_path().is_some() => None,
            _ => document.path.as_deref(),
        };
        document.preset.sources().and(own).spare(path)
    }
}

/// Something that would replace the present document.
pub enum Intent {
    Load(Box<Document>),
    Quit,
}

pub struct Files {
    pub recent: Vec<PathBuf>,
    /// What last became of a file, until dismissed.
    pub message: Option<ExportOutcome>,
    /// How the worker's latest export ended, once that has been shown.
    export_outcome: Option<Arc<ExportOutcome>>,
    dialog: Option<(PathDialog, PathUse)>,
    /// What waits for unsaved changes to be saved or given up.
    waiting: Option<Intent>,
    loaded: bool,
    /// A lesson that has been read, until it is taken.
    pub lesson: Option<Lesson>,
    /// Likewise, models for the Evidence view.
    pub rivals: Vec<Document>,
    /// A result from Python, for as long as it is looked at.
    pub result: Option<SavedResultView>,
    table: Option<DroppedTable>,
    /// For what becomes of renderings.
    rendered: (Sender<ExportOutcome>, Receiver<ExportOutcome>),
}

impl Files {
    pub fn new(recent: Vec<PathBuf>) -> Self {
        Self {
            recent,
            message: None,
            export_outcome: None,
            dialog: None,
            waiting: None,
            loaded: false,
            lesson: None,
            rivals: Vec::new(),
            result: None,
            table: None,
            rendered: bounded(8),
        }
    }

    pub fn is_asking(&self) -> bool {
        self.dialog.is_some()
            || self.table.is_some()
            || self.result.is_some()
            || self.waiting.is_some()
    }

    /// Whether another document has been loaded since the last call.
    pub fn take_loaded(&mut self) -> bool {
        std::mem::take(&mut self.loaded)
    }

    pub fn choose_to_open(&mut self, context: &Context, kind: FileKind) {
        self.dialog.get_or_insert_with(|| {
            (
                PathDialog::native(context, Purpose::Open, kind, String::new()),
                PathUse::Preset(Purpose::Open),
            )
        });
    }

    pub fn save_as(&mut self, context: &Context, document: &Document) {
        self.dialog.get_or_insert_with(|| {
            (
                PathDialog::native(context, Purpose::Save, PRESET, suggested_path(document)),
                PathUse::Preset(Purpose::Save),
            )
        });
    }

    /// Asks where to save something, under a name like `stem`.
    pub fn export(&mut self, context: &Context, kind: FileKind, stem: &str, path_use: PathUse) {
        let path =
            std::env::current_dir().unwrap_or_default().join(format!("{stem}.{}", kind.1[0]));
        self.dialog = Some((
            PathDialog::native(context, Purpose::Save, kind, path.display().to_string()),
            path_use,
        ));
    }

    pub fn choose_input(&mut self, context: &Context, input: Input) {
        self.dialog = Some((
            PathDialog::native(context, Purpose::Open, input.kind(), String::new()),
            PathUse::Input(input),
        ));
    }

    pub fn choose_rival(&mut self, context: &Context) {
        self.dialog = Some((
            PathDialog::native(context, Purpose::Open, DOCUMENT, String::new()),
            PathUse::Rival,
        ));
    }

    fn open_rival(&mut self, path: &Path) {
        self.message = Document::open(&Path::new(".").join(path))
            .map(|rival| self.rivals.push(rival))
            .err()
            .map(|error| Err(error.to_string()));
    }

    /// A picture, a table or an array goes into the preset. Anything else is opened or, if it `is_rival`, weighed.
    pub fn receive(
        &mut self,
        context: &Context,
        path: &Path,
        document: &mut Document,
        is_rival: bool,
    ) {
        let is_regression = matches!(document.preset.target, TargetSpec::Logistic(_));
        match Input::for_file(path, &document.preset) {
            Some(Input::Data) if !is_regression => match &mut self.table {
                Some(table) => table.others.push(path.to_owned()),
                None => self.table = Some(DroppedTable::new(context, path)),
            },
            Some(input) => input.give(path, &mut document.preset),
            None if is_rival => self.open_rival(path),
            None => self.open(context, path, document),
        }
    }

    pub fn type_path(&mut self, purpose: Purpose, document: &Document) {
        self.dialog = Some((
            PathDialog::typed(
                purpose,
                if purpose == Purpose::Save { PRESET } else { DOCUMENT },
                if purpose == Purpose::Save { suggested_path(document) } else { String::new() },
            ),
            PathUse::Preset(purpose),
        ));
    }

    pub fn save(&mut self, context: &Context, document: &mut Document) {
        match document.preset_path() {
            Some(path) => self.save_to(context, &path, document),
            None => self.save_as(context, document),
        }
    }

    fn save_to(&mut self, context: &Context, path: &Path, document: &mut Document) {
        self.message = document.save(path).err().map(|error| Err(error.to_string()));
        let waiting = self.waiting.take();
        if self.message.is_none() {
            self.remember(document);
            waiting.into_iter().for_each(|intent| self.carry_out(context, intent, document));
        }
    }

    /// A file that is wrong changes nothing but the message.
    pub fn open(&mut self, context: &Context, path: &Path, document: &mut Document) {
        self.result = is_saved_result(path).then(|| SavedResultView::new(context, path));
        if self.result.is_some() {
            return;
        }
        if Lesson::is_in(path) {
            self.message = Lesson::open(&Path::new(".").join(path))
                .map(|lesson| self.lesson = Some(lesson))
                .err()
                .map(|error| Err(error.to_string()));
            return;
        }
        match Document::open(&Path::new(".").join(path)) {
            Ok(new) => self.request(context, Intent::Load(Box::new(new)), document),
            Err(error) => self.message = Some(Err(error.to_string())),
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
                *document = *new;
                self.loaded = true;
                self.message = None;
                self.remember(document);
            }
            Intent::Quit => {
                document.revert();
                context.send_viewport_cmd(egui::ViewportCommand::Close);
            }
        }
    }

    fn render(&mut self, context: &Context, path: PathBuf, work: Rendering) {
        let outlet = self.rendered.0.clone();
        let context = context.clone();
        self.message = Some(Ok(format!("Drawing {}…", path.display())));
        std::thread::spawn(move || {
            let outcome = catch_panic(|| write_sealed(&path, &work()?));
            drop(
                outlet.send(
                    outcome
                        .map(|()| format!("Saved {}.", path.display()))
                        .map_err(|halt| halt.to_string()),
                ),
            );
            context.request_repaint();
        });
    }

    fn remember(&mut self, document: &Document) {
        if let Some(path) = &document.path {
            self.recent.retain(|other| other != path);
            self.recent.insert(0, path.clone());
            self.recent.truncate(MAX_RECENT);
        }
    }

    /// Draws whichever question is open, and acts on its answer.
    pub fn show(&mut self, context: &Context, document: &mut Document, session: &mut Session) {
        let latest = session.snapshot().and_then(|snapshot| snapshot.export_outcome.clone());
        if let Some(export_outcome) = latest.filter(|latest| {
            !self.export_outcome.as_ref().is_some_and(|shown| Arc::ptr_eq(shown, latest))
        }) {
            self.message = Some((*export_outcome).clone());
            self.export_outcome = Some(export_outcome);
        }
        self.message = self.rendered.1.try_recv().ok().or(self.message.take());
        self.table.take_if(|table| !table.show(context, &mut document.preset));
        if let Some((mut dialog, path_use)) = self.dialog.take() {
            let reply = dialog.show(context);
            let refusal = match &reply {
                Some(Reply::Path(path)) => path_use.check(path, document).err(),
                _ => None,
            };
            match (reply, path_use) {
                _ if refusal.is_some() => {
                    self.message = refusal.map(|halt| Err(halt.to_string()));
                    self.waiting = None;
                }
                (None, path_use) => self.dialog = Some((dialog, path_use)),
                (Some(Reply::Cancelled), _) => self.waiting = None,
                (Some(Reply::Path(path)), PathUse::Preset(Purpose::Open)) => {
                    self.receive(context, &path, document, false)
                }
                (Some(Reply::Path(path)), PathUse::Preset(Purpose::Save)) => {
                    self.save_to(context, &path, document)
                }
                (Some(Reply::Path(path)), PathUse::Write(text)) => {
                    self.message = write_atomically(&path, text.as_bytes())
                        .err()
                        .map(|error| Err(error.to_string()));
                }
                (Some(Reply::Path(path)), PathUse::Export(what)) => {
                    session.send(Command::Export(what, path))
                }
                (Some(Reply::Path(path)), PathUse::Render(work)) => {
                    self.render(context, path, work)
                }
                (Some(Reply::Path(path)), PathUse::Film(kind)) => {
                    self.render(context, path, film(session, kind, None))
                }
                (Some(Reply::Path(path)), PathUse::Rival) => self.open_rival(&path),
                (Some(Reply::Path(path)), PathUse::Input(input)) => {
                    input.give(&path, &mut document.preset)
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

/// Asks the worker for an animation's frames. The rendering waits for them.
pub fn film(session: &mut Session, kind: FilmKind, size: Option<[u16; 2]>) -> Rendering {
    let (reply, frames) = bounded(1);
    session.send(Command::Film(kind, reply));
    Box::new(move || super::figure::gif(&frames.recv().map_err(|_| Halt::Interrupted)??, size))
}

fn suggested_path(document: &Document) -> String {
    let path = document.preset_path().unwrap_or_else(|| {
        std::env::current_dir().unwrap_or_default().join(format!("{}.ron", document.name))
    });
    path.display().to_string()
}
