//! A density, as a network's particles see it: 64 at a time, in `f32`, in standardised
//! coordinates.

use super::{Density, Request};
use crate::ground::halt::Outcome;
use crate::ground::math::frame::Frame;
use crate::ground::math::lanes::{PACKS_PER_ROW, Pack, Row, dot_rows, vectorized};

/// The step of the differences behind [`ScoreWorkspace::curvature`], in standardised units.
const NUDGE: f64 = 1e-5;

/// A density in a frame's coordinates.
#[derive(Clone, Copy)]
pub struct Framed<'a> {
    pub density: &'a dyn Density,
    pub frame: &'a Frame,
    /// Each entry of a score is clipped to this size, and is 0 where it is not a number.
    pub clip: f64,
}

impl Framed<'_> {
    /// log γ at standardised batches, without the frame's Jacobian, and the clipped scores. The
    /// batches are left in the target's coordinates.
    pub fn evaluate(
        &self,
        batches: &mut [Pack],
        values: &mut [Pack],
        scores: &mut [Pack],
        scratch: &mut Vec<Pack>,
    ) -> Outcome<()> {
        let dim = self.frame.scale.len();
        let clip = self.clip;
        vectorized!(for batch in batches.chunks_exact_mut(dim) {
            self.frame.to_target(batch);
        });
        self.density.evaluate(Request::new(batches, values, Some(scores)), scratch)?;
        vectorized!(for score in scores.chunks_exact_mut(dim) {
            for (slope, &scale) in score.iter_mut().zip(&self.frame.scale) {
                *slope = (*slope * scale).map(
                    #[inline(always)]
                    |slope| if slope.is_nan() { 0.0 } else { slope.max(-clip).min(clip) },
                );
            }
        });
        Ok(())
    }
}

/// Buffers for the target's score at a block of 64 points.
pub struct ScoreWorkspace {
    batches: Vec<Pack>,
    scores: [Vec<Pack>; 2],
    scratch: Vec<Pack>,
}

impl ScoreWorkspace {
    pub fn new(dim: usize) -> Self {
        let packs = || vec![Pack::ZERO; PACKS_PER_ROW * dim];
        Self { batches: packs(), scores: [packs(), packs()], scratch: Vec::new() }
    }

    /// The score at `stretch × state`.
    pub fn score(
        &mut self,
        target: Framed<'_>,
        state: &[Row],
        stretch: f32,
        score: &mut [Row],
    ) -> Outcome<()> {
        let dim = state.len();
        vectorized!(for (part, batch) in self.batches.chunks_exact_mut(dim).enumerate() {
            for (pack, row) in batch.iter_mut().zip(state) {
                *pack = row.pack(part) * f64::from(stretch);
            }
        });
        self.evaluate(target, 0)?;
        vectorized!(for (part, batch) in self.scores[0].chunks_exact(dim).enumerate() {
            for (row, &slope) in score.iter_mut().zip(batch) {
                row.set_pack(part, slope);
            }
        });
        Ok(())
    }

    /// The Hessian of log γ times `direction`, by central differences of the score in `f64`.
    pub fn curvature(
        &mut self,
        target: Framed<'_>,
        state: &[Row],
        direction: &[Row],
        product: &mut [Row],
    ) -> Outcome<()> {
        let dim = state.len();
        let squares = vectorized!(dot_rows(direction, direction));
        let steps: [Pack; PACKS_PER_ROW] = std::array::from_fn(|part| {
            Pack::splat(NUDGE) / (squares.pack(part).map(f64::sqrt) + 1e-20)
        });
        for (side, sign) in [1.0, -1.0].into_iter().enumerate() {
            vectorized!(for (part, batch) in self.batches.chunks_exact_mut(dim).enumerate() {
                for ((pack, row), along) in batch.iter_mut().zip(state).zip(direction) {
                    *pack = row.pack(part) + along.pack(part) * steps[part] * sign;
                }
            });
            self.evaluate(target, side)?;
        }
        let [ahead, behind] = &self.scores;
        vectorized!(for (part, &step) in steps.iter().enumerate() {
            for (index, row) in (part * dim..).zip(product.iter_mut()) {
                row.set_pack(part, (ahead[index] - behind[index]) / (step * 2.0));
            }
        });
        Ok(())
    }

    fn evaluate(&mut self, target: Framed<'_>, side: usize) -> Outcome<()> {
        let mut values = [Pack::ZERO; PACKS_PER_ROW];
        target.evaluate(&mut self.batches, &mut values, &mut self.scores[side], &mut self.scratch)
    }
}
