//! A periodic coordinate, unrolled onto the line.
//!
//! Samplers need densities that fall off, so a periodic one is multiplied by a *window*: 1 over one
//! turn, with soft ends. The window's shifts by whole turns sum to 1, so no mass is gained or lost.
//! Ours: docs/models.md, "Angles".

use super::lanes::Pack;

/// The window's ends are logistic, with a scale of one turn over this.
const SHARPNESS: f64 = 32.0;
/// The places that are tried for the cut.
const CUTS: u8 = 64;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Circle {
    pub axis: usize,
    /// Where the window's turn begins.
    pub cut: f64,
    pub period: f64,
}

impl Circle {
    /// The same angles, within the window's turn.
    #[inline(always)]
    pub fn wrap(&self, values: Pack) -> Pack {
        values - ((values - self.cut) / self.period).map(f64::floor) * self.period
    }

    pub fn wrap_one(&self, value: f64) -> f64 {
        self.wrap(Pack::splat(value)).0[0]
    }

    /// The log of the window, and its slope.
    #[inline(always)]
    pub fn log_window(&self, values: Pack) -> [Pack; 2] {
        let rate = SHARPNESS / self.period;
        let [rise, rise_slope] = log_sigmoid((values - self.cut) * rate);
        let [fall, fall_slope] = log_sigmoid((-values + (self.cut + self.period)) * rate);
        [rise + fall, (rise_slope - fall_slope) * rate]
    }

    /// An angle, in a turn that is drawn with the window's chances by a `uniform` number.
    pub fn unroll(&self, values: Pack, uniform: Pack) -> Pack {
        let noise = (uniform / (-uniform + 1.0)).ln() * (self.period / SHARPNESS);
        self.wrap(values + noise) - noise
    }

    /// The same circle, cut far from some angles with their weights. Of cuts that are much alike,
    /// the first is taken, so that rounding does not decide.
    pub fn cut_away_from(self, angles: &[(f64, f64)]) -> Self {
        let cut = |index: u8| self.cut + self.period * f64::from(index) / f64::from(CUTS);
        let crowding = |index: u8| -> f64 {
            let nearness = |&(angle, weight): &(f64, f64)| {
                weight
                    * (-12.0 * shortest(angle - cut(index), self.period).abs() / self.period).exp()
            };
            angles.iter().map(nearness).sum()
        };
        let least = (0..CUTS).map(crowding).fold(f64::INFINITY, f64::min);
        let cut = cut((0..CUTS).find(|&index| crowding(index) <= 1.01 * least).unwrap_or(0));
        // The turn keeps to the user's own as far as it can.
        Self { cut: self.cut + shortest(cut - self.cut, self.period), ..self }
    }
}

/// A difference of two angles, the short way round.
#[inline(always)]
pub fn shortest(difference: f64, period: f64) -> f64 {
    difference - (difference / period + 0.5).floor() * period
}

/// log σ(x), and its slope σ(−x).
#[inline(always)]
pub fn log_sigmoid(x: Pack) -> [Pack; 2] {
    let small = (-x.map(f64::abs)).exp();
    let log = x.choose(Pack::ZERO, x) - small.map(super::elementary::ln_1p_f64);
    [log, x.choose(small, Pack::splat(1.0)) / (small + 1.0)]
}

#[cfg(test)]
mod tests {
    use super::*;

    const CIRCLE: Circle = Circle { axis: 0, cut: -10.0, period: 360.0 };

    #[test]
    fn the_windows_shifts_sum_to_one() {
        let angles = Pack::from_fn(|lane| 23.9 * lane as f64 - 14.0);
        let window = |turn: i32| CIRCLE.log_window(angles + 360.0 * f64::from(turn))[0].exp();
        let total = (-3..=3).map(window).fold(Pack::ZERO, |sum, part| sum + part);
        assert!(total.0.iter().all(|total| (total - 1.0).abs() < 1e-12), "{total:?}");
    }

    #[test]
    fn an_angle_is_unrolled_with_the_windows_chances() {
        let angle = Pack::splat(5.0);
        let uniforms = (0..1000).map(|step| Pack::splat((f64::from(step) + 0.5) / 1000.0));
        let stays = uniforms
            .filter(|&uniform| (CIRCLE.unroll(angle, uniform).0[0] - 5.0).abs() < 1e-9)
            .count();
        assert!((stays as f64 / 1000.0 - CIRCLE.log_window(angle)[0].0[0].exp()).abs() < 1e-3);
    }

    #[test]
    fn the_cut_is_opposite_a_single_angle() {
        assert!((shortest(CIRCLE.cut_away_from(&[(350.0, 1.0)]).cut - 170.0, 360.0)).abs() < 1e-9);
    }
}
