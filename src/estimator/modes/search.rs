//! Looking for modes: many climbs, from many scales, with the duplicates merged. It can miss some.

use rand::RngExt;

use super::maximise::maximise;
use super::peak::{FLOOR, Peak, is_resolved, local_mass, same_peak};
use super::widths::widths;
use crate::ground::density::{Probe, Request};
use crate::ground::halt::Outcome;
use crate::ground::math::lanes::{PACK, Pack, lane_of, replace_where, splat};
use crate::ground::math::points::Points;
use crate::ground::math::random::{LaneRng, Stream};
use crate::problems::target::Priors;

/// The heaviest so many are the first round's modes. The survey finds the rest again.
const MAX_PEAKS: usize = 64;

/// A peak with less than e^−this of the heaviest one's mass is dropped.
const NEGLIGIBLE: f64 = 14.0;
/// Past so many, a model's lightest peaks are dropped while they sum to this share of the heaviest.
const MODEL_PEAKS: usize = 20;
const MODEL_DROPPED: f64 = 5e-5;
const ROUNDS: usize = 3;
const COOLING_STEPS: usize = 24;
/// Points tried for each one that is climbed from, where a density is cheap.
const SCREENED: usize = 128;
/// The operations that may go on looking for any point of positive density.
const SCREENING_COST: usize = 1_000_000_000;
/// The draws that clustering climbs from.
const CLUSTERED: usize = 1024;

pub struct PeakSearch<'a> {
    probe: &'a Probe<'a>,
    pub peaks: Vec<Peak>,
    /// For each peak, the first point that led to it.
    sources: Vec<Vec<f64>>,
    /// How many more careful climbs there may be.
    patience: usize,
}

impl<'a> PeakSearch<'a> {
    pub fn new(probe: &'a Probe<'a>, known: &[Peak]) -> Self {
        let sources = known.iter().map(|peak| peak.position.clone()).collect();
        Self {
            probe,
            peaks: known.to_vec(),
            sources,
            patience: (8192 / probe.density.dim()).clamp(8, 2 * MAX_PEAKS),
        }
    }

    pub fn is_known(&self, point: &[f64], log_density: f64) -> bool {
        // A climb can stall on a slope far below the peak that it leads to.
        let is_as_high =
            |peak: &Peak| peak.funnel_axis.is_some() || log_density < peak.log_density + 10.0;
        same_peak(self.probe, &self.peaks, point, log_density)
            .is_some_and(|index| is_as_high(&self.peaks[index]))
    }

    fn maximise_from(&mut self, batch: Vec<Pack>, scales: &[f64]) -> Outcome<()> {
        let maxima = maximise(self.probe, batch.clone(), scales)?;
        for lane in (0..PACK).filter(|&lane| maxima.values.0[lane].is_finite()) {
            let point = lane_of(&maxima.batch, lane);
            let source = lane_of(&batch, lane);
            // Where the density is level, a climb goes nowhere.
            let is_floor = maxima.values.0[lane] < FLOOR && point == source;
            if !is_floor && !self.is_known(&point, maxima.values.0[lane]) {
                self.admit(point, Some(source))?;
            }
        }
        Ok(())
    }

    /// Climbs with care from `point`, which `source` led to, and keeps the peak if it is new.
    pub fn admit(&mut self, point: Vec<f64>, source: Option<Vec<f64>>) -> Outcome<()> {
        let Some(patience) = self.patience.checked_sub(1) else { return Ok(()) };
        self.patience = patience;
        let mut peak = Peak::above(self.probe, &point)?;
        // The climb to `point` may have gone down a funnel already.
        if let Some(mouth) =
            source.as_ref().and_then(|source| peak.mouth_towards(self.probe, source))
        {
            peak = mouth;
        }
        if (peak.is_converged || self.peaks.is_empty())
            && peak.log_density > FLOOR
            && (is_resolved(&peak.position, &peak.widths) || peak.log_density > 1e30)
            && !self.is_known(&peak.position, peak.log_density)
        {
            self.peaks.push(peak);
            self.sources.push(source.unwrap_or(point));
        }
        Ok(())
    }

