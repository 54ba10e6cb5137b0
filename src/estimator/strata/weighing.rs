//! Weighing one stratum from both sides: by paths from its proposal, and by paths back from fresh
//! draws of the density.

use super::bennett::{GROUPS, MassEstimate, Side};
use super::chains::in_groups;
use super::paths::{backward, forward_count};
use super::{Bridge, Stratified};
use crate::estimator::modes::Modes;
use crate::ground::halt::Outcome;
use crate::ground::math::lanes::{PACK, Pack};
use crate::ground::math::mixing::mixing;
use crate::ground::math::points::{Points, spread_indices};
use crate::ground::math::random::Stream;
use crate::ground::math::weights::{Weights, by_weight, mean, resample};
use crate::methods::metrics::Draws;

/// A point whose log-weight is this far above the log-mass is an outlier. Each side gives at most so many.
pub const OUTLYING: f64 = 4.0;
const OUTLIERS: usize = 16;
/// A path whose log-weight is this far below the log-mass needs no mode.
const WEIGHTLESS: f64 = 9.0;
/// The effective paths from whose ends chains may start.
const ENOUGH_ENDS: f64 = 100.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Size {
    /// Forward, and a multiple of [`GROUPS`], as the `chains` are.
    pub paths: usize,
    pub chains: usize,
    /// Steps that are thrown away while the step size adapts, and steps that are kept.
    pub warmup: usize,
    pub kept: usize,
    /// Every step offers a fresh draw of the proposal, and one in so many has HMC too.
    pub spacing: usize,
    /// The steps from one kept draw to the next.
    pub thin: usize,
}

/// Draws of γR. Draw `i` of chain `c` is number `i × chains + c`, and its log-weight is log γR − log q.
#[derive(Clone, Debug, PartialEq)]
pub struct ChainDraws {
    pub draws: Draws,
    pub chains: usize,
    /// The tuned leapfrog step.
    pub step: f64,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Weighing {
    pub estimate: MassEstimate,
    pub forward: Draws,
    pub chains: ChainDraws,
    /// The log-weight of a path back from each of the chains' draws.
    backward: Vec<f64>,
    /// The mode of each point of either side; empty until they are labelled.
    modes: [Vec<u16>; 2],
}

impl Size {
    /// With at least so many `paths`, and about so many `draws` from chains that keep so many each.
    pub fn new(paths: usize, draws: usize, warmup: usize, kept: usize) -> Self {
        let whole = |count: usize| count.max(1).next_multiple_of(GROUPS);
        Self { paths: whole(paths), chains: whole(draws / kept), warmup, kept, spacing: 1, thin: 1 }
    }

    /// In evaluations, where a path and an HMC step take so many.
    pub fn cost(&self, path_cost: usize, leaps: usize) -> usize {
        let steps = self.warmup + self.kept * self.thin;
        let backward = if path_cost > 1 { self.chains * self.kept } else { 0 };
        (self.paths + backward) * path_cost
            + self.chains * (1 + steps + steps.div_ceil(self.spacing) * leaps)
    }
}

impl ChainDraws {
    fn new(
        target: Stratified<'_>,
        index: usize,
        seeds: &Points,
        size: Size,
        stream: Stream,
    ) -> Outcome<Self> {
        let starts = seeds.select((0..seeds.len()).cycle().take(size.chains));
        let streams: Vec<Stream> = (0..size.chains / PACK).map(|batch| stream.at(batch)).collect();
        // For each batch: its positions and log-weights at each kept step, and its step size.
        let records = in_groups(target, index, &streams, |mut chains, first| {
            chains.start_at(starts.batches().skip(first))?;
            chains.confine()?;
            let mut records = vec![(Vec::<Pack>::new(), Vec::<Pack>::new()); chains.batches.len()];
            for step in 0..size.warmup + size.kept * size.thin {
                chains.independence_step()?;
                let left = size.warmup.saturating_sub(step) as f64;
                if step % size.spacing == 0 {
                    chains.hmc_step(1.0, 2.0 * left / size.warmup.max(1) as f64)?;
                }
                let is_kept =
                    step >= size.warmup && (step + 1 - size.warmup).is_multiple_of(size.thin);
                for (record, now) in records.iter_mut().zip(chains.current()).filter(|_| is_kept) {
                    record.0.extend_from_slice(now.position());
                    record.1.push(now.log_ratio() + now.log_share);
                }
            }
            Ok(records.into_iter().zip(chains.batches.iter().map(|batch| batch.step)).collect())
        })?;
        let dim = seeds.dim();
        let mut draws = Draws::unweighted(Points::new(dim));
        for step in 0..size.kept {
            for ((positions, log_weights), _) in &records {
                draws.points.push_batches(&positions[step * dim..][..dim]);
                draws.log_weights.extend(log_weights[step].0);
            }
        }
        let log_steps: Vec<f64> = records.iter().map(|(_, step)| step.ln()).collect();
        Ok(Self { draws, chains: size.chains, step: mean(&log_steps).exp() })
    }

