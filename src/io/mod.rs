//! Reading and writing files.

mod atomic;
mod cabinet;
mod csv_line;
mod npy;
mod picture;
mod samples;
mod table;
mod text;

pub use self::atomic::{AtomicFile, make_folder, write_atomically};
pub use self::cabinet::{Cabinet, is_built_in};
pub use self::csv_line::csv_line;
pub use self::npy::read_npy;
pub use self::picture::{Raster, read_ink};
pub use self::samples::{SampleFormat, SamplesFile};
pub use self::table::{Cell, Table};
pub use self::text::{read_bytes, read_text};