    /// Points spread over the peak as if it were `multiple`² times as hot, then cooled by Metropolis steps.
    fn tempered(&self, peak: &Peak, multiple: f64, rng: &mut LaneRng) -> Vec<Pack> {
        let mut normals = splat(&peak.position);
        let mut jump = |from: &[Pack], size: f64, rng: &mut LaneRng| -> Vec<Pack> {
            rng.fill_normal_packs(&mut normals);
            from.iter()
                .zip(&normals)
                .zip(&peak.widths)
                .map(|((&from, &normal), &width)| from + normal * (size * width))
                .collect()
        };
        let mut batch = jump(&splat(&peak.position), multiple, rng);
        let or_outside =
            |values: Pack| values.map(|value| if value.is_finite() { value } else { -1e300 });
        let mut values = or_outside(self.probe.log_density(&batch, None));
        let failures = self.probe.failures();
        for step in 0..COOLING_STEPS {
            if self.probe.failures() > failures {
                break;
            }
            let spread = multiple * 0.8_f64.powi(step as i32);
            let trial = jump(&batch, 0.5 * spread / (batch.len() as f64).sqrt(), rng);
            let new_values = or_outside(self.probe.log_density(&trial, None));
            let margin =
                (new_values - values) / (spread * spread).max(1.0) - rng.uniform().pack(0).ln();
            replace_where(margin, &mut batch, &trial);
            values = margin.choose(new_values, values);
        }
        batch
    }

    /// Of many points spread over the peak, those that the known peaks explain least.
    fn unexplained(&self, peak: &Peak, multiple: f64, rng: &mut LaneRng) -> Vec<Pack> {
        let mut scratch = Vec::new();
        let mut best = splat(&peak.position);
        let mut most = Pack::splat(-1e300);
        let dim = best.len();
        let wanted = if self.probe.density.cost().is_slow { 4 } else { SCREENED };
        let at_once = self.probe.density.batches_at_once();
        for first in (0..wanted).step_by(at_once) {
            let mut values = vec![Pack::ZERO; at_once.min(wanted - first)];
            let mut trials = vec![Pack::ZERO; values.len() * dim];
            for trial in trials.chunks_exact_mut(dim) {
                rng.fill_normal_packs(trial);
                for ((pack, &centre), &width) in
                    trial.iter_mut().zip(&peak.position).zip(&peak.widths)
                {
                    *pack = *pack * (multiple * width) + centre;
                }
            }
            if !self.probe.evaluate(Request::new(&trials, &mut values, None)) {
                break;
            }
            for (trial, value) in trials.chunks_exact(dim).zip(values) {
                let mut terms: Vec<Pack> =
                    self.peaks.iter().map(|peak| peak.log_laplace(trial, &mut scratch)).collect();
                let excess = value - Pack::softmax(&mut terms);
                replace_where(excess - most, &mut best, trial);
                most = (excess - most).choose(excess, most);
            }
        }
        best
    }

    /// In each lane, the highest of some draws of the prior: of one, of a few or of many, by turns.
    fn best_draws(&self, priors: &Priors, turn: usize, stream: Stream) -> Vec<Pack> {
        let most = if self.probe.density.cost().is_slow { 16 } else { 8 * SCREENED };
        let draws = priors.sample(PACK * [most, most / 16, 1][turn % 3], stream);
        let mut best = draws.batch(0).to_vec();
        let mut highest = Pack::splat(FLOOR);
        for batch in draws.batches() {
            let values = self.probe.log_density(batch, None);
            replace_where(values - highest, &mut best, batch);
            highest = (values - highest).choose(values, highest);
        }
        best
    }

