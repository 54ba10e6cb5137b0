//! The No-U-Turn sampler, from `nuts-rs`. Its chains cannot move between threads, so they live
//! on threads of their own, which end when the sampler is dropped.
//!
//! Hoffman and Gelman, "The No-U-Turn sampler" (2014).

use std::cell::Cell;
use std::collections::HashMap;
use std::rc::Rc;
use std::sync::Arc;

use crossbeam_channel::{Receiver, Sender, bounded};
use nuts_rs::{
    Chain, CpuLogpFunc, CpuMath, CpuMathError, DiagNutsSettings, HasDims, LogpError, Settings,
};

use super::markov::{ChainPlan, Ensemble, Markov};
use super::{RivalRecipe, rival_settings};
use crate::ground::density::{Density, Request};
use crate::ground::halt::{Halt, Outcome, catch_panic, check_memory};
use crate::ground::math::lanes::Pack;
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::methods::gmm::{Family, Reference};
use crate::samplers::sampler::{Inputs, Sampler, SamplerSettings};

/// What a draw costs, in evaluations of a batch's points, on a typical target.
const DRAW_COST: usize = 256;

#[derive(Clone, Copy)]
pub struct NutsConfig {
    chains_per_mode: usize,
    warmup: usize,
    thin: usize,
    acceptance: f64,
    max_depth: usize,
}

rival_settings! {
    /// NUTS with an adapted diagonal mass matrix.
    Nuts over NutsConfig;
    chains_per_mode: usize = "Chains per mode", "Chains started in each mode.", integer(1, 64);
    warmup: usize = "Warm-up draws", "Draws thrown away while the step size and the mass matrix adapt.", integer(20, 1_000_000);
    thin: usize = "Thinning", "Draws from one kept draw to the next.", integer(1, 10_000);
    acceptance: f64 = "Acceptance goal", "The mean acceptance that the step size is tuned for.", real(0.05, 0.99, 0.002);
    max_depth: usize = "Largest depth", "A path doubles at most this many times.", integer(1, 14);
}

impl Nuts {
    fn config(&self) -> NutsConfig {
        let warmup = if self.recipe == RivalRecipe::Paper { 8192 } else { 400 };
        self.overriding(NutsConfig {
            chains_per_mode: 4,
            warmup,
            thin: 1,
            acceptance: 0.8,
            max_depth: 10,
        })
    }
}

impl SamplerSettings for Nuts {
    fn name(&self) -> &'static str {
        "nuts"
    }

    fn provenance(&self) -> &'static str {
        "Local MCMC as in Stan and PyMC (nuts-rs), started in every mode."
    }

    fn resolve(&mut self, _family: Family, _reference: &Reference) {
        self.pin(self.config());
    }

    fn start(&self, inputs: Inputs) -> Outcome<Box<dyn Sampler>> {
        let config = self.config();
        let samples = &inputs.samples;
        let dim = inputs.density.dim();
        let chains = samples.groups * config.chains_per_mode;
        check_memory(2048.0 * (chains * dim) as f64, "the chains", "use fewer")?;
        // A peak's gradient of 0 would tell nuts-rs nothing of the scales, so the chains start at
        // reference samples.
        let members = samples.members();
        let spread = |own: &Vec<usize>| samples.points.select(own.iter().copied()).moments().1;
        let variances: Vec<Vec<f64>> = members.iter().map(spread).collect();
        let start = |chain: usize| {
            let mode = chain / config.chains_per_mode;
            let rank = chain % config.chains_per_mode;
            let index = members[mode][rank * members[mode].len() / config.chains_per_mode];
            let position = samples.points.point(index).collect();
            Start {
                position,
                variances: variances[mode].clone(),
                stream: inputs.chain_stream.at(chain),
            }
        };
        let starts: Vec<Start> = (0..chains).map(start).collect();
        let spawn = |starts: &[Start]| {
            let (orders, inbox) = bounded(1);
            let (outlet, results) = bounded(1);
            let density = Arc::clone(&inputs.density);
            let starts = starts.to_vec();
            let work = move || {
                if let Err(halt) = catch_panic(|| serve(&density, config, &starts, &inbox, &outlet))
                {
                    drop(outlet.send(Err(halt)));
                }
            };
            let thread = std::thread::Builder::new().name("nuts".to_owned()).spawn(work);
            thread
                .map(|_| (orders, results))
                .map_err(|error| Halt::Failed(format!("cannot start threads: {error}")))
        };
        let threads = starts.chunks(chains.div_ceil(rayon::current_num_threads())).map(spawn);
        let plan = ChainPlan {
            dim,
            chains,
            step_cost: chains * DRAW_COST,
            warmup: config.warmup,
            thin: config.thin,
        };
        let mut threads = Threads(threads.collect::<Outcome<_>>()?);
        // An empty order waits for the chains' start, whose evaluations belong to this piece of work.
        threads.run(0, 1)?;
        Ok(Markov::start(threads, plan))
    }
}

#[derive(Clone)]
struct Start {
    position: Vec<f64>,
    /// Of the mode's reference samples.
    variances: Vec<f64>,
    stream: Stream,
}

/// Draws wanted, and their thinning.
type Order = (usize, usize);

struct Threads(Vec<(Sender<Order>, Receiver<Outcome<Points>>)>);

