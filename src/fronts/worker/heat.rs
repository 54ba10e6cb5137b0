//! Densities on a grid, ready to be coloured.

use contour::ContourBuilder;
use rayon::prelude::*;

use super::plane::{Bounds, Plane, Window};
use crate::ground::halt::{Interrupt, Outcome};
use crate::ground::math::lanes::{PACK, Pack, vectorized};

use crate::ground::math::points::Points;
use crate::ground::math::weights::{locate, running_totals};
use crate::methods::gmm::Reference;

/// The logarithmic scale spans this many powers of ten.
pub const LOG_RANGE: f64 = 4.0;
/// The most cells on a side.
const MAX_CELLS: usize = 560;

pub struct HeatMap {
    pub bounds: Bounds,
    /// Columns and rows; row 0 is the top.
    pub size: [usize; 2],
    /// The log-density that level 255 stands for.
    pub log_top: f64,
    /// Levels from 0 to 255, on a linear and on a logarithmic scale.
    pub linear: Vec<u8>,
    pub logarithmic: Vec<u8>,
    /// What is drawn, where that is not simply the density.
    pub caption: &'static str,
    /// Closed level curves; empty unless asked for.
    pub contours: Vec<Vec<[f64; 2]>>,
}

impl HeatMap {
    /// With the curves about the densest regions, which hold this `share` of the mass in view.
    pub fn with_contours(self, share: f64) -> Self {
        let mut masses = [0.0; 256];
        self.logarithmic.iter().for_each(|&level| masses[255 - usize::from(level)] += 1.0);
        for (depth, mass) in masses.iter_mut().enumerate() {
            *mass *= 10.0_f64.powf(-LOG_RANGE * depth as f64 / 255.0) * f64::from(depth < 255);
        }
        let levels = [254.5 - locate(&running_totals(&masses), share) as f64];
        let [columns, rows] = self.size;
        let values: Vec<f64> = self.logarithmic.iter().map(|&level| level.into()).collect();
        let lines =
            ContourBuilder::new(columns, rows, true).lines(&values, &levels).unwrap_or_default();
        let curves = lines.iter().flat_map(|line| line.geometry().iter());
        let place =
            |(x, y): (f64, f64)| self.bounds.at([x / columns as f64, 1.0 - y / rows as f64]);
        // The shortest ones are a histogram's noise, or too small to see.
        let curves = curves.filter(|curve| curve.0.len() > 16);
        let contours = curves
            .map(|curve| curve.coords().map(|corner| place(corner.x_y())).collect())
            .collect();
        Self { contours, ..self }
    }
}

/// Where to evaluate.
#[derive(Clone, Copy)]
pub struct Grid<'a> {
    plane: &'a Plane,
    bounds: Bounds,
    size: [usize; 2],
}

impl<'a> Grid<'a> {
    /// About one cell for each pixel.
    pub fn new((bounds, pixels): Window, plane: &'a Plane) -> Self {
        Self { plane, bounds, size: pixels }
            .shrunk((pixels[0].max(pixels[1]) as f64 / MAX_CELLS as f64).max(1.0))
    }

    pub fn coarser(self, factor: u8) -> Self {
        self.shrunk(factor.into())
    }

    fn shrunk(self, factor: f64) -> Self {
        Self {
            size: self
                .size
                .map(|cells| ((cells as f64 / factor) as usize).max(1).next_multiple_of(PACK)),
            ..self
        }
    }

