//! Mode weights and log Z from weighted samples.
//!
//! Noble et al. (2025): raw weights are in Appendix H.1, and log Z and the ESS in Appendix G.1.
//! Reweighted ones are ours: docs/method.md, "Estimates".

use crate::ground::math::points::Points;
use crate::ground::math::weights::{Tail, Weights, is_valid};

/// Samples in the target's coordinates. The weights' mean estimates Z.
#[derive(Clone, Debug, PartialEq)]
pub struct Draws {
    pub points: Points,
    pub log_weights: Vec<f64>,
}

impl Draws {
    pub fn select(&self, rows: impl Iterator<Item = usize> + Clone) -> Self {
        let log_weights = rows.clone().map(|row| self.log_weights[row]).collect();
        Self { points: self.points.select(rows), log_weights }
    }

    /// Samples that all weigh the same.
    pub fn unweighted(points: Points) -> Self {
        Self { log_weights: vec![0.0; points.len()], points }
    }

    pub fn joined(dim: usize, parts: impl IntoIterator<Item = Self>) -> Self {
        let mut all = Self::unweighted(Points::new(dim));
        for part in parts {
            all.points.extend(&part.points);
            all.log_weights.extend(part.log_weights);
        }
        all
    }
}

/// What a sampler's log-weights mean.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Weighting {
    /// They are all 0.
    None,
    /// Independent samples, whose mean weight estimates Z.
    Importance,
    /// The same, but up to an unknown factor, and too rough for error bars.
    Unnormalised,
    /// Independent populations of this many samples. All of a population carry its estimate of Z.
    Populations(usize),
}

