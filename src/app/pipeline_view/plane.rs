//! What each stage draws in the plane.

use egui::Stroke;

use crate::app::palette::Ramp;
use crate::app::pen::Pen;
use crate::lesson::Pane;
use crate::worker::Scenes;

/// Returns what is awaited, if there is nothing to draw yet.
pub fn draw(pen: &mut Pen<'_>, pane: Pane, scenes: &Scenes) -> Option<&'static str> {
    let palette = pen.palette;
    let colors = pen.colors;
    if let (Pane::Chains | Pane::Sampler, Some(target)) = (pane, &scenes.target) {
        pen.name_modes(&target.problem.modes.names);
    }
    match (pane, scenes) {
        (Pane::Target, Scenes { target_heat: Some(heat), .. }) => {
            pen.heat(heat, Ramp::Vivid);
            pen.color_bar(heat, Ramp::Vivid);
            None
        }
        (Pane::Chains, Scenes { chains: Some(chains), .. }) => {
            let shades: Vec<_> = chains
                .start_modes
                .iter()
                .enumerate()
                .map(|(chain, &mode)| palette.chain(chain, mode).gamma_multiply(opacity(6000)))
                .collect();
            pen.dots(chains.cloud.iter().map(|&(point, chain)| (point, shades[chain])), 1.7);
            mark_missed_mass(pen, scenes);
            if chains.diagnostics.is_none() {
                pen.dots(chains.heads.iter().map(|&point| (point, colors.text)), 2.8);
            }
            None
        }
        (Pane::Fit, Scenes { energy: Some(energy), .. }) => {
            pen.heat(&energy.heat, Ramp::Vivid);
            pen.color_bar(&energy.heat, Ramp::Vivid);
            None
        }
        (Pane::Fit, Scenes { fit: Some(fit), .. }) => {
            pen.heat(&fit.heat, Ramp::Vivid);
            let stroke = Stroke::new(
                1.0,
                colors.text.gamma_multiply(if fit.ellipses.len() > 20 { 0.35 } else { 0.7 }),
            );
            fit.ellipses.iter().for_each(|ellipse| pen.outline(ellipse, stroke));
            pen.color_bar(&fit.heat, Ramp::Vivid);
            None
        }
        (Pane::Sampler, Scenes { sampler: Some(sampler), .. }) => {
            let shades: Vec<_> = (0..sampler.estimate.raw.len())
                .map(|mode| palette.mode(mode).gamma_multiply(opacity(sampler.cloud.len())))
                .collect();
            pen.dots(
                sampler.cloud.iter().map(|&(point, mode)| (point, shades[usize::from(mode)])),
                if sampler.cloud.len() < 2000 { 2.1 } else { 1.7 },
            );
            None
        }
        (Pane::Chains, _) => Some("Run to start the chains"),
        (Pane::Sampler, _) => Some("Waits for the reference"),
        _ => Some("Waits for MCMC"),
    }
}

/// A ring at each place where the check found mass that the chains had missed.
fn mark_missed_mass(pen: &Pen<'_>, scenes: &Scenes) {
    let Some(check) = scenes.check.as_ref().filter(|check| !check.places.is_empty()) else {
        return;
    };
    let radius = if check.places.len() > 12 { 3.5 } else { 7.0 };
    for (color, radius) in [(pen.colors.caution, radius), (pen.colors.plot, radius - 1.6)] {
        pen.dots(check.places.iter().map(|&place| (place, color)), radius);
    }
    pen.remark("rings: mass that the chains missed", pen.colors.caution);
}

/// Crowded dots are fainter, so that a heavier mode looks heavier.
fn opacity(count: usize) -> f32 {
    (34.0 / (count.max(1) as f32).sqrt()).clamp(0.2, 0.85)
}
