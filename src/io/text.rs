//! Text files, as editors really save them.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use encoding_rs::{UTF_8, UTF_16LE, WINDOWS_1252};

/// Reads UTF-8 or UTF-16, with or without a byte-order mark, or else Windows-1252, and turns
/// every kind of line ending into `\n`. Files over `limit` bytes are refused.
pub fn read_text(path: &Path, limit: usize) -> io::Result<String> {
    let mut bytes = Vec::new();
    File::open(path)?.take(limit as u64 + 1).read_to_end(&mut bytes)?;
    if bytes.len() > limit {
        return Err(io::Error::other(format!(
            "the file is larger than the limit of {} MiB",
            limit >> 20
        )));
    }
    let guess = match bytes.as_slice() {
        [1..=127, 0, ..] => UTF_16LE,
        _ if str::from_utf8(&bytes).is_ok() => UTF_8,
        _ => WINDOWS_1252,
    };
    // A byte-order mark overrides the guess.
    let (text, _, _) = guess.decode(&bytes);
    if text.contains('\0') {
        return Err(io::Error::other("this is not a text file"));
    }
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}
