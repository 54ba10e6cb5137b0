//! The φ⁴ chain, pinned to 0 beyond both ends:
//! log γ = −β [ (ad/2) Σ (φ_i − φ_{i−1})² + (1/(ad)) Σ ((1 − φ_i²)²/4 + h φ_i) ].
//!
//! Noble et al. (2025), Appendix H.1, equation (51), after Gabrié et al. (2022); here h φ_i is also
//! divided by ad. The Laplace estimates are equation (52).

use serde::{Deserialize, Serialize};

use super::transfer::Chain;
use super::{
    Approximation, BuildContext, DrawingHints, Exact, KnownModes, Target, TargetSettings, Truth,
};
use crate::ground::density::VectorDensity;
use crate::ground::halt::{Interrupt, Outcome};
use crate::ground::math::lanes::{PACK, Pack, vectorized};
use crate::ground::math::points::Points;
use crate::ground::settings::{Field, Form, Settings};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Phi4 {
    pub dim: usize,
    pub a: f64,
    pub beta: f64,
    pub h: f64,
}

impl Default for Phi4 {
    fn default() -> Self {
        Self { dim: 32, a: 0.1, beta: 20.0, h: 0.002 }
    }
}

impl Settings for Phi4 {
    fn describe(&mut self, form: &mut dyn Form) {
        let default = Self::default();
        let help = "The external field. Above 0 it favours the negative phase.";
        form.edit(
            Field::new("h", "Field h", help).real(-1.0, 1.0, 2e-5).slider(-0.005, 0.005),
            &mut self.h,
            default.h,
        );
        let help =
            "The inverse temperature. The higher it is, the higher the barrier between the phases.";
        form.edit(
            Field::new("beta", "Coldness β", help).scale(0.1, 1000.0).slider(5.0, 60.0),
            &mut self.beta,
            default.beta,
        );
        let help =
            "How strongly neighbouring sites hold together. Above 1/π there is only one phase.";
        form.edit(
            Field::new("a", "Stiffness a", help).scale(0.01, 10.0).advanced(),
            &mut self.a,
            default.a,
        );
        form.edit(
            Field::new("dim", "Sites d", "The number of sites in the chain.")
                .integer(1, 256)
                .advanced(),
            &mut self.dim,
            default.dim,
        );
    }
}

impl TargetSettings for Phi4 {
    fn build(&self, _context: &BuildContext<'_>) -> Outcome<Target> {
        let spacing = self.a * self.dim as f64;
        let chain = FieldChain {
            dim: self.dim,
            stiffness: self.beta * spacing,
            depth: self.beta / spacing,
            h: self.h,
        };
        Ok(Target {
            drawing: DrawingHints { is_field: true, ..DrawingHints::default() },
            ..Target::known(chain)
        })
    }
}

/// log γ = −(stiffness/2) Σ (φ_i − φ_{i−1})² − depth Σ ((1 − φ_i²)²/4 + h φ_i)
struct FieldChain {
    dim: usize,
    stiffness: f64,
    depth: f64,
    h: f64,
}

impl FieldChain {
    fn energy(&self, field: &[f64]) -> f64 {
        let batch: Vec<Pack> = field.iter().copied().map(Pack::splat).collect();
        -self.log_density(&batch, None, &mut Vec::new()).0[0]
    }

    /// The pivots of the energy's tridiagonal Hessian, with `curvature` for a site's own
    /// second derivative. Their product is its determinant.
    fn pivots(&self, field: &[f64], curvature: impl Fn(f64) -> f64) -> Vec<f64> {
        let mut previous = f64::INFINITY;
        let pivot = |&phi: &f64| {
            previous = 2.0 * self.stiffness + self.depth * curvature(phi)
                - self.stiffness.powi(2) / previous;
            previous
        };
        field.iter().map(pivot).collect()
    }

