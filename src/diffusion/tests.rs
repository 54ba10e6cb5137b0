use std::sync::Arc;

use burn::tensor::Tensor;

use super::ends::{self, Ends};
use super::fused::FusedRollout;
use super::model::Model;
use super::plan::{Plan, Transition};
use super::recipe::{Integrator, Loss, Method, Recipe};
use super::rollout::{Job, Rollout};
use super::tensor::{self, Tables, TensorRollout};
use super::*;
use crate::halt::{Halt, Interrupt};
use crate::math::frame::Frame;
use crate::math::gaussian::Gaussian;
use crate::math::lanes::{Pack, ROW, Row};
use crate::math::mixture::Mixture;
use crate::math::mixture::tests::skewed_pair;
use crate::math::noising::Scheme;
use crate::math::noising::tests::SCHEMES;
use crate::math::points::Points;
use crate::math::random::Stream;
use crate::math::weights::Weights;
use crate::mcmc::ReferenceSamples;
use crate::nn::tests::assert_close;
use crate::nn::{Backend, cpu_device, download, upload};
use crate::reference::{EnergyMethod, Reference, random_energy};
use crate::sampler::{Draws, Inputs, Sampler};
use crate::target::Density;

const LOG_Z: f64 = 2.5;

/// `skewed_pair`, unnormalised; NaN to the right of `broken_from`.
struct Scaled {
    mixture: Mixture,
    broken_from: f64,
}

impl Density for Scaled {
    fn dim(&self) -> usize {
        2
    }
    fn log_density(
        &self,
        batch: &[Pack],
        gradient: Option<&mut [Pack]>,
        scratch: &mut Vec<Pack>,
    ) -> Pack {
        (batch[0] - self.broken_from).choose(
            Pack::splat(f64::NAN),
            self.mixture.log_density(batch, gradient, scratch) + LOG_Z,
        )
    }
    fn starts(&self) -> Vec<Points> {
        Vec::new()
    }
}

fn density() -> Scaled {
    Scaled { mixture: skewed_pair(), broken_from: f64::INFINITY }
}

/// The target's components, widened, with the wrong weights, in a frame of its own.
fn reference() -> Reference {
    let frame = Frame { centre: vec![0.3, -0.2], scale: vec![1.5, 0.8] };
    let mixture =
        skewed_pair().map(|component| component.noised(1.0, 0.3)).with_logits(vec![0.0, 0.0]);
    Reference { mixture: frame.standardise_mixture(&mixture), frame }
}

/// A model whose guidance and logits are random.
fn untrained(reference: &Reference, method: &Method) -> Model {
    tilted(reference, None, method)
}

fn tilted(reference: &Reference, energy: Option<EnergyMethod>, method: &Method) -> Model {
    let energy = energy.map(|energy| Arc::new(random_energy(reference, method.noising(), &energy)));
    let plan = Arc::new(Plan::new(reference, energy, method).unwrap());
    let logits = (0..plan.components()).map(|j| 0.03 * j as f32).collect();
    let parameters = [
        plan.timeline.layout.random(1.0, Stream::new(1)),
        plan.body.random(1.3, Stream::new(2)),
        logits,
    ]
    .concat();
    Model::new(plan, parameters)
}

fn roll(
    rollout: &mut dyn Rollout,
    model: &Model,
    blocks: usize,
    record: bool,
) -> (Draws, Vec<Ends>) {
    let mut ends = vec![Ends::default(); blocks];
    let job = Job {
        model,
        density: &density(),
        stream: Stream::new(0),
        first_block: 0,
        record,
        interrupt: &Interrupt::default(),
    };
    rollout.forward(job, &mut ends).unwrap();
    (ends::collect(&ends, 2), ends)
}

fn coefficients(count: usize) -> Vec<f32> {
    (0..count).map(|path| (path as f32).sin()).collect()
}

fn sampler(method: Method, density: Scaled, backend: Backend) -> Rds {
    Rds::new(
        Inputs {
            density: Arc::new(density),
            samples: Arc::new(ReferenceSamples::in_step(Points::new(2), 1, 1)),
            reference: reference(),
            energy: None,
            stream: Stream::new(0),
            backend,
        },
        method,
        None,
    )
    .unwrap()
}

