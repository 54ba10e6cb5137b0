//! The last weighing, a slice at a time, and the answer that it gives.

use std::sync::Arc;

use rayon::prelude::*;

use super::{Context, Estimator};
use crate::estimator::answer::WeightEstimate;
use crate::estimator::plan::{Job, Plan};
use crate::estimator::strata::{Origin, Weighing};
use crate::ground::halt::Outcome;

/// The number of final samples that the repeats of an annealed path are planned for, and their range.
const SAMPLES: f64 = 65_536.0;
const REPEATS: [usize; 2] = [4, 64];

impl Estimator {
    pub(super) fn finish(&mut self, context: Context<'_>, jobs: &[Job]) -> Outcome<()> {
        if !self.strata.is_finishing() {
            self.relabel(context);
            self.modes = self.modes.clone().within(self.strata.regions());
        }
        let target = self.stratified(context);
        let weighings = jobs.par_iter().map(|&(index, size)| {
            let stratum = &target.strata[index];
            let weigh = |seeds| {
                Weighing::new(target, index, seeds, size, context.stream.at(index))?
                    .labelled(target.modes)
            };
            match stratum.weighing() {
                Some(earlier) if stratum.progress.is_final => {
                    Ok(earlier.joined(weigh(&earlier.ends())?))
                }
                // No fit has seen these draws. Chains from those that it has would make the mass too low.
                Some(earlier) => weigh(&earlier.chains.draws.points),
                None => weigh(&stratum.progress.draws),
            }
        });
        let weighings = weighings.collect::<Outcome<Vec<_>>>()?;
        for (&(index, _), weighing) in jobs.iter().zip(weighings) {
            let stratum = &mut self.strata[index];
            stratum.step =
                if stratum.path_cost() > 1 { stratum.step } else { weighing.chains.step };
            stratum.progress.weighing = Some(Arc::new(weighing));
            (stratum.progress.is_final, stratum.progress.has_moved) = (true, false);
        }
        self.doubts = self.weighing_warnings(context);
        Ok(())
    }

    /// By the strata whose last weighing has begun.
    pub(super) fn weights(&self) -> Option<WeightEstimate> {
        let last = self.strata.iter().filter(|own| own.progress.is_final);
        let estimates: Vec<_> = last.filter_map(|own| Some((own.basin, own.estimate()?))).collect();
        WeightEstimate::new(&estimates, self.modes.count())
    }

    /// It takes no evaluation, so that it can follow any limit or failure.
    pub(super) fn stop(&mut self, context: Context<'_>) -> Outcome<()> {
        self.is_done = true;
        // Where a limit came before the last weighing, the latest round stands in for it.
        if self.strata.iter().any(|own| !own.progress.is_final && own.weighing().is_some()) {
            let modes = self.modes.clone().without_ascents().within(self.strata.regions());
            for stratum in self.strata.iter_mut().filter(|own| !own.progress.is_final) {
                let labelled =
                    stratum.weighing().map(|own| own.clone().labelled(&modes)).transpose()?;
                stratum.progress.is_final = labelled.is_some();
                stratum.progress.weighing = labelled.map(Arc::new);
            }
            self.doubts = self.weighing_warnings(context);
        }
        self.answer.weights = self.weights();
        let region = context.inputs.scene(&self.strata, "census").region();
        self.answer.reach = (!self.modes.are_complete).then(|| self.search.census.reach(region));
        self.warn(context);
        if self.answer.weights.is_none() {
            self.answer.added.clear();
            self.answer.parts.clear();
            return Ok(());
        }
        let log_masses = self.log_masses();
        self.strata.iter_mut().zip(log_masses).for_each(|(own, log_mass)| own.log_mass = log_mass);
        let wanted = context.inputs.plan.samples;
        self.samples = (wanted > 0)
            .then(|| self.strata.pooled(wanted, context.stream))
            .flatten()
            .map(Arc::new);

        let has_part = self.strata.iter().any(|own| matches!(own.progress.origin, Origin::Part(_)));
        self.answer.has_unshown_mass = has_part || self.strays_taken > 0;
        self.answer.repeats = self.repeats(context.inputs.plan);
        self.answer.strata = std::mem::take(&mut self.strata);
        self.answer.strata.iter_mut().for_each(|own| own.progress = Default::default());
        Ok(())
    }

    /// The final samples that each annealed path is to give. They get about half as many paths as
    /// their weighing did, or enough for the mean of a derived quantity.
    fn repeats(&self, plan: &Plan) -> usize {
        let (mut share, mut paths, mut ess) = (0.0, 0.0, 0.0);
        for (stratum, own) in self.strata.iter().zip(self.strata.shares()) {
            let Some(weighing) = stratum.weighing().filter(|_| stratum.path_cost() > 1) else {
                continue;
            };
            share += own;
            paths += 0.5 * weighing.forward.points.len() as f64;
            ess += own * weighing.estimate.ess;
        }
        if plan.has_derived {
            // A probability has a variance of a quarter at most.
            paths = paths.max(0.25 * share.powi(3) / (ess * (1.5 * plan.precision).powi(2)));
        }
        ((SAMPLES * share / paths) as usize).next_power_of_two().clamp(REPEATS[0], REPEATS[1])
    }
}
