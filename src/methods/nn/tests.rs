use super::*;
use crate::ground::math::lanes::{ROW, Row};
use crate::ground::math::random::Stream;

fn normal_rows(count: usize, seed: u64) -> Vec<Row> {
    let mut rows = vec![Row::ZERO; count];
    Stream::new(seed).lanes().fill_normal(&mut rows);
    rows
}

fn by_particle(rows: &[Row]) -> Vec<f32> {
    (0..ROW).flat_map(|lane| rows.iter().map(move |row| row.0[lane])).collect()
}

/// Equal but for `f32` rounding, relative to the largest entry.
#[track_caller]
pub fn assert_close(actual: &[f32], expected: &[f32], tolerance: f32) {
    assert_eq!(actual.len(), expected.len());
    let scale = expected.iter().fold(0.0_f32, |top, value| top.max(value.abs()));
    assert!(scale > 0.0);
    for (index, (actual, expected)) in actual.iter().zip(expected).enumerate() {
        assert!(
            (actual - expected).abs() <= tolerance * scale,
            "entry {index}: {actual} against {expected}, of up to {scale}"
        );
    }
}

#[test]
#[cfg(feature = "burn")]
fn the_fused_passes_match_burn() {
    for (inputs, width, depth, outputs, activation) in [
        (2, 64, 3, 2, Activation::Silu),
        (70, 100, 2, 67, Activation::Gelu),
        (5, 9, 1, 1, Activation::Silu),
    ] {
        let layout = Layout::new(inputs, width, depth, outputs, activation);
        let parameters = layout.random(2.5, Stream::new(0));
        let input = normal_rows(inputs, 1);
        let delta = normal_rows(outputs, 2);
        let shift = by_particle(&normal_rows(2, 3))[..width].to_vec();

        let fused = FusedMlp::new(&layout, &parameters);
        let mut tape = vec![Row::ZERO; layout.tape_rows()];
        let mut output = delta.clone();
        fused.forward(&input, Some(&shift), &mut tape, true, &mut output);
        let mut gradient = Gradient::new(&layout);
        let mut shift_gradient = shift.clone();
        let mut input_gradient = input.clone();
        let wanted = Wanted {
            parameters: Some(&mut gradient),
            shift: Some(&mut shift_gradient),
            input: Some(&mut input_gradient),
        };
        fused.backward(&input, &tape, &delta, &mut BackwardBuffers::new(&layout), wanted);
        let mut flat = parameters.clone();
        gradient.drain_into(&mut flat);

        let device = cpu_device().autodiff();
        let network = Mlp::new(&layout, &parameters, &device);
        let input = upload(by_particle(&input), [1, ROW, inputs], &device).require_grad();
        let shift = upload(shift, [1, 1, width], &device).require_grad();
        let expected = network.forward(input.clone(), Some(shift.clone()));
        let gradients = (expected.clone()
            * upload(by_particle(&delta), [1, ROW, outputs], &device))
        .sum()
        .backward();
        assert_close(&by_particle(&output), &download(expected).unwrap(), 1e-5);
        assert_close(&flat, &download(network.gradient(&gradients)).unwrap(), 1e-5);
        assert_close(&shift_gradient, &download(shift.grad(&gradients).unwrap()).unwrap(), 1e-5);
        assert_close(
            &by_particle(&input_gradient),
            &download(input.grad(&gradients).unwrap()).unwrap(),
            1e-5,
        );
    }
}

#[test]
#[cfg(feature = "burn")]
fn the_optimizer_takes_the_same_steps_as_burns_adam() {
    use burn_optim::{AdamConfig, Optimizer as _};
    let adam = AdamConfig::new().with_epsilon(1e-8).build();
    let mut parameters = by_particle(&normal_rows(3, 0));
    let mut optimizer = Optimizer::new(&parameters, 0.0);
    let tensor = |values: &[f32]| upload(values.to_vec(), [values.len()], &cpu_device());
    let mut expected = (tensor(&parameters), None);
    for step in 1..=30 {
        let gradient = by_particle(&normal_rows(3, step));
        expected = adam.step(3e-3, expected.0, tensor(&gradient), expected.1);
        optimizer.step(&mut parameters, Direction::Good(gradient), 3e-3, 1);
    }
    assert_eq!(parameters, download(expected.0).unwrap());
}

#[test]
fn bad_updates_are_skipped_until_patience_ends_and_the_last_good_parameters_return() {
    let mut parameters = [1.0, 1.0];
    let mut optimizer = Optimizer::new(&parameters, 1.0);
    let mut step = |direction| (optimizer.step(&mut parameters, direction, 0.1, 2), parameters);
    assert_eq!(step(Direction::Good(vec![f32::NAN, 1.0])), (Applied::Skipped, [1.0, 1.0]));
    let (_, first) = step(Direction::Good(vec![300.0, -0.1]));
    assert_close(&first, &[0.9, 1.1], 1e-5);
    assert_eq!(step(Direction::Good(vec![1.0, 1.0])).0, Applied::Moved);
    assert_eq!(step(Direction::Suspect(vec![1.0, 1.0])).0, Applied::Moved);
    assert_eq!(step(Direction::Unusable).0, Applied::Skipped);
    assert_eq!(
        step(Direction::Good(vec![f32::INFINITY, 1.0])),
        (Applied::Diverged { skipped: 2 }, first)
    );
}
