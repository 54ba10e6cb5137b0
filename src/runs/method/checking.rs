//! The stage in which the estimator weighs the target, and what a run does with its answer.

use std::sync::Arc;

use super::{BuiltTarget, FinalSamples, Problem, ReferenceChains, SamplerRun, Setup, StartFrom};
use crate::estimator::answer::{Answer, WeightEstimate, judge};
use crate::estimator::engine::{Estimator, Inputs, Seeds};
use crate::estimator::modes::MAX_MODES;
use crate::estimator::plan::Plan;
use crate::ground::density::{Counter, Evaluations};
use crate::ground::halt::{Halt, Interrupt, Outcome};
use crate::ground::math::mixing::Mixing;
use crate::ground::math::weights::Weights;
use crate::ground::warning::{Trust, Warning};
use crate::problems::truth::GroundTruth;
use crate::runs::preset::CheckSettings;
use crate::runs::verdict::has_fault;
use crate::samplers::diffusion::DrawnDiffusions;

/// The least ESS of a sampler whose samples stand, and the largest R̂ of its chains in a heavy mode.
const LEAST_ESS: f64 = 0.15;
const MIXED_R_HAT: f64 = 1.1;
/// The gap in log Z beyond which they do not stand, unless chance explains it.
const STANDING_GAP: f64 = 0.003;

/// The answer that a saved run brings along, or that the runs of a race share.
pub fn known_answer(setup: &Setup, problem: &Problem) -> Outcome<Option<Answer>> {
    match (&setup.race, &setup.start_from) {
        (Some(race), _) => Ok(Some(race.answer.clone())),
        (None, StartFrom::Saved(saved))
            if saved.has_taken_in() || saved.preset().check == setup.preset.check =>
        {
            saved.answer(problem)
        }
        _ => Ok(None),
    }
}

/// The earlier stages have `spent` so many evaluations.
pub fn plan(setup: &Setup, problem: &Problem, spent: usize) -> Plan {
    let plan = Plan {
        has_derived: problem.derived.count() > 0,
        ..setup.preset.plan(spent, !setup.may_rescue())
    };
    // Without a finite integral, no work makes the answer mean anything.
    if problem.is_improper() { Plan { effort: 1e-9, search_effort: 0.0, ..plan } } else { plan }
}

pub fn advance(
    estimator: &mut Estimator,
    (setup, problem, plan): (&Setup, &Problem, &Plan),
    (chains, sampler): (Option<ReferenceChains<'_>>, Option<SamplerRun<'_>>),
    interrupt: &Interrupt,
) -> Outcome<()> {
    // A mixture that was held to too few components, or distorted on purpose, is no seed.
    let settings = setup.preset.sampler.get().fit();
    let fitted = sampler.map(|own| own.fitted).filter(|own| {
        (settings.components != Some(1) || setup.may_rescue())
            && settings.distortion.is_none()
            && own.fit.family().components >= own.chains.samples().groups
    });
    let seeds = Seeds {
        modes: &problem.modes,
        draws: chains.map(|own| (&own.source.samples().points, &own.diagnostics.modes[..])),
        own_draws: problem.own_draws.as_ref().map(|own| &own.points),
        fit: fitted.map(|own| own.reference),
    };
    let inputs = Inputs {
        density: &problem.density,
        space: &problem.space,
        priors: problem.priors.as_deref(),
        prior_draws: problem.prior_draws.as_deref(),
        seeds,
        plan,
        diffusions: &DrawnDiffusions(setup.backend, interrupt),
        stream: setup.stream("check"),
    };
    estimator.advance(inputs, interrupt)
}

/// Whether the chains, the reference and the sampler are to be made again, with the added modes.
pub fn takes_in(setup: &Setup, problem: &Problem, answer: &Answer) -> bool {
    match &setup.start_from {
        StartFrom::Saved(saved) => saved.has_taken_in(),
        _ => {
            let count = problem.modes.count();
            setup.may_rescue()
                && setup.preset.sampler_in_use().is_some()
                && answer.weight_beyond(count) > Warning::MASS_WORTH_A_WARNING
                && count + answer.added.len() <= MAX_MODES
        }
    }
}

/// Whether a sampler's first samples show that the estimator's will replace them, so that the rest
/// need not be drawn.
pub fn is_hopeless(setup: &Setup, problem: &Problem, samples: &FinalSamples) -> bool {
    let CheckSettings { seconds, evaluations, .. } = setup.preset.check;
    let will_rescue =
        setup.may_rescue() && !problem.is_improper() && seconds.is_none() && evaluations.is_none();
    let is_poor =
        || Weights::new(&samples.log_weights).is_some_and(|own| own.ess() < 0.5 * LEAST_ESS);
    will_rescue
        && !matches!(setup.start_from, StartFrom::Saved(_))
        && (4096..=16_384).contains(&samples.modes.len())
        && is_poor()
}

