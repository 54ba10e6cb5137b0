//! Choosing a figure's format and size.

use egui::{Context, DragValue, Id, Modal};

use super::Figure;
use crate::fronts::app::dialogs::FileKind;
use crate::fronts::app::files::{Files, PathUse};
use crate::fronts::app::theme;

pub struct FigureDialog {
    name: String,
    figure: Figure,
    size: [u16; 2],
    is_svg: bool,
}

impl FigureDialog {
    pub fn new(name: String, figure: Figure) -> Option<Self> {
        (!figure.panels.is_empty()).then(|| Self {
            name,
            size: [1600, figure.height_for(1600)],
            figure,
            is_svg: false,
        })
    }

    /// Returns itself for as long as it stays open.
    pub fn show(mut self, context: &Context, files: &mut Files) -> Option<Self> {
        let modal = Modal::new(Id::unique("figure")).show(context, |ui| {
            ui.set_width(340.0);
            ui.label(theme::heading(format!("Export “{}”", self.name)));
            ui.label(theme::note("It is set on white, with axes, legend and colour bar."));
            ui.horizontal(|ui| {
                ui.selectable_value(&mut self.is_svg, false, "PNG");
                ui.selectable_value(&mut self.is_svg, true, "SVG");
                ui.separator();
                for (side, name) in ["Width", "Height"].into_iter().enumerate() {
                    let label = ui.weak(name);
                    let field = DragValue::new(&mut self.size[side])
                        .range(200..=8192)
                        .speed(4)
                        .suffix(" px")
                        .update_while_editing(false);
                    if ui.add(field).labelled_by(label.id).changed() && side == 0 {
                        self.size[1] = self.figure.height_for(self.size[0]);
                    }
                }
            });
            ui.horizontal(|ui| {
                [
                    ui.add(theme::primary_button(ui, "Save the figure…")).clicked(),
                    ui.button("Cancel").clicked(),
                ]
            })
            .inner
        });
        let [is_saved, is_cancelled] = modal.inner;
        if !is_saved {
            return (!is_cancelled && !modal.should_close()).then_some(self);
        }
        let kind = if self.is_svg {
            FileKind("the figure as SVG", &["svg"])
        } else {
            FileKind("the figure as PNG", &["png"])
        };
        let stem = self.name.to_lowercase().replace(|c: char| !c.is_alphanumeric(), "-");
        files.export(
            context,
            kind,
            &stem,
            PathUse::Render(Box::new(move || self.figure.encode(self.size, self.is_svg))),
        );
        None
    }
}
