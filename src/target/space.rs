//! A target's coordinates together, and its density in their inner values.

use std::sync::Arc;

use super::Coordinate;
use crate::density::{Cost, Density, Request};
use crate::halt::Outcome;
use crate::math::lanes::{Pack, vectorized};
use crate::math::points::Points;
use crate::settings::Invalid;
use crate::words::{brief, significant};

/// Past this inner value of a bounded coordinate, e^u is lost, and the density counts as 0.
const OVERFLOW: f64 = 600.0;

#[derive(Clone, Debug, PartialEq)]
pub struct Space {
    /// Each has a name.
    pub coordinates: Vec<Coordinate>,
    /// Whether the names are for display only, and files of samples have `x0, x1, …`.
    pub exports_numbered: bool,
}

impl Space {
    pub fn plain(dim: usize) -> Self {
        Self::new(dim, &[])
    }

    /// The first coordinates are `given`; the rest are unbounded.
    pub fn new(dim: usize, given: &[Coordinate]) -> Self {
        let coordinate = |index: usize| {
            let own = given.get(index).cloned().unwrap_or_default();
            Coordinate {
                name: if own.name.is_empty() { format!("x{index}") } else { own.name },
                ..own
            }
        };
        Self { coordinates: (0..dim).map(coordinate).collect(), exports_numbered: false }
    }

    /// The rules for a target's `coordinates` and `starts`.
    pub fn check(dim: usize, given: &[Coordinate], starts: &[Vec<f64>]) -> Result<Self, Invalid> {
        if given.len() > dim {
            return Err(Invalid::new(
                "coordinates",
                format!("holds {}, but `dim` is {dim}", given.len()),
            ));
        }
        let space = Self::new(dim, given);
        for (index, Coordinate { name, min, max }) in
            space.coordinates.iter().enumerate().take(given.len())
        {
            let invalid =
                |problem: String| Err(Invalid::new(format!("coordinates.{index}"), problem));
            if space.coordinates.iter().filter(|other| other.name == *name).count() > 1
                || ["log_weight", "mode"].contains(&name.as_str())
            {
                return invalid(format!("cannot be called `{name}`, which is taken"));
            }
            if min.unwrap_or(f64::NEG_INFINITY).partial_cmp(&max.unwrap_or(f64::INFINITY))
                != Some(std::cmp::Ordering::Less)
            {
                return invalid("must have its `min` below its `max`".to_owned());
            }
        }
        if starts.len() > super::MAX_MODES {
            return Err(Invalid::new(
                "starts",
                format!("must hold at most {} points, not {}", super::MAX_MODES, starts.len()),
            ));
        }
        for (index, start) in starts.iter().enumerate() {
            let invalid = |problem: String| Err(Invalid::new(format!("starts.{index}"), problem));
            if start.len() != dim {
                return invalid(format!("must have {dim} coordinates, not {}", start.len()));
            }
            if let Some((coordinate, &value)) = space
                .coordinates
                .iter()
                .zip(start)
                .find(|(coordinate, value)| !coordinate.to_inner(**value).is_finite())
            {
                return invalid(format!(
                    "has {} = {}, which is not finite and strictly within its bounds",
                    coordinate.name,
                    brief(value)
                ));
            }
        }
        Ok(space)
    }

    pub fn dim(&self) -> usize {
        self.coordinates.len()
    }

    pub fn names(&self) -> Vec<String> {
        self.coordinates.iter().map(|coordinate| coordinate.name.clone()).collect()
    }

    /// Takes the names of a file's columns, if it has none of its own and they can serve.
    pub fn adopt_names(&mut self, names: &[String]) {
        let named: Vec<Coordinate> = self
            .coordinates
            .iter()
            .zip(names)
            .map(|(coordinate, name)| Coordinate { name: name.clone(), ..coordinate.clone() })
            .collect();
        if self.is_unnamed()
            && names.len() == self.dim()
            && Self::check(self.dim(), &named, &[]).is_ok()
        {
            self.coordinates = named;
        }
    }

    pub fn is_unnamed(&self) -> bool {
        self.names() == Self::plain(self.dim()).names()
    }

    /// The columns of a file of samples.
    pub fn columns(&self) -> Vec<String> {
        if self.exports_numbered { Self::plain(self.dim()).names() } else { self.names() }
    }

