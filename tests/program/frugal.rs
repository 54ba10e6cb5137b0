//! Runs without a gradient, and within a budget.

use std::f64::consts::TAU;
use std::fs;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use lrds_lab::{LogDensity, Samples, Trust};

use crate::common::{command, failure, number, parse, report_on, warns};

/// Products of Gumbel densities at −6 and at 6, which weigh 0.7 and 0.3. Its gradient is wrong.
struct Skewed {
    dim: usize,
    count: Arc<AtomicUsize>,
}

impl LogDensity for Skewed {
    fn dim(&self) -> usize {
        self.dim
    }

    fn log_density(&self, x: &[f64], gradient: &mut [f64]) -> f64 {
        self.count.fetch_add(1, Ordering::Relaxed);
        gradient.fill(f64::NAN);
        let gumbel = |sign: f64| x.iter().map(|x| sign * x - 6.0).map(|z| z - z.exp()).sum::<f64>();
        let [left, right] = [0.7_f64.ln() + gumbel(-1.0), 0.3_f64.ln() + gumbel(1.0)];
        left.max(right) + (-(left - right).abs()).exp().ln_1p()
    }
}

/// With the density's own count of its evaluations.
fn skewed(dim: usize, frugal: &str, seed: usize) -> (Result<Samples, lrds_lab::Error>, usize) {
    let count = Arc::new(AtomicUsize::new(0));
    let (frugal, seed) = (format!("(gradient: false, {frugal})"), seed.to_string());
    let density = Skewed { dim, count: Arc::clone(&count) };
    let outcome =
        lrds_lab::sample(density, &[("frugal", &frugal), ("samples", "4096"), ("seed", &seed)]);
    (outcome, count.load(Ordering::Relaxed))
}

#[test]
fn skewed_modes_are_found_and_weighed_in_thirty_dimensions_without_a_gradient() {
    let Samples { report, points, log_weights, .. } = skewed(30, "", 0).0.unwrap();
    assert_eq!((report.trust, points.len()), (Trust::Sound, 4096), "{:?}", report.warnings);
    assert!(report.log_z.unwrap().abs() < 4.0 * report.log_z_stderr.unwrap());
    let weights = report.mode_weights;
    assert!((weights.weighted.unwrap()[0] - 0.7).abs() < 4.0 * weights.stderr.unwrap()[0]);
    // The mean of |x| − 6 is minus Euler's constant, and its variance is π²/6.
    let terms =
        points.iter().zip(&log_weights).map(|(point, own)| own.exp() * (point[3].abs() - 6.0));
    let stderr = (TAU * TAU / 24.0 / (4096.0 * report.ess.unwrap())).sqrt();
    assert!((terms.sum::<f64>() / 4096.0 + 0.577_216).abs() < 4.0 * stderr);
}

#[test]
fn a_budget_is_never_passed_and_a_sound_answer_within_it_is_right() {
    let mut trusts = Vec::new();
    for (dim, step) in
        [1, 2, 5, 12].into_iter().flat_map(|dim| (0..14).map(move |step| (dim, step)))
    {
        let budget = (1000.0 * 1.55_f64.powi(step)) as usize;
        let (outcome, count) = skewed(dim, &format!("max_evaluations: {budget}"), step as usize);
        assert!(count <= budget, "{count} of {budget} in {dim}-D");
        let report = match outcome {
            Ok(samples) => samples.report,
            Err(error) => {
                assert!(budget < 1000 * dim && error.to_string().contains("too small"), "{error}");
                continue;
            }
        };
        assert_eq!(report.evaluations(), count);
        let is_right = report.log_z.unwrap().abs() < 4.5 * report.log_z_stderr.unwrap();
        assert!(is_right || report.trust != Trust::Sound, "{budget} in {dim}-D: {report}");
        trusts.push(report.trust);
    }
    assert!(
        [Trust::Sound, Trust::Qualified, Trust::Unsound].iter().all(|own| trusts.contains(own))
    );
}

