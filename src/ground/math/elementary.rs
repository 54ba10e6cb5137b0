//! exp, ln and sine without branches or calls, so that loops over them vectorise.

use std::{f32, f64};

/// Σ coefficients[k] x^k, by Horner's rule.
macro_rules! polynomial {
    ($x:expr; $last:expr) => { $last };
    ($x:expr; $first:expr, $($rest:expr),+) => { $first + $x * polynomial!($x; $($rest),+) };
}

/// e^x to 3·10⁻⁷ relative. It is 0 below −60, which keeps slow subnormals out of later
/// products, and saturates at e^88.
#[inline(always)]
pub fn exp_f32(x: f32) -> f32 {
    // Adding 1.5·2²³ rounds to an integer n, left in the low bits; then e^x = 2^n e^r.
    const ROUND: f32 = 12_582_912.0;
    let bounded = if x > 88.0 { 88.0 } else { x };
    let shifted = bounded * f32::consts::LOG2_E + ROUND;
    let n = shifted - ROUND;
    let r = bounded - n * 0.693_359_4 + n * 2.121_944_4e-4;
    let series = polynomial!(r; 1.0, 1.0, 0.5, 1.0 / 6.0, 1.0 / 24.0, 1.0 / 120.0, 1.0 / 720.0);
    let value = series * f32::from_bits(shifted.to_bits().wrapping_add(127) << 23);
    if x < -60.0 { 0.0 } else { value }
}

/// e^x to 10⁻¹⁴ relative; 0 below −600, and saturating at e^709.
#[inline(always)]
pub fn exp_f64(x: f64) -> f64 {
    const ROUND: f64 = 6_755_399_441_055_744.0;
    let bounded = if x > 709.0 { 709.0 } else { x };
    let shifted = bounded * f64::consts::LOG2_E + ROUND;
    let n = shifted - ROUND;
    let r = bounded - n * 0.693_145_751_953_125 - n * 1.428_606_820_309_417_3e-6;
    let square = r * r;
    let even =
        polynomial!(square; 1.0, 0.5, 1.0 / 24.0, 1.0 / 720.0, 1.0 / 40_320.0, 1.0 / 3_628_800.0);
    let odd = polynomial!(square; 1.0, 1.0 / 6.0, 1.0 / 120.0, 1.0 / 5040.0, 1.0 / 362_880.0, 1.0 / 39_916_800.0);
    let value = (even + r * odd) * f64::from_bits(shifted.to_bits().wrapping_add(1023) << 52);
    if x < -600.0 { 0.0 } else { value }
}

/// ln x for normal numbers, 0, ∞ and NaN; x must not be negative.
#[inline(always)]
pub fn ln_f32(x: f32) -> f32 {
    // x = 2^e m with m in [√½, √2), and ln m = 2 artanh((m − 1)/(m + 1)).
    let low = f32::consts::FRAC_1_SQRT_2.to_bits();
    let offset = x.to_bits().wrapping_sub(low);
    let exponent = (offset.cast_signed() >> 23) as f32;
    let mantissa = f32::from_bits((offset & 0x007f_ffff) + low);
    let s = (mantissa - 1.0) / (mantissa + 1.0);
    let square = s * s;
    let series = polynomial!(square; 2.0, 2.0 / 3.0, 2.0 / 5.0, 2.0 / 7.0, 2.0 / 9.0);
    let value = if x < f32::INFINITY { s * series + exponent * f32::consts::LN_2 } else { x };
    if x == 0.0 { f32::NEG_INFINITY } else { value }
}

/// As [`ln_f32`], to 10⁻¹⁵.
#[inline(always)]
pub fn ln_f64(x: f64) -> f64 {
    let low = f64::consts::FRAC_1_SQRT_2.to_bits();
    let offset = x.to_bits().wrapping_sub(low);
    let exponent = f64::from((offset >> 32) as i32 >> 20);
    let mantissa = f64::from_bits((offset & 0x000f_ffff_ffff_ffff) + low);
    let s = (mantissa - 1.0) / (mantissa + 1.0);
    let square = s * s;
    let series = polynomial!(square; 2.0, 2.0 / 3.0, 2.0 / 5.0, 2.0 / 7.0, 2.0 / 9.0, 2.0 / 11.0, 2.0 / 13.0, 2.0 / 15.0, 2.0 / 17.0);
    let value = if x < f64::INFINITY { s * series + exponent * f64::consts::LN_2 } else { x };
    if x == 0.0 { f64::NEG_INFINITY } else { value }
}

/// ln(1 + x), to 10⁻¹⁵ of itself.
#[inline(always)]
pub fn ln_1p_f64(x: f64) -> f64 {
    let sum = 1.0 + x;
    let log = ln_f64(sum);
    // The second term is what the sum lost to rounding.
    let value = if log.abs() < f64::INFINITY { log - (sum - 1.0 - x) / sum } else { log };
    if sum < 0.0 { f64::NAN } else { value }
}

/// The largest angle that [`sin_f64`] and [`cos_f64`] take.
pub const MAX_ANGLE: f64 = 1e8;

/// To 10⁻¹⁵.
#[inline(always)]
pub fn sin_f64(angle: f64) -> f64 {
    shifted_sine(angle, 0.0)
}

/// To 10⁻¹⁵.
#[inline(always)]
pub fn cos_f64(angle: f64) -> f64 {
    shifted_sine(angle, 0.5)
}

