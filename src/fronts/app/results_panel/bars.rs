//! The mode weights as bars, with each estimate's error.

use egui::{Align, Color32, Id, Layout, RichText, Stroke, Ui, vec2};
use egui_plot::{AxisHints, Bar, GridMark};

use super::{Shown, pending};
use crate::fronts::app::charts::{self, Swatch};
use crate::fronts::app::figure::Scale;
use crate::fronts::app::form::finding;
use crate::fronts::app::palette::Palette;
use crate::fronts::app::theme::Colors;
use crate::fronts::app::{chart_builder, highlight};
use crate::fronts::lesson::Reveal;
use crate::fronts::worker::Snapshot;
use crate::ground::math::weights::total_variation;
use crate::ground::words::percent;
use crate::runs::method::Stage;

/// The most powers of ten that a logarithmic scale spans.
const MAX_DECADES: f64 = 40.0;
const ROW_HEIGHT: f32 = 16.0;

/// One estimate of all the weights.
struct Series<'a> {
    name: String,
    help: &'static str,
    /// `None` until it is known.
    weights: Option<&'a [f64]>,
    /// Of each weight, where that has a meaning.
    stderr: &'a [f64],
    /// Of a bar, in the colour of its mode.
    swatch: fn(Color32) -> Swatch,
    is_best: bool,
}

fn scale_id() -> Id {
    Id::unique("weights on a log scale")
}

pub fn set_log_scale(context: &egui::Context, is_logarithmic: bool) {
    context.data_mut(|data| data.insert_temp(scale_id(), is_logarithmic));
}

/// The switch between the bars' two scales.
pub fn scale_switch(ui: &mut Ui) {
    let mut is_logarithmic = ui.data(|data| data.get_temp(scale_id())).unwrap_or(false);
    ui.toggle_value(&mut is_logarithmic, RichText::new("Log").small())
        .accessible_name("Weights on a log scale")
        .on_hover_text(
            "Shows the weights by their powers of ten, so that very light modes can be read.",
        );
    set_log_scale(ui.ctx(), is_logarithmic);
}

/// The bars and their legend, in `height` together.
pub fn weights(ui: &mut Ui, height: f32, shown: Shown<'_>) {
    let series = series(shown);
    let rows = series.len()
        + usize::from(shown.reveals.has(Reveal::Truth))
        + usize::from(shown.pinned.is_some());
    let is_one_line = ui.available_width() > 420.0
        && !shown.reveals.has(Reveal::Statistics)
        && shown.pinned.is_none();
    let legend_height = if is_one_line {
        22.0
    } else {
        rows as f32 * (ROW_HEIGHT + ui.spacing().item_spacing.y) + 2.0
    };
    bars(ui, (height - legend_height).max(50.0), shown, &series);
    if !is_one_line {
        return legend(ui, shown, &series);
    }
    let colors = Colors::of(ui);
    let truth = (shown.reveals.has(Reveal::Truth) && !shown.target.weights.is_empty())
        .then_some((Swatch::Line(colors.text), "Truth"));
    let keys = series.iter().map(|own| ((own.swatch)(colors.weak), own.name.as_str()));
    charts::legend(ui, &keys.chain(truth).collect::<Vec<_>>());
}

