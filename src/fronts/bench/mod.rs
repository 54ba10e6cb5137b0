//! Hooks for `benches/`. They are no part of the API, and may change in any release.

mod models;

use std::time::{Duration, Instant};

pub use self::models::{Evaluator, line_by_hand, mixture_by_hand};
use crate::ground::error::Error;
use crate::ground::halt::Interrupt;
use crate::methods::nn::{Backend, traffic};
#[cfg(feature = "gui")]
use crate::runs::method::Stage;
use crate::runs::method::{Resources, Setup};
use crate::runs::pipeline::Pipeline;
use crate::runs::preset::Preset;

/// A run that can be timed piece by piece.
pub struct Run(Pipeline);

impl Run {
    /// Runs up to the first training update.
    pub fn ready_to_train(preset: Preset, backend: Backend) -> Result<Self, Error> {
        let mut run = Self(Pipeline::new(Setup::new(preset, backend, Resources::default())));
        while run.0.results().learnt.training.is_none() {
            run.advance()?;
        }
        Ok(run)
    }

    pub fn advance(&mut self) -> Result<(), Error> {
        Ok(self.0.advance(&Interrupt::default())?)
    }

    /// The graphics adapter that is training it.
    pub fn adapter(&self) -> Option<String> {
        self.0.results().learnt.training.as_ref()?.sampler.properties().placement.adapter
    }

    /// Advances until it is interrupted, after `delay`. Returns the seconds that it took to stop.
    pub fn time_to_pause(&mut self, delay: Duration) -> f64 {
        let interrupt = Interrupt::default();
        let raised = Instant::now() + delay;
        std::thread::scope(|scope| {
            scope.spawn(|| {
                std::thread::sleep(delay);
                interrupt.raise();
            });
            while self.0.advance(&interrupt).is_ok() {}
            raised.elapsed().as_secs_f64()
        })
    }
}

/// So far: the launches of our kernels, the bytes sent to a device, and those read back.
pub fn traffic() -> [usize; 3] {
    [&traffic::LAUNCHES, &traffic::UPLOADED, &traffic::DOWNLOADED].map(traffic::Tally::total)
}

/// Whether there is a graphics card, and not only software in place of one.
#[cfg(feature = "gpu")]
pub fn has_graphics_card() -> bool {
    crate::methods::gpu::Gpu::open().is_ok_and(|gpu| !gpu.is_software)
}

/// The window, drawn to triangles but not to a screen.
#[cfg(feature = "gui")]
pub struct Window {
    context: egui::Context,
    app: crate::fronts::app::App,
    start: Instant,
}

#[cfg(feature = "gui")]
impl Window {
    /// Opens on `preset`, or on the demo, with at most `points` in a plot.
    pub fn open(preset: Option<Preset>, points: usize) -> Result<Self, Error> {
        let document =
            preset.map(|preset| crate::fronts::app::Document::new(preset, "bench".as_ref()));
        Self::launch(
            crate::fronts::app::Launch { document, has_details: true, ..Default::default() },
            points,
        )
    }

    /// Opens on the first step of a built-in lesson, if there is one of this number.
    pub fn open_lesson(number: usize) -> Result<Self, Error> {
        let lesson = crate::fronts::lesson::Lesson::open(number.to_string().as_ref())?;
        Self::launch(
            crate::fronts::app::Launch {
                lesson: Some((lesson, 0, crate::fronts::app::WHOLE)),
                ..Default::default()
            },
            6000,
        )
    }

    /// Goes to the lesson's next step or its previous one, and says whether there was one.
    pub fn turn_step(&mut self, is_forward: bool) -> bool {
        self.app.turn_step(&self.context, is_forward)
    }

    /// Whether the present settings' finished run is on screen, even if sharper pictures are to come.
    pub fn shows_finished_run(&mut self) -> bool {
        self.app.controls().2.finished().is_some_and(|snapshot| snapshot.scenes.sampler.is_some())
    }

    /// Whether nothing is left to compute, now or ahead.
    pub fn is_idle(&self) -> bool {
        self.app
            .settled_snapshot()
            .is_some_and(|snapshot| snapshot.stage.is_none() && snapshot.ahead == 0)
    }

    fn launch(launch: crate::fronts::app::Launch, points: usize) -> Result<Self, Error> {
        let context = egui::Context::default();
        let start = Instant::now();
        let launch = crate::fronts::app::Launch { threads: Some(2), ..launch };
        let mut app = crate::fronts::app::App::new(&context, None, launch)?;
        *app.controls().1 = points;
        Ok(Self { context, app, start })
    }

    /// Lays out and tessellates a frame of 1440 × 900, and returns its number of shapes.
    pub fn frame(&mut self) -> usize {
        let screen_rect =
            Some(egui::Rect::from_min_size(egui::Pos2::ZERO, egui::vec2(1440.0, 900.0)));
        let input = egui::RawInput {
            screen_rect,
            time: Some(self.start.elapsed().as_secs_f64()),
            ..Default::default()
        };
        let mut output = self.context.run_ui(input, |ui| self.app.show(ui));
        output.textures_delta.clear();
        self.context.tessellate(output.shapes, output.pixels_per_point).len()
    }

    pub fn wants_frame(&self) -> bool {
        self.context.has_requested_repaint()
    }

    pub fn preset(&mut self) -> &mut Preset {
        self.app.controls().0
    }

    /// The space bar.
    pub fn toggle(&mut self) {
        self.app.controls().2.toggle();
    }

    pub fn is_paused(&mut self) -> bool {
        *self.app.controls().2.state() == crate::fronts::worker::State::Paused
    }

    /// Whether the present settings' own sampler is on screen.
    pub fn shows_weights(&self) -> bool {
        self.app.settled_snapshot().is_some_and(|snapshot| {
            snapshot.stage.is_none_or(|stage| stage > Stage::Training)
                || (snapshot.stage == Some(Stage::Training) && snapshot.progress.1 > 1)
        })
    }

    pub fn is_done(&self) -> bool {
        self.app.settled_snapshot().is_some_and(|snapshot| snapshot.stage.is_none())
    }
}

/// The vector instructions in use.
pub fn instruction_set() -> pulp::Arch {
    crate::ground::math::lanes::instruction_set()
}

/// A figure of this process from Linux, such as `VmHWM` in kB or `Threads`.
#[cfg(test)]
pub(crate) fn process_status(name: &str) -> Option<usize> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    status.lines().find_map(|line| line.strip_prefix(name)?.split_whitespace().nth(1)?.parse().ok())
}

/// Work that evaluates a preset's density and its gradient at 160,000 points.
pub fn evaluations(preset: &Preset) -> Result<impl FnMut() -> f64 + use<>, Error> {
    let problem = Pipeline::new(Setup::new(preset.clone(), Backend::Fused, Resources::default()))
        .prepare()?;
    let batch = problem.modes.starts[0].batch(0).to_vec();
    let mut gradient = batch.clone();
    let mut scratch = Vec::new();
    Ok(move || {
        (0..10_000)
            .flat_map(|_| problem.density.log_density(&batch, Some(&mut gradient), &mut scratch))
            .map(|values| values.0[0])
            .sum()
    })
}
