//! Strata that cover the target between them. Each is weighed by itself.
//!
//! Stratum s has a proposal q_s and a mass π_s, and takes the share R_s = π_s q_s / Σ π q of each
//! point. The shares sum to 1, so Z is the sum of the strata's ∫ γ R_s. Ours: docs/estimator.md.

mod bennett;
mod chains;
mod factors;
mod paths;
mod pool;
mod proposal;
mod sampler;
mod tails;
mod warp;
mod weighing;

use std::ops::{Deref, DerefMut};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;

pub use self::bennett::{CONVINCING, Influences, LEAST_EFFECTIVE, MassEstimate};
pub use self::factors::Factors;
pub use self::paths::{Diffusions, forward_count, trial};
pub use self::proposal::Proposal;
pub use self::sampler::StrataSampler;
pub use self::tails::heavy_tail;
pub use self::warp::{Curve, Linear, Link, MANY_DIMENSIONS, Sparse, Warp};
pub use self::weighing::{OUTLYING, Size, Weighing};
use crate::estimator::modes::{Modes, Regions};
use crate::estimator::peaks::Cover;
use crate::ground::density::Density;
use crate::ground::halt::Outcome;
use crate::ground::math::lanes::{PACK, Pack, best_of, vectorized};
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::ground::math::weights::log_sum_exp;

/// With more strata than this, each claims only the points in a box about it.
const MAX_UNBOXED: usize = 16;
pub const MAX_LEVELS: usize = 4096;
/// The share of the samples that may be spread evenly over the strata, so that each gets so many.
const EVEN_SHARE: f64 = 0.25;
const LEAST_SAMPLES: f64 = 64.0;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Strata(pub Vec<Stratum>);

#[derive(Clone, Debug, PartialEq)]
pub struct Stratum {
    pub proposal: Proposal,
    pub log_mass: f64,
    /// A mode so light that its neighbours' tails would swamp it. The stratum then has all of that
    /// mode's basin, and nothing else.
    pub basin: Option<u16>,
    /// The leapfrog step, in the warp's coordinates.
    pub step: f64,
    pub bridge: Bridge,
    /// For each coordinate, the ends of its box.
    pub extent: Vec<[f64; 2]>,
    pub progress: Progress,
}

/// What the estimator has of a stratum while it works. A saved run keeps none of it.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Progress {
    pub origin: Origin,
    /// For its next fit, besides those of the `weighing`, and whether stray particles have joined them.
    pub draws: Arc<Points>,
    pub has_strays: bool,
    /// The latest, and whether it is a part of the last weighing.
    pub weighing: Option<Arc<Weighing>>,
    pub is_final: bool,
    /// The divergence after each round.
    pub divergences: Vec<f64>,
    /// Whether the latest weighing moved the mass by more than chance explains.
    pub has_moved: bool,
    pub is_bridge_chosen: bool,
}

/// Why a stratum exists.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Origin {
    /// One of the modes that the run began with.
    Mode(u16),
    /// A peak in the register.
    Peak(usize),
    /// One that is only a part of a mode: on its ridge, or in another turn of a periodic coordinate.
    Part(usize),
    /// Particles of the search that no peak explained.
    #[default]
    Particles,
    /// The same, with so little mass that it may be left out.
    FewParticles,
}

/// The way from a stratum's proposal to the target.
#[derive(Clone, Debug, PartialEq)]
pub enum Bridge {
    Direct,
    Annealed { levels: usize },
    Diffusion { parameters: Vec<f32> },
}

impl Stratum {
    pub fn new(proposal: Proposal, log_mass: f64, progress: Progress) -> Self {
        let points = proposal.sample(256, Stream::new(0));
        let extent = (0..points.dim()).map(|axis| {
            let [low, high] = range(points.batches().map(|batch| batch[axis]));
            [low - (high - low), high + (high - low)]
        });
        let step = free_step(points.dim());
        Self {
            extent: extent.collect(),
            proposal,
            log_mass,
            basin: None,
            step,
            bridge: Bridge::Direct,
            progress,
        }
    }

    pub fn weighing(&self) -> Option<&Weighing> {
        self.progress.weighing.as_deref()
    }

    /// That of its latest weighing.
    pub fn estimate(&self) -> Option<&MassEstimate> {
        self.weighing().map(|weighing| &weighing.estimate)
    }

    /// Leapfrog steps in a move, or moves where there is no gradient: enough to cross the stratum,
    /// within reason. A product takes a move for each coordinate.
    pub fn leaps(&self) -> usize {
        let leaps = (1.5 / self.step).round().clamp(2.0, 8.0) as usize;
        self.proposal.factors.as_ref().map_or(leaps, |own| own.0.len())
    }

