//! How a target is best drawn. None of it affects a result.

use serde::{Deserialize, Serialize};

use crate::ground::settings::Invalid;

#[derive(Clone, Debug, Default)]
pub struct DrawingHints {
    /// The corners of the region to draw, if the target has one of its own.
    pub canvas: Option<[[f64; 2]; 2]>,
    /// Whether the coordinates are the sites of a chain, best drawn as a profile.
    pub is_field: bool,
    pub portrait: Option<Portrait>,
}

/// A picture of the results in the target's own terms. A model's data are drawn without one.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub enum Portrait {
    /// The coordinates are the x and y of some places on a map, which also has these fixed ones.
    Positions {
        #[serde(default)]
        anchors: Vec<(f64, f64)>,
    },
    /// They are the x and y of particles, which are bonded if they are nearer than this.
    Clusters { bond: f64 },
    /// They are the sites of a square lattice, row by row.
    Tiles,
    /// The log-density is minus an energy over the parameter of this name.
    FreeEnergies { temperature: String },
}

/// The most places or particles in a picture.
const MAX_PARTICLES: usize = 64;

impl Portrait {
    pub fn check(
        &self,
        dim: usize,
        parameter: impl Fn(&str) -> Option<f64>,
    ) -> Result<(), Invalid> {
        let problem = match self {
            Self::Positions { .. } | Self::Clusters { .. }
                if !dim.is_multiple_of(2) || dim > 2 * MAX_PARTICLES =>
            {
                format!(
                    "needs the x and y of at most {MAX_PARTICLES} points, and there are {dim} coordinates"
                )
            }
            Self::Positions { anchors }
                if anchors.len() > MAX_PARTICLES
                    || anchors.iter().any(|(x, y)| !(x + y).is_finite()) =>
            {
                format!("takes at most {MAX_PARTICLES} anchors, all finite")
            }
            Self::Clusters { bond } if !(bond.is_finite() && *bond > 0.0) => {
                "needs a `bond` above 0".to_owned()
            }
            Self::Tiles if dim.isqrt().pow(2) != dim => {
                format!("needs a square number of coordinates, not {dim}")
            }
            Self::FreeEnergies { temperature } if parameter(temperature).is_none() => {
                format!(
                    "names the temperature `{temperature}`, which is not one of the `parameters`"
                )
            }
            _ => return Ok(()),
        };
        Err(Invalid::new("portrait", problem))
    }
}
