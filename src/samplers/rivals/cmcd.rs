//! Controlled Monte Carlo diffusions (Vargas, Padhy, Blessing and Nüsken, 2024): Langevin steps
//! along the geometric path, with a control n that is added forwards and taken away backwards.
//!
//! With s_k the score at level k and h_k a step's length, which is learnt too:
//!
//! forwards   y' = y + h (s_k + n_k)(y) + √(2h) ε
//! backwards  y = y' + h (s_{k+1} − n_{k+1})(y') − √(2h) r
//!
//! The kernels and losses follow Noble et al. (2025), Appendix D.5, equations (39) to (42).

use super::shared_settings;
use super::variational::{
    Centre, Context, Dynamics, LossGradient, Node, Setup, Variational, Workspace,
};
use crate::ground::halt::Outcome;
use crate::ground::math::gaussian::standard_log_density;
use crate::ground::math::lanes::{Row, add_scaled, vectorized};
use crate::ground::math::random::LaneRng;
use crate::methods::gmm::{Family, Reference};
use crate::samplers::sampler::{Inputs, Sampler, SamplerSettings};

/// The paper's T, which the steps' lengths start from where that is stable.
const DURATION: f64 = 10.0;
/// log h is its first value plus this times its parameter.
const PACE: f32 = 3.0;

shared_settings! {
    /// Controlled Monte Carlo diffusions.
    Cmcd(Variational)
}

impl SamplerSettings for Cmcd {
    fn name(&self) -> &'static str {
        "cmcd"
    }

    fn provenance(&self) -> &'static str {
        "Steered Langevin steps from the samples' Gaussian, with learnt step lengths."
    }

    fn resolve(&mut self, _family: Family, reference: &Reference) {
        self.0.pin(self.0.config(reference, Centre::Mean));
    }

    fn start(&self, inputs: Inputs) -> Outcome<Box<dyn Sampler>> {
        self.0.start(inputs, Centre::Mean, dynamics)
    }
}

pub(super) struct Langevin {
    betas: Vec<f32>,
    /// Each h before training.
    lengths: Vec<f32>,
    nodes: Vec<Node>,
}

pub(super) fn dynamics(setup: &Setup) -> Langevin {
    let count = setup.config.steps;
    let is_scaled = setup.config.scale_to_samples;
    let ratio = setup.stiffness.steepest.max(2.0);
    let beta = |k: usize| {
        let time = k as f64 / count as f64;
        if is_scaled { (ratio.powf(time) - 1.0) / (ratio - 1.0) } else { time }
    };
    // A Langevin step longer than 2/precision blows up.
    let length = |k: usize| {
        let stable = 0.5 / (1.0 + beta((k + 1).min(count)) * (ratio - 1.0));
        (stable * if is_scaled { 0.4 } else { 1.0 }).min(0.5 * DURATION / count as f64)
    };
    // The control must be able to carry a point across the target in a part of the steps.
    let node = |k: usize| Node {
        output: if is_scaled { (count as f64 * length(k)).sqrt().recip() as f32 } else { 1.0 },
        gate: 0.0,
    };
    Langevin {
        betas: (0..=count).map(|k| beta(k) as f32).collect(),
        lengths: (0..count).map(|k| length(k) as f32).collect(),
        nodes: (0..=count).map(node).collect(),
    }
}

impl Langevin {
    fn length(&self, context: Context<'_>, k: usize) -> f32 {
        self.lengths[k] * (PACE * context.own_parameters()[k]).exp()
    }

    fn visit(context: Context<'_>, workspace: &mut Workspace, k: usize) -> Outcome<()> {
        workspace.score(context, k)?;
        workspace.steer(context, k)
    }

    /// s_k + sign × n_k, in coordinate `i`.
    #[inline(always)]
    fn drift(&self, workspace: &Workspace, k: usize, i: usize, sign: f32) -> Row {
        workspace.scores[k][i] * self.betas[k] - workspace.states[k][i] * (1.0 - self.betas[k])
            + workspace.controls[k][i] * sign
    }

    /// r = ε + √(h/2) (s_k + n_k + s_{k+1} − n_{k+1}), given that root.
    #[inline(always)]
    fn backward_noise(&self, workspace: &Workspace, k: usize, i: usize, root: f32) -> Row {
        workspace.noises[k][i]
            + (self.drift(workspace, k, i, 1.0) + self.drift(workspace, k + 1, i, -1.0)) * root
    }
}

impl Dynamics for Langevin {
    fn nodes(&self) -> &[Node] {
        &self.nodes
    }

    fn own_parameters(&self) -> usize {
        self.lengths.len()
    }

    fn walk(
        &self,
        context: Context<'_>,
        workspace: &mut Workspace,
        mut rng: Option<&mut LaneRng>,
    ) -> Outcome<Row> {
        rng.iter_mut().for_each(|rng| rng.fill_normal(&mut workspace.states[0]));
        Self::visit(context, workspace, 0)?;
        let dim = workspace.delta.len();
        let mut log_weight = -standard_log_density(&workspace.states[0]);
        for k in 0..self.lengths.len() {
            let length = self.length(context, k);
            let root = (0.5 * length).sqrt();
            let is_drawn =
                rng.as_mut().map(|rng| rng.fill_normal(&mut workspace.noises[k])).is_some();
            vectorized!(for i in 0..dim {
                let mean = workspace.states[k][i] + self.drift(workspace, k, i, 1.0) * length;
                if is_drawn {
                    workspace.states[k + 1][i] = mean + workspace.noises[k][i] * (2.0 * root);
                } else {
                    workspace.noises[k][i] = (workspace.states[k + 1][i] - mean) / (2.0 * root);
                }
            });
            Self::visit(context, workspace, k + 1)?;
            vectorized!(for i in 0..dim {
                let noise = workspace.noises[k][i];
                let back = self.backward_noise(workspace, k, i, root);
                log_weight += (noise - back) * (noise + back) * 0.5;
            });
        }
        Ok(log_weight)
    }

