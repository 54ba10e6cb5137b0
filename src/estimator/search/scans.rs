//! Places to climb from, seen from a known peak: the summits along lines through it, and its
//! mirror images. They find narrow peaks that tempering misses.

use rand::RngExt;

use super::{RUGGED, Search, Starts, Turn};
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
/// This share of the stops across a bounded coordinate is spread evenly, whatever the known peaks are like.
const EVEN: f64 = 0.25;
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
    let guides = entries.iter().map(|own| &own.peak).filter(|own| !own.is_on_ridge);
    let guides: Vec<&Peak> =
        if entries.len() < RUGGED { vec![peak] } else { guides.chain([peak]).collect() };
    let lines = lines(turn.probe, space, [peak, other], &guides, resolution, rng.random());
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

/// Stops across a `range` that starts at 0: at most so many, and about a width apart. Each of the `guides` is
/// the place and the width of a known peak, and the stops are closer where those are narrower.
fn stops(range: f64, mut guides: Vec<[f64; 2]>, most: usize, jitter: f64) -> Vec<f64> {
    guides.iter_mut().for_each(|own| own[1] = own[1].max(1e-12 * range).min(range));
    guides.sort_by(|a, b| a[0].total_cmp(&b[0]));
    let ends = [[0.0, guides[0][1]], [range, guides[guides.len() - 1][1]]];
    let knots = [&ends[..1], &guides, &ends[1..]].concat();
    let widths =
        |pair: &[[f64; 2]]| ((pair[1][0] - pair[0][0]) / pair[0][1].max(pair[1][1])).max(0.0);
    let total: f64 = knots.windows(2).map(widths).sum();
    let count = (total as usize).clamp(16, most);
    let (mut stops, mut done) = (Vec::new(), 0.0);
    for pair in knots.windows(2) {
        let length = pair[1][0] - pair[0][0];
        let own = count as f64 * (EVEN * length / range + (1.0 - EVEN) * widths(pair) / total);
        while let next = stops.len() as f64 + 0.01 + 0.98 * jitter - done
            && next < own
            && stops.len() < count
        {
            stops.push(pair[0][0] + length * next / own);
        }
        done += own;
    }
    stops
}

/// The summits of each line. The `other` peak sets a direction, and `jitter` shifts the stops.
fn lines(
    probe: &Probe<'_>,
    space: &Space,
    [peak, other]: [&Peak; 2],
    guides: &[&Peak],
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

    let guides: Vec<(&[f64], Vec<f64>)> = guides
        .iter()
        .map(|own| (&own.position[..], space.user_widths(&own.position, &own.widths)))
        .collect();
    for (axis, coordinate) in space.coordinates.iter().enumerate() {
        let mut values: Vec<f64> =
            distances.iter().map(|far| at[axis] + far * peak.widths[axis]).collect();
        if let Some([min, max]) = coordinate.interval() {
            let circle = space.circles.iter().find(|circle| circle.axis == axis);
            values.retain(|value| {
                circle.is_none() && value.abs() < 20.0_f64.max(at[axis].abs() + 1.0)
            });
            // The way is measured in the coordinate or, under a log-uniform prior, in its logarithm.
            let range = if coordinate.is_logarithmic { (max / min).ln() } else { max - min };
            let guide = |(place, widths): &(&[f64], Vec<f64>)| match (
                circle,
                coordinate.to_user(place[axis]),
            ) {
                (Some(circle), _) => [(place[axis] - circle.cut).rem_euclid(range), widths[axis]],
                (None, value) if coordinate.is_logarithmic => {
                    [(value / min).ln(), widths[axis] / value]
                }
                (None, value) => [value - min, widths[axis]],
            };
            let stop = |way: f64| match circle {
                Some(circle) => circle.cut + way,
                None if coordinate.is_logarithmic => coordinate.to_inner(min * way.exp()),
                None => coordinate.to_inner(min + way),
            };
            let ways = stops(range, guides.iter().map(guide).collect(), resolution.across, jitter);
            values.extend(ways.into_iter().map(stop));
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stops_are_a_width_apart_and_crowd_where_the_known_peaks_are_narrow() {
        let even = stops(10.0, vec![[3.0, 0.125]], 1000, 0.5);
        assert!(
            even.len() == 80
                && even.windows(2).all(|pair| (pair[1] - pair[0] - 0.125).abs() < 1e-9)
        );
        // 100 widths lie below 1, and 9 above it.
        let crowded = stops(10.0, vec![[1.0, 0.01], [9.0, 1.0]], 40, 0.5);
        assert!(crowded.len() == 40 && crowded.is_sorted() && crowded[39] < 10.0);
        assert_eq!(crowded.iter().filter(|&&own| own < 1.0).count(), 29);
    }
}
