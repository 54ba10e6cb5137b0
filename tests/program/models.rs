//! Models, from a table to their evidence. `tests/long models::` runs the
//! long checks: the gallery against its known answers, and simulation-based calibration.

use std::f64::consts::{PI, TAU};
use std::fs;
use std::path::Path;

use rand::{RngExt, SeedableRng};
use rand_distr::{Distribution, Gamma, Normal, Poisson};
use rand_xoshiro::Xoshiro256PlusPlus;
use serde_json::Value;

use crate::common::{command, failure, number, numbers, parse, report, report_on};

const QUICK: &str = "--samples 8192";

/// Within four standard errors, and `slack` for the reference value's own.
#[track_caller]
fn check_log_z(report: &Value, expected: f64, slack: f64) {
    let (log_z, stderr) = (number(&report["log_z"]), number(&report["log_z_stderr"]));
    assert!(
        (log_z - expected).abs() < 4.0 * stderr + slack,
        "{log_z} ± {stderr} against {expected}"
    );
    assert_eq!(report["trust"], "sound", "{}", report["warnings"]);
}

#[track_caller]
fn check_mean(moments: &Value, expected: f64) {
    assert!(
        (number(&moments["mean"]) - expected).abs() < 4.0 * number(&moments["stderr"]),
        "{moments} against {expected}"
    );
}

fn weights(report: &Value) -> Vec<f64> {
    numbers(&report["mode_weights"]["weighted"])
}

/// By the midpoint rule over one turn.
fn turn_integral(function: impl Fn(f64) -> f64) -> f64 {
    (0..2000).map(|step| function(TAU * (f64::from(step) + 0.5) / 2000.0)).sum::<f64>() * TAU
        / 2000.0
}

fn write_model(folder: &Path, name: &str, data: &str, rest: &str) {
    fs::write(folder.join(name), format!("(samples: 8192, target: Model(data: {data:?}, {rest}))"))
        .expect("the folder can be written");
}

/// Counts with a Gamma(shape, 1) rate, and their log-evidence in closed form.
fn counts(folder: &Path, shape: f64) -> f64 {
    fs::write(folder.join("counts.csv"), "day,n\nMon,3\nTue,0\nWed,5\nThu,2\n")
        .expect("the folder can be written");
    let rest = format!(
        r#"coordinates: [(name: "rate", prior: Gamma({shape}, 1))], log_likelihood: "poisson_lpmf(n, rate)", derived: {{"square": "rate^2", "never": "rate > 99"}}"#
    );
    write_model(folder, &format!("shape{shape}.ron"), "counts.csv", &rest);
    libm::lgamma(shape + 10.0) - libm::lgamma(shape) - (shape + 10.0) * 5_f64.ln() - 1440_f64.ln()
}

fn output(folder: &Path, arguments: &str) -> Value {
    parse(&command(arguments).current_dir(folder).output().expect("the program starts"))
}

#[test]
fn a_conjugate_model_has_its_evidence_and_its_saved_run_keeps_the_data() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    let expected = counts(folder, 2.0);
    let first = output(folder, "run shape2.ron --save run.lrds --json");
    check_log_z(&first, expected, 0.0);
    // The posterior is Gamma(12, 5).
    check_mean(&first["derived"]["square"], 12.0 * 13.0 / 25.0);
    assert!(
        first["derived"]["never"]["mean"] == 0.0
            && number(&first["derived"]["never"]["stderr"]) > 0.0
    );
    fs::remove_file(folder.join("counts.csv")).unwrap();
    assert_eq!(output(folder, "sample run.lrds --json")["derived"], first["derived"]);
}

#[test]
fn bayes_factors_match_a_closed_form_and_carry_distrust() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    let expected = counts(folder, 9.0) - counts(folder, 2.0);
    output(folder, "run shape2.ron --save run.lrds --json");
    let factors = output(folder, "evidence shape9.ron run.lrds --json");
    let worse = &factors["models"][0];
    assert!(
        (number(&worse["log_bayes_factor"]) - expected).abs()
            < 4.0 * number(&worse["log_bayes_factor_stderr"]),
        "{factors}"
    );
    assert!(factors["best"] == 1 && factors["trust"] == "sound", "{factors}");

    output(folder, "run shape9.ron check.survey=false --save unsurveyed.lrds --json");
    let factors = output(folder, "evidence run.lrds unsurveyed.lrds --json");
    assert!(
        factors["trust"] == "qualified" && factors["warning_codes"][0] == "not_surveyed",
        "{factors}"
    );

    fs::write(folder.join("counts.csv"), "n\n3\n0\n5\n").unwrap();
    let factors = output(folder, "evidence run.lrds shape9.ron --json");
    assert!(
        factors["trust"] == "unsound" && factors["warning_codes"][0] == "different_data",
        "{factors}"
    );

    fs::write(folder.join("counts.csv"), "n\n3\n0.5\n").unwrap();
    let (status, message) = failure(command("evidence run.lrds shape9.ron").current_dir(folder));
    assert!(
        status == Some(2)
            && message.contains("shape9.ron")
            && message.contains("counts.csv, line 3"),
        "{message}"
    );
}