    /// How many times stiffer the target is than the proposal, by the steps that suit them.
    pub fn stiffness(&self) -> f64 {
        let variances = self.proposal.core.components().iter().flat_map(|own| own.variances());
        let own = free_step(self.extent.len()) * variances.copied().fold(1.0, f64::min).sqrt();
        (own / self.step).powi(2).max(1.001)
    }

    /// The density's evaluations on one path.
    pub fn path_cost(&self) -> usize {
        match self.bridge {
            Bridge::Annealed { levels } => 1 + (levels - 1) * self.leaps(),
            _ => 1,
        }
    }

    /// 1 in the lanes that lie in its box. `None` if none does, judged by the batch's `ranges`.
    fn contains(&self, batch: &[Pack], ranges: &[[f64; 2]]) -> Option<Pack> {
        if self.extent.iter().zip(ranges).any(|(own, other)| other[1] < own[0] || own[1] < other[0])
        {
            return None;
        }
        let mut inside = Pack::splat(1.0);
        vectorized!(for (&values, &[low, high]) in batch.iter().zip(&self.extent) {
            inside *= values.map(|value| f64::from(low <= value) * f64::from(value <= high));
        });
        (!inside.all_below(0.5)).then_some(inside)
    }
}

/// The leapfrog step that suits a standard normal.
fn free_step(dim: usize) -> f64 {
    (dim as f64).powf(-0.25)
}

fn range(packs: impl Iterator<Item = Pack>) -> [f64; 2] {
    let widen = |[low, high]: [f64; 2], value: f64| [low.min(value), high.max(value)];
    packs.flat_map(|pack| pack.0).fold([f64::INFINITY, f64::NEG_INFINITY], widen)
}

impl Deref for Strata {
    type Target = Vec<Stratum>;

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl DerefMut for Strata {
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.0
    }
}

impl Strata {
    pub fn add(&mut self, origin: Origin, proposal: Proposal, log_mass: f64, draws: Points) {
        let progress = Progress { origin, draws: Arc::new(draws), ..Progress::default() };
        self.push(Stratum::new(proposal, log_mass, progress));
    }

    pub fn log_z(&self) -> f64 {
        log_sum_exp(&self.iter().map(|stratum| stratum.log_mass).collect::<Vec<f64>>())
    }

    /// Whether the last weighing has begun.
    pub fn is_finishing(&self) -> bool {
        self.iter().any(|stratum| stratum.progress.is_final)
    }

    /// Each stratum's share of the mass.
    pub fn shares(&self) -> Vec<f64> {
        let log_z = self.log_z();
        self.iter().map(|stratum| (stratum.log_mass - log_z).exp()).collect()
    }

    /// Each stratum's share of so many samples. Light ones get more than their mass warrants.
    fn sample_shares(&self, count: usize) -> Vec<f64> {
        let least = (EVEN_SHARE / self.len() as f64).min(LEAST_SAMPLES / count as f64);
        let shares: Vec<f64> = self.shares().into_iter().map(|share| share.max(least)).collect();
        let total: f64 = shares.iter().sum();
        shares.into_iter().map(|share| share / total).collect()
    }

    /// Whether one that was read from a file serves a target of this size.
    pub fn fits(&self, dim: usize, modes: usize) -> bool {
        let fits = |Stratum { proposal, basin, extent, bridge, .. }: &Stratum| {
            proposal.warp.fits(dim)
                && [proposal.core.dim(), proposal.mixture.dim(), extent.len()] == [dim; 3]
                && proposal
                    .factors
                    .iter()
                    .all(|own| own.0.len() == dim && own.0.iter().all(|own| own.dim() == 1))
                && basin.is_none_or(|mode| usize::from(mode) < modes)
                && !matches!(bridge, Bridge::Annealed { levels } if !(1..=MAX_LEVELS).contains(levels))
        };
        !self.is_empty() && self.iter().all(fits)
    }

