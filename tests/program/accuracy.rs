//! The accuracy that `docs/accuracy.md` promises, at default settings.
//!
//! The quick tests take one seed of each built-in. The long ones take many, and print
//! that page's tables.

use crate::common::{command, error, number, numbers, parse, report};
use serde_json::Value;

/// The most raw and reweighted error, the least ESS, and the most error in log Z.
#[derive(Clone, Copy)]
struct Goal([f64; 4]);

const TWO_MODES: Goal = Goal([0.01, 0.006, 0.9, 0.01]);
const MANY_MODES: Goal = Goal([0.015, 0.012, 0.9, 0.01]);
const RINGS: Goal = Goal([0.01, 0.007, 0.9, 0.01]);
const CHECKERBOARD: Goal = Goal([0.015, 0.01, 0.75, 0.01]);
const PHI4: Goal = Goal([0.01, 0.007, 0.5, 0.02]);
const GUIDED: Goal = Goal([0.02, 0.006, 0.9, 0.01]);

const BUILT_INS: [(&str, Goal); 6] = [
    ("two-modes", TWO_MODES),
    ("many-modes", MANY_MODES),
    ("rings", RINGS),
    ("checkerboard", CHECKERBOARD),
    ("phi4", PHI4),
    ("two-modes sampler.recipe=Guided target.dim=2", GUIDED),
];

const OTHERS: [(&str, Goal); 14] = [
    ("two-modes target.dim=64 target.covariance=Isotropic", TWO_MODES),
    ("two-modes target.dim=128", TWO_MODES),
    ("two-modes target.dim=128 target.covariance=Hard", TWO_MODES),
    ("two-modes target.covariance=FullMedium", TWO_MODES),
    ("two-modes target.dim=32 target.covariance=FullHard", TWO_MODES),
    ("ill-conditioned", TWO_MODES),
    ("many-modes target.modes=64", MANY_MODES),
    ("rings target.radii=[2,3,7,11] target.weights=[4,1,1,2]", RINGS),
    ("rings target.width=0.05", RINGS),
    ("checkerboard target.weights=[1,2,3,4,5,6,7,20]", CHECKERBOARD),
    ("phi4 target.h=0", PHI4),
    ("phi4 target.h=0.0035", PHI4),
    ("phi4 target.dim=16 target.beta=30", PHI4),
    ("two-modes sampler.recipe=Guided", GUIDED),
];

fn scores(report: &Value) -> [f64; 4] {
    [
        error(report, "raw"),
        error(report, "weighted"),
        number(&report["ess"]),
        (number(&report["log_z"]) - number(&report["log_z_truth"])).abs(),
    ]
}

impl Goal {
    /// Where even an exact sampler would miss an error goal, twice its mean error is allowed.
    fn is_met(self, report: &Value) -> bool {
        let deviations = numbers(&report["mode_weights"]["truth"])
            .into_iter()
            .map(|truth| (truth * (1.0 - truth) / number(&report["samples"])).sqrt());
        let floor = (2.0 / std::f64::consts::PI).sqrt() * deviations.sum::<f64>();
        let [raw, weighted, ess, log_z] = scores(report);
        let goal = self.0;
        let is_quiet = report["warnings"].as_array().is_some_and(Vec::is_empty)
            || (goal == PHI4.0 && number(&report["pareto_k"]) > 0.7);
        raw <= goal[0].max(floor)
            && weighted <= goal[1].max(floor)
            && ess >= goal[2]
            && log_z <= goal[3]
            && number(&report["outside_support"]) <= 0.08
            && is_quiet
    }
}

#[test]
fn each_built_in_meets_its_goal() {
    for (case, goal) in BUILT_INS {
        let report = report(case);
        assert!(goal.is_met(&report), "{case}: {:?} {}", scores(&report), report["warnings"]);
    }
}

#[test]
#[ignore = "takes about five minutes"]
fn long_every_case_meets_its_goal_on_nineteen_seeds_of_twenty() {
    println!(
        "| case | raw, % | reweighted, % | ESS | error in log Z | seeds that pass |\n|---|---|---|---|---|---|"
    );
    let mut failed = Vec::new();
    for (case, goal) in BUILT_INS.into_iter().chain(OTHERS) {
        let reports: Vec<Value> =
            (0..20).map(|seed| report(&format!("{case} --seed {seed}"))).collect();
        let cell = |column: usize, scale: f64, digits: usize| {
            let values = reports.iter().map(|report| scale * scores(report)[column]);
            let worst =
                values.clone().reduce(if column == 2 { f64::min } else { f64::max }).unwrap();
            format!("{:.digits$} ({worst:.digits$})", values.sum::<f64>() / 20.0)
        };
        let passed = reports.iter().filter(|report| goal.is_met(report)).count();
        println!(
            "| `{case}` | {} | {} | {} | {} | {passed} |",
            cell(0, 100.0, 2),
            cell(1, 100.0, 2),
            cell(2, 1.0, 2),
            cell(3, 1.0, 4)
        );
        failed.extend((passed < 19).then_some(case));
    }
    assert!(failed.is_empty(), "{failed:?}");
}

