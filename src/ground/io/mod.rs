//! Reading and writing files.

mod atomic;
mod csv_line;
mod digest;
mod file_store;
mod npy;
mod npz;
mod path_text;
mod picture;
mod replacing;
mod samples;
mod sources;
mod spool;
mod table;
mod text;

#[cfg(unix)]
pub use self::atomic::abandon_files;
pub use self::atomic::{AtomicFile, make_folder, write_atomically};
pub use self::csv_line::csv_line;
pub use self::digest::{digest, digest_of_file};
pub use self::file_store::{FileStore, is_built_in};
pub use self::npy::{Array, read_npy};
pub use self::npz::{Member, read_npz};
pub use self::path_text::{file_name, path_to_text, text_to_path};
pub use self::picture::{Ink, Raster, read_ink};
pub use self::replacing::Replacing;
pub use self::samples::{SampleFormat, SamplesFile};
pub use self::sources::{Sources, is_same_file};
pub use self::spool::Spool;
pub use self::table::{Cell, Column, Reading, Table};
pub use self::text::{decode_text, read_bytes, read_text};

/// For fuzzing: the bytes with a few of them changed, dropped or repeated.
#[cfg(test)]
pub fn mangled(bytes: &[u8], rng: &mut impl rand::Rng) -> Vec<u8> {
    use rand::RngExt;
    let mut bytes = bytes.to_vec();
    for _ in 0..rng.random_range(1..4) {
        let [at, other] = [(); 2].map(|()| rng.random_range(0..bytes.len()));
        match rng.random_range(0..4) {
            0 => bytes[at] = rng.random(),
            1 => bytes[at] = bytes[other],
            2 => bytes.insert(at, bytes[other]),
            _ => drop(bytes.drain(at..(at + 1 + other % 8).min(bytes.len()))),
        }
    }
    bytes
}
