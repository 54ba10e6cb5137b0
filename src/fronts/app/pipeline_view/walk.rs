//! Chains in slow motion: one with its proposals, and a tally of them all.

use egui::{DragValue, Stroke, Ui, UiBuilder};
use egui_plot::{AxisHints, Bar, GridMark};

use super::PaneContext;
use crate::fronts::app::chart_builder;
use crate::fronts::app::charts::{self, Swatch};
use crate::fronts::app::figure::Scale;
use crate::fronts::app::palette::{Palette, Ramp};
use crate::fronts::app::playhead::Playhead;
use crate::fronts::app::theme::Colors;
use crate::fronts::lesson::Reveal;
use crate::fronts::worker::{CHAINS_PER_MODE, MAX_CHAINS_PER_MODE, WalkScene};
use crate::methods::metrics::mode_fractions;

const TRAIL: usize = 40;
/// The modes whose chains can be counted out.
const MAX_COUNTED: usize = 6;

#[derive(Default)]
pub struct WalkView {
    pub counts: Vec<usize>,
}

/// The step that the playhead is in, and how far through it.
fn moment(walk: &WalkScene, playhead: &Playhead) -> (usize, f64) {
    let time = playhead.chain_time();
    (time as usize % (walk.positions.len() - 1), time.fract())
}

/// The log-density along the plane's first axis, under the plane, with the chain on it.
fn profile(ui: &mut Ui, walk: &WalkScene, range: [f64; 2], chain: f64) {
    let colors = Colors::of(ui);
    let color = Palette::of(ui).target();
    let heights = || walk.profile.iter().map(|point| point[1]);
    // Down to the deepest valley, and not down the outer slopes.
    let peaks =
        || heights().enumerate().filter(|(_, height)| *height > -3.0).map(|(index, _)| index);
    let inner = heights().take(peaks().max().unwrap_or(0)).skip(peaks().min().unwrap_or(0));
    let depth = 1.15 * inner.fold(-6.0, f64::min).max(-100.0);
    let plot = charts::fixed(ui, "profile", charts::number)
        .show_axes([false, true])
        .show_grid([false, true]);
    chart_builder::show(
        ui,
        plot,
        "Valley",
        [("x", Scale::Plain), ("log γ", Scale::Plain)],
        |chart| {
            chart.plot.set_plot_bounds_x(range[0]..=range[1]);
            chart.plot.set_plot_bounds_y(depth..=-0.2 * depth);
            let points: Vec<[f64; 2]> =
                walk.profile.iter().map(|&[at, height]| [at, height.max(2.0 * depth)]).collect();
            chart.band(
                &points.iter().map(|&[at, height]| [at, 2.0 * depth, height]).collect::<Vec<_>>(),
                color.gamma_multiply(0.2),
            );
            let nearest = points
                .iter()
                .copied()
                .min_by(|a, b| (a[0] - chain).abs().total_cmp(&(b[0] - chain).abs()));
            chart.line("", points, Stroke::new(2.0, color));
            chart.dots(Vec::from_iter(nearest), colors.text, 6.0);
            chart.label(
                [f64::midpoint(range[0], range[1]), 0.0],
                "log γ, seen from the side".to_owned(),
                color,
            );
        },
    );
}

