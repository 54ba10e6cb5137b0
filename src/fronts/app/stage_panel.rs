//! The panel on the left: each stage's settings, state and findings.

use clap::ValueEnum;
use egui::{Align, CollapsingHeader, Layout, Ui};

use super::charts;
use super::editor::{self, Editor};
use super::files::Files;
use super::form::{self, finding};
use super::session::{Options, Session};
use super::theme::{self, Colors};
use crate::fronts::worker::{ChainScene, Command, FitScene, Scenes, Snapshot, State, TargetScene};
use crate::ground::settings::{Field, Settings, fields};
use crate::ground::words::percent;
use crate::methods::gmm::Covariance;
use crate::methods::nn::Backend;
use crate::problems::target::{Program, TargetSpec};
use crate::runs::method::Stage;
use crate::runs::preset::{Preset, SamplerSpec};
use crate::samplers::chains::SourceSpec;

/// With `has_details`, every stage is open and shows all that it has.
pub fn show(
    ui: &mut Ui,
    preset: &mut Preset,
    session: &mut Session,
    editor: &mut Editor,
    files: &mut Files,
    has_details: bool,
) {
    let snapshot = session.snapshot();
    let mut panel = Panel {
        scenes: snapshot.map(|snapshot| snapshot.scenes.clone()).unwrap_or_default(),
        resolved: snapshot.map_or_else(|| preset.clone(), |snapshot| snapshot.resolved.clone()),
        options: session.options,
        adapter: snapshot.and_then(|snapshot| snapshot.adapter.clone()),
        permit: session.permit.clone(),
        is_done: *session.state() == State::Done,
        command: None,
        preset,
        files,
        has_details,
    };
    egui::ScrollArea::vertical().auto_shrink(false).show(ui, |ui| {
        ui.spacing_mut().item_spacing.y = 3.0;
        let present =
            STAGES.into_iter().enumerate().filter(|(_, own)| own.1[0].is_in(&panel.resolved));
        for (number, (index, (name, stages, line))) in (1..).zip(present.collect::<Vec<_>>()) {
            if index > 0 {
                ui.separator();
            }
            let id = egui::Id::unique(("stage", name, has_details));
            let mut is_open =
                ui.data(|data| data.get_temp(id)).unwrap_or(has_details || index == 0);
            is_open ^= header(ui, number, name, stages, snapshot, is_open, has_details);
            ui.data_mut(|data| data.insert_temp(id, is_open));
            // Findings come and go above a control, which must keep its focus meanwhile.
            ui.scope_builder(egui::UiBuilder::new().scope_id(id.with("body")), |ui| match index {
                _ if !is_open => drop(ui.label(theme::note(line))),
                0 => panel.target(ui, editor),
                1 => panel.mcmc(ui),
                2 => panel.reference(ui),
                3 => panel.sampler(ui),
                _ => panel.check(ui),
            });
        }
    });
    (session.options, session.permit) = (panel.options, panel.permit);
    panel.command.into_iter().for_each(|command| session.send(command));
}

/// Each with what it does, which stands in for its settings while it is closed.
const STAGES: [(&str, &[Stage], &str); 5] = [
    ("Target", &[Stage::Target, Stage::Modes, Stage::Truth], "The density to sample."),
    ("MCMC", &[Stage::Mcmc], "Chains explore each mode."),
    ("Reference", &[Stage::Reference, Stage::Energy], "Gaussians are fitted to their draws."),
    ("Sampler", &[Stage::Training, Stage::Sampling], "A diffusion learns the weights."),
    ("Check", &[Stage::Check], "Each mode is weighed and checked."),
];

struct Panel<'a> {
    preset: &'a mut Preset,
    resolved: Preset,
    scenes: Scenes,
    files: &'a mut Files,
    options: Options,
    adapter: Option<String>,
    permit: Option<Program>,
    is_done: bool,
    command: Option<Command>,
    has_details: bool,
}

fn shapes_reference(field: &Field) -> bool {
    ["components", "covariance"].contains(&&*field.key)
        || field.key.starts_with("energy.")
        || field.key.starts_with("distort.")
}

