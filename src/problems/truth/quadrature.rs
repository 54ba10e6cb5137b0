//! The truth in one and two dimensions.
//!
//! Each peak has a grid of its own, x = peak + width × sinh t with t evenly spaced: fine at the
//! peak, yet reaching far. Where grids overlap, the finer counts for more. The spacing is halved
//! until the answer settles.

use std::f64::consts::GOLDEN_RATIO;

use rayon::prelude::*;

use crate::ground::density::{Density, Request, attempt};
use crate::ground::halt::{Interrupt, Outcome};
use crate::ground::math::frame::Frame;
use crate::ground::math::gaussian::Gaussian;
use crate::ground::math::lanes::{PACK, Pack, vectorized};
use crate::ground::math::points::Points;
use crate::ground::math::weights::total_variation;
use crate::problems::target::Exact;

/// The largest |t| of a grid, which is 600,000 widths.
const FULL_EXTENT: f64 = 14.0;
/// Where the density can fail, only the middle of a grid is used. That starts at 550 widths, and
/// widens only while it must…
const EXTENTS: [f64; 3] = [7.0, 10.5, FULL_EXTENT];
/// …or, if the density fails even there, narrows to 95.
const LEAST_EXTENT: f64 = 5.25;
/// The last stretch of t, which must hold next to no mass.
const EDGE: f64 = 2.0;
/// How far a row rises in t, from its middle to its end: a few cells of a fine grid.
const SLANT: f64 = 0.4;
/// The most points in one pass, over all the grids.
const MAX_POINTS: usize = 1 << 21;
/// Two passes this close, in log Z and in the weights, end it…
const SETTLED: f64 = 3e-4;
/// …and the last two must be this close for there to be an answer at all.
const ACCEPTABLE: f64 = 3e-3;
/// Cells lighter than this share of the mass are not worth assigning, unless a mode is that light.
const NEGLIGIBLE: f64 = 1e-11;

/// A density in one or two dimensions, divided into modes.
pub struct Integrand<'a> {
    pub density: &'a dyn Density,
    /// Every peak that holds mass. Each gets a grid.
    pub peaks: Vec<Laplace>,
    pub mode_count: usize,
    pub assign: Box<Assign<'a>>,
}

/// Gives the mode of each point.
type Assign<'a> = dyn Fn(&Points) -> Outcome<Vec<u16>> + Sync + 'a;

/// Laplace's approximation of a peak.
pub struct Laplace {
    pub frame: Frame,
    /// In the frame's coordinates.
    pub shape: Gaussian,
    pub log_mass: f64,
}

/// `None` if it does not settle, too much mass lies at the grids' edges, or the density fails.
pub fn integrate(integrand: &Integrand<'_>, interrupt: &Interrupt) -> Outcome<Option<Exact>> {
    let &Integrand { density, ref peaks, mode_count, ref assign } = integrand;
    let resolution = if density.dim() == 1 { 2048 } else { 64 };
    let widest = Grids { density, peaks, mode_count, assign, extent: FULL_EXTENT, resolution };
    if !widest.can_refine() {
        return Ok(None);
    }
    let settle = |extent: f64| attempt(density, || Grids { extent, ..widest }.settle(interrupt));
    let extents = if density.cost().can_fail { &EXTENTS[..] } else { &[FULL_EXTENT] };
    for &extent in extents {
        let found = match settle(extent)? {
            None if extent == EXTENTS[0] => settle(LEAST_EXTENT)?,
            Some(Integral::TooNarrow) => continue,
            found => found,
        };
        return Ok(match found {
            Some(Integral::Settled(exact)) => Some(exact),
            _ => None,
        });
    }
    Ok(None)
}

enum Integral {
    Settled(Exact),
    Unsettled,
    /// Too much mass lies at the grids' edges.
    TooNarrow,
}

