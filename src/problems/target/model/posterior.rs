//! The prior times the likelihood, in inner coordinates.

use std::sync::Arc;

use super::Priors;
use crate::ground::density::VectorDensity;
use crate::ground::math::lanes::{Pack, vectorized};
use crate::problems::formula::Compiled;
use crate::problems::target::Space;
use crate::problems::target::inner::OVERFLOW;
use crate::problems::target::tie::Tie;

/// With more operations than this, it is not evaluated on fine grids.
const SLOW: usize = 20_000;

pub struct Posterior {
    pub space: Space,
    pub priors: Arc<Priors>,
    /// In the user's coordinates.
    pub likelihood: Compiled,
}

impl VectorDensity for Posterior {
    fn dim(&self) -> usize {
        self.space.dim()
    }

    fn is_slow(&self) -> bool {
        self.operations() > SLOW
    }

    fn operations(&self) -> usize {
        self.likelihood.operations() + 150 * self.dim()
    }

    fn log_density(
        &self,
        batch: &[Pack],
        mut gradient: Option<&mut [Pack]>,
        scratch: &mut Vec<Pack>,
    ) -> Pack {
        let user_dim = self.likelihood.dim;
        let mut packs = Vec::with_capacity(2 * user_dim);
        vectorized!(self.space.batch_to_user(batch, &mut packs));
        packs.resize(2 * user_dim, Pack::ZERO);
        let (user, slopes) = packs.split_at_mut(user_dim);
        let value =
            self.likelihood.log_density(user, gradient.is_some().then_some(slopes), scratch);
        if let Some(gradient) = &mut gradient {
            let mut first = 0;
            vectorized!(for (axes, tie) in self.space.parts() {
                let own = first..first + tie.map_or(1, Tie::size);
                first = own.end;
                match tie {
                    Some(tie) => tie.pull_back(
                        &batch[axes.clone()],
                        &user[own.clone()],
                        &slopes[own],
                        &mut gradient[axes],
                    ),
                    None => {
                        let stretch =
                            self.space.coordinates[axes.start].transform(batch[axes.start])[1];
                        gradient[axes.start] = slopes[own.start] * stretch;
                    }
                }
            });
        }
        let total = value + self.priors.log_density(batch, gradient, &mut slopes[..batch.len()]);
        if total.0.iter().all(|value| !value.is_nan()) {
            return total;
        }
        // A NaN that comes of overflow or of rounding onto a bound is no fault of the likelihood's.
        let is_lost = |lane: usize| {
            let mut axes = batch.iter().zip(&self.space.coordinates);
            axes.any(|(inner, own)| {
                let reach = if own.interval().is_some() { 36.0 } else { OVERFLOW / 4.0 };
                own.is_bounded() && !own.periodic && inner.0[lane].abs() > reach
            })
        };
        Pack::from_fn(|lane| {
            if total.0[lane].is_nan() && is_lost(lane) { f64::NEG_INFINITY } else { total.0[lane] }
        })
    }
}
