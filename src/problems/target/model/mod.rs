//! A Bayesian model in a researcher's own terms: a table, priors and a likelihood. The priors are
//! normalised, so log Z is the log-evidence.

mod data;
mod outline;
mod posterior;
mod prior;
mod variable;

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use self::data::Data;
pub use self::outline::TableOutline;
use self::posterior::Posterior;
pub use self::prior::Prior;
use self::variable::Layout;
pub use self::variable::{Priors, Variable};
use super::derived::{Derived, check_parameters, unreadable};
use super::{BuildContext, DrawingHints, ModeSource, Portrait, Space, Target, TargetSettings};
use crate::ground::halt::{Halt, Interrupt, Outcome};
use crate::ground::io::{FileStore, Reading, Table};
use crate::ground::math::lanes::PACK;
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::ground::math::weights::is_constant;
use crate::ground::settings::{Form, Invalid, Settings};
use crate::problems::formula::{Fault, Formula, Likelihood, Rows, Scope};

const MAX_BYTES: usize = 256 << 20;
/// The draws of the prior at which every row is tried, unless there are very many rows.
const TRIED: usize = 256;
const MAX_TRIED_ROWS: usize = 1 << 22;
/// Draws with a bounded coordinate's inner value beyond this are too extreme to judge by.
const MODERATE: f64 = 30.0;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Model {
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub data: String,
    #[serde(default, skip_serializing_if = "Reading::is_default")]
    pub table: Reading,
    pub coordinates: Vec<Variable>,
    pub log_likelihood: String,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub derived: BTreeMap<String, String>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub parameters: BTreeMap<String, f64>,
    /// The ends of parameters' sliders.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub ranges: BTreeMap<String, (f64, f64)>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub portrait: Option<Portrait>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub starts: Vec<Vec<f64>>,
}

/// A model's likelihood with its data, for pictures and for comparing models.
pub struct Observed {
    pub likelihood: Likelihood,
    pub rows: Rows,
    /// Of the columns.
    pub names: Vec<String>,
}

impl Default for Model {
    /// One measurement of a square, which leaves its root's sign open.
    fn default() -> Self {
        let coordinates = vec![
            Variable::new("a", Prior::Normal(0.5, 2.0)),
            Variable::new("noise", Prior::LogNormal(-0.7, 0.3)),
        ];
        Self::new(String::new(), coordinates, "normal_lpdf(4, a^2, noise)".to_owned())
    }
}

impl Model {
    pub fn new(data: String, coordinates: Vec<Variable>, log_likelihood: String) -> Self {
        Self {
            data,
            table: Reading::default(),
            coordinates,
            log_likelihood,
            derived: BTreeMap::new(),
            parameters: BTreeMap::new(),
            ranges: BTreeMap::new(),
            portrait: None,
            starts: Vec::new(),
        }
    }

    pub fn read_table(
        path: &str,
        reading: &Reading,
        files: &FileStore,
        interrupt: &Interrupt,
    ) -> Outcome<Table> {
        let mut table = Table::read(path, &files.read(path, MAX_BYTES)?, reading, interrupt)?;
        // A column such as `id` may pick a vector's element.
        table.notes.extend(
            table
                .index_note()
                .filter(|_| table.index.as_ref().is_some_and(|own| own.name.is_empty())),
        );
        table.columns.extend(table.index.take().filter(|index| !index.name.is_empty()));
        Ok(table)
    }

    fn scope<'a>(&'a self, names: &'a [String], layout: &'a Layout) -> Scope<'a> {
        Scope {
            is_numbered: false,
            vectors: &layout.vectors,
            ..Scope::numbered(names, &self.parameters)
        }
    }

    fn likelihood(
        &self,
        layout: &Layout,
        columns: &[String],
        rows: usize,
    ) -> Result<Likelihood, Fault> {
        let names = layout.space.names();
        Likelihood::new(
            &Formula::parse(&self.log_likelihood)?,
            Scope { columns, rows, ..self.scope(&names, layout) },
        )
    }

    /// What is wrong with the likelihood, if the data have these `columns`.
    pub fn fault(&self, columns: &[String]) -> Option<Fault> {
        self.likelihood(&Layout::new(&self.coordinates).ok()?, columns, 1).err()
    }

    /// All that can be worked out without the data.
    fn parts(&self) -> Result<(Layout, Derived), Invalid> {
        let layout = Layout::new(&self.coordinates)?;
        check_parameters(&self.parameters, &self.ranges, |name| {
            self.coordinates.iter().any(|own| own.name == name)
        })?;
        let fault = match self.data.is_empty() {
            true => self.likelihood(&layout, &[], 1).err(),
            false => Formula::parse(&self.log_likelihood).err(),
        };
        if let Some(fault) = fault {
            return Err(unreadable("log_likelihood", &fault, &self.log_likelihood));
        }
        layout.space.check_starts(&self.starts)?;
        if let Some(portrait) = &self.portrait {
            portrait.check(layout.space.user_dim(), |name| self.parameters.get(name).copied())?;
        }
        let derived = Derived::new(&self.derived, self.scope(&layout.space.names(), &layout))?;
        Ok((layout, derived))
    }
}

