//! A finished run, kept on the screen to be compared with the next.

use std::sync::Arc;

use super::canvas::Canvas;
use super::form::rounded;
use super::pipeline_view::PipelineView;
use crate::fronts::worker::Snapshot;
use crate::runs::preset::Preset;

/// More changes than this are only counted.
const MAX_NAMED: usize = 2;

pub struct Pin {
    pub snapshot: Arc<Snapshot>,
    pub preset: Preset,
    /// Its own, since its target may lie elsewhere.
    pub canvas: Canvas,
    pub view: PipelineView,
    /// The preset last compared, and how it differs.
    compared: Option<(Preset, String)>,
}

impl Pin {
    pub fn new(context: &egui::Context, snapshot: Arc<Snapshot>, preset: Preset) -> Self {
        Self {
            snapshot,
            preset,
            canvas: Canvas::new(context, false),
            view: PipelineView::default(),
            compared: None,
        }
    }

    /// How `now` differs from it, in words.
    pub fn changes(&mut self, now: &Preset) -> &str {
        self.compared.take_if(|(seen, _)| seen != now);
        &self.compared.get_or_insert_with(|| (now.clone(), changes(&self.preset, now))).1
    }
}

fn changes(before: &Preset, now: &Preset) -> String {
    let kinds = [
        [before, now].map(|preset| preset.target.label()),
        [before, now].map(|preset| preset.sampler.label()),
        [before, now].map(|preset| preset.sampler.get().recipe().unwrap_or("no recipe")),
    ];
    let mut changes: Vec<String> = kinds
        .into_iter()
        .filter(|[old, new]| old != new)
        .map(|[old, new]| format!("{old} → {new}"))
        .collect();
    changes
        .extend((before.seed != now.seed).then(|| format!("seed {} → {}", before.seed, now.seed)));
    let earlier = before.numeric_fields();
    for (field, new) in now.numeric_fields() {
        if let Some((_, old)) =
            earlier.iter().find(|(other, old)| other.key == field.key && *old != new)
        {
            let [old, new] = [*old, new].map(|value| value.map_or("auto".to_owned(), rounded));
            changes.push(format!("{} {old} → {new}", field.label));
        }
    }
    match changes.len() {
        0 if before == now => "the same so far; change a setting".to_owned(),
        0 => "other settings".to_owned(),
        count if count > MAX_NAMED => {
            format!("{}, and {} more", changes[..MAX_NAMED].join(", "), count - MAX_NAMED)
        }
        _ => changes.join(", "),
    }
}
