//! The last piece of a run: the best estimate, samples that agree with it, and the verdict.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{FinalSamples, FittedReference, Problem, Setup};
use crate::estimator::check::{Finding, Opinion};
use crate::estimator::modes::{Modes, Symmetry, component_mode_weights, mixture_mode_weights};
use crate::ground::halt::Outcome;
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::ground::math::weights::{Weights, total_variation};
use crate::methods::gmm::Reference;
use crate::methods::metrics::{Estimate, Moments, Sample, Summary, Weighted, Weighting};
use crate::problems::target::Predictive;
use crate::runs::verdict::{Verdict, VerdictInputs};
use crate::samplers::sampler::{Inspect, Sampler};

/// Draws behind a mixture's own mode weights.
pub const CHECK_DRAWS: usize = 16_384;

pub struct Conclusion {
    /// The sampler's own raw shares, with the best weighted estimate.
    pub estimate: Estimate,
    /// What gave that estimate.
    pub estimator: &'static str,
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

/// What is unknown is `None`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ModeEstimate {
    /// In the user's coordinates: its peak or, for a built-in family, a point in it.
    pub location: Vec<f64>,
    pub log_weight: Option<f64>,
    pub log_weight_stderr: Option<f64>,
    /// As a fraction of the paths that weighed it.
    pub ess: Option<f64>,
    /// The first mode of which it is a symmetric copy.
    pub copy_of: Option<usize>,
    #[serde(skip)]
    pub symmetry: Option<Symmetry>,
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
pub struct Grounds<'a> {
    pub problem: &'a Problem,
    pub fitted: FittedReference<'a>,
    pub sampler: &'a dyn Sampler,
    /// The sampler's own samples, and what they show.
    pub samples: &'a FinalSamples,
    pub first: &'a Estimate,
    pub finding: &'a Finding,
    /// Where the check gives the answer: the problem with the modes that it added, its samples, and
    /// how many of those share a path.
    pub rescued: Option<(&'a Problem, &'a FinalSamples, f64)>,
}

impl Conclusion {
    pub fn new(setup: &Setup, grounds: Grounds<'_>) -> Outcome<Self> {
        let Grounds { fitted, sampler, first, finding, .. } = grounds;
        let (problem, samples, _) =
            grounds.rescued.unwrap_or((grounds.problem, grounds.samples, 1.0));
        let Problem { modes, space, .. } = problem;
        let properties = sampler.properties();
        let mut samples = samples.clone();
        let mut estimate = first.clone();
        estimate.raw.resize(modes.count(), 0.0);

        let (opinion, estimator) = best_opinion(setup, grounds);
        let repeats = grounds.rescued.map(|(.., repeats)| repeats);
        if let Some(opinion) = &opinion {
            samples.rescale(opinion.log_z, &opinion.log_weights);
            let exported = Estimate::new(&samples.log_weights, &samples.modes, modes.count());
            estimate.invalid = exported.invalid;
            // A frugal run has no other samples to speak of.
            if setup.preset.frugal.is_some() {
                estimate = exported.clone();
            }
            estimate.weighted = exported.weighted.map(|exported| Weighted {
                mode_weights: opinion.weights(),
                stderr: opinion.stderr(),
                log_z: opinion.log_z,
                log_z_stderr: opinion.log_z_stderr,
                ess: exported.ess / repeats.unwrap_or(1.0),
                ..exported
            });
        }
        let mode_ess = opinion
            .as_ref()
            .map_or_else(|| samples.mode_ess(modes.count()), |opinion| opinion.ess.clone());
        let typical = samples
            .resampled(512.min(samples.first_points.len()), Stream::new(0))
            .unwrap_or_default();
        let unclear = modes
            .basins()
            .map(|basins| basins.unclear_share(&samples.first_points.select(typical)));
        let (verdict, mut notes) = VerdictInputs {
            unclear_share: unclear.transpose()?.unwrap_or(0.0),
            space,
            modes,
            warnings: &problem.warnings,
            is_frugal: problem.density.cost().is_frugal,
            has_own_draws: problem.own_draws.is_some(),
            mcmc: &fitted.diagnostics.mode_weights,
            properties: &properties,
            first,
            first_mode_ess: &grounds.samples.mode_ess(first.raw.len()),
            best: &estimate,
            finding,
            is_rescued: repeats.is_some(),
        }
        .judge();

        let moved = sampler.inspect().and_then(Inspect::diffusion).map(|diffusion| {
            let references = [fitted.reference, &diffusion.reference()];
            Moved::new(&grounds.problem.modes, references, &first.raw, setup.stream("moved"))
        });
        let weights = samples.kept_weights();
        let has_errors = opinion.is_some() || properties.weighting.is_normalised();
        let has_repeats = repeats.is_some_and(|repeats| repeats > 1.0);
        let is_importance = properties.weighting == Weighting::Importance || repeats.is_some();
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
            mode_estimates(problem, &estimate, opinion.as_ref(), &mode_ess, has_errors);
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
            samples,
            verdict,
            notes,
            moved: moved.transpose()?,
            summary,
            predictive,
        })
    }
}

