//! Densities of the kinds that users bring, with answers in closed form or by quadrature.

use std::f64::consts::{LN_2, PI};
use std::fs;

use lrds_lab::{LogDensity, Trust};
use serde_json::Value;

use crate::common::{command, failure, number, numbers, parse, report_on, warns};

const SMALL: &str = "--samples 8192 reference_samples.samples=8192";
/// The start point leads to a quarter of the mass.
const MISSED: &str = "logsumexp(log(0.25) + normal_lpdf(x, -4, 0.5) + normal_lpdf(y, 0, 1), log(0.75) + normal_lpdf(x, 5, 0.3) + normal_lpdf(y, 0.5 * (x - 5)^2, 0.2))";

fn formula(text: &str, rest: &str) -> String {
    format!("Formula(log_density: {text:?}, {rest})")
}

fn run(text: &str, rest: &str, arguments: &str) -> Value {
    report_on(&formula(text, rest), &format!("{SMALL} {arguments}"))
}

/// `slack` is for mass that was dropped as negligible, and for the truth's own rounding.
#[track_caller]
fn assert_right(report: &Value, log_z: f64, slack: f64) {
    let stderr = number(&report["log_z_stderr"]);
    assert_eq!(report["trust"], "sound", "{}", report["warnings"]);
    assert!(
        stderr < 0.02 && (number(&report["log_z"]) - log_z).abs() < 4.0 * stderr + slack,
        "{} ± {stderr}, not {log_z}",
        report["log_z"]
    );
}

#[track_caller]
fn assert_weight(report: &Value, mode: usize, weight: f64, slack: f64) {
    let [found, stderr] =
        ["log_weight", "log_weight_stderr"].map(|key| number(&report["modes"][mode][key]));
    assert!(
        stderr < 0.025 && (found - weight.ln()).abs() < 4.0 * stderr + slack,
        "mode {mode}: {} ± {stderr}, not {weight}",
        found.exp()
    );
}

#[test]
fn a_weight_of_a_trillionth_has_its_logarithm_right() {
    let text = "logsumexp(sum(i, 0, 3, normal_lpdf(x[i], 0, 1)), log(1e-12) + sum(i, 0, 3, -(x[i] - 12) - exp(12 - x[i])))";
    let report = run(text, "starts: [[0, 0, 0, 0], [12, 12, 12, 12]]", "");
    assert_right(&report, 0.0, 0.0);
    assert_weight(&report, 1, 1e-12, 0.0);
}

#[test]
fn a_missed_mode_is_added_after_the_users_own_and_lrds_takes_it_in() {
    let folder = tempfile::tempdir().unwrap();
    let in_folder =
        |arguments: &str| parse(&command(arguments).current_dir(&folder).output().unwrap());
    let preset = format!("(samples: 8192, target: {})", formula(MISSED, "starts: [[-4, 0]]"));
    fs::write(folder.path().join("p.ron"), preset).unwrap();
    let report = in_folder("run p.ron --json --out first --save run.lrds --threads 1");
    assert_right(&report, 0.0, 0.0);
    assert_weight(&report, 1, 0.75, 0.0);
    // The chains, the reference and the sampler all have the new mode.
    assert_eq!(numbers(&report["mcmc"]["mode_weights"]), [0.5, 0.5]);
    assert!(number(&report["reference"]["components"]) >= 2.0);
    assert!((number(&report["mode_weights"]["raw"][1]) - 0.75).abs() < 0.03, "{report}");
    assert!((number(&report["modes"][1]["location"][0]) - 5.0).abs() < 1e-3);
    assert!((number(&report["mode_weights"]["truth"][1]) - 0.75).abs() < 1e-3);

    let samples =
        |name: &str| fs::read_to_string(folder.path().join(name).join("samples.csv")).unwrap();
    let mut sums = [0.0; 2];
    for line in samples("first").lines().skip(1) {
        let row: Vec<f64> = line.split(',').map(|cell| cell.parse().unwrap()).collect();
        // Between the modes, the border depends on y too.
        assert!((0.0..3.0).contains(&row[0]) || row[3] == f64::from(row[0] > 1.0), "{row:?}");
        sums[row[3] as usize] += row[2].exp() / 8192.0;
    }
    let total = sums[0] + sums[1];
    assert!((total.ln() - number(&report["log_z"])).abs() < 1e-9);
    assert!((sums[1] / total - number(&report["mode_weights"]["weighted"][1])).abs() < 1e-9);

    in_folder("run first/preset.ron --json --out again --threads 3");
    let restored = in_folder("sample run.lrds --json --out restored");
    assert!(samples("again") == samples("first") && samples("restored") == samples("first"));
    assert_eq!(
        (&restored["modes"], &restored["notes"][0]),
        (&report["modes"], &report["notes"][0])
    );
    assert!(
        number(&restored["evaluations"]["check"]) < 0.5 * number(&report["evaluations"]["check"])
    );
}

