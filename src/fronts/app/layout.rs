//! The window's panels, and the view that fills its centre.

use egui::{Align, Button, Layout, Ui, UiBuilder};
use serde::{Deserialize, Serialize};

use super::learn_view::Page;
use super::pin::Pin;
use super::pipeline_view::{PaneContext, PipelineView, Style};
use super::playhead::Clock;
use super::{App, panes, results_panel, stage_panel, theme, toolbar, transport, verdict_bar};
use crate::fronts::lesson::{Pane, Part, Reveals};
use crate::fronts::worker::{State, has_portrait};
use crate::problems::target::TargetSpec;
use crate::runs::method::Problem;
use crate::runs::method::Stage;

/// What fills the centre of the window.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Tab {
    #[default]
    Pipeline,
    Energy,
    Diffusion,
    Diagnostics,
    Results,
    Evidence,
    Compare,
    Sweep,
    Learn,
}

impl Tab {
    pub const ALL: [(Self, &'static str, &'static str); 9] = [
        (Self::Pipeline, "Pipeline", "The four stages, side by side."),
        (Self::Energy, "Energy", "The energy-based reference of EBM-LRDS, beside its mixture."),
        (Self::Diffusion, "Diffusion", "Inside the sampler: from samples to noise, and back."),
        (
            Self::Diagnostics,
            "Diagnostics",
            "Where the fit is wrong, and what that does to the importance weights.",
        ),
        (
            Self::Results,
            "Results",
            "The modes by weight, weighted means and quantiles, and a pair plot.",
        ),
        (Self::Evidence, "Evidence", "Weigh models against each other, by their Bayes factors."),
        (Self::Compare, "Compare", "Race LRDS against its rivals, under one budget."),
        (Self::Sweep, "Sweep", "Vary one setting, and see what it does."),
        (Self::Learn, "Learn", "Short lessons, for a lecture or for home."),
    ];
}

pub(super) fn frame(ui: &Ui, [across, up]: [i8; 2]) -> egui::Frame {
    egui::Frame::new()
        .fill(theme::Colors::of(ui).panel)
        .inner_margin(egui::Margin::symmetric(across, up))
}

/// A panel at the bottom is placed by its height in the pass before, so a change needs another pass.
fn bottom_panel(
    ui: &mut Ui,
    name: &'static str,
    frame: egui::Frame,
    has_line: bool,
    contents: impl FnOnce(&mut Ui),
) {
    let height = egui::Panel::bottom(name)
        .frame(frame)
        .show_separator_line(has_line)
        .show(ui, |ui| ui.scope(contents).response.rect.height())
        .inner;
    if ui.data_mut(|data| {
        std::mem::replace(
            data.get_temp_mut_or_default::<f32>(egui::Id::unique(("height", name))),
            height,
        )
    }) != height
    {
        ui.ctx().request_repaint();
    }
}

impl App {
    /// The part of a lesson that is on the screen.
    pub(super) fn part(&self) -> Option<&Part> {
        self.learn_view.part().filter(|_| self.tab == Tab::Learn)
    }

    fn reveals(&self) -> Reveals {
        self.part().map_or(Reveals::unless_plain(self.chrome.has_details), Part::reveals)
    }

    /// The pictures of the run that the centre shows.
    pub(super) fn panes(&self) -> Vec<Pane> {
        let target = self.session.snapshot().and_then(|snapshot| snapshot.scenes.target.as_ref());
        let is_field = target.is_some_and(|target| target.problem.drawing.is_field);
        let mut panes = match (self.tab, self.part(), &self.pin) {
            (_, Some(part), _) if self.chrome.is_presenting() => part.slide(),
            (_, Some(part), _) => part.show.clone(),
            (Tab::Pipeline, _, Some(pin)) if pin.preset.target == self.document.preset.target => {
                vec![Pane::Chains, Pane::Fit, Pane::Sampler]
            }
            (Tab::Pipeline, _, Some(_)) => vec![Pane::Target, Pane::Chains, Pane::Sampler],
            (Tab::Pipeline, ..) => PipelineView::stages(is_field, self.chrome.is_presenting()),
            (Tab::Energy, ..) => vec![Pane::Energy],
            (Tab::Diffusion, ..) if self.pipeline_view.diffusion.is_forward => vec![Pane::Noising],
            (Tab::Diffusion, ..) => vec![Pane::Diffusion],
            (Tab::Diagnostics, ..) => {
                vec![Pane::Misfit, Pane::Densities, Pane::Importance, Pane::Tails]
            }
            (Tab::Results | Tab::Evidence | Tab::Compare | Tab::Sweep | Tab::Learn, ..) => {
                Vec::new()
            }
        };
        panes.retain(|pane| pane.stage().is_in(&self.document.preset));
        panes
    }

