//! The chains as traces and as a table.

use egui::{Stroke, Ui};

use crate::fronts::app::figure::Scale;
use crate::fronts::app::palette::Palette;
use crate::fronts::app::theme::{self, Colors};
use crate::fronts::app::{chart_builder, charts};
use crate::fronts::worker::{ChainScene, TargetScene};
use crate::ground::words::percent;

pub fn traces(ui: &mut Ui, chains: &ChainScene, target: &TargetScene) {
    let palette = Palette::of(ui);
    let label = &target.plane.labels[0];
    let home = target.plane.home;
    let origin = charts::TickOffset::of([home.min[0], home.max[0]]);
    let plot = charts::fixed(ui, "traces", move |value| origin.tick(value)).custom_x_axes(vec![
        charts::axis(ui, egui_plot::AxisHints::new_x(), 34.0)
            .label(theme::note(format!("{} against the draw", origin.label(label)))),
    ]);
    chart_builder::show(
        ui,
        plot,
        "Traces",
        [("draw", Scale::Plain), (label, Scale::Plain)],
        |chart| {
            for (chain, course) in &chains.traces {
                chart.line(
                    &format!("chain {chain}"),
                    course.clone(),
                    Stroke::new(
                        1.0,
                        palette.chain(*chain, chains.start_modes[*chain]).gamma_multiply(0.8),
                    ),
                );
            }
        },
    );
}

pub fn table(ui: &mut Ui, chains: &ChainScene, target: &TargetScene) {
    let colors = Colors::of(ui);
    let palette = Palette::of(ui);
    let frame = egui::Frame::new()
        .fill(colors.plot)
        .stroke(Stroke::new(1.0, colors.line))
        .corner_radius(2)
        .inner_margin(8)
        .outer_margin(egui::Margin { left: 24, ..egui::Margin::ZERO });
    frame.show(ui, |ui| {
        egui::ScrollArea::both().auto_shrink(false).show(ui, |ui| {
            egui::Grid::new("mixing").spacing([12.0, 0.0]).show(ui, |ui| {
                for heading in ["Mode", "Weight", "Accepted", "Split R̂", "ESS"] {
                    ui.label(theme::with_hats(heading, colors.weak));
                }
                ui.end_row();
                for (mode, name) in target.problem.modes.names.iter().enumerate() {
                    ui.colored_label(palette.mode(mode), name);
                    for share in [chains.mode_weights.get(mode), chains.acceptance.get(mode)] {
                        ui.label(share.map_or("…".to_owned(), |&share| percent(share)));
                    }
                    let (r_hat, ess) = match chains
                        .diagnostics
                        .as_ref()
                        .and_then(|diagnostics| diagnostics.mixing.get(mode))
                    {
                        Some(Ok(mixing)) => {
                            (format!("{:.3}", mixing.r_hat), format!("{:.0}", mixing.ess))
                        }
                        Some(Err(reason)) => ("undefined:".to_owned(), reason.to_string()),
                        None => ("…".to_owned(), "…".to_owned()),
                    };
                    ui.label(r_hat);
                    ui.label(ess);
                    ui.end_row();
                }
            });
        });
    });
}
