//! The stage that draws the final samples.

use std::ops::Range;
use std::sync::Arc;

use super::{Hooks, Problem, Setup};
use crate::ground::halt::{Interrupt, Outcome};
use crate::ground::math::lanes::ROW;
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::ground::math::weights::{Weights, cleaned, log_sum_exp, resample_shuffled};
use crate::methods::metrics::Draws;

/// Blocks of final samples in one piece of work.
const BLOCKS_AT_ONCE: usize = 64;
/// Final samples kept in memory, for drawing and scoring: at most this many, and this many numbers.
const KEPT_POINTS: usize = 1 << 17;
const KEPT_NUMBERS: usize = 1 << 22;

/// Every weight and mode, but only the first points.
#[derive(Clone)]
pub struct FinalSamples {
    pub log_weights: Vec<f64>,
    pub modes: Vec<u16>,
    pub first_points: Arc<Points>,
}

impl FinalSamples {
    /// The weights of the points that are kept.
    pub fn kept_weights(&self) -> Option<Weights> {
        Weights::new(&self.log_weights[..self.first_points.len()])
    }

    /// `count` of the kept points by systematic resampling, in random order.
    pub fn resampled(&self, count: usize, stream: Stream) -> Option<Vec<usize>> {
        Some(resample_shuffled(&self.kept_weights()?.normalised, count, stream))
    }

    fn log_weights_by_mode(&self, mode_count: usize) -> Vec<Vec<f64>> {
        let mut by_mode = vec![Vec::new(); mode_count];
        for (&mode, &log_weight) in self.modes.iter().zip(&self.log_weights) {
            by_mode[usize::from(mode)].push(cleaned(log_weight));
        }
        by_mode
    }

    /// The ESS within each mode, as a fraction of its samples; NaN where it has none.
    pub fn mode_ess(&self, mode_count: usize) -> Vec<f64> {
        let ess = |own: &Vec<f64>| Weights::new(own).map_or(f64::NAN, |weights| weights.ess());
        self.log_weights_by_mode(mode_count).iter().map(ess).collect()
    }

    /// Scales each mode's importance weights, so that they give this log Z and these log-weights
    /// of the modes. A mode without samples leaves its weight to the others.
    pub fn rescale(&mut self, log_z: f64, log_weights: &[f64]) {
        let sums: Vec<f64> = self
            .log_weights_by_mode(log_weights.len())
            .iter()
            .map(|own| log_sum_exp(own))
            .collect();
        let present: Vec<f64> = log_weights
            .iter()
            .zip(&sums)
            .filter(|(_, sum)| sum.is_finite())
            .map(|(own, _)| *own)
            .collect();
        let log_total = log_z + (self.modes.len() as f64).ln() - log_sum_exp(&present);
        for (&mode, log_weight) in
            self.modes.iter().zip(&mut self.log_weights).filter(|(_, own)| own.is_finite())
        {
            *log_weight += log_total + log_weights[usize::from(mode)] - sums[usize::from(mode)];
        }
    }
}

pub struct Sampling {
    pub samples: FinalSamples,
    wanted: usize,
    /// The most samples in one piece of work.
    piece: usize,
    /// Points are kept until there are this many.
    kept: usize,
    stream: Stream,
}

impl Sampling {
    /// Of `wanted` samples, for a sampler that likes to draw so many `blocks` at once, and has drawn
    /// `round` sets before.
    pub fn new(
        setup: &Setup,
        problem: &Problem,
        wanted: usize,
        blocks: Option<usize>,
        round: usize,
    ) -> Self {
        let dim = problem.space.dim();
        Self {
            samples: FinalSamples {
                log_weights: Vec::with_capacity(wanted),
                modes: Vec::with_capacity(wanted),
                first_points: Arc::new(Points::new(dim)),
            },
            wanted,
            piece: ROW * blocks.unwrap_or(BLOCKS_AT_ONCE.min((16_384 / dim).max(2))),
            kept: if setup.keeps_all { wanted } else { KEPT_POINTS.min(KEPT_NUMBERS / dim) },
            stream: setup.stream("samples").at(round),
        }
    }

    /// Samples drawn, and samples wanted.
    pub fn progress(&self) -> (usize, usize) {
        (self.samples.modes.len(), self.wanted)
    }

    /// The samples in the next piece of work.
    pub fn next_count(&self) -> usize {
        (self.wanted - self.samples.modes.len()).min(self.piece)
    }

    /// Makes do with the samples drawn so far.
    pub fn cut_short(&mut self) {
        self.wanted = self.samples.modes.len();
    }

    /// `draw` gives some blocks of 64 samples.
    pub fn advance(
        &mut self,
        draw: impl FnOnce(Stream, Range<usize>, &Interrupt) -> Outcome<Draws>,
        problem: &Problem,
        hooks: &mut Hooks<'_>,
    ) -> Outcome<()> {
        let done = self.samples.modes.len();
        let count = self.next_count();
        let mut draws =
            draw(self.stream, done / ROW..(done + count).div_ceil(ROW), &hooks.interrupt)?;
        draws.points.truncate(count);
        draws.log_weights.truncate(count);
        let modes = problem.modes.assign(&draws.points)?;
        if let Some(on_points) = &mut hooks.on_points {
            on_points(done, &draws.points)?;
        }
        if done < self.kept {
            Arc::make_mut(&mut self.samples.first_points).extend(&draws.points);
        }
        self.samples.log_weights.extend(draws.log_weights);
        self.samples.modes.extend(modes);
        Ok(())
    }
}
