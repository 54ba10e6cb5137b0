//! Everything about a reverse diffusion that training leaves alone, worked out once.
//!
//! Step k goes from noise level t to the next, u. At level t the state is
//! X_t = S X_0 + s ε, and component j has covariance C_j = S² Σ_j + s² I, diagonal along
//! Σ_j's principal axes. The exact step uses S = 1, the others their scheme's own S.
//!
//! Noble et al. (2025): the noised mixture is equation (11) in Appendix B, and the step's
//! coefficients are in Appendix D.3. The exact step is ours: docs/method.md, "The exact step
//! (ours)".

use std::sync::Arc;

use nalgebra::DMatrix;

use super::recipe::{Integrator, Loss, LrdsConfig};
use crate::ground::density::{Density, Framed};
use crate::ground::halt::{Outcome, check_memory};
use crate::ground::math::frame::Frame;
use crate::ground::math::gaussian::{Gaussian, Rotation};
use crate::ground::math::mixture::Mixture;
use crate::ground::math::noising::{Coefficients, NoiseGrid};
use crate::methods::gmm::Reference;
use crate::methods::nn::{Layout, TimeEmbedding};
use crate::samplers::reference::Energy;

/// The published clip on each entry of a target's score.
const SCORE_CLIP: f64 = 1e4;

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
    /// Whether the loss is differentiated through the path.
    pub is_pathwise: bool,
    pub time_embedding: TimeEmbedding,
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
    /// A target-informed guidance adds gate × score_scale × the target's score at stretch × x.
    pub stretch: f32,
    pub score_scale: f32,
    /// Noising undoes this step: x_t = gain x_u + deviation ε, as `[gain, deviation]`.
    pub noising: [f32; 2],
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
    Frozen { growth: f32, drift: f32, deviation: f32 },
}

impl Transition {
    /// The loss's gradient in g is the first times what the step recorded, plus the second times
    /// the adjoint of the next state: w g + drift λ for a pathwise loss, and else −residual.
    pub fn sensitivities(&self, is_pathwise: bool) -> (f32, f32) {
        match *self {
            Self::Frozen { drift, deviation, .. } if is_pathwise => {
                ((drift / deviation).powi(2), drift)
            }
            _ => (-1.0, 0.0),
        }
    }
}

impl Plan {
    pub fn new(
        reference: &Reference,
        energy: Option<Arc<Energy>>,
        config: &LrdsConfig,
    ) -> Outcome<Self> {
        let dim = reference.mixture.dim();
        let count = reference.mixture.components().len();
        check_memory(
            (12 * config.steps + 2048) as f64 * (count * dim) as f64,
            "the diffusion's tables",
            "use fewer steps or components",
        )?;
        let (Reference { frame, mixture }, grid) = reference.noised(config.noising(), config.steps);
        let floor = energy.as_ref().map_or(0.0, |energy| energy.shape.floor);
        let start = match config.integrator {
            Integrator::Exact => mixture.map(|component| component.noised(1.0, grid.noise(0))),
            // Data of unit variance, noised: N(0, I) for VP, and next to 0 for a pinned scheme.
            _ => {
                let spread = config.scheme.signal(grid.noise(0)) / grid.preserved_signal(0);
                Mixture::new(
                    vec![Gaussian::diagonal(vec![0.0; dim], vec![spread * spread; dim])],
                    &[1.0],
                )
            }
        };
        let moments = config.scale_to_samples.then(|| mixture.moments());
        Ok(Self {
            dim,
            steps: (0..config.steps)
                .map(|k| Step::new(&mixture, moments.as_ref(), &grid, k, config, floor))
                .collect(),
            means: narrow(mixture.components().iter().flat_map(Gaussian::mean).copied()),
            rotations: rotations(&mixture),
            is_pathwise: config.loss == Loss::ReverseKl,
            time_embedding: TimeEmbedding::new(
                config.network,
                config.steps,
                config.width,
                config.target_informed,
            ),
            body: Layout::new(dim, config.width, config.depth, dim, config.network.activation()),
            tilted_end: energy
                .as_ref()
                .filter(|_| config.integrator != Integrator::Exact)
                .map(|energy| energy.base_at(0.0)),
            energy,
            frame,
            reference: mixture,
            start,
            integrator: config.integrator,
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

    pub fn is_informed(&self) -> bool {
        self.time_embedding.outputs() > self.time_embedding.width
    }

    /// The target in the diffusion's coordinates.
    pub fn framed<'a>(&'a self, density: &'a dyn Density) -> Framed<'a> {
        Framed { density, frame: &self.frame, clip: SCORE_CLIP }
    }
}

impl Step {
    fn new(
        mixture: &Mixture,
        moments: Option<&(Vec<f64>, Vec<f64>)>,
        grid: &NoiseGrid,
        k: usize,
        config: &LrdsConfig,
        floor: f64,
    ) -> Self {
        let dim = mixture.dim();
        let now = grid.noise(k).powi(2);
        let next = grid.noise(k + 1).powi(2);
        let integrator = config.integrator;
        let levels = [k, k + 1].map(|k| grid.noise(k));
        let [signal, next_signal] = levels.map(|noise| {
            if integrator == Integrator::Exact { 1.0 } else { config.scheme.signal(noise) }
        });
        let eigenvalues = || mixture.components().iter().flat_map(Gaussian::variances);
        // Under an energy with a time limit, the mixture is never less noised than `floor`.
        let held = now.max(floor * floor);
        let held_signal = signal * ((1.0 + now) / (1.0 + held)).sqrt();
        let precisions: Vec<f64> = eigenvalues()
            .map(|variance| (held_signal * held_signal * (variance + held)).recip())
            .collect();
        let preserving = (grid.preserved_signal(k) / signal) as f32;
        let log_peaks: Vec<f64> = precisions
            .chunks(dim)
            .map(|axes| 0.5 * axes.iter().map(|precision| precision.ln()).sum::<f64>())
            .collect();
        let frozen = |Coefficients { growth, drift, variance }| Transition::Frozen {
            growth: growth as f32,
            drift: drift as f32,
            deviation: variance.sqrt() as f32,
        };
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
            Integrator::Exponential => frozen(config.scheme.exponential(levels[0], levels[1])),
            Integrator::EulerMaruyama => {
                frozen(config.scheme.euler(levels[0], levels[1], config.beta_max))
            }
        };
        // The paper's network sees its scheme's state as it is.
        let stretch = if integrator == Integrator::Exact { preserving } else { 1.0 };
        // Noising a Gaussian of this variance shrinks its score by variance/(variance + σ²).
        let narrowest = eigenvalues().copied().fold(f64::INFINITY, f64::min);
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
            None => (vec![0.0; dim], vec![stretch; dim], vec![stretch; dim]),
        };
        Self {
            noise: grid.noise(k) as f32,
            preserving,
            signal: held_signal as f32,
            stretch,
            score_scale: moments
                .map_or(stretch, |_| (narrowest / (narrowest + now) / signal) as f32),
            noising: [signal / next_signal, signal * (now - next).sqrt()].map(|value| value as f32),
            input_centre,
            input_scale,
            output_scale,
            log_peaks: narrow(log_peaks.iter().map(|peak| peak - log_peaks[0])),
            precisions: narrow(precisions),
            transition,
        }
    }
}

/// The step of the central differences of a tilt's gradient, in variance-preserving units.
pub const TILT_NUDGE: f32 = 2e-3;

pub fn narrow(values: impl IntoIterator<Item = f64>) -> Vec<f32> {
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
