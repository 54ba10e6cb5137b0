//! The stage that checks the first answer and, where that falls short, gives another.

use std::sync::Arc;

use super::{BuiltTarget, FittedReference, Problem, Setup, StartFrom};
use crate::estimator::check::{Case, Check, Finding};
use crate::ground::halt::{Interrupt, Outcome};
use crate::methods::metrics::Estimate;
use crate::problems::truth::GroundTruth;
use crate::runs::verdict::has_fault;
use crate::samplers::sampler::Sampler;

/// A saved run brings its check along, and the runs of a race share one. The earlier stages
/// have `spent` so many evaluations.
pub fn start(setup: &Setup, problem: &Problem, spent: usize) -> Outcome<Check> {
    let finding = match (&setup.race, &setup.start_from) {
        (Some(race), _) => Some(race.finding.clone()),
        (None, StartFrom::Saved(saved)) if saved.preset().check == setup.preset.check => {
            saved.finding(problem)?
        }
        _ => None,
    };
    Ok(finding.map_or_else(
        || {
            Check::new(
                problem,
                &setup.preset.check,
                setup
                    .preset
                    .frugal
                    .and_then(|own| Some(own.max_evaluations?.saturating_sub(spent))),
            )
        },
        |finding| Check::restored(problem, finding),
    ))
}

pub fn case<'a>(
    setup: &'a Setup,
    problem: &'a Problem,
    fitted: FittedReference<'a>,
    sampler: &dyn Sampler,
    first: &'a Estimate,
) -> Case<'a> {
    let fit = setup.preset.sampler.get().fit();
    Case {
        problem,
        fitted,
        has_whole_fit: (fit.components != Some(1) || setup.may_rescue())
            && fit.distortion.is_none()
            && fitted.fit.family().components >= fitted.chains.samples().groups,
        first,
        has_fault: has_fault(first, &sampler.properties()),
        settings: &setup.preset.check,
        may_rescue: setup.may_rescue(),
        frugal: setup.preset.frugal,
        samples: setup.preset.samples,
        stream: setup.stream("check"),
        backend: setup.backend,
    }
}

/// The problem and its truth, with the modes that a check added.
pub struct Extended {
    pub problem: Arc<Problem>,
    pub truth: Arc<GroundTruth>,
}

impl Extended {
    pub fn new(
        built: &BuiltTarget,
        problem: &Arc<Problem>,
        truth: &Arc<GroundTruth>,
        finding: &Finding,
        interrupt: &Interrupt,
    ) -> Outcome<Self> {
        if finding.added.is_empty() && !problem.density.cost().is_frugal {
            return Ok(Self { problem: Arc::clone(problem), truth: Arc::clone(truth) });
        }
        let modes = finding.modes(&problem.modes);
        Ok(Self {
            truth: Arc::new(GroundTruth::new(&built.target, modes.integrand(), interrupt)?),
            problem: Arc::new(Problem { modes, ..Problem::clone(problem) }),
        })
    }
}
