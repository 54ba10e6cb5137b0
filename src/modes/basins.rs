//! Which start point's basin of steepest ascent a point lies in.
//!
//! Most points are plainly one peak's, and need no evaluation. The rest follow the gradient until
//! they are. Ours: docs/own-target.md, "Modes".

use std::sync::Arc;

use rayon::prelude::*;

use super::ascent::Ascents;
use super::peak::{Peak, same_peak};
use crate::density::{Density, Probe};
use crate::halt::Outcome;
use crate::math::lanes::{PACK, Pack, best_of, splat};
use crate::math::points::Points;
use crate::target::Space;

/// With more peaks than this, a point goes to the one that Laplace's approximation favours.
pub const MAX_CLIMBED: usize = 16;
/// In nats: the least lead over every other peak that settles a point.
const CLEAR_LEAD: f64 = 12.0;
/// So does being within this many nats of a peak, by Laplace's approximation.
const SUMMIT: f64 = 0.05;
/// An ascent takes at most so many rounds, and fewer where they would cost more operations than this.
const MAX_ROUNDS: usize = 40;
const MAX_OPERATIONS: usize = 150_000;
const STEPS_PER_ROUND: usize = 4;
/// The peaks that a point left undecided is tried against.
const LAST_RESORTS: usize = 3;
/// The points that climb in step, unless the density prefers more.
const IN_STEP: usize = 512;

/// A mode whose start point leads to some peak.
#[derive(Clone)]
pub struct Owner {
    pub mode: u16,
    /// The density's shape about the start point, where other starts share the peak.
    pub start: Peak,
}

#[derive(Clone)]
pub struct Basins {
    pub density: Arc<dyn Density>,
    space: Space,
    pub peaks: Vec<Peak>,
    /// One or more for each peak.
    pub owners: Vec<Vec<Owner>>,
    /// `[peak][other]`: the lead that settles a point, which is half of the peak's own.
    leads: Vec<Vec<f64>>,
}

impl Basins {
    /// From each start point and the peak above it.
    pub fn new(
        density: Arc<dyn Density>,
        space: &Space,
        probe: &Probe<'_>,
        ascents: Vec<(Vec<f64>, Peak)>,
    ) -> Self {
        let mut peaks = Vec::<Peak>::new();
        let mut starts = Vec::<Vec<_>>::new();
        for (mode, (start, peak)) in (0..).zip(ascents) {
            match same_peak(probe, &peaks, &peak.position, peak.log_density) {
                Some(index) => starts[index].push((mode, start)),
                None => {
                    peaks.push(peak);
                    starts.push(vec![(mode, start)]);
                }
            }
        }
        let owners = starts.into_iter().zip(&peaks).map(|(starts, peak)| {
            let is_shared = starts.len() > 1;
            let owner = |(mode, start)| Owner {
                mode,
                start: if is_shared { Peak::at(probe, start) } else { peak.clone() },
            };
            starts.into_iter().map(owner).collect()
        });
        let owners = owners.collect();
        Self { density, space: space.clone(), leads: leads(&peaks), peaks, owners }
    }

    /// With a further mode for each of `added`.
    pub fn extended(&self, added: &[Peak]) -> Self {
        let mut basins = self.clone();
        for (mode, peak) in (self.owners.iter().flatten().count() as u16..).zip(added) {
            basins.peaks.push(peak.clone());
            basins.owners.push(vec![Owner { mode, start: peak.clone() }]);
        }
        Self { leads: leads(&basins.peaks), ..basins }
    }

    /// Start points that share a basin divide it by distance, each in its own widths.
    pub fn assign(&self, points: &Points) -> Outcome<Vec<u16>> {
        let mode = |(index, peak): (usize, usize)| {
            if let [owner] = &self.owners[peak][..] {
                return owner.mode;
            }
            let point: Vec<f64> = points.point(index).collect();
            let cost = |Owner { start, .. }: &Owner| {
                start.squared_distance(&point)
                    + start.widths.iter().map(|width| 2.0 * width.ln()).sum::<f64>()
            };
            let nearest = self.owners[peak].iter().min_by(|a, b| cost(a).total_cmp(&cost(b)));
            nearest.map_or(0, |owner| owner.mode)
        };
        Ok(self.peaks_above(points)?.into_iter().enumerate().map(mode).collect())
    }

    fn peaks_above(&self, points: &Points) -> Outcome<Vec<usize>> {
        if self.peaks.len() == 1 {
            return Ok(vec![0; points.len()]);
        }
        let mut found = self.guess(points);
        let undecided: Vec<usize> = (0..points.len()).filter(|&index| !found[index].1).collect();
        let at_once = IN_STEP.max(self.density.cost().batch_size);
        let followed: Outcome<Vec<Vec<usize>>> = undecided
            .par_chunks(at_once)
            .map(|indices| self.follow(points.select(indices.iter().copied())))
            .collect();
        for (index, peak) in undecided.into_iter().zip(followed?.concat()) {
            found[index].0 = peak;
        }
        Ok(found.into_iter().map(|(peak, _)| peak).collect())
    }

    fn log_terms(&self, batch: &[Pack], scratch: &mut Vec<Pack>) -> Vec<Pack> {
        self.peaks.iter().map(|peak| peak.log_laplace(batch, scratch)).collect()
    }

