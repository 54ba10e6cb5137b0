//! Looking for modes where climbs are costly: from the best of a cloud of points, and from some
//! others, until they find nothing new. The survey looks further.
//!
//! Ours: docs/costly.md.

use super::maximise::maximise;
use super::peak::{FLOOR, Peak};
use super::search::PeakSearch;
use super::widths::widths;
use crate::ground::density::Probe;
use crate::ground::halt::Outcome;
use crate::ground::math::lanes::{PACK, Pack, lane_of};
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::ground::math::weights::by_weight;
use crate::problems::target::Space;

/// The spreads of an unbounded coordinate, since nothing says what its units are: the usual ones,
/// and those that are tried if the density is 0 at all of those.
const SPREADS: [&[f64]; 2] =
    [&[0.3, 1.0, 3.0, 3.0, 10.0, 10.0, 30.0, 100.0], &[1e-3, 0.03, 1e3, 1e4]];
/// The largest spread of a coordinate's logarithm.
const LOG_SPREAD: f64 = 4.0;
const MAX_CLOUD: usize = 4096;
/// The evaluations that it plans for, as so many typical climbs.
const CLIMBS: usize = 96;
const LEAST_EVALUATIONS: usize = 24_000;

/// What a search may take where there is no budget.
pub fn allowance(probe: &Probe<'_>) -> usize {
    (CLIMBS * probe.density.cost().of_climb(probe.density.dim())).max(LEAST_EVALUATIONS)
}

/// It keeps to what the probe has left, and takes `prior_draws` in place of a cloud of its own.
pub fn scout(
    probe: &Probe<'_>,
    space: &Space,
    landmarks: &Points,
    prior_draws: Option<&Points>,
) -> Outcome<Vec<Peak>> {
    let allowance = probe.left();
    let climb = probe.density.cost().of_climb(space.dim());
    let count = (allowance / 6).clamp(2 * PACK, MAX_CLOUD);
    let stream = Stream::new(0).named("scout");
    let mut cloud = prior_draws
        .map_or_else(|| cloud(space, count, SPREADS[0], stream), |draws| draws.thinned(count));
    let is_bounded =
        prior_draws.is_some() || space.coordinates.iter().all(|own| own.interval().is_some());
    let mut values = heights(probe, &cloud);
    for turn in 0.. {
        if values.iter().any(|&value| value > FLOOR) || probe.left() < count {
            break;
        }
        cloud = self::cloud(space, count, SPREADS[(turn + 1) % 2], stream.at(turn));
        values = heights(probe, &cloud);
        probe.check()?;
    }
    let mut order = by_weight(&values);
    order.retain(|&row| values[row] > FLOOR);
    let mut starts = landmarks.thinned(PACK);
    starts.extend(&cloud.select(by_turns(&order)));
    let mut search = PeakSearch::new(probe, &[]);
    if starts.is_empty() {
        return Ok(Vec::new());
    }
    let mut scales = match is_bounded {
        true => cloud.moments().1.into_iter().map(|variance| 0.05 * variance.sqrt()).collect(),
        false => widths(probe, &starts.point(0).collect::<Vec<f64>>()),
    };
    let (mut done, mut fruitless) = (0, 0);
    while done < starts.len() && fruitless < PACK && (done == 0 || probe.left() > 3 * climb) {
        // Half of what is left stays for measuring the peaks.
        let lanes = (probe.left() / (6 * climb)).clamp(1, PACK).min(starts.len() - done);
        let batch = starts.select(done..done + lanes);
        let maxima = maximise(probe, batch.batch(0).to_vec(), &scales)?;
        let known = search.peaks.len();
        let tops = maxima.values.map(|value| if value.is_finite() { value } else { FLOOR });
        for lane in by_weight(&tops.0[..lanes]) {
            let (top, value) = (lane_of(&maxima.batch, lane), tops.0[lane]);
            let highest = search.peaks.iter().map(|peak| peak.log_density).fold(FLOOR, f64::max);
            let is_affordable = search.peaks.is_empty() || probe.left() > 0;
            if value > Peak::least_height(highest, space.dim())
                && is_affordable
                && !search.is_known(&top, value)
            {
                search.admit(top, Some(batch.point(lane).collect()))?;
            }
        }
        done += lanes;
        fruitless = if search.peaks.len() > known { 0 } else { fruitless + lanes };
        if let Some(first) = search.peaks.first().filter(|_| !is_bounded) {
            scales.clone_from(&first.widths);
        }
    }
    Ok(search.finish(0, prior_draws.is_some()))
}

fn heights(probe: &Probe<'_>, points: &Points) -> Vec<f64> {
    probe
        .log_densities(points)
        .into_iter()
        .map(|value| if value.is_finite() { value } else { FLOOR })
        .collect()
}

/// The highest points, each followed by one from anywhere in the upper half. The highest often
/// all lie in one wide mode.
fn by_turns(order: &[usize]) -> Vec<usize> {
    let best = order.len().div_ceil(8);
    let other = |turn: usize| {
        best + ((turn as f64 * 0.618_033_988_749_895).fract() * (order.len() / 2) as f64) as usize
    };
    (0..best)
        .flat_map(|turn| [turn, other(turn + 1)])
        .filter_map(|rank| order.get(rank).copied())
        .collect()
}

/// Uniform between two bounds, and otherwise normal about 0, with each of the `spreads` in a stretch of
/// its own, in case the density fails at the widest.
fn cloud(space: &Space, count: usize, spreads: &[f64], stream: Stream) -> Points {
    let mut rng = stream.lanes();
    let mut points = Points::new(space.dim());
    let mut batch = vec![Pack::ZERO; space.dim()];
    for first in (0..count / PACK * PACK).step_by(PACK) {
        let spread = Pack::from_fn(|lane| spreads[(first + lane) * spreads.len() / count]);
        rng.fill_normal_packs(&mut batch);
        for (pack, own) in batch.iter_mut().zip(&space.coordinates) {
            *pack = match own.interval() {
                Some([min, max]) if own.periodic => rng.uniform().pack(0) * (max - min) + min,
                Some(_) => rng.uniform().pack(0).map(|chance| (chance / (1.0 - chance)).ln()),
                None if own.is_bounded() => *pack * spread.map(|spread| spread.min(LOG_SPREAD)),
                None => *pack * spread,
            };
        }
        points.push_batches(&batch);
    }
    points
}
