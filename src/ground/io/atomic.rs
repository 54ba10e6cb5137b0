//! Files that appear whole or not at all.

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use tempfile::NamedTempFile;

use crate::ground::halt::{Halt, Outcome};

/// The temporary files in use.
static UNFINISHED: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

fn unfinished() -> MutexGuard<'static, Vec<PathBuf>> {
    UNFINISHED.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Removes every temporary file, and calls `end` before another can be made.
#[cfg(unix)]
pub fn abandon_files(end: impl FnOnce()) {
    let paths = unfinished();
    paths.iter().for_each(|path| drop(fs::remove_file(path)));
    end();
}

/// A temporary file's place in [`UNFINISHED`].
struct Listing(PathBuf);

impl Drop for Listing {
    fn drop(&mut self) {
        unfinished().retain(|path| *path != self.0);
    }
}

/// A file written beside its destination and renamed over it at the end. Dropped earlier, it
/// leaves nothing behind, and the old file as it was.
pub struct AtomicFile {
    path: PathBuf,
    file: NamedTempFile,
    _listing: Listing,
}

impl AtomicFile {
    pub fn create(path: &Path) -> Outcome<Self> {
        // Writing through a link should change the file that it points to.
        let path = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
        let open = || -> io::Result<NamedTempFile> {
            let folder = path
                .parent()
                .filter(|parent| !parent.as_os_str().is_empty())
                .unwrap_or(Path::new("."));
            let old = fs::metadata(&path).ok();
            if old.as_ref().is_some_and(|old| !old.is_file()) {
                return Err(io::Error::other("it is not a plain file"));
            }
            if old.as_ref().is_some_and(|old| old.permissions().readonly()) {
                return Err(io::Error::other("it is read-only"));
            }
            // Opened as any new file is, since a temporary one would be private to its owner.
            let file = tempfile::Builder::new()
                .prefix(".lrds-")
                .make_in(folder, |path| fs::File::create_new(path))?;
            old.map_or(Ok(()), |old| file.as_file().set_permissions(old.permissions()))?;
            Ok(file)
        };
        let mut listed = unfinished();
        let file = open().map_err(|error| cannot_write(&path, &error))?;
        listed.push(file.path().to_owned());
        Ok(Self { _listing: Listing(file.path().to_owned()), file, path })
    }

    pub fn write(&mut self, bytes: &[u8]) -> Outcome<()> {
        self.file.as_file_mut().write_all(bytes).map_err(|error| cannot_write(&self.path, &error))
    }

    pub fn commit(self) -> Outcome<()> {
        self.file.as_file().sync_all().map_err(|error| cannot_write(&self.path, &error))?;
        self.file
            .persist(&self.path)
            .map(drop)
            .map_err(|failure| cannot_write(&self.path, &failure.error))
    }

    /// As [`Self::commit`], unless the name is taken by then. Returns whether it was free.
    pub fn commit_if_new(self) -> Outcome<bool> {
        self.file.as_file().sync_all().map_err(|error| cannot_write(&self.path, &error))?;
        match self.file.persist_noclobber(&self.path) {
            Err(failure) if failure.error.kind() == io::ErrorKind::AlreadyExists => Ok(false),
            outcome => {
                outcome.map(|_| true).map_err(|failure| cannot_write(&self.path, &failure.error))
            }
        }
    }
}

pub fn write_atomically(path: &Path, bytes: &[u8]) -> Outcome<()> {
    let mut file = AtomicFile::create(path)?;
    file.write(bytes)?;
    file.commit()
}

pub fn make_folder(folder: &Path) -> Outcome<()> {
    fs::create_dir_all(folder).map_err(|error| {
        Halt::Failed(format!("{}: cannot make this folder: {error}", folder.display()))
    })
}

fn cannot_write(path: &Path, error: &io::Error) -> Halt {
    Halt::Failed(format!("{}: cannot write: {error}", path.display()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_abandoned_write_leaves_the_old_file_and_nothing_else() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("kept.txt");
        write_atomically(&path, b"old").unwrap();
        let mut file = AtomicFile::create(&path).unwrap();
        file.write(b"half of the n").unwrap();
        drop(file);
        assert_eq!(fs::read(&path).unwrap(), b"old");
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
        assert!(
            write_atomically(folder.path(), b"")
                .unwrap_err()
                .to_string()
                .contains("not a plain file")
        );
    }
}