    fn noise(
        &self,
        context: Context<'_>,
        workspace: &mut Workspace,
        rng: &mut LaneRng,
    ) -> Outcome<()> {
        for k in (0..self.lengths.len()).rev() {
            let length = self.length(context, k);
            Self::visit(context, workspace, k + 1)?;
            rng.fill_normal(&mut workspace.noises[k]);
            vectorized!(for i in 0..workspace.delta.len() {
                workspace.states[k][i] = workspace.states[k + 1][i]
                    + self.drift(workspace, k + 1, i, -1.0) * length
                    + workspace.noises[k][i] * (2.0 * length).sqrt();
            });
        }
        Ok(())
    }

    fn differentiate(
        &self,
        context: Context<'_>,
        workspace: &mut Workspace,
        loss_gradient: LossGradient,
        own: &mut [f32],
    ) -> Outcome<()> {
        match loss_gradient {
            LossGradient::Fixed(coefficients) => {
                self.differentiate_fixed(context, workspace, coefficients, own)
            }
            LossGradient::Pathwise(share) => {
                self.differentiate_pathwise(context, workspace, share, own)?
            }
        }
        Ok(())
    }
}

impl Langevin {
    /// log w holds ½|ε|² − ½|r|² for each step, and with the path fixed both depend on n and h.
    fn differentiate_fixed(
        &self,
        context: Context<'_>,
        workspace: &mut Workspace,
        coefficients: Row,
        own: &mut [f32],
    ) {
        for k in 0..self.nodes.len() {
            workspace.delta.fill(Row::ZERO);
            if k > 0 {
                let root = (0.5 * self.length(context, k - 1)).sqrt();
                vectorized!(for i in 0..workspace.delta.len() {
                    workspace.delta[i] =
                        self.backward_noise(workspace, k - 1, i, root) * coefficients * root;
                });
            }
            if let Some(own) = own.get_mut(k) {
                let root = (0.5 * self.length(context, k)).sqrt();
                let mut slope = Row::ZERO;
                vectorized!(for i in 0..workspace.delta.len() {
                    let noise = workspace.noises[k][i];
                    let back = self.backward_noise(workspace, k, i, root);
                    slope -= noise * (noise * 0.5 + self.drift(workspace, k, i, 1.0) * root)
                        + back * (self.drift(workspace, k + 1, i, -1.0) * root - back * 0.5);
                    workspace.delta[i] -= noise * coefficients * root;
                });
                *own = PACE * (slope * coefficients).sum();
            }
            workspace.backward(context, k, None);
        }
    }

    /// The loss is Σ ½|r|² − log γ(y_K). Its authors differentiate the score in the drift, and so
    /// does this, by Hessian-vector products.
    fn differentiate_pathwise(
        &self,
        context: Context<'_>,
        workspace: &mut Workspace,
        share: Row,
        own: &mut [f32],
    ) -> Outcome<()> {
        let last = self.lengths.len();
        let mut adjoint: Vec<Row> =
            workspace.scores[last].iter().map(|&score| -score * share).collect();
        // The loss's gradient in s_k, and the Hessian's product with it.
        let [mut pushed, mut product] = [(); 2].map(|()| vec![Row::ZERO; adjoint.len()]);
        for k in (0..=last).rev() {
            workspace.delta.fill(Row::ZERO);
            if k < last {
                let length = self.length(context, k);
                let mut slope = Row::ZERO;
                let root = (0.5 * length).sqrt();
                vectorized!(for (i, &later) in adjoint.iter().enumerate() {
                    let noise = workspace.noises[k][i];
                    let back = self.backward_noise(workspace, k, i, root);
                    slope += later * (self.drift(workspace, k, i, 1.0) * length + noise * root)
                        + back * (back - noise) * share * 0.5;
                    workspace.delta[i] = later * length + back * share * root;
                });
                own[k] = PACE * slope.sum();
            }
            pushed.copy_from_slice(&workspace.delta);
            if k > 0 {
                let root = (0.5 * self.length(context, k - 1)).sqrt();
                vectorized!(for (i, pushed) in pushed.iter_mut().enumerate() {
                    let back = self.backward_noise(workspace, k - 1, i, root) * share * root;
                    *pushed += back;
                    workspace.delta[i] -= back;
                });
                workspace.scorer.curvature(
                    context.target,
                    &workspace.states[k],
                    &pushed,
                    &mut product,
                )?;
                add_scaled(&mut adjoint, &product, self.betas[k]);
                add_scaled(&mut adjoint, &pushed, self.betas[k] - 1.0);
            }
            workspace.backward(context, k, Some(&mut adjoint));
        }
        Ok(())
    }
}
