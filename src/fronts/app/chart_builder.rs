//! Drawing a chart, so that it can also be exported as a figure.

use egui::{Color32, Pos2, Stroke, Ui};
use egui_plot::{
    Bar, BarChart, FilledArea, HLine, Line, LineStyle, Plot, PlotPoint, PlotResponse,
    PlotTransform, PlotUi, Points,
};

use super::charts::{self, Swatch};
use super::figure::{Axis, Mark, Panel, Scale, capture};
use super::theme::{self, Colors};
use crate::ground::words::significant;

/// What a figure says along each axis.
pub type Axes<'a> = [(&'a str, Scale); 2];

pub struct ChartBuilder<'a, 'plot> {
    pub plot: &'a mut PlotUi<'plot>,
    background: Color32,
    /// Kept only while the chart is being exported.
    marks: Option<Vec<Mark>>,
    legend: Vec<(Swatch, String)>,
    notes: Notes,
}

/// What is put over a chart once it is drawn.
#[derive(Default)]
struct Notes {
    labels: Vec<([f64; 2], String, Color32)>,
    /// What the pointer can read out: each bar's span, and each line's points.
    bars: Vec<([f64; 2], String)>,
    lines: Vec<(Vec<[f64; 2]>, String)>,
}

impl Notes {
    fn draw(&self, ui: &Ui, transform: &PlotTransform) {
        let mut taken = Vec::new();
        for ([x, y], text, color) in &self.labels {
            let galley = ui.painter().layout_no_wrap(
                text.clone(),
                theme::strong_font(
                    (transform.frame().size().min_elem() / 20.0).clamp(12.0, 20.0).round(),
                ),
                *color,
            );
            let anchor =
                transform.position_from_point(&PlotPoint::new(*x, *y)) - egui::vec2(0.0, 2.0);
            let wanted = egui::Align2::CENTER_BOTTOM.anchor_size(anchor, galley.size());
            if let Some(place) = charts::free_place(wanted, transform.frame().shrink(2.0), &taken) {
                taken.push(place);
                ui.painter().galley(place.min, galley, *color);
            }
        }
    }

    fn read_out(
        &self,
        pointer: Pos2,
        transform: &PlotTransform,
        axes: &[Axis; 2],
    ) -> Option<String> {
        let across = transform.value_from_position(pointer).x;
        let bar = self.bars.iter().find(|([from, to], _)| (*from..=*to).contains(&across));
        let points = self
            .lines
            .iter()
            .flat_map(|(points, name)| points.iter().map(move |point| (point, name)));
        let distance = |[x, y]: &[f64; 2]| {
            transform.position_from_point(&PlotPoint::new(*x, *y)).distance(pointer)
        };
        let nearest = points
            .filter(|(point, _)| distance(point) < 20.0)
            .min_by(|a, b| distance(a.0).total_cmp(&distance(b.0)));
        bar.map(|(_, text)| text.clone()).or(nearest.map(|(point, name)| {
            let [x, y] = [0, 1].map(|axis| {
                format!("{}: {}", axes[axis].label, axes[axis].spell(significant(point[axis], 4)))
            });
            format!("{name}\n{x}\n{y}")
        }))
    }
}

/// Its name for a screen reader and in the Export menu is `title` and "chart".
pub fn show(
    ui: &mut Ui,
    plot: Plot<'_>,
    title: &str,
    axes: Axes<'_>,
    draw: impl FnOnce(&mut ChartBuilder<'_, '_>),
) -> PlotResponse<()> {
    let name = format!("{title} chart");
    let background = Colors::of(ui).plot;
    let mut marks = capture::is_catching(ui.ctx(), &name).then(Vec::new);
    let mut legend = Vec::new();
    let mut notes = Notes::default();
    let mut shown = plot.show(ui, |plot| {
        let mut chart = ChartBuilder {
            plot,
            background,
            marks: marks.take(),
            legend: Vec::new(),
            notes: Notes::default(),
        };
        draw(&mut chart);
        marks = chart.marks;
        legend = chart.legend;
        notes = chart.notes;
    });
    shown.response = shown.response.accessible_name(&name);
    capture::offer(&name, &shown.response, true);
    let bounds = shown.transform.bounds();
    let axes = [0, 1].map(|index| Axis {
        label: axes[index].0.to_owned(),
        range: [bounds.min()[index], bounds.max()[index]],
        scale: axes[index].1.clone(),
    });
    notes.draw(ui, &shown.transform);
    // A tooltip stays inside the window, which the plot's own read-out does not.
    if let Some(text) = shown
        .response
        .hover_pos()
        .and_then(|pointer| notes.read_out(pointer, &shown.transform, &axes))
    {
        shown.response.clone().on_hover_text_at_pointer(text);
    }
    if let Some(mut marks) = marks {
        let lift = 0.035 * bounds.height();
        marks.extend(
            notes
                .labels
                .into_iter()
                .map(|([x, y], text, color)| Mark::Text([x, y + lift], text, color)),
        );
        let panel = Panel {
            title: title.to_owned(),
            place: *shown.transform.frame(),
            keeps_aspect: false,
            axes,
            marks,
            color_bar: None,
        };
        capture::hand_over(ui.ctx(), panel, legend);
    }
    shown
}