    /// log R of the stratum `own` at a batch. It adds the components that it evaluates to `components`.
    fn log_share(
        &self,
        own: usize,
        batch: &[Pack],
        components: &mut usize,
        scratch: &mut [Vec<Pack>; 2],
    ) -> Pack {
        let sharing = || self.iter().enumerate().filter(|(_, stratum)| stratum.basin.is_none());
        if sharing().nth(1).is_none() {
            return Pack::ZERO;
        }
        let (nothing, everywhere) = (Pack::splat(f64::NEG_INFINITY), Some(Pack::splat(1.0)));
        let ranges: Vec<[f64; 2]> = batch.iter().map(|&pack| range([pack].into_iter())).collect();
        // With the log of the sum of all claims.
        let mut share = |is_boxed: bool| {
            let mut own_claim = nothing;
            let mut claims = Vec::new();
            for (index, stratum) in sharing() {
                let inside = if is_boxed { stratum.contains(batch, &ranges) } else { everywhere };
                let Some(inside) = inside else { continue };
                *components += stratum.proposal.core.components().len()
                    + 1
                    + usize::from(!stratum.proposal.warp.is_linear());
                let claim = stratum.proposal.log_density(batch, false, scratch) + stratum.log_mass;
                claims.push(inside.choose(claim, nothing));
                if index == own {
                    own_claim = claims[claims.len() - 1];
                }
            }
            let total = vectorized!(Pack::softmax(&mut claims));
            (
                (own_claim - total).map(|own| if own.is_nan() { f64::NEG_INFINITY } else { own }),
                total,
            )
        };
        let is_boxed = self.len() > MAX_UNBOXED;
        let (boxed, total) = share(is_boxed);
        if !is_boxed || total.0.iter().all(|total| total.is_finite()) {
            return boxed;
        }
        total.map(|total| f64::from(total.is_finite())).choose(boxed, share(false).0)
    }

    /// The stratum with the largest claim on each point.
    pub fn owners(&self, points: &Points) -> Vec<u16> {
        let mut scratch = Default::default();
        let owners = points.batches().flat_map(|batch| {
            let claim = |stratum: &Stratum| match stratum.basin {
                None => stratum.proposal.log_density(batch, false, &mut scratch) + stratum.log_mass,
                Some(_) => Pack::splat(f64::NEG_INFINITY),
            };
            best_of(self.iter().map(claim))
        });
        owners.take(points.len()).collect()
    }

    pub fn regions(&self) -> Regions {
        let strata = self.clone();
        Arc::new(move |points| strata.owners(points))
    }
}

impl Cover for Strata {
    fn dim(&self) -> usize {
        self[0].extent.len()
    }

    /// log Σ π_s q_s, with the wide copies.
    fn log_densities(&self, points: &Points) -> Vec<f64> {
        let cover = |scratch: &mut [Vec<Pack>; 2], batch: &[Pack]| -> [f64; PACK] {
            let claim = |stratum: &Stratum| {
                stratum.proposal.log_density(batch, true, scratch) + stratum.log_mass
            };
            let mut claims: Vec<Pack> = self.iter().map(claim).collect();
            vectorized!(Pack::softmax(&mut claims)).0
        };
        let batches = points.packs().par_chunks(points.dim());
        let mut values =
            batches.map_init(Default::default, cover).collect::<Vec<_>>().into_flattened();
        values.truncate(points.len());
        values
    }

    fn log_mass(&self) -> f64 {
        self.log_z()
    }

    fn moments(&self) -> (Vec<f64>, Vec<f64>) {
        let mut points = Points::new(self.dim());
        self.iter().for_each(|own| points.extend(&own.proposal.sample(2 * PACK, Stream::new(0))));
        points.moments()
    }
}

/// A density, divided into strata.
#[derive(Clone, Copy)]
pub struct Stratified<'a> {
    pub strata: &'a Strata,
    pub density: &'a Arc<dyn Density>,
    pub modes: &'a Modes,
    pub diffusions: &'a dyn Diffusions,
    /// Counts the components at which batches are evaluated, which can cost more than the density.
    pub components: &'a AtomicUsize,
}

impl Stratified<'_> {
    /// log R of one stratum at some batches.
    pub fn log_shares<'b>(
        &self,
        stratum: usize,
        batches: impl Iterator<Item = &'b [Pack]>,
        scratch: &mut [Vec<Pack>; 2],
    ) -> Outcome<Vec<Pack>> {
        let Some(mode) = self.strata[stratum].basin else {
            let mut components = 0;
            let shares = batches
                .map(|batch| self.strata.log_share(stratum, batch, &mut components, scratch))
                .collect();
            self.components.fetch_add(components, Ordering::Relaxed);
            return Ok(shares);
        };
        let mut points = Points::new(self.density.dim());
        batches.for_each(|batch| points.push_batches(batch));
        let share = |modes: &[u16; PACK]| {
            Pack(modes.map(|own| if own == mode { 0.0 } else { f64::NEG_INFINITY }))
        };
        Ok(self.modes.assign(&points)?.as_chunks().0.iter().map(share).collect())
    }
}

#[cfg(test)]
mod tests;
