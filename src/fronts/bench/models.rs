//! Two models written out in the lab's own vector code, to time `Model` against. Each takes an
//! inner point, evaluates a whole batch of it, and returns the log-density and then its gradient.

use std::f64::consts::TAU;
use std::hint::black_box;
use std::sync::Arc;

use crate::ground::density::Density;
use crate::ground::error::Error;
use crate::ground::halt::{Halt, Interrupt};
use crate::ground::io::FileStore;
use crate::ground::math::lanes::{Pack, splat, vectorized};
use crate::problems::target::BuildContext;
use crate::runs::preset::Preset;

/// A preset's density, with no search for its modes.
pub struct Evaluator(Arc<dyn Density>, Vec<Pack>);

impl Evaluator {
    pub fn new(preset: &Preset) -> Result<Self, Error> {
        let context = BuildContext {
            files: &FileStore::default(),
            permit: None,
            interrupt: &Interrupt::default(),
        };
        Ok(Self(preset.target.get().build(&context).map_err(Halt::of_input)?.density, Vec::new()))
    }

    pub fn at(&mut self, point: &[f64]) -> Result<Vec<f64>, Error> {
        let mut gradient = splat(point);
        let value = self.0.log_density(&splat(point), Some(&mut gradient), &mut self.1)?;
        Ok(first_lanes(value, &gradient))
    }
}

fn first_lanes(value: Pack, gradient: &[Pack]) -> Vec<f64> {
    black_box([&[value], gradient].concat()).iter().map(|pack| pack.0[0]).collect()
}

/// Adds standard normal priors, and the constants of so many normal terms.
#[inline(always)]
fn with_priors(mut value: Pack, batch: &[Pack], gradient: &mut [Pack], rows: usize) -> Vec<f64> {
    for (slope, &inner) in gradient.iter_mut().zip(batch) {
        value -= inner * inner * 0.5;
        *slope -= inner;
    }
    first_lanes(value - 0.5 * TAU.ln() * (rows + batch.len()) as f64, gradient)
}

/// In a, b and log s.
pub fn line_by_hand(rows: &[[f64; 2]], point: &[f64]) -> Vec<f64> {
    let batch = black_box(splat(point));
    vectorized!({
        let [mut squares, mut sum, mut moment] = [Pack::ZERO; 3];
        for &[x, y] in rows {
            let residual = -(batch[1] * x + batch[0]) + y;
            squares += residual * residual;
            sum += residual;
            moment += residual * x;
        }
        let (precision, count) = ((batch[2] * -2.0).exp(), rows.len() as f64);
        let mut gradient = [sum * precision, moment * precision, squares * precision - count];
        with_priors(
            squares * precision * -0.5 - batch[2] * count,
            &batch,
            &mut gradient,
            rows.len(),
        )
    })
}

/// In three means and three log-widths.
pub fn mixture_by_hand(rows: &[[f64; 2]], point: &[f64]) -> Vec<f64> {
    let batch = black_box(splat(point));
    vectorized!({
        let inverses = [(-batch[3]).exp(), (-batch[4]).exp(), (-batch[5]).exp()];
        let mut value = Pack::ZERO;
        let mut gradient = [Pack::ZERO; 6];
        let [mut offsets, mut shares] = [[Pack::ZERO; 3]; 2];
        for &[_, y] in rows {
            for k in 0..3 {
                offsets[k] = (-batch[k] + y) * inverses[k];
                shares[k] = offsets[k] * offsets[k] * -0.5 - batch[3 + k];
            }
            value += Pack::softmax(&mut shares);
            for k in 0..3 {
                gradient[k] += shares[k] * offsets[k] * inverses[k];
                gradient[3 + k] += shares[k] * (offsets[k] * offsets[k] - 1.0);
            }
        }
        with_priors(value, &batch, &mut gradient, rows.len())
    })
}
