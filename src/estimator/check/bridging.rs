//! Choosing a bridge for each patch whose fit is still far from the target.
//!
//! Annealing closes any gap, at a cost in evaluations. A diffusion trained on the draws takes none,
//! so it serves where the density is too costly to anneal.

use rayon::prelude::*;

use super::atlas::{Atlas, Bridge, MAX_LEVELS, Terrain};
use super::bennett::{Balance, Side};
use super::finding::Event;
use super::paths::{backward, forward_count};
use super::site::{Origin, Weighing};
use super::{BridgeKind, Check, CheckSettings, Phase, Work};
use crate::ground::halt::Outcome;
use crate::ground::math::random::Stream;
use crate::samplers::diffusion::DrawnDiffusion;

/// A patch with a lower ESS gets a bridge.
const LEAST_ESS: f64 = 0.3;
/// The divergence that annealing aims for, in nats. It falls as one over the levels.
const GOAL: f64 = 0.25;
const DERIVED_EFFORT: f64 = 5.0;
const FIRST_LEVELS: usize = 6;

/// The paths that all the bridged patches need between them, for both sides and the final samples.
const PATHS: f64 = 8192.0;
/// A density with this many operations is costly.
const COSTLY: usize = 20_000;
/// Diffusions are trained for at most so many patches, each for so many updates.
const MAX_DIFFUSIONS: usize = 4;
const UPDATES: f64 = 1500.0;

impl Check {
    /// How many times the usual work goes into the last weighing and the final samples. Derived
    /// quantities rest on those samples alone, and annealed ones are few.
    pub(super) fn extra_effort(&self, work: Work<'_>) -> f64 {
        let patches = self.atlas.patches.iter().zip(self.atlas.shares());
        let annealed: f64 =
            patches.filter(|(patch, _)| patch.path_cost() > 1).map(|(_, share)| share).sum();
        let CheckSettings { seconds, evaluations, .. } = work.case.settings;
        let is_needed = annealed > 0.5 && work.case.problem.derived.count() > 0;
        if is_needed && work.case.frugal.is_none() && seconds.is_none() && evaluations.is_none() {
            DERIVED_EFFORT
        } else {
            1.0
        }
    }

    /// The evaluations that are left for the last weighing and the final samples.
    pub(super) fn remainder(&self, work: Work<'_>) -> f64 {
        let least =
            if work.case.settings.evaluations.is_some() || self.is_pinched() { 0.0 } else { 0.3 };
        (1.0 - self.spent(work)).max(least) * self.allowance as f64
    }

    pub(super) fn build_bridges(&mut self, work: Work<'_>) -> Outcome<()> {
        self.phase = Phase::Closing;
        self.drop_empty(work, true);
        let log_z = self.atlas.log_z();
        let is_needy = |&(index, balance): &(usize, &Balance)| {
            // Fewer paths over a bridge save time, but seldom evaluations.
            let slack: f64 = if work.case.frugal.is_some() { 3.0 } else { 1.0 };
            let is_poor = balance.ess < LEAST_ESS / slack.powi(2)
                || balance.divergence() > slack
                || balance.disagreement() > 0.02;
            let is_named = matches!(self.sites[index].origin, Origin::Mode(_))
                && self.sites.len() <= 8
                && balance.stderr > 0.015;
            is_poor
                && ((is_named && work.case.frugal.is_none())
                    || balance.ceiling - log_z > (0.003 * slack).ln())
        };
        let allocation = self.allocation();
        let mut needy: Vec<usize> =
            self.balances().filter(is_needy).map(|(index, _)| index).collect();
        needy.sort_by(|&a, &b| allocation[b].total_cmp(&allocation[a]));
        let path_cost = self.path_cost(work, &needy);
        let shares = self.atlas.shares();
        let choose = |(rank, &index): (usize, &usize)| {
            let may_train = rank < MAX_DIFFUSIONS
                && (shares[index] > 0.05 || self.sites.len() <= MAX_DIFFUSIONS);
            Ok(self.choose_bridge(work, index, path_cost, may_train)?.0)
        };
        let bridges: Vec<Bridge> =
            needy.par_iter().enumerate().map(choose).collect::<Outcome<_>>()?;
        let levels = bridges.iter().filter_map(|bridge| match bridge {
            Bridge::Annealed { levels } => Some(levels),
            _ => None,
        });
        let annealing = levels
            .max()
            .map(|most| format!("Annealed over up to {most} levels, where a fit is still poor."));
        let has_diffusion = bridges.iter().any(|bridge| matches!(bridge, Bridge::Diffusion { .. }));
        let training = has_diffusion
            .then(|| "Trained a diffusion on the draws, where a fit is still poor.".to_owned());
        self.finding.events.extend(annealing.into_iter().chain(training).map(Event::nowhere));
        for (index, bridge) in needy.into_iter().zip(bridges) {
            self.atlas.patches[index].bridge = bridge;
        }
        Ok(())
    }

