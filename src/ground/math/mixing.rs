//! How well Markov chains mix: the rank-normalised split R̂ and the bulk effective sample size.
//!
//! Vehtari et al., "Rank-normalization, folding, and localization" (2021); Geyer, "Practical
//! Markov chain Monte Carlo" (1992).

use super::elementary::normal_quantile;

/// Both statistics, for one scalar quantity.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Mixing {
    pub r_hat: f64,
    pub ess: f64,
}

impl Mixing {
    pub const PERFECT: Self = Self { r_hat: 0.0, ess: f64::INFINITY };

    pub fn worse(self, other: Self) -> Self {
        Self { r_hat: self.r_hat.max(other.r_hat), ess: self.ess.min(other.ess) }
    }
}

/// Why chains have no R̂ or ESS.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Undefined {
    #[error("too few draws")]
    TooShort,
    #[error("the chains never moved")]
    Constant,
}

/// From chains of `length` draws each, laid end to end. R̂ is the larger of that of the draws'
/// normal scores and that of their distances from the median.
pub fn mixing(draws: &[f64], length: usize) -> Result<Mixing, Undefined> {
    let half = length / 2;
    if half < 4 || draws.is_empty() {
        return Err(Undefined::TooShort);
    }
    let halves =
        draws.chunks_exact(length).flat_map(|chain| [&chain[..half], &chain[length - half..]]);
    if halves.clone().all(|chain| chain.iter().all(|&value| value == chain[0])) {
        return Err(Undefined::Constant);
    }
    // Integers in the same order sort faster.
    let flip = |bits: i64| bits ^ ((bits >> 63) & i64::MAX);
    let mut keys: Vec<(i64, u32)> =
        halves.flatten().map(|value| flip(value.to_bits().cast_signed())).zip(0..).collect();
    keys.sort_unstable_by_key(|entry| entry.0);
    let mut sorted: Vec<(f64, u32)> = keys
        .into_iter()
        .map(|(key, place)| (f64::from_bits(flip(key).cast_unsigned()), place))
        .collect();
    let count = sorted.len();
    let mut by_rank: Vec<f64> =
        (1..=count / 2).map(|rank| normal_score(rank as f64, count)).collect();
    by_rank.extend(by_rank.clone().into_iter().rev().map(|score| -score));
    let bulk = split_mixing(&normal_scores(&sorted, &by_rank), half, true);

    let median = f64::midpoint(sorted[count / 2 - 1].0, sorted[count / 2].0);
    sorted.iter_mut().for_each(|entry| entry.0 = (entry.0 - median).abs());
    // Two sorted runs, which the stable sort only has to merge.
    sorted[..count / 2].reverse();
    sorted.sort_by(|a, b| a.0.total_cmp(&b.0));
    let tails = split_mixing(&normal_scores(&sorted, &by_rank), half, false);
    Ok(Mixing { r_hat: bulk.r_hat.max(tails.r_hat), ..bulk })
}

fn normal_score(rank: f64, count: usize) -> f64 {
    normal_quantile((rank - 0.375) / (count as f64 + 0.25))
}

/// From sorted values with their places, and the score of each whole rank. Ties share their mean rank.
fn normal_scores(sorted: &[(f64, u32)], by_rank: &[f64]) -> Vec<f64> {
    let mut scores = vec![0.0; sorted.len()];
    let mut below = 0;
    for ties in sorted.chunk_by(|a, b| a.0 == b.0) {
        let score = match ties.len() {
            1 => by_rank[below],
            tied => normal_score(below as f64 + f64::midpoint(1.0, tied as f64), sorted.len()),
        };
        ties.iter().for_each(|&(_, place)| scores[place as usize] = score);
        below += ties.len();
    }
    scores
}

