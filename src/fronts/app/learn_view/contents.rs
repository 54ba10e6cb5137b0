//! The list of lessons: as a page before any has begun, and as a menu within one.

use egui::{Align, Button, Layout, RichText, Ui, vec2};

use super::{LearnView, Page};
use crate::fronts::app::dialogs::FileKind;
use crate::fronts::app::files::Files;
use crate::fronts::app::form::chosen;
use crate::fronts::app::theme::{self, Colors};

fn open_own(ui: &mut Ui, files: &mut Files) {
    let button = ui
        .button("Open a lesson of your own…")
        .on_hover_text("A lesson is a RON file. The manual's page on teaching gives the format.");
    if button.clicked() {
        files.choose_to_open(ui.ctx(), FileKind("a lesson", &["ron"]));
    }
}

impl LearnView {
    pub fn welcome(&mut self, ui: &mut Ui, files: &mut Files) {
        let mut wish = None;
        let width = ui.available_width().min(720.0);
        let column = egui::Rect::from_center_size(
            ui.available_rect_before_wrap().center(),
            vec2(width, ui.available_height()),
        );
        let ui = &mut ui.new_child(egui::UiBuilder::new().max_rect(column));
        egui::ScrollArea::vertical().show(ui, |ui| {
            ui.add_space(10.0);
            ui.label(theme::strong("Multi-modal sampling in half an hour").size(20.0));
            let line = "Each step is a real run, with one thing to change. The arrow keys or a clicker move on, and F5 turns the steps into slides.";
            ui.label(RichText::new(line).size(14.5).weak());
            ui.add_space(6.0);
            ui.with_layout(Layout::top_down_justified(Align::Min), |ui| {
                ui.spacing_mut().button_padding = vec2(14.0, 7.0);
                for (index, lesson) in self.lessons().enumerate() {
                    let title = theme::strong(format!("{}  {}\n", index + 1, lesson.title)).size(15.0);
                    let text = theme::two_lines(ui, title, RichText::new(&lesson.summary).weak());
                    if ui.add(Button::new(text).fill(Colors::of(ui).panel).wrap()).accessible_name(format!("Begin lesson {}", index + 1)).clicked() {
                        wish = Some(index);
                    }
                }
            });
            open_own(ui, files);
        });
        wish.into_iter().for_each(|index| self.open((index, 0), Page::Part(0)));
    }

    /// The present lesson's title, which opens the list of all, and a button for each of its steps.
    pub(super) fn contents(&mut self, ui: &mut Ui, files: &mut Files) {
        let Some((place, (lesson, _))) =
            self.place.and_then(|(place, _)| Some((place, self.at(place)?)))
        else {
            return;
        };
        let mut wish = None;
        let title = Button::new(format!("{}  {} ▾", place.0 + 1, lesson.title)).wrap();
        let (button, _) = egui::containers::menu::MenuButton::from_button(title).ui(ui, |ui| {
            for (index, lesson) in self.lessons().enumerate() {
                if chosen(
                    ui.button(format!("{}  {}", index + 1, lesson.title))
                        .on_hover_text(&lesson.summary),
                    ui,
                ) {
                    wish = Some((index, 0));
                }
            }
            ui.separator();
            open_own(ui, files);
        });
        button.accessible_name("Lessons");
        ui.horizontal_wrapped(|ui| {
            for (number, step) in lesson.steps.iter().enumerate() {
                let name = format!("{}.{}", place.0 + 1, number + 1);
                let button = ui
                    .selectable_label(number == place.1, &name)
                    .accessible_name(format!("Go to step {name}"));
                if button.on_hover_text(&step.title).clicked() {
                    wish = Some((place.0, number));
                }
            }
        });
        wish.into_iter().for_each(|place| self.open(place, Page::Part(0)));
    }
}
