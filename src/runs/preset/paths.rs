//! The paths in a preset: absolute in memory, and relative to the preset's folder in its file.

use std::path::{Component, Path, PathBuf, absolute};

use super::{MAX_BYTES, Preset};
use crate::ground::halt::Outcome;
use crate::ground::io::{
    Sources, is_built_in, path_to_text, read_text, text_to_path, write_atomically,
};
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
            *path = anchored(path, folder_of(&text_to_path(path)));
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

    /// Makes its paths the ways to them from `folder`.
    pub(crate) fn relative_to(mut self, folder: &Path) -> Self {
        self.paths().for_each(|path| *path = path_to_text(&way(folder, &text_to_path(path))));
        self
    }

    /// It keeps the comments and the layout of the file that it came from, if it has that `source`.
    pub(crate) fn write(&self, file: &Path, source: Option<&Path>) -> Outcome<()> {
        let copy = self.clone().relative_to(&folder_of(file));
        let written = source.and_then(|source| read_text(source, MAX_BYTES).ok());
        let text = written.map_or_else(|| copy.to_ron(), |written| copy.rewrite(&written));
        write_atomically(file, text.as_bytes())
    }
}

/// A path that starts at `folder`, as an absolute one.
pub fn anchored(path: &str, folder: &Path) -> String {
    absolute(folder.join(text_to_path(path))).map_or(path.to_owned(), |whole| path_to_text(&whole))
}

pub fn folder_of(file: &Path) -> PathBuf {
    Path::new(".").join(file).with_file_name("")
}

/// The relative path from a folder to a place, if they have a root in common.
pub fn way(from: &Path, to: &Path) -> PathBuf {
    let [from, to] = [from, to].map(|path| absolute(path).unwrap_or_else(|_| path.to_owned()));
    // `..` leaves the folder that a link points to, so links are followed unless the way only goes down.
    let inner =
        to.strip_prefix(&from).ok().filter(|inner| !inner.starts_with(Component::ParentDir));
    let way = inner.map_or_else(
        || {
            let real = |path: &Path| path.canonicalize().unwrap_or_else(|_| path.to_owned());
            let to = to
                .parent()
                .zip(to.file_name())
                .map_or_else(|| real(&to), |(own, name)| real(own).join(name));
            let from = real(&from);
            let shared = from.components().zip(to.components()).take_while(|(a, b)| a == b).count();
            let up =
                from.components().skip(shared).map(|_| Component::ParentDir).filter(|_| shared > 0);
            up.chain(to.components().skip(shared)).collect()
        },
        Path::to_owned,
    );
    if way.as_os_str().is_empty() { ".".into() } else { way }
}
