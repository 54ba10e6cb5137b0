//! What the estimator found, and how a sampler's estimate compares with it.

mod judge;
mod weights;

pub use self::judge::{CLOSE, judge};
pub use self::weights::WeightEstimate;
use crate::estimator::modes::Modes;
use crate::estimator::peaks::Peak;
use crate::estimator::search::Reach;
use crate::estimator::strata::{Bridge, Strata};
use crate::ground::warning::Warning;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Answer {
    /// Of the modes that the run began with, and then those of `added`.
    pub weights: Option<WeightEstimate>,
    /// Whether the weighing behind `weights` drew no warning.
    pub is_reliable: bool,
    /// Modes that the run had missed, the heaviest first.
    pub added: Vec<Peak>,
    /// Peaks on the ridge of a mode, each with that mode.
    pub parts: Vec<(Peak, u16)>,
    /// `None` where the modes are known.
    pub reach: Option<Reach>,
    /// Whether some mass turned up that is no new mode: a mode's part in another turn, or stray
    /// particles. No sampler is shown it.
    pub has_unshown_mass: bool,
    /// What samples can be drawn from, if anything, and how many each annealed path gives.
    pub strata: Strata,
    pub repeats: usize,
    pub warnings: Vec<Warning>,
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

impl Answer {
    /// Adds an event that has no place, unless it is the latest already.
    pub fn tell(&mut self, text: String) {
        self.events.push(Event { text, places: Vec::new() });
        self.events.dedup();
    }

    /// The `weights`, if they can be held against a sampler's.
    pub fn reliable_weights(&self) -> Option<&WeightEstimate> {
        self.weights.as_ref().filter(|_| self.is_reliable)
    }

    /// The weight of the modes after the first `known`.
    pub fn weight_beyond(&self, known: usize) -> f64 {
        self.weights.iter().flat_map(|own| own.weights().split_off(known)).sum()
    }

    /// The `modes` that the run began with, and those that were added.
    pub fn modes(&self, modes: &Modes) -> Modes {
        let modes = modes.extended(&self.added).with_parts(&self.parts);
        if self.strata.is_empty() { modes } else { modes.within(self.strata.regions()) }
    }

    /// The report's name for the method.
    pub fn method(&self) -> &'static str {
        let has = |wanted: fn(&Bridge) -> bool| self.strata.iter().any(|own| wanted(&own.bridge));
        if has(|bridge| matches!(bridge, Bridge::Diffusion { .. })) {
            "two_sided_diffusion"
        } else if has(|bridge| matches!(bridge, Bridge::Annealed { .. })) {
            "two_sided_annealed"
        } else {
            "two_sided"
        }
    }

    /// Whether one that was read from a file serves a target of this size.
    pub fn fits(&self, dim: usize, modes: usize) -> bool {
        let modes = modes + self.added.len();
        let mut lists = self
            .weights
            .iter()
            .flat_map(|own| [&own.log_weights, &own.log_weight_stderr, &own.ess]);
        let fits =
            |peak: &Peak| [peak.position.len(), peak.widths.len(), peak.shape.dim()] == [dim; 3];
        let can_draw = self.weights.is_some()
            && (1..=1024).contains(&self.repeats)
            && self.strata.fits(dim, modes);
        lists.all(|list| list.len() == modes)
            && self.added.iter().all(fits)
            && self.parts.iter().all(|(peak, mode)| fits(peak) && usize::from(*mode) < modes)
            && self.heavy_tail.is_none_or(|axis| axis < dim)
            && self.events.iter().flat_map(|event| &event.places).all(|place| place.len() == dim)
            && (self.strata.is_empty() || can_draw)
    }
}
