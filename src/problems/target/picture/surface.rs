//! A grid of heights as a normalised density, bilinear between the cells' centres. Each connected
//! patch of ink is a mode.

use std::collections::VecDeque;

use rand::RngExt;

use crate::ground::density::VectorDensity;
use crate::ground::halt::{Interrupt, Outcome};
use crate::ground::io::Raster;
use crate::ground::math::lanes::{PACK, Pack, vectorized};
use crate::ground::math::points::{Points, spread_indices};
use crate::ground::math::random::Stream;
use crate::ground::math::weights::{locate, running_totals};
use crate::ground::words::numbered;
use crate::problems::target::{DrawingHints, Exact, KnownModes, Target, Truth};

/// Half the longer side.
pub const HALF_WIDTH: f64 = 4.0;
const MAX_PATCHES: usize = 64;
/// A patch with less of the mass is a speck, and is dropped.
const SPECK: f64 = 5e-4;
const STARTS_PER_PATCH: usize = 64;

pub struct Surface {
    /// With a border of zeros; row 0 is the top.
    heights: Vec<f64>,
    columns: usize,
    cell: f64,
    /// Each mode's cells.
    patches: Vec<Vec<usize>>,
    /// For every cell, the nearest mode.
    modes: Vec<u16>,
}

impl Surface {
    /// `None` if there is no ink.
    pub fn target(ink: Raster) -> Option<Target> {
        let columns = ink.columns + 2;
        let rows = ink.rows() + 2;
        let cell = 2.0 * HALF_WIDTH / ink.columns.max(ink.rows()) as f64;
        let mut given = vec![0.0; columns * rows];
        for (row, values) in ink.values.chunks(ink.columns).enumerate() {
            given[(row + 1) * columns + 1..][..ink.columns].copy_from_slice(values);
        }
        let mut patches = patches(&given, columns);
        let all = given.iter().sum::<f64>();
        let mass = |patch: &Vec<usize>| patch.iter().map(|&index| given[index]).sum::<f64>();
        let count = patches.len();
        patches.sort_by(|a, b| mass(b).total_cmp(&mass(a)));
        let kept =
            patches.iter().take(MAX_PATCHES).take_while(|patch| mass(patch) > SPECK * all).count();
        patches.truncate(kept.max(1));
        patches.sort_by_key(|patch| patch[0]);
        let total = Some(patches.iter().map(mass).sum::<f64>()).filter(|&total| total > 0.0)?;

        let mut heights = vec![0.0; given.len()];
        let mut modes = vec![u16::MAX; given.len()];
        let mut queue = VecDeque::new();
        for (mode, patch) in (0..).zip(&patches) {
            for &index in patch {
                heights[index] = given[index] / (total * cell * cell);
                modes[index] = mode;
                queue.push_back(index);
            }
        }
        while let Some(index) = queue.pop_front() {
            for next in neighbours(index, columns, rows) {
                if modes[next] == u16::MAX {
                    modes[next] = modes[index];
                    queue.push_back(next);
                }
            }
        }
        let dropped = (total < 0.999 * all).then(|| {
            format!(
                "{} specks, with {:.1}% of the ink, were dropped.",
                count - patches.len(),
                100.0 * (1.0 - total / all)
            )
        });
        let surface = Self { heights, columns, cell, patches, modes };
        let [left, top] = surface.centre(0);
        Some(Target {
            notes: Vec::from_iter(dropped),
            drawing: DrawingHints {
                canvas: Some([[left, -top], [-left, top]]),
                ..DrawingHints::default()
            },
            ..Target::known(surface)
        })
    }

    fn rows(&self) -> usize {
        self.heights.len() / self.columns
    }

    fn centre(&self, index: usize) -> [f64; 2] {
        let [column, row] = [index % self.columns, index / self.columns].map(|count| count as f64);
        [
            (column - 0.5 * (self.columns - 1) as f64) * self.cell,
            (0.5 * (self.rows() - 1) as f64 - row) * self.cell,
        ]
    }

    /// The four cells around a point, and how far across and down it is between them. Outside,
    /// those of the nearest place on the border.
    fn corners(&self, x: f64, y: f64) -> ([usize; 4], [f64; 2]) {
        let place = |offset: f64, count: usize| {
            let place =
                (offset / self.cell + 0.5 * (count - 1) as f64).max(0.0).min((count - 1) as f64);
            let first = (place as usize).min(count - 2);
            (first, place - first as f64)
        };
        let (column, across) = place(x, self.columns);
        let (row, down) = place(-y, self.rows());
        let first = row * self.columns + column;
        ([first, first + 1, first + self.columns, first + self.columns + 1], [across, down])
    }
}

