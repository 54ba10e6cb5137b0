//! The borders between modes that touch, for runs that may not climb from each point.
//!
//! The strata's own borders are arbitrary there, and differ from run to run. These depend on the peaks
//! alone: each is where one Laplace approximation leads the other by as much as it does in the valley.

use crate::estimator::peaks::Peak;
use crate::ground::density::Probe;
use crate::ground::math::lanes::splat;
use crate::ground::math::points::Points;
use crate::ground::math::weights::by_weight;

/// In nats: modes touch if the valley between them is no deeper than this.
const TOUCHING: f64 = 6.0;
/// Each peak is tried against the nearest so many, over so many steps.
const NEAREST: usize = 3;
const STEPS: usize = 32;
/// In nats: the least by which a border's lead is in doubt.
const LEAST_DOUBT: f64 = 0.25;

#[derive(Clone, Copy)]
pub struct Border {
    pub peaks: [usize; 2],
    /// Of the first peak's Laplace approximation over the second's.
    lead: f64,
}

impl Border {
    pub fn all(probe: &Probe<'_>, peaks: &[Peak]) -> Vec<Self> {
        let mut pairs = Vec::new();
        for (index, peak) in peaks.iter().enumerate() {
            let closeness: Vec<f64> =
                peaks.iter().map(|other| -peak.squared_distance(&other.position)).collect();
            let nearest = by_weight(&closeness).into_iter().filter(|&other| other != index);
            pairs.extend(nearest.take(NEAREST).map(|other| [index.min(other), index.max(other)]));
        }
        pairs.sort_unstable();
        pairs.dedup();
        pairs.retain(|pair| pair.iter().all(|&index| !peaks[index].is_on_ridge));
        pairs.into_iter().filter_map(|pair| Self::between(probe, peaks, pair)).collect()
    }

    fn between(probe: &Probe<'_>, peaks: &[Peak], pair: [usize; 2]) -> Option<Self> {
        let [first, second] = pair.map(|index| &peaks[index]);
        let end = second.position_near(&first.position);
        let point = |step: f64| -> Vec<f64> {
            let axes = first.position.iter().zip(&*end);
            axes.map(|(from, to)| from + (to - from) * step / STEPS as f64).collect()
        };
        let way = (0..=STEPS).map(|step| point(step as f64));
        let values = probe.log_densities(&Points::from_rows(end.len(), way));
        let lowest = (1..STEPS).min_by(|&a, &b| values[a].total_cmp(&values[b]))?;
        // The valley's floor is the bottom of the parabola through three steps.
        let [before, at, after] = [lowest - 1, lowest, lowest + 1].map(|step| values[step]);
        let shift = (0.5 * (before - after) / (before - 2.0 * at + after)).clamp(-0.5, 0.5);
        let floor = splat(&point(lowest as f64 + shift));
        let [own, other] =
            [first, second].map(|peak| peak.log_laplace(&floor, &mut Vec::new()).0[0]);
        let does_touch = at > first.log_density.min(second.log_density) - TOUCHING;
        (does_touch && (own - other).is_finite()).then_some(Self { peaks: pair, lead: own - other })
    }

    /// The peak on whose side a point is, given its Laplace approximations by `term`, and whether that is
    /// in doubt. It is as far as the approximations' own border is off.
    pub fn side(&self, term: impl Fn(usize) -> f64) -> (usize, bool) {
        let margin = term(self.peaks[0]) - term(self.peaks[1]) - self.lead;
        (self.peaks[usize::from(margin < 0.0)], margin.abs() < self.lead.abs().max(LEAST_DOUBT))
    }
}
