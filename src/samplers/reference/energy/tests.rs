use super::config::{Head, Negatives};
use super::*;
use crate::ground::halt::{Halt, Interrupt};
use crate::ground::math::frame::Frame;
use crate::ground::math::gaussian::Gaussian;
use crate::ground::math::lanes::{PACK, Pack, ROW, Row};
use crate::ground::math::mixture::Mixture;
use crate::ground::math::mixture::tests::skewed_pair;
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::ground::math::weights::log_sum_exp;
use crate::methods::gmm::Reference;
use crate::methods::mcmc::{Path, ReferenceSamples, State};
use crate::methods::nn::tests::assert_close;
use crate::methods::nn::{Backend, Gradient};
use crate::samplers::reference::Noising;

const NOISING: Noising = Noising {
    scheme: crate::ground::math::noising::Scheme::Vp,
    scale_to_samples: true,
    noise_max: 3.0,
    noise_min: 0.1,
    beta_max: 10.0,
};

/// An energy with a tilt that is not 0.
pub fn random_energy(reference: &Reference, noising: Noising, config: &EnergyConfig) -> Energy {
    let shape = Energy::untrained(reference, noising, config, Stream::new(0)).shape;
    let parameters = shape.layout.random(1.5, Stream::new(1));
    Energy::new(shape, parameters)
}

fn both_kinds() -> [Energy; 2] {
    let reference = Reference { frame: Frame::identity(2), mixture: skewed_pair() };
    let paper = EnergyConfig { width: 40, depth: 2, levels: 15, ..EnergyConfig::PAPER };
    [
        random_energy(&reference, NOISING, &EnergyConfig { levels: 15, ..EnergyConfig::OURS }),
        random_energy(&reference, Noising { scale_to_samples: false, ..NOISING }, &paper),
    ]
}

#[test]
fn the_score_matches_finite_differences_at_every_level() {
    for energy in both_kinds() {
        let evaluate = |position: Vec<Pack>| {
            let mut state = State::at(position, std::array::from_fn(|lane| lane));
            energy.evaluate(0, &mut [&mut state], &mut energy.scratch()).unwrap();
            state
        };
        let state = evaluate(skewed_pair().sample(PACK, Stream::new(0)).batch(0).to_vec());
        for axis in 0..2 {
            let [above, below] = [2e-3, -2e-3].map(|step| {
                evaluate(
                    (0..2)
                        .map(|i| state.position[i] + if i == axis { step } else { 0.0 })
                        .collect(),
                )
                .log_density
            });
            assert_close(
                &state.gradient[axis].0.map(|value| value as f32),
                &((above - below) / 4e-3).0.map(|value| value as f32),
                1e-3,
            );
        }
    }
}

#[test]
fn an_untrained_energy_is_the_noised_mixture_held_at_its_time_limit() {
    let reference = Reference { frame: Frame::identity(2), mixture: skewed_pair() };
    let energy = Energy::untrained(
        &reference,
        Noising { scale_to_samples: false, ..NOISING },
        &EnergyConfig::PAPER,
        Stream::new(0),
    );
    for (level, time) in [(0, 1.0_f64), (50, 0.5), (100, 0.2)] {
        let mut state =
            State::at(skewed_pair().sample(PACK, Stream::new(0)).batch(0).to_vec(), [level; PACK]);
        energy.evaluate(0, &mut [&mut state], &mut energy.scratch()).unwrap();
        let kept = (-0.1 * time - 4.95 * time * time).exp();
        let expected = skewed_pair()
            .map(|component| component.noised(kept.sqrt(), (1.0 - kept).sqrt()))
            .log_density(&state.position, None, &mut Vec::new());
        assert!((state.log_density - expected).map(f64::abs).all_below(1e-5), "level {level}");
    }
}

