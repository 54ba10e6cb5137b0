//! A set of points, stored so that densities can read it sixteen at a time.

use nalgebra::DMatrix;

use super::lanes::{PACK, PACKS_PER_ROW, Pack, Row};

/// Points in `dim` dimensions. A *batch* is `dim` packs: 16 points, one in each lane.
/// The spare lanes of the last batch repeat a real point, so that they are safe to evaluate.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Points {
    dim: usize,
    len: usize,
    packs: Vec<Pack>,
}

impl Points {
    pub fn new(dim: usize) -> Self {
        Self::with_capacity(dim, 0)
    }

    pub fn with_capacity(dim: usize, capacity: usize) -> Self {
        Self { dim, len: 0, packs: Vec::with_capacity(capacity.div_ceil(PACK) * dim) }
    }

    pub fn from_rows<R: AsRef<[f64]>>(dim: usize, rows: impl IntoIterator<Item = R>) -> Self {
        let mut points = Self::new(dim);
        for row in rows {
            points.push(row.as_ref().iter().copied());
        }
        points
    }

    pub fn one(point: &[f64]) -> Self {
        Self::from_rows(point.len(), [point])
    }

    pub fn dim(&self) -> usize {
        self.dim
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn push(&mut self, point: impl IntoIterator<Item = f64>) {
        let lane = self.len % PACK;
        if lane == 0 {
            self.packs.extend(point.into_iter().map(Pack::splat));
        } else {
            let start = self.packs.len() - self.dim;
            for (pack, value) in self.packs[start..].iter_mut().zip(point) {
                pack.0[lane] = value;
            }
        }
        self.len += 1;
    }

    /// Appends whole batches.
    pub fn push_batches(&mut self, packs: &[Pack]) {
        assert!(self.len.is_multiple_of(PACK) && packs.len().is_multiple_of(self.dim));
        self.packs.extend_from_slice(packs);
        self.len = self.packs.len() / self.dim * PACK;
    }

    pub fn truncate(&mut self, len: usize) {
        self.len = self.len.min(len);
        self.packs.truncate(self.len.div_ceil(PACK) * self.dim);
    }

    pub fn get(&self, index: usize, coordinate: usize) -> f64 {
        self.packs[index / PACK * self.dim + coordinate].0[index % PACK]
    }

    pub fn point(&self, index: usize) -> impl Iterator<Item = f64> {
        self.batch(index / PACK).iter().map(move |pack| pack.0[index % PACK])
    }

    pub fn batch_count(&self) -> usize {
        self.len.div_ceil(PACK)
    }

    pub fn batch(&self, index: usize) -> &[Pack] {
        &self.packs[index * self.dim..][..self.dim]
    }

    /// 1 in the lanes of a batch that hold a point, 0 in the spare ones.
    #[inline(always)]
    pub fn batch_mask(&self, index: usize) -> Pack {
        match self.len - index * PACK {
            PACK.. => Pack::splat(1.0),
            filled => Pack::from_fn(|lane| f64::from(lane < filled)),
        }
    }

    /// All the batches, one after another.
    pub fn packs(&self) -> &[Pack] {
        &self.packs
    }

    pub fn packs_mut(&mut self) -> &mut [Pack] {
        &mut self.packs
    }

    pub fn batches(&self) -> impl Iterator<Item = &[Pack]> {
        self.packs.chunks_exact(self.dim)
    }

    pub fn batches_mut(&mut self) -> impl Iterator<Item = &mut [Pack]> {
        self.packs.chunks_exact_mut(self.dim)
    }

    /// Up to 64 points from block `block` on, narrowed into `rows`; spare lanes repeat real points.
    pub fn load_rows(&self, block: usize, rows: &mut [Row]) {
        for part in 0..PACKS_PER_ROW {
            let batch = self.batch((block * PACKS_PER_ROW + part).min(self.batch_count() - 1));
            rows.iter_mut().zip(batch).for_each(|(row, &pack)| row.set_pack(part, pack));
        }
    }

    /// Appends the points of `other`.
    pub fn extend(&mut self, other: &Self) {
        if self.len.is_multiple_of(PACK) {
            self.packs.extend_from_slice(&other.packs);
            self.len += other.len;
        } else {
            (0..other.len).for_each(|index| self.push(other.point(index)));
        }
    }

    /// Appends the points of `other`, and then keeps only the last `most`.
    pub fn extend_keeping(&mut self, other: &Self, most: usize) {
        self.extend(other);
        *self = self.select(self.len.saturating_sub(most)..self.len);
    }

    /// At most `most` of the points, spread evenly.
    pub fn thinned(&self, most: usize) -> Self {
        self.select(spread_indices(self.len, most))
    }

    pub fn select(&self, indices: impl IntoIterator<Item = usize>) -> Self {
        let mut chosen = Self::new(self.dim);
        for index in indices {
            chosen.push(self.point(index));
        }
        chosen
    }

    /// The mean and variance of each coordinate, from centred sums.
    pub fn moments(&self) -> (Vec<f64>, Vec<f64>) {
        let average = |term: &dyn Fn(usize, Pack) -> Pack| -> Vec<f64> {
            let mut sums = vec![Pack::ZERO; self.dim];
            for (index, batch) in self.batches().enumerate() {
                let mask = self.batch_mask(index);
                for (coordinate, sum) in sums.iter_mut().enumerate() {
                    *sum += term(coordinate, batch[coordinate]) * mask;
                }
            }
            sums.iter().map(|sum| sum.sum() / self.len as f64).collect()
        };
        let mean = average(&|_, value| value);
        let variance =
            average(&|coordinate, value| (value - mean[coordinate]) * (value - mean[coordinate]));
        (mean, variance)
    }

    /// The points minus their mean, one in each column.
    pub fn centred(&self) -> DMatrix<f64> {
        let (mean, _) = self.moments();
        DMatrix::from_fn(self.dim, self.len, |coordinate, index| {
            self.get(index, coordinate) - mean[coordinate]
        })
    }
}

/// At most `most` of the indices below `len`, in order, spread evenly but off any regular
/// stride, which could fall in step with the chains.
pub fn spread_indices(len: usize, most: usize) -> impl Iterator<Item = usize> {
    let count = len.min(most);
    (0..count).map(move |slot| {
        let start = slot * len / count;
        let end = (slot + 1) * len / count;
        start + ((slot as f64 * 0.618_033_988_749_895).fract() * (end - start) as f64) as usize
    })
}
