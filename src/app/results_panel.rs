//! The panel on the right: the mode weights, live, and how training is going.

use egui::{Align, Color32, Layout, Stroke, Ui, vec2};
use egui_plot::{AxisHints, Bar, GridMark};

use super::charts::{self, Swatch};
use super::figure::Scale;
use super::form::finding;
use super::palette::Palette;
use super::sheet;
use super::theme::{self, Colors};
use crate::math::weights::total_variation;
use crate::pipeline::{CurvePoint, Problem};
use crate::sampler::Weighting;
use crate::settings::percent;
use crate::worker::{SamplerScene, Snapshot};

/// The height of everything here that is not a chart.
const TEXT_HEIGHT: f32 = 246.0;
/// With more modes than this, only the first get a curve.
const MAX_CURVES: usize = 16;

pub fn show(ui: &mut Ui, snapshot: Option<&Snapshot>) {
    let chart_height = (ui.available_height() - TEXT_HEIGHT).clamp(270.0, 900.0);
    egui::ScrollArea::vertical().auto_shrink(false).show(ui, |ui| {
        ui.spacing_mut().item_spacing.y = 3.0;
        ui.label(theme::heading("Mode weights"));
        let Some((snapshot, target)) =
            snapshot.and_then(|snapshot| Some((snapshot, snapshot.scenes.target.as_ref()?)))
        else {
            return;
        };
        weights(ui, 0.44 * chart_height, snapshot, &target.problem);
        ui.separator();
        ui.label(theme::strong("Raw weights over training")).on_hover_text(
            "The share of the latest training paths that end in each mode. Dashes mark the truth.",
        );
        training(ui, 0.56 * chart_height, snapshot, &target.problem);
        ui.separator();
        statistics(ui, snapshot, &target.problem);
        moved(ui, snapshot);
    });
}

/// The bars, and their legend.
pub fn weights(ui: &mut Ui, height: f32, snapshot: &Snapshot, problem: &Problem) {
    let sampler = snapshot.scenes.sampler.as_deref();
    let mcmc = snapshot
        .scenes
        .chains
        .as_ref()
        .map(|chains| &chains.shares[..])
        .filter(|shares| !shares.is_empty());
    bars(ui, height, problem, mcmc, sampler);
    errors(ui, problem, mcmc, sampler);
}

/// The curves of training.
pub fn training(ui: &mut Ui, height: f32, snapshot: &Snapshot, problem: &Problem) {
    let sampler = snapshot.scenes.sampler.as_deref();
    let curve = sampler.map_or(&[][..], |sampler| &sampler.curve);
    if curve.is_empty() && snapshot.conclusion.is_some() {
        ui.label(theme::note("Nothing was trained, so there are no curves."));
        return;
    }
    weight_curves(ui, 0.61 * height, problem, curve, sampler.and_then(|sampler| sampler.moment));
    small_curves(
        ui,
        0.39 * height,
        problem,
        curve,
        sampler.is_some_and(|sampler| sampler.weighting.is_normalised()),
    );
}

/// The true weights; none where they are unknown.
fn truth(problem: &Problem) -> &[f64] {
    problem.exact.as_ref().map_or(&[], |exact| &exact.weights)
}

/// What stands in for a figure that is still to come, or that this sampler never gives.
fn pending(sampler: Option<&SamplerScene>) -> String {
    let has_none = sampler.is_some_and(|sampler| sampler.weighting == Weighting::None);
    if has_none { "no weights" } else { "…" }.to_owned()
}

