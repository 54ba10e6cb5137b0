//! A comparison's table, for a terminal, a spreadsheet or a paper.

use std::ops::Range;

use super::table::{COLUMNS, Row, Table};
use crate::ground::io::csv_line;

/// All the columns are too wide for a page, so they come in these two parts.
const PARTS: [Range<usize>; 2] = [0..8, 8..COLUMNS.len()];

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    Text,
    Csv,
    Markdown,
    Latex,
}

impl Table {
    pub fn export(&self, format: Format) -> String {
        let parts = PARTS.iter().map(|part| self.grid(part.clone()));
        match format {
            Format::Csv => self.csv(),
            Format::Text => parts.fold(format!("{}\n", self.caption), |text, grid| {
                text + "\n" + &aligned(&grid, ["", "  ", ""])
            }),
            Format::Markdown => {
                parts.fold(format!("{}\n", markdown(&self.caption)), |text, grid| {
                    let mut grid: Vec<Vec<String>> = grid
                        .iter()
                        .map(|row| row.iter().map(|cell| markdown(cell)).collect())
                        .collect();
                    grid.insert(
                        1,
                        (0..grid[0].len())
                            .map(|index| {
                                if is_text(&grid, index) { "---" } else { "--:" }.to_owned()
                            })
                            .collect(),
                    );
                    text + "\n" + &aligned(&grid, ["| ", " | ", " |"])
                })
            }
            Format::Latex => {
                let tables = parts.map(|grid| {
                    let alignments: String = (0..grid[0].len()).map(|index| if is_text(&grid, index) { 'l' } else { 'r' }).collect();
                    let rows: Vec<String> = grid.iter().map(|row| row.iter().map(|cell| latex(cell)).collect::<Vec<_>>().join(" & ") + " \\\\\n").collect();
                    format!("\\begin{{tabular}}{{{alignments}}}\n\\hline\n{}\\hline\n{}\\hline\n\\end{{tabular}}\n", rows[0], rows[1..].concat())
                });
                let tables = tables.collect::<Vec<_>>().join("\n\\medskip\n");
                format!(
                    "\\begin{{table}}\n\\centering\\scriptsize\n\\caption{{{}}}\n{tables}\\end{{table}}\n",
                    latex(&self.caption)
                )
            }
        }
    }

    /// Headings, then a row for each sampler. The first part ends in the remarks.
    fn grid(&self, part: Range<usize>) -> Vec<Vec<String>> {
        let line = |label: &str, cells: Vec<String>, remark: &str| {
            [label.to_owned()]
                .into_iter()
                .chain(cells)
                .chain((part.start == 0).then(|| remark.to_owned()))
                .collect()
        };
        let cells =
            |row: &Row| part.clone().map(|index| COLUMNS[index].text(row.cells[index])).collect();
        let headings = COLUMNS[part.clone()].iter().map(|column| column.name.to_owned()).collect();
        let rows = self.all_rows().map(|row| line(&row.label, cells(row), &row.remark));
        [line("Sampler", headings, "Remark")].into_iter().chain(rows).collect()
    }

    /// At full precision, with each spread in a column of its own.
    fn csv(&self) -> String {
        let headings =
            COLUMNS.iter().flat_map(|column| [column.key.to_owned(), format!("{}_sd", column.key)]);
        let mut text = csv_line(
            ["sampler".to_owned()].into_iter().chain(headings).chain(["remark".to_owned()]),
        );
        for row in self.all_rows() {
            let numbers = row
                .cells
                .iter()
                .flat_map(|cell| [cell.map(|cell| cell.mean), cell.and_then(|cell| cell.spread)]);
            let numbers =
                numbers.map(|number| number.map(|number| number.to_string()).unwrap_or_default());
            text += &csv_line(
                [row.label.clone()].into_iter().chain(numbers).chain([row.remark.clone()]),
            );
        }
        text
    }
}

fn is_text(grid: &[Vec<String>], column: usize) -> bool {
    column == 0 || grid[0][column] == "Remark"
}

/// Columns padded to one width, with what goes before, between and after them.
pub(super) fn aligned(grid: &[Vec<String>], [before, between, after]: [&str; 3]) -> String {
    let width =
        |column: usize| grid.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
    let pad = |(column, cell): (usize, &String)| match (column, is_text(grid, column)) {
        (0, _) => format!("{cell:<0$}", width(0)),
        (_, true) => cell.clone(),
        (_, false) => format!("{cell:>0$}", width(column)),
    };
    let line = |row: &Vec<String>| {
        format!(
            "{before}{}{after}",
            row.iter().enumerate().map(pad).collect::<Vec<_>>().join(between)
        )
    };
    grid.iter().map(|row| line(row).trim_end().to_owned() + "\n").collect()
}

fn markdown(text: &str) -> String {
    let escape = |c: char| match c {
        '|' | '\\' | '`' | '*' | '_' | '<' | '>' | '[' | ']' | '&' | '$' | '~' => format!("\\{c}"),
        _ if c.is_control() => " ".to_owned(),
        _ => c.to_string(),
    };
    text.chars().map(escape).collect()
}

/// Plain ASCII that any LaTeX reads as this text.
fn latex(text: &str) -> String {
    let escape = |c: char| match c {
        '%' | '&' | '_' | '#' | '$' | '{' | '}' => format!("\\{c}"),
        '\\' => "\\textbackslash{}".to_owned(),
        '^' | '~' => format!("\\{c}{{}}"),
        '<' | '>' | '|' => format!("${c}$"),
        '±' => "$\\pm$".to_owned(),
        '₂' => "$_2$".to_owned(),
        '⁴' => "$^4$".to_owned(),
        'φ' => "$\\varphi$".to_owned(),
        '–' => "--".to_owned(),
        _ if c.is_ascii_graphic() => c.to_string(),
        _ if c.is_whitespace() => " ".to_owned(),
        _ => "?".to_owned(),
    };
    text.chars().map(escape).collect()
}
