//! Every rival on two easy targets, whose answers are known in closed form.

use std::sync::Arc;

use crate::ground::density::{Density, VectorDensity};
use crate::ground::halt::Interrupt;
use crate::ground::math::lanes::{Pack, ROW};
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::methods::gmm::Fit;
use crate::methods::metrics::{Draws, Weighting};
use crate::methods::nn::Backend;
use crate::problems::target::tests::{exact, target};
use crate::runs::preset::Preset;
use crate::samplers::chains::McmcSettings;
use crate::samplers::chains::tests::finished;
use crate::samplers::sampler::{Initial, Inputs, SamplerSettings};

pub const LOG_Z: f64 = 2.5;
const GAUSSIAN: &str =
    "Mixture(components: [(mean: [2, -1], covariance: Full([[1, 0.6], [0.6, 0.8]]))])";
pub const CLOSE_MODES: &str = "Mixture(components: [(weight: 3, mean: [-1, 0.5], covariance: Diagonal([0.3, 0.5])), (weight: 1, mean: [1.2, -0.3], covariance: Isotropic(0.2))])";
const SAMPLES: usize = 1 << 15;
/// Errors come from the scatter between this many stretches of the samples. Each holds whole
/// populations, and is far longer than a chain's memory.
const STRETCHES: usize = 32;

struct Unnormalised(Arc<dyn Density>);

impl VectorDensity for Unnormalised {
    fn dim(&self) -> usize {
        self.0.dim()
    }
    fn log_density(
        &self,
        batch: &[Pack],
        gradient: Option<&mut [Pack]>,
        scratch: &mut Vec<Pack>,
    ) -> Pack {
        self.0.log_density(batch, gradient, scratch).unwrap() + LOG_Z
    }
}

pub fn inputs(text: &str, settings: &dyn SamplerSettings) -> Inputs {
    let target = target(text);
    let starts = target.modes.starts;
    let density: Arc<dyn Density> = Arc::new(Unnormalised(target.density));
    let few = McmcSettings { samples: Some(4096), ..Default::default() };
    let samples = finished(density.clone(), &starts, &few).samples().clone();
    let fit = Fit::new(&samples, settings.fit(), Stream::new(0)).unwrap();
    let reference = fit.finish(&Interrupt::default()).unwrap();
    Inputs {
        density,
        samples,
        reference,
        energy: None,
        starts,
        initial: Initial::Fresh,
        chain_stream: Stream::new(0),
        is_brief: false,
        stream: Stream::new(0),
        backend: Backend::Fused,
        energy_fallback: None,
    }
}

fn sample(text: &str, sampler: &str) -> (Draws, Weighting) {
    let preset = Preset::from_ron(&format!("(target: {text}, sampler: {sampler})")).unwrap();
    let settings = preset.sampler.get();
    let no_interrupt = Interrupt::default();
    let mut sampler = settings.start(inputs(text, settings)).unwrap();
    while sampler.progress().0 < sampler.progress().1 {
        sampler.advance(&no_interrupt).unwrap();
    }
    (
        sampler.draw(Stream::new(1), 0..SAMPLES / ROW, &no_interrupt).unwrap(),
        sampler.properties().weighting,
    )
}

/// Checks Σ w f / Σ w or, with no `f`, the mean of w/Z, to 4.5 standard errors (a t law of 31
/// degrees of freedom passes that once in 10⁴) and any `bias` of the method's own.
#[track_caller]
fn assert_mean(
    draws: &Draws,
    weighs: bool,
    f: Option<&dyn Fn(usize) -> f64>,
    exact: f64,
    bias: f64,
    what: &str,
) {
    let weight = |index: usize| if weighs { (draws.log_weights[index] - LOG_Z).exp() } else { 1.0 };
    let term =
        |index: usize| f.map_or(weight(index) - exact, |f| weight(index) * (f(index) - exact));
    let length = SAMPLES / STRETCHES;
    let stretch = |first: usize| [(first..first + length).map(term).sum::<f64>() / length as f64];
    let (mean, variance) =
        Points::from_rows(1, (0..SAMPLES).step_by(length).map(stretch)).moments();
    let error = (variance[0] / (STRETCHES - 1) as f64).sqrt();
    assert!(error < 0.03, "{what}: the test has no power, at ± {error}");
    assert!(mean[0].abs() < 4.5 * error + bias, "{what}: off by {} ± {error}", mean[0]);
}