fn bars(
    ui: &mut Ui,
    height: f32,
    problem: &Problem,
    mcmc: Option<&[f64]>,
    sampler: Option<&SamplerScene>,
) {
    let (colors, palette, count) = (Colors::of(ui), Palette::of(ui), problem.mode_names.len());
    let weighted = sampler.and_then(|sampler| sampler.estimate.weighted.as_ref());
    let series = [
        ("MCMC", mcmc),
        ("raw", sampler.map(|sampler| &sampler.estimate.raw[..])),
        ("reweighted", weighted.map(|weighted| &weighted.shares[..])),
    ];
    let top = series
        .iter()
        .filter_map(|(_, shares)| *shares)
        .flatten()
        .chain(truth(problem))
        .copied()
        .fold(0.0, f64::max);
    let name = |mode: f64| {
        if count <= 4 {
            problem.mode_names.get(mode as usize).cloned().unwrap_or_default()
        } else {
            charts::number(mode)
        }
    };
    let stride = count.div_ceil(12);
    let plot = charts::fixed(ui, "weights", charts::percentage)
        .height(height)
        .custom_x_axes(vec![
            charts::axis(ui, AxisHints::new_x(), 1.0).formatter(move |mark, _| name(mark.value)),
        ])
        .x_grid_spacer(move |_| {
            (0..count)
                .step_by(stride)
                .map(|mode| GridMark { value: mode as f64, step_size: stride as f64 })
                .collect()
        })
        .show_grid([false, true]);
    let axes = [
        ("mode", Scale::Named((0..count).map(|mode| (mode as f64, name(mode as f64))).collect())),
        ("weight", Scale::Percent),
    ];
    sheet::show(ui, plot, "Mode weights", axes, |sheet| {
        // In steps, so that the scale does not shiver with the estimates.
        let step =
            0.25 * truth(problem).iter().copied().reduce(f64::max).unwrap_or(1.5 / count as f64);
        sheet.plot.set_plot_bounds_y(0.0..=(((top / step - 0.3).ceil() + 0.5) * step).min(1.05));
        sheet.plot.set_plot_bounds_x(-0.55..=count as f64 - 0.45);
        for (slot, (label, shares)) in series.into_iter().enumerate() {
            let bar = |(mode, &share): (usize, &f64)| {
                let color = palette.mode(mode);
                let (fill, outline) = [
                    (Color32::TRANSPARENT, color),
                    (color.gamma_multiply(0.5), Color32::TRANSPARENT),
                    (color, Color32::TRANSPARENT),
                ][slot];
                let bar = Bar::new(mode as f64 + 0.27 * (slot as f64 - 1.0), share)
                    .width(0.24)
                    .fill(fill)
                    .stroke(Stroke::new(1.0, outline));
                let known =
                    truth(problem).get(mode).map(|&weight| format!("\ntruth: {}", percent(weight)));
                bar.name(format!(
                    "{}, {label}: {}{}",
                    problem.mode_names[mode],
                    percent(share),
                    known.unwrap_or_default()
                ))
            };
            sheet.bars(shares.unwrap_or_default().iter().enumerate().map(bar).collect());
            if shares.is_some() {
                sheet.key(
                    [
                        Swatch::Outline(colors.weak),
                        Swatch::Fill(colors.weak.gamma_multiply(0.5)),
                        Swatch::Fill(colors.weak),
                    ][slot],
                    label,
                );
            }
        }
        if problem.exact.is_some() {
            sheet.key(Swatch::Line(colors.text), "truth");
        }
        let mut segment = |from: [f64; 2], to: [f64; 2], width: f32| {
            sheet.line("", vec![from, to], Stroke::new(width, colors.text))
        };
        for mode in 0..count {
            if let Some(&truth) = truth(problem).get(mode) {
                segment([mode as f64 - 0.44, truth], [mode as f64 + 0.44, truth], 1.5);
            }
            if let Some(weighted) = weighted.filter(|weighted| {
                weighted.stderr[mode].is_finite()
                    && sampler.is_some_and(|sampler| !sampler.approximate)
            }) {
                let [low, high] = [-1.96, 1.96].map(|reach| {
                    [mode as f64 + 0.27, weighted.shares[mode] + reach * weighted.stderr[mode]]
                });
                segment(low, high, 1.5);
            }
        }
    });
}

/// The legend of the bars, with each one's distance from the truth.
fn errors(ui: &mut Ui, problem: &Problem, mcmc: Option<&[f64]>, sampler: Option<&SamplerScene>) {
    let (colors, weighted) =
        (Colors::of(ui), sampler.and_then(|sampler| sampler.estimate.weighted.as_ref()));
    let reweighted = if sampler.is_some_and(|sampler| sampler.approximate) {
        "Reweighted (approximate)"
    } else {
        "Reweighted, ± 95%"
    };
    let rows = [
        (
            Swatch::Outline(colors.weak),
            "MCMC",
            mcmc,
            "The share of the chains' draws in each mode.",
        ),
        (
            Swatch::Fill(colors.weak.gamma_multiply(0.5)),
            "Sampler, raw",
            sampler.map(|sampler| &sampler.estimate.raw[..]),
            "The share of the sampler's own samples in each mode, as the paper reports.",
        ),
        (
            Swatch::Fill(colors.weak),
            reweighted,
            weighted.map(|weighted| &weighted.shares[..]),
            "The same samples under their importance weights. This estimate is ours, not the paper's.",
        ),
    ];
    let mut row = |swatch: Swatch, name: &str, value: &str, help: &str| {
        ui.allocate_ui_with_layout(
            vec2(ui.available_width(), 16.0),
            Layout::left_to_right(Align::Center),
            |ui| {
                charts::swatch(ui, swatch);
                finding(ui, name, value, help);
            },
        );
    };
    for (swatch, name, shares, help) in rows {
        let best = problem
            .exact
            .as_ref()
            .map(|exact| &exact.weights)
            .or(weighted.map(|weighted| &weighted.shares));
        let error = match shares.zip(best) {
            Some(_) if problem.exact.is_none() && name == reweighted => String::new(),
            Some((shares, best)) => format!("off by {}", percent(total_variation(shares, best))),
            None => pending(sampler),
        };
        row(
            swatch,
            name,
            &error,
            &format!(
                "{help} Its error is the total variation from the truth or, where that is unknown, from the reweighted estimate."
            ),
        );
    }
    row(
        Swatch::Line(colors.text),
        "Truth",
        if problem.exact.is_some() { "" } else { "unknown" },
        "Where it is known, it is used only to score: the sampler never sees it.",
    );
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
    problem: &Problem,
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
    sheet::show(
        ui,
        plot,
        "Raw weights over training",
        [("update", Scale::Plain), ("share of the paths", Scale::Percent)],
        |sheet| {
            for (mode, name) in problem.mode_names.iter().enumerate().take(MAX_CURVES) {
                truth(problem)
                    .get(mode)
                    .into_iter()
                    .for_each(|&truth| sheet.level(truth, palette.mode(mode).gamma_multiply(0.7)));
                sheet.line(
                    name,
                    points(curve, |point| Some(point.estimate.raw[mode])),
                    Stroke::new(1.6, palette.mode(mode)),
                );
                sheet.key(Swatch::Line(palette.mode(mode)), name);
            }
            if problem.exact.is_some() {
                sheet.key(Swatch::Dashes(weak), "truth");
            }
            moment.into_iter().for_each(|update| {
                sheet.plot.vline(egui_plot::VLine::new("", update as f64).color(weak))
            });
        },
    );
}

