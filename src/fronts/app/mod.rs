//! The window. It computes nothing: it edits a preset, sends the worker commands, and draws
//! the newest snapshot.

mod canvas;
mod chart_builder;
mod charts;
mod chrome;
mod compare_view;
mod desktop;
mod dialogs;
mod diffusion_view;
mod document;
mod dropped_table;
mod editor;
mod energy_view;
mod evidence_view;
mod figure;
mod files;
mod form;
mod gallery;
mod handout;
mod headline;
mod highlight;
mod inputs;
mod keys;
mod launch;
mod layout;
mod learn_view;
mod palette;
mod panes;
mod pin;
mod pipeline_view;
mod playhead;
mod plot_painter;
mod results_panel;
mod results_view;
mod screenshot;
mod session;
mod stage_panel;
mod sweep_view;
mod theme;
mod toolbar;
mod transport;
mod typeset;
mod verdict_bar;

use egui::Ui;
use serde::{Deserialize, Serialize};

use self::canvas::Canvas;
use self::chrome::Chrome;
use self::compare_view::CompareView;
pub use self::document::Document;
use self::editor::Editor;
use self::evidence_view::EvidenceView;
pub use self::figure::is_sealed;
use self::figure::{Figure, FigureDialog, capture};
use self::gallery::Gallery;
pub use self::handout::write_handout;
use self::headline::Headline;
use self::learn_view::{LearnView, Place};
pub use self::learn_view::{Page, WHOLE};
use self::pin::Pin;
use self::playhead::Playhead;
use self::sweep_view::SweepView;

use self::files::{Files, Intent};
pub use self::launch::{Launch, open};
use self::layout::Tab;
use self::pipeline_view::PipelineView;
use self::results_view::{ResultsView, SavedResultView};
pub use self::screenshot::Screenshot;
use self::session::{Options, Session};
use crate::fronts::lesson::Step;
use crate::fronts::worker::{Snapshot, View, has_portrait};
use crate::ground::error::Error;
use crate::runs::preset::Preset;

