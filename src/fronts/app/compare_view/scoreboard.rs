//! A race's error curves, and its sortable table.

use egui::{Align, Button, Color32, Layout, Ui, UiBuilder, vec2};
use egui_plot::{AxisHints, GridInput, GridMark};

use crate::fronts::app::charts::{self, Swatch};
use crate::fronts::app::figure::Scale;

use crate::fronts::app::theme::{self, Colors};
use crate::fronts::app::{chart_builder, panes};
use crate::fronts::worker::RaceScene;
use crate::methods::metrics::WeightFault;
use crate::runs::report::Budget;
use crate::runs::study::{COLUMNS, Row, Table};

/// Smaller errors are drawn at this one, which a logarithmic axis can show.
const LEAST_ERROR: f64 = 1e-4;
/// The table's pages: a name, and its columns.
const PAGES: [(&str, std::ops::Range<usize>); 4] =
    [("Weights", 0..4), ("Cost", 4..8), ("Distances", 8..11), ("Bounds", 11..15)];

#[derive(Default)]
pub struct Scoreboard {
    /// The row under the pointer.
    pub hovered: Option<usize>,
    /// A column, and whether the largest comes first.
    order: Option<(usize, bool)>,
    page: usize,
}

/// The colour that goes with a row's remark.
pub fn alarm(row: &Row, colors: Colors) -> Option<Color32> {
    match row.standing {
        _ if row.failed => Some(colors.bad),
        Some(WeightFault::Collapsed) => Some(colors.bad),
        Some(WeightFault::Uniform) => Some(colors.caution),
        None => None,
    }
}

impl Scoreboard {
    pub fn show(&mut self, ui: &mut Ui, race: &RaceScene) {
        let (left, right) = ui.max_rect().split_left_right_at_fraction(0.31);
        self.curves(&mut ui.new_child(UiBuilder::new().max_rect(left)), race);
        let ui =
            &mut ui.new_child(UiBuilder::new().max_rect(right.with_min_x(right.left() + 12.0)));
        ui.horizontal(|ui| {
            for (page, (name, _)) in PAGES.into_iter().enumerate() {
                ui.selectable_value(&mut self.page, page, name);
            }
        });
        ui.spacing_mut().scroll = egui::style::ScrollStyle::thin();
        egui::ScrollArea::both().auto_shrink(false).show(ui, |ui| self.table(ui, &race.table));
    }

    fn curves(&self, ui: &mut Ui, race: &RaceScene) {
        let greys: Vec<Color32> =
            (0..race.lanes.len()).map(|lane| charts::grey(ui, lane)).collect();
        let is_time = matches!(race.budget, Budget::Seconds(_));
        panes::title(
            ui,
            "Raw error",
            if is_time { "against seconds" } else { "against evaluations" },
            |_| (),
        );
        let decades = |input: GridInput| {
            let powers = (input.bounds.0.ceil() as i32..=input.bounds.1.floor() as i32).take(40);
            powers.map(|power| GridMark { value: power.into(), step_size: 1.0 }).collect()
        };
        let x_axis =
            charts::axis(ui, AxisHints::new_x(), 24.0).formatter(move |mark, _| match is_time {
                true => charts::number(10.0_f64.powf(mark.value)),
                false => format!("1e{}", mark.value),
            });
        let end = race.budget.amount().log10();
        let plot =
            charts::fixed(ui, "error curves", |power| charts::percentage(10.0_f64.powf(power)))
                .custom_x_axes(vec![x_axis])
                .x_grid_spacer(decades)
                .y_grid_spacer(decades)
                .include_x(end)
                .include_x(end - 1.4)
                .include_y(0.0)
                .include_y(-3.0)
                .set_margin_fraction(vec2(0.03, 0.03));
        let axes = [
            (if is_time { "seconds" } else { "target evaluations" }, Scale::Log),
            ("raw error", Scale::LogPercent),
        ];
        chart_builder::show(ui, plot, "Error curves", axes, |chart| {
            for (index, lane) in race.lanes.iter().enumerate() {
                let is_faint = self.hovered.is_some_and(|hovered| hovered != index);
                let color = greys[index].gamma_multiply(if is_faint { 0.15 } else { 1.0 });
                chart.key(
                    Swatch::Line(color),
                    &format!("{}  {}", charts::letter(index), race.table.rows[index].label),
                );
                for (seed, trace) in lane.traces.iter().enumerate() {
                    let points: Vec<[f64; 2]> = trace
                        .iter()
                        .map(|&[spent, error]| {
                            [spent.max(1e-3).log10(), error.max(LEAST_ERROR).log10()]
                        })
                        .collect();
                    chart.dots(Vec::from_iter(points.last().copied()), color, 3.0);
                    points
                        .last()
                        .into_iter()
                        .filter(|_| seed == 0)
                        .for_each(|&end| chart.label(end, charts::letter(index), color));
                    chart.line("", points, egui::Stroke::new(1.3, color));
                }
            }
        });
    }

