//! Catching what a plot draws. A plot that is asked for is drawn once more, in the light theme and
//! unseen, and hands over its marks.

use std::sync::{Arc, Mutex, PoisonError};

use egui::{Context, Id, Response, Theme, Ui};

use super::{Figure, Panel};
use crate::fronts::app::charts::Swatch;
use crate::fronts::app::form::chosen;

#[derive(Default)]
struct PlotCapture {
    /// The plots of this pass, and of the one before.
    offered: [Vec<String>; 2],
    asked: Option<String>,
    catching: Option<(String, Figure)>,
}

fn with<T>(context: &Context, work: impl FnOnce(&mut PlotCapture) -> T) -> T {
    let press = context.data_mut(|data| {
        Arc::clone(data.get_temp_mut_or_default::<Arc<Mutex<PlotCapture>>>(Id::unique("press")))
    });
    work(&mut press.lock().unwrap_or_else(PoisonError::into_inner))
}

/// Comes before everything else in a pass. Returns what the pass before it caught.
pub fn begin(ui: &mut Ui) -> Option<(String, Figure)> {
    let (caught, is_catching) = with(ui.ctx(), |press| {
        press.offered = [Vec::new(), std::mem::take(&mut press.offered[0])];
        let caught = std::mem::replace(
            &mut press.catching,
            press.asked.take().map(|name| (name, Figure::default())),
        );
        (caught, press.catching.is_some())
    });
    if is_catching {
        ui.set_style(ui.ctx().style_of(Theme::Light));
        ui.ctx().request_discard("a figure was drawn");
        ui.ctx().request_repaint();
    }
    caught
}

pub fn ask(context: &Context, name: &str) {
    with(context, |press| press.asked = Some(name.to_owned()));
    context.request_repaint();
}

/// The plots on the screen.
pub fn offered(context: &Context) -> Vec<String> {
    with(context, |press| press.offered[1].clone())
}

/// Lists a plot for export, and gives it a menu under the right button.
pub fn offer(name: &str, response: &Response, has_menu: bool) {
    with(&response.ctx, |press| {
        if !press.offered[0].iter().any(|other| other == name) {
            press.offered[0].push(name.to_owned());
        }
    });
    if has_menu {
        response.context_menu(|ui| {
            if chosen(ui.button("Export as a figure…"), ui) {
                ask(ui.ctx(), name);
            }
        });
    }
}

pub fn is_catching(context: &Context, name: &str) -> bool {
    with(context, |press| press.catching.as_ref().is_some_and(|(wanted, _)| wanted == name))
}

pub fn hand_over(context: &Context, panel: Panel, legend: Vec<(Swatch, String)>) {
    with(context, |press| {
        if let Some((_, figure)) = &mut press.catching {
            figure.panels.push(panel);
            if figure.legend.is_empty() && legend.len() <= 24 {
                figure.legend = legend;
            }
        }
    });
}
