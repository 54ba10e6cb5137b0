//! Undoing the squeeze of the inner coordinates, for work that should see the user's own shapes.

use std::sync::Arc;

use super::Space;
use crate::ground::density::{Cost, Density, Request};
use crate::ground::halt::Outcome;
use crate::ground::math::lanes::{Pack, vectorized};
use crate::ground::math::points::Points;

impl Space {
    /// Whether an inner coordinate is the logit of the way from one bound to the other.
    pub fn is_squeezed(&self, axis: usize) -> bool {
        let own = &self.coordinates[axis];
        own.interval().is_some() && !own.periodic
    }

    /// Even coordinates have that way, from 0 to 1, in place of its logit. Each point comes with
    /// log |d even / d inner|.
    pub fn to_even(&self, inner: &Points) -> (Points, Vec<f64>) {
        let (mut even, mut log_slopes) = (inner.clone(), Vec::new());
        vectorized!(for batch in even.batches_mut() {
            let mut log_slope = Pack::ZERO;
            for (_, pack) in batch.iter_mut().enumerate().filter(|own| self.is_squeezed(own.0)) {
                let size = pack.map(f64::abs);
                log_slope -= size + ((-size).exp() + 1.0).ln() * 2.0;
                *pack = Pack::splat(1.0) / ((-*pack).exp() + 1.0);
            }
            log_slopes.extend(log_slope.0);
        });
        (even, log_slopes)
    }

    /// Undoes [`Self::to_even`].
    #[expect(clippy::wrong_self_convention, reason = "it is the points that come from there")]
    pub fn from_even(&self, mut points: Points) -> Points {
        vectorized!(for batch in points.batches_mut() {
            for (_, pack) in batch.iter_mut().enumerate().filter(|own| self.is_squeezed(own.0)) {
                *pack = (*pack / (-*pack + 1.0)).ln();
            }
        });
        points
    }

    /// The user's own density, with no Jacobian and no windows, as a function of the inner coordinates.
    pub fn without_jacobian(&self, density: &Arc<dyn Density>) -> Arc<dyn Density> {
        Arc::new(WithoutJacobian { density: self.rolled(Arc::clone(density)), space: self.clone() })
    }
}

struct WithoutJacobian {
    density: Arc<dyn Density>,
    space: Space,
}

impl Density for WithoutJacobian {
    fn dim(&self) -> usize {
        self.space.dim()
    }

    fn evaluate(&self, mut request: Request<'_>, scratch: &mut Vec<Pack>) -> Outcome<()> {
        self.density.evaluate(request.reborrow(), scratch)?;
        let dim = self.dim();
        vectorized!(for (index, &inner) in request.points.iter().enumerate() {
            let [_, _, log_slope, bend] = self.space.coordinates[index % dim].transform(inner);
            request.values[index / dim] -= log_slope;
            if let Some(gradients) = &mut request.gradients {
                gradients[index] -= bend;
            }
        });
        Ok(())
    }

    fn cost(&self) -> Cost {
        self.density.cost()
    }

    fn recover(&self) {
        self.density.recover();
    }
}