#[test]
fn ordering_leaves_the_evidence_and_takes_away_the_copies() {
    let run = |ordered: bool| {
        let likelihood = "log_mix(0.5, normal_lpdf(-2, mu[0], 0.5) + normal_lpdf(3, mu[1], 0.5), normal_lpdf(3, mu[0], 0.5) + normal_lpdf(-2, mu[1], 0.5))";
        report_on(
            &format!(
                r#"Model(coordinates: [(name: "mu", size: 2, prior: Normal(0, 3), ordered: {ordered})], log_likelihood: {likelihood:?})"#
            ),
            QUICK,
        )
    };
    let expected = -(TAU * 9.25).ln() - 13.0 / 18.5;
    let [free, ordered] = [false, true].map(run);
    for report in [&free, &ordered] {
        check_log_z(report, expected, 0.0);
    }
    assert_eq!((weights(&free).len(), weights(&ordered).len()), (2, 1));
    assert!(
        free["modes"][1]["copy_of"] == 0 && free["notes"].to_string().contains("label switching"),
        "{free}"
    );
    assert!((numbers(&ordered["modes"][0]["location"])[1] - 2.92).abs() < 0.1);
}

#[test]
fn a_simplex_is_exported_whole() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    fs::write(folder.join("kinds.csv"), "kind\n0\n2\n2\n1\n2\n").unwrap();
    write_model(
        folder,
        "kinds.ron",
        "kinds.csv",
        r#"coordinates: [(name: "w", prior: Dirichlet([1, 1, 1]))], log_likelihood: "log(w[kind])""#,
    );
    let first = output(folder, "run kinds.ron --out out --resampled --json");
    // 2! 1! 1! 3! / 7!, and the posterior is Dirichlet(2, 2, 4).
    check_log_z(&first, (12.0_f64 / 5040.0).ln(), 0.0);
    check_mean(&first["summary"]["overall"][2], 0.5);
    assert!(
        fs::read_to_string(folder.join("out/samples.csv")).unwrap().starts_with("w[0],w[1],w[2],")
    );
    let again = output(
        folder,
        r#"run kinds.ron reference_samples=Files(paths:["out/resampled.csv"]) --json"#,
    );
    check_log_z(&again, (12.0_f64 / 5040.0).ln(), 0.0);
}

#[test]
fn an_angle_that_peaks_at_its_wrap_is_one_mode() {
    for kappa in [0.0, 0.7, 30.0] {
        let target = format!(
            r#"Formula(log_density: "{kappa} * cos(a - 0.01) - y^2 / 2", coordinates: [(name: "a", min: 0, max: {TAU}, periodic: true)], derived: {{"c": "cos(a - 0.01)"}})"#
        );
        let report = report_on(&target, QUICK);
        let total = turn_integral(|angle| (kappa * angle.cos()).exp());
        let expected = (total * TAU.sqrt()).ln();
        check_log_z(&report, expected, 0.0);
        check_mean(
            &report["derived"]["c"],
            turn_integral(|angle| angle.cos() * (kappa * angle.cos()).exp()) / total,
        );
        assert_eq!(weights(&report).len(), 1, "{kappa}");
        assert!((number(&report["log_z_truth"]) - expected).abs() < 1e-3, "{kappa}");
        assert!(
            kappa < 1.0 || number(&report["summary"]["overall"][0]["sd"]) < 0.2,
            "{}",
            report["summary"]
        );
    }
}

/// Wherever the circle is cut, some of these modes lie across the cut.
#[test]
fn modes_all_round_a_circle_keep_their_weights() {
    let text = "20 * cos(8 * a * pi / 180) + 0.5 * sin(a * pi / 180) - (y^2 + z^2) / 2";
    let report = report_on(
        &format!(
            r#"Formula(log_density: {text:?}, coordinates: [(name: "a", min: -180, max: 180, periodic: true)])"#
        ),
        QUICK,
    );
    let density = |angle: f64| (20.0 * (8.0 * angle).cos() + 0.5 * angle.sin()).exp();
    let total = turn_integral(density);
    check_log_z(&report, (total * 360.0).ln(), 2e-4);
    assert_eq!(weights(&report).len(), 8);
    for (mode, weight) in weights(&report).into_iter().enumerate() {
        let centre = numbers(&report["modes"][mode]["location"])[0].to_radians();
        let expected = turn_integral(|angle| {
            density(angle) * f64::from((angle - centre).cos() > (PI / 8.0).cos())
        }) / total;
        assert!(
            (weight - expected).abs() < 4.0 * numbers(&report["mode_weights"]["stderr"])[mode],
            "{weight} against {expected}"
        );
    }
}

