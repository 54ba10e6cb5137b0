//! The `gpu` back end: what an update asks of the adapter, and its speed on a graphics card.

use std::process::Command;
use std::time::Duration;

use lrds_lab::Backend;
use lrds_lab::bench::{self, Run};

use crate::measure::{Result, interleaved, preset, row, seconds};
use crate::training::trainer;

const PAPER: &str = "sampler.recipe=Paper sampler.components=2 sampler.covariance=Diagonal";

/// A run of `two-modes` that has compiled its kernels and found its pace, and its adapter's name.
fn warmed_up(changes: &str, backend: Backend) -> Result<(Run, String)> {
    let mut run = Run::ready_to_train(preset("two-modes", changes)?, backend)?;
    run.advance()?;
    run.advance()?;
    let adapter = run.adapter().ok_or("the run fell back to the CPU")?;
    Ok((run, adapter))
}

/// Any adapter serves, though a slow one cuts its work into more launches.
pub fn traffic() -> Result<()> {
    for (recipe, changes) in [("Fast", "sampler.stop_early=false"), ("Paper", PAPER)] {
        for backend in [Backend::Wgpu, Backend::Gpu] {
            let (mut run, adapter) = warmed_up(changes, backend)?;
            let before = bench::traffic();
            run.advance()?;
            let after = bench::traffic();
            let [launches, sent, read] = [0, 1, 2].map(|kind| after[kind] - before[kind]);
            let mut measured = format!("{sent} bytes sent, {read} read");
            if backend == Backend::Gpu {
                let pauses =
                    (1..=10).map(|turn| run.time_to_pause(Duration::from_millis(17 * turn)));
                let worst = 1e3 * pauses.fold(0.0, f64::max);
                measured += &format!(", {launches} launches; a pause in {worst:.0} ms at worst");
            }
            row(
                &format!("a `{recipe}` update, {backend:?} on {adapter}"),
                &measured,
                "a pause ≤ 100 ms",
            );
        }
    }
    Ok(())
}

/// The seconds of the same update as a CUDA graph, if Python has PyTorch.
fn pytorch() -> Option<f64> {
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/benches/torch_update.py");
    String::from_utf8(Command::new("python3").arg(script).output().ok()?.stdout)
        .ok()?
        .trim()
        .parse()
        .ok()
}

pub fn goals() -> Result<()> {
    if !bench::has_graphics_card() {
        return Err("the `gpu` group needs a graphics card".into());
    }
    let (_, adapter) = warmed_up(PAPER, Backend::Gpu)?;
    let threads = std::thread::available_parallelism()?.get();
    let [update] = interleaved(11, [&mut trainer(PAPER, Backend::Gpu, threads, 20)?])?;
    row(
        &format!("a full-size `Paper` update on {adapter}"),
        &format!("{:.2} ms", 1e3 * update),
        "≤ 5 ms",
    );
    let ratio = pytorch().map_or("`benches/torch_update.py` did not run".to_owned(), |rival| {
        format!("{:.1}× as fast ({:.2} ms)", rival / update, 1e3 * rival)
    });
    row("the same against PyTorch as a CUDA graph", &ratio, "≥ 2×");

    let large = format!("{PAPER} target.dim=128 sampler.width=512");
    let [device, host] = interleaved(
        5,
        [
            &mut trainer(&large, Backend::Gpu, threads, 3)?,
            &mut trainer(&large, Backend::Fused, threads, 1)?,
        ],
    )?;
    row(
        &format!("d = 128 and width 512, against `fused` on {threads} threads"),
        &format!("{:.1}× ({:.0} ms, {:.0} ms)", host / device, 1e3 * device, 1e3 * host),
        "≥ 10×",
    );
    let whole = seconds(|| Ok(lrds_lab::run(&preset("two-modes-paper", "")?, Backend::Gpu)?))?;
    row("`two-modes-paper`, start to finish", &format!("{whole:.1} s"), "≤ 30 s");
    Ok(())
}
