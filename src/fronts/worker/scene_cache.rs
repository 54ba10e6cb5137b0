//! Keeping the scenes up to date. Each is made again only when what it shows has changed.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash};
use std::sync::Arc;

use super::frames::Frame;
use super::heat::HeatMap;
use super::plane::{Axes, Plane, Window, pilot};
use super::portrait::Sketch;
use super::race::LiveRace;
use super::snapshot::{
    ChainScene, CheckScene, EnergyScene, FitScene, FlowScene, ImportanceScene, LevelScene,
    MisfitScene, PairScene, PathScene, RaceScene, SamplerScene, Scenes, SweepScene, TargetScene,
    View, WalkScene,
};
use super::sweep::LiveSweep;
use super::walk::RecordedChains;
use super::{diagnostics, energy, flow, marks, pairs, scene};
use crate::ground::halt::{Interrupt, Outcome};
use crate::runs::method::{Stage, Training, kl_estimator};
use crate::runs::pipeline::Pipeline;
use crate::runs::study::Evidence;
use crate::samplers::chains::Source;
use crate::samplers::reference::KlEstimator;

/// Points on which a reference is measured while it trains.
const LIVE_KL_POINTS: usize = 160 * 160;

/// All that a scene depends on within one plane: its stage's revision, the window if it is a
/// grid, and one number of its own.
type Key = (u64, Option<Window>, u64);

fn digest(value: impl Hash) -> u64 {
    BuildHasherDefault::<DefaultHasher>::default().hash_one(value)
}

struct Cached<T>(Option<(Key, Arc<T>)>);

impl<T> Default for Cached<T> {
    fn default() -> Self {
        Self(None)
    }
}

impl<T> Clone for Cached<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> Cached<T> {
    /// Makes the scene anew unless its key is unchanged; without a `source`, there is none.
    fn update<S>(
        &mut self,
        key: Key,
        source: Option<S>,
        make: impl FnOnce(S) -> Outcome<T>,
    ) -> Outcome<()> {
        match source {
            None => self.0 = None,
            Some(_) if self.0.as_ref().is_some_and(|(made, _)| *made == key) => {}
            Some(source) => self.0 = Some((key, Arc::new(make(source)?))),
        }
        Ok(())
    }

    fn get(&self) -> Option<Arc<T>> {
        self.0.as_ref().map(|(_, scene)| Arc::clone(scene))
    }
}

#[derive(Clone, Default)]
pub struct SceneCache {
    /// The run that the scenes belong to.
    pub run: u64,
    target: Option<Arc<TargetScene>>,
    /// The axes of the target scene's plane.
    axes: Option<Axes>,
    target_heat: Cached<HeatMap>,
    chains: Cached<ChainScene>,
    fit: Cached<FitScene>,
    sampler: Cached<SamplerScene>,
    check: Cached<CheckScene>,
    energy: Cached<EnergyScene>,
    level: Cached<LevelScene>,
    kl_estimator: Cached<KlEstimator>,
    paths: Cached<PathScene>,
    noising: Cached<PathScene>,
    flow: Cached<FlowScene>,
    misfit: Cached<MisfitScene>,
    importance: Cached<ImportanceScene>,
    race: Cached<RaceScene>,
    pairs: Cached<PairScene>,
    portrait: Cached<Option<Sketch>>,
    evidence: Cached<Evidence>,
    walk: Cached<WalkScene>,
    sweep: Cached<SweepScene>,
}

impl SceneCache {
    pub fn scenes(&self) -> Scenes {
        Scenes {
            target: self.target.clone(),
            target_heat: self.target_heat.get(),
            chains: self.chains.get(),
            fit: self.fit.get(),
            sampler: self.sampler.get(),
            check: self.check.get(),
            energy: self.energy.get(),
            level: self.level.get(),
            paths: self.paths.get(),
            noising: self.noising.get(),
            flow: self.flow.get(),
            misfit: self.misfit.get(),
            importance: self.importance.get(),
            race: self.race.get(),
            pairs: self.pairs.get(),
            portrait: self.portrait.get(),
            evidence: self.evidence.get(),
            walk: self.walk.get(),
            sweep: self.sweep.get(),
        }
    }

