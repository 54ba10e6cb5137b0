//! Final samples from the strata, where the estimator gives them in place of a sampler.

use std::ops::Range;
use std::sync::Arc;

use rand::RngExt;
use rand::seq::SliceRandom;
use rayon::prelude::*;

use super::paths::{Diffusions, forward};
use super::{Bridge, Strata, Stratified};
use crate::estimator::modes::Modes;
use crate::ground::density::Density;
use crate::ground::halt::{Interrupt, Outcome};
use crate::ground::math::lanes::{PACK, PACKS_PER_ROW, ROW};
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::ground::math::weights::resample;
use crate::methods::metrics::Draws;

/// The stratum and the stream of a few consecutive batches.
struct Job {
    stratum: usize,
    stream: Stream,
    batches: Range<usize>,
}

/// However few the samples, they share no fewer annealed paths than about this.
const LEAST_PATHS: usize = 1024;

pub struct StrataSampler {
    strata: Strata,
    /// The samples that each annealed path gives.
    repeats: usize,
    density: Arc<dyn Density>,
    jobs: Vec<Job>,
    /// For each stratum, the log of the share of the samples that it can expect.
    log_shares: Vec<f64>,
    count: usize,
    /// Samples that were drawn already, and stand in for fresh ones.
    pool: Option<Arc<Draws>>,
    stream: Stream,
}

impl StrataSampler {
    /// For `count` samples in all, or for those of the `pool`.
    pub fn new(
        strata: Strata,
        repeats: usize,
        density: Arc<dyn Density>,
        count: usize,
        pool: Option<Arc<Draws>>,
        stream: Stream,
    ) -> Self {
        let repeats = repeats.min((count / LEAST_PATHS).next_power_of_two());
        let shares = strata.sample_shares(count);
        let mut rng = stream.scalar();
        let owners =
            resample(&shares, count.div_ceil(ROW) * PACKS_PER_ROW, 1.0 - rng.random::<f64>());
        let mut unplaced = Vec::new();
        for batches in owners.chunk_by(|a, b| a == b) {
            let stratum = batches[0];
            let jobs =
                batches.chunks(strata[stratum].bridge.batches_per_stream(repeats)).enumerate();
            unplaced
                .extend(jobs.map(|(nth, job)| (stratum, stream.at(stratum).at(nth), job.len())));
        }
        unplaced.shuffle(&mut rng);
        let mut end = 0;
        let place = |(stratum, stream, batches): (usize, Stream, usize)| {
            end += batches;
            Job { stratum, stream, batches: end - batches..end }
        };
        let jobs = unplaced.into_iter().map(place).collect();
        Self {
            jobs,
            log_shares: shares.into_iter().map(f64::ln).collect(),
            count: pool.as_ref().map_or(count, |pool| pool.points.len()),
            strata,
            repeats,
            density,
            pool,
            stream,
        }
    }

    pub fn count(&self) -> usize {
        self.count
    }

    /// How many samples share one path's weight, on average.
    pub fn mean_repeats(&self) -> f64 {
        let strata = self.strata.iter().zip(self.strata.shares()).filter(|_| self.pool.is_none());
        let annealed = strata.filter(|(own, _)| matches!(own.bridge, Bridge::Annealed { .. }));
        1.0 + annealed.map(|(_, share)| share).sum::<f64>() * (self.repeats - 1) as f64
    }

    /// Blocks of 64 samples, in random order.
    pub fn draw(
        &self,
        modes: &Modes,
        diffusions: &dyn Diffusions,
        blocks: Range<usize>,
        interrupt: &Interrupt,
    ) -> Outcome<Draws> {
        if let Some(pool) = &self.pool {
            return Ok(pool.select(blocks.start * ROW..self.count.min(blocks.end * ROW)));
        }
        let target = Stratified {
            strata: &self.strata,
            density: &self.density,
            diffusions,
            modes,
            components: &Default::default(),
        };
        let wanted = blocks.start * PACKS_PER_ROW..blocks.end * PACKS_PER_ROW;
        let first = self.jobs.partition_point(|job| job.batches.end <= wanted.start);
        let mut jobs: Vec<&Job> =
            self.jobs[first..].iter().take_while(|job| job.batches.start < wanted.end).collect();
        jobs.sort_by_key(|job| job.stratum);
        let part = |jobs: &[&Job]| {
            interrupt.check()?;
            let stratum = jobs[0].stratum;
            let streams: Vec<Stream> = jobs.iter().map(|job| job.stream).collect();
            let all = forward(target, stratum, &streams, self.repeats)?;
            let size = all.points.batch_count() / jobs.len();
            let mut part = Draws::unweighted(Points::new(all.points.dim()));
            for (nth, job) in jobs.iter().enumerate() {
                for (batch, _) in (nth * size..)
                    .zip(job.batches.clone())
                    .filter(|(_, place)| wanted.contains(place))
                {
                    part.points.push_batches(all.points.batch(batch));
                    let log_weights = &all.log_weights[batch * PACK..][..PACK];
                    part.log_weights
                        .extend(log_weights.iter().map(|value| value - self.log_shares[stratum]));
                }
            }
            Ok(part)
        };
        let parts: Outcome<Vec<Draws>> =
            jobs.par_chunk_by(|a, b| a.stratum == b.stratum).map(part).collect();
        let all = Draws::joined(self.density.dim(), parts?);
        let mut order: Vec<usize> = (0..all.points.len()).collect();
        order.shuffle(&mut self.stream.named("order").at(blocks.start).scalar());
        Ok(all.select(order.into_iter()))
    }
}