/// sin(angle + π shift)
#[inline(always)]
fn shifted_sine(angle: f64, shift: f64) -> f64 {
    const ROUND: f64 = 6_755_399_441_055_744.0;
    // π in three parts, of which the first two are short enough to be multiplied exactly.
    const PI: [f64; 3] =
        [3.141_592_621_803_283_7, 3.178_650_942_459_171_3e-8, 1.224_646_799_147_353_2e-16];
    let shifted = angle * f64::consts::FRAC_1_PI + shift + ROUND;
    let n = shifted - ROUND - shift;
    let r = angle - n * PI[0] - n * PI[1] - n * PI[2];
    let square = r * r;
    let fourth = square * square;
    let even = polynomial!(fourth; 1.0, 1.0 / 120.0, 1.0 / 362_880.0, 1.0 / 6_227_020_800.0, 1.0 / 355_687_428_096_000.0);
    let odd = polynomial!(fourth; 1.0 / 6.0, 1.0 / 5040.0, 1.0 / 39_916_800.0, 1.0 / 1_307_674_368_000.0, 1.0 / 121_645_100_408_832_000.0);
    let sine = (r * (even - square * odd)).clamp(-1.0, 1.0);
    f64::from_bits(sine.to_bits() ^ (shifted.to_bits() << 63))
}

/// The sine and cosine of an angle in [−π/2, π/2], to 3·10⁻⁷.
#[inline(always)]
pub fn sin_cos_half_turn(angle: f32) -> (f32, f32) {
    let square = angle * angle;
    let sine = polynomial!(square; 1.0, -1.0 / 6.0, 1.0 / 120.0, -1.0 / 5040.0, 1.0 / 362_880.0, -1.0 / 39_916_800.0);
    let cosine = polynomial!(square; 1.0, -0.5, 1.0 / 24.0, -1.0 / 720.0, 1.0 / 40_320.0, -1.0 / 3_628_800.0, 1.0 / 479_001_600.0);
    (angle * sine, cosine)
}

/// The sine and cosine of any moderate angle, to about 10⁻⁷ times its size.
#[inline(always)]
pub fn sin_cos(angle: f32) -> (f32, f32) {
    // The nearest whole number of half turns is left in the low bits; an odd one flips both signs.
    const ROUND: f32 = 12_582_912.0;
    let shifted = angle * f32::consts::FRAC_1_PI + ROUND;
    let (sine, cosine) = sin_cos_half_turn(angle - (shifted - ROUND) * f32::consts::PI);
    let sign = shifted.to_bits() << 31;
    (f32::from_bits(sine.to_bits() ^ sign), f32::from_bits(cosine.to_bits() ^ sign))
}

/// The standard normal quantile, to 5·10⁻⁴: Abramowitz and Stegun (1964), 26.2.23.
pub fn normal_quantile(chance: f64) -> f64 {
    let t = (-2.0 * ln_f64(chance.min(1.0 - chance))).sqrt();
    let size = t - polynomial!(t; 2.515_517, 0.802_853, 0.010_328)
        / polynomial!(t; 1.0, 1.432_788, 0.189_269, 0.001_308);
    size.copysign(chance - 0.5)
}

/// The standard normal distribution function, at full precision.
pub fn normal_cdf(x: f64) -> f64 {
    0.5 * libm::erfc(-x * f64::consts::FRAC_1_SQRT_2)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn approximations_meet_their_stated_precision() {
        for step in -5900..=5900 {
            let x = f64::from(step) * 0.010_03;
            let single = x as f32;
            let exact = f64::from(single).exp();
            assert!((f64::from(exp_f32(single)) / exact - 1.0).abs() < 3e-7, "{x}");
            assert!((exp_f64(10.0 * x) / (10.0 * x).exp() - 1.0).abs() < 1e-14, "{x}");
            let positive = x.exp();
            assert!((ln_f64(positive) - positive.ln()).abs() < 1e-15 * (1.0 + x.abs()), "{x}");
            assert!((f64::from(ln_f32(positive as f32)) - x).abs() < 2e-7 * (1.0 + x.abs()), "{x}");
            let (sine, cosine) = sin_cos(single);
            assert!(
                (sine - single.sin()).hypot(cosine - single.cos()) < 2e-7 * (2.0 + single.abs())
            );
            let angle = single / 37.7;
            let (sine, cosine) = sin_cos_half_turn(angle);
            assert!((sine - angle.sin()).abs() < 3e-7 && (cosine - angle.cos()).abs() < 3e-7);
        }
    }

    #[test]
    fn double_precision_sines_and_logs_match_the_standard_library() {
        for step in -4000..=4000 {
            let small = f64::from(step) * 0.010_03;
            for angle in [small, small * 1e-9, small / 41.0 * MAX_ANGLE] {
                assert!((sin_f64(angle) - angle.sin()).abs() < 1e-15, "{angle}");
                assert!((cos_f64(angle) - angle.cos()).abs() < 1e-15, "{angle}");
            }
            for x in [small.exp(), -1.0 / (1.1 + small.exp())] {
                assert!((ln_1p_f64(x) / x.ln_1p() - 1.0).abs() < 2e-15, "{x}");
            }
        }
        assert_eq!([-1.0, f64::INFINITY].map(ln_1p_f64), [f64::NEG_INFINITY, f64::INFINITY]);
        assert!(ln_1p_f64(-1.5).is_nan() && sin_f64(f64::NAN).is_nan());
    }

    #[test]
    fn special_values_pass_through() {
        assert_eq!((exp_f32(f32::NEG_INFINITY), exp_f64(f64::NEG_INFINITY)), (0.0, 0.0));
        assert_eq!((ln_f32(0.0), ln_f64(0.0)), (f32::NEG_INFINITY, f64::NEG_INFINITY));
        assert!(exp_f32(f32::NAN).is_nan() && exp_f64(f64::NAN).is_nan());
        assert!(ln_f32(f32::NAN).is_nan() && ln_f64(f64::NAN).is_nan());
    }
}
