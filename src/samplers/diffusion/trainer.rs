//! The RDS sampler and its training loop.
//!
//! Noble et al. (2025), Section 2.2 and Algorithm 2. Training the mixture's logits is ours:
//! docs/method.md, "Training".

use std::ops::Range;
use std::sync::Arc;

use super::ends::{self, Ends};
use super::learner::simulate;
use super::loss::Objective;
use super::model::Model;
use super::placing::PlacedLearner;
use super::plan::{Plan, narrow};
use super::recipe::{Integrator, LrdsConfig};
use super::rollout::RolloutJob;
use super::schedule::Schedule;
use crate::ground::density::Density;
use crate::ground::halt::{Halt, Interrupt, Outcome, check_memory};
use crate::ground::math::lanes::ROW;
use crate::ground::math::random::Stream;
use crate::ground::math::weights::Weights;
use crate::ground::warning::Fallback;
use crate::methods::metrics::{Draws, Weighting};
use crate::methods::nn::{Applied, Backend, PATIENCE, diverged};
use crate::samplers::sampler::{Initial, Inputs, Inspect, Properties, Replan, Sampler, Update};

/// An update is unusable if its log-weights spread this many times wider than at the start.
const DIVERGED: f64 = 1e4;

pub struct Rds {
    pub(super) density: Arc<dyn Density>,
    config: LrdsConfig,
    stream: Stream,
    pub(super) plan: Arc<Plan>,
    learner: PlacedLearner,
    schedule: Schedule,
    energy_fallback: Option<Fallback>,
    ends: Vec<Ends>,
    /// The spread of the first usable log-weights.
    first_spread: Option<f64>,
}

impl Rds {
    pub fn new(inputs: Inputs, config: LrdsConfig) -> Outcome<Self> {
        let plan = Arc::new(Plan::new(&inputs.reference, inputs.energy, &config)?);
        let per_path = 12 * config.steps * plan.dim
            + match inputs.backend {
                Backend::Ndarray | Backend::Wgpu => 40 * plan.components() * plan.dim,
                _ => 16 * plan.components(),
            };
        let per_block = 4 * (plan.sections()[2].end + config.steps * config.width) + ROW * per_path;
        check_memory(
            per_block as f64 * config.batch.div_ceil(ROW) as f64,
            "a training batch",
            "use a smaller batch or fewer steps",
        )?;
        let fresh = plan.initial_parameters(inputs.stream.named("network"));
        let mut schedule = Schedule::new(config, inputs.is_brief);
        let parameters = match (inputs.initial.trained(fresh.len()), &inputs.initial) {
            (Some((parameters, updates)), _) => {
                schedule.finish_at(updates);
                parameters.to_vec()
            }
            (None, Initial::Warm(parameters)) if parameters.len() == fresh.len() => {
                parameters.clone()
            }
            _ => fresh,
        };
        let model = Model::new(Arc::clone(&plan), parameters);
        Ok(Self {
            density: inputs.density,
            config,
            stream: inputs.stream,
            plan,
            learner: PlacedLearner::new(model, config, inputs.backend),
            schedule,
            energy_fallback: inputs.energy_fallback,
            ends: Vec::new(),
            first_spread: None,
        })
    }

    pub(super) fn model(&self) -> &Model {
        self.learner.model()
    }
}

/// The range of the finite values.
fn spread(log_weights: &[f64]) -> f64 {
    let finite = log_weights.iter().copied().filter(|value| value.is_finite());
    finite.clone().fold(f64::NEG_INFINITY, f64::max) - finite.fold(f64::INFINITY, f64::min)
}

