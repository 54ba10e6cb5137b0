//! The window's panels, and the view that fills its centre.

use egui::{Align, Layout, Ui};
use serde::{Deserialize, Serialize};

use super::pipeline_view::{Board, PipelineView};
use super::{App, results_panel, stage_panel, theme, toolbar, verdict_bar};
use crate::lesson::Pane;
use crate::worker::State;

/// What fills the centre of the window.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Tab {
    #[default]
    Pipeline,
    Energy,
    Diffusion,
    Results,
    Compare,
    Sweep,
    Learn,
}

impl Tab {
    pub const ALL: [(Self, &'static str, &'static str); 7] = [
        (Self::Pipeline, "Pipeline", "The four stages, side by side."),
        (Self::Energy, "Energy", "The energy-based reference of EBM-LRDS, beside its mixture."),
        (Self::Diffusion, "Diffusion", "Inside the sampler: from noise to samples."),
        (Self::Results, "Results", "Weighted means and quantiles, and a pair plot."),
        (Self::Compare, "Compare", "Race LRDS against its rivals, under one budget."),
        (Self::Sweep, "Sweep", "Vary one setting, and see what it does."),
        (Self::Learn, "Learn", "Six short lessons, for a lecture or for home."),
    ];
}

impl App {
    pub(super) fn lay_out(&mut self, ui: &mut Ui) {
        let colors = theme::Colors::of(ui);
        let panel = |margin: [i8; 2]| {
            egui::Frame::new()
                .fill(colors.panel)
                .inner_margin(egui::Margin::symmetric(margin[0], margin[1]))
        };
        egui::Panel::top("toolbar").frame(panel([10, 7])).show(ui, |ui| {
            toolbar::show(
                ui,
                &mut self.document,
                &mut self.session,
                &mut self.files,
                &mut self.chrome,
            )
        });
        let shows_walk = self.tab == Tab::Learn
            && self.learn_view.step().is_some_and(|step| step.show.contains(&Pane::Walk));
        egui::Panel::bottom("verdict").frame(panel([12, 7])).show(ui, |ui| {
            verdict_bar::show(
                ui,
                &self.session,
                &mut self.document.preset,
                self.tab,
                shows_walk,
                &mut self.files.message,
            )
        });
        if !self.chrome.is_presenting() {
            egui::Panel::left("stages")
                .frame(panel([10, 8]))
                .default_size(284.0)
                .size_range(250.0..=460.0)
                .show(ui, |ui| match self.tab {
                    Tab::Learn => self.learn_view.contents(ui, &mut self.files),
                    _ => stage_panel::show(
                        ui,
                        &mut self.document.preset,
                        &mut self.session,
                        &mut self.editor,
                        &mut self.files,
                    ),
                });
            if !matches!(self.tab, Tab::Compare | Tab::Sweep | Tab::Learn) {
                egui::Panel::right("results")
                    .frame(panel([12, 8]))
                    .default_size(316.0)
                    .size_range(270.0..=560.0)
                    .show(ui, |ui| results_panel::show(ui, self.session.snapshot()));
            }
        }
        egui::CentralPanel::default().frame(panel([10, 8]).fill(colors.backdrop)).show(ui, |ui| {
            self.tab_rows(ui);
            self.centre(ui);
        });
    }

    /// The Energy view is offered only where there is an energy.
    pub(super) fn tabs(&self) -> Vec<(Tab, &'static str, &'static str)> {
        let has_energy =
            self.document.preset.sampler.get().energy(None).is_some() || self.tab == Tab::Energy;
        Tab::ALL.into_iter().filter(|(tab, ..)| *tab != Tab::Energy || has_energy).collect()
    }

    fn tab_rows(&mut self, ui: &mut Ui) {
        if self.tab == Tab::Learn && self.chrome.is_presenting() && self.learn_view.place.is_some()
        {
            return;
        }
        let has_planes = !matches!(self.tab, Tab::Results | Tab::Sweep | Tab::Learn);
        ui.horizontal(|ui| {
            for (tab, name, help) in self.tabs() {
                ui.selectable_value(&mut self.tab, tab, theme::strong(name)).on_hover_text(help);
            }
            ui.with_layout(Layout::right_to_left(Align::Center), |ui| {
                if has_planes || (self.tab == Tab::Learn && self.learn_view.place.is_some()) {
                    self.canvas.scale_controls(ui);
                }
            });
        });
        let dim = self
            .session
            .snapshot()
            .and_then(|snapshot| snapshot.scenes.target.as_ref())
            .map(|target| target.plane.dim())
            .filter(|&dim| dim > 2 && has_planes);
        let description = Some(&self.document.preset.description)
            .filter(|text| !text.is_empty() && self.tab != Tab::Learn);
        if dim.is_some() || description.is_some() {
            ui.allocate_ui_with_layout(
                egui::vec2(ui.available_width(), 18.0),
                Layout::right_to_left(Align::Center),
                |ui| {
                    dim.into_iter().for_each(|dim| self.canvas.axis_controls(ui, dim));
                    ui.with_layout(Layout::left_to_right(Align::Center), |ui| {
                        description.map(|text| {
                            ui.add(egui::Label::new(egui::RichText::new(text).weak()).truncate())
                        })
                    });
                },
            );
        }
    }

    fn centre(&mut self, ui: &mut Ui) {
        match self.tab {
            Tab::Compare => {
                return self.compare_view.show(
                    ui,
                    &mut self.canvas,
                    &self.document.preset,
                    &mut self.session,
                    &mut self.files,
                );
            }
            Tab::Sweep => {
                if let Some(mut run) =
                    self.sweep_view.show(ui, &mut self.document, &mut self.session, &mut self.files)
                {
                    run.sweep = self.document.preset.sweep.clone();
                    self.session.rerun(&run);
                    self.document.preset = run;
                    self.tab = Tab::Pipeline;
                }
                return;
            }
            Tab::Learn if self.learn_view.place.is_none() => return self.learn_view.welcome(ui),
            Tab::Learn => self.learn_view.card(ui, &mut self.document, self.session.snapshot()),
            _ => {}
        }
        let Some((snapshot, target)) = self
            .session
            .snapshot()
            .and_then(|snapshot| Some((snapshot, snapshot.scenes.target.as_deref()?)))
        else {
            let has_failed = matches!(self.session.state(), State::Failed(_));
            ui.centered_and_justified(|ui| {
                ui.weak(if has_failed {
                    "There is no target to draw. The line below says why."
                } else {
                    "Preparing the target…"
                })
            });
            return;
        };
        let editing = (self.tab == Tab::Pipeline)
            .then_some((&mut self.editor, &mut self.document.preset.target));
        let board = &mut Board {
            canvas: &mut self.canvas,
            snapshot,
            target,
            editing,
            speed: self.session.options.animation_speed(),
        };
        match (self.tab, self.learn_view.step()) {
            (Tab::Learn, Some(step)) => self.pipeline_view.show(ui, &step.show, step.watch, board),
            (Tab::Energy, _) => self.pipeline_view.show_alone(ui, Pane::Energy, board),
            (Tab::Diffusion, _) => self.pipeline_view.show_alone(ui, Pane::Diffusion, board),
            (Tab::Results, _) => self.results_view.show(ui, board.canvas, snapshot, target),
            _ => self.pipeline_view.show(
                ui,
                &PipelineView::stages(target, self.chrome.is_presenting()),
                None,
                board,
            ),
        }
    }
}
