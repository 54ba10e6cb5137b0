//! The Results view: the modes by weight, with the target's own picture; or what the weighted
//! samples say of each coordinate.

mod pairs;
mod portrait;
mod saved;
mod table;

use egui::{DragValue, Ui, UiBuilder};

pub use self::saved::SavedResultView;
use self::table::ROW_HEIGHT;
use super::canvas::Canvas;
use super::{form, theme};
use crate::fronts::worker::{PAIRED, Snapshot, TargetScene, has_portrait};
use crate::ground::words::percent;
use crate::methods::metrics::{Moments, Summary};
use crate::runs::method::Conclusion;

/// The most rows of derived quantities that show at once: in a tall window, and in a low one.
const DERIVED_ROWS: [f32; 2] = [4.5, 2.5];

#[derive(Default)]
pub struct ResultsView {
    /// The pair plot's first coordinate.
    pub first: usize,
    /// 0 for all the samples, or 1 more than a mode.
    part: usize,
    /// Unless the user has chosen, the modes are shown if the target has a picture of its own.
    pub shows_modes: Option<bool>,
    camera: portrait::Camera,
}

impl ResultsView {
    pub fn show(
        &mut self,
        ui: &mut Ui,
        canvas: &mut Canvas,
        snapshot: &Snapshot,
        target: &TargetScene,
    ) {
        let mut shows_modes = self.shows_modes.unwrap_or(has_portrait(&snapshot.resolved.target));
        ui.horizontal(|ui| {
            let pages = [
                (true, "Modes", "The modes by weight, and where each is."),
                (false, "Each coordinate", "Weighted means and quantiles, and a pair plot."),
            ];
            for (page, name, help) in pages {
                if ui.selectable_value(&mut shows_modes, page, name).on_hover_text(help).clicked() {
                    self.shows_modes = Some(page);
                }
            }
        });
        let summarised = snapshot
            .conclusion
            .as_deref()
            .and_then(|conclusion| Some((conclusion, conclusion.summary.as_ref()?)));
        match (shows_modes, summarised) {
            (true, _) => self.modes(ui, canvas, snapshot, target, summarised),
            (false, Some(summarised)) => self.coordinates(ui, canvas, snapshot, target, summarised),
            (false, None) => wait(ui),
        }
    }

    fn modes(
        &mut self,
        ui: &mut Ui,
        canvas: &mut Canvas,
        snapshot: &Snapshot,
        target: &TargetScene,
        summarised: Option<(&Conclusion, &Summary)>,
    ) {
        let names = &target.problem.modes.names;
        let sketch = snapshot.scenes.portrait.as_deref().and_then(Option::as_ref);
        let gap = ui.spacing().item_spacing.y;
        // A table's title, its heading and its rows.
        let height =
            |rows: f32| if rows > 0.0 { 18.0 + 2.0 * gap + (1.0 + rows) * ROW_HEIGHT } else { 0.0 };
        let is_low = ui.available_height() < 520.0 && sketch.is_some();
        let derived_rows =
            (target.problem.derived.count() as f32).min(DERIVED_ROWS[usize::from(is_low)]);
        let room = ui.available_height() - height(derived_rows);
        let mode_rows = match sketch {
            Some(_) => (names.len() as f32).min((0.25 * room / ROW_HEIGHT).floor().max(2.0) - 0.5),
            None => (room - height(1.0)) / ROW_HEIGHT,
        };
        if let Some(sketch) = sketch {
            portrait::title(ui, sketch);
            let room = ui.available_height() - height(derived_rows) - height(mode_rows) - gap;
            portrait::show(ui, canvas, &mut self.camera, sketch, room.max(60.0), names);
        }
        let Some((conclusion, summary)) =
            summarised.filter(|(conclusion, _)| conclusion.modes.len() == names.len())
        else {
            return wait(ui);
        };
        let title = |ui: &mut Ui, title: &str, note: &str| {
            ui.allocate_ui_with_layout(
                egui::vec2(ui.available_width(), 18.0),
                egui::Layout::left_to_right(egui::Align::Center),
                |ui| {
                    ui.label(theme::strong(title));
                    ui.add(egui::Label::new(theme::note(note)).truncate());
                },
            );
        };
        let copies = conclusion.modes.iter().filter(|own| own.copy_of.is_some()).count();
        // A built-in family's modes have start points, and no peaks.
        let coordinates =
            if target.problem.modes.basins().is_some() { &summary.names[..] } else { &[] };
        let note = match (copies, coordinates) {
            (1.., _) => format!("{copies} of {} are symmetric copies of another", names.len()),
            (0, [_, ..]) => "each with its peak".to_owned(),
            (0, []) => String::new(),
        };
        title(ui, "Modes by weight", &note);
        table::modes(
            ui,
            (&conclusion.modes, conclusion.estimate.best()),
            [names, coordinates],
            Some(summary),
            mode_rows,
        );
        let (names, rows): (Vec<String>, Vec<Moments>) = conclusion
            .derived
            .iter()
            .filter_map(|(name, moments)| Some((name.clone(), (*moments)?)))
            .unzip();
        if !rows.is_empty() {
            title(ui, "Derived", "the mean of a condition is its probability");
            table::moments(ui, "derived", &names, &rows, derived_rows);
        }
    }

