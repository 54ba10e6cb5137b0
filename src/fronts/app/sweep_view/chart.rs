//! A sweep's curves, and the same figures as a table. Either opens a run when clicked.

use egui::{Button, Stroke, Ui, vec2};
use egui_plot::{AxisHints, GridMark, PlotPoint};

use crate::fronts::app::chart_builder;
use crate::fronts::app::charts::{self, Swatch};
use crate::fronts::app::figure::Scale;
use crate::fronts::app::palette::Palette;
use crate::fronts::app::theme::{self, Colors};
use crate::runs::study::{Cell, Curves, Series};

/// How near to a point a click must be, in points.
const HIT_RADIUS: f32 = 14.0;

/// Returns the value and the sampler that were clicked.
pub fn show(
    ui: &mut Ui,
    curves: &Curves,
    setting: &str,
    (done, all): (usize, usize),
    is_current: bool,
) -> Option<(usize, usize)> {
    let colors = Colors::of(ui);
    let palette = Palette::of(ui);
    let shade =
        |index: usize| [palette.target(), palette.reference(), palette.guidance()][index % 3];
    let greys: Vec<egui::Color32> =
        (0..curves.samplers.len()).map(|sampler| charts::grey(ui, sampler)).collect();
    let keys = curves
        .samplers
        .iter()
        .enumerate()
        .map(|(index, series)| (Swatch::Line(greys[index]), series));
    let keys: Vec<(Swatch, &Series)> = keys
        .chain(
            curves
                .references
                .iter()
                .enumerate()
                .map(|(index, series)| (Swatch::Dashes(shade(index)), series)),
        )
        .collect();
    ui.horizontal_wrapped(|ui| {
        ui.label(theme::strong(format!("{} against {}", curves.measure.label(), setting)));
        let warned = if curves.warned > 0 { format!(", {} with a warning", curves.warned) } else { String::new() };
        ui.label(theme::note(format!("{done} of {all} runs{warned}; mean ± standard deviation. Click a point to open its run.")));
        if !is_current {
            ui.label(theme::note("The settings have changed since.").color(colors.caution));
        }
    });
    let values: Vec<f64> = curves.values.iter().map(|value| value.parse().unwrap_or(0.0)).collect();
    let [low, high] =
        [f64::min, f64::max].map(|pick| values.iter().copied().reduce(pick).unwrap_or(0.0));
    let across: Vec<f64> = values
        .iter()
        .map(|&value| if low > 0.0 && high >= 12.0 * low { value.log10() } else { value })
        .collect();
    let mut order: Vec<usize> = (0..values.len()).collect();
    order.sort_by(|&a, &b| values[a].total_cmp(&values[b]));
    let ticks: Vec<(f64, String)> = order
        .iter()
        .step_by(values.len().div_ceil(12))
        .map(|&index| (across[index], charts::number(values[index])))
        .collect();
    let span = (across[order[order.len() - 1]] - across[order[0]]).max(1e-30);
    let is_share = curves.measure.is_share();
    let spell = |mark: GridMark, _: &_| {
        ticks
            .iter()
            .find(|tick| tick.0 == mark.value)
            .map(|tick| tick.1.clone())
            .unwrap_or_default()
    };
    let mut plot =
        charts::fixed(ui, "sweep", if is_share { charts::percentage } else { charts::number })
            .height((ui.available_height() - 23.0 * keys.len().min(5) as f32 - 36.0).max(120.0))
            .custom_x_axes(vec![charts::axis(ui, AxisHints::new_x(), 1.0).formatter(spell)])
            .x_grid_spacer(|_| {
                ticks.iter().map(|tick| GridMark { value: tick.0, step_size: span }).collect()
            })
            .y_grid_spacer(|input| charts::ticks(input, 5.5))
            .set_margin_fraction(vec2(0.04, 0.06));
    plot = across
        .iter()
        .fold(if is_share { plot.include_y(0.0) } else { plot }, |plot, &x| plot.include_x(x));
    let points = |series: &Series| {
        order
            .iter()
            .filter_map(|&index| Some([across[index], series.cells[index]?.mean]))
            .collect::<Vec<[f64; 2]>>()
    };
    let axes = [
        (setting, Scale::Named(ticks.clone())),
        (curves.measure.label(), if is_share { Scale::Percent } else { Scale::Plain }),
    ];
    let shown = chart_builder::show(ui, plot, "Sweep", axes, |chart| {
        for (index, series) in curves.samplers.iter().enumerate() {
            let edges = |&index: &usize| {
                series.cells[index].and_then(|Cell { mean, spread }| {
                    Some([
                        across[index],
                        if is_share { (mean - spread?).max(0.0) } else { mean - spread? },
                        mean + spread?,
                    ])
                })
            };
            chart.band(
                &order.iter().filter_map(edges).collect::<Vec<[f64; 3]>>(),
                greys[index].gamma_multiply(0.12),
            );
            chart.line("", points(series), Stroke::new(2.0, greys[index]));
            chart.dots(points(series), greys[index], 4.0);
            points(series)
                .last()
                .into_iter()
                .filter(|_| greys.len() > 1)
                .for_each(|&end| chart.label(end, charts::letter(index), greys[index]));
        }
        for (index, series) in curves.references.iter().enumerate() {
            chart.dashes(points(series), Stroke::new(1.4, shade(index)));
        }
        for (row, (swatch, series)) in keys.iter().enumerate() {
            let letter = if row < greys.len() { charts::letter(row) + "  " } else { String::new() };
            chart.key(*swatch, &(letter + &series.label));
        }
    });
    let cells = (0..values.len())
        .flat_map(|value| (0..curves.samplers.len()).map(move |sampler| (value, sampler)));
    let distance = |(value, sampler): (usize, usize)| {
        let place = shown.transform.position_from_point(&PlotPoint::new(
            across[value],
            curves.samplers[sampler].cells[value]?.mean,
        ));
        Some((place.distance(shown.response.hover_pos()?), (value, sampler)))
    };
    let hovered = cells
        .filter_map(distance)
        .filter(|(distance, _)| *distance < HIT_RADIUS)
        .min_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, cell)| cell);
    let mut picked = hovered.filter(|_| shown.response.clicked());
    if let Some((value, sampler)) = hovered {
        let series = &curves.samplers[sampler];
        shown.response.on_hover_cursor(egui::CursorIcon::PointingHand).on_hover_text_at_pointer(
            format!(
                "{} at {}: {}",
                series.label,
                curves.values[value],
                curves.spell(series.cells[value])
            ),
        );
    }
    egui::ScrollArea::both()
        .auto_shrink(false)
        .show(ui, |ui| picked = table(ui, curves, setting, &keys).or(picked));
    picked
}

