//! The examples that the energy trains on: noised data, and samples of the model itself.
//!
//! Noble et al. (2025), Appendix F.2, Algorithms 10 and 11. Recovery likelihood is from Gao et al.
//! (2021), and the diffusion-assisted scheme from Zhang, Tan and Ou (2023).

use rand::RngExt;

use super::config::{EnergyConfig, Negatives};
use super::model::Energy;
use crate::ground::halt::{Interrupt, Outcome};
use crate::ground::math::lanes::{PACK, Pack};
use crate::ground::math::noising::NoiseGrid;
use crate::ground::math::points::Points;
use crate::ground::math::random::{LaneRng, Stream};
use crate::methods::mcmc::{self, Mala, Path, State, Walker};

const SWAP_PERIOD: usize = 8;
/// The (level, point) pairs that the diffusion-assisted scheme keeps, in batches.
const JOINT_BATCHES: usize = 8192 / PACK;
/// The model never stops changing, so neither do the step sizes.
const STEP_GAIN: f64 = 0.1;

/// y = S (x + σ ε), at each lane's own level.
pub fn add_noise(
    clean: &[Pack],
    normals: &[Pack],
    level: [usize; PACK],
    noise_of: impl Fn(usize) -> f64,
) -> State {
    let noise = Pack(level.map(noise_of));
    let signal = noise.map(|noise| (1.0 + noise * noise).sqrt().recip());
    State::at(
        clean
            .iter()
            .zip(normals)
            .map(|(&clean, &normal)| (clean + normal * noise) * signal)
            .collect(),
        level,
    )
}

/// Sixteen reference samples, drawn with replacement.
pub fn pick(data: &Points, rng: &mut impl RngExt) -> Vec<Pack> {
    let indices: [usize; PACK] = std::array::from_fn(|_| rng.random_range(0..data.len()));
    (0..data.dim())
        .map(|coordinate| Pack(indices.map(|index| data.get(index, coordinate))))
        .collect()
}

pub fn normals(dim: usize, rng: &mut LaneRng) -> Vec<Pack> {
    let mut normals = vec![Pack::ZERO; dim];
    rng.fill_normal_packs(&mut normals);
    normals
}

/// What one update's MCMC gave.
#[derive(Default)]
pub struct Round {
    pub negatives: Vec<State>,
    /// The data to set against them, where the scheme has its own.
    pub positives: Vec<State>,
}

/// The chains behind the negative samples.
#[derive(Clone)]
pub struct NegativeSampler {
    config: EnergyConfig,
    /// Persistent under replica exchange and the diffusion-assisted scheme.
    walkers: Vec<Walker>,
    mala: Mala,
    /// Between each level and the next.
    pub swap_rates: Vec<f64>,
    /// Swaps so far.
    swaps: usize,
}

impl NegativeSampler {
    pub fn new(energy: &Energy, config: EnergyConfig, stream: Stream) -> Self {
        let levels = energy.levels();
        let per_level = config.chains.div_ceil(PACK);
        let grid = &energy.shape.grid;
        let walkers = match config.negatives {
            Negatives::ReplicaExchange => {
                untilted(energy, levels * per_level, stream, |batch, _| batch / per_level)
            }
            Negatives::DiffusionAssisted => {
                untilted(energy, JOINT_BATCHES, stream, |batch, lane| {
                    (batch * PACK + lane) % levels
                })
            }
            Negatives::Smc | Negatives::AnnealedLangevin | Negatives::Recovery => Vec::new(),
        };
        let narrowest = energy.shape.base.narrowest_variance();
        let first_size = |level: usize| match config.negatives {
            Negatives::Recovery => forward_spread(grid, level.max(1)),
            _ => {
                grid.preserved_signal(level)
                    * (narrowest + grid.noise(level).max(energy.shape.floor).powi(2)).sqrt()
            }
        };
        let mala = Mala::new(
            (0..levels).map(|level| first_size(level) / (energy.dim() as f64).powf(1.0 / 6.0)),
            STEP_GAIN,
        );
        let swap_rates =
            vec![0.0; if config.negatives == Negatives::ReplicaExchange { levels - 1 } else { 0 }];
        Self { config, walkers, mala, swap_rates, swaps: 0 }
    }

