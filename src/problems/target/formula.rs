//! A log-density typed as a formula.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::derived::{Derived, check_parameters, not_a_name, unreadable};
use super::{
    BuildContext, Coordinate, DrawingHints, MAX_DIM, ModeSource, Portrait, Space, Target,
    TargetSettings,
};
use crate::ground::density::VectorDensity;
use crate::ground::halt::{Halt, Outcome};
use crate::ground::math::lanes::Pack;
use crate::ground::settings::{Field, Form, Invalid, Settings};
use crate::problems::formula::{Compiled, Fault, Formula, Scope, is_name};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, rename = "Formula")]
pub struct FormulaTarget {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dim: Option<usize>,
    pub log_density: String,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub coordinates: Vec<Coordinate>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub parameters: BTreeMap<String, f64>,
    /// The ends of parameters' sliders.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub ranges: BTreeMap<String, (f64, f64)>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub derived: BTreeMap<String, String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub portrait: Option<Portrait>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub starts: Vec<Vec<f64>>,
}

impl Default for FormulaTarget {
    fn default() -> Self {
        Self {
            dim: None,
            log_density: "-(x^2 - 4)^2 - y^2 / 2 + 0.3 * x".to_owned(),
            coordinates: Vec::new(),
            parameters: BTreeMap::new(),
            ranges: BTreeMap::new(),
            derived: BTreeMap::new(),
            portrait: None,
            starts: Vec::new(),
        }
    }
}

impl FormulaTarget {
    /// Left open, it is as large as the formula, the named coordinates and the start points need.
    fn dim_for(&self, formula: &Formula) -> usize {
        let is_taken = |name: &str| {
            self.parameters.contains_key(name)
                || self.coordinates.iter().any(|coordinate| coordinate.name == name)
        };
        let given = self.coordinates.len().max(self.starts.first().map_or(1, Vec::len));
        self.dim.unwrap_or_else(|| formula.least_dim(&is_taken).max(given).clamp(1, MAX_DIM))
    }

    pub fn compile(&self) -> Result<Compiled, Fault> {
        let formula = Formula::parse(&self.log_density)?;
        let dim = self.dim_for(&formula);
        let space = Space::new(dim, &self.coordinates);
        let is_boxed: Vec<bool> =
            space.coordinates.iter().map(|own| own.min.zip(own.max).is_some()).collect();
        formula.compile(Scope::numbered(&space.names(), &self.parameters), &is_boxed)
    }

    fn parts(&self) -> Result<(Space, Compiled, Derived), Invalid> {
        let names = || self.coordinates.iter().map(|coordinate| coordinate.name.as_str());
        if let Some(name) = names().find(|name| !name.is_empty() && !is_name(name)) {
            return Err(not_a_name("coordinates", name));
        }
        check_parameters(&self.parameters, &self.ranges, |name| names().any(|own| own == name))?;
        let compiled =
            self.compile().map_err(|fault| unreadable("log_density", &fault, &self.log_density))?;
        let space = Space::check(compiled.dim, &self.coordinates, &self.starts)?;
        if let Some(portrait) = &self.portrait {
            portrait.check(space.dim(), |name| self.parameters.get(name).copied())?;
        }
        let derived =
            Derived::new(&self.derived, Scope::numbered(&space.names(), &self.parameters))?;
        Ok((space, compiled, derived))
    }
}

impl Settings for FormulaTarget {
    fn describe(&mut self, form: &mut dyn Form) {
        let help = "The number of coordinates. Left automatic, it is as many as the formula names.";
        form.optional(
            Field::new("dim", "Dimension", help).integer(1, MAX_DIM).advanced(),
            &mut self.dim,
        );
    }

    fn check(&self) -> Result<(), Invalid> {
        self.parts().map(drop)
    }
}

impl TargetSettings for FormulaTarget {
    fn build(&self, _context: &BuildContext<'_>) -> Outcome<Target> {
        let (space, compiled, derived) =
            self.parts().map_err(|invalid| Halt::Failed(invalid.to_string()))?;
        let modes = ModeSource::Unknown {
            starts: self.starts.clone(),
            landmarks: compiled.landmarks.clone(),
        };
        Ok(Target {
            derived: Arc::new(derived),
            drawing: DrawingHints { portrait: self.portrait.clone(), ..DrawingHints::default() },
            ..Target::new(Arc::new(compiled), space, modes)
        })
    }

    fn starts_mut(&mut self) -> Option<&mut Vec<Vec<f64>>> {
        Some(&mut self.starts)
    }
}

impl VectorDensity for Compiled {
    fn dim(&self) -> usize {
        self.dim
    }

    fn operations(&self) -> usize {
        self.tapes[1].operations()
    }

    fn log_density(
        &self,
        batch: &[Pack],
        gradient: Option<&mut [Pack]>,
        scratch: &mut Vec<Pack>,
    ) -> Pack {
        self.tapes[usize::from(gradient.is_some())].run(
            batch,
            gradient.unwrap_or_default(),
            scratch,
        )
    }
}
