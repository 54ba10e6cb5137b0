//! What a run asks of the estimator, and the choice of its next action.

mod finish;
mod next;
mod summary;

use std::time::Duration;

pub use self::next::{Action, Job, next};
pub use self::summary::{Fit, SearchSummary, StratumSummary, Summary};
use crate::estimator::modes::FirstSearch;
use crate::estimator::strata::MANY_DIMENSIONS;
use crate::ground::density::Density;
use crate::ground::settings::choice;

/// The arithmetic that the estimator may do at an effort of 1: about 15 seconds of one core.
const OPERATIONS: f64 = 8e10;
const OPERATIONS_PER_SECOND: f64 = 5e9;
/// However costly the density, an effort of 1 allows this many evaluations.
const LEAST_EVALUATIONS: f64 = 5e5;
/// The evaluations of the usual pass of the search, for each coordinate and for two more.
const PASS: f64 = 8000.0;

choice! {
    /// How the gap between a stratum's fit and the target is closed.
    BridgeKind {
        Direct = "None",
        Annealing = "Annealing",
        Diffusion = "Diffusion",
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Plan {
    /// The standard error of log Z to aim for. A mode's weight aims for half of it.
    pub precision: f64,
    /// The fewest paths of the last weighing, and how many of its points are handed over as samples.
    pub paths: usize,
    pub samples: usize,
    /// Hard limits.
    pub budget: Option<usize>,
    pub time: Option<Duration>,
    /// Scales the most work that it may do.
    pub effort: f64,
    /// Scales the search for missed mass. At 0 there is none.
    pub search_effort: f64,
    /// Whether evaluations may go on finding which mode a point is in.
    pub ascends: bool,
    pub warp: bool,
    /// `None` leaves the choice to the estimator.
    pub bridge: Option<BridgeKind>,
}

impl Default for Plan {
    fn default() -> Self {
        Self {
            precision: Self::PRECISION,
            paths: 0,
            samples: 0,
            budget: None,
            time: None,
            effort: 1.0,
            search_effort: 1.0,
            ascends: true,
            warp: true,
            bridge: None,
        }
    }
}

/// The operations of an evaluation, with the warp and the move around it.
pub fn price(density: &dyn Density, has_full_matrix: bool) -> f64 {
    let dim = density.dim();
    let matrix = if has_full_matrix || dim <= MANY_DIMENSIONS { 3 * dim * dim / 2 } else { 0 };
    (density.cost().operations + 300 + 100 * dim + matrix) as f64
}

/// The fewest evaluations in which a peak can be fitted and weighed.
pub fn stratum_cost(dim: usize) -> usize {
    1000 + 200 * dim
}

impl Plan {
    /// The default.
    pub const PRECISION: f64 = 0.005;

    /// The operations that the estimator may do, where an evaluation has this [`price`]. They follow
    /// from what the density declares and never from a clock, so that a run repeats.
    pub fn allowance(&self, price: f64) -> f64 {
        let by_time = self.time.map_or(f64::INFINITY, |time| time.as_secs_f64() * OPERATIONS_PER_SECOND);
        (self.effort * OPERATIONS.max(LEAST_EVALUATIONS * price)).min(by_time)
    }

    pub fn has_limit(&self) -> bool {
        self.budget.is_some() || self.time.is_some()
    }

    /// The evaluations of the usual pass. A user who wants a rough answer wants it soon.
    fn pass(&self, dim: usize) -> f64 {
        PASS * (dim + 2) as f64 * (Self::PRECISION / self.precision).sqrt().min(1.0)
    }

    /// For the modes that a run starts from, within a `budget` for the whole run. The efforts do not
    /// scale it, so that raising them keeps what has been learnt.
    pub fn first_search(&self, density: &dyn Density, budget: Option<usize>) -> FirstSearch {
        let (dim, budget) = (density.dim(), budget.unwrap_or(usize::MAX));
        let affordable = Self::default().allowance(price(density, false)) / price(density, false);
        FirstSearch {
            evaluations: (self.pass(dim).min(0.1 * affordable) as usize).min(budget / 5),
            budget: budget / 5 * 2,
            most_modes: 1 + budget / 2 / stratum_cost(dim),
            ascends: self.ascends,
        }
    }
}

#[cfg(test)]
mod tests;
