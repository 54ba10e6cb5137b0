//! The families of priors. Each is normalised, and is worked out in its coordinate's inner value,
//! where no digit is lost near a bound.

use std::f64::consts::{LN_2, PI, TAU};

use rand::RngExt;
use rand_distr::{Distribution, Gamma, Open01, StandardNormal};
use rand_xoshiro::Xoshiro256PlusPlus;
use serde::{Deserialize, Serialize};

use crate::ground::math::circle::log_sigmoid;
use crate::ground::math::lanes::Pack;
use crate::ground::words::brief;
use crate::problems::target::Coordinate;
use crate::problems::target::inner::OVERFLOW;

/// The parameters are named in [`Prior::parameters`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Prior {
    Uniform(f64, f64),
    LogUniform(f64, f64),
    Normal(f64, f64),
    HalfNormal(f64),
    HalfCauchy(f64),
    LogNormal(f64, f64),
    Gamma(f64, f64),
    InverseGamma(f64, f64),
    Beta(f64, f64),
    Rayleigh(f64),
    Dirichlet(Vec<f64>),
}

/// A prior's log-density in an inner value v, without its constant.
#[derive(Clone, Copy)]
pub enum Shape {
    /// Of an angle.
    Level {
        min: f64,
        max: f64,
    },
    /// a log σ(v + shift) + b log σ(−v − shift)
    Logistic {
        a: f64,
        b: f64,
        shift: f64,
    },
    Gaussian {
        mean: f64,
        sd: f64,
    },
    /// shape × w − e^w, with w = power × (v − shift)
    LogGamma {
        shape: f64,
        power: f64,
        shift: f64,
    },
    /// −log cosh(v − shift)
    Secant {
        shift: f64,
    },
}

impl Prior {
    /// One of each family.
    pub fn all() -> [Self; 11] {
        [
            Self::Uniform(0.0, 1.0),
            Self::LogUniform(0.1, 10.0),
            Self::Normal(0.0, 10.0),
            Self::HalfNormal(1.0),
            Self::HalfCauchy(1.0),
            Self::LogNormal(0.0, 1.0),
            Self::Gamma(2.0, 1.0),
            Self::InverseGamma(3.0, 2.0),
            Self::Beta(2.0, 2.0),
            Self::Rayleigh(1.0),
            Self::Dirichlet(vec![1.0; 3]),
        ]
    }

    pub fn family(&self) -> &'static str {
        match self {
            Self::Uniform(..) => "Uniform",
            Self::LogUniform(..) => "LogUniform",
            Self::Normal(..) => "Normal",
            Self::HalfNormal(_) => "HalfNormal",
            Self::HalfCauchy(_) => "HalfCauchy",
            Self::LogNormal(..) => "LogNormal",
            Self::Gamma(..) => "Gamma",
            Self::InverseGamma(..) => "InverseGamma",
            Self::Beta(..) => "Beta",
            Self::Rayleigh(_) => "Rayleigh",
            Self::Dirichlet(_) => "Dirichlet",
        }
    }

    /// Each with its name, and whether it must be positive.
    pub fn parameters(&mut self) -> Vec<(&'static str, &mut f64, bool)> {
        match self {
            Self::Uniform(min, max) => vec![("min", min, false), ("max", max, false)],
            Self::LogUniform(min, max) => vec![("min", min, true), ("max", max, true)],
            Self::Normal(mean, sd) => vec![("mean", mean, false), ("sd", sd, true)],
            Self::HalfNormal(sd) => vec![("sd", sd, true)],
            Self::HalfCauchy(scale) | Self::Rayleigh(scale) => vec![("scale", scale, true)],
            Self::LogNormal(mu, sd) => vec![("mu", mu, false), ("sd", sd, true)],
            Self::Gamma(shape, rate) => vec![("shape", shape, true), ("rate", rate, true)],
            Self::InverseGamma(shape, scale) => {
                vec![("shape", shape, true), ("scale", scale, true)]
            }
            Self::Beta(alpha, beta) => vec![("alpha", alpha, true), ("beta", beta, true)],
            Self::Dirichlet(alphas) => {
                alphas.iter_mut().map(|alpha| ("alpha", alpha, true)).collect()
            }
        }
    }

    /// What is impossible about its parameters.
    pub fn fault(&self) -> Option<String> {
        let family = self.family();
        for (name, &mut value, is_positive) in self.clone().parameters() {
            if !value.is_finite() || (is_positive && value <= 0.0) {
                let rule = if is_positive { "a finite number above 0" } else { "a finite number" };
                return Some(format!(
                    "the {name} of {family} must be {rule}, not {}",
                    brief(value)
                ));
            }
        }
        match *self {
            Self::Uniform(min, max) | Self::LogUniform(min, max)
                if min >= max || !(max - min).is_finite() =>
            {
                Some(format!(
                    "the min of {family} must be below its max, and they are {} and {}",
                    brief(min),
                    brief(max)
                ))
            }
            Self::Dirichlet(ref alphas) if alphas.len() < 2 => {
                Some("Dirichlet needs at least two numbers".to_owned())
            }
            _ => None,
        }
    }

    /// Its support. That of a Dirichlet is each element's.
    pub fn coordinate(&self, name: &str, periodic: bool) -> Coordinate {
        let [min, max] = match *self {
            Self::Uniform(min, max) | Self::LogUniform(min, max) => [Some(min), Some(max)],
            Self::Normal(..) => [None; 2],
            Self::Beta(..) | Self::Dirichlet(_) => [Some(0.0), Some(1.0)],
            _ => [Some(0.0), None],
        };
        Coordinate {
            periodic,
            is_logarithmic: matches!(self, Self::LogUniform(..)),
            ..Coordinate::between(name, min, max)
        }
    }

    /// For the `nth` inner coordinate of a vector, which is `coordinate`.
    pub fn shape(&self, nth: usize, coordinate: &Coordinate) -> Shape {
        let logistic =
            |a: f64, b: f64| Shape::Logistic { a, b, shift: coordinate.origin().unwrap_or(0.0) };
        let log_gamma =
            |shape: f64, power: f64, shift: f64| Shape::LogGamma { shape, power, shift };
        match *self {
            Self::Uniform(min, max) if coordinate.periodic => Shape::Level { min, max },
            Self::Uniform(..) | Self::LogUniform(..) => logistic(1.0, 1.0),
            Self::Beta(a, b) => logistic(a, b),
            // The share of the rest that an element takes is Beta, and independent of the others'.
            Self::Dirichlet(ref alphas) => logistic(alphas[nth], alphas[nth + 1..].iter().sum()),
            Self::Normal(mean, sd) | Self::LogNormal(mean, sd) => Shape::Gaussian { mean, sd },
            Self::HalfNormal(sd) => log_gamma(0.5, 2.0, sd.ln() + 0.5 * LN_2),
            Self::Rayleigh(scale) => log_gamma(1.0, 2.0, scale.ln() + 0.5 * LN_2),
            Self::Gamma(shape, rate) => log_gamma(shape, 1.0, -rate.ln()),
            Self::InverseGamma(shape, scale) => log_gamma(shape, -1.0, scale.ln()),
            Self::HalfCauchy(scale) => Shape::Secant { shift: scale.ln() },
        }
    }
}

