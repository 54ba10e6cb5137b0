//! Samplers that take turns under one budget, seed after seed.

use std::sync::Arc;
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use super::budget::BudgetedRun;
use super::entrant::Entrant;
use crate::ground::error::Error;
use crate::ground::halt::{Halt, Interrupt, Outcome, catch_panic};
use crate::ground::math::points::Points;
use crate::ground::warning::Trust;
use crate::methods::metrics::ExactSamples;
use crate::methods::nn::Backend;
use crate::problems::target::Exact;
use crate::runs::method::{CHECK_DRAWS, RaceOpinion, Resources, Setup};
use crate::runs::pipeline::Pipeline;
use crate::runs::preset::{Preset, SamplerSpec};
use crate::runs::report::{Budget, Report};
use crate::samplers::diffusion::ReferenceIs;

/// How long a sampler keeps the processor: long enough to warm its caches.
const TURN: Duration = Duration::from_millis(25);
/// Samples kept of each finished sampler, for drawing.
const SHOWN: usize = 1500;
/// An error curve has about this many points.
const TRACE_POINTS: f64 = 200.0;

#[derive(Clone, Debug, PartialEq)]
pub struct RaceSettings {
    /// It gives the target, the reference samples, the first seed and the number of samples.
    pub preset: Preset,
    pub entrants: Vec<Entrant>,
    pub seeds: usize,
    pub budget: Budget,
    pub backend: Backend,
}

/// One sampler's part in a race.
#[derive(Default)]
pub struct Lane {
    run: Option<BudgetedRun>,
    last_points: Option<Points>,
    /// For each seed begun, the raw error against what had been spent.
    pub traces: Vec<Vec<[f64; 2]>>,
    /// For each seed done, its report or why it failed.
    pub results: Vec<Result<Report, String>>,
}

impl Lane {
    pub fn points(&self) -> Option<Points> {
        self.run.as_ref().map_or_else(|| self.last_points.clone(), |run| run.latest_points(SHOWN))
    }

    pub fn is_running(&self) -> bool {
        self.run.is_some()
    }
}

pub struct Race {
    pub settings: RaceSettings,
    pub lanes: Vec<Lane>,
    /// Seeds finished.
    round: usize,
    /// The present seed's `reference-is`, whose MCMC and second opinion all the samplers share.
    lead: Pipeline,
    /// Made once; the inner `None` is for a target with no exact samples.
    exact_samples: Option<Option<ExactSamples>>,
    /// Whose turn it is, and until when.
    turn: (usize, Instant),
}

impl RaceSettings {
    fn seed(&self, round: usize) -> u64 {
        self.preset.seed.wrapping_add(round as u64)
    }

    fn preset_for(&self, round: usize, sampler: SamplerSpec) -> Preset {
        let mut preset = self.preset.clone();
        preset.seed = self.seed(round);
        (preset.sampler, preset.frugal) = (sampler, None);
        preset
    }

    fn lead(&self, round: usize, resources: Resources) -> Pipeline {
        let mut preset = self.preset_for(round, SamplerSpec::ReferenceIs(ReferenceIs::default()));
        preset.samples = CHECK_DRAWS;
        Pipeline::new(Setup::new(preset, self.backend, resources))
    }
}

impl Race {
    pub fn new(settings: RaceSettings, resources: Resources) -> Self {
        let lanes = settings.entrants.iter().map(|_| Lane::default()).collect();
        Self {
            lanes,
            round: 0,
            lead: settings.lead(0, resources),
            exact_samples: None,
            turn: (0, Instant::now()),
            settings,
        }
    }

    /// As [`Pipeline::prepare`].
    pub fn prepare(&mut self) -> Result<(), Error> {
        self.lead.prepare().map(drop)
    }

    pub fn is_done(&self) -> bool {
        self.round == self.settings.seeds
    }

    /// The target's right answers: `None` until it is prepared, and the inner `None` if it has none.
    pub fn exact(&self) -> Option<Option<&Exact>> {
        self.lead.results().truth.as_ref().map(|truth| truth.exact.as_ref())
    }

    /// The share of its budget that a lane has used on the present seed; 1 once it has finished.
    pub fn share_spent(&self, lane: &Lane) -> f64 {
        let ended = f64::from(lane.results.len() > self.round || self.is_done());
        lane.run
            .as_ref()
            .map_or(ended, |run| (run.spent() / self.settings.budget.amount()).min(1.0))
    }

    /// From 0 to 1.
    pub fn progress(&self) -> f64 {
        let fractions = self.lanes.iter().map(|lane| self.share_spent(lane)).sum::<f64>();
        ((self.round as f64 + fractions / self.lanes.len() as f64) / self.settings.seeds as f64)
            .min(1.0)
    }