#[test]
fn only_fast_is_rescued_and_every_sampler_is_told() {
    let others = [
        "sampler=GmmLrds(recipe:Guided,updates:20,steps:16)",
        "sampler=ReferenceIs()",
        "sampler=Mala()",
        "check.rescue=false",
    ];
    for sampler in others {
        let report = run(MISSED, "starts: [[-4, 0]]", sampler);
        assert!(
            report["trust"] == "unsound" && warns(&report, "missed_mode"),
            "{sampler}: {}",
            report["warnings"]
        );
        assert_eq!(numbers(&report["mode_weights"]["raw"]).len(), 1);
    }
}

#[test]
fn light_missed_peaks_count_by_their_sum() {
    let text = "logsumexp(-x^2/2, logsumexp(k, 1, 30, log(0.003) - (x - 20*k)^2/2))";
    assert_right(&run(text, "starts: [[0]]", ""), (1.09 * (2.0 * PI).sqrt()).ln(), 0.0);
    let unmended = run(text, "starts: [[0]]", "check.rescue=false");
    assert!(unmended["verdict"].as_str().unwrap().contains("30 modes"), "{}", unmended["verdict"]);
}

#[test]
fn a_check_that_is_turned_down_says_what_it_left_out() {
    let unsurveyed = run(MISSED, "starts: [[-4, 0]]", "check.survey=false");
    assert!(unsurveyed["trust"] == "qualified" && warns(&unsurveyed, "not_surveyed"));
    for budget in [0, 20_000] {
        let report = run(MISSED, "starts: [[-4, 0]]", &format!("check.evaluations={budget}"));
        assert!(warns(&report, "out_of_budget"), "{report}");
        // The share that the mixture moved is measured outside the loop.
        assert!(number(&report["evaluations"]["check"]) <= f64::from(budget + 8192), "{report}");
    }
    assert!(warns(&run(MISSED, "starts: [[-4, 0]]", "check.seconds=0.001"), "out_of_budget"));
}

#[test]
fn the_precision_governs_the_work_and_has_one_value() {
    let text =
        "sum(i, 0, 3, normal_lpdf(x[2*i], 0, 1) + normal_lpdf(x[2*i+1], sin(2 * x[2*i]), 0.7))";
    let evaluations = |settings: &str, precision: f64| {
        let report =
            report_on(&formula(text, "dim: 8"), &format!("--samples 1024 {settings}={precision}"));
        let [log_z, stderr] = ["log_z", "log_z_stderr"].map(|key| number(&report[key]));
        assert!(
            report["trust"] == "sound" && stderr <= precision && log_z.abs() < 4.0 * stderr,
            "{report}"
        );
        number(&report["evaluations"]["total"])
    };
    for settings in ["check.precision", "frugal=() frugal.precision"] {
        assert!(evaluations(settings, 0.1) < 0.5 * evaluations(settings, 0.005), "{settings}");
    }
    let (status, message) =
        failure(&mut command("run formula frugal=(precision:0.01) check.precision=0.1"));
    assert!(status == Some(2) && message.contains("the same setting"), "{message}");
}

#[test]
fn a_budget_that_ends_keeps_the_mode_that_was_found() {
    let report = run(MISSED, "starts: [[-4, 0]]", "check.evaluations=12000");
    assert!(warns(&report, "out_of_budget"), "{report}");
    let [weight, stderr] =
        ["weighted", "stderr"].map(|key| number(&report["mode_weights"][key][1]));
    assert!((weight - 0.75).abs() < 4.0 * stderr, "{report}");
}

#[test]
fn the_many_well_is_weighed_as_a_product_and_its_saved_run_samples_again() {
    let folder = tempfile::tempdir().unwrap();
    let in_folder =
        |arguments: &str| parse(&command(arguments).current_dir(&folder).output().unwrap());
    let report = in_folder("run many-well target.dim=24 --samples 8192 --json --save run.lrds");
    assert_right(&report, number(&report["log_z_truth"]), 0.0);
    assert!(report["search"]["smallest_basin"].is_null());
    let again = in_folder("sample run.lrds --json --seed 1");
    for report in [&report, &again] {
        let [found, truth] = ["weighted", "truth"].map(|key| numbers(&report["marginals"][key]));
        let stderr = (truth[0] * (1.0 - truth[0]) / (8192.0 * number(&report["ess"]))).sqrt();
        assert!(found.iter().all(|own| (own - truth[0]).abs() < 4.5 * stderr), "{found:?}");
    }
}

