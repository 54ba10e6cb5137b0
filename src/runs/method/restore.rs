//! What the stages take from a saved run, in place of working it out.

use std::sync::Arc;

use super::{CurvePoint, Problem};
use crate::estimator::answer::Answer;
use crate::ground::halt::Outcome;
use crate::ground::math::random::Stream;
use crate::methods::gmm::Fit;
use crate::methods::mcmc::ReferenceSamples;
use crate::problems::target::Space;
use crate::runs::preset::Preset;
use crate::samplers::chains::Source;
use crate::samplers::reference::EnergyFit;
use crate::samplers::sampler::{Initial, Sampler};

/// A part fails if it does not fit the run that asks for it.
pub trait Restore: Send + Sync {
    /// The settings that it was saved with.
    fn preset(&self) -> &Preset;

    /// The files that those name, by their paths.
    fn attachments(&self) -> Arc<[(String, Vec<u8>)]>;

    fn chains(&self, space: &Space) -> Outcome<Source>;

    fn fit(&self, space: &Space, samples: &ReferenceSamples, stream: Stream) -> Outcome<Fit>;

    fn restore_energy(&self, fit: &mut EnergyFit) -> Outcome<()>;

    fn initial(&self) -> Initial;

    /// The curve of the training that `sampler`, started from [`Self::initial`], is spared.
    fn curve(&self, sampler: &dyn Sampler, modes: usize) -> Outcome<Vec<CurvePoint>>;

    /// `None` if the run has yet to be checked.
    fn answer(&self, problem: &Problem) -> Outcome<Option<Answer>>;

    /// Whether its chains, its fit and its sampler have the modes that its answer added.
    fn has_taken_in(&self) -> bool;
}
