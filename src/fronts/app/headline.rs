//! The sentence over the pictures, and the one-minute tour that takes its place.

use egui::{Align, Button, Label, Layout, RichText, Ui, vec2};

use super::theme::{self, Colors};
use crate::fronts::lesson::Pane;
use crate::runs::preset::Preset;

/// For a preset that has no description of its own.
const GENERAL: &str = "MCMC finds the modes but cannot weigh them. LRDS, the Learned Reference-based Diffusion Sampler, learns their weights.";
const FRUGAL: &str =
    "A frugal run: the estimator finds the modes and weighs them, with no sampler.";
const SIZE: f32 = 14.0;

/// What each stop points at, and what it says. `None` is the panel of settings.
const TOUR: [(Option<Pane>, &str); 6] = [
    (
        Some(Pane::Target),
        "This is the target, the density that we want to sample. Each separate lump is a mode, and its label is its weight: its share of the mass.",
    ),
    (
        Some(Pane::Chains),
        "MCMC chains start in every mode and take small steps. If they cannot cross between modes, each mode just keeps the chains that it was given.",
    ),
    (
        Some(Pane::Fit),
        "The reference is fitted to the chains' draws. It gets each mode's shape right, and copies the weights of the chains.",
    ),
    (
        Some(Pane::Sampler),
        "LRDS turns noise into samples. It starts as a copy of the reference, and learns from the density alone how much mass each mode should get.",
    ),
    (
        Some(Pane::Weights),
        "Hollow bars are MCMC's, filled ones the sampler's, and the line is the truth. Point at a mode to light it up everywhere.",
    ),
    (
        None,
        "Now drag a slider, and watch the weights follow. The Gallery has other targets, Learn has lessons, and Details has everything else.",
    ),
];

#[derive(Default)]
pub struct Headline {
    /// The tour's stop, while it is under way.
    stop: Option<usize>,
}

impl Headline {
    /// What the tour points at, while it is under way.
    pub fn watched(&self) -> Option<Option<Pane>> {
        self.stop.map(|stop| TOUR[stop].0)
    }

    pub fn show(&mut self, ui: &mut Ui, preset: &Preset, may_tour: bool) {
        let has_sampler = preset.sampler_in_use().is_some();
        let offers_tour = may_tour && has_sampler;
        self.stop = self.stop.filter(|_| offers_tour);
        let text = match self.stop {
            Some(stop) => TOUR[stop].1,
            None if !preset.description.is_empty() => &preset.description,
            None if has_sampler => GENERAL,
            None => FRUGAL,
        };
        let fill = self
            .stop
            .map_or(egui::Color32::TRANSPARENT, |_| Colors::of(ui).accent.gamma_multiply(0.22));
        egui::Frame::new()
            .fill(fill)
            .corner_radius(6)
            .inner_margin(egui::Margin::symmetric(6, 4))
            .show(ui, |ui| {
                ui.allocate_ui_with_layout(
                    vec2(ui.available_width(), 22.0),
                    Layout::right_to_left(Align::Min),
                    |ui| {
                        if offers_tour {
                            self.buttons(ui);
                        }
                        ui.with_layout(Layout::top_down(Align::Min), |ui| {
                            // The pictures must not jump from stop to stop.
                            ui.set_min_height(self.stop.map_or(0.0, |_| {
                                if ui.available_width() < 520.0 { 70.0 } else { 36.0 }
                            }));
                            ui.add(Label::new(RichText::new(text).size(SIZE)).wrap());
                        });
                    },
                );
            });
    }

    /// From right to left.
    fn buttons(&mut self, ui: &mut Ui) {
        let Some(stop) = self.stop else {
            let button = ui
                .add(theme::primary_button(ui, "Take the tour"))
                .on_hover_text("What each picture shows, in a minute.");
            self.stop = button.clicked().then_some(0);
            return;
        };
        let next = Some(stop + 1).filter(|&next| next < TOUR.len());
        if ui
            .add(Button::new("×").frame_when_inactive(false))
            .accessible_name("End the tour")
            .clicked()
        {
            self.stop = None;
        }
        let name = next.map_or("Done".to_owned(), |next| format!("Next  {next}/{}", TOUR.len()));
        if ui
            .add_sized([84.0, 22.0], theme::primary_button(ui, &name))
            .accessible_name("On with the tour")
            .clicked()
        {
            self.stop = next;
        }
    }
}
