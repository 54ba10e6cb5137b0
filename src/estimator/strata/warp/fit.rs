//! Fitting a warp to draws. Each of its parts stays only if it fits unseen draws better.

use rayon::prelude::*;

use super::curve::Curve;
use super::linear::{Linear, Tilt};
use super::link::Link;
use super::{MANY_DIMENSIONS, Warp};
use crate::ground::halt::{Interrupt, Outcome};
use crate::ground::math::frame::Frame;
use crate::ground::math::lanes::{PACK, Pack, dot_packs, vectorized};
use crate::ground::math::points::Points;

const MAX_MATRIX_DIM: usize = 256;
/// The draws that a curve is fitted to, and that a choice is made on.
const CURVE_DRAWS: usize = 16_384;
const TRIAL_DRAWS: usize = 8192;
/// Fewer draws than this get a linear warp.
const LEAST_DRAWS: usize = 256;
/// In nats for each draw: what a further part must gain.
const WORTHWHILE: f64 = 0.005;
/// In many dimensions, what a full matrix must gain for each coordinate, to be worth its cost.
const WORTH_A_MATRIX: f64 = 0.01;

#[derive(Clone, Copy, PartialEq)]
enum Parts {
    Linear,
    Curves,
    CurvesAndLinks,
}

impl Warp {
    /// Draw `i` must come from a chain whose number is `i` modulo 16.
    pub fn fit(draws: &Points, may_bend: bool, interrupt: &Interrupt) -> Outcome<Self> {
        let dim = draws.dim();
        // A quarter of the chains is held out.
        let part = |is_held_out: bool| {
            let indices = (0..draws.len()).filter(|index| (index % 4 == 3) == is_held_out);
            draws.select(indices).thinned(TRIAL_DRAWS.max(256 * dim))
        };
        let (training, held_out) = (part(false), part(true));
        let mut tilts = vec![(Tilt::None, 0.0)];
        let is_large = dim > MANY_DIMENSIONS;
        tilts.extend((is_large && training.len() >= LEAST_DRAWS).then_some((Tilt::Sparse, 0.0)));
        let cost = if is_large { WORTH_A_MATRIX * dim as f64 } else { 0.0 };
        tilts.extend(
            ((2..=MAX_MATRIX_DIM).contains(&dim) && training.len() > 8 * dim)
                .then_some((Tilt::Full, cost)),
        );
        let may_bend = may_bend && draws.len() >= LEAST_DRAWS;

        let mut best = (f64::NEG_INFINITY, Parts::Linear, Tilt::None);
        let mut tried = Vec::new();
        let all = [Parts::Linear, Parts::Curves, Parts::CurvesAndLinks];
        for parts in all.into_iter().take(if may_bend { 3 } else { 1 }) {
            let (frame, links, curves, straightened) = straighten(&training, parts, interrupt)?;
            if tried.contains(&(links.len(), curves.len())) {
                continue;
            }
            tried.push((links.len(), curves.len()));
            for &(tilt, cost) in &tilts {
                interrupt.check()?;
                let shape = Linear::fit(&straightened, tilt);
                let score = Self::new(frame.clone(), links.clone(), curves.clone(), shape)
                    .score(&held_out)
                    - cost;
                if score > best.0 + WORTHWHILE {
                    best = (score, parts, tilt);
                }
            }
            // In many dimensions, each trial of a tilt is costly.
            tilts.retain(|tilt| !is_large || tilt.0 == best.2);
        }
        let (frame, links, curves, straightened) = straighten(draws, best.1, interrupt)?;
        Ok(Self::new(frame, links, curves, Linear::fit(&straightened, best.2)))
    }

    /// The mean log-likelihood of points, up to a constant.
    fn score(&self, points: &Points) -> f64 {
        let (warped, log_jacobians) = self.invert_all(points);
        let batches = warped.batches().zip(log_jacobians).enumerate();
        let sums = batches.map(|(index, (z, log_jacobian))| {
            ((dot_packs(z, z) * -0.5 - log_jacobian) * points.batch_mask(index)).sum()
        });
        sums.sum::<f64>() / points.len() as f64
    }
}

/// The steps of a warp but the linear one, and the draws with those undone.
fn straighten(
    draws: &Points,
    parts: Parts,
    interrupt: &Interrupt,
) -> Outcome<(Frame, Vec<Link>, Vec<Curve>, Points)> {
    interrupt.check()?;
    let frame = Frame::of(draws);
    let mut points = frame.standardise(draws.clone());
    let links = if parts == Parts::CurvesAndLinks { Link::fit_all(&points) } else { Vec::new() };
    vectorized!(for batch in points.batches_mut() {
        for link in links.iter().rev() {
            link.undo(batch);
        }
    });
    let stride = points.batch_count().div_ceil(CURVE_DRAWS / PACK);
    let curve = |axis: usize| {
        interrupt.check().ok()?;
        let packs = points.batches().take(points.len() / PACK).step_by(stride);
        Curve::fit(axis, packs.flat_map(|batch| batch[axis].0).collect())
    };
    let axes = if parts == Parts::Linear { 0 } else { points.dim() };
    let curves: Vec<Curve> = (0..axes).into_par_iter().filter_map(curve).collect();
    vectorized!(for batch in points.batches_mut() {
        for curve in &curves {
            let _: Pack = curve.undo(&mut batch[curve.axis]);
        }
    });
    interrupt.check().map(|()| (frame, links, curves, points))
}
