//! A model's coordinates as the user gives them, and the space and the prior that they make.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::prior::{Prior, Shape};
use crate::ground::math::lanes::{Pack, vectorized};
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::ground::settings::Invalid;
use crate::problems::formula::is_name;
use crate::problems::target::tie::{Tie, TieKind, pull_back_order};
use crate::problems::target::{Coordinate, MAX_DIM, Space};

/// One number, or a vector of them.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Variable {
    pub name: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub size: Option<usize>,
    pub prior: Prior,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub ordered: bool,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub periodic: bool,
}

impl Variable {
    pub fn new(name: &str, prior: Prior) -> Self {
        Self { name: name.to_owned(), size: None, prior, ordered: false, periodic: false }
    }

    /// `None` for one number.
    pub fn elements(&self) -> Option<usize> {
        match &self.prior {
            Prior::Dirichlet(alphas) => Some(alphas.len()),
            _ => self.size,
        }
    }

    /// The field at fault, and what is wrong with it.
    fn fault(&self) -> Option<(&'static str, String)> {
        let name = &self.name;
        let is_simplex = matches!(self.prior, Prior::Dirichlet(_));
        Some(if !is_name(name) {
            ("name", format!("is `{name}`, but a name takes only letters, digits and _"))
        } else if let Some(fault) = self.prior.fault() {
            ("prior", format!("is impossible for `{name}`: {fault}"))
        } else if self.size.is_some_and(|size| !(1..=MAX_DIM).contains(&size)) {
            ("size", format!("must be from 1 to {MAX_DIM}"))
        } else if self.size.is_some() && self.size != self.elements() {
            (
                "size",
                format!("must be the length of the Dirichlet's list for `{name}`, or be left out"),
            )
        } else if self.periodic && !matches!(self.prior, Prior::Uniform(..)) {
            (
                "periodic",
                format!(
                    "needs a Uniform prior over one period, and `{name}` has {}",
                    self.prior.family()
                ),
            )
        } else if self.ordered && (self.periodic || is_simplex || self.size.is_none()) {
            (
                "ordered",
                format!(
                    "needs a vector with a `size`, which is neither periodic nor Dirichlet, and `{name}` is not one"
                ),
            )
        } else {
            return None;
        })
    }
}

/// What a model's coordinates come to.
pub struct Layout {
    pub space: Space,
    /// Each vector's name, and its elements among the user's coordinates.
    pub vectors: Vec<(String, Range<usize>)>,
    pub priors: Priors,
}

impl Layout {
    pub fn new(variables: &[Variable]) -> Result<Self, Invalid> {
        let mut coordinates = Vec::new();
        let mut ties = Vec::new();
        let mut vectors = Vec::new();
        let mut priors = Priors::default();
        let mut user_dim = 0;
        for (index, variable) in variables.iter().enumerate() {
            let Variable { name, prior, ordered, periodic, .. } = variable;
            let is_taken = variables[..index].iter().any(|other| other.name == *name)
                || ["log_weight", "mode"].contains(&name.as_str());
            let taken = is_taken.then(|| ("name", format!("cannot be `{name}`, which is taken")));
            if let Some((field, problem)) = variable.fault().or(taken) {
                return Err(Invalid::new(format!("coordinates.{index}.{field}"), problem));
            }
            let size = variable.elements().unwrap_or(1);
            vectors.extend(variable.elements().map(|_| (name.clone(), user_dim..user_dim + size)));
            user_dim += size;
            if user_dim > MAX_DIM {
                return Err(Invalid::new(
                    "coordinates",
                    format!("must come to at most {MAX_DIM} numbers"),
                ));
            }
            let element =
                |nth: usize| variable.elements().map_or(name.clone(), |_| format!("{name}[{nth}]"));
            let is_simplex = matches!(prior, Prior::Dirichlet(_));
            let axes = coordinates.len()..coordinates.len() + size - usize::from(is_simplex);
            for nth in 0..axes.len() {
                let own = prior.coordinate(&element(nth), *periodic);
                priors.shapes.push(prior.shape(nth, &own));
                coordinates.push(if *ordered && nth > 0 {
                    Coordinate::between(&own.name, Some(0.0), None)
                } else {
                    own
                });
            }
            if is_simplex {
                ties.push(Tie { axes, kind: TieKind::Simplex { last: element(size - 1) } });
            } else if *ordered {
                // Each of the orders had as much of the prior as the one that is kept.
                priors.log_constant += libm::lgamma(size as f64 + 1.0);
                priors.ordered.push(axes.clone());
                ties.push(Tie { axes, kind: TieKind::Ordered(prior.coordinate(name, false)) });
            }
        }
        if coordinates.is_empty() {
            return Err(Invalid::new(
                "coordinates",
                "must hold at least one, such as (name: \"mu\", prior: Normal(0, 10))",
            ));
        }
        priors.log_constant += priors.shapes.iter().map(|shape| shape.log_constant()).sum::<f64>();
        Ok(Self {
            space: Space { ties, ..Space::new(coordinates.len(), &coordinates) },
            vectors,
            priors,
        })
    }
}

/// The joint prior, in inner coordinates. It repeats along periodic ones.
#[derive(Clone, Default)]
pub struct Priors {
    shapes: Vec<Shape>,
    ordered: Vec<Range<usize>>,
    log_constant: f64,
}

impl Priors {
    /// It adds its gradient to `gradient`. `scratch` must be as long as the batch.
    pub fn log_density(
        &self,
        batch: &[Pack],
        gradient: Option<&mut [Pack]>,
        scratch: &mut [Pack],
    ) -> Pack {
        vectorized!({
            let gaps = || self.ordered.iter().flat_map(|axes| axes.clone().skip(1));
            let mut total = Pack::splat(self.log_constant);
            scratch.copy_from_slice(batch);
            for axis in gaps() {
                scratch[axis] = scratch[axis - 1] + batch[axis].exp();
                total += batch[axis];
            }
            for (value, shape) in scratch.iter_mut().zip(&self.shapes) {
                let [log, slope] = shape.log_density(*value);
                total += log;
                *value = slope;
            }
            if let Some(gradient) = gradient {
                for axes in &self.ordered {
                    pull_back_order(&batch[axes.clone()], &mut scratch[axes.clone()]);
                }
                gaps().for_each(|axis| scratch[axis] += 1.0);
                gradient.iter_mut().zip(scratch).for_each(|(sum, slope)| *sum += *slope);
            }
            total
        })
    }

    pub fn sample(&self, count: usize, stream: Stream) -> Points {
        let mut rng = stream.scalar();
        let point = |_| {
            let mut point: Vec<f64> =
                self.shapes.iter().map(|shape| shape.sample(&mut rng)).collect();
            for axes in &self.ordered {
                point[axes.clone()].sort_by(f64::total_cmp);
                for axis in axes.clone().skip(1).rev() {
                    point[axis] = (point[axis] - point[axis - 1]).max(f64::MIN_POSITIVE).ln();
                }
            }
            point
        };
        Points::from_rows(self.shapes.len(), (0..count).map(point))
    }
}