    /// `log_density` is given a few rows of cells at a time, in inner coordinates. The scale tops out at the grid's
    /// largest value, or at `log_top` if that neither clips it nor leaves it too dark to see.
    pub fn evaluate(
        self,
        log_top: Option<f64>,
        interrupt: &Interrupt,
        log_density: impl Fn(&Points) -> Outcome<Vec<f64>> + Sync,
    ) -> Outcome<HeatMap> {
        let [columns, rows] = self.size;
        // Along each axis, the cells' inner places and their log-stretches. Outside the bounds, those are 0 and ∞.
        let units = &self.plane.units;
        let [across, up] = [0, 1].map(|axis| -> (Vec<f64>, Vec<f64>) {
            let cell = |index: usize| {
                let share = (index as f64 + 0.5) / self.size[axis] as f64;
                let place = self.bounds.at([share, 1.0 - share])[axis];
                let inner = units.to_inner(axis, place);
                if inner.is_finite() {
                    (inner, units.log_stretch(axis, place))
                } else {
                    (0.0, f64::INFINITY)
                }
            };
            (0..self.size[axis]).map(cell).unzip()
        });
        let mut values = vec![Pack::ZERO; columns / PACK * rows];
        values.par_chunks_mut(columns).enumerate().try_for_each(|(strip, packs)| {
            let cells = || {
                (strip * PACK..(strip + 1) * PACK)
                    .flat_map(|row| (0..columns).step_by(PACK).map(move |first| (row, first)))
            };
            let mut points = Points::with_capacity(2, columns * PACK);
            for (row, first) in cells() {
                points.push_batches(&[
                    Pack::from_fn(|lane| across.0[first + lane]),
                    Pack::splat(up.0[row]),
                ]);
            }
            bytemuck::cast_slice_mut(packs).copy_from_slice(&log_density(&points)?);
            for (pack, (row, first)) in packs.iter_mut().zip(cells()) {
                *pack -= Pack::from_fn(|lane| across.1[first + lane]) + up.1[row];
            }
            interrupt.check()
        })?;
        Ok(self.quantise(&values, log_top))
    }

    /// A mixture in the plane, widened just enough that no component slips between cells.
    pub fn mixture(
        self,
        Reference { frame, mixture }: &Reference,
        log_top: Option<f64>,
        interrupt: &Interrupt,
    ) -> Outcome<HeatMap> {
        let [across, up] = [0, 1].map(|axis| {
            let share =
                self.bounds.size()[axis] / self.size[axis] as f64 / self.plane.home.size()[axis];
            share * self.plane.inner_size[axis] / frame.scale[axis]
        });
        let mixture = mixture.map(|component| component.noised(1.0, 0.4 * across.min(up)));
        let widened = Reference { frame: frame.clone(), mixture };
        self.evaluate(log_top, interrupt, |points| Ok(widened.log_densities(points)))
    }

    /// A smoothed histogram of points whose weights sum to 1.
    pub fn histogram(self, points: impl Iterator<Item = ([f64; 2], f64)>) -> HeatMap {
        let [columns, rows] = self.size;
        let size = self.bounds.size();
        let mut masses = vec![0.0; columns * rows];
        for (point, weight) in points {
            let [x, y] = [0, 1].map(|axis| (point[axis] - self.bounds.min[axis]) / size[axis]);
            if (0.0..1.0).contains(&x) && (0.0..1.0).contains(&y) {
                masses[(rows - 1 - (y * rows as f64) as usize) * columns
                    + (x * columns as f64) as usize] += weight;
            }
        }
        for stride in [1, columns].repeat(3) {
            let neighbour =
                |index: Option<usize>| index.and_then(|index| masses.get(index)).unwrap_or(&0.0);
            masses = (0..masses.len())
                .map(|index| {
                    0.5 * masses[index]
                        + 0.25
                            * (neighbour(index.checked_sub(stride))
                                + neighbour(Some(index + stride)))
                })
                .collect();
        }
        let cell_area = size[0] * size[1] / masses.len() as f64;
        self.quantise(
            &masses
                .as_chunks()
                .0
                .iter()
                .map(|&pack| (Pack(pack) / cell_area).ln())
                .collect::<Vec<_>>(),
            None,
        )
    }

    fn quantise(self, values: &[Pack], log_top: Option<f64>) -> HeatMap {
        let own = values.iter().flat_map(|pack| pack.0).fold(f64::MIN, f64::max);
        let log_top = log_top.filter(|top| (own..own + 1.5).contains(top)).unwrap_or(own);
        let mut linear = Vec::new();
        let mut logarithmic = Vec::new();
        // The casts saturate, and turn NaN into 0.
        vectorized!(for &pack in values {
            linear.extend(((pack - log_top).exp() * 255.0 + 0.5).0.map(|level| level as u8));
            logarithmic.extend(
                ((pack - log_top) * (255.0 / LOG_RANGE / std::f64::consts::LN_10) + 255.5)
                    .0
                    .map(|level| level as u8),
            );
        });
        HeatMap {
            bounds: self.bounds,
            size: self.size,
            log_top,
            linear,
            logarithmic,
            caption: "",
            contours: Vec::new(),
        }
    }
}
