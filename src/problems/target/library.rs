//! A density that a user of the library hands over as code.

use std::sync::Arc;

use serde::Deserialize;

use super::{Coordinate, MAX_BATCH, MAX_DIM, ModeSource, Space, Target};
use crate::ground::density::{Cost, Density, Request};
use crate::ground::halt::{Halt, Outcome, blame_panic};
use crate::ground::math::lanes::{PACK, Pack};
use crate::ground::math::points::Points;

/// A density of your own, for [`sample`](crate::sample).
pub trait LogDensity: Send + Sync + 'static {
    /// The number of coordinates.
    fn dim(&self) -> usize;

    /// The log of the density at `x`, up to a constant, and −∞ where the density is 0. It writes
    /// the gradient into `gradient`, which comes filled with zeros.
    fn log_density(&self, x: &[f64], gradient: &mut [f64]) -> f64;

    /// A point in each mode, in the order in which the modes are numbered. With none, the modes
    /// are searched for, which can miss some.
    fn starts(&self) -> Vec<Vec<f64>> {
        Vec::new()
    }

    /// [`Self::log_density`] at up to [`Self::batch_size`] points, which lie one after another in
    /// `points`. `gradients` is laid out likewise and comes filled with zeros, or is `None` if
    /// they are not needed. All evaluations go through this method.
    ///
    /// # Errors
    /// An error ends the run with its message, unless the lab was only probing far from the mass.
    fn log_densities(
        &self,
        points: &[f64],
        values: &mut [f64],
        mut gradients: Option<&mut [f64]>,
    ) -> Result<(), Box<dyn std::error::Error + Send + Sync>> {
        let dim = self.dim();
        let mut unwanted = vec![0.0; if gradients.is_some() { 0 } else { dim }];
        for (index, (point, value)) in points.chunks_exact(dim).zip(values).enumerate() {
            unwanted.fill(0.0);
            let gradient =
                gradients.as_mut().map_or(&mut unwanted[..], |all| &mut all[index * dim..][..dim]);
            *value = self.log_density(point, gradient);
        }
        Ok(())
    }

    /// The most points for one call of [`Self::log_densities`]. At the default of 16, many threads
    /// call it at once. Raise it if a call is costly: the lab then gathers its points into few calls.
    fn batch_size(&self) -> usize {
        PACK
    }
}

#[derive(Clone)]
pub struct LibraryDensity {
    inner: Arc<dyn LogDensity>,
    dim: usize,
    batch_size: usize,
    pub facts: Facts,
}

/// What a binding to another language can say of a density besides.
#[derive(Clone, Default, Deserialize)]
#[serde(default)]
pub struct Facts {
    coordinates: Vec<Coordinate>,
    lacks_gradient: bool,
    /// Whether the gradient came from a compiler, and so needs no checking.
    is_differentiated: bool,
    prior_draws: Vec<Vec<f64>>,
    /// As [`Cost::operations`].
    operations: Option<usize>,
}

impl LibraryDensity {
    pub fn new(density: impl LogDensity) -> Self {
        Self {
            dim: density.dim(),
            batch_size: density.batch_size().clamp(1, MAX_BATCH),
            inner: Arc::new(density),
            facts: Facts::default(),
        }
    }

    pub fn target(&self) -> Outcome<Target> {
        let dim = self.dim;
        if !(1..=MAX_DIM).contains(&dim) {
            return Err(Halt::Failed(format!("`dim` must be from 1 to {MAX_DIM}, not {dim}")));
        }
        let starts = self.inner.starts();
        let space = Space::check(dim, &self.facts.coordinates, &starts)
            .map_err(|invalid| Halt::Failed(invalid.to_string()))?;
        let modes = ModeSource::Unknown { starts, landmarks: Vec::new() };
        let draws = self
            .facts
            .prior_draws
            .iter()
            .filter(|draw| draw.len() == dim)
            .map(|draw| space.point_to_inner(draw));
        let draws =
            Points::from_rows(dim, draws.filter(|draw| draw.iter().all(|value| value.is_finite())));
        Ok(Target {
            has_user_gradient: !(self.facts.lacks_gradient || self.facts.is_differentiated),
            prior_draws: (draws.len() >= PACK).then(|| Arc::new(draws)),
            ..Target::new(Arc::new(self.clone()), space, modes)
        })
    }
}

impl Density for LibraryDensity {
    fn dim(&self) -> usize {
        self.dim
    }

    fn evaluate(&self, request: Request<'_>, _scratch: &mut Vec<Pack>) -> Outcome<()> {
        request.answer_by_rows(self.dim, self.batch_size, |points, values, gradients| {
            blame_panic("the density panicked", || {
                self.inner
                    .log_densities(points, values, gradients.filter(|_| !self.facts.lacks_gradient))
                    .map_err(|error| Halt::Failed(format!("the density failed: {error}")))
            })
        })
    }

    fn cost(&self) -> Cost {
        // Scalar code, whose length is unknown.
        let operations = self.facts.operations.unwrap_or(2000 + 200 * self.dim);
        Cost {
            is_slow: false,
            batch_size: self.batch_size,
            can_fail: true,
            operations,
            has_gradient: !self.facts.lacks_gradient,
        }
    }
}