#[test]
fn a_typed_ring_is_one_mode_and_a_saved_run_keeps_the_reach() {
    let folder = tempfile::tempdir().unwrap();
    let in_folder =
        |arguments: &str| parse(&command(arguments).current_dir(&folder).output().unwrap());
    let ring = formula("normal_lpdf(hypot(x, y), 3, 0.15)", "");
    fs::write(folder.path().join("p.ron"), format!("(samples: 4096, target: {ring})")).unwrap();
    let report = in_folder("run p.ron --json --save run.lrds");
    assert_right(&report, (6.0 * PI).ln(), 0.0);
    assert_eq!(numbers(&report["mode_weights"]["weighted"]), [1.0]);
    assert!(number(&report["search"]["smallest_basin"]) < 0.01, "{report}");
    assert_eq!(in_folder("sample run.lrds --json")["search"], report["search"]);
}

/// 81 equal modes, whose places no formula gives away.
struct Wells;

impl LogDensity for Wells {
    fn dim(&self) -> usize {
        4
    }

    fn log_density(&self, x: &[f64], gradient: &mut [f64]) -> f64 {
        let well = |(&x, slope): (&f64, &mut f64)| {
            let offset = x - [3.0, 10.0, 24.0][usize::from(x > 6.5) + usize::from(x > 17.0)];
            *slope = -4.0 * offset;
            -2.0 * offset * offset
        };
        x.iter().zip(gradient).map(well).sum()
    }

    fn starts(&self) -> Vec<Vec<f64>> {
        vec![vec![3.0; 4]]
    }
}

#[test]
fn the_survey_needs_no_formula_and_has_no_cap_of_64() {
    let report = lrds_lab::sample(Wells, &[("samples", "8192")]).unwrap().report;
    let truth = 4.0 * (3.0 * (PI / 2.0).sqrt()).ln();
    assert_eq!((report.trust, report.mode_weights.raw.len()), (Trust::Sound, 81));
    assert!((report.log_z.unwrap() - truth).abs() < 4.0 * report.log_z_stderr.unwrap());
}

#[test]
fn the_slab_under_a_spike_is_found() {
    let text = "logsumexp(sum(i, 0, 5, normal_lpdf(x[i], 0, 1)), sum(i, 0, 5, normal_lpdf(x[i], 0, 0.05)))";
    assert_right(&run(text, "dim: 6", ""), LN_2, 0.0);
}

#[test]
fn each_way_of_closing_the_gap_weighs_a_curved_mode() {
    let text = "logsumexp(log(0.1) + sum(i, 0, 7, normal_lpdf(x[i], -20, 1)), log(0.9) + sum(i, 0, 3, normal_lpdf(x[2*i], 0, 1) + normal_lpdf(x[2*i+1], x[2*i]^2, 0.6)))";
    let starts = format!("starts: [{:?}, {:?}]", [-20.0; 8], [0.0; 8]);
    for (settings, estimator) in [
        ("", "two_sided"),
        ("check.warp=false", "two_sided_annealed"),
        ("check.warp=false check.bridge=Diffusion", "two_sided_diffusion"),
    ] {
        let report =
            run(text, &starts, &format!("sampler.components=2 check.effort=0.25 {settings}"));
        assert_eq!(report["estimator"], estimator);
        assert_right(&report, 0.0, 0.0);
        assert_weight(&report, 0, 0.1, 0.0);
    }
}

/// The weights are those of the basins of steepest descent, by fine quadrature, to three digits.
#[test]
fn mueller_brown_has_its_basins_at_every_temperature() {
    let text = "-(-200*exp(-(x-1)^2-10*y^2)-100*exp(-x^2-10*(y-0.5)^2)-170*exp(-6.5*(x+0.5)^2+11*(x+0.5)*(y-1.5)-6.5*(y-1.5)^2)+15*exp(0.7*(x+1)^2+0.6*(x+1)*(y-1)+0.7*(y-1)^2))/T";
    for (temperature, log_z, weights) in [
        (2, 68.7269, [1.14e-14, 4.38e-9]),
        (10, 11.7296, [0.0032, 0.0224]),
        (40, 2.9854, [0.183, 0.199]),
    ] {
        let rest = format!(
            "parameters: {{\"T\": {temperature}}}, starts: [[-0.05, 0.47], [0.62, 0.03], [-0.56, 1.44]]"
        );
        let report = run(text, &rest, "");
        assert_right(&report, log_z, 1e-4);
        for (mode, weight) in weights.into_iter().enumerate() {
            assert_weight(&report, mode, weight, if weight == 0.0032 { 0.016 } else { 0.005 });
        }
    }
}

