//! A linear chain with a control added: y' = growth y + drift u + deviation ε.
//!
//! Against the chain with u = 0, a step has the log-ratio ½ w |u|² + √w u·ε, where
//! w = drift²/deviation².
//!
//! Noble et al. (2025), equations (7) and (8), and Appendices D.3 and D.4.

use super::{Context, Dynamics, LossGradient, Node, Workspace};
use crate::ground::halt::Outcome;
use crate::ground::math::gaussian::standard_log_density;
use crate::ground::math::lanes::{Row, add_scaled, vectorized};
use crate::ground::math::random::LaneRng;

pub struct Step {
    pub growth: f64,
    pub drift: f64,
    pub deviation: f64,
    /// The target's process goes back by y = gain y' + spread ε, as `[gain, spread]`.
    pub noising: [f64; 2],
}

/// Where paths start, and what the uncontrolled chain stands for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum InitialLaw {
    /// From 0; uncontrolled, they end in N(0, I).
    Point,
    /// From N(0, I), which the uncontrolled chain keeps.
    Stationary,
    /// From N(0, I); the uncontrolled step is the noising kernel, read backwards. The control is
    /// then the whole score, and so starts as that of N(0, I).
    Prior,
}

pub struct Linear {
    pub initial_law: InitialLaw,
    pub steps: Vec<Step>,
    pub nodes: Vec<Node>,
}

impl Dynamics for Linear {
    fn nodes(&self) -> &[Node] {
        &self.nodes
    }

    fn walk(
        &self,
        context: Context<'_>,
        workspace: &mut Workspace,
        mut rng: Option<&mut LaneRng>,
    ) -> Outcome<Row> {
        match (&mut rng, self.initial_law) {
            (None, _) => {}
            (Some(_), InitialLaw::Point) => workspace.states[0].fill(Row::ZERO),
            (Some(rng), _) => rng.fill_normal(&mut workspace.states[0]),
        }
        let mut log_weight = Row::ZERO;
        for (k, step) in self.steps.iter().enumerate() {
            let [growth, drift, deviation] =
                [step.growth, step.drift, step.deviation].map(|value| value as f32);
            let root = drift / deviation;
            workspace.steer(context, k)?;
            let (earlier, later) = workspace.states.split_at_mut(k + 1);
            let state = &earlier[k];
            let next = &mut later[0];
            let control = &mut workspace.controls[k];
            let noise = &mut workspace.noises[k];
            if self.initial_law == InitialLaw::Prior {
                add_scaled(control, state, -1.0);
                log_weight += (state.len() as f64 * step.growth.ln()) as f32;
            }
            let is_drawn = rng.as_mut().map(|rng| rng.fill_normal(noise)).is_some();
            vectorized!(for (i, &control) in control.iter().enumerate() {
                let mean = state[i] * growth + control * drift;
                if is_drawn {
                    next[i] = mean + noise[i] * deviation;
                } else {
                    noise[i] = (next[i] - mean) / deviation;
                }
                log_weight -= control * (control * (0.5 * root * root) + noise[i] * root);
            });
        }
        let known = if self.initial_law == InitialLaw::Prior { 0 } else { self.steps.len() };
        Ok(log_weight - standard_log_density(&workspace.states[known]))
    }

    fn noise(
        &self,
        _context: Context<'_>,
        workspace: &mut Workspace,
        rng: &mut LaneRng,
    ) -> Outcome<()> {
        for (k, step) in self.steps.iter().enumerate().rev() {
            let (earlier, later) = workspace.states.split_at_mut(k + 1);
            let [gain, spread] = step.noising;
            rng.fill_normal(&mut earlier[k]);
            vectorized!(for (value, &later) in earlier[k].iter_mut().zip(&later[0]) {
                *value = later * gain as f32 + *value * spread as f32;
            });
        }
        Ok(())
    }

    fn differentiate(
        &self,
        context: Context<'_>,
        workspace: &mut Workspace,
        loss_gradient: LossGradient,
        _own: &mut [f32],
    ) -> Outcome<()> {
        let last = self.steps.len();
        let is_prior = self.initial_law == InitialLaw::Prior;
        let mut adjoint = Vec::new();
        if let LossGradient::Pathwise(share) = loss_gradient {
            workspace.score(context, last)?;
            let ends = workspace.scores[last].iter().zip(&workspace.states[last]);
            adjoint
                .extend(ends.map(|(&score, &end)| -(score + end * f32::from(!is_prior)) * share));
        }
        for (k, step) in self.steps.iter().enumerate().rev() {
            let root = (step.drift / step.deviation) as f32;
            match loss_gradient {
                LossGradient::Fixed(coefficients) => {
                    vectorized!(for (delta, &noise) in
                        workspace.delta.iter_mut().zip(&workspace.noises[k])
                    {
                        *delta = noise * coefficients * -root;
                    });
                    workspace.backward(context, k, None);
                }
                // Σ √w u·ε has mean 0, so the loss leaves it out.
                LossGradient::Pathwise(share) => {
                    vectorized!(for (i, delta) in workspace.delta.iter_mut().enumerate() {
                        *delta = workspace.controls[k][i] * share * (root * root)
                            + adjoint[i] * step.drift as f32;
                        adjoint[i] = adjoint[i] * step.growth as f32 - *delta * f32::from(is_prior);
                    });
                    workspace.backward(context, k, Some(&mut adjoint));
                }
            }
        }
        Ok(())
    }
}
