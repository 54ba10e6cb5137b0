//! A Gaussian, kept in the eigenbasis of its covariance, where noising is diagonal.

use std::f64::consts::TAU;

use nalgebra::DMatrix;

use super::lanes::{Pack, Row, dot_rows, vectorized};
use super::matmul::{Lanes, multiply};

/// An orthogonal matrix U, with its transpose.
#[derive(Clone, Debug, PartialEq)]
pub struct Rotation<T> {
    /// Uᵀ, row-major: from coordinates to the eigenbasis.
    pub to_axes: Vec<T>,
    /// U, row-major.
    pub from_axes: Vec<T>,
}

/// N(mean, U diag(variances) Uᵀ), with U = I where there is no rotation.
#[derive(Clone, Debug, PartialEq)]
pub struct Gaussian {
    mean: Vec<f64>,
    variances: Vec<f64>,
    rotation: Option<Rotation<f64>>,
    precisions: Vec<f64>,
    log_peak: f64,
}

impl Gaussian {
    pub fn diagonal(mean: Vec<f64>, variances: Vec<f64>) -> Self {
        Self::new(mean, variances, None)
    }

    /// With the columns of `axes` as its principal axes.
    pub fn rotated(mean: Vec<f64>, variances: Vec<f64>, axes: &DMatrix<f64>) -> Self {
        // nalgebra stores columns, so a matrix's own slice is its transpose by rows.
        let rotation = Rotation {
            to_axes: axes.as_slice().to_vec(),
            from_axes: axes.transpose().as_slice().to_vec(),
        };
        Self::new(mean, variances, Some(rotation))
    }

    /// From a symmetric matrix, whose eigenvalues are kept positive against rounding.
    pub fn full(mean: Vec<f64>, covariance: DMatrix<f64>) -> Self {
        let (values, axes) = positive_eigen(covariance);
        Self::rotated(mean, values, &axes)
    }

    fn new(mean: Vec<f64>, variances: Vec<f64>, rotation: Option<Rotation<f64>>) -> Self {
        Self {
            precisions: variances.iter().map(|variance| variance.recip()).collect(),
            log_peak: -0.5 * variances.iter().map(|variance| (TAU * variance).ln()).sum::<f64>(),
            mean,
            variances,
            rotation,
        }
    }

    pub fn dim(&self) -> usize {
        self.mean.len()
    }

    pub fn mean(&self) -> &[f64] {
        &self.mean
    }

    /// The covariance's eigenvalues.
    pub fn variances(&self) -> &[f64] {
        &self.variances
    }

    /// The log-density at the mean.
    pub fn log_peak(&self) -> f64 {
        self.log_peak
    }

    pub fn rotation(&self) -> Option<&Rotation<f64>> {
        self.rotation.as_ref()
    }

    /// The components of `direction` along the principal axes.
    pub fn along_axes(&self, direction: &[f64]) -> Vec<f64> {
        match &self.rotation {
            None => direction.to_vec(),
            Some(rotation) => {
                rotation.to_axes.chunks(self.dim()).map(|axis| dot(axis, direction)).collect()
            }
        }
    }

    /// aᵀ Σ b
    pub fn covariance_between(&self, a: &[f64], b: &[f64]) -> f64 {
        let a = self.along_axes(a);
        let b = self.along_axes(b);
        (0..self.dim()).map(|axis| a[axis] * self.variances[axis] * b[axis]).sum()
    }

    /// The diagonal of Σ.
    pub fn coordinate_variances(&self) -> Vec<f64> {
        let Some(rotation) = &self.rotation else { return self.variances.clone() };
        let variance = |row: &[f64]| {
            row.iter().zip(&self.variances).map(|(u, variance)| u * u * variance).sum()
        };
        rotation.from_axes.chunks(self.dim()).map(variance).collect()
    }

    pub fn with_mean(&self, mean: Vec<f64>) -> Self {
        Self { mean, ..self.clone() }
    }

    /// The law of `signal X + noise ε`.
    pub fn noised(&self, signal: f64, noise: f64) -> Self {
        Self::new(
            self.mean.iter().map(|mean| signal * mean).collect(),
            self.variances
                .iter()
                .map(|variance| signal * signal * variance + noise * noise)
                .collect(),
            self.rotation.clone(),
        )
    }

