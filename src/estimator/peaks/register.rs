//! The register of peaks, and the climbs that add to it.

use rayon::prelude::*;

use super::climb::{MAX_ITERATIONS, climb};
use super::widths::widths;
use super::{ABYSS, FLOOR, Peak, is_resolved, same_peak};
use crate::ground::density::Probe;
use crate::ground::halt::Outcome;
use crate::ground::math::lanes::{PACK, lane_of};
use crate::ground::math::points::Points;

pub const MAX_PEAKS: usize = 2048;
/// A point is uncovered if the density there is e^this times what the fits make it.
pub const UNCOVERED: f64 = 2.5;
/// With this much, it is isolated: no chain or draw of the fits would have come near.
const ISOLATED: f64 = 10.0;
/// In squared widths: a start this near a peak need not climb to it.
const NEAR: f64 = 2.0;
/// In nats: a climb that ends this far above the peak that it is joined to has found a better one.
const FAR_HIGHER: f64 = 10.0;
/// In squared widths from the heaviest peak: the least distance of an outpost. So many are kept.
const OUTLYING_TOP: f64 = 25.0;
const MAX_OUTPOSTS: usize = 3;

/// The density as far as some fits know it.
pub trait Cover: Sync {
    fn dim(&self) -> usize;

    fn log_densities(&self, points: &Points) -> Vec<f64>;

    fn log_mass(&self) -> f64;

    /// The mean and the variance of each coordinate, with every fit counting alike.
    fn moments(&self) -> (Vec<f64>, Vec<f64>);
}

#[derive(Clone)]
pub struct Entry {
    pub peak: Peak,
    /// The first point that led to it.
    pub source: Vec<f64>,
    /// How many climbs, scans and draws of the census have led to it.
    pub hits: usize,
    pub is_isolated: bool,
    pub is_scanned: bool,
    /// Whether it has, or has had, a stratum.
    pub is_weighed: bool,
    /// If it is on the ridge of an earlier entry: the first one of that mode.
    pub part_of: Option<usize>,
}

#[derive(Clone, Default)]
pub struct Register {
    pub entries: Vec<Entry>,
    /// Whether a peak is entered however low it is.
    pub keeps_low_peaks: bool,
    /// Where climbs have ended on no true peak, as on a ridge. The furthest from the heaviest peak come first.
    pub outposts: Vec<Vec<f64>>,
}

impl Register {
    pub fn of(known: impl IntoIterator<Item = Peak>) -> Self {
        let entry = |peak: Peak| Entry {
            source: peak.position.clone(),
            peak,
            hits: 2,
            is_isolated: false,
            is_scanned: false,
            is_weighed: true,
            part_of: None,
        };
        Self { entries: known.into_iter().map(entry).collect(), ..Self::default() }
    }

    pub fn peaks(&self) -> impl Iterator<Item = &Peak> + Clone {
        self.entries.iter().map(|entry| &entry.peak)
    }

    pub fn heaviest(&self) -> Option<&Peak> {
        self.peaks().max_by(|a, b| a.log_mass().total_cmp(&b.log_mass()))
    }

    /// Counts a hit on the peak that `point` lies on, and returns whether there is one.
    pub fn count_hit(&mut self, point: &[f64]) -> bool {
        let known = self.entries.iter_mut().find(|entry| entry.peak.squared_distance(point) < NEAR);
        known.map(|entry| entry.hits += 1).is_some()
    }