#[test]
fn units_do_not_matter() {
    let cases = [
        ("normal_lpdf(x, 3e-19, 1e-20) + normal_lpdf(y, 2, 0.1)", ""),
        ("normal_lpdf(x, 5e30, 1e30) + normal_lpdf(y, 0, 1e-20)", ""),
        ("normal_lpdf(x, 2, 0.2)", "coordinates: [(min: -1e16, max: 1e30)]"),
        ("normal_lpdf(x, 2, 0.2)", "coordinates: [(max: 1e20)]"),
        ("normal_lpdf(x, 2, 0.2)", "coordinates: [(min: 0, max: 1e30)]"),
        ("normal_lpdf(x + y, 0, 1e-4) + normal_lpdf(x - y, 0, 100) + log(2)", ""),
        (
            "normal_lpdf(x, 0.5, 0.1) + normal_lpdf(y, 0.999, 1e-9)",
            "coordinates: [(min: -1, max: 2), (min: 0, max: 1)]",
        ),
        ("0", "coordinates: [(min: 0, max: 2), (min: 0, max: 0.5)]"),
        (
            "if(x + y < 0.02, log(5000), -1e300)",
            "coordinates: [(min: 0, max: 1), (min: 0, max: 1)]",
        ),
    ];
    for (text, rest) in cases {
        println!("{text}, {rest}");
        assert_right(&run(text, rest, ""), 0.0, 0.0);
    }
}

#[test]
fn a_density_without_a_finite_integral_is_told_why() {
    let cases = [
        (
            "-log(s) + normal_lpdf(3, 0, sqrt(1 + s^2))",
            "coordinates: [(name: \"s\", min: 0)]",
            "a scale",
        ),
        ("-x^2/2 + 0.02*x^3", "starts: [[0]]", "grows without limit"),
        ("exp(-(x-2)^2-y^2) + 2*exp(-(x+2)^2-y^2)", "", "without its `log`"),
        ("-(x + 2*y)^2", "", "flat direction"),
        ("-x^2", "dim: 2", "flat direction"),
        ("-0.8 * log(1 + x^2 + y^2)", "", "flat direction"),
    ];
    for (text, rest, cause) in cases {
        let mut run = command(&format!("run rings --json {SMALL} --set"));
        let output = run.arg(format!("target={}", formula(text, rest))).output().unwrap();
        let message = match output.status.success() {
            true => parse(&output)["verdict"]
                .as_str()
                .unwrap()
                .strip_prefix("Do not trust")
                .unwrap_or_default()
                .to_owned(),
            false => failure(&mut run).1,
        };
        assert!(
            message.contains("no finite integral") && message.contains(cause),
            "{text}: {message}"
        );
    }
}

#[test]
fn a_funnel_is_straightened_or_else_named() {
    let text = "normal_lpdf(x0, 0, 3) + sum(i, 1, 5, normal_lpdf(x[i], 0, exp(x0 / 2)))";
    assert_right(&run(text, "dim: 6", ""), 0.0, 0.0);
    let unmended = run(text, "dim: 6", "check.rescue=false");
    assert!(
        warns(&unmended, "funnel") && unmended["warnings"].to_string().contains("non-centred"),
        "{}",
        unmended["warnings"]
    );
}

#[test]
fn em_fits_modes_between_which_the_chains_cross() {
    let report =
        report_on(&formula("log(exp(-(x-2)^2-y^2) + exp(-(x+2)^2-y^2))", ""), "--samples 8192");
    assert!(number(&report["mcmc"]["crossings"]) > 100.0 && number(&report["ess"]) > 0.97);
    // One round suffices, so the plain shares are the weights.
    assert_eq!(report["estimator"], "sampler_and_two_sided");
    assert!(
        (number(&report["mode_weights"]["raw"][0]) - 0.5).abs() < 4.0 * (0.25_f64 / 8192.0).sqrt()
    );
}
