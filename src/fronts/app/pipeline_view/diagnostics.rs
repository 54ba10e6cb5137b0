//! Where the reference is wrong, and what that does to the importance weights.

use std::f64::consts::LN_10;

use egui::{Color32, Stroke, Ui, UiBuilder, vec2};
use egui_plot::{AxisHints, Bar, GridInput, GridMark, Plot};

use super::PaneContext;
use crate::fronts::app::chart_builder::{self, ChartBuilder};
use crate::fronts::app::charts::{self, Swatch, TickOffset};
use crate::fronts::app::figure::Scale;
use crate::fronts::app::palette::Palette;
use crate::fronts::app::theme::Colors;
use crate::fronts::lesson::Reveal;
use crate::fronts::worker::{Comparison, Scenes, Snapshot, TargetScene};

/// The colours of the misfit reach their ends at this factor.
const FULL_MISFIT: f64 = 4.0;
/// The powers of ten that a density's axis spans.
const DECADES: f64 = 8.0;
const LEGEND_HEIGHT: f32 = 22.0;

/// A plot with a power of ten upwards, and room below it for a legend of so many rows.
fn log_plot<'a>(ui: &Ui, name: &str, rows: f32) -> Plot<'a> {
    let decades = |input: GridInput| {
        let least = (3.0 * input.base_step_size).max(1.0);
        charts::ticks(GridInput { base_step_size: least, ..input }, 1.0)
    };
    charts::fixed(ui, name, power_of_ten)
        .y_grid_spacer(decades)
        .height(ui.available_height() - rows * LEGEND_HEIGHT)
}

fn power_of_ten(power: f64) -> String {
    if power.abs() > 3.0 && power.fract() == 0.0 {
        format!("1e{power}").replace('-', "−")
    } else {
        charts::two_digits(10.0_f64.powf(power))
    }
}

fn x_axis<'a>(ui: &Ui, plot: Plot<'a>, spell: impl Fn(f64) -> String + 'a) -> Plot<'a> {
    let spell = move |mark: GridMark, _: &_| spell(mark.value);
    plot.custom_x_axes(vec![charts::axis(ui, AxisHints::new_x(), 34.0).formatter(spell)])
        .x_grid_spacer(|input| charts::ticks(input, 7.0))
}

/// The legend of the figure, which the screen gets below the plot.
fn keys(chart: &mut ChartBuilder<'_, '_>, legend: &[(Swatch, &str)]) {
    legend.iter().for_each(|(swatch, name)| chart.key(*swatch, name));
}

fn wait(ui: &mut Ui, text: &str) {
    ui.centered_and_justified(|ui| ui.weak(text));
}

pub fn misfit(ui: &mut Ui, PaneContext { canvas, snapshot, target, .. }: &mut PaneContext<'_>) {
    let palette = Palette::of(ui);
    let legend = [
        (Swatch::Fill(palette.misfit(-1.0)), "too much mass"),
        (Swatch::Fill(palette.misfit(1.0)), "too little"),
    ];
    let area = ui.available_rect_before_wrap();
    let (above, below) = area.split_top_bottom_at_y(area.bottom() - LEGEND_HEIGHT + 1.0);
    charts::legend(&mut ui.new_child(UiBuilder::new().max_rect(below)), &legend);
    let painter = canvas.plot(
        &mut ui.new_child(UiBuilder::new().max_rect(above)),
        "Misfit plot",
        &target.plane,
    );
    let Some(scene) = &snapshot.scenes.misfit else {
        return painter.wait_for("Waits for the reference");
    };

    let dot = |draw: &Comparison| {
        let excess = (draw.target - draw.reference) / FULL_MISFIT.ln();
        (draw.place, palette.misfit(if excess.is_nan() { -1.0 } else { excess }))
    };
    scene.draws.iter().for_each(|draws| painter.dots(draws.iter().map(dot), painter.dot_radius()));
    painter.amend(|_, keys| keys.extend(legend.map(|(swatch, name)| (swatch, name.to_owned()))));
    painter.name_axes();
}

