//! A race's results: for each sampler, the mean and spread of each score over the seeds.

use super::race::{Lane, Race};
use crate::ground::math::weights::mean;
use crate::ground::words::brief;
use crate::methods::metrics::WeightFault;
use crate::runs::report::{Budget, Report, Scores};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Style {
    Percent,
    Fixed,
    Count,
}

pub struct Column {
    /// Its name in a CSV.
    pub key: &'static str,
    pub name: &'static str,
    pub help: &'static str,
    style: Style,
    value: fn(&Report, &Scores) -> Option<f64>,
}

const fn column(
    key: &'static str,
    name: &'static str,
    style: Style,
    value: fn(&Report, &Scores) -> Option<f64>,
    help: &'static str,
) -> Column {
    Column { key, name, help, style, value }
}

pub const COLUMNS: [Column; 15] = [
    column(
        "raw_error",
        "Raw error",
        Style::Percent,
        |_, scores| scores.raw_error,
        "The total variation between the samples' own shares of the modes and the truth. This is what the paper reports.",
    ),
    column(
        "weighted_error",
        "Reweighted",
        Style::Percent,
        |_, scores| scores.weighted_error,
        "The same error under the importance weights.",
    ),
    column(
        "log_z",
        "log Z",
        Style::Fixed,
        |report, _| report.log_z,
        "The usual, reverse estimate, from the sampler's own paths.",
    ),
    column(
        "ess",
        "ESS",
        Style::Fixed,
        |report, _| report.ess,
        "The effective sample size, as a fraction. It cannot see a lost mode.",
    ),
    column(
        "seconds",
        "Seconds",
        Style::Count,
        |report, _| report.seconds.get("total").copied(),
        "With the MCMC and the fit. A sampler that has settled stops early.",
    ),
    column(
        "evaluations",
        "Evaluations",
        Style::Count,
        |report, _| Some(report.target_evaluations as f64),
        "Points at which the target was evaluated.",
    ),
    column(
        "gradients",
        "Gradients",
        Style::Count,
        |report, _| Some(report.gradient_evaluations as f64),
        "Those of the evaluations that took the gradient too.",
    ),
    column(
        "samples",
        "Samples",
        Style::Count,
        |report, _| Some(report.samples as f64),
        "Final samples that the budget allowed.",
    ),
    column(
        "w2",
        "W₂",
        Style::Fixed,
        |_, scores| Some(scores.w2?.value),
        "The Sinkhorn distance from the raw samples to exact ones.",
    ),
    column(
        "mmd",
        "MMD",
        Style::Fixed,
        |_, scores| Some(scores.mmd?.value),
        "The maximum mean discrepancy from exact samples, under a Gaussian kernel.",
    ),
    column(
        "sliced_ks",
        "Sliced KS",
        Style::Fixed,
        |_, scores| Some(scores.sliced_ks?.value),
        "The Kolmogorov-Smirnov distance from exact samples, averaged over directions.",
    ),
    column(
        "elbo",
        "ELBO",
        Style::Fixed,
        |report, _| report.elbo,
        "The mean log-weight of the sampler's paths: at most log Z.",
    ),
    column(
        "eubo",
        "EUBO",
        Style::Fixed,
        |_, scores| scores.eubo,
        "The mean log-weight of the target's paths: at least log Z, and far above it if a mode is lost.",
    ),
    column(
        "forward_log_z",
        "Fwd log Z",
        Style::Fixed,
        |_, scores| scores.forward_log_z,
        "The estimate from the target's own paths.",
    ),
    column(
        "forward_ess",
        "Fwd ESS",
        Style::Fixed,
        |_, scores| scores.forward_ess,
        "The effective sample size on the target's own paths. It does see a lost mode.",
    ),
];

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Cell {
    pub mean: f64,
    /// The standard deviation, given two seeds or more.
    pub spread: Option<f64>,
}

impl Cell {
    pub fn of(values: &[f64]) -> Option<Self> {
        let mean = Some(mean(values)).filter(|mean| mean.is_finite())?;
        let squares: f64 = values.iter().map(|value| (value - mean).powi(2)).sum();
        Some(Self {
            mean,
            spread: (values.len() > 1).then(|| (squares / (values.len() - 1) as f64).sqrt()),
        })
    }
}

