//! A target's coordinates, and its start points.

use egui::{CollapsingHeader, Response, TextEdit, Ui};

use super::{HIT_RADIUS, pointed_at};
use crate::fronts::app::form;
use crate::fronts::app::plot_painter::PlotPainter;
use crate::fronts::app::theme::{self, Colors};
use crate::fronts::worker::TargetScene;
use crate::ground::words::{brief, significant};
use crate::problems::target::Coordinate;

/// More are named in the preset's file.
const MAX_NAMED: usize = 32;
pub const PERIODIC: &str = "Periodic: the two bounds are the same place, as for an angle.";

pub fn coordinates(ui: &mut Ui, given: &mut Vec<Coordinate>, dim: usize) {
    CollapsingHeader::new(theme::note("Names and bounds")).show_unindented(ui, |ui| {
        let width = (ui.available_width() - 24.0) / 3.0 - 6.0;
        for index in 0..dim.max(given.len()).min(MAX_NAMED) {
            let before = given.get(index).cloned().unwrap_or_default();
            let mut own = before.clone();
            ui.horizontal(|ui| {
                own.name = form::text(
                    ui,
                    &format!("Name of x{index}"),
                    &format!("x{index}"),
                    &own.name,
                    width,
                )
                .unwrap_or(own.name.clone());
                for (bound, word, hint) in
                    [(&mut own.min, "Lower", "−∞"), (&mut own.max, "Upper", "∞")]
                {
                    if let Some(text) = form::text(
                        ui,
                        &format!("{word} bound of x{index}"),
                        hint,
                        &bound.map(brief).unwrap_or_default(),
                        width,
                    ) {
                        *bound = form::parse_number(&text);
                    }
                }
                let can_wrap = own.periodic || own.min.zip(own.max).is_some();
                ui.add_enabled(can_wrap, egui::Checkbox::without_text(&mut own.periodic))
                    .accessible_name(format!("x{index} is periodic"))
                    .on_hover_text(PERIODIC)
                    .on_disabled_hover_text(PERIODIC);
            });
            if own != before {
                given.resize(given.len().max(index + 1), Coordinate::default());
                given[index] = own;
                while given.pop_if(|last| *last == Coordinate::default()).is_some() {}
            }
        }
    });
}

/// One point on each line.
fn parse(text: &str, dim: Option<usize>) -> Result<Vec<Vec<f64>>, String> {
    let point = |(index, line): (usize, &str)| {
        let point =
            form::parse_numbers(line).map_err(|fault| format!("Line {}: {fault}", index + 1))?;
        match dim {
            Some(dim) if !point.is_empty() && point.len() != dim => Err(format!(
                "Line {} has {} numbers, and the target has {dim} coordinates.",
                index + 1,
                point.len()
            )),
            _ => Ok(point),
        }
    };
    text.lines()
        .enumerate()
        .map(point)
        .filter(|point| !point.as_ref().is_ok_and(Vec::is_empty))
        .collect()
}

/// `fault` holds what was typed, for as long as it cannot be read.
pub fn list(
    ui: &mut Ui,
    given: &mut Vec<Vec<f64>>,
    dim: Option<usize>,
    scene: Option<&TargetScene>,
    fault: &mut Option<String>,
) {
    let help = "A point in each mode, one on each line. With none, the modes are searched for. A search can miss some, and LRDS cannot weigh a mode that it was never shown.";
    form::row(ui, "Start points", help, |ui| {
        let found = scene.map_or(&[][..], |scene| &scene.problem.modes.found_starts);
        if !given.is_empty()
            && ui
                .button("Search instead")
                .on_hover_text("Forget these, and look for the modes.")
                .clicked()
        {
            *given = Vec::new();
            *fault = None;
        } else if given.is_empty()
            && !found.is_empty()
            && ui
                .button("List those found")
                .on_hover_text("Write them in below, to add to or mend.")
                .clicked()
        {
            *given = found.to_vec();
            *fault = None;
        }
    });
    let line = |point: &Vec<f64>| {
        point.iter().map(|&value| brief(significant(value, 10))).collect::<Vec<String>>().join(", ")
    };
    let current =
        fault.clone().unwrap_or_else(|| given.iter().map(line).collect::<Vec<String>>().join("\n"));
    let typed = form::drafted(ui, "Start points, typed", &current, |ui, draft, id| {
        let field = TextEdit::multiline(draft)
            .id(id)
            .code_editor()
            .lock_focus(false)
            .desired_rows(1)
            .desired_width(f32::INFINITY);
        egui::ScrollArea::vertical()
            .id_salt("starts")
            .max_height(96.0)
            .show(ui, |ui| ui.add(field.hint_text("searched for")))
            .inner
    });
    match typed.or(fault.take()).map(|text| (parse(&text, dim), text)) {
        Some((Ok(points), _)) => *given = points,
        Some((Err(message), text)) => {
            ui.label(theme::note(message).color(Colors::of(ui).bad));
            *fault = Some(text);
        }
        None => {}
    }
}

/// The start points in force, and where the plot has each.
fn placed<'a>(
    given: &'a [Vec<f64>],
    scene: &'a TargetScene,
) -> impl Iterator<Item = (&'a Vec<f64>, [f64; 2])> {
    let problem = &scene.problem;
    if given.is_empty() { &problem.modes.found_starts[..] } else { given }
        .iter()
        .filter(|point| point.len() == problem.space.user_dim())
        .map(|point| {
            let inner = problem.space.point_to_inner(point);
            (
                point,
                scene
                    .plane
                    .units
                    .point_to_user([0, 1].map(|axis| inner.get(axis).copied().unwrap_or(0.0))),
            )
        })
}

pub fn apply(
    painter: &PlotPainter<'_>,
    response: &Response,
    given: &mut Vec<Vec<f64>>,
    scene: &TargetScene,
) -> bool {
    let Some(position) = response.interact_pointer_pos().filter(|_| response.clicked()) else {
        return false;
    };
    let is_hit = |place: [f64; 2]| painter.place(place).distance(position) < HIT_RADIUS;
    let mut kept: Vec<Vec<f64>> = placed(given, scene)
        .filter(|(_, place)| !is_hit(*place))
        .map(|(point, _)| point.clone())
        .collect();
    if !placed(given, scene).any(|(_, place)| is_hit(place)) {
        let space = &scene.problem.space;
        let point = pointed_at(painter, position).0[..space.dim()].to_vec();
        kept.extend(
            Some(point).filter(|point| space.point_to_inner(point).iter().all(|at| at.is_finite())),
        );
    }
    *given = kept;
    true
}

pub fn draw(painter: &PlotPainter<'_>, given: &[Vec<f64>], scene: &TargetScene) {
    for (mode, (_, place)) in placed(given, scene).enumerate() {
        painter.handle(place, 5.5, painter.palette.mode(mode));
    }
}
