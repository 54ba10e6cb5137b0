//! Short arrays with one particle in each lane.
//!
//! Hot code keeps a value for each coordinate and works on all its lanes at once, so that
//! every operation is a vector instruction whatever the dimension. Call such code through
//! [`vectorized!`], and mark all that it calls `#[inline(always)]`: only inlined code is
//! compiled for the processor's widest instructions.

use std::ops::{Add, AddAssign, Div, Mul, MulAssign, Neg, Sub, SubAssign};
use std::sync::atomic::{Ordering, compiler_fence};

use bytemuck::{Pod, Zeroable};

use super::elementary;

/// Lanes of a [`Row`].
pub const ROW: usize = 64;
/// Lanes of a [`Pack`].
pub const PACK: usize = 16;
/// Packs that hold as many particles as one row.
pub const PACKS_PER_ROW: usize = ROW / PACK;

/// Runs an expression with the best vector instructions that this processor has.
macro_rules! vectorized {
    ($body:expr) => {
        $crate::ground::math::lanes::dispatch(
            #[inline(always)]
            || $body,
        )
    };
}
pub(crate) use vectorized;

/// The `FnOnce` bound matters: a closure of another kind is called through a shim, which is
/// not inlined and so is compiled for the oldest processors.
#[inline(always)]
pub fn dispatch<T>(work: impl FnOnce() -> T) -> T {
    instruction_set().dispatch(work)
}

/// The widest instruction set available, or the narrower one that `LRDS_SIMD` names
/// (`avx2` or `portable`), which lets one machine test every path.
#[inline]
pub fn instruction_set() -> pulp::Arch {
    static CHOSEN: std::sync::LazyLock<pulp::Arch> =
        std::sync::LazyLock::new(|| match std::env::var("LRDS_SIMD").as_deref() {
            Ok("portable") => pulp::Arch::Scalar,
            #[cfg(target_arch = "x86_64")]
            Ok("avx2") => pulp::x86::V3::try_new().map_or(pulp::Arch::Scalar, pulp::Arch::V3),
            _ => pulp::Arch::new(),
        });
    *CHOSEN
}

/// No instruction at all. Without it, LLVM vectorises the caller's loop over coordinates in
/// place of the loop over lanes, with gathers, at a tenth of the speed.
#[inline(always)]
fn keep_lanes_together() {
    compiler_fence(Ordering::AcqRel);
}

macro_rules! arithmetic {
    ($lanes:ident, $float:ty, $op:ident::$method:ident $(, $assign:ident::$assign_method:ident)?) => {
        impl $op for $lanes {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                self.zip(other, <$float as $op>::$method)
            }
        }
        impl $op<$float> for $lanes {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: $float) -> Self {
                self.map(#[inline(always)] |value| value.$method(other))
            }
        }
        $(impl<T> $assign<T> for $lanes where Self: $op<T, Output = Self> {
            #[inline(always)]
            fn $assign_method(&mut self, other: T) {
                *self = (*self).$method(other);
            }
        })?
    };
}

