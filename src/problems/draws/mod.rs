//! Reading the user's own draws, as other tools save them.

mod arrays;
mod axes;
mod bounds;
mod columns;
mod draw_file;
mod hdf5;
mod header;
mod headerless;
mod read;
mod stan;
mod tables;
mod weights;

use serde::{Deserialize, Deserializer, Serialize};

use self::axes::Axes;
pub use self::headerless::paramnames_beside;
use self::read::Reader;
use crate::ground::halt::{Interrupt, Outcome};
use crate::ground::io::{FileStore, Reading};
use crate::ground::math::points::Points;
use crate::ground::settings::{Field, Form, Invalid, Settings};
use crate::problems::target::Space;

const MAX_FILES: usize = 1024;
const MAX_BYTES: usize = 512 << 20;
/// More draws than this are thinned.
const MAX_DRAWS: usize = 1 << 17;
const MAX_NUMBERS: usize = 1 << 23;
/// The fewest that a mixture is fitted to.
pub const MIN_DRAWS: usize = 16;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Files {
    pub paths: Vec<String>,
    #[serde(skip_serializing_if = "Reading::is_default")]
    pub table: Reading,
    /// Names or numbers, one for each coordinate or vector of them. Empty for those named like the
    /// coordinates, or else all that hold draws.
    #[serde(skip_serializing_if = "Vec::is_empty", deserialize_with = "names_or_numbers")]
    pub columns: Vec<String>,
    /// Empty for a column with a name like `chain`, if there is one.
    #[serde(skip_serializing_if = "String::is_empty", deserialize_with = "name_or_number")]
    pub chain: String,
    /// Empty for a column with a name like `weight` or `log_weight`; `none` to use no weights.
    #[serde(skip_serializing_if = "String::is_empty", deserialize_with = "name_or_number")]
    pub weights: String,
    #[serde(skip_serializing_if = "String::is_empty", deserialize_with = "name_or_number")]
    pub log_weights: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub axes: Option<Axes>,
}

#[derive(Deserialize)]
#[serde(untagged, expecting = "expected a column's name in quotes, or its number")]
enum ColumnKey {
    Name(String),
    Number(usize),
}

impl From<ColumnKey> for String {
    fn from(key: ColumnKey) -> Self {
        match key {
            ColumnKey::Name(name) => name,
            ColumnKey::Number(number) => number.to_string(),
        }
    }
}

fn name_or_number<'de, D: Deserializer<'de>>(input: D) -> Result<String, D::Error> {
    ColumnKey::deserialize(input).map(String::from)
}

fn names_or_numbers<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<String>, D::Error> {
    Ok(Vec::<ColumnKey>::deserialize(input)?.into_iter().map(String::from).collect())
}

impl Settings for Files {
    fn describe(&mut self, form: &mut dyn Form) {
        let help = "Which of an array's first two axes counts the chains. Stan, PyMC and ArviZ put the chains first, and emcee and CmdStanPy the steps.";
        form.optional(Field::new("axes", "Array axes", help).choice::<Axes>(), &mut self.axes);
    }

    fn paths(&mut self) -> Vec<&mut String> {
        self.paths.iter_mut().collect()
    }

    fn check(&self) -> Result<(), Invalid> {
        if !(1..=MAX_FILES).contains(&self.paths.len()) {
            return Err(Invalid::new(
                "paths",
                format!("must name from 1 to {MAX_FILES} files of draws"),
            ));
        }
        if !self.weights.is_empty() && !self.log_weights.is_empty() {
            return Err(Invalid::new("log_weights", "cannot be given together with `weights`"));
        }
        match self
            .columns
            .iter()
            .enumerate()
            .find(|(index, name)| self.columns[..*index].contains(name))
        {
            Some((_, name)) => Err(Invalid::new("columns", format!("names `{name}` twice"))),
            None => Ok(()),
        }
    }
}

/// Draws as read, in inner coordinates. One beyond a bound is not finite.
pub struct OwnDraws {
    pub points: Points,
    pub chains: Vec<u32>,
    /// The columns' names; empty if the files have none.
    pub names: Vec<String>,
    pub notes: Vec<String>,
}

impl Files {
    pub fn read(
        &self,
        space: &Space,
        files: &FileStore,
        interrupt: &Interrupt,
    ) -> Outcome<OwnDraws> {
        let mut reader = Reader::new(self, space, files, interrupt);
        let mut paths = self.paths.iter().filter(|path| !headerless::is_paramnames(path));
        paths.try_for_each(|path| reader.read(path))?;
        reader.finish()
    }
}

#[cfg(test)]
mod tests;
