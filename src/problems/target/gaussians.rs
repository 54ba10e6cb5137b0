//! A Gaussian mixture as a target: what `TwoModes`, `ManyModes` and `Mixture` all build.

use rayon::prelude::*;

use super::{Exact, KnownModes, Truth};
use crate::ground::density::VectorDensity;
use crate::ground::halt::{Interrupt, Outcome};
use crate::ground::math::elementary::normal_cdf;
use crate::ground::math::gaussian::{Gaussian, dot};
use crate::ground::math::lanes::{PACK, Pack, best_of};
use crate::ground::math::mixture::Mixture;
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::ground::words::numbered;

/// Draws, over all components, that measure how much mass crosses into other modes'
/// regions. The error of a true weight is then under 0.0005, and far less at small overlap.
const OVERLAP_DRAWS: f64 = 1_048_576.0;
const DRAWS_AT_ONCE: usize = 1024;

/// A point belongs to the component with the largest responsibility for it.
pub struct Gaussians(pub Mixture);

impl VectorDensity for Gaussians {
    fn dim(&self) -> usize {
        self.0.dim()
    }

    fn log_density(
        &self,
        batch: &[Pack],
        gradient: Option<&mut [Pack]>,
        scratch: &mut Vec<Pack>,
    ) -> Pack {
        self.0.log_density(batch, gradient, scratch)
    }
}

impl KnownModes for Gaussians {
    fn names(&self) -> Vec<String> {
        numbered("mode", self.0.components().len())
    }

    fn starts(&self) -> Vec<Points> {
        self.0
            .components()
            .iter()
            .map(|component| Points::from_rows(self.dim(), [component.mean()]))
            .collect()
    }

    fn assign(&self, batch: &[Pack], scratch: &mut Vec<Pack>) -> [u16; PACK] {
        best_of(self.0.log_terms(batch, scratch).iter().copied())
    }
}

impl Truth for Gaussians {
    fn exact(&self, interrupt: &Interrupt) -> Outcome<Exact> {
        let components = self.0.components();
        let mut weights = vec![0.0; components.len()];
        for (index, weight) in self.0.weights().into_iter().enumerate() {
            interrupt.check()?;
            let isolated = (0..components.len())
                .all(|other| other == index || far_apart(&components[index], &components[other]));
            if isolated {
                weights[index] += weight;
                continue;
            }
            let alone = Mixture::new(vec![components[index].clone()], &[1.0]);
            let rounds = (weight * OVERLAP_DRAWS / DRAWS_AT_ONCE as f64).ceil() as usize;
            let landed = (0..rounds).into_par_iter().map(|round| {
                interrupt.check()?;
                let draws = alone
                    .sample(DRAWS_AT_ONCE, Stream::new(0).named("overlap").at(index).at(round));
                let mut scratch = Vec::new();
                Ok(draws
                    .batches()
                    .flat_map(|batch| self.assign(batch, &mut scratch))
                    .collect::<Vec<u16>>())
            });
            for mode in landed.collect::<Outcome<Vec<_>>>()?.into_iter().flatten() {
                weights[usize::from(mode)] += weight / (rounds * DRAWS_AT_ONCE) as f64;
            }
        }
        Ok(Exact::new(weights, 0.0))
    }

    fn mixture(&self) -> Option<&Mixture> {
        Some(&self.0)
    }
}

/// Whether a plane between two components leaves under 10⁻⁵ of each on the wrong side. The
/// assignment by responsibility errs less than any plane does.
fn far_apart(a: &Gaussian, b: &Gaussian) -> bool {
    let gap: Vec<f64> = a.mean().iter().zip(b.mean()).map(|(a, b)| a - b).collect();
    let spread = a.covariance_between(&gap, &gap).sqrt() + b.covariance_between(&gap, &gap).sqrt();
    normal_cdf(-dot(&gap, &gap) / spread) < 1e-5
}
