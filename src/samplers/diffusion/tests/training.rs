//! Training: where it ends, and how it stops.

use super::*;

#[test]
fn every_recipe_moves_the_raw_mean_to_the_targets() {
    let paper = LrdsConfig {
        updates: 300,
        batch: 128,
        rate: 2e-3,
        decay: true,
        ..Recipe::Paper.config(None)
    };
    for config in [
        Recipe::Fast.config(None),
        LrdsConfig { updates: 300, ..Recipe::Guided.config(None) },
        paper,
    ] {
        let mut rds = sampler(config, density(), Backend::Fused);
        train(&mut rds).unwrap();
        let draws = rds.draw(Stream::new(1), 0..256, &Interrupt::default()).unwrap();
        // The reference's mean is −0.25 and the target's 0.375; a 2% error in weight is 0.05,
        // and four standard errors are 0.04.
        assert!(
            (draws.points.moments().0[0] - 0.375).abs() < 0.09,
            "{config:?}: {:?}",
            draws.points.moments()
        );
        assert!(Weights::new(&draws.log_weights).unwrap().ess() > 0.9, "{config:?}");
    }
}

/// The reverse KL's gradient moves weight between modes only through the rare paths on a border,
/// so it is held to its own measure.
#[test]
fn the_reverse_kls_gradient_matches_finite_differences() {
    let config =
        LrdsConfig { loss: Loss::ReverseKl, steps: 20, width: 16, ..Recipe::Paper.config(None) };
    let model = untrained(&reference(), &config);
    let mut fused = FusedRollout::new();
    let paths = 4096 * ROW;
    roll(&mut fused, &model, paths / ROW, true);
    let gradient =
        fused.backward(&model, &vec![1.0 / paths as f32; paths], &Interrupt::default()).unwrap();
    let length = gradient.iter().map(|slope| slope * slope).sum::<f32>().sqrt();
    let [above, below] = [5e-3, -5e-3].map(|step| {
        let moved = model
            .parameters
            .iter()
            .zip(&gradient)
            .map(|(value, slope)| value + step * slope / length);
        roll(&mut fused, &Model::new(model.plan.clone(), moved.collect()), paths / ROW, false)
            .0
            .log_weights
    });
    // −log w also holds Σ √w g·ε, which the loss leaves out, since its mean is 0.
    let slopes = Points::from_rows(
        1,
        below.iter().zip(above).map(|(below, above)| [(below - above) / 1e-2]),
    );
    let (mean, variance) = slopes.moments();
    let error = (variance[0] / paths as f64).sqrt();
    assert!(
        error < 0.02 * mean[0] && (mean[0] - f64::from(length)).abs() < 4.0 * error,
        "{mean:?} ± {error} against {length}"
    );
}

#[test]
fn training_on_the_reverse_kl_raises_the_elbo() {
    let config = LrdsConfig {
        loss: Loss::ReverseKl,
        scheme: Scheme::Pbm,
        target_informed: true,
        steps: 50,
        updates: 400,
        batch: 128,
        rate: 2e-3,
        decay: true,
        ..Recipe::Paper.config(None)
    };
    let mut rds = sampler(config, density(), Backend::Fused);
    let elbo = |rds: &mut Rds| {
        let log_weights =
            rds.draw(Stream::new(1), 0..256, &Interrupt::default()).unwrap().log_weights;
        let mean = crate::ground::math::weights::mean(&log_weights);
        (
            mean,
            log_weights.iter().map(|value| (value - mean).powi(2)).sum::<f64>().sqrt()
                / log_weights.len() as f64,
        )
    };
    let before = elbo(&mut rds);
    train(&mut rds).unwrap();
    let after = elbo(&mut rds);
    assert!(
        after.0 - before.0 > 5.0 * before.1.hypot(after.1) && after.0 < LOG_Z,
        "{before:?} to {after:?}"
    );
}

#[test]
fn an_interrupted_update_changes_nothing() {
    let config = LrdsConfig { updates: 6, ..Recipe::Fast.config(None) };
    let [mut undisturbed, mut pestered] =
        [(); 2].map(|()| sampler(config, density(), Backend::Fused));
    train(&mut undisturbed).unwrap();
    let interrupt = Interrupt::default();
    std::thread::scope(|scope| {
        let worker = scope.spawn(|| {
            while pestered.progress().0 < 6 {
                assert!(matches!(pestered.advance(&interrupt), Ok(_) | Err(Halt::Interrupted)));
            }
        });
        for pause in (0..).take_while(|_| !worker.is_finished()) {
            interrupt.raise();
            std::thread::sleep(std::time::Duration::from_micros(100));
            interrupt.lower();
            std::thread::sleep(std::time::Duration::from_micros(20 * pause));
        }
    });
    let [undisturbed, pestered] =
        [undisturbed, pestered].map(|mut rds| rds.draw(Stream::new(1), 0..1, &interrupt).unwrap());
    assert_eq!(undisturbed, pestered);
}

#[test]
fn divergence_stops_training_and_keeps_a_finite_model() {
    let mut rds = sampler(
        LrdsConfig { rate: 10.0, loss: Loss::LogVariance, ..Recipe::Fast.config(None) },
        density(),
        Backend::Fused,
    );
    assert!(
        matches!(train(&mut rds), Err(Halt::Failed(message)) if message.starts_with("training diverged at update"))
    );
    let draws = rds.draw(Stream::new(1), 0..64, &Interrupt::default()).unwrap();
    assert!(draws.log_weights.iter().all(|value| value.is_finite()));
}

#[test]
fn nans_in_the_density_are_survived_unless_there_is_nothing_else() {
    let config = LrdsConfig { updates: 40, ..Recipe::Fast.config(None) };
    assert_eq!(
        train(&mut sampler(config, Scaled { broken_from: 2.0, ..density() }, Backend::Fused)),
        Ok(())
    );
    let hopeless =
        train(&mut sampler(config, Scaled { broken_from: -100.0, ..density() }, Backend::Fused));
    assert!(matches!(hopeless, Err(Halt::Failed(message)) if message.contains("NaN")));
}

#[test]
fn the_shown_guidance_approaches_the_exact_one() {
    let mut rds =
        sampler(LrdsConfig { steps: 48, ..Recipe::Guided.config(None) }, density(), Backend::Fused);
    train(&mut rds).unwrap();
    let diffusion = rds.diffusion().unwrap();
    let level = 28;
    let [target, own] =
        [diffusion.noised(&skewed_pair(), level), diffusion.noised_reference(level)]
            .map(|noised| noised.in_target_coordinates());
    let points = target.sample(320, Stream::new(0));
    let mut error = 0.0;
    let mut size = 0.0;
    for (batch, learned) in
        points.batches().zip(diffusion.guidance(level, &points).unwrap().batches())
    {
        let [ahead, behind] = [&target, &own].map(|mixture| {
            let mut score = [Pack::ZERO; 2];
            mixture.log_density(batch, Some(&mut score), &mut Vec::new());
            score
        });
        for axis in 0..2 {
            let exact = ahead[axis] - behind[axis];
            error += ((learned[axis] - exact) * (learned[axis] - exact)).sum();
            size += (exact * exact).sum();
        }
    }
    assert!(error < 0.1 * size, "{error} of {size}");
}
