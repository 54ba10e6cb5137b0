//! The curves of training.

use super::Shown;
use crate::fronts::app::chart_builder;
use crate::fronts::app::charts::{self, Swatch};
use crate::fronts::app::figure::Scale;
use crate::fronts::app::palette::Palette;
use crate::fronts::app::theme::{self, Colors};
use crate::fronts::lesson::Reveal;
use crate::fronts::worker::TargetScene;
use crate::runs::method::CurvePoint;
use egui::{Stroke, Ui, vec2};

/// With more modes than this, only the first get a curve.
const MAX_CURVES: usize = 16;

pub fn training(ui: &mut Ui, height: f32, shown: Shown<'_>) {
    let sampler = shown.snapshot.scenes.sampler.as_deref();
    let curve = sampler.map_or(&[][..], |sampler| &sampler.curve);
    if curve.is_empty() && shown.snapshot.conclusion.is_some() {
        ui.label(theme::note("Nothing was trained, so there are no curves."));
        return;
    }
    let below = if shown.reveals.has(Reveal::Statistics) { (0.4 * height).min(150.0) } else { 0.0 };
    weight_curves(ui, height - below, shown, curve, sampler.and_then(|sampler| sampler.moment));
    if below > 0.0 {
        small_curves(
            ui,
            below - 24.0,
            shown.target,
            curve,
            sampler.is_some_and(|sampler| sampler.weighting.is_normalised()),
        );
    }
}

fn points(curve: &[CurvePoint], value: impl Fn(&CurvePoint) -> Option<f64>) -> Vec<[f64; 2]> {
    curve
        .iter()
        .filter_map(|point| {
            Some([point.update as f64, value(point).filter(|value| value.is_finite())?])
        })
        .collect()
}

fn weight_curves(
    ui: &mut Ui,
    height: f32,
    Shown { target, reveals, pinned, .. }: Shown<'_>,
    curve: &[CurvePoint],
    moment: Option<usize>,
) {
    let palette = Palette::of(ui);
    let plot = charts::fixed(ui, "weight curves", charts::percentage)
        .height(height)
        .include_x(0.0)
        .include_x(10.0)
        .include_y(0.0)
        .set_margin_fraction(vec2(0.03, 0.06));
    let weak = Colors::of(ui).weak;
    chart_builder::show(
        ui,
        plot,
        "Raw weights over training",
        [("update", Scale::Plain), ("share of the paths", Scale::Percent)],
        |chart| {
            for (mode, name) in target.problem.modes.names.iter().enumerate().take(MAX_CURVES) {
                target
                    .weights
                    .get(mode)
                    .filter(|_| reveals.has(Reveal::Truth))
                    .into_iter()
                    .for_each(|&truth| chart.level(truth, palette.mode(mode).gamma_multiply(0.7)));
                chart.line(
                    name,
                    points(curve, |point| point.estimate.raw.get(mode).copied()),
                    Stroke::new(1.6, palette.mode(mode)),
                );
                chart.key(Swatch::Line(palette.mode(mode)), name);
                if let Some(earlier) = pinned.and_then(|pinned| pinned.scenes.sampler.as_ref()) {
                    let course =
                        points(&earlier.curve, |point| point.estimate.raw.get(mode).copied());
                    chart.line(
                        &format!("{name}, pinned"),
                        course,
                        Stroke::new(1.0, palette.mode(mode).gamma_multiply(0.45)),
                    );
                }
            }
            if target.truth.exact.is_some() && reveals.has(Reveal::Truth) {
                chart.key(Swatch::Dashes(weak), "truth");
            }
            moment.into_iter().for_each(|update| {
                chart.plot.vline(egui_plot::VLine::new("", update as f64).color(weak))
            });
        },
    );
}

fn small_curves(
    ui: &mut Ui,
    height: f32,
    target: &TargetScene,
    curve: &[CurvePoint],
    has_log_z: bool,
) {
    let colors = Colors::of(ui);
    let charts = [
        (
            "Loss",
            "What training minimises, on a logarithmic scale.",
            points(curve, |point| Some(point.loss.log10())),
            None,
        ),
        (
            "ESS",
            "The effective sample size, as a fraction. Dashes mark 1, where the raw samples are exact.",
            points(curve, |point| Some(point.estimate.weighted.as_ref()?.ess)),
            Some(1.0),
        ),
        (
            "log Z",
            "The estimate of the density's log-integral. Dashes mark the truth.",
            points(curve, |point| {
                Some(point.estimate.weighted.as_ref().filter(|_| has_log_z)?.log_z)
            }),
            target.truth.exact.as_ref().map(|exact| exact.log_z),
        ),
    ];
    // A point short, since rounding would otherwise widen the panel.
    ui.set_max_width(ui.available_width() - 1.0);
    ui.columns(3, |columns| {
        for (ui, (name, help, points, goal)) in columns.iter_mut().zip(charts) {
            let latest = points.last().map_or(String::new(), |&[_, value]| {
                if name != "Loss" {
                    format!("{:.2}", (100.0 * value).round() / 100.0 + 0.0)
                } else {
                    charts::two_digits(10.0_f64.powf(value))
                }
            });
            let full = format!("{name} {}", latest.replace('-', "−"));
            let fits = theme::width_of(ui, theme::note(&full)) < ui.available_width();
            ui.label(theme::note(if fits { &full } else { name }))
                .on_hover_text(format!("{full}\n{help}"));
            let plot = charts::fixed(ui, name, charts::number)
                .height(height)
                .show_axes(false)
                .show_grid(false)
                .set_margin_fraction(vec2(0.04, 0.12));
            let axes = [
                ("update", Scale::Plain),
                (name, if name == "Loss" { Scale::Log } else { Scale::Plain }),
            ];
            let shown = chart_builder::show(ui, plot, name, axes, |chart| {
                goal.into_iter().for_each(|goal| chart.level(goal, colors.weak));
                chart.line(name, points, Stroke::new(1.3, colors.text));
            });
            shown.response.on_hover_text(help);
        }
    });
}
