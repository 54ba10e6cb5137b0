//! The accuracy that `docs/accuracy.md` promises, at default settings.
//!
//! The quick test takes one seed of each built-in. The long one takes twenty of every case,
//! and prints that page's table: `cargo test --release --test accuracy -- --ignored --nocapture`.

mod common;

use common::{error, number, numbers, report};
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
        let ([raw, weighted, ess, log_z], goal) = (scores(report), self.0);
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
fn every_case_meets_its_goal_on_nineteen_seeds_of_twenty() {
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