    /// Climbs from `starts`, and enters the new peaks that `cover` does not account for, the highest
    /// first, while the probe has evaluations left. The `scales` default to the heaviest peak's widths.
    pub fn climb(
        &mut self,
        probe: &Probe<'_>,
        starts: &Points,
        scales: Option<&[f64]>,
        cover: Option<&dyn Cover>,
    ) -> Outcome<()> {
        if starts.is_empty() {
            return Ok(());
        }
        let start = |row: usize| starts.point(row).collect::<Vec<f64>>();
        let scales = scales.or(self.heaviest().map(|peak| &peak.widths[..]));
        let scales = scales.map_or_else(|| widths(probe, &start(0)), <[f64]>::to_vec);
        let forks: Vec<Probe<'_>> = starts.batches().map(|_| probe.fork()).collect();
        // A third stays for measuring the peaks.
        forks.iter().for_each(|fork| fork.allow(probe.left() / 3 * 2 / forks.len()));
        let climbs = forks.into_par_iter().enumerate().map(|(index, fork)| {
            let lanes = PACK.min(starts.len() - index * PACK);
            (climb(&fork, starts.batch(index).to_vec(), lanes, &scales, MAX_ITERATIONS), fork)
        });
        let mut tops = Vec::new();
        for (maxima, fork) in climbs.collect::<Vec<_>>() {
            probe.join(fork);
            let maxima = maxima?;
            tops.extend(
                (0..PACK).map(|lane| (maxima.values.0[lane], lane_of(&maxima.batch, lane))),
            );
        }
        let mut rows: Vec<usize> = (0..starts.len()).collect();
        rows.retain(|&row| tops[row].0.is_finite() && tops[row].0 > FLOOR);
        rows.sort_by(|&a, &b| tops[b].0.total_cmp(&tops[a].0));
        let places = Points::from_rows(starts.dim(), rows.iter().map(|&row| &tops[row].1));
        let covers =
            cover.map_or(vec![f64::NEG_INFINITY; rows.len()], |own| own.log_densities(&places));

        let mut floor = self.floor();
        for (&row, cover) in rows.iter().zip(covers) {
            let (value, top) = &tops[row];
            if *value < floor || (probe.left() == 0 && !self.entries.is_empty()) {
                break;
            }
            if !self.is_known(probe, top, *value) && value - cover > UNCOVERED {
                self.measure(probe, top, start(row), value - cover > ISOLATED)?;
                floor = self.floor();
            }
        }
        self.note_outposts(rows.into_iter().map(|row| &tops[row]));
        probe.check()
    }

    fn note_outposts<'a>(&mut self, tops: impl Iterator<Item = &'a (f64, Vec<f64>)>) {
        let Some(heaviest) = self.heaviest().cloned() else { return };
        let is_true_peak = |top: &[f64]| {
            self.peaks().any(|own| !own.is_on_ridge && own.squared_distance(top) < NEAR)
        };
        let tops = tops.filter(|(value, _)| *value > heaviest.log_density - ABYSS);
        let is_far = |top: &[f64]| heaviest.squared_distance(top) > OUTLYING_TOP;
        let tops = tops.filter(|(_, top)| is_far(top) && !is_true_peak(top));
        let mut outposts: Vec<Vec<f64>> = tops.map(|(_, top)| top.clone()).collect();
        outposts.append(&mut self.outposts);
        outposts
            .sort_by(|a, b| heaviest.squared_distance(b).total_cmp(&heaviest.squared_distance(a)));
        outposts.truncate(MAX_OUTPOSTS);
        self.outposts = outposts;
    }

    /// Below this log-density, even a peak that is twelve times wider than the heaviest in every
    /// coordinate holds under a millionth of its mass.
    fn floor(&self) -> f64 {
        let floor = |peak: &Peak| peak.log_density - 14.0 - 2.5 * peak.position.len() as f64;
        self.heaviest().filter(|_| !self.keeps_low_peaks).map_or(FLOOR, floor)
    }

    /// Whether a climb's top is a peak that is entered already, which then counts the hit.
    fn is_known(&mut self, probe: &Probe<'_>, top: &[f64], value: f64) -> bool {
        let same = same_peak(probe, self.peaks(), top, value).map(|index| &mut self.entries[index]);
        // An earlier climb can have stalled on a slope, far below the peak that it leads to.
        let is_as_high = |entry: &&mut Entry| {
            entry.peak.funnel_axis.is_some() || value < entry.peak.log_density + FAR_HIGHER
        };
        same.filter(is_as_high).map(|entry| entry.hits += 1).is_some()
    }

    /// Climbs with care from `top`, which `source` led to, and enters the peak if it is new.
    fn measure(
        &mut self,
        probe: &Probe<'_>,
        top: &[f64],
        source: Vec<f64>,
        is_isolated: bool,
    ) -> Outcome<()> {
        if self.entries.len() >= MAX_PEAKS {
            return Ok(());
        }
        let peak = Peak::above(probe, top)?;
        // The climb to `top` may have gone down a funnel already.
        let peak = peak.mouth(probe, &source, &widths(probe, &source)).unwrap_or(peak);
        // The first is kept even where the climb found no end, so that the user can be told why.
        let is_first = self.entries.is_empty();
        let is_measured = peak.is_converged && peak.log_mass().is_finite();
        let has_shape = is_resolved(&peak.position, &peak.widths) || peak.log_density > 1e30;
        if (is_measured || (is_first && has_shape && peak.log_density > FLOOR))
            && !self.is_known(probe, &peak.position, peak.log_density)
        {
            let entry = Entry {
                peak,
                source,
                hits: 1,
                is_isolated,
                is_scanned: false,
                is_weighed: false,
                part_of: None,
            };
            self.entries.push(entry);
        }
        Ok(())
    }
}