impl Ensemble for Threads {
    fn run(&mut self, draws: usize, thin: usize) -> Outcome<Vec<Points>> {
        // A thread that has failed takes no order, and has left its reason among the results.
        self.0.iter().for_each(|(orders, _)| orders.try_send((draws, thin)).unwrap_or_default());
        let gone = |_| Err(Halt::Failed("NUTS has stopped".to_owned()));
        let results: Vec<_> =
            self.0.iter().map(|(_, results)| results.recv().unwrap_or_else(gone)).collect();
        results.into_iter().collect()
    }
}

fn serve(
    density: &Arc<dyn Density>,
    config: NutsConfig,
    starts: &[Start],
    orders: &Receiver<Order>,
    results: &Sender<Outcome<Points>>,
) -> Outcome<()> {
    let mut settings = DiagNutsSettings {
        num_tune: config.warmup as u64,
        maxdepth: config.max_depth as u64,
        ..Default::default()
    };
    settings.adapt_options.step_size_settings.target_accept = config.acceptance;
    let mut chains = Vec::new();
    for Start { position, variances, stream } in starts {
        let packs = vec![Pack::ZERO; density.dim()];
        let is_starting = Rc::new(Cell::new(true));
        let mut model = Model {
            density: Arc::clone(density),
            units: vec![1.0; density.dim()],
            is_starting: Rc::clone(&is_starting),
            batch: packs.clone(),
            gradient: packs,
            scratch: Vec::new(),
        };
        model.logp(position, &mut position.clone()).map_err(failure)?;
        // nuts-rs takes its scales from the gradient, so a flat coordinate's must come from the draws.
        let is_flat = |axis: &usize| model.gradient[*axis].0[0] == 0.0;
        let flat: Vec<usize> = (0..density.dim()).filter(is_flat).collect();
        for &axis in flat.iter().filter(|&&axis| variances[axis] > 0.0) {
            model.units[axis] = variances[axis].sqrt();
        }
        settings.adapt_options.mass_matrix_options.use_grad_based_estimate = flat.is_empty();
        let units = model.units.clone();
        let mut chain =
            settings.new_chain(0, CpuMath::new(model), &mut stream.scalar()).map_err(failure)?;
        let position: Vec<f64> = position.iter().zip(&units).map(|(at, unit)| at / unit).collect();
        chain.set_position(&position).map_err(failure)?;
        is_starting.set(false);
        chains.push((chain, units));
    }
    for (draws, thin) in orders {
        let mut points = Points::new(density.dim());
        for _ in 0..draws {
            for (chain, units) in &mut chains {
                (1..thin).try_for_each(|_| chain.draw().map(drop)).map_err(failure)?;
                let position = chain.draw().map_err(failure)?.0;
                points.push(position.iter().zip(&*units).map(|(at, unit)| at * unit));
            }
        }
        drop(results.send(Ok(points)));
    }
    Ok(())
}

/// Any lines after its first are a backtrace.
fn failure(error: impl std::fmt::Display) -> Halt {
    Halt::Failed(format!("NUTS failed: {}", error.to_string().lines().next().unwrap_or_default()))
}

struct Model {
    density: Arc<dyn Density>,
    /// What nuts-rs's coordinates are multiplied by.
    units: Vec<f64>,
    /// nuts-rs refuses a slope of 0 whenever it searches for a step size. It is shown 1 at the
    /// start, where it takes its scales from the slopes, and next to nothing afterwards.
    is_starting: Rc<Cell<bool>>,
    batch: Vec<Pack>,
    gradient: Vec<Pack>,
    scratch: Vec<Pack>,
}

#[derive(Debug, thiserror::Error)]
enum DensityError {
    /// nuts-rs counts it as a divergence.
    #[error("the density is 0 or not a number")]
    NotFinite,
    #[error("{0}")]
    Failed(Halt),
}

impl LogpError for DensityError {
    fn is_recoverable(&self) -> bool {
        matches!(self, Self::NotFinite)
    }
}

impl HasDims for Model {
    fn dim_sizes(&self) -> HashMap<String, u64> {
        HashMap::from([("unconstrained_parameter".to_owned(), self.batch.len() as u64)])
    }
}

impl CpuLogpFunc for Model {
    type LogpError = DensityError;
    type FlowParameters = ();
    type ExpandedVector = Vec<f64>;

    fn dim(&self) -> usize {
        self.batch.len()
    }

    fn logp(&mut self, position: &[f64], gradient: &mut [f64]) -> Result<f64, DensityError> {
        for ((pack, value), unit) in self.batch.iter_mut().zip(position).zip(&self.units) {
            *pack = Pack::splat(value * unit);
        }
        let mut values = [Pack::ZERO];
        let request = Request {
            count: 1,
            ..Request::new(&self.batch, &mut values, Some(&mut self.gradient))
        };
        self.density.evaluate(request, &mut self.scratch).map_err(DensityError::Failed)?;
        let value = values[0].0[0];
        let for_zero = if self.is_starting.get() { 1.0 } else { 1e-100 };
        for ((slope, pack), unit) in gradient.iter_mut().zip(&self.gradient).zip(&self.units) {
            *slope = if pack.0[0] == 0.0 { for_zero } else { pack.0[0] * unit };
        }
        if value.is_finite() { Ok(value) } else { Err(DensityError::NotFinite) }
    }

    fn expand_vector<R: rand::Rng + ?Sized>(
        &mut self,
        _rng: &mut R,
        position: &[f64],
    ) -> Result<Vec<f64>, CpuMathError> {
        Ok(position.to_vec())
    }
}
