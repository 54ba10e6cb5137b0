//! Any Gaussian mixture, given component by component.

use nalgebra::DMatrix;
use serde::{Deserialize, Serialize};

use super::gaussians::Gaussians;
use super::{BuildContext, MAX_DIM, MAX_FULL_DIM, MAX_MODES, Target, TargetSettings};
use crate::ground::halt::Outcome;
use crate::ground::math::gaussian::Gaussian;
use crate::ground::math::mixture::Mixture;
use crate::ground::settings::{Field, Form, Invalid, Settings};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Covariance {
    Isotropic(f64),
    Diagonal(Vec<f64>),
    Full(Vec<Vec<f64>>),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Component {
    pub weight: f64,
    pub mean: Vec<f64>,
    pub covariance: Covariance,
}

impl Default for Component {
    fn default() -> Self {
        Self { weight: 1.0, mean: vec![0.0, 0.0], covariance: Covariance::Isotropic(1.0) }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, rename = "Mixture")]
pub struct UserMixture {
    pub components: Vec<Component>,
}

impl Default for UserMixture {
    fn default() -> Self {
        let component = |weight: f64, mean: [f64; 2], covariance: Covariance| Component {
            weight,
            mean: mean.into(),
            covariance,
        };
        let components = vec![
            component(6.0, [-3.0, -1.5], Covariance::Full(vec![vec![0.2, 0.12], vec![0.12, 0.2]])),
            component(3.0, [3.0, -1.5], Covariance::Diagonal(vec![0.08, 0.25])),
            component(1.0, [0.0, 2.5], Covariance::Diagonal(vec![0.25, 0.06])),
        ];
        Self { components }
    }
}

impl Settings for UserMixture {
    fn describe(&mut self, form: &mut dyn Form) {
        for (index, component) in self.components.iter_mut().enumerate() {
            let field = |key: &str, label: &str, help: &'static str| {
                Field::new(format!("components.{index}.{key}"), format!("{label} {index}"), help)
            };
            let weight = field("weight", "Weight", "Weights are scaled to sum to 1.")
                .scale(1e-12, 1e12)
                .slider(0.1, 20.0);
            form.edit(Field { mode: Some(index), ..weight }, &mut component.weight, 1.0);
            let dim = component.mean.len();
            let mean =
                field("mean", "Mean", "The component's centre.").real(-1e12, 1e12, 0.02).advanced();
            form.list(&mean, &mut component.mean, &vec![0.0; dim], false);
            let variance = field("covariance", "Variance", "The variance along each coordinate.")
                .scale(1e-24, 1e24)
                .advanced();
            match &mut component.covariance {
                Covariance::Isotropic(value) => form.edit(variance, value, 1.0),
                Covariance::Diagonal(values) => {
                    form.list(&variance, values, &vec![1.0; dim], false)
                }
                Covariance::Full(rows) => {
                    for (row, values) in rows.iter_mut().enumerate() {
                        let help = "A row of the covariance, which must be symmetric and positive definite.";
                        let entries =
                            field(&format!("covariance.{row}"), &format!("Row {row} of Σ"), help)
                                .real(-1e24, 1e24, 0.005);
                        let identity: Vec<f64> =
                            (0..dim).map(|column| f64::from(column == row)).collect();
                        form.list(&entries.advanced(), values, &identity, false);
                    }
                }
            }
        }
    }

    fn check(&self) -> Result<(), Invalid> {
        let count = self.components.len();
        if !(1..=MAX_MODES).contains(&count) {
            return Err(Invalid::new(
                "components",
                format!("must hold from 1 to {MAX_MODES} components, not {count}"),
            ));
        }
        let dim = self.components[0].mean.len();
        for (index, component) in self.components.iter().enumerate() {
            let invalid = |key: &str, problem: String| {
                Invalid::new(format!("components.{index}.{key}"), problem)
            };
            let length = component.mean.len();
            if !(1..=MAX_DIM).contains(&length) {
                return Err(invalid(
                    "mean",
                    format!("must have from 1 to {MAX_DIM} coordinates, not {length}"),
                ));
            }
            if length != dim {
                return Err(invalid(
                    "mean",
                    format!("must have {dim} coordinates, as the first mean does, not {length}"),
                ));
            }
            component.covariance.check(dim).map_err(|problem| invalid("covariance", problem))?;
        }
        Ok(())
    }
}

impl Covariance {
    /// Σ_ij
    pub fn entry(&self, i: usize, j: usize) -> f64 {
        match self {
            Self::Full(rows) => rows.get(i).and_then(|row| row.get(j)).copied().unwrap_or(0.0),
            _ if i != j => 0.0,
            Self::Isotropic(variance) => *variance,
            Self::Diagonal(variances) => variances.get(i).copied().unwrap_or(0.0),
        }
    }

    fn check(&self, dim: usize) -> Result<(), String> {
        let rows = match self {
            Self::Diagonal(values) if values.len() != dim => {
                return Err(format!(
                    "must have {dim} variances, one for each coordinate, not {}",
                    values.len()
                ));
            }
            Self::Isotropic(_) | Self::Diagonal(_) => return Ok(()),
            Self::Full(rows) => rows,
        };
        if dim > MAX_FULL_DIM {
            return Err(format!("can be full in at most {MAX_FULL_DIM} dimensions, not {dim}"));
        }
        if rows.len() != dim || rows.iter().any(|row| row.len() != dim) {
            return Err(format!("must have {dim} rows of {dim} numbers"));
        }
        for (i, j) in (0..dim).flat_map(|i| (0..i).map(move |j| (i, j))) {
            if (rows[i][j] - rows[j][i]).abs() > 1e-6 * (rows[i][i] * rows[j][j]).abs().sqrt() {
                return Err(format!(
                    "must be symmetric, but row {i} has {} where row {j} has {}",
                    rows[i][j], rows[j][i]
                ));
            }
        }
        symmetric(rows).cholesky().map(drop).ok_or_else(|| "must be positive definite".to_owned())
    }
}

fn symmetric(rows: &[Vec<f64>]) -> DMatrix<f64> {
    DMatrix::from_fn(rows.len(), rows.len(), |i, j| f64::midpoint(rows[i][j], rows[j][i]))
}

impl TargetSettings for UserMixture {
    fn build(&self, _context: &BuildContext<'_>) -> Outcome<Target> {
        let gaussian = |component: &Component| {
            let mean = component.mean.clone();
            match &component.covariance {
                Covariance::Isotropic(variance) => {
                    Gaussian::diagonal(mean, vec![*variance; component.mean.len()])
                }
                Covariance::Diagonal(variances) => Gaussian::diagonal(mean, variances.clone()),
                Covariance::Full(rows) => Gaussian::full(mean, symmetric(rows)),
            }
        };
        let weights: Vec<f64> = self.components.iter().map(|component| component.weight).collect();
        Ok(Target::known(Gaussians(Mixture::new(
            self.components.iter().map(gaussian).collect(),
            &weights,
        ))))
    }
}
