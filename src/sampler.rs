//! The one shape of every sampler. Pause, step, cancel and previews are built on it alone.

use std::any::Any;
use std::ops::Range;
use std::sync::Arc;

use crate::halt::{Interrupt, Outcome};
use crate::math::points::Points;
use crate::math::random::Stream;
use crate::nn::Backend;
use crate::reference::{Energy, EnergyMethod, Family, FitSettings, Noising, Reference};
use crate::settings::Settings;
use crate::target::Density;

/// What a sampler starts from.
#[derive(Clone)]
pub struct Inputs {
    pub density: Arc<dyn Density>,
    pub reference: Reference,
    /// The tilt of that mixture, for a sampler that asked for one.
    pub energy: Option<Arc<Energy>>,
    pub stream: Stream,
    pub backend: Backend,
}

/// The settings of a sampler.
pub trait SamplerSettings: Settings {
    /// Its name in commands and reports.
    fn name(&self) -> &'static str;

    /// A line on which parts of it are the paper's, and which ours.
    fn provenance(&self) -> &'static str;

    /// The reference that it needs.
    fn fit(&self) -> FitSettings;

    /// The energy that it needs on top, if any. A few defaults depend on the reference.
    fn energy(&self, _reference: Option<&Reference>) -> Option<(EnergyMethod, Noising)> {
        None
    }

    /// Fills in every automatic setting with the value that it takes for this reference.
    fn resolve(&mut self, family: Family, reference: &Reference);

    /// `previous`, if given, had these settings and a target much like this one, and
    /// `inputs.reference` continues its fit: what it learnt is a good place to start.
    fn start(&self, inputs: Inputs, previous: Option<&dyn Sampler>) -> Outcome<Box<dyn Sampler>>;
}

/// Samples in the target's coordinates. The weights' mean estimates Z.
#[derive(Clone, Debug, PartialEq)]
pub struct Draws {
    pub points: Points,
    pub log_weights: Vec<f64>,
}

/// What one piece of training saw.
pub struct Update {
    pub draws: Draws,
    pub loss: f64,
}

pub trait Sampler: Any + Send {
    /// Does a bounded piece of training.
    fn advance(&mut self, interrupt: &Interrupt) -> Outcome<Update>;

    /// Pieces done, and pieces planned. It is trained once they are equal.
    fn progress(&self) -> (usize, usize);

    /// Plans another round of training.
    fn train_more(&mut self);

    /// Blocks of 64 samples. Each block depends only on `stream` and its own index.
    fn draw(
        &mut self,
        stream: Stream,
        blocks: Range<usize>,
        interrupt: &Interrupt,
    ) -> Outcome<Draws>;

    /// As [`Self::draw`], by the quickest means.
    fn preview(
        &mut self,
        stream: Stream,
        blocks: Range<usize>,
        interrupt: &Interrupt,
    ) -> Outcome<Draws> {
        self.draw(stream, blocks, interrupt)
    }

    /// Why its importance weights are only approximate, if they are.
    fn approximation(&self) -> Option<&'static str> {
        None
    }

    /// Whether its weights back error bars and an estimate of log Z.
    fn is_normalised(&self) -> bool {
        true
    }

    /// What is computing now, and why, if that is not what was asked for.
    fn backend(&self) -> (Backend, Option<&str>) {
        (Backend::Fused, None)
    }
}
