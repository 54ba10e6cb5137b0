//! The mass in the neck of a funnel, where chains seldom go.
//!
//! Across the funnel, the density is usually near Gaussian however narrow it gets. So Laplace's method
//! gives the mass of each slice, as in Tierney and Kadane, "Accurate approximations for posterior
//! moments and marginal densities" (1986).

use super::{MAX_FULL_DIM, Peak};
use crate::ground::density::{Cost, Density, Probe, Request};
use crate::ground::halt::{Interrupt, Outcome};
use crate::ground::math::lanes::Pack;
use crate::ground::math::points::Points;

/// The shares of the draws that lie beyond each of the first slices. Chains reach all that is between
/// the first two, which sets the scale.
const QUANTILES: [f64; 4] = [0.4, 0.15, 0.04, 0.005];
/// The most slices after those, and the nats that the last must have lost.
const FURTHER: usize = 8;
const DIED_AWAY: f64 = 8.0;
/// A neck narrows by at least this factor, from the first slice to the last.
const NARROWING: f64 = 2.0;

/// The share of the mass that lies beyond the `draws` along `axis`, and that they lack. It is infinite
/// where that cannot be told.
pub fn neck_mass(
    density: &dyn Density,
    draws: &Points,
    axis: usize,
    interrupt: &Interrupt,
) -> Outcome<f64> {
    if draws.is_empty() || !(2..=MAX_FULL_DIM).contains(&draws.dim()) {
        return Ok(f64::INFINITY);
    }
    let mut rows: Vec<usize> = (0..draws.len()).collect();
    rows.sort_by(|&a, &b| draws.get(a, axis).total_cmp(&draws.get(b, axis)));
    let mut lacking = 0.0;
    for _ in 0..2 {
        let row = |share: f64| rows[(share * rows.len() as f64) as usize];
        let mut start: Vec<f64> = draws.point(row(QUANTILES[0])).collect();
        start.remove(axis);
        // Each slice's place and log-mass.
        let mut slices = Vec::<[f64; 2]>::new();
        let mut narrowest = Vec::new();
        while slices.len() < QUANTILES.len() + FURTHER {
            let value = match (QUANTILES.get(slices.len()), &slices[..]) {
                (Some(&share), _) => draws.get(row(share), axis),
                (None, [first, .., before, last]) if last[1] > first[1] - DIED_AWAY => {
                    last[0] + 1.3 * (last[0] - before[0])
                }
                _ => break,
            };
            let slice = Slice { density, axis, value };
            let peak = Peak::above(&Probe::new(&slice, interrupt), &start)?;
            slices.push([value, peak.log_mass()]);
            narrowest.push(peak.widths.iter().copied().fold(f64::INFINITY, f64::min));
            start = peak.position;
        }
        // Between slices, the mass is taken to change exponentially.
        let between = |pair: &[[f64; 2]]| {
            let [a, b] = [0, 1].map(|end| pair[end][1] - slices[0][1]);
            let mean = if (a - b).abs() < 1e-6 { a.exp() } else { (a.exp() - b.exp()) / (a - b) };
            mean * (pair[1][0] - pair[0][0]).abs()
        };
        let masses: Vec<f64> = slices.windows(2).map(between).collect();
        let beyond = masses[QUANTILES.len() - 1..].iter().sum::<f64>() / masses[0];
        let share = beyond * (QUANTILES[0] - QUANTILES[1]);
        // At an end that does not narrow, there is no neck, and what lies beyond is another mode.
        let is_wide = narrowest[narrowest.len() - 1] > narrowest[0] / NARROWING;
        lacking += if is_wide {
            0.0
        } else if share.is_nan() {
            f64::INFINITY
        } else {
            (share - QUANTILES[3]).max(0.0)
        };
        rows.reverse();
    }
    Ok(lacking)
}

/// A density with one coordinate held at some value.
struct Slice<'a> {
    density: &'a dyn Density,
    axis: usize,
    value: f64,
}

impl Density for Slice<'_> {
    fn dim(&self) -> usize {
        self.density.dim() - 1
    }

    fn evaluate(&self, request: Request<'_>, scratch: &mut Vec<Pack>) -> Outcome<()> {
        let whole = |batch: &[Pack]| {
            [&batch[..self.axis], &[Pack::splat(self.value)], &batch[self.axis..]].concat()
        };
        let points: Vec<Pack> = request.points.chunks(self.dim()).flat_map(whole).collect();
        let mut slopes = points.clone();
        let gradients = request.gradients.is_some().then_some(&mut slopes[..]);
        self.density.evaluate(
            Request { count: request.count, points: &points, values: request.values, gradients },
            scratch,
        )?;
        let kept =
            slopes.into_iter().enumerate().filter(|own| own.0 % self.density.dim() != self.axis);
        request
            .gradients
            .unwrap_or_default()
            .iter_mut()
            .zip(kept)
            .for_each(|(out, own)| *out = own.1);
        Ok(())
    }

    fn cost(&self) -> Cost {
        self.density.cost()
    }

    fn recover(&self) {
        self.density.recover();
    }
}
