//! One update's examples: noised data, and the negatives that are set against them.

use rand::RngExt;

use super::config::{EnergyConfig, Negatives};
use super::learner::TiltLearner;
use super::model::Energy;
use super::negatives::{NegativeSampler, Round, add_noise, normals, pick};
use crate::ground::halt::{Interrupt, Outcome};
use crate::ground::math::lanes::{PACK, PACKS_PER_ROW, ROW, Row};
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::methods::mcmc::{Path, State};

/// Recovery likelihood sees only local differences, so it needs this penalty on the tilt's square.
const RECOVERY_PENALTY: f32 = 5e-3;

/// What every update's examples come from. Of `energy`, only the shape is read.
pub struct Source<'a> {
    pub config: EnergyConfig,
    pub energy: &'a Energy,
    pub data: &'a Points,
    pub stream: Stream,
}

impl<'a> Source<'a> {
    /// The likelihood's updates move the `sampler`'s chains, and the first starts them.
    pub fn examples(
        &self,
        update: usize,
        learner: &mut dyn TiltLearner,
        sampler: &mut Option<NegativeSampler>,
        interrupt: &Interrupt,
    ) -> Outcome<Examples<'a>> {
        let Self { config, energy, data, .. } = *self;
        let stream = self.stream.named("updates").at(update);
        let (objective, round) = if update < config.classifier_updates {
            (Objective::Classify, Round::default())
        } else {
            let start = || NegativeSampler::new(energy, config, self.stream.named("chains"));
            let sampler = sampler.get_or_insert_with(start);
            let round = learner.sample(sampler, data, stream.named("negatives"), interrupt)?;
            let penalty =
                if config.negatives == Negatives::Recovery { RECOVERY_PENALTY } else { 0.0 };
            (Objective::Likelihood { penalty }, round)
        };
        Ok(Examples { objective, data, round, batch: config.batch, stream })
    }
}

#[derive(Clone, Copy)]
pub enum Objective {
    Classify,
    Likelihood { penalty: f32 },
}

/// They are made in parts, each from a stream of its own.
pub struct Examples<'a> {
    pub objective: Objective,
    data: &'a Points,
    round: Round,
    /// The data wanted, unless the round has its own.
    batch: usize,
    stream: Stream,
}

/// The examples of one part.
#[derive(Default)]
pub struct Part {
    positives: Vec<State>,
    pub negatives: Vec<State>,
    /// The batches of each kind, in all the parts.
    counts: [usize; 2],
}

/// Means over the examples, or a part's share of them.
#[derive(Clone, Copy, Default)]
pub struct Tally {
    /// The tilt of the data, less that of the negatives.
    pub gap: f64,
    /// The tilt's absolute value.
    pub size: f64,
}

impl Tally {
    pub fn add(&mut self, sign: f32, tilt: Row, weights: Row) {
        self.gap += f64::from(sign * (tilt * weights).sum());
        self.size += f64::from(0.5 * (tilt.map(f32::abs) * weights).sum());
    }
}

impl Examples<'_> {
    /// It does not depend on the number of threads, since it sets the order of a sum.
    pub fn parts(&self) -> usize {
        (self.batch / (8 * ROW)).clamp(8, 32)
    }

    pub fn part(&self, index: usize, energy: &Energy) -> Part {
        let Self { round, stream, data, .. } = self;
        let drawn =
            if round.positives.is_empty() { self.batch.div_ceil(ROW) * PACKS_PER_ROW } else { 0 };
        // Whole rows, so that no lanes are wasted.
        let share = |count: usize| {
            let edge = |end: usize| {
                (end * count.div_ceil(PACKS_PER_ROW) / self.parts() * PACKS_PER_ROW).min(count)
            };
            edge(index)..edge(index + 1)
        };
        let own = |states: &[State]| states[share(states.len())].to_vec();
        let mut part = Part {
            positives: own(&round.positives),
            negatives: own(&round.negatives),
            counts: [
                drawn + round.positives.len(),
                if round.negatives.is_empty() { drawn } else { round.negatives.len() },
            ],
        };
        let mut scratch = Vec::new();
        let mut indices = stream.at(index).named("data").scalar();
        let mut rng = stream.at(index).lanes();
        let shape = &energy.shape;
        let first_level = stream.named("levels").scalar().random_range(0..energy.levels());
        for batch in share(drawn) {
            let level =
                std::array::from_fn(|lane| (first_level + batch * PACK + lane) % energy.levels());
            let mut clean = pick(data, &mut indices);
            let noise = normals(data.dim(), &mut rng);
            part.positives.push(add_noise(&clean, &noise, level, |level| shape.grid.noise(level)));
            if matches!(self.objective, Objective::Classify) {
                // The same noise for both, which cancels much of the gradient's variance.
                shape.base.mixture.draw(&mut clean, &mut rng, &mut scratch);
                part.negatives.push(add_noise(&clean, &noise, level, |level| {
                    shape.grid.noise(level).max(shape.floor)
                }));
            }
        }
        part
    }
}

impl Part {
    /// Up to four states at a time, with their sign, 1 for data, and their weights in a mean.
    pub fn rows(&self) -> impl Iterator<Item = (&[State], f32, Row)> {
        let kinds = [(&self.positives, 1.0), (&self.negatives, -1.0)].into_iter().zip(self.counts);
        kinds.flat_map(|((states, sign), count)| {
            states.chunks(PACKS_PER_ROW).map(move |states| {
                let weight = 1.0 / (count * PACK) as f32;
                let filled = states.len() * PACK;
                (states, sign, Row::from_fn(|lane| if lane < filled { weight } else { 0.0 }))
            })
        })
    }
}
