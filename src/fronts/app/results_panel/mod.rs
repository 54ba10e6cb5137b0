//! The panel on the right: the mode weights, live, and how training is going.

mod bars;
mod curves;

pub use self::bars::{scale_switch, set_log_scale, weights};
pub use self::curves::training;

use egui::{Align, Layout, Ui};
use indicatif::HumanCount;

use crate::fronts::app::form::finding;
use crate::fronts::app::{charts, theme};
use crate::fronts::lesson::Reveals;
use crate::fronts::worker::{SamplerScene, Snapshot, TargetScene};
use crate::ground::words::{percent, visible};
use crate::methods::metrics::Weighting;
use crate::runs::method::Stage;

/// The height of everything under Details that is not a chart.
const TEXT_HEIGHT: f32 = 170.0;

/// What the charts of the weights draw.
#[derive(Clone, Copy)]
pub struct Shown<'a> {
    pub snapshot: &'a Snapshot,
    pub target: &'a TargetScene,
    pub reveals: Reveals,
    pub pinned: Option<&'a Snapshot>,
}

pub fn show(
    ui: &mut Ui,
    snapshot: Option<&Snapshot>,
    pinned: Option<&Snapshot>,
    has_details: bool,
) {
    ui.spacing_mut().item_spacing.y = 3.0;
    ui.horizontal(|ui| {
        ui.label(theme::heading("What each mode weighs"));
        ui.with_layout(Layout::right_to_left(Align::Center), |ui| {
            has_details.then(|| scale_switch(ui))
        });
    });
    let Some((snapshot, target)) =
        snapshot.and_then(|snapshot| Some((snapshot, &**snapshot.scenes.target.as_ref()?)))
    else {
        return;
    };
    let shown = Shown { snapshot, target, reveals: Reveals::unless_plain(has_details), pinned };
    if !has_details {
        return weights(ui, ui.available_height(), shown);
    }
    let chart_height = (ui.available_height() - TEXT_HEIGHT).clamp(390.0, 1000.0);
    egui::ScrollArea::vertical().auto_shrink(false).show(ui, |ui| {
        weights(ui, 0.54 * chart_height, shown);
        ui.separator();
        if Stage::Training.is_in(&snapshot.resolved) {
            ui.label(theme::strong("Raw weights over training")).on_hover_text(
            "The share of the latest training paths that end in each mode. Dashes mark the truth.",
        );
            training(ui, 0.46 * chart_height, shown);
            ui.separator();
        }
        statistics(ui, snapshot, target);
        evaluations(ui, snapshot);
        moved(ui, snapshot);
    });
}

/// What stands in for a figure that is still to come, or that this sampler never gives.
fn pending(sampler: Option<&SamplerScene>) -> String {
    let has_none = sampler.is_some_and(|sampler| sampler.weighting == Weighting::None);
    if has_none { "none" } else { "…" }.to_owned()
}

pub fn statistics(ui: &mut Ui, snapshot: &Snapshot, target: &TargetScene) {
    let sampler = snapshot.scenes.sampler.as_deref();
    let weighted = sampler.and_then(|sampler| sampler.estimate.weighted.as_ref());
    let or_pending =
        |value: Option<String>| value.map_or(pending(sampler), |value| value.replace('-', "−"));
    let log_z = weighted.map(|weighted| match sampler {
        Some(sampler) if !sampler.weighting.is_normalised() => "unknown".to_owned(),
        Some(sampler) if sampler.approximate => format!("≈ {:.3}", weighted.log_z),
        _ => format!("{:.4} ± {:.4}", weighted.log_z, visible(weighted.log_z_stderr, 4)),
    });
    finding(
        ui,
        "log Z",
        &or_pending(log_z),
        "The log of the density's integral, with its standard error.",
    );
    if let Some(exact) = &target.truth.exact {
        let truth = charts::number((exact.log_z * 1e4).round() / 1e4 + 0.0);
        finding(ui, "True log Z", &truth, "It is used only to score: the sampler never sees it.");
    }
    let tail = weighted.map(|weighted| {
        format!(
            "{:.3} · {}",
            weighted.ess,
            weighted.tail.map_or("none".to_owned(), |tail| format!("{:.2}", tail.pareto_k))
        )
    });
    finding(
        ui,
        "ESS · Pareto k̂",
        &or_pending(tail),
        "The effective sample size as a fraction, and the tail shape of the importance weights. Above a k̂ of 0.7 the error bars cannot be trusted, unless that tail holds next to no weight; the verdict allows for this.",
    );
}

fn evaluations(ui: &mut Ui, snapshot: &Snapshot) {
    let total: usize = snapshot.evaluations.iter().map(|count| count.total).sum();
    let stages =
        Stage::ALL.into_iter().zip(snapshot.evaluations).filter(|(_, count)| count.total > 0);
    let help = stages.fold(
        "Every point at which the run has evaluated the density.".to_owned(),
        |help, (stage, count)| format!("{help}\n{}: {}", stage.key(), count.total),
    );
    finding(ui, "Evaluations", &HumanCount(total as u64).to_string(), &help);
}

fn moved(ui: &mut Ui, snapshot: &Snapshot) {
    let or_pending = |value: Option<String>| value.unwrap_or("…".to_owned());
    if snapshot.resolved.sampler_in_use().and_then(|own| own.recipe()).is_none() {
        return;
    }
    let moved = snapshot.conclusion.as_ref().and_then(|conclusion| conclusion.moved);
    finding(
        ui,
        "Moved by the guidance",
        &or_pending(moved.map(|moved| percent(moved.guidance))),
        "Weight that the learned guidance shifted between modes. This is the paper's mechanism.",
    );
    finding(
        ui,
        "Moved by the logits",
        &or_pending(moved.map(|moved| percent(moved.logits))),
        "Weight shifted by training the mixture's own weights. This is our addition, in the Fast recipe.",
    );
}
