//! Opening the window.

use super::{App, Document, Page, Screenshot, desktop};
use crate::fronts::lesson::Lesson;
use crate::ground::error::Error;
use crate::methods::nn::Backend;
use crate::problems::target::Program;

/// What the command line asked for.
#[derive(Default)]
pub struct Launch {
    pub document: Option<Document>,
    /// A result from Python, to look at.
    pub result: Option<std::path::PathBuf>,
    pub permit: Option<Program>,
    /// With the step to begin at, and its page.
    pub lesson: Option<(Lesson, usize, Page)>,
    pub has_details: bool,
    /// Whether only still pictures are wanted.
    pub is_still: bool,
    pub presents: bool,
    pub threads: Option<usize>,
    pub backend: Option<Backend>,
    pub screenshot: Option<Screenshot>,
}

/// Returns when the window closes.
pub fn open(launch: Launch) -> Result<(), Error> {
    let mut viewport = egui::ViewportBuilder::default()
        .with_title("LRDS Lab")
        .with_app_id("lrds-lab")
        // With its title bar and a task bar, it fits a screen of 1440 × 900.
        .with_inner_size([1380.0, 770.0])
        .with_min_inner_size([960.0, 540.0]);
    if let Ok(icon) = eframe::icon_data::from_png_bytes(include_bytes!("../../../assets/icon.png"))
    {
        viewport = viewport.with_icon(icon);
    }
    let event_loop_builder = desktop::event_loop_hook();
    let mut options = eframe::NativeOptions { viewport, event_loop_builder, ..Default::default() };
    // A screenshot neither reads nor changes the user's own remembered state.
    let mut scratch = None;
    let mut outcome = None;
    if let Some(screenshot) = &launch.screenshot {
        let folder = scratch.insert(
            tempfile::tempdir()
                .map_err(|error| Error::Run(format!("cannot make a temporary folder: {error}")))?,
        );
        options.persistence_path = Some(folder.path().join("state.ron"));
        options.viewport = options
            .viewport
            .with_min_inner_size([1.0, 1.0])
            .with_inner_size(screenshot.window_size())
            .with_clamp_size_to_monitor_size(false);
        outcome = Some(screenshot.outcome());
    }
    let create = |context: &eframe::CreationContext<'_>| {
        Ok(Box::new(App::new(&context.egui_ctx, context.storage, launch)?) as Box<dyn eframe::App>)
    };
    eframe::run_native("LRDS Lab", options, Box::new(create)).map_err(|error| {
        // The window system's message starts with a place in its own source.
        let cause = error.to_string();
        Error::Run(format!(
            "cannot open a window ({}). `lrds-lab run PRESET` needs no display.",
            cause.rsplit(": ").next().unwrap_or_default().trim_end_matches('.')
        ))
    })?;
    outcome.map_or(Ok(()), |outcome| {
        outcome.get().cloned().unwrap_or_else(|| {
            Err(Error::Run("the window closed before the picture was taken".to_owned()))
        })
    })
}
