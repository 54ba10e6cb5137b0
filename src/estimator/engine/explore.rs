//! The actions that search for mass.

use super::{Context, Estimator, Inputs};
use crate::estimator::peaks::{Cover, measure_noise};
use crate::estimator::search::Scene;
use crate::ground::density::Probe;
use crate::ground::halt::Outcome;

impl<'a> Inputs<'a> {
    /// What a search with this `purpose` may know.
    pub(super) fn scene(self, cover: &'a dyn Cover, purpose: &str) -> Scene<'a> {
        Scene {
            density: &**self.density,
            space: self.space,
            priors: self.priors,
            prior_draws: self.prior_draws,
            landmarks: &self.seeds.modes.landmarks,
            draws: self.seeds.own_draws,
            cover: Some(cover),
            stream: self.stream.named(purpose),
        }
    }
}

impl Estimator {
    /// One that knows the density's noise, and has had an answer, so that a later failure is not taken
    /// for a broken density.
    pub(super) fn probe<'a>(&self, context: Context<'a>) -> Probe<'a> {
        let probe = Probe::new(&**context.inputs.density, context.interrupt);
        if let Some(peak) = self.search.register.heaviest() {
            measure_noise(&probe, &peak.position, &peak.widths);
        }
        probe
    }

    pub(super) fn explore(&mut self, context: Context<'_>, evaluations: usize) -> Outcome<()> {
        let (plan, probe) = (context.inputs.plan, self.probe(context));
        let scene = context.inputs.scene(&self.strata, "search");
        self.has_news &= self.search.is_under_way();
        self.search.explore(&scene, &probe, evaluations)?;
        // A later turn may find far heavier peaks, but a limit may come first.
        if self.search.is_under_way() && !plan.has_limit() {
            return Ok(());
        }
        self.search.enter_copies(&scene, &probe)?;
        self.admit(context)
    }

    pub(super) fn take_census(&mut self, context: Context<'_>, size: [usize; 2]) -> Outcome<()> {
        let probe = self.probe(context);
        let scene = context.inputs.scene(&self.strata, "census");
        self.search.take_census(&scene, &probe, size)?;
        self.admit(context)
    }

    pub(super) fn follow(&mut self, context: Context<'_>, evaluations: usize) -> Outcome<()> {
        let probe = self.probe(context);
        probe.allow(evaluations);
        let climb = probe.density.cost().of_climb(probe.density.dim());
        let starts = std::mem::take(&mut self.outliers).thinned(evaluations / (2 * climb));
        self.search.register.climb(&probe, &starts, None, Some(&self.strata))?;
        self.admit(context)
    }
}
