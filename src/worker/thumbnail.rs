//! A small picture of a preset's target, for the gallery.

use super::plane::{Axes, Plane, pilot};
use super::snapshot::Dot;
use crate::error::Error;
use crate::halt::Interrupt;
use crate::method::{Resources, Setup};
use crate::nn::Backend;
use crate::pipeline::Pipeline;
use crate::preset::Preset;

/// Some draws of every mode, in the unit square. It takes one thread, and leaves the rest to the run.
pub fn thumbnail(preset: Preset) -> Result<Vec<Dot>, Error> {
    crate::thread_pool(Some(1))?.install(|| draw(preset))
}

fn draw(preset: Preset) -> Result<Vec<Dot>, Error> {
    let problem =
        Pipeline::new(Setup::new(preset, Backend::Fused, Resources::default())).prepare()?;
    let points = pilot(&problem, &Interrupt::default())?.thinned(1024);
    let plane = Plane::new(&points, Axes::Principal, &problem);
    let square = plane.square();
    let placed =
        |point: [f64; 2]| [0, 1].map(|axis| (point[axis] - square.min[axis]) / square.size()[axis]);
    Ok(plane.project(&points).into_iter().map(placed).zip(problem.modes.assign(&points)?).collect())
}
