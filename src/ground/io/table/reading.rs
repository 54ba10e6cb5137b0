//! The settings that decide what a table's own contents leave open.

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Reading {
    /// Lines of the file, from 1, that are no part of the table.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub skip: Vec<u32>,
    /// Those that are rows of data, whatever they look like.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub keep: Vec<u32>,
    /// What becomes of any other line that may or may not be data. Without it, the table is refused.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub unclear: Option<Unclear>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub decimal: Option<Decimal>,
    /// By the rules of release 0.1.0, as some of its saved runs need.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub first_rules: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Unclear {
    Keep,
    Skip,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Decimal {
    Point,
    Comma,
}

impl Reading {
    pub fn is_default(&self) -> bool {
        *self == Self::default()
    }

    pub(super) fn decimal_mark(&self) -> Option<char> {
        self.decimal.map(|own| if own == Decimal::Point { '.' } else { ',' })
    }
}
