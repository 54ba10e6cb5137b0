//! `lrds-lab screenshot`: the real window saves a picture of itself once its run is done.

use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use egui::{ColorImage, Context, Theme, ViewportCommand};
use image::ImageEncoder;

use super::Tab;
use super::session::Session;
use crate::error::Error;
use crate::io::{AtomicFile, write_atomically};
use crate::worker::State;

/// Frames to let plots and panels settle in.
const SETTLING_FRAMES: u32 = 5;

pub struct Screenshot {
    path: PathBuf,
    pub(super) tab: Tab,
    pub(super) size: [f32; 2],
    theme: Theme,
    calm_frames: u32,
    outcome: Arc<OnceLock<Result<(), Error>>>,
}

impl Screenshot {
    pub fn new(path: PathBuf, view: &str, size: [u16; 2], light: bool) -> Result<Self, Error> {
        let Some((tab, ..)) =
            Tab::ALL.into_iter().find(|(_, name, _)| name.eq_ignore_ascii_case(view))
        else {
            return Err(Error::Input(format!(
                "there is no view `{view}`. The views are: {}",
                Tab::ALL.map(|(_, name, _)| name.to_lowercase()).join(", ")
            )));
        };
        AtomicFile::create(&path).map_err(|error| Error::Input(error.to_string()))?;
        Ok(Self {
            path,
            tab,
            size: size.map(f32::from),
            theme: Theme::from_dark_mode(!light),
            calm_frames: 0,
            outcome: Arc::default(),
        })
    }

    /// Set once the picture is saved, or cannot be.
    pub(super) fn outcome(&self) -> Arc<OnceLock<Result<(), Error>>> {
        Arc::clone(&self.outcome)
    }

    pub(super) fn update(&mut self, context: &Context, session: &Session) {
        if context.cumulative_frame_nr() == 0 {
            // The size is in pixels, whatever the screen's own scale.
            context.set_theme(self.theme);
            context.set_pixels_per_point(1.0);
        } else if context.cumulative_frame_nr() == 1 {
            context.send_viewport_cmd(ViewportCommand::InnerSize(self.size.into()));
        }
        context.request_repaint_after_secs(0.05);
        if self.outcome.get().is_some() {
            return context.send_viewport_cmd(ViewportCommand::Close);
        }
        let state = session.snapshot().map(|snapshot| &snapshot.state);
        let failure = if let Some(State::Failed(message)) = state {
            Some(Error::Run(message.clone()))
        } else {
            None
        };
        let is_calm = failure.is_some() || (state == Some(&State::Done) && session.is_up_to_date());
        self.calm_frames = if is_calm { self.calm_frames + 1 } else { 0 };
        if self.calm_frames == SETTLING_FRAMES {
            let (path, outcome) = (self.path.clone(), self.outcome());
            context.request_screenshot(move |image| {
                outcome.get_or_init(|| save(&image, &path).and(failure.map_or(Ok(()), Err)));
            });
        }
    }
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
    Ok(write_atomically(path, &png)?)
}
