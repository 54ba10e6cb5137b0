//! The shape of a mode, learnt during warm-up.
//!
//! Our addition: docs/method.md, "Reference samples". For the estimator, see Seyboldt, Carlson and
//! Carpenter, "Preconditioning Hamiltonian Monte Carlo by minimizing Fisher divergence" (2026).

use nalgebra::DMatrix;

use crate::ground::math::gaussian::{Gaussian, positive_eigen, rotate};
use crate::ground::math::lanes::Pack;
use crate::ground::math::points::Points;

/// Above this, only a diagonal shape is learnt.
pub const MAX_DENSE_DIM: usize = 256;

/// A matrix L such that L Lᵀ resembles the mode's covariance.
#[derive(Clone, Debug)]
pub enum Preconditioner {
    Diagonal(Vec<f64>),
    /// L and Lᵀ, by rows.
    Dense(Vec<f64>, Vec<f64>),
}

impl Preconditioner {
    pub fn identity(dim: usize) -> Self {
        Self::Diagonal(vec![1.0; dim])
    }

    /// For a Gaussian `shape` in units of `scales`.
    pub fn of(scales: &[f64], shape: &Gaussian) -> Self {
        let dim = scales.len();
        let Some(rotation) = shape.rotation() else { return Self::Diagonal(scales.to_vec()) };
        Self::dense(&DMatrix::from_fn(dim, dim, |i, axis| {
            scales[i] * rotation.from_axes[i * dim + axis] * shape.variances()[axis].sqrt()
        }))
    }

    fn dense(matrix: &DMatrix<f64>) -> Self {
        Self::Dense(matrix.transpose().as_slice().to_vec(), matrix.as_slice().to_vec())
    }

    pub fn inverse(&self) -> Option<Self> {
        match self {
            Self::Diagonal(scales) => {
                Some(Self::Diagonal(scales.iter().map(|scale| scale.recip()).collect()))
            }
            Self::Dense(matrix, _) => {
                let dim = matrix.len().isqrt();
                DMatrix::from_row_slice(dim, dim, matrix).try_inverse().as_ref().map(Self::dense)
            }
        }
    }

    /// output = L input
    #[inline(always)]
    pub fn push_forward(&self, output: &mut [Pack], input: &[Pack]) {
        match self {
            Self::Diagonal(scales) => scale(output, scales, input),
            Self::Dense(matrix, _) => rotate(output, matrix, input),
        }
    }

    /// output = Lᵀ input
    #[inline(always)]
    pub fn pull_back(&self, output: &mut [Pack], input: &[Pack]) {
        match self {
            Self::Diagonal(scales) => scale(output, scales, input),
            Self::Dense(_, transpose) => rotate(output, transpose, input),
        }
    }

    /// The root mean square of Lᵀ∇ over its entries; 1 on a Gaussian of this very shape.
    pub fn stiffness(&self, gradients: &Points) -> f64 {
        let mut force = vec![Pack::ZERO; gradients.dim()];
        let mut squares = Pack::ZERO;
        for (index, batch) in gradients.batches().enumerate() {
            self.pull_back(&mut force, batch);
            force.iter().for_each(|&force| squares += force * force * gradients.batch_mask(index));
        }
        (squares.sum() / (gradients.len() * gradients.dim()) as f64).sqrt()
    }

    /// From draws and their gradients: the Σ for which Σ Cov(∇) Σ = Cov(x). On a Gaussian
    /// that is its covariance exactly, however little the chains have moved, which is what
    /// opens up a badly conditioned mode. With no gradients it is Cov(x). `None` where the
    /// draws show nothing.
    pub fn estimate(draws: &Points, gradients: &Points) -> Option<Self> {
        let dim = draws.dim();
        let mut x = draws.centred();
        let mut g = gradients.centred();
        let count = draws.len() as f64;
        let use_gradients = g.row_iter().all(|row| row.norm_squared() > 0.0);
        let mut scales = Vec::with_capacity(dim);
        let mut correlated = !use_gradients;
        for i in 0..dim {
            let spread = x.row(i).norm();
            let steepness = g.row(i).norm();
            // Independent Gaussian coordinates have x and ∇ perfectly anticorrelated.
            correlated |= -x.row(i).dot(&g.row(i)) < 0.95 * spread * steepness;
            scales.push(if use_gradients {
                (spread / steepness).sqrt()
            } else {
                spread / count.sqrt()
            });
            x.row_mut(i).unscale_mut(scales[i]);
            g.row_mut(i).scale_mut(scales[i]);
        }
        if !scales.iter().all(|scale| scale.is_normal()) {
            return None;
        }
        if !correlated || dim == 1 || dim > MAX_DENSE_DIM || draws.len() < 4 * dim {
            return Some(Self::Diagonal(scales));
        }
        let mut covariance = &x * x.transpose() / count;
        if use_gradients {
            // With G = Cov(∇): Σ = G^−½ (G^½ Cov(x) G^½)^½ G^−½.
            let [root, inverse_root] = powers(&g * g.transpose() / count, [0.5, -0.5]);
            let [middle] = powers(&root * covariance * &root, [0.5]);
            covariance = &inverse_root * middle * &inverse_root;
        }
        let [root] = powers(covariance, [0.5]);
        let matrix = DMatrix::from_fn(dim, dim, |i, j| scales[i] * root[(i, j)]);
        let finite = matrix.iter().all(|entry| entry.is_finite());
        finite.then(|| Self::dense(&matrix))
    }
}

#[inline(always)]
fn scale(output: &mut [Pack], scales: &[f64], input: &[Pack]) {
    for ((output, &input), &scale) in output.iter_mut().zip(input).zip(scales) {
        *output = input * scale;
    }
}

/// Powers of a symmetric, positive matrix.
fn powers<const N: usize>(matrix: DMatrix<f64>, exponents: [f64; N]) -> [DMatrix<f64>; N] {
    let (values, axes) = positive_eigen(matrix);
    exponents.map(|exponent| {
        let scaled = DMatrix::from_fn(values.len(), values.len(), |i, axis| {
            axes[(i, axis)] * values[axis].powf(exponent)
        });
        scaled * axes.transpose()
    })
}
