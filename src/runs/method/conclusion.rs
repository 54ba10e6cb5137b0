//! The last piece of a run: the best estimate, samples that agree with it, and the verdict.

use std::collections::BTreeMap;

use serde::Serialize;

use super::mode_estimates::{ModeEstimate, mark_copies, mode_estimates, move_into_mass};
use super::{FinalSamples, Problem, SamplerRun, Setup};
use crate::estimator::answer::{Answer, WeightEstimate, judge};
use crate::estimator::modes::{Modes, component_mode_weights, mixture_mode_weights};
use crate::ground::halt::{Halt, Outcome};
use crate::ground::math::random::Stream;
use crate::ground::math::weights::{Weights, total_variation};
use crate::methods::gmm::Reference;
use crate::methods::metrics::{Estimate, Moments, Sample, Summary, Weighted, Weighting};
use crate::problems::target::Predictive;
use crate::runs::verdict::{SamplerEvidence, Verdict, VerdictInputs};
use crate::samplers::sampler::Inspect;

/// Draws behind a mixture's own mode weights.
pub const CHECK_DRAWS: usize = 16_384;
/// The samples that show how much of the mass is in no clear mode. Each may take an ascent.
const CLIMBED_SAMPLES: usize = 512;

/// A sampler's estimate is mostly too low where its weights have a long tail, and so is its standard
/// error. It is pooled with the estimator's only if each mode has the first ESS and the weights have a
/// finite skewness, or if each has the second.
const POOLED_ESS: [f64; 2] = [0.8, 0.95];
const MAX_POOLED_K: f64 = 1.0 / 3.0;

pub struct Conclusion {
    /// The sampler's own raw shares, with the best weighted estimate.
    pub estimate: Estimate,
    /// What gave that estimate.
    pub estimator: &'static str,
    pub weighting: Weighting,
    pub modes: Vec<ModeEstimate>,
    /// The samples that are handed to the user.
    pub samples: FinalSamples,
    pub verdict: Verdict,
    pub notes: Vec<String>,
    pub moved: Option<Moved>,
    /// Not worked out in a race.
    pub summary: Option<Summary>,
    /// `None` for one that is not finite at some sample.
    pub derived: BTreeMap<String, Option<Moments>>,
    pub predictive: Option<Predictive>,
}

/// Who changed the mode weights, each as a total variation.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Moved {
    /// From the mixture as fitted to the mixture with its trained weights.
    pub logits: f64,
    /// From there to the raw samples. It includes their Monte Carlo error.
    pub guidance: f64,
}

/// What a conclusion is drawn from.
#[derive(Clone, Copy)]
pub struct ConclusionInputs<'a> {
    /// As the sampler was shown it.
    pub problem: &'a Problem,
    pub sampler: Option<SamplerRun<'a>>,
    pub answer: &'a Answer,
    /// Where the estimator gives the samples: the problem with the modes that it added, the samples,
    /// and how many of those share a path.
    pub rescued: Option<(&'a Problem, &'a FinalSamples, f64)>,
}