/// The check's opinion, where it is the answer or a part of it, and the estimator's name.
fn best_opinion(
    setup: &Setup,
    Grounds { first, finding, rescued, .. }: Grounds<'_>,
) -> (Option<Opinion>, &'static str) {
    if let Some(rescue) = finding.rescue.as_ref().filter(|_| rescued.is_some()) {
        return (finding.opinion.clone(), rescue.estimator());
    }
    let Some(own) = &first.weighted else { return (None, "counts") };
    let is_usable = setup.may_rescue() && finding.is_reliable && finding.added.is_empty();
    match finding
        .opinion
        .as_ref()
        .filter(|opinion| is_usable && opinion.disputed_mode(own).is_none())
    {
        None => (None, "sampler"),
        // Weights with a long tail have too small a standard error, and would count for too much.
        Some(opinion) if own.tail.is_some_and(|tail| tail.pareto_k > 0.5 && own.ess < 0.9) => {
            (Some(opinion.clone()), "two_sided")
        }
        Some(opinion) => (Some(opinion.pooled(own)), "sampler_and_two_sided"),
    }
}

fn mode_estimates(
    problem: &Problem,
    estimate: &Estimate,
    opinion: Option<&Opinion>,
    ess: &[f64],
    has_errors: bool,
) -> Vec<ModeEstimate> {
    let weighted = estimate.weighted.as_ref();
    let known = |value: f64| Some(value).filter(|value| value.is_finite());
    let mode = |(mode, starts): (usize, &Points)| {
        let weight = weighted.map_or(estimate.raw[mode], |weighted| weighted.mode_weights[mode]);
        let stderr = weighted.filter(|_| has_errors).map(|weighted| weighted.stderr[mode] / weight);
        ModeEstimate {
            location: problem.space.point_to_user(&starts.point(0).collect::<Vec<f64>>()),
            log_weight: known(opinion.map_or(weight.ln(), |opinion| opinion.log_weights[mode])),
            log_weight_stderr: opinion
                .map(|opinion| opinion.log_weight_stderr[mode])
                .or(stderr)
                .and_then(known),
            ess: weighted.and_then(|_| known(ess[mode])),
            copy_of: None,
            symmetry: None,
        }
    };
    problem.modes.starts.iter().enumerate().map(mode).collect()
}

/// Returns a note, if some modes are symmetric copies of others.
fn mark_copies(problem: &Problem, estimates: &mut [ModeEstimate]) -> Option<String> {
    let log_weights: Vec<f64> =
        estimates.iter().map(|own| own.log_weight.unwrap_or(f64::NEG_INFINITY)).collect();
    let tolerance = |mode: usize| {
        estimates[mode].log_weight_stderr.map_or(f64::INFINITY, |stderr| 0.05 + 4.0 * stderr)
    };
    let copies = problem.modes.copies(&problem.space, &log_weights, tolerance);
    for (estimate, copy) in estimates.iter_mut().zip(&copies) {
        (estimate.copy_of, estimate.symmetry) = copy.unzip();
    }
    problem.modes.copies_note(&copies, &log_weights)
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
