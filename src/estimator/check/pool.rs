//! A frugal run's final samples: the points of its last weighing, which are paid for already.

use rand::RngExt;
use rand::seq::SliceRandom;

use super::Check;
use crate::ground::math::random::Stream;
use crate::methods::metrics::Draws;

impl Check {
    /// At most `count` of them, in random order. The rest are thinned away without bias, and the
    /// lightest first (Fearnhead and Clifford, 2003), though light patches keep more than their share.
    pub(super) fn pooled(&self, count: usize, stream: Stream) -> Option<Draws> {
        let parts: Vec<&Draws> =
            self.sites.iter().filter_map(|site| site.weighing.as_ref()?.samples.as_ref()).collect();
        let log_z = self.atlas.log_z();
        let claims = parts.iter().zip(self.atlas.shares()).flat_map(|(part, share)| {
            part.log_weights.iter().map(move |own| (own - log_z).exp() / share.sqrt().max(1e-150))
        });
        let claims: Vec<f64> =
            claims.map(|claim| if claim.is_finite() { claim } else { 0.0 }).collect();
        let all = Draws::joined(parts.first()?.points.dim(), parts.into_iter().cloned());

        // The chance of staying is min(1, e^level × claim), and the chances sum to just over `count`.
        let chances = |level: f64| claims.iter().map(move |claim| (claim * level.exp()).min(1.0));
        let [mut low, mut high] = [-10.0, 400.0];
        for _ in 0..48 {
            let middle = f64::midpoint(low, high);
            *(if chances(middle).sum::<f64>() < count as f64 { &mut low } else { &mut high }) =
                middle;
        }
        let mut rng = stream.scalar();
        let mut total: f64 = rng.random();
        let mut kept = Vec::new();
        for (row, chance) in chances(high).enumerate() {
            total += chance;
            if total >= 1.0 {
                total -= 1.0;
                kept.push((row, all.log_weights[row] - chance.ln()));
            }
        }
        kept.shuffle(&mut rng);
        kept.truncate(count);
        let log_count = (kept.len() as f64).ln();
        (!kept.is_empty()).then(|| Draws {
            log_weights: kept.iter().map(|(_, log_weight)| log_weight + log_count).collect(),
            points: all.points.select(kept.into_iter().map(|(row, _)| row)),
        })
    }
}