impl Conclusion {
    pub fn new(setup: &Setup, inputs: ConclusionInputs<'_>) -> Outcome<Self> {
        let ConclusionInputs { sampler, answer, rescued, .. } = inputs;
        let own = sampler.map(|own| (inputs.problem, own.samples, 1.0));
        let (problem, samples, _) =
            rescued.or(own).ok_or_else(|| Halt::Failed("the run has no samples".to_owned()))?;
        let Problem { modes, space, .. } = problem;
        let properties = sampler.map(|own| own.training.sampler.properties());
        let weighting = properties.as_ref().map_or(Weighting::Importance, |own| own.weighting);
        let mut samples = samples.clone();

        let (mut best, estimator) = best_weights(setup, inputs);
        best.iter().for_each(|best| samples.rescale(best.log_z, &best.log_weights));
        let typical = |count: usize| {
            let rows = samples.resampled(count.min(samples.first_points.len()), Stream::new(0));
            samples.first_points.select(rows.unwrap_or_default())
        };
        let unclear = modes.basins().map(|own| own.unclear_share(&typical(CLIMBED_SAMPLES)));
        let unclear_share = unclear.transpose()?.unwrap_or(0.0);
        if let Some((best, basins)) = best.as_mut().zip(modes.basins()) {
            // As much as half of the mass at a border may be on the wrong side, and any of what is unclear.
            let at_borders = basins.doubtful_shares(&typical(CHECK_DRAWS), modes.count());
            let doubt =
                |(share, weight): (f64, f64)| 0.5 * share + unclear_share * weight * (1.0 - weight);
            best.widen_weights(at_borders.into_iter().zip(best.weights()).map(doubt));
        }
        let exported = Estimate::new(&samples.log_weights, &samples.modes, modes.count());
        let mut estimate = sampler.map_or(&exported, |own| own.estimate).clone();
        estimate.raw.resize(modes.count(), 0.0);
        let repeats = rescued.map(|(.., repeats)| repeats);
        if let Some(best) = &best {
            estimate.invalid = exported.invalid;
            estimate.weighted = exported.weighted.map(|exported| Weighted {
                mode_weights: best.weights(),
                stderr: best.stderr(),
                log_z: best.log_z,
                log_z_stderr: best.log_z_stderr,
                ess: exported.ess / repeats.unwrap_or(1.0),
                ..exported
            });
        }
        let mode_ess =
            best.as_ref().map_or_else(|| samples.mode_ess(modes.count()), |own| own.ess.clone());
        let evidence = sampler.zip(properties).map(|(own, properties)| SamplerEvidence {
            mcmc: &own.fitted.diagnostics.mode_weights,
            properties,
            estimate: own.estimate,
            mode_ess: own.samples.mode_ess(own.estimate.raw.len()),
            has_own_draws: inputs.problem.own_draws.is_some(),
        });
        let (verdict, mut notes) = VerdictInputs {
            unclear_share,
            space,
            modes,
            warnings: &problem.warnings,
            sampler: evidence.as_ref(),
            best: &estimate,
            samples: samples.modes.len(),
            answer,
            is_rescued: repeats.is_some(),
        }
        .verdict();

        let moved = sampler.and_then(|own| {
            let diffusion = own.training.sampler.inspect().and_then(Inspect::diffusion)?;
            let references = [own.fitted.reference, &diffusion.reference()];
            Some(Moved::new(
                &inputs.problem.modes,
                references,
                &own.estimate.raw,
                setup.stream("moved"),
            ))
        });
        let weights = samples.kept_weights();
        let has_errors = best.is_some() || weighting.is_normalised();
        let has_repeats = repeats.is_some_and(|repeats| repeats > 1.0);
        let is_importance = weighting == Weighting::Importance || repeats.is_some();
        let mut summary = None;
        let mut derived = BTreeMap::new();
        if let Some(Weights { normalised, .. }) = weights.as_ref().filter(|_| setup.race.is_none())
        {
            let points = space.to_user((*samples.first_points).clone());
            summary = Summary::new(
                &points,
                normalised,
                &samples.modes,
                modes.count(),
                space,
                is_importance && !has_repeats,
            );
            let mode_stderr =
                estimate.weighted.as_ref().filter(|_| is_importance).map(|own| &own.stderr[..]);
            let sample =
                Sample { weights: normalised, modes: &samples.modes, mode_stderr, has_repeats };
            derived.extend(
                problem
                    .derived
                    .evaluate(&points)
                    .map(|(name, values)| (name.to_owned(), sample.moments(&values))),
            );
        }
        for (name, _) in derived.iter().filter(|(_, moments)| moments.is_none()) {
            notes.push(format!("The derived quantity `{name}` is NaN or infinite at some samples, so it has no mean."));
        }
        let mut estimates =
            mode_estimates(problem, &estimate, best.as_ref(), &mode_ess, has_errors);
        move_into_mass(problem, &samples, &mut estimates);
        notes.extend(mark_copies(problem, &mut estimates));
        let predictive =
            problem.held_out.as_ref().zip(weights).map(|(rows, Weights { normalised, .. })| {
                rows.predict(&samples.first_points, &normalised)
            });
        Ok(Self {
            modes: estimates,
            derived,
            estimate,
            estimator,
            weighting,
            samples,
            verdict,
            notes,
            moved: moved.transpose()?,
            summary,
            predictive,
        })
    }
}

/// The estimator's weights, where they are the answer or a part of it, and the method's name.
fn best_weights(
    setup: &Setup,
    ConclusionInputs { problem, sampler, answer, rescued }: ConclusionInputs<'_>,
) -> (Option<WeightEstimate>, &'static str) {
    let Some(sampler @ SamplerRun { estimate, .. }) = sampler.filter(|_| rescued.is_none()) else {
        return (answer.weights.clone(), answer.method());
    };
    let Some(own) = &estimate.weighted else { return (None, "counts") };
    let agrees = |best: &&WeightEstimate| {
        best.log_weights.len() == problem.modes.count()
            && judge(estimate, answer, &problem.modes.names).is_empty()
    };
    let is_safe = |best: &WeightEstimate| {
        let has_short_tail = own.tail.is_none_or(|tail| tail.pareto_k < MAX_POOLED_K);
        sampler.least_mode_ess(best) > if has_short_tail { POOLED_ESS[0] } else { POOLED_ESS[1] }
    };
    match answer
        .reliable_weights()
        .filter(|_| setup.may_rescue() && !problem.is_improper())
        .filter(agrees)
    {
        None => (None, "sampler"),
        Some(best) if is_safe(best) => (Some(best.pooled(own)), "sampler_and_two_sided"),
        Some(best) => (Some(best.clone()), "two_sided"),
    }
}

impl Moved {
    fn new(
        modes: &Modes,
        [fitted, trained]: [&Reference; 2],
        raw: &[f64],
        stream: Stream,
    ) -> Outcome<Self> {
        let by_component = component_mode_weights(fitted, modes, CHECK_DRAWS, stream)?;
        let [before, after] = [fitted, trained]
            .map(|reference| mixture_mode_weights(&by_component, &reference.mixture.weights()));
        Ok(Self {
            logits: total_variation(&before, &after),
            guidance: total_variation(&after, raw),
        })
    }
}
