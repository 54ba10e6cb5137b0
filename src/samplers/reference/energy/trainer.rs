//! Training the energy: our classifier, then the paper's maximum likelihood.
//!
//! Both push the tilt up on noised data and down on negatives. The classifier's negatives are
//! noised draws of the mixture, and its optimum is the log-ratio of the two densities; the
//! likelihood's are samples of the model itself.
//!
//! The likelihood: Noble et al. (2025), equation (49) and Algorithm 11. The classifier
//! (docs/energy.md, "Training") is noise-contrastive estimation, from Gutmann and Hyvärinen (2010).

use std::collections::VecDeque;
use std::sync::Arc;

use super::config::EnergyConfig;
use super::examples::Source;
use super::learner::{HostTilt, TiltLearner};
use super::model::Energy;
use super::negatives::NegativeSampler;
use crate::ground::halt::{Halt, Interrupt, Outcome, check_memory};
use crate::ground::math::lanes::PACK;
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::ground::warning::Fallback;
use crate::methods::gmm::Reference;
use crate::methods::mcmc::{Path, ReferenceSamples, State};
use crate::methods::nn::{Applied, Backend, Placement, cosine_decay};
use crate::samplers::reference::Noising;

/// A tilt whose mean size passes the first is no longer kept as good; the second ends training.
const SUSPECT_TILT: f64 = 100.0;
const DIVERGED_TILT: f64 = 1e4;
/// Batches of negatives kept for each level.
const SHOWN_BATCHES: usize = 16;
/// About how many points of history a phase of training leaves.
const HISTORY_POINTS: usize = 150;

/// How training is going, averaged over a few updates.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct EnergyDiagnostics {
    pub update: usize,
    /// The learned energy −f of the negatives, less that of the data.
    pub gap: f64,
    /// The mean chance of a swap, under replica exchange.
    pub swap_rate: Option<f64>,
}

pub struct EnergyFit {
    config: EnergyConfig,
    /// The updates of each phase, before any budget cut them.
    wanted: [usize; 2],
    /// From a graphics card it is copied back only for each point of history, and at the end.
    energy: Arc<Energy>,
    data: Points,
    stream: Stream,
    learner: Box<dyn TiltLearner>,
    /// What was asked for, until training starts and acts on it.
    request: Option<Backend>,
    placement: Placement,
    sampler: Option<NegativeSampler>,
    done: usize,
    pub history: Vec<EnergyDiagnostics>,
    recent_gaps: Vec<f64>,
    /// The latest negatives, for drawing.
    recent_negatives: VecDeque<State>,
}

impl EnergyFit {
    pub fn new(
        samples: &ReferenceSamples,
        reference: &Reference,
        noising: Noising,
        config: EnergyConfig,
        stream: Stream,
        backend: Backend,
    ) -> Outcome<Self> {
        let negatives = if config.likelihood_updates > 0 {
            (config.levels + 1)
                * config.chains.next_multiple_of(PACK)
                * (config.kept_steps.min(config.mcmc_steps) + 6)
        } else {
            0
        };
        check_memory(
            16.0 * (samples.points.dim() + 2) as f64 * (negatives + 2 * config.batch) as f64,
            "the energy's training",
            "use fewer levels, chains or kept steps",
        )?;
        let energy = Arc::new(Energy::untrained(reference, noising, &config, stream));
        Ok(Self {
            config,
            wanted: [config.classifier_updates, config.likelihood_updates],
            data: energy.shape.base.frame.standardise(samples.points.clone()),
            learner: Box::new(HostTilt::new(Arc::clone(&energy))),
            request: Some(backend),
            placement: Placement::default(),
            energy,
            stream,
            sampler: None,
            done: 0,
            history: Vec::new(),
            recent_gaps: Vec::new(),
            recent_negatives: VecDeque::new(),
        })
    }

    pub fn energy(&self) -> &Arc<Energy> {
        &self.energy
    }

    pub fn placement(&self) -> &Placement {
        &self.placement
    }

    /// The reference samples, in the energy's coordinates.
    pub fn data(&self) -> &Points {
        &self.data
    }

