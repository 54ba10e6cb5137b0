//! Following a density's steepest ascent in the user's own coordinates, for many points in step.

use crate::estimator::peaks::Peak;
use crate::ground::density::{Density, Request};
use crate::ground::halt::Outcome;
use crate::ground::math::lanes::{Pack, dot_packs, replace_where, vectorized};
use crate::ground::math::points::Points;
use crate::problems::target::Space;

/// A step is refused if the gradient turns by more than the angle with this cosine.
const LEAST_COSINE: f64 = 0.9;

pub struct Ascents<'a> {
    density: &'a dyn Density,
    space: &'a Space,
    /// In inner coordinates.
    points: Points,
    /// Unit vectors in the user's coordinates.
    headings: Points,
    /// For each point, the user's log-density and the length of the next step.
    states: Points,
    least_step: f64,
}

impl<'a> Ascents<'a> {
    /// `density` is the user's own, with no Jacobian. The `peaks` set the scale of the first step.
    pub fn new(
        density: &'a dyn Density,
        space: &'a Space,
        points: Points,
        peaks: &[Peak],
    ) -> Outcome<Self> {
        let narrowest = peaks
            .iter()
            .flat_map(|peak| space.user_widths(&peak.position, &peak.widths))
            .fold(f64::INFINITY, f64::min);
        let (values, headings) = evaluate(density, space, &points)?;
        let values = values.iter().flat_map(|pack| pack.0).take(points.len());
        let states = Points::from_rows(2, values.map(|value| [value, 0.3 * narrowest]));
        Ok(Self { density, space, points, headings, states, least_step: 1e-3 * narrowest })
    }

    pub fn points(&self) -> &Points {
        &self.points
    }

    pub fn has_stalled(&self, index: usize) -> bool {
        self.states.get(index, 1) < self.least_step
    }

    pub fn retain(&mut self, indices: &[usize]) {
        for points in [&mut self.points, &mut self.headings, &mut self.states] {
            *points = points.select(indices.iter().copied());
        }
    }

    /// One step of Heun's method, whose length adapts. It takes one evaluation, since the heading
    /// at the first guess serves for the corrected point too.
    pub fn step(&mut self) -> Outcome<()> {
        let trials = self.moved(&self.headings);
        let (values, headings) = evaluate(self.density, self.space, &trials)?;
        let mut means = headings.clone();
        vectorized!(for (mean, &old) in means.packs_mut().iter_mut().zip(self.headings.packs()) {
            *mean = (*mean + old) * 0.5;
        });
        let corrected = self.moved(&means);
        let old = self.points.batches_mut().zip(self.headings.batches_mut());
        for (index, ((point, heading), state)) in old.zip(self.states.batches_mut()).enumerate() {
            let cosine = dot_packs(heading, headings.batch(index));
            let accepted = (values[index] - state[0]).choose(cosine - LEAST_COSINE, Pack::ZERO);
            let growth = (cosine - 0.99).choose(Pack::splat(1.6), Pack::splat(1.0));
            state[0] = accepted.choose(values[index], state[0]);
            state[1] *= accepted.choose(growth, Pack::splat(0.4));
            replace_where(accepted, point, corrected.batch(index));
            replace_where(accepted, heading, headings.batch(index));
        }
        Ok(())
    }

    /// The points, each moved by its step along its heading.
    fn moved(&self, headings: &Points) -> Points {
        let mut moved = self.points.clone();
        vectorized!(for (index, batch) in moved.batches_mut().enumerate() {
            let step = self.states.batch(index)[1];
            let axes = batch.iter_mut().zip(headings.batch(index)).zip(&self.space.coordinates);
            for ((inner, &heading), coordinate) in axes {
                *inner = coordinate.moved(*inner, heading * step);
            }
        });
        moved
    }
}

/// The log-density, and the direction of its gradient in the user's coordinates.
fn evaluate(density: &dyn Density, space: &Space, points: &Points) -> Outcome<(Vec<Pack>, Points)> {
    let mut values = vec![Pack::ZERO; points.batch_count()];
    let mut headings = points.clone();
    let request = Request::new(points.packs(), &mut values, Some(headings.packs_mut()));
    density.evaluate(Request { count: points.len(), ..request }, &mut Vec::new())?;
    vectorized!(for (batch, heading) in points.batches().zip(headings.batches_mut()) {
        for ((&inner, slope), own) in batch.iter().zip(&mut *heading).zip(&space.coordinates) {
            *slope = *slope / own.transform(inner)[1];
        }
        let length = dot_packs(heading, heading).map(f64::sqrt);
        let is_usable = Pack::from_fn(|lane| f64::from(length.0[lane].is_normal()));
        for slope in heading {
            *slope = is_usable.choose(*slope / length, Pack::ZERO);
        }
    });
    Ok((values, headings))
}
