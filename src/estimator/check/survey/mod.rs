//! Looking for mass without help from the chains or the fit: by tempering, climbing and scans.
//!
//! Ours: docs/check.md, "The survey".

mod peaks;
mod scans;
mod tempering;

use rayon::prelude::*;

pub use self::peaks::{MAX_PEAKS, Register, Searcher, Standing, UNCOVERED};
use self::scans::Resolution;
use self::tempering::{Base, Marginal, Tempered};
use super::atlas::Atlas;
use crate::ground::density::{Meter, Probe, attempt};
use crate::ground::halt::Outcome;
use crate::ground::math::lanes::PACK;
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::ground::math::weights::{by_weight, cleaned, log_sum_exp};
use crate::problems::target::{Priors, Space};

/// How many times wider than the known mass each population's base is. All but the first take
/// the whole range of a bounded coordinate. A model's prior takes the place of every other one.
const SPREADS: [f64; 4] = [3.0, 6.0, 20.0, 60.0];
/// Above this, particles mix too slowly to find anything, and the bases only start climbs.
pub const MAX_TEMPERED_DIM: usize = 32;
/// The batches of particles in each population, at the least size of a full survey.
const BATCHES: usize = 48;
/// A peak is scanned from if it has at least e^−this of the heaviest one's mass.
const SCANNED: f64 = 9.0;

#[derive(Default)]
pub struct Survey {
    populations: Vec<Tempered>,
    /// Whether the density failed under some population.
    pub has_failed: bool,
    /// Whether it had too few evaluations for all its particles, climbs and scans.
    pub was_cut_short: bool,
    /// As planned.
    pub evaluations: usize,
}

pub struct SurveyPlan<'a> {
    pub space: &'a Space,
    pub priors: Option<&'a Priors>,
    pub prior_draws: Option<&'a Points>,
    pub landmarks: &'a Points,
    /// Scales the number of particles and climbs.
    pub size: usize,
    /// Whether it scans from light peaks too, for as long as its evaluations last.
    pub is_exhaustive: bool,
    pub evaluations: usize,
    pub stream: Stream,
}

impl Survey {
    /// It also enters the peaks that it finds into `register`.
    pub fn new(
        searcher: Searcher<'_>,
        meter: &Meter,
        register: &mut Register,
        plan: &SurveyPlan<'_>,
    ) -> Outcome<Self> {
        let start = meter.used();
        let left = |share: f64| {
            ((share * plan.evaluations as f64).ceil() as usize).saturating_sub(meter.used() - start)
        };
        let within = |share: f64| left(share) > 0;
        let cost = searcher.density.cost();
        // Scans find the most for their evaluations.
        if cost.has_costly_climbs() {
            scan(searcher, register, plan, || left(0.35))?;
        }
        let dim = plan.space.dim();
        let bases = bases(searcher.atlas, plan);

        // A population takes about twenty levels.
        let moves = (3 * dim).clamp(8, 30);
        let populations = match plan.evaluations {
            _ if dim > MAX_TEMPERED_DIM => 0,
            evaluations if cost.is_frugal => (evaluations / (3000 * (dim + 1))).min(SPREADS.len()),
            _ => SPREADS.len(),
        };
        let evaluations = if cost.is_frugal { plan.evaluations / 2 } else { plan.evaluations };
        let affordable = evaluations / (3 * populations.max(1) * 20 * moves * PACK);
        let batches = affordable.clamp(4, BATCHES * plan.size);
        let temper = |(index, base): (usize, &Base<'_>)| {
            let stream = plan.stream.named("tempering").at(index);
            attempt(searcher.density, || {
                tempering::temper(
                    searcher.density,
                    base,
                    batches,
                    moves,
                    evaluations / (2 * populations),
                    stream,
                )
            })
        };
        // A lone population is the one that takes the whole box or the prior.
        let first = usize::from(populations == 1);
        let tempered = bases.par_iter().enumerate().skip(first).take(populations).map(temper);
        let tempered = tempered.collect::<Outcome<Vec<_>>>()?;
        let has_failed = tempered.iter().any(Option::is_none);
        let mut survey = Self {
            was_cut_short: dim <= MAX_TEMPERED_DIM && batches < BATCHES,
            populations: tempered.into_iter().flatten().flatten().collect(),
            has_failed,
            evaluations: plan.evaluations,
        };

        let mut rng = plan.stream.named("climbs").lanes();
        let mut starts = vec![
            survey.uncovered(searcher.atlas, UNCOVERED).0.thinned(64 * plan.size),
            plan.landmarks.clone(),
        ];
        for (index, base) in bases.iter().cycle().take(plan.size * bases.len()).enumerate() {
            starts.push(base.sample(1, &mut rng, plan.stream.named("climbs").at(index)));
        }
        starts.extend(
            survey.populations.iter().map(|population| population.trail.thinned(32 * plan.size)),
        );
        for (index, group) in
            starts.iter().enumerate().filter(|(_, group)| !group.is_empty() && within(0.7))
        {
            let scales = register.heaviest().widths.clone();
            let most = match cost.has_costly_climbs() {
                true => (left(0.75) / (cost.of_climb(dim) * (starts.len() - index + 2))).max(1),
                // A climb takes about a hundred evaluations.
                false => (plan.evaluations / 4000).max(PACK),
            };
            register.climb(searcher, &group.thinned(most), &scales, || left(0.75))?;
        }
        survey.was_cut_short |= !within(0.7);
        scan(searcher, register, plan, || left(1.0))?;
        survey.was_cut_short |= !within(1.0);
        register.climb_from_copies(searcher, &plan.space.circles)?;
        Ok(survey)
    }

