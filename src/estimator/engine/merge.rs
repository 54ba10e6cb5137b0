//! One stratum in place of them all, where the modes are too many to list or too curved to fit.

use std::sync::Arc;

use super::bridge::GOAL;
use super::{Context, Estimator};
use crate::estimator::peaks::Peak;
use crate::estimator::plan::MergeKind;
use crate::estimator::strata::{Origin, Proposal, Size, Strata, Weighing};
use crate::ground::halt::Outcome;
use crate::ground::math::points::Points;
use crate::ground::warning::Warning;

/// The divergence that one stratum must reach, over its bridge, to replace them all.
const GOOD_ENOUGH: f64 = 1.2;
/// The draws that a product is first fitted to.
const FIRST_DRAWS: usize = 8192;
/// It is refitted at most so often, and until its mass stops rising.
const ROUNDS: usize = 8;
/// A product with a larger divergence than this, after two rounds, is of no use.
const HOPELESS: f64 = 4.0;

impl Estimator {
    /// Paths may take `path_cost` evaluations each.
    pub(super) fn merge(
        &mut self,
        context: Context<'_>,
        kind: MergeKind,
        path_cost: usize,
    ) -> Outcome<()> {
        self.merges_tried.push(kind);
        let mut merged = Self { history: Vec::new(), ..self.clone() };
        // A list that only takes long is better than a product that must be annealed.
        let is_failing = self.left_out > Warning::MASS_THAT_MATTERS
            || self.summary(context.inputs).divergence() > GOOD_ENOUGH;
        let (is_promising, text) = match kind {
            MergeKind::Product => (
                merged.fit_product(context)? < if is_failing { HOPELESS } else { GOOD_ENOUGH },
                "The modes are too many to list, so the whole density is weighed as one, with moves of one coordinate at a time.",
            ),
            MergeKind::Gaussian => (
                merged.fit_gaussian(context)?,
                "No local fit serves, so the whole density is annealed from one Gaussian.",
            ),
        };
        if !is_promising {
            return Ok(());
        }
        let is_close =
            merged.strata[0].weighing().is_some_and(|own| own.direct_divergence() < GOAL);
        let best = merged.choose_bridge(context, 0, if is_close { 0 } else { path_cost }, false)?;
        // Paths that agree with one another may all have missed the mass.
        if best.divergence < GOOD_ENOUGH && best.log_mass > self.total()[0] - GOAL {
            merged.strata[0].bridge = best.bridge;
            merged.strata[0].progress.is_bridge_chosen = true;
            merged.answer.tell(text.to_owned());
            if !self.modes.are_complete {
                merged.answer.tell(
                    "Each listed mode's weight includes any unlisted ones near it.".to_owned(),
                );
            }
            merged.spending.dilution = 1.0;
            merged.doubts.clear();
            (merged.left_out, merged.has_had_strays) = (0.0, false);
            merged.log_dropped = f64::NEG_INFINITY;
            *self = merged;
        }
        Ok(())
    }

    /// Whether one stratum has replaced those of the modes.
    pub(super) fn is_merged(&self) -> bool {
        self.strata.first().is_some_and(|own| own.progress.origin == Origin::Particles)
    }

    /// Modes that are rings or ridges, as under a symmetry of rotation, defeat every local fit. If
    /// the barriers between them are low, annealing from one wide Gaussian does better.
    fn fit_gaussian(&mut self, context: Context<'_>) -> Outcome<bool> {
        let particles = self.search.uncovered(&self.strata, f64::NEG_INFINITY).0;
        let proposal = Proposal::fit(&particles, false, 1, context.stream, context.interrupt)?;
        self.weigh_alone(context, proposal, particles, Size::new(1024, 1024, 24, 2))?;
        Ok(true)
    }

    /// Where modes multiply across the coordinates, moves of one coordinate pass between them, and
    /// so set right the shares that the first draws have. It returns the product's divergence.
    fn fit_product(&mut self, context: Context<'_>) -> Outcome<f64> {
        let mut draws =
            self.search.uncovered(&self.strata, f64::NEG_INFINITY).0.thinned(FIRST_DRAWS / 2);
        let each = (FIRST_DRAWS - draws.len()).div_ceil(self.strata.len());
        for (index, stratum) in self.strata.iter().enumerate() {
            draws.extend(&match stratum.progress.draws.len() > each {
                true => stratum.progress.draws.thinned(each),
                false => stratum.proposal.sample(each, context.stream.at(index)),
            });
        }
        let mut peaks: Vec<Peak> = self.search.register.peaks().cloned().collect();
        peaks.sort_by(|a, b| b.log_mass().total_cmp(&a.log_mass()));
        let (mut divergence, mut log_mass) = (f64::INFINITY, f64::NEG_INFINITY);
        for round in 0..ROUNDS {
            let stream = context.stream.named("product").at(round);
            let proposal = Proposal::product(&draws, &peaks, stream, context.interrupt)?;
            let size = Size::new(4096, FIRST_DRAWS, 8, 16);
            let weighing =
                self.weigh_alone(Context { stream, ..context }, proposal, draws, size)?;
            let estimate = &weighing.estimate;
            let has_settled =
                estimate.log_mass < log_mass + estimate.stderr && estimate.disagreement() == 0.0;
            (divergence, log_mass) = (weighing.direct_divergence(), estimate.log_mass);
            if (round > 1 && has_settled) || (round > 0 && divergence > HOPELESS) {
                break;
            }
            draws = weighing.chains.draws.points.clone();
        }
        Ok(divergence)
    }

    fn weigh_alone(
        &mut self,
        context: Context<'_>,
        proposal: Proposal,
        draws: Points,
        size: Size,
    ) -> Outcome<Arc<Weighing>> {
        let log_z = std::mem::take::<Strata>(&mut self.strata).log_z();
        self.strata.add(Origin::Particles, proposal, log_z, draws);
        let seeds = &self.strata[0].progress.draws;
        let weighing =
            Arc::new(Weighing::new(self.stratified(context), 0, seeds, size, context.stream)?);
        self.strata[0].progress.weighing = Some(Arc::clone(&weighing));
        self.strata[0].take_weighing();
        Ok(weighing)
    }
}
