//! The first weighing, on the run's own mixture, and whether the first answer stands.

use rayon::prelude::*;

use super::atlas::Patch;
use super::bennett::Balance;
use super::paths::forward_count;
use super::proposal::Proposal;
use super::round::MAX_POOL;
use super::site::{Origin, Sizes};
use super::tails::heavy_tail;
use super::walk::WalkPlan;
use super::{Case, Check, Opinion, Phase, Work};
use crate::estimator::modes::{MAX_CLIMBED, Peak, component_mode_weights};
use crate::ground::halt::Outcome;
use crate::ground::math::mixing::Mixing;
use crate::ground::math::mixture::Mixture;
use crate::ground::math::points::Points;
use crate::ground::math::weights::{cleaned, log_sum_exp};
use crate::ground::warning::{Doubt, Warning};
use crate::methods::gmm::{Fit, FitSettings, Reference};

/// The forward paths of the first weighing, over all the patches.
const FORWARD: usize = 32_768;
/// A mode with less weight than this is weighed within its own basin.
pub const LIGHT: f64 = 1e-3;
/// The least ESS of a first answer that stands, and the largest R̂ of its chains.
const LEAST_ESS: f64 = 0.15;
const MAX_R_HAT: f64 = 1.1;
/// The largest standard error of any mode's log-weight in a first answer that stands.
const MAX_LOG_WEIGHT_STDERR: f64 = 0.02;

impl Check {
    pub(super) fn open(&mut self, work: Work<'_>) -> Outcome<()> {
        let case = work.case;
        if case.problem.warnings.iter().any(|warning| matches!(warning, Warning::Improper { .. })) {
            self.is_done = true;
            return Ok(());
        }
        self.finding.heavy_tail =
            heavy_tail(&**work.density, &case.problem.space, case.fitted.reference)?;
        self.lay_out(work)?;
        self.pilot(work)?;

        if case.frugal.is_none() {
            self.weigh_first(work)?;
        }
        let is_own_target = !self.modes.are_complete;
        if is_own_target && case.settings.survey {
            self.phase = Phase::Survey;
            return Ok(());
        }
        self.finding.doubts.extend(is_own_target.then_some(Doubt::NotSurveyed));
        self.after_survey(case, false);
        Ok(())
    }

    fn weigh_first(&mut self, work: Work<'_>) -> Outcome<()> {
        let case = work.case;
        // Where the sampler's weights are nearly equal, few paths give a precise answer.
        let is_easy = case.first.weighted.as_ref().is_some_and(|own| own.ess > 0.9);
        let (total, kept) = if is_easy { (FORWARD / 2, 4) } else { (FORWARD, 8) };
        let total = total.min(self.afford(0.02));
        let sizes = |share: f64| {
            let forward = ((share * total as f64) as usize).max(256);
            Some(Sizes::new(forward, WalkPlan::new(forward * kept / 32, 4, kept)))
        };
        let sizes: Vec<Option<Sizes>> = self.allocation().into_iter().map(sizes).collect();
        self.weigh(work, &sizes, true, case.stream.named("opening"))?;
        self.finding.opinion = self.opinion();
        self.finding.is_reliable =
            self.finding.opinion.is_some() && self.weighing_doubts(work).is_empty();
        self.is_first_good = self.finding.is_reliable
            && self
                .finding
                .opinion
                .as_ref()
                .is_some_and(|opinion| !case.may_rescue || self.stands(case, opinion));

        Ok(())
    }

    /// Goes round again if mass has turned up, or if that can mend or confirm the first answer.
    pub(super) fn after_survey(&mut self, case: Case<'_>, has_found_mass: bool) {
        let can_help = case.may_rescue || !(self.modes.are_complete || case.has_fault);
        match (has_found_mass, self.history.is_empty()) {
            (true, _) => self.phase = Phase::Round,
            (false, false) => self.after_rounds(),
            (false, true) if !self.is_first_good && can_help => self.phase = Phase::Round,
            (false, true) => self.is_done = true,
        }
    }

    /// Whether a sampler's answer is good as it is.
    fn stands(&self, case: Case<'_>, opinion: &Opinion) -> bool {
        let Some(own) = &case.first.weighted else { return false };

        let has_mixed = |(mixing, weight): (&Result<Mixing, _>, f64)| {
            weight < 0.01 || mixing.is_ok_and(|mixing| mixing.r_hat < MAX_R_HAT)
        };
        let is_precise = |stderr: &f64| *stderr < MAX_LOG_WEIGHT_STDERR;
        let is_in_balance = |(_, balance): (usize, &Balance)| {
            balance.disagreement() * (balance.log_mass - opinion.log_z).exp() < 0.002
        };
        !case.has_fault
            && own.ess > LEAST_ESS
            && self.finding.heavy_tail.is_none()
            && opinion.disputed_mode(own).is_none()
            && !opinion.disputes_log_z(own, 0.003)
            && self.balances().all(is_in_balance)
            && (self.modes.count() > MAX_CLIMBED
                || opinion.log_weight_stderr.iter().all(is_precise))
            && (self.modes.are_complete
                || case.fitted.diagnostics.mixing.iter().zip(opinion.weights()).all(has_mixed))
    }

