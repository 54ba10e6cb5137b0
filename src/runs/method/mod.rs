//! The method, from a preset to a verdict. [`run`] is all of it, and each of its lines is a stage.
//!
//! Noble et al. (2025), Section 3.1: (a) local MCMC, (b) a reference fitted to its samples, and (c)
//! a diffusion sampler trained from that reference. The modes, the check and the verdict are ours.

mod checking;
mod conclusion;
mod curve;
mod driver;
mod fit_errors;
mod problem;
mod restore;
mod sampling;
mod setup;
mod stage;
mod start;
mod training;

use std::sync::Arc;

pub use self::checking::Extended;
use self::conclusion::Grounds;
pub use self::conclusion::{CHECK_DRAWS, Conclusion, ModeEstimate, Moved};
pub use self::curve::{Curve, CurvePoint};
pub use self::driver::{Driver, Hooks, Ledger, Position};
pub use self::fit_errors::kl_estimator;
pub use self::problem::{BuiltTarget, Problem};
pub use self::restore::Restore;
pub use self::sampling::{FinalSamples, Sampling};
pub use self::setup::{RaceOpinion, Resources, Setup, StartFrom, WarmStart};
pub use self::stage::Stage;
pub use self::training::Training;
use crate::estimator::check::{AtlasSampler, Check, Finding};
use crate::ground::halt::Outcome;
use crate::methods::gmm::{Fit, Reference};
use crate::methods::metrics::Estimate;
use crate::problems::truth::GroundTruth;
use crate::samplers::chains::{ChainDiagnostics, Source};
use crate::samplers::reference::{EnergyFit, FitErrors};

/// Runs each stage whose result is not yet in `results`, for as long as `driver` allows.
#[rustfmt::skip]
pub fn run<'a>(setup: &'a Setup, results: &'a mut Results, driver: &mut Driver<'_>) -> Outcome<FinishedRun<'a>> {
    let counter = driver.ledger.counter.clone();
    let built = driver.once(Stage::Target, &mut results.target,
        |interrupt| BuiltTarget::new(setup, interrupt))?;
    let problem = driver.once(Stage::Modes, &mut results.problem,
        |interrupt| Problem::new(setup, built, &counter, interrupt))?;
    let truth = driver.once(Stage::Truth, &mut results.truth,
        |interrupt| GroundTruth::new(&built.target, problem.modes.integrand(), interrupt).map(Arc::new))?;

    let chains = &*driver.until_done(Stage::Mcmc, &mut results.chains,
        || start::chains(setup, problem),
        |chains, _| chains.advance())?;
    let diagnostics = driver.once(Stage::Mcmc, &mut results.diagnostics,
        |interrupt| ChainDiagnostics::new(chains.samples(), &problem.modes, interrupt).map(Arc::new))?;

    let fit = &*driver.until_done(Stage::Reference, &mut results.fit,
        || start::fit(setup, problem, chains, diagnostics),
        |fit, hooks| fit.advance(&hooks.interrupt))?;
    let reference = driver.once(Stage::Reference, &mut results.reference, |_| Ok(fit.reference()))?;
    let fitted = FittedReference { chains, diagnostics, fit, reference };

    let mut energy = None;
    if let Some(config) = setup.preset.sampler.get().energy(Some(reference)) {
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
    let round = training.resamples;
    let blocks = training.sampler.properties().blocks_at_once;
    let sampling = driver.until_done(Stage::Sampling, &mut results.sampling,
        || Ok(Sampling::new(setup, problem, setup.first_samples(), blocks, round)),
        |sampling, hooks| sampling.advance(|stream, blocks, interrupt| training.sampler.draw(stream, blocks, interrupt), problem, hooks))?;
    let (sampler, samples) = (&*training.sampler, &sampling.samples);
    let first = driver.once(Stage::Sampling, &mut results.first_estimate,
        |_| Ok(Estimate::under(sampler.properties().weighting, &samples.log_weights, &samples.modes, problem.modes.count())))?;

    let spent = driver.ledger.evaluations[..Stage::Check as usize].iter().map(|own| own.total).sum();
    let check = &*driver.until_done(Stage::Check, &mut results.check,
        || checking::start(setup, problem, spent),
        |check, hooks| check.advance(checking::case(setup, problem, fitted, sampler, first), &hooks.interrupt))?;
    let finding = check.finding();
    let mut grounds = Grounds { problem, fitted, sampler, samples, first, finding, rescued: None };
    let (mut problem, mut truth) = (problem, truth);
    if let Some(rescue) = finding.rescue.as_ref().filter(|_| setup.may_rescue()) {
        let extended = driver.once(Stage::Check, &mut results.extended,
            |interrupt| Extended::new(built, problem, truth, finding, interrupt))?;
        (problem, truth) = (&extended.problem, &extended.truth);
        let atlas = driver.once(Stage::Check, &mut results.atlas,
            |_| Ok(AtlasSampler::new(rescue.clone(), Arc::clone(&problem.density), setup.preset.samples, sampling.stream().named("atlas")).or_pool(check.pool())))?;
        let rescued = driver.until_done(Stage::Check, &mut results.rescued,
            || Ok(Sampling::new(setup, problem, atlas.count(), None, round)),
            |sampling, hooks| sampling.advance(|_, blocks, interrupt| atlas.draw(&problem.modes, blocks, interrupt), problem, hooks))?;
        grounds.rescued = Some((problem, &rescued.samples, atlas.mean_repeats()));
    }
    let conclusion = driver.once(Stage::Check, &mut results.conclusion,
        |_| Conclusion::new(setup, grounds).map(Arc::new))?;

    let ledger = driver.ledger.clone();
    Ok(FinishedRun { setup, built, problem, truth, fitted, energy, training, own_samples: samples, finding, samples: &conclusion.samples, conclusion, ledger })
}

