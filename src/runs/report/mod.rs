//! The report of a finished run. Its keys are a contract with users' scripts.

mod budget;
mod scores;
mod table;

use std::collections::BTreeMap;
use std::iter::repeat;

use serde::{Serialize, Serializer};

pub use self::budget::Budget;
pub use self::scores::Scores;
use crate::estimator::search::Region;
use crate::ground::math::mixing::Undefined;
use crate::ground::math::weights::mean;
use crate::ground::warning::{Trust, Warning};
use crate::methods::gmm::Covariance;
use crate::methods::metrics::{Marginals, Moments, Summary, Weighting};
use crate::methods::nn::Backend;
use crate::problems::target::{Approximation, Predictive};
use crate::runs::method::{FinishedRun, Ledger, ModeEstimate, Moved, ReferenceChains, Stage};
use crate::samplers::reference::FitErrors;

/// What a run found. It serialises as `report.json`, with `null` for what is unknown, and
/// displays as a table.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Report {
    /// The sampler's name, such as `gmm-lrds`; empty, and `null` in the file, where none ran.
    #[serde(serialize_with = "empty_as_null")]
    pub sampler: String,
    pub(crate) provenance: String,
    /// The seed that reproduces the run.
    pub seed: u64,
    pub(crate) samples: usize,
    pub(crate) backend: Option<Backend>,
    pub(crate) adapter: Option<String>,
    /// The weight of each mode.
    pub mode_weights: ModeWeights,
    pub(crate) modes: Vec<ModeEstimate>,
    /// How far the search for modes reached.
    pub search: SearchReport,
    pub(crate) estimator: &'static str,
    /// The effective sample size, as a fraction of the samples.
    pub ess: Option<f64>,
    /// The log of the density's integral.
    pub log_z: Option<f64>,
    /// The standard error of `log_z`.
    pub log_z_stderr: Option<f64>,
    pub(crate) log_z_truth: Option<f64>,
    /// The tail shape of the importance weights; above 0.7, estimates are unreliable.
    pub pareto_k: Option<f64>,
    pub(crate) weights_exact: bool,
    pub(crate) elbo: Option<f64>,
    pub(crate) marginals: Option<Marginals>,
    pub(crate) scores: Option<Scores>,
    pub(crate) summary: Option<Summary>,
    pub(crate) derived: BTreeMap<String, Option<Moments>>,
    pub(crate) predictive: Option<Predictive>,
    pub(crate) outside_support: f64,
    pub(crate) moved: Option<Moved>,
    pub(crate) mcmc: McmcReport,
    pub(crate) reference: ReferenceReport,
    /// Points at which sampling evaluated the density, as a race's budget counts them. It leaves
    /// out finding the modes and assigning samples to them, which [`Self::evaluations`] includes.
    pub target_evaluations: usize,
    pub(crate) evaluations: BTreeMap<&'static str, usize>,
    pub(crate) gradient_evaluations: usize,
    pub(crate) budget: Option<Budget>,
    pub(crate) seconds: BTreeMap<&'static str, f64>,
    pub(crate) notes: Vec<String>,
    /// The digests of the files that `--out` wrote beside it.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub(crate) files: BTreeMap<String, String>,
    /// How far to trust the result.
    pub trust: Trust,
    pub(crate) verdict: String,
    /// Reasons for caution; none in a sound run.
    pub warnings: Vec<String>,
    /// A stable name for each of `warnings`, in order.
    pub warning_codes: Vec<&'static str>,
}

/// Estimates of the modes' weights, each in mode order.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct ModeWeights {
    pub(crate) names: Vec<String>,
    /// The share of the samples in each mode.
    pub raw: Vec<f64>,
    pub(crate) raw_stderr: Vec<f64>,
    /// The same after importance weighting.
    pub weighted: Option<Vec<f64>>,
    /// The standard errors of `weighted`.
    pub stderr: Option<Vec<f64>>,
    /// The true weights.
    pub truth: Option<Vec<f64>>,
    pub(crate) approximations: Vec<Approximation>,
}

/// What the search for modes can vouch for.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct SearchReport {
    /// The share of the prior, the box or the search's cloud that a mode's basin must fill to be found
    /// 19 times in 20. `None` where the modes are known.
    pub smallest_basin: Option<f64>,
    pub(crate) region: Option<Region>,
}

/// Each list is `None` where no chains ran.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub(crate) struct McmcReport {
    pub(crate) mode_weights: Option<Vec<f64>>,
    pub(crate) acceptance: Option<Vec<f64>>,
    pub(crate) r_hat: Option<Vec<Option<f64>>>,
    pub(crate) ess: Option<Vec<Option<f64>>>,
    /// Why a mode's R̂ and ESS are unknown, where they are.
    pub(crate) unknown_because: Option<Vec<Option<String>>>,
    pub(crate) crossings: usize,
    pub(crate) has_run: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub(crate) struct ReferenceReport {
    pub(crate) components: usize,
    pub(crate) covariance: Option<Covariance>,
    /// Known where there is an energy to compare the mixture with.
    pub(crate) kl: Option<FitErrors>,
}

fn empty_as_null<S: Serializer>(text: &str, serializer: S) -> Result<S::Ok, S::Error> {
    Some(text).filter(|text| !text.is_empty()).serialize(serializer)
}

