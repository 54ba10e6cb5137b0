//! What each pane is called, and what its caption says of it.

use super::{PaneContext, Style};
use crate::fronts::app::energy_view;
use crate::fronts::lesson::{Pane, Reveal};
use crate::runs::method::Stage;

pub fn of(pane: Pane, context: &PaneContext<'_>) -> (&'static str, String) {
    let PaneContext { snapshot, reveals, .. } = context;
    let scenes = &snapshot.scenes;
    let or = |caption: Option<&'static str>, plain: &'static str| {
        caption.filter(|caption| !caption.is_empty()).unwrap_or(plain)
    };
    let (title, caption) = match pane {
        Pane::Target => (
            "The target",
            or(scenes.target_heat.as_ref().map(|heat| heat.caption), "the density to sample"),
        ),
        Pane::Chains => {
            let is_stuck = scenes.chains.as_ref().is_some_and(|chains| {
                chains
                    .diagnostics
                    .as_ref()
                    .is_some_and(|own| 4 * own.crossings < chains.start_modes.len())
            });
            let title =
                if context.target.problem.own_draws.is_some() { "Your draws" } else { "MCMC" };
            let is_stuck = is_stuck && context.target.problem.modes.count() > 1;
            (
                title,
                if is_stuck {
                    "stuck where the chains began"
                } else {
                    "coloured by where each chain began"
                },
            )
        }
        Pane::Fit if scenes.energy.is_some() => {
            ("The reference", "an energy, fitted to the chains")
        }
        Pane::Fit => (
            "The reference",
            or(scenes.fit.as_ref().map(|fit| fit.heat.caption), "fitted to the chains"),
        ),
        Pane::Sampler if snapshot.resolved.sampler_in_use().is_none() => {
            ("The samples", "from the estimator")
        }
        Pane::Sampler => return (snapshot.resolved.sampler.label(), sampler_caption(context)),
        Pane::Profiles => ("Field profiles", "φ at each site"),
        Pane::Middle if reveals.has(Reveal::Raw) => ("Middle site", "sampler (filled) and MCMC"),
        Pane::Middle => ("Middle site", "in the chains' draws"),
        Pane::Weights => ("What each mode weighs", ""),
        Pane::Curves => ("Raw weights", "over training"),
        Pane::Walk => ("A MALA chain", "with its proposals"),
        Pane::Tally => ("Chains in each mode", ""),
        Pane::Diffusion | Pane::Energy => {
            ("From noise to samples", "each in the colour of the mode that it ends in")
        }
        Pane::Noising => ("From samples to noise", "each in the colour of the mode that it left"),
        Pane::Gmm | Pane::Ebm => return energy_view::title(pane, snapshot),
        Pane::Misfit => ("Where the fit is wrong", "full colour is a factor of 4"),
        Pane::Densities => ("Target against reference", "a perfect fit lies on the line"),
        Pane::Importance => {
            let weighted = snapshot
                .conclusion
                .as_ref()
                .and_then(|conclusion| conclusion.estimate.weighted.as_ref());
            return (
                "Importance weights",
                weighted.map_or(String::new(), |weighted| format!("ESS {:.3}", weighted.ess)),
            );
        }
        Pane::Tails => ("Tails", "the densities along a line, on a log scale"),
        Pane::Sides => ("From both sides", "what single draws say that the mode weighs"),
    };
    (title, caption.to_owned())
}

fn sampler_caption(PaneContext { snapshot, style, reveals, .. }: &PaneContext<'_>) -> String {
    let Some(sampler) = &snapshot.scenes.sampler else { return String::new() };
    let caption = match &sampler.estimate.weighted {
        _ if sampler.moment.is_some() => "earlier in training",
        _ if sampler.is_rescued => "mended by the check",
        Some(weighted) if *style == Style::Lesson && reveals.has(Reveal::Statistics) => {
            return format!("ESS {:.3}", weighted.ess);
        }
        _ if snapshot.conclusion.is_some() => "its raw samples",
        _ if snapshot.stage == Some(Stage::Check) => "not yet checked",
        _ => "live",
    };
    caption.to_owned()
}
