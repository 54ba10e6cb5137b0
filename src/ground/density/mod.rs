//! A log-density and its gradient at any number of points: all that a sampler knows of a target.

mod costly;
mod counted;
mod framed;
mod meter;
mod probe;

pub use self::costly::Costly;
pub use self::counted::{Counter, Evaluations};
pub use self::framed::{Framed, ScoreWorkspace};
pub use self::meter::Meter;
pub use self::probe::{Probe, attempt};
use crate::ground::halt::Outcome;
use crate::ground::math::lanes::{PACK, Pack};
use crate::ground::math::points::Points;

pub trait Density: Send + Sync {
    fn dim(&self) -> usize;

    /// Fills in the unnormalised log-density log γ, −∞ outside the support, and, where asked for,
    /// its gradient. `scratch` is workspace, kept between calls.
    fn evaluate(&self, request: Request<'_>, scratch: &mut Vec<Pack>) -> Outcome<()>;

    fn cost(&self) -> Cost;

    /// Makes it usable again after a failure.
    fn recover(&self) {}
}

/// What it takes to call a density. It is declared and never timed, so that a run repeats.
#[derive(Clone, Copy, Debug)]
pub struct Cost {
    /// Whether it is too slow to evaluate on a fine grid.
    pub is_slow: bool,
    /// The most points that it computes in one call. Above 16, callers gather their points.
    pub batch_size: usize,
    /// Whether it is the user's own code, which may not bear a point far from the mass.
    pub can_fail: bool,
    /// Roughly the arithmetic operations for one value with its gradient.
    pub operations: usize,
    /// If not, it gives a gradient of 0.
    pub has_gradient: bool,
}

impl Cost {
    /// The evaluations of a typical climb.
    pub fn of_climb(self, dim: usize) -> usize {
        (24 + dim) * if self.has_gradient { 1 } else { dim + 1 }
    }
}

/// Points in batches of 16, as in [`Points`], and room for the answers.
pub struct Request<'a> {
    /// The points wanted. The last batch's other lanes hold real points, but need no answer.
    pub count: usize,
    pub points: &'a [Pack],
    /// One for each batch.
    pub values: &'a mut [Pack],
    /// Laid out as the points are.
    pub gradients: Option<&'a mut [Pack]>,
}

impl<'a> Request<'a> {
    /// For every lane of every batch.
    pub fn new(
        points: &'a [Pack],
        values: &'a mut [Pack],
        gradients: Option<&'a mut [Pack]>,
    ) -> Self {
        Self { count: values.len() * PACK, points, values, gradients }
    }

    /// The same request, leaving this one to be read afterwards.
    pub fn reborrow(&mut self) -> Request<'_> {
        Request {
            count: self.count,
            points: self.points,
            values: self.values,
            gradients: self.gradients.as_deref_mut(),
        }
    }

    /// Answers through `evaluate`, which gets at most `batch_size` points at a time, one after
    /// another. It writes their values and their gradients, which come as zeros.
    pub fn answer_by_rows(
        mut self,
        dim: usize,
        batch_size: usize,
        mut evaluate: impl FnMut(&[f64], &mut [f64], Option<&mut [f64]>) -> Outcome<()>,
    ) -> Outcome<()> {
        let size = batch_size.min(self.count);
        let mut points = vec![0.0; size * dim];
        let mut values = vec![0.0; size];
        let mut gradients = self.gradients.is_some().then(|| vec![0.0; size * dim]);
        for first in (0..self.count).step_by(batch_size) {
            let count = size.min(self.count - first);
            for (index, point) in (first..first + count).zip(points.chunks_exact_mut(dim)) {
                for (value, pack) in point.iter_mut().zip(&self.points[index / PACK * dim..]) {
                    *value = pack.0[index % PACK];
                }
            }
            let mut rows = gradients.as_mut().map(|all| &mut all[..count * dim]);
            rows.iter_mut().for_each(|rows| rows.fill(0.0));
            evaluate(&points[..count * dim], &mut values[..count], rows.as_deref_mut())?;
            for (index, &value) in (first..first + count).zip(&values) {
                self.values[index / PACK].0[index % PACK] = value;
            }
            let Some((packs, rows)) = self.gradients.as_deref_mut().zip(rows) else { continue };
            for (index, row) in (first..).zip(rows.chunks_exact(dim)) {
                for (pack, &slope) in packs[index / PACK * dim..].iter_mut().zip(row) {
                    pack.0[index % PACK] = slope;
                }
            }
        }
        Ok(())
    }
}

impl dyn Density + '_ {
    /// How many batches a caller should gather into one request: 1 unless a call is costly.
    pub fn batches_at_once(&self) -> usize {
        self.cost().batch_size.div_ceil(PACK)
    }

    /// Whether one large request beats many small ones on many threads.
    pub fn prefers_large_requests(&self) -> bool {
        self.batches_at_once() > 1
    }

    /// At one batch.
    pub fn log_density(
        &self,
        batch: &[Pack],
        gradient: Option<&mut [Pack]>,
        scratch: &mut Vec<Pack>,
    ) -> Outcome<Pack> {
        let mut value = [Pack::ZERO];
        self.evaluate(Request::new(batch, &mut value, gradient), scratch)?;
        Ok(value[0])
    }

    pub fn log_densities(&self, points: &Points) -> Outcome<Vec<f64>> {
        let mut values = vec![Pack::ZERO; points.batch_count()];
        self.evaluate(Request::new(points.packs(), &mut values, None), &mut Vec::new())?;
        Ok(bytemuck::cast_slice(&values)[..points.len()].to_vec())
    }

    pub fn gradients(&self, points: &Points) -> Outcome<Points> {
        let mut values = vec![Pack::ZERO; points.batch_count()];
        let mut gradients = points.clone();
        let request = Request::new(points.packs(), &mut values, Some(gradients.packs_mut()));
        self.evaluate(request, &mut Vec::new())?;
        Ok(gradients)
    }
}

/// A density in vector code of our own, which takes one batch at a time and cannot fail.
pub trait VectorDensity: Send + Sync {
    fn dim(&self) -> usize;

    /// As [`Density::evaluate`], for one batch.
    fn log_density(
        &self,
        batch: &[Pack],
        gradient: Option<&mut [Pack]>,
        scratch: &mut Vec<Pack>,
    ) -> Pack;

    /// As [`Cost::is_slow`].
    fn is_slow(&self) -> bool {
        false
    }

    /// As [`Cost::operations`].
    fn operations(&self) -> usize {
        self.dim() * if self.is_slow() { 1000 } else { 100 }
    }
}

impl<T: VectorDensity> Density for T {
    fn dim(&self) -> usize {
        VectorDensity::dim(self)
    }

    fn evaluate(&self, mut request: Request<'_>, scratch: &mut Vec<Pack>) -> Outcome<()> {
        let dim = VectorDensity::dim(self);
        for (index, value) in request.values.iter_mut().enumerate() {
            let batch = index * dim..(index + 1) * dim;
            let gradient = request.gradients.as_mut().map(|all| &mut all[batch.clone()]);
            *value = self.log_density(&request.points[batch], gradient, scratch);
        }
        Ok(())
    }

    fn cost(&self) -> Cost {
        Cost {
            is_slow: self.is_slow(),
            batch_size: PACK,
            can_fail: false,
            operations: self.operations(),
            has_gradient: true,
        }
    }
}
