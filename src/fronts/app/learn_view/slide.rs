//! A step as slides: a title, one picture and one line, for the back of a room.

use egui::{Align, Layout, RichText, Ui, ViewportBuilder, ViewportId, vec2};

use super::text::sentence;
use super::{LearnView, Page};
use crate::fronts::app::document::Document;
use crate::fronts::app::theme::{self, Colors};
use crate::fronts::worker::Snapshot;

const TITLE_SIZE: f32 = 26.0;
pub const LINE_SIZE: f32 = 19.0;

impl LearnView {
    /// Returns whether the picture belongs below it; other slides are drawn whole.
    pub fn slide(&mut self, ui: &mut Ui) -> bool {
        let Some(((place, page), step)) = self.place.zip(self.step().cloned()) else {
            return false;
        };
        if page == Page::Recap {
            self.recap(ui, 1.2 * LINE_SIZE);
            return false;
        }
        let title = format!("{}.{}  {}", place.0 + 1, place.1 + 1, step.title);
        ui.vertical_centered(|ui| {
            ui.label(theme::with_hats_in(
                &title,
                Colors::of(ui).text,
                theme::strong_font(TITLE_SIZE),
            ))
        });
        if page == Page::Formula {
            let area = ui.available_rect_before_wrap();
            let column = area.shrink2(vec2(0.1 * area.width(), 0.0)).with_min_y(
                area.top() + (0.24 - 0.04 * step.symbols.len() as f32).max(0.0) * area.height(),
            );
            egui::ScrollArea::vertical().show(
                &mut ui.new_child(egui::UiBuilder::new().max_rect(column)),
                |ui| {
                    ui.spacing_mut().item_spacing.y = LINE_SIZE;
                    self.formula(ui, &step, 2.0 * LINE_SIZE, LINE_SIZE + 1.0);
                },
            );
        }
        page != Page::Formula
    }

    /// The line under the picture.
    pub fn caption(&self, ui: &mut Ui) {
        if let Some(part) = self.part() {
            ui.vertical_centered(|ui| sentence(ui, part, LINE_SIZE, true));
        }
    }

    /// From right to left: the ways on and back and, once the step is revealed, its control.
    pub fn slide_controls(
        &mut self,
        ui: &mut Ui,
        document: &mut Document,
        snapshot: Option<&Snapshot>,
    ) {
        self.turn_buttons(ui, true);
        let step = self.step().filter(|step| {
            self.place.map(|place| place.1) == Some(Page::Part(step.parts.len() - 1))
        });
        if let Some((control, invite)) =
            step.and_then(|step| Some((step.control.clone()?, step.invite.clone())))
        {
            let size = vec2(310.0, 22.0);
            let row =
                ui.allocate_ui_with_layout(size, Layout::left_to_right(Align::Center), |ui| {
                    ui.set_min_size(size);
                    self.control(ui, &control, document, snapshot);
                });
            row.response.on_hover_text(invite);
        }
    }

    /// A window of its own, which the speaker keeps on another screen.
    pub fn speakers_window(&mut self, context: &egui::Context) {
        let Some(step) = self.step().filter(|_| self.shows_notes).cloned() else { return };
        let next = self.neighbour(true, true).and_then(|(place, page)| match page {
            Page::Part(index) => self.at(place).map(|(_, step)| {
                format!("{}{}", step.parts[index].text, step.parts[index].question)
            }),
            Page::Formula => Some("the formula".to_owned()),
            Page::Recap => Some("the recap".to_owned()),
        });
        let builder = ViewportBuilder::default()
            .with_title("Speaker's notes")
            .with_inner_size([360.0, 240.0]);
        context.show_viewport_immediate(ViewportId::from_hash_of("notes"), builder, |ui, _| {
            egui::CentralPanel::default().show(ui, |ui| {
                ui.label(theme::heading(&step.title));
                ui.label(&step.notes);
                ui.label(theme::two_lines(
                    ui,
                    theme::strong("Try it  "),
                    RichText::new(&step.invite),
                ));
                ui.label(
                    RichText::new(format!("Next: {}", next.as_deref().unwrap_or("the end"))).weak(),
                );
            });
            let pressed = |keys: [egui::Key; 2]| {
                ui.input_mut(|input| {
                    keys.into_iter().any(|key| input.consume_key(egui::Modifiers::NONE, key))
                })
            };
            // A clicker must work whichever window has the focus.
            for (is_forward, keys) in [
                (true, [egui::Key::PageDown, egui::Key::ArrowRight]),
                (false, [egui::Key::PageUp, egui::Key::ArrowLeft]),
            ] {
                if pressed(keys) {
                    self.turn(is_forward, true);
                }
            }
            self.shows_notes &= !ui.input(|input| input.viewport().close_requested());
        });
    }
}