impl Panel<'_> {
    fn target(&mut self, ui: &mut Ui, editor: &mut Editor) {
        let Self { preset, scenes, .. } = self;
        let before = identity(&preset.target);
        pick(
            ui,
            "Target family",
            "The density to sample.",
            &mut preset.target,
            TargetSpec::all(),
            TargetSpec::label,
        );
        editor.show(
            ui,
            &mut preset.target,
            scenes.target.as_deref(),
            self.files,
            &mut self.permit,
            self.has_details,
        );
        if identity(&preset.target) != before {
            preset.description.clear();
        }
        form::show(ui, preset.target.get_mut(), None, &|field| !field.advanced);
        if self.has_details {
            advanced(ui, "target", preset.target.get_mut(), None, &|_| true);
        }
        scenes.target.iter().for_each(|target| target_findings(ui, target, self.has_details));
    }

    fn mcmc(&mut self, ui: &mut Ui) {
        let source = &mut self.preset.reference_samples;
        let help = "Where the reference samples come from: chains run here, or draws from your own sampler.";
        pick(ui, "Reference samples", help, source, SourceSpec::all(), SourceSpec::label);
        if let SourceSpec::Files(settings) = source {
            editor::draws(ui, settings, self.files);
        }
        let resolved = &mut self.resolved.reference_samples;
        form::show(ui, source.get_mut(), Some(resolved.get_mut()), &|field| !field.advanced);
        if self.has_details {
            advanced(ui, "MCMC", source.get_mut(), Some(resolved.get_mut()), &|_| true);
            self.scenes.chains.iter().for_each(|chains| chain_findings(ui, chains));
        }
    }

    fn reference(&mut self, ui: &mut Ui) {
        let (sampler, resolved) = (&mut self.preset.sampler, &mut self.resolved.sampler);
        form::show(ui, sampler.get_mut(), Some(resolved.get_mut()), &|field| {
            shapes_reference(field) && !field.advanced
        });
        if !self.has_details {
            return;
        }
        advanced(ui, "reference", sampler.get_mut(), Some(resolved.get_mut()), &shapes_reference);
        self.scenes.fit.iter().for_each(|fit| fit_findings(ui, fit));
        if let Some(energy) = &self.scenes.energy {
            let help = "The divergence of each reference from the law of the reference samples: the error in the modes' shapes, in nats.";
            finding(
                ui,
                "KL, GMM → EBM",
                &format!("{:.3} → {:.3}", energy.errors.gmm, energy.errors.ebm),
                help,
            );
        }
    }

    fn sampler(&mut self, ui: &mut Ui) {
        let Self { preset, resolved, .. } = self;
        let help = "GMM-LRDS diffuses from a fitted mixture, G-LRDS from one Gaussian. The reweighted reference is the baseline with no diffusion. The rest are rivals, which the Compare view races.";
        pick(ui, "Sampler kind", help, &mut preset.sampler, SamplerSpec::all(), SamplerSpec::label);
        form::show(ui, preset.sampler.get_mut(), Some(resolved.sampler.get_mut()), &|field| {
            !shapes_reference(field) && !field.advanced
        });
        ui.label(theme::note(preset.provenance()));
        if !self.has_details {
            return;
        }
        let help =
            "The same preset and seed give the same run. Change it to see how much is chance.";
        form::row(ui, "Seed", help, |ui| {
            let seed =
                egui::DragValue::new(&mut preset.seed).speed(0.1).update_while_editing(false);
            ui.add_sized([form::CONTROL_WIDTH, 22.0], seed)
                .accessible_name("Seed")
                .on_hover_text(help);
        });
        section(ui, "sampler", |ui| {
            form::show(ui, preset.sampler.get_mut(), Some(resolved.sampler.get_mut()), &|field| {
                field.advanced && !shapes_reference(field)
            });
            form::show(ui, *preset, None, &|_| true);
            run_options(ui, &mut self.options);
        });
        if let Some(adapter) = &self.adapter {
            ui.label(theme::note(format!("Computed on {adapter}.")));
        }
        let is_trainable =
            self.scenes.sampler.as_ref().is_some_and(|sampler| !sampler.curve.is_empty());
        let buttons = [
            (
                "Train more",
                "Train for another round, from where the sampler is.",
                Command::TrainMore,
                is_trainable,
            ),
            (
                "Resample",
                "Draw the final samples again, from fresh noise.",
                Command::Resample,
                self.is_done,
            ),
        ];
        ui.horizontal(|ui| {
            for (name, help, command, is_enabled) in buttons {
                if ui
                    .add_enabled(is_enabled, egui::Button::new(name))
                    .on_hover_text(help)
                    .on_disabled_hover_text(help)
                    .clicked()
                {
                    self.command = Some(command);
                }
            }
        });
    }

    fn check(&mut self, ui: &mut Ui) {
        form::show(ui, &mut self.preset.check, None, &|field| !field.advanced);
        if self.has_details {
            advanced(ui, "check", &mut self.preset.check, None, &|_| true);
        }
        ui.label(theme::note(
            "Ours: each mode is weighed from both sides, and a search looks for missed mass.",
        ));
        for event in self.scenes.check.iter().flat_map(|check| &check.events) {
            ui.label(theme::note(event));
        }
    }
}

