//! Scoring a finished run against the truth. Its cost is not the run's.

use serde::Serialize;

use crate::ground::halt::{Interrupt, Outcome};
use crate::ground::math::weights::total_variation;
use crate::methods::metrics::{Distance, ExactSamples, ForwardScores, Marginals, WeightFault};
use crate::problems::truth::GroundTruth;
use crate::runs::method::{FinalSamples, FinishedRun, Setup};

/// Whatever the target or the sampler does not allow is `None`.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Scores {
    /// The total variation of the mode weights or, for a target scored by marginals, their mean
    /// absolute error.
    pub raw_error: Option<f64>,
    pub weighted_error: Option<f64>,
    pub standing: Option<WeightFault>,
    pub w2: Option<Distance>,
    pub mmd: Option<Distance>,
    pub sliced_ks: Option<Distance>,
    pub eubo: Option<f64>,
    pub forward_log_z: Option<f64>,
    pub forward_ess: Option<f64>,
    /// What was spent over the budget, if it was passed by more than a tenth.
    pub overrun: Option<f64>,
}

/// The sampler's, if the run has one.
fn own_samples<'a>(run: &FinishedRun<'a>) -> &'a FinalSamples {
    run.sampler.map_or(run.samples, |own| own.samples)
}

/// For a target that is scored by them, the chances that its coordinates are positive.
pub fn marginals(run: &FinishedRun<'_>) -> Option<Marginals> {
    let log_weights =
        run.conclusion.estimate.weighted.as_ref().map(|_| &run.samples.log_weights[..]);
    let truth = &run.truth.exact.as_ref()?.marginals;
    let weighted = Marginals::new(truth, &run.samples.first_points, log_weights)?.weighted;
    Some(Marginals { weighted, ..Marginals::new(truth, &own_samples(run).first_points, None)? })
}

impl Scores {
    /// The true mode weights or, failing those, those of a race's second opinion.
    pub fn best_weights<'a>(setup: &'a Setup, truth: &'a GroundTruth) -> Option<&'a [f64]> {
        let exact = truth.exact.as_ref().map(|exact| &exact.weights[..]);
        exact.or_else(|| setup.race.as_ref()?.weights.as_deref())
    }

    pub fn new(
        run: &FinishedRun<'_>,
        exact: Option<&ExactSamples>,
        interrupt: &Interrupt,
    ) -> Outcome<Self> {
        let estimate = &run.conclusion.estimate;
        let truth = Self::best_weights(run.setup, run.truth);
        let distances = exact
            .map(|exact| exact.measure(&own_samples(run).first_points, interrupt))
            .transpose()?
            .flatten();
        let weigher = run.sampler.and_then(|own| own.training.sampler.inspect());
        let weigher = weigher.filter(|_| run.conclusion.weighting.is_normalised());
        let forward = match weigher.zip(exact) {
            Some((weigher, exact)) => ForwardScores::new(
                &weigher.weigh_exact(&exact.samples, run.setup.stream("forward"))?,
            ),
            None => None,
        };
        let [raw_error, weighted_error] = match &marginals(run) {
            Some(found) => [Some(&found.raw), found.weighted.as_ref()]
                .map(|chances| Some(found.error(chances?))),
            None => [
                Some(&estimate.raw),
                estimate.weighted.as_ref().map(|weighted| &weighted.mode_weights),
            ]
            .map(|weights| Some(total_variation(weights?, truth?))),
        };
        let [w2, mmd, sliced_ks] =
            [0, 1, 2].map(|index| distances.map(|distances| distances[index]));
        Ok(Self {
            raw_error,
            weighted_error,
            standing: truth.and_then(|truth| WeightFault::of(&estimate.raw, truth, estimate.count)),
            w2,
            mmd,
            sliced_ks,
            eubo: forward.map(|forward| forward.eubo),
            forward_log_z: forward.map(|forward| forward.log_z),
            forward_ess: forward.map(|forward| forward.ess),
            overrun: None,
        })
    }
}
