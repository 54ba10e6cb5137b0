//! A census of the prior, the box or a cloud: very many draws are judged cheaply, and those that
//! the known peaks explain least are climbed from. It measures its own reach.
//!
//! Ours: docs/estimator.md, "The census".

use rand::RngExt;

use super::cloud::{MAX_NUMBERS, cloud};
use super::screens::{Screens, chance_of_catching};
use super::{AT_ONCE, Reach, Region, Scene, Search};
use crate::estimator::peaks::Cover;
use crate::ground::density::Probe;
use crate::ground::halt::Outcome;
use crate::ground::math::frame::Frame;
use crate::ground::math::lanes::{PACK, Pack};
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::ground::math::weights::by_weight;

/// A basin that expects so many of the judged draws gets one 19 times in 20: it is log 20.
const EXPECTED_DRAWS: f64 = 2.996;
/// A round takes at most so many evaluations for each of its draws: one to rate it, two for its
/// bend, and as many again for climbs.
const COST: usize = 6;
/// A draw that scores less than this is explained.
const EXPLAINED: f64 = 0.12;
/// Surprise serves alone if it would catch this share of a basin's draws. Bends cost three times as much.
const SHARP: f64 = 0.4;
/// The spreads of an unbounded coordinate: about 0, and about the known mass in units of its own spread.
const ABOUT_ORIGIN: [f64; 4] = [1.0, 3.0, 10.0, 30.0];
const ABOUT_MASS: [f64; 4] = [2.0, 4.0, 10.0, 30.0];
/// The user's draws of the prior are few, so they are blurred by this share of their spread.
const BLUR: f64 = 0.3;

#[derive(Clone, Default)]
pub struct Census {
    pub evaluations: usize,
    /// The draws so far, each counted by the chance that a screen would have caught it in a new basin.
    pub judged: f64,
    pub finds: Vec<Find>,
    /// Whether, by its latest round, the density is just a Gaussian for each known peak.
    pub is_plain: bool,
    /// Of the mass that was known when it began, so that its cloud stays the same.
    frame: Option<Frame>,
}

/// A peak that nothing else had led to.
#[derive(Clone, Copy)]
pub struct Find {
    /// In the register.
    pub index: usize,
    /// The draws that were judged before its round.
    pub judged_before: f64,
    /// Those in its basin since.
    pub draws: usize,
}

impl Census {
    pub fn reach(&self, region: Region) -> Reach {
        Reach { smallest_basin: (EXPECTED_DRAWS / self.judged).min(1.0), region }
    }
}

/// One round's draws, and which have been climbed from.
struct Round {
    draws: Points,
    is_climbed: Vec<bool>,
}

impl Round {
    /// The rows that are still worth a climb, the highest `scores` first.
    fn suspects(&self, scores: &[f64]) -> Vec<usize> {
        let mut rows = by_weight(scores);
        rows.retain(|&row| scores[row] > EXPLAINED && !self.is_climbed[row]);
        rows
    }

    /// The draws that count as judged, if so many more `climbs` go to the highest `scores`.
    fn judged(&self, scores: &[f64], climbs: usize) -> f64 {
        let threshold = self.suspects(scores).get(climbs).map_or(EXPLAINED, |&row| scores[row]);
        let chance = |(&score, &is_climbed): (&f64, &bool)| match is_climbed {
            true => 1.0,
            false => chance_of_catching(score, threshold),
        };
        scores.iter().zip(&self.is_climbed).map(chance).sum()
    }
}

impl Search {
    /// One round, of about so many `evaluations` and at most so many `draws`.
    pub fn take_census(
        &mut self,
        scene: &Scene<'_>,
        probe: &Probe<'_>,
        [evaluations, draws]: [usize; 2],
    ) -> Outcome<()> {
        let Some(cover) = scene.cover else { return Ok(()) };
        let (space, before, known) = (scene.space, probe.used(), self.register.entries.len());
        let (failures, climb) = (probe.failures(), scene.density.cost().of_climb(space.dim()));
        let count = (evaluations / COST).min(draws).min(MAX_NUMBERS / space.dim());
        let count = count.max(1).next_multiple_of(PACK);
        let frame = self.census.frame.get_or_insert_with(|| frame_of(cover));
        let draws = draw(scene, frame, count, scene.stream.at(self.census.evaluations));
        let mut round = Round { draws, is_climbed: vec![false; count] };
        let mut screens = Screens::new(probe, space, &round.draws, &self.register);

        // A new basin's draws outscore all others, so they are rated again after each find.
        let is_sharp = |round: &Round, screens: &Screens<'_>, climbs: usize| {
            round.judged(&screens.surprises, climbs) > SHARP * count as f64
        };
        loop {
            let share = if is_sharp(&round, &screens, count / climb) { count } else { count / 2 };
            let left = (before + count + share).saturating_sub(probe.used());
            if !self.climb_suspects(scene, probe, &mut round, &screens.surprises, left, true)? {
                break;
            }
            screens.rate(&self.register);
        }
        let mut judged = round.judged(&screens.surprises, 0);
        let are_owners_sure = is_sharp(&round, &screens, 0);
        if !are_owners_sure {
            let bends = screens.bends(probe);
            self.climb_suspects(scene, probe, &mut round, &bends, 2 * count, false)?;
            self.climb_suspects(
                scene,
                probe,
                &mut round,
                &screens.unjudged(&bends),
                count / 2,
                false,
            )?;
            self.leap_from_suspects(scene, probe, &screens, &bends, count)?;
            judged = round.judged(&bends, 0);
            screens.rate(&self.register);
        }
        probe.check()?;