#[test]
fn a_small_lattice_matches_quadrature() {
    // On two sites a side, each pair of neighbours is joined twice.
    let action = |[a, b, c, d]: [f64; 4]| {
        let links = (a - b).powi(2) + (c - d).powi(2) + (a - c).powi(2) + (b - d).powi(2);
        2.0 * links
            + [a, b, c, d]
                .iter()
                .map(|phi| -4.0 * phi * phi + 3.0 * phi.powi(4) - 0.2 * phi)
                .sum::<f64>()
    };
    let cell = |index: i32| {
        [1, 32, 1024, 32_768].map(|stride| (f64::from(index / stride % 32) - 15.5) / 8.0)
    };
    let total: f64 = (0..1 << 20).map(|index| (-action(cell(index))).exp()).sum();
    let report = report_on("Phi4Lattice(side: 2, m2: -4, lambda: 3, h: 0.2)", QUICK);
    check_log_z(&report, (total / 4096.0).ln(), 0.0);
    assert!(weights(&report)[0] < 0.4 && report["mode_weights"]["names"][0] == "negative");
}

/// The known answers were computed apart from the lab: docs/models.md, "The gallery".
#[test]
#[ignore = "takes about three minutes"]
fn long_the_gallery_meets_its_known_answers() {
    let check = |arguments: &str,
                 log_z: f64,
                 expected: &[f64],
                 found: &dyn Fn(&Value) -> Vec<f64>| {
        let report = report(arguments);
        let found = found(&report);
        println!(
            "{arguments}: {:.3} ± {:.3}, {:.4?}, {:.1} s",
            number(&report["log_z"]),
            number(&report["log_z_stderr"]),
            &found[..expected.len()],
            number(&report["seconds"]["total"])
        );
        assert!(
            (number(&report["log_z"]) - log_z).abs() < 0.05
                && (report["trust"] == "sound" || arguments == "two-planets"),
            "{arguments}: {}",
            report["warnings"]
        );
        assert!(
            found.iter().zip(expected).all(|(found, expected)| (found - expected).abs() < 0.015),
            "{arguments}"
        );
    };
    let sorted = |report: &Value| {
        let mut weights = weights(report);
        weights.sort_by(|a, b| b.total_cmp(a));
        weights
    };
    let bonds = |report: &Value| {
        (2..=5)
            .map(|count| number(&report["derived"][format!("{count} short bonds")]["mean"]))
            .collect()
    };
    check("planet", -60.948, &[0.810, 0.095, 0.085, 0.009], &sorted);
    // Its thousands of aliases may draw a warning.
    check("two-planets", -60.037, &[], &weights);
    check("galaxies", -226.791, &[1.0 / 6.0; 6], &sorted);
    check("sensors", -37.935, &[], &weights);
    check("phi4-lattice", 30.19, &[0.383, 0.617], &weights);
    check("phi4-lattice target.side=16 target.h=0", 118.55, &[0.5, 0.5], &weights);
    check("double-well-4", 32.9, &[0.523, 0.035, 0.402, 0.038], &bonds);
    for (temperature, log_z, basins) in [
        (2, 68.7269, [1.14e-14, 4.38e-9]),
        (5, 25.6502, [4.6e-6, 4.67e-4]),
        (10, 11.7296, [0.0032, 0.0224]),
        (15, 7.3649, [0.0255, 0.0764]),
        (40, 2.9854, [0.183, 0.199]),
    ] {
        let ratios = |report: &Value| {
            weights(report)[1..]
                .iter()
                .zip(basins)
                .map(|(found, basin)| (found / basin).ln() / 4.0)
                .collect()
        };
        // Light basins are held to 6% of themselves, since their free energies are shown.
        check(
            &format!("mueller-brown target.parameters.T={temperature}"),
            log_z,
            &[0.0; 2],
            &ratios,
        );
    }
}

#[test]
fn ordered_positive_priors_are_proper() {
    let folder = tempfile::tempdir().unwrap();
    for prior in
        ["Gamma(2, 0.25)", "HalfNormal(8)", "Rayleigh(3)", "InverseGamma(3, 2)", "HalfCauchy(2)"]
    {
        let model = format!(
            r#"(target: Model(coordinates: [(name: "rate", size: 2, prior: {prior}, ordered: true)], log_likelihood: "-rate[0] / 1e9"))"#
        );
        fs::write(folder.path().join("model.ron"), model).unwrap();
        let report = output(folder.path(), "run model.ron --samples 8192 --json");
        assert_ne!(report["trust"], "unsound", "{prior}: {}", report["warnings"]);
        assert!(number(&report["log_z"]).abs() < 5.0 * number(&report["log_z_stderr"]), "{prior}");
    }
}

