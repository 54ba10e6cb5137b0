//! Many runs at once: samplers raced under one budget, and sweeps over a setting.

mod budget;
mod entrant;
mod evidence;
mod export;
mod race;
mod sweep;
mod table;

pub use self::entrant::{Entrant, MAX_SAMPLERS};
pub use self::evidence::{BayesFactors, Evidence, MAX_MODELS, Ranked};
pub use self::export::Format;
pub use self::race::{Race, RaceSettings};
pub use self::sweep::{Curves, JobReport, Series, Sweep, SweepPlan, job_files, job_number};
pub use self::table::{COLUMNS, Cell, Row, Table};

#[cfg(test)]
mod tests;
