//! Drawing from a sampler that makes a whole population at a time.
//!
//! Pooling populations by their estimates of Z is ours: docs/compare.md, "The rivals".

use std::ops::Range;

use rand::seq::SliceRandom;
use rayon::prelude::*;

use crate::ground::halt::Outcome;
use crate::ground::math::lanes::ROW;
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::methods::mcmc::Mala;
use crate::methods::metrics::Draws;

/// Equally weighted points, and their estimate of log Z.
pub type Population = (Points, f64);

/// Populations in a piece of training.
pub const PILOTS: usize = 2;

/// The blocks' samples, from as many populations of `size` as hold them. Weighting each by its
/// estimate of Z removes the bias that a single population has.
pub fn draw(
    size: usize,
    stream: Stream,
    blocks: Range<usize>,
    run: impl Fn(Stream) -> Outcome<Population> + Sync,
) -> Outcome<Draws> {
    let first = blocks.start * ROW;
    let end = blocks.end * ROW;
    let part = |index: usize| {
        let (points, log_z) = run(stream.at(index))?;
        // Resampling leaves copies side by side, so a part of a population must be picked at random.
        let mut order: Vec<usize> = (0..size).collect();
        order.shuffle(&mut stream.at(index).named("order").scalar());
        let wanted = &order[first.saturating_sub(index * size)..size.min(end - index * size)];
        Ok(Draws {
            points: points.select(wanted.iter().copied()),
            log_weights: vec![log_z; wanted.len()],
        })
    };
    let parts: Vec<Draws> =
        (first / size..end.div_ceil(size)).into_par_iter().map(part).collect::<Outcome<_>>()?;
    Ok(Draws::joined(parts[0].points.dim(), parts))
}

/// [`PILOTS`] populations, during which `mala`'s step sizes adapt. They are fixed otherwise, since
/// adapting would bias the estimate of Z.
pub fn pilot(
    mala: &mut Mala,
    stream: Stream,
    run: impl Fn(&mut Mala, Stream) -> Outcome<Population> + Sync,
) -> Outcome<Draws> {
    let part = |index: usize| {
        let mut own = mala.clone();
        own.gain = 0.7;
        let (points, log_z) = run(&mut own, stream.at(index))?;
        own.gain = 0.0;
        Ok((own, Draws { log_weights: vec![log_z; points.len()], points }))
    };
    let parts: Vec<(Mala, Draws)> =
        (0..PILOTS).into_par_iter().map(part).collect::<Outcome<_>>()?;
    *mala = parts[0].0.clone();
    Ok(Draws::joined(parts[0].1.points.dim(), parts.into_iter().map(|(_, draws)| draws)))
}

/// Blocks for one piece of work, given the numbers that one population passes through the density.
pub fn blocks_at_once(size: usize, cost: usize) -> usize {
    size / ROW * 2 * (8_000_000 / cost.max(1)).clamp(1, 8)
}
