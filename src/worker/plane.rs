//! The two directions in which a target of any dimension is drawn.

use std::sync::Arc;

use nalgebra::DMatrix;

use crate::halt::{Interrupt, Outcome};
use crate::math::frame::Frame;
use crate::math::gaussian::dot;
use crate::math::lanes::{PACK, Pack, vectorized};
use crate::math::points::Points;
use crate::math::random::Stream;
use crate::mcmc::{Chains, McmcSettings};
use crate::method::Problem;
use crate::reference::Reference;

/// Past this ratio of the modes' width to their height, equal aspect would show only a line.
const MAX_ASPECT: f64 = 60.0;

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

    pub fn allows_equal_aspect(&self) -> bool {
        let [width, height] = self.size();
        (width / height).max(height / width) < MAX_ASPECT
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
    /// A target of one dimension is spread upwards by this much, to be seen.
    jitter: f64,
    /// A region that holds all the modes.
    pub home: Bounds,
}

/// A few draws from every mode, on a stream of their own: enough to frame the picture before
/// the real chains have run.
pub fn pilot(problem: &Problem, interrupt: &Interrupt) -> Outcome<Points> {
    if let Some(draws) = &problem.own_draws {
        return Ok(draws.points.thinned(2048));
    }
    let density = &problem.density;
    let starts = &problem.modes.starts;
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
            .shaped(&problem.modes.shapes);
    while !chains.is_done() {
        interrupt.check()?;
        chains.advance()?;
    }
    Ok(chains.samples().points.clone())
}

impl Plane {
    pub fn new(pilot: &Points, axes: Axes, problem: &Problem) -> Self {
        let dim = pilot.dim();
        let coordinate = |index: usize| {
            (
                (0..dim).map(|i| f64::from(i == index)).collect(),
                if index < dim {
                    problem.space.inner_label(index)
                } else {
                    "spread, to be seen".to_owned()
                },
            )
        };
        let [(across, x_label), (up, y_label)] = match axes {
            _ if dim <= 2 => [0, 1].map(coordinate),
            Axes::Coordinates(indices) => indices.map(|index| coordinate(index.min(dim - 1))),
            Axes::Principal => {
                let [first, second] = principal_axes(pilot);
                [(first, "principal axis 1".to_owned()), (second, "principal axis 2".to_owned())]
            }
        };
        let jitter = if dim == 1 { 0.15 * pilot.moments().1[0].sqrt() } else { 0.0 };
        let mut plane = Self {
            directions: [across, up],
            labels: [x_label, y_label],
            jitter,
            home: Bounds::around([0.0; 2], [1.0; 2]),
        };
        let mut points = plane.project(pilot);
        // A mode that no chain starts in should be seen too.
        points.extend(plane.project_vectors(&Points::from_rows(
            dim,
            problem.modes.other_peaks.iter().flat_map(|peak| {
                [-3.0, 3.0].map(|multiple| {
                    peak.position
                        .iter()
                        .zip(&peak.widths)
                        .map(|(at, width)| at + multiple * width)
                        .collect::<Vec<f64>>()
                })
            }),
        )));
        let ends = |pick: fn(f64, f64) -> f64| {
            [0, 1].map(|axis| points.iter().map(|point| point[axis]).reduce(pick).unwrap_or(0.0))
        };
        let [min, max] = problem.drawing.canvas.unwrap_or_else(|| [f64::min, f64::max].map(ends));
        let tight = Bounds { min, max };
        let centre = tight.at([0.5; 2]);
        plane.home = Bounds::around(
            centre,
            [0, 1]
                .map(|axis| (1.2 * tight.size()[axis]).max(1e-13 * centre[axis].abs()).max(1e-150)),
        );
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
        starts.iter().flat_map(|starts| self.project_vectors(starts)).all(is_inside)
    }

    pub fn project(&self, points: &Points) -> Vec<[f64; 2]> {
        let mut projected = self.project_vectors(points);
        if self.jitter > 0.0 {
            let mut normals = vec![Pack::ZERO; points.batch_count()];
            Stream::new(0).named("jitter").lanes().fill_normal_packs(&mut normals);
            projected
                .iter_mut()
                .zip(normals.iter().flat_map(|pack| pack.0))
                .for_each(|(point, normal)| point[1] = self.jitter * normal);
        }
        projected
    }

    pub fn project_vectors(&self, vectors: &Points) -> Vec<[f64; 2]> {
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
            projected.extend((0..PACK).map(|lane| [across.0[lane], up.0[lane]]));
        }
        projected.truncate(vectors.len());
        projected
    }

    /// In units of the home region, so that the two axes' own units may differ by any factor.
    pub fn marginal(&self, Reference { frame, mixture }: &Reference) -> Reference {
        let size = self.home.size();
        let scale = if self.home.allows_equal_aspect() { [size[0]; 2] } else { size };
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
        let places: Vec<f64> = (0..=400).map(place).collect();
        let moved = |place: &f64| {
            let shift = place - dot(across, point);
            point.iter().zip(across).map(|(at, across)| at + shift * across).collect::<Vec<f64>>()
        };
        let points = Points::from_rows(self.dim(), places.iter().map(moved));
        (places, points)
    }

    /// What a square plot shows at first.
    pub fn square(&self) -> Bounds {
        let [width, height] = self.home.size();
        match self.home.allows_equal_aspect() {
            true => Bounds::around(self.home.at([0.5; 2]), [width.max(height); 2]),
            false => self.home,
        }
    }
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
