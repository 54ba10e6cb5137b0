//! Turning a pipeline's results into things to draw. Each scene is made again only when what
//! it shows has changed. Nothing here touches the run's own random streams.

use std::sync::Arc;

use super::heat::{Grid, Heat};
use super::plane::{Axes, Bounds, Plane, pilot};
use super::snapshot::{
    ChainScene, EnergyScene, FieldScene, FitScene, FlowScene, LevelScene, PathScene, SamplerScene,
    Scenes, TargetScene, View,
};
use super::{energy, flow};
use crate::halt::{Interrupt, Outcome};
use crate::math::gaussian::Gaussian;
use crate::math::lanes::ROW;
use crate::math::points::{Points, spread_indices};
use crate::mcmc::Chains;
use crate::metrics::{Estimate, Yardstick, shares};
use crate::pipeline::{Pipeline, Problem, Results, Stage};
use crate::reference::Fit;

/// Steps of single paths that one preview may cost.
const PREVIEW_STEPS: usize = 100_000;
/// Points on which a reference is measured while it trains.
const LIVE_YARDSTICK_POINTS: usize = 160 * 160;
const TRACES: usize = 12;
const TRACE_POINTS: usize = 240;
const PROFILES: usize = 48;
const BINS: usize = 60;

/// All that a scene depends on; what does not apply is left at its default.
#[derive(Clone, Copy, Default, PartialEq)]
struct Key {
    revisions: [u64; 3],
    plane: u64,
    window: Option<(Bounds, [usize; 2])>,
    detail: usize,
}

struct Cached<T>(Option<(Key, Arc<T>)>);

