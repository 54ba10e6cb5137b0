//! The annealed samplers on a skewed path, where a sign error cannot hide.

use rand::RngExt;
use rand_distr::Gamma;

use super::*;
use crate::ground::halt::Interrupt;
use crate::ground::math::lanes::{PACK, Pack};
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;

const SHAPES: [f64; 5] = [0.7, 1.2, 2.0, 3.2, 5.0];
const BATCHES: usize = 512;

/// Level k is the law of the log of a Gamma(SHAPES[k]) variable, unnormalised.
struct LogGammas;

impl Path for LogGammas {
    type Scratch = ();
    fn levels(&self) -> usize {
        SHAPES.len()
    }
    fn scratch(&self) {}
    fn evaluate(
        &self,
        _: usize,
        states: &mut [&mut State],
        (): &mut (),
    ) -> crate::ground::halt::Outcome<()> {
        for state in states {
            let x = state.position[0];
            let shape = Pack(state.level.map(|level| SHAPES[level]));
            state.log_density = shape * x - x.exp();
            state.gradient[0] = shape - x.exp();
        }
        Ok(())
    }
}

fn exact_walkers(levels: std::ops::Range<usize>) -> Vec<Walker> {
    let mut rng = Stream::new(0).scalar();
    let mut walker = |index: usize| {
        let law = Gamma::new(SHAPES[index / BATCHES], 1.0).unwrap();
        Walker::new(
            State::at(vec![Pack::from_fn(|_| rng.sample(law).ln())], [index / BATCHES; PACK]),
            Stream::new(1).at(index),
        )
    };
    let mut walkers: Vec<Walker> =
        (levels.start * BATCHES..levels.end * BATCHES).map(&mut walker).collect();
    evaluate(&LogGammas, &mut walkers, |walker| &mut walker.state, &Interrupt::default()).unwrap();
    walkers
}

/// For independent chains, e^x has mean and variance `shape`, and fourth central moment
/// 3 shape (shape + 2).
#[track_caller]
fn assert_level(walkers: &[Walker], shape: f64) {
    let values = Points::from_rows(
        1,
        walkers.iter().flat_map(|walker| walker.state.position[0].0).map(|x| [x.exp()]),
    );
    let (mean, variance) = values.moments();
    let count = values.len() as f64;
    assert!((mean[0] - shape).abs() < 4.0 * (shape / count).sqrt(), "mean {} for {shape}", mean[0]);
    assert!(
        (variance[0] - shape).abs() < 4.0 * (2.0 * shape * (shape + 3.0) / count).sqrt(),
        "variance {} for {shape}",
        variance[0]
    );
}

#[test]
fn replica_exchange_leaves_each_level_invariant() {
    let mut walkers = exact_walkers(0..SHAPES.len());
    let interrupt = Interrupt::default();
    let mut mala = Mala::new([1.0; 5].into_iter(), 0.0);
    let mut rates = [0.0; 4];
    // Swaps alone first, since MALA would repair what a wrong swap breaks.
    for moves in [0, 1] {
        for parity in 0..20 {
            (0..moves).for_each(|_| mala.step(&LogGammas, &mut walkers, &interrupt).unwrap());
            exchange(&LogGammas, &mut walkers, parity, &mut rates, &interrupt).unwrap();
        }
        walkers
            .chunks(BATCHES)
            .zip(SHAPES)
            .for_each(|(walkers, shape)| assert_level(walkers, shape));
    }
    assert!(rates.iter().all(|rate| (0.4..0.9).contains(rate)), "{rates:?}");
}

#[test]
fn smc_and_annealed_langevin_reach_the_last_level_and_smc_its_normaliser() {
    let interrupt = Interrupt::default();
    for weighs in [true, false] {
        let mut walkers = exact_walkers(0..1);
        let mut mala = Mala::new([0.7; 5].into_iter(), 0.0);
        let mut log_ratio = 0.0;
        for (level, shape) in SHAPES.into_iter().enumerate().skip(1) {
            if weighs {
                log_ratio +=
                    reweigh(&LogGammas, &mut walkers, level, Resampling::Systematic, &interrupt)
                        .unwrap();
                // Before any move, resampling alone has reached the level's mean.
                let mean =
                    walkers.iter().map(|walker| walker.state.position[0].exp().sum()).sum::<f64>()
                        / (BATCHES * PACK) as f64;
                assert!((mean / shape - 1.0).abs() < 0.08, "{mean}");
            } else {
                shift(&LogGammas, &mut walkers, level, &interrupt).unwrap();
            }
            (0..40).for_each(|_| mala.step(&LogGammas, &mut walkers, &interrupt).unwrap());
        }
        assert_level(&walkers, 5.0);
        if weighs {
            // A step from a to b has relative variance Γ(2b − a) Γ(a) / Γ(b)² − 1.
            let variance: f64 = SHAPES
                .windows(2)
                .map(|pair| {
                    libm::tgamma(2.0 * pair[1] - pair[0]) * libm::tgamma(pair[0])
                        / libm::tgamma(pair[1]).powi(2)
                        - 1.0
                })
                .sum();
            let exact = libm::lgamma(5.0) - libm::lgamma(0.7);
            assert!(
                (log_ratio - exact).abs() < 4.0 * (variance / (BATCHES * PACK) as f64).sqrt(),
                "{log_ratio} against {exact}"
            );
        }
    }
}

/// Under equal weights, a parent is childless with a chance of about 1/e, or else never.
#[test]
fn multinomial_resampling_loses_parents_and_systematic_does_not() {
    let survivors = |resampling: Resampling| {
        let walker = |index: usize| {
            Walker::new(
                State::at(vec![Pack::from_fn(|lane| (index * PACK + lane) as f64)], [0; PACK]),
                Stream::new(0).at(index),
            )
        };
        let mut walkers: Vec<Walker> = (0..4096 / PACK).map(walker).collect();
        super::population::resample(&mut walkers, &[1.0 / 4096.0; 4096], resampling);
        let parents = walkers
            .iter()
            .flat_map(|walker| walker.state.position[0].0.map(|parent| parent as usize));
        parents.collect::<std::collections::HashSet<usize>>().len() as f64
    };
    let lost = (-1.0_f64).exp();
    let stderr = (4096.0 * lost * (1.0 - 2.0 * lost)).sqrt();
    assert!((survivors(Resampling::Multinomial) - 4096.0 * (1.0 - lost)).abs() < 4.0 * stderr);
    assert_eq!(survivors(Resampling::Systematic), 4096.0);
}
