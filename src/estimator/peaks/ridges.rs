//! Following a level ridge: between two peaks, which are then one mode, or out to no end.
//!
//! Ours: docs/own-target.md, "Modes".

use super::climb::{MAX_ITERATIONS, climb};
use super::noise::beyond_noise;
use super::{Peak, SHALLOW, stops};
use crate::ground::density::{Cost, Density, Probe, Request};
use crate::ground::halt::Outcome;
use crate::ground::math::gaussian::dot;
use crate::ground::math::lanes::{Pack, lane_of, splat};
use crate::ground::math::points::Points;
use crate::problems::target::Space;

/// The nearest so many modes are tried.
const NEAREST: usize = 3;
/// The way between two peaks is halved at most so often.
const HALVINGS: usize = 10;
/// Climbs start so many spans to the side of the middle, which in a ring has no slope, or leads to another ring.
const ASIDE: [f64; 3] = [0.01, 0.45, -0.45];
/// A ridge has no end if it stays level while the distance grows by the first factor, the second so many times.
const STRIDE: f64 = 4.0;
const STRIDES: usize = 14;
/// In nats: how much a level ridge may rise or fall in a stride. Falling as 1/distance loses 1.4.
const LEVEL: f64 = 0.7;

/// The modes, of those that some `others` are in, to which a way with no valley leads from `peak`.
/// The nearest comes first. `probe` is of the user's own density, on which a ring is level.
pub fn joined_modes<'a>(
    probe: &Probe<'_>,
    space: &Space,
    peak: &Peak,
    others: impl Iterator<Item = (&'a Peak, usize)>,
) -> Outcome<Vec<usize>> {
    let others: Vec<(&Peak, usize)> = others.collect();
    // A ridge's own widths are long in the direction that it happens to have there.
    let narrowest = |axis: usize| {
        let widths = others.iter().filter(|own| own.0.is_on_ridge).map(|own| own.0.widths[axis]);
        widths.fold(peak.widths[axis], f64::min)
    };
    let widths = (0..peak.widths.len()).map(narrowest).collect();
    let at = |position: &[f64]| Peak {
        position: position.to_vec(),
        log_density: probe.log_density_at(position),
        widths: Vec::clone(&widths),
        ..peak.on_circles(probe.circles)
    };
    let own = Peak {
        is_on_ridge: peak.is_on_ridge || others.iter().any(|own| own.0.is_on_ridge),
        ..at(&peak.position)
    };
    let mut others: Vec<(f64, &Peak, usize)> = others
        .into_iter()
        .map(|(it, mode)| (own.squared_distance(&it.position), it, mode))
        .collect();
    others.sort_by(|a, b| a.0.total_cmp(&b.0));
    let (mut tried, mut joined) = (Vec::new(), Vec::new());
    for &(_, nearest, mode) in &others {
        if tried.len() == NEAREST || tried.contains(&mode) {
            continue;
        }
        tried.push(mode);
        let nearest = at(&nearest.position);
        let is_level = (nearest.log_density - own.log_density).abs() < LEVEL + beyond_noise(probe);
        if is_level && is_joined(probe, space, [&own, &nearest], HALVINGS)? {
            joined.push(mode);
        } else if joined.is_empty() {
            // One of two such peaks is only where a climb stalled, as against a wall. It joins no others.
            let members = others.iter().filter(|own| own.2 == mode).map(|own| own.1);
            let highest = members.max_by(|a, b| a.log_density.total_cmp(&b.log_density));
            if highest.is_some_and(|it| is_straight(probe, space, [&own, &at(&it.position)])) {
                return Ok(vec![mode]);
            }
        }
    }
    Ok(joined)
}

/// Whether there is no valley on the way that is straight in the user's coordinates.
fn is_straight(probe: &Probe<'_>, space: &Space, [from, to]: [&Peak; 2]) -> bool {
    let inner = [&from.position_near(&to.position)[..], &to.position];
    let user = inner.map(|end| space.point_to_user(end));
    let stop = |&share: &f64| {
        let between =
            |[from, to]: [&[f64]; 2], axis: usize| from[axis] + share * (to[axis] - from[axis]);
        let point: Vec<f64> =
            (0..user[0].len()).map(|axis| between([&user[0], &user[1]], axis)).collect();
        let mut point = space.point_to_inner(&point);
        space.circles.iter().for_each(|circle| point[circle.axis] = between(inner, circle.axis));
        point
    };
    let values = probe.log_densities(&Points::from_rows(space.dim(), stops().0.iter().map(stop)));
    let lowest = from.log_density.min(to.log_density) - SHALLOW - beyond_noise(probe);
    values.into_iter().all(|value| value >= lowest)
}

