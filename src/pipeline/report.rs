//! The report of a finished run. Its keys are a contract with users' scripts.

use std::collections::BTreeMap;
use std::fmt;

use serde::Serialize;

use super::conclude::{CHECK_DRAWS, Moved};
use super::{Pipeline, Stage};
use crate::math::weights::total_variation;
use crate::metrics::{FitErrors, percent};
use crate::nn::Backend;
use crate::reference::Covariance;
use crate::target::Approximation;

/// What a run found. It serialises as `report.json`, with `null` for what is unknown, and
/// displays as a table.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Report {
    /// The sampler's name, such as `gmm-lrds`.
    pub sampler: String,
    /// The seed that reproduces the run.
    pub seed: u64,
    samples: usize,
    backend: Backend,
    /// The weight of each mode.
    pub mode_weights: ModeWeights,
    /// The effective sample size, as a fraction of the samples.
    pub ess: Option<f64>,
    /// The log of the density's integral.
    pub log_z: Option<f64>,
    /// The standard error of `log_z`.
    pub log_z_stderr: Option<f64>,
    log_z_truth: Option<f64>,
    /// The tail shape of the importance weights; above 0.7, estimates are unreliable.
    pub pareto_k: Option<f64>,
    weights_exact: bool,
    outside_support: f64,
    moved: Option<Moved>,
    mcmc: Option<McmcReport>,
    reference: Option<ReferenceReport>,
    /// Points at which the density was evaluated, over all stages.
    pub target_evaluations: usize,
    seconds: BTreeMap<&'static str, f64>,
    verdict: String,
    /// Reasons for caution; none in a sound run.
    pub warnings: Vec<String>,
}

/// Estimates of the modes' weights, each in mode order.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct ModeWeights {
    names: Vec<String>,
    /// The share of the samples in each mode.
    pub raw: Vec<f64>,
    raw_stderr: Vec<f64>,
    /// The shares after importance weighting.
    pub weighted: Option<Vec<f64>>,
    /// The standard errors of `weighted`.
    pub stderr: Option<Vec<f64>>,
    /// The true weights.
    pub truth: Option<Vec<f64>>,
    approximations: Vec<Approximation>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
struct McmcReport {
    mode_weights: Vec<f64>,
    acceptance: Vec<f64>,
    r_hat: Vec<Option<f64>>,
    ess: Vec<Option<f64>>,
    crossings: usize,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
struct ReferenceReport {
    components: usize,
    covariance: Covariance,
    /// Known where there is an energy to compare the mixture with.
    kl: Option<FitErrors>,
}

impl Pipeline {
    /// `None` until the run is done.
    pub fn report(&self) -> Option<Report> {
        let results = &self.results;
        let (problem, conclusion, sampler) =
            (results.problem.as_ref()?, results.conclusion.as_ref()?, results.sampler.as_ref()?);
        let (chains, diagnostics, family) = (
            results.chains.as_ref()?,
            results.diagnostics.as_ref()?,
            results.fit.as_ref()?.family(),
        );
        let (estimate, weighted) = (&conclusion.estimate, conclusion.estimate.weighted.as_ref());
        let normalised = weighted.filter(|_| sampler.is_normalised());
        Some(Report {
            sampler: self.preset.sampler.get().name().to_owned(),
            seed: self.preset.seed,
            samples: estimate.count,
            backend: sampler.backend().0,
            mode_weights: ModeWeights {
                names: problem.mode_names.clone(),
                raw: estimate.raw.clone(),
                raw_stderr: estimate.raw_stderr(),
                weighted: weighted.map(|weighted| weighted.shares.clone()),
                stderr: normalised.map(|weighted| weighted.stderr.clone()),
                truth: Some(problem.exact.weights.clone()),
                approximations: problem.exact.approximations.clone(),
            },
            ess: weighted.map(|weighted| weighted.ess),
            log_z: normalised.map(|weighted| weighted.log_z),
            log_z_stderr: normalised
                .map(|weighted| weighted.log_z_stderr)
                .filter(|stderr| stderr.is_finite()),
            log_z_truth: Some(problem.exact.log_z),
            pareto_k: weighted.and_then(|weighted| Some(weighted.tail?.pareto_k)),
            weights_exact: sampler.approximation().is_none(),
            outside_support: estimate.outside as f64 / estimate.count as f64,
            moved: conclusion.moved,
            mcmc: Some(McmcReport {
                mode_weights: diagnostics.shares.clone(),
                acceptance: chains.acceptance(),
                r_hat: diagnostics
                    .mixing
                    .iter()
                    .map(|mixing| mixing.ok().map(|mixing| mixing.r_hat))
                    .collect(),
                ess: diagnostics
                    .mixing
                    .iter()
                    .map(|mixing| mixing.ok().map(|mixing| mixing.ess))
                    .collect(),
                crossings: diagnostics.crossings,
            }),
            reference: Some(ReferenceReport {
                components: family.components,
                covariance: family.covariance,
                kl: results.fit_errors,
            }),
            target_evaluations: chains.evaluations()
                + results.curve.evaluations
                + estimate.count
                + CHECK_DRAWS,
            seconds: Stage::ALL
                .map(Stage::key)
                .into_iter()
                .zip(self.seconds)
                .chain([("total", self.seconds.iter().sum())])
                .collect(),
            verdict: conclusion.verdict.line.clone(),
            warnings: conclusion.verdict.warnings.clone(),
        })
    }
}

/// A heading, the weights under it, and their standard errors.
type Column<'a> = (&'a str, &'a [f64], Option<&'a [f64]>);

