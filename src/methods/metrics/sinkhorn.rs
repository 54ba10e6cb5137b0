//! Entropic optimal transport between two equally weighted sets of points.
//!
//! Cuturi, "Sinkhorn distances" (2013), as used in Noble et al. (2025), Appendix B.

use crate::ground::halt::{Interrupt, Outcome};
use crate::ground::math::lanes::{PACK, Pack, vectorized};

/// ε is approached from above in halvings, each of which starts from the last one's potentials.
const HALVINGS: i32 = 5;
const MAX_ITERATIONS: usize = 2000;

/// Σ P C for the plan P that minimises Σ P C + ε Σ P log P. `costs` has rows of `columns` entries,
/// a multiple of 16. It ends once the marginals are right to `tolerance`, in L¹.
pub fn transport_cost(
    costs: &[Pack],
    columns: usize,
    epsilon: f64,
    tolerance: f64,
    interrupt: &Interrupt,
) -> Outcome<f64> {
    let width = columns / PACK;
    let rows = costs.len() / width;
    // Potentials that leave a 1 in every row and column of the kernel, so that none underflows.
    let mut row_potentials: Vec<f64> = costs
        .chunks(width)
        .map(|row| row.iter().flat_map(|pack| pack.0).fold(f64::INFINITY, f64::min))
        .collect();
    let mut column_potentials = vec![Pack::splat(f64::INFINITY); width];
    for (row, &potential) in costs.chunks(width).zip(&row_potentials) {
        column_potentials
            .iter_mut()
            .zip(row)
            .for_each(|(least, &cost)| *least = least.zip(cost - potential, f64::min));
    }
    let mut kernel = costs.to_vec();
    let mut sums = vec![Pack::ZERO; width];
    let mut cost = 0.0;
    for halvings in (0..=HALVINGS).rev() {
        let epsilon = epsilon * 2.0_f64.powi(halvings);
        let tolerance = if halvings > 0 { tolerance.max(1e-3) } else { tolerance };
        vectorized!(for ((entries, row), &potential) in
            kernel.chunks_mut(width).zip(costs.chunks(width)).zip(&row_potentials)
        {
            for ((entry, &cost), &other) in entries.iter_mut().zip(row).zip(&column_potentials) {
                *entry = ((other - cost + potential) / epsilon).exp();
            }
        });
        let mut row_scales = vec![1.0; rows];
        let mut column_scales = vec![Pack::splat(1.0); width];
        for _ in 0..MAX_ITERATIONS {
            interrupt.check()?;
            sums.fill(Pack::ZERO);
            let mut error = Pack::ZERO;
            // One pass over the kernel serves both halves of an iteration.
            vectorized!({
                for (entries, scale) in kernel.chunks(width).zip(&mut row_scales) {
                    let mut total = Pack::ZERO;
                    for (&entry, &column_scale) in entries.iter().zip(&column_scales) {
                        total += entry * column_scale;
                    }
                    *scale = (total.sum() * rows as f64).recip();
                    for (sum, &entry) in sums.iter_mut().zip(entries) {
                        *sum += entry * *scale;
                    }
                }
                for (scale, &sum) in column_scales.iter_mut().zip(&sums) {
                    error += (*scale * sum - (columns as f64).recip()).map(f64::abs);
                    *scale = Pack::splat((columns as f64).recip()) / sum;
                }
            });
            if error.sum() < tolerance || error.sum().is_nan() {
                break;
            }
        }
        let row_cost = |((entries, row), scale): ((&[Pack], &[Pack]), &f64)| {
            let terms = entries.iter().zip(row).zip(&column_scales);
            scale
                * terms
                    .fold(Pack::ZERO, |sum, ((&entry, &cost), &other)| sum + entry * cost * other)
                    .sum()
        };
        cost = kernel.chunks(width).zip(costs.chunks(width)).zip(&row_scales).map(row_cost).sum();
        row_potentials
            .iter_mut()
            .zip(row_scales)
            .for_each(|(potential, scale)| *potential += epsilon * scale.ln());
        column_potentials
            .iter_mut()
            .zip(column_scales)
            .for_each(|(potential, scale)| *potential += scale.ln() * epsilon);
    }
    Ok(cost)
}
