//! NumPy's `.npz` archives of named arrays, compressed or not.

use std::io::Read;

use flate2::bufread::DeflateDecoder;
use rawzip::{CompressionMethod, ZipArchive};

use super::npy::{Array, read_npy};
use crate::ground::halt::{Halt, Interrupt, Outcome};

const MAX_ARRAYS: usize = 20_000;
/// Bytes that are expanded between two looks at the interrupt.
const PIECE: u64 = 1 << 22;

pub struct Member {
    pub name: String,
    /// Or why it is no array of numbers. Archives often hold strings and objects too.
    pub array: Result<Array, String>,
}

/// `None` if the bytes are not of this format. Arrays that expand to over `limit` bytes in all
/// are refused unread.
pub fn read_npz(
    path: &str,
    bytes: &[u8],
    limit: usize,
    interrupt: &Interrupt,
) -> Outcome<Option<Vec<Member>>> {
    if !bytes.starts_with(b"PK\x03\x04") {
        return Ok(None);
    }
    let fail = |cause: String| Halt::Failed(format!("{path}: {cause}"));
    let damaged = |error: rawzip::Error| fail(format!("it is cut short or damaged ({error})"));
    let archive = ZipArchive::from_slice(bytes).map_err(damaged)?;
    let mut entries = archive.entries();
    let mut listed = Vec::new();
    let mut total = 0_u64;
    while let Some(entry) = entries.next_entry().map_err(damaged)? {
        let name = String::from_utf8_lossy(entry.file_path().as_ref()).into_owned();
        let Some(name) = name.strip_suffix(".npy") else { continue };
        let size = entry.uncompressed_size_hint();
        total = total.saturating_add(size);
        if total > limit as u64 || listed.len() == MAX_ARRAYS {
            return Err(fail(format!(
                "it is past the limit of {MAX_ARRAYS} arrays, or of {} MiB once expanded: save only the draws, or thin them",
                limit >> 20
            )));
        }
        listed.push((name.to_owned(), size, entry.compression_method(), entry.wayfinder()));
    }
    let mut members = Vec::new();
    for (name, size, method, place) in listed {
        let entry = archive.get_entry(place).map_err(damaged)?;
        let source: Box<dyn Read> = match method {
            CompressionMethod::STORE => Box::new(entry.data()),
            CompressionMethod::DEFLATE => Box::new(DeflateDecoder::new(entry.data())),
            _ => return Err(fail(format!("`{name}` is not compressed as NumPy does it"))),
        };
        // The stated size may be false.
        let mut source = entry.verifying_reader(source.take(size + 1));
        let mut content = Vec::new();
        let broken = |error| fail(format!("`{name}` is damaged ({error})"));
        while source.by_ref().take(PIECE).read_to_end(&mut content).map_err(broken)? > 0 {
            interrupt.check()?;
        }
        let array = read_npy(&content).unwrap_or_else(|| Err("it is not an array".to_owned()));
        members.push(Member { name, array });
    }
    Ok(Some(members).filter(|members| !members.is_empty()))
}
