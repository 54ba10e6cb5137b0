//! Draws in a table of text.

use super::columns::Wishes;
use super::draw_file::{Cells, DrawFile};
use super::header::{Header, Heading, arviz_name};
use super::{headerless, stan};
use crate::ground::halt::{Halt, Interrupt, Outcome};
use crate::ground::io::{Cell, FileStore, Table};

pub fn read(
    path: &str,
    bytes: &[u8],
    wishes: &Wishes<'_>,
    store: &FileStore,
    interrupt: &Interrupt,
) -> Outcome<DrawFile> {
    let mut notes = Vec::new();
    let read = |bytes| Table::read(path, bytes, &wishes.settings.table, interrupt);
    let mut table = read(bytes).or_else(|halt| {
        let table = without_last_line(bytes, read).ok_or(halt)?;
        notes.push("Stan was stopped in the middle of a line, which was left out.".to_owned());
        Ok::<Table, Halt>(table)
    })?;
    let dim = wishes.space.user_dim();
    // Draws have no use for a column like `index`, unless they would lack one without it.
    if table.columns.len() > dim
        && table.columns[0].name.eq_ignore_ascii_case("index")
        && !wishes.space.names().contains(&table.columns[0].name)
        && wishes.settings.columns.is_empty()
    {
        table.index = Some(table.columns.remove(0));
    }
    notes.extend(table.notes.iter().cloned().chain(table.index_note()));
    let mut columns = headings(&table, dim);
    let is_numbered = columns.iter().all(|column| column.name.is_empty());
    if is_numbered {
        let listed = &wishes.settings.paths;
        notes.extend(headerless::name_columns(&mut columns, &table, bytes, dim, listed, store)?);
    }
    let is_arviz = table.columns.iter().any(|column| arviz_name(&column.name).is_some());
    let mut header = Header::new(path, columns, is_numbered);
    header.is_unweighted |= is_arviz;
    let mut rows: Vec<usize> = stan::rows_after_warm_up(&table)?.into_iter().flatten().collect();
    let warm_up = table.lines.len() - rows.len();
    let chosen = wishes.choose(&header)?;
    // ArviZ pads the posterior to the length of its longest group.
    let is_padding = |row: usize| {
        chosen.coordinates.iter().all(|&column| table.columns[column].cells[row] == Cell::Missing)
    };
    if is_arviz && rows.iter().any(|&row| is_padding(row)) {
        rows.retain(|&row| !is_padding(row));
        notes.push("Rows that hold no draw of the posterior were left out.".to_owned());
    }
    Ok(DrawFile { header, chosen, cells: Box::new(TableCells { table, rows }), warm_up, notes })
}

/// Stan's table, if it ends in an unfinished line and reads without that.
fn without_last_line<'a>(
    bytes: &'a [u8],
    read: impl Fn(&'a [u8]) -> Outcome<Table>,
) -> Option<Table> {
    let end = bytes.iter().rposition(|&byte| byte == b'\n').filter(|end| end + 1 < bytes.len())?;
    read(&bytes[..end]).ok().filter(|table| table.find("lp__").is_some())
}

fn headings(table: &Table, dim: usize) -> Vec<Heading> {
    let mut headings = Vec::new();
    for column in &table.columns {
        let (name, is_posterior) = arviz_name(&column.name).unwrap_or((column.name.clone(), true));
        let has_numbers = column.cells.iter().any(|cell| matches!(cell, Cell::Number(_)));
        let is_extra = table.columns.len() > dim && (column.counts_rows() || !has_numbers);
        headings.push(Heading {
            name,
            position: column.position,
            is_aside: is_extra || !is_posterior,
        });
    }
    headings
}

struct TableCells {
    table: Table,
    /// Those of the table that hold draws.
    rows: Vec<usize>,
}

impl Cells for TableCells {
    fn row_count(&self) -> usize {
        self.rows.len()
    }

    fn part(&self, row: usize) -> usize {
        self.table.joins.partition_point(|&join| join <= self.rows[row])
    }

    fn value(&self, row: usize, column: usize) -> f64 {
        match self.table.columns[column].cells[self.rows[row]] {
            Cell::Number(value) => value,
            _ => f64::NAN,
        }
    }

    fn number(&self, row: usize, column: usize) -> Outcome<f64> {
        self.table.number(self.rows[row], column)
    }

    fn text(&self, row: usize, column: usize) -> String {
        self.table.text(self.rows[row], column)
    }

    fn fault_at(&self, row: usize, column: usize, cause: &str) -> Halt {
        self.table.fault_at(self.rows[row], column, cause)
    }
}
