//! Places to climb from, seen from a known peak: the summits along lines through it, and its
//! mirror images. They find narrow peaks that tempering misses.

use rand::RngExt;

use super::{Search, Starts, Turn};
use crate::estimator::peaks::{MAX_PEAKS, Peak, beyond_noise};
use crate::ground::density::Probe;
use crate::ground::halt::Outcome;
use crate::ground::math::lanes::PACK;
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::ground::math::weights::cleaned;
use crate::problems::target::{Space, TieKind};

/// A line runs from one width to so many, or to fewer where the density can fail.
const REACH: f64 = 3e4;
const CAUTIOUS_REACH: f64 = 100.0;
/// The pairs of coordinates that are swapped.
const SWAPS: usize = 32;

/// So many peaks are scanned closely, however light they are.
const CLOSE_SCANS: usize = 4;
/// A later one is scanned if it has at least e^−this of the heaviest peak's mass.
const SCANNED: f64 = 9.0;

/// The points on each side of a line, and the most across a bounded coordinate.
#[derive(Clone, Copy)]
struct Resolution {
    along: usize,
    across: usize,
}

/// A place to climb from, and the log-density there.
type Lead = (Vec<f64>, f64);

/// From the heaviest peak that has not been scanned.
pub(super) fn starts(search: &mut Search, turn: &Turn<'_>) -> Outcome<Option<Starts>> {
    let register = &mut search.register;
    let Some(heaviest) = register.heaviest().map(Peak::log_mass) else { return Ok(None) };
    let entries = &register.entries;
    let is_close = entries.iter().filter(|entry| entry.is_scanned).count() < CLOSE_SCANS;
    let next = (0..entries.len())
        .filter(|&index| {
            !entries[index].is_scanned && (is_close || !entries[index].peak.is_on_ridge)
        })
        .map(|index| (entries[index].peak.log_mass(), index))
        .filter(|&(log_mass, _)| is_close || log_mass > heaviest - SCANNED)
        .max_by(|a, b| a.0.total_cmp(&b.0));
    let Some((_, index)) = next.filter(|_| entries.len() < MAX_PEAKS) else { return Ok(None) };

    let (space, peak) = (turn.scene.space, &entries[index].peak);
    let points = turn.evaluations / if is_close { 4 } else { 64 };
    let bounded = space.coordinates.iter().filter(|own| own.interval().is_some()).count();
    let resolution = Resolution {
        along: (points / (8 * space.dim())).clamp(16, if is_close { 256 } else { 48 }),
        across: (points / bounded.max(1)).clamp(16, if is_close { 1 << 16 } else { 1 << 11 }),
    };
    let mut rng = turn.stream.scalar();
    let other = &entries[rng.random_range(0..entries.len())].peak;
    let lines = lines(turn.probe, space, [peak, other], resolution, rng.random());
    search.summits = lines.iter().map(Vec::len).fold(search.summits, usize::max);
    let kinds = [lines.concat(), images(turn.probe, [peak, other], turn.stream.named("images"))];
    turn.probe.check()?;
    let scales = Some(peak.widths.clone());
    register.entries[index].is_scanned = true;
    // The kinds take turns. A low summit lies past a valley, while a high image may be in this basin.
    let mut ranked = Vec::new();
    for mut leads in kinds {
        leads.retain(|(point, _)| !register.count_hit(point));
        leads.sort_by(|a, b| b.1.total_cmp(&a.1));
        ranked.extend(leads.into_iter().map(|(point, _)| point).enumerate());
    }
    ranked.sort_by_key(|&(rank, _)| rank);
    ranked.truncate((turn.evaluations / (8 * turn.climb())).max(PACK));
    let points = Points::from_rows(space.dim(), ranked.iter().map(|(_, point)| point));
    Ok(Some(Starts { points, scales }))
}