/// What comes back after a restart. A field that a later release drops or adds is passed over.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Memory {
    document: Option<document::Stored>,
    recent: Vec<std::path::PathBuf>,
    options: Options,
    tab: Tab,
    log_scale: bool,
    has_details: bool,
    comparison: compare_view::Entry,
    /// The zoom to go back to, if the window closed while presenting.
    usual_zoom: Option<f32>,
    fitted_zoom: Option<f32>,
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
    evidence_view: EvidenceView,
    editor: Editor,
    compare_view: CompareView,
    gallery: Gallery,
    headline: Headline,
    playhead: Playhead,
    pin: Option<Pin>,
    /// The lesson's step, if any, for which the next ones were last asked for.
    prepared: Option<Option<Place>>,
    /// Whether only still pictures are wanted: nothing is slowed, played or computed ahead.
    is_still: bool,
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
        let is_demo = !launch.is_still && document.preset == Document::welcome().preset;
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
            chrome: Chrome {
                usual_zoom: launch.presents.then_some(1.0),
                shows_help: false,
                shows_gallery: launch
                    .screenshot
                    .as_ref()
                    .is_some_and(|screenshot| screenshot.is_of_gallery),
                has_details: memory.has_details || launch.has_details,
                fitted_zoom: memory.fitted_zoom,
            },
            figure: None,
            results_view: ResultsView::default(),
            evidence_view: EvidenceView::new(launch.threads),
            editor: Editor::default(),
            gallery: Gallery::default(),
            headline: Headline::default(),
            playhead: Playhead::default(),
            pin: None,
            prepared: None,
            is_still: launch.is_still,
            screenshot: launch.screenshot,
        };
        match app.screenshot.as_ref().map(|_| app.tab) {
            Some(Tab::Compare) => app.compare_view.start(&app.document.preset, &mut app.session),
            Some(Tab::Sweep) if app.document.preset.sweep.is_some() => {
                app.sweep_view.start(&app.document.preset, &mut app.session)
            }
            None if is_given && app.document.preset.sweep.is_some() => app.tab = Tab::Sweep,
            None if is_given && has_portrait(&app.document.preset.target) => app.tab = Tab::Results,
            None if is_given && matches!(app.tab, Tab::Learn | Tab::Sweep) => {
                app.tab = Tab::Pipeline
            }
            _ => {}
        }
        app.files.result = launch.result.map(|path| SavedResultView::new(context, &path));
        app.pipeline_view.diffusion.is_forward =
            app.screenshot.as_ref().is_some_and(|screenshot| screenshot.is_of_noising);
        launch
            .lesson
            .into_iter()
            .for_each(|(lesson, step, page)| app.learn_view.add(lesson, step, page));
        Ok(app)
    }

    /// One frame.
    pub fn show(&mut self, ui: &mut Ui) {
        let caught = self.draw(ui);
        let context = ui.ctx();
        match &mut self.screenshot {
            Some(screenshot) => {
                let is_ready = (!self.chrome.shows_gallery || self.gallery.is_drawn())
                    && self.evidence_view.is_done()
                    && self.files.result.as_ref().is_none_or(SavedResultView::is_read);
                screenshot.update(context, &mut self.session, caught, is_ready);
            }
            None => {
                self.figure = caught
                    .and_then(|(name, figure)| FigureDialog::new(name, figure))
                    .or(self.figure.take())
                    .and_then(|dialog| dialog.show(context, &mut self.files))
            }
        }
    }

    /// Returns the plot that was caught for export in the pass before.
    fn draw(&mut self, ui: &mut Ui) -> Option<(String, Figure)> {
        let caught = capture::begin(ui);
        self.session.receive();
        self.handle_input(ui);
        self.follow_document(ui.ctx());
        if self.clock() != self.playhead.clock() {
            self.playhead = Playhead::new(self.clock(), self.part().is_some() && !self.is_still);
        }
        self.playhead.advance(ui, self.session.snapshot(), self.session.options.animation_speed());
        let shown = (self.tab, self.panes());
        self.lay_out(ui);
        let context = ui.ctx();
        if let Some(built_in) =
            self.gallery.show(context, &mut self.canvas.textures, &mut self.chrome.shows_gallery)
        {
            let document =
                Document { starts_sweep: built_in.is_sweep(), ..Document::built_in(built_in) };
            self.files.request(context, Intent::Load(Box::new(document)), &mut self.document);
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
        // A step's later parts must not have to wait either.
        let wanted = self
            .learn_view
            .step()
            .filter(|_| self.tab == Tab::Learn)
            .map_or(self.panes(), Step::panes);
        self.session.sync(
            context,
            &self.document.preset,
            self.pipeline_view.request(&wanted, &self.playhead, view),
        );
        self.compute_ahead();
        self.document.update_title(context);
        highlight::end(context);
        if shown != (self.tab, self.panes()) {
            context.request_repaint();
        }
        caught
    }

    /// Has the worker compute the steps that may come next, for as long as the Learn view is open.
    fn compute_ahead(&mut self) {
        let place = self.learn_view.place().map(|(place, _)| place);
        let wanted = (self.tab == Tab::Learn && !self.is_still).then_some(place);
        if std::mem::replace(&mut self.prepared, wanted) == wanted {
            return;
        }
        let run = |step: &Step| {
            let panes = step.panes();
            let view = self.pipeline_view.request(
                &panes,
                &Playhead::new(playhead::Clock::of(&panes), true),
                View::default(),
            );
            Some((step.run.clone()?, view))
        };
        let runs = self
            .learn_view
            .upcoming()
            .into_iter()
            .filter(|_| wanted.is_some())
            .filter_map(run)
            .collect();
        self.session.prepare(runs);
    }

    /// Goes to the lesson's step that was asked for, and starts whatever has been opened.
    fn follow_document(&mut self, context: &egui::Context) {
        if let Some(lesson) = self.files.lesson.take() {
            self.learn_view.add(lesson, 0, Page::Part(0));
        }
        for Document { name, preset, run, .. } in self.files.rivals.drain(..) {
            self.evidence_view.add(&name, preset, run, None);
        }
        if let Some(new) = self.learn_view.take_wish() {
            self.files.request(context, Intent::Load(Box::new(new)), &mut self.document);
        }
        if !self.files.take_loaded() {
            return;
        }
        let lesson = self.document.lesson;
        self.session.start_afresh(&mut self.document, lesson.is_some() && !self.is_still);
        self.learn_view.arrive(lesson);
        self.canvas.reset_view();
        (self.editor, self.pipeline_view, self.playhead, self.results_view) = Default::default();
        results_panel::set_log_scale(
            context,
            self.learn_view.step().is_some_and(|step| step.log_weights),
        );
        self.tab = match self.tab {
            _ if lesson.is_some() => Tab::Learn,
            _ if self.document.preset.sweep.is_some() => Tab::Sweep,
            Tab::Pipeline | Tab::Learn if has_portrait(&self.document.preset.target) => {
                Tab::Results
            }
            Tab::Results
                if !self.chrome.has_details && !has_portrait(&self.document.preset.target) =>
            {
                Tab::Pipeline
            }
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

    /// For `benches/`: goes to the lesson's next step or its previous one, if there is one.
    pub(crate) fn turn_step(&mut self, context: &egui::Context, is_forward: bool) -> bool {
        let Some(((lesson, step), _)) = self.learn_view.place() else { return false };
        let place = (lesson, if is_forward { step + 1 } else { step.wrapping_sub(1) });
        self.learn_view.open(place, WHOLE);
        self.follow_document(context);
        self.document.lesson == Some(place)
    }

    /// For `benches/`: what a user would change by hand.
    pub(crate) fn controls(&mut self) -> (&mut Preset, &mut usize, &mut Session) {
        (&mut self.document.preset, &mut self.canvas.points, &mut self.session)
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
            log_scale: self.canvas.textures.log_scale,
            has_details: self.chrome.has_details,
            comparison: self.compare_view.entry.clone(),
            usual_zoom: self.chrome.usual_zoom,
            fitted_zoom: self.chrome.fitted_zoom,
        };
        eframe::set_value(storage, eframe::APP_KEY, &memory);
    }
}

#[cfg(test)]
mod tests;
