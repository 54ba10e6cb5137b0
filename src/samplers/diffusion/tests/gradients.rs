//! The fused rollout against burn's, and gradients against autodiff.

use burn::tensor::Tensor;

use super::*;
use crate::methods::nn::tests::assert_close;
use crate::methods::nn::{cpu_device, download, upload};
use crate::samplers::diffusion::plan::Transition;
use crate::samplers::diffusion::tensor::{self, Tables, TensorRollout};

#[test]
fn the_fused_rollout_matches_burns_in_weights_and_gradients() {
    let methods = [
        Recipe::Fast.config(None),
        LrdsConfig { steps: 70, ..Recipe::Paper.config(None) },
        LrdsConfig { steps: 5, width: 24, ..Recipe::Guided.config(None) },
        LrdsConfig { steps: 9, ..Recipe::Paper.config(None) },
    ];
    for (config, reference) in
        methods.iter().zip([reference(), reference(), diagonal(), diagonal()])
    {
        assert_matches_fused(&untrained(&reference, config), cpu_device());
    }
    let paper = EnergyConfig { width: 16, depth: 1, ..EnergyConfig::PAPER };
    for (energy, config) in
        [(EnergyConfig::OURS, methods[0]), (paper, LrdsConfig { steps: 10, ..methods[1] })]
    {
        assert_matches_fused(&tilted(&reference(), Some(energy), &config), cpu_device());
    }
}

#[test]
fn the_informed_guidance_and_the_reverse_kl_match_burns() {
    let paper = LrdsConfig { steps: 12, width: 16, depth: 2, ..Recipe::Paper.config(None) };
    let pathwise = LrdsConfig { loss: Loss::ReverseKl, ..paper };
    for config in [
        LrdsConfig { target_informed: true, ..Recipe::Fast.config(None) },
        LrdsConfig { target_informed: true, integrator: Integrator::EulerMaruyama, ..paper },
        pathwise,
        LrdsConfig {
            target_informed: true,
            scheme: Scheme::Pbm,
            scale_to_samples: true,
            ..pathwise
        },
    ] {
        assert_matches_fused(&untrained(&reference(), &config), cpu_device());
    }
    let energy = EnergyConfig { width: 16, depth: 1, ..EnergyConfig::PAPER };
    let config = LrdsConfig { scheme: Scheme::PinnedOu, scale_to_samples: true, ..pathwise };
    assert_matches_fused(
        &tilted(&reference(), Some(EnergyConfig { time_limit: 0.0, ..energy }), &config),
        cpu_device(),
    );
}

#[track_caller]
fn assert_matches_fused(model: &Model, device: burn::tensor::Device) {
    let mut forgetful = FusedRollout::new();
    forgetful.tape_budget = 0;
    let mut in_parts = TensorRollout::new(&model.plan, device);
    in_parts.blocks_at_once = 2;
    let rollouts: [Box<dyn Rollout>; 3] =
        [Box::new(FusedRollout::new()), Box::new(forgetful), Box::new(in_parts)];
    let [fused, recomputed, burn] = rollouts.map(|mut rollout| {
        let (draws, _) = roll(&mut *rollout, model, 3, true);
        let log_weights: Vec<f32> = draws.log_weights.iter().map(|&value| value as f32).collect();
        (
            log_weights,
            rollout.backward(model, &coefficients(3 * ROW), &Interrupt::default()).unwrap(),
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
#[cfg(feature = "gpu")]
#[ignore = "needs a graphics adapter"]
fn wgpu_matches_the_fused_rollout() {
    let gpu = crate::methods::gpu::Gpu::open().unwrap();
    assert_matches_fused(
        &tilted(
            &reference(),
            Some(EnergyConfig::OURS),
            &LrdsConfig { steps: 3, ..Recipe::Fast.config(None) },
        ),
        gpu.tensors.clone(),
    );
}

#[test]
fn the_exact_steps_gradients_match_autodiff() {
    let model = untrained(&reference(), &LrdsConfig { steps: 4, ..Recipe::Fast.config(None) });
    let plan = &model.plan;
    let device = cpu_device().autodiff();
    let interrupt = Interrupt::default();
    let mut fused = FusedRollout::new();
    let (_, ends) = roll(&mut fused, &model, 1, true);
    let weights = coefficients(ROW);
    let mut by_hand = fused.backward(&model, &weights, &interrupt).unwrap();
    let wide: Vec<f64> = weights.iter().map(|&value| value.into()).collect();
    for (slope, share) in by_hand[plan.sections()[2].clone()]
        .iter_mut()
        .zip(ends::weighted_responsibilities(&ends, 2, &wide))
    {
        *slope -= share as f32;
    }

    // The same paths, held fixed, with log w written out as a function of the parameters.
    let mut states = Vec::new();
    let job = RolloutJob {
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
    fused::Workspace::new(plan).trace(&model, job, 0, &mut keep).unwrap();
    let tables = Tables::new(plan, &device);
    let [time_network, body] = tensor::networks(&model, &device);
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
            - tensor::log_total(kernel.log_responsibilities);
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
