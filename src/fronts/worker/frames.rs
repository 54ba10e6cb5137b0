//! The sampler as it was during training, so that the window can look back.

use crate::ground::math::points::Points;
use crate::runs::method::Training;

const FRAME_POINTS: usize = 1500;
/// Past this many frames, or this many bytes in them, every other one is dropped.
const MAX_FRAMES: usize = 256;
const FRAME_BYTES: usize = 32 << 20;

pub struct Frame {
    pub update: usize,
    pub state: FrameState,
}

pub enum FrameState {
    /// A diffusion's parameters.
    Parameters(Vec<f32>),
    /// Some samples of any other sampler.
    Samples(Points),
}

impl Frame {
    pub fn bytes(&self) -> usize {
        match &self.state {
            FrameState::Parameters(parameters) => size_of_val(&parameters[..]),
            FrameState::Samples(points) => size_of_val(points.packs()),
        }
    }
}

/// Keeps the sampler as it is, if it is untrained or its curve has just gained a point.
pub fn follow(frames: &mut Vec<Frame>, training: Option<&Training>) {
    let Some(training) = training else { return frames.clear() };
    let update = training.sampler.progress().0;
    let is_kept = frames.last().is_some_and(|frame| frame.update == update);
    if is_kept || training.curve.points.last().map_or(0, |point| point.update) != update {
        return;
    }
    let parameters = training.diffusion().and_then(|_| training.sampler.parameters());
    let samples = || training.curve.recent(FRAME_POINTS).map(FrameState::Samples);
    let Some(state) = parameters.map(FrameState::Parameters).or_else(samples) else { return };
    let frame = Frame { update, state };
    if frames.len() >= (FRAME_BYTES / frame.bytes().max(1)).clamp(2, MAX_FRAMES) {
        *frames = std::mem::take(frames).into_iter().step_by(2).collect();
    }
    frames.push(frame);
}
