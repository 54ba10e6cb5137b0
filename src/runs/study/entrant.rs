//! The samplers of a comparison, by name: `smc`, or with variants, `pis:kl:paper`.

use crate::ground::error::Error;
use crate::ground::words::did_you_mean;
use crate::runs::preset::{Preset, SamplerSpec};

/// The most in one race or sweep.
pub const MAX_SAMPLERS: usize = 64;
/// Each variant's word, how a label shows it, and the setting that it stands for.
const VARIANTS: [(&str, &str, &str, &str); 5] = [
    ("fast", "Fast", "sampler.recipe", "Fast"),
    ("guided", "Guided", "sampler.recipe", "Guided"),
    ("paper", "Paper", "sampler.recipe", "Paper"),
    ("lv", "LV", "sampler.loss", "LogVariance"),
    ("kl", "KL", "sampler.loss", "ReverseKl"),
];

#[derive(Clone, Debug, PartialEq)]
pub struct Entrant {
    pub name: String,
    pub label: String,
    pub sampler: SamplerSpec,
}

impl Entrant {
    /// The preset's own sampler keeps its settings, unless another recipe is named; the others
    /// have their defaults.
    pub fn named(text: &str, preset: &Preset) -> Result<Self, Error> {
        let name = text.trim().to_lowercase().replace('_', "-");
        let mut words = name.split(':');
        let kind = words.next().unwrap_or_default();
        let all = SamplerSpec::all();
        let Some(sampler) = all
            .iter()
            .find(|spec| spec.get().name() == kind || spec.variant().eq_ignore_ascii_case(kind))
        else {
            let names = || all.iter().map(|spec| spec.get().name());
            let hint = did_you_mean(kind, names());
            return Err(Error::Input(format!(
                "there is no sampler `{kind}`.{hint} The samplers are: {}",
                names().collect::<Vec<_>>().join(", ")
            )));
        };
        let variant = |word: &str| {
            VARIANTS.into_iter().find(|variant| variant.0 == word).ok_or_else(|| {
                Error::Input(format!(
                    "`{name}` has no variant `{word}`. The variants are: {}",
                    VARIANTS.map(|variant| variant.0).join(", ")
                ))
            })
        };
        let variants = words.map(variant).collect::<Result<Vec<_>, Error>>()?;
        let mut own = preset.clone();
        if own.sampler.variant() != sampler.variant()
            || variants.iter().any(|variant| variant.2 == "sampler.recipe")
        {
            (own.sampler, own.frugal) = (sampler.clone(), None);
        }
        if !variants.is_empty() {
            // Each sampler's quick recipe answers to `fast`, and a rival calls its own Interactive.
            let is_rival = sampler.get().recipe().is_none();
            let value = |value| if is_rival && value == "Fast" { "Interactive" } else { value };
            let changes: Vec<(&str, &str)> =
                variants.iter().map(|variant| (variant.2, value(variant.3))).collect();
            own.set(&changes).map_err(|error| Error::Input(format!("`{name}`: {error}")))?;
        }
        // Two of LRDS's recipes are ours, so its label always names the recipe.
        let recipe = own.sampler.get().recipe();
        let shown = variants.iter().map(|variant| variant.1).filter(|&word| Some(word) != recipe);
        let parts: Vec<&str> = [sampler.label()].into_iter().chain(recipe).chain(shown).collect();
        Ok(Self { label: parts.join(", "), name, sampler: own.sampler })
    }

    /// Every sampler's name, with GMM-LRDS under both of our recipes.
    pub fn all_names(preset: &Preset) -> Vec<&'static str> {
        let mut names: Vec<&str> =
            SamplerSpec::all().iter().map(|spec| spec.get().name()).collect();
        let is_guided = preset.sampler.get().name() == names[0]
            && preset.sampler.get().recipe() == Some("Guided");
        names.insert(1, if is_guided { "gmm-lrds:fast" } else { "gmm-lrds:guided" });
        names
    }
}
