//! A density that its user has declared costly.

use std::sync::Arc;

use super::{Cost, Density, Request};
use crate::ground::halt::Outcome;
use crate::ground::math::lanes::Pack;

pub struct Costly {
    pub density: Arc<dyn Density>,
    /// If not, any gradient that it has is ignored.
    pub uses_gradient: bool,
}

impl Density for Costly {
    fn dim(&self) -> usize {
        self.density.dim()
    }

    fn evaluate(&self, mut request: Request<'_>, scratch: &mut Vec<Pack>) -> Outcome<()> {
        if !self.uses_gradient {
            request.gradients.take().unwrap_or_default().fill(Pack::ZERO);
        }
        self.density.evaluate(request, scratch)
    }

    fn cost(&self) -> Cost {
        let cost = self.density.cost();
        Cost { is_slow: true, has_gradient: cost.has_gradient && self.uses_gradient, ..cost }
    }

    fn recover(&self) {
        self.density.recover();
    }
}
