//! Expectation-maximisation for a Gaussian mixture.
//!
//! Dempster, Laird and Rubin, "Maximum likelihood from incomplete data via the EM algorithm"
//! (1977), as used in Noble et al. (2025), Section 3.2 and Algorithm 3.

use nalgebra::DMatrix;
use rayon::prelude::*;

use super::{Covariance, Family, seeding};
use crate::ground::halt::{Halt, Interrupt, Outcome};
use crate::ground::math::frame::Frame;
use crate::ground::math::gaussian::Gaussian;
use crate::ground::math::lanes::{PACK, Pack, scratch_packs, vectorized};
use crate::ground::math::mixture::Mixture;
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::methods::mcmc::ReferenceSamples;

/// The data is summed in this many parts, whatever the number of threads.
const PARTS: usize = 8;
/// How many `f64` are held for each entry of a covariance, at most.
pub const COPIES_OF_COVARIANCES: f64 = (PARTS * PACK / 2 + 8) as f64;
/// Above this, the sums for a full covariance outgrow the cache.
const MANY_DIMENSIONS: usize = 128;
/// EM stops once an iteration gains less than this, in nats for each draw.
const TOLERANCE: f64 = 3e-4;

/// Standardised draws.
#[derive(Clone)]
pub struct Data {
    pub points: Points,
    /// The points of each start group.
    pub groups: Vec<Vec<usize>>,
    /// In each coordinate, the variance of the narrowest start group: the scale against which
    /// covariances are regularised.
    pub narrowest: Vec<f64>,
}

impl Data {
    pub fn new(
        samples: &ReferenceSamples,
        frame: &Frame,
        indices: impl Iterator<Item = usize> + Clone,
    ) -> Self {
        let whole = indices.size_hint().0 == samples.points.len();
        let points = frame.standardise(if whole {
            samples.points.clone()
        } else {
            samples.points.select(indices.clone())
        });
        let mut groups = vec![Vec::new(); samples.groups];
        for (position, index) in indices.enumerate() {
            groups[samples.group_of(index)].push(position);
        }
        groups.retain(|group| !group.is_empty());
        let mut narrowest = vec![1.0_f64; points.dim()];
        for group in &groups {
            let (_, variances) = points.select(group.iter().copied().take(256)).moments();
            for (least, variance) in
                narrowest.iter_mut().zip(variances).filter(|(_, variance)| *variance > 1e-24)
            {
                *least = least.min(variance);
            }
        }
        Self { points, groups, narrowest }
    }

    /// Applies `f` to each part's batch indices, in parallel.
    fn in_parts<T: Send>(&self, f: impl Fn(std::ops::Range<usize>) -> T + Sync) -> Vec<T> {
        let batches = self.points.batch_count();
        (0..PARTS)
            .into_par_iter()
            .map(|part| f(part * batches / PARTS..(part + 1) * batches / PARTS))
            .collect()
    }

    /// The mean log-likelihood of a mixture whose weights are first refitted to these draws.
    /// It judges the components' shapes alone: slow chains dwell unevenly along a mode, and the
    /// sampler corrects the weights anyway.
    pub fn shape_score(&self, mixture: &Mixture) -> f64 {
        let counts = self.totals(mixture).1;
        self.totals(&mixture.with_logits(counts.iter().map(|count| (count + 1.0).ln()).collect())).0
            / self.points.len() as f64
    }

    /// The log-likelihood, and each component's responsibilities, summed over the draws.
    fn totals(&self, mixture: &Mixture) -> (f64, Vec<f64>) {
        let parts = self.in_parts(|batches| {
            let mut sums = vec![Pack::ZERO; mixture.components().len() + 1];
            let mut scratch = Vec::new();
            for index in batches {
                let (log_density, responsibilities) =
                    mixture.posterior(self.points.batch(index), &mut scratch);
                let mask = self.points.batch_mask(index);
                vectorized!(for (sum, &term) in
                    sums.iter_mut().zip(responsibilities.iter().chain([&log_density]))
                {
                    *sum += term * mask;
                });
            }
            sums
        });
        let mut totals: Vec<f64> = (0..parts[0].len())
            .map(|index| parts.iter().map(|sums| sums[index].sum()).sum())
            .collect();
        (totals.pop().unwrap_or_default(), totals)
    }
}

#[derive(Clone)]
pub struct Em {
    mixture: Mixture,
    covariance: Covariance,
    log_likelihoods: Vec<f64>,
    pub max_iterations: usize,
}

impl Em {
    pub fn new(mixture: Mixture, family: Family) -> Self {
        Self {
            mixture,
            covariance: family.covariance,
            log_likelihoods: Vec::new(),
            max_iterations: 100,
        }
    }

    /// One that has ended, with these log-likelihoods on its way.
    pub fn ended(mixture: Mixture, covariance: Covariance, log_likelihoods: Vec<f64>) -> Self {
        Self { mixture, covariance, max_iterations: log_likelihoods.len(), log_likelihoods }
    }

