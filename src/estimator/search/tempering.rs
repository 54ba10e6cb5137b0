//! A population of particles, tempered from a wide base to the target. It finds wide mass that
//! no climb leads to.
//!
//! Del Moral, Doucet and Jasra, "Sequential Monte Carlo samplers" (2006), with the moves of
//! ter Braak, "A Markov chain Monte Carlo version of differential evolution" (2006).

use rand::RngExt;
use rayon::prelude::*;

use super::{Scene, Search, Starts, Turn};
use crate::estimator::peaks::{Cover, FLOOR, UNCOVERED};
use crate::ground::density::{Density, Request, attempt};
use crate::ground::halt::Outcome;
use crate::ground::math::lanes::{PACK, Pack, replace_where, vectorized};
use crate::ground::math::points::Points;
use crate::ground::math::random::{LaneRng, Stream};
use crate::ground::math::weights::{Weights, bisect, resample_shuffled};
use crate::problems::target::{Priors, Space};

/// Above this, particles mix too slowly to find anything.
pub const MAX_TEMPERED_DIM: usize = 32;
/// How many times wider than the known mass each population's base is. All but the first take
/// the whole range of a bounded coordinate. A prior takes the place of every other one.
const BASE_SPREADS: [f64; 4] = [3.0, 6.0, 20.0, 60.0];
/// A population takes about the first so many levels, and jumps to the target at the second.
const USUAL_LEVELS: usize = 20;
const LAST_LEVEL: usize = 80;
/// With fewer batches, differences between particles point in too few directions.
const LEAST_BATCHES: usize = 4;
const LEAST_MOVES: usize = 2;

/// Tempers the populations, and gives the particles that nothing covers and some from the way there.
pub(super) fn starts(search: &mut Search, turn: &Turn<'_>) -> Outcome<Option<Starts>> {
    let Scene { density, space, cover, .. } = *turn.scene;
    let dim = space.dim();
    let Some(cover) = cover.filter(|_| turn.call == 0 && dim <= MAX_TEMPERED_DIM) else {
        return Ok(None);
    };
    // The rest is for the climbs.
    let evaluations = turn.evaluations / 8 * 7;
    let least = LEAST_BATCHES * PACK * USUAL_LEVELS * LEAST_MOVES;
    let count = (evaluations / least).min(BASE_SPREADS.len());
    let each = evaluations / count.max(1);
    let moves = (3 * dim).clamp(8, 30);
    let batches = (each / (PACK * USUAL_LEVELS * moves)).max(LEAST_BATCHES);
    let stream = turn.stream;
    let temper = |(index, base): (usize, &Base<'_>)| {
        let stream = stream.at(index);
        attempt(density, || temper(density, base, batches, moves, each, stream))
    };
    // A lone population is the one that takes the whole box or the prior.
    let (bases, first) = (bases(turn.scene, cover), usize::from(count == 1));
    let tempered = bases.par_iter().enumerate().skip(first).take(count).map(temper);
    let tempered = tempered.collect::<Outcome<Vec<_>>>()?;
    search.has_failed |= tempered.iter().any(Option::is_none);
    search.populations = tempered.into_iter().flatten().flatten().collect();
    turn.probe.charge(search.populations.iter().map(|own| own.evaluations).sum());

    let most = (turn.evaluations / (32 * turn.climb())).max(2);
    let mut points = search.uncovered(cover, UNCOVERED).0.thinned(2 * most);
    search.populations.iter().for_each(|own| points.extend(&own.trail.thinned(most / 2)));
    Ok(Some(Starts { points, scales: None }))
}

fn bases<'a>(
    &Scene { space, priors, prior_draws, .. }: &Scene<'a>,
    cover: &dyn Cover,
) -> Vec<Base<'a>> {
    let (centre, variances) = cover.moments();
    let base = |(index, spread): (usize, f64)| {
        let marginal = |axis: usize| match space.coordinates[axis].interval() {
            Some([min, max]) if space.coordinates[axis].periodic => {
                Marginal::Cloud { centre: centre[axis], scale: (max - min) / 3.0 }
            }
            _ if let Some(draws) = prior_draws.filter(|_| index % 2 == 1) => {
                Marginal::like(draws, axis)
            }
            Some(_) if index > 0 => Marginal::Uniform,
            _ => Marginal::Cloud { centre: centre[axis], scale: spread * variances[axis].sqrt() },
        };
        match priors.filter(|_| index % 2 == 1) {
            Some(priors) => Base::Prior(priors, space),
            None => Base::Marginals((0..space.dim()).map(marginal).collect()),
        }
    };
    BASE_SPREADS.into_iter().enumerate().map(base).collect()
}

