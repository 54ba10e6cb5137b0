//! The two directions in which a target of any dimension is drawn.

use std::sync::Arc;

use nalgebra::DMatrix;

use super::units::Units;
use crate::estimator::peaks::Peak;
use crate::ground::halt::{Interrupt, Outcome};
use crate::ground::math::frame::Frame;
use crate::ground::math::gaussian::dot;
use crate::ground::math::lanes::{PACK, Pack, vectorized};
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::methods::gmm::Reference;
use crate::problems::target::Space;
use crate::runs::method::Problem;
use crate::samplers::chains::{Chains, McmcSettings};

/// Past this ratio of the modes' width to their height, equal aspect would show only a line.
const MAX_ASPECT: f64 = 60.0;
/// A model's picture leaves out the modes with less than e^−this of the heaviest one's mass.
const FRAMED: f64 = 6.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub enum Axes {
    Principal,
    Coordinates([usize; 2]),
}

/// A rectangle of the plane.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Bounds {
    pub min: [f64; 2],
    pub max: [f64; 2],
}

/// A visible region, and its size in pixels.
pub type Window = (Bounds, [usize; 2]);

impl Bounds {
    pub fn around(centre: [f64; 2], size: [f64; 2]) -> Self {
        Self {
            min: [0, 1].map(|axis| centre[axis] - size[axis] / 2.0),
            max: [0, 1].map(|axis| centre[axis] + size[axis] / 2.0),
        }
    }

    pub fn size(&self) -> [f64; 2] {
        [0, 1].map(|axis| self.max[axis] - self.min[axis])
    }

    /// The smallest that holds some points, widened by a `margin` in all. It is never empty.
    pub fn holding(points: impl Iterator<Item = [f64; 2]>, margin: f64) -> Self {
        let points: Vec<[f64; 2]> =
            points.filter(|point| point.iter().all(|at| at.is_finite())).collect();
        let ends = |pick: fn(f64, f64) -> f64| {
            [0, 1].map(|axis| points.iter().map(|point| point[axis]).reduce(pick).unwrap_or(0.0))
        };
        let tight = Self { min: ends(f64::min), max: ends(f64::max) };
        let centre = tight.at([0.5; 2]);
        Self::around(
            centre,
            [0, 1].map(|axis| {
                ((1.0 + margin) * tight.size()[axis]).max(1e-13 * centre[axis].abs()).max(1e-150)
            }),
        )
    }