/// log γ against the reference. A wrong weight shifts a mode off the line, and a wrong shape scatters it.
pub fn densities(ui: &mut Ui, scenes: &Scenes) {
    let Some(scene) = &scenes.misfit else { return wait(ui, "Waits for the reference") };
    let palette = Palette::of(ui);
    let weak = Colors::of(ui).weak;
    let powers = |draw: &Comparison| [draw.reference / LN_10, draw.target / LN_10];
    let all = || scene.draws[1].iter().flat_map(powers).filter(|power| power.is_finite());
    let high = all().fold(f64::MIN, f64::max) + 0.2;
    let low = all().fold(high - 1.0, f64::min).max(high - 40.0) - 0.2;
    let plot = x_axis(ui, log_plot(ui, "densities", 1.0), power_of_ten).x_grid_spacer(|input| {
        charts::ticks(
            GridInput { base_step_size: (6.0 * input.base_step_size).max(1.0), ..input },
            1.0,
        )
    });
    let axes = [("the reference's density", Scale::Log), ("the target's density", Scale::Log)];
    chart_builder::show(ui, plot, "Target against reference", axes, |chart| {
        chart.plot.set_plot_bounds_x(low..=high);
        chart.plot.set_plot_bounds_y(low..=high);
        let mut draws: Vec<&Comparison> = scene
            .draws
            .iter()
            .flatten()
            .step_by(4)
            .filter(|draw| draw.target.is_finite())
            .collect();
        draws.sort_by_key(|draw| draw.mode);
        for own in draws.chunk_by(|a, b| a.mode == b.mode) {
            chart.dots(
                own.iter().copied().map(powers).collect(),
                palette.mode(own[0].mode.into()).gamma_multiply(0.5),
                1.4,
            );
        }
        chart.dashes(vec![[low; 2], [high; 2]], Stroke::new(1.0, weak));
    });
    charts::legend(ui, &[(Swatch::Dashes(weak), "target (up) = reference (across)")]);
}

pub fn importance(ui: &mut Ui, snapshot: &Snapshot) {
    let Some(scene) =
        snapshot.scenes.importance.as_ref().filter(|scene| !scene.histogram.is_empty())
    else {
        return wait(
            ui,
            if snapshot.conclusion.is_some() {
                "These samples have no importance weights"
            } else {
                "Waits for the final samples"
            },
        );
    };
    // A bar of one sample must still be seen.
    const FLOOR: f64 = -1.0;
    let colors = Colors::of(ui);
    let tail = scene
        .tail
        .as_ref()
        .map(|(curve, pareto_k)| (curve, format!("tail, k̂ = {pareto_k:.2}").replace('-', "−")));
    let mut legend = vec![(Swatch::Fill(colors.weak.gamma_multiply(0.6)), "samples, by weight")];
    legend.extend(tail.as_ref().map(|(_, name)| (Swatch::Line(colors.text), name.as_str())));
    let plot = charts::fixed(ui, "importance", |height| power_of_ten(height + FLOOR))
        .y_grid_spacer(|input| charts::ticks(GridInput { base_step_size: 1.0, ..input }, 1.0))
        .height(ui.available_height() - LEGEND_HEIGHT)
        .include_y(0.0)
        .set_margin_fraction(vec2(0.03, 0.03));
    let counts = Scale::Named(
        (0..10)
            .map(|height| (f64::from(height), power_of_ten(f64::from(height) + FLOOR)))
            .collect(),
    );
    let axes = [("importance weight over the mean", Scale::Log), ("samples", counts)];
    let plot = x_axis(ui, plot, |power| {
        charts::number(crate::ground::words::significant(10.0_f64.powf(power), 3))
    });
    chart_builder::show(ui, plot, "Importance weights", axes, |chart| {
        let width = scene.histogram[1][0] - scene.histogram[0][0];
        let bar = |&[power, count]: &[f64; 2]| {
            let name = format!(
                "{count} samples weigh about {} times the mean",
                charts::two_digits(10.0_f64.powf(power))
            );
            Bar::new(power, count.log10() - FLOOR)
                .width(width)
                .fill(colors.weak.gamma_multiply(0.6))
                .stroke(Stroke::NONE)
                .name(name)
        };
        chart.bars(scene.histogram.iter().filter(|bin| bin[1] > 0.0).map(bar).collect());
        if let Some((curve, _)) = &tail {
            let points = curve
                .iter()
                .map(|&[power, count]| [power, count.log10() - FLOOR])
                .filter(|point| point[1] > 0.0);
            chart.line("", points.collect(), Stroke::new(2.0, colors.text));
        }
        keys(chart, &legend);
    });
    charts::legend(ui, &legend);
}

