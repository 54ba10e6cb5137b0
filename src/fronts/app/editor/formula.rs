//! Typing a formula, and sliding its parameters.

use egui::Ui;

use super::text::{Rules, complain, derived, field, functions, is_used, sliders};
use super::{examples, starts};
use crate::fronts::app::{form, theme};
use crate::problems::formula::Fault;
use crate::problems::target::FormulaTarget;

const RULES: Rules = Rules {
    names: "The coordinates are x, y, z or x0, x1, … Any other name can become a slider.",
    examples: [
        ("Powers", "x^2"),
        ("A support", "if(0 < x < 1, …, -inf)"),
        ("A sum", "sum(i, 0, dim - 1, x[i]^2)"),
    ],
};

#[derive(Default)]
pub struct FormulaEditor {
    /// The formula last checked, with its dimension or its fault.
    checked: Option<(FormulaTarget, Result<usize, Fault>)>,
    pub is_typing: bool,
    /// Whether parameters may have fallen out of use.
    is_edited: bool,
}

impl FormulaEditor {
    fn check(&mut self, target: &FormulaTarget) -> Result<usize, Fault> {
        self.checked.take_if(|(checked, _)| checked != target);
        self.checked
            .get_or_insert_with(|| (target.clone(), target.compile().map(|compiled| compiled.dim)))
            .1
            .clone()
    }

    /// Returns the dimension, if the formula can be read.
    pub fn show(
        &mut self,
        ui: &mut Ui,
        target: &mut FormulaTarget,
        has_details: bool,
    ) -> Option<usize> {
        let id = egui::Id::unique("log-density");
        ui.horizontal(|ui| {
            ui.menu_button("Examples ▾", |ui| {
                for (index, name) in examples::names().into_iter().enumerate() {
                    if form::chosen(ui.button(name), ui) {
                        *target = examples::target(index);
                    }
                }
            });
            ui.menu_button("Functions ▾", |ui| functions(ui, &mut target.log_density, id, RULES));
        });
        let fault = self.check(target).err();
        let before = target.log_density.clone();
        ui.label(theme::note("The log-density, up to a constant"));
        self.is_typing = field(ui, id, "Log-density", &mut target.log_density, fault.as_ref());
        self.is_edited |= target.log_density != before;
        // Not while it is being typed, when a name may be gone only for a moment.
        if self.is_edited && !self.is_typing && self.check(target).is_ok() {
            let FormulaTarget { log_density, parameters, ranges, .. } = target;
            parameters.retain(|name, _| is_used(name, log_density));
            ranges.retain(|name, _| is_used(name, log_density));
            self.is_edited = false;
        }
        let outcome = self.check(target);
        if let Err(fault) = &outcome {
            complain(ui, fault, &mut target.parameters);
        }
        sliders(ui, &target.log_density, &mut target.parameters, &mut target.ranges);
        let dim = outcome.ok();
        let shown = dim.unwrap_or(target.coordinates.len().max(2));
        if has_details || !target.coordinates.is_empty() {
            starts::coordinates(ui, &mut target.coordinates, shown);
        }
        if has_details || !target.derived.is_empty() {
            derived(ui, &mut target.derived);
        }
        dim
    }
}
