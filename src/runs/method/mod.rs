//! The method, from a preset to a verdict. [`run`] is all of it, and each of its lines is a stage.
//!
//! Noble et al. (2025), Section 3.1: (a) local MCMC, (b) a reference fitted to its samples, and (c)
//! a diffusion sampler trained from that reference. The modes, the estimator and the verdict are ours.

mod checking;
mod conclusion;
mod curve;
mod driver;
mod fit_errors;
mod mode_estimates;
mod problem;
mod restore;
mod sampling;
mod setup;
mod stage;
mod start;
mod training;

use std::sync::Arc;

pub use self::checking::Extended;
use self::conclusion::ConclusionInputs;
pub use self::conclusion::{CHECK_DRAWS, Conclusion, Moved};
pub use self::curve::{Curve, CurvePoint};
pub use self::driver::{Driver, Hooks, Ledger, Position};
pub use self::fit_errors::kl_estimator;
pub use self::mode_estimates::ModeEstimate;
pub use self::problem::{BuiltTarget, Problem};
pub use self::restore::Restore;
pub use self::sampling::{FinalSamples, Sampling};
pub use self::setup::{RaceOpinion, Resources, Setup, StartFrom, WarmStart};
pub use self::stage::Stage;
pub use self::training::Training;
use crate::estimator::answer::Answer;
use crate::estimator::engine::Estimator;
use crate::estimator::strata::StrataSampler;
use crate::ground::halt::Outcome;
use crate::methods::gmm::{Fit, Reference};
use crate::methods::metrics::Estimate;
use crate::problems::truth::GroundTruth;
use crate::samplers::chains::{ChainDiagnostics, Source};
use crate::samplers::diffusion::DrawnDiffusions;
use crate::samplers::reference::{EnergyFit, FitErrors};

/// Runs each stage whose result is not yet in `results`, for as long as `driver` allows.
#[rustfmt::skip]
pub fn run<'a>(setup: &'a Setup, results: &'a mut Results, driver: &mut Driver<'_>) -> Outcome<FinishedRun<'a>> {
    let counter = driver.ledger.counter.clone();
    let built = driver.once(Stage::Target, &mut results.target,
        |interrupt| BuiltTarget::new(setup, interrupt))?;
    setup.check_memory(built.target.space.dim())?;
    let problem = driver.once(Stage::Modes, &mut results.problem,
        |interrupt| Problem::new(setup, built, &counter, interrupt))?;
    let truth = driver.once(Stage::Truth, &mut results.truth,
        |interrupt| GroundTruth::new(&built.target, problem.modes.integrand(), interrupt).map(Arc::new))?;

    if results.estimator.is_none() {
        results.estimator = checking::known_answer(setup, problem)?.map(|answer| Estimator::restored(&problem.modes, answer));
    }
    if !results.estimator.as_ref().is_some_and(Estimator::is_done) {
        let learnt = learn(setup, (problem, truth), &mut results.learnt, driver)?;
        let spent = driver.ledger.evaluations[..Stage::Check as usize].iter().map(|own| own.total).sum();
        let plan = checking::plan(setup, problem, spent);
        driver.until_done(Stage::Check, &mut results.estimator,
            || Ok(Estimator::new(&problem.modes)),
            |estimator, hooks| checking::advance(estimator, (setup, problem, &plan), learnt, &hooks.interrupt))?;
    }
    let estimator = &*results.estimator.get_or_insert_with(|| Estimator::new(&problem.modes));
    let answer = estimator.answer();

    // Where the estimator has found more mass, the sampler learns again, with every mode.
    let mut shown = (problem, truth);
    let extended = match setup.may_rescue() {
        true => Some(driver.once(Stage::Check, &mut results.extended,
            |interrupt| Extended::new(built, shown, answer, interrupt))?),
        false => None,
    };
    let for_truth = extended.map(|own| own.evaluations).unwrap_or_default();
    let extended = extended.map_or(shown, |own| (&own.problem, &own.truth));
    if !results.has_taken_in && checking::takes_in(setup, problem, answer) {
        (results.learnt, results.has_taken_in) = (Learnt::default(), true);
        driver.ledger.revisions.iter_mut().for_each(|revision| *revision += 1);
    }
    if results.has_taken_in {
        shown = extended;
    }
    let (chains, sampler) = learn(setup, shown, &mut results.learnt, driver)?;

    let mut inputs = ConclusionInputs { problem: shown.0, sampler, answer, rescued: None };
    if checking::rescues(setup, shown.0, sampler, estimator)? {
        shown = extended;
        let (problem, round) = (&**shown.0, sampler.map_or(0, |own| own.training.resamples));
        let strata = driver.once(Stage::Check, &mut results.strata,
            |_| Ok(StrataSampler::new(answer.strata.clone(), answer.repeats, Arc::clone(&problem.density), setup.preset.samples, estimator.samples(), setup.stream("strata").at(round))))?;
        let rescued = driver.until_done(Stage::Check, &mut results.rescued,
            || Ok(Sampling::new(setup, problem, strata.count(), None, round)),
            |sampling, hooks| sampling.advance(|_, blocks, interrupt| strata.draw(&problem.modes, &DrawnDiffusions(setup.backend, interrupt), blocks, interrupt), problem, hooks))?;
        inputs.rescued = Some((problem, &rescued.samples, strata.mean_repeats()));
    }
    let conclusion = driver.once(Stage::Check, &mut results.conclusion,
        |_| Conclusion::new(setup, inputs).map(Arc::new))?;

    let (mut ledger, (problem, truth)) = (driver.ledger.clone(), shown);
    ledger.evaluations[Stage::Truth as usize] = ledger.evaluations[Stage::Truth as usize] + for_truth;
    let (has_taken_in, is_rescued) = (results.has_taken_in, inputs.rescued.is_some());
    Ok(FinishedRun { setup, built, problem, truth, chains, sampler, answer, has_taken_in, is_rescued, samples: &conclusion.samples, conclusion, ledger })
}

