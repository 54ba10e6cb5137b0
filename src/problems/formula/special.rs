//! The special functions that formulas and likelihoods need.

use std::f64::consts::{FRAC_1_SQRT_2, PI, TAU};

use crate::ground::math::elementary::{MAX_ANGLE, cos_f64, sin_f64};
use crate::ground::math::lanes::Pack;

#[inline(always)]
pub fn sine(angles: Pack) -> Pack {
    mend_huge_angles(angles, angles.map(sin_f64), f64::sin)
}

#[inline(always)]
pub fn cosine(angles: Pack) -> Pack {
    mend_huge_angles(angles, angles.map(cos_f64), f64::cos)
}

#[inline(always)]
fn mend_huge_angles(angles: Pack, values: Pack, exact: fn(f64) -> f64) -> Pack {
    if angles.map(f64::abs).all_below(MAX_ANGLE) {
        return values;
    }
    angles.zip(values, |angle, value| if angle.abs() < MAX_ANGLE { value } else { exact(angle) })
}

/// Solves Kepler's equation, up to whole turns, by Halley's method from the first guess of Danby
/// (1987). It is NaN unless the eccentricity is from 0 to under 1.
#[inline(always)]
pub fn eccentric_anomaly(mean_anomaly: Pack, eccentricity: Pack) -> Pack {
    let eccentricity = eccentricity.map(|e| if (0.0..1.0).contains(&e) { e } else { f64::NAN });
    let mean = mean_anomaly - (mean_anomaly / TAU + 0.5).map(f64::floor) * TAU;
    let mut anomaly = mean + eccentricity.zip(mean, f64::copysign) * 0.85;
    // A lane stops by itself, so that its answer does not depend on the others.
    let mut is_moving = Pack::splat(1.0);
    for _ in 0..40 {
        let bend = eccentricity * anomaly.map(sin_f64);
        let slope = -eccentricity * anomaly.map(cos_f64) + 1.0;
        let excess = anomaly - bend - mean;
        let step = excess / (slope - excess * bend / slope * 0.5);
        anomaly = is_moving.choose(anomaly - step, anomaly);
        is_moving *= step.map(|step| f64::from(step.abs() > 1e-6));
        if is_moving.all_below(0.5) {
            break;
        }
    }
    anomaly
}

/// log Γ(a + n) − log Γ(a). For a large a the difference would be all rounding, so Stirling's
/// series gives it.
pub fn log_rising(a: f64, n: f64) -> f64 {
    if a <= 0.0 {
        f64::NAN
    } else if a.min(a + n) < 1e4 {
        libm::lgamma(a + n) - libm::lgamma(a)
    } else {
        (a + n - 0.5) * (n / a).ln_1p() + n * (a.ln() - 1.0) - n / (12.0 * a * (a + n))
    }
}

/// log Φ(x). Where Φ would underflow, it is by Abramowitz and Stegun (1964), 26.2.12.
pub fn log_normal_cdf(x: f64) -> f64 {
    let tail = 0.5 * libm::erfc(x.abs() * FRAC_1_SQRT_2);
    if x < -35.0 {
        let series = (1..8).rev().fold(1.0, |sum, k| 1.0 - f64::from(2 * k - 1) / (x * x) * sum);
        -0.5 * (x * x + TAU.ln()) + (series / -x).ln()
    } else if x < 0.0 {
        tail.ln()
    } else {
        (-tail).ln_1p()
    }
}

/// e^−x I(x), for the modified Bessel function of order 0 or 1: Abramowitz and Stegun (1964),
/// 9.6.10 and 9.7.1. It is NaN below 0.
fn scaled_bessel(order: f64, x: f64) -> f64 {
    let series = |ratio: &dyn Fn(f64) -> f64| {
        let terms = (1..).scan(1.0, |term: &mut f64, k| {
            *term *= ratio(f64::from(k));
            Some(*term)
        });
        1.0 + terms.take_while(|term| term.abs() > 1e-16).sum::<f64>()
    };
    match x {
        0.0..25.0 => {
            (-x).exp() * (x / 2.0).powf(order) * series(&|k| x * x / (4.0 * k * (k + order)))
        }
        25.0.. => {
            series(&|k| ((2.0 * k - 1.0).powi(2) - 4.0 * order) / (8.0 * k * x)) / (TAU * x).sqrt()
        }
        _ => f64::NAN,
    }
}

/// log I₀(x) − x
pub fn log_bessel(x: f64) -> f64 {
    scaled_bessel(0.0, x).ln()
}

/// I₁(x)/I₀(x)
pub fn bessel_ratio(x: f64) -> f64 {
    scaled_bessel(1.0, x) / scaled_bessel(0.0, x)
}

/// By reflection, recurrence up to 10, and the asymptotic series; to 10⁻¹².
pub fn digamma(mut x: f64) -> f64 {
    if x < 0.0 {
        return digamma(1.0 - x) - PI / (PI * x).tan();
    }
    let mut sum = 0.0;
    while x < 10.0 {
        sum -= x.recip();
        x += 1.0;
    }
    let s = (x * x).recip();
    sum + x.ln() - 0.5 / x - s * (1.0 / 12.0 - s * (1.0 / 120.0 - s * (1.0 / 252.0 - s / 240.0)))
}
