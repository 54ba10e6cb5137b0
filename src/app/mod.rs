//! The window. It computes nothing: it edits a preset, sends the worker commands, and draws
//! the newest snapshot.

mod canvas;
mod charts;
mod chrome;
mod compare_view;
mod dialogs;
mod diffusion_view;
mod document;
mod editor;
mod energy_view;
mod figure;
mod files;
mod form;
mod inputs;
mod keys;
mod launch;
mod learn_view;
mod palette;
mod panes;
mod pen;
mod pipeline_view;
mod results_panel;
mod results_view;
mod screenshot;
mod session;
mod sheet;
mod stage_panel;
mod sweep_view;
mod theme;
mod toolbar;
mod typeset;
mod verdict_bar;

use egui::{Align, Layout, Ui};
use serde::{Deserialize, Serialize};

use self::canvas::Canvas;
use self::chrome::Chrome;
use self::compare_view::CompareView;
pub use self::document::Document;
use self::editor::Editor;
use self::figure::{FigureDialog, press};
use self::learn_view::LearnView;
use self::sweep_view::SweepView;
use crate::lesson::Pane;

use self::files::{Files, Intent};
pub use self::launch::{Launch, open};
use self::pipeline_view::{Board, PipelineView};
use self::results_view::ResultsView;
pub use self::screenshot::Screenshot;
use self::session::{Options, Session};
use crate::error::Error;
use crate::preset::Preset;
use crate::worker::{Snapshot, State, View};

/// What fills the centre of the window.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
enum Tab {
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
    const ALL: [(Self, &'static str, &'static str); 7] = [
        (Self::Pipeline, "Pipeline", "The four stages, side by side."),
        (Self::Energy, "Energy", "The energy-based reference of EBM-LRDS, beside its mixture."),
        (Self::Diffusion, "Diffusion", "Inside the sampler: from noise to samples."),
        (Self::Results, "Results", "Weighted means and quantiles, and a pair plot."),
        (Self::Compare, "Compare", "Race LRDS against its rivals, under one budget."),
        (Self::Sweep, "Sweep", "Vary one setting, and see what it does."),
        (Self::Learn, "Learn", "Six short lessons, for a lecture or for home."),
    ];
}

/// What comes back after a restart. A field that a later release drops or adds is passed over.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Memory {
    document: Option<document::Stored>,
    recent: Vec<std::path::PathBuf>,
    options: Options,
    tab: Tab,
    log_scale: bool,
    comparison: compare_view::Entry,
    /// The zoom to go back to, if the window closed while presenting.
    usual_zoom: Option<f32>,
}

pub struct App {
    document: Document,
    session: Session,
    files: Files,
    tab: Tab,
    canvas: Canvas,
    pipeline_view: PipelineView,
    sweep_view: SweepView,
    learn_view: LearnView,
    chrome: Chrome,
    figure: Option<FigureDialog>,
    results_view: ResultsView,
    editor: Editor,
    compare_view: CompareView,
    screenshot: Option<Screenshot>,
}

impl App {
    pub fn new(
        context: &egui::Context,
        storage: Option<&dyn eframe::Storage>,
        launch: Launch,
    ) -> Result<Self, Error> {
        theme::install(context);
        let storage = storage.filter(|_| launch.screenshot.is_none());
        let mut memory: Memory = storage
            .and_then(|storage| eframe::get_value(storage, eframe::APP_KEY))
            .unwrap_or_default();
        memory.usual_zoom.into_iter().for_each(|zoom| context.set_zoom_factor(zoom));
        memory.options.backend = launch.backend.unwrap_or(memory.options.backend);
        let is_given = launch.document.is_some();
        let mut document = launch
            .document
            .or_else(|| memory.document.and_then(Document::restore))
            .unwrap_or_else(Document::welcome);
        let is_demo = launch.screenshot.is_none() && document.preset == Document::welcome().preset;
        let mut app = Self {
            compare_view: CompareView::new(memory.comparison, &document.preset),
            session: Session::new(
                context,
                &mut document,
                memory.options,
                launch.permit,
                is_demo,
                launch.threads,
            )?,
            document,
            files: Files::new(memory.recent),
            tab: launch.screenshot.as_ref().map_or(memory.tab, |screenshot| screenshot.tab),
            canvas: Canvas::new(context, memory.log_scale),
            pipeline_view: PipelineView::default(),
            sweep_view: SweepView::default(),
            learn_view: LearnView::default(),
            chrome: Chrome { usual_zoom: launch.presents.then_some(1.0), shows_help: false },
            figure: None,
            results_view: ResultsView::default(),
            editor: Editor::default(),
            screenshot: launch.screenshot,
        };
        match app.screenshot.as_ref().map(|_| app.tab) {
            Some(Tab::Compare) => app.compare_view.start(&app.document.preset, &mut app.session),
            Some(Tab::Sweep) if app.document.preset.sweep.is_some() => {
                app.sweep_view.start(&app.document.preset, &mut app.session)
            }
            None if is_given && app.document.preset.sweep.is_some() => app.tab = Tab::Sweep,
            None if is_given && matches!(app.tab, Tab::Learn | Tab::Sweep) => {
                app.tab = Tab::Pipeline
            }
            _ => {}
        }
        launch.lesson.into_iter().for_each(|(lesson, step)| app.learn_view.add(lesson, step));
        Ok(app)
    }