/// Whether the final samples are the estimator's. `problem` is the one that the sampler was shown.
pub fn rescues(
    setup: &Setup,
    problem: &Problem,
    sampler: Option<SamplerRun<'_>>,
    estimator: &Estimator,
) -> Outcome<bool> {
    let answer = estimator.answer();
    let Some(sampler) = sampler else {
        let cause = match answer.warnings.last() {
            Some(Warning::OutOfBudget { .. }) => "the budget is too small to weigh the modes: raise `max_evaluations`, `check.evaluations` or `check.seconds`".to_owned(),
            other => other.map_or("no mode could be weighed".to_owned(), Warning::facts),
        };
        return if answer.strata.is_empty() { Err(Halt::Failed(cause)) } else { Ok(true) };
    };
    // A saved run holds strata only if they gave its samples.
    let is_needed = estimator.is_restored() || !stands(problem, sampler, answer);
    Ok(setup.may_rescue() && !problem.is_improper() && !answer.strata.is_empty() && is_needed)
}

/// Whether a sampler's samples are good as they are.
fn stands(problem: &Problem, sampler: SamplerRun<'_>, answer: &Answer) -> bool {
    let (Some(own), Some(best)) = (&sampler.estimate.weighted, &answer.weights) else {
        return false;
    };
    let has_mixed = |(mixing, weight): (&Result<Mixing, _>, f64)| {
        weight < 0.01 || mixing.is_ok_and(|mixing| mixing.r_hat < MIXED_R_HAT)
    };
    let mixing = &sampler.fitted.diagnostics.mixing;
    !has_fault(sampler.estimate, &sampler.training.sampler.properties())
        && own.ess > LEAST_ESS
        && sampler.least_mode_ess(best) > LEAST_ESS
        && best.log_weights.len() == problem.modes.count()
        && !answer.has_unshown_mass
        && answer.heavy_tail.is_none()
        && answer.warnings.iter().all(|warning| warning.trust() < Trust::Unsound)
        && judge(sampler.estimate, answer, &problem.modes.names).is_empty()
        && !best.disputes_log_z(own, STANDING_GAP)
        && (problem.modes.are_complete || mixing.iter().zip(best.weights()).all(has_mixed))
}

impl SamplerRun<'_> {
    /// The lowest ESS within any mode that should have some dozens of its samples. The pooled ESS hides
    /// a light mode that is badly sampled.
    pub(super) fn least_mode_ess(&self, best: &WeightEstimate) -> f64 {
        let count = self.samples.modes.len() as f64;
        let ess = self.samples.mode_ess(self.estimate.raw.len()).into_iter().zip(best.weights());
        let due = ess.filter(|(_, weight)| weight * count > 30.0);
        due.map(|(ess, _)| if ess.is_nan() { 0.0 } else { ess }).fold(1.0, f64::min)
    }
}

/// The problem and its truth, with the modes that the estimator added.
pub struct Extended {
    pub problem: Arc<Problem>,
    pub truth: Arc<GroundTruth>,
    /// Those that the truth took, which are no part of the check.
    pub evaluations: Evaluations,
}

impl Extended {
    pub fn new(
        built: &BuiltTarget,
        (problem, truth): (&Arc<Problem>, &Arc<GroundTruth>),
        answer: &Answer,
        interrupt: &Interrupt,
    ) -> Outcome<Self> {
        let modes = answer.modes(&problem.modes);
        let (target, counter) = (&built.target, Counter::default());
        let density = counter.uncharged(&problem.space.recut(&target.space, &target.density));
        let counted = modes.clone().asking(&density);
        let truth = match answer.added.is_empty() {
            true => Arc::clone(truth),
            false => Arc::new(GroundTruth::new(target, counted.integrand(), interrupt)?),
        };
        let is_same = answer.added.is_empty()
            && answer.parts.is_empty()
            && modes.basins().is_none_or(|own| own.ascends);
        // The user's draws have none of the new modes, so chains take their place.
        let extended = || Arc::new(Problem { modes, own_draws: None, ..Problem::clone(problem) });
        let problem = if is_same { Arc::clone(problem) } else { extended() };
        Ok(Self { problem, truth, evaluations: counter.take() })
    }
}
