//! A model's table: the names of its columns, the numbers in those that are used, and the rows at
//! which the likelihood fails.

use crate::ground::halt::{Halt, Interrupt, Outcome};
use crate::ground::io::{Column, Table, file_name};
use crate::ground::math::lanes::PACK;
use crate::ground::math::points::Points;
use crate::ground::warning::Warning;
use crate::ground::words::{brief, percent};
use crate::problems::formula::{Likelihood, Rows, is_name, is_name_part};
use crate::problems::target::Space;

/// The name of the row's number, from 0, where nothing else has it.
const ROW: &str = "row";

/// What a formula calls each column. A heading such as `RV (m/s)` becomes `RV_m_s`, and a column
/// without one is `c1`, `c2` and so on.
pub fn column_names(table: &Table) -> Vec<String> {
    let name = |column: &Column| {
        let words: Vec<&str> =
            column.name.split(|c| !is_name_part(c)).filter(|word| !word.is_empty()).collect();
        match words.join("_") {
            name if name.is_empty() => format!("c{}", column.position),
            name if is_name(&name) => name,
            name => format!("_{name}"),
        }
    };
    table.columns.iter().map(name).collect()
}

pub struct Data {
    table: Option<Table>,
    /// The table's columns, and then perhaps the row's number.
    pub names: Vec<String>,
}

impl Data {
    pub fn new(table: Option<Table>) -> Self {
        Self { names: table.as_ref().map(Self::names_of).unwrap_or_default(), table }
    }

    pub fn names_of(table: &Table) -> Vec<String> {
        let mut names = column_names(table);
        if !names.iter().any(|name| name.eq_ignore_ascii_case(ROW)) {
            names.push(ROW.to_owned());
        }
        names
    }

    pub fn count(&self) -> usize {
        self.table.as_ref().map_or(1, |table| table.lines.len())
    }

    /// As [`Table::wrong_header`].
    pub fn wrong_header(&self, name: &str) -> Option<Halt> {
        self.table.as_ref()?.wrong_header(name)
    }

    /// Refuses a column that has the name of something else, whose `kind` is given.
    pub fn check_name(&self, name: &str, kind: &str) -> Outcome<()> {
        match &self.table {
            Some(table)
                if self.names[..table.columns.len()].iter().any(|column| column == name) =>
            {
                Err(table.fault(&format!(
                    "`{name}` is both one of its columns and {kind}. Give one of them another name"
                )))
            }
            _ => Ok(()),
        }
    }

    /// With the numbers of the `used` columns.
    pub fn rows(&self, used: &[usize]) -> Outcome<Rows> {
        let count = self.count();
        let mut columns = vec![Vec::new(); self.names.len()];
        for (&column, table) in used.iter().zip(self.table.iter().cycle()) {
            let cell = |row: usize| {
                if column < table.columns.len() {
                    table.number(row, column)
                } else {
                    Ok(row as f64)
                }
            };
            columns[column] = (0..count).map(cell).collect::<Outcome<_>>()?;
        }
        Ok(Rows { count, columns })
    }

    /// Tries the likelihood at `draws` of the prior, which must fill their batches. It refuses a
    /// row that is never possible, and warns of one that is sometimes NaN.
    pub fn try_rows(
        &self,
        likelihood: &Likelihood,
        rows: &Rows,
        space: &Space,
        draws: &Points,
        interrupt: &Interrupt,
    ) -> Outcome<Option<Warning>> {
        let tape = likelihood.by_row(rows);
        let mut nan_counts = vec![0; rows.count];
        let mut is_possible = vec![false; rows.count];
        let mut failed_draws = 0;
        let mut first = None;
        for (index, batch) in space.to_user(draws.clone()).batches().enumerate() {
            interrupt.check()?;
            let mut has_failed = [false; PACK];
            for (row, values) in tape.run_by_row(batch).into_iter().enumerate() {
                is_possible[row] |= values.0.iter().any(|value| value.is_finite());
                for lane in (0..PACK).filter(|&lane| values.0[lane].is_nan()) {
                    nan_counts[row] += 1;
                    has_failed[lane] = true;
                    first.get_or_insert((row, index * PACK + lane));
                }
            }
            failed_draws += has_failed.iter().filter(|&&has| has).count();
        }
        for row in (0..rows.count).filter(|&row| !is_possible[row]).take(64) {
            if let Some((table, (column, words))) =
                self.table.as_ref().zip(likelihood.unmet(rows, row))
            {
                return Err(match column < table.columns.len() {
                    true => table.fault_at(
                        row,
                        column,
                        &format!("it holds {}, and {words}", table.text(row, column)),
                    ),
                    false => Halt::Failed(format!("{}: {words}", self.place(row))),
                });
            }
        }
        if let Some(row) = nan_counts.iter().position(|&count| count == draws.len()) {
            return Err(Halt::Failed(format!(
                "{}: the likelihood is NaN{}, at each of {} draws from the prior. Look for the log or the root of a negative number, or for a scale that is not positive",
                self.place(row),
                self.cells(likelihood, rows, row),
                draws.len()
            )));
        }
        Ok(first.map(|(row, draw)| Warning::UndefinedLikelihood {
            place: format!(
                "{}, at {}",
                self.place(row),
                space.spell(&draws.point(draw).collect::<Vec<f64>>())
            ),
            share: percent(failed_draws as f64 / draws.len() as f64),
        }))
    }

    fn place(&self, row: usize) -> String {
        self.table.as_ref().map_or("`target.log_likelihood`".to_owned(), |table| {
            // A report is passed on, so it names no folder.
            format!("{}, line {}", file_name(&table.path), table.lines[row])
        })
    }

    /// The first few numbers that the likelihood reads in a row.
    fn cells(&self, likelihood: &Likelihood, rows: &Rows, row: usize) -> String {
        let cell = |column: usize| {
            format!("{} = {}", self.names[column], brief(rows.columns[column][row]))
        };
        let cells: Vec<String> = likelihood.columns().into_iter().take(6).map(cell).collect();
        if cells.is_empty() {
            String::new()
        } else {
            format!(" in this row ({})", cells.join(", "))
        }
    }
}
