//! How training is going, read off its own batches at no extra cost in target evaluations.

use std::collections::VecDeque;

use super::Problem;
use crate::metrics::Estimate;
use crate::sampler::Update;

/// Each point is estimated from this many of the latest paths, or one batch if that is more.
const WINDOW: usize = 4096;
/// About how many points a round of training adds.
const POINTS: usize = 100;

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
    /// Target evaluations so far.
    pub evaluations: usize,
    log_weights: VecDeque<f64>,
    modes: VecDeque<u16>,
    losses: Vec<f64>,
}

impl Curve {
    pub fn record(&mut self, update: &Update, (done, planned): (usize, usize), problem: &Problem) {
        let batch = update.draws.log_weights.len();
        self.evaluations += batch;
        self.log_weights.extend(&update.draws.log_weights);
        self.modes.extend(problem.target.truth.assign_all(&update.draws.points));
        // Early on, when the sampler changes fastest, old paths are dropped sooner.
        let kept = (self.evaluations / 2).min(WINDOW).max(batch);
        let excess = self.modes.len().saturating_sub(kept);
        self.log_weights.drain(..excess);
        self.modes.drain(..excess);
        self.losses.extend(Some(update.loss).filter(|loss| loss.is_finite()));
        if done == 1
            || done == planned
            || done.is_multiple_of(planned.div_ceil(POINTS).min(done.div_ceil(8)))
        {
            let loss = self.losses.iter().sum::<f64>() / self.losses.len() as f64;
            let estimate = Estimate::new(
                self.log_weights.make_contiguous(),
                self.modes.make_contiguous(),
                problem.mode_names.len(),
            );
            self.points.push(CurvePoint { update: done, loss, estimate });
            self.losses.clear();
        }
    }
}
