//! A coordinate whose centre follows one other, and whose width follows the same or another, as in
//! a banana or a funnel: child = a + b parent + c parent² + exp(widening × scaler) × y.

use nalgebra::{DMatrix, Matrix3, Vector3};

use crate::ground::math::elementary::ln_f64;
use crate::ground::math::lanes::{Pack, vectorized};
use crate::ground::math::points::Points;

/// The draws from which links are chosen, and the most dimensions in which they are.
const SCREENED: usize = 4096;
const MAX_DIM: usize = 512;

#[derive(Clone, Debug, PartialEq)]
pub struct Link {
    pub child: usize,
    pub parent: usize,
    pub scaler: usize,
    pub centre: [f64; 3],
    pub widening: f64,
}

impl Link {
    pub fn fits(&self, dim: usize) -> bool {
        self.child.max(self.parent).max(self.scaler) < dim
    }

    #[inline(always)]
    fn centre_at(&self, parent: Pack) -> Pack {
        (parent * self.centre[2] + self.centre[1]) * parent + self.centre[0]
    }

    /// Turns y into the child, and returns the log of its derivative. `slopes` gets its
    /// derivatives in y, in the parent and in the scaler.
    #[inline(always)]
    pub fn apply(&self, values: &mut [Pack], slopes: &mut [Pack; 3]) -> Pack {
        let parent = values[self.parent];
        let log_stretch = values[self.scaler] * self.widening;
        let stretch = log_stretch.exp();
        let offset = values[self.child] * stretch;
        values[self.child] = self.centre_at(parent) + offset;
        *slopes =
            [stretch, parent * (2.0 * self.centre[2]) + self.centre[1], offset * self.widening];
        log_stretch
    }

    /// Takes a gradient back through [`Self::apply`], and adds that of its log-derivative.
    #[inline(always)]
    pub fn pull_back(&self, gradient: &mut [Pack], slopes: &[Pack; 3]) {
        let own = gradient[self.child];
        gradient[self.child] = own * slopes[0];
        gradient[self.parent] += own * slopes[1];
        gradient[self.scaler] += own * slopes[2] + self.widening;
    }

    /// Turns the child into y, and returns what [`Self::apply`] does.
    #[inline(always)]
    pub fn undo(&self, values: &mut [Pack]) -> Pack {
        let log_stretch = values[self.scaler] * self.widening;
        values[self.child] =
            (values[self.child] - self.centre_at(values[self.parent])) * (-log_stretch).exp();
        log_stretch
    }

    /// For standardised points: each coordinate's best link, if it has one, without cycles. A
    /// link comes after those of the coordinates that it reads.
    pub fn fit_all(points: &Points) -> Vec<Self> {
        let dim = points.dim();
        if !(2..=MAX_DIM).contains(&dim) {
            return Vec::new();
        }
        let screened = points.thinned(SCREENED);
        let least = 0.01 + 30.0 / screened.len() as f64;
        let mut tried: Vec<(f64, Self)> = candidates(&screened, 0.5 * least)
            .into_iter()
            .filter_map(|axes| Self::fit(&screened, axes))
            .filter(|(gain, _)| *gain > least)
            .collect();
        tried.sort_by(|a, b| b.0.total_cmp(&a.0));

        // `reads[i][j]`: whether coordinate i depends on j, through any number of links.
        let mut reads: Vec<Vec<bool>> =
            (0..dim).map(|i| (0..dim).map(|j| i == j).collect()).collect();
        let mut links = Vec::<Self>::new();
        for (_, Self { child, parent, scaler, .. }) in tried {
            if reads[parent][child]
                || reads[scaler][child]
                || links.iter().any(|link| link.child == child)
            {
                continue;
            }
            let inherited: Vec<bool> =
                (0..dim).map(|j| reads[parent][j] || reads[scaler][j]).collect();
            for row in reads.iter_mut().filter(|row| row[child]) {
                row.iter_mut().zip(&inherited).for_each(|(own, new)| *own |= new);
            }
            links.extend(Self::fit(points, [child, parent, scaler]).map(|(_, link)| link));
        }
        links.sort_by_cached_key(|link| reads[link.child].iter().filter(|&&reads| reads).count());
        links
    }

