//! The paths in a preset: absolute in memory, and relative to the preset's folder in its file.

use std::path::{Path, PathBuf, absolute};

use super::Preset;
use crate::ground::halt::Outcome;
use crate::ground::io::{Sources, is_built_in, path_to_text, text_to_path, write_atomically};
use crate::problems::draws::paramnames_beside;

impl Preset {
    pub(crate) fn paths(&mut self) -> impl Iterator<Item = &mut String> {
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
            let given = text_to_path(path);
            if let Ok(whole) = absolute(folder_of(&given).join(&given)) {
                *path = path_to_text(&whole);
            }
        }
    }

    /// Its files, those beside its draws that name their columns, and any in its program's command.
    pub(crate) fn sources(&self) -> Sources {
        let mut all: Vec<PathBuf> = self.clone().paths().map(|path| text_to_path(path)).collect();
        let draws = self.draw_files().into_iter().flat_map(|files| &files.paths);
        all.extend(draws.flat_map(|path| paramnames_beside(path)).map(|path| text_to_path(&path)));
        if let Some(program) = self.program() {
            all.extend(program.command.iter().map(|word| text_to_path(&program.folder).join(word)));
        }
        all.retain(|path| path.is_file());
        Sources(all)
    }

    /// Makes the paths within `folder` relative to it, so that it can be moved.
    pub(crate) fn relative_to(mut self, folder: &Path) -> Self {
        self.anchor(Path::new("."));
        for path in self.paths() {
            if let Ok(inner) = text_to_path(path).strip_prefix(folder) {
                *path = path_to_text(if inner == "" { Path::new(".") } else { inner });
            }
        }
        self
    }

    pub(crate) fn write(&self, file: &Path) -> Outcome<()> {
        let whole = absolute(file).unwrap_or_default();
        let copy = self.clone().relative_to(whole.parent().unwrap_or(&whole));
        write_atomically(file, copy.to_ron().as_bytes())
    }
}