    /// A patch for each mode: the components that lie in it or, if its draws say little, its peak.
    fn lay_out(&mut self, work: Work<'_>) -> Outcome<()> {
        let Case { fitted, stream, .. } = work.case;
        let samples = fitted.diagnostics.by_mode(fitted.chains.samples());
        let is_frugal = work.case.frugal.is_some();
        let reference = match work.case.has_whole_fit || is_frugal {
            true => fitted.reference.clone(),
            false => Fit::new(&samples, FitSettings::default(), stream)?.finish(work.interrupt)?,
        };
        let Reference { frame, mixture } = &reference;
        let homes = component_mode_weights(
            &reference,
            &self.modes,
            16 * mixture.components().len(),
            stream,
        )?;
        let home = |weights: &Vec<f64>| {
            (0..weights.len()).max_by(|&a, &b| weights[a].total_cmp(&weights[b]))
        };
        let homes: Vec<Option<usize>> = homes.iter().map(home).collect();
        let mut members = vec![Vec::new(); self.modes.count()];
        for (index, &mode) in fitted.diagnostics.modes.iter().enumerate() {
            members[usize::from(mode)].push(index);
        }
        let weights = mixture.weights();
        for (mode, members) in members.into_iter().enumerate() {
            let draws = samples.points.select(members);
            let (components, weights): (Vec<_>, Vec<f64>) = (0..homes.len())
                .filter(|&component| homes[component] == Some(mode))
                .map(|component| (mixture.components()[component].clone(), weights[component]))
                .unzip();
            let peak = self.modes.shapes.get(mode).filter(|peak| {
                !spans(&draws, peak) || (is_frugal && work.case.problem.own_draws.is_none())
            });
            let (proposal, pool) = match peak {
                Some(peak) => (Proposal::of_peak(peak), self.modes.starts[mode].clone()),
                None if draws.is_empty() => continue,
                None if is_frugal => {
                    let draws = draws.thinned(MAX_POOL);
                    (
                        Proposal::fit(&draws, work.case.settings.warp, 1, stream, work.interrupt)?,
                        draws,
                    )
                }
                None if components.is_empty() => {
                    (Proposal::fit(&draws, false, 1, stream, work.interrupt)?, draws)
                }
                None => (Proposal::of_mixture(frame, &Mixture::new(components, &weights)), draws),
            };
            self.add_site(Origin::Mode(mode as u16), Patch::new(proposal, 0.0), pool);
        }
        Ok(())
    }

    /// Gives each patch a first mass, that of its mode by plain importance sampling.
    fn pilot(&mut self, work: Work<'_>) -> Outcome<()> {
        let count = if work.case.frugal.is_some() { 32 } else { 128 };
        let terrain = self.terrain(work);
        let paths = (0..self.sites.len()).into_par_iter().map(|patch| {
            let ends =
                forward_count(terrain, patch, count, work.case.stream.named("pilot").at(patch))?;
            Ok(terrain.modes.assign(&ends.points)?.into_iter().zip(ends.log_weights).collect())
        });
        let mut by_mode = vec![Vec::new(); self.modes.count()];
        for (mode, log_weight) in paths.collect::<Outcome<Vec<Vec<_>>>>()?.concat() {
            by_mode[usize::from(mode)].push(cleaned(log_weight) - (count as f64).ln());
        }
        // Keeping to a basin can take many evaluations at each step.
        let most_modes = if work.density.cost().operations < 4000 { MAX_CLIMBED } else { 4 };
        let log_masses: Vec<f64> = by_mode.iter().map(|terms| log_sum_exp(terms)).collect();
        let log_z = Some(log_sum_exp(&log_masses)).filter(|log_z| log_z.is_finite()).unwrap_or(0.0);
        for (site, patch) in self.sites.iter().zip(&mut self.atlas.patches) {
            let Origin::Mode(mode) = site.origin else { continue };
            patch.log_mass = Some(log_masses[usize::from(mode)])
                .filter(|mass| mass.is_finite())
                .unwrap_or(log_z - 10.0);
            let is_light = patch.log_mass < log_z + LIGHT.ln()
                && log_masses.len() <= most_modes
                && work.case.frugal.is_none();
            patch.basin = is_light.then_some(mode);
        }
        Ok(())
    }
}

/// Whether there are enough draws for a fit, and they have spread as far as their peak is wide.
fn spans(draws: &Points, peak: &Peak) -> bool {
    draws.len() >= 64 + 16 * draws.dim()
        && draws
            .moments()
            .1
            .iter()
            .zip(&peak.widths)
            .all(|(variance, width)| variance.sqrt() > 0.15 * width)
}
