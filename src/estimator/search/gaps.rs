//! Dividing a user's draws into modes with next to no evaluations: at gaps along some directions,
//! wherever the density confirms a valley.
//!
//! Ours: docs/estimator.md, "Your own draws".

use nalgebra::{DMatrix, DVector};

use crate::estimator::peaks::Peak;
use crate::ground::density::Probe;
use crate::ground::math::frame::Frame;
use crate::ground::math::gaussian::{Gaussian, positive_eigen};
use crate::ground::math::points::{Points, spread_indices};
use crate::ground::math::weights::{by_weight, cleaned};
use crate::problems::draws::OwnDraws;

const CLUSTERED_DRAWS: usize = 8192;
const MAX_CLUSTERS: usize = 64;
/// The fewest draws of a cluster.
const LEAST_MEMBERS: usize = 12;
/// In a gap, the draws lie so many times further apart than somewhere on each side of it.
const GAP: f64 = 3.5;
/// In nats: the least depth of a valley.
const VALLEY: f64 = 0.7;
/// The draws of each side from which its highest point is taken.
const TRIED: usize = 15;
/// Above this, only the coordinates are looked along, and a cluster's shape is diagonal.
const MAX_TURNED_DIM: usize = 256;

/// For each cluster, a peak at its highest known point, with the cluster's own spread.
pub fn clusters(probe: &Probe<'_>, draws: &OwnDraws) -> Vec<Peak> {
    let is_finite = |&row: &usize| draws.points.point(row).all(f64::is_finite);
    let rows = spread_indices(draws.points.len(), CLUSTERED_DRAWS).filter(is_finite);
    let mut waiting = vec![rows.collect::<Vec<usize>>()];
    let mut peaks = Vec::new();
    while let Some(rows) = waiting.pop() {
        let may_split = peaks.len() + waiting.len() + 1 < MAX_CLUSTERS && probe.left() > 0;
        match may_split.then(|| split(probe, draws, &rows)).flatten() {
            Some([low, high]) => waiting.extend([high, low]),
            None if rows.is_empty() => {}
            None => peaks.push(peak_of(probe, &draws.points.select(rows))),
        }
    }
    peaks.retain(|peak| peak.log_density.is_finite());
    peaks.sort_by(|a, b| a.position[0].total_cmp(&b.position[0]));
    peaks
}

fn split(probe: &Probe<'_>, draws: &OwnDraws, rows: &[usize]) -> Option<[Vec<usize>; 2]> {
    if rows.len() < 3 * LEAST_MEMBERS {
        return None;
    }
    let points = draws.points.select(rows.iter().copied());
    let chains: Vec<u32> = rows.iter().map(|&row| draws.chains[row]).collect();
    let lines = projections(&Frame::of(&points).standardise(points), &chains);
    let mut gaps: Vec<(f64, f64, &DVector<f64>)> = lines
        .iter()
        .filter_map(|line| widest_gap(line).map(|(score, cut)| (score, cut, line)))
        .collect();
    gaps.sort_by(|a, b| b.0.total_cmp(&a.0));
    gaps.into_iter().take(2).find_map(|(_, cut, line)| {
        let sides = [true, false].map(|is_low| {
            let side = rows.iter().zip(line).filter(|(_, at)| (**at < cut) == is_low);
            side.map(|(&row, _)| row).collect::<Vec<usize>>()
        });
        let [low, high] =
            sides.each_ref().map(|side| peak_of(probe, &draws.points.select(side.iter().copied())));
        (low.valley_floor(probe, &high.position) < low.log_density.min(high.log_density) - VALLEY)
            .then_some(sides)
    })
}

/// The points along each coordinate, along their longest axes, and along the directions that best
/// tell single chains from the rest.
fn projections(points: &Points, chains: &[u32]) -> Vec<DVector<f64>> {
    let centred = points.centred();
    let mut lines: Vec<DVector<f64>> = spread_indices(points.dim(), MAX_TURNED_DIM)
        .map(|axis| centred.row(axis).transpose())
        .collect();
    if !(2..=MAX_TURNED_DIM).contains(&points.dim()) {
        return lines;
    }
    let (variances, axes) = positive_eigen(&centred * centred.transpose() / points.len() as f64);
    let scales = DVector::from_column_slice(&variances).map(|own| own.sqrt().recip());
    let white = DMatrix::from_diagonal(&scales) * axes.tr_mul(&centred);
    lines.extend(by_weight(&variances).into_iter().take(4).map(|axis| white.row(axis).transpose()));
    for chain in spread_indices(chains.len(), 16).map(|row| chains[row]) {
        let members =
            DVector::from_iterator(chains.len(), chains.iter().map(|&own| f64::from(own == chain)));
        lines.push(white.tr_mul(&(&white * members)));
    }
    lines
}

/// How sparse the sparsest stretch is against the densest on either side, and where to cut it.
fn widest_gap(line: &DVector<f64>) -> Option<(f64, f64)> {
    let mut sorted = line.as_slice().to_vec();
    sorted.sort_by(f64::total_cmp);
    // A chain repeats the point at which it rejects a move.
    sorted.dedup();
    let stretch = LEAST_MEMBERS.max(sorted.len() / 128);
    let lengths: Vec<f64> = sorted.windows(stretch).map(|own| own[stretch - 1] - own[0]).collect();
    let least = |least: &mut f64, &length: &f64| {
        *least = least.min(length);
        Some(*least)
    };
    let before: Vec<f64> = lengths.iter().scan(f64::INFINITY, least).collect();
    let after: Vec<f64> = lengths.iter().rev().scan(f64::INFINITY, least).collect();
    let score = |first: usize| {
        (lengths[first] / before[first].max(after[lengths.len() - 1 - first]), first)
    };
    let (score, first) = (0..lengths.len())
        .map(score)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .filter(|(score, _)| *score > GAP)?;
    let pair = sorted[first..][..stretch]
        .windows(2)
        .max_by(|a, b| (a[1] - a[0]).total_cmp(&(b[1] - b[0])))?;
    Some((score, pair[1]))
}

fn peak_of(probe: &Probe<'_>, draws: &Points) -> Peak {
    let dim = draws.dim();
    let frame = Frame::of(draws);
    let mut tried = draws.thinned(TRIED);
    tried.push(frame.centre.iter().copied());
    let values: Vec<f64> = probe.log_densities(&tried).into_iter().map(cleaned).collect();
    let best = by_weight(&values)[0];
    let position: Vec<f64> = tried.point(best).collect();
    let mean =
        (0..dim).map(|axis| (frame.centre[axis] - position[axis]) / frame.scale[axis]).collect();
    let shape = match dim <= MAX_TURNED_DIM && draws.len() > 8 * dim {
        true => {
            let centred = frame.standardise(draws.clone()).centred();
            Gaussian::full(mean, &centred * centred.transpose() / draws.len() as f64)
        }
        false => Gaussian::diagonal(mean, vec![1.0; dim]),
    };
    Peak {
        position,
        log_density: values[best],
        widths: draws
            .moments()
            .1
            .into_iter()
            .map(|own| own.sqrt().max(f64::MIN_POSITIVE))
            .collect(),
        is_converged: true,
        shape,
        is_on_ridge: false,
        funnel_axis: None,
        circles: probe.circles.to_vec(),
    }
}