macro_rules! lanes {
    ($(#[$doc:meta])* $lanes:ident, $float:ty, $count:expr, $exp:path, $ln:path) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
        #[repr(C, align(64))]
        pub struct $lanes(pub [$float; $count]);

        impl $lanes {
            pub const ZERO: Self = Self::splat(0.0);

            #[inline(always)]
            pub const fn splat(value: $float) -> Self {
                Self([value; $count])
            }

            #[inline(always)]
            pub fn from_fn(mut lane_value: impl FnMut(usize) -> $float) -> Self {
                let mut result = Self::ZERO;
                for lane in 0..$count {
                    result.0[lane] = lane_value(lane);
                }
                keep_lanes_together();
                result
            }

            #[inline(always)]
            pub fn map(self, f: impl Fn($float) -> $float) -> Self {
                Self::from_fn(#[inline(always)] |lane| f(self.0[lane]))
            }

            #[inline(always)]
            pub fn zip(self, other: Self, f: impl Fn($float, $float) -> $float) -> Self {
                Self::from_fn(#[inline(always)] |lane| f(self.0[lane], other.0[lane]))
            }

            #[inline(always)]
            pub fn exp(self) -> Self {
                self.map(#[inline(always)] |value| $exp(value))
            }

            #[inline(always)]
            pub fn ln(self) -> Self {
                self.map(#[inline(always)] |value| $ln(value))
            }

            /// `positive` in the lanes where this is above 0, `otherwise` in the rest.
            #[inline(always)]
            pub fn choose(self, positive: Self, otherwise: Self) -> Self {
                Self::from_fn(#[inline(always)] |lane| {
                    // By bits, or LLVM picks between the two addresses and gathers.
                    let positive = positive.0[lane].to_bits();
                    let otherwise = otherwise.0[lane].to_bits();
                    let mask = if self.0[lane] > 0.0 { !0 } else { 0 };
                    <$float>::from_bits(otherwise ^ ((positive ^ otherwise) & mask))
                })
            }

            #[inline(always)]
            pub fn all_below(self, limit: $float) -> bool {
                let mut others = 0_u32;
                for lane in 0..$count {
                    others |= if self.0[lane] < limit { 0 } else { 1 };
                }
                others == 0
            }

            /// The sum over lanes, in an order that does not depend on the processor.
            #[inline(always)]
            pub fn sum(self) -> $float {
                let mut partial = [0.0; 8];
                for group in self.0.as_chunks::<8>().0 {
                    for lane in 0..8 {
                        partial[lane] += group[lane];
                    }
                    keep_lanes_together();
                }
                partial.iter().sum()
            }

            /// Turns log-masses into fractions that sum to 1, and returns the log of their
            /// total. A lane of only −∞ gives fractions of 0 and a total of −∞.
            #[inline(always)]
            pub fn softmax(log_masses: &mut [Self]) -> Self {
                let mut top = Self::splat(<$float>::MIN);
                for &log_mass in log_masses.iter() {
                    top = top.zip(log_mass, #[inline(always)] |a, b| if b > a { b } else { a });
                }
                let mut total = Self::ZERO;
                for mass in log_masses.iter_mut() {
                    *mass = (*mass - top).exp();
                    total += *mass;
                }
                let scale = total.map(#[inline(always)] |t| if t > 0.0 { 1.0 / t } else { 0.0 });
                for mass in log_masses.iter_mut() {
                    *mass *= scale;
                }
                top + total.ln()
            }
        }

        arithmetic!($lanes, $float, Add::add, AddAssign::add_assign);
        arithmetic!($lanes, $float, Sub::sub, SubAssign::sub_assign);
        arithmetic!($lanes, $float, Mul::mul, MulAssign::mul_assign);
        arithmetic!($lanes, $float, Div::div);

        impl Default for $lanes {
            fn default() -> Self {
                Self::ZERO
            }
        }

        impl Neg for $lanes {
            type Output = Self;
            #[inline(always)]
            fn neg(self) -> Self {
                self.map(<$float as Neg>::neg)
            }
        }
    };
}

lanes!(
    /// One `f32` for each of 64 particles: the unit of networks and rollouts.
    Row, f32, ROW, elementary::exp_f32, elementary::ln_f32
);
lanes!(
    /// One `f64` for each of 16 particles: the unit of densities, chains and EM.
    Pack, f64, PACK, elementary::exp_f64, elementary::ln_f64
);

impl Row {
    /// The lanes `16 index .. 16 (index + 1)`, widened.
    #[inline(always)]
    pub fn pack(&self, index: usize) -> Pack {
        let lanes = self.0.as_chunks::<PACK>().0[index];
        Pack::from_fn(
            #[inline(always)]
            |lane| f64::from(lanes[lane]),
        )
    }

    /// Narrows `pack` into the lanes that [`Self::pack`] reads.
    #[inline(always)]
    pub fn set_pack(&mut self, index: usize, pack: Pack) {
        for (lane, value) in self.0.as_chunks_mut::<PACK>().0[index].iter_mut().zip(pack.0) {
            *lane = value as f32;
        }
    }
}

/// In each lane, the scalar product of two vectors.
#[inline(always)]
pub fn dot_rows(a: &[Row], b: &[Row]) -> Row {
    let mut sum = Row::ZERO;
    for (&a, &b) in a.iter().zip(b) {
        sum += a * b;
    }
    sum
}

#[inline(always)]
pub fn dot_packs(a: &[Pack], b: &[Pack]) -> Pack {
    let mut sum = Pack::ZERO;
    for (&a, &b) in a.iter().zip(b) {
        sum += a * b;
    }
    sum
}

/// A batch with one point in every lane.
pub fn splat(point: &[f64]) -> Vec<Pack> {
    point.iter().copied().map(Pack::splat).collect()
}

/// The point in one lane of a batch.
pub fn lane_of(batch: &[Pack], lane: usize) -> Vec<f64> {
    batch.iter().map(|pack| pack.0[lane]).collect()
}

/// Takes `new` in the lanes where `margin` is positive.
#[inline(always)]
pub fn replace_where(margin: Pack, batch: &mut [Pack], new: &[Pack]) {
    for (pack, &new) in batch.iter_mut().zip(new) {
        *pack = margin.choose(new, *pack);
    }
}

/// In each lane, the index of the largest score.
pub fn best_of(scores: impl Iterator<Item = Pack>) -> [u16; PACK] {
    let mut best = [0; PACK];
    let mut top = Pack::splat(f64::NEG_INFINITY);
    for (index, score) in (0..).zip(scores) {
        for (lane, best) in best.iter_mut().enumerate() {
            if score.0[lane] > top.0[lane] {
                *best = index;
                top.0[lane] = score.0[lane];
            }
        }
    }
    best
}

/// `sum += factor × terms`
pub fn add_scaled(sum: &mut [Row], terms: &[Row], factor: f32) {
    vectorized!(for (sum, &term) in sum.iter_mut().zip(terms) {
        *sum += term * factor;
    });
}

/// The first `count` packs of a reusable buffer, which grows to hold them.
#[inline(always)]
pub fn scratch_packs(scratch: &mut Vec<Pack>, count: usize) -> &mut [Pack] {
    if scratch.len() < count {
        scratch.resize(count, Pack::ZERO);
    }
    &mut scratch[..count]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn softmax_handles_infinities_and_nan_lane_by_lane() {
        let mut masses = [Pack::splat(1000.0), Pack::splat(1000.0 + 3.0_f64.ln())];
        masses[0].0[1] = f64::NEG_INFINITY;
        masses[0].0[2] = f64::NEG_INFINITY;
        masses[1].0[2] = f64::NEG_INFINITY;
        masses[0].0[3] = f64::NAN;
        let total = vectorized!(Pack::softmax(&mut masses));
        assert!((total.0[0] - 1000.0 - 4.0_f64.ln()).abs() < 1e-12);
        assert!((masses[0].0[0] - 0.25).abs() < 1e-12);
        assert_eq!((masses[0].0[1], masses[1].0[1]), (0.0, 1.0));
        assert_eq!((total.0[2], masses[1].0[2]), (f64::NEG_INFINITY, 0.0));
        assert!(total.0[3].is_nan());
    }
}