        let census = &mut self.census;
        let find = |index| Find { index, judged_before: census.judged, draws: 0 };
        let finds: Vec<Find> = (known..self.register.entries.len()).map(find).collect();
        census.finds.extend(finds);
        let counts = screens.draws_near(self.register.entries.len());
        census.finds.iter_mut().for_each(|find| find.draws += counts[find.index]);
        for (entry, count) in self.register.entries.iter_mut().zip(counts) {
            entry.hits += if are_owners_sure { count } else { 0 };
        }
        census.judged += judged;
        census.is_plain = screens.are_gaussian;
        census.evaluations += probe.used() - before;
        self.has_failed |= probe.failures() > failures;
        Ok(())
    }

    /// Leaps from the highest `scores`, and climbs from there, for about so many `evaluations`.
    fn leap_from_suspects(
        &mut self,
        scene: &Scene<'_>,
        probe: &Probe<'_>,
        screens: &Screens<'_>,
        scores: &[f64],
        evaluations: usize,
    ) -> Outcome<()> {
        let (dim, end) = (scene.space.dim(), probe.used() + evaluations);
        let climb = scene.density.cost().of_climb(dim);
        let suspects = by_weight(scores).into_iter().filter(|&row| scores[row] > EXPLAINED);
        let mut starts = Points::new(dim);
        for row in suspects.take(AT_ONCE) {
            if probe.used() + 2 * dim * (dim + 1) + (starts.len() + 1) * climb / 2 > end {
                break;
            }
            screens.leap(probe, row).iter().for_each(|start| starts.extend(start));
        }
        probe.allow(allowance(scene, starts.len()));
        self.register.climb(probe, &starts, None, scene.cover)
    }

    /// Climbs from the highest `scores` for about so many `evaluations`, and returns whether that
    /// entered a peak.
    fn climb_suspects(
        &mut self,
        scene: &Scene<'_>,
        probe: &Probe<'_>,
        round: &mut Round,
        scores: &[f64],
        evaluations: usize,
        stops_at_a_find: bool,
    ) -> Outcome<bool> {
        let (known, end) = (self.register.entries.len(), probe.used() + evaluations);
        let (dim, suspects) = (scene.space.dim(), round.suspects(scores));
        let climb = scene.density.cost().of_climb(dim);
        let mut rest = &suspects[..];
        while !rest.is_empty() && probe.used() < end {
            // Those after the first of a basin tell nothing new, so the batches start small.
            let done = round.is_climbed.iter().filter(|&&own| own).count();
            let count = ((end - probe.used()) / climb).min(done.max(4)).clamp(1, AT_ONCE);
            let rows;
            (rows, rest) = rest.split_at(count.min(rest.len()));
            rows.iter().for_each(|&row| round.is_climbed[row] = true);
            probe.allow(allowance(scene, count));
            let starts = round.draws.select(rows.iter().copied());
            self.register.climb(probe, &starts, None, scene.cover)?;
            if stops_at_a_find && self.register.entries.len() > known {
                break;
            }
        }
        Ok(self.register.entries.len() > known)
    }
}

/// The evaluations that so many `climbs` may take. A find must not be lost for want of those to
/// measure it.
fn allowance(scene: &Scene<'_>, climbs: usize) -> usize {
    let dim = scene.space.dim();
    (4 * climbs + 16) * scene.density.cost().of_climb(dim) + 256 * dim
}

fn frame_of(cover: &dyn Cover) -> Frame {
    let (centre, variances) = cover.moments();
    Frame { centre, scale: variances.into_iter().map(f64::sqrt).collect() }
}

impl Scene<'_> {
    /// What a census draws from.
    pub fn region(&self) -> Region {
        let is_boxed = self.space.coordinates.iter().all(|own| own.interval().is_some());
        match self.priors.is_some() || self.prior_draws.is_some() {
            true => Region::Prior,
            false if is_boxed => Region::Box,
            false => Region::Cloud,
        }
    }
}

/// So many draws of the scene's region. The known mass has this `frame`.
fn draw(scene: &Scene<'_>, frame: &Frame, count: usize, stream: Stream) -> Points {
    let Scene { space, priors, prior_draws, .. } = *scene;
    let mut draws = match (priors, prior_draws) {
        (Some(priors), _) => priors.sample(count, stream),
        (None, Some(draws)) => blurred(draws, count, stream),
        (None, None) => {
            let half = count / (2 * PACK) * PACK;
            let mut draws = cloud(space, None, half, &ABOUT_ORIGIN, stream.named("origin"));
            draws.extend(&cloud(space, Some(frame), count - half, &ABOUT_MASS, stream));
            draws
        }
    };
    for batch in draws.batches_mut() {
        space.circles.iter().for_each(|own| batch[own.axis] = own.wrap(batch[own.axis]));
    }
    draws
}

/// Each is one of the `draws`, moved by a share of the difference of two others.
fn blurred(draws: &Points, count: usize, stream: Stream) -> Points {
    let mut rng = stream.scalar();
    let [mut points, first, second] =
        [(); 3].map(|()| draws.select((0..count).map(|_| rng.random_range(0..draws.len()))));
    let differences = first.packs().iter().zip(second.packs()).map(|(&a, &b)| a - b);
    let step = |difference: Pack| difference * BLUR * std::f64::consts::FRAC_1_SQRT_2;
    points.packs_mut().iter_mut().zip(differences).for_each(|(pack, own)| *pack += step(own));
    points
}
