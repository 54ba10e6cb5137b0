//! Bayes factors: several models, compared by their log Z.

use std::fmt;

use serde::Serialize;

use crate::ground::math::weights::log_sum_exp;
use crate::ground::warning::{Trust, Warning};
use crate::ground::words::{brief, percent, significant, visible};
use crate::problems::target::Observed;
use crate::runs::method::{Conclusion, FinishedRun, Problem};

pub const MAX_MODELS: usize = 64;
/// The scale of Kass and Raftery (1995): the least log Bayes factor for each wording.
const STRENGTHS: [(f64, &str); 4] =
    [(5.0, "very strongly"), (3.0, "strongly"), (1.0, "moderately"), (0.0, "only slightly")];

/// What one run says of its model.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Evidence {
    pub name: String,
    pub log_z: Option<f64>,
    pub log_z_stderr: Option<f64>,
    pub trust: Trust,
    pub warnings: Vec<String>,
    pub warning_codes: Vec<&'static str>,
    /// `None` for a target that is not a model.
    #[serde(skip)]
    data: Option<Fingerprint>,
}

/// Tells whether two models describe the same data, whatever the files are called or their rows' order.
#[derive(Clone, Debug, PartialEq)]
struct Fingerprint {
    /// A checksum of each column that a distribution describes or, failing those, that is used.
    columns: Vec<u32>,
    is_described: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Ranked {
    #[serde(flatten)]
    pub evidence: Evidence,
    /// Against the best model, so at most 0.
    pub log_bayes_factor: Option<f64>,
    pub log_bayes_factor_stderr: Option<f64>,
    /// If all the models were equally likely beforehand.
    pub probability: Option<f64>,
}

/// Its keys are a contract with users' scripts.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct BayesFactors {
    /// In the order in which they were given.
    pub models: Vec<Ranked>,
    pub best: Option<usize>,
    /// The least of the models', or less if they cannot be compared.
    pub trust: Trust,
    pub verdict: String,
    pub warnings: Vec<String>,
    pub warning_codes: Vec<&'static str>,
    pub notes: Vec<String>,
}

impl Evidence {
    /// It has no name yet.
    pub fn new(
        problem: &Problem,
        Conclusion { estimate, verdict, weighting, .. }: &Conclusion,
    ) -> Self {
        let weighted = estimate.weighted.as_ref().filter(|_| weighting.is_normalised());
        Self {
            name: String::new(),
            log_z: weighted.map(|own| own.log_z),
            log_z_stderr: weighted.map(|own| own.log_z_stderr).filter(|stderr| stderr.is_finite()),
            trust: verdict.trust,
            warnings: verdict.warnings.iter().map(Warning::to_string).collect(),
            warning_codes: verdict.warnings.iter().map(Warning::code).collect(),
            data: problem.observed.as_deref().map(Fingerprint::new),
        }
    }

    pub fn of(run: &FinishedRun<'_>) -> Self {
        Self::new(run.problem, run.conclusion)
    }

    pub fn named(self, name: &str) -> Self {
        Self { name: name.to_owned(), ..self }
    }
}

impl Fingerprint {
    fn new(Observed { likelihood, rows, .. }: &Observed) -> Self {
        let checksum = |column: usize| {
            let mut values: Vec<f64> =
                rows.columns[column].iter().map(|value| value + 0.0).collect();
            values.sort_unstable_by(f64::total_cmp);
            crc32fast::hash(bytemuck::cast_slice(&values))
        };
        let described = likelihood.observed();
        let is_described = !described.is_empty();
        let mut columns: Vec<u32> = if is_described { described } else { likelihood.columns() }
            .into_iter()
            .map(checksum)
            .collect();
        columns.sort_unstable();
        Self { columns, is_described }
    }

    fn differs_from(&self, other: &Self) -> bool {
        match self.is_described && other.is_described {
            true => self.columns != other.columns,
            false => {
                !self.columns.is_empty()
                    && !other.columns.is_empty()
                    && !self.columns.iter().any(|own| other.columns.contains(own))
            }
        }
    }
}

impl BayesFactors {
    pub fn new(all: &[Evidence]) -> Self {
        let mut known: Vec<(usize, f64)> =
            all.iter().enumerate().filter_map(|(index, own)| Some((index, own.log_z?))).collect();
        known.sort_by(|a, b| b.1.total_cmp(&a.1));
        let best = known.first().map(|first| first.0);
        let log_total = log_sum_exp(&known.iter().map(|own| own.1).collect::<Vec<f64>>());
        let rank = |(index, own): (usize, &Evidence)| {
            let top = best.map(|best| &all[best]);
            let stderr = || {
                if best == Some(index) {
                    Some(0.0)
                } else {
                    Some(own.log_z_stderr?.hypot(top?.log_z_stderr?))
                }
            };
            Ranked {
                evidence: own.clone(),
                log_bayes_factor: own
                    .log_z
                    .zip(top.and_then(|top| top.log_z))
                    .map(|(own, top)| own - top),
                log_bayes_factor_stderr: stderr(),
                probability: own.log_z.map(|log_z| (log_z - log_total).exp()),
            }
        };
        let mut factors = Self {
            models: all.iter().enumerate().map(rank).collect(),
            best,
            trust: Trust::Sound,
            verdict: String::new(),
            warnings: Vec::new(),
            warning_codes: Vec::new(),
            notes: Vec::new(),
        };
        factors.judge(all);
        factors.verdict = factors.verdict(known.get(1).map(|second| second.0));
        factors
    }