/// What makes a target another one, and not the same with other settings.
fn identity(target: &TargetSpec) -> (&'static str, Option<String>) {
    let text = if let TargetSpec::Formula(formula) = target {
        Some(formula.log_density.clone())
    } else {
        None
    };
    (target.variant(), text)
}

/// The stage's number and name, and on the right its state and time. Returns whether it was clicked.
fn header(
    ui: &mut Ui,
    number: usize,
    name: &str,
    stages: &[Stage],
    snapshot: Option<&Snapshot>,
    is_open: bool,
    has_time: bool,
) -> bool {
    let colors = Colors::of(ui);
    let current = snapshot.map_or(Some(Stage::Target), |snapshot| snapshot.stage);
    let is_active = current.is_some_and(|stage| stages.contains(&stage));
    let is_done = !is_active && current.is_none_or(|stage| stage > stages[0]);
    ui.horizontal(|ui| {
        let (badge, _) = ui.allocate_exact_size(egui::vec2(19.0, 24.0), egui::Sense::hover());
        let (fill, ink) = if is_active {
            (colors.accent, egui::Color32::WHITE)
        } else {
            (colors.control, colors.text)
        };
        ui.painter().circle_filled(badge.center(), 9.5, fill);
        ui.painter().text(
            badge.center(),
            egui::Align2::CENTER_CENTER,
            number,
            egui::FontId::proportional(theme::SMALL_SIZE),
            ink,
        );
        let title = theme::heading(format!("{name}  {}", if is_open { "▾" } else { "▸" }));
        let button =
            ui.add(egui::Button::new(title).frame(false)).accessible_name(format!("{name} stage"));
        if let Some(snapshot) = snapshot.filter(|_| is_active || is_done) {
            ui.with_layout(Layout::right_to_left(Align::Center), |ui| {
                match snapshot.state {
                    _ if is_done => ui.colored_label(colors.good, "✔"),
                    State::Failed(_) => ui.colored_label(colors.bad, "✖"),
                    _ => ui.colored_label(colors.accent, "●"),
                };
                let seconds: f64 =
                    stages.iter().map(|&stage| snapshot.seconds[stage as usize]).sum();
                has_time.then(|| ui.label(theme::note(format!("{seconds:.2} s"))));
            });
        }
        button.clicked()
    })
    .inner
}

/// Picking another kind replaces the settings by that kind's defaults.
fn pick<T>(
    ui: &mut Ui,
    name: &str,
    help: &str,
    current: &mut T,
    mut all: Vec<T>,
    label: fn(&T) -> &'static str,
) {
    let labels: Vec<&str> = all.iter().map(label).collect();
    let index = labels.iter().position(|&other| other == label(current));
    if let Some(picked) = form::wide_choice(ui, name, help, label(current), &labels, index)
        .filter(|&picked| Some(picked) != index)
    {
        *current = all.swap_remove(picked);
    }
}

/// The advanced fields that `wanted` picks, if there are any.
fn advanced(
    ui: &mut Ui,
    stage: &str,
    settings: &mut dyn Settings,
    resolved: Option<&mut dyn Settings>,
    wanted: &dyn Fn(&Field) -> bool,
) {
    let wanted = |field: &Field| field.advanced && wanted(field);
    if fields(settings).iter().any(|(field, _)| wanted(field)) {
        section(ui, stage, |ui| form::show(ui, settings, resolved, &wanted));
    }
}