fn neighbours(index: usize, columns: usize, rows: usize) -> impl Iterator<Item = usize> {
    let around = |place: usize, count: usize| place.saturating_sub(1)..(place + 2).min(count);
    around(index / columns, rows).flat_map(move |row| {
        around(index % columns, columns).map(move |column| row * columns + column)
    })
}

/// The cells of each connected patch, in reading order.
fn patches(heights: &[f64], columns: usize) -> Vec<Vec<usize>> {
    let mut is_free = heights.iter().map(|&height| height > 0.0).collect::<Vec<bool>>();
    let mut patches = Vec::new();
    for first in 0..heights.len() {
        let mut patch = Vec::from_iter(std::mem::take(&mut is_free[first]).then_some(first));
        let mut visited = 0;
        while let Some(&index) = patch.get(visited) {
            patch.extend(
                neighbours(index, columns, heights.len() / columns)
                    .filter(|&next| std::mem::take(&mut is_free[next])),
            );
            visited += 1;
        }
        patch.sort_unstable();
        patches.extend((visited > 0).then_some(patch));
    }
    patches
}

impl VectorDensity for Surface {
    fn dim(&self) -> usize {
        2
    }

    fn log_density(
        &self,
        batch: &[Pack],
        gradient: Option<&mut [Pack]>,
        _scratch: &mut Vec<Pack>,
    ) -> Pack {
        let mut heights = Pack::ZERO;
        let mut slopes = [Pack::ZERO; 2];
        for lane in 0..PACK {
            let (corners, [across, down]) = self.corners(batch[0].0[lane], batch[1].0[lane]);
            let [a, b, c, d] = corners.map(|index| self.heights[index]);
            let upper = a * (1.0 - across) + b * across;
            let lower = c * (1.0 - across) + d * across;
            heights.0[lane] = upper * (1.0 - down) + lower * down;
            slopes[0].0[lane] = (b - a) * (1.0 - down) + (d - c) * down;
            slopes[1].0[lane] = upper - lower;
        }
        vectorized!({
            for (entry, slope) in gradient.unwrap_or_default().iter_mut().zip(slopes) {
                *entry = heights.choose(slope / (heights * self.cell), Pack::ZERO);
            }
            heights.ln()
        })
    }
}

impl KnownModes for Surface {
    fn names(&self) -> Vec<String> {
        numbered("patch", self.patches.len())
    }

    /// All over each patch, since a chain is slow to cross one.
    fn starts(&self) -> Vec<Points> {
        let starts = |patch: &Vec<usize>| {
            let floor = 0.02 * patch.iter().map(|&index| self.heights[index]).fold(0.0, f64::max);
            let cells: Vec<usize> =
                patch.iter().copied().filter(|&index| self.heights[index] > floor).collect();
            Points::from_rows(
                2,
                spread_indices(cells.len(), STARTS_PER_PATCH)
                    .map(|index| self.centre(cells[index])),
            )
        };
        self.patches.iter().map(starts).collect()
    }

    fn assign(&self, batch: &[Pack], _scratch: &mut Vec<Pack>) -> [u16; PACK] {
        std::array::from_fn(|lane| {
            let corners = self.corners(batch[0].0[lane], batch[1].0[lane]).0;
            self.modes
                [corners.into_iter().find(|&index| self.heights[index] > 0.0).unwrap_or(corners[0])]
        })
    }
}

impl Truth for Surface {
    fn exact(&self, _interrupt: &Interrupt) -> Outcome<Exact> {
        let mass = |patch: &Vec<usize>| {
            patch.iter().map(|&index| self.heights[index]).sum::<f64>() * self.cell * self.cell
        };
        Ok(Exact::new(self.patches.iter().map(mass).collect(), 0.0))
    }

    /// A cell by its height, then a place under its tent.
    fn sample(&self, count: usize, stream: Stream) -> Option<Points> {
        let mut rng = stream.scalar();
        let totals = running_totals(&self.heights);
        let point = |_| {
            self.centre(locate(&totals, 1.0 - rng.random::<f64>()))
                .map(|middle| middle + self.cell * (rng.random::<f64>() - rng.random::<f64>()))
        };
        Some(Points::from_rows(2, (0..count).map(point)))
    }
}
