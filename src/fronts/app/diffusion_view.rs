//! The Diffusion view: particles on their way from noise to samples, and what drives them.

use egui::{Stroke, Ui, UiBuilder};

use super::charts::{self, Swatch};
use super::palette::{Palette, Ramp};
use super::pipeline_view::{PaneContext, Style};
use super::plot_painter::PlotPainter;
use super::theme::Colors;
use crate::fronts::lesson::{Pane, Reveal};
use crate::fronts::worker::PathScene;

const TRAILS: usize = 56;
/// A trail covers this share of the time, and at least a step.
const TRAIL_LENGTH: f64 = 0.04;

const SWITCHES: [(&str, &str); 4] = [
    ("Trails", "Where some of the particles have just been."),
    (
        "Reference score",
        "The pull of the noised reference, known in closed form. It has a scale of its own.",
    ),
    ("Learned guidance", "The correction that the network adds to it."),
    (
        "Exact guidance",
        "The correction that would be perfect, on the same scale as the learned one. It is known only where the target is a mixture.",
    ),
];

pub struct DiffusionView {
    /// Whether the view shows the noising, and not its reverse.
    pub is_forward: bool,
    /// Trails, the reference's score, the learned guidance and the exact one.
    shown: [bool; 4],
}

impl Default for DiffusionView {
    fn default() -> Self {
        Self { is_forward: false, shown: [true; 4] }
    }
}

impl DiffusionView {
    pub fn show(
        &mut self,
        ui: &mut Ui,
        pane: Pane,
        PaneContext { canvas, snapshot, target, playhead, style, reveals, .. }: &mut PaneContext<
            '_,
        >,
    ) {
        let scenes = &snapshot.scenes;
        let palette = Palette::of(ui);
        let weak = Colors::of(ui).weak;
        let inks =
            [weak, palette.reference(), palette.guidance(), palette.target().gamma_multiply(0.55)];
        let is_forward = pane == Pane::Noising;
        let mut offered =
            [true, !is_forward, !is_forward, !is_forward && target.truth.mixture().is_some()];
        if *style == Style::Lesson {
            offered[2] &= reveals.has(Reveal::Guidance);
            offered[3] &= reveals.has(Reveal::Guidance) && reveals.has(Reveal::Statistics);
        }
        let shown: [bool; 4] = std::array::from_fn(|index| offered[index] && self.shown[index]);
        let is_narrow = ui.available_width() < 640.0 && *style != Style::Lesson;
        let bottom = ui.max_rect().bottom() - if is_narrow { 48.0 } else { 24.0 };
        let (plot_area, control_area) =
            ui.available_rect_before_wrap().split_top_bottom_at_y(bottom);
        let name = if is_forward { "Noising plot" } else { "Diffusion plot" };
        let mut painter = canvas.plot(
            &mut ui.new_child(UiBuilder::new().max_rect(plot_area)),
            name,
            &target.plane,
        );
        let paths = if is_forward { &scenes.noising } else { &scenes.paths };
        scenes.flow.iter().for_each(|flow| painter.heat(&flow.heat, Ramp::Muted));
        paths.iter().for_each(|paths| {
            particles(&painter, paths, playhead.noise_time(), shown[0], is_forward)
        });
        painter.name_modes(&target.problem.modes.names);
        if let Some(flow) = &scenes.flow {
            for (index, vectors, width) in
                [(1, &flow.score, 1.0), (3, &flow.exact, 3.2), (2, &flow.learned, 1.6)]
            {
                if shown[index] && !vectors.is_empty() {
                    painter.amend(|_, legend| {
                        legend.push((Swatch::Line(inks[index]), SWITCHES[index].0.to_lowercase()))
                    });
                    painter.arrows(&flow.origins, vectors, 30.0, Stroke::new(width, inks[index]));
                }
            }
            painter.color_bar(&flow.heat, Ramp::Muted, *style == Style::Detailed);
        }
        painter.name_axes();
        if paths.is_none() {
            let has_none = snapshot.view.as_ref().is_some_and(|view| view.time.is_some())
                && scenes.sampler.is_some();
            painter.wait_for(if has_none {
                "This sampler has no diffusion"
            } else {
                "Waits for the sampler"
            });
        }

        let ui = &mut ui
            .new_child(UiBuilder::new().max_rect(control_area.translate(egui::vec2(0.0, 2.0))));
        if *style == Style::Lesson {
            let keys = (1..4)
                .filter(|&index| shown[index])
                .map(|index| (Swatch::Line(inks[index]), SWITCHES[index].0));
            return charts::legend(ui, &keys.collect::<Vec<_>>());
        }
        ui.horizontal_wrapped(|ui| {
            ui.selectable_value(&mut self.is_forward, true, "Noising")
                .accessible_name("Show the noising")
                .on_hover_text("Add noise to the chains' draws, until the modes merge.");
            ui.selectable_value(&mut self.is_forward, false, "Denoising")
                .accessible_name("Show the denoising")
                .on_hover_text("The sampler itself, from noise to samples.");
            if is_narrow {
                ui.end_row();
            }
            for (index, (name, help)) in
                SWITCHES.into_iter().enumerate().filter(|(index, _)| offered[*index])
            {
                let color = if index == 0 { Colors::of(ui).text } else { inks[index].to_opaque() };
                ui.checkbox(&mut self.shown[index], egui::RichText::new(name).color(color))
                    .on_hover_text(help);
            }
        });
    }
}

/// At a `time` from 0, pure noise, to 1, the samples.
fn particles(
    painter: &PlotPainter<'_>,
    paths: &PathScene,
    time: f64,
    has_trails: bool,
    is_forward: bool,
) {
    let steps = (paths.levels.len() - 1) as f64;
    let at = |path: usize, level: f64| {
        let before = paths.levels[level.floor() as usize][path];
        let after = paths.levels[level.ceil() as usize][path];
        [0, 1].map(|axis| before[axis] + level.fract() * (after[axis] - before[axis]))
    };
    let now = time * steps;
    let color = |path: usize| painter.palette.mode(paths.modes[path].into());
    let length = (TRAIL_LENGTH * steps).max(1.0);
    let [first, last] =
        if is_forward { [now, (now + length).min(steps)] } else { [(now - length).max(0.0), now] };
    for path in (0..TRAILS.min(paths.modes.len())).filter(|_| has_trails) {
        let corners = (first.ceil() as usize..=last.floor() as usize)
            .map(|level| level as f64)
            .filter(|&level| first < level && level < last);
        painter.line(
            [first].into_iter().chain(corners).chain([last]).map(|level| at(path, level)),
            Stroke::new(1.0, color(path).gamma_multiply(0.3)),
        );
    }
    painter.dots((0..paths.modes.len()).map(|path| (at(path, now), color(path))), 3.0);
}