    /// Drops the race and the sweep, which belong to no one run.
    pub fn forget_studies(&mut self) {
        (self.race, self.sweep) = Default::default();
    }

    /// Drops the pictures of a target that cannot be built.
    pub fn clear(&mut self, keeps_plane: bool) {
        *self = Self {
            run: self.run,
            axes: self.axes,
            target: self.target.take().filter(|_| keeps_plane),
            ..Self::default()
        };
    }

    pub fn refresh(
        &mut self,
        pipeline: &Pipeline,
        frames: &[Frame],
        (race, sweep): (Option<&LiveRace>, &LiveSweep),
        view: &View,
        interrupt: &Interrupt,
    ) -> Outcome<()> {
        let target = self.frame(pipeline, view, interrupt)?;
        self.sweep.update(
            (sweep.revision, None, 0),
            (!sweep.is_empty()).then_some(sweep),
            |sweep| Ok(sweep.scene()),
        )?;
        let Some(target) = target else { return Ok(()) };
        let seed = pipeline.setup().preset.seed;
        self.walk.update(
            (pipeline.revision(Stage::Target), None, digest((seed, &view.walk))),
            view.walk.as_ref(),
            |counts| RecordedChains::new(&target.problem, counts, seed, interrupt)?.scene(&target),
        )?;
        let revision = race.map_or(0, |race| race.revision);
        self.race.update((revision, None, 0), race, |race| race.scene(&target))?;
        let checked = pipeline.revision(Stage::Check);
        self.check.update(
            (checked, None, 0),
            pipeline.results().estimator.as_ref(),
            |estimator| Ok(scene::check(estimator, &target.plane)),
        )?;
        self.refresh_results(pipeline, &target, view)?;
        // While a nudged run catches up, the pictures of the run before it stay.
        if !pipeline.is_warming() || pipeline.results().learnt.diagnostics.is_some() {
            self.refresh_chains(pipeline, &target, view, interrupt)?;
        }
        if !pipeline.is_warming() {
            self.refresh_reference(pipeline, &target, view, interrupt)?;
            self.refresh_diffusion(pipeline, &target, view, interrupt)?;
            self.refresh_diagnostics(pipeline, &target, view)?;
            let drawn = pipeline
                .results()
                .learnt
                .first_estimate
                .as_ref()
                .map(|_| pipeline.revision(Stage::Sampling));
            let concluded = pipeline.results().conclusion.as_ref().map(|_| checked);
            let key = (
                pipeline.revision(Stage::Training),
                None,
                digest((view.points, view.frame, drawn, concluded)),
            );
            let frame = view.frame.and_then(|frame| frames.get(frame));
            let stream = pipeline.setup().stream("preview");
            let results = pipeline.results();
            let training = results.learnt.training.as_ref();
            let rescue = results.conclusion.as_ref().filter(|_| results.rescued.is_some());
            match (training.zip(frame), rescue) {
                (Some(moment), _) => self.sampler.update(key, Some(moment), |(training, frame)| {
                    scene::moment(training, frame, &target, view.points, stream, interrupt)
                }),
                (None, Some(_)) => self.sampler.update(key, rescue, |conclusion| {
                    Ok(scene::rescued(conclusion, training, &target, view.points))
                }),
                (None, None) => self.sampler.update(key, training, |training| {
                    scene::sampler(training, results, &target, view.points, stream, interrupt)
                }),
            }?;
        }
        Ok(())
    }

    fn refresh_results(
        &mut self,
        pipeline: &Pipeline,
        target: &TargetScene,
        view: &View,
    ) -> Outcome<()> {
        let results = pipeline.results();
        let checked = pipeline.revision(Stage::Check);
        let conclusion = results.conclusion.as_ref();
        self.pairs.update(
            (checked, None, view.pairs.unwrap_or(0) as u64),
            conclusion.zip(view.pairs),
            |(conclusion, first)| Ok(pairs::scene(&conclusion.samples, &target.problem, first)),
        )?;
        self.evidence.update((checked, None, 0), conclusion, |conclusion| {
            Ok(Evidence::new(&target.problem, conclusion))
        })?;
        // The last picture stays until the new chains have run, so that it does not flicker under a slider.
        if view.pairs.is_some() && results.learnt.diagnostics.is_none() && conclusion.is_none() {
            return Ok(());
        }
        let key = (pipeline.revision(Stage::Mcmc), None, digest(conclusion.map(|_| checked)));
        self.portrait.update(key, view.pairs, |_| {
            super::results::portrait(&pipeline.setup().preset.target, &target.problem, results)
        })
    }

