//! The gallery: every built-in preset, by purpose, with a thumbnail and a line.

use std::collections::HashMap;

use crossbeam_channel::{Receiver, unbounded};
use egui::{Align, Context, Id, Layout, Modal, Rect, Sense, Ui, UiBuilder, Vec2, vec2};
use egui_plot::{PlotBounds, PlotTransform};

use super::plot_painter::Textures;
use super::theme::{self, Colors};
use crate::fronts::worker::{Sketch, thumbnail};
use crate::runs::preset::BuiltIn;

const CARD: Vec2 = vec2(310.0, 104.0);
const GAP: f32 = 8.0;

/// Each purpose, with its presets' names and titles.
const GROUPS: [(&str, &[(&str, &str)]); 9] = [
    (
        "Start here",
        &[("welcome", "Three modes"), ("rings", "Rings"), ("checkerboard", "Checkerboard")],
    ),
    ("Make your own", &[("formula", "Type a formula"), ("paint", "Paint a density")]),
    (
        "Real science",
        &[
            ("planet", "A planet's period"),
            ("two-planets", "One planet, or two?"),
            ("galaxies", "Galaxy velocities"),
            ("sensors", "Locating sensors"),
            ("mueller-brown", "Müller–Brown"),
            ("double-well-4", "Four particles"),
            ("phi4-lattice", "The φ⁴ lattice"),
        ],
    ),
    (
        "The paper's targets",
        &[("two-modes", "Two modes"), ("many-modes", "Many modes"), ("phi4", "The φ⁴ field")],
    ),
    (
        "What the reference does",
        &[
            ("gaussian-collapse", "One Gaussian collapses"),
            ("rings-ebm", "Rings, with an energy"),
            ("checkerboard-ebm", "Squares, with an energy"),
            ("rings-gmm-vs-ebm", "Mixture against energy"),
        ],
    ),
    (
        "Hard and easy cases",
        &[
            ("mcmc-suffices", "When MCMC is enough"),
            ("ill-conditioned", "Narrow, tilted modes"),
            ("forty-modes", "Forty modes"),
            ("funnel", "A funnel"),
            ("many-well", "Too many modes"),
        ],
    ),
    (
        "Logistic regression",
        &[
            ("ionosphere", "Ionosphere"),
            ("sonar", "Sonar"),
            ("german-credit", "German credit"),
            ("breast-cancer", "Breast cancer"),
        ],
    ),
    (
        "As published",
        &[
            ("two-modes-paper", "Two modes, as published"),
            ("many-modes-paper", "Many modes, as published"),
            ("rings-paper", "Rings, as published"),
            ("checkerboard-paper", "Checkerboard, as published"),
            ("phi4-paper", "The φ⁴ field, as published"),
            ("ionosphere-paper", "Ionosphere, as published"),
            ("sonar-paper", "Sonar, as published"),
            ("german-credit-paper", "German credit, as published"),
            ("breast-cancer-paper", "Breast cancer, as published"),
            ("rings-ebm-paper", "Rings with an energy, as published"),
            ("checkerboard-ebm-paper", "Squares with an energy, as published"),
        ],
    ),
    (
        "Studies of one setting",
        &[
            ("sweep-distance", "The distance between modes"),
            ("sweep-dimension", "The dimension"),
            ("sweep-modes", "The number of modes"),
            ("sweep-components", "The number of Gaussians"),
            ("sweep-reference-weight", "The reference's weights"),
            ("sweep-reference-shift", "The reference's means"),
            ("sweep-reference-width", "The reference's width"),
            ("sweep-sigma", "The rivals' σ"),
            ("sweep-phi4", "The tilt of φ⁴"),
        ],
    ),
];

pub fn title(name: &str) -> &str {
    GROUPS
        .iter()
        .flat_map(|group| group.1)
        .find(|entry| entry.0 == name)
        .map_or(name, |entry| entry.1)
}

