//! A run's panes side by side: those of the Pipeline view, or the ones that a lesson picks.

mod chains;
mod field;
mod plane;
mod walk;

use egui::{Button, RichText, Slider, Stroke, StrokeKind, Ui, UiBuilder};

use self::walk::WalkView;
use super::canvas::Canvas;
use super::diffusion_view::DiffusionView;
use super::editor::Editor;
use super::energy_view::EnergyView;
use super::theme::{self, Colors};
use super::{panes, results_panel};
use crate::lesson::Pane;
use crate::method::Stage;
use crate::target::TargetSpec;
use crate::worker::{Snapshot, TargetScene, View};

const PLOTS: [&str; 4] = ["Target plot", "MCMC plot", "Reference plot", "Sampler plot"];

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum ChainDisplay {
    #[default]
    Draws,
    Traces,
    Table,
}

/// What the panes draw, and what they may change.
pub struct Board<'a> {
    pub canvas: &'a mut Canvas,
    pub snapshot: &'a Snapshot,
    pub target: &'a TargetScene,
    /// `None` where the target is not to be edited.
    pub editing: Option<(&'a mut Editor, &'a mut TargetSpec)>,
    /// Of animations.
    pub speed: f64,
}

#[derive(Default)]
pub struct PipelineView {
    /// The pane that fills the centre, if one does.
    enlarged: Option<Pane>,
    chain_display: ChainDisplay,
    /// The frame of training that is looked back on, and the run that it belongs to.
    frame: Option<(usize, u64)>,
    walk: WalkView,
    diffusion: DiffusionView,
    energy: EnergyView,
    /// What was drawn in this pass.
    shown: Vec<Pane>,
}

impl PipelineView {
    /// The stages of a run. With no side panel, the weights join them.
    pub fn stages(target: &TargetScene, has_weights: bool) -> Vec<Pane> {
        use Pane::{Chains, Curves, Fit, Middle, Profiles, Sampler, Target, Weights};
        match (target.problem.drawing.is_field, has_weights) {
            (false, false) => vec![Target, Chains, Fit, Sampler],
            (true, false) => vec![Target, Chains, Fit, Sampler, Profiles, Middle],
            (false, true) => vec![Target, Chains, Weights, Fit, Sampler, Curves],
            (true, true) => vec![Chains, Sampler, Weights, Profiles, Middle, Curves],
        }
    }

    /// Adds to `view` what the panes of this pass need of the worker.
    pub fn request(&mut self, view: View) -> View {
        let shown = std::mem::take(&mut self.shown);
        let has = |pane: Pane| shown.contains(&pane);
        self.frame.take_if(|_| {
            !has(Pane::Sampler) && !has(Pane::Weights) && !has(Pane::Curves) && !has(Pane::Profiles)
        });
        View {
            time: has(Pane::Diffusion).then(|| self.diffusion.time()),
            energy_time: has(Pane::Energy).then(|| self.energy.time()),
            walk: (has(Pane::Walk) || has(Pane::Tally)).then(|| self.walk.counts.clone()),
            frame: self.frame.map(|(frame, _)| frame),
            ..view
        }
    }

    /// The Diffusion or the Energy view, across the whole centre.
    pub fn show_alone(&mut self, ui: &mut Ui, pane: Pane, board: &mut Board<'_>) {
        self.shown.push(pane);
        self.body(ui, pane, board);
    }

