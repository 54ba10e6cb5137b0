use super::*;
use crate::estimator::answer::WeightEstimate;
use crate::runs::pipeline::tests::pipeline;
use crate::runs::preset::Preset;

/// 10,000 samples, of which `first` are in mode 0 with this log-weight, and the rest in mode 1.
fn estimate(first: usize, log_weight: f64) -> Estimate {
    let modes: Vec<u16> = (0..10_000).map(|index| u16::from(index >= first)).collect();
    let log_weights: Vec<f64> =
        modes.iter().map(|&mode| if mode == 0 { log_weight } else { 0.0 }).collect();
    Estimate::new(&log_weights, &modes, 2)
}

fn judged(first: &Estimate, mode_ess: [f64; 2], weight: f64, log_z: f64) -> Verdict {
    let problem = pipeline(Preset::open("two-modes").unwrap()).prepare().unwrap();
    let weights = WeightEstimate {
        log_z,
        log_z_stderr: 1e-3,
        log_weights: vec![weight.ln(), (1.0 - weight).ln()],
        log_weight_stderr: vec![1e-3; 2],
        ess: vec![1.0; 2],
    };
    let inputs = VerdictInputs {
        space: &problem.space,
        modes: &problem.modes,
        warnings: &problem.warnings,
        sampler: Some(&SamplerEvidence {
            has_own_draws: false,
            mcmc: &[0.5, 0.5],
            properties: Properties::new(Weighting::Importance),
            estimate: first,
            mode_ess: mode_ess.to_vec(),
        }),
        best: first,
        samples: first.count,
        answer: &Answer { weights: Some(weights), is_reliable: true, ..Answer::default() },
        is_rescued: false,
        unclear_share: 0.0,
    };
    inputs.verdict().0
}

/// Against a check that gives mode 0 this weight, and agrees on log Z.
fn verdict(first: &Estimate, weight: f64) -> Verdict {
    judged(first, [1.0; 2], weight, first.weighted.as_ref().unwrap().log_z)
}

fn codes(verdict: &Verdict) -> Vec<&str> {
    verdict.warnings.iter().map(Warning::code).collect()
}

#[test]
fn a_mode_without_samples_is_lost_only_if_it_has_weight() {
    let lost = verdict(&estimate(0, 0.0), 0.3);
    assert_eq!((lost.trust, codes(&lost)), (Trust::Unsound, vec!["lost_modes"]));
    assert_eq!(verdict(&estimate(0, 0.0), 1e-9).trust, Trust::Sound);
}

#[test]
fn healthy_weights_that_disagree_with_the_check_are_unsound() {
    let verdict = verdict(&estimate(2000, 0.0), 0.3);
    assert_eq!(verdict.trust, Trust::Unsound);
    assert!(
        matches!(verdict.warnings[..], [Warning::Disagreement { own, second_opinion, .. }] if (own - 0.2).abs() + (second_opinion - 0.3).abs() < 1e-9)
    );
    assert_eq!(codes(&judged(&estimate(3000, 0.0), [1.0; 2], 0.3, 0.1)), ["disagreement"]);
}

#[test]
fn one_badly_sampled_mode_does_not_hide_in_the_pooled_ess() {
    assert_eq!(codes(&judged(&estimate(3000, 0.0), [0.001, 1.0], 0.3, 0.0)), ["low_ess"]);
}

#[test]
fn the_line_says_whether_mcmc_was_right() {
    assert!(verdict(&estimate(5050, 0.0), 0.5).line.ends_with("MCMC was already right here."));
    let line = verdict(&estimate(3000, 0.0), 0.3).line;
    assert!(line.ends_with("for mode 0, not 30.0%.") || line.ends_with("for mode 1, not 70.0%."));
    assert!(line.contains("MCMC was off: it said 50.0% for"), "{line}");
}

#[test]
fn a_tiny_error_bar_is_not_shown_as_zero() {
    assert!(verdict(&estimate(5000, -15.0), (-15.0_f64).exp()).line.contains("to ±0.01 points"));
}

/// One plus the quantiles of a Pareto law, scaled.
fn pareto(count: u32, shape: f64, size: f64) -> Estimate {
    let log_weight = |rank| (size * (f64::from(rank) / f64::from(count)).powf(-shape)).ln_1p();
    let log_weights: Vec<f64> = (1..=count).map(log_weight).collect();
    Estimate::new(&log_weights, &[0, 1].repeat(count as usize / 2), 2)
}

#[test]
fn a_heavy_tail_is_flagged_unless_it_is_too_light_to_matter() {
    for (size, expected) in [(1.0, vec!["high_pareto_k"]), (1e-4, vec![])] {
        let heavy = pareto(10_000, 0.9, size);
        assert!(heavy.weighted.as_ref().unwrap().tail.unwrap().pareto_k > 0.8);
        assert_eq!(codes(&verdict(&heavy, 0.5)), expected);
    }
}

#[test]
fn the_limit_on_pareto_k_follows_the_sample_size() {
    use crate::ground::math::weights::{Tail, max_pareto_k};
    assert_eq!([100, 100_000].map(max_pareto_k), [0.5, 0.7]);
    let tail = Tail { pareto_k: 0.6, mass: 0.2 };
    assert_eq!([100, 100_000].map(|count| tail.is_heavy(count)), [true, false]);
}

#[test]
fn a_nan_weight_is_counted_in_a_warning() {
    assert_eq!(
        verdict(&estimate(1, f64::NAN), 1e-9).warnings,
        [Warning::InvalidWeights { invalid: 1, samples: 10_000 }]
    );
}

#[test]
fn a_run_with_any_warning_is_not_sound_and_the_gravest_leads() {
    let mut verdict = verdict(&estimate(5000, 0.0), 0.5);
    let answer = verdict.line.clone();
    verdict.add(Warning::BackendFallback(crate::ground::warning::Fallback::NoAdapter));
    assert_eq!((verdict.trust, &verdict.line), (Trust::Qualified, &answer));
    verdict.add(Warning::FewSamples);
    assert_eq!((verdict.trust, &verdict.warnings[0]), (Trust::Unsound, &Warning::FewSamples));
}
