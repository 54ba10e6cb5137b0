//! What a check knows of one patch besides its proposal, and the weighing of all of them.

use std::sync::Arc;

use rayon::prelude::*;

use super::atlas::{Bridge, Patch};
use super::bennett::{Balance, Side};
use super::frugal::CREDIT;
use super::paths::{backward, forward_count};
use super::walk::{Walk, WalkPlan};
use super::{Check, Work};
use crate::ground::halt::Outcome;
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::ground::math::weights::{Weights, locate, log_sum_exp, mean, running_totals};
use crate::methods::metrics::Draws;

/// Why a patch exists.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    /// One of the target's modes.
    Mode(u16),
    /// A peak in the register.
    Peak(usize),
    /// One that is only another turn of a mode, along a periodic coordinate.
    Copy(usize),
    /// Particles of the survey that no peak explained, and whether they stood for so little mass
    /// that it may be left out.
    Particles { are_few: bool },
}

#[derive(Clone)]
pub struct Site {
    pub origin: Origin,
    /// The draws for its next fit, from which its next chains start.
    pub pool: Arc<Points>,
    /// Whether stray particles have joined them.
    pub has_strays: bool,
    /// Whether a round has changed them since the last fit.
    pub has_new_draws: bool,
    /// How many rounds have weighed it.
    pub age: usize,
    pub weighing: Option<Arc<Weighing>>,
}

pub struct Weighing {
    pub balance: Balance,
    pub walk: Walk,
    /// The few points of either side that the proposal covers worst.
    pub outliers: Points,
    /// In a frugal run's last weighing: the points of both sides, whose weights sum to the mass.
    pub samples: Option<Draws>,
}

impl Site {
    /// KL(target ‖ proposal), whatever bridge lies between them; 0 until it has been weighed.
    pub fn direct_divergence(&self) -> f64 {
        let Some(Weighing { balance, walk, .. }) = self.weighing.as_deref() else { return 0.0 };
        let inside: Vec<f64> =
            walk.log_weights.iter().copied().filter(|value| value.is_finite()).collect();
        (mean(&inside) - balance.log_mass).max(0.0)
    }
}

/// The size of one patch's weighing.
#[derive(Clone, Copy)]
pub struct Sizes {
    pub forward: usize,
    pub walk: WalkPlan,
    pub backward: usize,
}

impl Sizes {
    /// With a path back from every draw of the walk.
    pub fn new(forward: usize, walk: WalkPlan) -> Self {
        Self { forward: forward.next_multiple_of(64), walk, backward: walk.chains * walk.kept }
    }
}

impl Check {
    pub(super) fn add_site(&mut self, origin: Origin, patch: Patch, pool: Points) {
        self.atlas.patches.push(patch);
        self.sites.push(Site {
            origin,
            pool: Arc::new(pool),
            has_strays: false,
            has_new_draws: false,
            age: 0,
            weighing: None,
        });
    }

    /// Each patch's share of some work: half goes by mass, and half evenly.
    pub(super) fn allocation(&self) -> Vec<f64> {
        let even = 0.5 / self.sites.len() as f64;
        self.atlas.shares().into_iter().map(|share| 0.5 * share + even).collect()
    }