#[test]
#[cfg(feature = "burn")]
fn the_fused_tilt_matches_the_burn_module() {
    use crate::methods::nn::{cpu_device, download, upload};
    for energy in both_kinds() {
        let mut workspace = TiltWorkspace::new(&energy);
        Stream::new(0).lanes().fill_normal(&mut workspace.points);
        let by_point = |rows: &[Row]| {
            (0..ROW).flat_map(|lane| rows.iter().map(move |row| row.0[lane])).collect::<Vec<f32>>()
        };
        let module = TensorTilt::new(&energy, &cpu_device());
        let points = upload(by_point(&workspace.points), [1, ROW, 2], &cpu_device());
        let (value, gradient) = module.value_and_gradient(0.13, points.clone());
        assert_close(
            &energy.tilt(Row::splat(0.13), &mut workspace).0,
            &download(value).unwrap(),
            1e-4,
        );

        let mut sums = Gradient::new(&energy.shape.layout);
        let mut flat = energy.parameters.clone();
        energy.add_parameter_gradient(Row::splat(1.0), &mut workspace, &mut sums);
        sums.drain_into(&mut flat);
        let gradients = module.forward(0.13, points.autodiff()).sum().backward();
        assert_close(&flat, &download(module.module.network.gradient(&gradients)).unwrap(), 1e-4);
        energy.tilt_gradient(&mut workspace);
        assert_close(&by_point(&workspace.gradient), &download(gradient).unwrap(), 1e-4);
    }
}

/// Two bumps of unequal weight on the line.
fn bumps() -> Mixture {
    Mixture::new(
        [-1.0, 1.0].map(|mean| Gaussian::diagonal(vec![mean], vec![0.12])).into(),
        &[0.7, 0.3],
    )
}

/// Trains a tilt of one Gaussian on draws from [`bumps`].
fn trained(config: EnergyConfig) -> (EnergyFit, Result<(), Halt>) {
    trained_on(config, Backend::Fused)
}

fn trained_on(config: EnergyConfig, backend: Backend) -> (EnergyFit, Result<(), Halt>) {
    let samples = ReferenceSamples::in_step(bumps().sample(20_000, Stream::new(0)), 1, 1);
    let reference = Reference {
        frame: Frame::identity(1),
        mixture: Mixture::new(vec![Gaussian::diagonal(vec![-0.4], vec![0.96])], &[1.0]),
    };
    let small = EnergyConfig {
        levels: 7,
        batch: 256,
        frequencies: 8,
        bandwidth: 5.0,
        width: 32,
        depth: 2,
        ..config
    };
    let mut fit =
        EnergyFit::new(&samples, &reference, NOISING, small, Stream::new(0), backend).unwrap();
    let outcome = (0..fit.progress().1).try_for_each(|_| fit.advance(&Interrupt::default()));
    (fit, outcome)
}

/// KL(noised bumps ‖ the energy's density) at a level, by quadrature.
fn divergence(energy: &Energy, level: usize) -> f64 {
    let noise = energy.shape.grid.noise(level);
    let grid = Points::from_rows(1, (0..800).map(|cell| [f64::from(cell) * 0.01 - 4.0]));

    let model: Vec<f64> = energy
        .base_at(noise)
        .log_densities(&grid)
        .iter()
        .zip(energy.tilt_in_target_coordinates(noise, &grid, false).0)
        .map(|(base, tilt)| base + tilt)
        .collect();
    let log_z = log_sum_exp(&model) + 0.01_f64.ln();
    bumps()
        .preserving(noise)
        .log_densities(&grid)
        .iter()
        .zip(model)
        .map(|(truth, model)| 0.01 * truth.exp() * (truth - model + log_z))
        .sum()
}