impl Report {
    /// The text of `report.json`.
    #[must_use]
    pub fn to_json(&self) -> String {
        // Only a writer or a map key that is not text can make this fail.
        serde_json::to_string_pretty(self).unwrap_or_default() + "\n"
    }

    fn write_weights(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let weights = &self.mode_weights;
        let mut columns: Vec<Column<'_>> = Vec::new();
        columns.extend(self.mcmc.as_ref().map(|mcmc| ("MCMC", &mcmc.mode_weights[..], None)));
        columns.push(("raw", &weights.raw, Some(&weights.raw_stderr)));
        let heading = if self.weights_exact { "reweighted" } else { "reweighted (approx.)" };
        columns.extend(
            weights
                .weighted
                .as_deref()
                .map(|weighted| (heading, weighted, weights.stderr.as_deref())),
        );
        columns.extend(weights.truth.as_deref().map(|truth| ("truth", truth, None)));
        columns.extend(
            weights
                .approximations
                .iter()
                .map(|estimate| (estimate.name, &estimate.weights[..], None)),
        );
        let mut row = |label: &str, cell: &dyn Fn(Column<'_>) -> String| {
            write!(out, "{label:<10}")?;
            for &(name, values, stderr) in &columns {
                let width = name.len().max(if stderr.is_some() { 15 } else { 6 });
                write!(out, "  {:>width$}", cell((name, values, stderr)))?;
            }
            writeln!(out)
        };
        row("", &|(name, ..)| name.to_owned())?;
        for (mode, name) in weights.names.iter().enumerate() {
            row(name, &|(_, values, stderr)| {
                format!(
                    "{:.4}{}",
                    values[mode],
                    stderr.map(|stderr| format!(" ± {:.4}", stderr[mode])).unwrap_or_default()
                )
            })?;
        }
        match &weights.truth {
            Some(truth) => row("error (TV)", &|(name, values, _)| {
                if name == "truth" {
                    String::new()
                } else {
                    percent(total_variation(values, truth))
                }
            }),
            None => Ok(()),
        }
    }
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let show = |value: Option<f64>, digits: usize| {
            value.map_or("unknown".to_owned(), |value| format!("{value:.digits$}"))
        };
        writeln!(
            out,
            "{}, seed {}, {} samples, {:.2} s\n",
            self.sampler, self.seed, self.samples, self.seconds["total"]
        )?;
        self.write_weights(out)?;
        writeln!(
            out,
            "\nlog Z       {} ± {} (truth {})",
            show(self.log_z, 4),
            show(self.log_z_stderr, 4),
            show(self.log_z_truth, 4)
        )?;
        writeln!(
            out,
            "weights     ESS {}, Pareto k̂ {}",
            show(self.ess, 3),
            show(self.pareto_k, 2)
        )?;
        if self.outside_support > 0.0 {
            writeln!(
                out,
                "support     {} of the samples fell outside it",
                percent(self.outside_support)
            )?;
        }
        if let Some(moved) = self.moved {
            writeln!(
                out,
                "moved       {} by the guidance, {} by the mixture's logits",
                percent(moved.guidance),
                percent(moved.logits)
            )?;
        }
        if let Some(reference) = &self.reference {
            writeln!(
                out,
                "reference   J = {}, {:?} covariances",
                reference.components, reference.covariance
            )?;
            if let Some(kl) = reference.kl {
                writeln!(
                    out,
                    "its KL      {:.3} as a mixture, {:.3} with the energy",
                    kl.gmm, kl.ebm
                )?;
            }
        }
        if let Some(mcmc) = &self.mcmc {
            let acceptance = mcmc.acceptance.iter().sum::<f64>() / mcmc.acceptance.len() as f64;
            let (r_hat, ess) = (
                mcmc.r_hat.iter().flatten().copied().reduce(f64::max),
                mcmc.ess.iter().flatten().copied().reduce(f64::min),
            );
            writeln!(
                out,
                "MCMC        {} accepted, {} crossings; within a mode, R̂ ≤ {} and ESS ≥ {}",
                percent(acceptance),
                mcmc.crossings,
                show(r_hat, 2),
                show(ess, 0)
            )?;
        }
        writeln!(out, "\n{}", self.verdict)?;
        self.warnings
            .iter()
            .filter(|warning| !self.verdict.contains(*warning))
            .try_for_each(|warning| writeln!(out, "{warning}"))
    }
}
