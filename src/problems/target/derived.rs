//! What the targets that are typed as formulas share: parameters, and quantities that are derived
//! from the coordinates.

use std::collections::BTreeMap;

use crate::ground::math::points::Points;
use crate::ground::settings::Invalid;
use crate::problems::formula::{Fault, Formula, Scope, Tape, is_name};

const MAX_DERIVED: usize = 256;

/// Formulas in the user's coordinates, by name.
#[derive(Default)]
pub struct Derived(Vec<(String, Tape)>);

impl Derived {
    pub fn new(formulas: &BTreeMap<String, String>, scope: Scope<'_>) -> Result<Self, Invalid> {
        if formulas.len() > MAX_DERIVED {
            return Err(Invalid::new(
                "derived",
                format!("must hold at most {MAX_DERIVED} formulas"),
            ));
        }
        let compile = |(name, text): (&String, &String)| {
            let tape = Formula::parse(text).and_then(|formula| formula.tape(scope));
            Ok((
                name.clone(),
                tape.map_err(|fault| unreadable(&format!("derived.{name}"), &fault, text))?,
            ))
        };
        formulas.iter().map(compile).collect::<Result<_, _>>().map(Self)
    }

    pub fn count(&self) -> usize {
        self.0.len()
    }

    /// Each one's name, and its value at each point.
    pub fn evaluate(&self, points: &Points) -> impl Iterator<Item = (&str, Vec<f64>)> {
        self.0.iter().map(|(name, tape)| {
            let mut scratch = Vec::new();
            let values =
                points.batches().flat_map(|batch| tape.run(batch, &mut [], &mut scratch).0);
            (name.as_str(), values.take(points.len()).collect())
        })
    }
}

pub fn unreadable(key: &str, fault: &Fault, text: &str) -> Invalid {
    Invalid::new(key, format!("cannot be read: {}", fault.located(text)))
}

/// The rules for `parameters`, and for the `ranges` of their sliders.
pub fn check_parameters(
    parameters: &BTreeMap<String, f64>,
    ranges: &BTreeMap<String, (f64, f64)>,
    is_coordinate: impl Fn(&str) -> bool,
) -> Result<(), Invalid> {
    if let Some(name) = parameters.keys().find(|name| !is_name(name)) {
        return Err(not_a_name("parameters", name));
    }
    if let Some((name, _)) =
        parameters.iter().find(|(name, value)| !value.is_finite() || is_coordinate(name))
    {
        return Err(Invalid::new(
            format!("parameters.{name}"),
            "must be a finite number, with a name that no coordinate has",
        ));
    }
    match ranges.iter().find(|(_, (low, high))| !(high - low).is_normal() || low > high) {
        Some((name, _)) => Err(Invalid::new(
            format!("ranges.{name}"),
            "must be two finite numbers, the lower first",
        )),
        None => Ok(()),
    }
}

pub fn not_a_name(key: &str, name: &str) -> Invalid {
    Invalid::new(key, format!("has the name `{name}`, but a name takes only letters, digits and _"))
}