/// The paper's three steps, as far as the run has them.
#[rustfmt::skip]
fn learn<'a>(setup: &Setup, (problem, truth): (&Arc<Problem>, &Arc<GroundTruth>), results: &'a mut Learnt, driver: &mut Driver<'_>) -> Outcome<(Option<ReferenceChains<'a>>, Option<SamplerRun<'a>>)> {
    if !setup.preset.has_chains() {
        return Ok((None, None));
    }
    let chains = &*driver.until_done(Stage::Mcmc, &mut results.chains,
        || start::chains(setup, problem),
        |chains, _| chains.advance())?;
    let diagnostics = driver.once(Stage::Mcmc, &mut results.diagnostics,
        |interrupt| ChainDiagnostics::new(chains.samples(), &problem.modes, interrupt).map(Arc::new))?;
    let reference_chains = Some(ReferenceChains { source: chains, diagnostics });
    let Some(settings) = setup.preset.sampler_in_use() else { return Ok((reference_chains, None)) };

    let fit = &*driver.until_done(Stage::Reference, &mut results.fit,
        || start::fit(setup, problem, chains, diagnostics),
        |fit, hooks| fit.advance(&hooks.interrupt))?;
    let reference = driver.once(Stage::Reference, &mut results.reference, |_| Ok(fit.reference()))?;
    let fitted = FittedReference { chains, diagnostics, fit, reference };

    let mut energy = None;
    if let Some(config) = settings.energy(Some(reference)) {
        let fit = &*driver.until_done(Stage::Energy, &mut results.energy,
            || start::energy(setup, fitted, config),
            |fit, hooks| fit.advance(&hooks.interrupt))?;
        let errors = driver.once(Stage::Energy, &mut results.fit_errors,
            |interrupt| fit_errors::measure(problem, truth, fitted, fit, interrupt))?;
        energy = Some((fit, *errors));
    }

    let training = driver.until_done(Stage::Training, &mut results.training,
        || start::training(setup, problem, fitted, energy.map(|(fit, _)| fit)),
        |training, hooks| training.advance(&problem.modes, &hooks.interrupt))?;
    let blocks = training.sampler.properties().blocks_at_once;
    let round = training.resamples;
    let sampling = driver.until_done(Stage::Sampling, &mut results.sampling,
        || Ok(Sampling::new(setup, problem, setup.preset.samples, blocks, round)),
        |sampling, hooks| {
            sampling.advance(|stream, blocks, interrupt| training.sampler.draw(stream, blocks, interrupt), problem, hooks)?;
            if checking::is_hopeless(setup, problem, &sampling.samples) {
                sampling.cut_short();
            }
            Ok(())
        })?;
    let samples = &sampling.samples;
    let estimate = driver.once(Stage::Sampling, &mut results.first_estimate,
        |_| Ok(Estimate::under(training.sampler.properties().weighting, &samples.log_weights, &samples.modes, problem.modes.count())))?;
    Ok((reference_chains, Some(SamplerRun { fitted, energy, training, samples, estimate })))
}

/// What each stage has given so far; `None` until it begins. Stages never read this, since [`run`]
/// hands each its inputs. It is a cache, and shows the window a run that is under way.
#[derive(Default)]
pub struct Results {
    pub target: Option<Arc<BuiltTarget>>,
    pub problem: Option<Arc<Problem>>,
    pub truth: Option<Arc<GroundTruth>>,
    pub learnt: Learnt,
    pub estimator: Option<Estimator>,
    /// Made where the estimator may give the answer.
    pub extended: Option<Extended>,
    /// Whether `learnt` is of the extended problem.
    pub has_taken_in: bool,
    /// These two are made only where the estimator gives the samples.
    pub strata: Option<StrataSampler>,
    pub rescued: Option<Sampling>,
    pub conclusion: Option<Arc<Conclusion>>,
}

