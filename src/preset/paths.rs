//! The paths in a preset: absolute in memory, and relative to the preset's folder in its file.

use std::path::{Path, absolute};

use super::Preset;
use crate::halt::Outcome;
use crate::io::{is_built_in, write_atomically};

impl Preset {
    pub(super) fn paths(&mut self) -> impl Iterator<Item = &mut String> {
        let all = self
            .target
            .get_mut()
            .paths()
            .into_iter()
            .chain(self.reference_samples.get_mut().paths());
        all.filter(|path| !path.is_empty() && !is_built_in(path))
    }

    /// Makes relative paths start at `folder`.
    pub(crate) fn anchor(&mut self, folder: &Path) {
        self.anchor_each(|_| folder);
    }

    pub(crate) fn anchor_each<'a>(&mut self, folder_of: impl Fn(&Path) -> &'a Path) {
        for path in self.paths() {
            if let Ok(whole) = absolute(folder_of(Path::new(path)).join(&*path)) {
                *path = whole.to_string_lossy().into_owned();
            }
        }
    }

    /// Paths within the file's folder become relative, so that the folder can be moved.
    pub(crate) fn write(&self, file: &Path) -> Outcome<()> {
        let mut copy = self.clone();
        let whole = absolute(file).unwrap_or_default();
        copy.anchor(Path::new("."));
        for path in copy.paths() {
            if let Some(inner) =
                whole.parent().and_then(|folder| Path::new(path).strip_prefix(folder).ok())
            {
                *path = Some(inner.to_string_lossy().into_owned())
                    .filter(|inner| !inner.is_empty())
                    .unwrap_or_else(|| ".".to_owned());
            }
        }
        write_atomically(file, copy.to_ron().as_bytes())
    }
}
