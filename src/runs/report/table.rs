//! A report, as the table that `lrds-lab run` prints.

use std::fmt;

use super::Report;
use crate::ground::math::weights::{by_weight, mean, total_variation};
use crate::ground::words::{percent, visible};
use crate::methods::metrics::Moments;
use crate::runs::method::Stage;

/// Coordinates that the short report lists.
const BRIEF_ROWS: usize = 4;
/// The modes whose places it lists, and the coordinates of each.
const LOCATED_MODES: usize = 6;
const LOCATED_COORDINATES: usize = 6;

/// A heading, the weights under it, and their standard errors.
type Column<'a> = (&'a str, &'a [f64], Option<&'a [f64]>);

fn moments_table(title: &str, names: &[String], rows: &[Moments]) -> String {
    let width = names[..rows.len()]
        .iter()
        .map(|name| name.chars().count())
        .fold(title.chars().count().max(10), usize::max);
    let headings = Moments::HEADINGS.map(str::to_owned);
    let cells: Vec<[String; 8]> = rows.iter().map(Moments::cells).collect();
    let cell_width = cells.iter().flatten().map(String::len).fold(10, usize::max);
    let line = |(label, cells): (&str, &[String; 8])| {
        let start = format!("{label:<width$}");
        cells.iter().fold(start, |line, cell| format!("{line} {cell:>cell_width$}")) + "\n"
    };
    [(title, &headings)]
        .into_iter()
        .chain(names.iter().map(String::as_str).zip(&cells))
        .map(line)
        .collect()
}

impl Report {
    /// Every coordinate's mean and quantiles, overall and in each mode.
    pub(crate) fn summary_tables(&self) -> String {
        let Some(summary) = &self.summary else { return String::new() };
        let modes = self
            .mode_weights
            .names
            .iter()
            .zip(&summary.modes)
            .filter(|_| summary.modes.len() > 1)
            .filter_map(|(name, rows)| Some((name.as_str(), rows.as_ref()?)));
        [("overall", &summary.overall)]
            .into_iter()
            .chain(modes)
            .fold(String::new(), |text, (title, rows)| {
                text + "\n" + &moments_table(title, &summary.names, rows)
            })
    }

    /// Where the heaviest modes are, if the user named the coordinates.
    fn write_locations(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some(summary) = self
            .summary
            .as_ref()
            .filter(|summary| summary.names[0] != "x0" && self.modes.len() > 1)
        else {
            return Ok(());
        };
        let weights = self.mode_weights.weighted.as_ref().unwrap_or(&self.mode_weights.raw);
        writeln!(out)?;
        for mode in by_weight(weights).into_iter().take(LOCATED_MODES) {
            let own = &self.modes[mode];
            let value = |(axis, (name, &value)): (usize, (&String, &f64))| {
                format!("{name} {}", summary.spell_location(mode, axis, value))
            };
            let places = summary.names.iter().zip(&own.location).enumerate();
            let values: Vec<String> = places.take(LOCATED_COORDINATES).map(value).collect();
            let more = if values.len() < own.location.len() { ", …" } else { "" };
            let copy =
                own.copy_of.map(|first| format!(" (a copy of {})", self.mode_weights.names[first]));
            writeln!(
                out,
                "{:<10}  {:>6} at {}{more}{}",
                self.mode_weights.names[mode],
                percent(weights[mode]),
                values.join(", "),
                copy.unwrap_or_default()
            )?;
        }
        Ok(())
    }