    /// With the nats that it gains on a straight line. The centre is fitted by weighted least
    /// squares and the widening to the residuals' logs, in turns.
    fn fit(points: &Points, [child, parent, scaler]: [usize; 3]) -> Option<(f64, Self)> {
        let mut link = Self { child, parent, scaler, centre: [0.0; 3], widening: 0.0 };
        let [mean, parent_mean] = sums(
            points,
            #[inline(always)]
            |batch| [batch[scaler], batch[parent]],
        )
        .map(|sum| sum / points.len() as f64);
        for _ in 0..3 {
            let moments = sums(
                points,
                #[inline(always)]
                |batch| {
                    let (x, y) = (batch[parent], batch[child]);
                    let weight = (batch[scaler] * (-2.0 * link.widening)).exp();
                    let [first, second] = [weight * x, weight * x * x];
                    [
                        weight,
                        first,
                        second,
                        second * x,
                        second * x * x,
                        weight * y,
                        first * y,
                        second * y,
                    ]
                },
            );
            let normal = Matrix3::from_fn(|i, j| moments[i + j]).try_inverse()?;
            link.centre = (normal * Vector3::from_fn(|i, _| moments[5 + i])).into();
            let [cross, squares] = sums(
                points,
                #[inline(always)]
                |batch| {
                    let residual = batch[child] - link.centre_at(batch[parent]);
                    let along = batch[scaler] - mean;
                    [(residual.map(f64::abs) + 1e-300).ln() * along, along * along]
                },
            );
            link.widening = cross / squares;
        }
        let [squares, cross, spread, linked] = sums(
            points,
            #[inline(always)]
            |batch| {
                let (x, y) = (batch[parent] - parent_mean, batch[child]);
                let residual = (y - link.centre_at(batch[parent]))
                    * ((batch[scaler] - mean) * -link.widening).exp();
                [x * x, x * y, y * y, residual * residual]
            },
        );
        let gain = 0.5 * ((spread - cross * cross / squares) / linked).ln();
        gain.is_finite().then_some((gain, link))
    }
}

/// Over all the points.
fn sums<const N: usize>(points: &Points, terms: impl Fn(&[Pack]) -> [Pack; N]) -> [f64; N] {
    let mut sums = [Pack::ZERO; N];
    vectorized!(for (index, batch) in points.batches().enumerate() {
        let mask = points.batch_mask(index);
        for (sum, term) in sums.iter_mut().zip(terms(batch)) {
            *sum += term * mask;
        }
    });
    sums.map(Pack::sum)
}

/// Children with their parents and scalers. A parent's square explains most of its child. A scaler
/// explains most of the child's size, about its mean or about the line on its closest relative.
/// Each must do so with a squared correlation above `least`.
fn candidates(points: &Points, least: f64) -> Vec<[usize; 3]> {
    let dim = points.dim();
    // Columns, which are contiguous, with mean 0 and length 1.
    let unit = |mut matrix: DMatrix<f64>| {
        for mut column in matrix.column_iter_mut() {
            column.add_scalar_mut(-column.mean());
            column.unscale_mut(column.norm());
        }
        matrix
    };
    let rows = unit(points.centred().transpose()).transpose();
    let values = rows.transpose();
    let without = |mut matrix: DMatrix<f64>, other: &dyn Fn(usize) -> usize| {
        for (axis, mut column) in matrix.column_iter_mut().enumerate() {
            let other = values.column(other(axis));
            column.axpy(-column.dot(&other), &other, 1.0);
        }
        matrix
    };
    let strongest = |correlations: &DMatrix<f64>, child: usize| {
        let strength = |other: usize| (correlations[(other, child)].powi(2), other);
        (0..dim)
            .filter(|&other| other != child)
            .map(strength)
            .max_by(|a, b| a.0.total_cmp(&b.0))
            .unwrap_or((0.0, 0))
    };
    let sizes =
        |matrix: &DMatrix<f64>| &rows * unit(matrix.map(|value| ln_f64(value.abs() + 1e-300)));

    let straight = &rows * &values;
    let relatives: Vec<usize> = (0..dim).map(|child| strongest(&straight, child).1).collect();
    let bends =
        unit(without(values.map(|value| value * value), &|axis| axis)).transpose() * &values;
    let [about_mean, about_line] =
        [&values, &without(values.clone(), &|axis| relatives[axis])].map(sizes);
    let mut links = Vec::new();
    for (child, &relative) in relatives.iter().enumerate() {
        let best = |correlations| {
            Some(strongest(correlations, child)).filter(|best| best.0 > least).map(|best| best.1)
        };
        links.extend(
            [&bends, &about_mean].into_iter().filter_map(best).map(|other| [child, other, other]),
        );
        links.extend(best(&about_line).map(|scaler| [child, relative, scaler]));
        // A strong straight line can hide a bend.
        links.extend(
            (straight[(relative, child)].abs() > 0.7).then_some([child, relative, relative]),
        );
    }
    links.sort_unstable();
    links.dedup();
    links
}