impl Weighting {
    /// Whether the weights back error bars and an estimate of log Z.
    pub fn is_normalised(self) -> bool {
        matches!(self, Self::Importance | Self::Populations(_))
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Estimate {
    pub count: usize,
    /// The share of the samples in each mode, as the paper reports.
    pub raw: Vec<f64>,
    /// Samples whose weight is NaN or infinite, and so counts as 0.
    pub invalid: usize,
    /// Samples outside the support.
    pub outside: usize,
    /// `None` where no sample has any weight, or the sampler gives none.
    pub weighted: Option<Weighted>,
}

/// Self-normalised importance estimates, with standard errors by the delta method.
#[derive(Clone, Debug, PartialEq)]
pub struct Weighted {
    pub mode_weights: Vec<f64>,
    pub stderr: Vec<f64>,
    pub ess: f64,
    pub log_z: f64,
    pub log_z_stderr: f64,
    pub tail: Option<Tail>,
    /// For samples that come in populations, the effective number of those.
    pub populations: Option<f64>,
}

impl Weighted {
    /// Takes the errors from the scatter between populations of `size`, whose own samples are not
    /// independent. The ESS becomes that of independent samples with the same errors.
    fn by_population(&mut self, log_weights: &[f64], modes: &[u16], size: usize) {
        let Some(weights) = Weights::new(log_weights) else { return };
        let count = modes.len() as f64;
        let populations = modes.len().div_ceil(size) as f64;
        let mut variances = vec![0.0; self.mode_weights.len()];
        let mut z_variance = 0.0;
        let mut squares = 0.0;
        for (normalised, modes) in weights.normalised.chunks(size).zip(modes.chunks(size)) {
            let total: f64 = normalised.iter().sum();
            let mut excess: Vec<f64> =
                self.mode_weights.iter().map(|share| -share * total).collect();
            modes
                .iter()
                .zip(normalised)
                .for_each(|(&mode, share)| excess[usize::from(mode)] += share);
            variances.iter_mut().zip(excess).for_each(|(sum, excess)| *sum += excess * excess);
            z_variance += (total - normalised.len() as f64 / count).powi(2);
            squares += total * total;
        }
        let unbiased = |sum: f64| {
            if populations > 1.0 { sum * populations / (populations - 1.0) } else { f64::NAN }
        };
        let binomial: f64 =
            self.mode_weights.iter().map(|share| share * (1.0 - share)).sum::<f64>() / count;
        let by_weights =
            (binomial > 1e-9 / count).then(|| binomial / unbiased(variances.iter().sum()));
        self.ess = (1.0 + count * unbiased(z_variance)).recip().min(by_weights.unwrap_or(1.0));
        self.stderr = variances.into_iter().map(|sum| unbiased(sum).sqrt()).collect();
        self.log_z_stderr = unbiased(z_variance).sqrt();
        self.tail = None;
        self.populations = Some(squares.recip());
    }
}

impl Estimate {
    pub fn under(
        weighting: Weighting,
        log_weights: &[f64],
        modes: &[u16],
        mode_count: usize,
    ) -> Self {
        let mut estimate = Self::new(log_weights, modes, mode_count);
        match (weighting, &mut estimate.weighted) {
            (Weighting::None, weighted) => *weighted = None,
            (Weighting::Populations(size), Some(weighted)) => {
                weighted.by_population(log_weights, modes, size)
            }
            _ => {}
        }
        estimate
    }

    /// For independent samples with importance weights.
    pub fn new(log_weights: &[f64], modes: &[u16], mode_count: usize) -> Self {
        let weighted = Weights::new(log_weights).map(|weights| {
            let mut mode_weights = vec![0.0; mode_count];
            let mut squares = vec![0.0; mode_count];
            for (&mode, share) in modes.iter().zip(&weights.normalised) {
                mode_weights[usize::from(mode)] += share;
                squares[usize::from(mode)] += share * share;
            }
            // Var p̂ = Σ_i w̄_i² (1[i in the mode] − p̂)²
            let all_squares: f64 = squares.iter().sum();
            let stderr = |(share, inside): (&f64, &f64)| {
                (inside * (1.0 - share).powi(2) + (all_squares - inside).max(0.0) * share * share)
                    .sqrt()
            };
            Weighted {
                stderr: mode_weights.iter().zip(&squares).map(stderr).collect(),
                mode_weights,
                ess: weights.ess(),
                log_z: weights.log_mean,
                log_z_stderr: weights.log_mean_stderr(),
                tail: weights.tail(),
                populations: None,
            }
        });
        Self {
            count: modes.len(),
            raw: mode_fractions(modes, mode_count),
            invalid: log_weights.iter().filter(|&&value| !is_valid(value)).count(),
            outside: log_weights.iter().filter(|&&value| value == f64::NEG_INFINITY).count(),
            weighted,
        }
    }

    /// The modes' weights or, for a sampler that has none, its shares of them.
    pub fn best(&self) -> &[f64] {
        self.weighted.as_ref().map_or(&self.raw, |weighted| &weighted.mode_weights)
    }

    /// The binomial standard errors of [`Self::raw`]. They leave out the sampler's bias.
    pub fn raw_stderr(&self) -> Vec<f64> {
        self.raw.iter().map(|share| (share * (1.0 - share) / self.count as f64).sqrt()).collect()
    }
}

pub fn mode_fractions(modes: &[u16], mode_count: usize) -> Vec<f64> {
    let mut counts = vec![0_usize; mode_count];
    modes.iter().for_each(|&mode| counts[usize::from(mode)] += 1);
    counts.into_iter().map(|count| count as f64 / modes.len().max(1) as f64).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ground::halt::Interrupt;
    use crate::ground::math::frame::Frame;
    use crate::ground::math::random::Stream;
    use crate::methods::gmm::Reference;
    use crate::problems::target::tests::target;
    use crate::samplers::diffusion::ReferenceSampler;
    use crate::samplers::sampler::Sampler;

    #[test]
    fn a_population_counts_as_one_observation() {
        // Four populations of ten, with 2, 4, 6 and 8 samples in mode 1.
        let modes: Vec<u16> =
            (0..40).map(|index| u16::from(index % 10 < 2 + index / 10 * 2)).collect();
        let weighted =
            Estimate::under(Weighting::Populations(10), &[0.0; 40], &modes, 2).weighted.unwrap();
        assert!((weighted.stderr[1] - (0.2_f64 / 3.0 / 4.0).sqrt()).abs() < 1e-12);
        assert!((weighted.ess - 0.375).abs() < 1e-12 && weighted.log_z_stderr < 1e-12);
    }

    #[test]
    fn intervals_cover_the_truth_at_their_stated_rate() {
        let target = target("TwoModes(dim: 3)");
        let mixture = target
            .truth
            .mixture()
            .unwrap()
            .map(|component| component.noised(1.0, 0.1))
            .with_logits(vec![0.0, 0.7]);
        let mut sampler = ReferenceSampler {
            density: target.density,
            reference: Reference { frame: Frame::identity(3), mixture },
        };
        let runs = 2000_u32;
        let mut covered = [[0.0; 2]; 3];
        for seed in 0..runs {
            let draws =
                sampler.draw(Stream::new(seed.into()), 0..32, &Interrupt::default()).unwrap();
            let estimate =
                Estimate::new(&draws.log_weights, &target.modes.assign(&draws.points).unwrap(), 2);
            let weighted = estimate.weighted.as_ref().unwrap();
            let scores = [
                (weighted.mode_weights[0] - 2.0 / 3.0) / weighted.stderr[0],
                weighted.log_z / weighted.log_z_stderr,
                (estimate.raw[0] - 1.0 / (1.0 + 0.7_f64.exp())) / estimate.raw_stderr()[0],
            ];
            for (covered, score) in covered.iter_mut().zip(scores) {
                covered[0] += f64::from(score.abs() < 1.0) / f64::from(runs);
                covered[1] += f64::from(score.abs() < 1.96) / f64::from(runs);
            }
        }
        for (rate, stated) in covered.into_iter().flatten().zip([0.6827, 0.95].into_iter().cycle())
        {
            assert!(
                (rate - stated).abs() < 4.0 * (stated * (1.0 - stated) / f64::from(runs)).sqrt(),
                "{covered:?}"
            );
        }
    }
}
