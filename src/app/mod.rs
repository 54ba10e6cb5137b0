//! The window. It computes nothing: it edits a preset, sends the worker commands, and draws
//! the newest snapshot.

mod canvas;
mod charts;
mod compare_view;
mod dialogs;
mod diffusion_view;
mod document;
mod editor;
mod energy_view;
mod files;
mod form;
mod inputs;
mod launch;
mod palette;
mod panes;
mod pen;
mod pipeline_view;
mod results_panel;
mod results_view;
mod screenshot;
mod session;
mod stage_panel;
mod theme;
mod toolbar;
mod verdict_bar;

use egui::{Key, KeyboardShortcut, Modifiers, Ui};
use serde::{Deserialize, Serialize};

use self::canvas::Canvas;
use self::compare_view::CompareView;
use self::diffusion_view::DiffusionView;
pub use self::document::Document;
use self::editor::Editor;
use self::energy_view::EnergyView;
use self::files::{Files, Intent};
pub use self::launch::{Launch, open};
use self::pipeline_view::PipelineView;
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
}

impl Tab {
    const ALL: [(Self, &'static str, &'static str); 5] = [
        (Self::Pipeline, "Pipeline", "The four stages, side by side."),
        (Self::Energy, "Energy", "The energy-based reference of EBM-LRDS, beside its mixture."),
        (Self::Diffusion, "Diffusion", "Inside the sampler: from noise to samples."),
        (Self::Results, "Results", "Weighted means and quantiles, and a pair plot."),
        (Self::Compare, "Compare", "Race LRDS against its rivals, under one budget."),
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
}

pub struct App {
    document: Document,
    session: Session,
    files: Files,
    tab: Tab,
    canvas: Canvas,
    pipeline_view: PipelineView,
    energy_view: EnergyView,
    diffusion_view: DiffusionView,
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
        memory.options.backend = launch.backend.unwrap_or(memory.options.backend);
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
            energy_view: EnergyView::default(),
            diffusion_view: DiffusionView::default(),
            results_view: ResultsView::default(),
            editor: Editor::default(),
            screenshot: launch.screenshot,
        };
        if app.screenshot.is_some() && app.tab == Tab::Compare {
            app.compare_view.start(&app.document.preset, &mut app.session);
        }
        Ok(app)
    }

    /// One frame.
    pub fn show(&mut self, ui: &mut Ui) {
        self.session.receive();
        self.handle_keys(ui);
        let colors = theme::Colors::of(ui);
        let panel = |margin: [i8; 2]| {
            egui::Frame::new()
                .fill(colors.panel)
                .inner_margin(egui::Margin::symmetric(margin[0], margin[1]))
        };
        egui::Panel::top("toolbar").frame(panel([10, 7])).show(ui, |ui| {
            toolbar::show(ui, &mut self.document, &mut self.session, &mut self.files)
        });
        egui::Panel::bottom("verdict").frame(panel([12, 7])).show(ui, |ui| {
            verdict_bar::show(ui, &self.session, self.tab == Tab::Compare, &mut self.files.message)
        });
        egui::Panel::left("stages")
            .frame(panel([10, 8]))
            .default_size(284.0)
            .size_range(250.0..=460.0)
            .show(ui, |ui| {
                stage_panel::show(
                    ui,
                    &mut self.document.preset,
                    &mut self.session,
                    &mut self.editor,
                    &mut self.files,
                )
            });
        if self.tab != Tab::Compare {
            egui::Panel::right("results")
                .frame(panel([12, 8]))
                .default_size(316.0)
                .size_range(270.0..=560.0)
                .show(ui, |ui| results_panel::show(ui, self.session.snapshot()));
        }
        egui::CentralPanel::default()
            .frame(panel([10, 8]).fill(colors.backdrop))
            .show(ui, |ui| self.centre(ui));
        self.files.show(ui.ctx(), &mut self.document, &mut self.session);

        if self.files.take_loaded() {
            self.session.start_afresh(&mut self.document);
            self.editor = Editor::default();
            self.canvas.reset_view();
        }
        self.document.record_history(ui.input(|input| input.time));
        let time = (self.tab == Tab::Diffusion).then(|| self.diffusion_view.time());
        let energy_time = (self.tab == Tab::Energy).then(|| self.energy_view.time());
        self.session.sync(
            ui.ctx(),
            &self.document.preset,
            View {
                time,
                energy_time,
                pairs: (self.tab == Tab::Results).then_some(self.results_view.first),
                holds_plane: self.editor.holds_plane(&self.document.preset.target),
                ..self.canvas.view()
            },
        );
        self.document.update_title(ui.ctx());
        if let Some(screenshot) = &mut self.screenshot {
            screenshot.update(ui.ctx(), &self.session);
        }
    }

    /// For `benches/`: the newest snapshot, if it shows what was last asked for.
    pub(crate) fn settled_snapshot(&self) -> Option<&Snapshot> {
        self.session.snapshot().filter(|_| self.session.is_up_to_date())
    }

    /// For `benches/`: what a user would change by hand.
    pub(crate) fn controls(&mut self) -> (&mut Preset, &mut usize, &mut Session) {
        (&mut self.document.preset, &mut self.canvas.points, &mut self.session)
    }

    fn centre(&mut self, ui: &mut Ui) {
        let snapshot = self.session.snapshot();
        let target = snapshot.and_then(|snapshot| snapshot.scenes.target.as_deref());
        ui.horizontal(|ui| {
            let has_energy = self.document.preset.sampler.get().energy(None).is_some();
            for (tab, name, help) in Tab::ALL {
                if tab == Tab::Energy && !has_energy && self.tab != tab {
                    continue;
                }
                ui.selectable_value(&mut self.tab, tab, theme::strong(name)).on_hover_text(help);
            }
            ui.with_layout(egui::Layout::right_to_left(egui::Align::Center), |ui| {
                self.canvas.controls(ui, target)
            });
        });
        if !self.document.preset.description.is_empty() {
            ui.add(
                egui::Label::new(egui::RichText::new(&self.document.preset.description).weak())
                    .truncate(),
            );
        }
        if self.tab == Tab::Compare {
            return self.compare_view.show(
                ui,
                &mut self.canvas,
                &self.document.preset,
                &mut self.session,
                &mut self.files,
            );
        }
        let Some((snapshot, target)) = snapshot.zip(target) else {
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
        match self.tab {
            Tab::Compare => {}
            Tab::Pipeline => self.pipeline_view.show(
                ui,
                &mut self.canvas,
                snapshot,
                target,
                (&mut self.editor, &mut self.document.preset.target),
            ),
            Tab::Results => self.results_view.show(ui, &mut self.canvas, snapshot, target),
            Tab::Energy => self.energy_view.show(ui, &mut self.canvas, snapshot, target),
            Tab::Diffusion => self.diffusion_view.show(ui, &mut self.canvas, snapshot, target),
        }
    }

    fn handle_keys(&mut self, ui: &Ui) {
        // A text field has its own undo, and a focused button its own space bar.
        let is_free = ui.memory(|memory| memory.focused().is_none()) && !self.files.is_asking();
        let pressed = |modifiers: Modifiers, key: Key| {
            ui.input_mut(|input| input.consume_shortcut(&KeyboardShortcut::new(modifiers, key)))
        };
        let shifted = Modifiers::COMMAND | Modifiers::SHIFT;
        if pressed(shifted, Key::S) {
            self.files.save_as(ui.ctx(), &self.document);
        } else if pressed(Modifiers::COMMAND, Key::S) {
            self.files.save(ui.ctx(), &mut self.document);
        } else if pressed(Modifiers::COMMAND, Key::O) {
            self.files.choose_to_open(ui.ctx());
        } else if is_free && pressed(Modifiers::NONE, Key::Space) {
            self.session.toggle();
        } else if !ui.ctx().text_edit_focused() {
            if pressed(shifted, Key::Z) || pressed(Modifiers::COMMAND, Key::Y) {
                self.document.redo();
            } else if pressed(Modifiers::COMMAND, Key::Z) {
                self.document.undo();
            }
        }
        for file in ui.input(|input| input.raw.dropped_files.clone()) {
            self.files.receive_drop(ui.ctx(), file.path(), &mut self.document);
        }
        if self.screenshot.is_none()
            && ui.input(|input| input.viewport().close_requested())
            && self.document.is_edited()
        {
            ui.ctx().send_viewport_cmd(egui::ViewportCommand::CancelClose);
            self.files.request(ui.ctx(), Intent::Quit, &mut self.document);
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
        };
        eframe::set_value(storage, eframe::APP_KEY, &memory);
    }
}

#[cfg(test)]
mod tests;