    pub fn progress(&self) -> (usize, usize) {
        (self.done, self.config.classifier_updates + self.config.likelihood_updates)
    }

    pub fn parameters(&self) -> Vec<f32> {
        self.energy.parameters().to_vec()
    }

    /// Takes up what [`Self::parameters`] gave, and is then done. `false` if it does not fit.
    pub fn restore(&mut self, parameters: &[f32]) -> bool {
        let fits = parameters.len() == self.energy.parameters.len();
        if fits {
            self.energy =
                Arc::new(Energy::new(Arc::clone(&self.energy.shape), parameters.to_vec()));
            self.done = self.progress().1;
        }
        fits
    }

    /// Cuts the present phase short, so that `affordable` more updates finish training.
    pub fn shorten(&mut self, affordable: usize) {
        let [classifier, likelihood] = self.wanted;
        let config = &mut self.config;
        if self.done < config.classifier_updates {
            let share = affordable.saturating_mul(classifier) / (classifier + likelihood);
            config.classifier_updates = classifier.min(self.done + share);
        } else {
            config.likelihood_updates =
                likelihood.min(self.done - config.classifier_updates + affordable);
        }
        if self.is_done() {
            self.copy_back();
        }
    }

    pub fn is_done(&self) -> bool {
        self.done == self.progress().1
    }

    /// Whether the latest update was the classifier's.
    pub fn is_classifying(&self) -> bool {
        self.sampler.is_none() && self.config.classifier_updates > 0
    }

    /// Between each level and the next; empty unless replica exchange is running.
    pub fn swap_rates(&self) -> &[f64] {
        self.sampler.as_ref().map_or(&[], |sampler| &sampler.swap_rates)
    }

    /// The latest negatives at a level, in the target's coordinates.
    pub fn negatives(&self, level: usize) -> Points {
        let mut points = Points::new(self.data.dim());
        for state in &self.recent_negatives {
            for lane in (0..PACK).filter(|&lane| state.level[lane] == level) {
                points.push(state.position.iter().map(|pack| pack.0[lane]));
            }
        }
        points.batches_mut().for_each(|batch| self.energy.shape.base.frame.to_target(batch));
        points
    }

    /// One update. If the graphics card fails at it, the CPU takes over and does it again.
    pub fn advance(&mut self, interrupt: &Interrupt) -> Outcome<()> {
        if let Some(backend) = self.request {
            self.place(backend, interrupt)?;
            self.request = None;
        }
        let applied = match self.update(interrupt) {
            Err(failure @ Halt::Failed(_)) if self.placement.adapter.is_some() => {
                self.fall_back(&failure);
                self.update(interrupt)
            }
            outcome => outcome,
        }?;
        if applied == Applied::Moved {
            return Ok(());
        }
        self.copy_back();
        Err(Halt::Failed(format!(
            "the energy diverged at update {}: lower `sampler.energy.rate`, or raise `sampler.energy.mcmc_steps`",
            self.done + 1
        )))
    }

    #[cfg(not(feature = "gpu"))]
    fn place(&mut self, backend: Backend, _: &Interrupt) -> Outcome<()> {
        self.placement.fallback = (backend == Backend::Gpu).then_some(Fallback::NotBuilt("gpu"));
        Ok(())
    }

