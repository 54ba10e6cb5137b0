//! When to try one stratum in place of them all.

use super::next::{Action, LIGHT, MAX_STRATA, path_cost};
use super::{Plan, StratumSummary, Summary};
use crate::ground::warning::Warning;

/// More strata than the second, with a mean divergence above the first, are tried as one.
const BAD_FIT: f64 = 1.5;
const MANY_STRATA: usize = 8;
/// More peaks than this, with more to come, are tried as a product.
const MANY_PEAKS: usize = 48;
/// The evaluations that a budget must leave for a merge, for each coordinate.
const MERGE_COST: usize = 100_000;

/// The proposal of a stratum that stands for all the modes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MergeKind {
    /// Of a mixture for each coordinate.
    Product,
    Gaussian,
}

/// Where many strata all fit badly.
pub(super) fn merge(summary: &Summary, plan: &Plan) -> Option<Action> {
    let is_tried =
        |own: &StratumSummary| own.rounds > usize::from(own.share > LIGHT && !own.is_usable(plan));
    let is_due = summary.strata.len() > MANY_STRATA
        && summary.strata.iter().all(is_tried)
        && summary.divergence() > BAD_FIT;
    let gaussian =
        || try_merge(summary, plan, MergeKind::Gaussian).filter(|_| summary.search.has_particles);
    try_merge(summary, plan, MergeKind::Product).or_else(gaussian).filter(|_| is_due)
}

/// Where the list of modes keeps growing, they may multiply across the coordinates.
pub(super) fn unlisted(summary: &Summary, plan: &Plan) -> Option<Action> {
    let search = &summary.search;
    let has_no_end = search.has_news && (search.peaks > MAX_STRATA / 4 || search.passes > 1);
    let is_growing = has_no_end || search.left_out > Warning::MASS_THAT_MATTERS;
    try_merge(summary, plan, MergeKind::Product).filter(|_| search.peaks > MANY_PEAKS && is_growing)
}

fn try_merge(summary: &Summary, plan: &Plan, kind: MergeKind) -> Option<Action> {
    // Moves of one coordinate pass between modes, and do not follow a ridge.
    let parts = summary.strata.iter().filter(|own| own.is_part).count();
    let may_try = !summary.merges_tried.contains(&kind)
        && (kind != MergeKind::Product || 2 * parts < summary.strata.len())
        && !summary.is_merged
        && summary.spare(plan) > MERGE_COST * summary.dim;
    may_try.then(|| Action::Merge(kind, path_cost(summary, plan, 1)))
}
