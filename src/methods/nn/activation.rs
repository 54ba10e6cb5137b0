//! SiLU and GELU with their derivatives. After the matrix products they are the hottest code
//! there is, so they are written in fused multiply-adds.

use bytemuck::cast_slice_mut;
use pulp::{Simd, WithSimd};

use super::layout::Activation;
use crate::ground::math::lanes::{Row, instruction_set};

/// Adds each unit's bias and shift, applies the activation, and records its derivative.
#[inline(never)]
pub fn activate(
    activation: Activation,
    values: &mut [Row],
    slopes: Option<&mut [Row]>,
    biases: &[f32],
    shift: Option<&[f32]>,
) {
    match activation {
        Activation::Silu => {
            instruction_set().dispatch(Units::<false> { values, slopes, biases, shift })
        }
        Activation::Gelu => {
            instruction_set().dispatch(Units::<true> { values, slopes, biases, shift })
        }
    }
}

struct Units<'a, const GELU: bool> {
    values: &'a mut [Row],
    slopes: Option<&'a mut [Row]>,
    biases: &'a [f32],
    shift: Option<&'a [f32]>,
}

impl<const GELU: bool> WithSimd for Units<'_, GELU> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) {
        for (unit, (row, bias)) in self.values.iter_mut().zip(self.biases).enumerate() {
            let offset = simd.splat_f32s(bias + self.shift.map_or(0.0, |shift| shift[unit]));
            let values: &mut [S::f32s] = cast_slice_mut(std::slice::from_mut(row));
            if let Some(slopes) = &mut self.slopes {
                let slopes: &mut [S::f32s] =
                    cast_slice_mut(std::slice::from_mut(&mut slopes[unit]));
                for (value, slope) in values.iter_mut().zip(slopes) {
                    (*value, *slope) = Self::value_and_slope(simd, simd.add_f32s(*value, offset));
                }
            } else {
                for value in values {
                    *value = Self::value_and_slope(simd, simd.add_f32s(*value, offset)).0;
                }
            }
        }
    }
}

impl<const GELU: bool> Units<'_, GELU> {
    #[inline(always)]
    fn value_and_slope<S: Simd>(simd: S, z: S::f32s) -> (S::f32s, S::f32s) {
        use std::f32::consts::LOG2_E;
        let one = simd.splat_f32s(1.0);
        if GELU {
            // Φ by Abramowitz and Stegun, 26.2.17, to 10⁻⁷; the slope of z Φ is Φ + z φ.
            const LOG2_ROOT_TAU: f32 = 1.325_748;
            let exponent = simd.mul_add_e_f32s(
                simd.mul_f32s(z, simd.splat_f32s(-0.5 * LOG2_E)),
                z,
                simd.splat_f32s(-LOG2_ROOT_TAU),
            );
            let density = exp2(simd, exponent);
            let t = simd.div_f32s(
                one,
                simd.mul_add_e_f32s(simd.abs_f32s(z), simd.splat_f32s(0.231_641_9), one),
            );
            let series = polynomial(
                simd,
                t,
                [0.319_381_53, -0.356_563_78, 1.781_477_9, -1.821_255_9, 1.330_274_5],
            );
            let tail = simd.mul_f32s(simd.mul_f32s(density, t), series);
            let gate = simd.select_f32s(
                simd.less_than_f32s(z, simd.splat_f32s(0.0)),
                tail,
                simd.sub_f32s(one, tail),
            );
            (simd.mul_f32s(z, gate), simd.mul_add_e_f32s(z, density, gate))
        } else {
            // With σ the sigmoid, the slope of z σ is σ + z σ (1 − σ).
            let exponent = simd.min_f32s(
                simd.mul_f32s(z, simd.splat_f32s(-LOG2_E)),
                simd.splat_f32s(LARGEST_EXPONENT),
            );
            let gate = simd.div_f32s(one, simd.add_f32s(one, exp2(simd, exponent)));
            let value = simd.mul_f32s(z, gate);
            (value, simd.mul_add_e_f32s(value, simd.sub_f32s(one, gate), gate))
        }
    }
}

/// Exponents are kept within this, so that no later product is a slow subnormal.
const LARGEST_EXPONENT: f32 = 40.0;

/// 2^x to 3·10⁻⁷ relative, for x up to [`LARGEST_EXPONENT`].
#[inline(always)]
fn exp2<S: Simd>(simd: S, x: S::f32s) -> S::f32s {
    // Adding 1.5·2²³ rounds to an integer n, left in the low bits; then 2^x = 2^n 2^(x − n).
    let round = simd.splat_f32s(12_582_912.0);
    let x = simd.max_f32s(x, simd.splat_f32s(-LARGEST_EXPONENT));
    let shifted = simd.add_f32s(x, round);
    let fraction = simd.sub_f32s(x, simd.sub_f32s(shifted, round));
    let power = polynomial(
        simd,
        fraction,
        [1.000_000_1, 0.693_146_94, 0.240_221_2, 0.055_507_135, 0.009_675_541, 0.001_327_647],
    );
    let exponent =
        simd.wrapping_dyn_shl_u32s(simd.transmute_u32s_f32s(shifted), simd.splat_u32s(23));
    simd.transmute_f32s_u32s(simd.add_u32s(simd.transmute_u32s_f32s(power), exponent))
}

/// Σ coefficients[k] x^k
#[inline(always)]
fn polynomial<S: Simd, const N: usize>(simd: S, x: S::f32s, coefficients: [f32; N]) -> S::f32s {
    let mut sum = simd.splat_f32s(coefficients[N - 1]);
    for index in (0..N - 1).rev() {
        sum = simd.mul_add_e_f32s(sum, x, simd.splat_f32s(coefficients[index]));
    }
    sum
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ground::math::elementary::normal_cdf;

    #[test]
    fn values_and_slopes_match_the_definitions_far_into_both_tails() {
        let silu: fn(f64) -> f64 = |z| z / (1.0 + (-z).exp());
        for (activation, exact) in
            [(Activation::Silu, silu), (Activation::Gelu, |z| z * normal_cdf(z))]
        {
            let inputs = Row::from_fn(|lane| (lane as f32 / 6.0 - 5.2).powi(3));
            let mut values = [inputs];
            let mut slopes = [Row::ZERO];
            activate(activation, &mut values, Some(&mut slopes), &[0.25], Some(&[-0.25]));
            for (lane, z) in inputs.0.map(f64::from).into_iter().enumerate() {
                assert!(
                    (f64::from(values[0].0[lane]) - exact(z)).abs() < 4e-7 * (1.0 + z.abs()),
                    "{z}"
                );
                assert!(
                    (f64::from(slopes[0].0[lane]) - (exact(z + 1e-5) - exact(z - 1e-5)) / 2e-5)
                        .abs()
                        < 2e-6,
                    "{z}"
                );
            }
        }
    }
}
