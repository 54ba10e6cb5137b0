//! Many runs at once: samplers raced under one budget, and the table of how they did.

mod entrant;
mod export;
mod race;
mod table;

pub use self::entrant::Entrant;
pub use self::export::Format;
pub use self::race::{Race, Terms};
pub use self::table::{COLUMNS, Row, Table};

#[cfg(test)]
mod tests;
