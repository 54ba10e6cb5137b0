//! What this process has asked of its devices, counted for the benchmarks.

use std::sync::atomic::{AtomicUsize, Ordering};

/// In bytes.
pub static UPLOADED: Tally = Tally(AtomicUsize::new(0));
pub static DOWNLOADED: Tally = Tally(AtomicUsize::new(0));
/// Of our own kernels. burn's are not counted.
pub static LAUNCHES: Tally = Tally(AtomicUsize::new(0));

pub struct Tally(AtomicUsize);

impl Tally {
    pub fn add(&self, count: usize) {
        self.0.fetch_add(count, Ordering::Relaxed);
    }

    pub fn total(&self) -> usize {
        self.0.load(Ordering::Relaxed)
    }
}