    fn table(&mut self, ui: &mut Ui, table: &Table) {
        let colors = Colors::of(ui);

        let page = PAGES[self.page].1.clone();
        let mut rows: Vec<(Option<usize>, &Row)> =
            table.rows.iter().enumerate().map(|(index, row)| (Some(index), row)).collect();
        if let Some((column, descending)) = self.order {
            let key = |row: &Row| {
                row.cells[column]
                    .map_or(f64::INFINITY, |cell| if descending { -cell.mean } else { cell.mean })
            };
            rows.sort_by(|a, b| key(a.1).total_cmp(&key(b.1)));
        }
        rows.extend(
            table
                .exact
                .iter()
                .filter(|row| row.cells[page.clone()].iter().any(Option::is_some))
                .map(|row| (None, row)),
        );
        ui.spacing_mut().interact_size.y = 17.0;
        ui.spacing_mut().button_padding = vec2(0.0, 0.0);
        let right = |ui: &mut Ui, add: &mut dyn FnMut(&mut Ui)| {
            drop(ui.with_layout(Layout::right_to_left(Align::Center), |ui| add(ui)))
        };
        self.hovered = None;
        // The plots above carry the remarks too.
        let has_remarks = ui.available_width() > 620.0;
        egui::Grid::new(("scores", self.page))
            .striped(true)
            .min_col_width(62.0)
            .spacing([14.0, 2.0])
            .show(ui, |ui| {
                ui.label(theme::note("Sampler"));
                for column in page.clone() {
                    right(ui, &mut |ui| self.heading(ui, column));
                }
                if has_remarks {
                    ui.label(theme::note("Remark"));
                }
                ui.end_row();
                for (index, row) in rows {
                    let label = ui.horizontal(|ui| {
                        match index {
                            Some(index) => charts::badge(ui, index),
                            None => ui.add_space(20.0),
                        }
                        ui.label(&row.label);
                    });
                    if ui.rect_contains_pointer(
                        label.response.rect.with_max_x(ui.clip_rect().right()),
                    ) {
                        self.hovered = index;
                    }
                    for column in page.clone() {
                        let color =
                            alarm(row, colors).filter(|_| column == 0).unwrap_or(colors.text);
                        right(ui, &mut |ui| {
                            drop(ui.colored_label(
                                color,
                                COLUMNS[column].text(row.cells[column]).replace('-', "−"),
                            ))
                        });
                    }
                    if has_remarks {
                        let brief = row.remark.split(':').next().unwrap_or_default();
                        ui.label(
                            theme::note(brief).color(alarm(row, colors).unwrap_or(colors.weak)),
                        );
                    }
                    if !row.remark.is_empty()
                        && self.hovered.is_some_and(|hovered| Some(hovered) == index)
                    {
                        label.response.show_tooltip_text(&row.remark);
                    }
                    ui.end_row();
                }
            });
    }

    /// A click sorts by the column, the next one reverses that, and a third undoes it.
    fn heading(&mut self, ui: &mut Ui, column: usize) {
        let sorted = self.order.filter(|order| order.0 == column).map(|order| order.1);
        let mark = sorted.map_or("", |descending| if descending { "▾ " } else { "▴ " });
        let button =
            Button::new(theme::note(format!("{mark}{}", COLUMNS[column].name))).frame(false);
        if ui
            .add(button)
            .accessible_name(format!("Sort by {}", COLUMNS[column].name))
            .on_hover_text(COLUMNS[column].help)
            .clicked()
        {
            self.order = (sorted != Some(true)).then_some((column, sorted.is_some()));
        }
    }
}
