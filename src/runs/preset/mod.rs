//! Presets: everything that defines a run, as a RON file.

mod check;
mod gallery;
mod outline;
mod parse;
mod paths;
mod portable;
mod provenance;
mod rewrite;
mod sweep;

use std::path::Path;

use serde::{Deserialize, Serialize};

pub use self::check::{CheckSettings, Frugal};
pub use self::gallery::{BuiltIn, GALLERY};
#[cfg(test)]
pub use self::outline::replace;
pub use self::parse::read_ron;
pub use self::paths::{anchored, folder_of};
pub use self::sweep::{MAX_SEEDS, MAX_VALUES, Measure, SweepSpec};

use crate::ground::error::Error;
use crate::ground::io::read_text;
use crate::ground::settings::{Field, Form, Invalid, Settings, one_of, validate};
use crate::ground::words::did_you_mean;
use crate::problems::draws::Files;
use crate::problems::target::{Program, TargetSpec};
use crate::samplers::chains::SourceSpec;
use crate::samplers::diffusion::{EbmLrds, GLrds, GmmLrds, ReferenceIs};
use crate::samplers::rivals;
use crate::samplers::sampler::SamplerSettings;

/// The format's version.
const VERSION: u32 = 1;
const MAX_BYTES: usize = 8 << 20;
const DEFAULT_SAMPLES: usize = 65_536;

one_of! {
    /// Every sampler.
    SamplerSpec: SamplerSettings {
        GmmLrds(GmmLrds) = "GMM-LRDS",
        GLrds(GLrds) = "G-LRDS",
        EbmLrds(EbmLrds) = "EBM-LRDS",
        ReferenceIs(ReferenceIs) = "Reference, reweighted",
        Mala(rivals::Mala) = "MALA",
        Rwmh(rivals::Rwmh) = "Random walk",
        Hmc(rivals::Hmc) = "HMC",
        Nuts(rivals::Nuts) = "NUTS",
        AnnealedLangevin(rivals::AnnealedLangevin) = "Annealed Langevin",
        Smc(rivals::Smc) = "SMC",
        ReplicaExchange(rivals::ReplicaExchange) = "Replica exchange",
        Pis(rivals::Pis) = "PIS",
        Dds(rivals::Dds) = "DDS",
        Dis(rivals::Dis) = "DIS",
        Cmcd(rivals::Cmcd) = "CMCD",
        Idem(rivals::Idem) = "iDEM",
        Pdds(rivals::Pdds) = "PDDS",
    }
}

impl Default for SamplerSpec {
    fn default() -> Self {
        Self::GmmLrds(GmmLrds::default())
    }
}

/// A target, a sampler and their settings. A run depends on nothing else.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Preset {
    #[serde(default = "current_version")]
    version: u32,
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub(crate) description: String,
    #[serde(default)]
    pub(crate) seed: u64,
    #[serde(default = "default_samples")]
    pub(crate) samples: usize,
    pub(crate) target: TargetSpec,
    #[serde(default)]
    pub(crate) reference_samples: SourceSpec,
    #[serde(default)]
    pub(crate) sampler: SamplerSpec,
    #[serde(default, skip_serializing_if = "CheckSettings::is_default")]
    pub(crate) check: CheckSettings,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) frugal: Option<Frugal>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) sweep: Option<SweepSpec>,
}

fn current_version() -> u32 {
    VERSION
}

fn default_samples() -> usize {
    DEFAULT_SAMPLES
}

impl Preset {
    /// A built-in preset by its name, or else the file at this path.
    ///
    /// # Errors
    /// If there is no such preset, or it is wrong: the message has the file, line and field.
    pub fn open(name_or_path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = name_or_path.as_ref();
        let name = path.to_string_lossy();
        if let Some(built_in) = BuiltIn::named(&name) {
            return Ok(built_in.preset());
        }
        if path.extension().is_none() && path.components().count() <= 1 && !path.exists() {
            let hint = did_you_mean(&name, GALLERY.iter().map(|built_in| built_in.name));
            return Err(Error::Input(format!(
                "`{name}` is neither a file nor a built-in preset.{hint} `lrds-lab presets` lists them."
            )));
        }
        Self::read(path)
    }

    pub(crate) fn read(path: &Path) -> Result<Self, Error> {
        let text = read_text(path, MAX_BYTES)
            .map_err(|error| Error::Input(format!("{}: cannot read: {error}", path.display())))?;
        let mut preset =
            parse::preset(&text).map_err(|fault| fault.in_file(&path.display().to_string()))?;
        preset.anchor(path.parent().unwrap_or(Path::new("")));
        Ok(preset)
    }

    /// Reads a preset's text.
    ///
    /// # Errors
    /// If it is wrong: the message has the line and field.
    pub fn from_ron(text: &str) -> Result<Self, Error> {
        parse::preset(text).map_err(|fault| fault.in_file("preset"))
    }