    /// The evaluations that a path can have, if these patches get bridges.
    pub(super) fn path_cost(&self, work: Work<'_>, patches: &[usize]) -> f64 {
        let allocation = self.allocation();
        let paths: f64 = patches.iter().map(|&index| (PATHS * allocation[index]).max(1024.0)).sum();
        let paths = if self.budget.is_some() { paths / 2.0 } else { paths };
        0.7 * self.remainder(work) / paths
    }

    /// For paths that may take `path_cost` evaluations each. It comes with its divergence.
    pub(super) fn choose_bridge(
        &self,
        work: Work<'_>,
        index: usize,
        path_cost: f64,
        may_train: bool,
    ) -> Outcome<(Bridge, f64)> {
        let (patch, site) = (&self.atlas.patches[index], &self.sites[index]);
        let Some(weighing) = &site.weighing else { return Ok((Bridge::Direct, f64::INFINITY)) };
        let settings = work.case.settings;
        let stream = work.case.stream.named("bridge").at(index);
        let mut atlas = self.atlas.clone();
        let mut trial = |bridge: &Bridge| {
            atlas.patches[index].bridge = bridge.clone();
            self.try_bridge(work, &atlas, index, weighing, stream)
        };

        let mut best = (Bridge::Direct, weighing.balance.divergence());
        let most = ((path_cost / patch.leaps() as f64) as usize).min(MAX_LEVELS);
        if settings.bridge.is_none_or(|kind| kind == BridgeKind::Annealing) && most >= 3 {
            let mut levels = FIRST_LEVELS.min(most);
            for attempt in 0..3 {
                let bridge = Bridge::Annealed { levels };
                let divergence = trial(&bridge)?.divergence();
                let wanted =
                    ((levels as f64 * divergence / GOAL) as usize).min(16 * levels).min(most);
                if divergence < 0.8 * best.1 || divergence < GOAL {
                    best = (bridge, divergence);
                } else if attempt > 0 {
                    break;
                }
                if 2 * wanted < 3 * levels {
                    break;
                }
                levels = wanted;
            }
        }
        let is_costly = work.density.cost().operations >= COSTLY
            || settings.evaluations.is_some()
            || self.budget.is_some();
        let wants_diffusion =
            settings.bridge.map_or(is_costly && best.1 > 1.0, |kind| kind == BridgeKind::Diffusion);
        if wants_diffusion
            && may_train
            && site.pool.len() >= if work.case.frugal.is_some() { 4096 } else { 1024 }
        {
            let warped = patch.proposal.warp.invert_all(&site.pool).0;
            let updates = (UPDATES * settings.effort.clamp(0.1, 8.0)) as usize;
            let parameters = DrawnDiffusion::train(
                &patch.proposal.mixture,
                &warped,
                updates,
                work.case.backend,
                stream,
                work.interrupt,
            )?;
            let bridge = Bridge::Diffusion { parameters };
            let divergence = trial(&bridge)?.divergence();
            if divergence < best.1 {
                best = (bridge, divergence);
            }
        }
        Ok(best)
    }

    /// A small weighing over a patch's bridge in `atlas`, back from its last walk.
    fn try_bridge(
        &self,
        work: Work<'_>,
        atlas: &Atlas,
        index: usize,
        weighing: &Weighing,
        stream: Stream,
    ) -> Outcome<Balance> {
        let terrain = Terrain { atlas, ..self.terrain(work) };
        let count = weighing.walk.draws.len().min(if atlas.patches[index].path_cost() > 1 {
            256
        } else {
            2048
        });
        let ahead = forward_count(terrain, index, count, stream.named("forward"))?;
        let behind = backward(terrain, index, &weighing.walk, count, stream.named("backward"))?;
        Ok(Balance::new(
            Side { log_weights: &ahead.log_weights, modes: &[] },
            Side { log_weights: &behind, modes: &[] },
        ))
    }
}
