//! Where a run's reference samples come from.

use std::sync::Arc;

use super::Chains;
use crate::estimator::modes::Peak;
use crate::ground::halt::Outcome;
use crate::ground::math::lanes::PACK;
use crate::ground::math::mixture::Mixture;
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::methods::mcmc::ReferenceSamples;

/// In batches.
const DRAWS_OF_PEAKS: usize = 4;

#[derive(Clone)]
pub enum Source {
    Running(Chains),
    /// The user's own draws, those of the peaks, or those of a saved run with its chains' acceptance.
    Given(Arc<ReferenceSamples>, Vec<f64>),
}

impl Source {
    /// A few draws of each peak's Laplace approximation, which take no evaluation.
    pub fn of_peaks(peaks: &[Peak], stream: Stream) -> Self {
        let mut points = Points::new(peaks[0].position.len());
        for draw in 0..DRAWS_OF_PEAKS {
            for (mode, peak) in peaks.iter().enumerate() {
                let mixture = Mixture::new(vec![peak.shape.clone()], &[1.0]);
                let mut draws = mixture.sample(PACK, stream.at(mode).at(draw));
                draws.batches_mut().for_each(|batch| peak.frame().to_target(batch));
                points.extend(&draws);
            }
        }
        Self::Given(Arc::new(ReferenceSamples::in_step(points, peaks.len(), PACK)), Vec::new())
    }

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
