//! The preset being edited: where it came from, whether it is saved, and its history.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use egui::util::undoer::Undoer;
use serde::{Deserialize, Serialize};

use crate::ground::error::Error;
use crate::runs::preset::{BuiltIn, GALLERY, Preset};
use crate::runs::saved::{SavedRun, is_saved_run};

pub struct Document {
    pub preset: Preset,
    /// The preset as last opened or saved.
    pub(super) saved: Preset,
    pub name: String,
    /// What it was opened from or last saved to; `None` for a built-in.
    pub path: Option<PathBuf>,
    /// The saved run that it came from, until the worker takes it up.
    pub run: Option<Arc<SavedRun>>,
    /// The lesson and the step that it is the run of.
    pub lesson: Option<(usize, usize)>,
    /// Whether its sweep starts as it opens.
    pub starts_sweep: bool,
    pub(super) history: Undoer<Preset>,
    pub(super) shown_title: String,
}

/// A document between one start of the window and the next. Presets are kept as their own
/// text, which every later release reads.
#[derive(Serialize, Deserialize)]
pub struct Stored {
    preset: String,
    saved: String,
    source: PathBuf,
}

impl Document {
    /// `source` is a built-in's name or a file's path.
    pub fn new(preset: Preset, source: &Path) -> Self {
        let path = BuiltIn::named(&source.to_string_lossy())
            .is_none()
            .then(|| std::path::absolute(source).unwrap_or_else(|_| source.to_owned()));
        let mut history = Undoer::default();
        history.add_undo(&preset);
        Self {
            saved: preset.clone(),
            preset,
            name: stem(source),
            path,
            run: None,
            lesson: None,
            starts_sweep: false,
            history,
            shown_title: String::new(),
        }
    }

    /// A built-in, a preset's file or a saved run.
    pub fn open(source: &Path) -> Result<Self, Error> {
        if !is_saved_run(source) {
            return Ok(Self::new(Preset::open(source)?, source));
        }
        let run = Arc::new(SavedRun::read(source)?);
        Ok(Self { run: Some(Arc::clone(&run)), ..Self::new(run.preset.clone(), source) })
    }

    /// Where Save writes. A saved run is never overwritten by a mere preset.
    pub fn preset_path(&self) -> Option<PathBuf> {
        self.path.clone().filter(|path| !is_saved_run(path))
    }

    /// One that has no file yet.
    pub fn untitled(preset: Preset, name: String) -> Self {
        Self { name, path: None, ..Self::new(preset, Path::new("")) }
    }

    /// Changes the preset in a way that is not worth a question when it is lost.
    pub fn play_with(&mut self, preset: Preset) {
        if !self.is_edited() && self.path.is_none() {
            self.saved = preset.clone();
        }
        self.preset = preset;
    }

    pub fn built_in(built_in: &BuiltIn) -> Self {
        Self::new(built_in.preset(), Path::new(built_in.name))
    }

    pub fn welcome() -> Self {
        Self::built_in(&GALLERY[0])
    }

    pub fn store(&self) -> Stored {
        Stored {
            preset: self.preset.to_ron(),
            saved: self.saved.to_ron(),
            source: self.path.clone().unwrap_or_else(|| self.name.clone().into()),
        }
    }

    pub fn restore(stored: Stored) -> Option<Self> {
        // The file may have been edited elsewhere since, and a save must not undo that.
        let is_untitled = stored.source.is_relative()
            && BuiltIn::named(&stored.source.to_string_lossy()).is_none();
        if stored.preset == stored.saved
            && !is_untitled
            && let Ok(document) = Self::open(&stored.source)
        {
            return Some(document);
        }
        let mut document = Self::new(Preset::from_ron(&stored.saved).ok()?, &stored.source);
        document.path.take_if(|_| is_untitled);
        // Settings left out of range give way to the saved ones.
        if let Ok(preset) = Preset::from_ron(&stored.preset) {
            document.preset = preset;
        }
        Some(document)
    }

    pub fn is_edited(&self) -> bool {
        self.preset != self.saved
    }

    pub fn revert(&mut self) {
        self.preset = self.saved.clone();
    }

    pub fn save(&mut self, path: &Path) -> Result<(), Error> {
        self.preset.validate().map_err(|invalid| {
            Error::Input(format!("Not saved, since it could not be opened again: {invalid}"))
        })?;
        self.preset.write(path, self.preset_path().as_deref())?;
        self.saved = self.preset.clone();
        self.name = stem(path);
        self.path = std::path::absolute(path).ok();
        Ok(())
    }

    pub fn record_history(&mut self, time: f64) {
        self.history.feed_state(time, &self.preset);
    }

    pub fn can_undo(&self) -> bool {
        self.history.has_undo(&self.preset)
    }

    pub fn can_redo(&self) -> bool {
        self.history.has_redo(&self.preset)
    }

    pub fn undo(&mut self) {
        if let Some(earlier) = self.history.undo(&self.preset) {
            self.preset = earlier.clone();
        }
    }

    pub fn redo(&mut self) {
        if let Some(later) = self.history.redo(&self.preset) {
            self.preset = later.clone();
        }
    }

    /// The name, with a mark if there are unsaved changes.
    pub fn title(&self) -> String {
        format!("{}{}", self.name, if self.is_edited() { " •" } else { "" })
    }

    pub fn update_title(&mut self, context: &egui::Context) {
        let title = format!("{} – LRDS Lab", self.title());
        if title != self.shown_title {
            context.send_viewport_cmd(egui::ViewportCommand::Title(title.clone()));
            self.shown_title = title;
        }
    }
}

fn stem(path: &Path) -> String {
    path.file_stem().unwrap_or_default().to_string_lossy().into_owned()
}