    fn warn(&mut self, trust: Trust, code: &'static str, text: String) {
        self.trust = self.trust.max(trust);
        self.warning_codes.push(code);
        self.warnings.push(text);
    }

    fn judge(&mut self, all: &[Evidence]) {
        for (index, own) in all.iter().enumerate() {
            let name = &own.name;
            self.trust = self.trust.max(own.trust);
            for (warning, code) in own.warnings.iter().zip(&own.warning_codes) {
                self.warn(own.trust, code, format!("{name}: {warning}"));
            }
            if own.log_z.is_none() {
                self.warn(
                    Trust::Unsound,
                    "no_log_z",
                    format!("{name}: its sampler gives no log Z. Use the default `sampler`."),
                );
            }
            let differs = |other: &&Evidence| {
                own.data.as_ref().zip(other.data.as_ref()).is_some_and(|(a, b)| a.differs_from(b))
            };
            if let Some(other) = all[..index].iter().find(differs) {
                let text = format!(
                    "{name} and {} describe different data, so the ratio of their evidences is no Bayes factor. Give them the same observations.",
                    other.name
                );
                self.warn(Trust::Unsound, "different_data", text);
            }
            match &own.data {
                None => self.notes.push(format!("{name} is not a `Model`. Its log Z is an evidence only if its density is a normalised prior times a whole likelihood.")),
                Some(data) if !data.is_described && !data.columns.is_empty() => self.notes.push(format!(
                    "No distribution in {name} takes a column as it stands. Check that it keeps its constants, and the Jacobian of any change to the data."
                )),
                Some(_) => {}
            }
        }
    }

    fn verdict(&self, second: Option<usize>) -> String {
        let Some((best, second)) =
            self.best.zip(second).map(|(best, second)| (&self.models[best], &self.models[second]))
        else {
            return "It takes two models with a log Z to make a Bayes factor.".to_owned();
        };
        let gap = -second.log_bayes_factor.unwrap_or(0.0);
        let stderr = second.log_bayes_factor_stderr.unwrap_or(0.0);
        let [best, second] = [best, second].map(|model| &model.evidence.name);
        let strength =
            STRENGTHS.iter().find(|(least, _)| gap >= *least).map_or("", |strength| strength.1);
        let claim = if gap <= 2.0 * stderr {
            format!("{best} and {second} cannot be told apart, within the standard errors.")
        } else {
            format!(
                "The data favour {best} over {second} {strength}, by a factor of {}.",
                factor(gap)
            )
        };
        match self.trust {
            Trust::Sound => claim,
            Trust::Qualified => format!("With reservations: {claim}"),
            Trust::Unsound => "Do not trust these Bayes factors.".to_owned(),
        }
    }

    pub fn to_json(&self) -> String {
        // Only a writer or a map key that is not text can make this fail.
        serde_json::to_string_pretty(self).unwrap_or_default() + "\n"
    }
}

/// e^`log`, which may be beyond any `f64`.
fn factor(log: f64) -> String {
    if log.abs() < 600.0 {
        brief(significant(log.exp(), 3))
    } else {
        format!("1e{:.0}", log / std::f64::consts::LN_10)
    }
}

impl Ranked {
    pub const HEADINGS: [&str; 6] =
        ["model", "log Z", "log Bayes factor", "Bayes factor", "probability", "trust"];

    /// Under [`Self::HEADINGS`].
    pub fn cells(&self) -> [String; 6] {
        let Evidence { name, log_z, log_z_stderr, trust, .. } = &self.evidence;
        let estimate = |value: Option<f64>, stderr: Option<f64>| {
            let bar = stderr
                .filter(|&stderr| stderr > 0.0)
                .map(|stderr| format!(" ± {:.3}", visible(stderr, 3)));
            value.map(|value| format!("{value:.3}{}", bar.unwrap_or_default()))
        };
        [
            Some(name.clone()),
            estimate(*log_z, *log_z_stderr),
            estimate(self.log_bayes_factor, self.log_bayes_factor_stderr),
            self.log_bayes_factor.map(factor),
            self.probability.map(percent),
            Some(format!("{trust:?}").to_lowercase()),
        ]
        .map(|cell| cell.unwrap_or_else(|| "unknown".to_owned()))
    }
}

impl fmt::Display for BayesFactors {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rows: Vec<[String; 6]> = [Ranked::HEADINGS.map(str::to_owned)]
            .into_iter()
            .chain(self.models.iter().map(Ranked::cells))
            .collect();
        let width =
            |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
        for row in &rows {
            write!(out, "{:<1$}", row[0], width(0))?;
            (1..row.len())
                .try_for_each(|column| write!(out, "  {:>1$}", row[column], width(column)))?;
            writeln!(out)?;
        }
        writeln!(out)?;
        self.notes.iter().try_for_each(|note| writeln!(out, "note  {note}"))?;
        [&self.verdict]
            .into_iter()
            .chain(&self.warnings)
            .try_for_each(|line| writeln!(out, "{line}"))
    }
}
