//! What a check found.

use super::atlas::{Atlas, Bridge};
use super::opinion::Opinion;
use crate::estimator::modes::{Modes, Peak};
use crate::ground::warning::Doubt;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Finding {
    /// On the target's modes, and then those of `added`.
    pub opinion: Option<Opinion>,
    /// Whether the weighing behind `opinion` raised no doubt.
    pub is_reliable: bool,
    /// Modes that the chains had missed, the heaviest first.
    pub added: Vec<Peak>,
    /// Where the check gives the answer in place of the sampler.
    pub rescue: Option<Rescue>,
    pub doubts: Vec<Doubt>,
    /// A coordinate along which the density falls only as a power.
    pub heavy_tail: Option<usize>,
    /// What was found on the way, in order.
    pub events: Vec<Event>,
    pub notes: Vec<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Event {
    pub text: String,
    /// In inner coordinates.
    pub places: Vec<Vec<f64>>,
}

impl Event {
    pub(super) fn nowhere(text: String) -> Self {
        Self { text, places: Vec::new() }
    }
}

/// What the final samples are drawn from.
#[derive(Clone, Debug, PartialEq)]
pub struct Rescue {
    pub atlas: Atlas,
    /// The samples that each annealed path gives.
    pub repeats: usize,
}

impl Finding {
    /// The target's `modes`, with those that were added.
    pub fn modes(&self, modes: &Modes) -> Modes {
        let modes = modes.extended(&self.added);
        match &self.rescue {
            Some(rescue) => modes.within(rescue.atlas.regions()),
            None => modes,
        }
    }

    /// Whether one that was read from a file serves a target of this size.
    pub fn fits(&self, dim: usize, modes: usize) -> bool {
        let modes = modes + self.added.len();
        let mut lists = self
            .opinion
            .iter()
            .flat_map(|own| [&own.log_weights, &own.log_weight_stderr, &own.ess]);
        let fits =
            |peak: &Peak| [peak.position.len(), peak.widths.len(), peak.shape.dim()] == [dim; 3];
        lists.all(|list| list.len() == modes)
            && self.added.iter().all(fits)
            && self.heavy_tail.is_none_or(|axis| axis < dim)
            && self.events.iter().flat_map(|event| &event.places).all(|place| place.len() == dim)
            && self.rescue.as_ref().is_none_or(|rescue| {
                self.opinion.is_some()
                    && (1..=1024).contains(&rescue.repeats)
                    && rescue.atlas.fits(dim, modes)
            })
    }
}

impl Rescue {
    /// The report's name for the method.
    pub fn estimator(&self) -> &'static str {
        let has = |wanted: fn(&Bridge) -> bool| {
            self.atlas.patches.iter().any(|patch| wanted(&patch.bridge))
        };
        if has(|bridge| matches!(bridge, Bridge::Diffusion { .. })) {
            "two_sided_diffusion"
        } else if has(|bridge| matches!(bridge, Bridge::Annealed { .. })) {
            "two_sided_annealed"
        } else {
            "two_sided"
        }
    }

    /// How many final samples share one path's weight, on average.
    pub fn mean_repeats(&self) -> f64 {
        let annealed = self.atlas.patches.iter().zip(self.atlas.shares());
        let share: f64 = annealed
            .filter(|(patch, _)| matches!(patch.bridge, Bridge::Annealed { .. }))
            .map(|(_, share)| share)
            .sum();
        1.0 + share * (self.repeats - 1) as f64
    }
}