impl Shape {
    /// What makes it integrate to 1.
    pub fn log_constant(self) -> f64 {
        match self {
            Self::Level { min, max } => -(max - min).ln(),
            Self::Logistic { a, b, .. } => libm::lgamma(a + b) - libm::lgamma(a) - libm::lgamma(b),
            Self::Gaussian { sd, .. } => -sd.ln() - 0.5 * TAU.ln(),
            Self::LogGamma { shape, power, .. } => power.abs().ln() - libm::lgamma(shape),
            Self::Secant { .. } => -PI.ln(),
        }
    }

    /// With its slope.
    #[inline(always)]
    pub fn log_density(self, inner: Pack) -> [Pack; 2] {
        match self {
            Self::Level { .. } => [Pack::ZERO; 2],
            Self::Logistic { a, b, shift } => {
                let [log, rest] = log_sigmoid(inner + shift);
                [log * (a + b) - (inner + shift) * b, rest * (a + b) - b]
            }
            Self::Gaussian { mean, sd } => {
                let z = (inner - mean) * sd.recip();
                [z * z * -0.5, z * -sd.recip()]
            }
            Self::LogGamma { shape, power, shift } => {
                let w = (inner - shift) * power;
                // The exponential saturates, and an ordered element's w can outgrow it.
                [w.map(|w| w.min(OVERFLOW)) * shape - w.exp(), (-w.exp() + shape) * power]
            }
            Self::Secant { shift } => {
                let [log, rest] = log_sigmoid((inner - shift) * 2.0);
                [log - (inner - shift) + LN_2, rest * 2.0 - 1.0]
            }
        }
    }

    pub fn sample(self, rng: &mut Xoshiro256PlusPlus) -> f64 {
        let uniform: f64 = rng.sample(Open01);
        match self {
            Self::Level { min, max } => min + (max - min) * uniform,
            Self::Logistic { a, b, shift } => {
                log_gamma_draw(a, rng) - log_gamma_draw(b, rng) - shift
            }
            Self::Gaussian { mean, sd } => mean + sd * rng.sample::<f64, _>(StandardNormal),
            Self::LogGamma { shape, power, shift } => shift + log_gamma_draw(shape, rng) / power,
            Self::Secant { shift } => shift + (0.5 * PI * uniform).tan().ln(),
        }
    }
}

/// As log(G U^(1/shape)), with G of a shape one larger, which does not underflow for a small shape.
fn log_gamma_draw(shape: f64, rng: &mut Xoshiro256PlusPlus) -> f64 {
    let larger = Gamma::new(shape + 1.0, 1.0).map_or(f64::NAN, |gamma| gamma.sample(rng));
    larger.ln() + rng.sample::<f64, _>(Open01).ln() / shape
}
