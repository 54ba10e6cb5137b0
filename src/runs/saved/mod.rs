//! A trained run, kept in a file and taken up again.

mod format;
mod from_stored;
mod result;
mod to_stored;
mod upgrade;
mod write;

use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use self::format::MAGIC;
use self::format::v1::{self, Body};
pub use self::result::{SavedReport, SavedResult, is_saved_result};
pub use self::write::save;
use crate::estimator::answer::Answer;
use crate::ground::error::Error;
use crate::ground::halt::{Halt, Outcome};
use crate::ground::io::read_bytes;
use crate::ground::math::frame::Frame;
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::methods::gmm::{Covariance, Fit, Reference};
use crate::methods::mcmc::ReferenceSamples;
use crate::methods::metrics::{Estimate, Weighted};
use crate::problems::target::{Coordinate, Space};
use crate::runs::method::{CurvePoint, Problem, Restore};
use crate::runs::preset::{Preset, anchored, folder_of};
use crate::samplers::chains::Source;
use crate::samplers::reference::{EnergyDiagnostics, EnergyFit};
use crate::samplers::sampler::{Initial, Sampler};

const MAX_BYTES: usize = 2047 << 20;

#[derive(Debug, PartialEq)]
pub struct SavedRun {
    pub preset: Preset,
    attachments: Arc<[(String, Vec<u8>)]>,
    body: Body,
    /// `None` in a file of version 1.
    answer: Option<Answer>,
    has_taken_in: bool,
}

fn starts_with(path: &Path, mark: &[u8]) -> bool {
    let mut start = vec![0; mark.len()];
    path.is_file()
        && std::fs::File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok()
        && start == mark
}

pub fn starts_as_saved_run(path: &Path) -> bool {
    starts_with(path, MAGIC)
}

/// By its first bytes or, if those are damaged, its extension.
pub fn is_saved_run(path: &Path) -> bool {
    starts_as_saved_run(path)
        || is_saved_result(path)
        || path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("lrds"))
}

fn corrupt(part: &str) -> Halt {
    Halt::Failed(format!("the saved run is corrupt: its {part} does not fit its preset"))
}

fn require(fits: bool, part: &str) -> Outcome<()> {
    if fits { Ok(()) } else { Err(corrupt(part)) }
}

fn shifted(point: &[f64], origins: &[f64]) -> Vec<f64> {
    point.iter().zip(origins).map(|(value, origin)| value - origin).collect()
}

impl SavedRun {
    pub fn read(path: &Path) -> Result<Self, Error> {
        let fail = |cause: String| Error::Input(format!("{}: {cause}", path.display()));
        if is_saved_result(path) {
            return Err(fail("this result was saved from Python without its density, so it can only be looked at: open it in the window".to_owned()));
        }
        let (mut body, answer, additions) = Body::decode(
            &read_bytes(path, MAX_BYTES).map_err(|error| fail(format!("cannot read: {error}")))?,
        )
        .map_err(fail)?;
        let uneven =
            || fail("the saved run is corrupt: the parts of its check differ in size".to_owned());
        let (is_of_first_release, additions) = (additions.is_none(), additions.unwrap_or_default());
        let has_taken_in = additions.has_taken_in;
        let answer = answer
            .map(|stored| from_stored::answer(stored, additions).ok_or_else(uneven))
            .transpose()?;
        let upgrade = |preset: &mut Preset| {
            if is_of_first_release {
                upgrade::keep_readings(preset, &body.attachments);
            }
            if answer.is_none() {
                upgrade::from_version_1(preset, &body.attachments);
            }
        };
        let mut preset =
            Preset::upgraded(&body.preset, upgrade).map_err(|error| fail(error.to_string()))?;
        let folder = folder_of(path);
        preset.anchor(&folder);
        body.attachments.iter_mut().for_each(|(path, _)| *path = anchored(path, &folder));
        Ok(Self {
            preset,
            attachments: std::mem::take(&mut body.attachments).into(),
            body,
            answer,
            has_taken_in,
        })
    }

    /// What to take from each inner coordinate of the file. Version 1 did not count them from
    /// their [origin](crate::problems::target::Coordinate::origin).
    fn origins(&self, space: &Space) -> Vec<f64> {
        let origin = |own: &Coordinate| own.origin().filter(|_| self.answer.is_none());
        space.coordinates.iter().map(|own| origin(own).unwrap_or(0.0)).collect()
    }
}

