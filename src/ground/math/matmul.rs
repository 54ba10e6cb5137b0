//! Products of a small matrix with vectors held in lanes.

use bytemuck::{Pod, cast_slice, cast_slice_mut};
use pulp::{Simd, WithSimd};

use super::lanes::{Pack, ROW, Row, instruction_set};

/// A [`Row`] or a [`Pack`], seen as machine vectors.
pub trait Lanes: Pod {
    type Float: Copy;
    type Vector<S: Simd>: Pod;
    fn broadcast<S: Simd>(simd: S, value: Self::Float) -> Self::Vector<S>;
    /// a b + c
    fn mul_add<S: Simd>(
        simd: S,
        a: Self::Vector<S>,
        b: Self::Vector<S>,
        c: Self::Vector<S>,
    ) -> Self::Vector<S>;
}

macro_rules! lanes_as_vectors {
    ($lanes:ty, $float:ty, $vector:ident, $splat:ident, $mul_add:ident) => {
        impl Lanes for $lanes {
            type Float = $float;
            type Vector<S: Simd> = S::$vector;
            #[inline(always)]
            fn broadcast<S: Simd>(simd: S, value: $float) -> S::$vector {
                simd.$splat(value)
            }
            #[inline(always)]
            fn mul_add<S: Simd>(
                simd: S,
                a: S::$vector,
                b: S::$vector,
                c: S::$vector,
            ) -> S::$vector {
                simd.$mul_add(a, b, c)
            }
        }
    };
}
lanes_as_vectors!(Row, f32, f32s, splat_f32s, mul_add_e_f32s);
lanes_as_vectors!(Pack, f64, f64s, splat_f64s, mul_add_e_f64s);

/// `output = matrix · input`, for a row-major matrix of `output.len()` × `input.len()`.
pub fn multiply<L: Lanes>(output: &mut [L], matrix: &[L::Float], input: &[L]) {
    Prefetch::idle().multiply(output, matrix, input);
}

/// A cursor that walks through memory while products are computed, asking for each cache line
/// that it passes. Products leave the memory bus idle, so what comes next arrives for free.
pub struct Prefetch {
    /// Never read through, so it may point anywhere.
    next: *const i8,
    /// The bytes to advance for each [`Row`] of input that a tile consumes.
    pace: isize,
}

impl Prefetch {
    pub fn new<T>(start: *const T, pace: isize) -> Self {
        Self { next: start.cast(), pace }
    }

    pub fn idle() -> Self {
        static ANYWHERE: i8 = 0;
        Self::new(&raw const ANYWHERE, 0)
    }

    /// As [`multiply`].
    #[inline(never)]
    pub fn multiply<L: Lanes>(&mut self, output: &mut [L], matrix: &[L::Float], input: &[L]) {
        instruction_set().dispatch(Product::<L, false> { output, matrix, input, ahead: self });
    }

    /// `output += matrix · input`
    #[inline(never)]
    pub fn multiply_add<L: Lanes>(&mut self, output: &mut [L], matrix: &[L::Float], input: &[L]) {
        instruction_set().dispatch(Product::<L, true> { output, matrix, input, ahead: self });
    }
}

#[inline(always)]
#[cfg_attr(not(target_arch = "x86_64"), expect(unused_variables))]
fn prefetch(address: *const i8) {
    #[cfg(target_arch = "x86_64")]
    if let Some(sse) = pulp::core_arch::x86::Sse::try_new() {
        sse._mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T1 }>(address);
    }
}

struct Product<'a, L: Lanes, const ADD: bool> {
    output: &'a mut [L],
    matrix: &'a [L::Float],
    input: &'a [L],
    ahead: &'a mut Prefetch,
}

impl<L: Lanes, const ADD: bool> WithSimd for Product<'_, L, ADD> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) {
        assert_eq!(self.matrix.len(), self.output.len() * self.input.len());
        let vectors = size_of::<L>() / size_of::<L::Vector<S>>();
        // A tile's sums, one input and one broadcast must all stay in registers.
        if S::REGISTER_COUNT >= 32 && vectors >= 4 {
            self.all_tiles::<S, 4>(simd);
        } else {
            self.all_tiles::<S, 2>(simd);
        }
    }
}

impl<L: Lanes, const ADD: bool> Product<'_, L, ADD> {
    #[inline(always)]
    fn all_tiles<S: Simd, const VECTORS: usize>(&mut self, simd: S) {
        let mut first = 0;
        while first < self.output.len() {
            first += match self.output.len() - first {
                1 => self.tiles::<S, 1, VECTORS>(simd, first),
                2 | 3 => self.tiles::<S, 2, VECTORS>(simd, first),
                4 | 5 | 8 => self.tiles::<S, 4, VECTORS>(simd, first),
                _ => self.tiles::<S, 6, VECTORS>(simd, first),
            };
        }
    }

    /// Computes `HEIGHT` outputs from `first` on, and returns `HEIGHT`.
    #[inline(always)]
    #[expect(clippy::needless_range_loop, reason = "constant index loops unroll into registers")]
    fn tiles<S: Simd, const HEIGHT: usize, const VECTORS: usize>(
        &mut self,
        simd: S,
        first: usize,
    ) -> usize {
        let depth = self.input.len();
        let mut weights: [&[L::Float]; HEIGHT] = [&[]; HEIGHT];
        for row in 0..HEIGHT {
            weights[row] = &self.matrix[(first + row) * depth..][..depth];
        }
        let output = &mut self.output[first..first + HEIGHT];
        let mut ahead = self.ahead.next;
        let stride = self.ahead.pace
            / (size_of::<Row>() / size_of::<[L::Vector<S>; VECTORS]>()).cast_signed();
        for tile in 0..size_of::<L>() / size_of::<L::Vector<S>>() / VECTORS {
            let columns = tile * VECTORS..(tile + 1) * VECTORS;
            let mut sums = [[bytemuck::Zeroable::zeroed(); VECTORS]; HEIGHT];
            if ADD {
                for row in 0..HEIGHT {
                    sums[row].copy_from_slice(&cast_slice(&output[row..=row])[columns.clone()]);
                }
            }
            for k in 0..depth {
                prefetch(ahead);
                ahead = ahead.wrapping_offset(stride);
                let input: &[L::Vector<S>] =
                    &cast_slice(std::slice::from_ref(&self.input[k]))[columns.clone()];
                for row in 0..HEIGHT {
                    let weight = L::broadcast(simd, weights[row][k]);
                    for column in 0..VECTORS {
                        sums[row][column] =
                            L::mul_add(simd, weight, input[column], sums[row][column]);
                    }
                }
            }
            for row in 0..HEIGHT {
                cast_slice_mut(&mut output[row..=row])[columns.clone()].copy_from_slice(&sums[row]);
            }
        }
        self.ahead.next = ahead;
        HEIGHT
    }
}