    /// The tensor code does not train energies, so its back ends leave that to the CPU.
    #[cfg(feature = "gpu")]
    fn place(&mut self, backend: Backend, interrupt: &Interrupt) -> Outcome<()> {
        use crate::methods::gpu::{Gpu, candidate, device_is_faster};
        let count = 2 * self.config.batch;
        let gpu = match backend {
            Backend::Gpu => Gpu::open().map(Some),
            Backend::Auto => {
                Ok(candidate(3.0 * count as f64 * self.energy.parameters.len() as f64))
            }
            _ => Ok(None),
        };
        let open = |gpu: &'static Gpu| {
            Ok((gpu, super::device::DeviceTilt::new(gpu, Arc::clone(&self.energy), count)?))
        };
        let (gpu, mut device) = match gpu.and_then(|gpu| gpu.map(open).transpose()) {
            Ok(Some(opened)) => opened,
            failure => {
                self.placement.fallback = failure.err().filter(|_| backend == Backend::Gpu);
                return Ok(());
            }
        };
        if backend == Backend::Auto {
            let Self { config, stream, .. } = *self;
            let source = Source { config, energy: &self.energy, data: &self.data, stream };
            let update = |learner: &mut dyn TiltLearner| {
                let examples = source.examples(0, learner, &mut None, interrupt)?;
                learner.differentiate(&examples, interrupt).map(drop)
            };
            let mut host = HostTilt::new(Arc::clone(&self.energy));
            match device_is_faster(|| update(&mut device), || update(&mut host), 1.0) {
                Ok(true) => {}
                Err(Halt::Interrupted) => return Err(Halt::Interrupted),
                _ => return Ok(()),
            }
        }
        self.learner = Box::new(device);
        self.placement = gpu.placement(Backend::Gpu);
        Ok(())
    }

    fn fall_back(&mut self, failure: &Halt) {
        self.learner = Box::new(HostTilt::new(Arc::clone(&self.energy)));
        self.placement = Placement::fallen_back(Fallback::failed(failure));
    }

    fn copy_back(&mut self) {
        match self.learner.energy() {
            // Before any update, a restored energy is newer than the learner's.
            _ if self.request.is_some() => {}
            Ok(energy) => self.energy = energy,
            Err(failure) => self.fall_back(&failure),
        }
    }

    fn update(&mut self, interrupt: &Interrupt) -> Outcome<Applied> {
        let config = self.config;
        let is_classifier = self.done < config.classifier_updates;
        let (step, steps) = if is_classifier {
            (self.done, config.classifier_updates)
        } else {
            (self.done - config.classifier_updates, config.likelihood_updates)
        };
        // On a copy, so that an interruption leaves the chains as they were.
        let mut sampler = self.sampler.clone();
        let source = Source { config, energy: &self.energy, data: &self.data, stream: self.stream };
        let examples = source.examples(self.done, &mut *self.learner, &mut sampler, interrupt)?;
        let parts = self.learner.differentiate(&examples, interrupt)?;
        if sampler.is_some() && self.sampler.is_none() {
            self.learner.restart();
        }
        let gap: f64 = parts.iter().map(|(_, tally)| tally.gap).sum();
        let size: f64 = parts.iter().map(|(_, tally)| tally.size).sum();
        // After a classifier the tilt is nearly right, and the likelihood only polishes it.
        let peak =
            config.rate * if !is_classifier && config.classifier_updates > 0 { 0.1 } else { 1.0 };
        let rate = peak * if config.decay { cosine_decay(step as f64 / steps as f64) } else { 1.0 };
        let applied =
            self.learner.step((size <= DIVERGED_TILT).then_some(size < SUSPECT_TILT), rate)?;
        self.sampler = sampler;
        if applied != Applied::Moved {
            return Ok(applied);
        }
        self.done += 1;
        self.recent_gaps.push(gap);
        self.recent_negatives.extend(parts.into_iter().flat_map(|(part, _)| part.negatives));
        self.recent_negatives.drain(
            ..self.recent_negatives.len().saturating_sub(SHOWN_BATCHES * self.energy.levels()),
        );
        let makes_history = step + 1 == steps
            || step.is_multiple_of(steps.div_ceil(HISTORY_POINTS).min(step / 8 + 1));
        if makes_history || self.placement.adapter.is_none() {
            self.copy_back();
        }
        if makes_history {
            let mean = |values: &[f64]| {
                (!values.is_empty()).then(|| values.iter().sum::<f64>() / values.len() as f64)
            };
            self.history.push(EnergyDiagnostics {
                update: self.done,
                gap: mean(&self.recent_gaps).unwrap_or(gap),
                swap_rate: mean(self.swap_rates()),
            });
            self.recent_gaps.clear();
        }
        Ok(applied)
    }
}