    pub fn seeded(data: &Data, family: Family, stream: Stream) -> Self {
        let em = Self::new(seeding::k_means_plus_plus(data, family.components, stream), family);
        let is_large = data.groups.len() > super::search::MANY_MODES && data.points.dim() > 2;
        Self { max_iterations: if is_large { 25 } else { em.max_iterations }, ..em }
    }

    pub fn mixture(&self) -> &Mixture {
        &self.mixture
    }

    pub fn family(&self) -> Family {
        Family { components: self.mixture.components().len(), covariance: self.covariance }
    }

    pub fn log_likelihoods(&self) -> &[f64] {
        &self.log_likelihoods
    }

    pub fn is_done(&self) -> bool {
        let converged = matches!(self.log_likelihoods[..], [.., before, after] if (after - before).abs() < TOLERANCE);
        converged || self.log_likelihoods.len() >= self.max_iterations
    }

    pub fn iterate(&mut self, data: &Data, interrupt: &Interrupt) -> Outcome<()> {
        let mut sums = vec![0.0; self.mixture.components().len() * self.sums_per_component() + 1];
        for part in data.in_parts(|batches| self.expect(&data.points, batches, interrupt)) {
            sums.iter_mut().zip(part?).for_each(|(sum, term)| *sum += term);
        }
        if !sums.iter().all(|sum| sum.is_finite()) {
            return Err(Halt::Failed(
                "the mixture cannot be fitted: the reference samples are not finite".to_owned(),
            ));
        }
        let log_likelihood = sums.pop().unwrap_or_default() / data.points.len() as f64;
        self.mixture = self.maximise(&sums, &data.narrowest);
        self.log_likelihoods.push(log_likelihood);
        Ok(())
    }

    fn sums_per_component(&self) -> usize {
        let dim = self.mixture.dim();
        1 + dim + if self.covariance == Covariance::Full { dim * (dim + 1) / 2 } else { dim }
    }

    /// For each component, Σρ, Σρδ and Σρδδᵀ (its lower triangle or diagonal), with δ the
    /// offset from its current mean; then the log-likelihood. Centred sums keep a narrow
    /// component far from the origin exact.
    fn expect(
        &self,
        points: &Points,
        batches: std::ops::Range<usize>,
        interrupt: &Interrupt,
    ) -> Outcome<Vec<f64>> {
        let dim = points.dim();
        if dim > MANY_DIMENSIONS && self.covariance == Covariance::Full {
            return self.expect_by_products(points, batches, interrupt);
        }
        let stride = self.sums_per_component();
        let mut sums = vec![Pack::ZERO; self.mixture.components().len() * stride];
        let mut scratch = Vec::new();
        let mut offsets = Vec::new();
        let mut log_likelihood = Pack::ZERO;
        let offsets = scratch_packs(&mut offsets, dim);
        for index in batches {
            interrupt.check()?;
            let batch = points.batch(index);
            let mask = points.batch_mask(index);
            let (log_density, responsibilities) = self.mixture.posterior(batch, &mut scratch);
            vectorized!({
                log_likelihood += log_density * mask;
                for ((sums, component), &responsibility) in sums
                    .chunks_exact_mut(stride)
                    .zip(self.mixture.components())
                    .zip(responsibilities)
                {
                    if responsibility.all_below(1e-12) {
                        continue;
                    }
                    let responsibility = responsibility * mask;
                    sums[0] += responsibility;
                    let (firsts, mut seconds) = sums[1..].split_at_mut(dim);
                    for i in 0..dim {
                        offsets[i] = batch[i] - component.mean()[i];
                        let weighted = offsets[i] * responsibility;
                        firsts[i] += weighted;
                        let partners =
                            &offsets[if self.covariance == Covariance::Full { 0 } else { i }..=i];
                        let (row, rest) = std::mem::take(&mut seconds).split_at_mut(partners.len());
                        for (sum, &partner) in row.iter_mut().zip(partners) {
                            *sum += weighted * partner;
                        }
                        seconds = rest;
                    }
                }
            });
        }
        Ok(sums.iter().chain([&log_likelihood]).map(|sum| sum.sum()).collect())
    }

