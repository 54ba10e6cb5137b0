//! The one thing that a step invites the user to change.

use egui::{Button, Slider, Ui};

use super::LearnView;
use crate::fronts::app::document::Document;
use crate::fronts::app::form;
use crate::fronts::lesson::Control;
use crate::fronts::worker::Snapshot;
use crate::ground::settings::Kind;
use crate::ground::words::brief;
use crate::runs::preset::Preset;

impl LearnView {
    /// From left to right.
    pub(super) fn control(
        &mut self,
        ui: &mut Ui,
        control: &Control,
        document: &mut Document,
        snapshot: Option<&Snapshot>,
    ) {
        let with = |setting: &str, value: &str| {
            let mut preset = document.preset.clone();
            preset.set(&[(setting, value)]).ok().map(|()| preset)
        };
        let changed = match control {
            Control::Slider { setting, label, min, max } => {
                let look_up = |preset: &Preset| {
                    preset
                        .numeric_fields()
                        .into_iter()
                        .find(|(field, _)| field.key == **setting)
                        .and_then(|(field, value)| Some((field.kind, value?)))
                };
                let (kind, mut value) = look_up(&document.preset)
                    .or_else(|| look_up(&snapshot?.resolved))
                    .unwrap_or((Kind::Switch, *min));
                let slider = Slider::new(&mut value, *min..=*max)
                    .clamping(egui::SliderClamping::Edits)
                    .custom_formatter(|value, _| form::rounded(value))
                    .custom_parser(form::parse_number)
                    .update_while_editing(false);
                let slider = if matches!(kind, Kind::Integer { .. }) {
                    slider.integer()
                } else {
                    slider.logarithmic(*min > 0.0 && *max > 30.0 * min)
                };
                let label = ui.label(label);
                ui.spacing_mut().slider_width =
                    (ui.available_size_before_wrap().x - 76.0).clamp(60.0, 200.0);
                ui.add(slider)
                    .labelled_by(label.id)
                    .changed()
                    .then(|| with(setting, &brief(value)))
                    .flatten()
            }
            Control::Choice { setting, options } => {
                self.choice.take_if(|(seen, _)| *seen != document.preset);
                let current = || {
                    options.iter().position(|(_, value)| {
                        with(setting, value).as_ref() == Some(&document.preset)
                    })
                };
                let current =
                    self.choice.get_or_insert_with(|| (document.preset.clone(), current())).1;
                let picked =
                    options.iter().enumerate().fold(None, |picked, (index, (label, value))| {
                        ui.add(Button::new(label).selected(current == Some(index)))
                            .clicked()
                            .then_some(value)
                            .or(picked)
                    });
                picked.and_then(|value| with(setting, value))
            }
        };
        changed.into_iter().for_each(|preset| document.play_with(preset));
    }
}
