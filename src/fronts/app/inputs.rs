//! Files that a preset reads, and where in it each belongs.

use std::path::Path;

use super::dialogs::FileKind;
use crate::problems::draws::Files;
use crate::problems::target::{Logistic, Picture, TargetSpec};
use crate::runs::preset::Preset;
use crate::samplers::chains::SourceSpec;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Input {
    Picture,
    Data,
    Draws,
}

impl Input {
    pub fn kind(self) -> FileKind {
        match self {
            Self::Picture => FileKind("a picture", &["png", "jpg", "jpeg"]),
            Self::Data => FileKind("a table of data", &["csv", "tsv", "txt", "dat"]),
            Self::Draws => FileKind(
                "a file of draws",
                &[
                    "csv",
                    "tsv",
                    "txt",
                    "dat",
                    "npy",
                    "npz",
                    "paramnames",
                    "nc",
                    "nc4",
                    "h5",
                    "hdf5",
                ],
            ),
        }
    }

    /// A table is draws if the preset reads some, and otherwise data, unless the user says not.
    pub fn for_file(path: &Path, preset: &Preset) -> Option<Self> {
        let extension = path.extension()?.to_string_lossy().to_lowercase();
        [Self::Picture, Self::Data, Self::Draws].into_iter().find(|&input| {
            input.kind().1.contains(&extension.as_str())
                && (input != Self::Data || preset.draw_files().is_none())
        })
    }

    pub fn give(self, path: &Path, preset: &mut Preset) {
        let path = whole(path);
        match (self, &mut preset.target, &mut preset.reference_samples) {
            (Self::Picture, TargetSpec::Picture(picture), _) => picture.file = path,
            (Self::Picture, target, source) => {
                *target = TargetSpec::Picture(Picture { file: path, ..Picture::default() });
                *source = SourceSpec::default();
            }
            (Self::Data, TargetSpec::Logistic(logistic), _) => {
                *logistic = Logistic {
                    data: path,
                    table: Default::default(),
                    label: String::new(),
                    positive: String::new(),
                    ignore: Vec::new(),
                    ..logistic.clone()
                };
            }
            (Self::Data, TargetSpec::Model(model), _) => {
                (model.data, model.table) = (path, Default::default())
            }
            (Self::Data, ..) => {}
            (Self::Draws, _, SourceSpec::Files(files)) if files.paths.contains(&path) => {}
            (Self::Draws, _, SourceSpec::Files(files)) => files.paths.push(path),
            (Self::Draws, _, source) => {
                *source = SourceSpec::Files(Files { paths: vec![path], ..Files::default() })
            }
        }
        preset.description.clear();
    }
}

/// A path as a preset holds it.
pub fn whole(path: &Path) -> String {
    crate::ground::io::path_to_text(&std::path::absolute(path).unwrap_or_else(|_| path.to_owned()))
}
