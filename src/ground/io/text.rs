//! Text files, as editors really save them.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use encoding_rs::{UTF_8, UTF_16LE, WINDOWS_1252};

/// A file's bytes. One of over `limit` is refused unread.
pub fn read_bytes(path: &Path, limit: usize) -> io::Result<Vec<u8>> {
    let too_large =
        || io::Error::other(format!("the file is larger than the limit of {} MiB", limit >> 20));
    let metadata = std::fs::metadata(path)?;
    if metadata.len() > limit as u64 && metadata.is_file() {
        return Err(too_large());
    }
    let mut bytes = Vec::new();
    File::open(path)?.take(limit as u64 + 1).read_to_end(&mut bytes)?;
    if bytes.len() > limit { Err(too_large()) } else { Ok(bytes) }
}

pub fn read_text(path: &Path, limit: usize) -> io::Result<String> {
    decode_text(&read_bytes(path, limit)?)
}

/// Reads UTF-8 or UTF-16, with or without a byte-order mark, or else Windows-1252, and turns
/// every kind of line ending into `\n`.
pub fn decode_text(bytes: &[u8]) -> io::Result<String> {
    let guess = match bytes {
        [1..=127, 0, ..] => UTF_16LE,
        _ if str::from_utf8(bytes).is_ok() => UTF_8,
        _ => WINDOWS_1252,
    };
    // A byte-order mark overrides the guess.
    let (text, _, _) = guess.decode(bytes);
    if text.contains('\0') {
        return Err(io::Error::other("this is not a text file"));
    }
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}
