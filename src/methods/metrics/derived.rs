//! The mean and quantiles of a derived quantity, with an error bar that allows for how the samples
//! were weighed.

use std::collections::BTreeMap;

use super::Moments;

/// Weighted samples, and what is known of their errors.
pub struct Sample<'a> {
    /// They sum to 1.
    pub weights: &'a [f64],
    pub modes: &'a [u16],
    /// The standard errors of the modes' weights; `None` for a sampler that has none.
    pub mode_stderr: Option<&'a [f64]>,
    /// Whether samples of one weight came from one path, and so are not independent.
    pub has_repeats: bool,
}

impl Sample<'_> {
    /// `None` if the quantity is not finite at some sample.
    pub fn moments(&self, values: &[f64]) -> Option<Moments> {
        let mut sorted: Vec<(f64, f64)> =
            self.rows().map(|row| (values[row], self.weights[row])).collect();
        if sorted.iter().any(|entry| !entry.0.is_finite()) {
            return None;
        }
        sorted.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let moments = Moments::new(&sorted, false)?;
        let is_chance = sorted.iter().all(|entry| entry.0 == 0.0 || entry.0 == 1.0);
        let stderr = self.mode_stderr.map(|errors| {
            // An event that no sample saw may still have the weight of one.
            let least = if is_chance && moments.sd == 0.0 { self.scatter(|_| 1.0) } else { 0.0 };
            self.variance(values, moments.mean, errors).sqrt().max(least)
        });
        Some(Moments { stderr, ..moments })
    }

    fn rows(&self) -> impl Iterator<Item = usize> {
        (0..self.weights.len()).filter(|&row| self.weights[row] > 0.0)
    }

    /// Of the mean: from the modes' weights, and from the scatter within each mode.
    fn variance(&self, values: &[f64], mean: f64, mode_stderr: &[f64]) -> f64 {
        let mut totals = vec![[0.0; 2]; mode_stderr.len()];
        for row in self.rows() {
            let [weight, sum] = &mut totals[usize::from(self.modes[row])];
            *weight += self.weights[row];
            *sum += self.weights[row] * (values[row] - mean);
        }
        let offset = |[weight, sum]: [f64; 2]| if weight > 0.0 { sum / weight } else { 0.0 };
        // Weights sum to 1, so their errors are correlated. This is exact for two modes, and for counts.
        let between = |(&total, stderr): (&[f64; 2], &f64)| {
            (offset(total) * stderr).powi(2) / (1.0 - total[0]).max(1e-12)
        };
        let within =
            self.scatter(|row| values[row] - mean - offset(totals[usize::from(self.modes[row])]));
        totals.iter().zip(mode_stderr).map(between).sum::<f64>() + within
    }

    /// The sum of the squares of each path's weighted `deviation`.
    fn scatter(&self, deviation: impl Fn(usize) -> f64) -> f64 {
        let mut paths = BTreeMap::<u64, f64>::new();
        for row in self.rows() {
            let path = if self.has_repeats { self.weights[row].to_bits() } else { row as u64 };
            *paths.entry(path).or_default() += self.weights[row] * deviation(row);
        }
        paths.values().map(|sum| sum * sum).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_modes_own_chance_has_that_modes_error() {
        let sample = Sample {
            weights: &[0.4, 0.4, 0.2],
            modes: &[0, 0, 1],
            mode_stderr: Some(&[0.01, 0.01]),
            has_repeats: false,
        };
        let chance = sample.moments(&[1.0, 1.0, 0.0]).unwrap();
        assert!((chance.mean - 0.8).abs() < 1e-12 && (chance.stderr.unwrap() - 0.01).abs() < 1e-12);
        assert!(sample.moments(&[1.0, f64::NAN, 0.0]).is_none());
    }

    #[test]
    fn repeats_of_a_path_do_not_shrink_the_error() {
        let stderr = |repeats: usize| {
            let paths = (0..100).flat_map(|path| vec![f64::from(path); repeats]);
            let weights: Vec<f64> =
                paths.clone().map(|path| (1000.0 + path) / 104_950.0 / repeats as f64).collect();
            let values: Vec<f64> = paths.map(f64::sin).collect();
            let sample = Sample {
                weights: &weights,
                modes: &vec![0; values.len()],
                mode_stderr: Some(&[0.0]),
                has_repeats: repeats > 1,
            };
            sample.moments(&values).unwrap().stderr.unwrap()
        };
        assert!((stderr(1) / 0.005_f64.sqrt() - 1.0).abs() < 0.02);
        assert!((stderr(8) / stderr(1) - 1.0).abs() < 1e-9);
    }
}
