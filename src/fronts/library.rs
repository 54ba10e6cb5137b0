//! The Rust library: running a preset, and sampling a density that is written in Rust.

use crate::ground::error::Error;
use crate::ground::math::weights::cleaned;
use crate::methods::nn::Backend;
use crate::problems::target::{LibraryDensity, LogDensity};
use crate::runs::method::{Hooks, Resources, Setup};
use crate::runs::pipeline::Pipeline;
use crate::runs::preset::Preset;
use crate::runs::report::Report;

/// Weighted samples, and what they show.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Samples {
    /// One row for each sample.
    pub points: Vec<Vec<f64>>,
    /// Unnormalised: the log of their exponentials' mean estimates log Z.
    pub log_weights: Vec<f64>,
    /// The mode that each sample is in.
    pub modes: Vec<usize>,
    /// The modes' weights, log Z and any warnings.
    pub report: Report,
}

/// Runs a preset from start to finish, on rayon's current thread pool. It never starts a program
/// that the preset names.
///
/// # Errors
/// If the run cannot finish, as when training diverges or the work would not fit in memory.
pub fn run(preset: &Preset, backend: Backend) -> Result<Report, Error> {
    preset.validate().map_err(|invalid| Error::Input(invalid.to_string()))?;
    let setup = Setup::new(preset.clone(), backend, Resources::default());
    let mut pipeline = Pipeline::new(setup);
    pipeline.prepare()?;
    Ok(Report::new(&pipeline.finish(Hooks::default())?))
}

/// Samples a density of your own, on rayon's current thread pool. `settings` are as for
/// [`Preset::set`], such as `("seed", "3")` or `("sampler", "Smc()")`; none are needed.
///
/// ```
#[doc = include_str!("../../examples/own_density.rs")]
/// ```
///
/// # Errors
/// If a setting or a start point is wrong, or the run cannot finish.
pub fn sample(density: impl LogDensity, settings: &[(&str, &str)]) -> Result<Samples, Error> {
    let resources =
        Resources { density: Some(LibraryDensity::new(density)), ..Resources::default() };
    let mut preset = blank()?;
    set_all_but_target(&mut preset, settings)?;
    finish(preset, resources, Hooks::default()).map(|(samples, _)| samples)
}

/// A preset for a density that is handed over as code.
pub(crate) fn blank() -> Result<Preset, Error> {
    Preset::from_ron("(target: Formula())")
}

/// As [`Preset::set`], on such a preset.
pub(crate) fn set_all_but_target(
    preset: &mut Preset,
    settings: &[(&str, &str)],
) -> Result<(), Error> {
    let target = preset.target.clone();
    preset.set(settings)?;
    if preset.target != target {
        return Err(Error::Input("`target` cannot be set: the density is the target".to_owned()));
    }
    Ok(())
}

/// A run's samples, in the user's coordinates, and the names of those.
pub(crate) fn finish(
    preset: Preset,
    resources: Resources,
    hooks: Hooks<'_>,
) -> Result<(Samples, Vec<String>), Error> {
    let mut pipeline = Pipeline::new(Setup {
        keeps_all: true,
        ..Setup::new(preset, Backend::default(), resources)
    });
    pipeline.prepare_until(&hooks.interrupt)?;
    let run = pipeline.finish(hooks)?;
    let found = run.samples;
    let points = run.problem.space.to_user((*found.first_points).clone());
    let samples = Samples {
        points: (0..found.modes.len()).map(|row| points.point(row).collect()).collect(),
        log_weights: found.log_weights.iter().copied().map(cleaned).collect(),
        modes: found.modes.iter().copied().map(usize::from).collect(),
        report: Report::new(&run),
    };
    Ok((samples, run.problem.space.columns()))
}
