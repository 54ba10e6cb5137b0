//! A run's panes side by side: those of a view, or the ones that a lesson picks.

mod chains;
mod diagnostics;
mod field;
mod plane;
mod titles;
mod walk;

use egui::{Button, RichText, Ui, UiBuilder};

use self::walk::WalkView;
use super::canvas::Canvas;
use super::diffusion_view::DiffusionView;
use super::editor::Editor;
use super::energy_view::{self, EnergyView};
use super::panes;
use super::playhead::Playhead;
use super::results_panel::{self, Shown};
use super::theme::Colors;
use crate::fronts::lesson::{Pane, Reveal, Reveals};
use crate::fronts::worker::{Snapshot, TargetScene, View};
use crate::problems::target::TargetSpec;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum ChainDisplay {
    #[default]
    Draws,
    Traces,
    Table,
}

/// Who the panes are drawn for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Style {
    /// Numbered, with nothing that a newcomer can do without.
    Plain,
    Detailed,
    Lesson,
    /// A run that was pinned, beside the present one.
    Pinned,
}

/// What the panes draw, and what they may change.
pub struct PaneContext<'a> {
    pub canvas: &'a mut Canvas,
    pub snapshot: &'a Snapshot,
    pub target: &'a TargetScene,
    /// `None` where the target is not to be edited.
    pub editing: Option<(&'a mut Editor, &'a mut TargetSpec)>,
    pub playhead: &'a Playhead,
    pub style: Style,
    pub reveals: Reveals,
    /// The pane to look at. Outside a lesson, the others are veiled.
    pub watched: Option<Pane>,
}

#[derive(Default)]
pub struct PipelineView {
    /// The pane that fills the centre, if one does.
    enlarged: Option<Pane>,
    chain_display: ChainDisplay,
    walk: WalkView,
    /// Whether the chains that a lesson counts are drawn beside the one that it follows.
    pub shows_all_chains: bool,
    pub diffusion: DiffusionView,
    energy: EnergyView,
}

impl PipelineView {
    /// The stages of a run. With no side panel, the weights join them.
    pub fn stages(is_field: bool, has_weights: bool) -> Vec<Pane> {
        use Pane::{Chains, Fit, Middle, Profiles, Sampler, Target, Weights};
        match (is_field, has_weights) {
            (false, false) => vec![Target, Chains, Fit, Sampler],
            (true, false) => vec![Target, Chains, Fit, Sampler, Profiles, Middle],
            (false, true) => vec![Target, Chains, Weights, Fit, Sampler, Pane::Curves],
            (true, true) => vec![Chains, Sampler, Weights, Profiles, Middle, Pane::Curves],
        }
    }

    /// Adds to `view` what these panes need of the worker.
    pub fn request(&self, panes: &[Pane], playhead: &Playhead, view: View) -> View {
        use Pane::*;
        let has = |wanted: &[Pane]| wanted.iter().any(|pane| panes.contains(pane));
        View {
            time: has(&[Diffusion, Noising]).then(|| playhead.noise_time()),
            energy_time: has(&[Energy, Gmm, Ebm]).then(|| playhead.energy_time()),
            walk: has(&[Walk, Tally]).then(|| self.walk.counts.clone()),
            diagnostics: has(&[Misfit, Densities, Importance, Tails, Sides]),
            frame: playhead.frame(),
            ..view
        }
    }

    pub fn show(&mut self, ui: &mut Ui, all: &[Pane], context: &mut PaneContext<'_>) {
        if all.contains(&Pane::Energy) {
            return self.body(ui, Pane::Energy, context);
        }
        let area = ui.available_rect_before_wrap();
        self.enlarged = self.enlarged.filter(|pane| all.contains(pane));
        let shown = self.enlarged.map_or(all.to_vec(), |pane| vec![pane]);
        let cells = match shown[..] {
            [Pane::Walk | Pane::Diffusion | Pane::Noising, _] => panes::main_and_side(ui, area),
            _ => panes::grid(ui, area, shown.len(), &context.target.plane),
        };
        for (&pane, mut ui) in shown.iter().zip(cells) {
            let is_watched = context.watched == Some(pane);
            if is_watched && shown.len() > 1 {
                panes::frame(&ui, ui.max_rect().expand(3.0));
            }
            self.header(&mut ui, pane, all, context);
            let inset =
                if matches!(pane, Pane::Weights | Pane::Curves | Pane::Tally) { 6.0 } else { 0.0 };
            let rest = ui.available_rect_before_wrap().shrink2(egui::vec2(inset, 0.0));
            self.body(&mut ui.new_child(UiBuilder::new().max_rect(rest)), pane, context);
            if context.style != Style::Lesson
                && context.watched.is_some_and(|other| other != pane && all.contains(&other))
            {
                ui.painter().rect_filled(
                    ui.max_rect(),
                    0.0,
                    Colors::of(&ui).backdrop.gamma_multiply(0.7),
                );
            }
        }
    }