    pub fn show(
        &mut self,
        ui: &mut Ui,
        all: &[Pane],
        watched: Option<Pane>,
        board: &mut Board<'_>,
    ) {
        if all.contains(&Pane::Energy) {
            return self.show_alone(ui, Pane::Energy, board);
        }
        let mut area = ui.available_rect_before_wrap();
        if all.iter().any(|pane| matches!(pane, Pane::Sampler | Pane::Curves)) {
            let (above, below) = area.split_top_bottom_at_y(area.bottom() - 24.0);
            self.timeline(
                &mut ui.new_child(UiBuilder::new().max_rect(below.translate(egui::vec2(0.0, 3.0)))),
                board.snapshot,
            );
            area = above;
        }
        self.enlarged = self.enlarged.filter(|pane| all.contains(pane));
        self.shown = self.enlarged.map_or(all.to_vec(), |pane| vec![pane]);
        if all.iter().any(|pane| matches!(pane, Pane::Walk | Pane::Tally)) {
            self.walk.advance(ui, board.speed);
        }
        let cells = match self.shown[..] {
            [Pane::Walk | Pane::Diffusion, _] => panes::main_and_side(ui, area),
            _ => panes::grid(ui, area, self.shown.len()),
        };
        for (pane, mut ui) in self.shown.clone().into_iter().zip(cells) {
            let is_watched = watched == Some(pane) && all.len() > 1;
            if is_watched {
                ui.painter().rect_stroke(
                    ui.max_rect().expand(3.0),
                    6.0,
                    Stroke::new(1.5, Colors::of(&ui).accent),
                    StrokeKind::Middle,
                );
            }
            self.header(&mut ui, pane, is_watched, board);
            let inset =
                if matches!(pane, Pane::Weights | Pane::Curves | Pane::Tally) { 6.0 } else { 0.0 };
            let rest = ui.available_rect_before_wrap().shrink2(egui::vec2(inset, 0.0));
            self.body(&mut ui.new_child(UiBuilder::new().max_rect(rest)), pane, board);
        }
    }

    fn timeline(&mut self, ui: &mut Ui, snapshot: &Snapshot) {
        let last = snapshot.frames.saturating_sub(1);
        self.frame.take_if(|(frame, run)| *run != snapshot.run || *frame >= last);
        ui.horizontal(|ui| {
            let help = "Drag back to see the sampler as it was earlier in its training.";
            ui.add_space(24.0);
            ui.label(theme::note("Training")).on_hover_text(help);
            ui.spacing_mut().slider_width = (ui.available_width() - 84.0).max(40.0);
            let mut frame = self.frame.map_or(last.max(1), |(frame, _)| frame);
            if ui
                .add_enabled(last > 0, Slider::new(&mut frame, 0..=last.max(1)).show_value(false))
                .accessible_name("Training timeline")
                .on_hover_text(help)
                .changed()
            {
                self.frame = Some((frame, snapshot.run));
            }
            let moment = snapshot.scenes.sampler.as_ref().and_then(|sampler| sampler.moment);
            ui.label(theme::note(
                moment.map_or("latest".to_owned(), |update| format!("update {update}")),
            ));
        });
    }

