//! Reading and writing files.

mod atomic;
mod samples;
mod text;

pub use self::atomic::{AtomicFile, write_atomically};
pub use self::samples::SamplesCsv;
pub use self::text::read_text;
