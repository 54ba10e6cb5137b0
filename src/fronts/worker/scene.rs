//! The scenes of the Pipeline view. Nothing here touches the run's own random streams.

use std::sync::Arc;

use super::frames::{Frame, FrameState};
use super::heat::{Grid, HeatMap};
use super::marks::anchors;
use super::plane::{Plane, Window};
use super::snapshot::{
    ChainScene, CheckScene, Ellipse, FieldScene, FitScene, SamplerScene, TargetScene,
};
use crate::estimator::engine::Estimator;
use crate::estimator::modes::{component_mode_weights, mixture_mode_weights};
use crate::ground::density::attempt;
use crate::ground::halt::{Interrupt, Outcome};
use crate::ground::math::frame::Frame as Units;
use crate::ground::math::gaussian::{Gaussian, dot};
use crate::ground::math::lanes::ROW;
use crate::ground::math::points::{Points, spread_indices};
use crate::ground::math::random::Stream;
use crate::methods::gmm::{Fit, Reference};
use crate::methods::metrics::{Draws, Estimate, Weighting, mode_fractions};
use crate::runs::method::{Conclusion, FinalSamples, Problem, Results, Sampling, Training};
use crate::samplers::chains::Source;
use crate::samplers::sampler::Diffusion;

/// Steps of single paths that one preview may cost.
const PREVIEW_STEPS: usize = 100_000;
const TRACES: usize = 12;
const TRACE_POINTS: usize = 240;
const PROFILES: usize = 48;
const BINS: usize = 60;
const OUTLINE_POINTS: usize = 96;
/// Draws behind the fitted mixture's share in each mode.
const WEIGHT_DRAWS: usize = 2048;

/// The target's density, with its contours.
pub fn target_heat(
    results: &Results,
    target: &TargetScene,
    window: Window,
    interrupt: &Interrupt,
) -> Outcome<HeatMap> {
    // Far out, a histogram of draws has too few of them for a curve.
    let is_exact = target.plane.dim() <= 2 || target.truth.mixture().is_some();
    let share = if is_exact { 0.98 } else { 0.85 };
    Ok(target_density(results, target, window, interrupt)?.with_contours(share))
}

fn target_density(
    results: &Results,
    TargetScene { problem, truth, plane, .. }: &TargetScene,
    window: Window,
    interrupt: &Interrupt,
) -> Outcome<HeatMap> {
    let density = &*problem.density;
    if let Some(mixture) = truth.mixture() {
        let heat = Grid::new(window, plane).mixture(
            &plane.marginal(&Reference::unframed(mixture.clone())),
            None,
            interrupt,
        )?;
        return Ok(HeatMap {
            caption: if plane.dim() > 2 { "exact marginal" } else { "" },
            ..heat
        });
    }
    if let Some(conclusion) =
        results.conclusion.as_ref().filter(|_| plane.dim() > 2 && results.learnt.chains.is_none())
    {
        let samples = &conclusion.samples;
        let weights = samples.kept_weights().map(|own| own.normalised).unwrap_or_default();
        let heat = Grid::new(window, plane)
            .coarser(2)
            .histogram(plane.project(&samples.first_points).into_iter().zip(weights));
        return Ok(HeatMap { caption: "from the weighted samples", ..heat });
    }
    let Some((chains, diagnostics)) = results
        .learnt
        .chains
        .as_ref()
        .zip(results.learnt.diagnostics.as_ref())
        .filter(|_| plane.dim() > 2)
    else {
        let log_z = truth.exact.as_ref().map_or(0.0, |exact| exact.log_z);
        let grid = Grid::new(window, plane).coarser(if density.cost().is_slow { 4 } else { 1 });
        return grid.evaluate(None, interrupt, |points| {
            let mut own = Points::with_capacity(plane.dim(), points.len());
            points.batches().for_each(|batch| own.push_batches(&batch[..plane.dim()]));
            // The view can be dragged anywhere. Where the density fails, the picture stays blank.
            let values = attempt(density, || density.log_densities(&own))?;
            Ok(values
                .unwrap_or_else(|| vec![f64::NAN; own.len()])
                .into_iter()
                .map(|value| value - log_z)
                .collect())
        });
    };
    let points = &chains.samples().points;
    let weight = |mode: u16| {
        let mode = usize::from(mode);
        truth
            .exact
            .as_ref()
            .map_or(1.0, |exact| exact.weights[mode] / diagnostics.mode_weights[mode])
            / points.len() as f64
    };
    let heat = Grid::new(window, plane).coarser(2).histogram(
        plane.project(points).into_iter().zip(diagnostics.modes.iter().copied().map(weight)),
    );
    Ok(HeatMap {
        caption: if truth.exact.is_some() {
            "from reweighted draws"
        } else {
            "from the draws, as they are"
        },
        ..heat
    })
}

