//! Working out the modes of a density that comes with none.

use std::sync::Arc;

use super::basins::{Basins, Owner};
use super::choice::{MAX_MODES, heavy_peaks, rounded};
use super::gradient_check::wrong_gradient_axis;
use super::improper::improper;
use super::{Modes, Rule};
use crate::estimator::peaks::{Entry, Peak, Register, WIDEST, holds_more, widths};
use crate::estimator::search::{RUGGED, Scene, Search, clusters};
use crate::ground::density::{Density, Probe};
use crate::ground::halt::{Halt, Interrupt, Outcome};
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::ground::warning::{Improper, Warning};
use crate::ground::words::numbered;
use crate::problems::draws::OwnDraws;
use crate::problems::target::{Space, Target};

/// Start points on one peak stand for modes of their own if some width differs by this factor, as
/// on a spike and the slab under it.
const OTHER_SCALE: f64 = 3.0;

/// The passes that may go on looking for any point of positive density.
const EMPTY_PASSES: usize = 16;
/// Measuring a peak takes about as many evaluations as so many climbs.
const CLIMBS_PER_PEAK: usize = 16;
/// Draws that spread over less than this share of their peak's width were stuck.
pub const LEAST_SPREAD: f64 = 0.15;
/// The user's draws that are climbed from: the most, and the fewest that are worth it.
const CLIMBED_DRAWS: [usize; 2] = [1024, 256];

/// What finding the modes may take.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct FirstSearch {
    /// For one pass, and for a second where the density proves rugged.
    pub evaluations: usize,
    pub thorough: usize,
    /// For all of it, and the most modes that the rest of the budget could weigh.
    pub budget: usize,
    pub most_modes: usize,
    /// The share of the heaviest peak's mass that may be dropped.
    pub negligible: f64,
    /// As [`Basins::ascends`].
    pub ascends: bool,
}

/// Start points and landmarks come in the user's coordinates.
pub struct Finder<'a> {
    pub(super) density: &'a Arc<dyn Density>,
    pub(super) space: &'a Space,
    target: &'a Target,
    first: FirstSearch,
    /// Of the density as it repeats along the circles.
    pub(super) probe: Probe<'a>,
    interrupt: &'a Interrupt,
}

