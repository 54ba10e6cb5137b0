//! Places to climb from among the user's own draws. A few of them may lie in a mode of their own.

use super::{Search, Starts, Turn};
use crate::estimator::peaks::UNCOVERED;
use crate::ground::halt::Outcome;
use crate::ground::math::points::spread_indices;
use crate::ground::math::weights::{by_weight, cleaned};

/// The most at which the density is tried, and the most that are climbed from.
const MAX_TRIED: usize = 4096;
const MAX_STARTS: usize = 64;

/// Those where the density is far above the fits. All are ranked by the fits, which takes no
/// evaluation. The lowest are tried, and then some from every stretch of the ranks: the draws of a narrow
/// mode are all rated alike, and so fill a stretch.
pub(super) fn starts(search: &mut Search, turn: &Turn<'_>) -> Outcome<Option<Starts>> {
    let known = turn.scene.draws.zip(turn.scene.cover);
    let Some((draws, cover)) = known.filter(|_| turn.call == 0 && search.passes == 0) else {
        return Ok(None);
    };
    let tried = turn.evaluations.min(MAX_TRIED);
    let covers = cover.log_densities(draws);
    let mut ranked = by_weight(&covers);
    // A chain repeats the point at which it rejects a move.
    ranked.dedup_by_key(|row| covers[*row].to_bits());
    let mut rows = ranked.split_off(ranked.len().saturating_sub(tried / 3));
    rows.extend(spread_indices(ranked.len(), tried - tried / 3).map(|rank| ranked[rank]));
    let values = turn.probe.log_densities(&draws.select(rows.iter().copied()));
    let excess: Vec<f64> =
        rows.iter().zip(values).map(|(&row, value)| cleaned(value - covers[row])).collect();
    let mut order = by_weight(&excess);
    order.retain(|&nth| excess[nth] > UNCOVERED);
    // One mode may have all the highest.
    let picked = spread_indices(order.len(), MAX_STARTS).map(|rank| rows[order[rank]]);
    Ok(Some(Starts { points: draws.select(picked), scales: None }))
}