pub fn chains(
    chains: &Source,
    results: &Results,
    TargetScene { problem, plane, .. }: &TargetScene,
    most: usize,
) -> Outcome<ChainScene> {
    let samples = chains.samples();
    let trajectories = samples.trajectories();
    // The picture fills up as the chains run, and no dot moves once it is drawn.
    let indices: Vec<usize> = spread_indices(chains.planned_samples(), most)
        .take_while(|&index| index < samples.points.len())
        .collect();
    let shown = samples.points.select(indices.iter().copied());
    let modes = problem.modes.assign(&shown)?;
    let trace = |chain: usize| {
        let stride = trajectories[chain].len().div_ceil(TRACE_POINTS).max(1);
        let trajectory = plane
            .locate(&samples.points.select(trajectories[chain].iter().copied().step_by(stride)));
        (
            chain,
            trajectory
                .into_iter()
                .enumerate()
                .map(|(draw, point)| [(draw * stride) as f64, point[0]])
                .collect(),
        )
    };
    // A start group is a mode, unless some mode has none of the user's draws.
    let first_draws = samples
        .points
        .select(trajectories.iter().filter_map(|trajectory| trajectory.first().copied()));
    let places = plane.project(&shown);
    Ok(ChainScene {
        anchors: anchors(&places, &modes, problem.modes.count()),
        cloud: places
            .into_iter()
            .zip(indices.iter().map(|&index| samples.chain_of(index)))
            .collect(),
        heads: plane.project(&chains.positions()),
        start_modes: match problem.own_draws {
            Some(_) => problem.modes.assign(&first_draws)?,
            None => (0..trajectories.len()).map(|chain| samples.group_of(chain) as u16).collect(),
        },
        traces: spread_indices(trajectories.len(), TRACES).map(trace).collect(),
        mode_weights: match &results.learnt.diagnostics {
            Some(diagnostics) => diagnostics.mode_weights.clone(),
            None if modes.is_empty() => Vec::new(),
            None => mode_fractions(&modes, problem.modes.count()),
        },
        acceptance: chains.acceptance(),
        diagnostics: results.learnt.diagnostics.clone(),
        field: field_scene(problem, &shown, &modes),
        modes,
    })
}

fn field_scene(problem: &Problem, points: &Points, modes: &[u16]) -> Option<FieldScene> {
    if !problem.drawing.is_field || points.is_empty() {
        return None;
    }
    let profile = |index: usize| {
        let values = [0.0].into_iter().chain(points.point(index)).chain([0.0]);
        (modes[index], (-1..).zip(values).map(|(site, value)| [f64::from(site), value]).collect())
    };
    let middles: Vec<f64> =
        (0..points.len()).map(|index| points.get(index, points.dim() / 2)).collect();
    // Rounded up, so that the bins stay put from one picture to the next.
    let half_width = (2.0
        * middles.iter().fold(1e-3, |half_width: f64, value| half_width.max(value.abs())))
    .ceil()
        / 2.0;
    let width = 2.0 * half_width / BINS as f64;
    let mut middle: Vec<[f64; 2]> =
        (0..BINS).map(|bin| [(bin as f64 + 0.5) * width - half_width, 0.0]).collect();
    for value in &middles {
        middle[(((value + half_width) / width) as usize).min(BINS - 1)][1] +=
            1.0 / (width * middles.len() as f64);
    }
    Some(FieldScene { profiles: (0..points.len().min(PROFILES)).map(profile).collect(), middle })
}

