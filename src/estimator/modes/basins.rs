//! Which start point's basin of steepest ascent a point lies in.
//!
//! Most points are plainly one peak's, and need no evaluation. The rest follow the gradient until
//! they are. Ours: docs/own-target.md, "Modes".

use std::collections::BTreeMap;
use std::sync::Arc;

use rayon::prelude::*;

use super::ascent::Ascents;
use super::borders::Border;
use crate::estimator::peaks::{Peak, climb, same_peak};
use crate::ground::density::{Density, Probe};
use crate::ground::halt::{Interrupt, Outcome};
use crate::ground::math::lanes::{PACK, Pack, best_of, splat, vectorized};
use crate::ground::math::points::Points;
use crate::problems::target::Space;

/// With more peaks than this, no ascent settles a point.
pub const MAX_CLIMBED: usize = 16;
/// In nats: the least lead over every other peak that settles a point.
const CLEAR_LEAD: f64 = 12.0;
/// Up to so many dimensions, that holds near a shallow valley only on the top third of a peak.
const MAX_STRICT_DIM: usize = 4;
/// A point within this many nats of a peak, by Laplace's approximation, is settled too.
const SUMMIT: f64 = 0.05;
/// In typical widths: tops are rounded to this, which is coarser than a climb's error.
const TOP_GRID: f64 = 0.01;
/// An ascent takes at most so many rounds, and fewer where they would cost more operations than this.
const ASCENT_ROUNDS: usize = 40;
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
    /// Unrolled along the space's circles.
    pub density: Arc<dyn Density>,
    pub space: Space,
    pub peaks: Vec<Peak>,
    /// One or more for each peak.
    pub owners: Vec<Vec<Owner>>,
    /// `[peak][other]`: the lead that settles a point, which is half of the peak's own.
    leads: Vec<Vec<f64>>,
    /// For each peak, the least that Laplace's approximation must give a point for a lead to count.
    floors: Vec<f64>,
    /// The peaks' typical widths.
    scales: Vec<f64>,
    /// Whether evaluations may go on settling a point. If not, `borders`, `regions` or distances settle it.
    pub ascends: bool,
    pub(super) borders: Vec<Border>,
    /// With a peak that lies in each region, if those of just one mode do.
    pub(super) regions: Option<(Regions, BTreeMap<u16, Option<usize>>)>,
}

/// Numbers the region of each point, without the density.
pub type Regions = Arc<dyn Fn(&Points) -> Vec<u16> + Send + Sync>;

