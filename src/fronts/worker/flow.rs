//! The scenes of the Diffusion view.

use super::energy::tilted_heat;
use super::heat::Grid;
use super::plane::Window;
use super::snapshot::{FlowScene, PathScene, TargetScene};
use super::units::Units;
use crate::ground::halt::{Interrupt, Outcome};
use crate::ground::math::lanes::{Pack, ROW};
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::methods::gmm::Reference;
use crate::samplers::sampler::Diffusion;

const PATH_BLOCKS: usize = 8;
/// The fewest pixels between arrows, and the most arrows along a plot's shorter side.
const ARROW_SPACING: usize = 44;
const ARROW_ROWS: usize = 10;
/// Arrows are left out where the log-density is this far below its top: no path goes there,
/// so the guidance has learnt nothing.
const ARROW_DEPTH: f64 = 6.0;
/// Above two dimensions, arrows sit on this many draws.
const ARROW_DRAWS: usize = 96;

pub fn paths(
    diffusion: &dyn Diffusion,
    TargetScene { problem, plane, .. }: &TargetScene,
    stream: Stream,
    interrupt: &Interrupt,
) -> Outcome<PathScene> {
    let noise = diffusion.noise_levels();
    let mut levels = vec![Vec::new(); noise.len()];
    let mut ends = Points::new(plane.dim());
    for block in 0..PATH_BLOCKS {
        diffusion.trace(stream, block, interrupt, &mut |level, points| {
            levels[level].extend(plane.project(&points));
            if level + 1 == noise.len() {
                ends.extend(&points);
            }
        })?;
    }
    Ok(PathScene { levels, modes: problem.modes.assign(&ends)?, noise })
}

/// The forward noising of some of the chains' `draws`, on the diffusion's own levels.
pub fn noising(
    diffusion: &dyn Diffusion,
    draws: &Points,
    TargetScene { problem, plane, .. }: &TargetScene,
    stream: Stream,
) -> Outcome<PathScene> {
    let noise = diffusion.noise_levels();
    let frame = diffusion.reference().frame;
    let draws = draws.thinned(PATH_BLOCKS * ROW);
    let modes = problem.modes.assign(&draws)?;
    let mut state = frame.standardise(draws);
    let mut normals = vec![Pack::ZERO; state.packs().len()];
    let mut rng = stream.lanes();
    let mut levels = Vec::new();
    let mut reached = 0.0_f64;
    for &level in noise.iter().rev() {
        rng.fill_normal_packs(&mut normals);
        let step = (level * level - reached * reached).sqrt();
        state
            .packs_mut()
            .iter_mut()
            .zip(&normals)
            .for_each(|(value, &normal)| *value += normal * step);
        reached = level;
        let mut shown = state.clone();
        shown.packs_mut().iter_mut().for_each(|value| *value = *value / level.hypot(1.0));
        shown.batches_mut().for_each(|batch| frame.to_target(batch));
        levels.push(plane.project(&shown));
    }
    levels.reverse();
    Ok(PathScene { levels, modes, noise })
}

