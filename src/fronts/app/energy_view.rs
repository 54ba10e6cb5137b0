//! The Energy view: the target, the mixture and the energy that tilts it, side by side at any
//! noise level, with the health of the energy's training.

use egui::{Stroke, Ui};
use egui_plot::AxisHints;

use super::figure::Scale;
use super::palette::Ramp;
use super::pipeline_view::{PaneContext, Style};
use super::plot_painter::PlotPainter;
use super::theme::Colors;
use super::{chart_builder, charts, panes};
use crate::fronts::lesson::Pane;
use crate::fronts::worker::{EnergyScene, Snapshot};
use crate::ground::words::percent;

#[derive(Default)]
pub struct EnergyView {
    shows_negatives: bool,
}

/// Of the mixture's plot, the energy's, or else that of what they are fitted to.
pub fn title(pane: Pane, snapshot: &Snapshot) -> (&'static str, String) {
    let level = snapshot.scenes.level.as_deref();
    let is_noised = level.is_some_and(|level| level.data.is_some());
    let errors = snapshot.scenes.energy.as_ref().map(|energy| energy.errors).filter(|_| !is_noised);
    let (title, error, heat) = match pane {
        Pane::Gmm => {
            ("Mixture (GMM)", errors.map(|errors| errors.gmm), level.map(|level| &level.mixture))
        }
        Pane::Ebm => {
            ("Energy (EBM)", errors.map(|errors| errors.ebm), level.map(|level| &level.tilted))
        }
        _ if is_noised => ("The draws, noised", None, None),
        _ => ("The target", None, snapshot.scenes.target_heat.as_ref()),
    };
    let error = error.map_or(String::new(), |error| format!("KL {error:.3}  "));
    (title, error + heat.map_or("", |heat| heat.caption))
}

/// The plot that [`title`] names.
pub fn plot<'a>(
    ui: &mut Ui,
    pane: Pane,
    PaneContext { canvas, snapshot, target, style, .. }: &'a mut PaneContext<'_>,
) -> PlotPainter<'a> {
    let level = snapshot.scenes.level.as_deref();
    let (name, heat) = match pane {
        Pane::Gmm => ("Mixture plot", level.map(|level| &level.mixture)),
        Pane::Ebm => ("Energy plot", level.map(|level| &level.tilted)),
        _ => (
            "Data plot",
            level.and_then(|level| level.data.as_ref()).or(snapshot.scenes.target_heat.as_ref()),
        ),
    };
    let mut painter = canvas.plot(ui, name, &target.plane);
    // On a linear scale, only the densest mode would show from the back of a room.
    painter.is_logarithmic |= *style == Style::Lesson;
    match heat {
        Some(heat) => {
            painter.heat(heat, Ramp::Vivid);
            painter.color_bar(heat, Ramp::Vivid, *style == Style::Detailed);
        }
        None if snapshot.resolved.sampler.get().energy(None).is_some() => {
            painter.wait_for("Waits for the mixture")
        }
        None => painter.wait_for("Only EBM-LRDS has an energy"),
    }
    painter.name_axes();
    painter
}

impl EnergyView {
    pub fn show(&mut self, ui: &mut Ui, context: &mut PaneContext<'_>) {
        let snapshot = context.snapshot;
        let mut cells = panes::grid(ui, ui.available_rect_before_wrap(), 4, &context.target.plane);
        for (pane, slot) in [(Pane::Target, 0), (Pane::Gmm, 2), (Pane::Ebm, 3)] {
            let ui = &mut cells[slot];
            let (title, caption) = title(pane, snapshot);
            let buttons = |ui: &mut Ui| {
                let help = "The latest samples that training pushes the density down on: draws of the mixture for the classifier, of the model itself for the likelihood.";
                if pane == Pane::Ebm {
                    ui.toggle_value(
                        &mut self.shows_negatives,
                        egui::RichText::new("Negatives").small(),
                    )
                    .on_hover_text(help);
                }
            };
            panes::title(ui, title, &caption, buttons)
                .on_hover_text("KL is the divergence from the law of the reference samples: the error in the modes' shapes, in nats.");
            let painter = plot(ui, pane, context);
            if let Some(level) =
                snapshot.scenes.level.as_ref().filter(|_| pane == Pane::Ebm && self.shows_negatives)
            {
                painter
                    .dots(level.negatives.iter().map(|&point| (point, painter.colors.text)), 1.8);
            }
        }
        health(&mut cells[1], snapshot.scenes.energy.as_deref());
    }
}

/// The energy gap over training and, under replica exchange, the swap rate at each level.
fn health(ui: &mut Ui, energy: Option<&EnergyScene>) {
    let colors = Colors::of(ui);
    let history = energy.map_or(&[][..], |energy| &energy.history);
    let swaps = energy.map_or(&[][..], |energy| &energy.swap_rates);
    let caption = if energy.is_some_and(|energy| energy.is_classifying) {
        "classifier: it should level off"
    } else {
        "likelihood: it should settle near 0"
    };
    let height = if swaps.is_empty() {
        ui.available_height() - 23.0
    } else {
        ui.available_height() / 2.0 - 24.0
    };
    let help = "The learned part of the energy, averaged over the negative samples, less that over the data. If it runs away, the chains are not keeping up with the model.";
    panes::title(ui, "Energy gap", if energy.is_some() { caption } else { "" }, |_| ())
        .on_hover_text(help);
    let stroke = Stroke::new(1.5, colors.text);
    let plot = charts::fixed(ui, "gap", charts::number)
        .height(height)
        .include_x(0.0)
        .include_x(10.0)
        .include_y(0.0)
        .include_y(0.02);
    chart_builder::show(
        ui,
        plot,
        "Energy gap",
        [("update", Scale::Plain), ("gap", Scale::Plain)],
        |chart| {
            chart.level(0.0, colors.weak);
            chart.line(
                "gap",
                history.iter().map(|health| [health.update as f64, health.gap]).collect(),
                stroke,
            );
        },
    );
    let Some(mean) = history.last().and_then(|health| health.swap_rate) else { return };
    let help = "The chance that chains at neighbouring levels swap. Where it nears 0, the levels below get no help from those above: use more levels.";
    panes::title(
        ui,
        "Swap rate",
        &format!("by level, from noise to none; {} on average", percent(mean)),
        |_| (),
    )
    .on_hover_text(help);
    let plot = charts::fixed(ui, "swaps", charts::percentage)
        .custom_x_axes(vec![charts::axis(ui, AxisHints::new_x(), 34.0)])
        .include_y(0.0)
        .include_y(1.0);
    chart_builder::show(
        ui,
        plot,
        "Swap rate",
        [("level", Scale::Plain), ("swap rate", Scale::Percent)],
        |chart| {
            chart.line(
                "swap rate",
                (0..).zip(swaps).map(|(level, &rate)| [f64::from(level), rate]).collect(),
                stroke,
            );
        },
    );
}
