//! A change of coordinates that makes one part of a density nearly a standard normal.
//!
//! From the normal's coordinates z to the target's x it takes four steps: a linear map, a curve
//! for each skewed or heavy-tailed coordinate, a link for each coordinate that bends or widens
//! with another, and the units. Ours: docs/estimator.md, "Strata".

mod curve;
mod fit;
mod linear;
mod link;
mod sparse;

pub use self::curve::Curve;
pub use self::linear::Linear;
pub use self::link::Link;
pub use self::sparse::Sparse;
use crate::ground::math::frame::Frame;
use crate::ground::math::gaussian::Gaussian;
use crate::ground::math::lanes::{Pack, scratch_packs, vectorized};
use crate::ground::math::points::Points;

/// Above this, a full matrix costs far more than most densities, and a sparse one is preferred.
pub const MANY_DIMENSIONS: usize = 128;

#[derive(Clone, Debug, PartialEq)]
pub struct Warp {
    pub shape: Linear,
    pub curves: Vec<Curve>,
    /// In the order in which they apply.
    pub links: Vec<Link>,
    pub frame: Frame,
    /// The part of log |dx/dz| that is the same everywhere.
    pub log_volume: f64,
}

impl Warp {
    /// The map from a standard normal to `shape`, which is given in `frame`.
    pub fn linear(frame: Frame, shape: Gaussian) -> Self {
        Self::new(frame, Vec::new(), Vec::new(), shape.into())
    }

    fn new(frame: Frame, links: Vec<Link>, curves: Vec<Curve>, shape: Linear) -> Self {
        let log_volume = frame.log_jacobian() + shape.log_determinant();
        Self { shape, curves, links, frame, log_volume }
    }

    pub fn dim(&self) -> usize {
        self.shape.dim()
    }

    pub fn has_full_matrix(&self) -> bool {
        self.shape.is_full()
    }

    pub fn is_linear(&self) -> bool {
        self.curves.is_empty() && self.links.is_empty()
    }

    /// Whether one that was read from a file serves in `dim` dimensions.
    pub fn fits(&self, dim: usize) -> bool {
        [self.dim(), self.frame.centre.len(), self.frame.scale.len()] == [dim; 3]
            && self.curves.iter().all(|curve| curve.axis < dim)
            && self.links.iter().all(|link| link.fits(dim))
    }

    /// Fills in x, and returns log |dx/dz|. `tape` keeps what [`Self::pull_back`] needs.
    pub fn push_forward(&self, z: &[Pack], x: &mut [Pack], tape: &mut Vec<Pack>) -> Pack {
        let length = z.len() + 2 * self.curves.len() + 3 * self.links.len();
        let (spare, slopes) = scratch_packs(tape, length).split_at_mut(z.len());
        let (curved, linked) = slopes.split_at_mut(2 * self.curves.len());
        let (curved, linked) = (curved.as_chunks_mut().0, linked.as_chunks_mut().0);
        spare.copy_from_slice(z);
        vectorized!({
            self.shape.apply(spare, x);
            let mut log_jacobian = Pack::splat(self.log_volume);
            for (curve, slopes) in self.curves.iter().zip(curved) {
                log_jacobian += curve.apply(&mut x[curve.axis], slopes);
            }
            for (link, slopes) in self.links.iter().zip(linked) {
                log_jacobian += link.apply(x, slopes);
            }
            self.frame.to_target(x);
            log_jacobian
        })
    }

    /// From the gradient of log γ in x, which it overwrites, to that of log γ + log |dx/dz| in z.
    pub fn pull_back(&self, gradient: &mut [Pack], force: &mut [Pack], tape: &[Pack]) {
        let (curved, linked) = tape[gradient.len()..].split_at(2 * self.curves.len());
        let (curved, linked) = (curved.as_chunks().0, linked.as_chunks().0);
        vectorized!({
            for (slope, &scale) in gradient.iter_mut().zip(&self.frame.scale) {
                *slope *= scale;
            }
            for (link, slopes) in self.links.iter().zip(linked).rev() {
                link.pull_back(gradient, slopes);
            }
            for (curve, &[stretch, bend]) in self.curves.iter().zip(curved) {
                gradient[curve.axis] = gradient[curve.axis] * stretch + bend;
            }
            self.shape.pull_back(gradient, force);
        });
    }

    /// Fills in z, and returns log |dx/dz|.
    pub fn invert(&self, x: &[Pack], z: &mut [Pack], scratch: &mut Vec<Pack>) -> Pack {
        let (values, spare) = scratch_packs(scratch, 2 * x.len()).split_at_mut(x.len());
        vectorized!({
            for (axis, value) in values.iter_mut().enumerate() {
                *value = (x[axis] - self.frame.centre[axis]) * self.frame.scale[axis].recip();
            }
            let mut log_jacobian = Pack::splat(self.log_volume);
            for link in self.links.iter().rev() {
                log_jacobian += link.undo(values);
            }
            for curve in &self.curves {
                log_jacobian += curve.undo(&mut values[curve.axis]);
            }
            self.shape.undo(values, z, spare);
            log_jacobian
        })
    }

    /// The points' z, and log |dx/dz| for each batch.
    pub fn invert_all(&self, points: &Points) -> (Points, Vec<Pack>) {
        let mut warped = points.clone();
        let mut scratch = Vec::new();
        let batches = points.batches().zip(warped.batches_mut());
        let log_jacobians = batches.map(|(x, z)| self.invert(x, z, &mut scratch)).collect();
        (warped, log_jacobians)
    }
}
