//! A density that is counted, and cut off once a budget is spent.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::Instant;

use super::{Cost, Counter, Density, Request};
use crate::ground::halt::{Halt, Interrupt, Outcome};
use crate::ground::math::lanes::Pack;

/// It refuses a request as an interruption, so every loop over it can be stopped.
pub struct Meter {
    inner: Arc<dyn Density>,
    counter: Counter,
    used: AtomicUsize,
    /// What a budget in evaluations has left.
    left: Option<AtomicUsize>,
    deadline: Option<Instant>,
    is_spent: AtomicBool,
    interrupt: Interrupt,
}

impl Meter {
    pub fn new(
        density: &Arc<dyn Density>,
        left: Option<usize>,
        deadline: Option<Instant>,
        interrupt: &Interrupt,
    ) -> Self {
        let counter = Counter::default();
        Self {
            inner: counter.charged(density),
            counter,
            used: AtomicUsize::new(0),
            left: left.map(AtomicUsize::new),
            deadline,
            is_spent: AtomicBool::new(false),
            interrupt: interrupt.clone(),
        }
    }

    /// Evaluations so far. Between parallel sections, it is the same at any number of threads.
    pub fn used(&self) -> usize {
        let fresh = self.counter.take().total;
        self.used.fetch_add(fresh, Ordering::Relaxed) + fresh
    }

    pub fn is_spent(&self) -> bool {
        self.is_spent.load(Ordering::Relaxed)
    }
}

impl Density for Meter {
    fn dim(&self) -> usize {
        self.inner.dim()
    }

    fn evaluate(&self, request: Request<'_>, scratch: &mut Vec<Pack>) -> Outcome<()> {
        self.interrupt.check()?;
        let is_short = |left: &AtomicUsize| {
            left.fetch_update(Ordering::Relaxed, Ordering::Relaxed, |left| {
                left.checked_sub(request.count)
            })
            .is_err()
        };
        if self.left.as_ref().is_some_and(is_short)
            || self.deadline.is_some_and(|deadline| Instant::now() > deadline)
        {
            self.is_spent.store(true, Ordering::Relaxed);
            return Err(Halt::Interrupted);
        }
        self.inner.evaluate(request, scratch)
    }

    fn cost(&self) -> Cost {
        self.inner.cost()
    }

    fn recover(&self) {
        self.inner.recover();
    }
}