    fn refresh_chains(
        &mut self,
        pipeline: &Pipeline,
        target: &TargetScene,
        view: &View,
        interrupt: &Interrupt,
    ) -> Outcome<()> {
        let results = pipeline.results();
        let mcmc = pipeline.revision(Stage::Mcmc);
        let needs_samples = target.plane.dim() > 2 && target.truth.mixture().is_none();
        let drawn = match &results.learnt.diagnostics {
            Some(_) => Some(mcmc),
            None => results.conclusion.as_ref().map(|_| pipeline.revision(Stage::Check)),
        };
        let window = view.window.filter(|_| !needs_samples || drawn.is_some());
        let key =
            (pipeline.revision(Stage::Target), window, digest(drawn.filter(|_| needs_samples)));
        self.target_heat
            .update(key, window, |window| scene::target_heat(results, target, window, interrupt))?;
        self.chains.update(
            (mcmc, None, view.points as u64),
            results.learnt.chains.as_ref(),
            |chains| scene::chains(chains, results, target, view.points),
        )
    }

    fn refresh_reference(
        &mut self,
        pipeline: &Pipeline,
        target: &TargetScene,
        view: &View,
        interrupt: &Interrupt,
    ) -> Outcome<()> {
        let results = pipeline.results();
        let plane = &target.plane;
        // The target's scale serves the fits too, where it can.
        let log_top = self.target_heat.get().map(|heat| heat.log_top);
        let key = (pipeline.revision(Stage::Reference), view.window, 0);
        self.fit.update(key, results.learnt.fit.as_ref().zip(view.window), |(fit, window)| {
            scene::fit(fit, target, window, log_top, interrupt)
        })?;

        let is_training = results.learnt.energy.is_some() && results.learnt.fit_errors.is_none();
        self.kl_estimator.update(
            (pipeline.revision(Stage::Mcmc), None, 0),
            results.fitted().filter(|_| is_training),
            |fitted| kl_estimator(&target.problem, &target.truth, fitted, LIVE_KL_POINTS),
        )?;
        let tilted = pipeline.revision(Stage::Energy);
        let source = results.learnt.energy.as_ref().zip(view.window);
        self.energy.update((tilted, view.window, 0), source, |(fit, window)| {
            let errors = match self.kl_estimator.get() {
                Some(kl_estimator) => kl_estimator.measure(fit.energy(), interrupt)?,
                None => results.learnt.fit_errors.unwrap_or_default(),
            };
            energy::scene(fit, errors, plane, window, log_top, interrupt)
        })?;
        let level = view
            .energy_time
            .zip(results.learnt.energy.as_ref())
            .map(|(time, fit)| level_at(time, fit.energy().shape.grid.steps()));
        let finished = self.energy.get().map(|energy| Arc::clone(&energy.heat));
        self.level.update(
            (tilted, view.window, level.unwrap_or(0) as u64),
            source.zip(level),
            |((fit, window), level)| energy::level(fit, level, finished, plane, window, interrupt),
        )
    }

