//! Presenting, and the list of shortcuts.

use egui::{Context, Id, Modal, ViewportCommand};

use super::desktop::COMMAND_KEY;
use super::theme;

/// While presenting, the window is magnified until it is about this many points wide and high.
const PRESENTED: egui::Vec2 = egui::vec2(1060.0, 596.0);

/// Otherwise it is magnified only where it would be larger than this, as on an unscaled 4K screen.
const ROOMY: egui::Vec2 = egui::vec2(1900.0, 1000.0);

const SHORTCUTS: [(&str, &str); 17] = [
    ("Space", "Play or pause"),
    ("S,  D", "One step, and the next stage"),
    ("[  and  ]", "Slower and faster"),
    ("R", "Run again from the start"),
    ("→ ←,  Page Down and Up", "On and back through a lesson"),
    ("N", "A lesson's notes for the speaker"),
    ("F5,  Esc", "Present, and stop"),
    ("Ctrl+1 to Ctrl+8", "The views, from left to right"),
    ("T", "The light or the dark theme"),
    ("Ctrl+plus, minus, 0", "Zoom the window"),
    ("Tab,  Shift+Tab", "From control to control; Enter presses one, Esc leaves it"),
    ("Arrows,  Page Up and Down", "Pan and zoom a plot that has the focus"),
    ("Ctrl+O", "Open a preset, a saved run or a lesson"),
    ("Ctrl+S,  Ctrl+Shift+S", "Save the preset, and save it as"),
    ("Ctrl+Z,  Ctrl+Shift+Z", "Undo and redo"),
    ("Right click on a plot", "Export it; the Export menu lists the plots too"),
    ("F1", "This sheet"),
];

#[derive(Default)]
pub struct Chrome {
    /// While presenting, the zoom to go back to.
    pub usual_zoom: Option<f32>,
    pub shows_help: bool,
    pub shows_gallery: bool,
    pub has_details: bool,
    /// The zoom last chosen for the window's size. Once the user chooses another, theirs stays.
    pub fitted_zoom: Option<f32>,
}

impl Chrome {
    pub fn is_presenting(&self) -> bool {
        self.usual_zoom.is_some()
    }

    pub fn toggle_presenting(&mut self, context: &Context) {
        match self.usual_zoom.take() {
            Some(zoom) => context.set_zoom_factor(zoom),
            None => self.usual_zoom = Some(context.zoom_factor()),
        }
        context.send_viewport_cmd(ViewportCommand::Fullscreen(self.is_presenting()));
    }

    pub fn show(&mut self, context: &Context) {
        let size = context.content_rect().size() * context.zoom_factor();
        if self.is_presenting() {
            let zoom = (size / PRESENTED).min_elem().clamp(1.0, 8.0);
            if (zoom - context.zoom_factor()).abs() > 0.02 {
                context.set_zoom_factor(zoom);
            }
        } else if context.zoom_factor() == self.fitted_zoom.unwrap_or(1.0) {
            let zoom = ((4.0 * (size / ROOMY).min_elem()).floor() / 4.0).clamp(1.0, 4.0);
            if zoom != context.zoom_factor() {
                context.set_zoom_factor(*self.fitted_zoom.insert(zoom));
            }
        }
        if !self.shows_help {
            return;
        }
        let modal = Modal::new(Id::unique("help")).show(context, |ui| {
            ui.label(theme::heading("Keyboard shortcuts"));
            egui::Grid::new("shortcuts").striped(true).spacing([24.0, 1.0]).show(ui, |ui| {
                for (keys, action) in SHORTCUTS {
                    ui.label(theme::strong(keys.replace("Ctrl", COMMAND_KEY)));
                    ui.label(action);
                    ui.end_row();
                }
            });
            ui.button("Close").clicked()
        });
        self.shows_help = !modal.inner && !modal.should_close();
    }
}
