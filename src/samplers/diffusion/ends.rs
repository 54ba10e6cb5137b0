//! Where paths end, and what they weigh.
//!
//! The log-weight is minus the bracket of Noble et al. (2025), equation (7); see also Appendix G.1.
//! Its form under the exact step is ours: docs/method.md, "The diffusion".

use std::borrow::Cow;

use super::model::Model;
use super::plan::Plan;
use crate::ground::density::{Density, Request};
use crate::ground::halt::Outcome;
use crate::ground::math::lanes::{PACK, PACKS_PER_ROW, Pack, ROW, Row, vectorized};
use crate::ground::math::mixture::Mixture;
use crate::ground::math::parallel;
use crate::ground::math::points::Points;
use crate::methods::metrics::Draws;

/// The ends of one block of 64 paths, as four batches.
#[derive(Clone, Default)]
pub struct Ends {
    /// In the target's coordinates.
    points: Vec<Pack>,
    /// log γ_ref and Σℓ.
    log_references: [Pack; PACKS_PER_ROW],
    log_ratio: Row,
    log_weights: [Pack; PACKS_PER_ROW],
    /// The reference components' responsibilities, as `[batch][component]`.
    responsibilities: Vec<Pack>,
}

impl Ends {
    /// Keeps the last `state` of a block. `log_ratio` = Σℓ is the paths' log-density against the
    /// reference's own diffusion; where the reference is tilted, it also holds the tilt at the end.
    pub fn arrive(
        &mut self,
        plan: &Plan,
        reference: &Mixture,
        state: &[Row],
        log_ratio: Row,
        scratch: &mut Vec<Pack>,
    ) {
        let mixture = plan.tilted_end.as_ref().unwrap_or(reference);
        self.points.resize(PACKS_PER_ROW * state.len(), Pack::ZERO);
        self.responsibilities.clear();
        self.log_ratio = log_ratio;
        for (part, batch) in self.points.chunks_exact_mut(state.len()).enumerate() {
            vectorized!(for (pack, row) in batch.iter_mut().zip(state) {
                *pack = row.pack(part);
            });
            let (log_reference, responsibilities) = mixture.posterior(batch, scratch);
            self.log_references[part] = log_reference;
            self.responsibilities.extend_from_slice(responsibilities);
            vectorized!(plan.frame.to_target(batch));
        }
    }
}

/// log w = log γ(x₀) − log γ_ref(x₀) − Σℓ for blocks that have arrived, by one request.
pub fn weigh(
    ends: &mut [Ends],
    density: &dyn Density,
    log_jacobian: f64,
    scratch: &mut Vec<Pack>,
) -> Outcome<()> {
    let points: Cow<'_, [Pack]> = match &*ends {
        [block] => Cow::Borrowed(&block.points),
        blocks => blocks.iter().flat_map(|block| &block.points).copied().collect(),
    };
    let mut values = vec![Pack::ZERO; ends.len() * PACKS_PER_ROW];
    density.evaluate(Request::new(&points, &mut values, None), scratch)?;
    for (block, values) in ends.iter_mut().zip(values.chunks_exact(PACKS_PER_ROW)) {
        block.log_weights = std::array::from_fn(|part| {
            values[part] - block.log_references[part] - block.log_ratio.pack(part) + log_jacobian
        });
    }
    Ok(())
}

/// As [`weigh`], with the batches shared among the threads, unless the density prefers one request.
pub fn weigh_shared(ends: &mut [Ends], density: &dyn Density, log_jacobian: f64) -> Outcome<()> {
    if density.prefers_large_requests() {
        return weigh(ends, density, log_jacobian, &mut Vec::new());
    }
    let batches = ends.iter_mut().flat_map(|block| {
        let Ends { points, log_references, log_ratio, log_weights, .. } = block;
        let known = (0..PACKS_PER_ROW).map(|part| [log_references[part], log_ratio.pack(part)]);
        points.chunks_exact(density.dim()).zip(known).zip(log_weights)
    });
    parallel::for_each(batches, |_, ((batch, [log_reference, log_ratio]), log_weight)| {
        let value = density.log_density(batch, None, &mut Vec::new())?;
        *log_weight = value - log_reference - log_ratio + log_jacobian;
        Ok(())
    })
}

/// Turns `slope`, the target's score at the paths' ends, into ∇(log γ_ref − log γ) there, short
/// of any tilt: the adjoint from which the reverse KL's gradient starts.
pub fn finish_adjoint(model: &Model, state: &[Row], slope: &mut [Row]) {
    let mixture = model.plan.tilted_end.as_ref().unwrap_or(&model.reference);
    let mut score = vec![Pack::ZERO; state.len()];
    let mut scratch = Vec::new();
    for part in 0..PACKS_PER_ROW {
        let batch: Vec<Pack> = state.iter().map(|row| row.pack(part)).collect();
        mixture.log_density(&batch, Some(&mut score), &mut scratch);
        for (row, &score) in slope.iter_mut().zip(&score) {
            row.set_pack(part, score - row.pack(part));
        }
    }
}

pub fn collect(ends: &[Ends], dim: usize) -> Draws {
    let mut points = Points::with_capacity(dim, ends.len() * ROW);
    ends.iter().for_each(|block| points.push_batches(&block.points));
    Draws {
        points,
        log_weights: ends
            .iter()
            .flat_map(|block| &block.log_weights)
            .flat_map(|pack| pack.0)
            .collect(),
    }
}

/// Σ_b coefficients[b] ρ_j(x₀ of path b), for each component j.
pub fn weighted_responsibilities(
    ends: &[Ends],
    components: usize,
    coefficients: &[f64],
) -> Vec<f64> {
    let mut sums = vec![Pack::ZERO; components];
    let batches = ends.iter().flat_map(|block| block.responsibilities.chunks_exact(components));
    vectorized!(for (responsibilities, &coefficients) in
        batches.zip(coefficients.as_chunks::<PACK>().0)
    {
        for (sum, &responsibility) in sums.iter_mut().zip(responsibilities) {
            *sum += responsibility * Pack(coefficients);
        }
    });
    sums.iter().map(|sum| sum.sum()).collect()
}