impl McmcReport {
    fn new(ReferenceChains { source, diagnostics }: ReferenceChains<'_>, modes: usize) -> Self {
        let mixing = || (0..modes).map(|mode| diagnostics.mixing.get(mode));
        let reason = |mixing: Option<&Result<_, Undefined>>| match mixing {
            Some(mixing) => mixing.as_ref().err().map(Undefined::to_string),
            None => Some("no chain ran there".to_owned()),
        };
        Self {
            mode_weights: Some(
                diagnostics.mode_weights.iter().copied().chain(repeat(0.0)).take(modes).collect(),
            ),
            acceptance: Some(source.acceptance()),
            r_hat: Some(mixing().map(|mixing| Some(mixing?.ok()?.r_hat)).collect()),
            ess: Some(mixing().map(|mixing| Some(mixing?.ok()?.ess)).collect()),
            unknown_because: Some(mixing().map(reason).collect()),
            crossings: diagnostics.crossings,
            has_run: true,
        }
    }
}

impl Report {
    pub(crate) fn new(run: &FinishedRun<'_>) -> Self {
        let FinishedRun { problem, conclusion, ledger, sampler, .. } = run;
        let preset = &run.setup.preset;
        let properties = sampler.map(|own| own.training.sampler.properties());
        let placement = properties.as_ref().map(|own| &own.placement);
        let family = sampler.map(|own| own.fitted.fit.family());
        let estimate = &conclusion.estimate;
        let verdict = &conclusion.verdict;
        let weighted = estimate.weighted.as_ref();
        let normalised = weighted.filter(|_| conclusion.weighting.is_normalised());
        let exact = run.truth.exact.as_ref();
        Self {
            sampler: preset.sampler_in_use().map_or("", |own| own.name()).to_owned(),
            provenance: preset.provenance(),
            seed: preset.seed,
            samples: run.samples.modes.len(),
            backend: placement.map(|own| own.backend),
            adapter: placement.and_then(|own| own.adapter.clone()),
            mode_weights: ModeWeights {
                names: problem.modes.names.clone(),
                raw: estimate.raw.clone(),
                raw_stderr: estimate.raw_stderr(),
                weighted: weighted.map(|weighted| weighted.mode_weights.clone()),
                stderr: normalised
                    .map(|weighted| weighted.stderr.clone())
                    .filter(|stderr| stderr[0].is_finite()),
                truth: exact.map(|exact| exact.weights.clone()),
                approximations: exact.map(|exact| exact.approximations.clone()).unwrap_or_default(),
            },
            modes: conclusion.modes.clone(),
            search: SearchReport {
                smallest_basin: run.answer.reach.map(|own| own.smallest_basin),
                region: run.answer.reach.map(|own| own.region),
            },
            estimator: conclusion.estimator,
            ess: weighted.map(|weighted| weighted.ess),
            log_z: normalised.map(|weighted| weighted.log_z),
            log_z_stderr: normalised
                .map(|weighted| weighted.log_z_stderr)
                .filter(|stderr| stderr.is_finite()),
            log_z_truth: exact.map(|exact| exact.log_z),
            pareto_k: weighted.and_then(|weighted| Some(weighted.tail?.pareto_k)),
            weights_exact: (properties.as_ref().is_none_or(|own| own.approximation.is_none())
                || conclusion.estimator != "sampler")
                && conclusion.weighting != Weighting::None,
            elbo: sampler
                .map(|own| mean(&own.samples.log_weights))
                .filter(|elbo| elbo.is_finite() && conclusion.weighting == Weighting::Importance),
            files: BTreeMap::new(),
            marginals: scores::marginals(run),
            scores: None,
            outside_support: estimate.outside as f64 / estimate.count as f64,
            moved: conclusion.moved,
            summary: conclusion.summary.clone(),
            derived: conclusion.derived.clone(),
            predictive: conclusion.predictive,
            notes: [&problem.notes[..], &conclusion.notes].concat(),
            mcmc: run
                .chains
                .map(|own| McmcReport::new(own, problem.modes.count()))
                .unwrap_or_default(),
            reference: ReferenceReport {
                components: family.map_or(0, |own| own.components),
                covariance: family.map(|own| own.covariance),
                kl: sampler.and_then(|own| Some(own.energy?.1)),
            },
            target_evaluations: ledger.evaluations.iter().map(|count| count.charged).sum(),
            evaluations: evaluations(ledger),
            gradient_evaluations: ledger.evaluations.iter().map(|count| count.gradients).sum(),
            budget: None,
            seconds: seconds(ledger),
            trust: verdict.trust,
            verdict: verdict.line.clone(),
            warnings: verdict.warnings.iter().map(Warning::to_string).collect(),
            warning_codes: verdict.warnings.iter().map(Warning::code).collect(),
        }
    }

    /// Every point at which the run evaluated the density.
    #[must_use]
    pub fn evaluations(&self) -> usize {
        self.evaluations["total"]
    }

    /// The text of `report.json`.
    #[must_use]
    pub fn to_json(&self) -> String {
        // Only a writer or a map key that is not text can make this fail.
        serde_json::to_string_pretty(self).unwrap_or_default() + "\n"
    }
}

fn evaluations(ledger: &Ledger) -> BTreeMap<&'static str, usize> {
    let counts = ledger.evaluations.map(|count| count.total);
    Stage::ALL
        .map(Stage::key)
        .into_iter()
        .zip(counts)
        .chain([("total", counts.iter().sum())])
        .collect()
}

/// All preparation counts under `target`.
fn seconds(ledger: &Ledger) -> BTreeMap<&'static str, f64> {
    let mut all = BTreeMap::from([("total", ledger.seconds.iter().sum())]);
    for (stage, seconds) in Stage::ALL.into_iter().zip(ledger.seconds) {
        let heading = if stage.is_preparation() { Stage::Target } else { stage };
        *all.entry(heading.key()).or_default() += seconds;
    }
    all
}
