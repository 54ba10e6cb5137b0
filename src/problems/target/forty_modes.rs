//! The benchmark of forty equal Gaussians in the plane (Midgley et al., "Flow annealed
//! importance sampling bootstrap", 2023).

use serde::{Deserialize, Serialize};

use super::gaussians::Gaussians;
use super::{BuildContext, Target, TargetSettings};
use crate::ground::halt::Outcome;
use crate::ground::math::gaussian::Gaussian;
use crate::ground::math::mixture::Mixture;
use crate::ground::settings::{Field, Form, Settings};

/// The benchmark's own layout: PyTorch's first 80 uniforms under seed 0, scaled to [−40, 40].
const MEANS: [[f64; 2]; 40] = [
    [-0.2995, 21.4577],
    [-32.9218, -29.4376],
    [-15.4062, 10.7263],
    [-0.7925, 31.7156],
    [-3.5498, 10.5845],
    [-12.0885, -7.8626],
    [-38.2139, -26.4913],
    [-16.4889, 1.4817],
    [15.8134, 24.0009],
    [-27.1176, -17.4185],
    [14.5287, 33.2155],
    [-8.2320, 29.9325],
    [-6.4473, 4.2326],
    [36.2190, -37.1068],
    [-25.1815, -10.1266],
    [-15.5920, 34.5600],
    [-25.9272, -18.4133],
    [-27.9456, -37.4624],
    [-23.3496, 34.3839],
    [17.8487, 19.3869],
    [2.1037, -20.5073],
    [6.7674, -37.3478],
    [-28.9026, -20.6212],
    [25.2375, 23.4528],
    [-17.7398, -1.4433],
    [25.5824, 39.7653],
    [15.8753, 5.4037],
    [26.8195, -23.5521],
    [7.4538, -31.0122],
    [-27.7234, -20.6633],
    [18.0989, 16.0864],
    [-23.6941, 12.0843],
    [21.9589, -5.0487],
    [1.5273, 9.2682],
    [24.8151, 38.4078],
    [-30.8249, -14.6588],
    [15.7204, 33.1420],
    [34.8083, 35.2943],
    [7.9606, -34.7833],
    [3.6797, -25.0242],
];

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct FortyModes {
    pub std: f64,
}

impl Default for FortyModes {
    fn default() -> Self {
        Self { std: 1.313_26 }
    }
}

impl Settings for FortyModes {
    fn describe(&mut self, form: &mut dyn Form) {
        let help = "Each mode's standard deviation. The original benchmark has 1.31326; some papers use 1.";
        let field = Field::new("std", "Width", help).scale(1e-2, 1e2).slider(0.3, 5.0);
        form.edit(field, &mut self.std, Self::default().std);
    }
}

impl TargetSettings for FortyModes {
    fn build(&self, _context: &BuildContext<'_>) -> Outcome<Target> {
        let components =
            MEANS.map(|mean| Gaussian::diagonal(mean.into(), vec![self.std.powi(2); 2]));
        Ok(Target::known(Gaussians(Mixture::new(components.into(), &[1.0; 40]))))
    }
}
