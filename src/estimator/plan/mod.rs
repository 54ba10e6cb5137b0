//! What a run asks of the estimator, and the choice of its next action.

mod census;
mod finish;
mod merge;
mod next;
mod summary;

use std::time::Duration;

pub use self::merge::MergeKind;
pub use self::next::{Action, Job, MAX_STRATA, next};
pub use self::summary::{CensusSummary, Finds, Fit, SearchSummary, StratumSummary, Summary};
use crate::estimator::modes::FirstSearch;
use crate::estimator::strata::MANY_DIMENSIONS;
use crate::ground::density::Density;
use crate::ground::settings::choice;

/// The arithmetic that the estimator may do at an effort of 1: about 15 seconds of one core.
const OPERATIONS: f64 = 1.4e11;
const OPERATIONS_PER_SECOND: f64 = 9e9;
/// However costly the density, an effort of 1 allows this many evaluations.
const LEAST_EVALUATIONS: f64 = 8e5;
/// The evaluations of the usual pass of the search, for each coordinate and for two more.
const PASS: f64 = 8000.0;
/// How many times larger a thorough pass is, and the most of the allowance that it takes.
const THOROUGH: f64 = 16.0;
const THOROUGH_SHARE: f64 = 0.05;
/// The operations of a fit, for each draw.
pub const FIT_OPERATIONS: f64 = 4e4;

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
    /// Whether means of the samples are to be about as precise as the weights.
    pub has_derived: bool,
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
            has_derived: false,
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
    let is_sparse = dim > MANY_DIMENSIONS && !has_full_matrix;
    let around = if is_sparse { 40 * dim } else { 300 + 100 * dim + 3 * dim * dim / 2 };
    (density.cost().operations + around) as f64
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
        let by_time =
            self.time.map_or(f64::INFINITY, |time| time.as_secs_f64() * OPERATIONS_PER_SECOND);
        (self.effort * OPERATIONS.max(LEAST_EVALUATIONS * price)).min(by_time)
    }

    /// The share of the mass that may be left out, in peaks with no stratum and in dropped strata.
    pub fn negligible(&self) -> f64 {
        0.04 * self.precision.clamp(Self::PRECISION, 0.1)
    }

    pub fn has_limit(&self) -> bool {
        self.budget.is_some() || self.time.is_some()
    }

    /// The evaluations of the usual pass.
    fn pass(&self, dim: usize) -> f64 {
        PASS * (dim + 2) as f64 * self.haste()
    }

    /// That of a pass that can vouch for a rugged density.
    fn thorough_pass(&self, dim: usize) -> f64 {
        self.pass(dim) * (THOROUGH * self.haste()).max(1.0)
    }

    /// What a coarse precision shrinks the search by.
    fn haste(&self) -> f64 {
        (Self::PRECISION / self.precision).sqrt().min(1.0)
    }

    /// The draws that a run's chains need, where the answer rests on the estimator: enough to fit so
    /// many `modes`, and fewer at a coarse precision.
    pub fn reference_samples(&self, dim: usize, modes: usize) -> usize {
        let wanted = (256 * dim)
            .clamp(8192, 32_768)
            .max(32 * (dim + 2) * modes)
            .min(1 << 17)
            .min((1 << 23) / dim);
        (wanted as f64 * self.haste().max(0.25)) as usize
    }

    /// For the modes that a run starts from, within a `budget` for the whole run. The efforts do not
    /// scale it, so that raising them keeps what has been learnt.
    pub fn first_search(&self, density: &dyn Density, budget: Option<usize>) -> FirstSearch {
        let (dim, budget) = (density.dim(), budget.unwrap_or(usize::MAX));
        let affordable = Self::default().allowance(price(density, false)) / price(density, false);
        FirstSearch {
            evaluations: (self.pass(dim).min(THOROUGH_SHARE * affordable) as usize).min(budget / 5),
            thorough: (self.thorough_pass(dim).min(THOROUGH_SHARE * affordable) as usize / 2)
                .min(budget / 10),
            budget: budget / 5 * 2,
            most_modes: 1 + budget / 2 / stratum_cost(dim),
            negligible: self.negligible() / 4.0,
            ascends: self.ascends,
        }
    }
}

#[cfg(test)]
mod tests;
