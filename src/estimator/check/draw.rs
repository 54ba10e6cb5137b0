//! Final samples from an atlas, where the check gives the answer.

use std::ops::Range;
use std::sync::Arc;

use rand::RngExt;
use rand::seq::SliceRandom;
use rayon::prelude::*;

use super::Rescue;
use super::atlas::Terrain;
use super::paths::forward;
use crate::ground::density::Density;
use crate::ground::halt::{Interrupt, Outcome};
use crate::ground::math::lanes::{PACK, PACKS_PER_ROW, ROW};
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;

use crate::estimator::modes::Modes;
use crate::methods::metrics::Draws;

/// The share of the samples that is spread evenly over the patches, so that light ones get some.
const EVEN_SHARE: f64 = 0.25;

/// The patch and the stream of a few consecutive batches.
struct Job {
    patch: usize,
    stream: Stream,
    batches: Range<usize>,
}

pub struct AtlasSampler {
    rescue: Rescue,
    density: Arc<dyn Density>,
    jobs: Vec<Job>,
    /// For each patch, the log of the share of the samples that it can expect.
    log_shares: Vec<f64>,
    count: usize,
    /// Samples that were drawn already, and stand in for fresh ones.
    pool: Option<Arc<Draws>>,
    stream: Stream,
}

impl AtlasSampler {
    /// For `count` samples in all. Each patch gets its share by systematic sampling.
    pub fn new(rescue: Rescue, density: Arc<dyn Density>, count: usize, stream: Stream) -> Self {
        let patches = &rescue.atlas.patches;
        let total = count.div_ceil(ROW) * PACKS_PER_ROW;

        let size = |patch: usize| patches[patch].bridge.batches_per_stream(rescue.repeats);
        let least = |patch: usize| {
            (EVEN_SHARE / patches.len() as f64).min(size(patch).max(4) as f64 / total as f64)
        };
        let mut shares: Vec<f64> = rescue
            .atlas
            .shares()
            .into_iter()
            .enumerate()
            .map(|(patch, share)| share.max(least(patch)))
            .collect();
        let sum: f64 = shares.iter().sum();
        shares.iter_mut().for_each(|share| *share /= sum);

        let mut rng = stream.scalar();
        let mut edge: f64 = rng.random();
        let mut unplaced = Vec::new();
        for (patch, share) in shares.iter().enumerate() {
            let before = edge as usize;
            edge += share * total as f64;
            let batches = (edge as usize).min(total) - before.min(total);
            let firsts = (0..batches).step_by(size(patch));
            unplaced.extend(firsts.map(|first| {
                (patch, stream.at(patch).at(first), size(patch).min(batches - first))
            }));
        }
        unplaced.shuffle(&mut rng);
        let mut end = 0;
        let place = |(patch, stream, batches): (usize, Stream, usize)| {
            end += batches;
            Job { patch, stream, batches: end - batches..end }
        };
        let jobs = unplaced.into_iter().map(place).collect();
        Self {
            jobs,
            log_shares: shares.into_iter().map(f64::ln).collect(),
            rescue,
            density,
            stream,
            count,
            pool: None,
        }
    }

    pub fn or_pool(self, pool: Option<Arc<Draws>>) -> Self {
        Self { count: pool.as_ref().map_or(self.count, |pool| pool.points.len()), pool, ..self }
    }

    pub fn count(&self) -> usize {
        self.count
    }

    /// As [`Rescue::mean_repeats`].
    pub fn mean_repeats(&self) -> f64 {
        if self.pool.is_some() { 1.0 } else { self.rescue.mean_repeats() }
    }

    /// Blocks of 64 samples, in random order.
    pub fn draw(
        &self,
        modes: &Modes,
        blocks: Range<usize>,
        interrupt: &Interrupt,
    ) -> Outcome<Draws> {
        if let Some(pool) = &self.pool {
            let rows = blocks.start * ROW..self.count.min(blocks.end * ROW);
            return Ok(Draws {
                log_weights: pool.log_weights[rows.clone()].to_vec(),
                points: pool.points.select(rows),
            });
        }
        let Rescue { atlas, repeats } = &self.rescue;
        let terrain = Terrain {
            atlas,
            density: &self.density,
            modes,
            interrupt,
            components: &Default::default(),
        };
        let wanted = blocks.start * PACKS_PER_ROW..blocks.end * PACKS_PER_ROW;
        let first = self.jobs.partition_point(|job| job.batches.end <= wanted.start);
        let mut jobs: Vec<&Job> =
            self.jobs[first..].iter().take_while(|job| job.batches.start < wanted.end).collect();
        jobs.sort_by_key(|job| job.patch);
        let part = |jobs: &[&Job]| {
            interrupt.check()?;
            let patch = jobs[0].patch;
            let streams: Vec<Stream> = jobs.iter().map(|job| job.stream).collect();
            let all = forward(terrain, patch, &streams, *repeats)?;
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
                        .extend(log_weights.iter().map(|value| value - self.log_shares[patch]));
                }
            }
            Ok(part)
        };
        let parts: Outcome<Vec<Draws>> =
            jobs.par_chunk_by(|a, b| a.patch == b.patch).map(part).collect();
        let all = Draws::joined(self.density.dim(), parts?);
        let mut order: Vec<usize> = (0..all.points.len()).collect();
        order.shuffle(&mut self.stream.named("order").at(blocks.start).scalar());
        Ok(Draws {
            log_weights: order.iter().map(|&row| all.log_weights[row]).collect(),
            points: all.points.select(order),
        })
    }
}
