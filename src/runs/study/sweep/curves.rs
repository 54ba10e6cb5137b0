//! What a sweep's reports come to: for each sampler, a mean and a spread at each value.

use serde_json::Value;

use super::Sweep;
use crate::ground::io::csv_line;
use crate::ground::math::weights::total_variation;
use crate::ground::settings::Choice;
use crate::ground::words::percent;
use crate::runs::preset::{Measure, Preset};
use crate::runs::study::Cell;
use crate::runs::study::export::aligned;

pub struct Curves {
    pub path: String,
    pub values: Vec<String>,
    pub measure: Measure,
    pub samplers: Vec<Series>,
    /// The exact curve, and any classical approximations.
    pub references: Vec<Series>,
    /// Runs with a warning.
    pub warned: usize,
    /// Why each failed run did.
    pub failures: Vec<String>,
}

pub struct Series {
    pub label: String,
    /// One for each value.
    pub cells: Vec<Option<Cell>>,
}

fn numbers(value: &Value) -> Option<Vec<f64>> {
    value.as_array()?.iter().map(Value::as_f64).collect()
}

impl Measure {
    pub fn label(self) -> &'static str {
        Self::LABELS[self as usize]
    }

    pub fn is_share(self) -> bool {
        matches!(self, Self::RawError | Self::WeightedError | Self::FirstWeight)
    }

    /// For a measure that is a function of the mode weights alone.
    fn of_weights(self, weights: &Value) -> Option<f64> {
        match self {
            Self::FirstWeight => weights[0].as_f64(),
            Self::Ratio | Self::WeightedRatio => Some(weights[0].as_f64()? / weights[1].as_f64()?),
            _ => None,
        }
    }

    pub fn of(self, report: &Value) -> Option<f64> {
        let weights = &report["mode_weights"];
        let error = |kind: &str| {
            Some(total_variation(&numbers(&weights[kind])?, &numbers(&weights["truth"])?))
        };
        let value = match self {
            Self::RawError => error("raw"),
            Self::WeightedError => error("weighted"),
            Self::FirstWeight | Self::Ratio => self.of_weights(&weights["raw"]),
            Self::WeightedRatio => self.of_weights(&weights["weighted"]),
            Self::LogZ => report["log_z"].as_f64(),
            Self::Ess => report["ess"].as_f64(),
            Self::Seconds => report["seconds"]["total"].as_f64(),
        };
        value.filter(|value| value.is_finite())
    }

    /// What it should be, by name.
    fn references(self, report: &Value) -> Vec<(&str, f64)> {
        let weights = &report["mode_weights"];
        let exact = if self == Self::LogZ {
            report["log_z_truth"].as_f64()
        } else {
            self.of_weights(&weights["truth"])
        };
        let others = weights["approximations"].as_array().into_iter().flatten();
        exact
            .map(|value| ("Exact", value))
            .into_iter()
            .chain(
                others.filter_map(|other| {
                    other["name"].as_str().zip(self.of_weights(&other["weights"]))
                }),
            )
            .collect()
    }
}

impl Sweep {
    /// For each value, each sampler's first job.
    pub fn first_jobs(&self) -> Vec<Vec<Preset>> {
        self.presets.chunks(self.entrants.len()).map(<[Preset]>::to_vec).collect()
    }

    pub fn curves(&self, measure: Measure) -> Curves {
        let seeds = self.plan.seeds;
        let count = self.plan.values.len();
        let blank = |label: &str| Series { label: label.to_owned(), cells: vec![None; count] };
        let mut samplers: Vec<Series> =
            self.entrants.iter().map(|entrant| blank(&entrant.label)).collect();
        let mut references: Vec<Series> = Vec::new();
        for (case, reports) in self.reports.chunks(seeds).enumerate() {
            let value = case / samplers.len();
            let found = reports
                .iter()
                .flatten()
                .filter_map(|report| measure.of(report))
                .collect::<Vec<f64>>();
            samplers[case % self.entrants.len()].cells[value] = Cell::of(&found);
            for (label, exact) in
                reports.iter().flatten().flat_map(|report| measure.references(report))
            {
                let index = references
                    .iter()
                    .position(|series| series.label == label)
                    .unwrap_or_else(|| {
                        references.push(blank(label));
                        references.len() - 1
                    });
                references[index].cells[value] = Some(Cell { mean: exact, spread: None });
            }
        }
        let failure = |(job, report): (usize, &Option<Value>)| {
            Some(format!(
                "{}: {}",
                self.presets[job / seeds].description,
                report.as_ref()?["error"].as_str()?
            ))
        };
        Curves {
            path: self.plan.path.clone(),
            values: self.plan.values.clone(),
            measure,
            samplers,
            references,
            warned: self
                .reports
                .iter()
                .flatten()
                .filter(|report| report["error"].is_null() && !report["warnings"][0].is_null())
                .count(),
            failures: self.reports.iter().enumerate().filter_map(failure).collect(),
        }
    }
}

impl Curves {
    pub fn spell(&self, cell: Option<Cell>) -> String {
        let number = |value: f64| {
            if self.measure.is_share() { percent(value) } else { format!("{value:.3}") }
        };
        match cell {
            Some(Cell { mean, spread: Some(spread) }) => {
                format!("{} ± {}", number(mean), number(spread))
            }
            Some(Cell { mean, spread: None }) => number(mean),
            None => "–".to_owned(),
        }
    }

    fn grid(&self, cells: impl Fn(&Series, Option<usize>) -> Vec<String>) -> Vec<Vec<String>> {
        let row = |label: &String, value: Option<usize>| {
            [label.clone()]
                .into_iter()
                .chain(
                    self.samplers
                        .iter()
                        .chain(&self.references)
                        .flat_map(|series| cells(series, value)),
                )
                .collect()
        };
        [row(&self.path, None)]
            .into_iter()
            .chain(self.values.iter().enumerate().map(|(index, value)| row(value, Some(index))))
            .collect()
    }

    pub fn to_text(&self) -> String {
        let grid = self.grid(|series, value| {
            vec![value.map_or(series.label.clone(), |value| self.spell(series.cells[value]))]
        });
        let warned = (self.warned > 0)
            .then(|| format!("Runs with a warning: {}. --json gives each one's.", self.warned));
        let remarks = warned
            .into_iter()
            .chain(self.failures.iter().take(8).cloned())
            .fold(String::new(), |text, line| text + "\n" + &line + "\n");
        format!(
            "{}, mean ± standard deviation over the seeds\n\n{}{remarks}",
            self.measure.label(),
            aligned(&grid, ["", "  ", ""])
        )
    }

    pub fn to_csv(&self) -> String {
        let cells =
            |series: &Series, value: Option<usize>| match value.map(|value| series.cells[value]) {
                None => vec![series.label.clone(), format!("{} sd", series.label)],
                Some(cell) => [cell.map(|cell| cell.mean), cell.and_then(|cell| cell.spread)]
                    .map(|number| number.map(|number| number.to_string()).unwrap_or_default())
                    .into(),
            };
        self.grid(cells).into_iter().map(csv_line).collect()
    }
}
