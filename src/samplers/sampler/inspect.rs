//! Looking at a sampler without changing it, to draw it or to score it.

use crate::ground::halt::{Interrupt, Outcome};
use crate::ground::math::mixture::Mixture;
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::methods::gmm::Reference;
use crate::methods::metrics::Draws;
use crate::samplers::reference::Energy;

pub trait Inspect {
    /// At most `blocks` blocks of 64 samples, by the quickest means.
    fn preview(&self, stream: Stream, blocks: usize, interrupt: &Interrupt) -> Outcome<Draws>;

    /// log w along paths that start at these samples of the target and run back to noise.
    fn weigh_exact(&self, samples: &Points, stream: Stream) -> Outcome<Vec<f64>>;

    fn diffusion(&self) -> Option<&dyn Diffusion> {
        None
    }
}

/// A sampler that guides a reference's reverse diffusion: its paths, and the fields that drive them.
///
/// Whatever the integrator, level k is shown as the variance-preserving state, mapped to the
/// target's coordinates. The cloud then stays in view from pure noise to samples.
pub trait Diffusion {
    /// K
    fn steps(&self) -> usize;

    /// The K + 1 noise levels σ, in standardised units, falling to 0.
    fn noise_levels(&self) -> Vec<f64>;

    /// The reference with its trained weights.
    fn reference(&self) -> Reference;

    /// The reference's mixture at level `k`.
    fn noised_reference(&self, k: usize) -> Reference;

    /// The tilt of that mixture, if there is one.
    fn energy(&self) -> Option<&Energy>;

    /// A mixture in the target's coordinates, at level `k`.
    fn noised(&self, mixture: &Mixture, k: usize) -> Reference;

    /// Shows `observe` the 64 paths of one block at each level in turn.
    fn trace(
        &self,
        stream: Stream,
        block: usize,
        interrupt: &Interrupt,
        observe: &mut dyn FnMut(usize, Points),
    ) -> Outcome<()>;

    /// The learned guidance at level `k` (below K), as a gradient in the shown coordinates.
    fn guidance(&self, k: usize, points: &Points) -> Outcome<Points>;

    /// As [`Inspect::preview`], under parameters that it had earlier.
    fn preview_with(
        &self,
        parameters: &[f32],
        stream: Stream,
        blocks: usize,
        interrupt: &Interrupt,
    ) -> Outcome<Draws>;
}
