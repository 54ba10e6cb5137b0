//! Whether draws fit a density, whatever share of them each mode has.
//!
//! By Stein's identity, E[f ∂log γ + ∂f] = 0 for any f that fades away. Here f is a bump on one
//! mode, to test the draws' place, and the bump times a coordinate, to test their spread.
//!
//! The test is ours: docs/draws.md, "Whether the draws fit the density". For the identity as a check on samples,
//! see Gorham and Mackey, "Measuring sample quality with Stein's method" (2015).

use crate::ground::density::{Density, attempt};
use crate::ground::halt::{Interrupt, Outcome};
use crate::ground::math::lanes::{PACK, Pack, dot_packs};
use crate::ground::math::points::{Points, spread_indices};
use crate::methods::mcmc::ReferenceSamples;

const MAX_DRAWS: usize = 8192;
const MIN_MEMBERS: usize = 128;
/// Stretches of time, whose scatter gives the standard errors.
const STRETCHES: usize = 32;
/// A mismatch must be this large, in standard deviations or as a share of the variance…
const MATTERS: f64 = 0.2;
/// …and this many standard errors.
const CERTAIN: f64 = 6.0;

/// A coordinate along which they do not fit. The identity needs a gradient and a density that
/// fades before its support ends; without those, nothing is found.
pub fn mismatch(
    density: &dyn Density,
    samples: &ReferenceSamples,
    interrupt: &Interrupt,
) -> Outcome<Option<usize>> {
    if !density.cost().has_gradient {
        return Ok(None);
    }
    let points = samples.points.thinned(MAX_DRAWS);
    let slopes = density.gradients(&points)?;
    if slopes.batch(0).iter().all(|pack| pack.0 == [0.0; PACK]) {
        return Ok(None);
    }
    for members in samples.members().into_iter().filter(|members| members.len() >= MIN_MEMBERS) {
        interrupt.check()?;
        let own =
            samples.points.select(spread_indices(members.len(), 1024).map(|index| members[index]));
        let (centre, variances) = own.moments();
        if let Some(axis) = variances.iter().position(|&variance| variance == 0.0) {
            return Ok(Some(axis));
        }
        let mut wider = own;
        wider
            .batches_mut()
            .flat_map(|batch| batch.iter_mut().zip(&centre))
            .for_each(|(pack, &centre)| *pack = (*pack - centre) * 1.3 + centre);
        let widths: Vec<f64> = variances.iter().map(|variance| variance.sqrt()).collect();
        let beyond = attempt(density, || density.log_densities(&wider))?;
        if beyond.is_some_and(|values| values.iter().all(|value| value.is_finite()))
            && let Some(axis) = worst_axis(&points, &slopes, &centre, &widths)
        {
            return Ok(Some(axis));
        }
    }
    Ok(None)
}

fn worst_axis(points: &Points, slopes: &Points, centre: &[f64], widths: &[f64]) -> Option<usize> {
    let dim = points.dim();
    let stretches = STRETCHES.min(points.batch_count());
    let bump_variance = 2.0 * dim as f64;
    let mut mass = 0.0;
    let mut sums = vec![vec![0.0; stretches]; 2 * dim];
    for (index, (batch, slopes)) in points.batches().zip(slopes.batches()).enumerate() {
        let offsets: Vec<Pack> =
            (0..dim).map(|axis| (batch[axis] - centre[axis]) / widths[axis]).collect();
        let bump = (dot_packs(&offsets, &offsets) / (-2.0 * bump_variance)).exp()
            * points.batch_mask(index);
        let stretch = index * stretches / points.batch_count();
        mass += bump.sum();
        for (axis, &offset) in offsets.iter().enumerate() {
            let score = slopes[axis] * widths[axis] - offset / bump_variance;
            sums[2 * axis][stretch] += (score * bump).sum();
            sums[2 * axis + 1][stretch] += ((score * offset + 1.0) * bump).sum();
        }
    }
    let size = |sums: &Vec<f64>| {
        let total = sums.iter().sum::<f64>();
        let count = stretches as f64;
        let stderr = (sums.iter().map(|sum| (sum - total / count).powi(2)).sum::<f64>() * count
            / (count - 1.0))
            .sqrt();
        if total.abs() > (MATTERS * mass).max(CERTAIN * stderr) { total.abs() } else { 0.0 }
    };
    sums.iter()
        .map(size)
        .enumerate()
        .filter(|&(_, size)| size > 0.0)
        .max_by(|a, b| a.1.total_cmp(&b.1))
        .map(|(test, _)| test / 2)
}
