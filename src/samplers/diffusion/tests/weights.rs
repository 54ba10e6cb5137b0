//! The weights and the integrators, against closed forms.

use super::*;

#[test]
fn the_mean_weight_is_z_for_a_random_guidance() {
    // The standard deviation of Σℓ: what the guidance adds to the log-weights.
    let strength = |model: &Model, draws: &Draws| {
        let own = model.plan.frame.mixture_to_target(&model.reference);
        let unguided = draws.points.batches().flat_map(|batch| {
            (density().log_density(batch, None, &mut Vec::new())
                - own.log_density(batch, None, &mut Vec::new()))
            .0
        });
        Points::from_rows(
            1,
            unguided.zip(&draws.log_weights).map(|(unguided, actual)| [unguided - actual]),
        )
        .moments()
        .1[0]
            .sqrt()
    };
    for steps in [1, 4, 32] {
        // The guidance is scaled until it matters, so that a wrong ℓ would show.
        let model = untrained(&reference(), &LrdsConfig { steps, ..Recipe::Fast.config(None) });
        let gain = 0.6 / strength(&model, &roll(&mut FusedRollout::new(), &model, 16, false).0);
        let mut parameters = model.parameters.clone();
        let [_, body, _] = model.plan.sections();
        parameters[body][model.plan.body.last().weights.start..]
            .iter_mut()
            .for_each(|value| *value *= gain as f32);
        let model = Model::new(model.plan, parameters);

        let (draws, _) = roll(&mut FusedRollout::new(), &model, 2048, false);
        let weights = Weights::new(&draws.log_weights).unwrap();
        assert!(
            strength(&model, &draws) > 0.4 && weights.log_mean_stderr() < 0.005,
            "K = {steps}: the test has no power"
        );
        assert!(
            (weights.log_mean - LOG_Z).abs() < 4.0 * weights.log_mean_stderr(),
            "K = {steps}: {}",
            weights.log_mean
        );
    }
}

#[test]
fn a_random_tilt_leaves_the_exact_steps_weights_exact() {
    let config = LrdsConfig { steps: 16, ..Recipe::Fast.config(None) };
    let [plain, tilted] =
        [None, Some(EnergyConfig { bandwidth: 4.0, depth: 1, ..EnergyConfig::OURS })].map(
            |energy| {
                Weights::new(
                    &roll(
                        &mut FusedRollout::new(),
                        &tilted(&reference(), energy, &config),
                        2048,
                        false,
                    )
                    .0
                    .log_weights,
                )
                .unwrap()
            },
        );
    assert!(
        tilted.ess() < 0.95 * plain.ess() && tilted.log_mean_stderr() < 0.01,
        "the test has no power: {} {}",
        tilted.ess(),
        plain.ess()
    );
    assert!((tilted.log_mean - LOG_Z).abs() < 4.0 * tilted.log_mean_stderr());
}

#[test]
fn the_exponential_integrator_widens_a_narrow_mode_as_its_recursion_says() {
    let variance = 5e-3;
    let config = Recipe::Paper.config(None);
    let mixture = Mixture::new(vec![Gaussian::diagonal(vec![1.0, 0.0], vec![variance; 2])], &[1.0]);
    let plan = Arc::new(
        Plan::new(&Reference { frame: Frame::identity(2), mixture }, None, &config).unwrap(),
    );
    let model = Model::new(plan.clone(), plan.initial_parameters(Stream::new(0)));
    let (draws, _) = roll(&mut FusedRollout::new(), &model, 512, false);

    let alpha =
        |k: i32| 0.1 * (1.0 - f64::from(k) / 100.0) + 4.95 * (1.0 - f64::from(k) / 100.0).powi(2);
    let expected = (0..100).fold(1.0, |spread, k| {
        let lambda = (alpha(k) - alpha(k + 1)).exp_m1();
        let kept = (-alpha(k)).exp();
        let growth = (1.0 + lambda).sqrt();
        (growth - 2.0 * (growth - 1.0) / (kept * variance + 1.0 - kept)).powi(2) * spread + lambda
    });
    assert!((expected / variance - 1.3).abs() < 0.05);
    assert!(
        (draws.points.moments().1[0] / expected - 1.0).abs() < 4.0 * (2.0 / 32_768.0_f64).sqrt()
    );
}

#[test]
fn every_scheme_with_either_integrator_carries_noise_to_the_reference() {
    let (mean, variance) = reference().in_target_coordinates().moments();
    for scheme in SCHEMES {
        for integrator in [Integrator::Exponential, Integrator::EulerMaruyama, Integrator::Exact] {
            let config = LrdsConfig {
                scheme,
                integrator,
                steps: 1000,
                beta_max: 20.0,
                width: 1,
                depth: 1,
                ..Recipe::Paper.config(None)
            };
            let plan = Arc::new(Plan::new(&reference(), None, &config).unwrap());
            let model = Model::new(plan.clone(), plan.initial_parameters(Stream::new(0)));
            let found = roll(&mut FusedRollout::new(), &model, 256, false).0.points.moments();
            for axis in 0..2 {
                // Four standard errors, and the integrators' own first-order error: a step changes
                // σ² by 2%.
                let error = 4.0 * (variance[axis] / 16_384.0).sqrt();
                assert!((found.0[axis] - mean[axis]).abs() < error, "{config:?}: {found:?}");
                assert!(
                    (found.1[axis] / variance[axis] - 1.0).abs()
                        < 4.0 * (2.0 / 16_384.0_f64).sqrt() + 0.02,
                    "{config:?}: {found:?}"
                );
            }
        }
    }
}

#[test]
fn weights_on_the_targets_own_paths_have_a_mean_inverse_of_one_over_z() {
    let mut rds =
        sampler(LrdsConfig { updates: 30, ..Recipe::Fast.config(None) }, density(), Backend::Fused);
    train(&mut rds).unwrap();
    let log_weights =
        rds.weigh_exact(&skewed_pair().sample(1 << 16, Stream::new(3)), Stream::new(4)).unwrap();
    let inverses =
        Weights::new(&log_weights.iter().map(|value| -value).collect::<Vec<_>>()).unwrap();
    assert!(
        (inverses.log_mean + LOG_Z).abs() < 4.0 * inverses.log_mean_stderr(),
        "{}",
        inverses.log_mean
    );
    assert!(
        inverses.log_mean_stderr() < 0.005 && log_weights.iter().sum::<f64>() / 65_536.0 > LOG_Z
    );
}
