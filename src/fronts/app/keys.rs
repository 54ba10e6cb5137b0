//! The keyboard, dropped files, and the window's close button.

use egui::{Key, KeyboardShortcut, Modifiers, Theme, Ui};

use super::files::{DOCUMENT, Intent};
use super::transport::{self, Action};
use super::{App, Tab};
use crate::fronts::worker::Command;

const DIGITS: [Key; 8] =
    [Key::Num1, Key::Num2, Key::Num3, Key::Num4, Key::Num5, Key::Num6, Key::Num7, Key::Num8];

fn pressed(ui: &Ui, modifiers: Modifiers, key: Key) -> bool {
    ui.input_mut(|input| input.consume_shortcut(&KeyboardShortcut::new(modifiers, key)))
}

impl App {
    pub(super) fn handle_input(&mut self, ui: &Ui) {
        if !self.files.is_asking()
            && self.figure.is_none()
            && !self.chrome.shows_help
            && !self.chrome.shows_gallery
        {
            self.file_keys(ui);
            self.view_keys(ui);
            // A text field has its own letters, and a focused control its own space bar and arrows.
            if !ui.ctx().text_edit_focused() && !egui::Popup::is_any_open(ui.ctx()) {
                self.playback_keys(ui, ui.memory(|memory| memory.focused().is_none()));
            }
        }
        for file in ui.input(|input| input.raw.dropped_files.clone()) {
            self.files.receive(
                ui.ctx(),
                file.path(),
                &mut self.document,
                self.tab == Tab::Evidence,
            );
        }
        if self.screenshot.is_none()
            && ui.input(|input| input.viewport().close_requested())
            && self.document.is_edited()
        {
            ui.ctx().send_viewport_cmd(egui::ViewportCommand::CancelClose);
            self.files.request(ui.ctx(), Intent::Quit, &mut self.document);
        }
    }

    fn file_keys(&mut self, ui: &Ui) {
        let shifted = Modifiers::COMMAND | Modifiers::SHIFT;
        if pressed(ui, shifted, Key::S) {
            self.files.save_as(ui.ctx(), &self.document);
        } else if pressed(ui, Modifiers::COMMAND, Key::S) {
            self.files.save(ui.ctx(), &mut self.document);
        } else if pressed(ui, Modifiers::COMMAND, Key::O) {
            self.files.choose_to_open(ui.ctx(), DOCUMENT);
        } else if !ui.ctx().text_edit_focused() {
            if pressed(ui, shifted, Key::Z) || pressed(ui, Modifiers::COMMAND, Key::Y) {
                self.document.redo();
            } else if pressed(ui, Modifiers::COMMAND, Key::Z) {
                self.document.undo();
            }
        }
    }

    fn view_keys(&mut self, ui: &Ui) {
        self.chrome.shows_help |= pressed(ui, Modifiers::NONE, Key::F1);
        let is_leaving = self.chrome.is_presenting()
            && !egui::Popup::is_any_open(ui.ctx())
            && pressed(ui, Modifiers::NONE, Key::Escape);
        if pressed(ui, Modifiers::NONE, Key::F5) || is_leaving {
            self.chrome.toggle_presenting(ui.ctx());
        }
        if let Some((_, (tab, ..))) = DIGITS
            .into_iter()
            .zip(self.tabs())
            .find(|(digit, _)| pressed(ui, Modifiers::COMMAND, *digit))
        {
            self.tab = tab;
        }
    }

    fn playback_keys(&mut self, ui: &Ui, has_no_focus: bool) {
        let plain = |key: Key| pressed(ui, Modifiers::NONE, key);
        let gear = self.session.options.gear();
        if has_no_focus && plain(Key::Space) {
            transport::act(Action::Play, &mut self.session, &mut self.playhead);
        } else if plain(Key::S) {
            transport::act(Action::Step, &mut self.session, &mut self.playhead);
        } else if plain(Key::D) {
            transport::act(Action::NextStage, &mut self.session, &mut self.playhead);
        } else if plain(Key::N) {
            self.learn_view.shows_notes = !self.learn_view.shows_notes;
        } else if plain(Key::R) {
            [Command::Reset, Command::Run]
                .into_iter()
                .for_each(|command| self.session.send(command));
        } else if plain(Key::OpenBracket) {
            self.session.options.shift(gear + 1);
        } else if plain(Key::CloseBracket) {
            self.session.options.shift(gear.saturating_sub(1));
        } else if plain(Key::T) {
            ui.ctx().set_theme(Theme::from_dark_mode(ui.ctx().theme() == Theme::Light));
        }
        // A clicker must work wherever the focus was left.
        for (is_forward, page, arrow) in
            [(true, Key::PageDown, Key::ArrowRight), (false, Key::PageUp, Key::ArrowLeft)]
        {
            if self.tab == Tab::Learn && (plain(page) || (has_no_focus && plain(arrow))) {
                self.learn_view.turn(is_forward, self.chrome.is_presenting());
            }
        }
    }
}
