//! What PIS, DDS, DIS and CMCD share: their settings, a controlled path, and its training.
//!
//! Each works in coordinates where its Gaussian is standard.
//!
//! Noble et al. (2025), Appendices D and H.3.

mod control;
mod linear;
mod trainer;

pub use self::control::{Context, Node, Workspace};
pub use self::linear::{InitialLaw, Linear, Step};
use self::trainer::Trainer;
use super::stiffness::Stiffness;
use super::{RivalRecipe, rival_settings};
use crate::ground::halt::Outcome;
use crate::ground::math::frame::Frame;
use crate::ground::math::lanes::Row;
use crate::ground::math::random::LaneRng;
use crate::ground::settings::choice;
use crate::methods::gmm::Reference;
use crate::methods::nn::Network;
use crate::samplers::sampler::{Inputs, Sampler};

/// Standardising is the default once σ_π is this many times a coordinate's own spread.
const OFF_CENTRE: f64 = 4.0;

choice! {
    /// What training minimises.
    Divergence {
        LogVariance = "Log-variance",
        /// Differentiated through the path.
        ReverseKl = "Reverse KL",
    }
}

#[derive(Clone, Copy)]
pub struct VariationalConfig {
    pub loss: Divergence,
    pub sigma: f64,
    pub standardise: bool,
    pub target_informed: bool,
    pub scale_to_samples: bool,
    pub steps: usize,
    pub updates: usize,
    pub batch: usize,
    pub rate: f64,
    pub decay: bool,
    pub network: Network,
    pub width: usize,
    pub depth: usize,
}

rival_settings! {
    Variational over VariationalConfig;
    loss: Divergence = "Loss", "The variance of the log-weights, which the LRDS paper uses for every sampler, or the reverse KL, with gradients through the path.", choice::<Divergence>();
    sigma: f64 = "Spread σ", "The standard deviation of the Gaussian that it starts from or refers to. Left automatic, it is the best one for the reference samples.", scale(1e-30, 1e30);
    standardise: bool = "Standardise", "Shift and scale each coordinate by the reference samples, in place of one σ. Ours; it is on only for targets far from the origin or in unlike units.";
    target_informed: bool = "Target-informed", "Add NN(t) times the target's score to the network. CMCD's drift holds the score already.";
    scale_to_samples: bool = "Scale to samples", "Take the time grid and the network's scales from the modes' stiffness. Ours.";
    steps: usize = "Steps K", "Steps of a path.", integer(1, 2048);
    updates: usize = "Updates", "Steps of the optimiser.", integer(0, 10_000_000);
    batch: usize = "Batch", "Paths in each update, rounded up to a multiple of 64.", integer(1, 65_536);
    rate: f64 = "Learning rate", "Adam's rate.", scale(1e-8, 10.0);
    decay: bool = "Decay the rate", "Lower the rate to 0 along a cosine. Ours.";
    network: Network = "Network", "The paper's embeds time by 64 frequencies and uses GELU. Ours has 16 time features and uses SiLU.", choice::<Network>();
    width: usize = "Width", "Units in each hidden layer.", integer(1, 512);
    depth: usize = "Depth", "Hidden layers.", integer(1, 12);
}

/// How a loss reaches the paths.
#[derive(Clone, Copy)]
pub enum LossGradient {
    /// The gradient of Σ c log w, with the paths held fixed.
    Fixed(Row),
    /// The gradient of −Σ c log w, with the noise held fixed.
    Pathwise(Row),
}

