//! From a saved run's types to the lab's own. Each function gives `None`
//! where the parts of a damaged file differ in size.

use nalgebra::DMatrix;

use super::format::{v1, v2, v3};
use crate::estimator::answer::{Answer, Event, WeightEstimate};
use crate::estimator::peaks::Peak;
use crate::estimator::search::{Reach, Region};
use crate::estimator::strata::{
    Bridge, Curve, Factors, Linear, Link, Progress, Proposal, Sparse, Strata, Stratum, Warp,
};
use crate::ground::math::frame::Frame;
use crate::ground::math::gaussian::Gaussian;
use crate::ground::math::mixture::Mixture;
use crate::ground::warning::{Improper, Warning};

pub fn answer(stored: v2::Finding, additions: v3::Additions) -> Option<Answer> {
    let event = |v2::Event { text, places }| Event { text, places };
    let (patches, repeats) =
        stored.rescue.map(|own| (own.patches, own.repeats)).unwrap_or_default();
    let mut strata = Strata(patches.into_iter().map(stratum).collect::<Option<_>>()?);
    if let Some(factors) = additions.factors {
        let [only] = &mut strata[..] else { return None };
        only.proposal.factors =
            Some(Factors(factors.into_iter().map(mixture).collect::<Option<_>>()?));
    }
    let part = |(own, mode)| Some((peak(own)?, mode));
    let flaws = additions.flaws.into_iter().map(flaw);
    Some(Answer {
        parts: additions.parts.into_iter().map(part).collect::<Option<_>>()?,
        reach: additions.reach.map(reach),
        weights: stored.opinion.map(weights),
        is_reliable: stored.is_reliable,
        added: stored.added.into_iter().map(peak).collect::<Option<_>>()?,
        // A run that had any was rescued, and so holds strata.
        has_unshown_mass: false,
        strata,
        repeats,
        warnings: flaws.chain(stored.doubts.into_iter().map(warning)).collect(),
        heavy_tail: stored.heavy_tail,
        events: stored.events.into_iter().map(event).collect(),
        notes: stored.notes,
    })
}

fn reach((smallest_basin, stored): (f64, v3::Region)) -> Reach {
    let region = match stored {
        v3::Region::Prior => Region::Prior,
        v3::Region::Box => Region::Box,
        v3::Region::Cloud => Region::Cloud,
    };
    Reach { smallest_basin, region }
}

fn weights(stored: v2::Opinion) -> WeightEstimate {
    let v2::Opinion { log_z, log_z_stderr, log_weights, log_weight_stderr, ess } = stored;
    WeightEstimate { log_z, log_z_stderr, log_weights, log_weight_stderr, ess }
}

fn peak(stored: v2::Peak) -> Option<Peak> {
    Some(Peak {
        position: stored.position,
        log_density: stored.log_density,
        widths: stored.widths,
        is_converged: stored.is_converged,
        shape: gaussian(stored.shape)?,
        is_on_ridge: stored.is_on_ridge,
        funnel_axis: stored.funnel_axis,
        // The modes that take it in give it theirs.
        circles: Vec::new(),
    })
}

fn gaussian(v1::Gaussian { mean, variances, axes }: v1::Gaussian) -> Option<Gaussian> {
    let dim = mean.len();
    match axes {
        _ if variances.len() != dim => None,
        None => Some(Gaussian::diagonal(mean, variances)),
        Some(axes) => (axes.len() == dim * dim)
            .then(|| Gaussian::rotated(mean, variances, &DMatrix::from_vec(dim, dim, axes))),
    }
}

pub fn mixture(stored: v2::Mixture) -> Option<Mixture> {
    let (components, log_weights): (Vec<_>, _) = stored.into_iter().unzip();
    let components: Vec<Gaussian> = components.into_iter().map(gaussian).collect::<Option<_>>()?;
    let dim = components.first()?.dim();
    let is_even = components.iter().all(|component| component.dim() == dim);
    is_even.then(|| Mixture::from_log_weights(components.into(), log_weights))
}

fn stratum(stored: v2::Patch) -> Option<Stratum> {
    Some(Stratum {
        proposal: Proposal {
            warp: warp(stored.warp)?,
            core: mixture(stored.core)?,
            mixture: mixture(stored.mixture)?,
            factors: None,
        },
        log_mass: stored.log_mass,
        basin: stored.basin,
        step: stored.step,
        bridge: match stored.bridge {
            v2::Bridge::Direct => Bridge::Direct,
            v2::Bridge::Annealed { levels } => Bridge::Annealed { levels },
            v2::Bridge::Diffusion { parameters } => Bridge::Diffusion { parameters },
        },
        extent: stored.extent,
        progress: Progress::default(),
    })
}

fn warp(stored: v2::Warp) -> Option<Warp> {
    Some(Warp {
        shape: linear(stored.linear)?,
        curves: stored.curves.into_iter().map(curve).collect(),
        links: stored.links.into_iter().map(link).collect(),
        frame: Frame { centre: stored.centre, scale: stored.scale },
        log_volume: stored.log_volume,
    })
}

fn linear(v2::Linear { mean, variances, tilt }: v2::Linear) -> Option<Linear> {
    let (axes, sparse) = match tilt {
        v2::Tilt::None => (None, None),
        v2::Tilt::Axes(axes) => (Some(axes), None),
        v2::Tilt::Sparse(parents) => (None, Some(Sparse(parents))),
    };
    let shape = gaussian(v1::Gaussian { mean, variances, axes })?;
    sparse
        .as_ref()
        .is_none_or(|sparse| sparse.fits(shape.dim()))
        .then_some(Linear { shape, sparse })
}

fn curve(v2::Curve { axis, centre, scale, sharpness, power, skew }: v2::Curve) -> Curve {
    Curve { axis, centre, scale, sharpness, power, skew }
}

fn link(v2::Link { child, parent, scaler, centre, widening }: v2::Link) -> Link {
    Link { child, parent, scaler, centre, widening }
}

fn flaw(stored: v3::Flaw) -> Warning {
    match stored {
        v3::Flaw::StillFinding => Warning::StillFinding,
        v3::Flaw::UndefinedMass { place } => Warning::UndefinedMass { place },
        v3::Flaw::OnlyFloor { value } => Warning::OnlyFloor { value },
        v3::Flaw::EndlessRidge { coordinate } => {
            Warning::Improper { coordinate, cause: Improper::FlatDirection }
        }
        v3::Flaw::Underflow { coordinate, share } => Warning::Underflow { coordinate, share },
    }
}

fn warning(stored: v2::Doubt) -> Warning {
    match stored {
        v2::Doubt::PoorOverlap { place } => Warning::PoorOverlap { place },
        v2::Doubt::SidesDisagree { place, gap } => Warning::SidesDisagree { place, gap },
        v2::Doubt::NotMixed { place, r_hat } => Warning::NotMixed { place, r_hat },
        v2::Doubt::Unsettled { growth } => Warning::Unsettled { growth },
        v2::Doubt::Imprecise { log_z_stderr, weight_stderr } => {
            Warning::Imprecise { log_z_stderr, weight_stderr }
        }
        v2::Doubt::MassLeft { share } => Warning::MassLeft { share },
        v2::Doubt::Funnel { coordinate } => Warning::Funnel { coordinate },
        v2::Doubt::NotSurveyed => Warning::NotSurveyed,
        v2::Doubt::OutOfBudget { unchecked } => Warning::OutOfBudget { unchecked },
        v2::Doubt::CheckFailed { cause } => Warning::CheckFailed { cause },
        v2::Doubt::Rugged { peaks } => Warning::Rugged { peaks },
    }
}
