//! Vectors whose elements are tied to one another, and the maps that untie them.

use std::ops::Range;

use super::Coordinate;
use crate::ground::math::circle::log_sigmoid;
use crate::ground::math::lanes::Pack;

#[derive(Clone, Debug, PartialEq)]
pub struct Tie {
    /// Its inner coordinates.
    pub axes: Range<usize>,
    pub kind: TieKind,
}

#[derive(Clone, Debug, PartialEq)]
pub enum TieKind {
    /// Rising, each within these bounds. After the first, an inner coordinate is the log of the gap
    /// between two elements' own inner values.
    Ordered(Coordinate),
    /// Summing to 1, with one element more than it has inner coordinates, called `last`. Each is
    /// the logit of the share that an element takes of what the earlier ones left.
    Simplex { last: String },
}

impl Tie {
    /// Appends its elements to `user`.
    #[inline(always)]
    pub fn to_user(&self, inner: &[Pack], user: &mut Vec<Pack>) {
        match &self.kind {
            TieKind::Ordered(element) => {
                let mut value = Pack::ZERO;
                for (nth, &inner) in inner.iter().enumerate() {
                    value += if nth == 0 { inner } else { inner.exp() };
                    user.push(element.transform(value)[0]);
                }
            }
            TieKind::Simplex { .. } => {
                let mut rest = Pack::splat(1.0);
                for &inner in inner {
                    user.push(rest * log_sigmoid(-inner)[1]);
                    rest *= log_sigmoid(inner)[1];
                }
                user.push(rest);
            }
        }
    }

    /// Not finite unless the elements rise, or are all positive.
    pub fn to_inner(&self, user: &[f64]) -> Vec<f64> {
        match &self.kind {
            TieKind::Ordered(element) => {
                let values: Vec<f64> = user.iter().map(|&value| element.to_inner(value)).collect();
                let gaps = values.windows(2).map(|pair| (pair[1] - pair[0]).ln());
                [values[0]].into_iter().chain(gaps).collect()
            }
            TieKind::Simplex { .. } => {
                let logit = |nth: usize| user[nth].ln() - user[nth + 1..].iter().sum::<f64>().ln();
                (0..user.len() - 1).map(logit).collect()
            }
        }
    }

    /// The gradient in its inner coordinates, from the `slopes` in its elements.
    #[inline(always)]
    pub fn pull_back(&self, inner: &[Pack], user: &[Pack], slopes: &[Pack], gradient: &mut [Pack]) {
        match &self.kind {
            TieKind::Ordered(element) => {
                let mut value = Pack::ZERO;
                for (nth, &inner) in inner.iter().enumerate() {
                    value += if nth == 0 { inner } else { inner.exp() };
                    gradient[nth] = slopes[nth] * element.transform(value)[1];
                }
                pull_back_order(inner, gradient);
            }
            TieKind::Simplex { .. } => {
                let mut later = Pack::ZERO;
                for (nth, &inner) in inner.iter().enumerate().rev() {
                    later += slopes[nth + 1] * user[nth + 1];
                    gradient[nth] = slopes[nth] * user[nth] * log_sigmoid(inner)[1]
                        - later * log_sigmoid(-inner)[1];
                }
            }
        }
    }

    /// How many elements it has.
    pub fn size(&self) -> usize {
        self.axes.len() + usize::from(matches!(self.kind, TieKind::Simplex { .. }))
    }
}

/// Turns slopes in the ordered elements' own inner values into slopes in the first and the gaps.
#[inline(always)]
pub fn pull_back_order(inner: &[Pack], gradient: &mut [Pack]) {
    let mut later = Pack::ZERO;
    for (nth, (slope, &inner)) in gradient.iter_mut().zip(inner).enumerate().rev() {
        later += *slope;
        *slope = if nth == 0 { later } else { later * inner.exp() };
    }
}