pub fn fields(
    diffusion: &dyn Diffusion,
    level: usize,
    TargetScene { truth, plane, .. }: &TargetScene,
    window: Window,
    stream: Stream,
    interrupt: &Interrupt,
) -> Outcome<FlowScene> {
    let reference = diffusion.noised_reference(level);
    let grid = Grid::new(window, plane).coarser(2);
    let noise = diffusion.noise_levels()[level];
    let heat = match diffusion.energy() {
        Some(energy) => tilted_heat(energy, &reference, noise, plane, grid, None, interrupt)?,
        None => grid.mixture(&plane.marginal(&reference), None, interrupt)?,
    };
    let points = if plane.dim() == 2 {
        lattice(&reference, window, &plane.units)
    } else {
        reference.sample(ARROW_DRAWS, stream)
    };
    let mut score = plane.project_vectors(&scores(&reference, &points));
    if let Some(energy) = diffusion.energy() {
        let tilts =
            plane.project_vectors(&energy.tilt_in_target_coordinates(noise, &points, true).1);
        score
            .iter_mut()
            .zip(tilts)
            .for_each(|(score, tilt)| *score = [score[0] + tilt[0], score[1] + tilt[1]]);
    }
    let mut learned = Vec::new();
    let mut exact = Vec::new();
    if level < diffusion.steps() {
        learned = plane.project_vectors(&diffusion.guidance(level, &points)?);
        if let Some(target) = truth.mixture() {
            let wanted = plane.project_vectors(&scores(&diffusion.noised(target, level), &points));
            exact = wanted
                .iter()
                .zip(&score)
                .map(|(wanted, own)| [wanted[0] - own[0], wanted[1] - own[1]])
                .collect();
        }
    }
    // An arrow is the slope per pixel, which matters where the axes have different scales.
    let pixel = [0, 1].map(|axis| window.0.size()[axis] / window.1[axis] as f64);
    let origins = plane.project(&points);
    for (vector, origin) in [&mut score, &mut learned, &mut exact]
        .into_iter()
        .flat_map(|field| field.iter_mut().zip(&origins))
    {
        *vector = [0, 1].map(|axis| {
            vector[axis] * pixel[axis] / plane.units.log_stretch(axis, origin[axis]).exp()
        });
    }
    // A guidance that is all but 0 must not be blown up to look like a field.
    let score_length = long_length(&[&score]);
    let guidance_length = long_length(&[&learned, &exact]).max(0.02 * score_length);
    for (vectors, length) in
        [(&mut score, score_length), (&mut learned, guidance_length), (&mut exact, guidance_length)]
    {
        vectors.iter_mut().for_each(|vector| {
            *vector = vector.map(|entry| entry / length.max(vector[0].hypot(vector[1])))
        });
    }
    Ok(FlowScene { heat: heat.into(), origins, score, learned, exact })
}

/// Evenly spaced points of the window, where the mixture has mass.
fn lattice(mixture: &Reference, (bounds, pixels): Window, units: &Units) -> Points {
    let spacing = ARROW_SPACING.max(pixels[0].min(pixels[1]) / ARROW_ROWS);
    let [columns, rows] = pixels.map(|pixels| (pixels / spacing).clamp(2, 64));
    let cell = |index: usize| {
        bounds.at([
            ((index % columns) as f64 + 0.5) / columns as f64,
            ((index / columns) as f64 + 0.5) / rows as f64,
        ])
    };
    let cells = (0..columns * rows)
        .map(cell)
        .map(|place| [0, 1].map(|axis| units.to_inner(axis, place[axis])));
    let all = Points::from_rows(2, cells.filter(|point| point.iter().all(|at| at.is_finite())));
    let values = mixture.log_densities(&all);
    let summits = mixture.mixture.components().iter().map(|own| own.mean().to_vec());
    let mut summits = Points::from_rows(2, summits);
    summits.batches_mut().for_each(|batch| mixture.frame.to_target(batch));
    let log_top = mixture.log_densities(&summits).into_iter().fold(f64::NEG_INFINITY, f64::max);
    all.select((0..all.len()).filter(|&index| values[index] > log_top - ARROW_DEPTH))
}

fn scores(Reference { frame, mixture }: &Reference, points: &Points) -> Points {
    let standardised = frame.standardise(points.clone());
    let mut scores = points.clone();
    let mut scratch = Vec::new();
    for (score, batch) in scores.batches_mut().zip(standardised.batches()) {
        mixture.log_density(batch, Some(score), &mut scratch);
        score.iter_mut().zip(&frame.scale).for_each(|(slope, &scale)| *slope = *slope / scale);
    }
    scores
}

/// The length that nine vectors in ten stay under.
fn long_length(fields: &[&[[f64; 2]]]) -> f64 {
    let mut lengths: Vec<f64> =
        fields.iter().copied().flatten().map(|vector| vector[0].hypot(vector[1])).collect();
    lengths.sort_unstable_by(f64::total_cmp);
    lengths.get(lengths.len() * 9 / 10).copied().unwrap_or(0.0).max(f64::MIN_POSITIVE)
}