fn section(ui: &mut Ui, stage: &str, contents: impl FnOnce(&mut Ui)) {
    let section =
        CollapsingHeader::new(theme::note("Advanced")).id_salt(stage).show_unindented(ui, contents);
    section.header_response.accessible_name(format!("Advanced {stage} settings"));
}

fn run_options(ui: &mut Ui, options: &mut Options) {
    let backends = Backend::value_variants();
    let help = "What computes the sampler. `fused` is the fastest on a CPU, and `gpu` on a graphics card. `auto` takes the card for a large job that is faster there. `ndarray` and `wgpu` are the plain code that those two are tested against.";
    let names: Vec<String> =
        backends.iter().map(|backend| format!("{backend:?}").to_lowercase()).collect();
    let names = names.iter().map(String::as_str).collect::<Vec<_>>();
    let index = backends.iter().position(|&backend| backend == options.backend);
    if let Some(picked) = form::row(ui, "Back end", help, |ui| {
        form::choice(ui, "Back end", help, names[index.unwrap_or(0)], &names, index)
    }) {
        options.backend = backends[picked];
    }
    let help = "After a small change of the target, go on from the last chains, fit and network. Such a run is quicker, but depends on the one before it.";
    ui.checkbox(&mut options.warm, "Warm start after a nudge").on_hover_text(help);
}

fn target_findings(ui: &mut Ui, target: &TargetScene, has_details: bool) {
    for note in &target.problem.notes {
        ui.label(theme::note(note));
    }
    let Some(exact) =
        target.truth.exact.as_ref().filter(|exact| has_details && !exact.approximations.is_empty())
    else {
        return;
    };
    let ratio = |weights: &[f64]| format!("{:.4}", weights[0] / weights[1]);
    finding(
        ui,
        "w₋/w₊, exact",
        &ratio(&exact.weights),
        "The ratio of the phases' weights, by the transfer operator.",
    );
    for estimate in &exact.approximations {
        finding(
            ui,
            estimate.name,
            &ratio(&estimate.weights),
            "The same ratio from the two peaks alone: their heights (order 0), and their widths too (order 2).",
        );
    }
}

fn chain_findings(ui: &mut Ui, chains: &ChainScene) {
    if !chains.acceptance.is_empty() {
        let acceptance = crate::ground::math::weights::mean(&chains.acceptance);
        finding(
            ui,
            "Accepted",
            &percent(acceptance),
            "The mean chance that a proposal is accepted.",
        );
    }
    let diagnostics = chains.diagnostics.as_deref();
    let crossings =
        diagnostics.map_or("…".to_owned(), |diagnostics| diagnostics.crossings.to_string());
    finding(
        ui,
        "Crossings between modes",
        &crossings,
        "How often a chain's next draw was in another mode. Without many crossings, MCMC cannot weigh the modes.",
    );
    let worst =
        diagnostics.map_or("…".to_owned(), |diagnostics| match diagnostics.worst_mixing() {
            Ok(mixing) => format!("{:.2} · {:.0}", mixing.r_hat, mixing.ess),
            Err(reason) => reason.to_string(),
        });
    finding(
        ui,
        "Worst R̂ · ESS",
        &worst,
        "A rank-normalised R̂ near 1 means that the chains within a mode agree on its shape. It says nothing of the weights between modes.",
    );
}

fn fit_findings(ui: &mut Ui, fit: &FitScene) {
    let kind = if fit.family.covariance == Covariance::Full { "full" } else { "diagonal" };
    let name = if fit.searching {
        format!("Trying J = {}, {kind}", fit.family.components)
    } else {
        format!("EM, {} iterations", fit.log_likelihoods.len())
    };
    let value = fit
        .log_likelihoods
        .last()
        .map_or("…".to_owned(), |value| format!("{value:.3}").replace('-', "−"));
    finding(
        ui,
        &name,
        &value,
        "The mean log-likelihood of the draws, which each iteration of EM raises.",
    );
    charts::sparkline(ui, &fit.log_likelihoods);
}
