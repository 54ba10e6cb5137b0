//! A normalised density that resembles one part of the target: a Gaussian mixture, warped.
//!
//! The wide copies follow Hesterberg, "Weighted average importance sampling and defensive mixture
//! distributions" (1995).

use std::sync::Arc;

use rayon::prelude::*;

use super::Factors;
use super::warp::Warp;
use crate::estimator::peaks::Peak;
use crate::ground::halt::{Interrupt, Outcome};
use crate::ground::math::frame::Frame;
use crate::ground::math::gaussian::Gaussian;
use crate::ground::math::lanes::Pack;
use crate::ground::math::mixture::Mixture;
use crate::ground::math::points::Points;
use crate::ground::math::random::{LaneRng, Stream};
use crate::methods::gmm::{Covariance, Fit, FitSettings};
use crate::methods::mcmc::ReferenceSamples;

/// The wide copies of each component: their shares, and how much wider each is in one dimension.
/// In d dimensions the excess is over √d, since that moves a normal's shell as far.
const DEFENCES: [(f64, f64); 2] = [(0.04, 1.5), (0.01, 5.0)];
/// Above this, a mixture's components are diagonal in the warped coordinates.
const MAX_FULL_MIXTURE_DIM: usize = 24;
const MAX_FACTOR_COMPONENTS: usize = 32;
/// A product's factors have guards besides their fits: a component for each place where peaks lie, and
/// two that are so many spreads wide. The second is the sum of all their weights.
const WIDE_GUARDS: [f64; 2] = [2.5, 8.0];
const GUARDS: f64 = 0.25;

#[derive(Clone, Debug, PartialEq)]
pub struct Proposal {
    pub warp: Warp,
    /// The fit, in the warp's coordinates. It decides which stratum a point belongs to.
    pub core: Mixture,
    /// What is drawn from: the fit, with any wide copies.
    pub mixture: Mixture,
    /// Where there are some, their product takes the place of both mixtures.
    pub factors: Option<Factors>,
}

fn standard_normal(dim: usize) -> Mixture {
    Mixture::new(vec![Gaussian::diagonal(vec![0.0; dim], vec![1.0; dim])], &[1.0])
}

impl Proposal {
    fn new(warp: Warp, core: Mixture) -> Self {
        Self { warp, mixture: core.clone(), core, factors: None }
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
        Ok(Self::new(warp, fit_mixture(&warped, components, stream, interrupt)?).defended())
    }

    /// A product of a mixture for each coordinate, from chains that ran in step. The `peaks` come with
    /// the heaviest first.
    pub fn product(
        draws: &Points,
        peaks: &[Peak],
        stream: Stream,
        interrupt: &Interrupt,
    ) -> Outcome<Self> {
        let (dim, frame) = (draws.dim(), Frame::of(draws));
        let framed = frame.standardise(draws.clone());
        let factor = |axis: usize| {
            let values = Points::from_rows(1, (0..draws.len()).map(|row| [framed.get(row, axis)]));
            let fit = fit_mixture(&values, MAX_FACTOR_COMPONENTS, stream.at(axis), interrupt)?;
            let (mut components, mut weights) = (fit.components().to_vec(), fit.weights());
            // A fit can overlook a light spike on a slab, and moves would then seldom enter or leave it.
            let mut guards = WIDE_GUARDS.map(|width| [0.0, width]).to_vec();
            for peak in peaks {
                let (centre, scale) = (frame.centre[axis], frame.scale[axis]);
                let [at, width] =
                    [(peak.position[axis] - centre) / scale, peak.widths[axis] / scale];
                let holds = |&[own, wide]: &[f64; 2]| (at - own).abs() < wide && width > 0.4 * wide;
                if guards.len() < MAX_FACTOR_COMPONENTS && !guards.iter().any(holds) {
                    guards.push([at, width]);
                }
            }
            for &[at, width] in &guards {
                components.push(Gaussian::diagonal(vec![at], vec![width * width]));
                weights.push(GUARDS / (dim * guards.len()) as f64);
            }
            Ok(Mixture::new(components, &weights))
        };
        let factors = (0..dim).into_par_iter().map(factor).collect::<Outcome<_>>()?;
        let plain = Self::of_mixture(&frame, &standard_normal(dim));
        Ok(Self { factors: Some(Factors(factors)), ..plain })
    }

    /// How many components an evaluation goes through, counting each as one in all the coordinates.
    pub fn components(&self) -> usize {
        let of_factors = |own: &Factors| own.0.iter().map(|own| own.components().len()).max();
        self.factors.as_ref().and_then(of_factors).unwrap_or(self.core.components().len())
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
        let value = match is_defended || self.factors.is_some() {
            true => self.log_warped(z, None, scratch),
            false => self.core.log_density(z, None, scratch),
        };
        (value - log_jacobian)
            .map(|value| if value < f64::INFINITY { value } else { f64::NEG_INFINITY })
    }

    /// The log-density of the draws in the warp's coordinates and, where asked for, its gradient.
    pub fn log_warped(
        &self,
        z: &[Pack],
        force: Option<&mut [Pack]>,
        scratch: &mut Vec<Pack>,
    ) -> Pack {
        match &self.factors {
            Some(factors) => factors.log_density(z, force, scratch),
            None => self.mixture.log_density(z, force, scratch),
        }
    }

    /// A batch of draws in the warp's coordinates.
    pub fn draw_warped(&self, z: &mut [Pack], rng: &mut LaneRng, scratch: &mut Vec<Pack>) {
        match &self.factors {
            Some(factors) => (0..z.len()).for_each(|axis| factors.draw(axis, z, rng, scratch)),
            None => self.mixture.draw(z, rng, scratch),
        }
    }

    /// In the target's coordinates, without the wide copies.
    pub fn sample(&self, count: usize, stream: Stream) -> Points {
        self.unwarped(self.core.sample(count, stream))
    }

    /// The same with them, in whole batches.
    pub fn sample_widely(&self, count: usize, stream: Stream) -> Points {
        let (mut rng, mut scratch) = (stream.lanes(), Vec::new());
        let (mut warped, mut z) = (Points::new(self.core.dim()), vec![Pack::ZERO; self.core.dim()]);
        while warped.len() < count {
            self.draw_warped(&mut z, &mut rng, &mut scratch);
            warped.push_batches(&z);
        }
        self.unwarped(warped)
    }

    fn unwarped(&self, warped: Points) -> Points {
        let mut points = warped.clone();
        let mut tape = Vec::new();
        for (z, x) in warped.batches().zip(points.batches_mut()) {
            self.warp.push_forward(z, x, &mut tape);
        }
        points
    }
}

/// With at most so many `components`, to standardised draws of chains that ran in step.
fn fit_mixture(
    draws: &Points,
    components: usize,
    stream: Stream,
    interrupt: &Interrupt,
) -> Outcome<Mixture> {
    // A quarter of the chains comes last, where the search for the size holds it out.
    let mut order: Vec<usize> = (0..draws.len()).collect();
    order.sort_by_key(|index| index % 4 == 3);
    let samples = Arc::new(ReferenceSamples::in_step(draws.select(order), 1, 1));
    let covariance =
        if draws.dim() > MAX_FULL_MIXTURE_DIM { Covariance::Diagonal } else { Covariance::Full };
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
    match fit.family().components {
        1 => Ok(standard_normal(draws.dim())),
        _ => Ok(fit.finish(interrupt)?.in_target_coordinates()),
    }
}