pub fn tails(ui: &mut Ui, scenes: &Scenes, target: &TargetScene) {
    let Some(scene) = &scenes.misfit else { return wait(ui, "Waits for the reference") };
    let palette = Palette::of(ui);
    let [truth, fit] = &scene.tails;
    let range = [truth[0][0], truth[truth.len() - 1][0]];
    let origin = TickOffset::of(range);
    let across = format!("along {}", origin.label(&target.plane.labels[0]));
    let legend = [
        (Swatch::Line(palette.target()), "target"),
        (Swatch::Line(palette.reference()), "reference"),
    ];
    let top = truth
        .iter()
        .chain(fit)
        .map(|point| point[1])
        .filter(|power| power.is_finite())
        .reduce(f64::max)
        .unwrap_or(0.0);
    let plot = x_axis(ui, log_plot(ui, "tails", 1.0), move |value| origin.tick(value));
    chart_builder::show(
        ui,
        plot,
        "Tails",
        [(&target.plane.labels[0], Scale::Plain), ("density", Scale::Log)],
        |chart| {
            chart.plot.set_plot_bounds_x(range[0]..=range[1]);
            chart.plot.set_plot_bounds_y(top - DECADES..=top + 0.4);
            for (curve, name, color, width) in [
                (truth, "target", palette.target(), 3.0),
                (fit, "reference", palette.reference(), 1.8),
            ] {
                let points = curve.iter().map(|&[at, power]| [at, power.max(top - 2.0 * DECADES)]);
                chart.line(name, points.collect(), Stroke::new(width, color));
            }
            keys(chart, &legend);
        },
    );
    charts::legend(ui, &[legend[0], legend[1], (Swatch::Line(Color32::TRANSPARENT), &across)]);
}

/// For the mode under the pointer, or else the first.
pub fn sides(ui: &mut Ui, PaneContext { snapshot, target, reveals, .. }: &PaneContext<'_>) {
    let palette = Palette::of(ui);
    let all = snapshot.scenes.misfit.as_ref().map_or(&[][..], |scene| &scene.sides);
    let Some(sides) = all.iter().find(|sides| Some(sides.mode) == palette.lit).or(all.first())
    else {
        return wait(ui, "Waits for the reference");
    };
    let series = [
        (palette.reference(), "draws of the reference"),
        (palette.target(), "draws of the chains"),
    ];
    let series = &series[..if reveals.has(Reveal::Mcmc) { 2 } else { 1 }];
    let legend: Vec<(Swatch, &str)> =
        series.iter().map(|&(color, name)| (Swatch::Fill(color), name)).collect();
    let top = sides.histograms.iter().flatten().map(|bin| bin[1]).fold(1e-9, f64::max);
    let plot = charts::fixed(ui, "sides", |_| String::new())
        .show_grid([true, false])
        .height(ui.available_height() - LEGEND_HEIGHT);
    let plot = x_axis(ui, plot, |power| {
        if power.abs() > 4.0 {
            power_of_ten(power)
        } else {
            charts::two_digits(10.0_f64.powf(power + 2.0)) + "%"
        }
    });
    let name = &target.names[sides.mode];
    chart_builder::show(
        ui,
        plot,
        "Both sides",
        [(&format!("the weight of {name}, by one draw"), Scale::LogPercent), ("", Scale::Plain)],
        |chart| {
            chart.plot.set_plot_bounds_y(0.0..=1.2 * top);
            for (bins, (color, _)) in sides.histograms.iter().zip(series) {
                let width = bins[1][0] - bins[0][0];
                let bar = |&[power, density]: &[f64; 2]| {
                    Bar::new(power, density)
                        .width(width)
                        .fill(color.gamma_multiply(0.25))
                        .stroke(Stroke::NONE)
                };
                chart.bars(bins.iter().map(bar).collect());
                let corners = bins.iter().flat_map(|&[power, density]| {
                    [-0.5, 0.5].map(|side| [power + side * width, density])
                });
                chart.line("", corners.collect(), Stroke::new(2.0, *color));
            }
            if let Some(power) =
                sides.estimate.filter(|power| power.is_finite() && reveals.has(Reveal::Reweighted))
            {
                chart.line(
                    "",
                    vec![[power, 0.0], [power, 1.08 * top]],
                    Stroke::new(2.0, palette.mode(sides.mode)),
                );
                chart.label(
                    [power, 1.08 * top],
                    format!("{name}: {}", charts::weight(10.0_f64.powf(power))),
                    palette.mode(sides.mode),
                );
            }
            keys(chart, &legend);
        },
    );
    charts::legend(ui, &legend);
}