/// One coordinate of the base.
#[derive(Clone, Copy)]
enum Marginal {
    /// Uniform between the coordinate's bounds, which is logistic in the inner coordinate.
    Uniform,
    /// Student's t with two degrees of freedom.
    Cloud { centre: f64, scale: f64 },
}

impl Marginal {
    /// With the quartiles of some draws.
    fn like(draws: &Points, axis: usize) -> Self {
        let mut values: Vec<f64> = (0..draws.len()).map(|row| draws.get(row, axis)).collect();
        values.sort_by(f64::total_cmp);
        let [low, centre, high] = [1, 2, 3].map(|quarter| values[quarter * values.len() / 4]);
        Self::Cloud { centre, scale: ((high - low) / 1.633).max(1e-12) }
    }

    #[inline(always)]
    fn log_density(self, values: Pack) -> Pack {
        match self {
            Self::Uniform => {
                let size = values.map(f64::abs);
                -size - ((-size).exp() + 1.0).ln() * 2.0
            }
            Self::Cloud { centre, scale } => {
                let offsets = (values - centre) * scale.recip();
                (offsets * offsets + 2.0).ln() * -1.5 - scale.ln()
            }
        }
    }

    fn quantile(self, chance: Pack) -> Pack {
        let rest = -chance + 1.0;
        match self {
            Self::Uniform => (chance / rest).ln(),
            Self::Cloud { centre, scale } => {
                (chance - rest) / (chance * rest * 2.0).map(f64::sqrt) * scale + centre
            }
        }
    }
}

/// Where a population starts.
enum Base<'a> {
    Marginals(Vec<Marginal>),
    Prior(&'a Priors, &'a Space),
}

impl Base<'_> {
    fn sample(&self, batches: usize, rng: &mut LaneRng, stream: Stream) -> Points {
        match self {
            Self::Marginals(marginals) => {
                let mut points = Points::new(marginals.len());
                for _ in 0..batches {
                    let batch: Vec<Pack> =
                        marginals.iter().map(|own| own.quantile(rng.uniform().pack(0))).collect();
                    points.push_batches(&batch);
                }
                points
            }
            Self::Prior(priors, space) => {
                let mut points = priors.sample(batches * PACK, stream.named("prior"));
                space.unroll(&mut points, stream.named("turns"));
                points
            }
        }
    }

    /// `scratch` must be as long as the batch.
    #[inline(always)]
    fn log_density(&self, batch: &[Pack], scratch: &mut [Pack]) -> Pack {
        let mut total = Pack::ZERO;
        match self {
            Self::Marginals(marginals) => {
                for (marginal, &values) in marginals.iter().zip(batch) {
                    total += marginal.log_density(values);
                }
            }
            Self::Prior(priors, space) => {
                total = priors.log_density(batch, None, scratch);
                for circle in &space.circles {
                    total += circle.log_window(batch[circle.axis])[0];
                }
            }
        }
        total
    }
}

pub struct Tempered {
    pub particles: Points,
    pub log_densities: Vec<f64>,
    /// Unbiased for Z, but far too noisy to be the answer.
    pub log_z: f64,
    /// A batch of particles from each level on the way.
    trail: Points,
    evaluations: usize,
}

struct Population<'a> {
    density: &'a dyn Density,
    base: &'a Base<'a>,
    points: Points,
    /// For each particle, the log of the base and of γ.
    logs: Points,
    /// A move's length is from e^−depth to 1 times the difference of two particles.
    depth: f64,
    rng: LaneRng,
}

/// It makes fewer `moves` a level once it has used most of what it is `allowed`. `None` if no particle
/// ever meets the density.
fn temper(
    density: &dyn Density,
    base: &Base<'_>,
    batches: usize,
    moves: usize,
    allowed: usize,
    stream: Stream,
) -> Outcome<Option<Tempered>> {
    let mut rng = stream.lanes();
    let points = base.sample(batches, &mut rng, stream);
    let logs = evaluate(density, base, &points)?;
    let mut population = Population { density, base, points, logs, depth: 3.0, rng };
    let mut trail = Points::new(density.dim());
    let (mut beta, mut log_z, mut evaluations) = (0.0, 0.0, batches * PACK);
    for level in 1..=LAST_LEVEL {
        let logs = &population.logs;
        let ratios: Vec<f64> =
            (0..logs.len()).map(|index| logs.get(index, 1) - logs.get(index, 0)).collect();
        let rise = if level < LAST_LEVEL { next_rise(&ratios, 1.0 - beta) } else { 1.0 - beta };
        let Some(weights) = weights(&ratios, rise) else { return Ok(None) };
        let is_last = rise >= 1.0 - beta;
        beta += rise;
        log_z += weights.log_mean;
        population.resample(&weights, stream.at(level));
        let moves =
            (allowed.saturating_sub(evaluations) / (8 * ratios.len())).clamp(LEAST_MOVES, moves);
        evaluations += moves * ratios.len();
        population.sweep(beta, moves, stream.named("moves").at(level))?;
        trail.push_batches(population.points.batch(0));
        if is_last {
            break;
        }
    }
    let Population { points, logs, .. } = population;
    let log_densities = (0..logs.len()).map(|index| logs.get(index, 1)).collect();
    Ok(Some(Tempered { particles: points, log_densities, log_z, trail, evaluations }))
}

