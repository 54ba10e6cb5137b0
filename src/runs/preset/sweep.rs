//! The sweep that a preset may carry: one setting, and the values to try.

use serde::{Deserialize, Serialize};

use super::Preset;
use crate::ground::settings::{Field, Fields, Form, Invalid, Settings, choice, fields};
use crate::problems::target::TargetSpec;

pub const MAX_SEEDS: usize = 1000;
pub const MAX_VALUES: usize = 256;

choice! {
    /// What a sweep's curve shows.
    #[derive(Default, clap::ValueEnum)]
    Measure {
        #[default]
        RawError = "Raw error",
        WeightedError = "Reweighted error",
        FirstWeight = "Raw weight of mode 0",
        Ratio = "Raw w₀/w₁",
        WeightedRatio = "Reweighted w₀/w₁",
        LogZ = "log Z",
        Ess = "ESS",
        Seconds = "Seconds",
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, rename = "Sweep")]
pub struct SweepSpec {
    /// A path, as for `--set`.
    pub vary: String,
    pub values: Vec<f64>,
    /// Empty for the preset's own.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub samplers: Vec<String>,
    pub seeds: usize,
    pub measure: Measure,
}

impl Default for SweepSpec {
    fn default() -> Self {
        Self {
            vary: String::new(),
            values: Vec::new(),
            samplers: Vec::new(),
            seeds: 3,
            measure: Measure::default(),
        }
    }
}

impl Settings for SweepSpec {
    fn describe(&mut self, form: &mut dyn Form) {
        form.edit(
            Field::new("seeds", "Seeds", "Runs at each value.").integer(1, MAX_SEEDS),
            &mut self.seeds,
            3,
        );
    }

    fn check(&self) -> Result<(), Invalid> {
        if self.values.len() > MAX_VALUES || !self.values.iter().all(|value| value.is_finite()) {
            return Err(Invalid::new(
                "values",
                format!("must hold at most {MAX_VALUES} numbers, all finite"),
            ));
        }
        Ok(())
    }
}

impl Preset {
    /// Every setting that is a number, keyed by its whole path.
    pub(crate) fn numeric_fields(&self) -> Fields {
        let mut copy = self.clone();
        let mut all = Fields::new();
        if let TargetSpec::Formula(formula) = &self.target {
            let parameter = |(name, &value): (&String, &f64)| {
                (
                    Field::new(
                        format!("target.parameters.{name}"),
                        name.clone(),
                        "A parameter of the formula.",
                    )
                    .real(f64::MIN, f64::MAX, 0.01),
                    Some(value),
                )
            };
            all.extend(formula.parameters.iter().map(parameter));
        }
        let parts = [
            ("target.", fields(copy.target.get_mut())),
            ("reference_samples.", fields(copy.reference_samples.get_mut())),
            ("sampler.", fields(copy.sampler.get_mut())),
            ("", fields(&mut copy)),
        ];
        for (prefix, part) in parts {
            let numeric =
                part.into_iter().filter(|(field, _)| field.range().is_some() && !field.is_list);
            all.extend(numeric.map(|(field, value)| {
                (Field { key: format!("{prefix}{}", field.key).into(), ..field }, value)
            }));
        }
        all
    }

    /// A numeric setting in words, or its path if this preset has none such.
    pub(crate) fn setting_name(&self, path: &str) -> String {
        let found = self.numeric_fields().into_iter().find(|(field, _)| field.key == path);
        found.map_or(path.to_owned(), |(field, _)| field.full_name())
    }
}
