//! The settings of the energy-based reference.

use crate::ground::settings::{choice, overrides};

choice! {
    /// Where maximum likelihood gets its negative samples.
    Negatives {
        /// The paper's choice: persistent chains at every level, swapping between levels.
        ReplicaExchange = "Replica exchange",
        Smc = "SMC",
        AnnealedLangevin = "Annealed Langevin",
        /// Diffusion recovery likelihood (Gao et al.): each level given the noisier one.
        Recovery = "Recovery likelihood",
        /// Diffusion-assisted EBM (Zhang et al.): the level is sampled too.
        DiffusionAssisted = "Diffusion-assisted",
    }
}

choice! {
    /// How the network's output becomes the tilt.
    Head {
        Scalar = "Scalar (ours)",
        /// The paper's NN(t, x̃)·x̃, with x̃ the standardised point.
        Dot = "Dot with x",
    }
}

/// Every choice that defines an energy-based reference, given its mixture.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct EnergyConfig {
    pub classifier_updates: usize,
    pub likelihood_updates: usize,
    pub negatives: Negatives,
    pub levels: usize,
    pub batch: usize,
    pub chains: usize,
    pub mcmc_steps: usize,
    pub kept_steps: usize,
    pub rate: f64,
    pub decay: bool,
    pub time_limit: f64,
    pub head: Head,
    pub frequencies: usize,
    pub bandwidth: f64,
    pub width: usize,
    pub depth: usize,
}

impl EnergyConfig {
    pub const OURS: Self = Self {
        classifier_updates: 5000,
        likelihood_updates: 0,
        negatives: Negatives::ReplicaExchange,
        levels: 24,
        batch: 512,
        chains: 32,
        mcmc_steps: 8,
        kept_steps: 1,
        rate: 5e-3,
        decay: true,
        time_limit: 0.0,
        head: Head::Scalar,
        frequencies: 48,
        bandwidth: 8.0,
        width: 64,
        depth: 3,
    };

    /// 200 epochs of 60,000 samples, ten batches of 32 at each of 101 levels in an update.
    pub const PAPER: Self = Self {
        classifier_updates: 0,
        likelihood_updates: 37_500,
        levels: 100,
        batch: 32_320,
        mcmc_steps: 32,
        kept_steps: 16,
        rate: 1e-3,
        decay: false,
        time_limit: 0.2,
        head: Head::Dot,
        frequencies: 0,
        width: 128,
        depth: 6,
        ..Self::OURS
    };
}

overrides! {
    /// Departures from the recipe's energy model and its training.
    EnergySettings {} over EnergyConfig, under "energy.";
    classifier_updates: usize = "Classifier updates", "Ours: first learn the tilt by telling noised reference samples from noised draws of the mixture. It needs no MCMC.", integer(0, 10_000_000);
    likelihood_updates: usize = "Likelihood updates", "Then, as in the paper, raise the likelihood at all noise levels. Each update runs MCMC, so it is far slower.", integer(0, 10_000_000);
    negatives: Negatives = "Negatives", "Where maximum likelihood gets its samples of the model. The paper uses replica exchange; the last two are the earlier schemes that it describes.", choice::<Negatives>();
    levels: usize = "Noise levels", "Levels of noise that the energy is trained at, besides none.", integer(1, 1024);
    batch: usize = "Data batch", "Noised reference samples in each update, over all levels.", integer(1, 1 << 20);
    chains: usize = "Chains per level", "MCMC chains for the negative samples, rounded up to a multiple of 16.", integer(1, 4096);
    mcmc_steps: usize = "MCMC steps", "Steps of those chains in each update. Under replica exchange, every eighth is a swap.", integer(1, 4096);
    kept_steps: usize = "Steps kept", "How many of the last steps serve as negative samples.", integer(1, 4096);
    rate: f64 = "Energy's rate", "Adam's rate for the energy.", scale(1e-8, 10.0);
    decay: bool = "Decay its rate", "Lower the rate to 0 along a cosine. Ours.";
    time_limit: f64 = "Time limit", "The paper's t_lim: at earlier times the mixture stays as noised as it is at this one. It needs the paper's step and schedule.", real(0.0, 1.0, 0.005);
    head: Head = "Output", "The paper's network gives a vector, whose product with the standardised point is the tilt. Ours gives the tilt itself.", choice::<Head>();
    frequencies: usize = "Frequencies", "Ours: random waves in x that the network also sees, each fading as the noise blurs it. They let it draw sharp shapes early.", integer(0, 512);
    bandwidth: f64 = "Bandwidth", "The highest of those frequencies, in radians for each standard deviation of the data.", scale(0.1, 1000.0);
    width: usize = "Energy's width", "Units in each hidden layer.", integer(1, 512);
    depth: usize = "Energy's depth", "Hidden layers.", integer(1, 12);
}
