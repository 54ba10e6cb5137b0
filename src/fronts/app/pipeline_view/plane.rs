//! What each stage draws in the plane.

use egui::{Pos2, Stroke, Ui};

use super::{PaneContext, Style};
use crate::fronts::app::highlight;
use crate::fronts::app::palette::Ramp;
use crate::fronts::app::plot_painter::PlotPainter;
use crate::fronts::lesson::{Pane, Reveal, Reveals};
use crate::fronts::worker::{Anchors, Scenes, TargetScene};

const PLOTS: [&str; 4] = ["Target plot", "MCMC plot", "Reference plot", "Sampler plot"];
const PINNED_PLOTS: [&str; 4] =
    ["Pinned target plot", "Pinned MCMC plot", "Pinned reference plot", "Pinned sampler plot"];
/// How near to one of a mode's dots the pointer must be, in points.
const HIT_RADIUS: f32 = 14.0;

pub fn show(
    ui: &mut Ui,
    pane: Pane,
    PaneContext { canvas, snapshot, target, editing, style, reveals, .. }: &mut PaneContext<'_>,
) {
    let scenes = &snapshot.scenes;
    let mut tool = editing.as_mut().and_then(|(editor, spec)| {
        (pane == Pane::Target && editor.can_edit(spec, target) && *editor.switch(spec))
            .then_some((editor, spec))
    });
    let mut pointer = None;
    let name = if *style == Style::Pinned { PINNED_PLOTS } else { PLOTS }[pane as usize];
    let mut painter = canvas.plot_with(ui, name, &target.plane, |painter, response| {
        pointer = response.hover_pos();
        tool.as_mut().is_some_and(|(editor, spec)| editor.use_tool(painter, response, spec, target))
    });
    let awaited = draw(&mut painter, pane, scenes, *style == Style::Detailed);
    painter.name_axes();
    if pane == Pane::Chains && reveals.has(Reveal::Verdict) {
        mark_missed_mass(&painter, scenes);
    }
    let labelled = weights(pane, scenes, target, *reveals)
        .and_then(|weights| painter.weights(&anchors(pane, scenes, target), weights, pointer));
    if let Some((editor, spec)) = tool {
        return editor.draw_tool(&painter, pointer, spec, target);
    }
    awaited.into_iter().for_each(|text| painter.wait_for(text));
    if let Some(mode) = labelled
        .or_else(|| mode_at(&painter, pointer?, pane, scenes))
        .filter(|_| target.names.len() > 1)
    {
        highlight::light(ui.ctx(), mode);
    }
}

/// Returns what is awaited, if there is nothing to draw yet.
fn draw(
    painter: &mut PlotPainter<'_>,
    pane: Pane,
    scenes: &Scenes,
    has_color_bar: bool,
) -> Option<&'static str> {
    let palette = painter.palette;
    let radius = painter.dot_radius();
    if let (Pane::Chains | Pane::Sampler, Some(target)) = (pane, &scenes.target) {
        painter.name_modes(&target.problem.modes.names);
    }
    let heat = match pane {
        Pane::Target => scenes.target_heat.as_ref(),
        Pane::Fit => scenes
            .energy
            .as_ref()
            .map(|energy| &energy.heat)
            .or(scenes.fit.as_ref().map(|fit| &fit.heat)),
        _ => None,
    };
    if let Some(heat) = heat {
        painter.heat(heat, Ramp::Vivid);
        painter.color_bar(heat, Ramp::Vivid, has_color_bar);
    }
    scenes
        .target_heat
        .iter()
        .filter(|_| pane != Pane::Target)
        .for_each(|heat| painter.contours(heat));
    match (pane, scenes) {
        (Pane::Chains, Scenes { chains: Some(chains), .. }) => {
            let shade = |(chain, &mode): (usize, &u16)| {
                palette.chain(chain, mode).gamma_multiply(opacity(6000))
            };
            let shades: Vec<_> = chains.start_modes.iter().enumerate().map(shade).collect();
            painter.dots(chains.cloud.iter().map(|&(point, chain)| (point, shades[chain])), radius);
            if chains.diagnostics.is_none() {
                painter.dots(chains.heads.iter().map(|&point| (point, painter.colors.text)), 2.8);
            }
        }
        (Pane::Fit, Scenes { fit: Some(fit), energy: None, .. }) => {
            let color = palette.reference().gamma_multiply(
                if fit.ellipses.len() + fit.outlines.len() > 20 { 0.5 } else { 1.0 },
            );
            fit.ellipses
                .iter()
                .for_each(|&ellipse| painter.ellipse(ellipse, Stroke::new(1.2, color)));
            fit.outlines
                .iter()
                .for_each(|outline| painter.outline(outline, Stroke::new(1.2, color)));
        }
        (Pane::Sampler, Scenes { sampler: Some(sampler), .. }) => {
            let shade =
                |mode: usize| palette.mode(mode).gamma_multiply(opacity(sampler.cloud.len()));
            let shades: Vec<_> = (0..sampler.estimate.raw.len()).map(shade).collect();
            let radius = if sampler.cloud.len() < 2000 { 1.25 * radius } else { radius };
            painter.dots(
                sampler.cloud.iter().map(|&(point, mode)| (point, shades[usize::from(mode)])),
                radius,
            );
        }
        _ if heat.is_some() => {}
        (Pane::Chains, _) => return Some("Play to start the chains"),
        (Pane::Sampler, _) => return Some("Waits for the reference"),
        _ => return Some("Waits for MCMC"),
    }
    // A heat map has no colour for each mode, so the lit one's draws stand in.
    if let Some((lit, chains)) = palette.lit.zip(scenes.chains.as_ref()).filter(|_| heat.is_some())
    {
        let own =
            chains.cloud.iter().zip(&chains.modes).filter(|(_, mode)| usize::from(**mode) == lit);
        let dots: Vec<_> =
            own.map(|((point, _), _)| (*point, palette.mode(lit).gamma_multiply(0.3))).collect();
        painter.dots(dots.into_iter(), radius);
    }
    None
}

