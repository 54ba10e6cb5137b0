//! Where a picture's modes are, and what they are called.

use std::sync::Arc;

use super::diagnostics::quantile;
use super::plane::Plane;
use super::snapshot::{Anchors, TargetScene};
use crate::estimator::peaks::Peak;
use crate::ground::halt::{Interrupt, Outcome};
use crate::ground::math::points::Points;
use crate::problems::target::Target;
use crate::problems::truth::GroundTruth;
use crate::runs::method::Problem;

/// Of the peaks that no chain starts in, at most this many are named…
const MAX_MISSED: usize = 8;
/// …and none that is lighter than this share of the heaviest mode.
const LEAST_MISSED: f64 = 0.005;

/// The truth of a run gives a missed peak's mass to a neighbour. A picture keeps the two apart.
pub fn target_scene(
    target: &Target,
    (problem, truth): (&Arc<Problem>, &Arc<GroundTruth>),
    plane: Plane,
    interrupt: &Interrupt,
) -> Outcome<TargetScene> {
    let modes = &problem.modes;
    let heaviest = modes.shapes.iter().map(Peak::log_mass).fold(f64::NEG_INFINITY, f64::max);
    let mut missed = modes.other_peaks.clone();
    missed.retain(|peak| peak.log_mass() > heaviest + LEAST_MISSED.ln());
    missed.sort_by(|a, b| b.log_mass().total_cmp(&a.log_mass()));
    missed.truncate(MAX_MISSED);
    let weights = match missed.is_empty() || truth.exact.is_none() {
        true => truth.weights().to_vec(),
        false => GroundTruth::new(target, modes.extended(&missed).integrand(), interrupt)?
            .weights()
            .to_vec(),
    };
    let above = |peak: &Peak| {
        let mut place = peak.position.clone();
        place.iter_mut().zip(&peak.widths).skip(1).for_each(|(at, width)| *at += 2.5 * width);
        place
    };
    Ok(TargetScene {
        names: modes
            .names
            .iter()
            .cloned()
            .chain(missed.iter().map(|_| "missed".to_owned()))
            .collect(),
        weights,
        missed: plane.locate(&Points::from_rows(plane.dim(), missed.iter().map(above))),
        problem: Arc::clone(problem),
        truth: Arc::clone(truth),
        plane,
    })
}

/// Over the top of each mode's dots, which suits a ring as well as a blob.
pub fn anchors(places: &[[f64; 2]], modes: &[u16], count: usize) -> Anchors {
    let mut by_mode = vec![Vec::new(); count];
    for (place, &mode) in
        places.iter().zip(modes).filter(|(place, _)| place.iter().all(|at| at.is_finite()))
    {
        by_mode[usize::from(mode)].push(*place);
    }
    let anchor = |places: Vec<[f64; 2]>| {
        let mut heights: Vec<f64> = places.iter().map(|place| place[1]).collect();
        let shoulder = quantile(&mut heights, 0.7)?;
        let mut upper: Vec<f64> =
            places.iter().filter(|place| place[1] >= shoulder).map(|place| place[0]).collect();
        Some([quantile(&mut upper, 0.5)?, quantile(&mut heights, 0.99)?])
    };
    by_mode.into_iter().map(anchor).collect()
}
