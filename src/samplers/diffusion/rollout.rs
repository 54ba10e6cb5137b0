//! What the two rollouts, fused and tensor, have in common.

use super::ends::Ends;
use super::model::Model;
use crate::ground::density::Density;
use crate::ground::halt::{Interrupt, Outcome};
use crate::ground::math::random::Stream;

/// Paths to simulate: one block of 64 for each [`Ends`] to fill.
#[derive(Clone, Copy)]
pub struct RolloutJob<'a> {
    pub density: &'a dyn Density,
    /// On the CPU, block `b` draws its start, then each step's normals and a uniform, from
    /// `stream.at(first_block + b)`.
    pub stream: Stream,
    pub first_block: usize,
    /// Whether to keep what [`Rollout::backward`] needs.
    pub record: bool,
    pub interrupt: &'a Interrupt,
}

/// Simulation needs no autodiff. With a path held fixed, a step's log-ratio ℓ has a known
/// gradient in its guidance g, the *residual*: x_u − E[x_u | x_t] for the exact step, √w ε
/// for the paper's integrators. So one backward pass over the stored inputs gives ∇ log w.
/// Only the reverse KL needs more: an adjoint, carried back through the steps in turn.
pub trait Rollout: Send {
    fn forward(&mut self, model: &Model, job: RolloutJob<'_>, ends: &mut [Ends]) -> Outcome<()>;

    /// The gradient of −Σ_b coefficients[b] Σℓ over the paths last recorded, in the order of
    /// the model's parameters. For a logit a_j, −∂ℓ/∂a_j is the component's share after the
    /// tilt less its share before.
    ///
    /// For a pathwise plan, that of Σ_b coefficients[b] (Σ ½ w |g|² + log γ_ref − log γ). The
    /// reference's score is differentiated; the target's, in an informed guidance, is detached.
    fn backward(
        &mut self,
        model: &Model,
        coefficients: &[f32],
        interrupt: &Interrupt,
    ) -> Outcome<Vec<f32>>;
}