    /// Each point's likeliest peak, and whether that is settled.
    fn guess(&self, points: &Points) -> Vec<(usize, bool)> {
        let batch = |scratch: &mut Vec<Pack>, batch: &[Pack]| -> [(usize, bool); PACK] {
            let terms = self.log_terms(batch, scratch);
            let likeliest = best_of(terms.iter().copied()).map(usize::from);
            std::array::from_fn(|lane| {
                let own = likeliest[lane];
                let Some(leads) = self.leads.get(own) else { return (own, true) };
                let value = terms[own].0[lane];
                let is_clear =
                    terms.iter().zip(leads).all(|(term, &lead)| value - term.0[lane] >= lead);
                let is_at_summit = value > self.peaks[own].log_density - SUMMIT;
                (own, is_clear || is_at_summit || !value.is_finite())
            })
        };
        let batches = points.packs().par_chunks(points.dim()).with_min_len(16);
        let mut found = batches.map_init(Vec::new, batch).collect::<Vec<_>>().into_flattened();
        found.truncate(points.len());
        found
    }

    /// The peak that each point's steepest ascent leads to.
    fn follow(&self, points: Points) -> Outcome<Vec<usize>> {
        let mut found = vec![0; points.len()];
        let mut moving: Vec<usize> = (0..points.len()).collect();
        let mut stalled = (Vec::new(), Points::new(points.dim()));
        let mut ascents = Ascents::new(&*self.density, &self.space, points, &self.peaks)?;
        let each = STEPS_PER_ROUND * (self.density.cost().operations + 200 * self.space.dim());
        let rounds = (MAX_OPERATIONS / each).clamp(3, MAX_ROUNDS);
        for round in 1..=rounds {
            (0..STEPS_PER_ROUND).try_for_each(|_| ascents.step())?;
            let mut kept = Vec::new();
            for (slot, (peak, is_settled)) in self.guess(ascents.points()).into_iter().enumerate() {
                if is_settled {
                    found[moving[slot]] = peak;
                } else if round == rounds || ascents.has_stalled(slot) {
                    stalled.0.push(moving[slot]);
                    stalled.1.push(ascents.points().point(slot));
                } else {
                    kept.push(slot);
                }
            }
            if kept.is_empty() {
                break;
            }
            moving = kept.iter().map(|&slot| moving[slot]).collect();
            ascents.retain(&kept);
        }
        for (index, peak) in stalled.0.into_iter().zip(self.shallowest_valleys(&stalled.1)?) {
            found[index] = peak;
        }
        Ok(found)
    }

    /// For points on a plateau, in a long valley, or under a peak that no start point leads to:
    /// the peak to which the straight way dips least.
    fn shallowest_valleys(&self, points: &Points) -> Outcome<Vec<usize>> {
        const STOPS: usize = 8;
        if points.is_empty() {
            return Ok(Vec::new());
        }
        let mut scratch = Vec::new();
        let mut terms: Vec<Vec<Pack>> =
            points.batches().map(|batch| self.log_terms(batch, &mut scratch)).collect();
        let mut best: Vec<Option<(f64, usize)>> = vec![None; points.len()];
        for _ in 0..LAST_RESORTS.min(self.peaks.len()) {
            let mut ways = Points::new(points.dim());
            let mut tried = Vec::new();
            for (batch, terms) in points.batches().zip(&mut terms) {
                let peaks = best_of(terms.iter().copied()).map(usize::from);
                (0..PACK).for_each(|lane| terms[peaks[lane]].0[lane] = f64::NEG_INFINITY);
                for stop in 0..STOPS {
                    let along = |(axis, &from): (usize, &Pack)| {
                        let to = Pack::from_fn(|lane| self.peaks[peaks[lane]].position[axis]);
                        from + (to - from) * (stop as f64 / STOPS as f64)
                    };
                    ways.push_batches(&batch.iter().enumerate().map(along).collect::<Vec<_>>());
                }
                tried.extend(peaks);
            }
            let values = self.density.log_densities(&ways)?;
            for (index, (best, peak)) in best.iter_mut().zip(tried).enumerate() {
                let stops = (0..STOPS)
                    .map(|stop| values[(index / PACK * STOPS + stop) * PACK + index % PACK]);
                let dip = deepest_dip(stops.chain([self.peaks[peak].log_density]));
                if best.is_none_or(|(least, _)| dip < least - 1e-6) {
                    *best = Some((dip, peak));
                }
            }
        }
        Ok(best.into_iter().map(|best| best.map_or(0, |(_, peak)| peak)).collect())
    }
}

/// How far a series falls below its highest so far.
fn deepest_dip(values: impl Iterator<Item = f64>) -> f64 {
    let mut highest = f64::NEG_INFINITY;
    let dips = values.map(|value| {
        highest = highest.max(value);
        if value.is_finite() { highest - value } else { f64::INFINITY }
    });
    dips.fold(0.0, f64::max)
}

/// Empty if there are too many peaks to climb to.
fn leads(peaks: &[Peak]) -> Vec<Vec<f64>> {
    let mut scratch = Vec::new();
    let row = |(index, own): (usize, &Peak)| {
        let top = splat(&own.position);
        let lead = |(other, peak): (usize, &Peak)| {
            let own_lead = own.log_density - peak.log_laplace(&top, &mut scratch).0[0];
            if other == index { 0.0 } else { CLEAR_LEAD.max(0.5 * own_lead) }
        };
        peaks.iter().enumerate().map(lead).collect()
    };
    peaks.iter().enumerate().filter(|_| peaks.len() <= MAX_CLIMBED).map(row).collect()
}
