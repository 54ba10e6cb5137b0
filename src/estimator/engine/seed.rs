//! The first strata: one for each mode that the run began with.

use rayon::prelude::*;

use super::refit::{most_components, most_draws};
use super::{Context, Estimator, Inputs, Seeds};
use crate::estimator::modes::{LEAST_SPREAD, MAX_CLIMBED, component_mode_weights};
use crate::estimator::peaks::{Peak, Register};
use crate::estimator::search::Search;
use crate::estimator::strata::{Origin, Proposal, forward_count, heavy_tail};
use crate::ground::halt::Outcome;
use crate::ground::math::mixture::Mixture;
use crate::ground::math::points::Points;
use crate::ground::math::weights::{by_weight, cleaned, log_sum_exp};
use crate::methods::gmm::Reference;

/// A mode with less weight than this is weighed within its own basin.
pub const FAINT: f64 = 1e-3;
/// The paths that give a stratum its first mass.
const PILOT: usize = 32;

impl Estimator {
    pub(super) fn seed(&mut self, context: Context<'_>) -> Outcome<()> {
        let Inputs { density, space, seeds: Seeds { modes, draws, fit, .. }, plan, .. } =
            context.inputs;
        // Here a peak's copy in another turn is a peak of its own, which needs a stratum.
        let peaks = modes.basins().into_iter().flat_map(|basins| &basins.peaks);
        self.search = Search::new(Register::of(peaks.map(|peak| peak.on_circles(&[]))));
        let owners: Vec<u16> =
            modes.basins().iter().flat_map(|own| &own.owners).map(|own| own[0].mode).collect();
        for (index, entry) in self.search.register.entries.iter_mut().enumerate() {
            entry.part_of = owners[..index].iter().position(|&mode| mode == owners[index]);
            entry.is_weighed = entry.part_of.is_none();
        }
        let mut members = vec![Points::new(space.dim()); modes.count()];
        if let Some((points, labels)) = draws {
            for (row, &mode) in labels.iter().enumerate() {
                members[usize::from(mode)].push(points.point(row));
            }
        }
        let fits = fit.map(|fit| self.divided(context, fit)).transpose()?;
        for (mode, draws) in members.into_iter().enumerate() {
            let draws = draws.thinned(most_draws(space.dim()));
            let peak = modes.shapes.get(mode).filter(|peak| !spans(&draws, peak));
            let fit = fits.as_ref().and_then(|fits| fits[mode].clone());
            let (most, Context { stream, interrupt, .. }) = (most_components(&draws), context);
            let (proposal, draws) = match (peak, fit) {
                (Some(peak), _) => (Proposal::of_peak(peak), modes.starts[mode].clone()),
                _ if draws.is_empty() => continue,
                (None, Some(fit)) => (fit, draws),
                (None, None) => (Proposal::fit(&draws, plan.warp, most, stream, interrupt)?, draws),
            };
            self.strata.add(Origin::Mode(mode as u16), proposal, 0.0, draws);
        }
        self.answer.heavy_tail = heavy_tail(&**density, space, &self.strata)?;
        self.pilot(context)
    }

    /// For each mode, the components that lie mostly in it.
    fn divided(&self, context: Context<'_>, fit: &Reference) -> Outcome<Vec<Option<Proposal>>> {
        let (components, weights) = (fit.mixture.components(), fit.mixture.weights());
        let shares =
            component_mode_weights(fit, &self.modes, 16 * components.len(), context.stream)?;
        let homes: Vec<usize> = shares.iter().map(|own| by_weight(own)[0]).collect();
        let part = |mode: usize| {
            let own = (0..homes.len()).filter(|&index| homes[index] == mode);
            let (components, weights): (Vec<_>, Vec<f64>) =
                own.map(|index| (components[index].clone(), weights[index])).unzip();
            (!components.is_empty())
                .then(|| Proposal::of_mixture(&fit.frame, &Mixture::new(components, &weights)))
        };
        Ok((0..self.modes.count()).map(part).collect())
    }

    /// Gives each stratum a first mass, that of its mode by plain importance sampling.
    fn pilot(&mut self, context: Context<'_>) -> Outcome<()> {
        let target = self.stratified(context);
        let paths = (0..self.strata.len()).into_par_iter().map(|index| {
            let ends =
                forward_count(target, index, PILOT, context.stream.named("pilot").at(index))?;
            Ok(target.modes.assign(&ends.points)?.into_iter().zip(ends.log_weights).collect())
        });
        let mut by_mode = vec![Vec::new(); self.modes.count()];
        for (mode, log_weight) in paths.collect::<Outcome<Vec<Vec<_>>>>()?.concat() {
            by_mode[usize::from(mode)].push(cleaned(log_weight) - (PILOT as f64).ln());
        }
        // Keeping to a basin can take many evaluations at each step.
        let most_modes =
            if context.inputs.density.cost().operations < 4000 { MAX_CLIMBED } else { 4 };
        let may_confine = context.inputs.plan.ascends && by_mode.len() <= most_modes;
        let log_masses: Vec<f64> = by_mode.iter().map(|terms| log_sum_exp(terms)).collect();
        let log_z = Some(log_sum_exp(&log_masses)).filter(|log_z| log_z.is_finite()).unwrap_or(0.0);
        for stratum in self.strata.iter_mut() {
            let Origin::Mode(mode) = stratum.progress.origin else { continue };
            let log_mass = log_masses[usize::from(mode)];
            stratum.log_mass = if log_mass.is_finite() { log_mass } else { log_z - 10.0 };
            stratum.basin = (may_confine && stratum.log_mass < log_z + FAINT.ln()).then_some(mode);
        }
        Ok(())
    }
}

/// Whether there are enough draws for a fit, and they have spread as far as their peak is wide.
fn spans(draws: &Points, peak: &Peak) -> bool {
    let has_spread = |(variance, width): (&f64, &f64)| variance.sqrt() > LEAST_SPREAD * width;
    draws.len() >= 64 + 16 * draws.dim()
        && draws.moments().1.iter().zip(&peak.widths).all(has_spread)
}
