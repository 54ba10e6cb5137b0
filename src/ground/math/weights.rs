//! Statistics of importance weights.
//!
//! The ESS is in Noble et al. (2025), Appendix G.1. k̂ is from Vehtari et al., "Pareto smoothed
//! importance sampling" (2024), by the fit of Zhang and Stephens (2009).

use rand::RngExt;
use rand::seq::SliceRandom;

use super::random::Stream;

/// log Σ e^value; −∞ for no values, or only −∞.
pub fn log_sum_exp(values: &[f64]) -> f64 {
    let top = values.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    if top.is_infinite() {
        return top;
    }
    top + values.iter().map(|value| (value - top).exp()).sum::<f64>().ln()
}

pub fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

/// The sums of the first 1, 2, … values.
pub fn running_totals(values: &[f64]) -> Vec<f64> {
    let mut total = 0.0;
    let add = |value: &f64| {
        total += value;
        total
    };
    values.iter().map(add).collect()
}

/// The index at which `uniform`, from 0 to 1, falls among running totals.
pub fn locate(totals: &[f64], uniform: f64) -> usize {
    let last = totals.len() - 1;
    totals[..last].partition_point(|&total| total < uniform * totals[last])
}

/// `count` indices, each as often as its weight warrants, by systematic resampling (Kitagawa, 1996).
/// `offset` is uniform from 0 to 1.
pub fn resample(weights: &[f64], count: usize, offset: f64) -> Vec<usize> {
    let totals = running_totals(weights);
    (0..count).map(|slot| locate(&totals, (slot as f64 + offset) / count as f64)).collect()
}

/// As [`resample`], in random order.
pub fn resample_shuffled(weights: &[f64], count: usize, stream: Stream) -> Vec<usize> {
    let mut rng = stream.scalar();
    let mut picked = resample(weights, count, 1.0 - rng.random::<f64>());
    picked.shuffle(&mut rng);
    picked
}

/// Narrows a `bracket` by so many `halvings`, about the point where `is_low` stops holding.
pub fn bisect(mut bracket: [f64; 2], halvings: usize, is_low: impl Fn(f64) -> bool) -> [f64; 2] {
    for _ in 0..halvings {
        let middle = f64::midpoint(bracket[0], bracket[1]);
        bracket[usize::from(!is_low(middle))] = middle;
    }
    bracket
}

/// Whether a log-weight means anything: NaN and +∞ do not.
pub fn is_valid(log_weight: f64) -> bool {
    log_weight < f64::INFINITY
}

/// A log-weight as it is handed to the user: −∞ if it is not valid.
pub fn cleaned(log_weight: f64) -> f64 {
    if is_valid(log_weight) { log_weight } else { f64::NEG_INFINITY }
}

/// Importance weights, normalised to sum to 1. Invalid ones count as 0.
pub struct Weights {
    pub normalised: Vec<f64>,
    /// The log of the weights' mean: the estimate of log Z.
    pub log_mean: f64,
}

impl Weights {
    /// `None` where no weight is positive.
    pub fn new(log_weights: &[f64]) -> Option<Self> {
        let top = log_weights.iter().copied().filter(|value| value.is_finite()).reduce(f64::max)?;
        let mut normalised: Vec<f64> = log_weights
            .iter()
            .map(|&value| if is_valid(value) { (value - top).exp() } else { 0.0 })
            .collect();
        let total: f64 = normalised.iter().sum();
        for weight in &mut normalised {
            *weight /= total;
        }
        Some(Self { log_mean: top + (total / normalised.len() as f64).ln(), normalised })
    }

    /// The effective sample size, as a fraction: (Σw)² / (n Σw²).
    pub fn ess(&self) -> f64 {
        (self.normalised.len() as f64
            * self.normalised.iter().map(|weight| weight * weight).sum::<f64>())
        .recip()
        .min(1.0)
    }

    /// The standard error of [`Self::log_mean`], by the delta method.
    pub fn log_mean_stderr(&self) -> f64 {
        ((self.ess().recip() - 1.0) / (self.normalised.len() as f64 - 1.0)).sqrt()
    }

    /// `None` where there are too few weights, or the largest are all equal.
    pub fn tail(&self) -> Option<Tail> {
        self.pareto_fit().map(|fit| fit.tail)
    }

    /// As [`Self::tail`], with all that it takes to draw the fitted law.
    pub fn pareto_fit(&self) -> Option<ParetoFit> {
        let count = self.normalised.len();
        let tail_len = (count as f64 / 5.0).min(3.0 * (count as f64).sqrt()).ceil() as usize;
        if tail_len < 5 {
            return None;
        }
        let mut normalised = self.normalised.clone();
        let (_, &mut cutoff, tail) =
            normalised.select_nth_unstable_by(count - tail_len - 1, f64::total_cmp);
        let mut excess: Vec<f64> =
            tail.iter().map(|weight| weight - cutoff).filter(|&excess| excess > 0.0).collect();
        excess.sort_unstable_by(f64::total_cmp);
        let (pareto_k, scale) = (excess.len() >= 5).then(|| pareto_parameters(&excess))?;
        let tail = Tail { pareto_k, mass: excess.iter().sum() };
        pareto_k.is_finite().then_some(ParetoFit { tail, cutoff, scale, count: excess.len() })
    }
}

/// A generalised Pareto law for the `count` normalised weights above `cutoff`.
pub struct ParetoFit {
    pub tail: Tail,
    pub cutoff: f64,
    scale: f64,
    count: usize,
}