impl ChartBuilder<'_, '_> {
    fn record(&mut self, mark: impl FnOnce() -> Mark) {
        if let Some(marks) = &mut self.marks {
            marks.push(mark());
        }
    }

    /// An entry of the figure's legend.
    pub fn key(&mut self, swatch: Swatch, name: &str) {
        if self.marks.is_some() {
            self.legend.push((swatch, name.to_owned()));
        }
    }

    /// A line with a name says so under the pointer.
    pub fn line(&mut self, name: &str, points: Vec<[f64; 2]>, stroke: Stroke) {
        self.record(|| Mark::line(points.clone(), stroke));
        self.notes.lines.extend((!name.is_empty()).then(|| (points.clone(), name.to_owned())));
        self.plot.line(Line::new("", points).stroke(stroke).allow_band(false));
    }

    /// Just above a point, or as near to there as other labels allow.
    pub fn label(&mut self, point: [f64; 2], text: String, color: Color32) {
        self.notes.labels.push((point, text, color));
    }

    pub fn dashes(&mut self, points: Vec<[f64; 2]>, stroke: Stroke) {
        self.record(|| Mark::Line { points: points.clone(), stroke, is_dashed: true });
        self.plot.line(
            Line::new("", points)
                .stroke(stroke)
                .style(LineStyle::dashed_dense())
                .allow_band(false)
                .allow_hover(false),
        );
    }

    /// Dashes across the whole chart.
    pub fn level(&mut self, height: f64, color: Color32) {
        let bounds = self.plot.plot_bounds();
        self.record(|| Mark::Line {
            points: vec![[bounds.min()[0], height], [bounds.max()[0], height]],
            stroke: Stroke::new(1.0, color),
            is_dashed: true,
        });
        self.plot.hline(HLine::new("", height).color(color).style(LineStyle::dashed_dense()));
    }

    pub fn dots(&mut self, points: Vec<[f64; 2]>, color: Color32, radius: f32) {
        self.record(|| Mark::Dots(points.iter().map(|&point| (point, color)).collect(), radius));
        self.plot.points(Points::new("", points).color(color).radius(radius).allow_hover(false));
    }

    /// Between a low and a high curve, given as [x, low, high].
    pub fn band(&mut self, points: &[[f64; 3]], color: Color32) {
        let outline = || {
            points
                .iter()
                .map(|&[x, low, _]| [x, low])
                .chain(points.iter().rev().map(|&[x, _, high]| [x, high]))
                .collect()
        };
        self.record(|| Mark::Area(outline(), color, Color32::TRANSPARENT));
        let [across, lows, highs] =
            [0, 1, 2].map(|column| points.iter().map(|point| point[column]).collect::<Vec<f64>>());
        self.plot.add(
            FilledArea::new("", &across, &lows, &highs)
                .fill_color(color)
                .stroke(Stroke::NONE)
                .allow_hover(false),
        );
    }

    /// Each bar's name shows under the pointer.
    pub fn bars(&mut self, bars: Vec<Bar>) {
        for bar in &bars {
            let half = 0.5 * bar.bar_width;
            let span = [bar.argument - half, bar.argument + half];
            self.notes.bars.extend((!bar.name.is_empty()).then(|| (span, bar.name.clone())));
            self.record(|| {
                Mark::rectangle(
                    [[bar.argument - half, 0.0], [bar.argument + half, bar.value]],
                    bar.fill,
                    bar.stroke.color,
                )
            });
        }
        // A chart gives its own colour to bars that have none, so it gets one that hides.
        self.plot.bar_chart(BarChart::new("", bars).color(self.background));
    }
}
