//! The one shape of every sampler. Pause, step, cancel and previews are built on it alone.

mod inspect;

use std::ops::Range;
use std::sync::Arc;

pub use self::inspect::{Diffusion, Inspect};
use crate::ground::density::Density;
use crate::ground::halt::{Interrupt, Outcome};
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::ground::settings::Settings;
use crate::ground::warning::Fallback;
use crate::methods::gmm::{Covariance, Family, FitSettings, Reference};
use crate::methods::mcmc::ReferenceSamples;
use crate::methods::metrics::{Draws, Weighting};
use crate::methods::nn::{Backend, Placement};
use crate::samplers::reference::{Energy, EnergyConfig, Noising};

/// A generous budget makes training at most this many times longer than its settings say.
pub const MAX_STRETCH: usize = 32;

/// The share of its learning rate that training keeps when a budget stretches it. A rate tuned for
/// a short run is unstable over a long one.
pub fn stretched_rate(updates: usize, planned: usize) -> f64 {
    (updates as f64 / planned as f64).sqrt().min(1.0)
}

/// What a sampler starts from.
#[derive(Clone)]
pub struct Inputs {
    pub density: Arc<dyn Density>,
    /// For each mode, one or more points in it.
    pub starts: Arc<[Points]>,
    pub samples: Arc<ReferenceSamples>,
    pub reference: Reference,
    /// The tilt of that mixture, for a sampler that asked for one.
    pub energy: Option<Arc<Energy>>,
    pub initial: Initial,
    /// Whether training may settle at a poor ESS, since the estimator will mend that.
    pub is_brief: bool,
    /// For all that shapes the trained sampler. A saved run has it from the seed that trained it.
    pub stream: Stream,
    /// For Markov chains, whose samples are the course that they take.
    pub chain_stream: Stream,
    pub backend: Backend,
    /// Why the energy did not train there, if it did not.
    pub energy_fallback: Option<Fallback>,
}

/// What is known of a sampler's parameters before it starts, as [`Sampler::parameters`] gave them.
#[derive(Clone)]
pub enum Initial {
    Fresh,
    /// Learnt on a target much like this one, with a reference that this one continues.
    Warm(Vec<f32>),
    /// Learnt on this target, in so many updates.
    Trained {
        parameters: Vec<f32>,
        updates: usize,
    },
}

impl Initial {
    /// The trained parameters and their updates, if there are `count` of them.
    pub fn trained(&self, count: usize) -> Option<(&[f32], usize)> {
        match self {
            Self::Trained { parameters, updates } if parameters.len() == count => {
                Some((parameters, *updates))
            }
            _ => None,
        }
    }
}

/// The settings of a sampler.
pub trait SamplerSettings: Settings {
    /// Its name in commands and reports.
    fn name(&self) -> &'static str;

    /// A line on which parts of it are the paper's, and which ours.
    fn provenance(&self) -> &'static str;

    /// For LRDS as the paper has it, whether it also trains for as long.
    fn has_published_budget(&self) -> Option<bool> {
        None
    }

    /// For LRDS, the name of its recipe.
    fn recipe(&self) -> Option<&'static str> {
        None
    }

    /// Whether it is there to get the answer, so that the check may improve on it. Any other stays
    /// the method that it is.
    fn may_be_rescued(&self) -> bool {
        false
    }

    /// The reference that it needs. Most rivals want only the samples' mean and variances.
    fn fit(&self) -> FitSettings {
        FitSettings {
            components: Some(1),
            covariance: Some(Covariance::Diagonal),
            ..FitSettings::default()
        }
    }

    /// The energy that it needs on top, if any. A few defaults depend on the reference.
    fn energy(&self, _reference: Option<&Reference>) -> Option<(EnergyConfig, Noising)> {
        None
    }

    /// Fills in every automatic setting with the value that it takes for this reference.
    fn resolve(&mut self, family: Family, reference: &Reference);

    fn start(&self, inputs: Inputs) -> Outcome<Box<dyn Sampler>>;
}

/// What is left of a budget, counted in pieces of training like those done so far.
#[derive(Clone, Copy, Debug)]
pub struct Allowance {
    /// Until it is time to draw the final samples.
    pub training: usize,
    /// Until the budget is spent.
    pub all: usize,
    /// The final samples wanted.
    pub samples: usize,
}

/// What one piece of training saw; perhaps no samples, and a loss of NaN if it has none.
pub struct Update {
    pub draws: Draws,
    pub loss: f64,
}

/// A change to the length of training.
#[derive(Clone, Copy, Debug)]
pub enum Replan {
    AnotherRound,
    /// It comes after each piece, as the estimate sharpens.
    Within(Allowance),
}

/// What the stages around a sampler must know of it.
#[derive(Clone, Debug)]
pub struct Properties {
    pub weighting: Weighting,
    /// Why its importance weights are only approximate, if they are.
    pub approximation: Option<&'static str>,
    /// The blocks to draw in one piece of work, if it has a size of its own.
    pub blocks_at_once: Option<usize>,
    /// Whether drawing changes it, as it does a Markov chain.
    pub has_memory: bool,
    pub placement: Placement,
}

impl Properties {
    pub fn new(weighting: Weighting) -> Self {
        Self {
            weighting,
            approximation: None,
            blocks_at_once: None,
            has_memory: false,
            placement: Placement::default(),
        }
    }
}

pub trait Sampler: Send {
    /// Does a bounded piece of training.
    fn advance(&mut self, interrupt: &Interrupt) -> Outcome<Update>;

    /// Pieces done, and pieces planned. It is trained once they are equal.
    fn progress(&self) -> (usize, usize);

    fn replan(&mut self, change: Replan);

    /// Blocks of 64 samples, asked for in order. Each block depends only on `stream` and its own
    /// index, except that Markov chains go on from where they are.
    fn draw(
        &mut self,
        stream: Stream,
        blocks: Range<usize>,
        interrupt: &Interrupt,
    ) -> Outcome<Draws>;

    fn properties(&self) -> Properties;

    /// All that training has taught it, to be saved; `None` if that is quickly learnt again.
    fn parameters(&self) -> Option<Vec<f32>> {
        None
    }

    /// `None` unless its samples are independent, weighted and quick to draw.
    fn inspect(&self) -> Option<&dyn Inspect> {
        None
    }
}
