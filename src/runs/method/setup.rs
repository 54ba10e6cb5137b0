//! All that a run is given.

use std::sync::Arc;

use super::{FinishedRun, Problem, Restore};
use crate::estimator::answer::{Answer, WeightEstimate};
use crate::ground::halt::{Outcome, check_memory};
use crate::ground::math::random::Stream;
use crate::samplers::chains::{Chains, Source, SourceSpec};

use crate::methods::gmm::Fit;
use crate::methods::nn::Backend;
use crate::problems::target::{LibraryDensity, Program};
use crate::runs::preset::Preset;
use crate::samplers::sampler::SamplerSettings;

pub struct Setup {
    /// It must be valid.
    pub preset: Preset,
    pub backend: Backend,
    pub resources: Resources,
    pub start_from: StartFrom,
    /// Whether every final sample stays in memory, and not only the first ones.
    pub keeps_all: bool,
    pub race: Option<Arc<RaceOpinion>>,
}

/// What all the runs of a race are judged by.
pub struct RaceOpinion {
    /// The best estimate of the modes' weights.
    pub weights: Option<Vec<f64>>,
    pub answer: Answer,
}

impl RaceOpinion {
    pub fn of(lead: &FinishedRun<'_>) -> Self {
        let reliable = lead.answer.reliable_weights().filter(|_| lead.answer.added.is_empty());
        let checked = reliable.map(WeightEstimate::weights);
        let own = || Some(lead.conclusion.estimate.weighted.as_ref()?.mode_weights.clone());
        Self { weights: checked.or_else(own), answer: lead.answer.clone() }
    }
}

/// What a run may use besides its preset.
#[derive(Clone, Default)]
pub struct Resources {
    /// The one program that may be started.
    pub permit: Option<Program>,
    /// In place of the preset's target.
    pub density: Option<LibraryDensity>,
    /// Files by their paths, in place of those on the disk.
    pub attachments: Arc<[(String, Vec<u8>)]>,
}

/// What the stages that learn start from.
#[derive(Default)]
pub enum StartFrom {
    #[default]
    Cold,
    Warm(Box<WarmStart>),
    Saved(Arc<dyn Restore>),
}

/// What a run on a nearby target had learnt. It serves only if the chains can go on from there.
pub struct WarmStart {
    pub chains: Chains,
    pub fit: Fit,
    /// The sampler's.
    pub parameters: Option<Vec<f32>>,
}

impl Setup {
    pub fn new(preset: Preset, backend: Backend, resources: Resources) -> Self {
        Self {
            preset,
            backend,
            resources,
            start_from: StartFrom::Cold,
            keeps_all: false,
            race: None,
        }
    }

    /// Whether the estimator may give the run's answer, and not only judge a sampler's.
    pub fn may_rescue(&self) -> bool {
        let may_be_rescued = |sampler: &dyn SamplerSettings| {
            self.preset.check.rescue && sampler.may_be_rescued() && self.race.is_none()
        };
        self.preset.sampler_in_use().is_none_or(may_be_rescued)
    }

    /// Whether the answer rests on the estimator, so that the chains and the training may be short.
    pub fn is_brief(&self) -> bool {
        self.may_rescue() && !self.preset.has_papers_target()
    }

    pub fn stream(&self, purpose: &str) -> Stream {
        Stream::new(self.preset.seed).named(purpose)
    }

    /// For what shapes a model. Not all of a model is in its saved parameters (an energy's
    /// random waves are not), so a saved one keeps its own seed, whichever it is sampled with.
    pub fn model_stream(&self, purpose: &str) -> Stream {
        match &self.start_from {
            StartFrom::Saved(saved) => Stream::new(saved.preset().seed).named(purpose),
            _ => self.stream(purpose),
        }
    }

    /// Refuses final samples that would not fit in memory. A frugal run draws them all at once.
    pub fn check_memory(&self, dim: usize) -> Outcome<()> {
        let kept = if self.keeps_all || self.preset.frugal.is_some() {
            self.preset.samples as f64
        } else {
            0.0
        };
        check_memory(24.0 * kept * (dim as f64 + 4.0), "keeping all the samples", "draw fewer")
    }

    /// The preset, with every automatic setting that these results decide filled in.
    pub fn resolved(
        &self,
        problem: Option<&Problem>,
        chains: Option<&Source>,
        fit: Option<&Fit>,
        has_taken_in: bool,
    ) -> Preset {
        let mut preset = self.preset.clone();
        if let Some(problem) = problem
            && let Some(starts) =
                preset.target.get_mut().starts_mut().filter(|starts| starts.is_empty())
        {
            starts.clone_from(&problem.modes.found_starts);
        }
        // The other settings were then decided twice, so no one value gives the same run.
        if has_taken_in {
            return preset;
        }
        if let Some(chains) = chains.and_then(Source::chains) {
            preset.reference_samples = SourceSpec::Mcmc(chains.resolved());
        }
        if let Some(fit) = fit.filter(|fit| fit.is_done()) {
            preset.sampler.get_mut().resolve(fit.family(), &fit.reference());
        }
        preset
    }
}
