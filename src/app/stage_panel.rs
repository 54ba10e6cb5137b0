//! The panel on the left: each stage's settings, state and findings.

use clap::ValueEnum;
use egui::{Align, CollapsingHeader, Layout, Ui};

use super::charts;
use super::editor::{self, Editor};
use super::files::Files;
use super::form::{self, finding};
use super::session::{Options, Session};
use super::theme::{self, Colors};
use crate::mcmc::SourceSpec;
use crate::method::Stage;
use crate::nn::Backend;
use crate::preset::{Preset, SamplerSpec};
use crate::reference::Covariance;
use crate::settings::{Field, Settings, fields};
use crate::target::TargetSpec;
use crate::words::percent;
use crate::worker::{ChainScene, FitScene, Snapshot, State, TargetScene};

pub fn show(
    ui: &mut Ui,
    preset: &mut Preset,
    session: &mut Session,
    editor: &mut Editor,
    files: &mut Files,
) {
    let mut options = session.options;
    let mut permit = session.permit.clone();
    let snapshot = session.snapshot();
    let scenes = snapshot.map(|snapshot| snapshot.scenes.clone()).unwrap_or_default();
    let mut resolved =
        snapshot.map_or_else(|| preset.clone(), |snapshot| snapshot.resolved.clone());
    egui::ScrollArea::vertical().auto_shrink(false).show(ui, |ui| {
        ui.spacing_mut().item_spacing.y = 3.0;
        header(ui, "1", "Target", &[Stage::Target, Stage::Modes, Stage::Truth], snapshot);
        let family = preset.target.variant();
        pick(ui, "Target family", "The density to sample.", &mut preset.target, TargetSpec::all(), TargetSpec::label);
        if preset.target.variant() != family {
            preset.description.clear();

}
editor.show(ui, &mut preset.target, scenes.target.as_deref(), files, &mut permit);
        form::show(ui, preset.target.get_mut(), None, &|field| !field.advanced);
        advanced(ui, "target", preset.target.get_mut(), None, &|_| true);
        scenes.target.iter().for_each(|target| target_findings(ui, target));

        ui.separator();
        header(ui, "2", "MCMC", &[Stage::Mcmc], snapshot);
let help = "Where the reference samples come from: chains run here, or draws from your own sampler.";
pick(ui, "Reference samples", help, &mut preset.reference_samples, SourceSpec::all(), SourceSpec::label);
if let SourceSpec::Files(settings) = &mut preset.reference_samples { editor::draws(ui, settings, files); }
        form::show(ui, preset.reference_samples.get_mut(), Some(resolved.reference_samples.get_mut()), &|field| !field.advanced);
        advanced(ui, "MCMC", preset.reference_samples.get_mut(), Some(resolved.reference_samples.get_mut()), &|_| true);
        scenes.chains.iter().for_each(|chains| chain_findings(ui, chains));

        ui.separator();
        header(ui, "3", "Reference", &[Stage::Reference, Stage::Energy], snapshot);
        let shapes_reference = |field: &Field| ["components", "covariance"].contains(&&*field.key) || field.key.starts_with("energy.") || field.key.starts_with("distort.");
        form::show(ui, preset.sampler.get_mut(), Some(resolved.sampler.get_mut()), &|field| shapes_reference(field) && !field.advanced);
advanced(ui, "reference", preset.sampler.get_mut(), Some(resolved.sampler.get_mut()), &shapes_reference);
        scenes.fit.iter().for_each(|fit| fit_findings(ui, fit));
        if let Some(energy) = &scenes.energy {
            let help = "The divergence of each reference from the law of the reference samples: the error in the modes' shapes, in nats.";
            finding(ui, "KL, mixture → energy", &format!("{:.3} → {:.3}", energy.errors.gmm, energy.errors.ebm), help);
        }

        ui.separator();
        header(ui, "4", "Sampler", &[Stage::Training, Stage::Sampling], snapshot);
        let help = "GMM-LRDS diffuses from a fitted mixture, G-LRDS from one Gaussian. The reweighted reference is the baseline with no diffusion. The rest are rivals, which the Compare view races.";
        pick(ui, "Sampler kind", help, &mut preset.sampler, SamplerSpec::all(), SamplerSpec::label);
        form::show(ui, preset.sampler.get_mut(), Some(resolved.sampler.get_mut()), &|field| !shapes_reference(field) && !field.advanced);
        section(ui, "sampler", |ui| {
            form::show(ui, preset.sampler.get_mut(), Some(resolved.sampler.get_mut()), &|field| field.advanced && !shapes_reference(field));
            form::show(ui, preset, None, &|_| true);
            run_options(ui, &mut options);
        });
        ui.label(theme::note(preset.sampler.get().provenance()));
        ui.separator();

        header(ui, "5", "Check", &[Stage::Check], snapshot);
        form::show(ui, &mut preset.check, None, &|field| !field.advanced);
        advanced(ui, "check", &mut preset.check, None, &|_| true);
        ui.label(theme::note("Ours: each mode is weighed from both sides, and a survey looks for missed mass."));
        for event in scenes.check.iter().flat_map(|check| &check.events) {
            ui.label(theme::note(event));
        }
    });
    session.options = options;
    session.permit = permit;
}

/// The stage's number and name, and on the right its state and time.
fn header(ui: &mut Ui, number: &str, name: &str, stages: &[Stage], snapshot: Option<&Snapshot>) {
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
        ui.label(theme::heading(name));
        let Some(snapshot) = snapshot.filter(|_| is_active || is_done) else { return };
        ui.with_layout(Layout::right_to_left(Align::Center), |ui| {
            match snapshot.state {
                _ if is_done => ui.colored_label(colors.good, "✔"),
                State::Failed(_) => ui.colored_label(colors.bad, "✖"),
                _ => ui.colored_label(colors.accent, "●"),
            };
            ui.label(theme::note(format!(
                "{:.2} s",
                stages.iter().map(|&stage| snapshot.seconds[stage as usize]).sum::<f64>()
            )));
        });
    });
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
    let help = "What computes the sampler. `fused` is the fastest on a CPU; `ndarray` is burn's plain CPU code; `wgpu` uses the graphics card.";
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

fn target_findings(ui: &mut Ui, target: &TargetScene) {
    for note in &target.problem.notes {
        ui.label(theme::note(note));
    }
    let Some(exact) = target.truth.exact.as_ref().filter(|exact| !exact.approximations.is_empty())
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
        let acceptance = crate::math::weights::mean(&chains.acceptance);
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
        "Worst R̂ · ESS in a mode",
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
