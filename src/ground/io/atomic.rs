//! Files that appear whole or not at all.

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use tempfile::NamedTempFile;

use super::digest::digest_of_file;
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
            if let Some(old) = old {
                // The permissions speak of the file's group. Only a member may give it that one.
                #[cfg(unix)]
                drop(std::os::unix::fs::fchown(
                    &file,
                    None,
                    Some(std::os::unix::fs::MetadataExt::gid(&old)),
                ));
                file.as_file().set_permissions(old.permissions())?;
            }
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

    pub fn holding(path: &Path, bytes: &[u8]) -> Outcome<Self> {
        let mut file = Self::create(path)?;
        file.write(bytes).map(|()| file)
    }

    /// Of what has been written.
    pub fn digest(&self) -> String {
        digest_of_file(self.file.path()).unwrap_or_default()
    }

    fn sync(&self) -> Outcome<()> {
        self.file.as_file().sync_all().map_err(|error| cannot_write(&self.path, &error))
    }

    pub fn commit(self) -> Outcome<()> {
        self.sync()?;
        rename(self.file, &self.path)
    }

    /// Commits the `others` that this file speaks for, removes the `stale` ones, and then commits this.
    /// Nothing changes until all are on the disk, and the old file of this name goes first, so it never
    /// stands beside a new one.
    pub fn commit_after(self, mut others: Vec<Self>, stale: &[PathBuf]) -> Outcome<()> {
        let old = self.path.clone();
        others.push(self);
        others.iter().try_for_each(Self::sync)?;
        let (files, _listings): (Vec<_>, Vec<Listing>) =
            others.into_iter().map(|own| ((own.file, own.path), own._listing)).unzip();
        // A signal waits for this, so that only a sudden death can leave the others alone.
        let _no_signal = unfinished();
        for path in [&old].into_iter().chain(stale).filter(|path| path.exists()) {
            fs::remove_file(path).map_err(|error| cannot_write(path, &error))?;
        }
        files.into_iter().try_for_each(|(file, path)| rename(file, &path))
    }

    /// As [`Self::commit`], unless the name is taken by then. Returns whether it was free.
    pub fn commit_if_new(self) -> Outcome<bool> {
        self.sync()?;
        match self.file.persist_noclobber(&self.path) {
            Err(failure) if failure.error.kind() == io::ErrorKind::AlreadyExists => Ok(false),
            outcome => {
                outcome.map(|_| true).map_err(|failure| cannot_write(&self.path, &failure.error))
            }
        }
    }
}

pub fn write_atomically(path: &Path, bytes: &[u8]) -> Outcome<()> {
    AtomicFile::holding(path, bytes)?.commit()
}

fn rename(file: NamedTempFile, path: &Path) -> Outcome<()> {
    file.persist(path).map(drop).map_err(|failure| cannot_write(path, &failure.error))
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

    #[test]
    fn a_set_that_fails_half_way_leaves_no_old_report_beside_new_samples() {
        let folder = tempfile::tempdir().unwrap();
        let [samples, preset, report] =
            ["samples", "preset", "report"].map(|name| folder.path().join(name));
        let new = |path: &Path| AtomicFile::holding(path, b"new").unwrap();
        [&samples, &report].into_iter().for_each(|path| write_atomically(path, b"old").unwrap());
        let others = vec![new(&samples), new(&preset)];
        fs::create_dir(&preset).unwrap();
        assert!(new(&report).commit_after(others, &[]).is_err());
        assert!(fs::read(&samples).unwrap() == b"new" && !report.exists());
    }
}