/// Swaps rows and lanes: `output[lane].0[row] = input[row].0[lane]`, for at most 64 rows.
/// Lanes past the input's length keep what they held.
pub fn transpose(output: &mut [Row; ROW], input: &[Row]) {
    let done = transpose_tiles(output, input);
    for (index, row) in input.iter().enumerate().skip(done) {
        for (target, &value) in output.iter_mut().zip(&row.0) {
            target.0[index] = value;
        }
    }
}

/// Transposes whole 8 × 8 tiles in registers, and returns how many rows that covered.
#[cfg(target_arch = "x86_64")]
fn transpose_tiles(output: &mut [Row; ROW], input: &[Row]) -> usize {
    use std::arch::x86_64::__m256;
    let simd = match instruction_set() {
        pulp::Arch::V4(simd) => *simd,
        pulp::Arch::V3(simd) => simd,
        _ => return 0,
    };
    let source: &[[[__m256; 8]; 8]] = cast_slice(input.as_chunks::<8>().0);
    let target: &mut [[[__m256; 8]; 8]; 8] = bytemuck::cast_mut(output);
    simd.vectorize(
        #[inline(always)]
        || {
            let avx = simd.avx;
            for (down, rows) in source.iter().enumerate() {
                for across in 0..8 {
                    let mut quads = [rows[0][across]; 8];
                    for half in [0, 4] {
                        let a = rows[half][across];
                        let b = rows[half + 1][across];
                        let c = rows[half + 2][across];
                        let d = rows[half + 3][across];
                        let low = (avx._mm256_unpacklo_ps(a, b), avx._mm256_unpacklo_ps(c, d));
                        let high = (avx._mm256_unpackhi_ps(a, b), avx._mm256_unpackhi_ps(c, d));
                        quads[half] = avx._mm256_shuffle_ps::<0x44>(low.0, low.1);
                        quads[half + 1] = avx._mm256_shuffle_ps::<0xee>(low.0, low.1);
                        quads[half + 2] = avx._mm256_shuffle_ps::<0x44>(high.0, high.1);
                        quads[half + 3] = avx._mm256_shuffle_ps::<0xee>(high.0, high.1);
                    }
                    for row in 0..4 {
                        let upper = quads[row];
                        let lower = quads[row + 4];
                        target[across][row][down] =
                            avx._mm256_permute2f128_ps::<0x20>(upper, lower);
                        target[across][row + 4][down] =
                            avx._mm256_permute2f128_ps::<0x31>(upper, lower);
                    }
                }
            }
        },
    );
    8 * source.len()
}

#[cfg(not(target_arch = "x86_64"))]
fn transpose_tiles(_output: &mut [Row; ROW], _input: &[Row]) -> usize {
    0
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn products_match_the_definition_at_every_tile_height() {
        for height in 1..=15 {
            let depth = 17 - height;
            let matrix: Vec<f32> = (0..height * depth).map(|i| (i % 7) as f32 - 3.0).collect();
            let input: Vec<Row> =
                (0..depth).map(|k| Row::from_fn(|lane| (lane * k % 11) as f32)).collect();
            let mut output = vec![Row::splat(9.0); height];
            multiply(&mut output, &matrix, &input);
            Prefetch::idle().multiply_add(&mut output, &matrix, &input);
            let wide: Vec<f64> = matrix.iter().map(|&value| value.into()).collect();
            let packs: Vec<Pack> = input.iter().map(|row| row.pack(1)).collect();
            let mut wide_output = vec![Pack::splat(9.0); height];
            multiply(&mut wide_output, &wide, &packs);
            for row in 0..height {
                let expected = Row::from_fn(|lane| {
                    (0..depth).map(|k| matrix[row * depth + k] * input[k].0[lane]).sum()
                });
                assert_eq!(output[row], expected * 2.0);
                assert_eq!(wide_output[row], expected.pack(1));
            }
        }
    }

    #[test]
    fn transposes_whole_and_partial_tiles() {
        for height in [3, 8, 21, 64] {
            let input: Vec<Row> =
                (0..height).map(|row| Row::from_fn(|lane| (100 * row + lane) as f32)).collect();
            let mut output = [Row::ZERO; ROW];
            transpose(&mut output, &input);
            for (lane, row) in output.iter().enumerate() {
                assert_eq!(
                    *row,
                    Row::from_fn(|index| input.get(index).map_or(0.0, |source| source.0[lane]))
                );
            }
        }
    }
}
