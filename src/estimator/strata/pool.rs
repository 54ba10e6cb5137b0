//! Final samples that are paid for already: the points of the last weighing.

use super::Strata;
use crate::ground::math::random::Stream;
use crate::ground::math::weights::{bisect, resample_shuffled};
use crate::methods::metrics::Draws;

impl Strata {
    /// At most `count` of them, in random order. The rest are thinned away without bias, and the
    /// lightest first (Fearnhead and Clifford, 2003), though light strata keep more than their share.
    pub fn pooled(&self, count: usize, stream: Stream) -> Option<Draws> {
        let log_z = self.log_z();
        let (mut parts, mut claims) = (Vec::new(), Vec::new());
        for (stratum, share) in self.iter().zip(self.sample_shares(count)) {
            let Some(weighing) = stratum.weighing() else { continue };
            let part = weighing.samples();
            let claim = |own: &f64| share * (own - stratum.log_mass.max(log_z - 300.0)).exp();
            claims.extend(part.log_weights.iter().map(claim));
            parts.push(part);
        }
        let all = Draws::joined(parts.first()?.points.dim(), parts);

        // The chance of staying is min(1, e^level × claim), and the chances sum to `count`.
        let chances = |level: f64| {
            let scale = level.exp();
            claims.iter().map(move |claim| (claim * scale).min(1.0))
        };
        let [_, high] =
            bisect([-10.0, 400.0], 48, |level| chances(level).sum::<f64>() < count as f64);
        let chances: Vec<f64> = chances(high).collect();
        let count = count.min(chances.iter().sum::<f64>().round() as usize);
        let kept = resample_shuffled(&chances, count, stream);
        let log_weight = |&row: &usize| all.log_weights[row] + (count as f64 / chances[row]).ln();
        (count > 0).then(|| Draws {
            log_weights: kept.iter().map(log_weight).collect(),
            points: all.points.select(kept),
        })
    }
}
