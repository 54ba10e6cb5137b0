//! The search for mass. In a pass, each generator in turn offers start points, and the register
//! climbs from them. It can miss a peak to which nothing leads.
//!
//! Ours: docs/estimator.md, "The search".

mod census;
mod cloud;
mod draws;
mod gaps;
mod reach;
mod scans;
mod screens;
mod tempering;

use std::sync::Arc;

pub use self::census::Census;
pub use self::gaps::clusters;
pub use self::reach::{Reach, Region};
pub use self::tempering::MAX_TEMPERED_DIM;
use self::tempering::Tempered;
use crate::estimator::peaks::{Cover, Peak, Register};
use crate::ground::density::{Density, Probe};
use crate::ground::halt::Outcome;
use crate::ground::math::lanes::PACK;
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::ground::math::weights::log_sum_exp;
use crate::problems::target::{Priors, Space};

/// It is called until it gives `None`, or has used its share of the pass.
type Generator = fn(&mut Search, &Turn<'_>) -> Outcome<Option<Starts>>;

/// Each with the most that it may take of a pass's evaluations. Scans find the most for theirs, and
/// come again for the peaks that the others have found.
const GENERATORS: [(Generator, f64); 7] = [
    (landmarks, 0.1),
    (draws::starts, 0.5),
    (cloud::everywhere, 0.15),
    (scans::starts, 0.2),
    (cloud::surroundings, 0.05),
    (tempering::starts, 0.4),
    (scans::starts, 0.1),
];
/// With this many peaks seen, there may be any number more.
pub const RUGGED: usize = 6;
/// The most starts that climb side by side: until a peak is known, and after that.
const AT_FIRST: usize = 4;
const AT_ONCE: usize = 4 * PACK;
/// A peak's copy in another turn is sought if it may have e^−this of the heaviest peak's mass.
const LEAST_COPY: f64 = 10.0;

/// What a search may know of a density.
#[derive(Clone, Copy)]
pub struct Scene<'a> {
    pub density: &'a dyn Density,
    pub space: &'a Space,
    pub priors: Option<&'a Priors>,
    pub prior_draws: Option<&'a Points>,
    /// Likely places, such as those that a formula measures from.
    pub landmarks: &'a Points,
    /// The user's own.
    pub draws: Option<&'a Points>,
    /// `None` until there are fits.
    pub cover: Option<&'a dyn Cover>,
    pub stream: Stream,
}

/// One call of a generator.
struct Turn<'a> {
    scene: &'a Scene<'a>,
    probe: &'a Probe<'a>,
    /// The generator's share of the pass, and how often it has been called in it.
    evaluations: usize,
    call: usize,
    stream: Stream,
}

/// The best first. The `scales` are as for [`Register::climb`].
struct Starts {
    points: Points,
    scales: Option<Vec<f64>>,
}

#[derive(Clone, Default)]
pub struct Search {
    pub register: Register,
    pub census: Census,
    /// Those that have ended.
    pub passes: usize,
    /// The evaluations that the latest pass was given, and those that it has left.
    pub size: usize,
    left: usize,
    /// What all the passes were given.
    pub total: usize,
    /// The generator whose turn it is.
    turn: usize,
    populations: Arc<[Tempered]>,
    /// The most summits that one line of a scan has shown.
    summits: usize,
    /// Whether the density failed at some point.
    pub has_failed: bool,
}

impl Turn<'_> {
    /// The evaluations of a typical climb.
    fn climb(&self) -> usize {
        self.scene.density.cost().of_climb(self.scene.space.dim())
    }
}

impl Search {
    pub fn new(register: Register) -> Self {
        Self { register, ..Self::default() }
    }

    /// The most peaks that it has seen at once, entered or not.
    pub fn peaks_seen(&self) -> usize {
        self.register.entries.len().max(self.summits)
    }

    pub fn is_under_way(&self) -> bool {
        self.turn > 0
    }

