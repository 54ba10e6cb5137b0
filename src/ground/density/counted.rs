//! Counting what a run asks of its density.

use std::ops::Add;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::{Cost, Density, Request};
use crate::ground::halt::Outcome;
use crate::ground::math::lanes::Pack;

/// Threads count apart, since one shared counter would cost as much as a cheap density.
const TALLIES: usize = 16;

/// Points at which a density was evaluated.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Evaluations {
    pub total: usize,
    /// Those that a race's budget counts: all but those that find modes, label samples or work
    /// out the truth.
    pub charged: usize,
    /// Those of the charged ones that took the gradient too.
    pub gradients: usize,
}

impl Add for Evaluations {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            total: self.total + other.total,
            charged: self.charged + other.charged,
            gradients: self.gradients + other.gradients,
        }
    }
}

/// One thread's counts, on a cache line of their own.
#[derive(Default)]
#[repr(align(128))]
struct Tally {
    uncharged: AtomicUsize,
    values: AtomicUsize,
    gradients: AtomicUsize,
}

#[derive(Clone, Default)]
pub struct Counter(Arc<[Tally; TALLIES]>);

impl Counter {
    /// `density`, counted as [`Evaluations::charged`].
    pub fn charged(&self, density: &Arc<dyn Density>) -> Arc<dyn Density> {
        Arc::new(Counted { inner: Arc::clone(density), counter: self.clone(), is_charged: true })
    }

    /// `density`, counted only in the total.
    pub fn uncharged(&self, density: &Arc<dyn Density>) -> Arc<dyn Density> {
        Arc::new(Counted { inner: Arc::clone(density), counter: self.clone(), is_charged: false })
    }

    /// The count since the last call.
    pub fn take(&self) -> Evaluations {
        let take = |tally: &Tally| {
            let [uncharged, values, gradients] =
                [&tally.uncharged, &tally.values, &tally.gradients]
                    .map(|count| count.swap(0, Ordering::Relaxed));
            Evaluations {
                total: uncharged + values + gradients,
                charged: values + gradients,
                gradients,
            }
        };
        self.0.iter().map(take).fold(Evaluations::default(), Add::add)
    }
}

struct Counted {
    inner: Arc<dyn Density>,
    counter: Counter,
    is_charged: bool,
}

impl Density for Counted {
    fn dim(&self) -> usize {
        self.inner.dim()
    }

    fn evaluate(&self, request: Request<'_>, scratch: &mut Vec<Pack>) -> Outcome<()> {
        let tally = &self.counter.0[rayon::current_thread_index().unwrap_or(0) % TALLIES];
        let count = match (self.is_charged, &request.gradients) {
            (false, _) => &tally.uncharged,
            (true, None) => &tally.values,
            (true, Some(_)) => &tally.gradients,
        };
        count.fetch_add(request.count, Ordering::Relaxed);
        self.inner.evaluate(request, scratch)
    }

    fn cost(&self) -> Cost {
        self.inner.cost()
    }

    fn recover(&self) {
        self.inner.recover();
    }
}
