//! A formula that is summed over the rows of some data.

use super::graph::{Graph, Polynomial};
use super::lower::{Lowering, Observation, Requirement};
use super::tape::{Rows, Tape, tabulate};
use super::{Compiled, Fault, Formula, Scope};

/// It knows the columns by their places, and is given their numbers later.
pub struct Likelihood {
    graph: Graph,
    /// In one row.
    value: Polynomial,
    requirements: Vec<Requirement>,
    observations: Vec<Observation>,
    /// Names that were taken for columns spelt in another case.
    pub respelt: Vec<(String, usize)>,
}

/// What a likelihood says of one column.
pub struct Response {
    pub column: usize,
    pub is_count: bool,
    /// The columns that its centre depends on.
    pub predictors: Vec<usize>,
    /// The one column that its scale depends on, if that is no predictor.
    pub errors: Option<usize>,
    centre: Polynomial,
}

impl Likelihood {
    pub fn new(formula: &Formula, scope: Scope<'_>) -> Result<Self, Fault> {
        let mut lowering = Lowering::new(scope);
        let value = lowering.value(&formula.0)?;
        let Lowering { graph, requirements, observations, respelt, .. } = lowering;
        Ok(Self { graph, value, requirements, observations, respelt })
    }

    /// The columns that it uses.
    pub fn columns(&self) -> Vec<usize> {
        self.graph.columns_in(&self.value)
    }

    /// For each coordinate, whether it uses that.
    pub fn coordinates(&self) -> Vec<bool> {
        self.graph.coordinates_in(&self.value)
    }

    /// The columns that its distributions describe, in order and each once.
    pub fn observed(&self) -> Vec<usize> {
        let used = self.columns();
        let mut columns: Vec<usize> = self
            .observations
            .iter()
            .map(|own| own.column)
            .filter(|column| used.contains(column))
            .collect();
        columns.sort_unstable();
        columns.dedup();
        columns
    }

    pub fn summed(&self, rows: &Rows) -> Compiled {
        let mut graph = self.graph.clone();
        let total = graph.total(self.value.clone());
        Compiled::new(graph, total, rows, Vec::new())
    }

    /// For [`Tape::run_by_row`]: the log-likelihood of each row.
    pub fn by_row(&self, rows: &Rows) -> Tape {
        self.tape(&self.value, rows)
    }

    /// For [`Tape::run_by_row`]: where the response is expected in each row.
    pub fn centres(&self, response: &Response, rows: &Rows) -> Tape {
        self.tape(&response.centre, rows)
    }

    fn tape(&self, value: &Polynomial, rows: &Rows) -> Tape {
        let mut graph = self.graph.clone();
        let slot = graph.slot(value.clone());
        Tape::new(&graph, slot, &[], rows)
    }

    /// The first requirement that a row fails, in words, with a column that it concerns.
    pub fn unmet(&self, rows: &Rows, row: usize) -> Option<(usize, &str)> {
        let mut graph = self.graph.clone();
        let cell = |column: &Vec<f64>| vec![column.get(row).copied().unwrap_or(f64::NAN)];
        let one = Rows { count: 1, columns: rows.columns.iter().map(cell).collect() };
        let slots: Vec<_> =
            self.requirements.iter().map(|own| graph.slot(own.test.clone())).collect();
        let failed = tabulate(&graph, &slots, &one).into_iter().position(|test| test <= 0.0)?;
        let Requirement { test, words } = &self.requirements[failed];
        Some((*graph.columns_in(test).first()?, words))
    }

    /// The first column whose centre depends on others or, failing that, the first described at all.
    pub fn response(&self) -> Option<Response> {
        let used = self.columns();
        let response = |Observation { column, is_count, centre, scale }: &Observation| {
            let predictors = self.graph.columns_in(centre);
            let errors = match scale.as_ref().map(|scale| self.graph.columns_in(scale)).as_deref() {
                Some(&[errors]) if !predictors.contains(&errors) => Some(errors),
                _ => None,
            };
            let is_read =
                predictors.iter().chain(&errors).chain([column]).all(|own| used.contains(own));
            is_read.then(|| Response {
                column: *column,
                is_count: *is_count,
                predictors,
                errors,
                centre: centre.clone(),
            })
        };
        let mut responses = self.observations.iter().take(64).filter_map(response);
        let by_hand = || match used[..] {
            [column] => Some(Response {
                column,
                is_count: false,
                predictors: Vec::new(),
                errors: None,
                centre: Polynomial::default(),
            }),
            _ => None,
        };
        responses
            .clone()
            .find(|own| !own.predictors.is_empty())
            .or_else(|| responses.next())
            .or_else(by_hand)
    }
}