#[test]
fn every_scheme_learns_a_known_density_at_several_levels() {
    let likelihood = |negatives: Negatives| EnergyConfig {
        classifier_updates: 0,
        likelihood_updates: 500,
        negatives,
        ..EnergyConfig::OURS
    };
    let methods = [
        EnergyConfig { classifier_updates: 800, ..EnergyConfig::OURS },
        EnergyConfig { classifier_updates: 400, likelihood_updates: 100, ..EnergyConfig::OURS },
        likelihood(Negatives::ReplicaExchange),
        EnergyConfig { head: Head::Dot, ..likelihood(Negatives::ReplicaExchange) },
        likelihood(Negatives::Smc),
        likelihood(Negatives::DiffusionAssisted),
        likelihood(Negatives::AnnealedLangevin),
        EnergyConfig { mcmc_steps: 30, ..likelihood(Negatives::Recovery) },
    ];
    let before = divergence(
        trained(EnergyConfig { classifier_updates: 0, ..EnergyConfig::OURS }).0.energy(),
        7,
    );
    assert!((before - 0.43).abs() < 0.01, "{before}");
    for config in methods {
        let (fit, outcome) = trained(config);
        // The last two never weigh one bump against the other at low noise, by design.
        let is_local =
            matches!(config.negatives, Negatives::AnnealedLangevin | Negatives::Recovery);
        for level in [4, 7] {
            let after = divergence(fit.energy(), level);
            assert!(
                outcome.is_ok() && after < before / if is_local { 3.0 } else { 20.0 },
                "{config:?}, level {level}: {after}"
            );
        }
    }
}

#[test]
fn a_diverging_energy_stops_and_keeps_the_last_good_model() {
    let (fit, outcome) = trained(EnergyConfig {
        classifier_updates: 0,
        likelihood_updates: 500,
        rate: 10.0,
        ..EnergyConfig::OURS
    });
    assert!(
        matches!(outcome, Err(Halt::Failed(message)) if message.starts_with("the energy diverged at update"))
    );
    assert!(divergence(fit.energy(), 7) < 200.0);
}

#[test]
#[cfg(feature = "gpu")]
#[ignore = "needs a graphics adapter"]
fn the_device_gives_the_same_chains_and_gradients() {
    use super::learner::{HostTilt, TiltLearner};
    let gpu = crate::methods::gpu::Gpu::open().unwrap();
    let data = skewed_pair().sample(500, Stream::new(0));
    let interrupt = Interrupt::default();
    let [ours, paper] = both_kinds().map(std::sync::Arc::new);
    let short = EnergyConfig {
        classifier_updates: 1,
        batch: 200,
        chains: 16,
        mcmc_steps: 3,
        ..EnergyConfig::OURS
    };
    for (energy, negatives) in [(ours, Negatives::Recovery), (paper, Negatives::ReplicaExchange)] {
        let config = EnergyConfig { negatives, ..short };
        let source =
            examples::Source { config, energy: &energy, data: &data, stream: Stream::new(0) };
        let mut host = HostTilt::new(energy.clone());
        let mut device = device::DeviceTilt::new(gpu, energy.clone(), 400).unwrap();
        // The classifier's update, and then the likelihood's.
        for update in 0..2 {
            let learners: [&mut dyn TiltLearner; 2] = [&mut host, &mut device];
            let [expected, found] = learners.map(|learner| {
                let examples = source.examples(update, learner, &mut None, &interrupt).unwrap();
                let parts = learner.differentiate(&examples, &interrupt).unwrap();
                learner.step(Some(true), 0.0).unwrap();
                parts
                    .iter()
                    .flat_map(|(_, own)| [own.gap as f32, own.size as f32])
                    .collect::<Vec<_>>()
            });
            assert_close(&found, &expected, 1e-4);
            let gradient = crate::ground::math::parallel::sum(&host.gradients).unwrap();
            assert_close(&device.networks.gradient(), &gradient, 1e-3);
        }
    }
}

#[test]
#[cfg(feature = "gpu")]
#[ignore = "needs a graphics adapter"]
fn the_device_trains_the_same_energy() {
    let gpu = crate::methods::gpu::Gpu::open().unwrap();
    let config =
        EnergyConfig { classifier_updates: 40, likelihood_updates: 2, ..EnergyConfig::OURS };
    let [host, device] =
        [Backend::Fused, Backend::Gpu].map(|backend| trained_on(config, backend).0);
    assert_eq!(*device.placement(), gpu.placement(Backend::Gpu));
    let [expected, found] = [host, device].map(|fit| divergence(fit.energy(), 7));
    // Untrained, it is 0.43.
    assert!(expected < 0.2 && (found - expected).abs() < 1e-3, "{found} against {expected}");
}
