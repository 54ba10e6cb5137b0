//! Distances from a sampler's raw samples to exact ones. None is 0 between finite sets, so each
//! comes with the value that exact samples get.
//!
//! Noble et al. (2025), Appendix B. MMD is from Gretton et al., "A kernel two-sample test" (2012).
//! Our sizes and ε are in docs/compare.md, "Metrics".

use rand::RngExt;
use rand_distr::StandardNormal;
use rayon::prelude::*;
use serde::Serialize;

use super::sinkhorn::transport_cost;
use crate::ground::halt::{Interrupt, Outcome};
use crate::ground::math::lanes::{PACK, Pack, vectorized};
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::problems::truth::GroundTruth;

/// Samples on each side of W₂ and MMD, whose cost is their square.
const PAIRED: usize = 1024;
/// Samples on each side of the sliced KS; fewer where they would pass this many numbers.
const SLICED: usize = 8192;
const SLICED_NUMBERS: usize = 1 << 21;
const DIRECTIONS: usize = 64;
/// Sinkhorn's ε, over the exact samples' mean squared distance.
const BLUR: f64 = 0.01;
/// The exact sets whose distances are averaged.
const FLOOR_SETS: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Distance {
    pub value: f64,
    /// The same for exact samples in the sampler's place.
    pub exact: f64,
}

/// Exact samples, and all else that must be the same for every sampler.
pub struct ExactSamples {
    pub samples: Points,
    paired: Points,
    epsilon: f64,
    /// The median squared distance between exact samples.
    bandwidth: f64,
    directions: Points,
    floors: [f64; 3],
}

impl ExactSamples {
    /// `None` where the target has no exact samples.
    pub fn new(truth: &GroundTruth, dim: usize, interrupt: &Interrupt) -> Outcome<Option<Self>> {
        let stream = Stream::new(0).named("standard");
        let count = SLICED.min(SLICED_NUMBERS / dim / PAIRED * PAIRED);
        let Some(samples) = truth.sample(count, stream) else { return Ok(None) };
        let paired = samples.thinned(PAIRED);
        let mut squares: Vec<f64> =
            bytemuck::cast_slice(&squared_distances(&paired, &paired)).to_vec();
        let mean = squares.iter().sum::<f64>() / squares.len() as f64;
        let middle = squares.len() / 2;
        let mut rng = stream.named("directions").scalar();
        let mut directions = Points::new(dim);
        (0..DIRECTIONS)
            .for_each(|_| directions.push((0..dim).map(|_| rng.sample::<f64, _>(StandardNormal))));
        let bandwidth = *squares.select_nth_unstable_by(middle, f64::total_cmp).1;
        let mut exact =
            Self { samples, paired, epsilon: BLUR * mean, bandwidth, directions, floors: [0.0; 3] };
        let others =
            (0..FLOOR_SETS).into_par_iter().filter_map(|set| truth.sample(count, stream.at(set)));
        for floors in
            others.map(|other| exact.distances(&other, interrupt)).collect::<Outcome<Vec<_>>>()?
        {
            exact
                .floors
                .iter_mut()
                .zip(floors)
                .for_each(|(mean, floor)| *mean += floor / FLOOR_SETS as f64);
        }
        Ok(Some(exact))
    }

    /// Sinkhorn W₂, MMD and sliced KS; `None` for under 1024 samples, or any that is not finite.
    pub fn measure(
        &self,
        samples: &Points,
        interrupt: &Interrupt,
    ) -> Outcome<Option<[Distance; 3]>> {
        if samples.len() < PAIRED
            || !samples.moments().1.iter().all(|variance| variance.is_finite())
        {
            return Ok(None);
        }
        let values = self.distances(samples, interrupt)?;
        Ok(Some(
            [0, 1, 2].map(|index| Distance { value: values[index], exact: self.floors[index] }),
        ))
    }

    fn distances(&self, samples: &Points, interrupt: &Interrupt) -> Outcome<[f64; 3]> {
        let paired = samples.thinned(PAIRED);
        let costs = squared_distances(&paired, &self.paired);
        Ok([
            transport_cost(&costs, PAIRED, self.epsilon, 3e-4, interrupt)?.sqrt(),
            mmd(&paired, &self.paired, self.bandwidth),
            sliced_ks(&samples.thinned(self.samples.len()), &self.samples, &self.directions),
        ])
    }
}

/// A row for each point of `a`. `b` must fill its batches.
pub(super) fn squared_distances(a: &Points, b: &Points) -> Vec<Pack> {
    let mut squares = Vec::with_capacity(a.len() * b.len() / PACK);
    for index in 0..a.len() {
        let point: Vec<f64> = a.point(index).collect();
        vectorized!(for batch in b.batches() {
            let mut sum = Pack::ZERO;
            for (&other, &value) in batch.iter().zip(&point) {
                sum += (other - value) * (other - value);
            }
            squares.push(sum);
        });
    }
    squares
}

/// The maximum mean discrepancy between the two sets themselves, under exp(−|x − y|²/bandwidth).
pub(super) fn mmd(a: &Points, b: &Points, bandwidth: f64) -> f64 {
    let likeness = |a: &Points, b: &Points| {
        let squares = squared_distances(a, b);
        let mut sum = Pack::ZERO;
        vectorized!(for &square in &squares {
            sum += (square / -bandwidth).exp();
        });
        sum.sum() / (a.len() * b.len()) as f64
    };
    (likeness(a, a) + likeness(b, b) - 2.0 * likeness(a, b)).max(0.0).sqrt()
}

/// The Kolmogorov-Smirnov statistic, averaged over projections.
pub(super) fn sliced_ks(a: &Points, b: &Points, directions: &Points) -> f64 {
    let statistic = |direction: usize| {
        let [a, b] = [a, b].map(|points| {
            let project = |batch: &[Pack]| {
                batch
                    .iter()
                    .zip(directions.point(direction))
                    .fold(Pack::ZERO, |sum, (&pack, weight)| sum + pack * weight)
                    .0
            };
            let mut values: Vec<f64> =
                points.batches().flat_map(project).take(points.len()).collect();
            values.sort_unstable_by(f64::total_cmp);
            values
        });
        let mut i = 0;
        let mut j = 0;
        let mut largest = 0.0_f64;
        while i < a.len() && j < b.len() {
            let value = if a[i].total_cmp(&b[j]).is_le() { a[i] } else { b[j] };
            i += a[i..].iter().take_while(|other| other.total_cmp(&value).is_le()).count();
            j += b[j..].iter().take_while(|other| other.total_cmp(&value).is_le()).count();
            largest = largest.max((i as f64 / a.len() as f64 - j as f64 / b.len() as f64).abs());
        }
        largest
    };
    let statistics: Vec<f64> = (0..directions.len()).into_par_iter().map(statistic).collect();
    statistics.iter().sum::<f64>() / directions.len() as f64
}
