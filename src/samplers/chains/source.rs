//! Where a run's reference samples come from.

use std::sync::Arc;

use super::Chains;
use crate::ground::halt::Outcome;
use crate::ground::math::points::Points;
use crate::methods::mcmc::ReferenceSamples;

#[derive(Clone)]
pub enum Source {
    Running(Chains),
    /// The user's own draws, or those of a saved run with its chains' acceptance.
    Given(Arc<ReferenceSamples>, Vec<f64>),
}

impl Source {
    pub fn chains(&self) -> Option<&Chains> {
        match self {
            Self::Running(chains) => Some(chains),
            Self::Given(..) => None,
        }
    }

    /// Whether its chains continue those of a run on a nearby target.
    pub fn is_continued(&self) -> bool {
        self.chains().is_some_and(Chains::is_continued)
    }

    pub fn advance(&mut self) -> Outcome<()> {
        match self {
            Self::Running(chains) => chains.advance(),
            Self::Given(..) => Ok(()),
        }
    }

    pub fn samples(&self) -> &Arc<ReferenceSamples> {
        match self {
            Self::Running(chains) => chains.samples(),
            Self::Given(samples, _) => samples,
        }
    }

    /// For each start group; empty if unknown.
    pub fn acceptance(&self) -> Vec<f64> {
        match self {
            Self::Running(chains) => chains.acceptance(),
            Self::Given(_, acceptance) => acceptance.clone(),
        }
    }

    pub fn planned_samples(&self) -> usize {
        self.chains().map_or(self.samples().points.len(), Chains::planned_samples)
    }

    /// Where the chains are now, if they run here.
    pub fn positions(&self) -> Points {
        self.chains().map_or_else(|| Points::new(self.samples().points.dim()), Chains::positions)
    }
}