    /// One piece of one sampler's work. It fails only if the target or its MCMC does.
    pub fn advance(&mut self, interrupt: &Interrupt) -> Outcome<()> {
        let Some(lead) = self.lead.finished() else { return self.lead.advance(interrupt) };
        if self.exact_samples.is_none() {
            self.exact_samples = Some(catch_panic(|| {
                ExactSamples::new(lead.truth, lead.problem.space.dim(), interrupt)
            })?);
        }

        let is_starting = self.lanes.iter().any(|lane| lane.traces.len() == self.round);
        let opinion = is_starting.then(|| Arc::new(RaceOpinion::of(&lead)));
        for (lane, entrant) in self.lanes.iter_mut().zip(&self.settings.entrants) {
            if lane.traces.len() == self.round {
                let preset = self.settings.preset_for(self.round, entrant.sampler.clone());
                let setup = Setup {
                    race: opinion.clone(),
                    ..Setup::new(preset, self.settings.backend, Resources::default())
                };
                lane.run = Some(BudgetedRun {
                    pipeline: self.lead.branch(setup),
                    budget: self.settings.budget,
                });
                lane.traces.push(Vec::new());
            }
        }
        if !self.lanes[self.turn.0].is_running() || Instant::now() > self.turn.1 {
            let spent = |&index: &usize| Some((self.lanes[index].run.as_ref()?.spent(), index));
            let laggard = (0..self.lanes.len())
                .filter_map(|index| spent(&index))
                .min_by(|a, b| a.0.total_cmp(&b.0));
            self.turn = (laggard.map_or(0, |(_, index)| index), Instant::now() + TURN);
        }
        self.advance_lane(interrupt)?;
        if !self.lanes.iter().any(Lane::is_running) {
            self.round += 1;
            if !self.is_done() {
                self.lead = self.settings.lead(self.round, self.lead.setup().resources.clone());
            }
        }
        Ok(())
    }

    fn advance_lane(&mut self, interrupt: &Interrupt) -> Outcome<()> {
        let lane = &mut self.lanes[self.turn.0];
        let exact_samples = self.exact_samples.as_ref().and_then(Option::as_ref);
        let Some((run, trace)) = lane.run.as_mut().zip(lane.traces.last_mut()) else {
            return Ok(());
        };
        let result = match run.advance(exact_samples, interrupt) {
            Err(Halt::Interrupted) => return Err(Halt::Interrupted),
            Err(Halt::Failed(message)) => Err(message),
            Ok(Some(report)) => {
                let error = report.scores.as_ref().and_then(|scores| scores.raw_error);
                trace.extend(error.map(|error| [run.spent(), error]));
                Ok(Report { sampler: self.settings.entrants[self.turn.0].name.clone(), ..report })
            }
            Ok(None) => {
                let gap = self.settings.budget.amount() / TRACE_POINTS;
                if trace.last().is_none_or(|last| run.spent() > last[0] + gap.min(0.1 * last[0])) {
                    trace.extend(run.live_error().map(|error| [run.spent(), error]));
                }
                return Ok(());
            }
        };
        lane.results.push(result);
        lane.last_points = lane.run.take().and_then(|run| run.latest_points(SHOWN));
        Ok(())
    }

    /// A report for each sampler and seed.
    pub fn to_json(&self) -> String {
        let mut reports = Vec::new();
        let truth = self.exact().flatten().map(|exact| &exact.weights);
        for (lane, entrant) in self.lanes.iter().zip(&self.settings.entrants) {
            for (round, result) in lane.results.iter().enumerate() {
                reports.push(match result {
                    Ok(report) => json!(report),
                    Err(message) => {
                        failure_report(&entrant.name, self.settings.seed(round), message, truth)
                    }
                });
            }
        }
        format!("{:#}\n", Value::Array(reports))
    }
}

/// In place of a failed run's report: the same keys, mostly `null`, and the reason under `error`.
pub(super) fn failure_report(
    sampler: &str,
    seed: u64,
    message: &str,
    truth: Option<&Vec<f64>>,
) -> Value {
    json!({
        "sampler": sampler, "seed": seed, "error": message, "trust": Trust::Unsound,
        "warnings": [message], "warning_codes": ["failed"],
        "mode_weights": {"raw": null, "weighted": null, "stderr": null, "truth": truth},
        "ess": null, "log_z": null, "log_z_stderr": null, "pareto_k": null,
        "target_evaluations": null, "evaluations": {"total": null}, "seconds": {"total": null},
    })
}