impl Restore for SavedRun {
    fn preset(&self) -> &Preset {
        &self.preset
    }

    fn attachments(&self) -> Arc<[(String, Vec<u8>)]> {
        Arc::clone(&self.attachments)
    }

    fn answer(&self, problem: &Problem) -> Outcome<Option<Answer>> {
        let fits = |answer: &Answer| answer.fits(problem.space.dim(), problem.modes.count());
        require(self.answer.as_ref().is_none_or(fits), "check")?;
        Ok(self.answer.clone())
    }

    fn has_taken_in(&self) -> bool {
        self.has_taken_in
    }

    fn chains(&self, space: &Space) -> Outcome<Source> {
        let dim = space.dim();
        let origins = self.origins(space);
        let v1::Chains { acceptance, chains_per_group, draws } =
            self.body.chains.as_ref().ok_or_else(|| corrupt("MCMC"))?;
        let groups = acceptance.len();
        let each = *chains_per_group as usize;
        require(
            !draws.is_empty()
                && draws.len().is_multiple_of(dim.saturating_mul(groups).saturating_mul(each)),
            "MCMC",
        )?;
        let samples = ReferenceSamples::in_step(
            Points::from_rows(dim, draws.chunks(dim).map(|draw| shifted(draw, &origins))),
            groups,
            each,
        );
        Ok(Source::Given(Arc::new(samples), acceptance.clone()))
    }

    fn fit(&self, space: &Space, samples: &ReferenceSamples, stream: Stream) -> Outcome<Fit> {
        let dim = samples.points.dim();
        let v1::Fit { centre, scale, is_full, components, log_likelihoods } = &self.body.fit;
        let components = components.iter().map(|own| (own.gaussian.clone(), own.log_weight));
        let mixture =
            from_stored::mixture(components.collect()).ok_or_else(|| corrupt("mixture"))?;
        require([centre.len(), scale.len(), mixture.dim()] == [dim; 3], "mixture")?;
        let reference = Reference {
            frame: Frame { centre: shifted(centre, &self.origins(space)), scale: scale.clone() },
            mixture,
        };
        Ok(Fit::restored(
            samples,
            reference,
            if *is_full { Covariance::Full } else { Covariance::Diagonal },
            log_likelihoods,
            stream,
        ))
    }

    fn restore_energy(&self, fit: &mut EnergyFit) -> Outcome<()> {
        let history = self.body.energy.iter().flat_map(|energy| &energy.history);
        fit.history = history
            .map(|&(update, gap, swap_rate)| EnergyDiagnostics {
                update: update as usize,
                gap,
                swap_rate,
            })
            .collect();
        require(
            self.body.energy.as_ref().is_some_and(|energy| fit.restore(&energy.parameters)),
            "energy",
        )
    }

    fn initial(&self) -> Initial {
        let updates = self.body.updates as usize;
        self.body
            .parameters
            .clone()
            .map_or(Initial::Fresh, |parameters| Initial::Trained { parameters, updates })
    }

    fn curve(&self, sampler: &dyn Sampler, modes: usize) -> Outcome<Vec<CurvePoint>> {
        let Some(parameters) = &self.body.parameters else { return Ok(Vec::new()) };
        require(sampler.parameters().is_some_and(|own| own.len() == parameters.len()), "network")?;
        let point = |point: &v1::CurvePoint| {
            require(
                point.raw.len() == modes
                    && point.weighted.iter().all(|(mode_weights, stderr, _)| {
                        [mode_weights.len(), stderr.len()] == [modes; 2]
                    }),
                "curve",
            )?;
            let weighted =
                point.weighted.clone().map(|(mode_weights, stderr, [ess, log_z, log_z_stderr])| {
                    Weighted {
                        mode_weights,
                        stderr,
                        ess,
                        log_z,
                        log_z_stderr,
                        tail: None,
                        populations: None,
                    }
                });
            let estimate = Estimate {
                count: point.count as usize,
                raw: point.raw.clone(),
                invalid: 0,
                outside: 0,
                weighted,
            };
            Ok(CurvePoint { update: point.update as usize, loss: point.loss, estimate })
        };
        self.body.curve.iter().map(point).collect()
    }
}

#[cfg(test)]
mod tests;