/// Simulation-based calibration (Talts et al., 2018). `simulate` draws the coordinates from the
/// prior, and a table from them. The posterior's chance of lying below each is then uniform.
fn calibrate(
    model: &str,
    names: &[&str],
    simulate: impl Fn(&mut Xoshiro256PlusPlus) -> (Vec<f64>, String),
) {
    const RUNS: usize = 120;
    // A chance is needed only to a per cent or two.
    const LIGHT: &str = "check.effort=0.1 reference_samples.samples=4096 sampler.updates=100";
    let folder = tempfile::tempdir().expect("a folder");
    let folder = folder.path();
    let mut chances = vec![Vec::new(); names.len()];
    let mut sound = 0;
    for seed in 0..RUNS {
        let (truth, table) = simulate(&mut Xoshiro256PlusPlus::seed_from_u64(seed as u64));
        fs::write(folder.join("data.csv"), table).expect("the folder can be written");
        let below: Vec<String> = names
            .iter()
            .zip(truth)
            .map(|(name, value)| format!("{name:?}: \"{name} < {value}\""))
            .collect();
        write_model(
            folder,
            "model.ron",
            "data.csv",
            &format!("{model}, derived: {{{}}}", below.join(", ")),
        );
        let report = output(folder, &format!("run model.ron {LIGHT} --seed {seed} --json"));
        sound += usize::from(report["trust"] == "sound");
        chances
            .iter_mut()
            .zip(names)
            .for_each(|(chances, name)| chances.push(number(&report["derived"][name]["mean"])));
    }
    for (mut chances, name) in chances.into_iter().zip(names) {
        chances.sort_by(f64::total_cmp);
        let gap = |(rank, chance): (usize, &f64)| {
            (chance - (rank as f64 + 0.5) / RUNS as f64).abs() + 0.5 / RUNS as f64
        };
        let statistic =
            chances.iter().enumerate().map(gap).fold(0.0, f64::max) * (RUNS as f64).sqrt();
        println!(
            "{name}: Kolmogorov's statistic is {statistic:.2}; {sound} of {RUNS} runs are sound"
        );
        // Chance passes this once in a thousand times.
        assert!(statistic < 1.95, "{name}");
    }
    // Warning of every run would be no calibration.
    assert!(10 * sound >= 8 * RUNS, "{sound}");
}

fn normal(mean: f64, sd: f64, rng: &mut Xoshiro256PlusPlus) -> f64 {
    Normal::new(mean, sd).expect("a positive sd").sample(rng)
}

#[test]
#[ignore = "takes about a quarter of an hour"]
fn long_a_wave_with_aliases_is_calibrated() {
    let model = r#"coordinates: [(name: "period", prior: LogUniform(1, 10)), (name: "k", prior: Rayleigh(1.5)), (name: "phase", prior: Uniform(0, 6.283185307179586), periodic: true)],
        log_likelihood: "normal_lpdf(y, k * sin(2 * pi * t / period + phase), 1)""#;
    calibrate(model, &["period", "k", "phase"], |rng| {
        let [period, k, phase] = [
            10_f64.powf(rng.random()),
            1.5 * (-2.0 * rng.random::<f64>().ln()).sqrt(),
            TAU * rng.random::<f64>(),
        ];
        let row =
            |t: f64| format!("{t},{}\n", normal(k * (TAU * t / period + phase).sin(), 1.0, rng));
        (
            vec![period, k, phase],
            "t,y\n".to_owned() + &[-4.0, -3.1, -1.0, 0.0, 0.9, 2.0, 4.1].map(row).concat(),
        )
    });
}

#[test]
#[ignore = "takes about three minutes"]
fn long_an_ordered_mixture_of_counts_is_calibrated() {
    let model = r#"coordinates: [(name: "rate", size: 2, prior: Gamma(2, 0.25), ordered: true), (name: "w", prior: Dirichlet([2, 2]))],
        log_likelihood: "log_mix(w, poisson_lpmf(n, rate))""#;
    calibrate(model, &["rate[0]", "rate[1]", "w[0]"], |rng| {
        let [a, b, c, d]: [f64; 4] =
            [(); 4].map(|()| Gamma::new(2.0, 4.0).expect("a gamma").sample(rng));
        let (rates, share) = ([a.min(b), a.max(b)], c / (c + d));
        let row = |_| {
            let rate = rates[usize::from(rng.random::<f64>() > share)];
            format!("{}\n", Poisson::new(rate).expect("a positive rate").sample(rng))
        };
        (vec![rates[0], rates[1], share], "n\n".to_owned() + &(0..15).map(row).collect::<String>())
    });
}
