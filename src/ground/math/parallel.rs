//! Threads, and a parallel loop for work that comes in bursts of a millisecond, as training updates do.
//!
//! At that scale rayon's own loops lose a quarter of the second core, in two ways: a thread
//! falls asleep between bursts and is slow to wake, and an item lands on another core than
//! the one whose cache holds it.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use super::lanes::vectorized;
use crate::ground::error::Error;
use crate::ground::halt::Outcome;

/// How long a thread stays awake with nothing to do.
const LINGER: Duration = Duration::from_micros(500);
/// The fewest additions that are worth handing to another thread.
const ADDITIONS: usize = 1 << 17;

/// Calls `work` with each item and its index. A thread takes its own share of the items, the
/// same from call to call, and then helps the others.
pub fn for_each<T: Send>(
    items: impl IntoIterator<Item = T>,
    work: impl Fn(usize, T) -> Outcome<()> + Sync,
) -> Outcome<()> {
    let slots: Vec<Mutex<Option<T>>> =
        items.into_iter().map(|item| Mutex::new(Some(item))).collect();
    let threads = rayon::current_num_threads();
    let count = slots.len();
    let outcome = Mutex::new(Ok(()));
    let busy = AtomicUsize::new(0);
    let take_turns = || {
        busy.fetch_add(1, Ordering::Relaxed);
        let thread = rayon::current_thread_index().unwrap_or(0);
        let first = thread * count / threads;
        let end = (thread + 1) * count / threads;
        for index in (first..end).chain((0..count).rev()) {
            let item = slots[index].lock().unwrap_or_else(PoisonError::into_inner).take();
            if let Some(Err(halt)) = item.map(|item| work(index, item)) {
                *outcome.lock().unwrap_or_else(PoisonError::into_inner) = Err(halt);
                break;
            }
        }
        busy.fetch_sub(1, Ordering::Relaxed);
    };
    rayon::scope(|scope| {
        let leader = rayon::current_thread_index();
        for _ in 1..threads.min(count) {
            scope.spawn(move |_| {
                take_turns();
                rayon::spawn(move || {
                    linger(|| {
                        rayon::current_thread_index() == leader
                            || rayon::yield_now() != Some(rayon::Yield::Idle)
                    })
                });
            });
        }
        take_turns();
        linger(|| busy.load(Ordering::Relaxed) == 0);
    });
    outcome.into_inner().unwrap_or_else(PoisonError::into_inner)
}

/// The sum of vectors of one length, added in order.
pub fn sum(terms: &[impl AsRef<[f32]> + Sync]) -> Outcome<Vec<f32>> {
    let mut total = terms[0].as_ref().to_vec();
    let length = (ADDITIONS / terms.len()).max(1024);
    for_each(total.chunks_mut(length), |index, total| {
        vectorized!(for term in &terms[1..] {
            let own = &term.as_ref()[index * length..];
            total.iter_mut().zip(own).for_each(|(total, term)| *total += term);
        });
        Ok(())
    })?;
    Ok(total)
}

/// A workspace for each thread, made when first needed.
pub struct Workspaces<B>(Vec<Mutex<Option<Box<B>>>>);

impl<B: Send> Workspaces<B> {
    pub fn new() -> Self {
        Self((0..rayon::current_num_threads()).map(|_| Mutex::default()).collect())
    }

    /// Lends `work` the calling thread's. No lock is held meanwhile: if `work` waits on rayon, as a
    /// user's density may, this thread can take up another item and come here again.
    pub fn with<T>(&self, make: impl FnOnce() -> B, work: impl FnOnce(&mut B) -> T) -> T {
        let slot = &self.0[rayon::current_thread_index().unwrap_or(0) % self.0.len()];
        let kept = slot.lock().unwrap_or_else(PoisonError::into_inner).take();
        let mut workspace = kept.unwrap_or_else(|| Box::new(make()));
        let result = work(&mut workspace);
        *slot.lock().unwrap_or_else(PoisonError::into_inner) = Some(workspace);
        result
    }

    /// What `work` gives for each index, in order.
    pub fn map<T: Send>(
        &self,
        indices: Range<usize>,
        make: impl Fn() -> B + Sync,
        work: impl Fn(&mut B, usize) -> Outcome<T> + Sync,
    ) -> Outcome<Vec<T>> {
        let mut results: Vec<Option<T>> = indices.clone().map(|_| None).collect();
        for_each(&mut results, |offset, result| {
            *result = Some(self.with(&make, |workspace| work(workspace, indices.start + offset))?);
            Ok(())
        })?;
        Ok(results.into_iter().flatten().collect())
    }
}

/// Stays awake until `done`, or for [`LINGER`] at most.
fn linger(done: impl Fn() -> bool) {
    let start = Instant::now();
    while !done() && start.elapsed() < LINGER {
        std::thread::yield_now();
    }
}

/// A pool of `threads` threads, or one for each core.
pub fn thread_pool(threads: Option<usize>) -> Result<rayon::ThreadPool, Error> {
    let builder =
        rayon::ThreadPoolBuilder::new().num_threads(threads.unwrap_or(0)).stack_size(16 << 20);
    builder.build().map_err(|error| Error::Run(format!("cannot start threads: {error}")))
}
