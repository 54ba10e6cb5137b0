//! Choosing the number of components and the kind of covariance, by the likelihood of draws
//! that the fit has not seen.
//!
//! Ours: docs/method.md, "The reference".

use super::em::{Data, Em};
use super::{Covariance, Family, FitSettings, MAX_FULL_DIM};
use crate::ground::halt::{Interrupt, Outcome};
use crate::ground::math::frame::Frame;
use crate::ground::math::points::spread_indices;
use crate::ground::math::random::Stream;
use crate::methods::mcmc::ReferenceSamples;

/// A larger mixture must gain this many nats on each held-out draw, and in proportion more
/// for each [`CHEAP_COMPONENTS`] that it has: past those, they set the sampler's speed.
const WORTHWHILE_GAIN: f64 = 0.012;
const CHEAP_COMPONENTS: usize = 64;
const MAX_COMPONENTS: usize = 384;
/// With more modes than this, beyond the plane, several components for each would take many seconds.
pub const MANY_MODES: usize = 16;
/// Above this, more than four for each mode gain too little for their cost.
const MANY_DIMENSIONS: usize = 32;
pub const TRIAL_ITERATIONS: usize = 12;

#[derive(Clone)]
pub struct Search {
    training: Data,
    held_out: Data,
    /// The trials still to come at this size.
    waiting: Vec<Family>,
    current: Em,
    /// The best family so far, and its score.
    best: (Family, f64),
    most_components: usize,
    stream: Stream,
}

impl Search {
    /// The families to try first, the cheapest last.
    pub fn candidates(settings: FitSettings, samples: &ReferenceSamples) -> Vec<Family> {
        let dim = samples.points.dim();
        let components = settings.components.unwrap_or(samples.groups);
        let affordable = dim <= MAX_FULL_DIM
            && components * dim * dim <= 1 << 18
            && samples.points.len() >= 8 * components * dim;
        let kinds = match settings.covariance {
            Some(kind) => vec![kind],
            None if dim == 1 || !affordable => vec![Covariance::Diagonal],
            // Here tilting costs next to nothing, and pays only once there are many components.
            None if dim <= 3 => vec![Covariance::Full],
            None if is_narrower(samples, settings.least_variance) => vec![Covariance::Diagonal],
            None => vec![Covariance::Full, Covariance::Diagonal],
        };
        kinds.into_iter().map(|covariance| Family { components, covariance }).collect()
    }

    pub fn new(
        samples: &ReferenceSamples,
        frame: &Frame,
        mut waiting: Vec<Family>,
        most_components: Option<usize>,
        stream: Stream,
    ) -> Self {
        // The chains' last quarter is held out: it is nearly independent of the rest.
        let total = samples.points.len();
        let cut = (total * 3 / 4).max(1);
        let size = (512 * samples.groups).max(16_384);
        let indices: Vec<usize> = spread_indices(cut, size).collect();
        let training = Data::new(samples, frame, indices.into_iter());
        let indices: Vec<usize> =
            spread_indices(total - cut, size / 2).map(|index| cut + index).collect();
        let held_out = Data::new(samples, frame, indices.into_iter());
        let first = waiting.remove(waiting.len() - 1);
        Self {
            current: trial(&training, first, stream),
            training,
            held_out,
            waiting,
            best: (first, f64::NEG_INFINITY),
            most_components: most_components.unwrap_or(match samples.groups {
                many if many > MANY_MODES && samples.points.dim() > 2 => many,
                few if samples.points.dim() > MANY_DIMENSIONS => 4 * few,
                _ => MAX_COMPONENTS,
            }),
            stream,
        }
    }

    pub fn best(&self) -> Family {
        self.best.0
    }

    pub fn current(&self) -> &Em {
        &self.current
    }

    /// One iteration of the current trial. Returns the winner once there is one.
    pub fn advance(&mut self, interrupt: &Interrupt) -> Outcome<Option<Family>> {
        self.current.iterate(&self.training, interrupt)?;
        if !self.current.is_done() {
            return Ok(None);
        }
        let tried = self.current.family();
        let score = self.held_out.shape_score(self.current.mixture());
        let gain = score - self.best.1;
        if gain > worthwhile_gain(tried.components) {
            self.best = (tried, score);
        }
        let next = self.waiting.pop().or_else(|| self.doubled(tried, gain));
        let Some(next) = next else { return Ok(Some(self.best.0)) };
        self.current = trial(&self.training, next, self.stream);
        Ok(None)
    }

    /// The next size, if it may be worth trying after `tried` gained `gain` on the best.
    fn doubled(&self, tried: Family, gain: f64) -> Option<Family> {
        let components = self.most_components.min(2 * tried.components);
        let modes = self.training.groups.len();
        // Gains shrink from one doubling to the next. But a curved mode may gain nothing from
        // the first few, so those are tried regardless, the more of them where they are cheap.
        let is_early = if self.training.points.dim() <= 3 {
            components <= (16 * modes).min(CHEAP_COMPONENTS)
        } else {
            components <= 4 * modes && gain > 0.0
        };
        let promising =
            is_early || tried.components <= modes || gain > 1.3 * worthwhile_gain(components);
        let supported =
            components > tried.components && 32 * components <= self.training.points.len();
        (promising && supported).then_some(Family { components, ..self.best.0 })
    }
}

fn worthwhile_gain(components: usize) -> f64 {
    WORTHWHILE_GAIN * (components as f64 / CHEAP_COMPONENTS as f64).max(1.0)
}

fn trial(data: &Data, family: Family, stream: Stream) -> Em {
    let mut em = Em::seeded(data, family, stream.at(family.components));
    em.max_iterations = TRIAL_ITERATIONS;
    em
}

/// Whether some mode's draws have less than this `variance` in some direction.
fn is_narrower(samples: &ReferenceSamples, variance: f64) -> bool {
    let narrowest = |members: Vec<usize>| {
        let centred = samples.points.select(members).thinned(4096).centred();
        (&centred * centred.transpose() / centred.ncols() as f64).symmetric_eigenvalues().min()
    };
    let is_measurable = |members: &Vec<usize>| members.len() > samples.points.dim();
    variance > 0.0
        && samples.members().into_iter().filter(is_measurable).any(|own| narrowest(own) < variance)
}
