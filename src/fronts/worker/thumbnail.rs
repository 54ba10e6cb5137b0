//! A small picture of a preset's target, for the gallery.

use rand::seq::SliceRandom;

use super::plane::{Axes, Plane, pilot};
use super::portrait::{Draws, Shape, Sketch, sketch};
use crate::ground::error::Error;
use crate::ground::halt::Interrupt;
use crate::ground::math::random::Stream;
use crate::methods::metrics::mode_fractions;
use crate::methods::nn::Backend;
use crate::runs::method::{Resources, Setup};
use crate::runs::pipeline::Pipeline;
use crate::runs::preset::Preset;

/// Some draws of every mode. It takes one thread, and leaves the rest to the run.
pub fn thumbnail(preset: Preset) -> Result<Sketch, Error> {
    crate::ground::math::parallel::thread_pool(Some(1))?.install(|| draw(preset))
}

fn draw(preset: Preset) -> Result<Sketch, Error> {
    let target = preset.target.clone();
    let problem =
        Pipeline::new(Setup::new(preset, Backend::Fused, Resources::default())).prepare()?;
    let points = pilot(&problem, &Interrupt::default())?.thinned(1024);
    let mut rows: Vec<usize> = (0..points.len()).collect();
    rows.shuffle(&mut Stream::new(0).scalar());
    let points = points.select(rows);
    let modes = problem.modes.assign(&points)?;
    let plane = Plane::new(&points, Axes::Principal, &problem);
    let cloud =
        Shape::Cloud(plane.project(&points).into_iter().zip(modes.iter().copied()).collect());
    // Few curves suit a small picture.
    let mode_weights: Vec<f64> =
        mode_fractions(&modes, problem.modes.count()).iter().map(|share| 0.2 * share).collect();
    let draws = Draws {
        points: problem.space.to_user(points),
        modes,
        mode_weights: &mode_weights,
        estimates: &[],
    };
    Ok(sketch(&target, &problem, &draws)?.unwrap_or_else(|| Sketch {
        title: String::new(),
        caption: String::new(),
        labels: None,
        bounds: plane.home,
        keeps_aspect: plane.keeps_aspect,
        shapes: vec![cloud],
    }))
}
