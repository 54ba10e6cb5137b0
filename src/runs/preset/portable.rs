//! A preset as it is passed on: with its files, and without the path of its author's folders.

use std::path::{Component, Path, PathBuf, absolute};

use super::Preset;
use super::paths::way;
use crate::ground::halt::Outcome;
use crate::ground::io::{
    digest, digest_of_file, file_name, make_folder, path_to_text, text_to_path, write_atomically,
};
use crate::problems::draws::paramnames_beside;

/// Files by their paths.
type Contents = [(String, Vec<u8>)];

/// The folder of the files that travel with a preset.
const COPIES: &str = "data";

pub struct Portable<'a> {
    pub preset: Preset,
    /// Under their paths in it, each with whether that is the place of a copy.
    pub files: Vec<(String, &'a [u8], bool)>,
}

impl Preset {
    /// For a file in `folder`. Of its `contents`, those that `stay` are named by the way to them, and the
    /// others by a place for a copy, which their digest makes their own.
    pub(crate) fn portable<'a>(
        &self,
        folder: &Path,
        contents: &'a Contents,
        stays: impl Fn(&Path, &[u8]) -> bool,
    ) -> Portable<'a> {
        let (mut preset, mut files) = (self.clone(), Vec::new());
        for path in preset.paths() {
            let companions = [path.clone()].into_iter().chain(paramnames_beside(path));
            let own: Vec<_> =
                companions.filter_map(|own| contents.iter().find(|file| file.0 == own)).collect();
            let is_copied = own
                .first()
                .is_some_and(|file| file.0 == *path && !stays(&text_to_path(path), &file.1));
            let home =
                digest(own.iter().map(|file| digest(&file.1)).collect::<String>().as_bytes());
            let renamed = |path: &str| match is_copied {
                true => format!("{COPIES}/{}/{}", &home[..16], file_name(path)),
                false => path_to_text(&way(folder, &text_to_path(path))),
            };
            files.extend(
                own.into_iter().map(|(path, bytes)| (renamed(path), &bytes[..], is_copied)),
            );
            *path = renamed(path);
        }
        Portable { preset, files }
    }

    /// For a saved run in `folder`, which holds the files.
    pub(crate) fn for_saved_run<'a>(&self, folder: &Path, contents: &'a Contents) -> Portable<'a> {
        self.portable(folder, contents, |path, _| is_discreet(folder, path))
    }

    /// For a preset in `folder`, which must find the files as they were.
    pub(crate) fn for_folder<'a>(&self, folder: &Path, contents: &'a Contents) -> Portable<'a> {
        self.portable(folder, contents, |path, bytes| {
            is_discreet(folder, path) && digest_of_file(path) == Some(digest(bytes))
        })
    }
}

impl Portable<'_> {
    /// Returns the names of those that it needs.
    pub fn write_copies(&self, folder: &Path) -> Outcome<Vec<String>> {
        let write = |(path, bytes, _): &(String, &[u8], bool)| {
            let copy = folder.join(text_to_path(path));
            if !copy.exists() {
                make_folder(copy.parent().unwrap_or(folder))?;
                write_atomically(&copy, bytes)?;
            }
            Ok(file_name(path))
        };
        self.files.iter().filter(|file| file.2).map(write).collect()
    }
}

/// Whether the way from `folder` to a file tells nothing of where the two are kept: it only goes down or
/// only up, or it stays within the current folder.
fn is_discreet(folder: &Path, file: &Path) -> bool {
    let way = way(folder, file);
    let ups = way.components().take_while(|&own| own == Component::ParentDir).count();
    let here = std::env::current_dir().ok().filter(|own| own.parent().is_some());
    let is_within = |path: &Path| {
        let whole: PathBuf = path.canonicalize().or_else(|_| absolute(path)).unwrap_or_default();
        here.as_ref().is_some_and(|here| whole.starts_with(here))
    };
    way.is_relative()
        && (ups == 0
            || ups + 1 == way.components().count()
            || (is_within(folder) && is_within(file)))
}
