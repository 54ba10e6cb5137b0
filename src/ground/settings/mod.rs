//! Settings describe their fields once, to a [`Form`]. Validation is one form and the
//! window's side panel another, so ranges and help never drift apart.

mod macros;

use crate::ground::words::brief;
use std::borrow::Cow;

pub(crate) use self::macros::{choice, one_of, overrides};

/// What a field may hold.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    /// A number in a closed range. Dragging moves it by `step`, or in proportion if that is 0.
    Real {
        min: f64,
        max: f64,
        step: f64,
    },
    Integer {
        min: usize,
        max: usize,
    },
    Choice(&'static [&'static str]),
    Switch,
}

/// One setting, as a user meets it.
#[derive(Clone, Debug)]
pub struct Field {
    /// Its path in a preset, from the settings that own it.
    pub key: Cow<'static, str>,
    pub label: Cow<'static, str>,
    pub help: &'static str,
    pub kind: Kind,
    pub advanced: bool,
    pub is_list: bool,
    /// The ends of its slider, if it has one. Values beyond them can be typed.
    pub slider: Option<[f64; 2]>,
    /// The mode that it belongs to, whose colour its slider takes.
    pub mode: Option<usize>,
}

impl Field {
    /// A switch, until given another kind.
    pub fn new(
        key: impl Into<Cow<'static, str>>,
        label: impl Into<Cow<'static, str>>,
        help: &'static str,
    ) -> Self {
        Self {
            key: key.into(),
            label: label.into(),
            help,
            kind: Kind::Switch,
            advanced: false,
            is_list: false,
            slider: None,
            mode: None,
        }
    }

    pub fn real(self, min: f64, max: f64, step: f64) -> Self {
        Self { kind: Kind::Real { min, max, step }, ..self }
    }

    /// A positive number that spans orders of magnitude.
    pub fn scale(self, min: f64, max: f64) -> Self {
        self.real(min, max, 0.0)
    }

    pub fn integer(self, min: usize, max: usize) -> Self {
        Self { kind: Kind::Integer { min, max }, ..self }
    }

    pub fn choice<T: Choice>(self) -> Self {
        Self { kind: Kind::Choice(T::LABELS), ..self }
    }

    pub fn slider(self, low: f64, high: f64) -> Self {
        Self { slider: Some([low, high]), ..self }
    }

    pub fn advanced(self) -> Self {
        Self { advanced: true, ..self }
    }

    /// Its label, after the stage that a path from the top of a preset starts with.
    pub fn full_name(&self) -> String {
        let stage = match self.key.split('.').collect::<Vec<&str>>()[..] {
            ["target", _, ..] => "Target",
            ["reference_samples", _, ..] => "MCMC",
            ["sampler", "components" | "covariance" | "distort", ..] => "Reference",
            ["sampler", "energy", ..] => "Energy",
            ["sampler", _, ..] => "Sampler",
            ["check", _, ..] => "Check",
            _ => "Run",
        };
        format!("{stage}: {}", self.label)
    }

    /// What a numeric field may hold, in words.
    pub fn allowed(&self) -> Option<String> {
        let noun = if matches!(self.kind, Kind::Integer { .. }) { "a whole number " } else { "" };
        self.range().map(|(min, max)| format!("{noun}from {} to {}", brief(min), brief(max)))
    }

    /// The closed range of a numeric field.
    pub fn range(&self) -> Option<(f64, f64)> {
        match self.kind {
            Kind::Real { min, max, .. } => Some((min, max)),
            Kind::Integer { min, max } => Some((min as f64, max as f64)),
            Kind::Choice(_) | Kind::Switch => None,
        }
    }
}

/// Something that looks at, and may change, each field in turn. Every value travels as a
/// number (a choice as its index), and `None` stands for "automatic".
pub trait Form {
    fn value(&mut self, field: &Field, value: &mut Option<f64>, default: Option<f64>);
    /// A list of numbers, whose length may change only if `resizable`.
    fn list(&mut self, field: &Field, values: &mut Vec<f64>, default: &[f64], resizable: bool);
}

impl dyn Form + '_ {
    pub fn edit<T: Value>(&mut self, field: Field, value: &mut T, default: T) {
        let mut number = value.to_number();
        self.value(&field, &mut number, default.to_number());
        if number != value.to_number() {
            *value = T::from_number(number);
        }
    }

    /// A field that is automatic unless the user sets it.
    pub fn optional<T: Value>(&mut self, field: Field, value: &mut Option<T>) {
        self.edit(field, value, None);
    }
}

