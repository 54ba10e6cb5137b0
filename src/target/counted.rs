//! Counting what a sampler asks of a density.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::Density;
use crate::math::lanes::{PACK, Pack};
use crate::math::points::Points;

/// Threads count apart, since one shared counter would cost as much as a cheap density.
const TALLIES: usize = 16;

/// Points at which a density was evaluated.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Evaluations {
    pub all: usize,
    /// Those with the gradient too.
    pub gradients: usize,
}

/// Evaluations without and with the gradient, on a cache line of their own.
#[derive(Default)]
#[repr(align(128))]
struct Tally([AtomicUsize; 2]);

pub struct Counted {
    inner: Arc<dyn Density>,
    tallies: [Tally; TALLIES],
}

impl Counted {
    pub fn new(inner: Arc<dyn Density>) -> Self {
        Self { inner, tallies: Default::default() }
    }

    /// The count since the last call.
    pub fn take(&self) -> Evaluations {
        let [plain, gradients] = [0, 1].map(|kind| {
            self.tallies.iter().map(|tally| tally.0[kind].swap(0, Ordering::Relaxed)).sum::<usize>()
        });
        Evaluations { all: plain + gradients, gradients }
    }

    fn count(&self, points: usize, with_gradient: bool) {
        let tally = &self.tallies[rayon::current_thread_index().unwrap_or(0) % TALLIES];
        tally.0[usize::from(with_gradient)].fetch_add(points, Ordering::Relaxed);
    }
}

impl Density for Counted {
    fn dim(&self) -> usize {
        self.inner.dim()
    }

    fn log_density(
        &self,
        batch: &[Pack],
        gradient: Option<&mut [Pack]>,
        scratch: &mut Vec<Pack>,
    ) -> Pack {
        self.count(PACK, gradient.is_some());
        self.inner.log_density(batch, gradient, scratch)
    }

    fn log_density_of_one(
        &self,
        batch: &[Pack],
        gradient: &mut [Pack],
        scratch: &mut Vec<Pack>,
    ) -> f64 {
        self.count(1, true);
        self.inner.log_density_of_one(batch, gradient, scratch)
    }

    fn is_costly(&self) -> bool {
        self.inner.is_costly()
    }

    fn starts(&self) -> Vec<Points> {
        self.inner.starts()
    }
}
