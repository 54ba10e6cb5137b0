//! How a piece of work ends early.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

/// Why a piece of work gave no result. Either way, it has changed nothing.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Halt {
    /// Something more urgent came up; doing the piece again later gives the same bits.
    #[error("interrupted")]
    Interrupted,
    /// The run cannot go on, for a reason meant for the user.
    #[error("{0}")]
    Failed(String),
}

pub type Outcome<T> = Result<T, Halt>;

/// A count of urgent requests, which long loops look at every few milliseconds.
#[derive(Clone, Debug, Default)]
pub struct Interrupt(Arc<AtomicUsize>);

impl Interrupt {
    pub fn raise(&self) {
        self.0.fetch_add(1, Ordering::Relaxed);
    }

    /// Marks one request as answered.
    pub fn lower(&self) {
        self.0.fetch_sub(1, Ordering::Relaxed);
    }

    pub fn check(&self) -> Outcome<()> {
        match self.0.load(Ordering::Relaxed) {
            0 => Ok(()),
            _ => Err(Halt::Interrupted),
        }
    }
}

/// The most memory that one stage may ask for.
const MEMORY_LIMIT: f64 = 4e9;

/// Refuses, before it starts, work that needs about `bytes` of memory, if that is too much.
pub fn check_memory(bytes: f64, what: &str, advice: &str) -> Outcome<()> {
    if bytes <= MEMORY_LIMIT {
        return Ok(());
    }
    Err(Halt::Failed(format!(
        "{what} would need {:.1} GB, and the limit is {:.0} GB: {advice}",
        bytes / 1e9,
        MEMORY_LIMIT / 1e9
    )))
}

/// Runs `work`, turning a panic inside it into a failure.
pub fn catch_panic<T>(work: impl FnOnce() -> Outcome<T>) -> Outcome<T> {
    blame_panic("internal error", work)
}

/// As [`catch_panic`], with a message that starts with `culprit`.
pub fn blame_panic<T>(culprit: &str, work: impl FnOnce() -> Outcome<T>) -> Outcome<T> {
    std::panic::catch_unwind(std::panic::AssertUnwindSafe(work)).unwrap_or_else(|payload| {
        let cause = payload
            .downcast_ref::<String>()
            .map(String::as_str)
            .or_else(|| payload.downcast_ref::<&str>().copied());
        Err(Halt::Failed(format!("{culprit}: {}", cause.unwrap_or("unknown cause"))))
    })
}
