//! MALA, random-walk Metropolis and HMC: chains started in every mode, and left to run.
//!
//! MALA: Noble et al. (2025), Algorithm 5 and Appendix I.3. Random walk: Metropolis et al. (1953).
//! HMC: Neal, "MCMC using Hamiltonian dynamics" (2011).

use super::markov::{ChainPlan, Ensemble, Markov};
use super::{RivalRecipe, rival_settings, shared_settings};
use crate::ground::halt::Outcome;
use crate::ground::math::lanes::PACK;
use crate::ground::math::points::Points;
use crate::methods::gmm::{Family, Reference};
use crate::methods::mcmc::Kernel;
use crate::samplers::chains::{LocalChains, McmcSettings};
use crate::samplers::sampler::{Inputs, Sampler, SamplerSettings};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Proposal {
    Langevin,
    RandomWalk,
    Hamiltonian,
}

#[derive(Clone, Copy)]
pub struct LocalConfig {
    chains_per_mode: usize,
    warmup: usize,
    thin: usize,
    acceptance: f64,
    leapfrog_steps: usize,
    precondition: bool,
}

rival_settings! {
    Local over LocalConfig;
    chains_per_mode: usize = "Chains per mode", "Chains started in each mode.", integer(1, 1024);
    warmup: usize = "Warm-up steps", "Steps thrown away while the proposals adapt.", integer(20, 1_000_000);
    thin: usize = "Thinning", "Steps from one kept draw to the next.", integer(1, 10_000);
    acceptance: f64 = "Acceptance goal", "The share of accepted proposals that the step size is tuned for.", real(0.05, 0.95, 0.002);
    leapfrog_steps: usize = "Leapfrog steps", "In each proposal of HMC. The other two take one.", integer(1, 1024);
    precondition: bool = "Precondition", "Shape the proposals like each mode. Ours: the paper's chains do not.";
}

impl Local {
    fn config(&self, proposal: Proposal) -> LocalConfig {
        let (thin, acceptance, leapfrog_steps) = match proposal {
            Proposal::Langevin => (8, 0.6, 1),
            Proposal::RandomWalk => (64, 0.3, 1),
            Proposal::Hamiltonian => (1, 0.8, 8),
        };
        let ours = LocalConfig {
            chains_per_mode: 2 * PACK,
            warmup: 1024,
            thin,
            acceptance,
            leapfrog_steps,
            precondition: true,
        };
        let config = self.overriding(match self.recipe {
            RivalRecipe::Interactive => ours,
            RivalRecipe::Paper => LocalConfig {
                chains_per_mode: 4,
                warmup: 8192,
                thin: 1,
                acceptance: 0.7,
                precondition: false,
                ..ours
            },
        });
        if proposal == Proposal::Hamiltonian {
            config
        } else {
            LocalConfig { leapfrog_steps, ..config }
        }
    }

    fn start(&self, inputs: Inputs, proposal: Proposal) -> Outcome<Box<dyn Sampler>> {
        let config = self.config(proposal);
        let settings = McmcSettings {
            kernel: Some(if proposal == Proposal::RandomWalk {
                Kernel::Rwmh
            } else {
                Kernel::Mala
            }),
            chains_per_mode: Some(config.chains_per_mode),
            warmup: Some(config.warmup),
            acceptance: Some(config.acceptance),
            precondition: Some(config.precondition),
            ..McmcSettings::default()
        };
        let modes = inputs.starts.len();
        let plan = ChainPlan {
            dim: inputs.density.dim(),
            chains: modes * config.chains_per_mode,
            step_cost: modes
                * config.chains_per_mode.next_multiple_of(PACK)
                * config.leapfrog_steps,
            warmup: config.warmup,
            thin: config.thin,
        };
        Ok(Markov::start(
            LocalChains::new(
                inputs.density,
                &inputs.starts,
                &settings,
                config.leapfrog_steps,
                inputs.chain_stream,
            )?,
            plan,
        ))
    }
}

impl Ensemble for LocalChains {
    fn run(&mut self, draws: usize, thin: usize) -> Outcome<Vec<Points>> {
        self.run(draws, thin)
    }
}

shared_settings! {
    /// The Metropolis-adjusted Langevin algorithm.
    Mala(Local)
}

impl SamplerSettings for Mala {
    fn name(&self) -> &'static str {
        "mala"
    }

    fn provenance(&self) -> &'static str {
        "Local MCMC along the gradient, started in every mode."
    }

    fn resolve(&mut self, _family: Family, _reference: &Reference) {
        self.0.pin(self.0.config(Proposal::Langevin));
    }

    fn start(&self, inputs: Inputs) -> Outcome<Box<dyn Sampler>> {
        self.0.start(inputs, Proposal::Langevin)
    }
}

shared_settings! {
    /// Random-walk Metropolis-Hastings.
    Rwmh(Local)
}

impl SamplerSettings for Rwmh {
    fn name(&self) -> &'static str {
        "rwmh"
    }

    fn provenance(&self) -> &'static str {
        "Local MCMC with no gradient, started in every mode."
    }

    fn resolve(&mut self, _family: Family, _reference: &Reference) {
        self.0.pin(self.0.config(Proposal::RandomWalk));
    }

    fn start(&self, inputs: Inputs) -> Outcome<Box<dyn Sampler>> {
        self.0.start(inputs, Proposal::RandomWalk)
    }
}

shared_settings! {
    /// Hamiltonian Monte Carlo.
    Hmc(Local)
}

impl SamplerSettings for Hmc {
    fn name(&self) -> &'static str {
        "hmc"
    }

    fn provenance(&self) -> &'static str {
        "Local MCMC by leapfrog paths of jittered length, started in every mode."
    }

    fn resolve(&mut self, _family: Family, _reference: &Reference) {
        self.0.pin(self.0.config(Proposal::Hamiltonian));
    }

    fn start(&self, inputs: Inputs) -> Outcome<Box<dyn Sampler>> {
        self.0.start(inputs, Proposal::Hamiltonian)
    }
}