impl<T> Default for Cached<T> {
    fn default() -> Self {
        Self(None)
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

#[derive(Default)]
pub struct Studio {
    /// The run that the scenes belong to.
    pub run: u64,
    target: Option<Arc<TargetScene>>,
    /// The axes of the target scene's plane, and a count of the planes so far.
    plane: (Option<Axes>, u64),
    target_heat: Cached<Heat>,
    chains: Cached<ChainScene>,
    fit: Cached<FitScene>,
    sampler: Cached<SamplerScene>,
    energy: Cached<EnergyScene>,
    level: Cached<LevelScene>,
    yardstick: Cached<Yardstick>,
    paths: Cached<PathScene>,
    flow: Cached<FlowScene>,
}

impl Studio {
    pub fn scenes(&self) -> Scenes {
        Scenes {
            target: self.target.clone(),
            target_heat: self.target_heat.get(),
            chains: self.chains.get(),
            fit: self.fit.get(),
            sampler: self.sampler.get(),
            energy: self.energy.get(),
            level: self.level.get(),
            paths: self.paths.get(),
            flow: self.flow.get(),
        }
    }

    pub fn refresh(
        &mut self,
        pipeline: &mut Pipeline,
        view: &View,
        interrupt: &Interrupt,
    ) -> Outcome<()> {
        let Some(target) = self.frame(pipeline, view.axes, interrupt)? else { return Ok(()) };
        let (problem, plane) = (&*target.problem, &target.plane);
        let [built, mcmc, fitted, tilted, trained, drawn] =
            Stage::ALL.map(|stage| pipeline.revision(stage));
        let key = |revisions: [u64; 3], window: Option<(Bounds, [usize; 2])>, detail: usize| Key {
            revisions,
            plane: self.plane.1,
            window,
            detail,
        };
        let results = &pipeline.results;

        // While a nudged run catches up, the pictures of the run before it stay.
        let needs_samples = plane.dim() > 2 && problem.target.truth.mixture().is_none();
        let sampled = needs_samples && results.diagnostics.is_some();
        if !pipeline.is_warming() || results.diagnostics.is_some() {
            self.target_heat.update(
                key([built, if sampled { mcmc } else { 0 }, 0], view.window, 0),
                view.window.filter(|_| sampled || !needs_samples),
                |window| target_heat(results, problem, plane, window, interrupt),
            )?;
            self.chains.update(
                key([mcmc, 0, 0], None, view.points),
                results.chains.as_ref(),
                |chains| Ok(chain_scene(chains, results, problem, plane, view.points)),
            )?;
        }
        if pipeline.is_warming() {
            return Ok(());
        }
        // The target's scale serves the fit too, where it can.
        let log_top = self.target_heat.get().map(|heat| heat.log_top);
        if view.time.is_none() || results.fit.is_none() || self.fit.0.is_none() {
            self.fit.update(
                key([fitted, built, 0], view.window, 0),
                results.fit.as_ref().zip(view.window),
                |(fit, window)| fit_scene(fit, plane, window, log_top, interrupt),
            )?;
        }

        let yardstick = results.energy.as_ref().filter(|_| results.fit_errors.is_none());
        self.yardstick.update(
            key([mcmc, 0, 0], None, 0),
            yardstick.and(results.chains.as_ref()).zip(results.diagnostics.as_ref()),
            |(chains, diagnostics)| {
                Ok(Yardstick::new(
                    &problem.target,
                    &problem.exact,
                    &chains.samples().points,
                    &diagnostics.shares,
                    LIVE_YARDSTICK_POINTS,
                ))
            },
        )?;
        let source = results.energy.as_ref().zip(view.window);
        self.energy.update(key([tilted, 0, 0], view.window, 0), source, |(fit, window)| {
            let live = self
                .yardstick
                .get()
                .map(|yardstick| yardstick.measure(fit.energy(), interrupt))
                .transpose()?;
            energy::scene(
                fit,
                live.or(results.fit_errors).unwrap_or_default(),
                plane,
                window,
                log_top,
                interrupt,
            )
        })?;
        let level = view
            .energy_time
            .zip(results.energy.as_ref())
            .map(|(time, fit)| (time * fit.energy().shape.grid.steps() as f64).round() as usize);
        self.level.update(
            key([tilted, 0, 0], view.window, level.unwrap_or(0)),
            source.zip(level).zip(results.chains.as_ref()),
            |(((fit, window), level), chains)| {
                energy::level(
                    fit,
                    level,
                    &chains.samples().points,
                    self.energy.get().map(|energy| Arc::clone(&energy.heat)),
                    plane,
                    window,
                    interrupt,
                )
            },
        )?;

        let inspector = pipeline.diffusion().map(|rds| rds.inspector());
        let steps = inspector.map_or(1, |inspector| inspector.noise_levels().len() - 1);
        let (inspector, stream) = (inspector.zip(view.time), pipeline.stream("preview"));
        self.paths.update(key([trained, 0, 0], None, 0), inspector, |(inspector, _)| {
            flow::paths(inspector, problem, plane, stream, interrupt)
        })?;
        let level = view.time.map_or(0, |time| (time * steps as f64).round() as usize);
        self.flow.update(
            key([trained, 0, 0], view.window, level),
            inspector.zip(view.window),
            |((inspector, _), window)| {
                flow::fields(inspector, level, problem, plane, window, stream, interrupt)
            },
        )?;

        let results = &mut pipeline.results;
        let concluded = results.conclusion.is_some();
        let key = key([trained, if concluded { drawn } else { 0 }, 0], None, view.points);
        self.sampler.update(key, results.sampler.as_mut(), |sampler| {
            let (points, modes, estimate) = match (&results.samples, &results.conclusion) {
                (Some(samples), Some(conclusion)) => {
                    let mut points = samples.first_points.clone();
                    points.truncate(view.points);
                    (points, samples.modes.clone(), conclusion.estimate.clone())
                }
                _ => {
                    // Always the same noise, so that the points glide as the sampler learns.
                    let blocks = (PREVIEW_STEPS / steps.max(plane.dim()) / ROW)
                        .min(view.points.div_ceil(ROW))
                        .max(2);
                    let draws = sampler.preview(stream, 0..blocks, interrupt)?;
                    let modes = problem.target.truth.assign_all(&draws.points);
                    let latest = results
                        .curve
                        .points
                        .last()
                        .map(|point| point.estimate.clone())
                        .filter(|estimate| estimate.count > modes.len());
                    let estimate = latest.unwrap_or_else(|| {
                        Estimate::new(&draws.log_weights, &modes, problem.mode_names.len())
                    });
                    (draws.points, modes, estimate)
                }
            };
            Ok(SamplerScene {
                field: field_scene(problem, &points, &modes),
                cloud: plane.project(&points).into_iter().zip(modes).collect(),
                estimate,
                curve: results.curve.points.clone(),
                approximate: sampler.approximation().is_some(),
                is_normalised: sampler.is_normalised(),
            })
        })
    }

    /// The target and its plane. A new plane drops every picture made in the old one; a nudge
    /// of the target keeps the plane, so that the view stays still.
    fn frame(
        &mut self,
        pipeline: &Pipeline,
        axes: Axes,
        interrupt: &Interrupt,
    ) -> Outcome<Option<Arc<TargetScene>>> {
        let Some(problem) = &pipeline.results.problem else {
            if !pipeline.is_warming() {
                *self = Self { run: self.run, plane: self.plane, ..Self::default() };
            }
            return Ok(None);
        };
        let old = self.target.clone().filter(|_| self.plane.0 == Some(axes));
        let plane = match old {
            Some(old) if Arc::ptr_eq(&old.problem, problem) => return Ok(Some(old)),
            // Whether this is a nudge is known only once the chains have started.
            Some(_) if pipeline.is_warming() && pipeline.results.chains.is_none() => {
                return Ok(None);
            }
            Some(old) if pipeline.is_warm() => old.plane.clone(),
            _ => {
                *self = Self {
                    run: self.run,
                    plane: (Some(axes), self.plane.1 + 1),
                    ..Self::default()
                };
                Plane::new(&pilot(&problem.target.density, interrupt)?, axes)
            }
        };
        self.target = Some(Arc::new(TargetScene { problem: Arc::clone(problem), plane }));
        Ok(self.target.clone())
    }
}

fn target_heat(
    results: &Results,
    problem: &Problem,
    plane: &Plane,
    window: (Bounds, [usize; 2]),
    interrupt: &Interrupt,
) -> Outcome<Heat> {
    let (density, truth) = (&problem.target.density, &problem.target.truth);
    if let Some(mixture) = truth.mixture() {
        let heat = Grid::new(window).mixture(&plane.marginal(mixture), None, interrupt)?;
        return Ok(Heat { caption: if plane.dim() > 2 { "exact marginal" } else { "" }, ..heat });
    }
    let Some((chains, diagnostics)) =
        results.chains.as_ref().zip(results.diagnostics.as_ref()).filter(|_| plane.dim() > 2)
    else {
        return Grid::new(window).evaluate(None, interrupt, |points| {
            let mut scratch = Vec::new();
            points
                .batches()
                .flat_map(|batch| {
                    (density.log_density(&batch[..plane.dim()], None, &mut scratch)
                        - problem.exact.log_z)
                        .0
                })
                .collect()
        });
    };
    let points = &chains.samples().points;
    let weight = |mode: u16| {
        problem.exact.weights[usize::from(mode)]
            / diagnostics.shares[usize::from(mode)]
            / points.len() as f64
    };
    let heat = Grid::new(window).coarser(2).histogram(
        plane.project(points).into_iter().zip(truth.assign_all(points).into_iter().map(weight)),
    );
    Ok(Heat { caption: "from reweighted draws", ..heat })
}

fn chain_scene(
    chains: &Chains,
    results: &Results,
    problem: &Problem,
    plane: &Plane,
    most: usize,
) -> ChainScene {
    let samples = chains.samples();
    let count = samples.chains();
    // The picture fills up as the chains run, and no dot moves once it is drawn.
    let indices: Vec<usize> = spread_indices(chains.planned_samples(), most)
        .take_while(|&index| index < samples.points.len())
        .collect();
    let shown = samples.points.select(indices.iter().copied());
    let modes = problem.target.truth.assign_all(&shown);
    let trace = |chain: usize| {
        let draws: Vec<usize> =
            (0..samples.draws()).step_by(samples.draws().div_ceil(TRACE_POINTS).max(1)).collect();
        let course = plane
            .project_vectors(&samples.points.select(draws.iter().map(|draw| draw * count + chain)));
        (
            chain as u16,
            draws.into_iter().zip(course).map(|(draw, point)| [draw as f64, point[0]]).collect(),
        )
    };
    ChainScene {
        cloud: plane
            .project(&shown)
            .into_iter()
            .zip(indices.iter().map(|index| (index % count) as u16))
            .collect(),
        heads: plane.project(&chains.positions()),
        start_modes: (0..count).map(|chain| samples.group_of(chain) as u16).collect(),
        traces: spread_indices(count, TRACES).map(trace).collect(),
        shares: match &results.diagnostics {
            Some(diagnostics) => diagnostics.shares.clone(),
            None if modes.is_empty() => Vec::new(),
            None => shares(&modes, problem.mode_names.len()),
        },
        acceptance: chains.acceptance(),
        diagnostics: results.diagnostics.clone(),
        field: field_scene(problem, &shown, &modes),
    }
}

fn field_scene(problem: &Problem, points: &Points, modes: &[u16]) -> Option<FieldScene> {
    if !problem.target.truth.is_field() || points.is_empty() {
        return None;
    }
    let profile = |index: usize| {
        let values = [0.0].into_iter().chain(points.point(index)).chain([0.0]);
        (modes[index], (-1..).zip(values).map(|(site, value)| [f64::from(site), value]).collect())
    };
    let middles: Vec<f64> =
        (0..points.len()).map(|index| points.get(index, points.dim() / 2)).collect();
    // Rounded up, so that the bins stay put from one picture to the next.
    let reach =
        (2.0 * middles.iter().fold(1e-3, |reach: f64, value| reach.max(value.abs()))).ceil() / 2.0;
    let width = 2.0 * reach / BINS as f64;
    let mut middle: Vec<[f64; 2]> =
        (0..BINS).map(|bin| [(bin as f64 + 0.5) * width - reach, 0.0]).collect();
    for value in &middles {
        middle[(((value + reach) / width) as usize).min(BINS - 1)][1] +=
            1.0 / (width * middles.len() as f64);
    }
    Some(FieldScene { profiles: (0..points.len().min(PROFILES)).map(profile).collect(), middle })
}

fn fit_scene(
    fit: &Fit,
    plane: &Plane,
    window: (Bounds, [usize; 2]),
    log_top: Option<f64>,
    interrupt: &Interrupt,
) -> Outcome<FitScene> {
    let marginal = plane.marginal(&fit.reference().in_target_coordinates());
    let heat = Grid::new(window)
        .coarser(if fit.is_done() { 1 } else { 2 })
        .mixture(&marginal, log_top, interrupt)?;
    Ok(FitScene {
        heat: Arc::new(Heat {
            caption: if plane.dim() > 2 { "exact marginal" } else { "" },
            ..heat
        }),
        ellipses: marginal.components().iter().map(ellipse).collect(),
        log_likelihoods: fit.log_likelihoods(),
        family: fit.family(),
        searching: fit.is_searching(),
    })
}

fn ellipse(component: &Gaussian) -> Vec<[f64; 2]> {
    use crate::math::lanes::{PACK, Pack};
    let mut outline = Points::new(2);
    for half in [0, PACK] {
        let angles =
            Pack::from_fn(|lane| std::f64::consts::PI * (half + lane) as f64 / PACK as f64);
        let mut points = [Pack::ZERO; 2];
        component
            .transform(&mut [angles.map(f64::cos) * 2.0, angles.map(f64::sin) * 2.0], &mut points);
        outline.push_batches(&points);
    }
    (0..outline.len()).map(|index| [outline.get(index, 0), outline.get(index, 1)]).collect()
}
