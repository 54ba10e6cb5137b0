//! Searching, and giving strata to the mass that turns up.

use std::sync::Arc;

use super::leftover::{STRAYS, least_mass};
use super::{Context, Estimator, Inputs};
use crate::estimator::answer::Event;
use crate::estimator::peaks::{Peak, UNCOVERED, same_peak};
use crate::estimator::plan::{MAX_STRATA, stratum_cost};
use crate::estimator::search::Scene;
use crate::estimator::strata::{Origin, Proposal};
use crate::ground::density::Probe;
use crate::ground::halt::Outcome;
use crate::ground::math::lanes::splat;
use crate::ground::math::points::{Points, spread_indices};
use crate::ground::math::weights::log_sum_exp;
use crate::ground::warning::Warning;
use crate::ground::words::percent;

/// A rise in log Z of this share of the precision is news.
const NEWS: f64 = 0.1;
/// Strays are news at first if their mass is above the precision, and later if so many times that.
const STUBBORN: f64 = 20.0;
const MAX_STRAYS_TAKEN: usize = 8;
/// Fewer particles than this cannot shape a stratum of their own.
const LEAST_PARTICLES: usize = 16;
/// Laplace's method can miss a skewed mode's mass by half a nat for each coordinate, so in many
/// dimensions a peak gets the benefit of that doubt until this many have had strata.
const DOUBTFUL_PEAKS: usize = 6;
/// A level ridge has no end of peaks. Past so many, its mass is left to the particles.
const MAX_RIDGE_PEAKS: usize = 8;

impl Estimator {
    /// One that has had an answer, so that a later failure is not taken for a broken density.
    fn probe<'a>(&self, context: Context<'a>) -> Probe<'a> {
        let probe = Probe::new(&**context.inputs.density, context.interrupt);
        self.search.register.heaviest().map(|peak| probe.log_density_at(&peak.position));
        probe
    }

    pub(super) fn explore(&mut self, context: Context<'_>, evaluations: usize) -> Outcome<()> {
        let Inputs { density, space, priors, prior_draws, seeds, plan, stream, .. } =
            context.inputs;
        let probe = self.probe(context);
        let scene = Scene {
            density: &**density,
            space,
            priors,
            prior_draws,
            landmarks: &seeds.modes.landmarks,
            cover: Some(&self.strata),
            stream: stream.named("search"),
        };
        self.has_news &= self.search.is_under_way();
        self.search.explore(&scene, &probe, evaluations)?;
        // A later turn may find far heavier peaks, but a limit may come first.
        if self.search.is_under_way() && !plan.has_limit() {
            return Ok(());
        }
        self.search.enter_copies(&scene, &probe)?;
        self.admit(context)?;
        if !self.search.is_under_way() && !self.has_news {
            let more = if self.answer.added.is_empty() { "" } else { "more " };
            self.answer.tell(format!("The search found no {more}mass that had been missed."));
        }
        Ok(())
    }

    pub(super) fn follow(&mut self, context: Context<'_>, evaluations: usize) -> Outcome<()> {
        let probe = self.probe(context);
        probe.allow(evaluations);
        let climb = probe.density.cost().of_climb(probe.density.dim());
        let starts = std::mem::take(&mut self.outliers).thinned(evaluations / (2 * climb));
        self.search.register.climb(&probe, &starts, None, Some(&self.strata))?;
        self.admit(context)
    }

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
            if self.strata.log_z() > known + NEWS * plan.precision {
                self.has_news = true;
                self.history.clear();
            }
        }
        Ok(())
    }

    fn admit_peaks(&mut self, context: Context<'_>, most: usize) -> Outcome<()> {
        let (space, negligible) = (context.inputs.space, context.inputs.plan.negligible());
        let (known, waiting) = (self.strata.log_z(), self.waiting(UNCOVERED));
        let log_waiting = log_sum_exp(&waiting.iter().map(|own| own.1).collect::<Vec<f64>>());
        let log_z = log_sum_exp(&[known, log_waiting]);
        let mut rest = (log_waiting - log_z).exp();
        let least_doubtful = log_z + negligible.ln() - 0.5 * space.dim() as f64;
        let mut admitted = Vec::<Peak>::new();
        let mut ridge_peaks = self.answer.added.iter().filter(|peak| peak.is_on_ridge).count();
        let tried = self.search.register.entries.iter().filter(|own| own.is_weighed).count();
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
            self.search.register.entries[index].is_weighed = true;
            let origin = if self.is_copy(context, &peak)? {
                Origin::Copy(index)
            } else {
                Origin::Peak(index)
            };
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

    /// Whether a peak is the part of a known mode that lies in another turn of some circle.
    fn is_copy(&self, context: Context<'_>, peak: &Peak) -> Outcome<bool> {
        let Inputs { density, space, seeds, .. } = context.inputs;
        let Some(basins) = seeds.modes.basins().filter(|_| !space.circles.is_empty()) else {
            return Ok(false);
        };
        let added: Vec<Peak> =
            self.added_peaks().iter().map(|own| own.on_circles(&space.circles)).collect();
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

    /// The peaks that have strata, the heaviest first.
    fn added_peaks(&self) -> Vec<Peak> {
        let added = self.strata.iter().filter_map(|stratum| match stratum.progress.origin {
            Origin::Peak(index) => {
                Some((stratum.log_mass, &self.search.register.entries[index].peak))
            }
            _ => None,
        });
        let mut peaks: Vec<(f64, &Peak)> = added.collect();
        peaks.sort_by(|a, b| b.0.total_cmp(&a.0));
        peaks.into_iter().map(|(_, peak)| peak.clone()).collect()
    }

    /// Makes each peak that has a stratum a mode.
    pub(super) fn relabel(&mut self, context: Context<'_>) {
        self.answer.added = self.added_peaks();
        let seeds = context.inputs.seeds.modes.clone();
        self.modes = seeds.asking(context.inputs.density).extended(&self.answer.added);
    }
}