/// `bias` is allowed where weights do not correct the samples: a network's, or a finite path's.
fn check(sampler: &str, bias: f64) {
    let (draws, weighting) = sample(GAUSSIAN, sampler);
    let x = |index| draws.points.get(index, 0) - 2.0;
    let y = |index| draws.points.get(index, 1) + 1.0;
    let moments: [(&dyn Fn(usize) -> f64, f64); 5] = [
        (&x, 0.0),
        (&y, 0.0),
        (&|i| x(i) * x(i), 1.0),
        (&|i| x(i) * y(i), 0.6),
        (&|i| y(i) * y(i), 0.8),
    ];
    let weighs = weighting != Weighting::None;
    for (index, (f, exact)) in moments.into_iter().enumerate() {
        assert_mean(&draws, false, Some(f), exact, bias, &format!("{sampler}, raw moment {index}"));
        if weighs {
            assert_mean(&draws, true, Some(f), exact, 0.0, &format!("{sampler}, moment {index}"));
        }
    }
    let pair = sample(CLOSE_MODES, sampler).0;
    let truth = target(CLOSE_MODES);
    let modes = truth.modes.assign(&pair.points).unwrap();
    let weight = exact(&truth).weights[1];
    let in_light = |index: usize| f64::from(modes[index]);
    assert_mean(
        &pair,
        false,
        Some(&in_light),
        weight,
        0.3 * bias,
        &format!("{sampler}, raw weight"),
    );
    if weighs {
        assert_mean(&pair, true, Some(&in_light), weight, 0.0, &format!("{sampler}, weight"));
        assert_mean(&draws, true, None, 1.0, 0.0, &format!("{sampler}, Z of the Gaussian"));
        assert_mean(&pair, true, None, 1.0, 0.0, &format!("{sampler}, Z of the pair"));
    }
}

/// What an approximate sampler's raw moments may be off by; the modes' weights get 0.3 of it.
const APPROXIMATE: f64 = 0.1;

#[test]
fn local_chains() {
    ["Mala()", "Rwmh()", "Hmc()", "Nuts()", "Mala(recipe: Paper)"]
        .into_iter()
        .for_each(|sampler| check(sampler, 0.0));
}

#[test]
fn annealed_samplers() {
    for sampler in [
        "Smc()",
        "Smc(tuned_path: false)",
        "Smc(systematic: false, levels: 16)",
        "ReplicaExchange()",
        "ReplicaExchange(recipe: Paper, levels: 7, chains: 32)",
    ] {
        check(sampler, 0.0);
    }
    check("AnnealedLangevin()", APPROXIMATE);
}

fn check_variational(name: &str, loss: &str) {
    // CMCD's Langevin steps are unadjusted, which adds a bias that its loss hardly sees.
    let bias = if name == "Cmcd" { 2.0 * APPROXIMATE } else { APPROXIMATE };
    check(&format!("{name}(loss: {loss}, updates: 500, steps: 64, width: 32)"), bias);
}

#[test]
fn a_variational_sampler_under_each_loss() {
    check_variational("Pis", "LogVariance");
    check_variational("Cmcd", "ReverseKl");
}

#[test]
#[ignore = "takes about half a minute"]
fn long_every_variational_sampler_under_both_losses() {
    for name in ["Pis", "Dds", "Dis", "Cmcd"] {
        check_variational(name, "LogVariance");
        check_variational(name, "ReverseKl");
    }
}

#[test]
fn idem() {
    check("Idem()", APPROXIMATE);
}

#[test]
fn pdds() {
    check("Pdds(updates: 500, steps: 32, moves: 1)", 0.0);
    check("Pdds(recipe: Paper, updates: 1000, steps: 32, particles: 1024)", 0.0);
}

/// On this seed, the learnt potential ranks one mode far below the other at middling noise.
#[test]
fn pdds_keeps_a_mode_that_its_potential_underrates() {
    let text =
        "(seed: 1, samples: 4096, target: TwoModes(), sampler: Pdds(), check: (effort: 0.05))";
    let weights =
        crate::run(&Preset::from_ron(text).unwrap(), Backend::Fused).unwrap().mode_weights;
    let [found, error] = [weights.weighted, weights.stderr].map(|own| own.unwrap()[1]);
    assert!(error < 0.05 && (found - 1.0 / 3.0).abs() < 4.0 * error.max(0.01), "{found} ± {error}");
}

/// The funnel's log Z is 0.
#[test]
fn pdds_rolls_back_a_potential_that_leads_the_particles_away() {
    let log_z = |roll_back: bool| {
        let text = format!(
            "(samples: 1024, target: Funnel(), sampler: Pdds(updates: 100, steps: 32, particles: 256, roll_back: {roll_back}))"
        );
        crate::run(&Preset::from_ron(&text).unwrap(), Backend::Fused).unwrap().log_z.unwrap()
    };
    let [kept, rolled_back] = [false, true].map(log_z);
    assert!(kept < -100.0 && rolled_back.abs() < 5.0, "{kept}, {rolled_back}");
}

#[test]
fn chains_with_no_weights_still_end_inside_the_support() {
    for sampler in ["AnnealedLangevin(levels: 4)", "ReplicaExchange(levels: 3, warmup: 50)"] {
        let points = sample("Checkerboard()", sampler).0.points;
        assert!(
            target("Checkerboard()")
                .density
                .log_densities(&points)
                .unwrap()
                .iter()
                .all(|value| value.is_finite())
        );
    }
}