    /// What an axis in inner coordinates shows.
    pub fn inner_label(&self, index: usize) -> String {
        let name = &self.coordinates[index].name;
        let number = |value: f64| brief(value).replace('-', "−");
        match self.coordinates[index].bounds() {
            [None, None] => name.clone(),
            _ if self.coordinates[index].origin().is_some() => format!("{name} over its bounds"),
            [Some(0.0), None] => format!("log {name}"),
            [Some(min), None] => {
                format!("log({name} {} {})", if min > 0.0 { "−" } else { "+" }, number(min.abs()))
            }
            [None, Some(max)] => format!("−log({} − {name})", number(max)),
            [Some(_), Some(_)] => format!("logit {name}"),
        }
    }

    fn is_bounded(&self) -> bool {
        self.coordinates.iter().any(Coordinate::is_bounded)
    }

    /// Widths about an inner point, in the user's units.
    pub fn user_widths(&self, inner: &[f64], widths: &[f64]) -> Vec<f64> {
        let axes = self.coordinates.iter().zip(inner).zip(widths);
        axes.map(|((own, &at), width)| width * own.transform(Pack::splat(at))[1].0[0]).collect()
    }

    pub fn to_user(&self, mut points: Points) -> Points {
        let is_bounded = self.is_bounded();
        for batch in points.batches_mut().filter(|_| is_bounded) {
            batch
                .iter_mut()
                .zip(&self.coordinates)
                .for_each(|(pack, coordinate)| *pack = coordinate.transform(*pack)[0]);
        }
        points
    }

    pub fn point_to_user(&self, inner: &[f64]) -> Vec<f64> {
        self.coordinates
            .iter()
            .zip(inner)
            .map(|(coordinate, &value)| coordinate.to_user(value))
            .collect()
    }

    pub fn point_to_inner(&self, point: &[f64]) -> Vec<f64> {
        self.coordinates
            .iter()
            .zip(point)
            .map(|(coordinate, &value)| coordinate.to_inner(value))
            .collect()
    }

    /// A point in inner coordinates, for a message.
    pub fn spell(&self, inner: &[f64]) -> String {
        let shown =
            self.point_to_user(inner).into_iter().take(4).map(|value| brief(significant(value, 5)));
        format!(
            "({}{})",
            shown.collect::<Vec<String>>().join(", "),
            if inner.len() > 4 { ", …" } else { "" }
        )
    }

    /// A density in the user's coordinates, as one in the inner ones, with the Jacobian.
    pub fn unbounded(&self, density: Arc<dyn Density>) -> Arc<dyn Density> {
        if self.is_bounded() {
            Arc::new(Unbounded { bounded: density, coordinates: self.coordinates.clone() })
        } else {
            density
        }
    }
}

struct Unbounded {
    bounded: Arc<dyn Density>,
    coordinates: Vec<Coordinate>,
}

impl Density for Unbounded {
    fn dim(&self) -> usize {
        self.coordinates.len()
    }

    fn evaluate(&self, mut request: Request<'_>, scratch: &mut Vec<Pack>) -> Outcome<()> {
        let dim = self.dim();
        let mut parts = Vec::with_capacity(request.points.len());
        vectorized!(for batch in request.points.chunks_exact(dim) {
            for (coordinate, &inner) in self.coordinates.iter().zip(batch) {
                parts.push(coordinate.transform(inner));
            }
        });
        let points: Vec<Pack> = parts.iter().map(|part| part[0]).collect();
        self.bounded.evaluate(Request { points: &points, ..request.reborrow() }, scratch)?;
        vectorized!(for (batch, value) in request.values.iter_mut().enumerate() {
            for index in batch * dim..(batch + 1) * dim {
                let [_, slope, log_slope, bend] = parts[index];
                *value += log_slope;
                if self.coordinates[index % dim].is_bounded() {
                    let excess = request.points[index].map(f64::abs) - OVERFLOW;
                    *value = excess.choose(Pack::splat(f64::NEG_INFINITY), *value);
                }
                if let Some(gradients) = &mut request.gradients {
                    gradients[index] = gradients[index] * slope + bend;
                }
            }
        });
        Ok(())
    }

    fn cost(&self) -> Cost {
        let cost = self.bounded.cost();
        Cost { operations: cost.operations + 80 * self.dim(), ..cost }
    }

    fn recover(&self) {
        self.bounded.recover();
    }
}
