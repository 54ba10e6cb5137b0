//! The controls that formulas and models share: a field for a formula, its functions, its
//! parameters' sliders, and derived quantities.

use std::collections::BTreeMap;

use egui::text::LayoutJob;
use egui::{
    Button, CollapsingHeader, FontId, Slider, SliderClamping, Stroke, TextBuffer, TextEdit,
    TextFormat, Ui,
};

use crate::fronts::app::form;
use crate::fronts::app::theme::{self, Colors};
use crate::problems::formula::{DISTRIBUTIONS, FUNCTIONS, Fault};

/// What the menu of functions says first.
#[derive(Clone, Copy)]
pub struct Rules {
    pub names: &'static str,
    pub examples: [(&'static str, &'static str); 3],
}

/// With its `fault` underlined. Returns whether it has the focus.
pub fn field(
    ui: &mut Ui,
    id: egui::Id,
    name: &str,
    text: &mut String,
    fault: Option<&Fault>,
) -> bool {
    let colors = Colors::of(ui);
    let before = text.clone();
    let mut layouter = |ui: &Ui, text: &dyn TextBuffer, width: f32| {
        let mut job = underlined(text.as_str(), fault.filter(|_| text.as_str() == before), colors);
        job.wrap.max_width = width;
        ui.fonts_mut(|fonts| fonts.layout_job(job))
    };
    let field = TextEdit::multiline(text)
        .id(id)
        .desired_rows(3)
        .desired_width(f32::INFINITY)
        .layouter(&mut layouter);
    ui.add(field).accessible_name(name).has_focus()
}

/// Says what is wrong, and offers to make an unknown name a parameter.
pub fn complain(
    ui: &mut Ui,
    Fault { message, unknown, .. }: &Fault,
    parameters: &mut BTreeMap<String, f64>,
) {
    ui.label(theme::note(message).color(Colors::of(ui).bad));
    if let Some(name) = unknown
        .as_ref()
        .filter(|name| ui.add(Button::new(format!("Make {name} a slider")).truncate()).clicked())
    {
        parameters.insert(name.clone(), 1.0);
    }
}

/// A name and a formula on each line. Filling in the last line adds one, and emptying a formula removes it.
pub fn derived(ui: &mut Ui, formulas: &mut BTreeMap<String, String>) {
    CollapsingHeader::new(theme::note("Derived quantities")).show_unindented(ui, |ui| {
        let width = ui.available_width() - ui.spacing().item_spacing.x;
        for (index, (name, formula)) in
            formulas.clone().into_iter().chain([Default::default()]).enumerate()
        {
            ui.horizontal(|ui| {
                let is_new = name.is_empty() && formula.is_empty();
                let renamed = ui
                    .add_enabled_ui(!is_new, |ui| {
                        form::text(
                            ui,
                            &format!("Name of derived {index}"),
                            "name",
                            &name,
                            0.35 * width,
                        )
                    })
                    .inner;
                let typed = form::text(
                    ui,
                    &format!("Formula of derived {index}"),
                    "a formula or a condition",
                    &formula,
                    0.65 * width,
                );
                if renamed.is_some() || typed.is_some() {
                    formulas.remove(&name);
                    let formula = typed.unwrap_or(formula);
                    let name = [renamed.unwrap_or(name.clone()), name, formula.clone()]
                        .into_iter()
                        .find(|name| !name.is_empty() && !formulas.contains_key(name));
                    formulas.extend(
                        name.filter(|_| !formula.trim().is_empty()).map(|name| (name, formula)),
                    );
                }
            });
        }
    });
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
pub fn functions(ui: &mut Ui, text: &mut String, id: egui::Id, rules: Rules) {
    ui.set_width(430.0);
    ui.label(rules.names);
    for (name, example) in rules.examples {
        form::finding(ui, name, example, "");
    }
    ui.separator();
    ui.horizontal_wrapped(|ui| {
        for (name, arguments) in FUNCTIONS.map(|name| (name, "…")).into_iter().chain(DISTRIBUTIONS)
        {
            let button = ui.add(Button::new(name).small().wrap_mode(egui::TextWrapMode::Extend));
            if form::chosen(button.on_hover_text(format!("{name}({arguments})")), ui) {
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

pub fn is_used(name: &str, formula: &str) -> bool {
    formula.split(|c: char| !c.is_alphanumeric() && c != '_').any(|word| word == name)
}

pub fn sliders(
    ui: &mut Ui,
    formula: &str,
    parameters: &mut BTreeMap<String, f64>,
    ranges: &mut BTreeMap<String, (f64, f64)>,
) {
    for (name, value) in parameters.iter_mut().filter(|(name, _)| is_used(name, formula)) {
        let half_width = if *value == 0.0 { 1.0 } else { 3.0 * value.abs() };
        let (low, high) = ranges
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
                ranges.insert(name.clone(), (low.min(*value), high.max(*value)));
            }
        });
    }
}
