//! A user's own density, draws and programs, and the files that they take home.

use std::fs;
use std::path::Path;

use crate::common::{
    command, distance, error, failure, number, numbers, parse, report, report_on, warns,
};
use crate::formulas::random_formula;
use serde_json::Value;

const WELLS: &str = r#"Formula(log_density: "-(x0^2 - 4)^2 - x1^2 / 2 + 0.3 * x0")"#;

fn run_in(folder: &Path, arguments: &str) -> Value {
    parse(
        &command(arguments).arg("--json").current_dir(folder).output().expect("the program starts"),
    )
}

/// The reweighted error and the error in log Z. Found modes are matched by their weights.
fn formula_errors(seed: u64, gives_starts: bool) -> [f64; 2] {
    let mut known = random_formula(seed, gives_starts);
    let report = report_on(&known.target, "");
    let mut found = numbers(&report["mode_weights"]["weighted"]);
    if !gives_starts {
        found.resize(known.weights.len().max(found.len()), 0.0);
        known.weights.resize(found.len(), 0.0);
        [&mut found, &mut known.weights]
            .into_iter()
            .for_each(|weights| weights.sort_by(f64::total_cmp));
    }
    let errors = [distance(&found, &known.weights), (number(&report["log_z"]) - known.log_z).abs()];
    println!(
        "{seed}: {errors:.4?}, ESS {:.2}, {:.1} s, {}",
        number(&report["ess"]),
        number(&report["seconds"]["total"]),
        report["warnings"]
    );
    errors
}

#[test]
fn a_formula_in_awkward_units_meets_its_goal() {
    for seed in [0, 1] {
        let [weights, log_z] = formula_errors(seed, seed == 0);
        assert!(weights <= 0.01 && log_z <= 0.03);
    }
}

#[test]
#[ignore = "takes about two minutes"]
fn long_forty_random_formulas_meet_their_goal() {
    for gives_starts in [true, false] {
        let errors: Vec<[f64; 2]> =
            (0..40).map(|seed| formula_errors(seed, gives_starts)).collect();
        let passed =
            errors.iter().filter(|[weights, log_z]| *weights <= 0.01 && *log_z <= 0.03).count();
        let worst = [0, 1].map(|kind| errors.iter().map(|errors| errors[kind]).fold(0.0, f64::max));
        println!("start points given: {gives_starts}; {passed} of 40 pass; worst {worst:.4?}");
        assert_eq!(passed, 40);
    }
}

#[test]
fn what_cannot_be_trusted_is_warned_of() {
    let heavy = r#"Formula(log_density: "logsumexp(-2 * log(1 + (x - 30)^2 + y^2 + z^2), -(x^2 + y^2 + z^2))")"#;
    assert!(warns(&report_on(heavy, "check.rescue=false"), "heavy_tails"));
    let ring = r#"Formula(log_density: "-50 * (hypot(x, y) - 5)^2", starts: [[5, 0]])"#;
    let poor = report_on(ring, "sampler.components=2 check.rescue=false");
    assert!(
        poor["trust"] == "unsound" && (warns(&poor, "high_pareto_k") || warns(&poor, "low_ess"))
    );
    let partial = report_on(WELLS, "target.starts=[[2,0]] check.rescue=false");
    assert!(warns(&partial, "missed_mode") && partial["warnings"].to_string().contains("(-1.99"));
}

#[test]
fn a_peak_on_an_axis_is_placed_at_0_whatever_its_units() {
    for (y, place) in [("y", "(8, 0)"), ("(1e9 * y - 3)", "(8, 3e-9)")] {
        let target = format!(
            r#"Formula(log_density: "logsumexp(-x^2 - {y}^2, -(x - 8)^2 - {y}^2 + 0.3 * (x - 8) * {y})", starts: [[0, 0]])"#
        );
        let notes = report_on(&target, "--samples 2048")["notes"].to_string();
        assert!(notes.contains(&format!("Found a peak at {place}")), "{notes}");
    }
}

#[test]
fn bounded_coordinates_come_back_in_the_users_terms() {
    // A Gamma(3) and a Beta(2, 3).
    let target = r#"Formula(log_density: "2 * log(rate) - rate + log(p) + 2 * log(1 - p)", coordinates: [(name: "rate", min: 0), (name: "p", min: 0, max: 1)])"#;
    let summary = &report_on(target, "")["summary"];
    assert_eq!(summary["names"][1], "p");
    for (found, mean) in summary["overall"].as_array().unwrap().iter().zip([3.0, 0.4]) {
        assert!((number(&found["mean"]) - mean).abs() < 4.0 * number(&found["stderr"]), "{found}");
    }
}

