use super::*;
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::ground::math::weights::Weights;
use crate::problems::target::tests::target;
use crate::samplers::rivals::tests::{CLOSE_MODES, inputs};
use crate::samplers::rivals::{cmcd, dds, dis, pis};

/// A trainer some way into its training, so that no part of the gradient is 0.
fn trained<D: Dynamics>(
    options: Variational,
    centre: Centre,
    dynamics: fn(&Setup) -> D,
) -> Trainer<D> {
    let options = Variational { steps: Some(16), width: Some(16), updates: Some(300), ..options };
    let mut trainer =
        options.trainer(inputs(CLOSE_MODES, &pis::Pis::default()), centre, dynamics).unwrap();
    (0..8).for_each(|_| drop(trainer.advance(&Default::default()).unwrap()));
    trainer
}

/// Along the gradient's own direction, for the network and then for any other parameters.
fn check_gradients<D: Dynamics>(centre: Centre, dynamics: fn(&Setup) -> D) {
    for (loss, blocks) in [(Divergence::LogVariance, 1), (Divergence::ReverseKl, 2048)] {
        // An informed control's score is detached under the KL, which differences cannot mimic.
        let options = Variational {
            loss: Some(loss),
            target_informed: Some(loss == Divergence::LogVariance),
            ..Default::default()
        };
        let mut trainer = trained(options, centre, dynamics);
        let recorded = trainer.each_block(0..blocks, true, |context, workspace, block| {
            let draws = trainer.simulate(context, workspace, Stream::new(9).at(block))?;
            Ok((
                trainer.differentiate(context, workspace, draws)?.gradient,
                workspace.states.clone(),
            ))
        });
        let recorded = recorded.unwrap();
        let parameters = trainer.descent.parameters.clone();
        let network = parameters.len() - trainer.dynamics.own_parameters();
        for section in [0..network, network..parameters.len()]
            .into_iter()
            .filter(|section| !section.is_empty())
        {
            let mean = |index| {
                recorded.iter().map(|(gradient, _)| gradient[index]).sum::<f32>() / blocks as f32
            };
            let gradient: Vec<f32> = (0..parameters.len())
                .map(|index| if section.contains(&index) { mean(index) } else { 0.0 })
                .collect();
            let length = gradient.iter().map(|slope| slope * slope).sum::<f32>().sqrt();
            let [above, below] = [2e-3, -2e-3].map(|step| {
                trainer.descent.parameters = parameters
                    .iter()
                    .zip(&gradient)
                    .map(|(value, slope)| value + step * slope / length)
                    .collect();
                let losses = trainer.each_block(0..blocks, false, |context, workspace, block| {
                    Ok(if loss == Divergence::ReverseKl {
                        -trainer
                            .simulate(context, workspace, Stream::new(9).at(block))?
                            .log_weights
                            .iter()
                            .sum::<f64>()
                            / 64.0
                    } else {
                        workspace.states.clone_from(&recorded[block].1);
                        let rest = trainer.dynamics.walk(context, workspace, None)?;
                        Points::from_rows(
                            1,
                            trainer
                                .weigh(workspace, rest)?
                                .log_weights
                                .into_iter()
                                .map(|value| [value]),
                        )
                        .moments()
                        .1[0]
                    })
                });
                losses.unwrap()
            });
            let slopes = above.iter().zip(below).map(|(above, below)| [(above - below) / 4e-3]);
            let (mean, variance) = Points::from_rows(1, slopes).moments();
            // The Monte Carlo error is that of the term of mean 0, which only CMCD keeps; 1% is for differences in `f32`.
            let tolerance = f64::from(centre == Centre::InitialLaw)
                * 4.0
                * (variance[0] / blocks as f64).sqrt()
                + 0.01 * mean[0];
            assert!(
                (mean[0] - f64::from(length)).abs() < tolerance && tolerance < 0.25 * mean[0],
                "{loss:?} {section:?}: {mean:?} ± {tolerance} against {length}"
            );
        }
    }
}

#[test]
fn gradients_match_finite_differences() {
    for dynamics in [pis::dynamics, dds::dynamics, dis::dynamics] {
        check_gradients(Centre::InitialLaw, dynamics);
    }
    check_gradients(Centre::Mean, cmcd::dynamics);
}

#[test]
fn weights_on_the_targets_own_paths_have_a_mean_inverse_of_one_over_z() {
    let samples = target(CLOSE_MODES).truth.sample(1 << 15, Stream::new(1)).unwrap();
    let options = Variational { steps: Some(32), updates: Some(300), ..Default::default() };
    let given = inputs(CLOSE_MODES, &pis::Pis::default());
    let linear = [pis::dynamics, dds::dynamics, dis::dynamics]
        .map(|dynamics| options.start(given.clone(), Centre::InitialLaw, dynamics));
    for sampler in linear.into_iter().chain([options.start(given, Centre::Mean, cmcd::dynamics)]) {
        let mut sampler = sampler.unwrap();
        (0..300).for_each(|_| drop(sampler.advance(&Default::default()).unwrap()));
        let inverses: Vec<f64> = sampler
            .inspect()
            .unwrap()
            .weigh_exact(&samples, Stream::new(2))
            .unwrap()
            .iter()
            .map(|value| -value)
            .collect();
        let weights = Weights::new(&inverses).unwrap();
        let found = -weights.log_mean - crate::samplers::rivals::tests::LOG_Z;
        let error = weights.log_mean_stderr();
        assert!(found.abs() < 4.0 * error && error < 0.02, "{found} ± {error}");
    }
}
