//! One coordinate of a target, and the map that takes its bounds away.
//!
//! Samplers work in *inner* coordinates, which are unbounded. The user's are x = min + eᵘ,
//! x = max − e⁻ᵘ, or x = min + (max − min)/(1 + e⁻ᵘ). A periodic one keeps its units, and only wraps round.

use serde::{Deserialize, Serialize};

use crate::ground::math::lanes::Pack;

/// A bound this far from 0 stands in for none.
const FAR_BOUND: f64 = 1e6;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Coordinate {
    #[serde(skip_serializing_if = "String::is_empty")]
    pub name: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub min: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max: Option<f64>,
    /// Whether `min` and `max` are the same place.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub periodic: bool,
    /// Whether its logarithm, and not itself, is mapped between two positive bounds.
    #[serde(skip)]
    pub is_logarithmic: bool,
}

impl Coordinate {
    pub fn between(name: &str, min: Option<f64>, max: Option<f64>) -> Self {
        Self { name: name.to_owned(), min, max, ..Self::default() }
    }

    pub fn bounds(&self) -> [Option<f64>; 2] {
        [self.min, self.max].map(|bound| bound.filter(|bound| bound.is_finite()))
    }

    pub fn is_bounded(&self) -> bool {
        self.bounds() != [None; 2]
    }

    /// Its two bounds, unless it lacks one or they only stand in for none.
    pub fn interval(&self) -> Option<[f64; 2]> {
        let [min, max] = self.bounds();
        Some([min?, max?]).filter(|_| self.origin().is_none())
    }

    /// Where every bound is far from 0, what the inner value would be at 0; it is counted from
    /// there, or a mode near 0 would be lost in the bounds' rounding.
    pub fn origin(&self) -> Option<f64> {
        let [min, max] = self.bounds();
        let is_far =
            min.is_none_or(|min| min < -FAR_BOUND) && max.is_none_or(|max| max > FAR_BOUND);
        (is_far && self.is_bounded() && !self.periodic)
            .then(|| min.map_or(0.0, |min| (-min).ln()) - max.map_or(0.0, f64::ln))
    }

    /// The inner value after a `step` in the user's own units, which goes at most nine tenths of
    /// the way to a bound.
    #[inline(always)]
    pub fn moved(&self, inner: Pack, mut step: Pack) -> Pack {
        if !self.is_bounded() || self.periodic {
            return inner + step;
        }
        let [min, max] = self.bounds();
        let value = self.transform(inner)[0];
        if let Some(min) = min {
            step = step.zip((-value + min) * 0.9, f64::max);
        }
        if let Some(max) = max {
            step = step.zip((-value + max) * 0.9, f64::min);
        }
        let value = value + step;
        // As `to_inner`, in vector code: ascents spend much of their time here.
        let moved = match [min, max] {
            [Some(min), Some(max)] if self.is_logarithmic => {
                ((value / min).ln() / (Pack::splat(max) / value).ln()).ln()
            }
            _ if self.origin().is_some() => value.map(|value| self.to_inner(value)),
            [Some(min), Some(max)] => ((value - min) / (-value + max)).ln(),
            [Some(min), None] => (value - min).ln(),
            [None, Some(max)] => -(-value + max).ln(),
            [None, None] => value,
        };
        let room = inner.map(|inner| inner.abs().max(30.0)) - moved.map(f64::abs);
        room.choose(moved, inner)
    }

    /// x, dx/du, the log of that, and its derivative in turn.
    #[inline(always)]
    pub fn transform(&self, inner: Pack) -> [Pack; 4] {
        let Some(origin) = self.origin() else { return self.plain_transform(inner) };
        let mut parts = self.plain_transform(inner + origin);
        let [below, above] = self.reaches();
        parts[0] = inner.map(|u| {
            let sign = u.signum();
            let (ahead, behind) = if u > 0.0 { (above, below) } else { (below, above) };
            -sign * (-u.abs()).exp_m1() / (ahead + behind * (-u.abs()).exp())
        });
        parts
    }