fn weights(ratios: &[f64], rise: f64) -> Option<Weights> {
    Weights::new(&ratios.iter().map(|ratio| ratio * rise).collect::<Vec<f64>>())
}

/// The rise in β that halves the ESS of the particles within the support, by bisection of its log.
fn next_rise(ratios: &[f64], most: f64) -> f64 {
    let inside =
        ratios.iter().filter(|ratio| ratio.is_finite()).count() as f64 / ratios.len() as f64;
    let is_safe =
        |rise: f64| weights(ratios, rise).is_none_or(|weights| weights.ess() > 0.5 * inside);
    if is_safe(most) {
        return most;
    }
    bisect([-200.0, most.ln()], 12, |log_rise| is_safe(log_rise.exp()))[0].exp()
}

fn evaluate(density: &dyn Density, base: &Base<'_>, points: &Points) -> Outcome<Points> {
    let mut values = vec![Pack::ZERO; points.batch_count()];
    density.evaluate(Request::new(points.packs(), &mut values, None), &mut Vec::new())?;
    let mut logs = Points::with_capacity(2, points.len());
    let mut scratch = vec![Pack::ZERO; points.dim()];
    vectorized!(for (batch, value) in points.batches().zip(values) {
        let own = base.log_density(batch, &mut scratch);
        let is_usable = |value: f64| value > FLOOR && value < f64::INFINITY;
        logs.push_batches(&[
            own,
            value.map(|value| if is_usable(value) { value } else { f64::NEG_INFINITY }),
        ]);
    });
    Ok(logs)
}

impl Population<'_> {
    fn resample(&mut self, weights: &Weights, stream: Stream) {
        let picked = resample_shuffled(&weights.normalised, self.points.len(), stream);
        self.points = self.points.select(picked.iter().copied());
        self.logs = self.logs.select(picked);
    }

    /// Half the moves change one coordinate. A tenth take a whole difference, which can carry a
    /// particle from one mode to its like in another.
    fn sweep(&mut self, beta: f64, moves: usize, stream: Stream) -> Outcome<()> {
        let mut picker = stream.scalar();
        let (dim, batches) = (self.points.dim(), self.points.batch_count());
        for _ in 0..moves {
            let mut trials = self.points.clone();
            for trial in trials.batches_mut() {
                let first = picker.random_range(0..batches);
                let second = (first + picker.random_range(1..batches)) % batches;
                let only = picker.random_range(0..2 * dim);
                let axes = if only < dim { only..only + 1 } else { 0..dim };
                let turn = picker.random_range(0..16);
                let uniform = self.rng.uniform().pack(0);
                vectorized!({
                    let length =
                        ((uniform - 0.1) * -self.depth).exp().map(|length| length.min(1.0));
                    for axis in axes {
                        let mut difference =
                            self.points.batch(first)[axis] - self.points.batch(second)[axis];
                        difference.0.rotate_left(turn);
                        trial[axis] += difference * length;
                    }
                });
            }
            let logs = evaluate(self.density, self.base, &trials)?;
            let mut accepted = Pack::ZERO;
            for (index, (batch, old)) in
                self.points.batches_mut().zip(self.logs.batches_mut()).enumerate()
            {
                let uniform = self.rng.uniform().pack(0);
                let new = logs.batch(index);
                vectorized!({
                    let margin =
                        (new[0] - old[0]) * (1.0 - beta) + (new[1] - old[1]) * beta - uniform.ln();
                    accepted += margin.choose(Pack::splat(1.0), Pack::ZERO);
                    replace_where(margin, batch, trials.batch(index));
                    replace_where(margin, old, new);
                });
            }
            let acceptance = accepted.sum() / trials.len() as f64;
            self.depth = (self.depth + 2.0 * (0.35 - acceptance)).clamp(1.0, 25.0);
        }
        Ok(())
    }
}
