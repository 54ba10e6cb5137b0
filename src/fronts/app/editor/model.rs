//! A model's table, its priors and its likelihood.

use egui::{Button, DragValue, Ui};

use super::sources::file_row;
use super::starts::PERIODIC;
use super::text::{Rules, complain, derived, field, functions, sliders};
use crate::fronts::app::files::Files;
use crate::fronts::app::inputs::Input;
use crate::fronts::app::{form, theme};
use crate::fronts::worker::{BackgroundTask, TargetScene};
use crate::ground::io::Reading;
use crate::ground::words::brief;
use crate::problems::formula::{Fault, constant};
use crate::problems::target::{MAX_DIM, Model, Prior, TableOutline, Variable};

const RULES: Rules = Rules {
    names: "Name the coordinates and the table's columns. The formula is for one row, and the rows are summed.",
    examples: [
        ("A line", "normal_lpdf(y, a + b * x, noise)"),
        ("A mixture", "log_mix(w, normal_lpdf(y, mu, sd))"),
        ("A level for each group", "poisson_log_lpmf(n, level[group])"),
    ],
};
/// More are edited in the preset's file.
const MAX_SHOWN: usize = 48;

#[derive(Default)]
pub struct ModelEditor {
    /// The table whose columns were last asked for.
    table: (String, Reading),
    outline: Option<BackgroundTask<TableOutline>>,
    columns: Option<Vec<String>>,
    /// The model last checked, with its likelihood's fault.
    checked: Option<(Model, Option<Fault>)>,
}

impl ModelEditor {
    /// The columns come from the file or, for a saved run whose file is gone, from the run.
    fn follow_table(&mut self, ui: &Ui, model: &Model, scene: Option<&TargetScene>) {
        if (&self.table.0, &self.table.1) != (&model.data, &model.table) {
            let (context, table) = (ui.ctx().clone(), (model.data.clone(), model.table.clone()));
            let (path, reading) = table.clone();
            let outline = (!path.is_empty())
                .then(|| BackgroundTask::outline(path, reading, move || context.request_repaint()));
            *self = Self { table, outline, ..Self::default() };
        }
        if let Some(outcome) = self.outline.as_ref().and_then(BackgroundTask::take) {
            let of_run = || Some(scene?.problem.observed.as_ref()?.names.clone());
            self.columns = outcome.ok().map(|outline| outline.names).or_else(of_run);
            (self.outline, self.checked) = (None, None);
        }
    }

    fn fault(&mut self, model: &Model) -> Option<Fault> {
        let columns = if model.data.is_empty() { &[][..] } else { self.columns.as_ref()? };
        self.checked.take_if(|(checked, _)| checked != model);
        self.checked.get_or_insert_with(|| (model.clone(), model.fault(columns))).1.clone()
    }

    /// Returns the number of the user's coordinates.
    pub fn show(
        &mut self,
        ui: &mut Ui,
        model: &mut Model,
        scene: Option<&TargetScene>,
        files: &mut Files,
    ) -> usize {
        self.follow_table(ui, model, scene);
        let shown = if model.data.is_empty() { "No table" } else { &model.data };
        if file_row(ui, shown, Button::new("Choose…"), "Choose a table") {
            files.choose_input(ui.ctx(), Input::Data);
        }
        if let Some(columns) = &self.columns {
            let list = columns[..columns.len().min(40)].join(", ");
            ui.add(egui::Label::new(theme::note(format!("Columns: {list}"))).wrap());
        }
        let id = egui::Id::unique("log-likelihood");
        form::row(ui, "Log-likelihood", "Of one row. It is summed over the rows.", |ui| {
            ui.menu_button("Functions ▾", |ui| {
                functions(ui, &mut model.log_likelihood, id, RULES)
            });
        });
        let fault = self.fault(model);
        field(ui, id, "Log-likelihood of a row", &mut model.log_likelihood, fault.as_ref());
        let before = model.coordinates.clone();
        if let Some(fault) = self.fault(model) {
            complain(ui, &fault, &mut model.parameters);
            if let Some(name) = fault.unknown.filter(|name| {
                ui.add(Button::new(format!("Give {name} a prior")).truncate()).clicked()
            }) {
                model.coordinates.push(Variable::new(&name, Prior::Normal(0.0, 10.0)));
            }
        }
        sliders(ui, &model.log_likelihood, &mut model.parameters, &mut model.ranges);
        priors(ui, &mut model.coordinates);
        derived(ui, &mut model.derived);
        if model.coordinates != before {
            // They may now be too few, or outside a prior.
            model.starts.clear();
        }
        model.coordinates.iter().map(|own| own.elements().unwrap_or(1)).sum()
    }
}

fn priors(ui: &mut Ui, variables: &mut Vec<Variable>) {
    form::row(ui, "Priors", "Each is normalised, so log Z is the model's evidence.", |ui| {
        if ui.button("Add").accessible_name("Add a coordinate").clicked() {
            let is_free = |name: &String| variables.iter().all(|own| own.name != *name);
            let name = (1..).map(|number| format!("a{number}")).find(is_free).unwrap_or_default();
            variables.push(Variable::new(&name, Prior::Normal(0.0, 10.0)));
        }
    });
    let mut index = 0;
    variables.retain_mut(|variable| {
        index += 1;
        index > MAX_SHOWN || ui.push_id(index, |ui| prior(ui, variable, index - 1)).inner
    });
}

