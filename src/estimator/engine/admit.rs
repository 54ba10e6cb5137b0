//! Giving strata to the mass that turns up, and making modes of it.

use std::sync::Arc;

use super::leftover::{STRAYS, least_mass};
use super::{Context, Estimator, Inputs};
use crate::estimator::answer::Event;
use crate::estimator::peaks::{Peak, UNCOVERED, joined_modes, same_peak};
use crate::estimator::plan::{MAX_STRATA, stratum_cost};
use crate::estimator::strata::{Origin, Proposal, Stratum};
use crate::ground::density::Probe;
use crate::ground::halt::Outcome;
use crate::ground::math::lanes::splat;
use crate::ground::math::points::{Points, spread_indices};
use crate::ground::math::weights::log_sum_exp;
use crate::ground::warning::Warning;
use crate::ground::words::percent;

/// A rise in log Z of so many times the precision is news: from an isolated peak, and from one beside the
/// known mass, which takes some of its own from there.
const NEWS: [f64; 2] = [0.1, 2.0];
/// Strays are news at first if their mass is above the precision, and later if so many times that.
const STUBBORN: f64 = 20.0;
const MAX_STRAYS_TAKEN: usize = 8;
/// Fewer particles than this cannot shape a stratum of their own.
const LEAST_PARTICLES: usize = 16;
/// Laplace's method can miss a skewed mode's mass by half a nat for each coordinate, so in many
/// dimensions a peak gets the benefit of that doubt until this many have had strata.
const DOUBTFUL_PEAKS: usize = 6;
/// A level ridge has no end of peaks. Past so many, its mass is left to the particles.
const MAX_RIDGE_PEAKS: usize = 24;

impl Estimator {
    /// Gives strata to waiting peaks or, failing those, to stray particles.
    pub(super) fn admit(&mut self, context: Context<'_>) -> Outcome<()> {
        let (plan, price) = (context.inputs.plan, self.price(&**context.inputs.density));
        // A stratum usually takes several times the least.
        let evaluations = ((plan.allowance(price) / (4.0 * price)) as usize)
            .min(plan.budget.unwrap_or(usize::MAX));
        let most = MAX_STRATA.min(evaluations / stratum_cost(context.inputs.space.dim()));
        if self.is_merged() {
            return Ok(());
        }
        let (known, count) = (self.strata.log_z(), self.strata.len());
        self.admit_peaks(context, most)?;
        // Particles in the tails of a stratum that is still to be fitted are no strays.
        if self.strata.iter().all(|own| own.weighing().is_some() && !own.progress.has_strays) {
            self.admit_strays(context, most)?;
        }
        self.left_out = (1.0 + (self.strata.log_z() - self.log_seen()).exp()).recip();
        if self.strata.len() > count {
            self.reopen();
            self.relabel(context);
            // Only mass that matters calls for another pass.
            let is_beside = |own: &Stratum| matches!(own.progress.origin, Origin::Peak(at) | Origin::Part(at) if !self.search.register.entries[at].is_isolated);
            let news = NEWS[usize::from(self.strata[count..].iter().all(is_beside))];
            if self.strata.log_z() > known + news * plan.precision {
                self.has_news = true;
                self.history.clear();
            }
        }
        Ok(())
    }

