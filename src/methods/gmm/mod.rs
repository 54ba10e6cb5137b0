//! A Gaussian mixture, fitted to samples by EM.
//!
//! Noble et al. (2025), Section 3.2.

mod distortion;
mod em;
mod search;
mod seeding;

use std::sync::Arc;

pub use self::distortion::Distortion;
use self::em::{Data, Em};
use self::search::Search;
use crate::ground::halt::{Halt, Interrupt, Outcome, check_memory};
use crate::ground::math::frame::Frame;
use crate::ground::math::mixture::Mixture;
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::ground::settings::{Field, choice};
use crate::methods::mcmc::ReferenceSamples;

/// The most dimensions in which covariances may be full.
const MAX_FULL_DIM: usize = 256;

choice! {
    /// The covariances of a fitted mixture.
    Covariance {
        Diagonal = "Diagonal",
        Full = "Full",
    }
}

/// What to fit. Whatever is `None` is chosen by the likelihood of held-out draws.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct FitSettings {
    pub components: Option<usize>,
    pub covariance: Option<Covariance>,
    /// Where the search for the components ends, unless there are more modes than that.
    pub most_components: Option<usize>,
    /// Left open, covariances are diagonal if a mode has a direction of less variance than this.
    pub least_variance: f64,
    pub distortion: Distortion,
}

impl FitSettings {
    pub fn components_field() -> Field {
        let help = "The number of Gaussians. Left automatic, it starts at one for each mode and doubles while that fits unseen draws better.";
        Field::new("components", "Components J", help).integer(1, 1024)
    }

    pub fn covariance_field() -> Field {
        let help = "Full covariances can tilt; diagonal ones are cheaper and need fewer samples.";
        Field::new("covariance", "Covariance", help).choice::<Covariance>()
    }
}

/// The size and kind of a mixture.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Family {
    pub components: usize,
    pub covariance: Covariance,
}

/// A fitted mixture.
#[derive(Clone, Debug)]
pub struct Reference {
    pub frame: Frame,
    /// In the frame's standardised coordinates.
    pub mixture: Mixture,
}

impl Reference {
    pub fn in_target_coordinates(&self) -> Mixture {
        self.frame.mixture_to_target(&self.mixture)
    }

    /// A mixture that is in the target's coordinates already.
    pub fn unframed(mixture: Mixture) -> Self {
        Self { frame: Frame::identity(mixture.dim()), mixture }
    }

    /// At points in the target's coordinates. Unlike a covariance in those, it bears any ratio of units.
    pub fn log_densities(&self, points: &Points) -> Vec<f64> {
        let log_jacobian = self.frame.log_jacobian();
        let values = self.mixture.log_densities(&self.frame.standardise(points.clone()));
        values.into_iter().map(|value| value - log_jacobian).collect()
    }

    /// In the target's coordinates.
    pub fn sample(&self, count: usize, stream: Stream) -> Points {
        let mut points = self.mixture.sample(count, stream);
        points.batches_mut().for_each(|batch| self.frame.to_target(batch));
        points
    }
}

#[derive(Clone)]
enum Phase {
    Searching(Box<Search>),
    Fitting(Em),
}

/// A fit in progress: a search for the family, if it is not given, then EM on all the draws.
/// The final EM starts afresh, so naming the family that a search found gives the same fit.
#[derive(Clone)]
pub struct Fit {
    frame: Frame,
    data: Data,
    stream: Stream,
    phase: Phase,
    distortion: Distortion,
}