/// Returns whether it is to be kept.
fn prior(ui: &mut Ui, variable: &mut Variable, index: usize) -> bool {
    let mut is_kept = true;
    ui.spacing_mut().item_spacing = egui::vec2(4.0, 2.0);
    ui.horizontal(|ui| {
        let width = (ui.available_width() - 170.0).max(30.0);
        variable.name =
            form::text(ui, &format!("Name of coordinate {index}"), "name", &variable.name, width)
                .unwrap_or(variable.name.clone());
        let families = Prior::all();
        let names = families.each_ref().map(Prior::family);
        let current = names.iter().position(|&name| name == variable.prior.family());
        let chosen = ui.allocate_ui(egui::vec2(136.0, 22.0), |ui| {
            form::wide_choice(
                ui,
                &format!("Prior of coordinate {index}"),
                "The prior's family.",
                variable.prior.family(),
                &names,
                current,
            )
        });
        if let Some(chosen) = chosen.inner.filter(|&chosen| Some(chosen) != current) {
            let is_simplex = matches!(families[chosen], Prior::Dirichlet(_));
            variable.prior = families[chosen].clone();
            variable.size = variable.size.filter(|_| !is_simplex);
            variable.ordered &= !is_simplex;
            variable.periodic = false;
        }
        let menu = ui.menu_button("▾", |ui| is_kept = options(ui, variable));
        menu.response
            .accessible_name(format!("More on coordinate {index}"))
            .on_hover_text("A vector, an angle, or its removal.");
    });
    ui.horizontal(|ui| {
        ui.add_space(10.0);
        let kinds = [
            variable.size.map(|size| format!("×{size}")),
            variable.ordered.then(|| "↗".to_owned()),
            variable.periodic.then(|| "↺".to_owned()),
        ];
        let kinds = theme::note(kinds.into_iter().flatten().collect::<Vec<String>>().join(" "));
        let room = ui.available_width() - theme::width_of(ui, kinds.clone()) - 8.0;
        parameters(ui, &mut variable.prior, index, room);
        ui.label(kinds).on_hover_text("× a vector of this size, ↗ ordered, ↺ periodic.");
    });
    ui.add_space(3.0);
    is_kept
}

fn parameters(ui: &mut Ui, prior: &mut Prior, index: usize, room: f32) {
    if let Prior::Dirichlet(alphas) = prior {
        let list = alphas.iter().copied().map(brief).collect::<Vec<String>>().join(", ");
        ui.label(theme::note("alphas"));
        let typed = form::text(
            ui,
            &format!("Alphas of coordinate {index}"),
            "1, 1, 1",
            &list,
            (room - 44.0).max(30.0),
        );
        *alphas = typed.and_then(|text| form::parse_numbers(&text).ok()).unwrap_or(alphas.clone());
        return;
    }
    let parameters = prior.parameters();
    let labels: f32 =
        parameters.iter().map(|own| theme::width_of(ui, theme::note(own.0)) + 8.0).sum();
    let width = ((room - labels) / parameters.len() as f32).clamp(24.0, 80.0);
    for (name, value, _) in parameters {
        ui.label(theme::note(name));
        let typed =
            form::text(ui, &format!("The {name} of coordinate {index}"), "", &brief(*value), width);
        *value =
            typed.and_then(|text| constant(&text).or(form::parse_number(&text))).unwrap_or(*value);
    }
}

/// Returns whether the coordinate is to be kept.
fn options(ui: &mut Ui, variable: &mut Variable) -> bool {
    if !matches!(variable.prior, Prior::Dirichlet(_)) {
        let mut size = variable.size.unwrap_or(1);
        let row = ui.horizontal(|ui| {
            let label = ui.label("Elements");
            ui.add(DragValue::new(&mut size).range(1..=MAX_DIM).speed(0.05))
                .labelled_by(label.id)
                .changed()
        });
        if row.inner {
            variable.size = (size > 1).then_some(size);
            variable.ordered &= size > 1;
        }
    }
    let can_order = variable.size.is_some() && !variable.periodic;
    ui.add_enabled(can_order, egui::Checkbox::new(&mut variable.ordered, "Ordered"))
        .on_hover_text("The elements rise, so that their labels cannot switch.")
        .on_disabled_hover_text("Only a vector that is not periodic can be ordered.");
    let can_wrap = matches!(variable.prior, Prior::Uniform(..)) && !variable.ordered;
    ui.add_enabled(can_wrap, egui::Checkbox::new(&mut variable.periodic, "Periodic"))
        .on_hover_text(PERIODIC)
        .on_disabled_hover_text("It takes a Uniform prior over one period.");
    !form::chosen(ui.button("Remove it"), ui)
}
