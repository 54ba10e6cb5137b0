//! The kernels against the fused code. In CI they run on software Vulkan.

use super::*;
use crate::ground::math::lanes::{PACK, PACKS_PER_ROW};
use crate::ground::warning::Fallback;
use crate::methods::gpu::{Gpu, Shader, to_quads};
use crate::methods::nn::Applied;
use crate::methods::nn::tests::assert_close;
use crate::samplers::diffusion::device::DeviceLearner;
use crate::samplers::diffusion::learner::{HostLearner, Learner, Level};
use crate::samplers::diffusion::placing::PlacedLearner;

const BLOCKS: usize = 3;

/// In place of the device's own noise, a table of what the fused code draws from stream 0.
fn fused_noise(plan: &Plan, replays: bool) -> impl FnOnce(&mut Shader) {
    let (dim, draws) = (plan.dim, (plan.steps.len() + 1) * (plan.dim + 1));
    let block = |block: usize| {
        let mut rng = Stream::new(0).at(block).lanes();
        let mut rows = vec![Row::ZERO; draws];
        let mut packs = vec![Pack::ZERO; dim];
        for part in (0..PACKS_PER_ROW).filter(|_| !replays) {
            rng.fill_normal_packs(&mut packs);
            rows.iter_mut().zip(&packs).for_each(|(row, &pack)| row.set_pack(part, pack));
            rows[dim].0[part * PACK..][..PACK].copy_from_slice(&rng.uniform().0[..PACK]);
        }
        for step in rows.chunks_mut(dim + 1).skip(1) {
            rng.fill_normal(&mut step[..dim]);
            step[dim] = if replays { Row::splat(0.5) } else { rng.uniform() };
        }
        to_quads(&rows).collect::<Vec<f32>>()
    };
    let table: Vec<f32> = (0..BLOCKS).flat_map(block).collect();
    move |shader: &mut Shader| {
        shader.table("DRAWS", table);
        shader.include(&format!(
            "fn normals(quad: u32, draw: u32) -> vec4f {{
                return look_up(DRAWS + 4u * (quad * {draws}u + draw) + vec4u(0u, 1u, 2u, 3u));
            }}
            fn uniforms(quad: u32, draw: u32) -> vec4f {{ return normals(quad, draw); }}"
        ));
    }
}

fn host(model: &Model, config: &LrdsConfig) -> HostLearner {
    HostLearner::new(Model::new(model.plan.clone(), model.parameters.clone()), config.clip, None)
}

fn twin(gpu: &Gpu, model: &Model, config: &LrdsConfig, replays: bool) -> DeviceLearner {
    DeviceLearner::with_noise(gpu, model, config, fused_noise(&model.plan, replays)).unwrap()
}

/// The log-weights of an update's paths.
fn differentiate(learner: &mut dyn Learner, interrupt: &Interrupt) -> Result<Vec<f32>, Halt> {
    let plan = learner.model().plan.clone();
    let density = &Level(plan.dim);
    let job =
        RolloutJob { density, stream: Stream::new(0), first_block: 0, record: true, interrupt };
    let mut ends = vec![Ends::default(); BLOCKS];
    learner.forward(job, &mut ends)?;
    let shares = coefficients(plan.components());
    let shares = (plan.integrator == Integrator::Exact).then_some(&shares[..]);
    learner.backward(&coefficients(BLOCKS * ROW), shares, interrupt)?;
    Ok(ends::collect(&ends, plan.dim).log_weights.iter().map(|&value| value as f32).collect())
}

#[track_caller]
fn assert_same_gradient(device: &DeviceLearner, host: &HostLearner) {
    let gradient = device.networks.gradient();
    for section in host.model().plan.sections() {
        if host.gradient[section.clone()].iter().all(|&slope| slope == 0.0) {
            assert!(gradient[section].iter().all(|&slope| slope == 0.0));
        } else {
            assert_close(&gradient[section.clone()], &host.gradient[section], 1e-3);
        }
    }
}

#[track_caller]
fn assert_matches_fused(gpu: &Gpu, model: &Model, config: &LrdsConfig) {
    let (mut host, mut device) = (host(model, config), twin(gpu, model, config, false));
    let interrupt = Interrupt::default();
    let expected = differentiate(&mut host, &interrupt).unwrap();
    assert_close(&differentiate(&mut device, &interrupt).unwrap(), &expected, 1e-4);
    assert_same_gradient(&device, &host);
}