    /// The particles where the target is e^`excess` times what the patches make it, and the log of
    /// the mass that they stand for.
    pub fn uncovered(&self, atlas: &Atlas, excess: f64) -> (Points, f64) {
        let mut points = Points::new(atlas.patches[0].proposal.warp.dim());
        let mut log_masses = Vec::new();
        for Tempered { particles, log_densities, log_z, .. } in &self.populations {
            let covers = atlas.log_cover(particles);
            let found = particles.select(
                (0..particles.len()).filter(|&index| log_densities[index] - covers[index] > excess),
            );
            log_masses.push(
                log_z
                    + (found.len() as f64 / (particles.len() * self.populations.len()) as f64).ln(),
            );
            points.extend(&found);
        }
        (points, log_sum_exp(&log_masses))
    }

    /// How far from `log_z` the populations' own estimates are, by the second best of them; infinite
    /// if there are not two.
    pub fn misses(&self, log_z: f64) -> f64 {
        let mut gaps: Vec<f64> =
            self.populations.iter().map(|own| (own.log_z - log_z).abs()).collect();
        gaps.sort_by(f64::total_cmp);
        gaps.get(1).copied().unwrap_or(f64::INFINITY)
    }

    pub fn has_particles(&self) -> bool {
        !self.populations.is_empty()
    }
}

fn bases<'a>(
    atlas: &Atlas,
    &SurveyPlan { space, priors, prior_draws, .. }: &SurveyPlan<'a>,
) -> Vec<Base<'a>> {
    let mut known = Points::new(space.dim());
    for patch in &atlas.patches {
        known.extend(&patch.proposal.sample(2 * PACK, Stream::new(0)));
    }
    let (centre, variances) = known.moments();
    let base = |(index, spread): (usize, f64)| {
        let marginal = |axis: usize| match space.coordinates[axis].interval() {
            Some([min, max]) if space.coordinates[axis].periodic => {
                Marginal::Cloud { centre: centre[axis], scale: (max - min) / 3.0 }
            }
            _ if let Some(draws) = prior_draws.filter(|_| index % 2 == 1) => {
                Marginal::like(draws, axis)
            }
            Some(_) if index > 0 => Marginal::Uniform,
            _ => Marginal::Cloud { centre: centre[axis], scale: spread * variances[axis].sqrt() },
        };
        match priors.filter(|_| index % 2 == 1) {
            Some(priors) => Base::Prior(priors, space),
            None => Base::Marginals((0..space.dim()).map(marginal).collect()),
        }
    };
    SPREADS.into_iter().enumerate().map(base).collect()
}

/// Scans from each peak that holds mass, the heaviest first, and then from those that this finds.
fn scan(
    searcher: Searcher<'_>,
    register: &mut Register,
    plan: &SurveyPlan<'_>,
    left: impl Fn() -> usize,
) -> Outcome<()> {
    let dim = plan.space.dim();
    let cost = searcher.density.cost();
    for turn in register.is_scanned.iter().filter(|&&own| own && cost.has_costly_climbs()).count()..
    {
        let floor = register.heaviest().log_mass()
            - if plan.is_exhaustive { f64::INFINITY } else { SCANNED };
        let next = (0..register.peaks.len())
            .filter(|&index| {
                !register.is_scanned[index] && (turn < 4 || !register.peaks[index].is_on_ridge)
            })
            .map(|index| (register.peaks[index].log_mass(), index))
            .filter(|&(log_mass, _)| log_mass > floor || turn < 4)
            .max_by(|a, b| a.0.total_cmp(&b.0));
        let Some((_, index)) = next.filter(|_| left() > 0 && register.peaks.len() < MAX_PEAKS)
        else {
            break;
        };
        register.is_scanned[index] = true;
        let peak = register.peaks[index].clone();
        // The first few are scanned closely.
        let lines = match (cost.is_frugal, turn < 4) {
            (true, true) => 16,
            (true, false) => 64,
            (false, true) => 64,
            (false, false) => 1024,
        };
        let points = plan.evaluations / (dim * lines);
        let resolution = Resolution {
            along: (points / 8).clamp(16, if turn < 4 && !cost.is_frugal { 256 } else { 48 }),
            across: points.clamp(16, if turn < 4 { 1 << 16 } else { 1 << 11 }),
        };
        let stream = plan.stream.named("scans").at(turn);
        let probe = register.probe(searcher);
        let mut leads =
            scans::leads(&probe, plan.space, &peak, &register.peaks, resolution, stream);
        probe.check()?;
        register.strike_known(&mut leads);
        if cost.has_costly_climbs() {
            let most = left() / (4 * cost.of_climb(dim)) + 1;
            leads = highest(&probe, leads, if turn < 4 { most } else { most.min(PACK) });
        }
        register.climb(searcher, &Points::from_rows(dim, leads), &peak.widths, &left)?;
    }
    Ok(())
}

/// At `most` so many of the leads.
fn highest(probe: &Probe<'_>, leads: Vec<Vec<f64>>, most: usize) -> Vec<Vec<f64>> {
    if leads.len() <= most {
        return leads;
    }
    let values = probe.log_densities(&Points::from_rows(probe.density.dim(), &leads));
    let values: Vec<f64> = values.into_iter().map(cleaned).collect();
    by_weight(&values).into_iter().take(most).map(|index| leads[index].clone()).collect()
}