    /// The local maximum of γ reached from a flat field of this sign, by Newton steps
    /// with the curvature raised enough that every one goes downhill.
    fn peak(&self, sign: f64) -> Vec<f64> {
        let mut field = vec![sign; self.dim];
        for _ in 0..2000 {
            let pivots = self.pivots(&field, |phi| (3.0 * phi * phi).max(1.0));
            let site = |index: usize| field.get(index).copied().unwrap_or(0.0);
            let mut step = vec![0.0; self.dim];
            for i in 0..self.dim {
                let phi = field[i];
                let force = self.stiffness * (site(i.wrapping_sub(1)) + site(i + 1) - 2.0 * phi)
                    - self.depth * (phi.powi(3) - phi + self.h);
                step[i] =
                    (force + if i > 0 { self.stiffness * step[i - 1] } else { 0.0 }) / pivots[i];
            }
            for i in (0..self.dim - 1).rev() {
                step[i] += self.stiffness / pivots[i] * step[i + 1];
            }
            field.iter_mut().zip(&step).for_each(|(phi, step)| *phi += step);
            if step.iter().all(|step| step.abs() < 1e-12) {
                break;
            }
        }
        field
    }

    /// The weights by Laplace's method, without and with the Hessians' determinants. There
    /// are none unless each phase has a peak of its own.
    fn laplace(&self, peaks: &[Vec<f64>; 2]) -> Vec<Approximation> {
        let middle = self.dim / 2;
        let log_determinant = |peak: &[f64]| -> f64 {
            self.pivots(peak, |phi| 3.0 * phi * phi - 1.0).iter().map(|pivot| pivot.ln()).sum()
        };
        let by_height = self.energy(&peaks[1]) - self.energy(&peaks[0]);
        let by_volume = by_height + 0.5 * (log_determinant(&peaks[1]) - log_determinant(&peaks[0]));
        if peaks[0][middle] > -1e-3 || peaks[1][middle] < 1e-3 || by_volume.is_nan() {
            return Vec::new();
        }
        let estimate = |name: &'static str, log_ratio: f64| Approximation {
            name,
            weights: vec![1.0 / (1.0 + (-log_ratio).exp()), 1.0 / (1.0 + log_ratio.exp())],
        };
        vec![estimate("Laplace, order 0", by_height), estimate("Laplace, order 2", by_volume)]
    }
}

impl VectorDensity for FieldChain {
    fn dim(&self) -> usize {
        self.dim
    }

    fn log_density(
        &self,
        batch: &[Pack],
        mut gradient: Option<&mut [Pack]>,
        _scratch: &mut Vec<Pack>,
    ) -> Pack {
        vectorized!({
            let mut rise = batch[0];
            let mut energy = rise * rise * (0.5 * self.stiffness);
            for (site, &phi) in batch.iter().enumerate() {
                let next_rise = *batch.get(site + 1).unwrap_or(&Pack::ZERO) - phi;
                let well = phi * phi - 1.0;
                energy += next_rise * next_rise * (0.5 * self.stiffness)
                    + (well * well * 0.25 + phi * self.h) * self.depth;
                if let Some(gradient) = &mut gradient {
                    gradient[site] =
                        (next_rise - rise) * self.stiffness - (well * phi + self.h) * self.depth;
                }
                rise = next_rise;
            }
            -energy
        })
    }
}

impl KnownModes for FieldChain {
    fn names(&self) -> Vec<String> {
        vec!["negative".to_owned(), "positive".to_owned()]
    }

    fn starts(&self) -> Vec<Points> {
        [-1.0, 1.0].map(|sign| Points::from_rows(self.dim, [self.peak(sign)])).into()
    }

    fn assign(&self, batch: &[Pack], _scratch: &mut Vec<Pack>) -> [u16; PACK] {
        batch[self.dim / 2].0.map(|phi| u16::from(phi > 0.0))
    }
}

impl Truth for FieldChain {
    fn exact(&self, interrupt: &Interrupt) -> Outcome<Exact> {
        let peaks = [self.peak(-1.0), self.peak(1.0)];
        let chain = Chain {
            sites: self.dim,
            stiffness: self.stiffness,
            potential: &|phi| self.depth * ((1.0 - phi * phi).powi(2) / 4.0 + self.h * phi),
            // The wells' curvature is 2 depth; 5 depth also covers a field that shifts them.
            narrowest: (2.0 * self.stiffness + 5.0 * self.depth + self.depth.sqrt()).sqrt().recip(),
            extent: peaks.iter().flatten().fold(0.0, |extent, phi| phi.abs().max(extent)),
        };
        let (weights, log_z) = chain.sign_of_middle(interrupt)?;
        Ok(Exact { approximations: self.laplace(&peaks), ..Exact::new(weights.into(), log_z) })
    }
}