    fn write_weights(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let weights = &self.mode_weights;
        let mut columns: Vec<Column<'_>> = Vec::new();
        columns.extend(self.mcmc.mode_weights.as_deref().map(|own| ("MCMC", own, None)));
        if !self.sampler.is_empty() {
            columns.push(("raw", &weights.raw, Some(&weights.raw_stderr)));
        }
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
        let has_light =
            columns.iter().flat_map(|column| column.1).any(|&weight| weight > 0.0 && weight < 5e-5);
        let mut row = |label: &str, cell: &dyn Fn(Column<'_>) -> String| {
            write!(out, "{label:<10}")?;
            for &(name, values, stderr) in &columns {
                let width = name
                    .len()
                    .max(if stderr.is_some() { 15 } else { 6 } + if has_light { 2 } else { 0 });
                write!(out, "  {:>width$}", cell((name, values, stderr)))?;
            }
            writeln!(out)
        };
        row("", &|(name, ..)| name.to_owned())?;
        for (mode, name) in weights.names.iter().enumerate() {
            row(name, &|(_, values, stderr)| {
                if values[mode] > 0.0 && values[mode] < 5e-5 {
                    let share =
                        stderr.map(|stderr| format!(" ± {}", percent(stderr[mode] / values[mode])));
                    return format!("{:.2e}{}", values[mode], share.unwrap_or_default());
                }
                format!(
                    "{:.4}{}",
                    values[mode],
                    stderr
                        .map(|stderr| format!(" ± {:.4}", visible(stderr[mode], 4)))
                        .unwrap_or_default()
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
            if self.sampler.is_empty() { "no sampler" } else { &self.sampler },
            self.seed,
            self.samples,
            self.seconds["total"]
        )?;
        self.write_weights(out)?;
        self.write_locations(out)?;
        if let Some(summary) = &self.summary {
            write!(
                out,
                "\n{}",
                moments_table(
                    "overall",
                    &summary.names,
                    &summary.overall[..summary.overall.len().min(BRIEF_ROWS)]
                )
            )?;
            if summary.names.len() > BRIEF_ROWS {
                writeln!(
                    out,
                    "… and {} more, which --summary prints",
                    summary.names.len() - BRIEF_ROWS
                )?;
            }
        }
        let (names, rows): (Vec<String>, Vec<Moments>) = self
            .derived
            .iter()
            .filter_map(|(name, moments)| Some((name.clone(), (*moments)?)))
            .unzip();
        if !rows.is_empty() {
            write!(out, "\n{}", moments_table("derived", &names, &rows))?;
        }
        writeln!(
            out,
            "\nlog Z        {} ± {} (truth {})",
            show(self.log_z, 4),
            show(self.log_z_stderr.map(|error| visible(error, 4)), 4),
            show(self.log_z_truth, 4)
        )?;
        writeln!(
            out,
            "weights     ESS {}, Pareto k̂ {}, estimator {}",
            show(self.ess, 3),
            show(self.pareto_k, 2),
            self.estimator
        )?;
        writeln!(out, "method      {}", self.provenance)?;
        if let Some(adapter) = &self.adapter {
            writeln!(out, "adapter     {adapter}")?;
        }
        let stages = Stage::ALL.map(|stage| (stage.key(), self.evaluations[stage.key()]));
        let counts: Vec<String> = stages
            .iter()
            .filter(|(_, count)| *count > 0)
            .map(|(stage, count)| format!("{stage} {count}"))
            .collect();
        writeln!(out, "target      {} evaluations: {}", self.evaluations(), counts.join(", "))?;
        if let Some(marginals) = &self.marginals {
            let weighted = marginals
                .weighted
                .as_ref()
                .map(|chances| format!(", {} reweighted", percent(marginals.error(chances))));
            writeln!(
                out,
                "marginals   mean error {} raw{}",
                percent(marginals.error(&marginals.raw)),
                weighted.unwrap_or_default()
            )?;
        }
        if let Some(scores) = &self.scores {
            writeln!(
                out,
                "bounds      ELBO {}, EUBO {}",
                show(self.elbo, 4),
                show(scores.eubo, 4)
            )?;
            writeln!(
                out,
                "forward     log Z {}, ESS {}",
                show(scores.forward_log_z, 4),
                show(scores.forward_ess, 3)
            )?;
            for (name, distance) in
                [("W₂", scores.w2), ("MMD", scores.mmd), ("sliced KS", scores.sliced_ks)]
            {
                distance.map_or(Ok(()), |found| {
                    writeln!(
                        out,
                        "{name:<11} {:.4} (exact samples {:.4})",
                        found.value, found.exact
                    )
                })?;
            }
        }
        if let Some(found) = self.predictive {
            writeln!(
                out,
                "predictive  log-likelihood {:.3} on {} held-out rows, {} of them right",
                found.log_likelihood,
                found.rows,
                percent(found.accuracy)
            )?;
        }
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
        let reference = &self.reference;
        let mcmc = &self.mcmc;
        if let Some(covariance) = reference.covariance {
            writeln!(out, "reference   J = {}, {covariance:?} covariances", reference.components)?;
        }
        if let Some(kl) = reference.kl {
            writeln!(out, "its KL      {:.3} as a mixture, {:.3} with the energy", kl.gmm, kl.ebm)?;
        }
        let r_hat = mcmc.r_hat.iter().flatten().flatten().copied().reduce(f64::max);
        let ess = mcmc.ess.iter().flatten().flatten().copied().reduce(f64::min);
        let mixing = match (r_hat, mcmc.unknown_because.iter().flatten().flatten().next()) {
            (None, Some(reason)) => format!("R̂ and ESS are unknown: {reason}"),
            _ => format!("within a mode, R̂ ≤ {} and ESS ≥ {}", show(r_hat, 2), show(ess, 0)),
        };
        if let Some(acceptance) = &mcmc.acceptance {
            writeln!(
                out,
                "MCMC        {}{} crossings; {mixing}",
                if acceptance.is_empty() {
                    String::new()
                } else {
                    format!("{} accepted, ", percent(mean(acceptance)))
                },
                mcmc.crossings
            )?;
        }
        self.notes.iter().try_for_each(|note| writeln!(out, "note        {note}"))?;
        writeln!(out, "\n{}", self.verdict)?;
        self.warnings
            .iter()
            .filter(|warning| !self.verdict.contains(*warning))
            .try_for_each(|warning| writeln!(out, "{warning}"))
    }
}