    /// The law of `shift + scale ⊙ X`.
    pub fn mapped(&self, shift: &[f64], scale: &[f64]) -> Self {
        let dim = self.dim();
        let mean = (0..dim).map(|i| shift[i] + scale[i] * self.mean[i]).collect();
        let Some(rotation) = &self.rotation else {
            return Self::diagonal(
                mean,
                (0..dim).map(|i| scale[i] * scale[i] * self.variances[i]).collect(),
            );
        };
        let root = DMatrix::from_fn(dim, dim, |i, axis| {
            scale[i] * rotation.from_axes[i * dim + axis] * self.variances[axis].sqrt()
        });
        Self::full(mean, &root * root.transpose())
    }

    /// The log-density of a batch. `offsets` receives Uᵀ(x − mean); `spare` is workspace.
    #[inline(always)]
    pub fn log_density(&self, batch: &[Pack], offsets: &mut [Pack], spare: &mut [Pack]) -> Pack {
        let centred = if self.rotation.is_some() { &mut *spare } else { &mut *offsets };
        for ((offset, &value), &mean) in centred.iter_mut().zip(batch).zip(&self.mean) {
            *offset = value - mean;
        }
        if let Some(rotation) = &self.rotation {
            rotate(offsets, &rotation.to_axes, spare);
        }
        let mut squares = Pack::ZERO;
        for (&offset, &precision) in offsets.iter().zip(&self.precisions) {
            squares += offset * offset * precision;
        }
        squares * -0.5 + self.log_peak
    }

    /// Adds `share` times the score to `gradient`, from the `offsets` that
    /// [`Self::log_density`] left, which it overwrites.
    #[inline(always)]
    pub fn add_score(
        &self,
        share: Pack,
        offsets: &mut [Pack],
        spare: &mut [Pack],
        gradient: &mut [Pack],
    ) {
        for (offset, &precision) in offsets.iter_mut().zip(&self.precisions) {
            *offset *= share * precision;
        }
        let negative_score = match &self.rotation {
            None => offsets,
            Some(rotation) => {
                rotate(spare, &rotation.from_axes, offsets);
                spare
            }
        };
        for (sum, &negative_score) in gradient.iter_mut().zip(negative_score.iter()) {
            *sum -= negative_score;
        }
    }

    /// Turns standard normals, which it overwrites, into draws.
    #[inline(always)]
    pub fn transform(&self, normals: &mut [Pack], draws: &mut [Pack]) {
        for (normal, variance) in normals.iter_mut().zip(&self.variances) {
            *normal *= variance.sqrt();
        }
        match &self.rotation {
            None => draws.copy_from_slice(normals),
            Some(rotation) => rotate(draws, &rotation.from_axes, normals),
        }
        for (draw, &mean) in draws.iter_mut().zip(&self.mean) {
            *draw += mean;
        }
    }
}

/// `output = matrix · input` for a square matrix; in the plane, without the cost of a call.
#[inline(always)]
pub fn rotate<L>(output: &mut [L], matrix: &[L::Float], input: &[L])
where
    L: Lanes + std::ops::Mul<L::Float, Output = L> + std::ops::Add<Output = L>,
{
    if let ([first, second], &[a, b, c, d], &[x, y]) = (&mut *output, matrix, input) {
        *first = x * a + y * b;
        *second = x * c + y * d;
    } else {
        multiply(output, matrix, input);
    }
}

/// The eigenvalues of a symmetric matrix, floored at what `f64` resolves, and its
/// eigenvectors as columns.
pub fn positive_eigen(matrix: DMatrix<f64>) -> (Vec<f64>, DMatrix<f64>) {
    let eigen = matrix.symmetric_eigen();
    let floor = (eigen.eigenvalues.max() * 1e-15).max(1e-300);
    (eigen.eigenvalues.iter().map(|value| value.max(floor)).collect(), eigen.eigenvectors)
}

/// log N(x; 0, I), for 64 points.
pub fn standard_log_density(points: &[Row]) -> Row {
    vectorized!((dot_rows(points, points) + (points.len() as f64 * TAU.ln()) as f32) * -0.5)
}

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}
