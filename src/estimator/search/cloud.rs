//! Places to climb from, picked out of many random points: over the prior or the box, or about the
//! known peaks.

use super::{Scene, Search, Starts, Turn};
use crate::estimator::peaks::{FLOOR, Peak};
use crate::ground::density::Probe;
use crate::ground::halt::Outcome;
use crate::ground::math::frame::Frame;
use crate::ground::math::lanes::{PACK, Pack, splat};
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
/// The most numbers in one cloud, which bounds its memory.
pub(super) const MAX_NUMBERS: usize = 1 << 20;
/// The clouds about a peak are so many times as wide as it is.
const MULTIPLES: [f64; 6] = [3.0, 6.0, 12.0, 30.0, 100.0, 1000.0];
/// The heaviest so many peaks get such clouds.
const SURROUNDED: usize = 4;

/// From a cloud over all that is known to be possible. It is drawn again while it meets no density.
pub(super) fn everywhere(search: &mut Search, turn: &Turn<'_>) -> Outcome<Option<Starts>> {
    let Scene { space, priors, prior_draws, .. } = *turn.scene;
    if search.census.is_plain || (turn.call > 0 && !search.register.entries.is_empty()) {
        return Ok(None);
    }
    let count = size(turn.evaluations / 3, space.dim());
    let cloud = match (priors, prior_draws.filter(|_| turn.call == 0)) {
        (Some(priors), _) => priors.sample(count, turn.stream),
        (None, Some(draws)) => draws.thinned(count),
        (None, None) => cloud(space, None, count, SPREADS[turn.call % 2], turn.stream),
    };
    let values = heights(turn.probe, &cloud);
    turn.probe.check()?;
    let mut order = by_weight(&values);
    order.retain(|&row| values[row] > FLOOR);
    let is_bounded = priors.is_some()
        || prior_draws.is_some()
        || space.coordinates.iter().all(|own| own.interval().is_some());
    let scales = cloud.moments().1.into_iter().map(|variance| 0.05 * variance.sqrt());
    let scales = (is_bounded && search.register.entries.is_empty()).then(|| scales.collect());
    Ok(Some(Starts { points: cloud.select(by_turns(&order)), scales }))
}

/// From clouds about a heavy peak: in each, the points that the heavy peaks explain least.
pub(super) fn surroundings(search: &mut Search, turn: &Turn<'_>) -> Outcome<Option<Starts>> {
    let mut peaks: Vec<&Peak> = search.register.entries.iter().map(|entry| &entry.peak).collect();
    peaks.sort_by(|a, b| b.log_mass().total_cmp(&a.log_mass()));
    peaks.truncate(SURROUNDED * SURROUNDED);
    let Some(peak) = peaks.get(turn.call).filter(|_| turn.call < SURROUNDED) else {
        return Ok(None);
    };
    let dim = peak.position.len();
    let each = turn.evaluations / (2 * MULTIPLES.len() * peaks.len().min(SURROUNDED));
    let (mut rng, mut scratch) = (turn.stream.lanes(), Vec::new());
    let mut points = Points::new(dim);
    for multiple in MULTIPLES {
        let (mut cloud, mut explained) = (Points::new(dim), Vec::new());
        let mut batch = splat(&peak.position);
        for _ in 0..size(each, dim) / PACK {
            rng.fill_normal_packs(&mut batch);
            for ((pack, &centre), &width) in batch.iter_mut().zip(&peak.position).zip(&peak.widths)
            {
                *pack = *pack * (multiple * width) + centre;
            }
            let mut terms: Vec<Pack> =
                peaks.iter().map(|peak| peak.log_laplace(&batch, &mut scratch)).collect();
            explained.extend(Pack::softmax(&mut terms).0);
            cloud.push_batches(&batch);
        }
        let failures = turn.probe.failures();
        let values = heights(turn.probe, &cloud);
        let excess: Vec<f64> =
            values.iter().zip(explained).map(|(own, known)| own - known).collect();
        let order = by_weight(&excess).into_iter().filter(|&row| values[row] > FLOOR);
        points.extend(&cloud.select(order.take((each / turn.climb()).clamp(1, PACK))));
        // A wider cloud would fail too.
        if turn.probe.failures() > failures {
            break;
        }
    }
    Ok(Some(Starts { points, scales: Some(peak.widths.clone()) }))
}

/// The points of a cloud that may take about so many `evaluations`.
fn size(evaluations: usize, dim: usize) -> usize {
    evaluations.min(MAX_NUMBERS / dim).max(1).next_multiple_of(PACK)
}

fn heights(probe: &Probe<'_>, points: &Points) -> Vec<f64> {
    probe
        .log_densities(points)
        .into_iter()
        .map(|value| if value.is_finite() { value.max(FLOOR) } else { FLOOR })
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

/// Uniform between two bounds, and otherwise normal: in the units of a `frame`, or about 0. Each of the
/// `spreads` has a stretch of its own, in case the density fails at the widest.
pub(super) fn cloud(
    space: &Space,
    frame: Option<&Frame>,
    count: usize,
    spreads: &[f64],
    stream: Stream,
) -> Points {
    let mut rng = stream.lanes();
    let mut points = Points::new(space.dim());
    let mut batch = vec![Pack::ZERO; space.dim()];
    for first in (0..count / PACK * PACK).step_by(PACK) {
        let spread = Pack::from_fn(|lane| spreads[(first + lane) * spreads.len() / count]);
        rng.fill_normal_packs(&mut batch);
        for (axis, (pack, own)) in batch.iter_mut().zip(&space.coordinates).enumerate() {
            let [centre, scale] =
                frame.map_or([0.0, 1.0], |own| [own.centre[axis], own.scale[axis]]);
            let spread = spread * scale;
            *pack = match own.interval() {
                Some([min, max]) if own.periodic => rng.uniform().pack(0) * (max - min) + min,
                Some(_) => rng.uniform().pack(0).map(|chance| (chance / (1.0 - chance)).ln()),
                None if own.is_bounded() => *pack * spread.map(|own| own.min(LOG_SPREAD)) + centre,
                None => *pack * spread + centre,
            };
        }
        points.push_batches(&batch);
    }
    points
}
