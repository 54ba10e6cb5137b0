//! The speed of one training update.

use lrds_lab::Backend;
use lrds_lab::bench::Run;

use crate::measure::{Result, interleaved, peak, pool, preset, row, seconds};

/// Matrix products of an update at d = 16, K = 32, batch 256, a 3 × 64 network: forward, the
/// weights' gradient, and the inputs' gradient in all layers but the first.
const GIGAFLOP: f64 = 2.0 * 8192.0 * (3.0 * 10_240.0 - 1024.0) / 1e9;

/// Times `updates` updates on a pool of its own, and gives the seconds for each.
pub fn trainer(
    changes: &str,
    backend: Backend,
    threads: usize,
    updates: u32,
) -> Result<impl FnMut() -> Result<f64> + use<>> {
    let pool = pool(threads)?;
    let preset = preset(
        "two-modes",
        &format!("sampler.updates=1000000 sampler.stop_early=false {changes}"),
    )?;
    let mut run = pool.install(|| Run::ready_to_train(preset, backend))?;
    Ok(move || {
        pool.install(|| {
            // The first update refills the caches that the other contenders emptied.
            run.advance()?;
            Ok(seconds(|| Ok((0..updates).try_for_each(|_| run.advance())?))? / f64::from(updates))
        })
    })
}

pub fn step() -> Result<()> {
    let changes = "sampler.steps=32 sampler.batch=256";
    let [mut one, mut two, mut plain] = [
        trainer(changes, Backend::Fused, 1, 10)?,
        trainer(changes, Backend::Fused, 2, 10)?,
        trainer(changes, Backend::Ndarray, 1, 1)?,
    ];
    let pair = pool(2)?;
    let mut both_peaks = || Ok(pair.broadcast(|_| peak()).iter().sum());
    let [one, two, both_peaks, plain, peak] =
        interleaved(31, [&mut one, &mut two, &mut both_peaks, &mut plain, &mut || Ok(peak())])?;
    let goal = if cfg!(feature = "ndarray-simd") {
        "≥ 10×"
    } else {
        "none: a fair ratio needs `--profile dist --features ndarray-simd`"
    };
    row(
        "training step, `fused` against `ndarray`, one thread",
        &format!("{:.1}× ({:.2} ms, {:.0} ms)", plain / one, 1e3 * one, 1e3 * plain),
        goal,
    );
    row(
        "the same step against the core's peak",
        &format!(
            "{:.0}% ({:.0} of {peak:.0} GFLOP/s)",
            100.0 * GIGAFLOP / one / peak,
            GIGAFLOP / one
        ),
        "≥ 45%",
    );
    row(
        "two threads against one",
        &format!("{:.2}× (the two cores' peak: {:.2}×)", one / two, both_peaks / peak),
        "≥ 1.6×",
    );
    Ok(())
}

pub fn paper_step() -> Result<()> {
    let [step, peak] = interleaved(
        7,
        [&mut trainer("sampler.recipe=Paper", Backend::Fused, 1, 1)?, &mut || Ok(peak())],
    )?;
    row(
        "a full-size `Paper` step, one thread",
        &format!("{step:.3} s (peak {peak:.0} GFLOP/s)"),
        "≤ 0.3 s",
    );
    Ok(())
}
