//! The right answers, where they can be had. They score a result and never steer one: no stage
//! that samples is given them.

mod quadrature;

use std::sync::Arc;

pub use self::quadrature::{Integrand, Laplace};
use crate::ground::halt::{Interrupt, Outcome};
use crate::ground::math::mixture::Mixture;
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::problems::target::{Exact, Target, Truth};

pub struct GroundTruth {
    /// `None` where nobody knows the answers.
    pub exact: Option<Exact>,
    family: Option<Arc<dyn Truth>>,
}

impl GroundTruth {
    /// A built-in family's own answers or, failing those, quadrature's.
    pub fn new(
        target: &Target,
        integrand: Option<Integrand<'_>>,
        interrupt: &Interrupt,
    ) -> Outcome<Self> {
        let exact = match (&target.truth, integrand) {
            (Some(family), _) => Some(family.exact(interrupt)?),
            (None, Some(integrand)) => quadrature::integrate(&integrand, interrupt)?,
            (None, None) => None,
        };
        Ok(Self { exact, family: target.truth.clone() })
    }

    /// The modes' weights; empty if unknown.
    pub fn weights(&self) -> &[f64] {
        self.exact.as_ref().map_or(&[], |exact| &exact.weights)
    }

    /// As [`Truth::sample`].
    pub fn sample(&self, count: usize, stream: Stream) -> Option<Points> {
        self.family.as_ref()?.sample(count, stream)
    }

    /// As [`Truth::mixture`].
    pub fn mixture(&self) -> Option<&Mixture> {
        self.family.as_ref()?.mixture()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::estimator::modes::Modes;
    use crate::ground::density::Density;
    use crate::problems::target::tests::{exact, target};
    use crate::problems::target::{LibraryDensity, LogDensity};

    /// A formula as a user's own code, which fails past `limit`.
    struct Limited {
        inner: Arc<dyn Density>,
        starts: Vec<Vec<f64>>,
        limit: f64,
    }

    impl LogDensity for Limited {
        fn dim(&self) -> usize {
            self.inner.dim()
        }

        fn starts(&self) -> Vec<Vec<f64>> {
            self.starts.clone()
        }

        fn log_density(&self, x: &[f64], gradient: &mut [f64]) -> f64 {
            let point = Points::from_rows(x.len(), [x]);
            gradient.copy_from_slice(
                &self.inner.gradients(&point).unwrap().point(0).collect::<Vec<_>>(),
            );
            self.inner.log_densities(&point).unwrap()[0]
        }

        fn log_densities(
            &self,
            points: &[f64],
            values: &mut [f64],
            gradients: Option<&mut [f64]>,
        ) -> Result<(), Box<dyn std::error::Error + Send + Sync>> {
            if points.iter().any(|x| x.abs() > self.limit) {
                return Err("overflow".into());
            }
            let points = Points::from_rows(self.dim(), points.chunks(self.dim()));
            values.copy_from_slice(&self.inner.log_densities(&points)?);
            let slopes = self.inner.gradients(&points)?;
            let rows = (0..points.len()).flat_map(|row| slopes.point(row));
            gradients.into_iter().flatten().zip(rows).for_each(|(slot, slope)| *slot = slope);
            Ok(())
        }
    }

    #[test]
    fn narrower_grids_give_the_answer_of_the_widest() {
        let wells = (1..=6).map(|gap| {
            (
                format!("-(x^2 - {gap})^2 + 0.3 * x - y^2 / 2"),
                vec![vec![-2.0, 0.0], vec![2.0, 0.0]],
                f64::INFINITY,
            )
        });
        let others = [("-log(1 + x^2)", f64::INFINITY), ("-cosh(x)", 700.0), ("-x^4", 100.0)]
            .map(|(text, limit)| (text.to_owned(), vec![vec![0.5]], limit));
        for (text, starts, limit) in wells.chain(others) {
            let formula = target(&format!("Formula(log_density: {text:?}, starts: {starts:?})"));
            let expected = exact(&formula);
            let own = LibraryDensity::new(Limited { inner: formula.density, starts, limit })
                .target()
                .unwrap();
            let interrupt = Interrupt::default();
            let modes = Modes::find(
                &own,
                &own.density,
                None,
                crate::estimator::plan::Plan::default().first_search(&*own.density, None),
                &interrupt,
            )
            .unwrap();
            let found =
                GroundTruth::new(&own, modes.integrand(), &interrupt).unwrap().exact.expect(&text);
            let error = (found.log_z - expected.log_z)
                .abs()
                .max((found.weights[0] - expected.weights[0]).abs());
            assert!(error < 1e-3, "{text}: {error}");
        }
    }
}