fn series(Shown { snapshot, reveals, .. }: Shown<'_>) -> Vec<Series<'_>> {
    let sampler = snapshot.scenes.sampler.as_deref();
    let weighted = sampler.and_then(|sampler| sampler.estimate.weighted.as_ref());
    let is_approximate = sampler.is_some_and(|sampler| sampler.approximate);
    let is_lrds = snapshot.resolved.sampler.get().recipe().is_some();
    let name = if is_lrds { "LRDS" } else { "Sampler" };
    let mcmc = Series {
        name: "MCMC".to_owned(),
        help: "The share of the chains' draws in each mode.",
        weights: snapshot
            .scenes
            .chains
            .as_ref()
            .map(|chains| &chains.mode_weights[..])
            .filter(|weights| !weights.is_empty()),
        stderr: &[],
        swatch: Swatch::Outline,
        is_best: false,
    };
    let raw = Series {
        name: format!("{name}, raw"),
        help: "The share of the sampler's own samples in each mode, as the paper reports.",
        weights: sampler.map(|sampler| &sampler.estimate.raw[..]),
        swatch: |color| Swatch::Fill(color.gamma_multiply(0.5)),
        stderr: &[],
        is_best: false,
    };
    let reweighted = Series {
        name: if is_approximate { "Roughly reweighted" } else { "Reweighted" }.to_owned(),
        help: "The best estimate, from the samples' importance weights and the check. It is ours, not the paper's. The line through a bar's top is its 95% interval.",
        weights: weighted.map(|weighted| &weighted.mode_weights[..]),
        stderr: weighted.filter(|_| !is_approximate).map_or(&[], |weighted| &weighted.stderr),
        swatch: Swatch::Fill,
        is_best: true,
    };
    let all = [
        (Reveal::Mcmc, Stage::Mcmc, mcmc),
        (Reveal::Raw, Stage::Sampling, raw),
        (Reveal::Reweighted, Stage::Check, reweighted),
    ];
    let shown = all.into_iter().filter(|own| reveals.has(own.0) && own.1.is_in(&snapshot.resolved));
    shown.map(|(.., series)| series).collect()
}

/// The best estimate of a run.
fn answer(snapshot: &Snapshot) -> &[f64] {
    let estimate = snapshot.scenes.sampler.as_ref().map(|sampler| &sampler.estimate);
    estimate.map_or(&[], |estimate| {
        estimate.weighted.as_ref().map_or(&estimate.raw, |weighted| &weighted.mode_weights)
    })
}

fn bars(
    ui: &mut Ui,
    height: f32,
    Shown { target, reveals, pinned, .. }: Shown<'_>,
    series: &[Series<'_>],
) {
    let colors = Colors::of(ui);
    let palette = Palette::of(ui);
    let truth = if reveals.has(Reveal::Truth) { &target.weights[..] } else { &[] };
    let count = target.problem.modes.count().max(truth.len());
    let pinned = pinned.map_or(&[][..], answer);
    let all = || {
        series
            .iter()
            .filter_map(|series| series.weights)
            .flatten()
            .chain(truth)
            .chain(pinned)
            .copied()
    };
    // On the log scale, a bar's height is its powers of ten above the floor.
    let least = all().filter(|&weight| weight > 0.0).fold(0.1, f64::min);
    let is_logarithmic = ui.data(|data| data.get_temp(scale_id())).unwrap_or(false);
    let decades = is_logarithmic.then(|| (0.3 - least.log10()).ceil().min(MAX_DECADES));
    let height_of =
        move |weight: f64| decades.map_or(weight, |decades| (weight.log10() + decades).max(0.0));
    let power = move |height: f64| {
        format!("1e{}", height - decades.unwrap_or(0.0)).replace('-', "−").replace("1e0", "1")
    };
    let ticks: Vec<f64> = decades.map_or(Vec::new(), |decades| {
        (0..=decades as usize)
            .rev()
            .step_by((decades / 6.0).ceil() as usize)
            .map(|tick| tick as f64)
            .collect()
    });
    let pitch = (ui.available_width() - 36.0) / count as f32;
    let longest = target.names.iter().map(|name| name.chars().count()).max().unwrap_or(0);
    let is_named = pitch > 6.0 * longest as f32;
    let name = |mode: f64| {
        if is_named {
            target.names.get(mode as usize).cloned().unwrap_or_default()
        } else {
            charts::number(mode)
        }
    };
    let stride = (22.0 / pitch.max(0.01)).ceil() as usize;
    // In steps, so that the scale does not shiver with the estimates.
    let step = 0.25 * truth.iter().copied().reduce(f64::max).unwrap_or(1.5 / count as f64);
    let headroom = f64::from(height / (height - 20.0_f32.max(0.07 * height)).max(30.0));
    let linear =
        (((all().fold(0.0, f64::max) / step - 0.2).ceil() + 0.3) * step).min(1.02) * headroom;
    // A label that is nearer the top than half its height would be cut off.
    let highest = linear * f64::from(1.0 - 9.0 / height);
    let share =
        move |value| if value > highest { String::new() } else { charts::percentage(value) };
    let plot = match decades {
        None => charts::fixed(ui, "weights", share),
        Some(decades) => charts::fixed(ui, "weights", power).y_grid_spacer({
            let ticks = ticks.clone();
            move |_| ticks.iter().map(|&value| GridMark { value, step_size: decades }).collect()
        }),
    };
    let plot = plot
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
        (
            "weight",
            decades.map_or(Scale::Percent, |_| {
                Scale::Named(ticks.iter().map(|&tick| (tick, power(tick))).collect())
            }),
        ),
    ];
    let width = 0.81 / series.len().max(2) as f64;
    let place = |mode: usize, slot: usize| {
        mode as f64 + width * (slot as f64 - 0.5 * (series.len() as f64 - 1.0))
    };
    let read_out = |mode: usize| {
        let known =
            series.iter().filter_map(|series| Some((series.name.as_str(), series.weights?)));
        let lines =
            known.chain([("Truth", truth), ("Pinned", pinned)]).filter_map(|(name, weights)| {
                Some(format!("\n{name}: {}", charts::weight(*weights.get(mode)?)))
            });
        target.names[mode].clone() + &lines.collect::<String>()
    };
    let shown = chart_builder::show(ui, plot, "Mode weights", axes, |chart| {
        chart
            .plot
            .set_plot_bounds_y(0.0..=decades.map_or(linear, |decades| 1.02 * headroom * decades));
        chart.plot.set_plot_bounds_x(-0.55..=count as f64 - 0.45);
        for (slot, own) in series.iter().enumerate() {
            let Some(weights) = own.weights else { continue };
            let bar = |(mode, &weight): (usize, &f64)| {
                let (fill, outline) = match (own.swatch)(palette.mode(mode)) {
                    Swatch::Outline(color) => (Color32::TRANSPARENT, color),
                    Swatch::Fill(color) | Swatch::Line(color) | Swatch::Dashes(color) => {
                        (color, Color32::TRANSPARENT)
                    }
                };
                Bar::new(place(mode, slot), height_of(weight))
                    .width(0.88 * width)
                    .fill(fill)
                    .stroke(Stroke::new(1.5, outline))
            };
            chart.bars(weights.iter().enumerate().map(bar).collect());
            chart.key((own.swatch)(colors.weak), &own.name);
            for (mode, (&weight, stderr)) in weights
                .iter()
                .zip(own.stderr)
                .enumerate()
                .filter(|(_, (_, stderr))| stderr.is_finite())
            {
                let ends = [-1.96, 1.96]
                    .map(|multiple| [place(mode, slot), height_of(weight + multiple * stderr)]);
                chart.line("", ends.to_vec(), Stroke::new(1.5, colors.text));
            }
        }
        // The last estimate has its figures written out, where they fit.
        let last = series
            .iter()
            .enumerate()
            .rev()
            .find_map(|(slot, series)| Some((slot, series.weights?)));
        for (slot, weights) in last.into_iter().filter(|_| pitch > 46.0) {
            for (mode, &weight) in weights.iter().enumerate() {
                // Clear of the neighbouring bar, of the interval and of the truth's line.
                let others = series
                    .iter()
                    .filter_map(|series| series.weights?.get(mode))
                    .chain(truth.get(mode));
                let top = weight
                    + 2.0
                        * series[slot]
                            .stderr
                            .get(mode)
                            .copied()
                            .filter(|stderr| stderr.is_finite())
                            .unwrap_or(0.0);
                let line = 16.0 / f64::from(height) * decades.unwrap_or(linear);
                let near = others
                    .map(|&other| height_of(other))
                    .filter(|other| other - height_of(weight) < 1.5 * line);
                let at = [
                    place(mode, slot).min(mode as f64 + 0.5 - 22.0 / f64::from(pitch)),
                    near.fold(height_of(top), f64::max),
                ];
                chart.label(at, charts::weight(weight), palette.mode(mode));
            }
        }
        let across = |mode: usize, weight: f64| {
            [-0.44, 0.44].map(|side| [mode as f64 + side, height_of(weight)]).to_vec()
        };
        for (mode, &weight) in truth.iter().enumerate() {
            let is_missed = mode >= target.problem.modes.count();
            if is_missed {
                let color = palette.mode(mode);
                let [left, right] = [across(mode, weight)[0], across(mode, weight)[1]];
                chart.dashes(
                    vec![[left[0], 0.0], left, right, [right[0], 0.0]],
                    Stroke::new(1.5, color),
                );
                chart.label([mode as f64, left[1]], charts::weight(weight), color);
            }
            chart.line("", across(mode, weight), Stroke::new(1.5, colors.text));
            let is_apart = last
                .and_then(|(_, weights)| weights.get(mode))
                .is_some_and(|own| (own - weight).abs() > 0.1);
            if is_apart && pitch > 260.0 && decades.is_none() {
                chart.label([mode as f64 - 0.3, weight], charts::weight(weight), colors.text);
            }
        }
        if !truth.is_empty() {
            chart.key(Swatch::Line(colors.text), "truth");
        }
        for (mode, &weight) in pinned.iter().enumerate().take(count) {
            chart.dashes(across(mode, weight), Stroke::new(2.0, colors.weak));
        }
    });
    let hovered = shown
        .response
        .hover_pos()
        .map(|pointer| shown.transform.value_from_position(pointer).x.round());
    if let Some(mode) = hovered.map(|mode| (mode.max(0.0) as usize).min(count - 1)) {
        highlight::light(ui.ctx(), mode);
        shown.response.on_hover_text_at_pointer(read_out(mode));
    }
}

/// With the statistics, it has each estimate's total variation from the truth.
fn legend(
    ui: &mut Ui,
    Shown { snapshot, target, reveals, pinned }: Shown<'_>,
    series: &[Series<'_>],
) {
    let colors = Colors::of(ui);
    let mut row = |swatch: Swatch, name: &str, value: &str, help: &str| {
        let size = vec2(ui.available_width(), ROW_HEIGHT);
        ui.allocate_ui_with_layout(size, Layout::left_to_right(Align::Center), |ui| {
            charts::swatch(ui, swatch);
            finding(ui, name, value, help);
        });
    };
    let is_known = !target.weights.is_empty();
    let best = if is_known { &target.weights } else { answer(snapshot) };
    for own in series {
        let error = match own.weights {
            None => pending(snapshot.scenes.sampler.as_deref()),
            Some(_)
                if !reveals.has(Reveal::Statistics)
                    || best.len() < 2
                    || (own.is_best && !is_known) =>
            {
                String::new()
            }
            Some(weights) => format!("{} astray", percent(total_variation(weights, best))),
        };
        let help = "The mass astray is what it puts in the wrong mode: its total variation from the truth or, where that is unknown, from the best estimate.";
        row(
            (own.swatch)(colors.weak),
            &own.name,
            &error,
            &format!("{} {}", own.help, if error.ends_with("astray") { help } else { "" }),
        );
    }
    if reveals.has(Reveal::Truth) {
        row(
            Swatch::Line(colors.text),
            "Truth",
            if is_known { "" } else { "unknown" },
            "Where it is known, it is used only to score: the sampler never sees it.",
        );
    }
    if pinned.is_some() {
        row(Swatch::Dashes(colors.weak), "The pinned run", "", "Its best estimate.");
    }
}