/// A group of settings.
pub trait Settings {
    fn describe(&mut self, form: &mut dyn Form);

    /// The paths that it holds, which start at the preset's folder.
    fn paths(&mut self) -> Vec<&mut String> {
        Vec::new()
    }

    /// Rules that span several fields. Each field is already within its own range.
    fn check(&self) -> Result<(), Invalid> {
        Ok(())
    }
}

/// A field that holds something it may not.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("`{key}` {problem}")]
pub struct Invalid {
    pub key: String,
    pub problem: String,
}

impl Invalid {
    pub fn new(key: impl Into<String>, problem: impl Into<String>) -> Self {
        Self { key: key.into(), problem: problem.into() }
    }
}

/// Checks every field's range, then the rules between fields.
pub fn validate(settings: &mut dyn Settings) -> Result<(), Invalid> {
    let mut validator = Validator(None);
    settings.describe(&mut validator);
    validator.0.map_or_else(|| settings.check(), Err)
}

/// Holds the first field found out of range.
struct Validator(Option<Invalid>);

impl Validator {
    fn check(&mut self, field: &Field, value: f64, key: impl FnOnce() -> String) {
        if let (None, Some((min, max))) = (&self.0, field.range())
            && !(min..=max).contains(&value)
        {
            let problem =
                format!("must be {}, not {}", field.allowed().unwrap_or_default(), brief(value));
            self.0 = Some(Invalid::new(key(), problem));
        }
    }
}

impl Form for Validator {
    fn value(&mut self, field: &Field, value: &mut Option<f64>, _default: Option<f64>) {
        if let Some(value) = *value {
            self.check(field, value, || field.key.to_string());
        }
    }

    fn list(&mut self, field: &Field, values: &mut Vec<f64>, _default: &[f64], _resizable: bool) {
        for (index, &value) in values.iter().enumerate() {
            self.check(field, value, || format!("{}.{index}", field.key));
        }
    }
}

/// Fields with their values. A list has none, and its first entries follow as fields of their own.
pub type Fields = Vec<(Field, Option<f64>)>;

pub fn fields(settings: &mut dyn Settings) -> Fields {
    struct Collector(Fields);
    impl Form for Collector {
        fn value(&mut self, field: &Field, value: &mut Option<f64>, _default: Option<f64>) {
            self.0.push((field.clone(), *value));
        }
        fn list(
            &mut self,
            field: &Field,
            values: &mut Vec<f64>,
            _default: &[f64],
            _resizable: bool,
        ) {
            self.0.push((Field { is_list: true, ..field.clone() }, None));
            let entry = |(index, &value): (usize, &f64)| {
                (
                    Field {
                        key: format!("{}.{index}", field.key).into(),
                        label: format!("{} {index}", field.label).into(),
                        ..field.clone()
                    },
                    Some(value),
                )
            };
            self.0.extend(values.iter().enumerate().take(16).map(entry));
        }
    }
    let mut collector = Collector(Vec::new());
    settings.describe(&mut collector);
    collector.0
}

/// A type that a form can carry.
pub trait Value: Sized {
    fn to_number(&self) -> Option<f64>;
    fn from_number(number: Option<f64>) -> Self;
}

impl Value for f64 {
    fn to_number(&self) -> Option<f64> {
        Some(*self)
    }
    fn from_number(number: Option<f64>) -> Self {
        number.unwrap_or_default()
    }
}

impl Value for usize {
    fn to_number(&self) -> Option<f64> {
        Some(*self as f64)
    }
    fn from_number(number: Option<f64>) -> Self {
        f64::from_number(number).round() as Self
    }
}

impl Value for bool {
    fn to_number(&self) -> Option<f64> {
        Some(f64::from(*self))
    }
    fn from_number(number: Option<f64>) -> Self {
        number == Some(1.0)
    }
}

impl<T: Value> Value for Option<T> {
    fn to_number(&self) -> Option<f64> {
        self.as_ref().and_then(T::to_number)
    }
    fn from_number(number: Option<f64>) -> Self {
        number.map(|_| T::from_number(number))
    }
}

/// An enum without data, made by [`choice!`].
pub trait Choice {
    const LABELS: &'static [&'static str];
}
