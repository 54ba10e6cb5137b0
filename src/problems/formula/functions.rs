//! The operations on numbers, and the functions that a formula can name.

use super::special::{
    bessel_ratio, cosine, digamma, eccentric_anomaly, log_bessel, log_normal_cdf, log_rising, sine,
};
use crate::ground::math::elementary::{exp_f64, ln_1p_f64, ln_f64};
use crate::ground::math::lanes::Pack;

/// For help and for suggestions.
pub const FUNCTIONS: [&str; 51] = [
    "exp",
    "log",
    "log2",
    "log10",
    "log1p",
    "expm1",
    "sqrt",
    "abs",
    "sign",
    "floor",
    "ceil",
    "trunc",
    "sin",
    "cos",
    "tan",
    "asin",
    "acos",
    "atan",
    "atan2",
    "sinh",
    "cosh",
    "tanh",
    "asinh",
    "acosh",
    "atanh",
    "sigmoid",
    "softplus",
    "erf",
    "erfc",
    "normal_lcdf",
    "normal_lccdf",
    "gamma",
    "lgamma",
    "pow",
    "hypot",
    "mod",
    "min",
    "max",
    "sum",
    "prod",
    "logsumexp",
    "logaddexp",
    "log_mix",
    "kepler_rv",
    "logit",
    "inv_logit",
    "log1m",
    "if",
    "where",
    "ln",
    "square",
];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Unary {
    Reciprocal,
    Exp,
    Log,
    Log1p,
    Expm1,
    Sqrt,
    Abs,
    Sign,
    Floor,
    Sin,
    Cos,
    Asin,
    Atan,
    Tanh,
    Asinh,
    Erf,
    /// log Φ(x)
    LogNormalCdf,
    LogGamma,
    Digamma,
    /// log I₀(x) − x, and I₁(x)/I₀(x).
    LogBessel,
    BesselRatio,
    /// The value itself, or 0 if it is infinite, with no gradient: what a log-sum-exp shifts by.
    Anchor,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Binary {
    Power,
    Atan2,
    Less,
    AtMost,
    Equal,
    /// log Γ(a + b) − log Γ(a)
    LogRising,
    /// The E for which E − b sin E = a.
    EccentricAnomaly,
    /// A product that is 0 wherever the first factor is, even if the second is NaN.
    Guarded,
}

impl Unary {
    #[inline(always)]
    pub fn apply(self, values: Pack) -> Pack {
        match self {
            Self::Exp => values.map(
                #[inline(always)]
                |x| if x > 709.0 { f64::INFINITY } else { exp_f64(x) },
            ),
            Self::Log => values.map(
                #[inline(always)]
                |x| {
                    let log = ln_f64(if x < f64::MIN_POSITIVE { 0.0 } else { x });
                    if x < 0.0 { f64::NAN } else { log }
                },
            ),
            Self::Reciprocal => Pack::splat(1.0) / values,
            Self::Sqrt => values.map(f64::sqrt),
            Self::Abs => values.map(f64::abs),
            Self::Sign => values.map(|x| f64::from(x > 0.0) - f64::from(x < 0.0)),
            Self::Floor => values.map(f64::floor),
            Self::Anchor => values.map(|x| if x.abs() < f64::INFINITY { x } else { 0.0 }),
            Self::Log1p => values.map(ln_1p_f64),
            Self::Expm1 => Pack(values.0.map(f64::exp_m1)),
            Self::Sin => sine(values),
            Self::Cos => cosine(values),
            Self::Asin => Pack(values.0.map(f64::asin)),
            Self::Atan => Pack(values.0.map(f64::atan)),
            Self::Tanh => Pack(values.0.map(f64::tanh)),
            Self::Asinh => Pack(values.0.map(libm::asinh)),
            Self::LogNormalCdf => Pack(values.0.map(log_normal_cdf)),
            Self::Erf => Pack(values.0.map(libm::erf)),
            Self::LogGamma => Pack(values.0.map(libm::lgamma)),
            Self::Digamma => Pack(values.0.map(digamma)),
            Self::LogBessel => Pack(values.0.map(log_bessel)),
            Self::BesselRatio => Pack(values.0.map(bessel_ratio)),
        }
    }

    /// Whether it is finite wherever its argument is.
    pub fn is_tame(self) -> bool {
        use Unary::*;
        matches!(self, Abs | Sign | Floor | Sin | Cos | Atan | Tanh | Erf | Anchor)
    }
}

impl Binary {
    #[inline(always)]
    pub fn apply(self, a: Pack, b: Pack) -> Pack {
        match self {
            Self::Power => a.zip(b, f64::powf),
            Self::Atan2 => a.zip(b, f64::atan2),
            Self::Less => a.zip(b, |a, b| f64::from(a < b)),
            Self::AtMost => a.zip(b, |a, b| f64::from(a <= b)),
            Self::Equal => a.zip(b, |a, b| f64::from(a == b)),
            Self::LogRising => a.zip(b, log_rising),
            Self::EccentricAnomaly => eccentric_anomaly(a, b),
            Self::Guarded => a.map(f64::abs).choose(a * b, a),
        }
    }
}