/// Sizes that fill no block of four.
fn odd(dim: usize, components: usize) -> Reference {
    let wave = |seed: usize| (1.7 * seed as f64).sin();
    let component = |j: usize| {
        let root = nalgebra::DMatrix::from_fn(dim, dim, |a, b| 0.2 * wave(j + a * a + 3 * b));
        let covariance = &root * root.transpose() + nalgebra::DMatrix::identity(dim, dim) * 0.1;
        Gaussian::full((0..dim).map(|i| wave(j * dim + i)).collect(), covariance)
    };
    let weights: Vec<f64> = (1..=components).map(|j| j as f64).collect();
    let mixture = Mixture::new((0..components).map(component).collect(), &weights);
    Reference { frame: Frame::identity(dim), mixture }
}

#[test]
#[ignore = "needs a graphics adapter"]
fn given_the_same_noise_the_exact_step_matches_the_fused_code() {
    let gpu = Gpu::open().unwrap();
    let fast = Recipe::Fast.config(None);
    assert_matches_fused(gpu, &untrained(&diagonal(), &fast), &fast);
    let small = LrdsConfig { steps: 5, width: 10, depth: 1, ..fast };
    assert_matches_fused(gpu, &tilted(&odd(7, 5), Some(EnergyConfig::OURS), &small), &small);
}

#[test]
#[ignore = "needs a graphics adapter"]
fn given_the_same_noise_the_papers_step_matches_the_fused_code() {
    let gpu = Gpu::open().unwrap();
    let paper = LrdsConfig { steps: 22, ..Recipe::Paper.config(None) };
    assert_matches_fused(gpu, &untrained(&odd(5, 3), &paper), &paper);
    let energy = EnergyConfig { width: 16, depth: 2, ..EnergyConfig::PAPER };
    let small = LrdsConfig { steps: 10, width: 18, ..paper };
    assert_matches_fused(gpu, &tilted(&diagonal(), Some(energy), &small), &small);
}

#[test]
#[ignore = "needs a graphics adapter"]
fn replayed_paths_give_the_fused_codes_gradient() {
    let gpu = Gpu::open().unwrap();
    let config = LrdsConfig { steps: 6, width: 16, ..Recipe::Fast.config(None) };
    let model = untrained(&reference(), &config);
    let (mut host, mut device) = (host(&model, &config), twin(gpu, &model, &config, true));
    let points = reference().mixture.sample(BLOCKS * ROW, Stream::new(1));
    let interrupt = Interrupt::default();
    for learner in [&mut host as &mut dyn Learner, &mut device] {
        learner.replay(&points, Stream::new(0), &interrupt).unwrap();
        learner.backward(&coefficients(BLOCKS * ROW), None, &interrupt).unwrap();
    }
    assert_same_gradient(&device, &host);
}

#[test]
#[ignore = "needs a graphics adapter"]
fn adam_and_its_guard_match_in_buffers_too_small_for_the_batch() {
    let gpu = Gpu::open().unwrap();
    let config =
        LrdsConfig { steps: 30, width: 8, depth: 1, batch: 1, ..Recipe::Fast.config(None) };
    let model = untrained(&reference(), &config);
    // A block records 2000 vectors.
    let mut small = gpu.clone();
    small.capacity = 5400;
    let (mut host, mut device) = (host(&model, &config), twin(&small, &model, &config, false));
    let moves = |learner: &dyn Learner| -> Vec<f32> {
        let now = &learner.model().parameters;
        now.iter().zip(&model.parameters).map(|(now, before)| now - before).collect()
    };
    let diverged = Applied::Diverged { skipped: 2 };
    for (is_usable, expected) in [
        (true, Applied::Moved),
        (true, Applied::Moved),
        (false, Applied::Skipped),
        (false, diverged),
    ] {
        for learner in [&mut host as &mut dyn Learner, &mut device] {
            differentiate(learner, &Interrupt::default()).unwrap();
            assert_eq!(learner.step(is_usable, 1e-3, 2), Ok(expected));
        }
        assert_close(&moves(&device), &moves(&host), 1e-2);
    }
    let before = moves(&device);
    device.backward(&[f32::NAN; BLOCKS * ROW], None, &Interrupt::default()).unwrap();
    assert_eq!(device.step(true, 1e-3, 2), Ok(Applied::Skipped));
    assert_eq!(moves(&device), before);
}

