//! Everything about a reverse diffusion that training leaves alone, worked out once.
//!
//! Step k goes from noise level t to the next, u. At level t the state is
//! X_t = S X_0 + s ε, and component j has covariance C_j = S² Σ_j + s² I, diagonal along
//! Σ_j's principal axes. The exact step uses S = 1, the exponential integrator S² + s² = 1.

use std::sync::Arc;

use nalgebra::DMatrix;

use super::recipe::{Integrator, Method, Network};
use crate::halt::{Outcome, check_memory};
use crate::math::frame::Frame;
use crate::math::gaussian::{Gaussian, Rotation};
use crate::math::mixture::Mixture;
use crate::math::noising::NoiseGrid;
use crate::nn::{Activation, Layout};
use crate::reference::{Energy, Reference};

pub struct Plan {
    pub dim: usize,
    /// From the diffusion's coordinates to the target's.
    pub frame: Frame,
    /// The reference as fitted, in the diffusion's coordinates.
    pub reference: Mixture,
    /// A tilt of that mixture. The exact step adds its gradient to the guidance, and so weighs
    /// it like any guidance. The paper's integrator takes the tilted density for the reference.
    pub energy: Option<Arc<Energy>>,
    /// The mixture under a tilted reference at the end, where that is still noised.
    pub tilted_end: Option<Mixture>,
    /// The law of the first state, with the fitted weights.
    pub start: Mixture,
    pub integrator: Integrator,
    pub grid: NoiseGrid,
    pub steps: Vec<Step>,
    /// `[component][coordinate]`
    pub means: Vec<f32>,
    /// One for each component, or none if all are diagonal.
    pub rotations: Vec<Rotation<f32>>,
    /// Maps `time_features[step]` to a shift of the body's first layer.
    pub time_network: Layout,
    pub time_features: Vec<Vec<f32>>,
    pub body: Layout,
}

pub struct Step {
    /// σ
    pub noise: f32,
    /// What multiplies the state to make it the variance-preserving one.
    pub preserving: f32,
    /// S, as the mixture's means have it.
    pub signal: f32,
    /// The network sees (x − input_centre) ⊙ input_scale; the guidance is its output ⊙ output_scale.
    pub input_centre: Vec<f32>,
    pub input_scale: Vec<f32>,
    pub output_scale: Vec<f32>,
    /// −½ log det C_j, for each component, up to a common constant.
    pub log_peaks: Vec<f32>,
    /// 1/C_j, as `[component][axis]`.
    pub precisions: Vec<f32>,
    pub transition: Transition,
}

pub enum Transition {
    /// Given j, x_u ∼ N(x − v C_j⁻¹(x − m_j) + P_j g, P_j), with v = s_t² − s_u² and
    /// P_j = v C_j(u) / C_j(t).
    Exact { added_variance: f32, variances: Vec<f32>, deviations: Vec<f32> },
    /// x_u = growth x + drift (score + g) + deviation ε
    Exponential { growth: f32, drift: f32, deviation: f32 },
}

impl Plan {
    pub fn new(
        reference: &Reference,
        energy: Option<Arc<Energy>>,
        method: &Method,
    ) -> Outcome<Self> {
        let (dim, count) = (reference.mixture.dim(), reference.mixture.components().len());
        check_memory(
            (12 * method.steps + 2048) as f64 * (count * dim) as f64,
            "the diffusion's tables",
            "use fewer steps or components",
        )?;
        let (Reference { frame, mixture }, grid) = reference.noised(method.noising(), method.steps);
        let floor = energy.as_ref().map_or(0.0, |energy| energy.shape.floor);
        let start = match method.integrator {
            Integrator::Exact => mixture.map(|component| component.noised(1.0, grid.noise(0))),
            Integrator::Exponential => {
                Mixture::new(vec![Gaussian::diagonal(vec![0.0; dim], vec![1.0; dim])], &[1.0])
            }
        };
        let (time_depth, activation) = match method.network {
            Network::Compact => (0, Activation::Silu),
            Network::Fourier => (1, Activation::Gelu),
        };
        let time_features: Vec<Vec<f32>> = (0..method.steps)
            .map(|k| time_features(method.network, 1.0 - k as f64 / method.steps as f64))
            .collect();
        let moments = method.scale_to_samples.then(|| mixture.moments());
        Ok(Self {
            dim,
            steps: (0..method.steps)
                .map(|k| Step::new(&mixture, moments.as_ref(), &grid, k, method.integrator, floor))
                .collect(),
            means: narrow(mixture.components().iter().flat_map(Gaussian::mean).copied()),
            rotations: rotations(&mixture),
            time_network: Layout::new(
                time_features[0].len(),
                method.width,
                time_depth,
                method.width,
                activation,
            ),
            time_features,
            body: Layout::new(dim, method.width, method.depth, dim, activation),
            tilted_end: energy
                .as_ref()
                .filter(|_| method.integrator == Integrator::Exponential)
                .map(|energy| energy.base_at(0.0)),
            energy,
            frame,
            reference: mixture,
            start,
            integrator: method.integrator,
            grid,
        })
    }