#[test]
fn stuck_chains_are_weighed_under_their_own_names() {
    let folder = tempfile::tempdir().unwrap();
    let home = folder.path().join("study");
    fs::create_dir(&home).unwrap();
    fs::write(home.join("exact.ron"), format!("(target: {WELLS})")).unwrap();
    run_in(&home, "run exact.ron --samples 6000 --out exact --resampled");
    // A chain stuck on each side, the lighter side with the more draws.
    let text = fs::read_to_string(home.join("exact/resampled.csv")).unwrap();
    assert_eq!(text.lines().next(), Some("x0,x1,mode"));
    for (mode, count) in [("0", 1200), ("1", 400)] {
        let rows =
            text.lines().filter_map(|line| line.strip_suffix(mode)?.strip_suffix(',')).take(count);
        fs::write(
            home.join(format!("chain{mode}.csv")),
            rows.fold("# Stan\nlp__,mu,tau\n".to_owned(), |file, row| {
                format!("{file}-1.5,{row}\n")
            }),
        )
        .unwrap();
    }
    fs::write(
        home.join("mine.ron"),
        format!(
            r#"(target: {WELLS}, reference_samples: Files(paths: ["chain0.csv", "chain1.csv"]))"#
        ),
    )
    .unwrap();
    let first = run_in(folder.path(), "run study/mine.ron --out out --npy --save run.lrds");
    assert_eq!(numbers(&first["mcmc"]["mode_weights"]), [0.75, 0.25]);
    assert!(
        error(&first, "weighted") < 4.0 * numbers(&first["mode_weights"]["stderr"])[0]
            && first["warnings"][0].is_null(),
        "{first}"
    );
    let samples = fs::read_to_string(folder.path().join("out/samples.csv")).unwrap();
    assert_eq!(samples.lines().next(), Some("mu,tau,log_weight,mode"));
    let array =
        npyz::NpyFile::new(fs::File::open(folder.path().join("out/samples.npy")).unwrap()).unwrap();
    assert_eq!(array.shape(), [65_536, 4]);
    let cells = samples
        .lines()
        .skip(1)
        .flat_map(|line| line.split(','))
        .map(|cell| cell.parse::<f64>().unwrap());
    assert!(array.into_vec::<f64>().unwrap().into_iter().eq(cells));

    assert_eq!(run_in(folder.path(), "run out/preset.ron")["log_z"], first["log_z"]);
    assert!(warns(
        &run_in(
            &home,
            "run mine.ron check.rescue=false target.starts=[[-2,0],[2,0]]  reference_samples.paths=[\"chain0.csv\"]"
        ),
        "mode_without_draws"
    ));
    fs::remove_dir_all(&home).unwrap();
    assert_eq!(run_in(folder.path(), "sample run.lrds")["log_z"], first["log_z"]);
    let more = run_in(folder.path(), "sample run.lrds --seed 9 --samples 1000");
    assert!(more["samples"] == 1000 && more["log_z"] != first["log_z"]);

    let saved = fs::read(folder.path().join("run.lrds")).unwrap();
    fs::write(folder.path().join("cut.lrds"), &saved[..saved.len() / 2]).unwrap();
    let (status, message) = failure(command("sample cut.lrds").current_dir(folder.path()));
    assert!(status == Some(2) && message.contains("cut.lrds: the saved run is cut short"));
}

fn means_agree_with_nuts(preset: &str) {
    let ours = report(preset);
    let runs: Vec<Value> = (0..8)
        .map(|seed| report(&format!("{preset} sampler=Nuts() --samples 2048 --seed {seed}")))
        .collect();
    let score = |(index, own): (usize, &Value)| {
        let means: Vec<f64> =
            runs.iter().map(|run| number(&run["summary"]["overall"][index]["mean"])).collect();
        let mean = means.iter().sum::<f64>() / 8.0;
        let variance = means.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / 56.0;
        (number(&own["mean"]) - mean).powi(2) / (variance + number(&own["stderr"]).powi(2))
    };
    let squares: Vec<f64> = ours["summary"]["overall"]
        .as_array()
        .expect("a summary")
        .iter()
        .enumerate()
        .map(score)
        .collect();
    let typical = (squares.iter().sum::<f64>() / squares.len() as f64).sqrt();
    println!(
        "{preset}: RMS z {typical:.2}, ESS {:.2}, {:.1} s, {} {}",
        number(&ours["ess"]),
        number(&ours["seconds"]["total"]),
        ours["predictive"],
        ours["warnings"]
    );
    // Student's t with 7 degrees of freedom has an RMS of 1.18, and passes 2 in a mean of few with a chance of 1%.
    assert!(typical < 2.0);
}

#[test]
fn a_regressions_means_agree_with_nuts() {
    means_agree_with_nuts(
        "ionosphere target.weight_std=0.5 target.test_fraction=0.6 reference_samples.samples=8192",
    );
}

#[test]
#[ignore = "takes about eight minutes"]
fn long_the_papers_regressions_agree_with_nuts() {
    ["ionosphere", "sonar", "german-credit", "breast-cancer"]
        .into_iter()
        .for_each(means_agree_with_nuts);
}