impl Column {
    pub fn text(&self, cell: Option<Cell>) -> String {
        let Some(cell) = cell else { return "–".to_owned() };
        let number = |value: f64| match (self.style, cell.mean.abs()) {
            (Style::Percent, _) => format!("{:.2}%", 100.0 * value),
            (_, 1e9..) | (Style::Fixed, 1e5..) => format!("{value:.1e}"),
            (Style::Count, 1e6..) => format!("{:.1}M", value / 1e6),
            (Style::Count, 1e3..) => format!("{:.0}k", value / 1e3),
            (Style::Count, _) => format!("{value:.2}"),
            (Style::Fixed, _) => format!("{:.3}", (value * 1e3).round() / 1e3 + 0.0),
        };
        cell.spread.map_or_else(
            || number(cell.mean),
            |spread| format!("{} ± {}", number(cell.mean), number(spread)),
        )
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Row {
    pub label: String,
    /// One for each of [`COLUMNS`].
    pub cells: Vec<Option<Cell>>,
    /// The gravest on any seed.
    pub standing: Option<WeightFault>,
    pub failed: bool,
    /// What went wrong, in words.
    pub remark: String,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Table {
    pub caption: String,
    pub rows: Vec<Row>,
    /// What a perfect sampler would score, where that is known.
    pub exact: Option<Row>,
}

impl Table {
    pub fn new(race: &Race) -> Self {
        let settings = &race.settings;
        let budget = match settings.budget {
            Budget::Seconds(seconds) => format!("{} s", brief(seconds)),
            Budget::Evaluations(count) => format!("{count} target evaluations"),
        };
        let seeds = if settings.seeds > 1 {
            format!("mean ± standard deviation over {} seeds", settings.seeds)
        } else {
            "one seed".to_owned()
        };
        let measure = match race.exact() {
            Some(None) => " The truth is unknown, so errors are from the reweighted reference.",
            Some(Some(exact)) if !exact.marginals.is_empty() => {
                " Errors are the marginals' mean absolute ones."
            }
            _ => "",
        };
        let rows = race
            .lanes
            .iter()
            .zip(&settings.entrants)
            .map(|(lane, entrant)| row(&entrant.label, lane));
        Self {
            caption: format!(
                "{}: at most {budget} for each sampler, {seeds}. The Fast and Guided recipes and the reweighted reference are ours, not the paper's.{measure}",
                settings.preset.target.label()
            ),
            rows: rows.collect(),
            exact: exact_row(race),
        }
    }

    pub fn all_rows(&self) -> impl Iterator<Item = &Row> + Clone {
        self.rows.iter().chain(&self.exact)
    }
}

fn scored(lane: &Lane) -> impl Iterator<Item = (&Report, &Scores)> {
    lane.results.iter().flatten().filter_map(|report| Some((report, report.scores.as_ref()?)))
}

fn row(label: &str, lane: &Lane) -> Row {
    let cell = |column: &Column| {
        Cell::of(
            &scored(lane)
                .filter_map(|(report, scores)| (column.value)(report, scores))
                .collect::<Vec<f64>>(),
        )
    };
    let count = |standing: WeightFault| {
        scored(lane).filter(|(_, scores)| scores.standing == Some(standing)).count()
    };
    let kinds = [WeightFault::Collapsed, WeightFault::Uniform];
    let seeds = lane.results.len();
    let failures: Vec<&String> =
        lane.results.iter().filter_map(|result| result.as_ref().err()).collect();
    let overruns = scored(lane).filter(|(_, scores)| scores.overrun.is_some()).count();
    let remarks = kinds
        .map(|kind| (kind.words(), count(kind)))
        .into_iter()
        .chain([("over budget", overruns), ("failed", failures.len())]);
    let remarks: Vec<String> =
        remarks
            .filter(|&(_, count)| count > 0)
            .map(|(words, count)| {
                if count < seeds {
                    format!("{words} ({count} of {seeds})")
                } else {
                    words.to_owned()
                }
            })
            .collect();
    Row {
        label: label.to_owned(),
        cells: COLUMNS.iter().map(cell).collect(),
        standing: kinds.into_iter().find(|&kind| count(kind) > 0),
        failed: !failures.is_empty(),
        remark: remarks.join("; ")
            + &failures.first().map(|message| format!(": {message}")).unwrap_or_default(),
    }
}

fn exact_row(race: &Race) -> Option<Row> {
    let scores = || race.lanes.iter().flat_map(scored);
    let log_z = scores().find_map(|(report, _)| report.log_z_truth)?;
    let cell = |column: &Column| {
        let mean = match column.key {
            "log_z" | "elbo" | "eubo" | "forward_log_z" => log_z,
            "w2" => scores().find_map(|(_, scores)| scores.w2)?.exact,
            "mmd" => scores().find_map(|(_, scores)| scores.mmd)?.exact,
            "sliced_ks" => scores().find_map(|(_, scores)| scores.sliced_ks)?.exact,
            _ => return None,
        };
        Some(Cell { mean, spread: None })
    };
    Some(Row {
        label: "Exact".to_owned(),
        cells: COLUMNS.iter().map(cell).collect(),
        standing: None,
        failed: false,
        remark: String::new(),
    })
}