    /// The point at these fractions of the width and height.
    pub fn at(&self, fractions: [f64; 2]) -> [f64; 2] {
        [0, 1].map(|axis| self.min[axis] + fractions[axis] * self.size()[axis])
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Plane {
    directions: [Vec<f64>; 2],
    pub labels: [String; 2],
    pub units: Units,
    /// A target of one dimension is spread upwards by this much, to be seen.
    jitter: f64,
    /// A region that holds all the modes.
    pub home: Bounds,
    /// Its size in inner coordinates.
    pub inner_size: [f64; 2],
    /// Whether a unit is as long on one axis as on the other.
    pub keeps_aspect: bool,
}

/// A few draws from every mode, on a stream of their own: enough to frame the picture before
/// the real chains have run.
pub fn pilot(problem: &Problem, interrupt: &Interrupt) -> Outcome<Points> {
    if let Some(draws) = &problem.own_draws {
        return Ok(draws.points.thinned(2048));
    }
    let density = &problem.density;
    let shapes = &problem.modes.shapes;
    let heaviest = shapes.iter().map(Peak::log_mass).fold(f64::NEG_INFINITY, f64::max);
    let is_framed =
        |mode: usize| problem.priors.is_none() || shapes[mode].log_mass() >= heaviest - FRAMED;
    let framed = || (0..problem.modes.count()).filter(|&mode| is_framed(mode));
    let shapes: Vec<Peak> = framed().filter_map(|mode| shapes.get(mode).cloned()).collect();
    let starts =
        &framed().map(|mode| problem.modes.starts[mode].clone()).collect::<Arc<[Points]>>();
    let chains_per_mode = starts.iter().map(Points::len).max().unwrap_or(1).max(PACK);
    let settings = McmcSettings {
        chains_per_mode: Some(chains_per_mode),
        samples: Some(1024),
        warmup: Some(120),
        thin: Some(3),
        ..McmcSettings::default()
    };
    let mut chains =
        Chains::new(Arc::clone(density), starts, &settings, Stream::new(0).named("pilot"))?
            .shaped(&shapes);
    while !chains.is_done() {
        interrupt.check()?;
        chains.advance()?;
    }
    Ok(chains.samples().points.clone())
}

impl Plane {
    pub fn new(pilot: &Points, axes: Axes, problem: &Problem) -> Self {
        let dim = pilot.dim();
        let space = &problem.space;
        let indices = match axes {
            _ if dim <= 2 => Some([0, 1]),
            Axes::Coordinates(indices) => Some(indices.map(|index| index.min(dim - 1))),
            Axes::Principal => {
                has_own_units(problem).then(|| telling_axes(pilot, space, &problem.modes.shapes))
            }
        };
        let (directions, labels) = match indices {
            Some(indices) => (
                indices.map(|index| (0..dim).map(|i| f64::from(i == index)).collect()),
                indices.map(|index| {
                    if index < dim { space.label(index) } else { "spread, to be seen".to_owned() }
                }),
            ),
            None => (principal_axes(pilot), [1, 2].map(|axis| format!("principal axis {axis}"))),
        };
        let mut plane = Self {
            directions,
            labels,
            units: indices
                .map(|indices| Units::new(indices.map(|index| space.coordinates.get(index))))
                .unwrap_or_default(),
            jitter: if dim == 1 { 0.15 * pilot.moments().1[0].sqrt() } else { 0.0 },
            home: Bounds::around([0.0; 2], [1.0; 2]),
            inner_size: [1.0; 2],
            keeps_aspect: true,
        };
        // A mode that no chain starts in should be seen too.
        let flanks = problem.modes.other_peaks.iter().flat_map(|peak| {
            [-3.0, 3.0].map(|multiple| {
                peak.position
                    .iter()
                    .zip(&peak.widths)
                    .map(|(at, width)| at + multiple * width)
                    .collect::<Vec<f64>>()
            })
        });
        let mut inner = plane.jittered(plane.project_vectors(pilot));
        inner.extend(plane.project_vectors(&Points::from_rows(dim, flanks)));
        let inner = problem.drawing.canvas.map_or(inner, Vec::from);
        plane.home =
            Bounds::holding(inner.iter().map(|&point| plane.units.point_to_user(point)), 0.2);
        plane.inner_size = Bounds::holding(inner.into_iter(), 0.2).size();
        let [width, height] = plane.home.size();
        plane.keeps_aspect =
            problem.priors.is_none() && (width / height).max(height / width) < MAX_ASPECT;
        plane
    }

    pub fn dim(&self) -> usize {
        self.directions[0].len()
    }

    /// Whether all the start points lie in the home region.
    pub fn frames(&self, starts: &[Points]) -> bool {
        let is_inside = |point: [f64; 2]| {
            (0..2).all(|axis| (self.home.min[axis]..=self.home.max[axis]).contains(&point[axis]))
        };
        starts.iter().flat_map(|starts| self.locate(starts)).all(is_inside)
    }

    /// As [`Self::locate`], with a target of one dimension spread upwards.
    pub fn project(&self, points: &Points) -> Vec<[f64; 2]> {
        self.jittered(self.locate(points))
    }

    fn jittered(&self, mut projected: Vec<[f64; 2]>) -> Vec<[f64; 2]> {
        if self.jitter > 0.0 {
            let mut normals = vec![Pack::ZERO; projected.len().div_ceil(PACK)];
            Stream::new(0).named("jitter").lanes().fill_normal_packs(&mut normals);
            projected
                .iter_mut()
                .zip(normals.iter().flat_map(|pack| pack.0))
                .for_each(|(point, normal)| point[1] = self.jitter * normal);
        }
        projected
    }

    /// Where points are drawn.
    pub fn locate(&self, points: &Points) -> Vec<[f64; 2]> {
        self.components(points, &self.units)
    }

    /// The components along its directions, in inner coordinates.
    pub fn project_vectors(&self, vectors: &Points) -> Vec<[f64; 2]> {
        self.components(vectors, &Units::default())
    }

    fn components(&self, vectors: &Points, units: &Units) -> Vec<[f64; 2]> {
        let mut projected = Vec::with_capacity(vectors.batch_count() * PACK);
        for batch in vectors.batches() {
            let mut across = Pack::ZERO;
            let mut up = Pack::ZERO;
            vectorized!(for ((&pack, &a), &b) in
                batch.iter().zip(&self.directions[0]).zip(&self.directions[1])
            {
                across += pack * a;
                up += pack * b;
            });
            let [across, up] = vectorized!([units.to_user(0, across), units.to_user(1, up)]);
            projected.extend((0..PACK).map(|lane| [across.0[lane], up.0[lane]]));
        }
        projected.truncate(vectors.len());
        projected
    }

    /// In inner coordinates, and in units of the home region, so that the two axes' own units may differ by any factor.
    pub fn marginal(&self, Reference { frame, mixture }: &Reference) -> Reference {
        let size = self.inner_size;
        let scale = if self.keeps_aspect && self.units.are_inner() { [size[0]; 2] } else { size };
        let [across, up] = [0, 1].map(|axis| {
            let entries = self.directions[axis].iter().zip(&frame.scale);
            entries.map(|(entry, own)| entry * own / scale[axis]).collect::<Vec<f64>>()
        });
        let centre =
            self.directions.iter().map(|direction| dot(direction, &frame.centre)).collect();
        Reference {
            frame: Frame { centre, scale: scale.into() },
            mixture: mixture.marginal([&across, &up], (self.jitter / scale[1]).powi(2)),
        }
    }

    /// Evenly spaced points along the first axis, on the line through `point`, over `reach` times
    /// the home region's width. Each comes with its place on that axis.
    pub fn slice(&self, point: &[f64], reach: f64) -> (Vec<f64>, Points) {
        let across = &self.directions[0];
        let place =
            |step: u16| self.home.at([0.5 + reach * (f64::from(step) / 400.0 - 0.5), 0.0])[0];
        let places: Vec<f64> = (0..=400)
            .map(place)
            .filter(|&place| self.units.to_inner(0, place).is_finite())
            .collect();
        let moved = |place: &f64| {
            let shift = self.units.to_inner(0, *place) - dot(across, point);
            point.iter().zip(across).map(|(at, across)| at + shift * across).collect::<Vec<f64>>()
        };
        let points = Points::from_rows(self.dim(), places.iter().map(moved));
        (places, points)
    }

    /// What a square plot shows at first.
    pub fn square(&self) -> Bounds {
        let [width, height] = self.home.size();
        match self.keeps_aspect {
            true => Bounds::around(self.home.at([0.5; 2]), [width.max(height); 2]),
            false => self.home,
        }
    }
}

/// Whether a mix of its coordinates would mean nothing, so that it is drawn along two of them.
pub fn has_own_units(problem: &Problem) -> bool {
    problem.priors.is_some() || problem.space.is_bounded()
}

/// The two coordinates along which the modes lie furthest apart, for their widths.
fn telling_axes(pilot: &Points, space: &Space, shapes: &[Peak]) -> [usize; 2] {
    let variances = pilot.moments().1;
    let separation = |axis: usize| {
        let width =
            shapes.iter().map(|peak| peak.widths[axis].ln()).sum::<f64>() / shapes.len() as f64;
        let is_plain = space.label(axis) == space.coordinates[axis].name;
        // Below some separation, the user's order decides.
        (0.5 * variances[axis].ln() - width - f64::from(!is_plain)).max(1.0)
    };
    let mut axes: Vec<usize> = (0..space.dim()).collect();
    axes.sort_by(|&a, &b| separation(b).total_cmp(&separation(a)));
    [axes[0].min(axes[1]), axes[0].max(axes[1])]
}

/// The two directions of largest variance, by subspace iteration.
fn principal_axes(points: &Points) -> [Vec<f64>; 2] {
    let centred = points.centred();
    let mut basis =
        DMatrix::from_fn(points.dim(), 2, |row, column| 1.0 + ((row * (column + 2)) as f64).sin());
    for _ in 0..25 {
        basis = (&centred * centred.tr_mul(&basis)).qr().q();
    }
    [0, 1].map(|column| {
        let axis: Vec<f64> = basis.column(column).iter().copied().collect();
        // An axis has no sign of its own; this one keeps "up and right" meaning "larger".
        let sign = dot(&axis, &vec![1.0; axis.len()]).signum();
        axis.iter().map(|entry| entry * sign).collect()
    })
}