/// A controlled Markov chain, for 64 paths at a time.
pub trait Dynamics: Send + Sync + 'static {
    /// Where along a path the network is evaluated.
    fn nodes(&self) -> &[Node];

    /// How many parameters it has besides the network's. They start at 0.
    fn own_parameters(&self) -> usize {
        0
    }

    /// Draws the workspace's states or, with no `rng`, takes them as they are. Returns log w short of
    /// log γ at the end.
    fn walk(
        &self,
        context: Context<'_>,
        workspace: &mut Workspace,
        rng: Option<&mut LaneRng>,
    ) -> Outcome<Row>;

    /// Fills in the earlier states from the last, by the target's own process.
    fn noise(
        &self,
        context: Context<'_>,
        workspace: &mut Workspace,
        rng: &mut LaneRng,
    ) -> Outcome<()>;

    /// Differentiates the last walk, by [`Workspace::backward`] and into `own_gradient`.
    fn differentiate(
        &self,
        context: Context<'_>,
        workspace: &mut Workspace,
        loss_gradient: LossGradient,
        own_gradient: &mut [f32],
    ) -> Outcome<()>;
}

/// What a sampler's dynamics are made from.
pub struct Setup {
    pub config: VariationalConfig,
    pub stiffness: Stiffness,
}

impl Setup {
    /// The scales of the network where noise of variance `left` is still to be removed. A score
    /// there has size 1/√(v + left), and is the target's own times v/(v + left).
    pub fn node(&self, left: f64) -> Node {
        let v = self.stiffness.variance;
        match self.config.scale_to_samples {
            true => {
                Node { output: (v + left).sqrt().recip() as f32, gate: (v / (v + left)) as f32 }
            }
            false => Node { output: 1.0, gate: 1.0 },
        }
    }
}

/// What sets CMCD's defaults apart.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Centre {
    InitialLaw,
    Mean,
}

impl Variational {
    pub fn config(&self, reference: &Reference, centre: Centre) -> VariationalConfig {
        // σ_π² = (|m|² + Σ Γ²)/d, the σ of least KL from the samples' Gaussian.
        let Frame { centre: mean, scale } = &reference.frame;
        let offsets = mean.iter().filter(|_| centre == Centre::InitialLaw);
        let sigma = (offsets.chain(scale).map(|value| value * value).sum::<f64>()
            / scale.len() as f64)
            .sqrt();
        let ours = VariationalConfig {
            loss: Divergence::LogVariance,
            sigma,
            standardise: self.sigma.is_none()
                && scale.iter().any(|spread| sigma > OFF_CENTRE * spread),
            target_informed: centre == Centre::InitialLaw,
            scale_to_samples: true,
            steps: 100,
            updates: 600,
            batch: 128,
            rate: 4e-3,
            decay: true,
            network: Network::Compact,
            width: 64,
            depth: 3,
        };
        self.overriding(match self.recipe {
            RivalRecipe::Interactive => ours,
            RivalRecipe::Paper => VariationalConfig {
                standardise: false,
                scale_to_samples: false,
                steps: if centre == Centre::Mean { 128 } else { 100 },
                updates: 4096,
                batch: 2048,
                rate: 3e-4,
                decay: false,
                network: Network::Fourier,
                ..ours
            },
        })
    }

    pub fn start<D: Dynamics>(
        &self,
        inputs: Inputs,
        centre: Centre,
        dynamics: fn(&Setup) -> D,
    ) -> Outcome<Box<dyn Sampler>> {
        Ok(Box::new(self.trainer(inputs, centre, dynamics)?))
    }

    fn trainer<D: Dynamics>(
        &self,
        inputs: Inputs,
        centre: Centre,
        dynamics: fn(&Setup) -> D,
    ) -> Outcome<Trainer<D>> {
        let mut config = self.config(&inputs.reference, centre);
        let mut frame = inputs.reference.frame.clone();
        config.target_informed &= centre == Centre::InitialLaw;
        if !config.standardise {
            frame.scale.fill(config.sigma);
            frame
                .centre
                .iter_mut()
                .filter(|_| centre == Centre::InitialLaw)
                .for_each(|mean| *mean = 0.0);
        }
        let setup = Setup { config, stiffness: Stiffness::measure(&inputs, &frame)? };
        Trainer::new(inputs, frame, dynamics(&setup), &setup)
    }
}

#[cfg(test)]
mod tests;