impl Settings for Model {
    fn describe(&mut self, _form: &mut dyn Form) {}

    fn paths(&mut self) -> Vec<&mut String> {
        vec![&mut self.data]
    }

    fn check(&self) -> Result<(), Invalid> {
        self.parts().map(drop)
    }
}

impl TargetSettings for Model {
    fn build(&self, context: &BuildContext<'_>) -> Outcome<Target> {
        let refuse = |invalid: Invalid| {
            Halt::Failed(format!("`target.{}` {}", invalid.key, invalid.problem))
        };
        let (layout, derived) = self.parts().map_err(refuse)?;
        let table = (!self.data.is_empty())
            .then(|| Self::read_table(&self.data, &self.table, context.files, context.interrupt));
        let table = table.transpose()?;
        let mut notes = table.as_ref().map(|table| table.notes.clone()).unwrap_or_default();
        let data = Data::new(table);
        self.coordinates.iter().try_for_each(|own| data.check_name(&own.name, "a coordinate"))?;
        self.parameters.keys().try_for_each(|name| data.check_name(name, "a parameter"))?;
        let likelihood = self.likelihood(&layout, &data.names, data.count()).map_err(|fault| {
            let of_table = fault.unknown.as_ref().and_then(|name| data.wrong_header(name));
            of_table.unwrap_or_else(|| {
                refuse(unreadable("log_likelihood", &fault, &self.log_likelihood))
            })
        })?;
        let used = likelihood.columns();
        let rows = data.rows(&used)?;
        let Layout { space, priors, vectors, .. } = layout;
        let draws = trial_draws(&priors, &space, rows.count);
        let warning = data.try_rows(&likelihood, &rows, &space, &draws, context.interrupt)?;

        let respelt = |(name, column): &(String, usize)| {
            format!("`{name}` was taken for the column `{}`.", data.names[*column])
        };
        notes.extend(likelihood.respelt.iter().map(respelt));
        for &column in
            used.iter().filter(|&&column| rows.count > 2 && is_constant(&rows.columns[column]))
        {
            notes.push(format!("The column `{}` is constant.", data.names[column]));
        }
        let is_used = likelihood.coordinates();
        for (name, run) in &vectors {
            if let [false, true, ..] = is_used[run.clone()] {
                notes
                    .push(format!("The likelihood never uses `{name}[0]`. Elements count from 0."));
            }
        }
        if used.is_empty() && rows.count > 1 {
            notes.push(format!("The likelihood names no column, so the same term is counted for each of the {} rows.", rows.count));
        }
        let priors = Arc::new(priors);
        let posterior = Posterior {
            space: space.clone(),
            priors: Arc::clone(&priors),
            likelihood: likelihood.summed(&rows),
        };
        let modes = ModeSource::Unknown { starts: self.starts.clone(), landmarks: Vec::new() };
        Ok(Target {
            priors: Some(priors),
            observed: Some(Arc::new(Observed { likelihood, rows, names: data.names })),
            derived: Arc::new(derived),
            drawing: DrawingHints { portrait: self.portrait.clone(), ..DrawingHints::default() },
            notes,
            warnings: warning.into_iter().collect(),
            ..Target::from_inner(space.unrolled(Arc::new(posterior)), space, modes)
        })
    }

    fn starts_mut(&mut self) -> Option<&mut Vec<Vec<f64>>> {
        Some(&mut self.starts)
    }
}

/// Whole batches of draws of the prior. A vague one's are drawn in from where they would overflow.
fn trial_draws(priors: &Priors, space: &Space, rows: usize) -> Points {
    let count = (MAX_TRIED_ROWS / rows).clamp(2 * PACK, TRIED).next_multiple_of(PACK);
    let mut draws = priors.sample(count, Stream::new(0).named("trial"));
    for batch in draws.batches_mut() {
        for (pack, _) in batch
            .iter_mut()
            .zip(&space.coordinates)
            .filter(|(_, own)| own.is_bounded() && !own.periodic)
        {
            *pack = pack.map(|inner| inner.clamp(-MODERATE, MODERATE));
        }
    }
    draws
}

#[cfg(test)]
mod tests;
