//! Where EM starts.
//!
//! Arthur and Vassilvitskii, "k-means++: the advantages of careful seeding" (2007). Taking one
//! centre from each mode is ours: docs/method.md, "The reference".

use rand::RngExt;

use super::em::Data;
use crate::ground::math::gaussian::Gaussian;
use crate::ground::math::lanes::{Pack, vectorized};
use crate::ground::math::mixture::Mixture;
use crate::ground::math::points::{Points, spread_indices};
use crate::ground::math::random::Stream;
use crate::ground::math::weights::{locate, running_totals};

/// Centres are picked among this many draws, or 32 for each component if that is more.
const POOL: usize = 4096;
/// Each centre is the best of this many tries ("greedy" k-means++).
const TRIES: usize = 4;

/// Centres by k-means++, each with the moments of the draws nearest to it. Where there are
/// enough components, each start group gives one of the first centres, so that no mode,
/// however narrow, goes without.
pub fn k_means_plus_plus(data: &Data, count: usize, stream: Stream) -> Mixture {
    let mut rng = stream.scalar();
    let pool = data.points.select(spread_indices(data.points.len(), POOL.max(32 * count)));
    let groups = if count >= data.groups.len() { &data.groups[..] } else { &data.groups[..1] };
    let mut centres: Vec<Vec<f64>> = Vec::with_capacity(count);
    let mut nearest = vec![f64::INFINITY; pool.len()];
    let mut owners = vec![0; pool.len()];
    while centres.len() < count {
        let mut tries: Vec<Vec<f64>> = Vec::new();
        if let Some(group) = groups.get(centres.len()) {
            tries.push(data.points.point(group[rng.random_range(0..group.len())]).collect());
        } else {
            let cumulative = running_totals(&nearest);
            for _ in 0..TRIES {
                tries.push(pool.point(locate(&cumulative, rng.random())).collect());
            }
        }
        let scored = tries.into_iter().map(|centre| {
            let distances = squared_distances(&pool, &centre);
            (
                distances.iter().zip(&nearest).map(|(new, old)| new.min(*old)).sum::<f64>(),
                distances,
                centre,
            )
        });
        let Some((_, distances, centre)) = scored.min_by(|a, b| a.0.total_cmp(&b.0)) else { break };
        for ((nearest, owner), distance) in nearest.iter_mut().zip(&mut owners).zip(distances) {
            if distance < *nearest {
                *nearest = distance;
                *owner = centres.len();
            }
        }
        centres.push(centre);
    }

    let mut sizes = Vec::with_capacity(count);
    let component = |(owner, centre): (usize, Vec<f64>)| {
        let members = pool.select((0..pool.len()).filter(|&index| owners[index] == owner));
        let size = members.len().max(1) as f64;
        sizes.push(size);
        let (mean, variances) =
            if members.is_empty() { (centre, vec![0.0; pool.dim()]) } else { members.moments() };
        Gaussian::diagonal(
            mean,
            variances
                .iter()
                .zip(&data.narrowest)
                .map(|(variance, narrowest)| variance + narrowest / (size * size))
                .collect(),
        )
    };
    let components = centres.into_iter().enumerate().map(component).collect();
    Mixture::new(components, &sizes)
}

fn squared_distances(points: &Points, centre: &[f64]) -> Vec<f64> {
    let mut distances = Vec::with_capacity(points.batch_count());
    vectorized!(for batch in points.batches() {
        let mut sum = Pack::ZERO;
        for (&value, &centre) in batch.iter().zip(centre) {
            sum += (value - centre) * (value - centre);
        }
        distances.push(sum.0);
    });
    let mut distances = distances.into_flattened();
    distances.truncate(points.len());
    distances
}
