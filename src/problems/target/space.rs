//! A target's coordinates together: the user's, and the inner ones in which samplers work.

use std::ops::Range;

use super::Coordinate;
use super::tie::{Tie, TieKind};
use crate::ground::math::circle::Circle;
use crate::ground::math::lanes::{Pack, splat, vectorized};
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::ground::settings::Invalid;
use crate::ground::words::{brief, significant, snap_to_zero};

#[derive(Clone, Debug, PartialEq)]
pub struct Space {
    /// One for each inner coordinate, each with a name. Within a tie, they stand for gaps or shares.
    pub coordinates: Vec<Coordinate>,
    /// In order of their axes.
    pub ties: Vec<Tie>,
    pub circles: Vec<Circle>,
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
        let coordinates: Vec<Coordinate> = (0..dim).map(coordinate).collect();
        let circle = |(axis, own): (usize, &Coordinate)| {
            let [min, max] = own.interval().filter(|_| own.periodic)?;
            Some(Circle { axis, cut: min, period: max - min })
        };
        let circles = coordinates.iter().enumerate().filter_map(circle).collect();
        Self { coordinates, ties: Vec::new(), circles, exports_numbered: false }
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
        for (index, Coordinate { name, min, max, periodic, .. }) in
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
            if *periodic && !min.zip(*max).is_some_and(|(min, max)| (max - min).is_finite()) {
                return invalid(
                    "is periodic, so it needs a `min` and a `max`, one period apart".to_owned(),
                );
            }
        }
        space.check_starts(starts)?;
        Ok(space)
    }

    pub fn check_starts(&self, starts: &[Vec<f64>]) -> Result<(), Invalid> {
        if starts.len() > super::MAX_MODES {
            return Err(Invalid::new(
                "starts",
                format!("must hold at most {} points, not {}", super::MAX_MODES, starts.len()),
            ));
        }
        let dim = self.user_dim();
        for (index, start) in starts.iter().enumerate() {
            let invalid = |problem: String| Err(Invalid::new(format!("starts.{index}"), problem));
            if start.len() != dim {
                return invalid(format!("must have {dim} coordinates, not {}", start.len()));
            }
            if let Some(axis) =
                self.point_to_inner(start).iter().position(|value| !value.is_finite())
            {
                let rule = match self.tie_at(axis).map(|tie| &tie.kind) {
                    None => "finite and strictly within its bounds",
                    Some(TieKind::Ordered(_)) => {
                        "strictly within its bounds and above the element before"
                    }
                    Some(TieKind::Simplex { .. }) => "part of a vector of positive numbers",
                };
                return invalid(format!(
                    "has {} = {}, which is not {rule}",
                    self.coordinates[axis].name,
                    brief(start[self.user_axis(axis)])
                ));
            }
        }
        Ok(())
    }

    /// The number of inner coordinates.
    pub fn dim(&self) -> usize {
        self.coordinates.len()
    }

    /// The number of the user's coordinates, which is one more for each simplex.
    pub fn user_dim(&self) -> usize {
        self.user_axis(self.dim())
    }

    /// The user's coordinate that an inner one is named after.
    pub fn user_axis(&self, axis: usize) -> usize {
        let before = self.ties.iter().filter(|tie| tie.axes.end <= axis);
        axis + before.map(|tie| tie.size() - tie.axes.len()).sum::<usize>()
    }

    pub fn tie_at(&self, axis: usize) -> Option<&Tie> {
        self.ties.iter().find(|tie| tie.axes.contains(&axis))
    }

    /// Each tie, and each coordinate outside one, with its inner axes.
    pub fn parts(&self) -> impl Iterator<Item = (Range<usize>, Option<&Tie>)> {
        let mut ties = self.ties.iter().peekable();
        let mut axis = 0;
        std::iter::from_fn(move || {
            let tie = ties.next_if(|tie| tie.axes.start == axis);
            let axes = tie.map_or(axis..axis + 1, |tie| tie.axes.clone());
            axis = axes.end;
            (axes.start < self.dim()).then_some((axes, tie))
        })
    }

    /// Of the user's coordinates.
    pub fn names(&self) -> Vec<String> {
        let mut names: Vec<String> = self.coordinates.iter().map(|own| own.name.clone()).collect();
        for tie in self.ties.iter().rev() {
            if let TieKind::Simplex { last } = &tie.kind {
                names.insert(tie.axes.end, last.clone());
            }
        }
        names
    }

    /// For each of the user's coordinates, its two ends if it is periodic.
    pub fn turns(&self) -> Vec<Option<[f64; 2]>> {
        let mut turns = vec![None; self.user_dim()];
        for circle in &self.circles {
            turns[self.user_axis(circle.axis)] = self.coordinates[circle.axis].interval();
        }
        turns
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

    /// What an inner coordinate stands for, once it is within its own bounds.
    pub fn label(&self, axis: usize) -> String {
        let name = &self.coordinates[axis].name;
        match self.tie_at(axis).filter(|tie| tie.axes.start < axis).map(|tie| &tie.kind) {
            None => name.clone(),
            Some(TieKind::Ordered(element)) if element.is_bounded() => format!("gap below {name}"),
            Some(TieKind::Ordered(_)) => format!("{name} − {}", self.coordinates[axis - 1].name),
            Some(TieKind::Simplex { .. }) => format!("{name}, as a share of the rest"),
        }
    }

    pub fn is_bounded(&self) -> bool {
        self.coordinates.iter().any(Coordinate::is_bounded)
    }

    /// Widths about an inner point, in the user's units.
    pub fn user_widths(&self, inner: &[f64], widths: &[f64]) -> Vec<f64> {
        let axes = self.coordinates.iter().zip(inner).zip(widths);
        axes.map(|((own, &at), width)| width * own.transform(Pack::splat(at))[1].0[0]).collect()
    }

    /// Appends one batch in the user's coordinates to `user`.
    #[inline(always)]
    pub fn batch_to_user(&self, inner: &[Pack], user: &mut Vec<Pack>) {
        for (axes, tie) in self.parts() {
            match tie {
                Some(tie) => tie.to_user(&inner[axes], user),
                None => user.push(self.coordinates[axes.start].transform(inner[axes.start])[0]),
            }
        }
    }

    pub fn to_user(&self, points: Points) -> Points {
        if !self.is_bounded() {
            return points;
        }
        let mut packs = Vec::with_capacity(self.user_dim() * points.batch_count());
        vectorized!(for batch in points.batches() {
            self.batch_to_user(batch, &mut packs);
        });
        let mut user = Points::new(self.user_dim());
        user.push_batches(&packs);
        user.truncate(points.len());
        user
    }

    pub fn point_to_user(&self, inner: &[f64]) -> Vec<f64> {
        let mut user = Vec::new();
        self.batch_to_user(&splat(inner), &mut user);
        user.iter().map(|pack| pack.0[0]).collect()
    }

    /// Angles fall within their windows' turns.
    pub fn point_to_inner(&self, mut point: &[f64]) -> Vec<f64> {
        let mut inner = Vec::with_capacity(self.dim());
        for (axes, tie) in self.parts() {
            let (own, rest) = point.split_at(tie.map_or(1, Tie::size));
            match tie {
                Some(tie) => inner.extend(tie.to_inner(own)),
                None => inner.push(self.coordinates[axes.start].to_inner(own[0])),
            }
            point = rest;
        }
        self.wrap(&mut inner);
        inner
    }

    /// For each of the user's coordinates, whether it keeps to its bounds and its tie.
    pub fn are_inside(&self, point: &[f64]) -> Vec<bool> {
        let inner = self.point_to_inner(point);
        let mut inside = Vec::new();
        for (axes, tie) in self.parts() {
            match tie.filter(|tie| tie.size() > axes.len()) {
                Some(simplex) => inside.extend(
                    point[inside.len()..][..simplex.size()].iter().map(|&share| share > 0.0),
                ),
                None => inside.extend(inner[axes].iter().map(|value| value.is_finite())),
            }
        }
        inside
    }

    /// Moves an inner point's angles into their windows' turns.
    pub fn wrap(&self, point: &mut [f64]) {
        self.circles
            .iter()
            .for_each(|circle| point[circle.axis] = circle.wrap_one(point[circle.axis]));
    }

    /// Turns draws of a periodic density into draws of the [unrolled](Self::unrolled) one.
    pub fn unroll(&self, points: &mut Points, stream: Stream) {
        let mut rng = stream.lanes();
        for batch in points.batches_mut() {
            for circle in &self.circles {
                batch[circle.axis] = circle.unroll(batch[circle.axis], rng.uniform().pack(0));
            }
        }
    }

    /// A point in inner coordinates, for a message.
    pub fn spell(&self, inner: &[f64]) -> String {
        self.spell_within(inner, &vec![0.0; inner.len()])
    }

    /// The same for the top of a peak of these `widths`.
    pub fn spell_within(&self, inner: &[f64], widths: &[f64]) -> String {
        let beside: Vec<f64> = inner.iter().zip(widths).map(|(at, width)| at + width).collect();
        let pairs = self.point_to_user(inner).into_iter().zip(self.point_to_user(&beside));
        let shown = pairs
            .take(4)
            .map(|(value, beside)| brief(significant(snap_to_zero(value, beside - value), 5)));
        format!(
            "({}{})",
            shown.collect::<Vec<String>>().join(", "),
            if self.user_dim() > 4 { ", …" } else { "" }
        )
    }
}
