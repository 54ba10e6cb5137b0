//! L round Gaussians scattered in the cube [−L, L]^d, with weights in geometric progression.
//!
//! Noble et al. (2025), Appendix H.1, "Multi-modal Gaussian mixtures".

use rand::RngExt;
use serde::{Deserialize, Serialize};

use super::gaussians::Gaussians;
use super::{BuildContext, MAX_DIM, MAX_MODES, Target, TargetSettings};
use crate::ground::halt::Outcome;
use crate::ground::math::gaussian::Gaussian;
use crate::ground::math::mixture::Mixture;
use crate::ground::math::random::Stream;
use crate::ground::settings::{Field, Form, Settings};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ManyModes {
    pub dim: usize,
    pub modes: usize,
    pub ratio: f64,
    pub variance: f64,
    pub layout: usize,
}

impl Default for ManyModes {
    fn default() -> Self {
        Self { dim: 8, modes: 16, ratio: 3.0, variance: 0.5, layout: 0 }
    }
}

impl Settings for ManyModes {
    fn describe(&mut self, form: &mut dyn Form) {
        let default = Self::default();
        form.edit(
            Field::new("dim", "Dimension", "The number of coordinates.")
                .integer(1, MAX_DIM)
                .slider(1.0, 128.0),
            &mut self.dim,
            default.dim,
        );
        let help = "How many Gaussians. The cube that holds them grows with their number.";
        form.edit(
            Field::new("modes", "Modes", help).integer(1, MAX_MODES).slider(1.0, 64.0),
            &mut self.modes,
            default.modes,
        );
        let help = "The last mode's weight over the first's.";
        form.edit(
            Field::new("ratio", "Weight ratio", help).scale(1e-3, 1e3).slider(0.1, 30.0),
            &mut self.ratio,
            default.ratio,
        );
        let help = "Each mode's variance, in every direction.";
        form.edit(
            Field::new("variance", "Variance", help).scale(1e-4, 1e4).advanced(),
            &mut self.variance,
            default.variance,
        );
        let help = "The seed that places the modes. The run's own seed leaves them where they are.";
        form.edit(
            Field::new("layout", "Layout", help).integer(0, 1_000_000).advanced(),
            &mut self.layout,
            default.layout,
        );
    }
}

impl TargetSettings for ManyModes {
    fn build(&self, _context: &BuildContext<'_>) -> Outcome<Target> {
        let mut rng = Stream::new(0).named("layout").at(self.layout).scalar();
        let half_width = self.modes as f64;
        let mut component = |_| {
            let mean = (0..self.dim).map(|_| rng.random_range(-half_width..half_width)).collect();
            Gaussian::diagonal(mean, vec![self.variance; self.dim])
        };
        let weights: Vec<f64> = (0..self.modes)
            .map(|index| self.ratio.powf(index as f64 / (self.modes - 1).max(1) as f64))
            .collect();
        Ok(Target::known(Gaussians(Mixture::new(
            (0..self.modes).map(&mut component).collect(),
            &weights,
        ))))
    }
}