    /// `path` gives the present model's density; of `energy`, only the shape is read.
    pub fn sample(
        &mut self,
        energy: &Energy,
        path: &impl Path,
        data: &Points,
        stream: Stream,
        interrupt: &Interrupt,
    ) -> Outcome<Round> {
        let mut round = Round::default();
        match self.config.negatives {
            Negatives::ReplicaExchange => self.exchange(path, &mut round.negatives, interrupt)?,
            Negatives::Smc | Negatives::AnnealedLangevin => {
                self.anneal(energy, path, &mut round.negatives, stream, interrupt)?
            }
            Negatives::Recovery => {
                self.recover(energy, path, data, &mut round, stream, interrupt)?
            }
            Negatives::DiffusionAssisted => {
                self.visit_buffer(path, &mut round.negatives, interrupt)?
            }
        }
        Ok(round)
    }

    fn exchange(
        &mut self,
        path: &impl Path,
        kept: &mut Vec<State>,
        interrupt: &Interrupt,
    ) -> Outcome<()> {
        mcmc::evaluate(path, &mut self.walkers, |walker| &mut walker.state, interrupt)?;
        // However short the run, it has a swap, and a MALA step after it.
        let period = SWAP_PERIOD.min(self.config.mcmc_steps.max(2));
        for step in 0..self.config.mcmc_steps.max(2) {
            if step.is_multiple_of(period) {
                mcmc::exchange(
                    path,
                    &mut self.walkers,
                    self.swaps,
                    &mut self.swap_rates,
                    interrupt,
                )?;
                self.swaps += 1;
            } else {
                self.mala.step(path, &mut self.walkers, interrupt)?;
            }
            keep(&self.config, step, &self.walkers, kept);
        }
        Ok(())
    }

    fn anneal(
        &mut self,
        energy: &Energy,
        path: &impl Path,
        kept: &mut Vec<State>,
        stream: Stream,
        interrupt: &Interrupt,
    ) -> Outcome<()> {
        let mut walkers = untilted(energy, self.config.chains.div_ceil(PACK), stream, |_, _| 0);
        for level in 0..energy.levels() {
            if level > 0 && self.config.negatives == Negatives::Smc {
                mcmc::reweigh(path, &mut walkers, level, mcmc::Resampling::Systematic, interrupt)?;
            } else {
                mcmc::shift(path, &mut walkers, level, interrupt)?;
            }
            run_mala(&self.config, &mut self.mala, path, &mut walkers, kept, interrupt)?;
        }
        Ok(())
    }

    /// Noises data one level further, and samples the way back under the model.
    fn recover(
        &mut self,
        energy: &Energy,
        model: &impl Path,
        data: &Points,
        round: &mut Round,
        stream: Stream,
        interrupt: &Interrupt,
    ) -> Outcome<()> {
        let grid = &energy.shape.grid;
        let per_level = self.config.chains.div_ceil(PACK);
        let mut indices = stream.named("data").scalar();
        let mut rng = stream.named("noise").lanes();
        let mut path = Recovery { model, grid, anchors: Vec::new() };
        let mut walkers = Vec::new();
        for batch in per_level..energy.levels() * per_level {
            let level = batch / per_level;
            let positive = add_noise(
                &pick(data, &mut indices),
                &normals(data.dim(), &mut rng),
                [level; PACK],
                |level| grid.noise(level),
            );
            let spread = forward_spread(grid, level);
            let anchor: Vec<Pack> = positive
                .position
                .iter()
                .zip(normals(data.dim(), &mut rng))
                .map(|(&value, normal)| value + normal * spread)
                .collect();
            walkers.push(Walker::new(State::at(anchor.clone(), positive.level), stream.at(batch)));
            path.anchors.push(anchor);
            round.positives.push(positive);
        }
        mcmc::evaluate(&path, &mut walkers, |walker| &mut walker.state, interrupt)?;
        run_mala(&self.config, &mut self.mala, &path, &mut walkers, &mut round.negatives, interrupt)
    }

