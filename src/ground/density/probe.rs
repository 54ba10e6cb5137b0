//! Probes: evaluations at points of the lab's own choosing, where no sampler need ever go. A
//! user's code may fail there and still be sampled well, so a probe's failure never ends a run.

use std::cell::{Cell, OnceCell, RefCell};

use super::{Density, Request};
use crate::ground::halt::{Halt, Interrupt, Outcome};
use crate::ground::math::circle::Circle;
use crate::ground::math::lanes::Pack;
use crate::ground::math::points::Points;

/// Each failure may start a program again, so after this many a failed request is not split.
const MAX_SPLITS: usize = 24;

/// What `work` gives, or `None` if `density` fails during it.
pub fn attempt<T>(density: &dyn Density, work: impl FnOnce() -> Outcome<T>) -> Outcome<Option<T>> {
    match work() {
        Err(Halt::Failed(_)) => {
            density.recover();
            Ok(None)
        }
        outcome => outcome.map(Some),
    }
}

/// A density for a long series of probes: where a request fails, all its answers are NaN.
pub struct Probe<'a> {
    pub density: &'a dyn Density,
    /// Along which the density repeats.
    pub circles: &'a [Circle],
    /// The standard deviation of the log-density's rough error, where that was last measured.
    pub noise: Cell<f64>,
    pub interrupt: &'a Interrupt,
    /// The first batch that got an answer.
    answered: OnceCell<Vec<Pack>>,
    /// The points that it has been asked about, and the count at which climbs are to stop.
    used: Cell<usize>,
    limit: Cell<usize>,
    failures: Cell<usize>,
    first_failure: OnceCell<Halt>,
    /// Why the density fails even where it once answered, or has never answered at all.
    broken: OnceCell<Halt>,
    scratch: RefCell<Vec<Pack>>,
}

impl<'a> Probe<'a> {
    pub fn new(density: &'a dyn Density, interrupt: &'a Interrupt) -> Self {
        Self {
            density,
            circles: &[],
            noise: Cell::new(0.0),
            interrupt,
            answered: OnceCell::new(),
            used: Cell::new(0),
            limit: Cell::new(usize::MAX),
            failures: Cell::new(0),
            first_failure: OnceCell::new(),
            broken: OnceCell::new(),
            scratch: RefCell::default(),
        }
    }

    pub fn on_circles(self, circles: &'a [Circle]) -> Self {
        Self { circles, ..self }
    }

    /// A probe for another thread, which knows where the density has answered.
    pub fn fork(&self) -> Self {
        Self {
            answered: self.answered.clone(),
            noise: self.noise.clone(),
            ..Self::new(self.density, self.interrupt).on_circles(self.circles)
        }
    }

    /// One of another `density`, which is as rough and repeats along the same circles.
    pub fn of<'b>(&'b self, density: &'b dyn Density) -> Probe<'b> {
        Probe { density, ..self.fork() }
    }

    /// Adds a fork's evaluations and failures to its own.
    pub fn join(&self, fork: Probe<'_>) {
        self.charge(fork.used());
        self.failures.set(self.failures() + fork.failures());
        for (own, other) in [(&self.first_failure, fork.first_failure), (&self.broken, fork.broken)]
        {
            other.into_inner().map(|halt| own.get_or_init(|| halt));
        }
    }

    /// Counts evaluations that were made without it.
    pub fn charge(&self, evaluations: usize) {
        self.used.set(self.used() + evaluations);
    }

    pub fn used(&self) -> usize {
        self.used.get()
    }

    /// Whether to go on. Nothing that was probed can be believed until this has passed.
    pub fn check(&self) -> Outcome<()> {
        self.broken.get().map_or_else(|| self.interrupt.check(), |halt| Err(halt.clone()))
    }

    /// Lets climbs go on for so many more evaluations.
    pub fn allow(&self, evaluations: usize) {
        self.limit.set(self.used.get().saturating_add(evaluations));
    }

    /// What is left of those.
    pub fn left(&self) -> usize {
        self.limit.get().saturating_sub(self.used.get())
    }

    /// How many requests have failed.
    pub fn failures(&self) -> usize {
        self.failures.get()
    }

    pub fn first_failure(&self) -> Option<&Halt> {
        self.first_failure.get()
    }

    /// Returns whether the density answered.
    pub fn evaluate(&self, mut request: Request<'_>) -> bool {
        let is_answered = self.broken.get().is_none() && self.ask(request.reborrow());
        if !is_answered {
            request.values.fill(Pack::splat(f64::NAN));
            request.gradients.unwrap_or_default().fill(Pack::splat(f64::NAN));
        }
        is_answered
    }

    fn ask(&self, request: Request<'_>) -> bool {
        let points = request.points;
        self.charge(request.count);
        let scratch = &mut self.scratch.borrow_mut();
        let Err(halt) = self.density.evaluate(request, scratch) else {
            if let Some(batch) = points.get(..self.density.dim()) {
                self.answered.get_or_init(|| batch.to_vec());
            }
            return true;
        };
        self.failures.set(self.failures.get() + 1);
        self.first_failure.get_or_init(|| halt.clone());
        self.density.recover();
        let retried = self.answered.get().map_or(Err(halt), |points| {
            let request = Request { count: 1, points, values: &mut [Pack::ZERO], gradients: None };
            self.density.evaluate(request, scratch)
        });
        if let Err(halt) = retried {
            self.broken.get_or_init(|| halt);
        }
        false
    }

    /// At one batch.
    pub fn log_density(&self, batch: &[Pack], gradient: Option<&mut [Pack]>) -> Pack {
        let mut value = [Pack::ZERO];
        self.evaluate(Request::new(batch, &mut value, gradient));
        value[0]
    }

    pub fn log_density_at(&self, point: &[f64]) -> f64 {
        self.log_densities(&Points::from_rows(point.len(), [point]))[0]
    }

    /// After a failure the points are tried in halves, so that only those at fault are NaN.
    pub fn log_densities(&self, points: &Points) -> Vec<f64> {
        let count = points.len();
        let mut values = vec![Pack::ZERO; points.batch_count()];
        let request = Request { count, ..Request::new(points.packs(), &mut values, None) };
        if self.evaluate(request)
            || count <= 1
            || self.failures() >= MAX_SPLITS
            || self.check().is_err()
        {
            return bytemuck::cast_slice(&values)[..count].to_vec();
        }
        [0..count / 2, count / 2..count]
            .map(|half| self.log_densities(&points.select(half)))
            .concat()
    }
}
