//! From the lab's own types to a saved run's.

use super::format::{v1, v2, v3};
use crate::estimator::answer::{Answer, Event, WeightEstimate};
use crate::estimator::peaks::Peak;
use crate::estimator::search::{Reach, Region};
use crate::estimator::strata::{Bridge, Curve, Linear, Link, Sparse, Stratum, Warp};
use crate::ground::math::gaussian::Gaussian;
use crate::ground::math::mixture::Mixture;
use crate::ground::warning::Warning;

/// It keeps the strata only if they gave the samples, as in a rescue.
pub fn finding(found: Answer, is_rescued: bool) -> v2::Finding {
    let event = |Event { text, places }| v2::Event { text, places };
    let patches = found.strata.0.into_iter().map(patch);
    v2::Finding {
        opinion: found.weights.map(opinion),
        is_reliable: found.is_reliable,
        added: found.added.into_iter().map(peak).collect(),
        rescue: is_rescued
            .then(|| v2::Rescue { patches: patches.collect(), repeats: found.repeats }),
        doubts: found.warnings.into_iter().filter_map(doubt).collect(),
        heavy_tail: found.heavy_tail,
        events: found.events.into_iter().map(event).collect(),
        notes: found.notes,
    }
}

pub fn additions(found: &Answer, is_rescued: bool, has_taken_in: bool) -> v3::Additions {
    let reach = |Reach { smallest_basin, region }| match region {
        Region::Prior => (smallest_basin, v3::Region::Prior),
        Region::Box => (smallest_basin, v3::Region::Box),
        Region::Cloud => (smallest_basin, v3::Region::Cloud),
    };
    let factors = found.strata.first().and_then(|own| own.proposal.factors.as_ref());
    v3::Additions {
        has_taken_in,
        reach: found.reach.map(reach),
        parts: found.parts.iter().map(|(own, mode)| (peak(own.clone()), *mode)).collect(),
        factors: factors.filter(|_| is_rescued).map(|own| own.0.iter().map(mixture).collect()),
        flaws: found.warnings.iter().cloned().filter_map(flaw).collect(),
    }
}

fn opinion(opinion: WeightEstimate) -> v2::Opinion {
    let WeightEstimate { log_z, log_z_stderr, log_weights, log_weight_stderr, ess } = opinion;
    v2::Opinion { log_z, log_z_stderr, log_weights, log_weight_stderr, ess }
}

fn peak(peak: Peak) -> v2::Peak {
    v2::Peak {
        position: peak.position,
        log_density: peak.log_density,
        widths: peak.widths,
        is_converged: peak.is_converged,
        shape: gaussian(&peak.shape),
        is_on_ridge: peak.is_on_ridge,
        funnel_axis: peak.funnel_axis,
    }
}

pub fn gaussian(gaussian: &Gaussian) -> v1::Gaussian {
    v1::Gaussian {
        mean: gaussian.mean().to_vec(),
        variances: gaussian.variances().to_vec(),
        axes: gaussian.rotation().map(|rotation| rotation.to_axes.clone()),
    }
}

fn mixture(mixture: &Mixture) -> v2::Mixture {
    mixture.components().iter().map(gaussian).zip(mixture.log_weights().iter().copied()).collect()
}

fn patch(patch: Stratum) -> v2::Patch {
    v2::Patch {
        warp: warp(patch.proposal.warp),
        core: mixture(&patch.proposal.core),
        mixture: mixture(&patch.proposal.mixture),
        log_mass: patch.log_mass,
        basin: patch.basin,
        step: patch.step,
        bridge: match patch.bridge {
            Bridge::Direct => v2::Bridge::Direct,
            Bridge::Annealed { levels } => v2::Bridge::Annealed { levels },
            Bridge::Diffusion { parameters } => v2::Bridge::Diffusion { parameters },
        },
        extent: patch.extent,
    }
}

fn warp(warp: Warp) -> v2::Warp {
    v2::Warp {
        linear: linear(warp.shape),
        curves: warp.curves.into_iter().map(curve).collect(),
        links: warp.links.into_iter().map(link).collect(),
        centre: warp.frame.centre,
        scale: warp.frame.scale,
        log_volume: warp.log_volume,
    }
}

fn linear(Linear { shape, sparse }: Linear) -> v2::Linear {
    let v1::Gaussian { mean, variances, axes } = gaussian(&shape);
    let tilt = match (sparse, axes) {
        (Some(Sparse(parents)), _) => v2::Tilt::Sparse(parents),
        (None, Some(axes)) => v2::Tilt::Axes(axes),
        (None, None) => v2::Tilt::None,
    };
    v2::Linear { mean, variances, tilt }
}

fn curve(Curve { axis, centre, scale, sharpness, power, skew }: Curve) -> v2::Curve {
    v2::Curve { axis, centre, scale, sharpness, power, skew }
}

fn link(Link { child, parent, scaler, centre, widening }: Link) -> v2::Link {
    v2::Link { child, parent, scaler, centre, widening }
}

/// `None` for a warning that is no flaw.
fn flaw(warning: Warning) -> Option<v3::Flaw> {
    Some(match warning {
        Warning::StillFinding => v3::Flaw::StillFinding,
        Warning::UndefinedMass { place } => v3::Flaw::UndefinedMass { place },
        Warning::OnlyFloor { value } => v3::Flaw::OnlyFloor { value },
        Warning::Improper { coordinate, .. } => v3::Flaw::EndlessRidge { coordinate },
        Warning::Underflow { coordinate, share } => v3::Flaw::Underflow { coordinate, share },
        _ => return None,
    })
}

/// `None` for a flaw, and for a warning that the estimator never gives.
fn doubt(warning: Warning) -> Option<v2::Doubt> {
    Some(match warning {
        Warning::PoorOverlap { place } => v2::Doubt::PoorOverlap { place },
        Warning::SidesDisagree { place, gap } => v2::Doubt::SidesDisagree { place, gap },
        Warning::NotMixed { place, r_hat } => v2::Doubt::NotMixed { place, r_hat },
        Warning::Unsettled { growth } => v2::Doubt::Unsettled { growth },
        Warning::Imprecise { log_z_stderr, weight_stderr } => {
            v2::Doubt::Imprecise { log_z_stderr, weight_stderr }
        }
        Warning::MassLeft { share } => v2::Doubt::MassLeft { share },
        Warning::Funnel { coordinate } => v2::Doubt::Funnel { coordinate },
        Warning::NotSurveyed => v2::Doubt::NotSurveyed,
        Warning::OutOfBudget { unchecked } => v2::Doubt::OutOfBudget { unchecked },
        Warning::CheckFailed { cause } => v2::Doubt::CheckFailed { cause },
        Warning::Rugged { peaks } => v2::Doubt::Rugged { peaks },
        _ => return None,
    })
}