    /// Gives the next generator its turn. If that begins a pass, the pass has `size` evaluations.
    pub fn explore(&mut self, scene: &Scene<'_>, probe: &Probe<'_>, size: usize) -> Outcome<()> {
        if !self.is_under_way() {
            // A far larger pass scans from every peak again, more closely.
            let is_larger = size > 2 * self.size;
            self.register.entries.iter_mut().for_each(|entry| entry.is_scanned &= !is_larger);
            (self.size, self.left, self.total) = (size, size, self.total + size);
        }
        let (generator, share) = GENERATORS[self.turn];
        let evaluations = (share * self.size as f64) as usize;
        let stream = scene.stream.at(self.passes).at(self.turn);
        let (before, failures) = (probe.used(), probe.failures());
        probe.allow(self.left);
        // Until a peak is known, a generator may use the whole pass.
        let left = |search: &Self| match search.register.entries.is_empty() {
            true => probe.left(),
            false => evaluations.saturating_sub(probe.used() - before).min(probe.left()),
        };
        for call in 0.. {
            let turn = Turn { scene, probe, evaluations, call, stream: stream.at(call) };
            let starts = if left(self) > 0 { generator(self, &turn)? } else { None };
            let Some(Starts { points, scales }) = starts else { break };
            let mut done = 0;
            while done < points.len() && (done == 0 || left(self) > 0) {
                // The first peak sets the scales of the later climbs.
                let most = if self.register.entries.is_empty() { AT_FIRST } else { AT_ONCE };
                let count = (left(self) / (2 * turn.climb())).clamp(1, most);
                let starts = points.select(done..points.len().min(done + count));
                self.register.climb(probe, &starts, scales.as_deref(), scene.cover)?;
                done += count;
            }
        }
        self.left = probe.left();
        self.has_failed |= probe.failures() > failures;
        self.turn = (self.turn + 1) % GENERATORS.len();
        self.passes += usize::from(!self.is_under_way());
        Ok(())
    }

    /// A whole pass.
    pub fn pass(&mut self, scene: &Scene<'_>, probe: &Probe<'_>, size: usize) -> Outcome<()> {
        GENERATORS.iter().try_for_each(|_| self.explore(scene, probe, size))
    }

    /// On a density that is unrolled along circles: enters the parts of the peaks that lie in other
    /// turns, and the parts of those.
    pub fn enter_copies(&mut self, scene: &Scene<'_>, probe: &Probe<'_>) -> Outcome<()> {
        let Some(heaviest) = self.register.heaviest().map(Peak::log_mass) else { return Ok(()) };
        probe.allow(usize::MAX);
        let mut done = 0;
        while done < self.register.entries.len() {
            let copies = |peak: &Peak| {
                peak.copies(&scene.space.circles, LEAST_COPY + peak.log_mass() - heaviest)
            };
            let copies = self.register.peaks().skip(done).flat_map(copies);
            let starts = Points::from_rows(scene.space.dim(), copies);
            done = self.register.entries.len();
            self.register.climb(probe, &starts, None, scene.cover)?;
        }
        Ok(())
    }

    /// The particles where the density is e^`excess` times what `cover` makes it, and the log of
    /// the mass that they stand for.
    pub fn uncovered(&self, cover: &dyn Cover, excess: f64) -> (Points, f64) {
        let mut points = Points::new(cover.dim());
        let mut log_masses = Vec::new();
        for Tempered { particles, log_densities, log_z, .. } in self.populations.iter() {
            let covers = cover.log_densities(particles);
            let is_uncovered = |&row: &usize| log_densities[row] - covers[row] > excess;
            let found = particles.select((0..particles.len()).filter(is_uncovered));
            // By the population's own log Z, or by the odds against the covered mass. Both are rough.
            let share = found.len() as f64 / particles.len() as f64;
            let log_mass =
                (log_z + share.ln()).min(cover.log_mass() + (share / (1.0 - share)).ln());
            log_masses.push(log_mass - (self.populations.len() as f64).ln());
            points.extend(&found);
        }
        (points, log_sum_exp(&log_masses))
    }

    pub fn has_particles(&self) -> bool {
        !self.populations.is_empty()
    }
}

/// The landmarks that lie on no known peak, the highest first.
fn landmarks(search: &mut Search, turn: &Turn<'_>) -> Outcome<Option<Starts>> {
    let all = turn.scene.landmarks;
    if turn.call > 0 || all.is_empty() {
        return Ok(None);
    }
    let values = turn.probe.log_densities(all);
    let mut rows: Vec<usize> = (0..all.len()).filter(|&row| values[row].is_finite()).collect();
    rows.retain(|&row| !search.register.count_hit(&all.point(row).collect::<Vec<f64>>()));
    rows.sort_by(|&a, &b| values[b].total_cmp(&values[a]));
    Ok(Some(Starts { points: all.select(rows), scales: None }))
}