#[derive(Clone, Copy)]
struct Grids<'a> {
    density: &'a dyn Density,
    peaks: &'a [Laplace],
    mode_count: usize,
    assign: &'a Assign<'a>,
    /// The largest |t|.
    extent: f64,
    /// The cells along each axis at the full extent.
    resolution: usize,
}

impl Grids<'_> {
    fn can_refine(&self) -> bool {
        let most = MAX_POINTS / if self.density.cost().is_slow { 16 } else { 1 };
        let cells = 2 * self.resolution;
        self.peaks.len() * cells.pow(self.density.dim() as u32) <= most && cells <= 1 << 16
    }

    /// Halves the spacing until the answer stops changing.
    fn settle(mut self, interrupt: &Interrupt) -> Outcome<Integral> {
        if !self.cells().is_multiple_of(PACK) {
            self.resolution *= 2;
        }
        let Some(mut last) = self.sum(interrupt)? else { return Ok(Integral::TooNarrow) };
        let mut change = f64::INFINITY;
        while change > SETTLED && self.can_refine() {
            self.resolution *= 2;
            let Some(fine) = self.sum(interrupt)? else { return Ok(Integral::TooNarrow) };
            change =
                (fine.log_z - last.log_z).abs().max(total_variation(&fine.weights, &last.weights));
            last = fine;
        }
        Ok(if change < ACCEPTABLE { Integral::Settled(last) } else { Integral::Unsettled })
    }

    fn spacing(&self) -> f64 {
        2.0 * FULL_EXTENT / self.resolution as f64
    }

    /// Along each axis.
    fn cells(&self) -> usize {
        (2.0 * self.extent / self.spacing()) as usize
    }

    /// In each grid.
    fn rows(&self) -> usize {
        self.cells().pow(self.density.dim() as u32 - 1)
    }

    /// `None` if too much mass lies at the edges.
    fn sum(&self, interrupt: &Interrupt) -> Outcome<Option<Exact>> {
        let node = |cell: usize| ((cell as f64 + 0.5) * self.spacing() - self.extent).sinh();
        let nodes: Vec<f64> = (0..self.cells()).map(node).collect();
        let log_scale =
            self.peaks.iter().map(|peak| peak.log_mass).fold(f64::NEG_INFINITY, f64::max);
        let rows: Vec<usize> = (0..self.peaks.len() * self.rows()).collect();
        let parts =
            rows.par_chunks(self.density.cost().batch_size.div_ceil(self.cells())).map(|rows| {
                interrupt.check()?;
                self.row_masses(rows, &nodes, log_scale)
            });
        let mut masses = vec![0.0; self.mode_count + 1];
        for row in parts.collect::<Outcome<Vec<_>>>()?.into_iter().flatten() {
            masses.iter_mut().zip(row).for_each(|(sum, mass)| *sum += mass);
        }
        let at_edges = masses.pop().unwrap_or_default();
        let total: f64 = masses.iter().sum();
        let exact =
            Exact::new(masses.iter().map(|mass| mass / total).collect(), total.ln() + log_scale);
        Ok((at_edges < SETTLED * total && total.is_finite()).then_some(exact))
    }

    /// For each of `rows`, which count through all the grids: each mode's mass over e^`log_scale`,
    /// and last the mass at the edges.
    fn row_masses(&self, rows: &[usize], nodes: &[f64], log_scale: f64) -> Outcome<Vec<Vec<f64>>> {
        let dim = self.density.dim();
        let columns = nodes.as_chunks::<PACK>().0;
        let mut points = Points::with_capacity(dim, rows.len() * self.cells());
        let mut finenesses = Vec::new();
        for (row, column) in
            rows.iter().flat_map(|row| (0..columns.len()).map(move |column| (row, column)))
        {
            let own = row / self.rows();
            // Rows are staggered and slanted, so that a straight border between basins does not cut
            // all cells alike. Both are shears, which keep areas.
            let stagger = ((row % self.rows()) as f64 * GOLDEN_RATIO + 0.5).fract();
            let cells = Pack::from_fn(|lane| (column * PACK + lane) as f64 + stagger);
            let level = ((row % self.rows()) as f64 + 0.5) * self.spacing() - self.extent;
            let mut normals = [cells * self.spacing() - self.extent; 2];
            vectorized!({
                let slant = normals[0] / (normals[0] * normals[0] + 1.0).map(f64::sqrt) * SLANT;
                normals[1] = (slant + level).map(|t| t.clamp(-self.extent, self.extent));
                for t in &mut normals[..dim] {
                    let rising = t.exp();
                    *t = (rising - Pack::splat(1.0) / rising) * 0.5;
                }
            });
            let mut batch = normals;
            self.peaks[own].shape.transform(&mut normals[..dim], &mut batch[..dim]);
            self.peaks[own].frame.to_target(&mut batch[..dim]);
            finenesses.push(self.finenesses(own, &batch[..dim]));
            points.push_batches(&batch[..dim]);
        }
        let mut cell_masses = vec![Pack::ZERO; points.batch_count()];
        self.density
            .evaluate(Request::new(points.packs(), &mut cell_masses, None), &mut Vec::new())?;
        let volume = self.spacing().powi(dim as i32);
        vectorized!(for (mass, &[own, all]) in cell_masses.iter_mut().zip(&finenesses) {
            *mass = (*mass - log_scale).exp() * own.map(f64::sqrt) / all * volume;
        });

        let lightest =
            self.peaks.iter().map(|peak| (peak.log_mass - log_scale).exp()).fold(1.0, f64::min);
        let least = NEGLIGIBLE * (1e4 * lightest).clamp(1e-30, 1.0);
        let is_heavy = |&index: &usize| cell_masses[index].0.iter().any(|&mass| mass > least);
        let heavy: Vec<usize> = (0..cell_masses.len()).filter(is_heavy).collect();
        let mut heavy_points = Points::new(dim);
        heavy.iter().for_each(|&index| heavy_points.push_batches(points.batch(index)));
        let edge = (self.extent - EDGE).sinh();
        let mut masses = vec![vec![0.0; self.mode_count + 1]; rows.len()];
        for (index, modes) in heavy.into_iter().zip((self.assign)(&heavy_points)?.chunks(PACK)) {
            let masses = &mut masses[index / columns.len()];
            let is_outer_row =
                dim == 2 && nodes[rows[index / columns.len()] % self.rows()].abs() > edge;
            let cells =
                cell_masses[index].0.into_iter().zip(modes).zip(columns[index % columns.len()]);
            for ((mass, &mode), across) in cells.filter(|((mass, _), _)| *mass > 0.0) {
                masses[usize::from(mode)] += mass;
                masses[self.mode_count] += mass * f64::from(is_outer_row || across.abs() > edge);
            }
        }
        Ok(masses)
    }

    /// The square of |dt/dx| on the grid of peak `own`, and its sum over all the grids.
    fn finenesses(&self, own: usize, batch: &[Pack]) -> [Pack; 2] {
        let farthest = self.extent.sinh().powi(2);
        let mut finenesses = [Pack::ZERO; 2];
        vectorized!(for (index, peak) in self.peaks.iter().enumerate() {
            let dim = batch.len();
            let [mut framed, mut offsets, mut spare] = [[Pack::ZERO; 2]; 3];
            let mut squared = Pack::splat(1.0);
            for axis in 0..dim {
                framed[axis] = (batch[axis] - peak.frame.centre[axis]) / peak.frame.scale[axis];
                squared *= peak.frame.scale[axis].powi(-2);
            }
            peak.shape.log_density(&framed[..dim], &mut offsets[..dim], &mut spare[..dim]);
            for (&offset, &variance) in offsets.iter().zip(peak.shape.variances()) {
                let within = -offset * offset + variance * farthest;
                squared = within.choose(squared / (offset * offset + variance), Pack::ZERO);
            }
            finenesses[1] += squared;
            if index == own {
                finenesses[0] = squared;
            }
        });
        finenesses
    }
}