impl ParetoFit {
    /// How many weights it expects above one that is at least the cutoff.
    pub fn count_above(&self, weight: f64) -> f64 {
        let k = self.tail.pareto_k;
        self.count as f64
            * (1.0 + k * (weight - self.cutoff) / self.scale).max(0.0).powf(-k.recip())
    }
}

/// The largest weights: 3√n of them, or a fifth if that is fewer.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Tail {
    /// The shape k̂ of a generalised Pareto law fitted to them (Vehtari et al., "Pareto
    /// smoothed importance sampling"). Above 0.7, estimates are unreliable.
    pub pareto_k: f64,
    /// The share of all weight by which they exceed the next largest.
    pub mass: f64,
}

/// The largest k̂ at which so many samples give reliable estimates.
pub fn max_pareto_k(count: usize) -> f64 {
    (1.0 - (count as f64).log10().recip()).min(0.7)
}

impl Tail {
    /// k̂ knows no scale: among nearly equal weights, it can flag a tail too light to matter.
    pub fn is_heavy(&self, count: usize) -> bool {
        self.pareto_k > max_pareto_k(count) && self.mass > 0.5 / (count as f64).sqrt()
    }
}

/// Zhang and Stephens's estimate from sorted exceedances: the posterior mean of θ = −k/σ
/// on a grid, then k, shrunk a little towards ½, and σ.
fn pareto_parameters(excess: &[f64]) -> (f64, f64) {
    let count = excess.len() as f64;
    let shape = |theta: f64| excess.iter().map(|x| (-theta * x).ln_1p()).sum::<f64>() / count;
    let grid = 30 + count.sqrt() as usize;
    let quartile = excess[(count / 4.0 + 0.5) as usize - 1];
    let thetas: Vec<f64> = (1..=grid)
        .map(|j| {
            excess[excess.len() - 1].recip()
                + (1.0 - (grid as f64 / (j as f64 - 0.5)).sqrt()) / (3.0 * quartile)
        })
        .collect();
    let profile: Vec<f64> = thetas
        .iter()
        .map(|&theta| {
            let k = shape(theta);
            count * ((-theta / k).ln() - k - 1.0)
        })
        .collect();
    let total = log_sum_exp(&profile);
    let theta: f64 =
        thetas.iter().zip(&profile).map(|(theta, log_mass)| theta * (log_mass - total).exp()).sum();
    ((count * shape(theta) + 5.0) / (count + 10.0), -shape(theta) / theta)
}

/// Half the L¹ distance between two vectors of weights. The shorter one ends in zeros.
pub fn total_variation(a: &[f64], b: &[f64]) -> f64 {
    let gap = |index: usize| (a.get(index).unwrap_or(&0.0) - b.get(index).unwrap_or(&0.0)).abs();
    0.5 * (0..a.len().max(b.len())).map(gap).sum::<f64>()
}

/// The indices, from the heaviest to the lightest.
pub fn by_weight(weights: &[f64]) -> Vec<usize> {
    let mut order: Vec<usize> = (0..weights.len()).collect();
    order.sort_by(|&a, &b| weights[b].total_cmp(&weights[a]));
    order
}

/// Whether the values differ by no more than rounding.
pub fn is_constant(values: &[f64]) -> bool {
    values.iter().all(|value| (value - values[0]).abs() <= 8.0 * f64::EPSILON * values[0].abs())
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::ground::math::random::Stream;

    #[test]
    fn log_sum_exp_of_nothing_is_minus_infinity() {
        assert_eq!(log_sum_exp(&[f64::NEG_INFINITY; 3]), f64::NEG_INFINITY);
        assert!((log_sum_exp(&[-1e4, -1e4]) + 1e4 - 2.0_f64.ln()).abs() < 1e-9);
    }

    #[test]
    fn a_nan_weighs_nothing() {
        let weights = Weights::new(&[0.0, f64::NAN, 3.0_f64.ln(), f64::NEG_INFINITY]).unwrap();
        assert!(total_variation(&weights.normalised, &[0.25, 0.0, 0.75, 0.0]) < 1e-15);
        assert!(weights.log_mean.abs() < 1e-15);
        assert!((weights.ess() - 0.4).abs() < 1e-15);
        assert!(Weights::new(&[f64::NAN, f64::NEG_INFINITY]).is_none());
    }

    #[test]
    fn pareto_k_recovers_a_known_tail() {
        let mut rng = Stream::new(0).scalar();
        for shape in [0.2, 0.5, 0.9] {
            // U^(−k) is Pareto with shape k; the estimate's variance is (1 + k)²/1500.
            let log_weights: Vec<f64> =
                (0..250_000).map(|_| -shape * rng.random::<f64>().ln()).collect();
            let fit = Weights::new(&log_weights).unwrap().pareto_fit().unwrap();
            let estimate = fit.tail.pareto_k;
            // A tenth of the tail's 1500 weights lie above 10^k times the cutoff.
            let expected = fit.count_above(fit.cutoff * 10.0_f64.powf(shape));
            assert!((expected - 150.0).abs() < 4.0 * 150.0_f64.sqrt(), "{expected}");
            assert!(
                (estimate - shape).abs() < 4.0 * (1.0 + shape) / 1500.0_f64.sqrt(),
                "{estimate}"
            );
        }
        assert_eq!(Weights::new(&[0.0; 1000]).unwrap().tail(), None);
    }
}
