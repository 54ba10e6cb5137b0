//! Whether the error bars and the warnings mean what they say, on targets drawn at random.

use crate::common::{number, numbers, report_on};
use crate::formulas::random_formula;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

const FAMILIES: [&str; 4] = ["mixtures", "rings", "φ⁴", "formulas"];
/// A run is well fitted if its ESS is at least this, and no estimate is off by four standard errors.
const WELL_FITTED: f64 = 0.5;

fn random_target(family: usize, rng: &mut Xoshiro256PlusPlus) -> String {
    match family {
        0 => {
            let dim = rng.random_range(1..=16);
            let unit = 10.0_f64.powf(rng.random_range(-2.0..2.0));
            let components: Vec<String> = (0..rng.random_range(2..=8))
                .map(|_| {
                    let mean: Vec<f64> =
                        (0..dim).map(|_| unit * rng.random_range(-8.0..8.0)).collect();
                    let variances: Vec<f64> =
                        (0..dim).map(|_| (unit * rng.random_range(0.1..0.8_f64)).powi(2)).collect();
                    format!(
                        "(weight: {}, mean: {mean:?}, covariance: Diagonal({variances:?}))",
                        rng.random_range(1.0..10.0)
                    )
                })
                .collect();
            format!("Mixture(components: [{}])", components.join(", "))
        }
        1 => {
            let radii: Vec<f64> = (0..rng.random_range(2..=4))
                .map(|ring| 2.0 * f64::from(ring) + rng.random_range(1.0..2.0))
                .collect();
            let weights: Vec<f64> = radii.iter().map(|_| rng.random_range(1.0..6.0)).collect();
            format!(
                "Rings(radii: {radii:?}, weights: {weights:?}, width: {})",
                rng.random_range(0.06..0.2)
            )
        }
        _ => format!(
            "Phi4(dim: {}, beta: {}, h: {})",
            rng.random_range(12..=32),
            rng.random_range(16.0..30.0),
            rng.random_range(-0.004..0.004)
        ),
    }
}

struct Run {
    family: usize,
    /// Errors in standard errors.
    weights: Vec<f64>,
    log_z: f64,
    ess: f64,
    warns: bool,
}

impl Run {
    fn new(seed: u64) -> Self {
        let family = seed as usize % 4;
        let known = random_formula(1000 + seed / 4, true);
        let target = if family == 3 {
            known.target
        } else {
            random_target(family, &mut Xoshiro256PlusPlus::seed_from_u64(seed))
        };
        let report = report_on(&target, &format!("--seed {seed}"));
        let found = &report["mode_weights"];
        let (truth, log_z) = if family == 3 {
            (known.weights, known.log_z)
        } else {
            (numbers(&found["truth"]), number(&report["log_z_truth"]))
        };
        let scores = numbers(&found["weighted"])
            .into_iter()
            .zip(numbers(&found["stderr"]))
            .zip(truth)
            .filter(|((weight, _), truth)| weight != truth);
        let run = Self {
            family,
            weights: scores
                .map(|((weight, stderr), truth)| ((weight - truth) / stderr).abs())
                .collect(),
            log_z: ((number(&report["log_z"]) - log_z) / number(&report["log_z_stderr"])).abs(),
            ess: number(&report["ess"]),
            warns: !report["warnings"][0].is_null(),
        };
        if run.warns || run.worst() > 3.5 {
            println!(
                "seed {seed}: off by {:.1} standard errors, ESS {:.2}, {}",
                run.worst(),
                run.ess,
                report["warnings"]
            );
        }
        run
    }

    fn worst(&self) -> f64 {
        self.weights.iter().copied().fold(self.log_z, f64::max)
    }
}

fn share(hits: impl Iterator<Item = bool>) -> f64 {
    let (count, all) =
        hits.fold((0.0, 0.0), |(count, all), hit| (count + f64::from(hit), all + 1.0));
    count / all
}

/// Prints a row, and says whether it meets the goals.
fn row(name: &str, runs: &[&Run]) -> bool {
    let weights = share(runs.iter().flat_map(|run| &run.weights).map(|&score| score < 1.96));
    let log_z = share(runs.iter().map(|run| run.log_z < 1.96));
    let worst = runs.iter().filter(|run| !run.warns).map(|run| run.worst()).fold(0.0, f64::max);
    let warned = share(
        runs.iter().filter(|run| run.ess >= WELL_FITTED && run.worst() < 4.0).map(|run| run.warns),
    );
    println!(
        "| {name} | {} | {:.1}% | {:.1}% | {worst:.1} | {:.1}% |",
        runs.len(),
        100.0 * weights,
        100.0 * log_z,
        100.0 * warned
    );
    weights >= 0.92 && log_z >= 0.92 && worst <= 5.0 && warned <= 0.05
}

#[test]
#[ignore = "takes about three minutes"]
fn long_intervals_cover_and_warnings_are_rare_on_two_hundred_random_targets() {
    let runs: Vec<Run> = (0..200).map(Run::new).collect();
    println!(
        "| targets | runs | weights covered | log Z covered | worst unwarned error, in standard errors | well-fitted runs that warn |\n|---|---|---|---|---|---|"
    );
    for (family, name) in FAMILIES.into_iter().enumerate() {
        row(name, &runs.iter().filter(|run| run.family == family).collect::<Vec<_>>());
    }
    assert!(row("all", &runs.iter().collect::<Vec<_>>()));
}
