use crate::ground::math::elementary::normal_cdf;
use crate::ground::math::points::Points;
use crate::ground::math::weights::total_variation;
use crate::problems::target::tests::{Case, exact, target, try_target};

fn formula(text: &str, rest: &str) -> Case {
    target(&format!("Formula(log_density: {text:?}, {rest})"))
}

#[test]
fn quadrature_matches_closed_forms() {
    let log_tau = std::f64::consts::TAU.ln();
    // The valley between 2 N(−1.5, 1) and N(1.5, 1) is where (1.5 − x) e³ˣ = 2 (1.5 + x).
    let valley = (0..60).fold(0.4, |x: f64, _| (2.0 * (1.5 + x) / (1.5 - x)).ln() / 3.0);
    let left = (2.0 * normal_cdf(valley + 1.5) + normal_cdf(valley - 1.5)) / 3.0;
    let cases: [(&str, &str, &[f64], f64); 7] = [
        (
            "log(2 * exp(-(x + 1.5)^2 / 2) + exp(-(x - 1.5)^2 / 2))",
            "",
            &[left, 1.0 - left],
            0.5 * log_tau + 3.0_f64.ln(),
        ),
        (
            "logsumexp(normal_lpdf(x, 0, 0.001) + normal_lpdf(y, 5, 0.002), log(3) + normal_lpdf(x, 1000, 30) + normal_lpdf(y, 0, 5)) - 1e4",
            "starts: [[0, 5], [990, 1]]",
            &[0.25, 0.75],
            4.0_f64.ln() - 1e4,
        ),
        ("-log(1 + x^2) - log(1 + y^2)", "", &[1.0], 2.0 * std::f64::consts::PI.ln()),
        ("-x^2 / 8 - (y - x^2)^2 * 2", "", &[1.0], log_tau),
        (
            "if(0 < x < 1 or 2 < x < 5, 0, -inf)",
            "starts: [[0.9], [4.5]]",
            &[0.25, 0.75],
            4.0_f64.ln(),
        ),
        (
            "2 * log(s) - s + log(p) + 2 * log(1 - p)",
            "coordinates: [(name: \"s\", min: 0), (name: \"p\", min: 0, max: 1)]",
            &[1.0],
            (2.0_f64 / 12.0).ln(),
        ),
        ("x - 3", "coordinates: [(max: 3)]", &[1.0], 0.0),
    ];
    for (text, rest, weights, log_z) in cases {
        let exact = exact(&formula(text, rest));
        assert!(
            exact.weights.len() == weights.len()
                && total_variation(&exact.weights, weights) < 1e-3
                && (exact.log_z - log_z).abs() < 1e-3,
            "{text}: {exact:?}"
        );
    }
}

#[test]
fn quadrature_divides_a_shallow_valley_and_keeps_a_very_light_mode() {
    let density = |x: f64| (-(x * x - 1.0).powi(2) + 0.3 * x).exp();
    let valley = (0..60).fold(0.0, |x: f64, _| x.powi(3) - 0.075);
    let mass = |sign: f64| {
        (0..40_000).map(|cell| density(valley + sign * (f64::from(cell) + 0.5) * 1e-4)).sum::<f64>()
    };
    for text in ["-(x^2 - 1)^2 + 0.3 * x - y^2 / 2", "-(y^2 - 1)^2 + 0.3 * y - x^2 / 2"] {
        let found = exact(&formula(text, "")).weights[0];
        assert!((found - mass(-1.0) / (mass(-1.0) + mass(1.0))).abs() < 4e-4, "{text}: {found}");
    }
    let light =
        formula("logsumexp(-x^2 - y^2, -30 - (x - 20)^2 - y^2)", "starts: [[0, 0], [20, 0]]");
    assert!((exact(&light).weights[1].ln() + 30.0).abs() < 1e-3);
}

#[test]
fn a_sample_belongs_to_its_basin_and_not_to_the_nearest_start() {
    let unequal = formula(
        "logsumexp(normal_lpdf(x, 0, 0.05) + normal_lpdf(y, 0, 0.05), normal_lpdf(x, 6, 2) + normal_lpdf(y, 0, 2))",
        "starts: [[0, 0], [6, 0]]",
    );
    let points =
        Points::from_rows(2, [[0.1, 0.1], [1.0, 0.0], [0.0, 1.0], [-0.15, 0.0], [30.0, 0.0]]);
    assert_eq!(unequal.modes.assign(&points).unwrap(), [0, 1, 1, 0, 1]);
    // The valley of this double well is at x = −0.2696, whatever y is.
    let well = formula("-(x^2 - 1)^2 + x - y^2", "starts: [[1, 0], [-1, 0]]");
    let points = Points::from_rows(2, [[-0.28, 2.5], [-0.28, 0.0], [-0.26, -2.5], [0.0, 0.0]]);
    assert_eq!(well.modes.assign(&points).unwrap(), [1, 1, 0, 0]);
}

#[test]
fn a_thin_wave_keeps_its_far_ends_from_a_round_neighbour() {
    let wave = formula(
        "logsumexp(normal_lpdf(x, 0, 1) + normal_lpdf(y, -15, 1), normal_lpdf(x, 0, 8) + normal_lpdf(y, sin(x), 0.02))",
        "starts: [[0, -15], [0, 0]]",
    );
    let points = Points::from_rows(2, [-22.0_f64, -9.0, 4.0, 17.5].map(|x| [x, x.sin() + 0.01]));
    assert_eq!(wave.modes.assign(&points).unwrap(), [1; 4]);
}

#[test]
fn the_search_finds_modes_in_any_units_and_merges_duplicates() {
    for (unit, origin) in [(1.0, 0.0), (1e-3, 7.0), (1e3, -1e6)] {
        let text = format!(
            "logsumexp(k, 0, 3, sum(i, 0, 5, -((x[i] - {origin}) / {unit} - 5 * sin(3 * k + i * k))^2 * (1 + k)))"
        );
        let target = formula(&text, "dim: 6");
        assert_eq!(target.modes.found_starts.len(), 4, "{unit}: {:?}", target.modes.found_starts);
        assert!(target.modes.notes[0].contains("can miss") && target.modes.other_peaks.is_empty());
    }
    assert_eq!(formula("sum(i, 0, 2, -(x[i]^2 - 4)^2)", "dim: 3").modes.found_starts.len(), 8);
    assert_eq!(formula("-100 * (y - x^2)^2 - (1 - x)^2", "").modes.found_starts.len(), 1);
}

#[test]
fn what_cannot_be_sampled_is_explained() {
    let cases = [
        ("log(x) - x", "starts: [[1], [-2]]", "NaN at start point 1, (-2)"),
        ("if(x > 0, -x, -inf)", "starts: [[-1]]", "0 at start point 0"),
        ("-x^2", "dim: 2", "does not fall off along x1"),
        ("x^2", "", "does not fall off along x0"),
        ("if(x > 1e8, -x, -inf)", "", "give a start point"),
    ];
    for (text, rest, words) in cases {
        let outcome = try_target(&format!("Formula(log_density: {text:?}, {rest})")).map(drop);
        assert!(
            outcome.as_ref().is_err_and(|halt| halt.to_string().contains(words)),
            "{text}: {outcome:?}"
        );
    }
    assert!(formula("-x^2", "starts: [[-1], [1]]").modes.warnings[0].code() == "shared_peak");
}