    fn admit_peaks(&mut self, context: Context<'_>, most: usize) -> Outcome<()> {
        let (space, negligible) = (context.inputs.space, context.inputs.plan.negligible());
        let (known, waiting) = (self.strata.log_z(), self.waiting(UNCOVERED));
        if waiting.is_empty() {
            return Ok(());
        }
        let log_waiting = log_sum_exp(&waiting.iter().map(|own| own.1).collect::<Vec<f64>>());
        let log_z = log_sum_exp(&[known, log_waiting]);
        let mut rest = (log_waiting - log_z).exp();
        let least_doubtful = log_z + negligible.ln() - 0.5 * space.dim() as f64;
        let mut admitted = Vec::<Peak>::new();
        let weighed = || self.search.register.entries.iter().filter(|own| own.is_weighed);
        let mut ridge_peaks = weighed().filter(|own| own.peak.is_on_ridge).count();
        let tried = weighed().count();
        let probe = self.probe(context);
        let mut scratch = Vec::new();
        for (index, log_mass) in waiting {
            let peak = self.search.register.entries[index].peak.clone();
            let is_doubtful = space.dim() > 8
                && tried + admitted.len() < DOUBTFUL_PEAKS
                && log_mass > least_doubtful;
            if self.strata.len() >= most || (rest < negligible && !is_doubtful) {
                break;
            }
            rest -= (log_mass - log_z).exp();
            // Peaks along a ridge cover one another.
            let top = splat(&peak.position);
            let is_near = |other: &Peak| {
                other.log_laplace(&top, &mut scratch).0[0] > peak.log_density - UNCOVERED
            };
            if peak.is_on_ridge && (ridge_peaks >= MAX_RIDGE_PEAKS || admitted.iter().any(is_near))
            {
                continue;
            }
            ridge_peaks += usize::from(peak.is_on_ridge);
            let part_of = self.ridge_of(context, &probe, index)?;
            let entry = &mut self.search.register.entries[index];
            (entry.is_weighed, entry.part_of) = (true, part_of);
            let is_part = part_of.is_some() || self.is_copy(context, &peak)?;
            let origin = if is_part { Origin::Part(index) } else { Origin::Peak(index) };
            let draws = Points::one(&peak.position);
            self.strata.add(origin, Proposal::of_peak(&peak), log_mass, draws);
            admitted.push(peak);
        }
        let Some(first) = admitted.first() else { return Ok(()) };
        let share = percent(-(known - self.strata.log_z()).exp_m1());
        let place = space.spell_within(&first.position, &first.widths);
        let text = match admitted.len() {
            1 => format!("Found a peak at {place}, with about {share} of the mass."),
            count => format!(
                "Found {count} peaks with about {share} of the mass, the heaviest at {place}."
            ),
        };
        let places = admitted.into_iter().map(|peak| peak.position).collect();
        self.answer.events.push(Event { text, places });
        Ok(())
    }

    /// The first strays may be a part of their own, but later ones are mostly scattered in the tails.
    fn admit_strays(&mut self, context: Context<'_>, most: usize) -> Outcome<()> {
        let (particles, log_mass) = self.stray_particles();
        let share = (log_mass - self.strata.log_z()).exp();
        if particles.len() < 2 || share < STRAYS || self.strays_taken >= MAX_STRAYS_TAKEN {
            return Ok(());
        }
        self.strays_taken += 1;
        // A fit to these particles covers them, so only fresh ones can show what it still misses.
        let factor = if self.has_had_strays { STUBBORN } else { 1.0 };
        if least_mass(log_mass, particles.len())
            > self.strata.log_z() + (factor * context.inputs.plan.precision).ln()
        {
            (self.has_news, self.has_had_strays) = (true, true);
        }
        if self.strays_taken > 1 || particles.len() < LEAST_PARTICLES || self.strata.len() >= most {
            self.share_out(&particles, log_mass);
            return Ok(());
        }
        let stream = context.stream.named("particles");
        let proposal =
            Proposal::fit(&particles, false, particles.len() / 64 + 1, stream, context.interrupt)?;
        let shown = particles.thinned(8);
        let places: Vec<Vec<f64>> =
            (0..shown.len()).map(|row| shown.point(row).collect()).collect();
        let text = format!(
            "Found mass outside every fit, as at {}.",
            context.inputs.space.spell(&places[0])
        );
        self.answer.events.push(Event { text, places });
        let origin = if share < Warning::MASS_WORTH_A_WARNING {
            Origin::FewParticles
        } else {
            Origin::Particles
        };
        self.strata.add(origin, proposal, log_mass, particles);
        Ok(())
    }