/// A report, and the share of its samples off the squares or over three widths from a ring.
fn with_stray_share(case: &str) -> (Value, f64) {
    let folder = tempfile::tempdir().expect("a temporary folder");
    let report = parse(
        &command(&format!("run {case} check.rescue=false --json --out"))
            .arg(folder.path())
            .output()
            .expect("the program starts"),
    );
    if !case.starts_with("rings") {
        let share = number(&report["outside_support"]);
        return (report, share);
    }
    let samples = std::fs::read_to_string(folder.path().join("samples.csv")).expect("the samples");
    let radius = |line: &str| {
        line.split(',')
            .take(2)
            .map(|cell| cell.parse::<f64>().expect("a number").powi(2))
            .sum::<f64>()
            .sqrt()
    };
    let strays = samples
        .lines()
        .skip(1)
        .map(radius)
        .filter(|radius| [1.0, 3.0, 5.0].iter().all(|ring| (radius - ring).abs() > 0.3))
        .count();
    let share = strays as f64 / number(&report["samples"]);
    (report, share)
}

fn kl_ratio(report: &Value) -> f64 {
    number(&report["reference"]["kl"]["ebm"]) / number(&report["reference"]["kl"]["gmm"])
}

#[track_caller]
fn assert_energy_goal((report, strays): &(Value, f64), (_, mixture_strays): &(Value, f64)) {
    let [raw, weighted, _, log_z] = scores(report);
    assert!(raw <= 0.015 && weighted <= 0.01 && log_z <= 0.02, "{:?}", scores(report));
    assert!(
        kl_ratio(report) <= 0.25 && *strays <= f64::min(0.035, mixture_strays / 3.0),
        "{} {strays}",
        kl_ratio(report)
    );
}

#[test]
fn the_energy_meets_its_goal_on_rings() {
    assert_energy_goal(
        &with_stray_share("rings-ebm"),
        &with_stray_share("rings sampler.components=16"),
    );
}

#[test]
#[ignore = "takes about three minutes"]
fn long_the_energy_meets_its_goals_on_five_seeds() {
    println!(
        "| case | raw, % | reweighted, % | ESS | error in log Z | strays, % | KL, mixture | KL, energy | seconds |\n|---|---|---|---|---|---|---|---|---|"
    );
    for target in ["rings", "checkerboard"] {
        let [classifier, likelihood, small, _] = [
            "-ebm",
            "-ebm sampler.energy.classifier_updates=0",
            " sampler.components=16",
            " sampler.components=64",
        ]
        .map(|changes| {
            let runs: Vec<(Value, f64)> = (0..5)
                .map(|seed| with_stray_share(&format!("{target}{changes} --seed {seed}")))
                .collect();
            let figures = |(report, strays): &(Value, f64)| {
                let [raw, weighted, ess, log_z] = scores(report);
                let kl = |key: &str| report["reference"]["kl"][key].as_f64().unwrap_or(f64::NAN);
                [
                    100.0 * raw,
                    100.0 * weighted,
                    ess,
                    log_z,
                    100.0 * strays,
                    kl("gmm"),
                    kl("ebm"),
                    number(&report["seconds"]["total"]),
                ]
            };
            let mean = |(column, digits): (usize, usize)| {
                format!(
                    "{:.digits$}",
                    runs.iter().map(|run| figures(run)[column]).sum::<f64>() / 5.0
                )
                .replace("NaN", "")
            };
            println!(
                "| `{target}{changes}` | {} |",
                [2, 2, 2, 4, 1, 2, 3, 1]
                    .into_iter()
                    .enumerate()
                    .map(mean)
                    .collect::<Vec<_>>()
                    .join(" | ")
            );
            runs
        });
        classifier
            .iter()
            .zip(&small)
            .for_each(|(energy, mixture)| assert_energy_goal(energy, mixture));
        assert!(likelihood.iter().all(|(report, _)| kl_ratio(report) <= 0.5));
    }
}
