//! Replica exchange: chains at every level of the geometric path, which swap with their
//! neighbours.
//!
//! Noble et al. (2025), Appendix E, Algorithm 9; Swendsen and Wang, "Replica Monte Carlo simulation
//! of spin-glasses" (1986).

use rayon::prelude::*;

use super::geometric_path::{BASE, GeometricPath};
use super::markov::{ChainPlan, Ensemble, Markov};
use super::{RivalRecipe, rival_settings};
use crate::ground::halt::{Interrupt, Outcome, check_memory};
use crate::ground::math::lanes::PACK;
use crate::ground::math::points::Points;
use crate::methods::gmm::{Family, FitSettings, Reference};
use crate::methods::mcmc::{Mala, Path, Walker, exchange};
use crate::samplers::sampler::{Inputs, Sampler, SamplerSettings};

#[derive(Clone, Copy)]
pub struct ExchangeConfig {
    levels: usize,
    chains: usize,
    swap_every: usize,
    warmup: usize,
    thin: usize,
    tuned_path: bool,
}

rival_settings! {
    /// Parallel tempering, with even and odd swaps in turn.
    ReplicaExchange over ExchangeConfig;
    levels: usize = "Levels K", "Steps from the fitted Gaussian to the target.", integer(1, 1024);
    chains: usize = "Chains", "At each level, rounded up to a multiple of 16.", integer(1, 4096);
    swap_every: usize = "Swap every", "One step in this many is a swap, and the rest are MALA.", integer(2, 1024);
    warmup: usize = "Warm-up steps", "Steps thrown away while the step sizes adapt.", integer(20, 1_000_000);
    thin: usize = "Thinning", "Steps from one kept draw to the next.", integer(1, 10_000);
    tuned_path: bool = "Tune the path", "Space the levels, and shape the proposals, by the modes' stiffness. Ours: the paper spaces them evenly.";
}

impl ReplicaExchange {
    fn config(&self) -> ExchangeConfig {
        self.overriding(match self.recipe {
            RivalRecipe::Interactive => ExchangeConfig {
                levels: 23,
                chains: 64,
                swap_every: 2,
                warmup: 2048,
                thin: 8,
                tuned_path: true,
            },
            RivalRecipe::Paper => ExchangeConfig {
                levels: 128,
                chains: 256,
                swap_every: 8,
                warmup: 8192,
                thin: 1,
                tuned_path: false,
            },
        })
    }
}

impl SamplerSettings for ReplicaExchange {
    fn name(&self) -> &'static str {
        "replica-exchange"
    }

    fn provenance(&self) -> &'static str {
        "Chains at every temperature from the samples' Gaussian to the target, which swap places."
    }

    fn fit(&self) -> FitSettings {
        BASE
    }

    fn resolve(&mut self, _family: Family, _reference: &Reference) {
        self.pin(self.config());
    }

    fn start(&self, inputs: Inputs) -> Outcome<Box<dyn Sampler>> {
        let config = self.config();
        let dim = inputs.density.dim();
        let no_interrupt = Interrupt::default();
        let chains = config.chains.next_multiple_of(PACK);
        let step_cost = chains * (config.levels + 1);
        check_memory(
            (step_cost * (48 * dim + 128)) as f64,
            "the chains",
            "use fewer chains or levels",
        )?;
        let (path, mala) = GeometricPath::new(&inputs, config.levels, config.tuned_path)?;
        let ladder = |index: usize| {
            let stream = inputs.chain_stream.at(index);
            let mut walkers = path.walkers(0..path.levels(), stream, &no_interrupt)?;
            path.rescue(&mut walkers, stream, &no_interrupt)?;
            Ok((walkers, mala.clone()))
        };
        let ladders = (0..chains / PACK).map(ladder).collect::<Outcome<_>>()?;
        let plan = ChainPlan { dim, chains, step_cost, warmup: config.warmup, thin: config.thin };
        Ok(Markov::start(Ladders { path, config, ladders, steps_done: 0 }, plan))
    }
}

struct Ladders {
    path: GeometricPath,
    config: ExchangeConfig,
    /// Each has sixteen chains at every level, and its own step sizes.
    ladders: Vec<(Vec<Walker>, Mala)>,
    steps_done: usize,
}

impl Ensemble for Ladders {
    fn run(&mut self, draws: usize, thin: usize) -> Outcome<Vec<Points>> {
        let path = &self.path;
        let config = self.config;
        let first = self.steps_done;
        let no_interrupt = Interrupt::default();
        self.steps_done += draws * thin;
        let run = |(walkers, mala): &mut (Vec<Walker>, Mala)| {
            let mut points = Points::new(path.dim());
            let mut rates = vec![0.0; path.levels()];
            for step in first + 1..=first + draws * thin {
                if step.is_multiple_of(config.swap_every) {
                    exchange(path, walkers, step / config.swap_every, &mut rates, &no_interrupt)?;
                } else {
                    mala.gain = if step < config.warmup { (step as f64).powf(-0.4) } else { 0.0 };
                    mala.step(path, walkers, &no_interrupt)?;
                }
                if (step - first).is_multiple_of(thin) {
                    path.keep(&walkers[config.levels], &mut points);
                }
            }
            Ok(points)
        };
        self.ladders.par_iter_mut().map(run).collect()
    }
}