    /// As [`Self::expect`], with each component's second moments as one product of matrices.
    fn expect_by_products(
        &self,
        points: &Points,
        batches: std::ops::Range<usize>,
        interrupt: &Interrupt,
    ) -> Outcome<Vec<f64>> {
        let dim = points.dim();
        let components = self.mixture.components();
        // For each component, √ρ (1, δ) for one point after another.
        let mut columns = vec![Vec::new(); components.len()];
        let mut scratch = Vec::new();
        let mut log_likelihood = 0.0;
        for index in batches {
            interrupt.check()?;
            let (batch, mask) = (points.batch(index), points.batch_mask(index));
            let (log_density, responsibilities) = self.mixture.posterior(batch, &mut scratch);
            log_likelihood += (log_density * mask).sum();
            for ((column, component), &responsibility) in
                columns.iter_mut().zip(components).zip(responsibilities)
            {
                for (lane, share) in (responsibility * mask)
                    .0
                    .into_iter()
                    .enumerate()
                    .filter(|(_, share)| *share > 1e-12)
                {
                    let offsets =
                        batch.iter().zip(component.mean()).map(|(pack, mean)| pack.0[lane] - mean);
                    column
                        .extend([1.0].into_iter().chain(offsets).map(|entry| share.sqrt() * entry));
                }
            }
        }
        let mut sums = Vec::new();
        for column in columns {
            interrupt.check()?;
            let scaled = DMatrix::from_vec(dim + 1, column.len() / (dim + 1), column);
            let moments = &scaled * scaled.transpose();
            sums.extend(moments.column(0).iter());
            sums.extend(
                (1..=dim).flat_map(|i| (1..=i).map(move |j| (j, i))).map(|place| moments[place]),
            );
        }
        sums.push(log_likelihood);
        Ok(sums)
    }

    fn maximise(&self, sums: &[f64], narrowest: &[f64]) -> Mixture {
        let stride = self.sums_per_component();
        let mut counts: Vec<f64> = sums.iter().step_by(stride).copied().collect();
        let refit = |(sums, old): (&[f64], &Gaussian)| {
            if sums[0] < 0.5 { old.clone() } else { self.refit(sums, old, narrowest) }
        };
        let mut components: Vec<Gaussian> =
            sums.par_chunks(stride).zip(self.mixture.components()).map(refit).collect();
        // An empty component takes over half of the heaviest one.
        for empty in 0..counts.len() {
            if counts[empty] < 0.5 {
                let heaviest = (0..counts.len())
                    .max_by(|&a, &b| counts[a].total_cmp(&counts[b]))
                    .unwrap_or(empty);
                [components[empty], components[heaviest]] = split(&components[heaviest]);
                counts[heaviest] /= 2.0;
                counts[empty] = counts[heaviest];
            }
        }
        Mixture::new(components, &counts)
    }

    fn refit(&self, sums: &[f64], old: &Gaussian, narrowest: &[f64]) -> Gaussian {
        let dim = old.dim();
        let count = sums[0];
        let (firsts, seconds) = sums[1..].split_at(dim);
        let mean =
            old.mean().iter().zip(firsts).map(|(mean, first)| mean + first / count).collect();
        let spread = |i: usize, j: usize, index: usize| {
            seconds[index] / count - firsts[i] * firsts[j] / (count * count)
        };
        // A ridge that holds up a component of a few points and vanishes under a large one.
        let needed = if self.covariance == Covariance::Full { dim + 1 } else { 2 };
        let ridge = (0.1 * (needed as f64 / count).powi(2)).clamp(1e-9, 1.0);
        let variance = |i: usize, index: usize| spread(i, i, index).max(0.0) + ridge * narrowest[i];
        match self.covariance {
            Covariance::Diagonal => {
                Gaussian::diagonal(mean, (0..dim).map(|i| variance(i, i)).collect())
            }
            Covariance::Full => {
                let entry = |i: usize, j: usize| {
                    let index = i.max(j) * (i.max(j) + 1) / 2 + i.min(j);
                    if i == j { variance(i, index) } else { spread(i, j, index) }
                };
                Gaussian::full(mean, DMatrix::from_fn(dim, dim, entry))
            }
        }
    }
}

/// Two copies, moved apart along the coordinate of largest variance.
fn split(component: &Gaussian) -> [Gaussian; 2] {
    let variances = component.coordinate_variances();
    let widest =
        (0..variances.len()).max_by(|&a, &b| variances[a].total_cmp(&variances[b])).unwrap_or(0);
    [-0.5, 0.5].map(|side| {
        let mut mean = component.mean().to_vec();
        mean[widest] += side * variances[widest].sqrt();
        component.with_mean(mean)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_ways_of_summing_agree() {
        let component = |mean: f64| Gaussian::diagonal(vec![mean, 0.0, -mean], vec![1.0, 2.0, 0.5]);
        let mixture =
            Mixture::new(vec![component(0.0), component(1.0), component(90.0)], &[0.3, 0.7, 0.0]);
        let points = mixture.sample(41, Stream::new(0));
        let em = Em::new(mixture, Family { components: 3, covariance: Covariance::Full });
        let [direct, products] = [Em::expect, Em::expect_by_products]
            .map(|sum| sum(&em, &points, 0..3, &Interrupt::default()).unwrap());
        assert_eq!(direct.len(), products.len());
        assert!(
            direct.iter().zip(&products).all(|(a, b)| (a - b).abs() < 1e-9),
            "{direct:?} {products:?}"
        );
    }
}