    /// Whether `f32` can tell the points of the narrowest component apart.
    pub fn is_resolved(&self) -> bool {
        let is_resolved = |component: &Gaussian| {
            let narrowest =
                component.variances().iter().copied().fold(f64::INFINITY, f64::min).sqrt();
            component
                .mean()
                .iter()
                .all(|mean| mean.abs() * f64::from(f32::EPSILON) < 0.05 * narrowest)
        };
        self.reference.components().iter().all(is_resolved)
    }

    pub fn components(&self) -> usize {
        self.reference.components().len()
    }

    /// The width of the time's embedding.
    pub fn width(&self) -> usize {
        self.time_network.last().outputs
    }
}

impl Step {
    fn new(
        mixture: &Mixture,
        moments: Option<&(Vec<f64>, Vec<f64>)>,
        grid: &NoiseGrid,
        k: usize,
        integrator: Integrator,
        floor: f64,
    ) -> Self {
        let dim = mixture.dim();
        let (now, next) = (grid.noise(k).powi(2), grid.noise(k + 1).powi(2));
        let signal = if integrator == Integrator::Exact { 1.0 } else { grid.preserved_signal(k) };
        let eigenvalues = || mixture.components().iter().flat_map(Gaussian::variances);
        // Under an energy with a time limit, the mixture is never less noised than `floor`.
        let held = now.max(floor * floor);
        let held_signal = if held > now { (1.0 + held).sqrt().recip() } else { signal };
        let precisions: Vec<f64> = eigenvalues()
            .map(|variance| (held_signal * held_signal * (variance + held)).recip())
            .collect();
        let preserving = (grid.preserved_signal(k) / signal) as f32;
        let log_peaks: Vec<f64> = precisions
            .chunks(dim)
            .map(|axes| 0.5 * axes.iter().map(|precision| precision.ln()).sum::<f64>())
            .collect();
        let transition = match integrator {
            Integrator::Exact => {
                let variances = || {
                    eigenvalues()
                        .map(|variance| (now - next) * (variance + next) / (variance + now))
                };
                Transition::Exact {
                    added_variance: (now - next) as f32,
                    variances: narrow(variances()),
                    deviations: narrow(variances().map(f64::sqrt)),
                }
            }
            Integrator::Exponential => {
                // λ = exp(∫β) − 1 over the step.
                let lambda = (now - next) / (1.0 + next);
                let growth = (1.0 + lambda).sqrt();
                Transition::Exponential {
                    growth: growth as f32,
                    drift: (2.0 * (growth - 1.0)) as f32,
                    deviation: lambda.sqrt() as f32,
                }
            }
        };
        let (input_centre, input_scale, output_scale) = match moments {
            Some((mean, variance)) => {
                let inverse_spread =
                    || variance.iter().map(|variance| (signal * (variance + now).sqrt()).recip());
                (
                    narrow(mean.iter().map(|mean| signal * mean)),
                    narrow(inverse_spread()),
                    narrow(inverse_spread().map(|scale| scale / (dim as f64).sqrt())),
                )
            }
            // The paper's network sees the variance-preserving state as it is.
            None => {
                let scale = vec![preserving; dim];
                (vec![0.0; dim], scale.clone(), scale)
            }
        };
        Self {
            noise: grid.noise(k) as f32,
            preserving,
            signal: held_signal as f32,
            input_centre,
            input_scale,
            output_scale,
            log_peaks: narrow(log_peaks.iter().map(|peak| peak - log_peaks[0])),
            precisions: narrow(precisions),
            transition,
        }
    }
}

fn narrow(values: impl IntoIterator<Item = f64>) -> Vec<f32> {
    values.into_iter().map(|value| value as f32).collect()
}

fn rotations(mixture: &Mixture) -> Vec<Rotation<f32>> {
    if mixture.components().iter().all(|component| component.rotation().is_none()) {
        return Vec::new();
    }
    let identity = DMatrix::<f64>::identity(mixture.dim(), mixture.dim());
    let rotation = |component: &Gaussian| {
        let [to_axes, from_axes] = component
            .rotation()
            .map_or([identity.as_slice(); 2], |rotation| [&rotation.to_axes, &rotation.from_axes]);
        Rotation {
            to_axes: narrow(to_axes.iter().copied()),
            from_axes: narrow(from_axes.iter().copied()),
        }
    };
    mixture.components().iter().map(rotation).collect()
}

/// Sines and cosines of a time in (0, 1].
fn time_features(network: Network, time: f64) -> Vec<f32> {
    let frequencies: Vec<f64> = match network {
        Network::Compact => {
            (1..=8).map(|index| std::f64::consts::FRAC_PI_2 * f64::from(index)).collect()
        }
        Network::Fourier => (0..64).map(|index| 0.1 + 99.9 * f64::from(index) / 63.0).collect(),
    };
    narrow(frequencies.iter().flat_map(|frequency| <[f64; 2]>::from((frequency * time).sin_cos())))
}