/// By the straight way or, failing that, by way of the crest in the plane half way between them.
fn is_joined(
    probe: &Probe<'_>,
    space: &Space,
    [from, to]: [&Peak; 2],
    halvings: usize,
) -> Outcome<bool> {
    if is_straight(probe, space, [from, to]) {
        return Ok(true);
    }
    let span = from.squared_distance(&to.position).sqrt();
    let ends = from.position_near(&to.position);
    let middle: Vec<f64> =
        ends.iter().zip(&to.position).map(|(&a, &b)| f64::midpoint(a, b)).collect();
    let along: Vec<f64> =
        (0..ends.len()).map(|i| (to.position[i] - ends[i]) / (span * from.widths[i])).collect();
    let mut aside: Vec<f64> = (0..ends.len()).map(|axis| (1.0 + axis as f64).sin()).collect();
    let overlap = dot(&aside, &along);
    aside.iter_mut().zip(&along).for_each(|(own, along)| *own -= overlap * along);
    let length = dot(&aside, &aside).sqrt().max(f64::MIN_POSITIVE);
    let normal = along.iter().zip(&from.widths).map(|(along, width)| along / width).collect();
    let across = Tethered { density: probe.density, origin: &middle, normal };
    let lowest = from.log_density.min(to.log_density) - SHALLOW - beyond_noise(probe);
    for offset in
        ASIDE.into_iter().take(if from.is_on_ridge || to.is_on_ridge { ASIDE.len() } else { 1 })
    {
        let start =
            |axis: usize| middle[axis] + offset * span * from.widths[axis] * aside[axis] / length;
        let start: Vec<f64> = (0..middle.len()).map(start).collect();
        let tethered = probe.of(&across);
        let (position, log_density) = top_above(&tethered, &start, &from.widths)?;
        probe.join(tethered);
        let is_near = from.squared_distance(&position) < span * span;
        if halvings > 0 && is_near && (lowest..lowest + 2.0 * LEVEL).contains(&log_density) {
            let crest = Peak { position, log_density, is_on_ridge: true, ..from.clone() };
            let is_through = is_joined(probe, space, [from, &crest], halvings - 1)?
                && is_joined(probe, space, [&crest, to], halvings - 1)?;
            // Only the whole way is tried again, or the tries would multiply.
            if is_through || halvings < HALVINGS {
                return Ok(is_through);
            }
        }
    }
    Ok(false)
}

/// If a level ridge runs from `outpost` away from `peak` and has no end: the coordinate that it
/// mostly runs along.
pub fn endless_ridge(probe: &Probe<'_>, peak: &Peak, outpost: &[f64]) -> Outcome<Option<usize>> {
    let (mut behind, mut ahead) = (peak.position.clone(), outpost.to_vec());
    let mut height = probe.log_density_at(outpost);
    for _ in 0..STRIDES {
        let beyond: Vec<f64> =
            behind.iter().zip(&ahead).map(|(a, b)| a + STRIDE * (b - a)).collect();
        let (top, value) = top_above(probe, &beyond, &peak.widths)?;
        let is_further = peak.squared_distance(&top) > 2.0 * peak.squared_distance(&ahead);
        if !(is_further && (value - height).abs() < LEVEL) {
            return Ok(None);
        }
        // The first stride may have begun beside the ridge.
        if behind == peak.position {
            behind = ahead;
        }
        (ahead, height) = (top, value);
    }
    let moved = |axis: &usize| (ahead[*axis] - behind[*axis]).abs() / peak.widths[*axis];
    Ok((0..ahead.len()).max_by(|a, b| moved(a).total_cmp(&moved(b))))
}

fn top_above(probe: &Probe<'_>, start: &[f64], scales: &[f64]) -> Outcome<(Vec<f64>, f64)> {
    let maxima = climb(probe, splat(start), 1, scales, MAX_ITERATIONS / 4)?;
    Ok((lane_of(&maxima.batch, 0), maxima.values.0[0]))
}

/// A density that is held to a plane: it loses half the square of the distance along the `normal`.
struct Tethered<'a> {
    density: &'a dyn Density,
    origin: &'a [f64],
    normal: Vec<f64>,
}

impl Density for Tethered<'_> {
    fn dim(&self) -> usize {
        self.density.dim()
    }

    fn evaluate(&self, mut request: Request<'_>, scratch: &mut Vec<Pack>) -> Outcome<()> {
        self.density.evaluate(request.reborrow(), scratch)?;
        for (index, batch) in request.points.chunks(self.dim()).enumerate() {
            let terms = batch.iter().zip(self.origin).zip(&self.normal);
            let distance = terms
                .fold(Pack::ZERO, |sum, ((&at, &origin), &normal)| sum + (at - origin) * normal);
            request.values[index] -= distance * distance * 0.5;
            let slopes =
                request.gradients.iter_mut().flat_map(|all| &mut all[index * self.dim()..]);
            slopes.zip(&self.normal).for_each(|(slope, &normal)| *slope -= distance * normal);
        }
        Ok(())
    }

    fn cost(&self) -> Cost {
        self.density.cost()
    }

    fn recover(&self) {
        self.density.recover();
    }
}