impl Sampler for Rds {
    fn advance(&mut self, interrupt: &Interrupt) -> Outcome<Update> {
        self.learner.decide(interrupt)?;
        let config = self.config;
        let (done, planned) = self.schedule.progress();
        let stream = self.stream.named("training").at(done);
        let density = &*self.density;
        let job = RolloutJob { density, stream, first_block: 0, record: true, interrupt };
        let blocks = config.batch.div_ceil(ROW);
        let components = self.plan.components();
        let (draws, loss, applied) = self.learner.run(|learner| {
            let draws =
                simulate(&mut self.ends, blocks, self.plan.dim, |ends| learner.forward(job, ends))?;
            let spread = spread(&draws.log_weights);
            let objective = config
                .loss
                .objective(&draws.log_weights)
                .filter(|_| spread < DIVERGED * (1.0 + *self.first_spread.get_or_insert(spread)));
            if let Some(Objective { coefficients, .. }) = &objective {
                // log γ_ref(x₀) adds −(ρ_j(x₀) − π_j) to a logit's slope; the π_j cancel, as Σc = 0.
                let shares = config.learn_weights.then(|| {
                    narrow(ends::weighted_responsibilities(&self.ends, components, coefficients))
                });
                let coefficients = narrow(coefficients.iter().copied());
                learner.backward(&coefficients, shares.as_deref(), interrupt)?;
            }
            let patience = PATIENCE.min(planned);
            let applied = learner.step(objective.is_some(), self.schedule.rate(), patience)?;
            // Training never ends on unusable parameters.
            if applied == Applied::Skipped && done + 1 >= planned {
                learner.restore()?;
            }
            let loss = objective.filter(|_| applied == Applied::Moved);
            Ok((draws, loss.map_or(f64::NAN, |objective| objective.value), applied))
        })?;
        if let Applied::Diverged { skipped } = applied {
            return Err(match self.first_spread {
                Some(_) => diverged(done + 1, skipped),
                None => Halt::Failed(
                    "no path has a finite weight: the density is NaN or 0 wherever the sampler lands"
                        .to_owned(),
                ),
            });
        }
        let (ess, gaps) =
            Weights::new(&draws.log_weights).map_or((0.0, vec![0.0; components]), |weights| {
                let excess: Vec<f64> = weights
                    .normalised
                    .iter()
                    .map(|share| share - (weights.normalised.len() as f64).recip())
                    .collect();
                (weights.ess(), ends::weighted_responsibilities(&self.ends, components, &excess))
            });
        self.schedule.record(ess, &gaps);
        Ok(Update { draws, loss })
    }

    fn progress(&self) -> (usize, usize) {
        self.schedule.progress()
    }

    fn parameters(&self) -> Option<Vec<f32>> {
        Some(self.model().parameters.clone())
    }

    fn replan(&mut self, change: Replan) {
        match change {
            Replan::AnotherRound => self.schedule.extend(),
            Replan::Within(allowance) => self.schedule.replan(allowance.training),
        }
    }

    fn properties(&self) -> Properties {
        let plan = &self.plan;
        let weighting =
            if plan.tilted_end.is_none() { Weighting::Importance } else { Weighting::Unnormalised };
        let approximation = match self.config.integrator {
            Integrator::Exact if plan.is_resolved() => None,
            Integrator::Exact => Some(
                "a mode is too narrow, for its distance from the others, for the diffusion's single precision. `reference-is` has no such limit",
            ),
            _ if weighting.is_normalised() => Some("they treat the integrator's steps as exact"),
            _ => Some(
                "the energy's levels need not agree with one another, and its normaliser is unknown, so there are no error bars and no log Z",
            ),
        };
        let mut placement = self.learner.placement.clone();
        placement.fallback = placement.fallback.or_else(|| self.energy_fallback.clone());
        Properties { approximation, placement, ..Properties::new(weighting) }
    }

    fn inspect(&self) -> Option<&dyn Inspect> {
        Some(self)
    }

    fn draw(
        &mut self,
        stream: Stream,
        blocks: Range<usize>,
        interrupt: &Interrupt,
    ) -> Outcome<Draws> {
        let (density, first_block) = (&*self.density, blocks.start);
        let job = RolloutJob { density, stream, first_block, record: false, interrupt };
        self.learner.run(|learner| {
            simulate(&mut self.ends, blocks.len(), self.plan.dim, |ends| learner.forward(job, ends))
        })
    }
}
