use rand::RngExt;
use rand_distr::StandardNormal;

use super::Diffusions;
use super::bennett::{MassEstimate, Side};
use super::warp::Warp;
use crate::ground::halt::Interrupt;
use crate::ground::math::gaussian::Gaussian;
use crate::ground::math::lanes::{PACK, Pack, dot_packs};
use crate::ground::math::mixture::Mixture;
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::ground::math::weights::{Weights, mean};
use crate::methods::nn::Backend;
use crate::samplers::diffusion::DrawnDiffusions;

/// Draws made from standard normals by `shape`.
fn draws<const D: usize>(count: usize, seed: u64, shape: impl Fn([f64; D]) -> [f64; D]) -> Points {
    let mut rng = Stream::new(seed).scalar();
    Points::from_rows(D, (0..count).map(|_| shape([(); D].map(|()| rng.sample(StandardNormal)))))
}

/// A banana, a funnel about a third coordinate, and a log-normal, in far-apart units. The log of
/// the map's Jacobian is z₂ + z₅/2 + ln(1e-9 × 1e6 / 2), whose mean is the constant.
fn tangle([a, b, c, d, e, f]: [f64; 6]) -> [f64; 6] {
    [1e-9 * a, b + a * a, c, 3.0 * d, 1e6 * (3.0 * d + c.exp() * e), (0.5 * f).exp() / 3.0]
}

#[test]
fn a_warp_straightens_bananas_funnels_and_skew() {
    let unseen = draws(8192, 1, tangle);
    // KL = E[log p] − E[log q], with log p = log N(z) − log |dx/dz| for the true z.
    let divergence = |may_bend: bool| {
        let (z, log_jacobians) =
            Warp::fit(&draws(16_384, 0, tangle), may_bend, &Interrupt::default())
                .unwrap()
                .invert_all(&unseen);
        let costs = z
            .batches()
            .zip(log_jacobians)
            .map(|(z, log_jacobian)| (dot_packs(z, z) * 0.5 + log_jacobian).sum());
        costs.sum::<f64>() / 8192.0 - 3.0 - (0.5e-3_f64).ln()
    };
    // The estimate's standard error is √((3 + 1 + ¼)/8192) = 0.023.
    assert!(divergence(true) < 0.1 && divergence(false) > 1.0, "{}", divergence(true));
}

#[test]
fn a_warps_inverse_and_gradient_match_differences() {
    let warp = Warp::fit(&draws(4096, 0, tangle), true, &Interrupt::default()).unwrap();
    assert!(!warp.is_linear());
    let z = draws(PACK, 2, |z: [f64; 6]| z).batch(0).to_vec();
    let slopes = [1e9, -0.5, 0.3, 0.2, 1e-6, 2.0].map(Pack::splat);
    // log γ = slopes · x, with the Jacobian.
    let value = |z: &[Pack], tape: &mut Vec<Pack>| {
        let mut x = z.to_vec();
        let log_jacobian = warp.push_forward(z, &mut x, tape);
        (dot_packs(&slopes, &x) + log_jacobian, x, log_jacobian)
    };
    let mut tape = Vec::new();
    let (_, x, log_jacobian) = value(&z, &mut tape);
    let [mut back, mut force] = [z.clone(), z.clone()];
    let is_small = |gap: Pack| gap.map(f64::abs).all_below(1e-5);
    assert!(is_small(warp.invert(&x, &mut back, &mut Vec::new()) - log_jacobian));
    warp.pull_back(&mut slopes.clone(), &mut force, &tape);
    for axis in 0..6 {
        let [ahead, behind] = [1e-6, -1e-6].map(|step| {
            let mut moved = z.clone();
            moved[axis] += step;
            value(&moved, &mut Vec::new()).0
        });
        assert!(
            is_small(back[axis] - z[axis]) && is_small((ahead - behind) / 2e-6 - force[axis]),
            "{axis}"
        );
    }
}

