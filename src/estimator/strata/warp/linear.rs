//! A warp's first step: from a standard normal to any Gaussian.

use super::sparse::Sparse;
use crate::ground::math::gaussian::{Gaussian, rotate};
use crate::ground::math::lanes::Pack;
use crate::ground::math::points::Points;

#[derive(Clone, Debug, PartialEq)]
pub struct Linear {
    /// Before the sparse map, if there is one. It is then diagonal.
    pub shape: Gaussian,
    pub sparse: Option<Sparse>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tilt {
    None,
    Sparse,
    Full,
}

impl From<Gaussian> for Linear {
    fn from(shape: Gaussian) -> Self {
        Self { shape, sparse: None }
    }
}

impl Linear {
    pub fn fit(points: &Points, tilt: Tilt) -> Self {
        let (mean, variances) = points.moments();
        if tilt == Tilt::None || !variances.iter().all(|variance| variance.is_normal()) {
            return Gaussian::diagonal(
                mean,
                variances.into_iter().map(|variance| variance.max(1e-30)).collect(),
            )
            .into();
        }
        let centred = points.centred();
        let covariance = &centred * centred.transpose() / points.len() as f64;
        if tilt == Tilt::Full {
            return Gaussian::full(mean, covariance).into();
        }
        let (sparse, variances) = Sparse::fit(&covariance);
        let mut own: Vec<Pack> = mean.into_iter().map(Pack::splat).collect();
        sparse.undo(&mut own);
        Self {
            shape: Gaussian::diagonal(own.iter().map(|pack| pack.0[0]).collect(), variances),
            sparse: Some(sparse),
        }
    }

    pub fn dim(&self) -> usize {
        self.shape.dim()
    }

    /// Whether it costs d² operations.
    pub fn is_full(&self) -> bool {
        self.shape.rotation().is_some()
    }

    pub fn log_determinant(&self) -> f64 {
        self.shape.variances().iter().map(|variance| 0.5 * variance.ln()).sum()
    }

    /// It overwrites `z`.
    #[inline(always)]
    pub fn apply(&self, z: &mut [Pack], x: &mut [Pack]) {
        self.shape.transform(z, x);
        if let Some(sparse) = &self.sparse {
            sparse.apply(x);
        }
    }

    /// It overwrites `x` and `spare`.
    #[inline(always)]
    pub fn undo(&self, x: &mut [Pack], z: &mut [Pack], spare: &mut [Pack]) {
        if let Some(sparse) = &self.sparse {
            sparse.undo(x);
        }
        self.shape.log_density(x, z, spare);
        for (z, variance) in z.iter_mut().zip(self.shape.variances()) {
            *z *= variance.sqrt().recip();
        }
    }

    /// From a `gradient` in x, which it overwrites, to the `force` in z.
    #[inline(always)]
    pub fn pull_back(&self, gradient: &mut [Pack], force: &mut [Pack]) {
        if let Some(sparse) = &self.sparse {
            sparse.pull_back(gradient);
        }
        match self.shape.rotation() {
            None => force.copy_from_slice(gradient),
            Some(rotation) => rotate(force, &rotation.to_axes, gradient),
        }
        for (force, variance) in force.iter_mut().zip(self.shape.variances()) {
            *force *= variance.sqrt();
        }
    }
}
