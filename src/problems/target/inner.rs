//! A density, carried over to the inner coordinates in which samplers work.

use std::sync::Arc;

use super::{Coordinate, Space};
use crate::ground::density::{Cost, Density, Request};
use crate::ground::halt::Outcome;
use crate::ground::math::circle::Circle;
use crate::ground::math::lanes::{Pack, vectorized};

/// Past this inner value of a bounded coordinate, e^u is lost, and the density counts as 0.
pub const OVERFLOW: f64 = 600.0;

impl Space {
    /// A density in the user's coordinates, as one in the inner ones, with the Jacobian. The space
    /// must have no ties.
    pub fn unbounded(&self, density: Arc<dyn Density>) -> Arc<dyn Density> {
        if !self.is_bounded() {
            return density;
        }
        self.unrolled(Arc::new(Unbounded {
            bounded: density,
            coordinates: self.coordinates.clone(),
        }))
    }

    /// A density that repeats along the periodic coordinates, times their windows.
    pub fn unrolled(&self, density: Arc<dyn Density>) -> Arc<dyn Density> {
        self.windowed(density, false)
    }

    /// Undoes [`Self::unrolled`]. Peaks and their basins are those of this density.
    pub fn rolled(&self, density: Arc<dyn Density>) -> Arc<dyn Density> {
        self.windowed(density, true)
    }

    /// A density that was unrolled for `other`, whose circles may be cut elsewhere.
    pub fn recut(&self, other: &Self, density: &Arc<dyn Density>) -> Arc<dyn Density> {
        let density = Arc::clone(density);
        if self.circles == other.circles { density } else { self.unrolled(other.rolled(density)) }
    }

    fn windowed(&self, density: Arc<dyn Density>, is_undone: bool) -> Arc<dyn Density> {
        if self.circles.is_empty() {
            return density;
        }
        Arc::new(Windowed { density, circles: self.circles.clone(), is_undone })
    }
}

struct Windowed {
    density: Arc<dyn Density>,
    circles: Vec<Circle>,
    is_undone: bool,
}

impl Density for Windowed {
    fn dim(&self) -> usize {
        self.density.dim()
    }

    fn evaluate(&self, mut request: Request<'_>, scratch: &mut Vec<Pack>) -> Outcome<()> {
        let dim = self.dim();
        let mut points = request.points.to_vec();
        vectorized!(for batch in points.chunks_exact_mut(dim).filter(|_| self.is_undone) {
            for circle in &self.circles {
                batch[circle.axis] = circle.wrap(batch[circle.axis]);
            }
        });
        self.density.evaluate(Request { points: &points, ..request.reborrow() }, scratch)?;
        let sign = if self.is_undone { -1.0 } else { 1.0 };
        vectorized!(for (batch, value) in request.values.iter_mut().enumerate() {
            for circle in &self.circles {
                let index = batch * dim + circle.axis;
                let [log, slope] = circle.log_window(points[index]);
                *value += log * sign;
                if let Some(gradients) = &mut request.gradients {
                    gradients[index] += slope * sign;
                }
            }
        });
        Ok(())
    }

    fn cost(&self) -> Cost {
        let cost = self.density.cost();
        Cost { operations: cost.operations + 100 * self.circles.len(), ..cost }
    }

    fn recover(&self) {
        self.density.recover();
    }
}

struct Unbounded {
    bounded: Arc<dyn Density>,
    coordinates: Vec<Coordinate>,
}

impl Density for Unbounded {
    fn dim(&self) -> usize {
        self.coordinates.len()
    }

    fn evaluate(&self, mut request: Request<'_>, scratch: &mut Vec<Pack>) -> Outcome<()> {
        let dim = self.dim();
        let mut parts = Vec::with_capacity(request.points.len());
        vectorized!(for batch in request.points.chunks_exact(dim) {
            for (coordinate, &inner) in self.coordinates.iter().zip(batch) {
                parts.push(coordinate.transform(inner));
            }
        });
        let points: Vec<Pack> = parts.iter().map(|part| part[0]).collect();
        self.bounded.evaluate(Request { points: &points, ..request.reborrow() }, scratch)?;
        vectorized!(for (batch, value) in request.values.iter_mut().enumerate() {
            for index in batch * dim..(batch + 1) * dim {
                let [_, slope, log_slope, bend] = parts[index];
                *value += log_slope;
                let coordinate = &self.coordinates[index % dim];
                if coordinate.is_bounded() && !coordinate.periodic {
                    let excess = request.points[index].map(f64::abs) - OVERFLOW;
                    *value = excess.choose(Pack::splat(f64::NEG_INFINITY), *value);
                }
                if let Some(gradients) = &mut request.gradients {
                    gradients[index] = gradients[index] * slope + bend;
                }
            }
        });
        Ok(())
    }

    fn cost(&self) -> Cost {
        let cost = self.bounded.cost();
        Cost { operations: cost.operations + 80 * self.dim(), ..cost }
    }

    fn recover(&self) {
        self.bounded.recover();
    }
}