/// The results of the paper's three steps.
#[derive(Default)]
pub struct Learnt {
    pub chains: Option<Source>,
    pub diagnostics: Option<Arc<ChainDiagnostics>>,
    pub fit: Option<Fit>,
    pub reference: Option<Reference>,
    pub energy: Option<EnergyFit>,
    pub fit_errors: Option<FitErrors>,
    pub training: Option<Training>,
    pub sampling: Option<Sampling>,
    /// The sampler's own.
    pub first_estimate: Option<Estimate>,
}

impl Results {
    pub fn forget(&mut self, stage: Stage) {
        match stage {
            Stage::Target => self.target = None,
            Stage::Modes => self.problem = None,
            Stage::Truth => self.truth = None,
            Stage::Mcmc => {
                self.learnt.chains = None;
                self.learnt.diagnostics = None;
                self.has_taken_in = false;
            }
            Stage::Reference => {
                self.learnt.fit = None;
                self.learnt.reference = None;
            }
            Stage::Energy => {
                self.learnt.energy = None;
                self.learnt.fit_errors = None;
            }
            Stage::Training => self.learnt.training = None,
            Stage::Sampling => {
                self.learnt.sampling = None;
                self.learnt.first_estimate = None;
            }
            Stage::Check => {
                // A sampler that has taken the answer in rests on it.
                if !self.has_taken_in {
                    (self.estimator, self.extended) = (None, None);
                }
                self.strata = None;
                self.rescued = None;
                self.conclusion = None;
            }
        }
    }

    /// `None` until the stages before the MCMC are done.
    pub fn prepared(&self) -> Option<(&Arc<Problem>, &Arc<GroundTruth>)> {
        self.problem.as_ref().zip(self.truth.as_ref())
    }

    /// As [`Self::prepared`] but with the modes that the estimator added, once the run has them.
    pub fn latest(&self) -> Option<(&Arc<Problem>, &Arc<GroundTruth>)> {
        let extended = self
            .extended
            .as_ref()
            .filter(|_| self.has_taken_in || (self.conclusion.is_some() && self.rescued.is_some()));
        extended.map(|extended| (&extended.problem, &extended.truth)).or(self.prepared())
    }

    /// `None` until the mixture is fitted.
    pub fn fitted(&self) -> Option<FittedReference<'_>> {
        Some(FittedReference {
            chains: self.learnt.chains.as_ref()?,
            diagnostics: self.learnt.diagnostics.as_ref()?,
            fit: self.learnt.fit.as_ref()?,
            reference: self.learnt.reference.as_ref()?,
        })
    }
}

/// The reference samples, and the mixture that was fitted to them.
#[derive(Clone, Copy)]
pub struct FittedReference<'a> {
    pub chains: &'a Source,
    pub diagnostics: &'a ChainDiagnostics,
    pub fit: &'a Fit,
    pub reference: &'a Reference,
}

/// The reference samples, and what they show.
#[derive(Clone, Copy)]
pub struct ReferenceChains<'a> {
    pub source: &'a Source,
    pub diagnostics: &'a ChainDiagnostics,
}

/// A trained sampler, its own samples, and what they show.
#[derive(Clone, Copy)]
pub struct SamplerRun<'a> {
    pub fitted: FittedReference<'a>,
    pub energy: Option<(&'a EnergyFit, FitErrors)>,
    pub training: &'a Training,
    pub samples: &'a FinalSamples,
    pub estimate: &'a Estimate,
}

/// Every stage's result. Reports, scores, exports and saved runs are made from it.
pub struct FinishedRun<'a> {
    pub setup: &'a Setup,
    pub built: &'a BuiltTarget,
    /// With any modes that the estimator added to its samples.
    pub problem: &'a Problem,
    pub truth: &'a GroundTruth,
    /// `None` where the run has no such stage.
    pub chains: Option<ReferenceChains<'a>>,
    pub sampler: Option<SamplerRun<'a>>,
    pub answer: &'a Answer,
    /// Whether the sampler has learnt the added modes, and whether `samples` are the estimator's.
    pub has_taken_in: bool,
    pub is_rescued: bool,
    /// Those that are handed to the user.
    pub samples: &'a FinalSamples,
    pub conclusion: &'a Conclusion,
    pub ledger: Ledger,
}

impl FinishedRun<'_> {
    /// As [`Setup::resolved`].
    pub fn resolved(&self) -> crate::runs::preset::Preset {
        let (chains, fit) =
            (self.chains.map(|own| own.source), self.sampler.map(|own| own.fitted.fit));
        self.setup.resolved(Some(self.problem), chains, fit, self.has_taken_in)
    }
}