    fn header(&mut self, ui: &mut Ui, pane: Pane, all: &[Pane], context: &mut PaneContext<'_>) {
        let (title, caption) = titles::of(pane, context);
        let has_others = all.len() > 1;
        let earlier = [Pane::Target, Pane::Chains, Pane::Fit].into_iter().take(pane as usize);
        let earlier = earlier.filter(|own| own.stage().is_in(&context.snapshot.resolved)).count();
        let number = match context.style {
            Style::Plain if (pane as usize) < 4 => format!("{}  ", earlier + 1),
            _ => String::new(),
        };
        let PaneContext { target, editing, style, .. } = context;
        if *style != Style::Detailed {
            self.chain_display = ChainDisplay::Draws;
        }
        panes::title(ui, &format!("{number}{title}"), &caption, |ui| {
            let (mark, verb) =
                if self.enlarged.is_some() { ("⊟", "Shrink") } else { ("⊞", "Enlarge") };
            let name = format!("{verb} {title}");
            let button = Button::new(RichText::new(mark).weak()).frame_when_inactive(false);
            if has_others
                && *style != Style::Pinned
                && ui.add(button).accessible_name(&name).on_hover_text(name).clicked()
            {
                self.enlarged = self.enlarged.xor(Some(pane));
            }
            match (pane, editing) {
                (Pane::Target, Some((editor, spec))) if editor.can_edit(spec, target) => {
                    ui.toggle_value(editor.switch(spec), RichText::new("Edit").small())
                        .on_hover_text(
                            "Change the target with the pointer. The Target panel says how.",
                        );
                }
                (Pane::Chains, _) if *style == Style::Detailed && ui.available_width() > 175.0 => {
                    use ChainDisplay::{Draws, Table, Traces};
                    for (display, name) in [(Table, "Table"), (Traces, "Traces"), (Draws, "Draws")]
                    {
                        ui.selectable_value(
                            &mut self.chain_display,
                            display,
                            RichText::new(name).small(),
                        );
                    }
                }
                (Pane::Weights, _) if *style != Style::Lesson => results_panel::scale_switch(ui),
                _ => {}
            }
        });
    }

    fn body(&mut self, ui: &mut Ui, pane: Pane, context: &mut PaneContext<'_>) {
        let PaneContext { snapshot, target, reveals, .. } = *context;
        let scenes = &snapshot.scenes;
        let shown = Shown { snapshot, target, reveals, pinned: None };
        match (pane, self.chain_display, &scenes.chains) {
            (Pane::Chains, ChainDisplay::Traces, Some(chains)) => {
                chains::traces(ui, chains, target)
            }
            (Pane::Chains, ChainDisplay::Table, Some(chains)) => chains::table(ui, chains, target),
            (Pane::Target | Pane::Chains | Pane::Fit | Pane::Sampler, ..) => {
                plane::show(ui, pane, context)
            }
            (Pane::Profiles, ..) => field::profiles(ui, scenes),
            (Pane::Middle, ..) => field::middle_site(ui, scenes, reveals),
            (Pane::Weights, ..) => {
                let has_statistics =
                    reveals.has(Reveal::Statistics) && ui.available_height() > 260.0;
                results_panel::weights(
                    ui,
                    ui.available_height() - if has_statistics { 54.0 } else { 0.0 },
                    shown,
                );
                if has_statistics {
                    results_panel::statistics(ui, snapshot, target);
                }
            }
            (Pane::Curves, ..) => results_panel::training(ui, ui.available_height(), shown),
            (Pane::Walk, ..) => self.walk.plot(ui, context, self.shows_all_chains),
            (Pane::Tally, ..) => self.walk.tally(ui, context),
            (Pane::Diffusion | Pane::Noising, ..) => self.diffusion.show(ui, pane, context),
            (Pane::Energy, ..) => self.energy.show(ui, context),
            (Pane::Gmm | Pane::Ebm, ..) => drop(energy_view::plot(ui, pane, context)),
            (Pane::Misfit, ..) => diagnostics::misfit(ui, context),
            (Pane::Densities, ..) => diagnostics::densities(ui, scenes),
            (Pane::Importance, ..) => diagnostics::importance(ui, snapshot),
            (Pane::Tails, ..) => diagnostics::tails(ui, scenes, target),
            (Pane::Sides, ..) => diagnostics::sides(ui, context),
        }
    }
}
