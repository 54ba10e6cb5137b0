//! `lrds-lab screenshot`: the real window saves a picture of itself once its run is done.

use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use egui::{ColorImage, Context, Theme, ViewportCommand};
use image::ImageEncoder;

use super::Tab;
use super::figure::{Figure, capture, write_sealed};
use super::files::film;
use super::session::Session;
use crate::fronts::worker::{FilmKind, State};
use crate::ground::error::Error;
use crate::ground::halt::Halt;
use crate::ground::io::AtomicFile;

/// Frames to let plots and panels settle in.
const SETTLING_FRAMES: u32 = 5;

enum Subject {
    Window,
    Plot(String),
    Film(FilmKind),
}

pub struct Screenshot {
    path: PathBuf,
    pub(super) tab: Tab,
    pub(super) is_of_gallery: bool,
    pub(super) is_of_noising: bool,
    size: Option<[u16; 2]>,
    subject: Subject,
    theme: Theme,
    calm_frames: u32,
    outcome: Arc<OnceLock<Result<(), Error>>>,
}

impl Screenshot {
    pub fn new(
        path: PathBuf,
        view: &str,
        size: Option<[u16; 2]>,
        light: bool,
        plot: Option<String>,
    ) -> Result<Self, Error> {
        let [is_of_gallery, is_of_noising] =
            ["gallery", "noising"].map(|name| name.eq_ignore_ascii_case(view));
        let tab = if is_of_gallery {
            "pipeline"
        } else if is_of_noising {
            "diffusion"
        } else {
            view
        };
        let Some((tab, ..)) =
            Tab::ALL.into_iter().find(|(_, name, _)| name.eq_ignore_ascii_case(tab))
        else {
            return Err(Error::Input(format!(
                "there is no view `{view}`. The views are: {}, noising, gallery",
                Tab::ALL.map(|(_, name, _)| name.to_lowercase()).join(", ")
            )));
        };
        let subject = match (plot, extension(&path).as_str()) {
            (Some(_), "gif") => {
                return Err(Error::Input(
                    "a GIF shows the training or the diffusion, and takes no --plot".to_owned(),
                ));
            }
            (None, "svg") => {
                return Err(Error::Input(
                    "an SVG holds one plot: name it, as in --plot \"Target plot\"".to_owned(),
                ));
            }
            (None, "gif") => Subject::Film(if tab == Tab::Diffusion {
                FilmKind::Diffusion
            } else {
                FilmKind::Training
            }),
            (plot, _) => plot.map_or(Subject::Window, Subject::Plot),
        };
        AtomicFile::create(&path).map_err(Halt::of_input)?;
        Ok(Self {
            path,
            tab,
            is_of_gallery,
            is_of_noising,
            size,
            subject,
            theme: Theme::from_dark_mode(!light),
            calm_frames: 0,
            outcome: Arc::default(),
        })
    }

    /// Set once the picture is saved, or cannot be.
    pub(super) fn outcome(&self) -> Arc<OnceLock<Result<(), Error>>> {
        Arc::clone(&self.outcome)
    }

    pub(super) fn window_size(&self) -> [f32; 2] {
        self.size
            .filter(|_| matches!(self.subject, Subject::Window))
            .unwrap_or([1440, 900])
            .map(f32::from)
    }

    pub(super) fn update(
        &mut self,
        context: &Context,
        session: &mut Session,
        caught: Option<(String, Figure)>,
        is_ready: bool,
    ) {
        if let Some((name, figure)) = caught {
            self.outcome.get_or_init(|| self.save_figure(context, &name, &figure));
        }
        if context.cumulative_frame_nr() == 0 {
            // The size is in pixels, whatever the screen's own scale.
            context.set_theme(self.theme);
            context.set_pixels_per_point(1.0);
        } else if context.cumulative_frame_nr() == 1 {
            context.send_viewport_cmd(ViewportCommand::InnerSize(
                egui::Vec2::from(self.window_size()) / context.pixels_per_point(),
            ));
        }
        // Where the processor paints, frequent frames would slow the run.
        context.request_repaint_after_secs(if self.calm_frames > 0 { 0.02 } else { 0.3 });
        if self.outcome.get().is_some() {
            return context.send_viewport_cmd(ViewportCommand::Close);
        }
        let state = session.snapshot().map(|snapshot| &snapshot.state);
        let failure = if let Some(State::Failed(message)) = state {
            Some(Error::Run(message.clone()))
        } else {
            None
        };
        let is_calm = failure.is_some()
            || (state == Some(&State::Done) && session.is_up_to_date() && is_ready);
        self.calm_frames = if is_calm { self.calm_frames + 1 } else { 0 };
        if self.calm_frames == SETTLING_FRAMES {
            let path = self.path.clone();
            let outcome = self.outcome();
            match (&self.subject, failure) {
                (Subject::Window, failure) => context.request_screenshot(move |image| {
                    outcome.get_or_init(|| save(&image, &path).and(failure.map_or(Ok(()), Err)));
                }),
                (_, Some(failure)) => drop(outcome.set(Err(failure))),
                (Subject::Plot(wanted), None) => {
                    let is_meant = |name: &String| {
                        [name, name.trim_end_matches(" plot").trim_end_matches(" chart")]
                            .iter()
                            .any(|name| name.eq_ignore_ascii_case(wanted))
                    };
                    capture::ask(
                        context,
                        &capture::offered(context)
                            .into_iter()
                            .find(is_meant)
                            .unwrap_or(wanted.clone()),
                    );
                }
                (Subject::Film(kind), None) => drop(
                    outcome.set(
                        film(session, *kind, self.size)()
                            .and_then(|bytes| write_sealed(&path, &bytes))
                            .map_err(Error::from),
                    ),
                ),
            }
        }
    }

    fn save_figure(&self, context: &Context, name: &str, figure: &Figure) -> Result<(), Error> {
        if figure.panels.is_empty() {
            return Err(Error::Input(format!(
                "this view draws no plot `{name}`. It has: {}",
                capture::offered(context).join(", ")
            )));
        }
        let size = self.size.unwrap_or([1600, figure.height_for(1600)]);
        Ok(write_sealed(&self.path, &figure.encode(size, extension(&self.path) == "svg")?)?)
    }
}

fn extension(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_lowercase()
}

fn save(image: &ColorImage, path: &Path) -> Result<(), Error> {
    let [width, height] = image.resolution().map(|side| side as u32);
    let opaque: Vec<u8> =
        image.pixels().iter().flat_map(|pixel| [pixel.r(), pixel.g(), pixel.b()]).collect();
    let mut png = Vec::new();
    let encoder = image::codecs::png::PngEncoder::new_with_quality(
        &mut png,
        image::codecs::png::CompressionType::Best,
        image::codecs::png::FilterType::Adaptive,
    );
    encoder
        .write_image(&opaque, width, height, image::ExtendedColorType::Rgb8)
        .map_err(|error| Error::Run(format!("cannot encode the picture: {error}")))?;
    Ok(write_sealed(path, &png)?)
}
