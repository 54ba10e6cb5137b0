//! The files that a target is built from. A saved run keeps them, so that it opens anywhere.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};

use super::text::read_bytes;
use crate::ground::halt::{Halt, Outcome};

const PREFIX: &str = "builtin:";
const BUILT_IN: [(&str, &[u8]); 8] = [
    ("planet", include_bytes!("../../../assets/data/planet.csv")),
    ("galaxies", include_bytes!("../../../assets/data/galaxies.csv")),
    ("sensors", include_bytes!("../../../assets/data/sensors.csv")),
    ("ionosphere", include_bytes!("../../../assets/data/ionosphere.csv")),
    ("sonar", include_bytes!("../../../assets/data/sonar.csv")),
    ("german-credit", include_bytes!("../../../assets/data/german-credit.csv")),
    ("breast-cancer", include_bytes!("../../../assets/data/breast-cancer.csv")),
    ("letters", include_bytes!("../../../assets/data/letters.png")),
];

/// Whether a path names a file that is compiled in, such as `builtin:sonar`.
pub fn is_built_in(path: &str) -> bool {
    path.starts_with(PREFIX)
}

/// Files by their paths. Whatever is read through it stays in it.
#[derive(Default)]
pub struct FileStore(Mutex<BTreeMap<String, Arc<[u8]>>>);

impl FileStore {
    pub fn holding(files: &[(String, Vec<u8>)]) -> Self {
        Self(Mutex::new(
            files.iter().map(|(path, bytes)| (path.clone(), bytes[..].into())).collect(),
        ))
    }

    pub fn contents(&self) -> Vec<(String, Vec<u8>)> {
        self.0
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .iter()
            .map(|(path, bytes)| (path.clone(), bytes.to_vec()))
            .collect()
    }

    pub fn read(&self, path: &str, limit: usize) -> Outcome<Arc<[u8]>> {
        if let Some(name) = path.strip_prefix(PREFIX) {
            let file = BUILT_IN.into_iter().find(|file| file.0 == name).map(|file| file.1.into());
            return file.ok_or_else(|| {
                Halt::Failed(format!(
                    "there is no `{path}`. The built-in files are: {}",
                    BUILT_IN.map(|file| file.0).join(", ")
                ))
            });
        }
        let mut files = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if !files.contains_key(path) {
            let bytes = read_bytes(&super::text_to_path(path), limit)
                .map_err(|error| Halt::Failed(format!("{path}: cannot read: {error}")))?;
            files.insert(path.to_owned(), bytes.into());
        }
        Ok(Arc::clone(&files[path]))
    }
}