    pub(super) fn clock(&self) -> Clock {
        if matches!(self.tab, Tab::Compare | Tab::Sweep) {
            Clock::Study
        } else {
            Clock::of(&self.panes())
        }
    }

    pub(super) fn lay_out(&mut self, ui: &mut Ui) {
        if let Some(view) = &mut self.files.result {
            if !view.show(ui, &mut self.canvas) {
                self.files.result = None;
                ui.ctx().request_repaint();
            }
            return;
        }
        if self.chrome.is_presenting() && self.part().is_some() {
            return self.lay_out_slide(ui);
        }
        egui::Panel::top("toolbar").frame(frame(ui, [10, 7])).show(ui, |ui| {
            toolbar::show(
                ui,
                &mut self.document,
                &mut self.session,
                &mut self.files,
                &mut self.chrome,
                &mut self.playhead,
            )
        });
        self.verdict(ui);
        if !self.chrome.is_presenting() {
            self.side_panels(ui);
        }
        let backdrop = theme::Colors::of(ui).backdrop;
        let has_sampler = self.document.preset.sampler_in_use().is_some();
        if has_sampler && (self.tab != Tab::Learn || self.part().is_some()) {
            egui::Panel::bottom("timeline")
                .frame(frame(ui, [16, 3]).fill(backdrop))
                .show_separator_line(false)
                .show(ui, |ui| {
                    ui.horizontal(|ui| self.playhead.timeline(ui, self.session.snapshot()));
                });
        }
        egui::CentralPanel::default().frame(frame(ui, [10, 6]).fill(backdrop)).show(ui, |ui| {
            self.tab_row(ui);
            if self.tab == Tab::Pipeline && self.pin.is_none() {
                self.headline.show(ui, &self.document.preset, !self.chrome.is_presenting());
            }
            self.centre(ui);
        });
    }

    fn lay_out_slide(&mut self, ui: &mut Ui) {
        let backdrop = theme::Colors::of(ui).backdrop;
        let has_picture = matches!(self.learn_view.place(), Some((_, Page::Part(_))));
        egui::Panel::bottom("slide controls").frame(frame(ui, [10, 3])).show(ui, |ui| {
            ui.horizontal(|ui| {
                ui.with_layout(Layout::right_to_left(Align::Center), |ui| {
                    if ui.button("Leave").on_hover_text("Stop presenting (Esc or F5).").clicked() {
                        self.chrome.toggle_presenting(ui.ctx());
                    }
                    self.learn_view.slide_controls(ui, &mut self.document, self.session.snapshot());
                    if has_picture {
                        ui.with_layout(Layout::left_to_right(Align::Center), |ui| {
                            transport::play_button(ui, &mut self.session, &mut self.playhead);
                            self.playhead.timeline(ui, self.session.snapshot());
                        });
                    }
                });
            });
        });
        if has_picture {
            self.verdict(ui);
            let line = frame(ui, [12, 6]).fill(backdrop);
            bottom_panel(ui, "slide line", line, false, |ui| self.learn_view.caption(ui));
        }
        egui::CentralPanel::default().frame(frame(ui, [16, 6]).fill(backdrop)).show(ui, |ui| {
            if self.learn_view.slide(ui) {
                self.pictures(ui);
            }
        });
        self.learn_view.speakers_window(ui.ctx());
    }

    fn verdict(&mut self, ui: &mut Ui) {
        let reveals = if self.tab == Tab::Learn && self.part().is_none() {
            Reveals::of(&[])
        } else {
            self.reveals()
        };
        if verdict_bar::is_needed(&self.session, reveals, &self.files.message) {
            bottom_panel(ui, "verdict", frame(ui, [12, 6]), true, |ui| {
                verdict_bar::show(
                    ui,
                    &self.session,
                    &mut self.document.preset,
                    self.tab,
                    reveals,
                    &mut self.files.message,
                )
            });
        }
    }

