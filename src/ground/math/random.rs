//! Random streams. Every piece of work names its own, so that results depend neither on
//! the number of threads nor on what else was drawn.

use rand::{Rng, SeedableRng};
use rand_xoshiro::{SplitMix64, Xoshiro256PlusPlus};

use super::elementary::{ln_f32, sin_cos_half_turn};
use super::lanes::{PACKS_PER_ROW, Pack, ROW, Row, vectorized};

/// A node in a tree of independent streams, rooted at the run's seed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stream(u64);

impl Stream {
    pub fn new(seed: u64) -> Self {
        Self(SplitMix64::seed_from_u64(seed).next_u64())
    }

    /// The child for a purpose, such as `"training"`.
    pub fn named(self, purpose: &str) -> Self {
        purpose.bytes().fold(self, |stream, byte| stream.at(usize::from(byte)))
    }

    /// The child for the `index`-th chain, update or block.
    pub fn at(self, index: usize) -> Self {
        Self::new(self.0 ^ (index as u64).wrapping_mul(0xd134_2543_de82_ef95))
    }

    /// A generator of single values.
    pub fn scalar(self) -> Xoshiro256PlusPlus {
        Xoshiro256PlusPlus::seed_from_u64(self.0)
    }

    /// For a counter-based generator.
    #[cfg(feature = "gpu")]
    pub fn key(self) -> [u32; 2] {
        [self.0 as u32, (self.0 >> 32) as u32]
    }

    /// A generator of whole rows.
    pub fn lanes(self) -> LaneRng {
        let mut seeds = SplitMix64::seed_from_u64(self.0);
        let mut state = [[0; ROW]; 4];
        seeds.fill_bytes(bytemuck::cast_slice_mut(&mut state));
        LaneRng { state }
    }
}

/// 64 xoshiro128++ generators (Blackman and Vigna), stepped together.
#[derive(Clone)]
#[repr(align(64))]
pub struct LaneRng {
    state: [[u32; ROW]; 4],
}

impl LaneRng {
    #[inline(always)]
    fn bits(&mut self) -> [u32; ROW] {
        let [a, b, c, d] = &mut self.state;
        let mut bits = [0; ROW];
        for lane in 0..ROW {
            bits[lane] = a[lane].wrapping_add(d[lane]).rotate_left(7).wrapping_add(a[lane]);
            let shifted = b[lane] << 9;
            c[lane] ^= a[lane];
            d[lane] ^= b[lane];
            b[lane] ^= c[lane];
            a[lane] ^= d[lane];
            c[lane] ^= shifted;
            d[lane] = d[lane].rotate_left(11);
        }
        bits
    }

    /// Uniform on (0, 1), both ends left out.
    #[inline(never)]
    pub fn uniform(&mut self) -> Row {
        vectorized!({
            let bits = self.bits();
            Row::from_fn(
                #[inline(always)]
                |lane| ((bits[lane] >> 9).cast_signed() as f32 + 0.5) / 8_388_608.0,
            )
        })
    }

    /// Two rows of standard normals, by Box and Muller's transform. The radius has 31
    /// bits, so the tails reach 6.6.
    #[inline(always)]
    fn normal_pair(&mut self) -> [Row; 2] {
        let radial = self.bits();
        let angular = self.bits();
        let mut pair = [Row::ZERO; 2];
        for lane in 0..ROW {
            let uniform = ((radial[lane] >> 1).cast_signed() as f32 + 0.5) / 2_147_483_648.0;
            let radius = (-2.0 * ln_f32(uniform)).abs().sqrt();
            // The spare bit picks the half of the circle.
            let signed = f32::from_bits(radius.to_bits() | (radial[lane] << 31));
            let angle =
                angular[lane].cast_signed() as f32 * (std::f32::consts::PI / 4_294_967_296.0);
            let (sine, cosine) = sin_cos_half_turn(angle);
            pair[0].0[lane] = signed * cosine;
            pair[1].0[lane] = signed * sine;
        }
        pair
    }

    #[inline(never)]
    pub fn fill_normal(&mut self, rows: &mut [Row]) {
        vectorized!(for rows in rows.chunks_mut(2) {
            for (row, normal) in rows.iter_mut().zip(&self.normal_pair()) {
                *row = *normal;
            }
        });
    }

    #[inline(never)]
    pub fn fill_normal_packs(&mut self, packs: &mut [Pack]) {
        vectorized!(for packs in packs.chunks_mut(2 * PACKS_PER_ROW) {
            let pair = self.normal_pair();
            for (index, pack) in packs.iter_mut().enumerate() {
                *pack = pair[index / PACKS_PER_ROW].pack(index % PACKS_PER_ROW);
            }
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ground::math::elementary::normal_cdf;

    #[test]
    fn each_lane_is_the_published_generator() {
        let mut lanes = Stream::new(3).lanes();
        let seed: [u32; 4] = std::array::from_fn(|word| lanes.state[word][5]);
        let mut single =
            rand_xoshiro::Xoshiro128PlusPlus::from_seed(bytemuck::cast(seed.map(u32::to_le)));
        for _ in 0..100 {
            assert_eq!(lanes.bits()[5], single.next_u32());
        }
    }

    #[test]
    fn normals_have_the_normal_law_and_are_uncorrelated() {
        let mut rows = vec![Row::ZERO; 1 << 15];
        Stream::new(0).lanes().fill_normal(&mut rows);
        let values: &[f32] = bytemuck::cast_slice(&rows);
        let count = values.len() as f64;
        for cut in [-4.0, -3.0, -1.5, -0.3, 0.0, 0.7, 2.0, 3.5] {
            let share =
                values.iter().filter(|&&value| f64::from(value) < cut).count() as f64 / count;
            let exact = normal_cdf(cut);
            assert!((share - exact).abs() < 4.5 * (exact * (1.0 - exact) / count).sqrt(), "{cut}");
        }
        for lag in [1, ROW, 2 * ROW] {
            let product: f64 =
                values.iter().zip(&values[lag..]).map(|(a, b)| f64::from(a * b)).sum();
            assert!(product.abs() < 4.5 * count.sqrt(), "lag {lag}");
        }
    }
}