    /// If an entry lies on the ridge of a mode that has a stratum: that mode's first entry.
    fn ridge_of(
        &self,
        context: Context<'_>,
        probe: &Probe<'_>,
        index: usize,
    ) -> Outcome<Option<usize>> {
        let Inputs { density, space, .. } = context.inputs;
        let entries = &self.search.register.entries;
        let others = entries.iter().enumerate().filter(|(_, own)| own.is_weighed);
        let others = others.map(|(at, own)| (&own.peak, own.part_of.unwrap_or(at)));
        let plain = space.without_jacobian(density);
        let probe = probe.of(&*plain).on_circles(&space.circles);
        Ok(entries[index]
            .part_of
            .or(joined_modes(&probe, space, &entries[index].peak, others)?.first().copied()))
    }

    /// Whether a peak is the part of a known mode that lies in another turn of some circle.
    fn is_copy(&self, context: Context<'_>, peak: &Peak) -> Outcome<bool> {
        let Inputs { density, space, seeds, .. } = context.inputs;
        let Some(basins) = seeds.modes.basins().filter(|_| !space.circles.is_empty()) else {
            return Ok(false);
        };
        let on_circles =
            |index: usize| self.search.register.entries[index].peak.on_circles(&space.circles);
        let added: Vec<Peak> = self.added().into_iter().map(on_circles).collect();
        let rolled = space.rolled(Arc::clone(density));
        let probe = Probe::new(&*rolled, context.interrupt).on_circles(&space.circles);
        let top = Peak::above(&probe, &peak.position)?;
        Ok(same_peak(&probe, basins.peaks.iter().chain(&added), &top.position, top.log_density)
            .is_some())
    }

    /// Adds stray particles to the draws of the strata that claim them, for the next fit.
    fn share_out(&mut self, particles: &Points, log_mass: f64) {
        let owners = self.strata.owners(particles);
        for (index, stratum) in (0..).zip(self.strata.iter_mut()) {
            let own: Vec<usize> =
                (0..particles.len()).filter(|&row| owners[row] == index).collect();
            let share =
                (log_mass - stratum.log_mass).exp() * own.len() as f64 / particles.len() as f64;
            if share > STRAYS {
                let progress = &mut stratum.progress;
                let count = (share.clamp(0.02, 0.5) * progress.draws.len() as f64) as usize;
                let picked: Vec<usize> =
                    spread_indices(own.len(), count).map(|nth| own[nth]).collect();
                Arc::make_mut(&mut progress.draws)
                    .extend(&particles.select(picked.into_iter().cycle().take(count)));
                progress.has_strays = true;
            }
        }
    }

    /// The entries that are modes and have strata, the heaviest first.
    fn added(&self) -> Vec<usize> {
        let added = self.strata.iter().filter_map(|stratum| match stratum.progress.origin {
            Origin::Peak(index) => Some((stratum.log_mass, index)),
            _ => None,
        });
        let mut added: Vec<(f64, usize)> = added.collect();
        added.sort_by(|a, b| b.0.total_cmp(&a.0));
        added.into_iter().map(|(_, index)| index).collect()
    }

    /// Makes each peak that has a stratum a mode, or a part of one.
    pub(super) fn relabel(&mut self, context: Context<'_>) {
        let (seeds, entries, added) =
            (context.inputs.seeds.modes, &self.search.register.entries, self.added());
        let owners = seeds.basins().map_or(&[][..], |basins| &basins.owners);
        let part = |stratum: &Stratum| {
            let Origin::Part(index) = stratum.progress.origin else { return None };
            let first = entries[index].part_of.filter(|_| index >= owners.len())?;
            let mode = match owners.get(first) {
                Some(owners) => owners[0].mode,
                None => (seeds.count() + added.iter().position(|&own| own == first)?) as u16,
            };
            Some((entries[index].peak.clone(), mode))
        };
        self.answer.parts = self.strata.iter().filter_map(part).collect();
        self.answer.added = added.iter().map(|&index| entries[index].peak.clone()).collect();
        let modes = seeds.clone().asking(context.inputs.density);
        self.modes = modes.extended(&self.answer.added).with_parts(&self.answer.parts);
    }
}