fn small_curves(
    ui: &mut Ui,
    height: f32,
    problem: &Problem,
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
            problem.exact.as_ref().map(|exact| exact.log_z),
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
            ui.add(
                egui::Label::new(theme::note(format!("{name}  {}", latest.replace('-', "−"))))
                    .truncate(),
            )
            .on_hover_text(help);
            let plot = charts::fixed(ui, name, charts::number)
                .height(height)
                .show_axes(false)
                .show_grid(false)
                .set_margin_fraction(vec2(0.04, 0.12));
            let axes = [
                ("update", Scale::Plain),
                (name, if name == "Loss" { Scale::Log } else { Scale::Plain }),
            ];
            let shown = sheet::show(ui, plot, name, axes, |sheet| {
                goal.into_iter().for_each(|goal| sheet.level(goal, colors.weak));
                sheet.line(
                    name,
                    points,
                    Stroke::new(1.4, colors.accent.lerp_to_gamma(colors.text, 0.25)),
                );
            });
            shown.response.on_hover_text(help);
        }
    });
}

pub fn statistics(ui: &mut Ui, snapshot: &Snapshot, problem: &Problem) {
    let sampler = snapshot.scenes.sampler.as_deref();
    let weighted = sampler.and_then(|sampler| sampler.estimate.weighted.as_ref());
    let or_pending =
        |value: Option<String>| value.map_or(pending(sampler), |value| value.replace('-', "−"));
    let log_z = weighted.map(|weighted| match sampler {
        Some(sampler) if !sampler.weighting.is_normalised() => "unknown".to_owned(),
        Some(sampler) if sampler.approximate => format!("≈ {:.3}", weighted.log_z),
        _ => format!("{:.4} ± {:.4}", weighted.log_z, weighted.log_z_stderr),
    });
    let name = problem.exact.as_ref().map_or("log Z".to_owned(), |exact| {
        format!("log Z (truth {})", charts::number((exact.log_z * 1e4).round() / 1e4 + 0.0))
    });
    finding(
        ui,
        &name,
        &or_pending(log_z),
        "The log of the density's integral, with its standard error.",
    );
    let tail = weighted.map(|weighted| {
        format!(
            "{:.3} · {}",
            weighted.ess,
            weighted.tail.map_or("none".to_owned(), |tail| format!("{:.2}", tail.pareto_k))
        )
    });
    finding(
        ui,
        "ESS · Pareto k̂",
        &or_pending(tail),
        "The effective sample size as a fraction, and the tail shape of the weights. Above a k̂ of 0.7, the error bars cannot be trusted.",
    );
}

fn moved(ui: &mut Ui, snapshot: &Snapshot) {
    let or_pending = |value: Option<String>| value.unwrap_or("…".to_owned());
    if snapshot.resolved.sampler.get().recipe().is_none() {
        return;
    }
    let moved = snapshot.conclusion.as_ref().and_then(|conclusion| conclusion.moved);
    finding(
        ui,
        "Moved by the guidance",
        &or_pending(moved.map(|moved| percent(moved.guidance))),
        "Weight that the learned guidance shifted between modes. This is the paper's mechanism.",
    );
    finding(
        ui,
        "Moved by the mixture's logits",
        &or_pending(moved.map(|moved| percent(moved.logits))),
        "Weight shifted by training the mixture's own weights. This is our addition, in the Fast recipe.",
    );
}
