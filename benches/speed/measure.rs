//! Timing on a machine that may be busy with other things.

use std::hint::black_box;
use std::time::Instant;

use lrds_lab::Preset;
use pulp::{Simd, WithSimd};

pub type Result<T> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

/// A built-in preset with some `path=value` changes, parted by spaces.
pub fn preset(name: &str, changes: &str) -> Result<Preset> {
    let mut preset = Preset::open(name)?;
    preset.set(
        &changes.split_whitespace().filter_map(|change| change.split_once('=')).collect::<Vec<_>>(),
    )?;
    Ok(preset)
}

pub fn pool(threads: usize) -> Result<rayon::ThreadPool> {
    Ok(rayon::ThreadPoolBuilder::new().num_threads(threads).build()?)
}

pub fn seconds<T>(work: impl FnOnce() -> Result<T>) -> Result<f64> {
    let start = Instant::now();
    black_box(work()?);
    Ok(start.elapsed().as_secs_f64())
}

pub fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

/// The median of each contender's measurements. They take turns, so that a busy spell slows
/// them all alike.
pub fn interleaved<const N: usize>(
    rounds: usize,
    mut contenders: [&mut dyn FnMut() -> Result<f64>; N],
) -> Result<[f64; N]> {
    let mut results = [(); N].map(|()| Vec::new());
    for _ in 0..rounds {
        for (contender, results) in contenders.iter_mut().zip(&mut results) {
            results.push(contender()?);
        }
    }
    Ok(results.map(median))
}

/// One core's peak in GFLOP/s: twelve independent chains of `f32` multiply-adds, in the
/// instructions that the lab is using.
pub fn peak() -> f64 {
    const ROUNDS: usize = 2_000_000;
    struct Chains;
    impl WithSimd for Chains {
        type Output = usize;
        #[inline(always)]
        fn with_simd<S: Simd>(self, simd: S) -> usize {
            let factor = simd.splat_f32s(black_box(0.999));
            let term = simd.splat_f32s(black_box(0.001));
            let mut sums = black_box([term; 12]);
            for _ in 0..ROUNDS {
                for sum in &mut sums {
                    *sum = simd.mul_add_e_f32s(*sum, factor, term);
                }
            }
            black_box(sums).len() * S::F32_LANES
        }
    }
    let start = Instant::now();
    let lanes = lrds_lab::bench::instruction_set().dispatch(Chains);
    (2 * ROUNDS * lanes) as f64 / start.elapsed().as_secs_f64() / 1e9
}

pub fn row(what: &str, measured: &str, goal: &str) {
    println!("| {what} | {measured} | {goal} |");
}
