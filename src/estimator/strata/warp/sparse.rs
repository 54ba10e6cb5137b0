//! A linear map in which each coordinate leans on a few earlier ones. Where a density's terms are
//! local, as on a lattice, it fits as well as a full covariance, at a cost of d and not d².
//!
//! Vecchia, "Estimation and model identification for continuous spatial processes" (1988), with
//! the neighbours chosen greedily from the draws.

use nalgebra::DMatrix;
use rayon::prelude::*;

use crate::ground::math::lanes::Pack;

const MAX_PARENTS: usize = 12;
/// A further parent must explain this share of the variance that is left.
const PARENT_GAIN: f64 = 0.002;

/// For each coordinate, its parents with their factors.
#[derive(Clone, Debug, PartialEq)]
pub struct Sparse(pub Vec<Vec<(u32, f64)>>);

impl Sparse {
    /// With the variance that each coordinate keeps, given its parents.
    pub fn fit(covariance: &DMatrix<f64>) -> (Self, Vec<f64>) {
        let (parents, variances) =
            (0..covariance.nrows()).into_par_iter().map(|axis| regress(covariance, axis)).unzip();
        (Self(parents), variances)
    }

    pub fn fits(&self, dim: usize) -> bool {
        self.0.len() == dim
            && (0..)
                .zip(&self.0)
                .all(|(axis, parents)| parents.iter().all(|parent| parent.0 < axis))
    }

    /// From each coordinate's own part to the coordinates.
    #[inline(always)]
    pub fn apply(&self, values: &mut [Pack]) {
        for (axis, parents) in self.0.iter().enumerate() {
            values[axis] += lean(parents, values);
        }
    }

    #[inline(always)]
    pub fn undo(&self, values: &mut [Pack]) {
        for (axis, parents) in self.0.iter().enumerate().rev() {
            values[axis] -= lean(parents, values);
        }
    }

    /// From a gradient after [`Self::apply`] to one before it.
    #[inline(always)]
    pub fn pull_back(&self, gradient: &mut [Pack]) {
        for (axis, parents) in self.0.iter().enumerate().rev() {
            let slope = gradient[axis];
            for &(parent, factor) in parents {
                gradient[parent as usize] += slope * factor;
            }
        }
    }
}

#[inline(always)]
fn lean(parents: &[(u32, f64)], values: &[Pack]) -> Pack {
    let mut sum = Pack::ZERO;
    for &(parent, factor) in parents {
        sum += values[parent as usize] * factor;
    }
    sum
}

/// Forward selection among the earlier coordinates, by a pivoted Cholesky factorisation.
fn regress(covariance: &DMatrix<f64>, axis: usize) -> (Vec<(u32, f64)>, f64) {
    // Given the parents so far: each coordinate's variance, and its covariance with this one.
    let mut variances: Vec<f64> = (0..=axis).map(|other| covariance[(other, other)]).collect();
    let mut shared: Vec<f64> = (0..=axis).map(|other| covariance[(other, axis)]).collect();
    let mut parents = Vec::new();
    let mut columns = Vec::<Vec<f64>>::new();
    while parents.len() < MAX_PARENTS {
        let is_free = |&other: &usize| variances[other] > 1e-9 * covariance[(other, other)];
        let gains = (0..axis)
            .filter(is_free)
            .map(|other| (other, shared[other].powi(2) / variances[other]));
        let best = gains.max_by(|a, b| a.1.total_cmp(&b.1));
        let Some((parent, _)) = best.filter(|best| best.1 > PARENT_GAIN * variances[axis]) else {
            break;
        };
        let entry = |other: usize| {
            let explained: f64 = columns.iter().map(|column| column[other] * column[parent]).sum();
            (covariance[(other, parent)] - explained) / variances[parent].sqrt()
        };
        let column: Vec<f64> = (0..=axis).map(entry).collect();
        for other in 0..=axis {
            variances[other] -= column[other] * column[other];
            shared[other] -= column[other] * column[axis];
        }
        parents.push(parent);
        columns.push(column);
    }
    let mut factors = vec![0.0; parents.len()];
    for (nth, column) in columns.iter().enumerate().rev() {
        let later: f64 =
            parents.iter().zip(&factors).map(|(&parent, factor)| column[parent] * factor).sum();
        factors[nth] = (column[axis] - later) / column[parents[nth]];
    }
    (
        parents.into_iter().map(|parent| parent as u32).zip(factors).collect(),
        variances[axis].max(1e-12 * covariance[(axis, axis)]),
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ground::math::lanes::dot_packs;

    /// x_i = 0.5 x_(i−1) − 0.3 x_(i−3) + noise of variance 4.
    fn chain() -> (Sparse, Vec<f64>) {
        let entry = |row: usize, column: usize| {
            [1.0, -0.5, 0.0, 0.3].get(row.wrapping_sub(column)).copied().unwrap_or(0.0)
        };
        let root = DMatrix::from_fn(8, 8, entry).try_inverse().unwrap() * 2.0;
        Sparse::fit(&(&root * root.transpose()))
    }

    #[test]
    fn it_recovers_an_autoregression() {
        let (Sparse(parents), variances) = chain();
        let factor =
            |parent: u32| parents[7].iter().find(|own| own.0 == parent).map_or(0.0, |own| own.1);
        for (parent, expected) in [(6, 0.5), (5, 0.0), (4, -0.3), (0, 0.0)] {
            assert!((factor(parent) - expected).abs() < 1e-12, "{:?}", parents[7]);
        }
        assert!(variances.iter().all(|variance| (variance - 4.0).abs() < 1e-12), "{variances:?}");
    }

    #[test]
    fn its_inverse_and_its_transpose_agree_with_it() {
        let sparse = chain().0;
        let vector = |phase: f64| -> Vec<Pack> {
            (0..8).map(|axis| Pack::splat((f64::from(axis) * phase).sin())).collect()
        };
        let (mut mapped, mut pulled) = (vector(1.0), vector(2.3));
        sparse.apply(&mut mapped);
        sparse.pull_back(&mut pulled);
        assert!(
            (dot_packs(&mapped, &vector(2.3)) - dot_packs(&vector(1.0), &pulled)).0[0].abs()
                < 1e-12
        );
        sparse.undo(&mut mapped);
        assert!(
            mapped.iter().zip(vector(1.0)).all(|(&own, first)| (own - first).0[0].abs() < 1e-12)
        );
    }
}