    fn side_panels(&mut self, ui: &mut Ui) {
        let width = ui.available_width();
        if self.tab == Tab::Learn {
            if self.part().is_some() {
                let panel = egui::Panel::left("lesson")
                    .frame(frame(ui, [14, 8]))
                    .resizable(false)
                    .exact_size((0.29 * width).clamp(340.0, 460.0));
                panel.show(ui, |ui| {
                    self.learn_view.panel(
                        ui,
                        &mut self.document,
                        self.session.snapshot(),
                        &mut self.files,
                    )
                });
            }
            return;
        }
        let widths = 246.0..=(0.23 * width).max(246.0);
        let has_details = self.chrome.has_details;
        let stages = egui::Panel::left("stages")
            .frame(frame(ui, [10, 8]))
            .default_size(276.0)
            .size_range(widths.clone())
            .show(ui, |ui| {
                stage_panel::show(
                    ui,
                    &mut self.document.preset,
                    &mut self.session,
                    &mut self.editor,
                    &mut self.files,
                    has_details,
                )
            });
        if matches!(self.tab, Tab::Evidence | Tab::Compare | Tab::Sweep) {
            return;
        }
        let pinned = self.pin.as_ref().map(|pin| &*pin.snapshot);
        let results = egui::Panel::right("results")
            .frame(frame(ui, [10, 8]))
            .default_size(300.0)
            .size_range(widths)
            .show(ui, |ui| results_panel::show(ui, self.session.snapshot(), pinned, has_details));
        match self.headline.watched().filter(|_| self.tab == Tab::Pipeline && self.pin.is_none()) {
            Some(None) => panes::frame(ui, stages.response.rect.shrink(3.0)),
            Some(Some(Pane::Weights)) => panes::frame(ui, results.response.rect.shrink(3.0)),
            _ => {}
        }
    }

    /// The Energy view is offered only where there is an energy, and some views only under Details.
    pub(super) fn tabs(&self) -> Vec<(Tab, &'static str, &'static str)> {
        let target = &self.document.preset.target;
        let is_model = matches!(target, TargetSpec::Model(_));
        let is_own = matches!(
            target,
            TargetSpec::Formula(_) | TargetSpec::Program(_) | TargetSpec::Logistic(_)
        );
        let is_offered = |tab: Tab| match tab {
            Tab::Energy => self.document.preset.sampler.get().energy(None).is_some(),
            Tab::Diffusion => Stage::Training.is_in(&self.document.preset),
            Tab::Diagnostics => self.chrome.has_details,
            Tab::Results => self.chrome.has_details || is_model || has_portrait(target),
            Tab::Evidence => {
                is_model || !self.evidence_view.is_empty() || (self.chrome.has_details && is_own)
            }
            Tab::Sweep => self.chrome.has_details || self.document.preset.sweep.is_some(),
            _ => true,
        };
        Tab::ALL.into_iter().filter(|&(tab, ..)| tab == self.tab || is_offered(tab)).collect()
    }

    fn tab_row(&mut self, ui: &mut Ui) {
        let has_planes = !self.panes().is_empty() || self.tab == Tab::Compare;
        let has_details = self.chrome.has_details && self.tab != Tab::Learn;
        let target = self.session.snapshot().and_then(|snapshot| snapshot.scenes.target.clone());
        let problem = target
            .as_ref()
            .map(|target| &*target.problem)
            .filter(|problem| problem.space.dim() > 2 && has_details);
        let needs_row = has_details && (problem.is_some() || ui.available_width() < 800.0);
        ui.horizontal_wrapped(|ui| {
            ui.spacing_mut().item_spacing.x = 2.0;
            ui.spacing_mut().button_padding.x =
                if ui.available_width() < 620.0 { 4.0 } else { 8.0 };
            for (tab, name, help) in self.tabs() {
                ui.selectable_value(&mut self.tab, tab, theme::strong(name)).on_hover_text(help);
            }
            if has_planes && !needs_row {
                ui.with_layout(Layout::right_to_left(Align::Center), |ui| {
                    self.plot_controls(ui, problem, has_details)
                });
            }
        });
        if has_planes && needs_row {
            let size = egui::vec2(ui.available_width(), 22.0);
            ui.allocate_ui_with_layout(size, Layout::right_to_left(Align::Center), |ui| {
                self.plot_controls(ui, problem, true)
            });
        }
    }

