//! The mode weights as bars, with each estimate's error.

use super::pending;
use crate::app::charts::{self, Swatch};
use crate::app::figure::Scale;
use crate::app::form::finding;
use crate::app::palette::Palette;
use crate::app::sheet;
use crate::app::theme::Colors;
use crate::math::weights::total_variation;
use crate::words::percent;
use crate::worker::TargetScene;
use crate::worker::{SamplerScene, Snapshot};
use egui::{Align, Color32, Id, Layout, RichText, Stroke, Ui, vec2};
use egui_plot::{AxisHints, Bar, GridMark};

/// The most powers of ten that a logarithmic scale spans.
const MAX_DECADES: f64 = 40.0;

fn scale_id() -> Id {
    Id::unique("weights on a log scale")
}

/// The switch between the bars' two scales.
pub fn scale_switch(ui: &mut Ui) {
    let mut is_logarithmic = ui.data(|data| data.get_temp(scale_id())).unwrap_or(false);
    ui.toggle_value(&mut is_logarithmic, RichText::new("Log scale").small())
        .accessible_name("Weights on a log scale")
        .on_hover_text(
            "Shows the weights by their powers of ten, so that very light modes can be read.",
        );
    ui.data_mut(|data| data.insert_temp(scale_id(), is_logarithmic));
}

/// The bars, and their legend.
pub fn weights(ui: &mut Ui, height: f32, snapshot: &Snapshot, target: &TargetScene) {
    let sampler = snapshot.scenes.sampler.as_deref();
    let mcmc = snapshot
        .scenes
        .chains
        .as_ref()
        .map(|chains| &chains.mode_weights[..])
        .filter(|mode_weights| !mode_weights.is_empty());
    bars(ui, height, target, mcmc, sampler);
    errors(ui, target, mcmc, sampler);
}

fn bars(
    ui: &mut Ui,
    height: f32,
    target: &TargetScene,
    mcmc: Option<&[f64]>,
    sampler: Option<&SamplerScene>,
) {
    let colors = Colors::of(ui);
    let palette = Palette::of(ui);
    let count = target.problem.modes.count();
    let weighted = sampler.and_then(|sampler| sampler.estimate.weighted.as_ref());
    let series = [
        ("MCMC", mcmc),
        ("raw", sampler.map(|sampler| &sampler.estimate.raw[..])),
        ("reweighted", weighted.map(|weighted| &weighted.mode_weights[..])),
    ];
    let all = || {
        series
            .iter()
            .filter_map(|(_, mode_weights)| *mode_weights)
            .flatten()
            .chain(target.truth.weights())
            .copied()
    };
    let top = all().fold(0.0, f64::max);
    // On the log scale, a bar's height is its powers of ten above the floor.
    let least = all().filter(|&weight| weight > 0.0).fold(0.1, f64::min);
    let decades = ui
        .data(|data| data.get_temp(scale_id()))
        .unwrap_or(false)
        .then(|| (0.3 - least.log10()).ceil().min(MAX_DECADES));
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
    let name = |mode: f64| {
        if count <= 4 {
            target.problem.modes.names.get(mode as usize).cloned().unwrap_or_default()
        } else {
            charts::number(mode)
        }
    };
    let stride = count.div_ceil(12);
    let plot = match decades {
        None => charts::fixed(ui, "weights", charts::percentage),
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
    sheet::show(ui, plot, "Mode weights", axes, |sheet| {
        // In steps, so that the scale does not shiver with the estimates.
        let step = 0.25
            * target.truth.weights().iter().copied().reduce(f64::max).unwrap_or(1.5 / count as f64);
        let linear = (((top / step - 0.3).ceil() + 0.5) * step).min(1.05);
        sheet.plot.set_plot_bounds_y(0.0..=decades.map_or(linear, |decades| 1.05 * decades));
        sheet.plot.set_plot_bounds_x(-0.55..=count as f64 - 0.45);
        for (slot, (label, mode_weights)) in series.into_iter().enumerate() {
            let bar = |(mode, &share): (usize, &f64)| {
                let color = palette.mode(mode);
                let (fill, outline) = [
                    (Color32::TRANSPARENT, color),
                    (color.gamma_multiply(0.5), Color32::TRANSPARENT),
                    (color, Color32::TRANSPARENT),
                ][slot];
                let bar = Bar::new(mode as f64 + 0.27 * (slot as f64 - 1.0), height_of(share))
                    .width(0.24)
                    .fill(fill)
                    .stroke(Stroke::new(1.0, outline));
                let known = target
                    .truth
                    .weights()
                    .get(mode)
                    .map(|&weight| format!("\ntruth: {}", spelt(weight)));
                bar.name(format!(
                    "{}, {label}: {}{}",
                    target.problem.modes.names[mode],
                    spelt(share),
                    known.unwrap_or_default()
                ))
            };
            sheet.bars(mode_weights.unwrap_or_default().iter().enumerate().map(bar).collect());
            if mode_weights.is_some() {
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
        if target.truth.exact.is_some() {
            sheet.key(Swatch::Line(colors.text), "truth");
        }
        let mut segment = |from: [f64; 2], to: [f64; 2], width: f32| {
            sheet.line(
                "",
                [from, to].map(|[x, y]| [x, height_of(y)]).to_vec(),
                Stroke::new(width, colors.text),
            )
        };
        for mode in 0..count {
            if let Some(&truth) = target.truth.weights().get(mode) {
                segment([mode as f64 - 0.44, truth], [mode as f64 + 0.44, truth], 1.5);
            }
            if let Some(weighted) = weighted.filter(|weighted| {
                weighted.stderr.get(mode).is_some_and(|stderr| stderr.is_finite())
                    && sampler.is_some_and(|sampler| !sampler.approximate)
            }) {
                let [low, high] = [-1.96, 1.96].map(|multiple| {
                    [
                        mode as f64 + 0.27,
                        weighted.mode_weights[mode] + multiple * weighted.stderr[mode],
                    ]
                });
                segment(low, high, 1.5);
            }
        }
    });
}

/// A weight, however small.
fn spelt(weight: f64) -> String {
    if weight > 0.0 && weight < 1e-4 { format!("{weight:.2e}") } else { percent(weight) }
}

/// The legend of the bars, with each one's distance from the truth.
fn errors(ui: &mut Ui, target: &TargetScene, mcmc: Option<&[f64]>, sampler: Option<&SamplerScene>) {
    let colors = Colors::of(ui);
    let weighted = sampler.and_then(|sampler| sampler.estimate.weighted.as_ref());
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
            weighted.map(|weighted| &weighted.mode_weights[..]),
            "The best estimate: the samples under their importance weights, and the check's weighing. It is ours, not the paper's.",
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
    for (swatch, name, mode_weights, help) in rows {
        let best = target
            .truth
            .exact
            .as_ref()
            .map(|exact| &exact.weights)
            .or(weighted.map(|weighted| &weighted.mode_weights));
        let error = match mode_weights.zip(best) {
            Some(_) if target.truth.exact.is_none() && name == reweighted => String::new(),
            Some((mode_weights, best)) => {
                format!("off by {}", percent(total_variation(mode_weights, best)))
            }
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
        if target.truth.exact.is_some() { "" } else { "unknown" },
        "Where it is known, it is used only to score: the sampler never sees it.",
    );
}