impl Finder<'_> {
    /// What `work` does with a finder. `density` is unrolled along the space's circles.
    pub fn with<T>(
        density: &Arc<dyn Density>,
        space: &Space,
        target: &Target,
        first: FirstSearch,
        interrupt: &Interrupt,
        work: impl FnOnce(&Finder<'_>) -> T,
    ) -> T {
        let rolled = space.rolled(Arc::clone(density));
        let probe = Probe::new(&*rolled, interrupt).on_circles(&space.circles);
        probe.allow(first.budget);
        work(&Finder { density, space, target, first, probe, interrupt })
    }

    /// The space, with its circles cut far from the higher of the `starts`. That follows from them
    /// alone, so a saved run finds its own cuts again.
    fn recut(&self, starts: &[Vec<f64>]) -> Space {
        let mut space = self.space.clone();
        if !space.circles.is_empty() {
            let starts = Points::from_rows(
                space.dim(),
                starts.iter().map(|start| space.point_to_inner(start)),
            );
            let heights = self.probe.log_densities(&starts);
            let highest = heights.iter().copied().fold(f64::MIN, f64::max);
            for circle in &mut space.circles {
                let angle = |(index, height): (usize, &f64)| {
                    (starts.get(index, circle.axis), (height - highest).max(-8.0).exp())
                };
                *circle = circle
                    .cut_away_from(&heights.iter().enumerate().map(angle).collect::<Vec<_>>());
            }
        }
        space
    }

    /// With no `starts`, the modes come from the user's draws or, failing those, from a search.
    pub fn explore(
        &self,
        starts: &[Vec<f64>],
        landmarks: &[Vec<f64>],
        draws: Option<&OwnDraws>,
        checks_gradient: bool,
    ) -> Outcome<Modes> {
        let found = starts
            .is_empty()
            .then(|| self.without_starts(&self.inner(landmarks), draws))
            .transpose()?;
        let starts = found.as_ref().map_or(starts, |found| &found.found_starts);
        let space = self.recut(starts);
        if space == *self.space {
            let modes = found.clone().map_or_else(|| self.above(starts), Ok)?;
            return self.complete(modes, landmarks, checks_gradient);
        }
        let density = space.recut(self.space, self.density);
        let again = |own: &Finder<'_>| own.complete(own.above(starts)?, landmarks, checks_gradient);
        let modes = Finder::with(&density, &space, self.target, self.first, self.interrupt, again)?;
        let Some(Modes { found_starts, notes, .. }) = found else { return Ok(modes) };
        Ok(Modes { found_starts, notes: [notes, modes.notes.clone()].concat(), ..modes })
    }

    /// Those of the `points` that lie within the bounds.
    fn inner(&self, points: &[Vec<f64>]) -> Points {
        let points = points.iter().map(|point| self.space.point_to_inner(point));
        Points::from_rows(
            self.space.dim(),
            points.filter(|point| point.iter().all(|value| value.is_finite())),
        )
    }

    /// Adds other peaks, and what is wrong with the density.
    fn complete(
        &self,
        mut modes: Modes,
        landmarks: &[Vec<f64>],
        checks_gradient: bool,
    ) -> Outcome<Modes> {
        let landmarks = self.inner(landmarks);
        let cost = self.density.cost();
        let is_drawn = !cost.is_slow && cost.has_gradient && self.space.dim() <= 2;
        // Chains must start all along a ridge, and its samples be told from other modes'.
        let has_ridge = (self.first.ascends || modes.count() > 1)
            && modes.shapes.iter().any(|peak| peak.is_on_ridge);
        if let Some(basins) = modes.basins().filter(|_| is_drawn || has_ridge) {
            let found = self.search(&basins.peaks, &landmarks)?;
            let known: Vec<usize> = basins.owners.iter().map(|own| own[0].mode.into()).collect();
            let joined = self.join(&[&basins.peaks[..], &found].concat(), known.clone())?;
            let is_part = |(_, mode): &(Peak, usize)| *mode < modes.count();
            let (parts, others): (Vec<_>, Vec<_>) =
                found.into_iter().zip(joined.into_iter().skip(known.len())).partition(is_part);
            let parts: Vec<_> = parts.into_iter().map(|(peak, mode)| (peak, mode as u16)).collect();
            modes = modes.with_parts(&parts);
            modes.other_peaks = others.into_iter().map(|own| own.0).filter(|_| is_drawn).collect();
        }
        modes.landmarks = landmarks;
        for peak in &modes.other_peaks {
            modes.landmarks.push(peak.position.iter().copied());
        }
        let heaviest = modes.basins().and_then(|basins| {
            basins.peaks.iter().max_by(|a, b| a.log_mass().total_cmp(&b.log_mass()))
        });
        modes.warnings.extend(heaviest.and_then(|peak| improper(&self.probe, self.space, peak)));
        if checks_gradient && self.density.cost().has_gradient {
            let start: Vec<f64> = modes.starts[0].point(0).collect();
            modes.warnings.extend(wrong_gradient_axis(&self.probe, &start).map(|axis| {
                Warning::WrongGradient { coordinate: self.space.coordinates[axis].name.clone() }
            }));
        }
        self.probe.check()?;
        modes.notes.extend(self.probe.first_failure().map(|cause| format!("Some points that were probed for the modes' places and widths could not be evaluated, so a mode near them would be missed: {cause}")));
        Ok(modes)
    }

    fn without_starts(&self, landmarks: &Points, draws: Option<&OwnDraws>) -> Outcome<Modes> {
        let cost = self.density.cost();
        let affordable = self.first.evaluations / cost.of_climb(self.space.dim());
        let (found, measured) = match draws {
            None => {
                let peaks = self.search(&[], landmarks)?;
                let chosen = self.one_for_each_mode(&peaks)?.into_iter();
                (chosen.map(|index| peaks[index].position.clone()).collect(), None)
            }
            Some(draws) if cost.has_gradient && affordable >= CLIMBED_DRAWS[1] => {
                (self.climb_from(&draws.points.thinned(affordable.min(CLIMBED_DRAWS[0])))?, None)
            }
            Some(draws) => {
                let peaks = clusters(&self.probe, draws);
                (peaks.iter().map(|peak| peak.position.clone()).collect::<Vec<_>>(), Some(peaks))
            }
        };
        let how = match draws {
            Some(_) => "by clustering the draws. A mode that no draw visited is not among them",
            None => "by a search, which can miss some",
        };
        self.probe.check()?;
        // They now take the course of given ones, so that a preset with them written in gives the same run.
        let mut found_starts: Vec<Vec<f64>> =
            found.iter().map(|point| self.space.point_to_user(point)).collect();
        found_starts
            .retain(|start| self.space.point_to_inner(start).iter().all(|value| value.is_finite()));
        if found_starts.is_empty() {
            return Err(Halt::Failed(
                "no point was found where the density is positive: give a start point in each mode"
                    .to_owned(),
            ));
        }
        // The clusters' own shapes serve where climbs are too costly. But only a climb joins clusters across
        // the wrap of an angle, or gives a shape to draws that were stuck.
        let has_spread = |peak: &Peak| {
            let mut pairs = peak.widths.iter().zip(widths(&self.probe, &peak.position));
            pairs.all(|(spread, width)| *spread > LEAST_SPREAD * width)
        };
        let measured = measured.filter(|own| {
            affordable < CLIMBS_PER_PEAK * own.len()
                && own.len() == found_starts.len()
                && self.space.circles.is_empty()
                && own.iter().all(has_spread)
        });
        let mut modes = match measured {
            Some(peaks) => modes_of(peaks.clone(), self.basins(peaks)),
            None => self.above(&found_starts)?,
        };
        while let Some(basins) =
            modes.basins().filter(|basins| basins.peaks.len() < found_starts.len())
        {
            found_starts = basins
                .owners
                .iter()
                .map(|owners| found_starts[usize::from(owners[0].mode)].clone())
                .collect();
            modes = self.above(&found_starts)?;
        }
        let count = match found_starts.len() {
            1 => "One mode was".to_owned(),
            count => format!("{count} modes were"),
        };
        Ok(Modes { found_starts, notes: vec![format!("{count} found {how}.")], ..modes })
    }

    /// The peaks that matter, other than the `known` ones. They depend on no seed.
    fn search(&self, known: &[Peak], landmarks: &Points) -> Outcome<Vec<Peak>> {
        let Target { priors, prior_draws, .. } = self.target;
        let scene = Scene {
            density: self.probe.density,
            space: self.space,
            priors: priors.as_deref(),
            prior_draws: prior_draws.as_deref(),
            landmarks,
            draws: None,
            cover: None,
            stream: Stream::new(0).named("search"),
        };
        let mut search = Search::new(Register::of(known.iter().cloned()));
        let passes = (self.first.budget / self.first.evaluations.max(1)).clamp(1, EMPTY_PASSES);
        while search.passes == 0 || (search.register.entries.is_empty() && search.passes < passes) {
            search.pass(&scene, &self.probe, self.first.evaluations)?;
        }
        if search.peaks_seen() >= RUGGED && self.first.thorough > self.first.evaluations {
            search.pass(&scene, &self.probe, self.first.thorough)?;
        }
        self.probe.allow(self.first.budget);
        let is_model = priors.is_some() || prior_draws.is_some();
        Ok(heavy_peaks(&search.register, known.len(), self.first, is_model))
    }

    /// A point in each basin that holds some of the `draws`, however light it is.
    fn climb_from(&self, draws: &Points) -> Outcome<Vec<Vec<f64>>> {
        let values = self.probe.density.log_densities(draws)?;
        let inside = draws.select((0..draws.len()).filter(|&row| values[row].is_finite()));
        let mut register = Register { keeps_low_peaks: true, ..Register::default() };
        register.climb(&self.probe, &inside, None, None)?;
        let mut entries = register.entries;
        entries.truncate(MAX_MODES);
        let units = entries.first().map(|entry| entry.peak.widths.clone()).unwrap_or_default();
        entries.sort_by_cached_key(|entry| rounded(&entry.peak.position, &units));
        let start = |own: Entry| match holds_more(&self.probe, &own.source, &own.peak) {
            true => own.source,
            false => own.peak.position,
        };
        let peaks: Vec<Peak> = entries.iter().map(|entry| entry.peak.clone()).collect();
        let chosen = self.one_for_each_mode(&peaks)?.into_iter();
        Ok(chosen.map(|index| start(entries[index].clone())).collect())
    }

    fn basins(&self, peaks: Vec<Peak>) -> Basins {
        Basins::new(Arc::clone(self.density), self.space, &self.probe, peaks, self.first.ascends)
    }

    /// A mode for each start point: the basin of the peak above it.
    pub fn above(&self, starts: &[Vec<f64>]) -> Outcome<Modes> {
        let mut ascents = Vec::new();
        for (index, start) in starts.iter().enumerate() {
            let start = self.space.point_to_inner(start);
            let peak = self.peak_above(index, &start)?;
            ascents.push((start, peak));
        }
        let chain_start =
            |(start, peak): &(Vec<f64>, Peak)| match holds_more(&self.probe, start, peak) {
                true => {
                    Peak { funnel_axis: peak.funnel_axis, ..Peak::at(&self.probe, start.clone()) }
                }
                false => peak.clone(),
            };
        let mut shapes: Vec<Peak> = ascents.iter().map(chain_start).collect();
        let (peaks, owners) = Basins::group(&self.probe, ascents);
        let mut basins = self.basins(peaks);
        basins.owners = owners;
        self.probe.check()?;
        let mut warnings = Vec::new();
        for owners in basins.owners.iter().filter(|owners| owners.len() > 1) {
            let [first, second] = [&owners[0], &owners[1]];
            let mut pairs = first.start.widths.iter().zip(&second.start.widths);
            if pairs.any(|(a, b)| (a / b).max(b / a) > OTHER_SCALE) {
                for Owner { mode, start } in owners {
                    shapes[usize::from(*mode)] = start.clone();
                }
            } else if warnings.len() < 3 {
                warnings.push(Warning::SharedPeak { starts: [first.mode, second.mode] });
            }
        }
        Ok(Modes { warnings, ..modes_of(shapes, basins) })
    }

    fn peak_above(&self, index: usize, start: &[f64]) -> Outcome<Peak> {
        // The chains must start here, so this is no probe.
        let value = self.density.log_densities(&Points::one(start))?[0];
        if !value.is_finite() {
            let what = match value {
                f64::NEG_INFINITY => "0",
                f64::INFINITY => "infinite",
                _ => "NaN",
            };
            return Err(Halt::Failed(format!(
                "the density is {what} at start point {index}, {}",
                self.space.spell(start)
            )));
        }
        let peak = Peak::above(&self.probe, start)?;
        self.check_end(&peak).map(|()| peak)
    }

    /// Refuses a density on which a climb found no end.
    fn check_end(&self, peak: &Peak) -> Outcome<()> {
        let is_endless = |&axis: &usize| {
            peak.widths[axis] >= WIDEST
                || peak.position[axis].abs() > WIDEST
                || (peak.log_density > 1e30 && peak.position[axis].abs() > 1e3)
        };
        match (0..self.space.dim()).find(is_endless) {
            Some(axis) => {
                let cause = match peak.log_density {
                    value if value > 1e30 => Improper::Grows,
                    value
                        if value.abs() < 1e-6
                            && peak.widths.iter().all(|&width| width >= WIDEST) =>
                    {
                        Improper::NoLog
                    }
                    _ if self.space.coordinates[axis].is_bounded() => Improper::UnboundedScale,
                    _ => Improper::FlatDirection,
                };
                Err(Halt::Failed(format!(
                    "the density does not fall off along {}, so it has no finite integral. {}",
                    self.space.coordinates[axis].name,
                    cause.advice().trim_end_matches('.')
                )))
            }
            None => Ok(()),
        }
    }
}

/// One for each of these `shapes`.
fn modes_of(shapes: Vec<Peak>, basins: Basins) -> Modes {
    let starts = shapes.iter().map(|shape| Points::one(&shape.position)).collect();
    let modes = Modes::new(numbered("mode", shapes.len()), starts, Rule::Basins(Box::new(basins)));
    Modes { shapes, ..modes }
}