    /// From right to left. With a `problem`, the plane can be chosen.
    fn plot_controls(&mut self, ui: &mut Ui, problem: Option<&Problem>, has_details: bool) {
        if self.tab == Tab::Pipeline {
            let finished = self.session.finished();
            let button = Button::new(if self.pin.is_some() { "Unpin" } else { "Pin this run" });
            let button = ui
                .add_enabled(self.pin.is_some() || finished.is_some(), button)
                .on_disabled_hover_text("Let the run finish first.");
            if button
                .on_hover_text("A pinned run stays on the screen, to compare with the next.")
                .clicked()
            {
                self.pin = finished
                    .filter(|_| self.pin.is_none())
                    .map(|snapshot| Pin::new(ui.ctx(), snapshot, self.document.preset.clone()));
            }
        }
        self.canvas.scale_controls(ui, has_details);
        problem.into_iter().for_each(|problem| self.canvas.axis_controls(ui, problem));
    }

    fn centre(&mut self, ui: &mut Ui) {
        match (self.tab, self.learn_view.place()) {
            (Tab::Compare, _) => self.compare_view.show(
                ui,
                &mut self.canvas,
                &self.document.preset,
                &mut self.session,
                &mut self.files,
            ),
            (Tab::Evidence, _) => {
                let finished =
                    self.session.finished().filter(|_| self.session.is_of(&self.document.preset));
                let present =
                    finished.as_ref().and_then(|snapshot| snapshot.scenes.evidence.as_deref());
                self.evidence_view.show(ui, &self.document, present, &mut self.files);
            }
            (Tab::Sweep, _) => {
                if let Some(mut run) =
                    self.sweep_view.show(ui, &mut self.document, &mut self.session, &mut self.files)
                {
                    run.sweep = self.document.preset.sweep.clone();
                    self.session.rerun(&run);
                    self.document.preset = run;
                    self.tab = Tab::Pipeline;
                }
            }
            (Tab::Learn, None) => self.learn_view.welcome(ui, &mut self.files),
            (Tab::Learn, Some((_, Page::Recap))) => self.learn_view.recap(ui, 17.0),
            (Tab::Pipeline, _) if self.pin.is_some() => self.pinned_pictures(ui),
            _ => self.pictures(ui),
        }
    }

    /// The pinned run above, and the present one below.
    fn pinned_pictures(&mut self, ui: &mut Ui) {
        let shown = self.panes();
        let reveals = self.reveals();
        let Some(pin) = &mut self.pin else { return };
        let (above, below) = ui.available_rect_before_wrap().split_top_bottom_at_fraction(0.5);
        let [mut above, mut below] = [("pinned", above), ("now", below)]
            .map(|(name, half)| ui.new_child(UiBuilder::new().max_rect(half).id_salt(name)));
        below.horizontal(|ui| {
            ui.label(theme::heading("Now"));
            ui.add(egui::Label::new(pin.changes(&self.document.preset)).truncate());
        });
        above.horizontal(|ui| ui.label(theme::heading("Pinned")));
        if let Some(target) = &pin.snapshot.scenes.target {
            pin.canvas.textures.log_scale = self.canvas.textures.log_scale;
            let (canvas, snapshot, playhead) = (&mut pin.canvas, &*pin.snapshot, &self.playhead);
            let context = &mut PaneContext {
                canvas,
                snapshot,
                target,
                editing: None,
                playhead,
                style: Style::Pinned,
                reveals,
                watched: None,
            };
            pin.view.show(&mut above, &shown, context);
        }
        self.pictures(&mut below);
    }

    fn pictures(&mut self, ui: &mut Ui) {
        let shown = self.panes();
        let reveals = self.reveals();
        self.pipeline_view.shows_all_chains =
            self.part().is_some_and(|part| part.show.contains(&Pane::Tally));
        let (style, watched) = match self.part() {
            Some(part) => (Style::Lesson, part.watch),
            None => (
                if self.chrome.has_details { Style::Detailed } else { Style::Plain },
                self.headline
                    .watched()
                    .flatten()
                    .filter(|_| self.tab == Tab::Pipeline && self.pin.is_none()),
            ),
        };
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
        if self.tab == Tab::Results {
            return self.results_view.show(ui, &mut self.canvas, snapshot, target);
        }
        let editing = (self.tab == Tab::Pipeline)
            .then_some((&mut self.editor, &mut self.document.preset.target));
        let context = &mut PaneContext {
            canvas: &mut self.canvas,
            snapshot,
            target,
            editing,
            playhead: &self.playhead,
            style,
            reveals,
            watched,
        };
        self.pipeline_view.show(ui, &shown, context);
    }
}
