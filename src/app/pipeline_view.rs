//! The Pipeline view: target, MCMC, fit and sampler, side by side.

use egui::{Button, Stroke, Ui, vec2};
use egui_plot::Line;

use super::canvas::Canvas;
use super::editor::Editor;
use super::palette::{Palette, Ramp};
use super::pen::Pen;
use super::theme::{self, Colors};
use super::{charts, panes};
use crate::settings::percent;
use crate::target::TargetSpec;
use crate::worker::{ChainScene, Scenes, Snapshot, TargetScene};

const PLOTS: [&str; 4] = ["Target plot", "MCMC plot", "Reference plot", "Sampler plot"];

#[derive(Clone, Copy, PartialEq, Eq)]
enum Pane {
    Target,
    Chains,
    Fit,
    Sampler,
    Profiles,
    Middle,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum ChainDisplay {
    #[default]
    Draws,
    Traces,
    Table,
}

#[derive(Default)]
pub struct PipelineView {
    /// The pane that fills the centre, if one does.
    enlarged: Option<Pane>,
    chain_display: ChainDisplay,
}

impl PipelineView {
    pub fn show(
        &mut self,
        ui: &mut Ui,
        canvas: &mut Canvas,
        snapshot: &Snapshot,
        target: &TargetScene,
        (editor, spec): (&mut Editor, &mut TargetSpec),
    ) {
        let all =
            [Pane::Target, Pane::Chains, Pane::Fit, Pane::Sampler, Pane::Profiles, Pane::Middle];
        let all = &all[..if target.problem.target.truth.is_field() { 6 } else { 4 }];
        self.enlarged = self.enlarged.filter(|pane| all.contains(pane));
        let shown = self.enlarged.map_or(all.to_vec(), |pane| vec![pane]);
        for (&pane, mut ui) in
            shown.iter().zip(panes::grid(ui, ui.available_rect_before_wrap(), shown.len()))
        {
            let is_editable = pane == Pane::Target && editor.can_edit(spec, target);
            self.header(&mut ui, pane, snapshot, is_editable.then(|| editor.switch(spec)));
            if is_editable && *editor.switch(spec) {
                let mut pointer = None;
                let mut pen =
                    canvas.plot_with(&mut ui, PLOTS[0], &target.plane, |pen, response| {
                        pointer = response.hover_pos();
                        editor.use_tool(pen, response, spec, target)
                    });
                draw(&mut pen, pane, &snapshot.scenes);
                editor.draw_tool(&pen, pointer, spec, target);
                pen.finish(None);
            } else {
                self.body(&mut ui, pane, canvas, target, &snapshot.scenes);
            }
        }
    }

    fn header(
        &mut self,
        ui: &mut Ui,
        pane: Pane,
        snapshot: &Snapshot,
        is_editing: Option<&mut bool>,
    ) {
        let scenes = &snapshot.scenes;
        let (title, caption) = match pane {
            Pane::Target => {
                ("Target density", scenes.target_heat.as_ref().map_or("", |heat| heat.caption))
            }
            Pane::Chains if snapshot.resolved.draw_files().is_some() => ("Your draws", "by chain"),
            Pane::Chains => ("MCMC", "by chain"),
            Pane::Fit if scenes.energy.is_some() => ("Fitted reference", "energy-based"),
            Pane::Fit => {
                ("Fitted reference", scenes.fit.as_ref().map_or("", |fit| fit.heat.caption))
            }
            Pane::Sampler => (
                snapshot.resolved.sampler.label(),
                if snapshot.conclusion.is_some() { "raw samples, by mode" } else { "live" },
            ),
            Pane::Profiles => ("Field profiles", "φ at each site"),
            Pane::Middle => ("Middle site", "sampler (filled) and MCMC"),
        };
        panes::title(ui, title, caption, |ui| {
            let (mark, verb) =
                if self.enlarged.is_some() { ("⊟", "Shrink") } else { ("⊞", "Enlarge") };
            let name = format!("{verb} {title}");
            if ui
                .add(Button::new(egui::RichText::new(mark).weak()).frame_when_inactive(false))
                .accessible_name(&name)
                .on_hover_text(name)
                .clicked()
            {
                self.enlarged = self.enlarged.xor(Some(pane));
            }
            if let Some(is_editing) = is_editing {
                ui.toggle_value(is_editing, egui::RichText::new("Edit").small()).on_hover_text(
                    "Change the target with the pointer. The Target panel says how.",
                );
            }
            if pane == Pane::Chains {
                for (display, name) in [
                    (ChainDisplay::Table, "Table"),
                    (ChainDisplay::Traces, "Traces"),
                    (ChainDisplay::Draws, "Draws"),
                ] {
                    ui.selectable_value(
                        &mut self.chain_display,
                        display,
                        egui::RichText::new(name).small(),
                    );
                }
            }
        });
    }