impl Fit {
    pub fn new(
        samples: &Arc<ReferenceSamples>,
        settings: FitSettings,
        stream: Stream,
    ) -> Outcome<Self> {
        let dim = samples.points.dim();
        if settings.covariance == Some(Covariance::Full) {
            if dim > MAX_FULL_DIM {
                return Err(Halt::Failed(format!(
                    "full covariances work in at most {MAX_FULL_DIM} dimensions, not {dim}: set `sampler.covariance` to Diagonal"
                )));
            }
            let entries = settings.components.unwrap_or(samples.groups) * dim * dim;
            check_memory(
                entries as f64 * 8.0 * em::COPIES_OF_COVARIANCES,
                "the full covariances",
                "use fewer components, or diagonal ones",
            )?;
        }
        let frame = Frame::of(&samples.points);
        let data = Data::new(samples, &frame, 0..samples.points.len());
        let phase = match Search::candidates(settings, samples).as_slice() {
            &[family] if settings.components.is_some() => {
                Phase::Fitting(Em::seeded(&data, family, stream))
            }
            first => Phase::Searching(Box::new(Search::new(
                samples,
                &frame,
                first.to_vec(),
                settings.components.or(settings.most_components),
                stream.named("search"),
            ))),
        };
        Ok(Self { frame, data, stream, phase, distortion: settings.distortion })
    }

    /// A finished fit, from what [`Self::reference`] and [`Self::log_likelihoods`] gave.
    pub fn restored(
        samples: &ReferenceSamples,
        Reference { frame, mixture }: Reference,
        covariance: Covariance,
        log_likelihoods: &[f64],
        stream: Stream,
    ) -> Self {
        let curve = log_likelihoods.iter().map(|value| value + frame.log_jacobian()).collect();
        let data = Data::new(samples, &frame, 0..samples.points.len());
        Self {
            frame,
            data,
            stream,
            phase: Phase::Fitting(Em::ended(mixture, covariance, curve)),
            distortion: Distortion::default(),
        }
    }

    /// EM on new samples, from where this fit ended and in its frame.
    pub fn continued(&self, samples: &ReferenceSamples) -> Self {
        let data = Data::new(samples, &self.frame, 0..samples.points.len());
        let phase = Phase::Fitting(Em::new(self.em().mixture().clone(), self.em().family()));
        Self {
            frame: self.frame.clone(),
            data,
            stream: self.stream,
            phase,
            distortion: self.distortion,
        }
    }

    /// One iteration of EM.
    pub fn advance(&mut self, interrupt: &Interrupt) -> Outcome<()> {
        match &mut self.phase {
            Phase::Fitting(em) => em.iterate(&self.data, interrupt)?,
            Phase::Searching(search) => {
                if let Some(family) = search.advance(interrupt)? {
                    self.phase = Phase::Fitting(Em::seeded(&self.data, family, self.stream));
                }
            }
        }
        Ok(())
    }

    /// Ends any search with the best family so far, and leaves EM only a trial's iterations.
    pub fn cut_short(&mut self) {
        if let Phase::Searching(search) = &self.phase {
            self.phase = Phase::Fitting(Em::seeded(&self.data, search.best(), self.stream));
        }
        if let Phase::Fitting(em) = &mut self.phase {
            em.max_iterations = search::TRIAL_ITERATIONS;
        }
    }

    fn em(&self) -> &Em {
        match &self.phase {
            Phase::Fitting(em) => em,
            Phase::Searching(search) => search.current(),
        }
    }

    pub fn is_searching(&self) -> bool {
        matches!(self.phase, Phase::Searching(_))
    }

    pub fn is_done(&self) -> bool {
        !self.is_searching() && self.em().is_done()
    }

    /// Iterations done, and the most there can be, for the mixture now being fitted.
    pub fn progress(&self) -> (usize, usize) {
        (self.em().log_likelihoods().len(), self.em().max_iterations)
    }

    pub fn family(&self) -> Family {
        self.em().family()
    }

    /// The mean log-likelihood before each iteration, in the target's coordinates.
    pub fn log_likelihoods(&self) -> Vec<f64> {
        self.em().log_likelihoods().iter().map(|value| value - self.frame.log_jacobian()).collect()
    }

    pub fn reference(&self) -> Reference {
        self.distortion.apply(
            Reference { frame: self.frame.clone(), mixture: self.em().mixture().clone() },
            self.stream,
        )
    }

    /// Runs to the end.
    pub fn finish(mut self, interrupt: &Interrupt) -> Outcome<Reference> {
        while !self.is_done() {
            self.advance(interrupt)?;
        }
        Ok(self.reference())
    }
}

#[cfg(test)]
mod tests;
