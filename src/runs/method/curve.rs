//! How training is going, read off its own batches at no extra cost in target evaluations.

use std::collections::VecDeque;

use crate::estimator::modes::Modes;
use crate::ground::halt::Outcome;
use crate::ground::math::points::Points;
use crate::methods::metrics::Estimate;
use crate::samplers::sampler::{Sampler, Update};

/// Each point is estimated from this many of the latest paths, or one batch if that is more.
const WINDOW: usize = 4096;
/// About how many points a round of training adds.
const POINTS: usize = 100;
const KEPT_NUMBERS: usize = 1 << 18;

#[derive(Clone, Debug)]
pub struct CurvePoint {
    pub update: usize,
    /// The mean since the last point; NaN if no update had one.
    pub loss: f64,
    pub estimate: Estimate,
}

#[derive(Default)]
pub struct Curve {
    pub points: Vec<CurvePoint>,
    /// Paths so far.
    seen: usize,
    log_weights: VecDeque<f64>,
    modes: VecDeque<u16>,
    losses: Vec<f64>,
    /// The latest batches' points, for samplers that cannot be previewed.
    batches: VecDeque<Points>,
}

impl Curve {
    pub fn record(&mut self, update: Update, sampler: &dyn Sampler, modes: &Modes) -> Outcome<()> {
        let (done, planned) = sampler.progress();
        let batch = update.draws.log_weights.len();
        self.losses.extend(Some(update.loss).filter(|loss| loss.is_finite()));
        if batch == 0 {
            return Ok(());
        }
        self.modes.extend(modes.assign(&update.draws.points)?);
        self.log_weights.extend(&update.draws.log_weights);
        self.seen += batch;
        // Early on, when the sampler changes fastest, old paths are dropped sooner.
        let kept = (self.seen / 2).min(WINDOW).max(batch);
        let excess = self.modes.len().saturating_sub(kept);
        self.log_weights.drain(..excess);
        self.modes.drain(..excess);
        let kept_batches = kept.min(KEPT_NUMBERS / update.draws.points.dim()).div_ceil(batch);
        self.batches.push_front(update.draws.points);
        self.batches.truncate(kept_batches);
        let last = self.points.last().map(|point| point.update);
        if last.is_none_or(|last| {
            done == planned || done >= last + planned.div_ceil(POINTS).min(done.div_ceil(8))
        }) {
            let loss = self.losses.iter().sum::<f64>() / self.losses.len() as f64;
            let estimate = Estimate::under(
                sampler.properties().weighting,
                self.log_weights.make_contiguous(),
                self.modes.make_contiguous(),
                modes.count(),
            );
            self.points.push(CurvePoint { update: done, loss, estimate });
            self.losses.clear();
        }
        Ok(())
    }

    /// At most `most` of the points that training saw last.
    pub fn recent(&self, most: usize) -> Option<Points> {
        let mut points = self.batches.front()?.clone();
        for batch in self.batches.iter().skip(1) {
            if points.len() < most {
                points.extend(batch);
            }
        }
        Some(points.thinned(most))
    }
}
