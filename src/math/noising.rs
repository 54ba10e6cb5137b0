//! Noise grids. Any linear noising X_t = S_t X_0 + s_t ε is, once divided by S_t, the data
//! plus noise of size σ = s_t/S_t, so a grid of σ describes every scheme.

/// K + 1 noise levels σ, falling to 0.
#[derive(Clone, Debug, PartialEq)]
pub struct NoiseGrid(Vec<f64>);

impl NoiseGrid {
    /// K levels in geometric progression, then 0.
    pub fn geometric(steps: usize, largest: f64, smallest: f64) -> Self {
        let ratio = smallest.min(0.5 * largest) / largest;
        let level = |k: usize| largest * ratio.powf(k as f64 / (steps - 1).max(1) as f64);
        Self((0..steps).map(level).chain([0.0]).collect())
    }

    /// The variance-preserving scheme at evenly spaced times on [0, 1].
    pub fn variance_preserving(steps: usize, beta_max: f64) -> Self {
        Self(
            (0..=steps)
                .map(|k| Self::preserving_noise(1.0 - k as f64 / steps as f64, beta_max))
                .collect(),
        )
    }

    /// That scheme's σ at a time, with β(t) linear from 0.1 to `beta_max`: σ² = exp(∫β) − 1.
    pub fn preserving_noise(time: f64, beta_max: f64) -> f64 {
        (0.1 * time + 0.5 * (beta_max - 0.1) * time * time).exp_m1().sqrt()
    }

    pub fn steps(&self) -> usize {
        self.0.len() - 1
    }

    /// σ before step `k`; 0 at `k = K`.
    pub fn noise(&self, k: usize) -> f64 {
        self.0[k]
    }

    /// S = 1/√(1 + σ²), the share of signal that keeps unit variance.
    pub fn preserved_signal(&self, k: usize) -> f64 {
        self.0[k].hypot(1.0).recip()
    }
}
