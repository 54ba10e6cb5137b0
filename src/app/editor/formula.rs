//! Typing a formula, and sliding its parameters.

use egui::text::LayoutJob;
use egui::{Button, FontId, Slider, SliderClamping, Stroke, TextBuffer, TextEdit, TextFormat, Ui};

use super::{examples, starts};
use crate::app::form;
use crate::app::theme::{self, Colors};
use crate::formula::{FUNCTIONS, Fault};
use crate::target::FormulaTarget;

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
        let colors = Colors::of(ui);
        let id = egui::Id::unique("log-density");
        ui.horizontal(|ui| {
            ui.menu_button("Examples ▾", |ui| {
                for (index, name) in examples::names().into_iter().enumerate() {
                    if form::chosen(ui.button(name), ui) {
                        *target = examples::target(index);
                    }
                }
            });
            ui.menu_button("Functions ▾", |ui| functions(ui, &mut target.log_density, id));
        });
        let fault = self.check(target).err();
        let before = target.log_density.clone();
        ui.label(theme::note("The log-density, up to a constant"));
        let mut layouter = |ui: &Ui, text: &dyn TextBuffer, width: f32| {
            let mut job = underlined(
                text.as_str(),
                fault.as_ref().filter(|_| text.as_str() == before),
                colors,
            );
            job.wrap.max_width = width;
            ui.fonts_mut(|fonts| fonts.layout_job(job))
        };
        let field = TextEdit::multiline(&mut target.log_density)
            .id(id)
            .desired_rows(3)
            .desired_width(f32::INFINITY)
            .layouter(&mut layouter);
        self.is_typing = ui.add(field).accessible_name("Log-density").has_focus();
        self.is_edited |= target.log_density != before;
        // Not while it is being typed, when a name may be gone only for a moment.
        if self.is_edited && !self.is_typing && self.check(target).is_ok() {
            let FormulaTarget { log_density, parameters, ranges, .. } = target;
            parameters.retain(|name, _| is_used(name, log_density));
            ranges.retain(|name, _| is_used(name, log_density));
            self.is_edited = false;
        }
        let outcome = self.check(target);
        if let Err(Fault { message, unknown, .. }) = &outcome {
            ui.label(theme::note(message).color(colors.bad));
            if let Some(name) =
                unknown.as_ref().filter(|name| ui.button(format!("Make {name} a slider")).clicked())
            {
                target.parameters.insert(name.clone(), 1.0);
            }
        }
        sliders(ui, target);
        let dim = outcome.ok();
        let shown = dim.unwrap_or(target.coordinates.len().max(2));
        if has_details || !target.coordinates.is_empty() {
            starts::coordinates(ui, &mut target.coordinates, shown);
        }
        dim
    }
}

fn underlined(text: &str, fault: Option<&Fault>, colors: Colors) -> LayoutJob {
    // What is missing at the end is marked on the last character.
    let last = text.trim_end().char_indices().next_back().map_or(0, |(index, _)| index);
    let (start, end) = fault.map_or((0, 0), |fault| {
        let start = fault.span.start.min(last);
        (start, text.ceil_char_boundary(fault.span.end.max(start + 1)))
    });
    let plain = TextFormat::simple(FontId::monospace(12.5), colors.text);
    let wrong =
        TextFormat { color: colors.bad, underline: Stroke::new(1.5, colors.bad), ..plain.clone() };
    let mut job = LayoutJob::default();
    for (part, format) in
        [(&text[..start], &plain), (&text[start..end], &wrong), (&text[end..], &plain)]
    {
        job.append(part, 0.0, format.clone());
    }
    job
}

/// The rules, and a button for each function, which writes it in at the cursor of the field `id`.
fn functions(ui: &mut Ui, text: &mut String, id: egui::Id) {
    ui.set_width(330.0);
    ui.label("The coordinates are x, y, z or x0, x1, … Any other name can become a slider.");
    for (name, example) in [
        ("Powers", "x^2"),
        ("A support", "if(0 < x < 1, …, -inf)"),
        ("A sum", "sum(i, 0, dim - 1, x[i]^2)"),
    ] {
        form::finding(ui, name, example, "");
    }
    ui.separator();
    ui.horizontal_wrapped(|ui| {
        for name in FUNCTIONS {
            if form::chosen(
                ui.add(Button::new(name).small().wrap_mode(egui::TextWrapMode::Extend)),
                ui,
            ) {
                let mut state = TextEdit::load_state(ui.ctx(), id).unwrap_or_default();
                let end = egui::text::CCursor::new(text.chars().count());
                let at = state.cursor.char_range().map_or(end, |range| range.primary);
                text.insert_text(&format!("{name}()"), at.index);
                state
                    .cursor
                    .set_char_range(Some(egui::text::CCursorRange::one(at + (name.len() + 1))));
                state.store(ui.ctx(), id);
                ui.memory_mut(|memory| memory.request_focus(id));
            }
        }
    });
}

fn is_used(name: &str, formula: &str) -> bool {
    formula.split(|c: char| !c.is_alphanumeric() && c != '_').any(|word| word == name)
}

fn sliders(ui: &mut Ui, target: &mut FormulaTarget) {
    for (name, value) in
        target.parameters.iter_mut().filter(|(name, _)| is_used(name, &target.log_density))
    {
        let half_width = if *value == 0.0 { 1.0 } else { 3.0 * value.abs() };
        let (low, high) = target
            .ranges
            .get(name)
            .copied()
            .unwrap_or((if *value > 0.0 { 0.0 } else { -half_width }, half_width));
        ui.horizontal(|ui| {
            ui.spacing_mut().item_spacing.x = 4.0;
            let label = ui.allocate_ui_with_layout(egui::vec2(64.0, 22.0), *ui.layout(), |ui| {
                ui.set_min_width(64.0);
                ui.add(egui::Label::new(name).truncate())
            });
            ui.spacing_mut().slider_width = (ui.available_width() - 62.0).max(30.0);
            let slider = Slider::new(value, low..=high)
                .clamping(SliderClamping::Never)
                .custom_parser(form::parse_number)
                .update_while_editing(false);
            if ui
                .add(slider)
                .labelled_by(label.inner.id)
                .on_hover_text("A value beyond the slider's ends can be typed.")
                .changed()
            {
                // Or the ends would run away from the handle.
                target.ranges.insert(name.clone(), (low.min(*value), high.max(*value)));
            }
        });
    }
}
