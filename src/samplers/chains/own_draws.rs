//! The user's own draws, in place of the reference chains.

use std::collections::HashMap;

use super::stein;
use crate::estimator::modes::Modes;
use crate::ground::density::Density;
use crate::ground::halt::{Halt, Interrupt, Outcome};
use crate::ground::math::points::spread_indices;
use crate::ground::warning::Warning;
use crate::methods::mcmc::{DrawIndex, ReferenceSamples};
use crate::problems::draws::{MIN_DRAWS, OwnDraws};
use crate::problems::target::Space;

/// The draws at which the density is tried, where no sampler will rest on them.
const TRIED: usize = 64;

impl OwnDraws {
    /// The draws, grouped by mode, and any signs that they are not of this density.
    pub fn into_samples(
        self,
        density: &dyn Density,
        space: &Space,
        modes: &Modes,
        feeds_sampler: bool,
        interrupt: &Interrupt,
    ) -> Outcome<(ReferenceSamples, Vec<Warning>)> {
        let count = self.points.len();
        let tried: Vec<usize> =
            spread_indices(count, if feeds_sampler { count } else { TRIED }).collect();
        let values = density.log_densities(&self.points.select(tried.iter().copied()))?;
        // A draw that was not tried counts as inside, unless every one that was tried is outside.
        let mut is_inside = vec![values.iter().any(|value| value.is_finite()); count];
        tried.into_iter().zip(values).for_each(|(row, value)| is_inside[row] = value.is_finite());
        let rows: Vec<usize> = (0..count)
            .filter(|&row| is_inside[row] && self.points.point(row).all(f64::is_finite))
            .collect();
        if rows.len() < MIN_DRAWS {
            let cause = if count < MIN_DRAWS {
                format!("there are only {count} draws")
            } else {
                format!("the density is positive at only {} of the {count} draws", rows.len())
            };
            return Err(Halt::Failed(format!("{cause}, and a fit needs at least {MIN_DRAWS}")));
        }
        let mut warnings = Vec::new();
        if rows.len() < count {
            warnings.push(Warning::DrawsOutsideSupport {
                fraction: 1.0 - rows.len() as f64 / count as f64,
            });
        }
        interrupt.check()?;
        let modes = modes.assign(&self.points.select(rows.iter().copied()))?;
        let mut present = modes.clone();
        let mut chains = rows.iter().map(|&row| self.chains[row]).collect::<Vec<u32>>();
        present.sort_unstable();
        present.dedup();
        chains.sort_unstable();
        chains.dedup();
        let index = |(&row, mode): (&usize, &u16)| DrawIndex {
            chain: chains.partition_point(|&chain| chain < self.chains[row]) as u32,
            row: row as u32,
            group: present.partition_point(|other| other < mode) as u16,
        };
        let indices = by_time(rows.iter().zip(&modes).map(index).collect());
        let samples = ReferenceSamples::listed(
            self.points.select(indices.iter().map(|index| index.row as usize)),
            indices,
        );
        if feeds_sampler && let Some(axis) = stein::mismatch(density, &samples, interrupt)? {
            warnings
                .push(Warning::DrawsMismatch { coordinate: space.coordinates[axis].name.clone() });
        }
        Ok((samples, warnings))
    }
}

/// In order of how far each draw is through its chain's visit to its mode, so that any last share
/// of them holds that share of every mode.
fn by_time(indices: Vec<DrawIndex>) -> Vec<DrawIndex> {
    let mut counts: HashMap<(u32, u16), f64> = HashMap::new();
    let mut rank = |index: &DrawIndex| {
        *counts.entry((index.chain, index.group)).and_modify(|count| *count += 1.0).or_insert(1.0)
    };
    let mut timed: Vec<(f64, DrawIndex)> =
        indices.into_iter().map(|index| (rank(&index) - 0.5, index)).collect();
    timed.iter_mut().for_each(|(time, index)| *time /= counts[&(index.chain, index.group)]);
    timed.sort_by(|a, b| a.0.total_cmp(&b.0));
    timed.into_iter().map(|(_, index)| index).collect()
}
