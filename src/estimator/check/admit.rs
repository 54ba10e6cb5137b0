//! Running a survey, and giving patches to the mass that it found.

use std::sync::Arc;

use super::atlas::{Atlas, Patch};
use super::finding::Event;
use super::frugal::least_survey;
use super::proposal::Proposal;
use super::site::{Origin, Site};
use super::survey::{Searcher, Standing, Survey, SurveyPlan, UNCOVERED};
use super::{Check, Phase, Work};
use crate::estimator::modes::{Peak, same_peak};
use crate::ground::density::Probe;
use crate::ground::halt::Outcome;
use crate::ground::math::lanes::splat;
use crate::ground::math::points::{Points, spread_indices};
use crate::ground::math::weights::log_sum_exp;
use crate::ground::warning::Doubt;
use crate::ground::words::percent;
use crate::runs::method::Problem;

const MAX_PATCHES: usize = 1024;
/// The evaluations that a patch needs over a whole check, at the least.
const PATCH_COST: usize = 12_000;
/// The share of the mass that may be left out: in peaks that get no patch, and in patches that are
/// dropped.
pub const NEGLIGIBLE: f64 = 2e-4;
/// The least share of the mass for which particles get a patch.
pub const STRAYS: f64 = 1e-3;
const MAX_STRAYS_TAKEN: usize = 6;
/// Laplace's method can miss a skewed mode's mass by half a nat for each coordinate, so this many
/// peaks get the benefit of that doubt.
const DOUBTFUL_PEAKS: usize = 6;
/// A level ridge has no end of peaks. Past so many, its mass is left to the particles.
const MAX_RIDGE_PEAKS: usize = 8;
/// With fewer evaluations, a survey would be one only in name.
const LEAST_SURVEY: usize = 75_000;
/// With this many peaks known, the first survey is a large one.
const RUGGED: usize = 5;

impl Check {
    fn searcher<'a>(atlas: &'a Atlas, work: Work<'a>) -> Searcher<'a> {
        Searcher { density: &**work.density, atlas, interrupt: work.interrupt }
    }

    pub(super) fn run_survey(&mut self, work: Work<'_>) -> Outcome<()> {
        let problem = work.case.problem;
        let none = Points::new(problem.space.dim());
        let is_large = self.surveys > 0 || self.register.peaks.len() >= RUGGED;
        let effort = work.case.settings.effort.max(1.0) as usize;
        let is_frugal = work.case.frugal.is_some();
        let evaluations = if is_frugal {
            self.frugal_survey(work)
        } else {
            self.afford(if is_large { 0.25 } else { 0.15 }).max(LEAST_SURVEY)
        };
        // A far larger survey scans from every peak again, more closely.
        if is_frugal && evaluations > 2 * self.survey.evaluations {
            self.register.is_scanned.fill(false);
        }
        let plan = SurveyPlan {
            space: &problem.space,
            priors: problem.priors.as_deref(),
            landmarks: if self.surveys == 0 { &problem.modes.landmarks } else { &none },
            size: if is_frugal {
                (evaluations / 100_000).clamp(1, 64)
            } else {
                effort.min(16) * if is_large { 4 } else { 1 }
            },
            evaluations,
            is_exhaustive: self.is_unvouched(work),
            prior_draws: problem.prior_draws.as_deref(),
            stream: work.case.stream.named("survey").at(self.surveys),
        };
        let survey =
            Survey::new(Self::searcher(&self.atlas, work), work.meter, &mut self.register, &plan)?;
        let is_short = match is_frugal {
            true => self.is_pinched() && evaluations < least_survey(problem.space.dim()),
            false => survey.was_cut_short && work.case.settings.is_held_back(&**work.density),
        };
        if is_short && self.surveys == 0 {
            self.lack("the survey for missed mass was cut short");
        }
        if survey.has_failed && self.surveys == 0 {
            self.finding.notes.push("The density failed at some points far from the known mass, so the survey could not look everywhere.".to_owned());
        }
        self.survey = Arc::new(survey);
        self.surveys += 1;
        self.has_news = false;
        let has_found_mass = self.admit(work, true)?;
        if !has_found_mass {
            let text = format!(
                "The survey found no {}mass that had been missed.",
                if self.history.is_empty() { "" } else { "more " }
            );
            self.finding.events.push(Event::nowhere(text));
        }
        self.after_survey(work.case, has_found_mass);
        if !has_found_mass
            && !self.history.is_empty()
            && self.is_unvouched(work)
            && self.can_survey_more(work)
        {
            self.phase = Phase::Survey;
        }
        Ok(())
    }

