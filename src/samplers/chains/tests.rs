use super::*;
use crate::ground::density::VectorDensity;
use crate::ground::halt::Halt;
use crate::ground::math::mixing::mixing;
use crate::problems::target::tests::{Case, target};

pub fn finished(density: Arc<dyn Density>, starts: &[Points], settings: &McmcSettings) -> Chains {
    let mut chains = Chains::new(density, starts, settings, Stream::new(0)).unwrap();
    while !chains.is_done() {
        chains.advance().unwrap();
    }
    chains
}

fn finished_on(target: &Case) -> Chains {
    finished(target.density.clone(), &target.modes.starts, &McmcSettings::default())
}

/// Asserts that a quantity's mean over the first group's chains is `exact`, within four
/// standard errors, and returns its effective sample size.
fn assert_mean(samples: &ReferenceSamples, exact: f64, quantity: impl Fn(&[f64]) -> f64) -> f64 {
    let trajectories = samples.trajectories();
    let indices = trajectories[..trajectories.len() / samples.groups].iter().flatten().copied();
    let values: Vec<f64> =
        indices.map(|index| quantity(&samples.points.point(index).collect::<Vec<_>>())).collect();
    let ess = mixing(&values, trajectories[0].len()).unwrap().ess;
    let (mean, variance) = Points::from_rows(1, values.chunks(1)).moments();
    assert!(
        (mean[0] - exact).abs() < 4.0 * (variance[0] / ess).sqrt(),
        "{} against {exact}",
        mean[0]
    );
    ess
}

/// The log of a Gamma(2) variable, which is skewed, cut off above `ceiling`.
struct LogGamma {
    ceiling: f64,
}

impl VectorDensity for LogGamma {
    fn dim(&self) -> usize {
        1
    }
    fn log_density(
        &self,
        batch: &[Pack],
        gradient: Option<&mut [Pack]>,
        _: &mut Vec<Pack>,
    ) -> Pack {
        if let Some(gradient) = gradient {
            gradient[0] = -batch[0].exp() + 2.0;
        }
        batch[0].map(|x| if x > self.ceiling { f64::NEG_INFINITY } else { 2.0 * x - x.exp() })
    }
}

fn one_start() -> [Points; 1] {
    [Points::from_rows(1, [[0.5]])]
}

#[test]
fn all_kernels_have_the_right_moments_on_a_skewed_target_at_a_large_step() {
    for kernel in [Kernel::Mala, Kernel::Rwmh, Kernel::Guided] {
        let settings = McmcSettings {
            kernel: Some(kernel),
            acceptance: Some(0.3),
            samples: Some(200_000),
            chains_per_mode: Some(21),
            ..Default::default()
        };
        let chains =
            finished(Arc::new(LogGamma { ceiling: f64::INFINITY }), &one_start(), &settings);
        assert!((chains.acceptance()[0] - 0.3).abs() < 0.1);
        // The mean is ψ(2) = 1 − Euler's constant, and E e^x = 2.
        assert_mean(chains.samples(), 0.422_784_335, |x| x[0]);
        assert_mean(chains.samples(), 2.0, |x| x[0].exp());
    }
}

#[test]
fn a_start_outside_the_support_is_named() {
    let Err(Halt::Failed(message)) = Chains::new(
        Arc::new(LogGamma { ceiling: 0.0 }),
        &one_start(),
        &McmcSettings::default(),
        Stream::new(0),
    ) else {
        panic!("the start was accepted");
    };
    assert_eq!(message, "the density is 0 at (0.5000), the start of mode 0");
}

#[test]
fn a_rotated_mode_of_condition_ten_thousand_is_explored_along_every_axis() {
    let target = target("TwoModes(dim: 32, covariance: FullHard, scale: 0.0025, condition: 10000)");
    let chains = finished_on(&target);
    let mode = &target.truth.mixture().unwrap().components()[0];
    for axis in [0, 15, 31] {
        let offset = |x: &[f64]| {
            mode.along_axes(&x.iter().map(|value| value + 1.0).collect::<Vec<_>>())[axis]
        };
        let ess = assert_mean(chains.samples(), mode.variances()[axis], |x| offset(x).powi(2));
        assert!(ess > 4000.0, "axis {axis}: {ess}");
    }
}

#[test]
fn tuning_does_not_throw_chains_out_of_a_light_mode() {
    let target = target("Rings(weights: [1, 300, 1])");
    let modes = target.modes.assign(&finished_on(&target).positions()).unwrap();
    assert!(modes.iter().enumerate().all(|(chain, &mode)| usize::from(mode) == chain / 64));
}

#[test]
fn only_slow_modes_are_thinned_more() {
    let thin = |text: &str| finished_on(&target(text)).resolved().thin.unwrap();
    assert_eq!(thin("TwoModes(dim: 2)"), 16);
    assert!(thin("Rings(radii: [10, 20, 30])") > 200);
}

#[test]
fn the_step_size_is_found_in_any_units() {
    for variance in [1e-16, 1e16] {
        let target = target(&format!(
            "Mixture(components: [(mean: [0, 0], covariance: Diagonal([{variance:e}, {:e}]))])",
            variance * 100.0
        ));
        let chains = finished_on(&target);
        assert!(assert_mean(chains.samples(), variance, |x| x[0] * x[0]) > 5000.0);
    }
}

#[test]
fn the_random_walk_is_chosen_only_where_the_gradient_says_nothing() {
    for (text, kernel) in [("Checkerboard()", Kernel::Rwmh), ("TwoModes()", Kernel::Mala)] {
        let target = target(text);
        let chains = Chains::new(
            target.density,
            &target.modes.starts,
            &McmcSettings::default(),
            Stream::new(0),
        )
        .unwrap();
        assert_eq!(chains.resolved().kernel, Some(kernel));
    }
}

#[test]
fn chains_continue_only_on_a_similar_target() {
    let first = target("Phi4()");
    let chains = finished(
        first.density,
        &first.modes.starts,
        &McmcSettings { samples: Some(1000), ..Default::default() },
    );
    let continues =
        |text: &str| chains.continued(target(text).density, 2, Stream::new(0)).unwrap().is_some();
    assert!(continues("Phi4(h: 0.003)"));
    assert!(
        !continues("Phi4(beta: 60)")
            && !continues("Phi4(dim: 31)")
            && !continues("TwoModes(dim: 32)")
    );
}

#[test]
fn in_thirty_dimensions_a_guided_walk_is_worth_several_random_ones() {
    let target = target(r#"Formula(dim: 30, log_density: "sum(i, 0, 29, 2 * x[i] - exp(x[i]))")"#);
    let [guided, random] = [Kernel::Guided, Kernel::Rwmh].map(|kernel| {
        let settings = McmcSettings {
            kernel: Some(kernel),
            samples: Some(16_384),
            warmup: Some(2000),
            thin: Some(20),
            ..Default::default()
        };
        let chains = finished(target.density.clone(), &target.modes.starts, &settings);
        assert_mean(chains.samples(), 0.422_784_335, |x| x[7])
    });
    assert!(guided > 2.0 * random, "{guided} against {random}");
}