#[test]
#[ignore = "needs a graphics adapter"]
fn the_bits_depend_neither_on_the_launches_nor_on_an_interruption() {
    let gpu = Gpu::open().unwrap();
    let config = LrdsConfig { steps: 6, width: 16, ..Recipe::Fast.config(None) };
    let model = untrained(&reference(), &config);
    let [whole, cut] = [1e12, 1e5].map(|most_work| {
        let mut gpu = gpu.clone();
        gpu.most_work = most_work;
        let mut device = DeviceLearner::new(&gpu, &model, &config).unwrap();
        let interrupt = Interrupt::default();
        if most_work < 1e6 {
            interrupt.raise();
            assert_eq!(differentiate(&mut device, &interrupt), Err(Halt::Interrupted));
            interrupt.lower();
        }
        (differentiate(&mut device, &interrupt).unwrap(), device.networks.gradient())
    });
    assert!(whole == cut);
}

#[test]
#[ignore = "needs a graphics adapter"]
fn with_its_own_noise_the_device_trains_and_gives_exact_weights() {
    let gpu = Gpu::open().unwrap();
    let config =
        LrdsConfig { updates: 60, width: 8, depth: 1, batch: 128, ..Recipe::Fast.config(None) };
    let mut rds = sampler(config, density(), Backend::Gpu);
    let draw =
        |rds: &mut Rds, blocks| rds.draw(Stream::new(5), blocks, &Interrupt::default()).unwrap();
    let before = Weights::new(&draw(&mut rds, 0..64).log_weights).unwrap().ess();
    train(&mut rds).unwrap();
    let draws = draw(&mut rds, 0..256);
    assert_eq!(rds.properties().placement, gpu.placement(Backend::Gpu));
    assert_eq!(draw(&mut rds, 7..8).log_weights, draws.log_weights[7 * ROW..8 * ROW]);
    let weights = Weights::new(&draws.log_weights).unwrap();
    let error = ((weights.ess().recip() - 1.0) / draws.log_weights.len() as f64).sqrt();
    assert!((weights.log_mean - LOG_Z).abs() < 4.0 * error, "{} ± {error}", weights.log_mean);
    assert!(1.0 - weights.ess() < 0.5 * (1.0 - before), "{before} to {}", weights.ess());
}

#[test]
#[ignore = "needs a graphics adapter"]
fn what_the_kernels_cannot_do_runs_elsewhere_and_says_why() {
    let gpu = Gpu::open().unwrap();
    let fast = Recipe::Fast.config(None);
    let place = |reference: &Reference, config: LrdsConfig| {
        PlacedLearner::new(untrained(reference, &config), config, Backend::Gpu)
    };
    let informed = place(&reference(), LrdsConfig { target_informed: true, ..fast }).placement;
    assert!(
        informed.backend == Backend::Wgpu
            && matches!(informed.fallback, Some(Fallback::Uncovered(_)))
    );
    let crowded = place(&odd(2, 4000), fast).placement;
    assert!(crowded.backend == Backend::Fused && crowded.fallback == Some(Fallback::TooLarge));

    let mut placed = place(&reference(), fast);
    assert_eq!(placed.placement, gpu.placement(Backend::Gpu));
    let before = placed.model().parameters.clone();
    let mut failure = Some(Halt::Failed("out of\nmemory".to_owned()));
    placed.run(|_| failure.take().map_or(Ok(()), Err)).unwrap();
    assert_eq!(placed.placement.fallback, Some(Fallback::Failed("out of memory".to_owned())));
    assert!(placed.placement.adapter.is_none() && placed.model().parameters == before);
}

#[test]
#[ignore = "needs a graphics adapter"]
fn a_race_leaves_the_model_as_it_was() {
    let gpu = Gpu::open().unwrap();
    let config = Recipe::Fast.config(None);
    let mut placed = PlacedLearner::new(untrained(&reference(), &config), config, Backend::Auto);
    let before = placed.model().parameters.clone();
    placed.race_against(gpu, &Interrupt::default()).unwrap();
    assert!(placed.model().parameters == before && placed.placement.fallback.is_none());
}
