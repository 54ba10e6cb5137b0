//! One patch for the whole target, where many fit it badly.
//!
//! Modes that are rings or ridges, as under a symmetry of rotation, defeat every local fit. If the
//! barriers between them are low, annealing from one wide Gaussian does better.

use super::atlas::{Atlas, Patch};
use super::finding::Event;
use super::proposal::Proposal;
use super::site::{Origin, Sizes};
use super::walk::WalkPlan;
use super::{Check, Phase, Work};
use crate::ground::halt::Outcome;

/// It is tried with more patches than this, if their mean divergence in nats is above the second.
const MANY_PATCHES: usize = 8;
const BAD_FIT: f64 = 1.5;
/// The divergence that annealing must then reach.
const GOOD_ENOUGH: f64 = 1.2;

impl Check {
    /// Returns whether it merged the patches, and so left only the last weighing to do.
    pub(super) fn try_merging(&mut self, work: Work<'_>, divergence: f64) -> Outcome<bool> {
        if self.sites.len() <= MANY_PATCHES
            || divergence < BAD_FIT
            || !self.survey.has_particles()
            || self.is_pinched()
        {
            return Ok(false);
        }
        let stream = work.case.stream.named("merging");
        let particles = self.survey.uncovered(&self.atlas, f64::NEG_INFINITY).0;
        let proposal = Proposal::fit(&particles, false, 1, stream, work.interrupt)?;
        let mut merged = Self {
            atlas: Atlas::default(),
            sites: Vec::new(),
            history: Vec::new(),
            ..self.clone()
        };
        merged.add_site(
            Origin::Particles { are_few: false },
            Patch::new(proposal, self.atlas.log_z()),
            particles,
        );
        merged.weigh(work, &[Some(Sizes::new(1024, WalkPlan::new(1024, 24, 2)))], false, stream)?;
        merged.atlas.patches[0].step =
            merged.sites[0].weighing.as_ref().map_or(0.1, |own| own.walk.step);

        let (bridge, divergence) =
            merged.choose_bridge(work, 0, merged.path_cost(work, &[0]), false)?;
        if divergence > GOOD_ENOUGH {
            return Ok(false);
        }
        merged.atlas.patches[0].bridge = bridge;
        let text =
            "No local fit serves, so the whole density is annealed from one Gaussian.".to_owned();
        merged.finding.events.push(Event::nowhere(text));
        *self = Self { phase: Phase::Closing, overhead_ratio: 0.0, ..merged };
        Ok(true)
    }
}
