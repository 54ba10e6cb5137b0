//! Telling contents apart. It guards against accidents, not against forgery.

use std::io::Read;
use std::path::Path;

use twox_hash::XxHash3_128;

pub fn digest(bytes: &[u8]) -> String {
    format!("{:032x}", XxHash3_128::oneshot(bytes))
}

/// `None` unless it is a plain file that can be read.
pub fn digest_of_file(path: &Path) -> Option<String> {
    let mut file = path.is_file().then(|| std::fs::File::open(path))?.ok()?;
    let (mut hasher, mut buffer) = (XxHash3_128::new(), vec![0; 1 << 16]);
    while let count @ 1.. = file.read(&mut buffer).ok()? {
        hasher.write(&buffer[..count]);
    }
    Some(format!("{:032x}", hasher.finish_128()))
}