    /// For a density that is 0, or next to it, almost everywhere: climbs from the best of many points.
    fn screen(&mut self, rng: &mut LaneRng) -> Outcome<()> {
        let dim = self.probe.density.dim();
        let cost = self.probe.density.cost();
        let batches = (SCREENING_COST / (PACK * (cost.operations + 100 * dim))).min(1 << 14);
        let mut best = vec![Pack::ZERO; dim];
        let mut most = Pack::splat(FLOOR);
        let mut trial = best.clone();
        for size in [1.8, 4.0].into_iter().cycle().take(batches) {
            self.probe.check()?;
            rng.fill_normal_packs(&mut trial);
            trial.iter_mut().for_each(|pack| *pack *= size);
            let values = self.probe.log_density(&trial, None);
            replace_where(values - most, &mut best, &trial);
            most = (values - most).choose(values, most);
        }
        match (0..PACK).max_by(|&a, &b| most.0[a].total_cmp(&most.0[b])) {
            Some(lane) if most.0[lane] > FLOOR => {
                self.maximise_from(best.clone(), &widths(self.probe, &lane_of(&best, lane)))
            }
            _ => Ok(()),
        }
    }

    /// Near the known peaks' coordinates, mixed at random and perhaps mirrored: where the other
    /// modes of a symmetric or a product density lie.
    fn recombined(&self, stream: Stream) -> Vec<Pack> {
        let mut rng = stream.scalar();
        let dim = self.probe.density.dim();
        let point = |lane: usize| {
            let [a, b] = [(); 2].map(|()| &self.peaks[rng.random_range(0..self.peaks.len())]);
            let mut point: Vec<f64> = (0..dim)
                .map(|i| if rng.random() { a.position[i] } else { b.position[i] })
                .collect();
            match lane % 4 {
                0 => point = a.position.iter().map(|value| -value).collect(),
                1 => point[rng.random_range(0..dim)] *= -1.0,
                2 => point.swap(rng.random_range(0..dim), rng.random_range(0..dim)),
                _ => {}
            }
            point
        };
        Points::from_rows(dim, (0..PACK).map(point)).batch(0).to_vec()
    }

    /// Those after the first `known` that matter, in order of position or, for a model, of mass.
    pub fn finish(self, known: usize, is_model: bool) -> Vec<Peak> {
        let heaviest = self.peaks.iter().map(Peak::log_mass).fold(f64::NEG_INFINITY, f64::max);
        let mut found: Vec<Peak> = self.peaks.into_iter().skip(known).collect();
        found.retain(|peak| peak.log_mass() >= heaviest - NEGLIGIBLE);
        found.sort_by(|a, b| b.log_mass().total_cmp(&a.log_mass()));
        found.truncate(MAX_PEAKS);
        let mut dropped = 0.0;
        while is_model
            && found.len() > MODEL_PEAKS
            && found
                .pop_if(|lightest| {
                    dropped += (lightest.log_mass() - heaviest).exp();
                    dropped < MODEL_DROPPED
                })
                .is_some()
        {}
        // Rounded, so that dust in one coordinate does not decide before the next.
        let units = found.first().map(|peak| peak.widths.clone()).unwrap_or_default();
        found.sort_by_cached_key(|peak| {
            peak.position
                .iter()
                .zip(&units)
                .map(|(value, unit)| (value / unit).round() as i64)
                .collect::<Vec<i64>>()
        });
        if is_model {
            // Coarsely, so that symmetric copies stay in order of position.
            found.sort_by_key(|peak| (2.0 * (heaviest - peak.log_mass())).round() as i64);
        }
        found
    }
}