pub fn fit(
    fit: &Fit,
    TargetScene { problem, plane, .. }: &TargetScene,
    window: Window,
    log_top: Option<f64>,
    interrupt: &Interrupt,
) -> Outcome<FitScene> {
    let reference = fit.reference();
    let marginal = plane.marginal(&reference);
    let mut mode_weights = Vec::new();
    if fit.is_done() {
        let shares =
            component_mode_weights(&reference, &problem.modes, WEIGHT_DRAWS, Stream::new(0))?;
        let weights = reference.mixture.weights();
        // A component that straddles modes makes these shares too noisy to print.
        let spread = |(own, weight): (&Vec<f64>, &f64)| {
            weight * weight * (1.0 - own.iter().copied().fold(0.0, f64::max))
        };
        let variance = shares.iter().zip(&weights).map(spread).sum::<f64>() * weights.len() as f64
            / WEIGHT_DRAWS as f64;
        mode_weights.extend(
            mixture_mode_weights(&shares, &weights)
                .into_iter()
                .filter(|_| variance < 0.003_f64.powi(2)),
        );
    }
    let heat = Grid::new(window, plane)
        .coarser(if fit.is_done() { 1 } else { 2 })
        .mixture(&marginal, log_top, interrupt)?;
    let ellipses =
        marginal.mixture.components().iter().map(|component| ellipse(component, &marginal.frame));
    let outline = |ellipse: Ellipse| {
        (0..OUTLINE_POINTS)
            .map(|step| plane.units.point_to_user(ellipse.at(step as f64 / OUTLINE_POINTS as f64)))
            .collect()
    };
    let is_inner = plane.units.are_inner();
    Ok(FitScene {
        heat: Arc::new(HeatMap {
            caption: if plane.dim() > 2 { "exact marginal" } else { "" },
            ..heat
        }),
        ellipses: ellipses.clone().filter(|_| is_inner).collect(),
        outlines: ellipses.filter(|_| !is_inner).map(outline).collect(),
        mode_weights,
        log_likelihoods: fit.log_likelihoods(),
        family: fit.family(),
        searching: fit.is_searching(),
    })
}

/// At two standard deviations.
fn ellipse(component: &Gaussian, frame: &Units) -> Ellipse {
    let axis = |axis: usize| {
        let length = 2.0 * component.variances()[axis].sqrt();
        [[1.0, 0.0], [0.0, 1.0]]
            .map(|unit| length * component.along_axes(&unit)[axis] * dot(&unit, &frame.scale))
    };
    Ellipse {
        centre: [0, 1].map(|axis| frame.centre[axis] + frame.scale[axis] * component.mean()[axis]),
        axes: [0, 1].map(axis),
    }
}

/// The samples that the estimator gave, with the curve of any `training`.
pub fn rescued(
    conclusion: &Conclusion,
    training: Option<&Training>,
    target: &TargetScene,
    most: usize,
) -> SamplerScene {
    // Light modes have more than their share of these samples.
    let (points, modes) = resampled_points(&conclusion.samples, most);
    let scene = sampler_scene(training, target, &points, modes, conclusion.estimate.clone());
    SamplerScene { is_rescued: true, approximate: false, ..scene }
}

