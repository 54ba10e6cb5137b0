//! Running the program, with each result kept so that the page can be resumed.

use std::path::Path;
use std::process::Command;

use serde_json::Value;

pub type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

/// Words are parted by spaces, and one with `=` in it is a `--set`.
fn run(arguments: &str) -> Result<Value> {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("paper");
    let file = folder.join(format!(
        "{:08x}-{}.json",
        crc32fast::hash(arguments.as_bytes()),
        arguments.len()
    ));
    if let Some(kept) =
        std::fs::read(&file).ok().and_then(|bytes| serde_json::from_slice(&bytes).ok())
    {
        return Ok(kept);
    }
    eprintln!("{arguments}");
    let words = arguments
        .split_whitespace()
        .flat_map(|word| word.contains('=').then_some("--set").into_iter().chain([word]));
    let output = Command::new(env!("CARGO_BIN_EXE_lrds-lab")).args(words).arg("--json").output()?;
    let cause = String::from_utf8_lossy(&output.stderr);
    let result: Value = match (serde_json::from_slice(&output.stdout), output.status.code()) {
        (Ok(result), _) => result,
        (_, Some(1)) => serde_json::json!({"error": cause}),
        _ => return Err(cause.into()),
    };
    std::fs::create_dir_all(folder)?;
    std::fs::write(file, result.to_string())?;
    Ok(result)
}

/// A report for each seed.
pub fn reports(command: &str, seeds: usize) -> Result<Vec<Value>> {
    (0..seeds).map(|seed| run(&format!("{command} check.rescue=false --seed {seed}"))).collect()
}

/// For each sampler, a report for each seed.
pub fn race(
    preset: &str,
    samplers: &[&str],
    seconds: u32,
    seeds: usize,
) -> Result<Vec<Vec<Value>>> {
    let races = reports(
        &format!(
            "compare {preset} --samplers {} --seconds {seconds} --samples 16384",
            samplers.join(",")
        ),
        seeds,
    )?;
    Ok((0..samplers.len())
        .map(|index| races.iter().map(|race| race[index].clone()).collect())
        .collect())
}

/// What a table shows of a run.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Score {
    /// The total variation from the true mode weights, in per cent.
    Error,
    Ratio,
    Predictive,
}

impl Score {
    /// `kind` is `raw`, `weighted` or `truth`.
    pub fn of(self, report: &Value, kind: &str) -> Option<f64> {
        let numbers = |kind: &str| {
            report["mode_weights"][kind]
                .as_array()?
                .iter()
                .map(Value::as_f64)
                .collect::<Option<Vec<f64>>>()
        };
        match self {
            Self::Error => Some(
                50.0 * numbers(kind)?
                    .iter()
                    .zip(numbers("truth")?)
                    .map(|(found, truth)| (found - truth).abs())
                    .sum::<f64>(),
            ),
            Self::Ratio => numbers(kind).map(|weights| weights[0] / weights[1]),
            Self::Predictive => report["predictive"]
                [if kind == "raw" { "raw_mean_with_prior" } else { "mean_with_prior" }]
            .as_f64(),
        }
    }
}

/// The mean and, from two seeds on, the standard deviation. A run with no value has failed.
pub fn cell(reports: &[Value], digits: usize, value: impl Fn(&Value) -> Option<f64>) -> String {
    let found: Vec<f64> = reports.iter().filter_map(value).collect();
    let mean = found.iter().sum::<f64>() / found.len() as f64;
    let spread = (found.iter().map(|one| (one - mean).powi(2)).sum::<f64>()
        / (found.len() as f64 - 1.0))
        .sqrt();
    let failed = if found.len() < reports.len() {
        format!(" ({} failed)", reports.len() - found.len())
    } else {
        String::new()
    };
    let text = match found.len() {
        0 => return "failed".to_owned(),
        _ if mean.is_infinite() => "∞".to_owned(),
        1 => format!("{mean:.digits$}"),
        _ => format!("{mean:.digits$} ± {spread:.digits$}"),
    };
    text.replace('-', "−") + &failed
}

/// Mean seconds and millions of target evaluations.
pub fn cost(reports: &[Value]) -> String {
    let mean = |pick: fn(&Value) -> Option<f64>| {
        let found: Vec<f64> = reports.iter().filter_map(pick).collect();
        (!found.is_empty()).then(|| found.iter().sum::<f64>() / found.len() as f64)
    };
    let both = mean(|report| report["seconds"]["total"].as_f64())
        .zip(mean(|report| report["target_evaluations"].as_f64()));
    both.map_or("–".to_owned(), |(seconds, count)| format!("{seconds:.1} / {:.1}", count / 1e6))
}

pub fn table(headings: &[&str], rows: &[Vec<String>]) -> String {
    let line = |cells: String| format!("| {cells} |\n");
    let body: String = rows.iter().map(|row| line(row.join(" | "))).collect();
    format!("{}|---{}|\n{body}", line(headings.join(" | ")), "|--:".repeat(headings.len() - 1))
}