/// From N(0, 1) to e³ N(2, 1), whose draws come from 32 chains with a lag-one correlation of 0.9.
/// Mode 1 is the side above 2, which holds a half.
#[test]
fn bennetts_errors_allow_for_autocorrelation() {
    const RUNS: usize = 400;
    let run = |seed: usize| {
        let mut rng = Stream::new(seed as u64).scalar();
        let mut normal = || rng.sample::<f64, _>(StandardNormal);
        let forward: Vec<f64> = (0..2048).map(|_| normal()).collect();
        let mut backward: Vec<f64> = (0..32).map(|_| 2.0 + normal()).collect();
        for index in 0..2016 {
            backward.push(2.0 + 0.9 * (backward[index] - 2.0) + 0.19_f64.sqrt() * normal());
        }
        let [ahead, behind] = [forward, backward].map(|points| -> (Vec<f64>, Vec<u16>) {
            points.iter().map(|x| (2.0 * x + 1.0, u16::from(*x > 2.0))).unzip()
        });
        let [ahead, behind] =
            [&ahead, &behind].map(|(log_weights, modes)| Side { log_weights, modes });
        let mass = MassEstimate::new(ahead, behind);
        let (share, influences) = mass.parts[&1];
        let upper = (share * (mass.log_mass - 3.0).exp() - 0.5)
            / influences.iter().map(|own| own * own).sum::<f64>().sqrt();
        [(mass.log_mass - 3.0) / mass.stderr, upper]
    };
    let runs: Vec<[f64; 2]> = (0..RUNS).map(run).collect();
    for which in 0..2 {
        let spread = mean(&runs.iter().map(|run| run[which].powi(2)).collect::<Vec<f64>>()).sqrt();
        // A root mean square of 400 normal scores has a standard error of 0.035.
        assert!((spread - 1.0).abs() < 4.0 * 0.035, "{which}: {spread}");
    }
}

#[test]
fn chains_that_miss_mass_disagree_with_the_forward_paths() {
    // Every tenth forward path finds mass that no chain has seen.
    let forward: Vec<f64> = (0..4096)
        .map(|index| if index % 10 == 0 { 2.0 } else { 0.01 * f64::from(index % 7) })
        .collect();
    let backward: Vec<f64> =
        forward.iter().copied().filter(|&value| value < 1.0).take(2048).collect();
    let side = |log_weights| Side { log_weights, modes: &[] };
    assert!(MassEstimate::new(side(&forward), side(&backward)).disagreement() > 0.1);
    assert_eq!(MassEstimate::new(side(&backward), side(&backward)).disagreement(), 0.0);
}

#[test]
fn a_diffusion_trained_on_draws_learns_a_banana_and_keeps_its_weights_exact() {
    let banana = |[a, b]: [f64; 2]| [a, 0.6 * (a * a - 1.0) + 0.3 * b];
    let reference = Mixture::new(vec![Gaussian::diagonal(vec![0.0; 2], vec![1.0, 0.8])], &[1.0]);
    let interrupt = Interrupt::default();
    let log_density = |points: &Points, row: usize| {
        let (x, y) = (points.get(row, 0), points.get(row, 1));
        -0.5 * (x * x + ((y - 0.6 * (x * x - 1.0)) / 0.3).powi(2))
            - (0.3 * std::f64::consts::TAU).ln()
    };
    let unseen = draws(4096, 1, banana);
    // The mean backward log-weight is the KL divergence, since Z = 1.
    let [before, after] = [0, 300].map(|updates| {
        let diffusions = DrawnDiffusions(Backend::Fused, &interrupt);
        let parameters =
            diffusions.train(&reference, &draws(8192, 0, banana), updates, Stream::new(0)).unwrap();
        let streams: Vec<Stream> = (0..256).map(|block| Stream::new(2).at(block)).collect();
        let ends = diffusions.sample(&reference, &parameters, &streams).unwrap();
        let complete = |log_weights: Vec<f64>, points: &Points| -> Vec<f64> {
            log_weights
                .into_iter()
                .enumerate()
                .map(|(row, own)| own + log_density(points, row))
                .collect()
        };
        let backward = complete(
            diffusions.weigh(&reference, &parameters, &unseen, Stream::new(3)).unwrap(),
            &unseen,
        );
        let forward = complete(ends.log_weights, &ends.points);
        let side = |log_weights| Side { log_weights, modes: &[] };
        let mass = MassEstimate::new(side(&forward), side(&backward));
        assert!(mass.log_mass.abs() < 4.0 * mass.stderr, "{updates}: {mass:?}");
        (mean(&backward), Weights::new(&forward).unwrap().ess())
    });
    assert!(before.0 > 1.0 && after.0 < 0.4 * before.0, "{before:?} {after:?}");
}