/// The summits of each line. The `other` peak sets a direction, and `jitter` shifts the stops.
fn lines(
    probe: &Probe<'_>,
    space: &Space,
    [peak, other]: [&Peak; 2],
    resolution: Resolution,
    jitter: f64,
) -> Vec<Vec<Lead>> {
    let (dim, at) = (space.dim(), &peak.position);
    let reach = if probe.density.cost().can_fail { CAUTIOUS_REACH } else { REACH };
    let distances = (0..resolution.along)
        .map(|rung| reach.powf((rung as f64 + jitter) / resolution.along as f64));
    let distances: Vec<f64> =
        distances.clone().rev().map(|far| -far).chain([0.0]).chain(distances).collect();
    let mut leads = Vec::new();

    let user_widths = space.user_widths(at, &peak.widths);
    for (axis, coordinate) in space.coordinates.iter().enumerate() {
        let mut values: Vec<f64> =
            distances.iter().map(|far| at[axis] + far * peak.widths[axis]).collect();
        if let Some([min, max]) = coordinate.interval() {
            let circle = space.circles.iter().find(|circle| circle.axis == axis);
            values.retain(|value| {
                circle.is_none() && value.abs() < 20.0_f64.max(at[axis].abs() + 1.0)
            });
            // The stops are even in the coordinate or, under a log-uniform prior, in its logarithm.
            let (range, width) = match coordinate.is_logarithmic {
                true => ((max / min).ln(), user_widths[axis] / coordinate.to_user(at[axis])),
                false => (max - min, user_widths[axis]),
            };
            let count = ((range / width) as usize).clamp(16, resolution.across);
            let stop = |stop: usize| {
                let way = range * (stop as f64 + 0.01 + 0.98 * jitter) / count as f64;
                match circle {
                    Some(circle) => circle.cut + way,
                    None if coordinate.is_logarithmic => coordinate.to_inner(min * way.exp()),
                    None => coordinate.to_inner(min + way),
                }
            };
            values.extend((0..count).map(stop));
            values.sort_unstable_by(f64::total_cmp);
        }
        let mut line = Points::with_capacity(dim, values.len());
        for value in values.into_iter().filter(|value| value.is_finite()) {
            line.push((0..dim).map(|i| if i == axis { value } else { at[i] }));
        }
        leads.push(summits(probe, &line));
    }

    for line in ordered_lines(space, peak, resolution, jitter) {
        leads.push(summits(probe, &line));
    }
    let other = &other.position;
    let directions =
        [at.clone(), vec![1.0; dim], at.iter().zip(other).map(|(a, b)| a - b).collect()];
    for direction in directions.into_iter().filter(|_| dim > 1) {
        let in_widths = direction.iter().zip(&peak.widths).map(|(along, width)| along / width);
        let length = in_widths.map(|along| along * along).sum::<f64>().sqrt();
        let point = |far: &f64| -> Vec<f64> {
            at.iter().zip(&direction).map(|(at, along)| at + far * along / length).collect()
        };
        if length > 0.0 {
            leads.push(summits(probe, &Points::from_rows(dim, distances.iter().map(point))));
        }
    }
    leads
}

/// The peak mirrored, crossed with the `other`, and with pairs of coordinates swapped.
fn images(probe: &Probe<'_>, [peak, other]: [&Peak; 2], stream: Stream) -> Vec<Lead> {
    let (at, other, dim) = (&peak.position, &other.position, peak.position.len());
    let mut rng = stream.scalar();
    let mut images = vec![at.iter().map(|value| -value).collect::<Vec<f64>>()];
    images.push(
        at.iter().zip(other).map(|(&own, &other)| if rng.random() { own } else { other }).collect(),
    );
    let pairs = dim * (dim - 1) / 2;
    for first in 0..dim {
        for second in (0..first).filter(|_| pairs <= SWAPS || rng.random_range(0..pairs) < SWAPS) {
            let mut swapped = at.clone();
            swapped.swap(first, second);
            images.push(swapped);
        }
    }
    // A symmetry leaves the density much as it was. The plain mirror image is always tried.
    let values = probe.log_densities(&Points::from_rows(dim, &images));
    let floor = peak.log_density - 20.0 - dim as f64;
    let mut images = images.into_iter().zip(values).map(|(image, value)| (image, cleaned(value)));
    let mirror = images.next().into_iter();
    mirror.chain(images.filter(|lead| lead.1 > floor)).collect()
}

/// For each element of a bounded, ordered vector, a line on which it alone moves between its
/// neighbours. Along an inner coordinate, the later ones would move too.
fn ordered_lines(space: &Space, peak: &Peak, resolution: Resolution, jitter: f64) -> Vec<Points> {
    let user = space.point_to_user(&peak.position);
    let mut lines = Vec::new();
    for tie in &space.ties {
        let TieKind::Ordered(element) = &tie.kind else { continue };
        let Some([min, max]) = element.interval() else { continue };
        let count = resolution.across.min(4096);
        for axis in tie.axes.clone().map(|axis| space.user_axis(axis)) {
            let point = |stop: usize| {
                let way = (stop as f64 + jitter) / count as f64;
                let mut moved = user.clone();
                moved[axis] = if element.is_logarithmic {
                    min * (max / min).powf(way)
                } else {
                    min + (max - min) * way
                };
                Some(space.point_to_inner(&moved))
                    .filter(|point| point.iter().all(|value| value.is_finite()))
            };
            lines.push(Points::from_rows(space.dim(), (0..count).filter_map(point)));
        }
    }
    lines
}

/// The highest local maxima along a line.
fn summits(probe: &Probe<'_>, line: &Points) -> Vec<Lead> {
    let values = probe.log_densities(line);
    let is_summit = |&index: &usize| {
        let (value, rounding) = (values[index], 1e-9 * values[index].abs());
        let is_lower =
            |other: &&f64| other.is_nan() || **other < value - rounding - beyond_noise(probe);
        // Each side must fall clear of the noise before it comes back to this height.
        let decides = |other: &&f64| is_lower(other) || **other >= value - rounding;
        let sides =
            [values[..index].iter().rev().find(decides), values[index + 1..].iter().find(decides)];
        value.is_finite() && sides.iter().all(|side| side.as_ref().is_some_and(is_lower))
    };
    let mut summits: Vec<usize> = (1..values.len().saturating_sub(1)).filter(is_summit).collect();
    summits.sort_by(|&a, &b| values[b].total_cmp(&values[a]));
    summits.truncate(16 + values.len() / 64);
    summits.into_iter().map(|index| (line.point(index).collect(), values[index])).collect()
}
