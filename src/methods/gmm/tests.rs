use super::*;
use crate::ground::math::gaussian::Gaussian;
use crate::ground::math::mixture::tests::skewed_pair;
use crate::ground::math::points::Points;
use crate::problems::target::tests::target;
use crate::samplers::chains::McmcSettings;
use crate::samplers::chains::tests::finished;

fn one_chain(points: Points) -> Arc<ReferenceSamples> {
    Arc::new(ReferenceSamples::in_step(points, 1, 1))
}

fn fit(
    samples: &Arc<ReferenceSamples>,
    components: Option<usize>,
    covariance: Option<Covariance>,
) -> Fit {
    let mut fit = Fit::new(
        samples,
        FitSettings { components, covariance, ..FitSettings::default() },
        Stream::new(0),
    )
    .unwrap();
    while !fit.is_done() {
        fit.advance(&Interrupt::default()).unwrap();
    }
    fit
}

#[test]
fn em_recovers_a_mixture_and_never_loses_likelihood() {
    let count = 40_003;
    let fit = fit(
        &one_chain(skewed_pair().sample(count, Stream::new(1))),
        Some(2),
        Some(Covariance::Full),
    );
    assert!(fit.log_likelihoods().windows(2).all(|pair| pair[1] > pair[0] - 1e-9));
    let mixture = fit.reference().in_target_coordinates();
    let heavy = usize::from(mixture.weights()[1] > 0.5);
    let component = &mixture.components()[heavy];
    // Four standard errors of a share, a mean of variance 0.5 and a covariance of 0.3.
    let error = 4.0 / (0.75 * count as f64).sqrt();
    assert!((mixture.weights()[heavy] - 0.75).abs() < 0.4 * error);
    assert!((component.mean()[0] - 1.0).abs() < 0.71 * error);
    assert!((component.covariance_between(&[1.0, 0.0], &[0.0, 1.0]) - 0.3).abs() < 0.54 * error);
}

#[test]
fn narrow_components_far_from_the_origin_keep_their_variance() {
    let components = [0.0, 9999.0].map(|centre| Gaussian::diagonal(vec![1e6 + centre], vec![1e-4]));
    let draws = components
        .map(|component| Mixture::new(vec![component], &[1.0]).sample(8000, Stream::new(0)));
    let points =
        Points::from_rows(1, (0..16_000).map(|index| [draws[index % 2].get(index / 2, 0)]));
    let fit = fit(&Arc::new(ReferenceSamples::in_step(points, 2, 1)), Some(2), None);
    for component in fit.reference().in_target_coordinates().components() {
        assert!((component.variances()[0] / 1e-4 - 1.0).abs() < 4.0 * (2.0 / 8000.0_f64).sqrt());
    }
}

#[test]
fn lone_points_repeats_and_too_many_components_still_give_a_density() {
    let mut outlier = skewed_pair().sample(500, Stream::new(0));
    outlier.push([500.0, 500.0]);
    let repeats = Points::from_rows(2, (0..90).map(|index| [f64::from(index % 3), 7.0]));
    for points in [outlier, repeats, Points::from_rows(2, [[1.0, 2.0]; 16])] {
        let samples = one_chain(points);
        for (components, covariance) in [
            (Some(24), Some(Covariance::Diagonal)),
            (Some(24), Some(Covariance::Full)),
            (None, None),
        ] {
            let mixture = fit(&samples, components, covariance).reference().in_target_coordinates();
            assert!(
                mixture
                    .components()
                    .iter()
                    .flat_map(Gaussian::variances)
                    .all(|variance| variance.is_normal() && *variance > 0.0)
            );
            assert!(mixture.log_weights().iter().all(|value| value.is_finite()));
            assert!(
                mixture
                    .log_density(samples.points.batch(0), None, &mut Vec::new())
                    .sum()
                    .is_finite()
            );
        }
    }
}

#[test]
fn the_search_finds_the_family_and_naming_it_gives_the_same_fit() {
    for (text, components, covariance) in [
        ("TwoModes()", 2..=2, Covariance::Diagonal),
        ("TwoModes(covariance: FullHard)", 2..=2, Covariance::Full),
        ("Rings(radii: [10, 20, 30])", 96..=384, Covariance::Full),
        ("Rings()", 48..=192, Covariance::Full),
    ] {
        let target = target(text);
        let chains = finished(target.density, &target.modes.starts, &McmcSettings::default());
        let found = fit(chains.samples(), None, None);
        let family = found.family();
        assert!(
            components.contains(&family.components) && family.covariance == covariance,
            "{text}: {family:?}"
        );
        assert_eq!(
            fit(chains.samples(), Some(family.components), Some(covariance)).reference().mixture,
            found.reference().mixture
        );
    }
}