fn table(
    ui: &mut Ui,
    curves: &Curves,
    setting: &str,
    keys: &[(Swatch, &Series)],
) -> Option<(usize, usize)> {
    let mut picked = None;
    ui.spacing_mut().interact_size.y = 20.0;
    ui.spacing_mut().button_padding = vec2(0.0, 0.0);
    egui::Grid::new("sweep table").striped(true).spacing([18.0, 2.0]).show(ui, |ui| {
        for heading in [setting].into_iter().chain(curves.values.iter().map(String::as_str)) {
            ui.label(theme::note(heading));
        }
        ui.end_row();
        for (row, (swatch, series)) in keys.iter().enumerate() {
            ui.horizontal(|ui| {
                if row < curves.samplers.len() {
                    charts::badge(ui, row)
                } else {
                    charts::swatch(ui, *swatch)
                }
                ui.label(&series.label);
            });
            for (value, &cell) in series.cells.iter().enumerate() {
                let text = curves.spell(cell).replace('-', "−");
                if row >= curves.samplers.len() {
                    ui.weak(text);
                } else if ui
                    .add(Button::new(&text).frame_when_inactive(false))
                    .accessible_name(format!(
                        "Open {} at {}: {text}",
                        series.label, curves.values[value]
                    ))
                    .clicked()
                {
                    picked = Some((value, row));
                }
            }
            ui.end_row();
        }
    });
    picked
}
