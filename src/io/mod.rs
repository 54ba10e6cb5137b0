//! Reading and writing files.

mod atomic;
mod csv_line;
mod samples;
mod text;

pub use self::atomic::{AtomicFile, write_atomically};
pub use self::csv_line::csv_line;
pub use self::samples::SamplesCsv;
pub use self::text::read_text;