    /// Climbs from the points that the last weighing found worst covered.
    pub(super) fn climb_from_outliers(&mut self, work: Work<'_>) -> Outcome<()> {
        let mut starts = Points::new(work.density.dim());
        for (site, share) in self.sites.iter().zip(self.atlas.shares()) {
            site.weighing
                .iter()
                .filter(|_| share > NEGLIGIBLE)
                .for_each(|own| starts.extend(&own.outliers));
        }
        let cost = work.density.cost();
        let climb = cost.of_climb(starts.dim());
        let allowed = if cost.has_costly_climbs() {
            self.afford(0.03).min(4 * climb + 2000).min(self.spare(work) / 4)
        } else {
            self.afford(0.02)
        };
        let limit = work.meter.used() + allowed;
        let most = if cost.has_costly_climbs() {
            allowed / (2 * climb)
        } else {
            (self.afford(0.01) / 100).clamp(16, 256)
        };
        let scales = self.register.heaviest().widths.clone();
        let searcher = Self::searcher(&self.atlas, work);
        self.register.climb(searcher, &starts.thinned(most), &scales, || {
            limit.saturating_sub(work.meter.used())
        })
    }

    /// The peaks that wait for a patch and that the atlas does not cover, the heaviest first.
    pub(super) fn waiting(&self, excess: f64) -> Vec<usize> {
        let peaks = &self.register.peaks;
        let waiting: Vec<usize> = (0..peaks.len())
            .filter(|&index| self.register.standings[index] == Standing::Waiting)
            .collect();
        let Some(&first) = waiting.first() else { return waiting };
        let tops = Points::from_rows(
            peaks[first].position.len(),
            waiting.iter().map(|&index| &peaks[index].position),
        );
        let covers = waiting.into_iter().zip(self.atlas.log_cover(&tops));
        let mut waiting: Vec<usize> = covers
            .filter(|&(index, cover)| peaks[index].log_density - cover > excess)
            .map(|(index, _)| index)
            .collect();
        waiting.sort_by(|&a, &b| peaks[b].log_mass().total_cmp(&peaks[a].log_mass()));
        waiting
    }

    /// The survey's particles that the atlas does not cover, and the log of their mass.
    pub(super) fn stray_particles(&self) -> (Points, f64) {
        self.survey.uncovered(&self.atlas, 4.0 + self.misfit())
    }

    /// Where a heavy patch fits badly, its own draws stand out by up to so many nats.
    pub(super) fn misfit(&self) -> f64 {
        let heavy = self.sites.iter().zip(self.atlas.shares()).filter(|(_, share)| *share > 0.05);
        heavy.map(|(site, _)| 3.0 * site.direct_divergence()).fold(0.0, f64::max)
    }

