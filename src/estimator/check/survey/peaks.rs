//! The register of peaks, and the climbs that add to it.

use rayon::prelude::*;

use crate::estimator::check::atlas::Atlas;
use crate::estimator::modes::{Peak, maximise, same_peak};
use crate::ground::density::{Density, Probe};
use crate::ground::halt::{Interrupt, Outcome};
use crate::ground::math::circle::Circle;
use crate::ground::math::lanes::{PACK, Pack, lane_of};
use crate::ground::math::points::Points;

pub const MAX_PEAKS: usize = 2048;
/// A peak is uncovered if the target there is e^this times what the patches make it.
pub const UNCOVERED: f64 = 2.5;

/// A peak's copy is sought if it may have e^−this of the heaviest peak's mass.
const LEAST_COPY: f64 = 10.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Standing {
    /// It has, or has had, a patch.
    Weighed,
    Waiting,
}

#[derive(Clone)]
pub struct Register {
    pub peaks: Vec<Peak>,
    pub standings: Vec<Standing>,
    /// How many climbs and scans have led to each.
    pub hits: Vec<usize>,
    pub is_scanned: Vec<bool>,
}

/// What a search needs of the run.
#[derive(Clone, Copy)]
pub struct Searcher<'a> {
    pub density: &'a dyn Density,
    pub atlas: &'a Atlas,
    pub interrupt: &'a Interrupt,
}

impl Register {
    pub fn new(known: &[Peak]) -> Self {
        Self {
            // Here a peak's copy in another turn is a peak of its own, which needs a patch.
            peaks: known.iter().map(|peak| peak.on_circles(&[])).collect(),
            standings: vec![Standing::Weighed; known.len()],
            hits: vec![2; known.len()],
            is_scanned: vec![false; known.len()],
        }
    }

    pub fn heaviest(&self) -> &Peak {
        self.peaks
            .iter()
            .max_by(|a, b| a.log_mass().total_cmp(&b.log_mass()))
            .unwrap_or(&self.peaks[0])
    }

    /// A probe that has had one answer, so that a later failure is not taken for a broken density.
    pub fn probe<'a>(&self, searcher: Searcher<'a>) -> Probe<'a> {
        let probe = Probe::new(searcher.density, searcher.interrupt);
        probe.log_density_at(&self.peaks[0].position);
        probe
    }

    /// Drops the points that lie on a known peak already.
    pub fn strike_known(&mut self, points: &mut Vec<Vec<f64>>) {
        points.retain(|point| {
            let known = self.peaks.iter().position(|peak| peak.squared_distance(point) < 2.0);
            known.inspect(|&index| self.hits[index] += 1).is_none()
        });
    }

    /// Enters the parts of the peaks that the windows leave in other turns, and the parts of those.
    pub fn climb_from_copies(&mut self, searcher: Searcher<'_>, circles: &[Circle]) -> Outcome<()> {
        let mut done = 0;
        while done < self.peaks.len() && !circles.is_empty() {
            let heaviest = self.heaviest().clone();
            let copies = |peak: &Peak| {
                peak.copies(circles, LEAST_COPY + peak.log_mass() - heaviest.log_mass())
            };
            let starts = Points::from_rows(
                heaviest.position.len(),
                self.peaks[done..].iter().flat_map(copies),
            );
            done = self.peaks.len();
            self.climb(searcher, &starts, &heaviest.widths, || usize::MAX)?;
        }
        Ok(())
    }

    /// Climbs from `starts` in units of `scales`, and enters the new peaks, the highest first, for
    /// as long as some evaluations are `left`.
    pub fn climb(
        &mut self,
        searcher: Searcher<'_>,
        starts: &Points,
        scales: &[f64],
        left: impl Fn() -> usize,
    ) -> Outcome<()> {
        let is_costly = searcher.density.cost().has_costly_climbs();
        // Costly climbs are cut short where they must be, and leave a third for measuring the peaks.
        let each =
            if is_costly { left() / 3 * 2 / starts.batch_count().max(1) } else { usize::MAX };
        let climbs = starts.packs().par_chunks(starts.dim()).enumerate().map(|(index, batch)| {
            let probe = self.probe(searcher);
            probe.allow(each);
            // A spare lane that repeats the first one costs nothing.
            let is_real = starts.batch_mask(index);
            let batch = batch.iter().map(|&pack| {
                if is_costly { is_real.choose(pack, Pack::splat(pack.0[0])) } else { pack }
            });
            let maxima = maximise(&probe, batch.collect(), scales)?;
            Ok((0..PACK)
                .map(|lane| (maxima.values.0[lane], lane_of(&maxima.batch, lane)))
                .collect())
        });
        let mut tops: Vec<(f64, Vec<f64>)> = climbs.collect::<Outcome<Vec<Vec<_>>>>()?.concat();
        tops.truncate(starts.len());
        let floor = Peak::least_height(self.heaviest().log_density, starts.dim());
        tops.retain(|(value, _)| value.is_finite() && *value > floor);
        tops.sort_by(|a, b| b.0.total_cmp(&a.0));
        let covers = searcher
            .atlas
            .log_cover(&Points::from_rows(starts.dim(), tops.iter().map(|top| &top.1)));

        let probe = self.probe(searcher);
        for ((value, top), cover) in tops.into_iter().zip(covers) {
            if is_costly && left() == 0 {
                break;
            }
            let mut known = same_peak(&probe, &self.peaks, &top, value);
            if known.is_none()
                && value - cover > UNCOVERED
                && self.peaks.len() < MAX_PEAKS
                && left() > 0
            {
                probe.allow(if is_costly { left() } else { usize::MAX });
                let peak = Peak::above(&probe, &top)?;
                known = same_peak(&probe, &self.peaks, &peak.position, peak.log_density);
                if known.is_none() && peak.is_converged && peak.log_mass().is_finite() {
                    self.peaks.push(peak);
                    self.standings.push(Standing::Waiting);
                    self.hits.push(1);
                    self.is_scanned.push(false);
                }
            }
            known.inspect(|&index| self.hits[index] += 1);
        }
        probe.check()
    }
}