    fn body(
        &self,
        ui: &mut Ui,
        pane: Pane,
        canvas: &mut Canvas,
        target: &TargetScene,
        scenes: &Scenes,
    ) {
        match (pane, self.chain_display, &scenes.chains) {
            (Pane::Chains, ChainDisplay::Traces, Some(chains)) => traces(ui, chains, target),
            (Pane::Chains, ChainDisplay::Table, Some(chains)) => table(ui, chains, target),
            (Pane::Profiles, ..) => profiles(ui, scenes),
            (Pane::Middle, ..) => middle_site(ui, scenes),
            _ => {
                let mut pen = canvas.plot(ui, PLOTS[pane as usize], &target.plane);
                let awaited = draw(&mut pen, pane, scenes);
                pen.finish(awaited);
            }
        }
    }
}

/// Returns what is awaited, if there is nothing to draw yet.
fn draw(pen: &mut Pen<'_>, pane: Pane, scenes: &Scenes) -> Option<&'static str> {
    let (palette, colors) = (pen.palette, pen.colors);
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

/// Crowded dots are fainter, so that a heavier mode looks heavier.
fn opacity(count: usize) -> f32 {
    (34.0 / (count.max(1) as f32).sqrt()).clamp(0.2, 0.85)
}

fn traces(ui: &mut Ui, chains: &ChainScene, target: &TargetScene) {
    let palette = Palette::of(ui);
    let plot = charts::fixed(ui, "traces", charts::number).custom_x_axes(vec![
        charts::axis(ui, egui_plot::AxisHints::new_x(), 34.0)
            .label(theme::note(format!("{} against the draw", target.plane.labels[0]))),
    ]);
    let shown = plot.show(ui, |plot| {
        for (chain, course) in &chains.traces {
            let chain = *chain;
            plot.line(
                Line::new(format!("chain {chain}"), course.clone())
                    .color(palette.chain(chain, chains.start_modes[chain]).gamma_multiply(0.8))
                    .width(1.0)
                    .allow_band(false),
            );
        }
    });
    shown.response.accessible_name("Traces chart");
}

fn table(ui: &mut Ui, chains: &ChainScene, target: &TargetScene) {
    let (colors, palette) = (Colors::of(ui), Palette::of(ui));
    let frame = egui::Frame::new()
        .fill(colors.plot)
        .stroke(Stroke::new(1.0, colors.line))
        .corner_radius(2)
        .inner_margin(8)
        .outer_margin(egui::Margin { left: 24, ..egui::Margin::ZERO });
    frame.show(ui, |ui| {
        egui::ScrollArea::both().auto_shrink(false).show(ui, |ui| {
            egui::Grid::new("mixing").spacing([12.0, 0.0]).show(ui, |ui| {
                for heading in ["Mode", "Share", "Accepted", "Split R̂", "ESS"] {
                    ui.label(theme::with_hats(heading, colors.weak));
                }
                ui.end_row();
                for (mode, name) in target.problem.mode_names.iter().enumerate() {
                    ui.colored_label(palette.mode(mode), name);
                    for share in [chains.shares.get(mode), chains.acceptance.get(mode)] {
                        ui.label(share.map_or("…".to_owned(), |&share| percent(share)));
                    }
                    let (r_hat, ess) = match chains
                        .diagnostics
                        .as_ref()
                        .and_then(|diagnostics| diagnostics.mixing.get(mode))
                    {
                        Some(Ok(mixing)) => {
                            (format!("{:.3}", mixing.r_hat), format!("{:.0}", mixing.ess))
                        }
                        Some(Err(reason)) => ("undefined:".to_owned(), reason.to_string()),
                        None => ("…".to_owned(), "…".to_owned()),
                    };
                    ui.label(r_hat);
                    ui.label(ess);
                    ui.end_row();
                }
            });
        });
    });
}

/// The sampler's fields, or the chains' until there are any.
fn profiles(ui: &mut Ui, scenes: &Scenes) {
    let palette = Palette::of(ui);
    let field = scenes
        .sampler
        .as_ref()
        .and_then(|sampler| sampler.field.as_ref())
        .or_else(|| scenes.chains.as_ref()?.field.as_ref());
    let shown = charts::fixed(ui, "profiles", charts::number)
        .include_y(-1.3)
        .include_y(1.3)
        .set_margin_fraction(vec2(0.01, 0.02))
        .show(ui, |plot| {
            for (mode, profile) in field.iter().flat_map(|field| &field.profiles) {
                plot.line(
                    Line::new("", profile.clone())
                        .color(palette.mode(usize::from(*mode)).gamma_multiply(0.45))
                        .width(1.0)
                        .allow_band(false)
                        .allow_hover(false),
                );
            }
        });
    shown.response.accessible_name("Field profiles chart");
}

fn middle_site(ui: &mut Ui, scenes: &Scenes) {
    let (colors, palette) = (Colors::of(ui), Palette::of(ui));
    let shown = charts::fixed(ui, "middle site", charts::number)
        .include_y(0.0)
        .include_y(1.0)
        .set_margin_fraction(vec2(0.01, 0.04))
        .show(ui, |plot| {
            if let Some(field) = scenes.sampler.as_ref().and_then(|sampler| sampler.field.as_ref())
            {
                let width = field.middle[1][0] - field.middle[0][0];
                let bar = |&[value, density]: &[f64; 2]| {
                    egui_plot::Bar::new(value, density)
                        .width(width)
                        .fill(palette.mode(usize::from(value > 0.0)).gamma_multiply(0.8))
                        .stroke(Stroke::NONE)
                };
                plot.bar_chart(
                    egui_plot::BarChart::new("sampler", field.middle.iter().map(bar).collect())
                        .allow_hover(false),
                );
            }
            if let Some(field) = scenes.chains.as_ref().and_then(|chains| chains.field.as_ref()) {
                plot.line(Line::new("MCMC", field.middle.clone()).color(colors.text).width(1.2));
            }
        });
    shown.response.accessible_name("Middle site chart");
}
