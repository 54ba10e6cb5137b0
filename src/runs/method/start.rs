//! How each stage that learns begins: from cold, from a run on a nearby target, or from a saved run.

use std::sync::Arc;

use super::{FittedReference, Problem, Setup, StartFrom, Training};
use crate::estimator::modes::Modes;
use crate::ground::halt::Outcome;
use crate::methods::gmm::Fit;
use crate::samplers::chains::{ChainDiagnostics, Chains, McmcSettings, Source, SourceSpec};
use crate::samplers::reference::{EnergyConfig, EnergyFit, Noising};
use crate::samplers::sampler::{Initial, Inputs};

pub fn chains(setup: &Setup, problem: &Problem) -> Outcome<Source> {
    if let Some(draws) = &problem.own_draws {
        return Ok(Source::Given(Arc::clone(draws), Vec::new()));
    }
    let density = Arc::clone(&problem.density);
    let stream = setup.stream("mcmc");
    let continued = match &setup.start_from {
        StartFrom::Saved(saved) => return saved.chains(&problem.space),
        StartFrom::Warm(warm) => {
            warm.chains.continued(Arc::clone(&density), problem.modes.count(), stream)?
        }
        StartFrom::Cold => None,
    };
    let mut settings = match &setup.preset.reference_samples {
        SourceSpec::Mcmc(settings) => settings.clone(),
        SourceSpec::Files(_) => McmcSettings::default(),
    };
    if setup.is_brief() {
        let plan = setup.preset.plan(0, false);
        settings
            .samples
            .get_or_insert(plan.reference_samples(problem.space.dim(), problem.modes.count()));
    }
    let Modes { starts, shapes, .. } = &problem.modes;
    let fresh = || Ok(Chains::new(density, starts, &settings, stream)?.shaped(shapes));
    continued.map_or_else(fresh, Ok).map(Source::Running)
}

pub fn fit(
    setup: &Setup,
    problem: &Problem,
    chains: &Source,
    diagnostics: &ChainDiagnostics,
) -> Outcome<Fit> {
    let samples = &diagnostics.by_mode(chains.samples());
    let stream = setup.model_stream("fit");
    match &setup.start_from {
        StartFrom::Saved(saved) => saved.fit(&problem.space, samples, stream),
        StartFrom::Warm(warm) if chains.is_continued() => Ok(warm.fit.continued(samples)),
        _ => Fit::new(samples, setup.preset.sampler.get().fit(), stream),
    }
}

pub fn energy(
    setup: &Setup,
    fitted: FittedReference<'_>,
    (config, noising): (EnergyConfig, Noising),
) -> Outcome<EnergyFit> {
    let mut fit = EnergyFit::new(
        fitted.chains.samples(),
        fitted.reference,
        noising,
        config,
        setup.model_stream("energy"),
        setup.backend,
    )?;
    if let StartFrom::Saved(saved) = &setup.start_from {
        saved.restore_energy(&mut fit)?;
    }
    Ok(fit)
}

pub fn training(
    setup: &Setup,
    problem: &Problem,
    fitted: FittedReference<'_>,
    energy: Option<&EnergyFit>,
) -> Outcome<Training> {
    let initial = match &setup.start_from {
        StartFrom::Saved(saved) => saved.initial(),
        StartFrom::Warm(warm) if fitted.chains.is_continued() => {
            warm.parameters.clone().map_or(Initial::Fresh, Initial::Warm)
        }
        _ => Initial::Fresh,
    };
    let sampler = setup.preset.sampler.get().start(Inputs {
        density: Arc::clone(&problem.density),
        starts: Arc::clone(&problem.modes.starts),
        samples: Arc::clone(fitted.chains.samples()),
        reference: fitted.reference.clone(),
        energy: energy.map(|fit| Arc::clone(fit.energy())),
        initial,
        is_brief: setup.is_brief(),
        stream: setup.model_stream("sampler"),
        chain_stream: setup.stream("sampler"),
        backend: setup.backend,
        energy_fallback: energy.and_then(|fit| fit.placement().fallback.clone()),
    })?;
    let mut training = Training::new(sampler);
    if let StartFrom::Saved(saved) = &setup.start_from {
        training.curve.points = saved.curve(&*training.sampler, problem.modes.count())?;
    }
    Ok(training)
}