/// What each stage has given so far; `None` until it begins. Stages never read this, since [`run`]
/// hands each its inputs. It is a cache, and shows the window a run that is under way.
#[derive(Default)]
pub struct Results {
    pub target: Option<Arc<BuiltTarget>>,
    pub problem: Option<Arc<Problem>>,
    pub truth: Option<Arc<GroundTruth>>,
    pub chains: Option<Source>,
    pub diagnostics: Option<Arc<ChainDiagnostics>>,
    pub fit: Option<Fit>,
    pub reference: Option<Reference>,
    pub energy: Option<EnergyFit>,
    pub fit_errors: Option<FitErrors>,
    pub training: Option<Training>,
    pub sampling: Option<Sampling>,
    /// The sampler's own answer, before any check.
    pub first_estimate: Option<Estimate>,
    pub check: Option<Check>,
    /// These three are made only where the check gives the answer.
    pub extended: Option<Extended>,
    pub atlas: Option<AtlasSampler>,
    pub rescued: Option<Sampling>,
    pub conclusion: Option<Arc<Conclusion>>,
}

impl Results {
    pub fn forget(&mut self, stage: Stage) {
        match stage {
            Stage::Target => self.target = None,
            Stage::Modes => self.problem = None,
            Stage::Truth => self.truth = None,
            Stage::Mcmc => {
                self.chains = None;
                self.diagnostics = None;
            }
            Stage::Reference => {
                self.fit = None;
                self.reference = None;
            }
            Stage::Energy => {
                self.energy = None;
                self.fit_errors = None;
            }
            Stage::Training => self.training = None,
            Stage::Sampling => {
                self.sampling = None;
                self.first_estimate = None;
            }
            Stage::Check => {
                self.check = None;
                self.extended = None;
                self.atlas = None;
                self.rescued = None;
                self.conclusion = None;
            }
        }
    }

    /// `None` until the stages before the MCMC are done.
    pub fn prepared(&self) -> Option<(&Arc<Problem>, &Arc<GroundTruth>)> {
        self.problem.as_ref().zip(self.truth.as_ref())
    }

    /// As [`Self::prepared`] but, once the run is done, with the modes that the check added.
    pub fn latest(&self) -> Option<(&Arc<Problem>, &Arc<GroundTruth>)> {
        let extended = self.extended.as_ref().filter(|_| self.conclusion.is_some());
        extended.map(|extended| (&extended.problem, &extended.truth)).or(self.prepared())
    }

    /// `None` until the mixture is fitted.
    pub fn fitted(&self) -> Option<FittedReference<'_>> {
        Some(FittedReference {
            chains: self.chains.as_ref()?,
            diagnostics: self.diagnostics.as_ref()?,
            fit: self.fit.as_ref()?,
            reference: self.reference.as_ref()?,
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

/// Every stage's result. Reports, scores, exports and saved runs are made from it.
pub struct FinishedRun<'a> {
    pub setup: &'a Setup,
    pub built: &'a BuiltTarget,
    /// With any modes that the check added.
    pub problem: &'a Problem,
    pub truth: &'a GroundTruth,
    pub fitted: FittedReference<'a>,
    pub energy: Option<(&'a EnergyFit, FitErrors)>,
    pub training: &'a Training,
    /// The sampler's own samples.
    pub own_samples: &'a FinalSamples,
    pub finding: &'a Finding,
    /// The samples that are handed to the user.
    pub samples: &'a FinalSamples,
    pub conclusion: &'a Conclusion,
    pub ledger: Ledger,
}

impl FinishedRun<'_> {
    /// As [`Setup::resolved`].
    pub fn resolved(&self) -> crate::runs::preset::Preset {
        let FittedReference { chains, fit, .. } = self.fitted;
        self.setup.resolved(Some(self.problem), Some(chains), Some(fit))
    }
}
