//! A normalised density that resembles one part of the target: a Gaussian mixture, warped.
//!
//! The wide copies follow Hesterberg, "Weighted average importance sampling and defensive mixture
//! distributions" (1995).

use std::sync::Arc;

use super::warp::Warp;
use crate::estimator::peaks::Peak;
use crate::ground::halt::{Interrupt, Outcome};
use crate::ground::math::frame::Frame;
use crate::ground::math::gaussian::Gaussian;
use crate::ground::math::lanes::Pack;
use crate::ground::math::mixture::Mixture;
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::methods::gmm::{Covariance, Fit, FitSettings};
use crate::methods::mcmc::ReferenceSamples;

/// The wide copies of each component: their shares, and how much wider each is in one dimension.
/// In d dimensions the excess is over √d, since that moves a normal's shell as far.
const DEFENCES: [(f64, f64); 2] = [(0.04, 1.5), (0.01, 5.0)];
/// Above this, a mixture's components are diagonal in the warped coordinates.
const MAX_FULL_MIXTURE_DIM: usize = 24;

#[derive(Clone, Debug, PartialEq)]
pub struct Proposal {
    pub warp: Warp,
    /// The fit, in the warp's coordinates. It decides which stratum a point belongs to.
    pub core: Mixture,
    /// What is drawn from: the fit, with any wide copies.
    pub mixture: Mixture,
}

fn standard_normal(dim: usize) -> Mixture {
    Mixture::new(vec![Gaussian::diagonal(vec![0.0; dim], vec![1.0; dim])], &[1.0])
}

impl Proposal {
    fn new(warp: Warp, core: Mixture) -> Self {
        Self { warp, mixture: core.clone(), core }
    }

    /// A mixture that is given in `frame`.
    pub fn of_mixture(frame: &Frame, mixture: &Mixture) -> Self {
        if let [only] = mixture.components() {
            let warp = Warp::linear(frame.clone(), only.clone());
            return Self::new(warp, standard_normal(only.dim()));
        }
        let (centre, variances) = mixture.moments();
        let scale = variances.iter().map(|value| value.sqrt()).collect();
        let own = Frame { scale, centre: centre.clone() };
        let warp = Warp::linear(frame.clone(), Gaussian::diagonal(centre, variances));
        Self::new(warp, own.standardise_mixture(mixture))
    }

    pub fn of_peak(peak: &Peak) -> Self {
        let warp = Warp::linear(peak.frame(), peak.shape.clone());
        Self::new(warp, standard_normal(peak.position.len())).defended()
    }

    /// From chains that ran in step, with at most so many `components`.
    pub fn fit(
        draws: &Points,
        may_bend: bool,
        components: usize,
        stream: Stream,
        interrupt: &Interrupt,
    ) -> Outcome<Self> {
        let dim = draws.dim();
        let warp = Warp::fit(draws, may_bend, interrupt)?;
        let warped = warp.invert_all(draws).0;
        let is_finite = warped.packs().iter().flat_map(|pack| pack.0).all(f64::is_finite);
        if components == 1 || draws.len() < 128 || !is_finite {
            return Ok(Self::new(warp, standard_normal(dim)).defended());
        }
        // A quarter of the chains comes last, where the search for the size holds it out.
        let mut order: Vec<usize> = (0..draws.len()).collect();
        order.sort_by_key(|index| index % 4 == 3);
        let samples = Arc::new(ReferenceSamples::in_step(warped.select(order), 1, 1));
        let covariance =
            if dim > MAX_FULL_MIXTURE_DIM { Covariance::Diagonal } else { Covariance::Full };
        let settings = FitSettings {
            covariance: Some(covariance),
            most_components: Some(components),
            ..FitSettings::default()
        };
        let mut fit = Fit::new(&samples, settings, stream)?;
        while fit.is_searching() {
            fit.advance(interrupt)?;
        }
        fit.cut_short();
        let core = match fit.family().components {
            1 => standard_normal(dim),
            _ => fit.finish(interrupt)?.in_target_coordinates(),
        };
        Ok(Self::new(warp, core).defended())
    }

    /// With wide copies of its components, which bound the weights where the fit's tails are light.
    pub fn defended(self) -> Self {
        let root = (self.core.dim() as f64).sqrt();
        let own = 1.0 - DEFENCES.iter().map(|(share, _)| share).sum::<f64>();
        let mut components = Vec::new();
        let mut weights = Vec::new();
        for (share, excess) in [(own, 0.0)].into_iter().chain(DEFENCES) {
            for (component, weight) in self.core.components().iter().zip(self.core.weights()) {
                components.push(
                    component.noised(1.0 + excess / root, 0.0).with_mean(component.mean().to_vec()),
                );
                weights.push(share * weight);
            }
        }
        Self { mixture: Mixture::new(components, &weights), ..self }
    }

    /// At a batch in the target's coordinates: that of the fit or, if `is_defended`, of the draws.
    pub fn log_density(&self, x: &[Pack], is_defended: bool, scratch: &mut [Vec<Pack>; 2]) -> Pack {
        let [z, scratch] = scratch;
        z.resize(x.len(), Pack::ZERO);
        let log_jacobian = self.warp.invert(x, z, scratch);
        let mixture = if is_defended { &self.mixture } else { &self.core };
        (mixture.log_density(z, None, scratch) - log_jacobian)
            .map(|value| if value < f64::INFINITY { value } else { f64::NEG_INFINITY })
    }

    /// In the target's coordinates, without the wide copies.
    pub fn sample(&self, count: usize, stream: Stream) -> Points {
        let warped = self.core.sample(count, stream);
        let mut points = warped.clone();
        let mut tape = Vec::new();
        for (z, x) in warped.batches().zip(points.batches_mut()) {
            self.warp.push_forward(z, x, &mut tape);
        }
        points
    }
}