    /// As [`Self::from_ron`], for a stored text that `upgrade` brings up to date before it is checked.
    pub(crate) fn upgraded(text: &str, upgrade: impl FnOnce(&mut Self)) -> Result<Self, Error> {
        let mut preset: Self = read_ron(text, "preset")?;
        upgrade(&mut preset);
        preset.validate().map_err(|invalid| Error::Input(format!("preset: {invalid}")))?;
        Ok(preset)
    }

    /// The text that [`Self::from_ron`] reads back as this preset.
    #[must_use]
    pub fn to_ron(&self) -> String {
        let style = ron::ser::PrettyConfig::new().compact_arrays(true).new_line("\n");
        // Only a writer or a map key can make RON fail, and a preset has neither.
        parse::dialect().to_string_pretty(self, style).unwrap_or_default() + "\n"
    }

    /// Changes settings, each given as a path such as `target.h` and a RON value. They are
    /// checked together, after the last.
    ///
    /// # Errors
    /// If a path or a value is wrong. The preset is then unchanged.
    pub fn set(&mut self, changes: &[(&str, &str)]) -> Result<(), Error> {
        let mut changed = self.clone();
        for (path, value) in changes {
            let with = |value: &str| {
                outline::replace(&changed.to_ron(), path, value)
                    .and_then(|text| parse::unchecked::<Self>(text).map_err(|fault| fault.message))
            };
            // A shell takes the quotes off text.
            let is_text = || !value.starts_with(['"', '[']);
            let outcome = with(value).or_else(|problem| {
                with(&format!("{value:?}")).ok().filter(|_| is_text()).ok_or(problem)
            });
            changed =
                outcome.map_err(|problem| Error::Input(format!("{path}={value}: {problem}")))?.0;
        }
        changed.validate().map_err(|invalid| Error::Input(invalid.to_string()))?;
        // A description speaks of its own target.
        let is_replaced = changes.iter().any(|(path, _)| {
            ["target", "target.log_density", "target.log_likelihood"].contains(path)
        });
        if is_replaced && changed.target != self.target && changed.description == self.description {
            changed.description.clear();
        }
        *self = changed;
        Ok(())
    }

    /// Whether its run depends on a file or a program, which may change unseen.
    pub(crate) fn has_outside_input(&self) -> bool {
        self.program().is_some() || self.clone().paths().next().is_some()
    }

    pub(crate) fn draw_files(&self) -> Option<&Files> {
        match &self.reference_samples {
            SourceSpec::Files(files) => Some(files),
            SourceSpec::Mcmc(_) => None,
        }
    }

    /// A frugal run has only those that it is given.
    pub(crate) fn has_chains(&self) -> bool {
        self.frugal.is_none() || self.draw_files().is_some()
    }

    /// `None` in a frugal run.
    pub(crate) fn sampler_in_use(&self) -> Option<&dyn SamplerSettings> {
        self.frugal.is_none().then(|| self.sampler.get())
    }

    pub(crate) fn program(&self) -> Option<&Program> {
        match &self.target {
            TargetSpec::Program(program) => Some(program),
            _ => None,
        }
    }

    pub(crate) fn validate(&self) -> Result<(), Invalid> {
        let mut copy = self.clone();
        validate(&mut copy)?;
        let parts: [(&str, &mut dyn Settings); 4] = [
            ("target", copy.target.get_mut()),
            ("reference_samples", copy.reference_samples.get_mut()),
            ("sampler", copy.sampler.get_mut()),
            ("check", &mut copy.check),
        ];
        parts
            .into_iter()
            .chain(copy.frugal.as_mut().map(|frugal| ("frugal", frugal as &mut dyn Settings)))
            .chain(copy.sweep.as_mut().map(|sweep| ("sweep", sweep as &mut dyn Settings)))
            .try_for_each(|(name, part)| {
                validate(part).map_err(|invalid| {
                    Invalid::new(format!("{name}.{}", invalid.key), invalid.problem)
                })
            })
    }
}

impl Settings for Preset {
    fn describe(&mut self, form: &mut dyn Form) {
        let help = "Samples drawn at the end. Four times as many halve the error bars.";
        form.edit(
            Field::new("samples", "Final samples", help).integer(1, 1 << 24).advanced(),
            &mut self.samples,
            DEFAULT_SAMPLES,
        );
    }

    fn check(&self) -> Result<(), Invalid> {
        if self.frugal.is_some() {
            if self.target.clone().get_mut().starts_mut().is_none() {
                return Err(Invalid::new("frugal", "is for a Formula, a Model or a Program"));
            }
            let has_chains = matches!(&self.reference_samples, SourceSpec::Mcmc(own) if *own != Default::default());
            if self.sampler != SamplerSpec::default() || has_chains {
                return Err(Invalid::new(
                    "frugal",
                    "takes the place of the sampler and of the MCMC, so leave their settings out",
                ));
            }
        }
        self.check_precision()?;
        match self.version {
            VERSION => Ok(()),
            other => Err(Invalid::new(
                "version",
                format!("must be {VERSION}, not {other}: a later format needs a later LRDS Lab"),
            )),
        }
    }
}

#[cfg(test)]
mod tests;
