//! Runs that must end within a budget, so that samplers can be compared.

use crate::ground::halt::{Interrupt, Outcome, catch_panic};
use crate::ground::math::points::Points;
use crate::ground::math::weights::total_variation;
use crate::methods::metrics::{ExactSamples, Marginals, mode_fractions};
use crate::runs::method::{Learnt, Stage};
use crate::runs::pipeline::Pipeline;
use crate::runs::report::{Budget, Report, Scores};
use crate::samplers::sampler::{Allowance, Replan};

/// Past this share of a budget of time, the fit of the mixture is cut short.
const FIT_SHARE: f64 = 0.25;
/// The share of a budget by which an energy must be learnt, and that by which training must end.
const ENERGY_SHARE: f64 = 0.5;
const TRAINING_SHARE: f64 = 0.8;
/// However little is left, this many samples are drawn.
const LEAST_SAMPLES: usize = 1024;

pub struct BudgetedRun {
    pub pipeline: Pipeline,
    pub budget: Budget,
}

impl BudgetedRun {
    /// One piece of work. The last one scores the run, and returns its report.
    pub fn advance(
        &mut self,
        exact: Option<&ExactSamples>,
        interrupt: &Interrupt,
    ) -> Outcome<Option<Report>> {
        // A run cannot be cut short in its MCMC, its fit, a warm-up or its first samples.
        let overrun = Some(self.spent() / self.budget.amount()).filter(|&ratio| ratio > 1.1);
        if let Some(stage) = self.pipeline.stage() {
            self.pipeline.advance(interrupt)?;
            self.keep_to_budget(stage);
            return Ok(None);
        }
        let report = self.pipeline.finished().map(|run| {
            let scores = catch_panic(|| Scores::new(&run, exact, interrupt))?;
            Ok(Report {
                scores: Some(Scores { overrun, ..scores }),
                budget: Some(self.budget),
                ..Report::new(&run)
            })
        });
        report.transpose()
    }

    /// In the budget's unit.
    fn spent_on(&self, stage: Stage) -> f64 {
        let ledger = self.pipeline.ledger();
        match self.budget {
            Budget::Evaluations(_) => ledger.evaluations[stage as usize].charged as f64,
            Budget::Seconds(_) => ledger.seconds[stage as usize],
        }
    }

    pub fn spent(&self) -> f64 {
        Stage::ALL.into_iter().map(|stage| self.spent_on(stage)).sum()
    }

    /// Tells the stage that has just advanced how many more pieces of work it can afford.
    fn keep_to_budget(&mut self, stage: Stage) {
        let budget = self.budget;
        let spent = self.spent();
        let on_stage = self.spent_on(stage);
        let samples = self.pipeline.setup().preset.samples;
        // Work that costs nothing can go on for ever.
        let affordable = |share: f64, done: usize| {
            ((share * budget.amount() - spent).max(0.0) * done as f64 / on_stage).min(1e9) as usize
        };
        let is_fit_slow =
            matches!(budget, Budget::Seconds(seconds) if on_stage > FIT_SHARE * seconds);
        self.pipeline.adjust(|results| match (stage, &mut results.learnt) {
            (Stage::Reference, Learnt { fit: Some(fit), reference: None, .. }) if is_fit_slow => {
                fit.cut_short()
            }
            (Stage::Energy, Learnt { energy: Some(fit), .. })
                if fit.progress().0 > 0 && !fit.is_done() =>
            {
                fit.shorten(affordable(ENERGY_SHARE, fit.progress().0));
            }
            (Stage::Training, Learnt { training: Some(training), .. })
                if training.sampler.progress().0 > 0 =>
            {
                let sampler = &mut training.sampler;
                let [training, all] =
                    [TRAINING_SHARE, 0.95].map(|share| affordable(share, sampler.progress().0));
                sampler.replan(Replan::Within(Allowance { training, all, samples }));
            }
            (Stage::Sampling, Learnt { sampling: Some(sampling), .. }) => {
                let done = sampling.progress().0;
                let next_cost = on_stage * sampling.next_count() as f64 / done as f64;
                if done >= LEAST_SAMPLES && spent + next_cost > budget.amount() {
                    sampling.cut_short();
                }
            }
            _ => {}
        });
    }

    /// The newest samples: the final ones once there are enough, and else those of training.
    pub fn latest_points(&self, most: usize) -> Option<Points> {
        let results = self.pipeline.results();
        let enough = most.min(self.pipeline.setup().preset.samples).min(LEAST_SAMPLES);
        match results.learnt.sampling.as_ref().map(|sampling| &sampling.samples.first_points) {
            Some(points) if points.len() >= enough => Some(points.thinned(most)),
            _ => results.learnt.training.as_ref()?.curve.recent(most),
        }
    }

    /// [`Scores::raw_error`] as it stands now.
    pub fn live_error(&self) -> Option<f64> {
        const POINTS: usize = 4096;
        let results = self.pipeline.results();
        let truth = results.truth.as_ref()?;
        let weights = Scores::best_weights(self.pipeline.setup(), truth)?;
        if let Some(exact) = truth.exact.as_ref().filter(|exact| !exact.marginals.is_empty()) {
            return Marginals::new(&exact.marginals, &self.latest_points(POINTS)?, None)
                .map(|found| found.error(&found.raw));
        }
        Some(match results.learnt.sampling.as_ref().map(|sampling| &sampling.samples.modes) {
            Some(modes) if modes.len() >= POINTS => {
                total_variation(&mode_fractions(modes, weights.len()), weights)
            }
            _ => total_variation(
                &results.learnt.training.as_ref()?.curve.points.last()?.estimate.raw,
                weights,
            ),
        })
    }
}