    /// 1/|min| and 1/|max|; 0 for no bound.
    fn reaches(&self) -> [f64; 2] {
        self.bounds().map(|bound| bound.map_or(0.0, |bound| bound.abs().recip()))
    }

    #[inline(always)]
    fn plain_transform(&self, inner: Pack) -> [Pack; 4] {
        match self.bounds() {
            [None, None] => [inner, Pack::splat(1.0), Pack::ZERO, Pack::ZERO],
            [Some(min), None] => [inner.exp() + min, inner.exp(), inner, Pack::splat(1.0)],
            [None, Some(max)] => [-(-inner).exp() + max, (-inner).exp(), -inner, Pack::splat(-1.0)],
            [Some(min), Some(max)] if self.periodic => {
                let turns = ((inner - min) / (max - min)).map(f64::floor);
                let value = (inner - turns * (max - min)).map(|value| value.clamp(min, max));
                [value, Pack::splat(1.0), Pack::ZERO, Pack::ZERO]
            }
            [Some(min), Some(max)] if self.is_logarithmic => {
                let [log, slope, log_slope, bend] = logistic(inner, min.ln(), max.ln());
                let value = log.exp().map(|value| value.clamp(min, max));
                [value, value * slope, log + log_slope, slope + bend]
            }
            [Some(min), Some(max)] => logistic(inner, min, max),
        }
    }

    /// Not finite on a bound or beyond it, unless it is periodic.
    pub fn to_inner(&self, value: f64) -> f64 {
        match self.bounds() {
            [None, None] => value,
            _ if self.periodic => value,
            [Some(min), Some(max)] if self.is_logarithmic => {
                (value / min).ln().ln() - (max / value).ln().ln()
            }
            _ if self.origin().is_some() => {
                let [below, above] = self.reaches();
                (value * below).ln_1p() - (-value * above).ln_1p()
            }
            [min, max] => {
                min.map_or(0.0, |min| (value - min).ln())
                    - max.map_or(0.0, |max| (max - value).ln())
            }
        }
    }

    pub fn to_user(&self, inner: f64) -> f64 {
        self.transform(Pack::splat(inner))[0].0[0]
    }
}

/// As [`Coordinate::transform`], between two bounds.
#[inline(always)]
fn logistic(inner: Pack, min: f64, max: f64) -> [Pack; 4] {
    // From the nearer bound, where the digits are.
    let size = inner.map(f64::abs);
    let span = max - min;
    let total = (-size).exp() + 1.0;
    let near = (-size).exp() / total;
    [
        inner.choose(-near * span + max, near * span + min),
        near * span / total,
        -size - total.ln() * 2.0 + span.ln(),
        inner.choose(near * 2.0 - 1.0, -near * 2.0 + 1.0),
    ]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_move_is_in_the_users_units_and_stops_short_of_a_bound() {
        let between = |min, max| Coordinate::between("a", min, max);
        let coordinates = [
            between(Some(1.0), Some(5.0)),
            between(Some(1.0), None),
            between(None, Some(5.0)),
            between(Some(-1e9), Some(1e9)),
            Coordinate { is_logarithmic: true, ..between(Some(1.0), Some(5.0)) },
        ];
        for own in coordinates {
            for (step, near_bound) in [(0.5, 2.5), (-0.25, 1.75), (-7.0, 1.1), (7.0, 4.7)] {
                let is_stopped =
                    if step < 0.0 { own.min == Some(1.0) } else { own.max == Some(5.0) };
                let expected = if is_stopped { near_bound } else { 2.0 + step };
                let moved = own.moved(Pack::splat(own.to_inner(2.0)), Pack::splat(step));
                assert!((own.to_user(moved.0[0]) - expected).abs() < 1e-9, "{own:?} by {step}");
            }
        }
    }
}
