//! The scenes of the energy-based reference.

use std::sync::Arc;

use super::heat::{Grid, HeatMap};
use super::plane::{Plane, Window};
use super::snapshot::{EnergyScene, LevelScene};
use crate::ground::halt::{Interrupt, Outcome};

use crate::ground::math::points::spread_indices;
use crate::ground::math::random::Stream;
use crate::ground::math::weights::Weights;
use crate::methods::gmm::Reference;
use crate::samplers::reference::{Energy, EnergyFit, FitErrors};

/// Draws behind a density that can only be drawn from samples: at most this many numbers.
const SAMPLED_NUMBERS: usize = 1 << 18;

/// A mixture, tilted by the energy at noise σ. Up to two
/// dimensions that is evaluated; above, it is a histogram of the mixture's draws, reweighted.
pub fn tilted_heat(
    energy: &Energy,
    mixture: &Reference,
    noise: f64,
    plane: &Plane,
    grid: Grid<'_>,
    log_top: Option<f64>,
    interrupt: &Interrupt,
) -> Outcome<HeatMap> {
    let draws = mixture.sample(
        (SAMPLED_NUMBERS / plane.dim()).min(if plane.dim() == 2 { 2048 } else { 16_384 }),
        Stream::new(0).named("tilted"),
    );
    let weights = Weights::new(&energy.tilt_in_target_coordinates(noise, &draws, false).0);
    let (normalised_weights, log_z) =
        weights.map_or((Vec::new(), 0.0), |weights| (weights.normalised, weights.log_mean));
    if plane.dim() != 2 {
        return Ok(HeatMap {
            caption: "from reweighted draws",
            ..grid.coarser(2).histogram(plane.project(&draws).into_iter().zip(normalised_weights))
        });
    }
    grid.evaluate(log_top, interrupt, |points| {
        let tilts = energy.tilt_in_target_coordinates(noise, points, false).0;
        Ok(mixture
            .log_densities(points)
            .into_iter()
            .zip(tilts)
            .map(|(base, tilt)| base + tilt - log_z)
            .collect())
    })
}

fn base_at(energy: &Energy, noise: f64) -> Reference {
    Reference { frame: energy.shape.base.frame.clone(), mixture: energy.base_at(noise) }
}

pub fn scene(
    fit: &EnergyFit,
    errors: FitErrors,
    plane: &Plane,
    window: Window,
    log_top: Option<f64>,
    interrupt: &Interrupt,
) -> Outcome<EnergyScene> {
    let energy = fit.energy();
    let grid = Grid::new(window, plane).coarser(if fit.is_done() { 1 } else { 2 });
    Ok(EnergyScene {
        heat: Arc::new(tilted_heat(
            energy,
            &base_at(energy, 0.0),
            0.0,
            plane,
            grid,
            log_top,
            interrupt,
        )?),
        errors,
        history: fit.history.clone(),
        swap_rates: fit.swap_rates().to_vec(),
        is_classifying: fit.is_classifying(),
        noise: (0..=energy.shape.grid.steps())
            .map(|level| energy.shape.grid.noise(level))
            .collect(),
    })
}

/// The reference samples, the mixture and the energy at one level. Without noise, the energy's
/// own scene has its density already: that is `finished`.
pub fn level(
    fit: &EnergyFit,
    level: usize,
    finished: Option<Arc<HeatMap>>,
    plane: &Plane,
    window: Window,
    interrupt: &Interrupt,
) -> Outcome<LevelScene> {
    let energy = fit.energy();
    let grid = Grid::new(window, plane).coarser(if fit.is_done() { 1 } else { 2 });
    let base = &energy.shape.base;
    let noise = energy.shape.grid.noise(level);
    let tilted = match finished.filter(|_| noise == 0.0) {
        Some(heat) => heat,
        None => Arc::new(tilted_heat(
            energy,
            &base_at(energy, noise),
            noise,
            plane,
            grid,
            None,
            interrupt,
        )?),
    };
    let mixture = plane.marginal(&Reference {
        frame: base.frame.clone(),
        mixture: base.mixture.preserving(noise),
    });
    let data = (noise > 0.0).then(|| {
        let mut points =
            fit.data().select(spread_indices(fit.data().len(), SAMPLED_NUMBERS / plane.dim()));
        let mut rng = Stream::new(0).named("noised").lanes();
        let mut normals = points.batch(0).to_vec();
        for batch in points.batches_mut() {
            rng.fill_normal_packs(&mut normals);
            batch
                .iter_mut()
                .zip(&normals)
                .for_each(|(value, &normal)| *value = (*value + normal * noise) / noise.hypot(1.0));
            base.frame.to_target(batch);
        }
        let weight = (points.len() as f64).recip();
        Arc::new(
            Grid::new(window, plane)
                .coarser(4)
                .histogram(plane.project(&points).into_iter().map(|point| (point, weight))),
        )
    });

    Ok(LevelScene {
        data,
        mixture: Arc::new(grid.mixture(&mixture, Some(tilted.log_top), interrupt)?),
        tilted,
        negatives: plane.project(&fit.negatives(level)),
    })
}