    /// One frame.
    pub fn show(&mut self, ui: &mut Ui) {
        let caught = press::begin(ui);
        self.session.receive();
        self.handle_input(ui);
        self.lay_out(ui);
        let context = ui.ctx();
        match &mut self.screenshot {
            Some(screenshot) => screenshot.update(context, &mut self.session, caught),
            None => {
                self.figure = caught
                    .and_then(|(name, figure)| FigureDialog::new(name, figure))
                    .or(self.figure.take())
                    .and_then(|dialog| dialog.show(context, &mut self.files))
            }
        }
        self.chrome.show(context);
        self.files.show(context, &mut self.document, &mut self.session);
        self.follow_document(context);
        self.document.record_history(context.input(|input| input.time));
        let view = View {
            pairs: (self.tab == Tab::Results).then_some(self.results_view.first),
            holds_plane: self.editor.holds_plane(&self.document.preset.target),
            ..self.canvas.view()
        };
        self.session.sync(context, &self.document.preset, self.pipeline_view.request(view));
        self.document.update_title(context);
    }

    fn lay_out(&mut self, ui: &mut Ui) {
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
            verdict_bar::show(ui, &self.session, self.tab, shows_walk, &mut self.files.message)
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

    /// Goes to the lesson's step that was asked for, and starts whatever has been opened.
    fn follow_document(&mut self, context: &egui::Context) {
        if let Some(lesson) = self.files.lesson.take() {
            self.learn_view.add(lesson, 0);
        }
        if let Some(new) =
            self.learn_view.wish.take().and_then(|place| self.learn_view.document(place))
        {
            self.files.request(context, Intent::Load(Box::new(new)), &mut self.document);
        }
        if !self.files.take_loaded() {
            return;
        }
        let lesson = self.document.lesson;
        self.session
            .start_afresh(&mut self.document, lesson.is_some() && self.screenshot.is_none());
        self.learn_view.arrive(lesson);
        self.canvas.reset_view();
        (self.editor, self.pipeline_view) = Default::default();
        self.tab = match self.tab {
            _ if lesson.is_some() => Tab::Learn,
            _ if self.document.preset.sweep.is_some() => Tab::Sweep,
            Tab::Learn => Tab::Pipeline,
            other => other,
        };
        if self.document.starts_sweep {
            self.sweep_view.start(&self.document.preset, &mut self.session);
        }
        context.request_repaint();
    }

    /// For `benches/`: the newest snapshot, if it shows what was last asked for.
    pub(crate) fn settled_snapshot(&self) -> Option<&Snapshot> {
        self.session.snapshot().filter(|_| self.session.is_up_to_date())
    }

    /// For `benches/`: what a user would change by hand.
    pub(crate) fn controls(&mut self) -> (&mut Preset, &mut usize, &mut Session) {
        (&mut self.document.preset, &mut self.canvas.points, &mut self.session)
    }

    /// The Energy view is offered only where there is an energy.
    fn tabs(&self) -> Vec<(Tab, &'static str, &'static str)> {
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
                    (self.document.preset, self.tab) = (run, Tab::Pipeline);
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

impl eframe::App for App {
    fn ui(&mut self, ui: &mut Ui, _frame: &mut eframe::Frame) {
        self.show(ui);
    }

    /// A pointer that happens to rest on the window must not show in a screenshot.
    fn raw_input_hook(&mut self, _context: &egui::Context, input: &mut egui::RawInput) {
        if self.screenshot.is_some() {
            input.events.clear();
        }
    }

    fn save(&mut self, storage: &mut dyn eframe::Storage) {
        let memory = Memory {
            document: Some(self.document.store()),
            recent: self.files.recent.clone(),
            options: self.session.options,
            tab: self.tab,
            log_scale: self.canvas.inks.log_scale,
            comparison: self.compare_view.entry.clone(),
            usual_zoom: self.chrome.usual_zoom,
        };
        eframe::set_value(storage, eframe::APP_KEY, &memory);
    }
}

#[cfg(test)]
mod tests;
