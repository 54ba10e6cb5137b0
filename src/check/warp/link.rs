//! A coordinate whose centre and width follow another's, as in a banana or a funnel:
//! child = a + b parent + c parent² + exp(widening × parent) × y.

use nalgebra::{DMatrix, Matrix3, Vector3};
use serde::{Deserialize, Serialize};

use crate::math::lanes::Pack;
use crate::math::points::Points;

/// The draws from which parents are chosen, and the most dimensions in which they are.
const SCREENED: usize = 4096;
const MAX_DIM: usize = 512;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Link {
    pub child: usize,
    pub parent: usize,
    centre: [f64; 3],
    pub widening: f64,
}

impl Link {
    #[inline(always)]
    fn centre_at(&self, parent: Pack) -> Pack {
        (parent * self.centre[2] + self.centre[1]) * parent + self.centre[0]
    }

    /// Turns y into the child, and returns the log of its derivative. `slopes` gets its
    /// derivatives in y and in the parent.
    #[inline(always)]
    pub fn apply(&self, values: &mut [Pack], slopes: &mut [Pack; 2]) -> Pack {
        let parent = values[self.parent];
        let stretch = (parent * self.widening).exp();
        let offset = values[self.child] * stretch;
        values[self.child] = self.centre_at(parent) + offset;
        *slopes =
            [stretch, parent * (2.0 * self.centre[2]) + self.centre[1] + offset * self.widening];
        parent * self.widening
    }

    /// Turns the child into y, and returns what [`Self::apply`] does.
    #[inline(always)]
    pub fn undo(&self, values: &mut [Pack]) -> Pack {
        let parent = values[self.parent];
        values[self.child] =
            (values[self.child] - self.centre_at(parent)) * (parent * -self.widening).exp();
        parent * self.widening
    }

    /// For standardised points: each coordinate's best parent, if it has one, without cycles.
    pub fn fit_all(points: &Points) -> Vec<Self> {
        let dim = points.dim();
        if !(2..=MAX_DIM).contains(&dim) {
            return Vec::new();
        }
        let screened = points.thinned(SCREENED);
        let least = 0.01 + 30.0 / screened.len() as f64;
        let mut tried: Vec<(f64, Self)> = candidates(&screened, 0.5 * least)
            .into_iter()
            .filter_map(|[child, parent]| Self::fit(&screened, child, parent))
            .filter(|(gain, _)| *gain > least)
            .collect();
        tried.sort_by(|a, b| b.0.total_cmp(&a.0));

        let mut parents: Vec<Option<usize>> = vec![None; dim];
        let line = |parents: &[Option<usize>], axis: usize| -> Vec<usize> {
            std::iter::successors(Some(axis), |&axis| parents[axis]).collect()
        };
        for (_, Self { child, parent, .. }) in tried {
            if parents[child].is_none() && !line(&parents, parent).contains(&child) {
                parents[child] = Some(parent);
            }
        }
        let fit = |child: usize| Some(Self::fit(points, child, parents[child]?)?.1);
        let mut links: Vec<Self> = (0..dim).filter_map(fit).collect();
        links.sort_by_cached_key(|link| line(&parents, link.child).len());
        links
    }

    /// With the nats that it gains on a straight line. The centre is fitted by weighted least
    /// squares and the widening to the residuals' logs, in turns.
    fn fit(points: &Points, child: usize, parent: usize) -> Option<(f64, Self)> {
        let count = points.len() as f64;
        let sum = |term: &dyn Fn(&[Pack]) -> Pack| -> f64 {
            let terms = points.batches().enumerate();
            terms.map(|(index, batch)| (term(batch) * points.batch_mask(index)).sum()).sum()
        };
        let log_size = |value: Pack| (value.map(f64::abs) + 1e-300).ln();
        let mut link = Self { child, parent, centre: [0.0; 3], widening: 0.0 };
        let mean = sum(&|batch| batch[parent]) / count;
        let squares = sum(&|batch| (batch[parent] - mean) * (batch[parent] - mean));
        for _ in 0..4 {
            let mut sums = [Pack::ZERO; 8];
            for (index, batch) in points.batches().enumerate() {
                let mut term =
                    (batch[parent] * (-2.0 * link.widening)).exp() * points.batch_mask(index);
                for power in 0..5 {
                    sums[power] += term;
                    if power < 3 {
                        sums[5 + power] += term * batch[child];
                    }
                    term *= batch[parent];
                }
            }
            let sums = sums.map(Pack::sum);
            let normal = Matrix3::from_fn(|i, j| sums[i + j]).try_inverse()?;
            link.centre = (normal * Vector3::from_fn(|i, _| sums[5 + i])).into();
            link.widening = sum(&|batch| {
                log_size(batch[child] - link.centre_at(batch[parent])) * (batch[parent] - mean)
            }) / squares;
        }
        let slope = sum(&|batch| batch[child] * (batch[parent] - mean)) / squares;
        let straight =
            sum(&|batch| (batch[child] - batch[parent] * slope).map(|value| value * value));
        let linked = sum(&|batch| {
            let residual = (batch[child] - link.centre_at(batch[parent]))
                * ((batch[parent] - mean) * -link.widening).exp();
            residual * residual
        });
        let gain = 0.5 * (straight / linked).ln();
        gain.is_finite().then_some((gain, link))
    }
}

/// For each child, the parent whose square explains most of it, and the one that explains most of
/// its size, where the squared correlation is above `least`.
fn candidates(points: &Points, least: f64) -> Vec<[usize; 2]> {
    let unit_rows = |mut matrix: DMatrix<f64>| {
        for mut row in matrix.row_iter_mut() {
            row.add_scalar_mut(-row.mean());
            row.unscale_mut(row.norm());
        }
        matrix
    };
    let values = unit_rows(points.centred());
    let mut squares = values.map(|value| value * value);
    for (mut square, value) in squares.row_iter_mut().zip(values.row_iter()) {
        let along = square.dot(&value);
        square -= value * along;
    }
    let sizes = unit_rows(values.map(|value| (value.abs() + 1e-300).ln()));
    let dim = points.dim();
    let mut pairs = Vec::new();
    for correlations in [&values * unit_rows(squares).transpose(), sizes * values.transpose()] {
        for child in 0..dim {
            let strength = |parent: usize| correlations[(child, parent)].powi(2);
            // In a few dimensions, a strong straight line can hide a bend from both tests.
            let others = (0..dim).filter(|&parent| parent != child);
            if dim <= 4 {
                pairs.extend(others.map(|parent| [child, parent]));
            } else {
                let best = others.max_by(|&a, &b| strength(a).total_cmp(&strength(b)));
                pairs.extend(best.filter(|&best| strength(best) > least).map(|best| [child, best]));
            }
        }
    }
    pairs.sort_unstable();
    pairs.dedup();
    pairs
}