    fn coordinates(
        &mut self,
        ui: &mut Ui,
        canvas: &mut Canvas,
        snapshot: &Snapshot,
        target: &TargetScene,
        (conclusion, summary): (&Conclusion, &Summary),
    ) {
        ui.horizontal(|ui| {
            ui.label(theme::strong("Weighted summary"));
            let parts: Vec<&str> = ["All modes"]
                .into_iter()
                .chain(
                    target.problem.modes.names.iter().map(String::as_str).take(summary.modes.len()),
                )
                .collect();
            self.part = self.part.min(parts.len() - 1);
            if parts.len() > 2 {
                self.part = form::choice(
                    ui,
                    "Mode to summarise",
                    "All the samples, or those of one mode.",
                    parts[self.part],
                    &parts,
                    Some(self.part),
                )
                .unwrap_or(self.part);
            }
            if let Some(found) = conclusion.predictive {
                let text = format!(
                    "On {} held-out rows: predictive log-likelihood {:.2}, {} right",
                    found.rows,
                    found.log_likelihood,
                    percent(found.accuracy)
                );
                ui.add(egui::Label::new(theme::note(text.replace(" -", " −"))).truncate());
            }
        });
        match self
            .part
            .checked_sub(1)
            .map_or(Some(&summary.overall), |mode| summary.modes[mode].as_ref())
        {
            Some(rows) => table::moments(ui, "summary", &summary.names, rows, 6.5),
            None => drop(ui.weak("No sample with any weight fell in this mode.")),
        }
        pair_title(ui, &mut self.first, summary.names.len());
        if let Some(pairs) = &snapshot.scenes.pairs {
            pairs::show(
                &mut ui.new_child(UiBuilder::new().max_rect(ui.available_rect_before_wrap())),
                canvas,
                (&pairs.columns, &pairs.modes),
                &target.problem.modes.names,
            );
        }
    }
}

fn wait(ui: &mut Ui) {
    ui.centered_and_justified(|ui| ui.weak("Waits for final samples that have some weight"));
}

/// With a choice of the `first` coordinate, if the `count` of them is too many for one plot.
fn pair_title(ui: &mut Ui, first: &mut usize, count: usize) {
    ui.horizontal(|ui| {
        ui.label(theme::strong("Pair plot"));
        ui.label(theme::note("resampled, by mode"));
        if let Some(last) = count.checked_sub(PAIRED).filter(|&last| last > 0) {
            let label = ui.weak("From coordinate");
            ui.add(DragValue::new(first).range(0..=last).speed(0.1)).labelled_by(label.id);
        }
    });
}
