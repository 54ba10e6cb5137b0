//! The presets compiled in.

use std::sync::LazyLock;

use super::Preset;

/// A file of `presets/`.
pub struct BuiltIn {
    pub name: &'static str,
    text: &'static str,
}

macro_rules! gallery {
    ($($name:literal),+ $(,)?) => {
        &[$(BuiltIn { name: $name, text: include_str!(concat!("../../../presets/", $name, ".ron")) }),+]
    };
}

/// The window opens on the first.
pub const GALLERY: &[BuiltIn] = gallery![
    "welcome",
    "rings",
    "checkerboard",
    "two-modes",
    "many-modes",
    "phi4",
    "gaussian-collapse",
    "rings-ebm",
    "checkerboard-ebm",
    "rings-gmm-vs-ebm",
    "ill-conditioned",
    "mcmc-suffices",
    "two-modes-paper",
    "many-modes-paper",
    "rings-paper",
    "checkerboard-paper",
    "phi4-paper",
    "ionosphere-paper",
    "sonar-paper",
    "german-credit-paper",
    "breast-cancer-paper",
    "rings-ebm-paper",
    "checkerboard-ebm-paper",
    "forty-modes",
    "funnel",
    "many-well",
    "formula",
    "paint",
    "planet",
    "two-planets",
    "galaxies",
    "sensors",
    "mueller-brown",
    "double-well-4",
    "phi4-lattice",
    "ionosphere",
    "sonar",
    "german-credit",
    "breast-cancer",
    "sweep-sigma",
    "sweep-reference-weight",
    "sweep-reference-shift",
    "sweep-reference-width",
    "sweep-distance",
    "sweep-dimension",
    "sweep-modes",
    "sweep-components",
    "sweep-phi4",
];

impl BuiltIn {
    pub fn named(name: &str) -> Option<&'static Self> {
        GALLERY.iter().find(|built_in| built_in.name.eq_ignore_ascii_case(name))
    }

    /// Every built-in, with its line on what it shows. They are read once, since the window's
    /// menu asks on every frame.
    pub fn described() -> impl Iterator<Item = (&'static Self, &'static str)> {
        static LINES: LazyLock<Vec<String>> = LazyLock::new(|| {
            GALLERY.iter().map(|built_in| built_in.preset().description).collect()
        });
        GALLERY.iter().zip(LINES.iter().map(String::as_str))
    }

    pub fn is_sweep(&self) -> bool {
        self.name.starts_with("sweep-")
    }

    pub fn preset(&self) -> Preset {
        Preset::from_ron(self.text).unwrap_or_else(|error| {
            unreachable!("a test reads every built-in, but {}: {error}", self.name)
        })
    }
}