/// From half-chains laid end to end. For the ESS, the autocorrelations are summed over Geyer's
/// initial monotone sequence.
fn split_mixing(draws: &[f64], half: usize, wants_ess: bool) -> Mixing {
    let halves = || draws.chunks_exact(half);
    let n = half as f64;
    let means: Vec<f64> = halves().map(|chain| chain.iter().sum::<f64>() / n).collect();
    let chains = means.len() as f64;
    let centred: Vec<f64> = halves()
        .zip(&means)
        .flat_map(|(chain, mean)| chain.iter().map(move |value| value - mean))
        .collect();
    let autocovariance = |lag: usize| {
        centred
            .chunks_exact(half)
            .map(|chain| super::gaussian::dot(chain, &chain[lag..]))
            .sum::<f64>()
            / (chains * n)
    };

    let within = autocovariance(0) * n / (n - 1.0);
    let grand_mean = means.iter().sum::<f64>() / chains;
    let between =
        means.iter().map(|mean| (mean - grand_mean).powi(2)).sum::<f64>() / (chains - 1.0);
    let pooled = within * (n - 1.0) / n + between;
    let correlation =
        |lag: usize| if lag == 0 { 1.0 } else { 1.0 - (within - autocovariance(lag)) / pooled };

    let mut time = -1.0;
    let mut previous = f64::INFINITY;
    for lag in (0..half - 1).step_by(2).take_while(|_| wants_ess) {
        previous = previous.min(correlation(lag) + correlation(lag + 1));
        if previous <= 0.0 {
            break;
        }
        time += 2.0 * previous;
    }
    let total = chains * n;
    Mixing { r_hat: (pooled / within).sqrt(), ess: total / f64::max(time, total.log10().recip()) }
}

#[cfg(test)]
mod tests {
    use rand::RngExt;
    use rand_distr::StandardNormal;

    use super::*;
    use crate::ground::math::random::Stream;

    fn autoregressive(correlation: f64, count: usize) -> Vec<f64> {
        let mut rng = Stream::new(0).scalar();
        let mut state = 0.0;
        let spread = (1.0 - correlation * correlation).sqrt();
        (0..count)
            .map(|_| {
                state = correlation * state + spread * rng.sample::<f64, _>(StandardNormal);
                state
            })
            .collect()
    }

    #[test]
    fn ess_matches_an_autoregressive_chain() {
        let result = mixing(&autoregressive(0.8, 400_000), 50_000).unwrap();
        // The time is (1 + ρ)/(1 − ρ) = 9; summing 30 lags errs by √(2·61/n) = 1.7%.
        assert!((result.ess / (400_000.0 / 9.0) - 1.0).abs() < 0.07, "{result:?}");
        assert!((result.r_hat - 1.0).abs() < 0.002);
    }

    #[test]
    fn r_hat_sees_chains_that_disagree() {
        let mut draws = autoregressive(0.0, 20_000);
        draws[10_000..].iter_mut().for_each(|value| *value += 30.0);
        // Apart, the chains' scores are the halves of a normal: means of ±√(2/π), and a variance of
        // 1 − 2/π. Four such means have the variance (4/3)(2/π).
        let within = 1.0 - std::f64::consts::FRAC_2_PI;
        let expected = (1.0 + 4.0 / 3.0 * std::f64::consts::FRAC_2_PI / within).sqrt();
        assert!((mixing(&draws, 10_000).unwrap().r_hat - expected).abs() < 0.01);
    }

    #[test]
    fn r_hat_sees_chains_that_differ_only_in_spread() {
        let mut draws = autoregressive(0.0, 20_000);
        draws[10_000..].iter_mut().for_each(|value| *value *= 10.0);
        assert!(mixing(&draws, 10_000).unwrap().r_hat > 1.3);
    }

    #[test]
    fn constant_and_short_chains_are_undefined() {
        assert_eq!(mixing(&[0.1; 40], 20), Err(Undefined::Constant));
        assert_eq!(mixing(&[1.0, 2.0, 3.0], 3), Err(Undefined::TooShort));
    }
}
