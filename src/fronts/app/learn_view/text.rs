//! A step's words, beside its pictures.

use egui::{Align, Button, FontId, Label, Layout, RichText, Ui, vec2};

use super::{LearnView, Page};
use crate::fronts::app::document::Document;
use crate::fronts::app::files::Files;
use crate::fronts::app::theme::{self, Colors};
use crate::fronts::lesson::{Part, Step};
use crate::fronts::worker::Snapshot;

/// A part's sentence, or its question.
pub fn sentence(ui: &mut Ui, part: &Part, size: f32, is_latest: bool) {
    let colors = Colors::of(ui);
    let color = if is_latest { colors.text } else { colors.weak };
    let mut job = theme::with_hats_in(
        if part.question.is_empty() { "" } else { "Predict: " },
        color,
        theme::strong_font(size),
    );
    let words = theme::with_hats_in(
        &format!("{}{}", part.text, part.question),
        color,
        FontId::proportional(size),
    );
    words.sections.iter().for_each(|section| {
        job.append(
            &words.text[section.byte_range.start.0..section.byte_range.end.0],
            0.0,
            section.format.clone(),
        )
    });
    ui.add(Label::new(job).wrap());
}

impl LearnView {
    /// The side panel.
    pub fn panel(
        &mut self,
        ui: &mut Ui,
        document: &mut Document,
        snapshot: Option<&Snapshot>,
        files: &mut Files,
    ) {
        let Some(((_, page), step)) = self.place.zip(self.step().cloned()) else { return };
        let colors = Colors::of(ui);
        self.contents(ui, files);
        ui.separator();
        let shown = match page {
            Page::Part(index) => index + 1,
            _ => step.parts.len(),
        };
        let height = ui.available_height() - 34.0;
        let size = if height > 600.0 { 16.0 } else { 13.5 };
        ui.spacing_mut().scroll = egui::style::ScrollStyle::thin();
        egui::ScrollArea::vertical()
            .id_salt(self.place.map(|place| place.0))
            .auto_shrink(false)
            .max_height(height)
            .show(ui, |ui| {
                ui.spacing_mut().item_spacing.y = size - 7.0;
                ui.label(theme::with_hats_in(
                    &step.title,
                    colors.text,
                    theme::strong_font(1.3 * size),
                ));
                for (index, part) in step.parts[..shown].iter().enumerate() {
                    sentence(ui, part, size, index + 1 == shown);
                }
                // The rest would give the step's answer away.
                if shown == step.parts.len() {
                    if !step.invite.is_empty() || step.control.is_some() {
                        egui::Frame::new()
                            .fill(colors.backdrop)
                            .corner_radius(6)
                            .inner_margin(8)
                            .show(ui, |ui| {
                                ui.set_width(ui.available_width());
                                ui.spacing_mut().item_spacing.y = 4.0;
                                ui.label(theme::two_lines(
                                    ui,
                                    theme::strong("Try it  ").size(0.93 * size),
                                    RichText::new(&step.invite).size(0.93 * size),
                                ));
                                step.control.iter().for_each(|control| {
                                    drop(ui.horizontal_wrapped(|ui| {
                                        self.control(ui, control, document, snapshot)
                                    }))
                                });
                            });
                    }
                    self.formula(ui, &step, 1.15 * size, 0.88 * size);
                }
                if self.shows_notes && !step.notes.is_empty() {
                    ui.separator();
                    ui.label(RichText::new(&step.notes).weak());
                }
            });
        ui.add_space(4.0);
        ui.allocate_ui_with_layout(vec2(ui.available_width(), 24.0), Layout::right_to_left(Align::Center), |ui| {
            self.turn_buttons(ui, false);
            if !step.notes.is_empty() {
                ui.with_layout(Layout::left_to_right(Align::Center), |ui| {
                    ui.toggle_value(&mut self.shows_notes, "Notes").on_hover_text("For the speaker (N). While presenting, they get a window of their own.");
                });
            }
        });
    }

    /// From right to left.
    pub(super) fn turn_buttons(&mut self, ui: &mut Ui, is_presenting: bool) {
        for (is_forward, button) in
            [(true, theme::primary_button(ui, "Next →")), (false, Button::new("← Back"))]
        {
            let button =
                ui.add_enabled(self.neighbour(is_forward, is_presenting).is_some(), button);
            if button.on_hover_text("Or use the arrow keys, or a clicker.").clicked() {
                self.turn(is_forward, is_presenting);
            }
        }
    }

    /// The formula, and under it what its symbols mean, each in type of its own size.
    pub(super) fn formula(&mut self, ui: &mut Ui, step: &Step, size: f32, text_size: f32) {
        if !step.formula.is_empty() {
            ui.vertical_centered(|ui| self.typesetter.show(ui, &step.formula, size));
        }
        ui.spacing_mut().item_spacing.y = 0.15 * text_size;
        for (tex, meaning) in &step.symbols {
            ui.horizontal_top(|ui| {
                let size = vec2(4.4 * text_size, 1.3 * text_size);
                ui.allocate_ui_with_layout(size, Layout::top_down(Align::Max), |ui| {
                    ui.set_min_size(size);
                    ui.add_space(0.12 * text_size);
                    self.typesetter.show(ui, tex, 1.1 * text_size);
                });
                ui.add(
                    Label::new(theme::with_hats_in(
                        meaning,
                        Colors::of(ui).weak,
                        FontId::proportional(text_size),
                    ))
                    .wrap(),
                );
            });
        }
    }

    /// In place of the pictures.
    pub fn recap(&self, ui: &mut Ui, size: f32) {
        let Some((lesson, _)) = self.place.and_then(|(place, _)| self.at(place)) else { return };
        let area = ui.available_rect_before_wrap();
        let column =
            area.shrink2(vec2((0.5 * area.width() - 21.0 * size).max(8.0), 0.08 * area.height()));
        egui::ScrollArea::vertical().show(
            &mut ui.new_child(egui::UiBuilder::new().max_rect(column)),
            |ui| {
                ui.spacing_mut().item_spacing.y = size;
                ui.label(theme::strong(format!("Recap: {}", lesson.title)).size(1.25 * size));
                for line in &lesson.recap {
                    ui.horizontal_top(|ui| {
                        ui.label(RichText::new("•").size(size).weak());
                        ui.add(
                            Label::new(theme::with_hats_in(
                                line,
                                Colors::of(ui).text,
                                FontId::proportional(size),
                            ))
                            .wrap(),
                        );
                    });
                }
            },
        );
    }
}
