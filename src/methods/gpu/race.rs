//! How `--backend auto` chooses: it times the job's own update on both.

use std::time::Instant;

use super::Gpu;
use crate::ground::halt::Outcome;

/// An update of fewer multiply-adds than this stays on the CPU, where it is over in milliseconds.
/// Compiling the kernels for a race would take longer than most such jobs.
const WORTH_A_RACE: f64 = 1e9;

/// The device must be this many times faster, so that chance does not decide.
const MARGIN: f64 = 1.25;

/// The adapter to try, for a job whose update takes so many multiply-adds.
pub fn candidate(work: f64) -> Option<&'static Gpu> {
    (work >= WORTH_A_RACE).then(Gpu::open)?.ok().filter(|gpu| !gpu.is_software)
}

/// `on_cpu` does `cpu_share` of the work that `on_device` does. Neither may change the job.
pub fn device_is_faster(
    mut on_device: impl FnMut() -> Outcome<()>,
    mut on_cpu: impl FnMut() -> Outcome<()>,
    cpu_share: f64,
) -> Outcome<bool> {
    // The first turn compiles, allocates, and finds the adapter's pace.
    let best = |work: &mut dyn FnMut() -> Outcome<()>| {
        (0..3).try_fold(f64::INFINITY, |best, _| {
            let start = Instant::now();
            work().map(|()| best.min(start.elapsed().as_secs_f64()))
        })
    };
    Ok(MARGIN * best(&mut on_device)? < best(&mut on_cpu)? / cpu_share)
}