    /// Gives patches to waiting peaks or, failing those, one to stray particles. Returns whether
    /// that calls for another round.
    pub(super) fn admit(&mut self, work: Work<'_>, is_after_survey: bool) -> Outcome<bool> {
        let known = self.atlas.log_z();
        let most = MAX_PATCHES.min(match work.case.frugal {
            Some(_) => {
                self.allowance
                    / (Peak::weighing_cost(work.density.dim())
                        * if self.is_pinched() { 1 } else { 4 })
            }
            None => (self.allowance / PATCH_COST).max(self.modes.count().min(64) + 8),
        });
        let waiting = self.waiting(UNCOVERED);
        let log_masses: Vec<f64> =
            waiting.iter().map(|&index| self.register.peaks[index].log_mass()).collect();
        let log_z = log_sum_exp(&[known, log_sum_exp(&log_masses)]);
        let mut rest = (log_sum_exp(&log_masses) - log_z).exp();
        let doubt = 0.5 * work.density.dim() as f64 - NEGLIGIBLE.ln();
        let mut admitted = Vec::<Peak>::new();
        let mut ridge_peaks = self.added_peaks().iter().filter(|peak| peak.is_on_ridge).count();
        let mut scratch = Vec::new();
        for (index, log_mass) in waiting.into_iter().zip(log_masses) {
            let peak = self.register.peaks[index].clone();
            let is_doubtful = is_after_survey
                && work.density.dim() > 8
                && admitted.len() < DOUBTFUL_PEAKS
                && log_mass > log_z - doubt;
            if self.sites.len() >= most || (rest < NEGLIGIBLE && !is_doubtful) {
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
            self.register.standings[index] = Standing::Weighed;
            let pool = Points::from_rows(top.len(), [&peak.position]);
            self.add_site(
                if self.is_copy(work, &peak)? { Origin::Copy(index) } else { Origin::Peak(index) },
                Patch::new(Proposal::of_peak(&peak), log_mass),
                pool,
            );
            admitted.push(peak);
        }
        let space = &work.case.problem.space;
        if let Some(first) = admitted.first() {
            let share = percent(-(known - self.atlas.log_z()).exp_m1());
            let place = space.spell_within(&first.position, &first.widths);
            let text = match admitted.len() {
                1 => format!("Found a peak at {place}, with about {share} of the mass."),
                count => format!(
                    "Found {count} peaks with about {share} of the mass, the heaviest at {place}."
                ),
            };
            let places = admitted.iter().map(|peak| peak.position.clone()).collect();
            self.finding.events.push(Event { text, places });
            self.relabel(work);
        }

        // Particles in the tails of a patch that is still to be fitted are no strays.
        let is_too_soon =
            self.atlas.log_z() > known + STRAYS || (self.history.is_empty() && !self.is_first_good);
        let (particles, log_mass) = self.stray_particles();
        let has_strays = particles.len() >= 8
            && log_mass > self.atlas.log_z() + STRAYS.ln()
            && self.strays_taken < MAX_STRAYS_TAKEN;
        let is_pending = has_strays && is_too_soon;
        let has_strays = has_strays && !is_too_soon;
        self.strays_taken += usize::from(has_strays);

        if has_strays && (self.strays_taken > 1 || self.sites.len() >= most) {
            self.share_out(&particles, log_mass);
        } else if has_strays {
            let stream = work.case.stream.named("particles").at(self.sites.len());
            let proposal =
                Proposal::fit(&particles, false, particles.len() / 64 + 1, stream, work.interrupt)?;
            let places: Vec<Vec<f64>> = (0..particles.len())
                .step_by(particles.len().div_ceil(8))
                .map(|row| particles.point(row).collect())
                .collect();
            let text = format!("Found mass outside every fit, as at {}.", space.spell(&places[0]));
            self.finding.events.push(Event { text, places });

            let are_few = log_mass < self.atlas.log_z() + Doubt::MASS_WORTH_A_WARNING.ln();
            self.add_site(Origin::Particles { are_few }, Patch::new(proposal, log_mass), particles);
        }
        // Only mass that matters calls for another survey.
        self.has_news |= self.atlas.log_z() > known + 0.002
            || (has_strays && log_mass > known + 0.01_f64.ln() && work.case.frugal.is_none());
        Ok(is_pending
            || self.atlas.log_z() > known + STRAYS
            || has_strays
            || (is_after_survey && !admitted.is_empty()))
    }

    /// Whether a peak is the part of a known mode that lies in another turn of some circle.
    fn is_copy(&self, work: Work<'_>, peak: &Peak) -> Outcome<bool> {
        let Problem { space, modes, .. } = work.case.problem;
        let Some(basins) = modes.basins().filter(|_| !space.circles.is_empty()) else {
            return Ok(false);
        };
        let added = self.added_peaks().into_iter().map(|peak| peak.on_circles(&space.circles));
        let known: Vec<Peak> = basins.peaks.iter().cloned().chain(added).collect();
        let rolled = space.rolled(Arc::clone(work.density));
        let probe = Probe::new(&*rolled, work.interrupt).on_circles(&space.circles);
        let top = Peak::above(&probe, &peak.position)?;
        Ok(same_peak(&probe, &known, &top.position, top.log_density).is_some())
    }

    /// Adds stray particles to the draws of the patches that claim them, for the next fit. The first
    /// strays may be a part of their own, but later ones are mostly scattered in the patches' tails.
    fn share_out(&mut self, particles: &Points, log_mass: f64) {
        let owners = self.atlas.owners(particles);
        for (index, (site, patch)) in (0..).zip(self.sites.iter_mut().zip(&self.atlas.patches)) {
            let own: Vec<usize> =
                (0..particles.len()).filter(|&row| owners[row] == index).collect();
            let share =
                (log_mass - patch.log_mass).exp() * own.len() as f64 / particles.len() as f64;
            if share > STRAYS {
                let count = (share.clamp(0.02, 0.5) * site.pool.len() as f64) as usize;
                let picked: Vec<usize> =
                    spread_indices(own.len(), count).map(|nth| own[nth]).collect();
                Arc::make_mut(&mut site.pool)
                    .extend(&particles.select(picked.into_iter().cycle().take(count)));
                site.has_strays = true;
            }
        }
    }

    /// The peaks that have patches, the heaviest first.
    pub(super) fn added_peaks(&self) -> Vec<Peak> {
        let peak = |(site, patch): (&Site, &Patch)| match site.origin {
            Origin::Peak(index) => Some((patch.log_mass, &self.register.peaks[index])),
            _ => None,
        };
        let mut peaks: Vec<(f64, &Peak)> =
            self.sites.iter().zip(&self.atlas.patches).filter_map(peak).collect();
        peaks.sort_by(|a, b| b.0.total_cmp(&a.0));
        peaks.into_iter().map(|(_, peak)| peak.clone()).collect()
    }

    pub(super) fn relabel(&mut self, work: Work<'_>) {
        self.modes = work.case.problem.modes.extended(&self.added_peaks()).asking(work.density);
    }
}