impl Basins {
    /// The distinct peaks and their owners, from each start point and the peak above it.
    pub fn group(
        probe: &Probe<'_>,
        ascents: Vec<(Vec<f64>, Peak)>,
    ) -> (Vec<Peak>, Vec<Vec<Owner>>) {
        let mut peaks = Vec::<Peak>::new();
        let mut starts = Vec::<Vec<_>>::new();
        for (mode, (start, peak)) in (0..).zip(ascents) {
            match same_peak(probe, peaks.iter(), &peak.position, peak.log_density) {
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
        (peaks, owners)
    }

    /// With a mode for each peak.
    pub fn new(
        density: Arc<dyn Density>,
        space: &Space,
        probe: &Probe<'_>,
        peaks: Vec<Peak>,
        ascends: bool,
    ) -> Self {
        let owners = (0..)
            .zip(&peaks)
            .map(|(mode, peak)| vec![Owner { mode, start: peak.clone() }])
            .collect();
        let typical = |axis: usize| {
            (peaks.iter().map(|peak| peak.widths[axis].ln()).sum::<f64>() / peaks.len() as f64)
                .exp()
        };
        let scales = (0..space.dim()).map(typical).collect();
        Self {
            density,
            space: space.clone(),
            leads: leads(&peaks),
            floors: floors(probe, &peaks, ascends),
            ascends,
            borders: borders(probe, &peaks, ascends),
            scales,
            peaks,
            owners,
            regions: None,
        }
    }

    /// With further peaks, each in some mode.
    pub fn with_peaks(&self, added: &[(Peak, u16)]) -> Self {
        let mut basins = self.clone();
        if added.is_empty() {
            return basins;
        }
        for (peak, mode) in added {
            let peak = peak.on_circles(&self.space.circles);
            basins.peaks.push(peak.clone());
            basins.owners.push(vec![Owner { mode: *mode, start: peak }]);
        }
        let (density, interrupt) = (self.rolled(), Interrupt::default());
        let (probe, peaks) = (Probe::new(&*density, &interrupt), &basins.peaks);
        Self {
            leads: leads(peaks),
            floors: floors(&probe, peaks, self.ascends),
            borders: borders(&probe, peaks, self.ascends),
            ..basins
        }
    }

    fn rolled(&self) -> Arc<dyn Density> {
        self.space.rolled(Arc::clone(&self.density))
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
        Ok(self
            .peaks_above(points)?
            .into_iter()
            .map(|(peak, _)| peak)
            .enumerate()
            .map(mode)
            .collect())
    }

    /// The share of the points whose basin is only a guess.
    pub fn unclear_share(&self, points: &Points) -> Outcome<f64> {
        let found = self.peaks_above(points)?;
        Ok(found.iter().filter(|(_, is_settled)| !is_settled).count() as f64
            / points.len().max(1) as f64)
    }

    /// Each with whether that is settled.
    fn peaks_above(&self, points: &Points) -> Outcome<Vec<(usize, bool)>> {
        if (1..self.peaks.len()).all(|peak| self.mode_of(peak) == self.mode_of(0)) {
            return Ok(vec![(0, true); points.len()]);
        }
        if !self.ascends {
            return Ok(self.without_climbs(points).into_iter().map(|own| (own.0, true)).collect());
        }
        let mut found = self.guess(points);
        let undecided: Vec<usize> = (0..points.len()).filter(|&index| !found[index].1).collect();
        let at_once = IN_STEP.max(self.density.cost().batch_size);
        let followed: Outcome<Vec<Vec<_>>> = undecided
            .par_chunks(at_once)
            .map(|indices| self.follow(points.select(indices.iter().copied())))
            .collect();
        // These go in groups of one size, so that their cost does not depend on the density's batch.
        let mut stalled = Vec::new();
        for (index, end) in undecided.into_iter().zip(followed?.into_iter().flatten()) {
            match end {
                Ok(peak) => found[index] = (peak, true),
                Err(place) => stalled.push((index, place)),
            }
        }
        let settled = stalled.par_chunks(IN_STEP).map(|group| {
            self.settle(&Points::from_rows(points.dim(), group.iter().map(|(_, place)| place)))
        });
        for ((index, _), peak) in stalled.iter().zip(settled.collect::<Outcome<Vec<_>>>()?.concat())
        {
            found[*index] = peak;
        }
        Ok(found)
    }

    pub(super) fn log_terms(&self, batch: &[Pack], scratch: &mut Vec<Pack>) -> Vec<Pack> {
        self.peaks.iter().map(|peak| peak.log_laplace(batch, scratch)).collect()
    }

    /// In units of the typical widths.
    pub(super) fn nearest(&self, batch: &[Pack]) -> [usize; PACK] {
        let closeness = |peak: &Peak| {
            let mut squares = Pack::ZERO;
            vectorized!(
                for (axis, (&values, scale)) in batch.iter().zip(&self.scales).enumerate() {
                    let offsets = peak.offsets(axis, values) * scale.recip();
                    squares -= offsets * offsets;
                }
            );
            squares
        };
        best_of(self.peaks.iter().map(closeness)).map(usize::from)
    }

    /// For each peak, whether it lies on a ridge or is one of several in its mode.
    pub(super) fn on_ridges(&self) -> Vec<bool> {
        let mut counts = BTreeMap::<usize, usize>::new();
        (0..self.peaks.len()).for_each(|peak| *counts.entry(self.mode_of(peak)).or_default() += 1);
        let peaks = self.peaks.iter().enumerate();
        peaks.map(|(index, peak)| peak.is_on_ridge || counts[&self.mode_of(index)] > 1).collect()
    }

    /// Each point's likeliest peak, and whether that is settled.
    pub(super) fn guess(&self, points: &Points) -> Vec<(usize, bool)> {
        let on_ridges = self.on_ridges();
        let needs_nearest = !self.leads.is_empty() || on_ridges.contains(&true);
        let batch = |scratch: &mut Vec<Pack>, batch: &[Pack]| -> [(usize, bool); PACK] {
            let terms = self.log_terms(batch, scratch);
            let likeliest = best_of(terms.iter().copied()).map(usize::from);
            let nearest = if needs_nearest { self.nearest(batch) } else { likeliest };
            let reach = (batch.len() as f64).sqrt() + 3.0;
            std::array::from_fn(|lane| {
                let own = likeliest[lane];
                let value = terms[own].0[lane];
                // Far out, a narrow peak's Laplace approximation loses even its own ridge.
                let is_near = nearest[lane] == own
                    || value > self.peaks[own].log_density - 0.5 * reach * reach;
                let Some(leads) = self.leads.get(own) else {
                    let is_lost = !is_near && on_ridges[nearest[lane]];
                    return (if is_lost { nearest[lane] } else { own }, true);
                };
                let is_clear = is_near
                    && value > self.floors[own]
                    && terms.iter().zip(leads).all(|(term, &lead)| value - term.0[lane] >= lead);
                let is_at_summit = value > self.peaks[own].log_density - SUMMIT;
                (own, is_clear || is_at_summit || !value.is_finite())
            })
        };
        let batches = points.packs().par_chunks(points.dim()).with_min_len(16);
        let mut found = batches.map_init(Vec::new, batch).collect::<Vec<_>>().into_flattened();
        found.truncate(points.len());
        found
    }

    /// The peak that each point's steepest ascent leads to, or else the place where it stalled.
    fn follow(&self, points: Points) -> Outcome<Vec<Result<usize, Vec<f64>>>> {
        let mut found = vec![Ok(0); points.len()];
        let mut moving: Vec<usize> = (0..points.len()).collect();
        let density = self.space.without_jacobian(&self.density);
        let mut ascents = Ascents::new(&*density, &self.space, points, &self.peaks)?;
        let rounds = (self.affordable_steps() / STEPS_PER_ROUND).clamp(3, ASCENT_ROUNDS);
        for round in 1..=rounds {
            (0..STEPS_PER_ROUND).try_for_each(|_| ascents.step())?;
            let mut kept = Vec::new();
            for (slot, (peak, is_settled)) in self.guess(ascents.points()).into_iter().enumerate() {
                if is_settled {
                    found[moving[slot]] = Ok(peak);
                } else if round == rounds || ascents.has_stalled(slot) {
                    found[moving[slot]] = Err(ascents.points().point(slot).collect());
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

        Ok(found)
    }

    fn affordable_steps(&self) -> usize {
        MAX_OPERATIONS / (self.density.cost().operations + 200 * self.space.dim())
    }

    /// For points on a plateau, on a long ridge, or under a peak that no start point leads to. One
    /// from which every straight way dips first climbs by L-BFGS, which can follow a curved ridge.
    /// If that gets nowhere near a peak, it goes to the nearest.
    fn settle(&self, points: &Points) -> Outcome<Vec<(usize, bool)>> {
        let ways = self.shallowest_valleys(points)?;
        let mut found: Vec<(usize, bool)> = ways.iter().map(|&(_, peak)| (peak, true)).collect();
        let deep: Vec<usize> = (0..points.len()).filter(|&index| ways[index].0 > 1.0).collect();
        let mut tops = points.select(deep.iter().copied());
        let interrupt = Interrupt::default();
        let density = self.rolled();
        let probe = Probe::new(&*density, &interrupt);
        let iterations = 2 * self.affordable_steps();
        let mut is_at_top = Vec::new();
        for batch in tops.batches_mut() {
            let maxima = climb(&probe, batch.to_vec(), PACK, &self.scales, iterations)?;
            batch.copy_from_slice(&maxima.batch);
            is_at_top.extend(maxima.converged);
        }
        probe.check()?;
        // All that reach one top must go the same way, even if it lies midway between two peaks.
        let rounded = is_at_top.iter().take(tops.len()).enumerate().map(|(row, &is_at_top)| {
            let round = move |(value, scale): (f64, &f64)| match is_at_top {
                true => (value / (TOP_GRID * scale)).round() * (TOP_GRID * scale),
                false => value,
            };
            tops.point(row).zip(&self.scales).map(round).collect::<Vec<f64>>()
        });
        let tops = Points::from_rows(points.dim(), rounded);
        let guesses = tops.batches().flat_map(|batch| self.nearest(batch)).zip(self.guess(&tops));
        let ways = self.shallowest_valleys(&tops)?.into_iter().zip(is_at_top);
        for ((index, ((dip, peak), is_at_top)), (nearest, (likeliest, _))) in
            deep.into_iter().zip(ways).zip(guesses)
        {
            found[index] = if is_at_top || dip < CLEAR_LEAD {
                (peak, true)
            } else {
                (nearest, nearest == likeliest)
            };
        }
        Ok(found)
    }

    /// The peak to which the straight way dips least, with that dip.
    fn shallowest_valleys(&self, points: &Points) -> Outcome<Vec<(f64, usize)>> {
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
                        let offsets = Pack::from_fn(|lane| {
                            self.peaks[peaks[lane]].offsets(axis, from).0[lane]
                        });
                        from - offsets * (stop as f64 / STOPS as f64)
                    };
                    ways.push_batches(&batch.iter().enumerate().map(along).collect::<Vec<_>>());
                }
                tried.extend(peaks);
            }
            let values = self.rolled().log_densities(&ways)?;
            for (index, (best, peak)) in best.iter_mut().zip(tried).enumerate() {
                let stops = (0..STOPS)
                    .map(|stop| values[(index / PACK * STOPS + stop) * PACK + index % PACK]);
                let dip = deepest_dip(stops.chain([self.peaks[peak].log_density]));
                if best.is_none_or(|(least, _)| dip < least - 1e-6) {
                    *best = Some((dip, peak));
                }
            }
        }
        Ok(best.into_iter().map(Option::unwrap_or_default).collect())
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

/// None where ascents settle a point, or Laplace's approximations alone do.
fn borders(probe: &Probe<'_>, peaks: &[Peak], ascends: bool) -> Vec<Border> {
    if ascends || peaks.len() > MAX_CLIMBED { Vec::new() } else { Border::all(probe, peaks) }
}

/// Where modes touch, Laplace's approximation says little of the slopes between them.
fn floors(probe: &Probe<'_>, peaks: &[Peak], ascends: bool) -> Vec<f64> {
    let is_strict = peaks.len() <= MAX_CLIMBED && probe.density.dim() <= MAX_STRICT_DIM && ascends;
    let floor = |(index, own): (usize, &Peak)| {
        let others = peaks.iter().enumerate().filter(|&(other, _)| is_strict && other != index);
        let depths =
            others.map(|(_, other)| own.log_density - own.valley_floor(probe, &other.position));
        let depth = depths.fold(f64::INFINITY, f64::min);
        if depth < CLEAR_LEAD { own.log_density - depth / 3.0 } else { f64::NEG_INFINITY }
    };
    peaks.iter().enumerate().map(floor).collect()
}