/// The final samples or, until there are any, a preview.
pub fn sampler(
    training: &Training,
    results: &Results,
    target: &TargetScene,
    most: usize,
    stream: Stream,
    interrupt: &Interrupt,
) -> Outcome<SamplerScene> {
    let estimate = results
        .conclusion
        .as_ref()
        .map(|conclusion| &conclusion.estimate)
        .or(results.learnt.first_estimate.as_ref());
    if let Some((Sampling { samples, .. }, estimate)) =
        results.learnt.sampling.as_ref().zip(estimate)
    {
        let points = samples.first_points.select(0..samples.first_points.len().min(most));
        let modes = samples.modes[..points.len()].to_vec();
        return Ok(sampler_scene(Some(training), target, &points, modes, estimate.clone()));
    }
    let dim = target.plane.dim();
    let blocks = preview_blocks(training.diffusion().map_or(1, Diffusion::steps), dim, most);
    let inspect = training.sampler.inspect();
    let draws = match inspect {
        // Always the same noise, so that the points glide as the sampler learns.
        Some(inspect) => inspect.preview(stream, blocks, interrupt)?,
        None => Draws::unweighted(training.curve.recent(most).unwrap_or_else(|| Points::new(dim))),
    };
    let modes = target.problem.modes.assign(&draws.points)?;
    let estimate = match training.curve.points.last() {
        Some(point) if point.estimate.count > modes.len() || inspect.is_none() => {
            point.estimate.clone()
        }
        _ => Estimate::new(&draws.log_weights, &modes, target.problem.modes.count()),
    };
    Ok(sampler_scene(Some(training), target, &draws.points, modes, estimate))
}

/// At most `most` samples that all weigh the same, with their modes.
pub fn resampled_points(samples: &FinalSamples, most: usize) -> (Points, Vec<u16>) {
    let rows =
        samples.resampled(most.min(samples.first_points.len()), Stream::new(0)).unwrap_or_default();
    let modes = rows.iter().map(|&row| samples.modes[row]).collect();
    (samples.first_points.select(rows), modes)
}

pub fn check(estimator: &Estimator, plane: &Plane) -> CheckScene {
    let events = &estimator.answer().events;
    CheckScene {
        activity: estimator.activity().to_owned(),
        events: events.iter().map(|event| event.text.clone()).collect(),
        places: plane
            .locate(&Points::from_rows(plane.dim(), events.iter().flat_map(|event| &event.places))),
    }
}

fn sampler_scene(
    training: Option<&Training>,
    target: &TargetScene,
    points: &Points,
    modes: Vec<u16>,
    estimate: Estimate,
) -> SamplerScene {
    let properties = training.map(|own| own.sampler.properties());
    let places = target.plane.project(points);
    SamplerScene {
        field: field_scene(&target.problem, points, &modes),
        anchors: anchors(&places, &modes, target.problem.modes.count()),
        cloud: places.into_iter().zip(modes).collect(),
        estimate,
        curve: training.map(|own| own.curve.points.clone()).unwrap_or_default(),
        approximate: properties.as_ref().is_some_and(|own| own.approximation.is_some()),
        weighting: properties.map_or(Weighting::Importance, |own| own.weighting),
        moment: None,
        is_rescued: false,
    }
}

fn preview_blocks(steps: usize, dim: usize, most: usize) -> usize {
    (PREVIEW_STEPS / steps.max(dim) / ROW).min(most.div_ceil(ROW)).max(2)
}

/// The sampler as it was at one of the frames that training left.
pub fn moment(
    training: &Training,
    frame: &Frame,
    target: &TargetScene,
    most: usize,
    stream: Stream,
    interrupt: &Interrupt,
) -> Outcome<SamplerScene> {
    let dim = target.plane.dim();
    let draws = match (&frame.state, training.diffusion()) {
        (FrameState::Parameters(parameters), Some(diffusion)) => {
            let blocks = preview_blocks(diffusion.steps() / 2, dim, most);
            diffusion.preview_with(parameters, stream, blocks, interrupt)?
        }
        (FrameState::Parameters(_), None) => Draws::unweighted(Points::new(dim)),
        (FrameState::Samples(points), _) => Draws::unweighted(points.clone()),
    };
    let modes = target.problem.modes.assign(&draws.points)?;
    let curve = &training.curve.points;
    let past = &curve[..curve.partition_point(|point| point.update <= frame.update)];
    let estimate = match (&frame.state, past.last()) {
        (FrameState::Samples(_), Some(point)) => point.estimate.clone(),
        _ => Estimate::new(&draws.log_weights, &modes, target.problem.modes.count()),
    };
    Ok(SamplerScene {
        moment: Some(frame.update),
        ..sampler_scene(Some(training), target, &draws.points, modes, estimate)
    })
}