#[test]
fn error_bars_within_a_budget_have_their_nominal_size() {
    const RUNS: usize = 400;
    let score = |seed: usize| {
        let report = skewed(4, "max_evaluations: 30000", seed).0.unwrap().report;
        let weights = report.mode_weights;
        let weight = (weights.weighted.unwrap()[0] - 0.7) / weights.stderr.unwrap()[0];
        [report.log_z.unwrap() / report.log_z_stderr.unwrap(), weight]
    };
    let scores: Vec<[f64; 2]> = (0..RUNS).map(score).collect();
    for which in 0..2 {
        // The mean square of n standard normals is 1 ± √(2/n), so errors a tenth too small would show.
        let square = scores.iter().map(|own| own[which].powi(2)).sum::<f64>() / RUNS as f64;
        assert!((square - 1.0).abs() < 3.0 * (2.0 / RUNS as f64).sqrt(), "{which}: {square}");
    }
}

/// Two modes in 18 dimensions. The start's has many near copies of itself in its own basin, and the
/// other shows from there only as a very low summit.
struct Hidden;

impl LogDensity for Hidden {
    fn dim(&self) -> usize {
        18
    }

    fn log_density(&self, x: &[f64], gradient: &mut [f64]) -> f64 {
        gradient.fill(f64::NAN);
        let normal = |z: f64, sd: f64| -0.5 * (z / sd).powi(2) - (sd * TAU.sqrt()).ln();
        let mode = |first: f64, shift: f64| {
            let rest = (1..18).map(|axis| normal(x[axis] - axis as f64 - shift, 3.0));
            normal(x[0] - first, 0.01) + rest.sum::<f64>()
        };
        let [near, far] = [mode(0.0, 0.0), mode(0.5, 12.0)];
        near.max(far) + (-(near - far).abs()).exp().ln_1p()
    }

    fn starts(&self) -> Vec<Vec<f64>> {
        vec![(0..18).map(f64::from).collect()]
    }
}

#[test]
fn a_low_summit_is_climbed_though_many_images_are_higher() {
    let report = lrds_lab::sample(Hidden, &[("frugal", "(gradient: false)"), ("samples", "1024")]);
    let report = report.unwrap().report;
    assert!((report.log_z.unwrap() - 2.0_f64.ln()).abs() < 4.0 * report.log_z_stderr.unwrap());
}

#[test]
fn a_frugal_run_has_the_same_bits_on_any_threads_and_can_be_saved() {
    let folder = tempfile::tempdir().unwrap();
    let run = |arguments: &str| parse(&command(arguments).current_dir(&folder).output().unwrap());
    let settings = "formula --json frugal=(max_evaluations:20000,gradient:false)";
    let one = run(&format!("run {settings} --threads 1 --out . --npy --save run.lrds"));
    let four = run(&format!("run {settings} --threads 4"));
    assert!(one["log_z"] == four["log_z"] && one["mode_weights"] == four["mode_weights"]);
    let rows = fs::read_to_string(folder.path().join("samples.csv")).unwrap().lines().count() - 1;
    assert!(rows as f64 == number(&one["samples"]) && (2000..20_000).contains(&rows));
    assert_eq!(run("sample run.lrds --json --samples 2048")["log_z"], one["log_z"]);
}

#[test]
fn stages_that_did_not_run_keep_their_keys_and_claim_nothing() {
    let report =
        report_on(r#"Formula(log_density: "-(x^2 - 4)^2 - y^2")"#, "frugal=() --samples 512");
    for key in [
        "/sampler",
        "/backend",
        "/elbo",
        "/moved",
        "/mcmc/mode_weights",
        "/mcmc/r_hat",
        "/reference/covariance",
    ] {
        assert!(report.pointer(key).unwrap().is_null(), "{key}");
    }
    for stage in ["truth", "mcmc", "reference", "training", "sampling"] {
        assert_eq!(report["evaluations"][stage], 0, "{stage}");
    }
    assert!(report["mcmc"]["has_run"] == false && report["reference"]["components"] == 0);
}

#[test]
fn many_peaks_and_a_small_survey_draw_a_warning() {
    let target = r#"Formula(log_density: "sum(i, 0, 2, 9 * cos(7 * x[i]) - 6 * x[i]^2)", dim: 3)"#;
    assert!(warns(&report_on(target, "frugal=(gradient:false,max_evaluations:40000)"), "rugged"));
}

#[test]
fn settings_that_a_frugal_run_would_ignore_are_refused() {
    for (arguments, words) in
        [("rings", "is for a Formula"), ("formula sampler=Smc()", "takes the place of the sampler")]
    {
        let (status, message) = failure(&mut command(&format!("run {arguments} frugal=()")));
        assert!(status == Some(2) && message.contains(words), "{message}");
    }
}