/// Peaks other than the `known` ones.
pub fn search(
    probe: &Probe<'_>,
    known: &[Peak],
    landmarks: &Points,
    priors: Option<&Priors>,
) -> Outcome<Vec<Peak>> {
    let dim = probe.density.dim();
    let stream = Stream::new(0).named("search");
    let mut search = PeakSearch::new(probe, known);
    let mut rng = stream.lanes();
    let patience = search.patience;
    let effort = if probe.density.cost().is_slow { 1 } else { (256 / dim).clamp(1, 3) };
    for (index, _) in probe
        .log_densities(landmarks)
        .into_iter()
        .enumerate()
        .filter(|(_, value)| value.is_finite())
    {
        search.admit(landmarks.point(index).collect(), None)?;
    }
    search.patience = patience;
    let mut batches = Vec::new();
    if let Some(priors) = priors {
        batches.extend(
            (0..3 * effort)
                .map(|index| search.best_draws(priors, index, stream.named("prior").at(index))),
        );
    }
    // About the origin, at every scale, since nothing else says what the units are.
    let sizes = [1.0, 3.0, 10.0, 0.3, 0.03, 1e-3, 30.0, 100.0, 1e3, 1e4].repeat(effort);
    for size in sizes.into_iter().take(if priors.is_some() { 2 } else { usize::MAX }) {
        let mut batch = vec![Pack::ZERO; dim];
        rng.fill_normal_packs(&mut batch);
        // Half the lanes are positive, which is where a bounded support usually is.
        batch.iter_mut().for_each(|pack| {
            *pack = Pack::from_fn(|lane| {
                size * if lane % 2 == 0 { pack.0[lane] } else { pack.0[lane].abs() }
            })
        });
        batches.push(batch);
    }
    for batch in batches {
        let inside = probe.log_density(&batch, None).0.iter().position(|value| value.is_finite());
        let Some(lane) = inside else { continue };
        let highest = search
            .peaks
            .iter()
            .reduce(|a, b| if b.log_density > a.log_density + 10.0 { b } else { a });
        let scales = highest
            .map_or_else(|| widths(probe, &lane_of(&batch, lane)), |peak| peak.widths.clone());
        search.maximise_from(batch, &scales)?;
    }
    if search.peaks.iter().all(|peak| peak.log_density < -1e5) {
        search.screen(&mut rng)?;
    }
    // Draws of a prior have looked widely already.
    let effort = if priors.is_some() { 1 } else { effort };
    let mut explored = 0;
    for round in 0..ROUNDS {
        let fresh: Vec<Peak> = search.peaks[explored..].iter().take(4 * effort).cloned().collect();
        explored = search.peaks.len();
        for (index, peak) in fresh.iter().enumerate() {
            for multiple in [3.0, 6.0, 12.0, 30.0, 100.0, 1000.0].repeat(effort.min(2)) {
                let batch = search.tempered(peak, multiple, &mut rng);
                search.maximise_from(batch, &peak.widths)?;
            }
            for multiple in [3.0, 6.0, 12.0, 30.0, 100.0] {
                search.maximise_from(search.unexplained(peak, multiple, &mut rng), &peak.widths)?;
            }
            search.maximise_from(search.recombined(stream.at(round).at(index)), &peak.widths)?;
        }
    }
    Ok(search.finish(known.len(), priors.is_some()))
}

/// One of the draws from each basin that holds some.
pub fn cluster(probe: &Probe<'_>, draws: &Points) -> Outcome<Vec<Vec<f64>>> {
    let draws = draws.thinned(if probe.density.cost().is_slow || draws.dim() > 32 {
        CLUSTERED / 4
    } else {
        CLUSTERED
    });
    let mut search = PeakSearch::new(probe, &[]);
    let Some(inside) =
        probe.density.log_densities(&draws)?.iter().position(|value| value.is_finite())
    else {
        return Ok(Vec::new());
    };
    let scales = widths(probe, &draws.point(inside).collect::<Vec<f64>>());
    draws.batches().try_for_each(|batch| search.maximise_from(batch.to_vec(), &scales))?;
    // A mode that holds draws is kept however light it is.
    let mut sources: Vec<(Vec<f64>, Vec<f64>)> = search
        .peaks
        .into_iter()
        .map(|peak| peak.position)
        .zip(search.sources)
        .take(MAX_PEAKS)
        .collect();
    sources.sort_by_cached_key(|(peak, _)| {
        peak.iter()
            .zip(&scales)
            .map(|(value, unit)| (value / unit).round() as i64)
            .collect::<Vec<i64>>()
    });
    Ok(sources.into_iter().map(|(peak, source)| better_start(probe, source, peak)).collect())
}

/// The peak, unless there is more mass about `point`, as there is in a funnel's mouth.
pub fn better_start(probe: &Probe<'_>, point: Vec<f64>, peak: Vec<f64>) -> Vec<f64> {
    if local_mass(probe, &point) > local_mass(probe, &peak) + 1.0 { point } else { peak }
}
