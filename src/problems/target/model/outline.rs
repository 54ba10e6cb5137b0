//! What a table holds, in brief, and a first model of it for the user to change.

use super::data::{Data, column_names};
use super::{Model, Prior, Variable};
use crate::ground::io::{Cell, Column, Table};
use crate::ground::math::weights::mean;
use crate::ground::words::{brief, significant};

const RESPONSES: [&str; 6] = ["y", "response", "outcome", "target", "value", "rv"];
const ERRORS: [&str; 8] = ["err", "error", "yerr", "y_err", "sigma", "sd", "se", "uncertainty"];

pub struct TableOutline {
    path: String,
    /// All that a likelihood can name.
    pub names: Vec<String>,
    /// The columns that hold only numbers, not all the same.
    numeric: Vec<Numeric>,
}

struct Numeric {
    name: String,
    mean: f64,
    sd: f64,
}

impl TableOutline {
    pub fn new(table: &Table) -> Self {
        let numeric =
            |(name, column): (String, &Column)| {
                let number =
                    |cell: &Cell| if let Cell::Number(value) = cell { Some(*value) } else { None };
                let values: Vec<f64> = column.cells.iter().map(number).collect::<Option<_>>()?;
                let centre = mean(&values);
                let sd = mean(
                    &values.iter().map(|value| (value - centre).powi(2)).collect::<Vec<f64>>(),
                )
                .sqrt();
                (sd.is_normal() && (column.name.is_empty() || !column.is_index()))
                    .then_some(Numeric { name, mean: centre, sd })
            };
        Self {
            path: table.path.clone(),
            names: Data::names_of(table),
            numeric: column_names(table)
                .into_iter()
                .zip(&table.columns)
                .filter_map(numeric)
                .collect(),
        }
    }

    /// A straight line with Gaussian noise or, for one column, a Gaussian. Its priors are a few times
    /// as wide as the data. `None` if no column holds numbers.
    pub fn first_model(&self) -> Option<Model> {
        let is_among =
            |column: &Numeric, names: &[&str]| names.contains(&column.name.to_lowercase().as_str());
        let errors =
            self.numeric.iter().find(|column| is_among(column, &ERRORS) && self.numeric.len() > 1);
        let others = || {
            self.numeric
                .iter()
                .filter(|column| errors.is_none_or(|errors| errors.name != column.name))
        };
        let response = others()
            .find(|column| is_among(column, &RESPONSES))
            .or_else(|| others().next_back())?;
        let predictor = others().find(|column| column.name != response.name);
        let free = |wanted: &str| {
            let mut name = wanted.to_owned();
            while self.names.iter().any(|taken| taken.eq_ignore_ascii_case(&name)) {
                name.push('_');
            }
            name
        };
        // To about a tenth of its spread.
        let centre = |column: &Numeric| {
            significant(
                column.mean,
                ((column.mean / column.sd).abs().log10() + 2.5).clamp(1.0, 15.0) as usize,
            )
        };
        let wide = |scale: f64| significant(3.0 * scale, 1);
        let [level, slope, noise] = ["level", "slope", "noise"].map(free);
        let mut coordinates =
            vec![Variable::new(&level, Prior::Normal(centre(response), wide(response.sd)))];
        let mut line = level;
        if let Some(predictor) = predictor {
            coordinates
                .push(Variable::new(&slope, Prior::Normal(0.0, wide(response.sd / predictor.sd))));
            let shift = centre(predictor);
            line += &format!(
                " + {slope} * ({} {} {})",
                predictor.name,
                if shift < 0.0 { "+" } else { "-" },
                brief(shift.abs())
            );
        }
        coordinates.push(Variable::new(&noise, Prior::HalfNormal(wide(response.sd))));
        let scale =
            errors.map_or(noise.clone(), |errors| format!("hypot({}, {noise})", errors.name));
        Some(Model::new(
            self.path.clone(),
            coordinates,
            format!("normal_lpdf({}, {line}, {scale})", response.name),
        ))
    }
}