#[derive(Default)]
pub struct Gallery {
    thumbnails: HashMap<&'static str, Option<Sketch>>,
    /// From the thread that draws them, which starts when the gallery is first opened.
    arrivals: Option<Receiver<(&'static str, Option<Sketch>)>>,
}

fn draw_thumbnails(context: &Context) -> Receiver<(&'static str, Option<Sketch>)> {
    let (outlet, arrivals) = unbounded();
    let context = context.clone();
    std::thread::spawn(move || {
        let built_ins =
            GROUPS.iter().flat_map(|group| group.1).filter_map(|entry| BuiltIn::named(entry.0));
        for built_in in built_ins {
            if outlet.send((built_in.name, thumbnail(built_in.preset()).ok())).is_err() {
                return;
            }
            context.request_repaint();
        }
    });
    arrivals
}

impl Gallery {
    pub fn is_drawn(&self) -> bool {
        self.thumbnails.len() == BuiltIn::described().count()
    }

    /// Returns the preset that was picked.
    pub fn show(
        &mut self,
        context: &Context,
        textures: &mut Textures,
        is_open: &mut bool,
    ) -> Option<&'static BuiltIn> {
        if !*is_open {
            return None;
        }
        self.thumbnails
            .extend(self.arrivals.get_or_insert_with(|| draw_thumbnails(context)).try_iter());
        let room = context.content_rect().size() - vec2(56.0, 96.0);
        let columns = ((room.x / (CARD.x + GAP)) as usize).clamp(1, 4);
        let mut picked = None;
        let modal = Modal::new(Id::unique("gallery")).show(context, |ui| {
            ui.set_width(columns as f32 * (CARD.x + GAP) + 8.0);
            let is_closed = ui.horizontal(|ui| {
                ui.label(theme::strong("Gallery").size(18.0));
                ui.with_layout(Layout::right_to_left(Align::Center), |ui| {
                    ui.button("Close").clicked()
                })
                .inner
            });
            ui.spacing_mut().scroll = egui::style::ScrollStyle::solid();
            egui::ScrollArea::vertical()
                .min_scrolled_height(room.y)
                .max_height(room.y)
                .auto_shrink(false)
                .show(ui, |ui| {
                    ui.spacing_mut().item_spacing = Vec2::splat(GAP);
                    for (purpose, entries) in GROUPS {
                        ui.label(theme::heading(purpose));
                        for row in entries.chunks(columns) {
                            ui.horizontal(|ui| {
                                row.iter().for_each(|entry| {
                                    picked = self.card(ui, textures, *entry).or(picked)
                                })
                            });
                        }
                    }
                });
            is_closed.inner
        });
        *is_open = picked.is_none() && !modal.inner && !modal.should_close();
        picked
    }

    fn card(
        &self,
        ui: &mut Ui,
        textures: &mut Textures,
        (name, title): (&str, &str),
    ) -> Option<&'static BuiltIn> {
        let (built_in, line) = BuiltIn::described().find(|(built_in, _)| built_in.name == name)?;
        let colors = Colors::of(ui);
        let button = ui
            .add(egui::Button::new("").min_size(CARD).sense(Sense::click()))
            .accessible_name(name);
        let inside = button.rect.shrink(6.0);
        let picture = Rect::from_min_size(inside.min, Vec2::splat(inside.height()));
        ui.painter().rect_filled(picture, 4.0, colors.plot);
        if let Some(Some(sketch)) =
            self.thumbnails.get(name).filter(|_| ui.is_rect_visible(picture))
        {
            let bounds = sketch.framed(picture.size().into());
            let transform = PlotTransform::new(
                picture,
                PlotBounds::from_min_max(bounds.min, bounds.max),
                false,
            );
            textures.painter(ui, "Thumbnail", transform, Default::default()).sketch(sketch, true);
        }
        let ui = &mut ui.new_child(
            UiBuilder::new()
                .max_rect(inside.with_min_x(picture.right() + 8.0))
                .layout(Layout::top_down(Align::Min)),
        );
        ui.spacing_mut().item_spacing.y = 2.0;
        ui.label(theme::strong(title));
        ui.add(egui::Label::new(theme::note(line)).wrap());
        button.on_hover_text(format!("On the command line: {name}")).clicked().then_some(built_in)
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn every_built_in_is_listed_once() {
        let mut listed: Vec<&str> =
            super::GROUPS.iter().flat_map(|group| group.1).map(|entry| entry.0).collect();
        let mut all: Vec<&str> =
            crate::runs::preset::GALLERY.iter().map(|built_in| built_in.name).collect();
        listed.sort_unstable();
        all.sort_unstable();
        assert_eq!(listed, all);
    }
}
