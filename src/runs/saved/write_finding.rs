//! The check's finding, in the types of version 2.

use super::format::{v1, v2};
use crate::estimator::check::{
    Bridge, Curve, Event, Finding, Linear, Link, Opinion, Patch, Rescue, Sparse, Warp,
};
use crate::estimator::modes::Peak;
use crate::ground::math::gaussian::Gaussian;
use crate::ground::math::mixture::Mixture;
use crate::ground::warning::Doubt;

pub fn finding(found: Finding) -> v2::Finding {
    let event = |Event { text, places }| v2::Event { text, places };
    let rescue = |Rescue { atlas, repeats }| v2::Rescue {
        patches: atlas.patches.into_iter().map(patch).collect(),
        repeats,
    };
    v2::Finding {
        opinion: found.opinion.map(opinion),
        is_reliable: found.is_reliable,
        added: found.added.into_iter().map(peak).collect(),
        rescue: found.rescue.map(rescue),
        doubts: found.doubts.into_iter().map(doubt).collect(),
        heavy_tail: found.heavy_tail,
        events: found.events.into_iter().map(event).collect(),
        notes: found.notes,
    }
}

fn opinion(opinion: Opinion) -> v2::Opinion {
    let Opinion { log_z, log_z_stderr, log_weights, log_weight_stderr, ess } = opinion;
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

fn patch(patch: Patch) -> v2::Patch {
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

fn doubt(doubt: Doubt) -> v2::Doubt {
    match doubt {
        Doubt::PoorOverlap { place } => v2::Doubt::PoorOverlap { place },
        Doubt::SidesDisagree { place, gap } => v2::Doubt::SidesDisagree { place, gap },
        Doubt::NotMixed { place, r_hat } => v2::Doubt::NotMixed { place, r_hat },
        Doubt::Unsettled { growth } => v2::Doubt::Unsettled { growth },
        Doubt::Imprecise { log_z_stderr, weight_stderr } => {
            v2::Doubt::Imprecise { log_z_stderr, weight_stderr }
        }
        Doubt::MassLeft { share } => v2::Doubt::MassLeft { share },
        Doubt::Funnel { coordinate } => v2::Doubt::Funnel { coordinate },
        Doubt::NotSurveyed => v2::Doubt::NotSurveyed,
        Doubt::OutOfBudget { unchecked } => v2::Doubt::OutOfBudget { unchecked },
        Doubt::CheckFailed { cause } => v2::Doubt::CheckFailed { cause },
        Doubt::Rugged { peaks } => v2::Doubt::Rugged { peaks },
    }
}
