//! A proposal that is a product of one mixture for each coordinate. With a few components in each,
//! it holds any number of modes that multiply across the coordinates.

use crate::ground::math::lanes::Pack;
use crate::ground::math::mixture::Mixture;
use crate::ground::math::random::LaneRng;

/// Each has one dimension.
#[derive(Clone, Debug, PartialEq)]
pub struct Factors(pub Vec<Mixture>);

impl Factors {
    /// As [`Mixture::log_density`].
    pub fn log_density(
        &self,
        batch: &[Pack],
        mut gradient: Option<&mut [Pack]>,
        scratch: &mut Vec<Pack>,
    ) -> Pack {
        let mut total = Pack::ZERO;
        for (axis, factor) in self.0.iter().enumerate() {
            let slope = gradient.as_deref_mut().map(|all| &mut all[axis..=axis]);
            total += factor.log_density(&batch[axis..=axis], slope, scratch);
        }
        total
    }

    /// Draws one coordinate of a batch afresh.
    pub fn draw(
        &self,
        axis: usize,
        batch: &mut [Pack],
        rng: &mut LaneRng,
        scratch: &mut Vec<Pack>,
    ) {
        self.0[axis].draw(&mut batch[axis..=axis], rng, scratch);
    }
}