    /// Weighs every patch from both sides, and gives it that mass. Only if `by_mode` is the mass
    /// divided among the modes, which can take many evaluations. A patch without `sizes` keeps
    /// its last weighing.
    pub(super) fn weigh(
        &mut self,
        work: Work<'_>,
        sizes: &[Option<Sizes>],
        by_mode: bool,
        stream: Stream,
    ) -> Outcome<()> {
        let terrain = self.terrain(work);
        let weigh = |(index, (site, sizes)): (usize, (&Site, &Option<Sizes>))| {
            let Some(sizes) = sizes else { return Ok(None) };
            let stream = stream.at(index);
            let ahead = forward_count(terrain, index, sizes.forward, stream.named("forward"))?;
            let mut seeds = site.pool.thinned(sizes.walk.chains);
            if terrain.atlas.patches[index].bridge != Bridge::Direct {
                seeds = with_resampled(seeds, &ahead);
            }
            let walk = Walk::new(terrain, index, &seeds, sizes.walk, stream.named("walk"))?;
            let behind = backward(terrain, index, &walk, sizes.backward, stream.named("backward"))?;
            let modes = |points: &Points, count: usize| match by_mode {
                true if count < points.len() => terrain.modes.assign(&points.select(0..count)),
                true => terrain.modes.assign(points),
                false => Ok(Vec::new()),
            };
            let is_last = by_mode && work.case.frugal.is_some();
            let balance = Balance::discounted(
                Side { log_weights: &ahead.log_weights, modes: &modes(&ahead.points, usize::MAX)? },
                Side { log_weights: &behind, modes: &modes(&walk.draws, behind.len())? },
                if is_last { CREDIT } else { 1.0 },
            );
            let floor = balance.log_mass + 4.0;
            let mut outliers = highest(&ahead.points, &ahead.log_weights, floor);
            outliers.extend(&highest(&walk.draws, &walk.log_weights, floor));
            let samples = is_last.then(|| {
                let mut points = ahead.points;
                points.extend(&walk.draws.select(0..behind.len()));
                Draws { points, log_weights: balance.log_parts(&ahead.log_weights, &behind) }
            });
            Ok(Some(Arc::new(Weighing { balance, walk, outliers, samples })))
        };
        let weighings: Outcome<Vec<_>> =
            self.sites.par_iter().zip(sizes).enumerate().map(weigh).collect();
        for ((site, patch), weighing) in
            self.sites.iter_mut().zip(&mut self.atlas.patches).zip(weighings?)
        {
            let Some(weighing) = weighing else { continue };
            if weighing.balance.log_mass.is_finite() {
                patch.log_mass = weighing.balance.log_mass;
            } else {
                patch.log_mass -= 10.0;
            }
            site.weighing = Some(weighing);
        }
        Ok(())
    }

    /// Those of the patches that have been weighed, with their indices.
    pub(super) fn balances(&self) -> impl Iterator<Item = (usize, &Balance)> {
        let sites = self.sites.iter().enumerate();
        sites.filter_map(|(index, site)| Some((index, &site.weighing.as_ref()?.balance)))
    }

    /// log Z and its standard error, by the patches that have been weighed.
    pub(super) fn total(&self) -> [f64; 2] {
        let log_z =
            log_sum_exp(&self.balances().map(|(_, own)| own.log_mass).collect::<Vec<f64>>());
        let error = |(_, own): (usize, &Balance)| {
            ((own.log_mass - log_z).exp() * own.stderr.min(10.0)).powi(2)
        };
        [log_z, self.balances().map(error).sum::<f64>().sqrt()]
    }
}

/// Every other seed is replaced by the end of a forward path, drawn by weight.
fn with_resampled(seeds: Points, ahead: &Draws) -> Points {
    let weights = Weights::new(&ahead.log_weights)
        .filter(|weights| weights.ess() * ahead.points.len() as f64 > 100.0);
    let Some(weights) = weights else { return seeds };
    let totals = running_totals(&weights.normalised);
    let mut mixed = Points::new(seeds.dim());
    for index in 0..seeds.len() {
        match index % 2 {
            0 => mixed.push(seeds.point(index)),
            _ => mixed.push(ahead.points.point(locate(&totals, index as f64 / seeds.len() as f64))),
        }
    }
    mixed
}

/// The few points with the highest log-weights above `floor`.
fn highest(points: &Points, log_weights: &[f64], floor: f64) -> Points {
    let mut indices: Vec<usize> =
        (0..log_weights.len()).filter(|&index| log_weights[index] > floor).collect();
    indices.sort_by(|&a, &b| log_weights[b].total_cmp(&log_weights[a]));
    indices.dedup_by_key(|index| log_weights[*index].to_bits());
    points.select(indices.into_iter().take(16))
}
