//! Noise grids. Any linear noising X_t = S_t X_0 + s_t ε is, once divided by S_t, the data
//! plus noise of size σ = s_t/S_t, so a grid of σ describes every scheme.
//!
//! Noble et al. (2025): the process is equation (1), the four schemes are in Appendix C, and the
//! integrators in Appendix D.3. The geometric grid is ours: docs/method.md, "The diffusion".

use crate::ground::settings::choice;

/// The pinned schemes are singular at their ends, so their grids stop this short of them: the
/// paper's 10⁻⁴ of T = 5.
const MARGIN: f64 = 2e-5;

choice! {
    /// A noising process dX = f X dt + √β dW. Below, τ = t/T.
    Scheme {
        /// Variance preserving: f = −β/2, with β linear in time.
        Vp = "Variance preserving",
        /// Brownian motion pinned to 0 at T, with βT = 1: S = 1 − τ.
        Pbm = "Pinned Brownian",
        /// Ornstein-Uhlenbeck pinned to 0 at T, with βT = 2: S = sinh(1 − τ)/sinh 1.
        PinnedOu = "Pinned OU",
        /// S = 1 − τ, with the variance preserved.
        GaussianisedPbm = "Gaussianised PBM",
    }
}

/// A reverse step with the score held fixed: y ← growth y + drift score + √variance ε.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Coefficients {
    pub growth: f64,
    pub drift: f64,
    pub variance: f64,
}

impl Scheme {
    /// S at noise σ.
    pub fn signal(self, noise: f64) -> f64 {
        match self {
            Self::Vp | Self::GaussianisedPbm => noise.hypot(1.0).recip(),
            Self::Pbm => (1.0 + noise * noise).recip(),
            Self::PinnedOu => self.time_left(noise).sinh() / 1.0_f64.sinh(),
        }
    }

    /// 1 − τ at noise σ, for the schemes that end at a finite time.
    fn time_left(self, noise: f64) -> f64 {
        match self {
            // σ² = 2 sinh²1 (coth(1 − τ) − coth 1)
            Self::PinnedOu => {
                let coth = 1.0_f64.tanh().recip() + noise * noise / (2.0 * 1.0_f64.sinh().powi(2));
                coth.recip().atanh()
            }
            _ => self.signal(noise),
        }
    }

    /// The scheme's own grid: even in time for VP, and in log signal-to-noise for the others.
    pub fn grid(self, steps: usize, beta_max: f64) -> NoiseGrid {
        let variance = |left: f64| match self {
            Self::PinnedOu => {
                2.0 * 1.0_f64.sinh().powi(2) * (left.tanh().recip() - 1.0_f64.tanh().recip())
            }
            Self::GaussianisedPbm => left.powi(-2) - 1.0,
            _ => left.recip() - 1.0,
        };
        match self {
            Self::Vp => NoiseGrid::variance_preserving(steps, beta_max),
            // Here S falls as 1/σ, so it has let go of the data far sooner.
            Self::GaussianisedPbm => {
                NoiseGrid::geometric(steps, MARGIN.sqrt().recip(), variance(1.0 - MARGIN).sqrt())
            }
            _ => {
                NoiseGrid::geometric(steps, variance(MARGIN).sqrt(), variance(1.0 - MARGIN).sqrt())
            }
        }
    }

    /// The exponential integrator from noise `now` down to `next`: the linear drift is exact.
    pub fn exponential(self, now: f64, next: f64) -> Coefficients {
        let growth = self.signal(next) / self.signal(now);
        let variance = self.signal(next).powi(2) * (now * now - next * next);
        let drift = match self {
            Self::Vp | Self::GaussianisedPbm => 2.0 * (growth - 1.0),
            Self::Pbm | Self::PinnedOu => variance / growth,
        };
        Coefficients { growth, drift, variance }
    }

    /// Euler-Maruyama from noise `now` down to `next`: 1 − fδ, βδ and βδ.
    pub fn euler(self, now: f64, next: f64, beta_max: f64) -> Coefficients {
        let left = self.time_left(now);
        let elapsed = self.time_left(next) - self.time_left(now);
        let (pull, spread) = match self {
            Self::Vp => {
                // β at the time when ∫β = ln(1 + σ²).
                let slope = beta_max - 0.1;
                let [beta, next_beta] =
                    [now, next].map(|noise| (0.01 + 2.0 * slope * (noise * noise).ln_1p()).sqrt());
                let integral = (now * now).ln_1p() - (next * next).ln_1p();
                let spread = beta * integral / f64::midpoint(beta, next_beta);
                (0.5 * spread, spread)
            }
            Self::Pbm => (elapsed / left, elapsed),
            Self::PinnedOu => (elapsed / left.tanh(), 2.0 * elapsed),
            Self::GaussianisedPbm => (elapsed / left, 2.0 * elapsed / left),
        };
        Coefficients { growth: 1.0 + pull, drift: spread, variance: spread }
    }
}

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

    /// From `largest` to 0, such that a mode of this variance narrows by one factor at every step.
    pub fn even_over(steps: usize, largest: f64, variance: f64) -> Self {
        let span = (largest * largest / variance).ln_1p();
        Self(
            (0..=steps)
                .map(|k| (variance * (span * (1.0 - k as f64 / steps as f64)).exp_m1()).sqrt())
                .collect(),
        )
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

#[cfg(test)]
pub mod tests {
    use super::*;

    pub const SCHEMES: [Scheme; 4] =
        [Scheme::Vp, Scheme::Pbm, Scheme::PinnedOu, Scheme::GaussianisedPbm];

    #[test]
    fn the_coefficients_are_the_published_ones() {
        let close = |found: Coefficients, expected: [f64; 3]| {
            let found = [found.growth, found.drift, found.variance];
            assert!(found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-12), "{found:?}");
        };
        // PBM with T = 5 and β = 0.2, from t = 3 to 2: σ² = t/(T − t).
        let now = 1.5_f64.sqrt();
        let next = (2.0_f64 / 3.0).sqrt();
        close(Scheme::Pbm.exponential(now, next), [1.5, 0.2, 0.3]);
        close(Scheme::Pbm.euler(now, next, 0.0), [1.5, 0.2, 0.2]);
        // VP from t = 0.5, where β = 5.05, to 0.4.
        let [now, next] = [0.5, 0.4].map(|time| NoiseGrid::preserving_noise(time, 10.0));
        close(Scheme::Vp.euler(now, next, 10.0), [1.2525, 0.505, 0.505]);
        let lambda = 0.4555_f64.exp_m1();
        let growth = (1.0 + lambda).sqrt();
        close(Scheme::Vp.exponential(now, next), [growth, 2.0 * (growth - 1.0), lambda]);
    }

    /// f and β, integrated in small steps, must give back S and σ.
    #[test]
    fn each_schemes_drift_and_noise_give_its_marginals() {
        for scheme in SCHEMES {
            let mut signal = 1.0;
            let mut variance = 0.0;
            for step in 0..200_000 {
                let [next, now] = [step, step + 1].map(|step| f64::from(step) * 1e-5);
                let euler = scheme.euler(now, next, 10.0);
                signal /= euler.growth;
                variance = variance / euler.growth.powi(2) + euler.variance;
            }
            assert!((signal / scheme.signal(2.0) - 1.0).abs() < 1e-4, "{scheme:?}");
            assert!((variance.sqrt() / signal - 2.0).abs() < 1e-3, "{scheme:?}");
        }
    }
}