fn train(rds: &mut Rds) -> Result<(), Halt> {
    while rds.progress().0 < rds.progress().1 {
        rds.advance(&Interrupt::default())?;
    }
    Ok(())
}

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
        let model = untrained(&reference(), &Method { steps, ..Recipe::Fast.method(None) });
        let gain = 0.6 / strength(&model, &roll(&mut FusedRollout::new(), &model, 16, false).0);
        let (mut parameters, [_, body, _]) = (model.parameters.clone(), model.plan.sections());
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
    let method = Method { steps: 16, ..Recipe::Fast.method(None) };
    let [plain, tilted] =
        [None, Some(EnergyMethod { bandwidth: 4.0, depth: 1, ..EnergyMethod::OURS })].map(
            |energy| {
                Weights::new(
                    &roll(
                        &mut FusedRollout::new(),
                        &tilted(&reference(), energy, &method),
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
    let (variance, method) = (5e-3, Recipe::Paper.method(None));
    let mixture = Mixture::new(vec![Gaussian::diagonal(vec![1.0, 0.0], vec![variance; 2])], &[1.0]);
    let plan = Arc::new(
        Plan::new(&Reference { frame: Frame::identity(2), mixture }, None, &method).unwrap(),
    );
    let model = Model::new(plan.clone(), plan.initial_parameters(Stream::new(0)));
    let (draws, _) = roll(&mut FusedRollout::new(), &model, 512, false);

    let alpha =
        |k: i32| 0.1 * (1.0 - f64::from(k) / 100.0) + 4.95 * (1.0 - f64::from(k) / 100.0).powi(2);
    let expected = (0..100).fold(1.0, |spread, k| {
        let (lambda, kept) = ((alpha(k) - alpha(k + 1)).exp_m1(), (-alpha(k)).exp());
        let growth = (1.0 + lambda).sqrt();
        (growth - 2.0 * (growth - 1.0) / (kept * variance + 1.0 - kept)).powi(2) * spread + lambda
    });
    assert!((expected / variance - 1.3).abs() < 0.05);
    assert!(
        (draws.points.moments().1[0] / expected - 1.0).abs() < 4.0 * (2.0 / 32_768.0_f64).sqrt()
    );
}

#[test]
fn the_fused_rollout_matches_burns_in_weights_and_gradients() {
    let diagonal = Reference {
        mixture: reference().mixture.map(|component| {
            Gaussian::diagonal(component.mean().into(), component.coordinate_variances())
        }),
        ..reference()
    };
    let methods = [
        Recipe::Fast.method(None),
        Method { steps: 70, ..Recipe::Paper.method(None) },
        Method { steps: 5, width: 24, ..Recipe::Guided.method(None) },
        Method { steps: 9, ..Recipe::Paper.method(None) },
    ];
    for (method, reference) in
        methods.iter().zip([reference(), reference(), diagonal.clone(), diagonal])
    {
        assert_matches_fused(&untrained(&reference, method), cpu_device());
    }
    let paper = EnergyMethod { width: 16, depth: 1, ..EnergyMethod::PAPER };
    for (energy, method) in
        [(EnergyMethod::OURS, methods[0]), (paper, Method { steps: 10, ..methods[1] })]
    {
        assert_matches_fused(&tilted(&reference(), Some(energy), &method), cpu_device());
    }
}

#[test]
fn every_scheme_with_either_integrator_carries_noise_to_the_reference() {
    let (mean, variance) = reference().in_target_coordinates().moments();
    for scheme in SCHEMES {
        for integrator in [Integrator::Exponential, Integrator::EulerMaruyama, Integrator::Exact] {
            let method = Method {
                scheme,
                integrator,
                steps: 1000,
                beta_max: 20.0,
                width: 1,
                depth: 1,
                ..Recipe::Paper.method(None)
            };
            let plan = Arc::new(Plan::new(&reference(), None, &method).unwrap());
            let model = Model::new(plan.clone(), plan.initial_parameters(Stream::new(0)));
            let found = roll(&mut FusedRollout::new(), &model, 256, false).0.points.moments();
            for axis in 0..2 {
                // Four standard errors, and the integrators' own first-order error: a step changes
                // σ² by 2%.
                let error = 4.0 * (variance[axis] / 16_384.0).sqrt();
                assert!((found.0[axis] - mean[axis]).abs() < error, "{method:?}: {found:?}");
                assert!(
                    (found.1[axis] / variance[axis] - 1.0).abs()
                        < 4.0 * (2.0 / 16_384.0_f64).sqrt() + 0.02,
                    "{method:?}: {found:?}"
                );
            }
        }
    }
}

#[test]
fn the_informed_guidance_and_the_reverse_kl_match_burns() {
    let paper = Method { steps: 12, width: 16, depth: 2, ..Recipe::Paper.method(None) };
    let pathwise = Method { loss: Loss::ReverseKl, ..paper };
    for method in [
        Method { target_informed: true, ..Recipe::Fast.method(None) },
        Method { target_informed: true, integrator: Integrator::EulerMaruyama, ..paper },
        pathwise,
        Method { target_informed: true, scheme: Scheme::Pbm, scale_to_samples: true, ..pathwise },
    ] {
        assert_matches_fused(&untrained(&reference(), &method), cpu_device());
    }
    let energy = EnergyMethod { width: 16, depth: 1, ..EnergyMethod::PAPER };
    let method = Method { scheme: Scheme::PinnedOu, scale_to_samples: true, ..pathwise };
    assert_matches_fused(
        &tilted(&reference(), Some(EnergyMethod { time_limit: 0.0, ..energy }), &method),
        cpu_device(),
    );
}

#[test]
fn the_reverse_kls_gradient_matches_finite_differences() {
    let method =
        Method { loss: Loss::ReverseKl, steps: 20, width: 16, ..Recipe::Paper.method(None) };
    let model = untrained(&reference(), &method);
    let (mut fused, paths) = (FusedRollout::new(), 4096 * ROW);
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
fn weights_on_the_targets_own_paths_have_a_mean_inverse_of_one_over_z() {
    let mut rds =
        sampler(Method { updates: 30, ..Recipe::Fast.method(None) }, density(), Backend::Fused);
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

#[track_caller]
fn assert_matches_fused(model: &Model, device: burn::tensor::Device) {
    let mut forgetful = FusedRollout::new();
    forgetful.tape_budget = 0;
    let rollouts: [Box<dyn Rollout>; 3] = [
        Box::new(FusedRollout::new()),
        Box::new(forgetful),
        Box::new(TensorRollout::new(&model.plan, device)),
    ];
    let [fused, recomputed, burn] = rollouts.map(|mut rollout| {
        let (draws, _) = roll(&mut *rollout, model, 2, true);
        let log_weights: Vec<f32> = draws.log_weights.iter().map(|&value| value as f32).collect();
        (
            log_weights,
            rollout.backward(model, &coefficients(2 * ROW), &Interrupt::default()).unwrap(),
        )
    });
    assert!(fused == recomputed);
    assert_close(&fused.0, &burn.0, 1e-4);
    for section in model
        .plan
        .sections()
        .into_iter()
        .take(if model.plan.integrator == Integrator::Exact { 3 } else { 2 })
    {
        assert_close(&fused.1[section.clone()], &burn.1[section], 1e-3);
    }
}

#[test]
fn wgpu_matches_the_fused_rollout() {
    let Ok(Some(device)) = Backend::Wgpu.device() else {
        return assert!(std::env::var_os("CI").is_none(), "CI must have a Vulkan adapter");
    };
    assert_matches_fused(
        &tilted(
            &reference(),
            Some(EnergyMethod::OURS),
            &Method { steps: 3, ..Recipe::Fast.method(None) },
        ),
        device,
    );
}

#[test]
fn the_exact_steps_gradients_match_autodiff() {
    let model = untrained(&reference(), &Method { steps: 4, ..Recipe::Fast.method(None) });
    let (plan, device, interrupt) = (&model.plan, cpu_device().autodiff(), Interrupt::default());
    let mut fused = FusedRollout::new();
    let (_, ends) = roll(&mut fused, &model, 1, true);
    let weights = coefficients(ROW);
    let mut by_hand = fused.backward(&model, &weights, &interrupt).unwrap();
    let wide: Vec<f64> = weights.iter().map(|&value| value.into()).collect();
    for (slope, share) in
        by_hand[plan.sections()[2].clone()].iter_mut().zip(ends::weighted_shares(&ends, 2, &wide))
    {
        *slope -= share as f32;
    }

    // The same paths, held fixed, with log w written out as a function of the parameters.
    let mut states = Vec::new();
    let job = Job {
        model: &model,
        density: &density(),
        stream: Stream::new(0),
        first_block: 0,
        record: false,
        interrupt: &interrupt,
    };
    let mut keep = |state: &[Row]| {
        states.push(upload(
            (0..ROW).flat_map(|lane| [state[0].0[lane], state[1].0[lane]]).collect(),
            [1, ROW, 2],
            &device,
        ))
    };
    fused::Bench::new(plan).trace(job, 0, &mut keep).unwrap();
    let (tables, [time_network, body]) =
        (Tables::new(plan, &device), tensor::networks(&model, &device));
    let logits = upload(model.log_weights.clone(), [2, 1, 1], &device).require_grad();
    let shifts = time_network.forward(tables.time_features.clone(), None);
    let end = [0, 1].map(|axis| download(states[4].clone().narrow(2, axis, 1)).unwrap());
    let unweighted = model.reference.with_logits(vec![0.0, 0.0]);
    let log_terms = (0..2 * ROW).map(|index| {
        unweighted.log_terms(
            &[0, 1].map(|axis| Pack::splat(end[axis][index % ROW].into())),
            &mut Vec::new(),
        )[index / ROW]
            .0[0] as f32
    });
    let mut log_weight =
        -tensor::log_total(upload(log_terms.collect(), [2, ROW, 1], &device) + logits.clone());
    for (k, step) in tables.steps.iter().enumerate() {
        let Transition::Exact { added_variance, .. } = plan.steps[k].transition else {
            unreachable!()
        };
        let input = (states[k].clone() - step.input_centre.clone()) * step.input_scale.clone();
        let guidance =
            body.forward(input, Some(shifts.clone().narrow(0, k, 1))) * step.output_scale.clone();
        let kernel = tables.kernel(
            step,
            added_variance,
            states[k].clone(),
            guidance.clone(),
            logits.clone(),
        );
        let moved = (guidance * (states[k + 1].clone() - states[k].clone())).sum_dim(2);
        log_weight = log_weight - moved + tensor::log_total(kernel.log_tilted)
            - tensor::log_total(kernel.log_shares);
    }
    let gradients = (log_weight * upload(weights, [1, ROW, 1], &device)).sum().backward();
    let expected: [Tensor<1>; 3] = [
        time_network.gradient(&gradients),
        body.gradient(&gradients),
        logits.grad(&gradients).unwrap().flatten(0, 2),
    ];
    for (section, expected) in plan.sections().into_iter().zip(expected) {
        assert_close(&by_hand[section], &download(expected).unwrap(), 1e-3);
    }
}

#[test]
fn every_recipe_moves_the_raw_mean_to_the_targets() {
    let paper =
        Method { updates: 300, batch: 128, rate: 2e-3, decay: true, ..Recipe::Paper.method(None) };
    for method in
        [Recipe::Fast.method(None), Method { updates: 300, ..Recipe::Guided.method(None) }, paper]
    {
        let mut rds = sampler(method, density(), Backend::Fused);
        train(&mut rds).unwrap();
        let draws = rds.draw(Stream::new(1), 0..256, &Interrupt::default()).unwrap();
        // The reference's mean is −0.25 and the target's 0.375; a 2% error in weight is 0.05,
        // and four standard errors are 0.04.
        assert!(
            (draws.points.moments().0[0] - 0.375).abs() < 0.09,
            "{method:?}: {:?}",
            draws.points.moments()
        );
        assert!(Weights::new(&draws.log_weights).unwrap().ess() > 0.9, "{method:?}");
    }
}

/// The reverse KL's gradient moves weight between modes only through the rare paths on a border,
/// so it is held to its own measure.
#[test]
fn training_on_the_reverse_kl_raises_the_elbo() {
    let method = Method {
        loss: Loss::ReverseKl,
        scheme: Scheme::Pbm,
        target_informed: true,
        steps: 50,
        updates: 400,
        batch: 128,
        rate: 2e-3,
        decay: true,
        ..Recipe::Paper.method(None)
    };
    let mut rds = sampler(method, density(), Backend::Fused);
    let elbo = |rds: &mut Rds| {
        let log_weights =
            rds.draw(Stream::new(1), 0..256, &Interrupt::default()).unwrap().log_weights;
        let mean = crate::math::weights::mean(&log_weights);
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
    let method = Method { updates: 6, ..Recipe::Fast.method(None) };
    let [mut calm, mut pestered] = [(); 2].map(|()| sampler(method, density(), Backend::Fused));
    train(&mut calm).unwrap();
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
    let [calm, pestered] =
        [calm, pestered].map(|mut rds| rds.draw(Stream::new(1), 0..1, &interrupt).unwrap());
    assert_eq!(calm, pestered);
}

#[test]
fn divergence_stops_training_and_keeps_a_finite_model() {
    let mut rds = sampler(
        Method { rate: 10.0, loss: Loss::LogVariance, ..Recipe::Fast.method(None) },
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
    let method = Method { updates: 40, ..Recipe::Fast.method(None) };
    assert_eq!(
        train(&mut sampler(method, Scaled { broken_from: 2.0, ..density() }, Backend::Fused)),
        Ok(())
    );
    let hopeless =
        train(&mut sampler(method, Scaled { broken_from: -100.0, ..density() }, Backend::Fused));
    assert!(matches!(hopeless, Err(Halt::Failed(message)) if message.contains("NaN")));
}

#[test]
fn the_shown_guidance_approaches_the_exact_one() {
    let mut rds =
        sampler(Method { steps: 48, ..Recipe::Guided.method(None) }, density(), Backend::Fused);
    train(&mut rds).unwrap();
    let (inspector, level) = (rds.inspector(), 28);
    let [target, own] =
        [inspector.noised(&skewed_pair(), level), inspector.noised_reference(level)];
    let points = target.sample(320, Stream::new(0));
    let (mut error, mut size) = (0.0, 0.0);
    for (batch, learned) in points.batches().zip(inspector.guidance(level, &points).batches()) {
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