impl WalkView {
    pub fn plot(
        &self,
        ui: &mut Ui,
        PaneContext { canvas, snapshot, target, playhead, .. }: &mut PaneContext<'_>,
        shows_all: bool,
    ) {
        let scenes = &snapshot.scenes;
        let area = ui.available_rect_before_wrap();
        let (above, below) = area.split_top_bottom_at_fraction(if shows_all { 1.0 } else { 0.66 });
        let mut painter = canvas.plot(
            &mut ui.new_child(UiBuilder::new().max_rect(above)),
            "Walk plot",
            &target.plane,
        );
        painter.is_logarithmic = true;
        if let Some(heat) = &scenes.target_heat {
            painter.heat(heat, Ramp::Muted);
            painter.contours(heat);
        }
        painter.name_axes();
        let Some(walk) = scenes.walk.as_deref().filter(|walk| !walk.proposals.is_empty()) else {
            return painter.wait_for("Waits for the chains");
        };
        let (step, phase) = moment(walk, playhead);
        let colors = painter.colors;
        // First the proposal is shown, then its fate, and then the chains move.
        let at = |chain: usize| {
            let [from, to] = [step, step + 1].map(|step| walk.positions[step][chain]);
            let share = ((phase - 0.6) / 0.3).clamp(0.0, 1.0);
            [0, 1].map(|axis| from[axis] + share * (to[axis] - from[axis]))
        };
        let is_accepted = |step: usize| walk.positions[step + 1][0] != walk.positions[step][0];
        let past = step.saturating_sub(TRAIL)..step;
        painter.line(
            past.clone().chain([step]).map(|step| walk.positions[step][0]),
            Stroke::new(1.0, colors.text.gamma_multiply(0.35)),
        );
        painter.dots(
            past.map(|step| {
                (
                    walk.proposals[step],
                    if is_accepted(step) { colors.good } else { colors.bad }.gamma_multiply(0.55),
                )
            }),
            3.0,
        );
        if shows_all {
            painter.dots(
                (1..walk.modes[step].len())
                    .map(|chain| (at(chain), painter.palette.mode(walk.modes[0][chain].into()))),
                5.0,
            );
        }
        let (fate, color) = match (phase < 0.3, is_accepted(step)) {
            (true, _) => ("proposed", colors.text),
            (false, true) => ("✔ accepted", colors.good),
            (false, false) => ("✖ refused", colors.bad),
        };
        painter.line(
            [walk.positions[step][0], walk.proposals[step]].into_iter(),
            Stroke::new(2.0, color),
        );
        painter.dots([(walk.proposals[step], color)].into_iter(), 6.0);
        painter.dots([(at(0), colors.text)].into_iter(), 8.0);
        let crossings =
            walk.modes[..=step].windows(2).filter(|pair| pair[0][0] != pair[1][0]).count();
        painter.remark(&format!("{crossings} crossings so far:  {fate}"), color);
        let range = [painter.frame().left_top(), painter.frame().right_top()]
            .map(|corner| painter.point_at(corner)[0]);
        if !shows_all {
            profile(&mut ui.new_child(UiBuilder::new().max_rect(below)), walk, range, at(0)[0]);
        }
    }

    pub fn tally(
        &mut self,
        ui: &mut Ui,
        PaneContext { snapshot, target, playhead, reveals, .. }: &PaneContext<'_>,
    ) {
        let colors = Colors::of(ui);
        let palette = Palette::of(ui);
        let names = &target.problem.modes.names;
        let modes = snapshot
            .scenes
            .walk
            .as_ref()
            .map_or(&[][..], |walk| &walk.modes[moment(walk, playhead).0]);
        let now = mode_fractions(modes, names.len());
        let truth = if reveals.has(Reveal::Truth) { &target.weights[..] } else { &[] };
        let spell = |mode: usize| {
            now.get(mode)
                .map_or(String::new(), |share| format!("{:.0} chains", share * modes.len() as f64))
        };
        let plot = charts::fixed(ui, "tally", charts::percentage)
            .height(ui.available_height() - 52.0)
            .custom_x_axes(vec![
                charts::axis(ui, AxisHints::new_x(), 50.0)
                    .formatter(|mark, _| spell(mark.value as usize)),
            ])
            .x_grid_spacer(|_| {
                (0..names.len())
                    .map(|mode| GridMark { value: mode as f64, step_size: 1.0 })
                    .collect()
            })
            .show_grid([false, true]);
        chart_builder::show(
            ui,
            plot,
            "Chains in each mode",
            [("mode", charts::numbered(names.len())), ("share of the chains", Scale::Percent)],
            |chart| {
                chart.plot.set_plot_bounds_y(0.0..=1.02);
                chart.plot.set_plot_bounds_x(-0.6..=names.len() as f64 - 0.4);
                chart.bars(
                    now.iter()
                        .enumerate()
                        .map(|(mode, &share)| {
                            Bar::new(mode as f64, share)
                                .width(0.6)
                                .fill(palette.mode(mode))
                                .stroke(Stroke::NONE)
                        })
                        .collect(),
                );
                for (mode, &weight) in truth.iter().enumerate() {
                    chart.line(
                        "",
                        vec![[mode as f64 - 0.42, weight], [mode as f64 + 0.42, weight]],
                        Stroke::new(2.0, colors.text),
                    );
                }
                for (mode, &share) in now.iter().enumerate() {
                    chart.label([mode as f64, share], charts::weight(share), palette.mode(mode));
                }
                if !truth.is_empty() {
                    chart.key(Swatch::Line(colors.text), "truth");
                }
            },
        );
        ui.add_space(4.0);
        charts::legend(ui, &[(Swatch::Line(colors.text), "true weight")][..truth.len().min(1)]);
        ui.horizontal(|ui| {
            ui.label("Started");
            self.counts.resize(names.len().min(MAX_COUNTED), CHAINS_PER_MODE);
            for (mode, count) in self.counts.iter_mut().enumerate() {
                charts::swatch(ui, Swatch::Fill(palette.mode(mode)));
                ui.add(DragValue::new(count).range(1..=MAX_CHAINS_PER_MODE).speed(0.2))
                    .accessible_name(format!("Chains started in {}", names[mode]));
            }
        });
    }
}