/// The weights that a pane's own picture has, if they are known and may be shown.
fn weights<'a>(
    pane: Pane,
    scenes: &'a Scenes,
    target: &'a TargetScene,
    reveals: Reveals,
) -> Option<&'a [f64]> {
    let (reveal, weights) = match pane {
        Pane::Target => (Reveal::Truth, &target.weights),
        Pane::Chains => (Reveal::Mcmc, &scenes.chains.as_ref()?.mode_weights),
        Pane::Fit => {
            (Reveal::Mcmc, &scenes.fit.as_ref().filter(|_| scenes.energy.is_none())?.mode_weights)
        }
        _ => {
            let sampler = scenes.sampler.as_ref()?;
            match sampler.estimate.weighted.as_ref().filter(|_| sampler.is_rescued) {
                Some(weighted) => (Reveal::Reweighted, &weighted.mode_weights),
                None => (Reveal::Raw, &sampler.estimate.raw),
            }
        }
    };
    reveals.has(reveal).then_some(weights)
}

/// A label keeps one place in every pane: over the chains' draws or, failing those, the samples.
fn anchors(pane: Pane, scenes: &Scenes, target: &TargetScene) -> Anchors {
    let own = |anchors: Option<&Anchors>, mode: usize| *anchors?.get(mode)?;
    let starts = &target.problem.modes.starts;
    let anchor = |mode: usize| {
        let sampled = own(scenes.sampler.as_ref().map(|sampler| &sampler.anchors), mode);
        let known = own(scenes.chains.as_ref().map(|chains| &chains.anchors), mode).or(sampled);
        let start = || target.plane.locate(&starts[mode]).first().copied();
        known.or_else(|| start().filter(|_| pane != Pane::Chains || scenes.sampler.is_some()))
    };
    (0..starts.len()).map(anchor).chain(target.missed.iter().copied().map(Some)).collect()
}

/// The mode of the nearest dot.
fn mode_at(painter: &PlotPainter<'_>, pointer: Pos2, pane: Pane, scenes: &Scenes) -> Option<usize> {
    let chains = scenes.chains.iter().filter(|_| pane != Pane::Sampler);
    let draws = chains.flat_map(|chains| {
        chains.cloud.iter().zip(&chains.modes).map(|(dot, &mode)| (dot.0, mode))
    });
    let samples = scenes
        .sampler
        .iter()
        .filter(|_| pane != Pane::Chains)
        .flat_map(|sampler| sampler.cloud.iter().copied());
    let distances =
        draws.chain(samples).map(|(point, mode)| (painter.place(point).distance(pointer), mode));
    distances
        .filter(|(distance, _)| *distance < HIT_RADIUS)
        .min_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, mode)| mode.into())
}

/// A ring at each place where the check found mass that the chains had missed.
fn mark_missed_mass(painter: &PlotPainter<'_>, scenes: &Scenes) {
    let Some(check) = scenes.check.as_ref().filter(|check| !check.places.is_empty()) else {
        return;
    };
    let radius = if check.places.len() > 12 { 3.5 } else { 8.0 };
    for (color, radius) in [(painter.colors.text, radius), (painter.colors.plot, radius - 2.2)] {
        painter.dots(check.places.iter().map(|&place| (place, color)), radius);
    }
    painter.remark("○ mass that the chains missed", painter.colors.text);
}

/// Crowded dots are fainter, so that a heavier mode looks heavier.
fn opacity(count: usize) -> f32 {
    (22.0 / (count.max(1) as f32).sqrt()).clamp(0.2, 0.85)
}
