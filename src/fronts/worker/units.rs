//! Drawing an inner coordinate in the user's own units.

use crate::ground::math::lanes::Pack;
use crate::problems::target::Coordinate;

/// The map from the plane's two directions to what its axes show.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Units([Option<Coordinate>; 2]);

impl Units {
    /// An angle stays unrolled, so that a mode at its wrap is drawn in one piece.
    pub fn new(coordinates: [Option<&Coordinate>; 2]) -> Self {
        Self(coordinates.map(|own| own.filter(|own| own.is_bounded() && !own.periodic).cloned()))
    }

    pub fn are_inner(&self) -> bool {
        self.0 == [None, None]
    }

    #[inline(always)]
    pub fn to_user(&self, axis: usize, inner: Pack) -> Pack {
        self.0[axis].as_ref().map_or(inner, |own| own.transform(inner)[0])
    }

    pub fn point_to_user(&self, inner: [f64; 2]) -> [f64; 2] {
        [0, 1].map(|axis| self.to_user(axis, Pack::splat(inner[axis])).0[0])
    }

    /// Not finite outside the bounds.
    pub fn to_inner(&self, axis: usize, value: f64) -> f64 {
        self.0[axis].as_ref().map_or(value, |own| own.to_inner(value))
    }

    /// The log of how much an axis is stretched at a place. A density is lower by as much.
    pub fn log_stretch(&self, axis: usize, value: f64) -> f64 {
        self.0[axis]
            .as_ref()
            .map_or(0.0, |own| own.transform(Pack::splat(own.to_inner(value)))[2].0[0])
    }
}
