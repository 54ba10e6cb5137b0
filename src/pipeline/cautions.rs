//! What the samples' own weights cannot show: mass where the sampler never goes.

use super::{Pipeline, Problem, ready};
use crate::halt::Outcome;
use crate::math::points::Points;
use crate::metrics::{Estimate, Trust, Verdict};
use crate::settings::percent;

/// Less mass than this is not worth a warning.
const NEGLIGIBLE: f64 = 0.005;
/// A point is out of the reference's reach if the target is e^this times denser there.
const OUT_OF_REACH: f64 = 4.0;

impl Pipeline {
    pub(super) fn add_cautions(
        &self,
        problem: &Problem,
        estimate: &Estimate,
        verdict: &mut Verdict,
    ) -> Outcome<()> {
        let shares = &ready(self.results.diagnostics.as_ref())?.shares;
        if let Some(mode) =
            shares.iter().position(|&share| share == 0.0).filter(|_| problem.own_draws.is_some())
        {
            let warning = format!(
                "None of the draws is in {}, and LRDS cannot weigh a mode that it was never shown. Add a chain that starts there.",
                problem.mode_names[mode]
            );
            verdict.caution(warning, Trust::Unsound);
        } else if let Some(warning) = self.missed_peak(problem, estimate) {
            verdict.caution(warning, Trust::Unsound);
        }
        problem
            .target
            .warnings
            .iter()
            .for_each(|warning| verdict.caution(warning.clone(), Trust::Qualified));
        Ok(())
    }

    /// The heaviest of the peaks that a search found and the reference does not cover.
    fn missed_peak(&self, problem: &Problem, estimate: &Estimate) -> Option<String> {
        let (log_z, target) = (estimate.weighted.as_ref()?.log_z, &problem.target);
        let reference = self.results.fit.as_ref()?.reference().in_target_coordinates();
        let covers = reference.log_densities(&Points::from_rows(
            reference.dim(),
            target.other_peaks.iter().map(|peak| &peak.position),
        ));
        let missed = target
            .other_peaks
            .iter()
            .zip(covers)
            .filter(|(peak, cover)| peak.log_density - log_z - cover > OUT_OF_REACH);
        let (peak, _) = missed.max_by(|a, b| a.0.log_mass().total_cmp(&b.0.log_mass()))?;
        let share = (1.0 + (log_z - peak.log_mass()).exp()).recip();
        let advice = if problem.own_draws.is_some() {
            "Add a chain that starts there"
        } else {
            "Add a start point there"
        };
        (share > NEGLIGIBLE).then(|| format!("A mode at {} was never shown to the sampler, and may hold about {} of the mass. {advice}.", target.space.spell(&peak.position), percent(share)))
    }
}