    /// Moves the next part of the buffer: MALA at each pair's level, then the level given the
    /// point. Less than a quarter at a time would lag too far behind the model.
    fn visit_buffer(
        &mut self,
        path: &impl Path,
        kept: &mut Vec<State>,
        interrupt: &Interrupt,
    ) -> Outcome<()> {
        let count = (path.levels() * self.config.chains.div_ceil(PACK))
            .clamp(JOINT_BATCHES / 4, JOINT_BATCHES);
        self.walkers.rotate_left(count % JOINT_BATCHES);
        let walkers = &mut self.walkers[..count];
        mcmc::evaluate(path, walkers, |walker| &mut walker.state, interrupt)?;
        run_mala(&self.config, &mut self.mala, path, walkers, kept, interrupt)?;
        // The largest of log-density plus Gumbel noise is a draw from the levels' softmax.
        let mut best = vec![(Pack::splat(f64::NEG_INFINITY), [0; PACK]); count];
        for level in 0..path.levels() {
            mcmc::shift(path, walkers, level, interrupt)?;
            for (walker, (top, chosen)) in walkers.iter_mut().zip(&mut best) {
                let score = walker.state.log_density - (-walker.rng.uniform().pack(0).ln()).ln();
                *chosen = std::array::from_fn(|lane| {
                    if score.0[lane] > top.0[lane] { level } else { chosen[lane] }
                });
                *top = top.zip(score, f64::max);
            }
        }
        walkers.iter_mut().zip(best).for_each(|(walker, (_, chosen))| walker.state.level = chosen);
        Ok(())
    }
}

/// Exact draws from the model without its tilt, at `level_of(batch, lane)`.
fn untilted(
    energy: &Energy,
    batches: usize,
    stream: Stream,
    level_of: impl Fn(usize, usize) -> usize,
) -> Vec<Walker> {
    let shape = &energy.shape;
    let mut rng = stream.named("noise").lanes();
    let draws = shape.base.mixture.sample(batches * PACK, stream.named("draws"));
    let walker = |(batch, clean): (usize, &[Pack])| {
        let level = std::array::from_fn(|lane| level_of(batch, lane));
        Walker::new(
            add_noise(clean, &normals(clean.len(), &mut rng), level, |level| {
                shape.grid.noise(level).max(shape.floor)
            }),
            stream.at(batch),
        )
    };
    draws.batches().enumerate().map(walker).collect()
}

fn run_mala<P: Path>(
    config: &EnergyConfig,
    mala: &mut Mala,
    path: &P,
    walkers: &mut [Walker],
    kept: &mut Vec<State>,
    interrupt: &Interrupt,
) -> Outcome<()> {
    for step in 0..config.mcmc_steps {
        mala.step(path, walkers, interrupt)?;
        keep(config, step, walkers, kept);
    }
    Ok(())
}

fn keep(config: &EnergyConfig, step: usize, walkers: &[Walker], kept: &mut Vec<State>) {
    if step + config.kept_steps >= config.mcmc_steps {
        kept.extend(walkers.iter().map(|walker| walker.state.clone()));
    }
}

/// Noising takes y at `level` to a multiple of y + spread ε at the level before.
fn forward_spread(grid: &NoiseGrid, level: usize) -> f64 {
    grid.preserved_signal(level)
        * (grid.noise(level - 1).powi(2) - grid.noise(level).powi(2)).sqrt()
}

/// Each level given the noisier one: the model times a Gaussian about each walker's anchor.
struct Recovery<'a, P> {
    model: &'a P,
    grid: &'a NoiseGrid,
    anchors: Vec<Vec<Pack>>,
}

impl<P: Path> Path for Recovery<'_, P> {
    type Scratch = P::Scratch;

    const IS_SHARED: bool = P::IS_SHARED;

    fn states_at_once(&self) -> usize {
        self.model.states_at_once()
    }

    fn levels(&self) -> usize {
        self.model.levels()
    }

    fn scratch(&self) -> Self::Scratch {
        self.model.scratch()
    }

    fn evaluate(
        &self,
        first: usize,
        states: &mut [&mut State],
        scratch: &mut Self::Scratch,
    ) -> Outcome<()> {
        self.model.evaluate(first, states, scratch)?;
        for (state, anchor) in states.iter_mut().zip(&self.anchors[first..]) {
            let precision = forward_spread(self.grid, state.level[0]).powi(-2);
            for ((gradient, &value), &anchor) in
                state.gradient.iter_mut().zip(&state.position).zip(anchor)
            {
                *gradient -= (value - anchor) * precision;
                state.log_density -= (value - anchor) * (value - anchor) * (0.5 * precision);
            }
        }
        Ok(())
    }
}