    fn header(
        &mut self,
        ui: &mut Ui,
        pane: Pane,
        is_watched: bool,
        Board { snapshot, target, editing, .. }: &mut Board<'_>,
    ) {
        let scenes = &snapshot.scenes;
        let is_past = scenes.sampler.as_ref().is_some_and(|sampler| sampler.moment.is_some());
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
            Pane::Sampler if is_past => (snapshot.resolved.sampler.label(), "earlier in training"),
            Pane::Sampler => (
                snapshot.resolved.sampler.label(),
                match &scenes.sampler {
                    Some(sampler) if sampler.is_rescued => "mended by the check",
                    _ if snapshot.conclusion.is_some() => "raw samples, by mode",
                    _ if snapshot.stage == Some(Stage::Check) => "not yet checked",
                    _ => "live",
                },
            ),
            Pane::Profiles => ("Field profiles", "φ at each site"),
            Pane::Middle => ("Middle site", "sampler (filled) and MCMC"),
            Pane::Weights => ("Mode weights", ""),
            Pane::Curves => ("Raw weights", "over training"),
            Pane::Walk => ("A MALA chain", "with its proposals"),
            Pane::Tally => ("Chains in each mode", ""),
            Pane::Diffusion | Pane::Energy => ("From noise to samples", ""),
        };
        let is_full_view = editing.is_some();
        panes::title(ui, title, caption, |ui| {
            let (mark, verb) =
                if self.enlarged.is_some() { ("⊟", "Shrink") } else { ("⊞", "Enlarge") };
            let name = format!("{verb} {title}");
            if ui
                .add(Button::new(RichText::new(mark).weak()).frame_when_inactive(false))
                .accessible_name(&name)
                .on_hover_text(name)
                .clicked()
            {
                self.enlarged = self.enlarged.xor(Some(pane));
            }
            if is_watched {
                ui.label(
                    theme::strong("watch")
                        .small()
                        .color(Colors::of(ui).accent.lerp_to_gamma(Colors::of(ui).text, 0.3)),
                );
            }
            match (pane, editing) {
                (Pane::Target, Some((editor, spec))) if editor.can_edit(spec, target) => {
                    ui.toggle_value(editor.switch(spec), RichText::new("Edit").small())
                        .on_hover_text(
                            "Change the target with the pointer. The Target panel says how.",
                        );
                }
                (Pane::Chains, _) if is_full_view => {
                    for (display, name) in [
                        (ChainDisplay::Table, "Table"),
                        (ChainDisplay::Traces, "Traces"),
                        (ChainDisplay::Draws, "Draws"),
                    ] {
                        ui.selectable_value(
                            &mut self.chain_display,
                            display,
                            RichText::new(name).small(),
                        );
                    }
                }
                (Pane::Chains, _) => self.chain_display = ChainDisplay::Draws,
                (Pane::Walk, _) => self.walk.buttons(ui),
                (Pane::Weights, _) => results_panel::scale_switch(ui),
                _ => {}
            }
        });
    }

    fn body(&mut self, ui: &mut Ui, pane: Pane, board: &mut Board<'_>) {
        let snapshot = board.snapshot;
        let target = board.target;
        let scenes = &board.snapshot.scenes;
        match (pane, self.chain_display, &scenes.chains) {
            (Pane::Chains, ChainDisplay::Traces, Some(chains)) => {
                chains::traces(ui, chains, target)
            }
            (Pane::Chains, ChainDisplay::Table, Some(chains)) => chains::table(ui, chains, target),
            (Pane::Profiles, ..) => field::profiles(ui, scenes),
            (Pane::Middle, ..) => field::middle_site(ui, scenes),
            (Pane::Weights, ..) => {
                let has_room = ui.available_height() > 260.0;
                results_panel::weights(
                    ui,
                    (ui.available_height() - if has_room { 112.0 } else { 74.0 }).max(50.0),
                    snapshot,
                    target,
                );
                if has_room {
                    results_panel::statistics(ui, snapshot, target);
                }
            }
            (Pane::Curves, ..) => results_panel::training(
                ui,
                (ui.available_height() - 20.0).max(60.0),
                snapshot,
                target,
            ),
            (Pane::Walk, ..) => {
                self.walk.plot(ui, board.canvas, target, scenes, self.shown.contains(&Pane::Tally))
            }
            (Pane::Tally, ..) => self.walk.tally(ui, target, scenes),
            (Pane::Diffusion, ..) => {
                self.diffusion.show(ui, board.canvas, snapshot, target, board.speed)
            }
            (Pane::Energy, ..) => self.energy.show(ui, board.canvas, snapshot, target),
            (Pane::Target | Pane::Chains | Pane::Fit | Pane::Sampler, ..) => {
                plane_plot(ui, pane, board)
            }
        }
    }
}

fn plane_plot(
    ui: &mut Ui,
    pane: Pane,
    Board { canvas, snapshot, target, editing, .. }: &mut Board<'_>,
) {
    let mut tool = editing.as_mut().and_then(|(editor, spec)| {
        (pane == Pane::Target && editor.can_edit(spec, target) && *editor.switch(spec))
            .then_some((editor, spec))
    });
    let mut pointer = None;
    let mut pen = canvas.plot_with(ui, PLOTS[pane as usize], &target.plane, |pen, response| {
        pointer = response.hover_pos();
        tool.as_mut().is_some_and(|(editor, spec)| editor.use_tool(pen, response, spec, target))
    });
    let awaited = plane::draw(&mut pen, pane, &snapshot.scenes).filter(|_| tool.is_none());
    tool.into_iter().for_each(|(editor, spec)| editor.draw_tool(&pen, pointer, spec, target));
    pen.finish(awaited);
}
