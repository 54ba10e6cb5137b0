//! The metrics against POT, SciPy and ArviZ. `tests/fixtures/metrics.py` made the values.

use serde_json::Value;

use super::distances::{mmd, sliced_ks, squared_distances};
use super::sinkhorn::transport_cost;
use super::*;
use crate::ground::halt::Interrupt;
use crate::ground::math::mixing::mixing;
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::ground::math::weights::Weights;
use crate::problems::target::tests::target;

fn fixture<T: serde::de::DeserializeOwned>(key: &str) -> T {
    let all: Value =
        serde_json::from_str(include_str!("../../../tests/fixtures/metrics.json")).unwrap();
    serde_json::from_value(all[key].clone()).unwrap()
}

#[track_caller]
fn assert_matches(key: &str, found: f64, tolerance: f64) {
    let expected: f64 = fixture(key);
    assert!((found / expected - 1.0).abs() < tolerance, "{key}: {found} against {expected}");
}

#[test]
fn distances_match_pot_and_scipy() {
    let [a, b, directions] =
        ["a", "b", "directions"].map(|key| Points::from_rows(3, fixture::<Vec<Vec<f64>>>(key)));
    let cost = transport_cost(
        &squared_distances(&a, &b),
        b.len(),
        fixture("epsilon"),
        1e-10,
        &Interrupt::default(),
    );
    assert_matches("w2", cost.unwrap().sqrt(), 1e-7);
    assert_matches("mmd", mmd(&a, &b, fixture("bandwidth")), 1e-10);
    assert_matches("sliced_ks", sliced_ks(&a, &b, &directions), 1e-12);
}

#[test]
fn weights_and_chains_match_scipy_and_arviz() {
    let log_weights: Vec<f64> = fixture("log_weights");
    let weights = Weights::new(&log_weights).unwrap();
    assert_matches("log_z", weights.log_mean, 1e-12);
    assert_matches("ess", weights.ess(), 1e-12);
    assert_matches("forward_log_z", ForwardScores::new(&log_weights).unwrap().log_z, 1e-12);
    assert_matches("pareto_k", weights.tail().unwrap().pareto_k, 1e-9);
    let chains = mixing(&fixture::<Vec<Vec<f64>>>("chains").concat(), 400).unwrap();
    // Our normal scores are good to 5·10⁻⁴, and R̂ − 1 is a thousandth.
    assert_matches("r_hat", chains.r_hat, 1e-5);
    // ArviZ adds half of the first pair of lags that it drops, which is under 0.1 in about 6.
    assert_matches("chain_ess", chains.ess, 0.02);
}

#[test]
fn a_lost_mode_stands_far_above_the_floor_and_exact_samples_do_not() {
    let truth = target("TwoModes(dim: 4)").truth;
    let no_interrupt = Interrupt::default();
    let exact = ExactSamples::new(&truth, 4, &no_interrupt).unwrap().unwrap();
    let measure = |logits: [f64; 2]| {
        let samples =
            truth.mixture().unwrap().with_logits(logits.into()).sample(8192, Stream::new(7));
        exact.measure(&samples, &no_interrupt).unwrap().unwrap()
    };
    let lost = measure([0.0, -50.0]);
    let exact = measure([2.0_f64.ln(), 0.0]);
    // A third of the mass moves a distance of 4; the count of 1024 has an error of 4.4%.
    assert!((lost[0].value.powi(2) / (16.0 / 3.0) - 1.0).abs() < 0.18, "{lost:?}");
    assert!(
        lost.iter()
            .zip(exact)
            .all(|(lost, exact)| lost.value > 3.0 * lost.exact && exact.value < 3.0 * exact.exact)
    );
}
