//! The frames of an animation.

use std::sync::Arc;

use super::frames::Frame;
use super::heat::HeatMap;
use super::plane::Bounds;
use super::snapshot::{Dot, Scenes, TargetScene};
use super::{flow, scene};
use crate::ground::halt::{Halt, Interrupt, Outcome};
use crate::runs::method::Training;
use crate::runs::pipeline::Pipeline;

const MAX_FRAMES: usize = 36;
const DOTS: usize = 2000;
/// The size of the grid behind the diffusion.
const PIXELS: [usize; 2] = [512, 512];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FilmKind {
    Training,
    Diffusion,
}

pub struct Film {
    pub kind: FilmKind,
    pub target: Arc<TargetScene>,
    pub bounds: Bounds,
    pub sampler: &'static str,
    /// The reference samples by the mode that their chain started in, and their mode weights.
    pub draws: (Vec<Dot>, Vec<f64>),
    pub frames: Vec<FilmFrame>,
}

pub struct FilmFrame {
    pub caption: String,
    pub heat: Option<Arc<HeatMap>>,
    pub cloud: Vec<Dot>,
    pub mode_weights: Vec<f64>,
}

/// At most [`MAX_FRAMES`] indices from 0 to `last`, crowded towards 0 if `power` is above 1.
fn chosen(last: usize, power: i32) -> Vec<usize> {
    let mut indices: Vec<usize> = (0..MAX_FRAMES)
        .map(|slot| {
            ((slot as f64 / (MAX_FRAMES - 1) as f64).powi(power) * last as f64).round() as usize
        })
        .collect();
    indices.dedup();
    indices
}

impl Film {
    pub fn new(
        kind: FilmKind,
        pipeline: &Pipeline,
        kept: &[Frame],
        scenes: &Scenes,
    ) -> Outcome<Self> {
        let fail = |cause: &str| Halt::Failed(format!("There is nothing to animate: {cause}."));
        let (target, chains) = scenes
            .target
            .clone()
            .zip(scenes.chains.as_ref())
            .ok_or_else(|| fail("the run has not begun"))?;

        let no_interrupt = Interrupt::default();
        let bounds = target.plane.square();
        let training = pipeline.results().learnt.training.as_ref();
        let stream = pipeline.setup().stream("preview");
        let frames = match kind {
            FilmKind::Training => {
                let training = training
                    .filter(|_| kept.len() > 1)
                    .ok_or_else(|| fail("nothing has been trained here"))?;
                let frame = |index: usize| {
                    let found = scene::moment(
                        training,
                        &kept[index],
                        &target,
                        DOTS,
                        stream,
                        &no_interrupt,
                    )?;
                    Ok(FilmFrame {
                        caption: format!("update {}", found.moment.unwrap_or(0)),
                        heat: None,
                        cloud: found.cloud,
                        mode_weights: found.estimate.raw,
                    })
                };
                chosen(kept.len() - 1, 2).into_iter().map(frame).collect::<Outcome<_>>()?
            }
            FilmKind::Diffusion => {
                let diffusion = training
                    .and_then(Training::diffusion)
                    .ok_or_else(|| fail("this sampler has no diffusion"))?;
                let paths = flow::paths(diffusion, &target, stream, &no_interrupt)?;
                let frame = |level: usize| {
                    let heat = flow::fields(
                        diffusion,
                        level,
                        &target,
                        (bounds, PIXELS),
                        stream,
                        &no_interrupt,
                    )?
                    .heat;
                    let cloud = paths.levels[level]
                        .iter()
                        .copied()
                        .zip(paths.modes.iter().copied())
                        .collect();
                    Ok(FilmFrame {
                        caption: format!("step {level} of {}", diffusion.steps()),
                        heat: Some(heat),
                        cloud,
                        mode_weights: Vec::new(),
                    })
                };
                chosen(diffusion.steps(), 1).into_iter().map(frame).collect::<Outcome<_>>()?
            }
        };
        let cloud = chains
            .cloud
            .iter()
            .step_by(chains.cloud.len().div_ceil(DOTS).max(1))
            .map(|&(point, chain)| (point, chains.start_modes[chain]));
        Ok(Self {
            kind,
            bounds,
            sampler: pipeline.setup().preset.sampler.label(),
            draws: (cloud.collect(), chains.mode_weights.clone()),
            target,
            frames,
        })
    }
}