    /// The largest of the log-weights' and some coordinates'; infinite if the chains never moved.
    pub fn r_hat(&self) -> f64 {
        let Draws { points, log_weights } = &self.draws;
        let length = points.len() / self.chains;
        let of = |value: &dyn Fn(usize) -> f64| {
            let by_chain =
                (0..points.len()).map(|at| value(at % length * self.chains + at / length));
            mixing(&by_chain.collect::<Vec<f64>>(), length).map_or(f64::INFINITY, |own| own.r_hat)
        };
        let coordinates =
            spread_indices(points.dim(), 8).map(|axis| of(&|row| points.get(row, axis)));
        coordinates.fold(of(&|row| log_weights[row]), f64::max)
    }
}

impl Weighing {
    /// The chains start at some of `seeds`.
    pub fn new(
        target: Stratified<'_>,
        index: usize,
        seeds: &Points,
        size: Size,
        stream: Stream,
    ) -> Outcome<Self> {
        let forward = forward_count(target, index, size.paths, stream.named("forward"))?;
        let mut seeds = seeds.thinned(size.chains);
        if target.strata[index].bridge != Bridge::Direct && size.warmup > 0 {
            seeds = with_path_ends(seeds, &forward);
        }
        let chains = ChainDraws::new(target, index, &seeds, size, stream.named("chains"))?;
        let backward = backward(target, index, &chains.draws, stream.named("backward"))?;
        Ok(Self::of(forward, chains, backward, Default::default()))
    }

    fn of(forward: Draws, chains: ChainDraws, backward: Vec<f64>, modes: [Vec<u16>; 2]) -> Self {
        let estimate = MassEstimate::new(
            Side { log_weights: &forward.log_weights, modes: &modes[0] },
            Side { log_weights: &backward, modes: &modes[1] },
        );
        Self { estimate, forward, chains, backward, modes }
    }

    /// With its mass divided among the `modes`, which can take many evaluations.
    pub fn labelled(self, modes: &Modes) -> Outcome<Self> {
        let label = |points: &Points, log_weights: &[f64]| -> Outcome<Vec<u16>> {
            // The rest count for nothing, and are often the hardest to place.
            let counts = |&row: &usize| log_weights[row] > self.estimate.log_mass - WEIGHTLESS;
            let rows: Vec<usize> = (0..points.len()).filter(counts).collect();
            let found = modes.assign(&points.select(rows.iter().copied()))?;
            let mut labels = vec![found.first().copied().unwrap_or(0); points.len()];
            rows.into_iter().zip(found).for_each(|(row, mode)| labels[row] = mode);
            Ok(labels)
        };
        let Self { forward, chains, backward, .. } = &self;
        let labels =
            [label(&forward.points, &forward.log_weights)?, label(&chains.draws.points, backward)?];
        Ok(Self::of(self.forward, self.chains, self.backward, labels))
    }

    /// Where the chains are, from which a further weighing goes on with no warm-up.
    pub fn ends(&self) -> Points {
        let points = &self.chains.draws.points;
        points.select(points.len() - self.chains.chains..points.len())
    }

    /// With the paths of one that went on from its [ends](Self::ends).
    pub fn joined(&self, later: Self) -> Self {
        let join = |own: &Draws, later| Draws::joined(own.points.dim(), [own.clone(), later]);
        Self::of(
            join(&self.forward, later.forward),
            ChainDraws { draws: join(&self.chains.draws, later.chains.draws), ..later.chains },
            [&self.backward[..], &later.backward].concat(),
            [0, 1].map(|side| [&self.modes[side][..], &later.modes[side]].concat()),
        )
    }

    /// KL(target ‖ proposal), whatever bridge lies between them.
    pub fn direct_divergence(&self) -> f64 {
        let log_weights = self.chains.draws.log_weights.iter().copied();
        let inside: Vec<f64> = log_weights.filter(|value| value.is_finite()).collect();
        (mean(&inside) - self.estimate.log_mass).max(0.0)
    }

    /// The share of the chains' draws where the density is e^`excess` times what the proposal makes it.
    pub fn uncovered(&self, excess: f64) -> f64 {
        let log_weights = &self.chains.draws.log_weights;
        let outliers = log_weights.iter().filter(|&&own| own > self.estimate.log_mass + excess);
        outliers.count() as f64 / log_weights.len() as f64
    }

    /// The few points of either side that the proposal covers worst.
    pub fn outliers(&self) -> Points {
        let mut outliers = Points::new(self.forward.points.dim());
        for Draws { points, log_weights } in [&self.forward, &self.chains.draws] {
            let mut rows = by_weight(log_weights);
            rows.retain(|&row| log_weights[row] > self.estimate.log_mass + OUTLYING);
            rows.dedup_by_key(|row| log_weights[*row].to_bits());
            outliers.extend(&points.select(rows.into_iter().take(OUTLIERS)));
        }
        outliers
    }

    /// The points of both sides, whose weights sum to the mass.
    pub fn samples(&self) -> Draws {
        let mut points = self.forward.points.clone();
        points.extend(&self.chains.draws.points);
        let log_weights = self.estimate.log_parts(&self.forward.log_weights, &self.backward);
        Draws { points, log_weights }
    }
}

/// Every other seed is replaced by the end of a forward path, drawn by weight.
fn with_path_ends(seeds: Points, forward: &Draws) -> Points {
    let weights = Weights::new(&forward.log_weights)
        .filter(|weights| weights.ess() * forward.points.len() as f64 > ENOUGH_ENDS);
    let Some(weights) = weights else { return seeds };
    let mut mixed = Points::new(seeds.dim());
    for (row, end) in resample(&weights.normalised, seeds.len(), 0.5).into_iter().enumerate() {
        match row % 2 {
            0 => mixed.push(seeds.point(row)),
            _ => mixed.push(forward.points.point(end)),
        }
    }
    mixed
}