    fn refresh_diffusion(
        &mut self,
        pipeline: &Pipeline,
        target: &TargetScene,
        view: &View,
        interrupt: &Interrupt,
    ) -> Outcome<()> {
        let trained = pipeline.revision(Stage::Training);
        let stream = pipeline.setup().stream("preview");
        let diffusion = view
            .time
            .and(pipeline.results().learnt.training.as_ref())
            .and_then(Training::diffusion);
        self.paths.update((trained, None, 0), diffusion, |diffusion| {
            flow::paths(diffusion, target, stream, interrupt)
        })?;
        let reference = pipeline.revision(Stage::Reference);
        let steps = diffusion.map_or(0, |diffusion| {
            digest(
                diffusion.noise_levels().iter().map(|noise| noise.to_bits()).collect::<Vec<u64>>(),
            )
        });
        self.noising.update(
            (reference, None, steps),
            diffusion.zip(pipeline.results().learnt.chains.as_ref()),
            |(diffusion, chains)| {
                flow::noising(diffusion, &chains.samples().points, target, stream)
            },
        )?;
        let level = diffusion
            .zip(view.time)
            .map_or(0, |(diffusion, time)| level_at(time, diffusion.steps()));
        self.flow.update(
            (trained, view.window, level as u64),
            diffusion.zip(view.window),
            |(diffusion, window)| flow::fields(diffusion, level, target, window, stream, interrupt),
        )
    }

    fn refresh_diagnostics(
        &mut self,
        pipeline: &Pipeline,
        target: &TargetScene,
        view: &View,
    ) -> Outcome<()> {
        let results = pipeline.results();
        let concluded = results.conclusion.as_ref().map(|_| pipeline.revision(Stage::Check));
        let key = digest((results.learnt.fit_errors.is_some(), concluded));
        let fitted = results.fitted().filter(|_| view.diagnostics);
        self.misfit.update((pipeline.revision(Stage::Reference), None, key), fitted, |fitted| {
            diagnostics::misfit(fitted, results, target, pipeline.setup().stream("preview"))
        })?;
        let weighted = results
            .conclusion
            .as_ref()
            .filter(|conclusion| view.diagnostics && conclusion.estimate.weighted.is_some());
        self.importance.update((pipeline.revision(Stage::Check), None, 0), weighted, |conclusion| {
            Ok(diagnostics::importance(&conclusion.samples.log_weights))
        })
    }

    /// The target and its plane. A new plane drops every picture made in the old one; a nudge
    /// of the target keeps the plane, so that the view stays still, until a mode drifts out of it.
    fn frame(
        &mut self,
        pipeline: &Pipeline,
        &View { axes, holds_plane, .. }: &View,
        interrupt: &Interrupt,
    ) -> Outcome<Option<Arc<TargetScene>>> {
        let results = pipeline.results();
        let Some(((problem, truth), built)) = results.latest().zip(results.target.as_ref()) else {
            return Ok(None);
        };
        let old = self.target.clone().filter(|_| self.axes == Some(axes));
        let plane = match old {
            Some(old) if Arc::ptr_eq(&old.problem, problem) => return Ok(Some(old)),
            // Whether this is a nudge is known only once the chains have started.
            Some(_) if pipeline.is_warming() && pipeline.results().learnt.chains.is_none() => {
                return Ok(None);
            }
            Some(old)
                if pipeline.results().learnt.chains.as_ref().is_some_and(Source::is_continued)
                    && old.problem.space.coordinates == problem.space.coordinates
                    && old.plane.frames(&problem.modes.starts) =>
            {
                old.plane.clone()
            }
            old => {
                let is_held =
                    |old: &Arc<TargetScene>| holds_plane && old.problem.space == problem.space;
                let plane = match old.filter(is_held) {
                    Some(old) => old.plane.clone(),
                    None => {
                        // Modes that are taken in have chains, and are framed like the first ones.
                        let first = results.problem.as_deref().filter(|_| !results.has_taken_in);
                        let base = first.unwrap_or(problem);
                        let mut points = pilot(base, interrupt)?;
                        // The estimator may have added modes, or further parts of them.
                        if let Some(conclusion) =
                            results.conclusion.as_ref().filter(|_| !std::ptr::eq(base, &**problem))
                        {
                            points.extend(
                                &scene::resampled_points(&conclusion.samples, points.len()).0,
                            );
                        }
                        Plane::new(&points, axes, problem)
                    }
                };
                *self = Self { run: self.run, axes: Some(axes), ..Self::default() };
                plane
            }
        };
        self.target =
            Some(Arc::new(marks::target_scene(&built.target, (problem, truth), plane, interrupt)?));
        Ok(self.target.clone())
    }
}

/// The level nearest to a time from 0 to 1.
pub fn level_at(time: f64, steps: usize) -> usize {
    (time * steps as f64).round() as usize
}
