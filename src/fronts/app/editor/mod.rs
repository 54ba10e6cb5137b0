//! The parts of a target that are no mere numbers: formulas, files, start points and brush strokes.

mod examples;
mod formula;
mod mixture;
mod model;
mod paint;
mod sources;
mod starts;
mod text;

use egui::{Pos2, Response, Ui};

use self::formula::FormulaEditor;
use self::mixture::DragHandle;
use self::model::ModelEditor;
use self::paint::Brush;
pub use self::sources::draws;
use super::files::Files;
use super::plot_painter::PlotPainter;
use super::theme;
use crate::fronts::worker::TargetScene;
use crate::problems::target::{Program, TargetSpec};

/// How near to a handle the pointer must be, in points.
const HIT_RADIUS: f32 = 10.0;

#[derive(Default)]
pub struct Editor {
    /// Whether the pointer edits the target's plot, and the family that this was chosen for.
    mode: (bool, &'static str),
    formula: FormulaEditor,
    model: ModelEditor,
    dragged: Option<DragHandle>,
    brush: Brush,
    starts_fault: Option<String>,
}

impl Editor {
    pub fn can_edit(&self, spec: &TargetSpec, scene: &TargetScene) -> bool {
        match spec {
            TargetSpec::Paint(_) => true,
            TargetSpec::Mixture(mixture) => {
                mixture.components.iter().all(|component| component.mean.len() == 2)
            }
            TargetSpec::Formula(_) | TargetSpec::Program(_) | TargetSpec::Model(_) => {
                scene.plane.dim() <= 2 && scene.problem.space.ties.is_empty()
            }
            _ => false,
        }
    }

    /// Whether the pointer edits. A painting starts out so.
    pub fn switch(&mut self, spec: &TargetSpec) -> &mut bool {
        if self.mode.1 != spec.variant() {
            self.mode = (matches!(spec, TargetSpec::Paint(_)), spec.variant());
        }
        &mut self.mode.0
    }

    pub fn holds_plane(&self, spec: &TargetSpec) -> bool {
        self.mode == (true, spec.variant()) && !self.formula.is_typing
    }

    /// The controls in the side panel.
    pub fn show(
        &mut self,
        ui: &mut Ui,
        spec: &mut TargetSpec,
        scene: Option<&TargetScene>,
        files: &mut Files,
        permit: &mut Option<Program>,
        has_details: bool,
    ) {
        let dim = match spec {
            TargetSpec::Formula(formula) => self.formula.show(ui, formula, has_details),
            TargetSpec::Program(program) => {
                sources::program(ui, program, permit);
                starts::coordinates(ui, &mut program.coordinates, program.dim);
                Some(program.dim)
            }
            TargetSpec::Model(model) => Some(self.model.show(ui, model, scene, files)),
            TargetSpec::Logistic(logistic) => return sources::logistic(ui, logistic, files),
            TargetSpec::Picture(picture) => return sources::picture(ui, picture, files),
            TargetSpec::Paint(paint) => {
                self.brush.controls(ui, paint);
                None
            }
            TargetSpec::Mixture(target) => {
                mixture::buttons(ui, target);
                None
            }
            _ => None,
        };
        if let Some(given) =
            spec.get_mut().starts_mut().filter(|given| has_details || !given.is_empty())
        {
            starts::list(ui, given, dim, scene, &mut self.starts_fault);
        }
        if scene.is_some_and(|scene| self.can_edit(spec, scene))
            && (has_details || *self.switch(spec))
        {
            let (label, help) = match spec {
                TargetSpec::Paint(_) => {
                    ("Paint on the plot", "Drag to paint; hold Shift to rub out.")
                }
                TargetSpec::Mixture(_) => (
                    "Edit on the plot",
                    "Click to add a component. Drag its centre to move it, and its ends to stretch and turn it. Scroll over it to weigh it; right-click to remove it.",
                ),
                _ => (
                    "Click start points on the plot",
                    "Click in a mode to add a start point, and on one to remove it.",
                ),
            };
            ui.checkbox(self.switch(spec), label).on_hover_text(help);
            if self.mode.0 {
                ui.label(theme::note(help));
            }
        }
    }

    /// Lets the pointer change the target. Returns whether the camera should ignore it.
    pub fn use_tool(
        &mut self,
        painter: &PlotPainter<'_>,
        response: &Response,
        spec: &mut TargetSpec,
        scene: &TargetScene,
    ) -> bool {
        match spec {
            TargetSpec::Paint(paint) => self.brush.apply(painter, response, paint),
            TargetSpec::Mixture(target) => {
                mixture::apply(painter, response, target, &mut self.dragged)
            }
            other => other
                .get_mut()
                .starts_mut()
                .is_some_and(|given| starts::apply(painter, response, given, scene)),
        }
    }

    pub fn draw_tool(
        &self,
        painter: &PlotPainter<'_>,
        pointer: Option<Pos2>,
        spec: &mut TargetSpec,
        scene: &TargetScene,
    ) {
        match spec {
            TargetSpec::Paint(paint) => self.brush.draw(painter, pointer, paint),
            TargetSpec::Mixture(target) => mixture::draw(painter, pointer, target),
            other => other
                .get_mut()
                .starts_mut()
                .into_iter()
                .for_each(|given| starts::draw(painter, given, scene)),
        }
    }
}

/// A place that was pointed at, without the digits that only say which pixel it was.
fn tidy(value: f64, pixel: f64) -> f64 {
    let decimals = (-pixel.log10()).ceil().clamp(0.0, 30.0) as usize;
    format!("{value:.decimals$}").parse().unwrap_or(value)
}

/// The point under a position, and the size of a pixel along each axis.
fn pointed_at(painter: &PlotPainter<'_>, position: Pos2) -> ([f64; 2], [f64; 2]) {
    let point = painter.point_at(position);
    let next = painter.point_at(position + egui::vec2(1.0, -1.0));
    let pixel = [0, 1].map(|axis| next[axis] - point[axis]);
    ([0, 1].map(|axis| tidy(point[axis], pixel[axis])), pixel)
}
