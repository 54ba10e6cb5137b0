//! Which mode a point is in, where no evaluation may go on settling that.
//!
//! Ours: docs/estimator.md, "Frugal runs".

use std::collections::BTreeMap;

use super::basins::{Basins, Regions};
use super::borders::Border;
use crate::ground::math::lanes::PACK;
use crate::ground::math::points::Points;
use crate::ground::math::weights::by_weight;

impl Basins {
    /// As [`Modes::within`](super::Modes::within).
    pub fn divide(&mut self, regions: Regions) {
        let tops =
            Points::from_rows(self.space.dim(), self.peaks.iter().map(|peak| &peak.position));
        let mut peaks = BTreeMap::new();
        for (peak, region) in regions(&tops).into_iter().enumerate() {
            let only = peaks.entry(region).or_insert(Some(peak));
            *only = only.filter(|&first| self.mode_of(first) == self.mode_of(peak));
        }
        self.regions = Some((regions, peaks));
    }

    /// Each point's peak, and one of another mode that it may as well belong to. A point whose guess is
    /// not settled goes by a border, or else to its region's peak or, failing that, to the nearest.
    pub(super) fn without_climbs(&self, points: &Points) -> Vec<(usize, Option<usize>)> {
        let guesses = self.guess(points);
        // A ridge's Laplace approximation reaches along its tangent, far from the ridge itself.
        let on_ridges = self.on_ridges();
        let is_on_ridge = |index: usize| on_ridges[guesses[index].0];
        let open: Vec<usize> =
            (0..points.len()).filter(|&at| !guesses[at].1 || is_on_ridge(at)).collect();
        let points = points.select(open.iter().copied());
        let mut owners = self.regions.iter().flat_map(|(regions, peaks)| {
            regions(&points).into_iter().map(|region| *peaks.get(&region)?)
        });
        let nearest = points.batches().flat_map(|batch| self.nearest(batch));
        let mut found: Vec<_> = guesses.iter().map(|&(peak, _)| (peak, None)).collect();
        for ((index, nearest), side) in open.into_iter().zip(nearest).zip(self.sides(&points)) {
            let (likeliest, owner) = (guesses[index].0, owners.next().flatten().unwrap_or(nearest));
            let differs = |peak: usize, other: usize| self.mode_of(peak) != self.mode_of(other);
            let (peak, rivals) = match side.filter(|(border, ..)| border.peaks.contains(&owner)) {
                Some((border, side, is_in_doubt)) => {
                    (side, if is_in_doubt { border.peaks } else { [side; 2] })
                }
                // No one rule holds on a ridge, so the three vote.
                None if is_on_ridge(index) && !differs(likeliest, nearest) => {
                    (likeliest, [likeliest; 2])
                }
                None if is_on_ridge(index) => (owner, [likeliest, nearest]),
                None => (owner, [owner; 2]),
            };
            found[index] = (peak, rivals.into_iter().find(|&rival| differs(peak, rival)));
        }
        found
    }

    pub(super) fn mode_of(&self, peak: usize) -> usize {
        self.owners[peak][0].mode.into()
    }

    /// For each point whose two likeliest peaks touch: their border, and as [`Border::side`].
    fn sides(&self, points: &Points) -> Vec<Option<(Border, usize, bool)>> {
        let mut scratch = Vec::new();
        let sides = points.batches().flat_map(|batch| -> [_; PACK] {
            let terms = if self.borders.is_empty() {
                Vec::new()
            } else {
                self.log_terms(batch, &mut scratch)
            };
            std::array::from_fn(|lane| {
                let order = by_weight(&terms.iter().map(|term| term.0[lane]).collect::<Vec<f64>>());
                let is_between =
                    |border: &&Border| border.peaks.iter().all(|own| order[..2].contains(own));
                let border = *self.borders.iter().find(is_between)?;
                let (side, is_in_doubt) = border.side(|peak| terms[peak].0[lane]);
                Some((border, side, is_in_doubt))
            })
        });
        sides.take(points.len()).collect()
    }

    /// For each of so many `modes`, the share of the points that may be wrongly in it or out of it, for
    /// want of ascents.
    pub fn doubtful_shares(&self, points: &Points, modes: usize) -> Vec<f64> {
        let mut shares = vec![0.0; modes];
        let found =
            if self.ascends || modes == 1 { Vec::new() } else { self.without_climbs(points) };
        for (peak, rival) in found {
            for peak in rival.into_iter().flat_map(|rival| [peak, rival]) {
                shares[self.mode_of(peak)] += (points.len() as f64).recip();
            }
        }
        shares
    }
}
