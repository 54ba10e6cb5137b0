//! The files that a run reads, which none of its outputs may replace.

use std::path::{Path, PathBuf};

use crate::ground::halt::{Halt, Outcome};

#[derive(Clone, Default)]
pub struct Sources(pub Vec<PathBuf>);

impl Sources {
    pub fn and(mut self, path: Option<&Path>) -> Self {
        self.0.extend(path.map(Path::to_owned));
        self
    }

    pub fn hold(&self, path: &Path) -> bool {
        self.0.iter().any(|source| is_same_file(source, path))
    }

    /// Refuses an `output` that is one of them.
    pub fn spare(&self, output: &Path) -> Outcome<()> {
        match self.0.iter().find(|source| is_same_file(source, output)) {
            None => Ok(()),
            Some(source) => Err(Halt::Failed(format!(
                "{}: writing this would replace {}, which is being read. Choose another name or folder",
                output.display(),
                source.display()
            ))),
        }
    }
}

/// By any path or link. It is false unless both exist.
pub fn is_same_file(a: &Path, b: &Path) -> bool {
    // Opening a pipe would wait for its other end.
    let can_open = |path: &Path| path.is_file() || path.is_dir();
    can_open(a) && can_open(b) && same_file::is_same_file(a, b).unwrap_or(false)
}
