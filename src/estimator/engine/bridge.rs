//! Choosing a bridge for each stratum whose fit is still far from the target.
//!
//! Annealing closes any gap, at a cost in evaluations. A diffusion trained on the draws takes none,
//! so it serves where the density is too costly to anneal.

use rayon::prelude::*;

use super::{Context, Estimator};
use crate::estimator::modes::HEAVY;
use crate::estimator::plan::BridgeKind;
use crate::estimator::strata::{Bridge, MAX_LEVELS, Proposal, Stratified, trial};
use crate::ground::halt::Outcome;

/// The divergence that annealing aims for, in nats. It falls as one over the levels.
pub const GOAL: f64 = 0.35;
const FIRST_LEVELS: usize = 6;
/// A density with this many operations is costly.
const COSTLY: usize = 20_000;
/// Diffusions are trained for at most so many strata, each for so many updates, on at least so many draws.
const MAX_DIFFUSIONS: usize = 4;
const UPDATES: f64 = 1500.0;
const TRAINING_DRAWS: usize = 2048;

/// A bridge, and what a small weighing over it gave.
pub struct Trial {
    pub bridge: Bridge,
    pub divergence: f64,
    pub log_mass: f64,
}

impl Estimator {
    /// The `strata` come with the heaviest first.
    pub(super) fn bridge(
        &mut self,
        context: Context<'_>,
        strata: &[usize],
        path_cost: usize,
    ) -> Outcome<()> {
        let shares = self.strata.shares();
        let choose = |(rank, &index): (usize, &usize)| {
            let may_train =
                rank < MAX_DIFFUSIONS && (shares[index] > HEAVY || shares.len() <= MAX_DIFFUSIONS);
            Ok(self.choose_bridge(context, index, path_cost, may_train)?.bridge)
        };
        let bridges: Vec<Bridge> =
            strata.par_iter().enumerate().map(choose).collect::<Outcome<_>>()?;
        let levels = bridges.iter().filter_map(|bridge| match bridge {
            Bridge::Annealed { levels } => Some(levels),
            _ => None,
        });
        if let Some(most) = levels.max() {
            self.answer.tell(format!("Annealed over up to {most} levels, where a fit is poor."));
        }
        if bridges.iter().any(|bridge| matches!(bridge, Bridge::Diffusion { .. })) {
            self.answer.tell("Trained a diffusion on the draws, where a fit is poor.".to_owned());
        }
        for (&index, bridge) in strata.iter().zip(bridges) {
            let stratum = &mut self.strata[index];
            stratum.progress.is_final &= bridge == stratum.bridge;
            (stratum.bridge, stratum.progress.is_bridge_chosen) = (bridge, true);
        }
        Ok(())
    }

    /// For paths that may take `path_cost` evaluations each.
    pub(super) fn choose_bridge(
        &self,
        context: Context<'_>,
        index: usize,
        path_cost: usize,
        may_train: bool,
    ) -> Outcome<Trial> {
        let (stratum, plan) = (&self.strata[index], context.inputs.plan);
        let direct = |divergence, log_mass| Trial { bridge: Bridge::Direct, divergence, log_mass };
        let Some(weighing) = stratum.weighing() else {
            return Ok(direct(f64::INFINITY, f64::NEG_INFINITY));
        };
        let stream = context.stream.named("bridge").at(index);
        let mut strata = self.strata.clone();
        let mut try_bridge = |bridge: Bridge| -> Outcome<Trial> {
            strata[index].bridge = bridge.clone();
            let target = Stratified { strata: &strata, ..self.stratified(context) };
            let estimate = trial(target, index, &weighing.chains.draws, stream)?;
            // Where the sides do not overlap, Bennett's estimate can lie beyond both.
            let gap = (estimate.upper_bound - estimate.forward_log_mass).abs();
            let least = if estimate.effective < 5.0 { gap } else { 0.0 };
            let divergence = estimate.divergence().max(least);
            Ok(Trial { bridge, divergence, log_mass: estimate.log_mass })
        };

        let mut best = direct(weighing.direct_divergence(), weighing.estimate.log_mass);
        let most = (path_cost / stratum.leaps()).min(MAX_LEVELS);
        if plan.bridge.is_none_or(|kind| kind == BridgeKind::Annealing) && most >= 3 {
            let mut levels = FIRST_LEVELS.min(most);
            for attempt in 0..3 {
                let tried = try_bridge(Bridge::Annealed { levels })?;
                let divergence = tried.divergence;
                let wanted =
                    ((levels as f64 * divergence / GOAL) as usize).min(16 * levels).min(most);
                if divergence < 0.8 * best.divergence || divergence < GOAL {
                    best = tried;
                } else if attempt > 0 {
                    break;
                }
                if 2 * wanted < 3 * levels {
                    break;
                }
                levels = wanted;
            }
        }
        let is_costly = context.inputs.density.cost().operations >= COSTLY || plan.budget.is_some();
        let wants_diffusion = plan
            .bridge
            .map_or(is_costly && best.divergence > 1.0, |kind| kind == BridgeKind::Diffusion);
        if wants_diffusion && may_train && stratum.progress.draws.len() >= TRAINING_DRAWS {
            let Proposal { warp, mixture, .. } = &stratum.proposal;
            let warped = warp.invert_all(&stratum.progress.draws).0;
            let updates = (UPDATES * plan.effort.clamp(0.1, 8.0)) as usize;
            let parameters = context.inputs.diffusions.train(mixture, &warped, updates, stream)?;
            let tried = try_bridge(Bridge::Diffusion { parameters })?;
            if plan.bridge.is_some() || tried.divergence < best.divergence {
                best = tried;
            }
        }
        Ok(best)
    }
}
