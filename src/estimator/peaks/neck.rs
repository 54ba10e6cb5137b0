//! The mass in the neck of a funnel, where chains seldom go.
//!
//! Across the funnel, the density is usually near Gaussian however narrow it gets. So Laplace's method
//! gives the mass of each slice, as in Tierney and Kadane, "Accurate approximations for posterior
//! moments and marginal densities" (1986).

use rand::RngExt;

use super::{MAX_FULL_DIM, Peak};
use crate::ground::density::{Cost, Density, Probe, Request};
use crate::ground::halt::Outcome;
use crate::ground::math::lanes::Pack;
use crate::ground::math::mixture::Mixture;
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;

/// The shares of the draws that lie beyond each of the first slices. Chains reach all that is between
/// the first two, which sets the scale.
const QUANTILES: [f64; 4] = [0.4, 0.15, 0.04, 0.005];
/// The most slices after those, and the nats that the last must have lost.
const FURTHER: usize = 8;
const DIED_AWAY: f64 = 8.0;
/// A neck narrows by at least this factor, from the first slice to the last.
const NARROWING: f64 = 2.0;
/// The particles that stand for a neck, and the share of a step by which each is moved off its slice.
const PARTICLES: usize = 4096;
const JITTER: f64 = 0.1;

/// What some draws of a funnel lack.
pub struct Neck {
    /// As a share of their mass. It is infinite where that cannot be told.
    pub share: f64,
    /// Rough draws of it.
    pub particles: Points,
}

impl Neck {
    pub fn unknown(dim: usize) -> Self {
        Self { share: f64::INFINITY, particles: Points::new(dim) }
    }

    /// Beyond the `draws` along `axis`, at whichever end lacks more.
    pub fn new(probe: &Probe<'_>, draws: &Points, axis: usize, stream: Stream) -> Outcome<Self> {
        if draws.is_empty() || !(2..=MAX_FULL_DIM).contains(&draws.dim()) {
            return Ok(Self::unknown(draws.dim()));
        }
        let mut rows: Vec<usize> = (0..draws.len()).collect();
        rows.sort_by(|&a, &b| draws.get(a, axis).total_cmp(&draws.get(b, axis)));
        let low =
            Self::of(&slices(probe, &draws.select(rows.iter().copied()), axis)?, axis, stream);
        let high =
            Self::of(&slices(probe, &draws.select(rows.into_iter().rev()), axis)?, axis, stream);
        Ok(if low.share > high.share { low } else { high })
    }

    fn of(slices: &[(f64, Peak)], axis: usize, stream: Stream) -> Self {
        // Between slices, the mass is taken to change exponentially.
        let between = |pair: &[(f64, Peak)]| {
            let [a, b] = [0, 1].map(|end| pair[end].1.log_mass() - slices[0].1.log_mass());
            let mean = if (a - b).abs() < 1e-6 { a.exp() } else { (a.exp() - b.exp()) / (a - b) };
            mean * (pair[1].0 - pair[0].0).abs()
        };
        let masses: Vec<f64> = slices.windows(2).map(between).collect();
        let beyond = masses[QUANTILES.len() - 1..].iter().sum::<f64>() / masses[0];
        let share = beyond * (QUANTILES[0] - QUANTILES[1]) - QUANTILES[3];
        let mut neck = Self::unknown(slices[0].1.position.len() + 1);
        // At an end that does not narrow there is no neck, and what lies beyond is another mode.
        let narrowest =
            |at: usize| slices[at].1.widths.iter().copied().fold(f64::INFINITY, f64::min);
        if narrowest(slices.len() - 1) > narrowest(0) / NARROWING {
            return Self { share: 0.0, ..neck };
        } else if !share.is_finite() {
            return neck;
        }
        // Each slice stands for the stretch that follows it.
        let (first, mut rng) = (QUANTILES.len() - 1, stream.scalar());
        for (index, pair) in slices.windows(2).enumerate().skip(first) {
            let [(value, peak), (next, _)] = [&pair[0], &pair[1]];
            let count = PARTICLES as f64 * masses[index] / (beyond * masses[0]);
            let shape = Mixture::new(vec![peak.shape.clone()], &[1.0]);
            let across =
                peak.frame().mixture_to_target(&shape).sample(count as usize, stream.at(index));
            for row in 0..across.len() {
                let mut point: Vec<f64> = across.point(row).collect();
                point.insert(axis, value + (next - value) * rng.random_range(-JITTER..JITTER));
                neck.particles.push(point);
            }
        }
        Self { share: share.max(0.0), ..neck }
    }
}

/// Each with its place along `axis`, from among the `draws` out past the first of them, which is the end.
fn slices(probe: &Probe<'_>, draws: &Points, axis: usize) -> Outcome<Vec<(f64, Peak)>> {
    let row = |share: f64| (share * draws.len() as f64) as usize;
    let mut start: Vec<f64> = draws.point(row(QUANTILES[0])).collect();
    start.remove(axis);
    let mut slices = Vec::<(f64, Peak)>::new();
    while slices.len() < QUANTILES.len() + FURTHER {
        let value = match (QUANTILES.get(slices.len()), &slices[..]) {
            (Some(&share), _) => draws.get(row(share), axis),
            (None, [first, .., before, last])
                if last.1.log_mass() > first.1.log_mass() - DIED_AWAY =>
            {
                last.0 + 1.3 * (last.0 - before.0)
            }
            _ => break,
        };
        let slice = Slice { density: probe.density, axis, value };
        let peak = Peak::above(&Probe::new(&slice, probe.interrupt), &start)?;
        start.clone_from(&peak.position);
        slices.push((value, peak));
    }
    Ok(slices)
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
