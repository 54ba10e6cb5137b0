//! Sequential Monte Carlo and annealed Langevin: a population carried along the geometric path,
//! with and without weights.
//!
//! Noble et al. (2025), Appendix E, Algorithms 6 and 7; Del Moral, Doucet and Jasra, "Sequential
//! Monte Carlo samplers" (2006).

use std::ops::Range;

use super::geometric_path::{BASE, GeometricPath};
use super::populations::{self, PILOTS, Population};
use super::{RivalRecipe, rival_settings, shared_settings};
use crate::ground::halt::{Interrupt, Outcome, check_memory};
use crate::ground::math::lanes::{PACK, ROW};
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::methods::gmm::{Family, FitSettings, Reference};
use crate::methods::mcmc::{Mala, Path, Resampling, reweigh, shift};
use crate::methods::metrics::{Draws, Weighting};
use crate::samplers::sampler::{
    Inputs, MAX_STRETCH, Properties, Replan, Sampler, SamplerSettings, Update,
};

/// Pieces of training, which only tunes the step sizes.
const TUNING_PIECES: usize = 3;

#[derive(Clone, Copy)]
pub struct AnnealingConfig {
    levels: usize,
    particles: usize,
    moves: usize,
    tuned_path: bool,
    systematic: bool,
}

rival_settings! {
    Annealing over AnnealingConfig;
    levels: usize = "Levels K", "Steps from the fitted Gaussian to the target.", integer(1, 4096);
    particles: usize = "Particles", "In one population, rounded up to a multiple of 64. As many populations run as the samples need.", integer(1, 1 << 16);
    moves: usize = "MALA steps", "At each level.", integer(1, 4096);
    tuned_path: bool = "Tune the path", "Space the levels, and shape the proposals, by the modes' stiffness. Ours: the paper spaces them evenly.";
    systematic: bool = "Systematic resampling", "For SMC. Ours: the paper resamples multinomially, which lets the modes' shares drift at every level.";
}

impl Annealing {
    fn config(&self) -> AnnealingConfig {
        self.overriding(match self.recipe {
            RivalRecipe::Interactive => AnnealingConfig {
                levels: 48,
                particles: 1024,
                moves: 6,
                tuned_path: true,
                systematic: true,
            },
            RivalRecipe::Paper => AnnealingConfig {
                levels: 128,
                particles: 1024,
                moves: 64,
                tuned_path: false,
                systematic: false,
            },
        })
    }

    fn start(&self, inputs: &Inputs, weighs: bool) -> Outcome<Box<dyn Sampler>> {
        let config = self.config();
        let size = config.particles.next_multiple_of(ROW);
        check_memory(512.0 * (size * inputs.density.dim()) as f64, "the particles", "use fewer")?;
        let (path, mala) = GeometricPath::new(inputs, config.levels, config.tuned_path)?;
        let resampling =
            if config.systematic { Resampling::Systematic } else { Resampling::Multinomial };
        let annealing = AnnealingRun {
            path,
            size,
            moves: config.moves,
            resampling: weighs.then_some(resampling),
        };
        Ok(Box::new(Annealer {
            annealing,
            mala,
            stream: inputs.stream,
            done: 0,
            planned: TUNING_PIECES,
            pilot_moves: config.moves,
        }))
    }
}

struct AnnealingRun {
    path: GeometricPath,
    size: usize,
    moves: usize,
    /// `None` for annealed Langevin.
    resampling: Option<Resampling>,
}

impl AnnealingRun {
    fn run(
        &self,
        mala: &mut Mala,
        moves: usize,
        stream: Stream,
        interrupt: &Interrupt,
    ) -> Outcome<Population> {
        let path = &self.path;
        let mut walkers =
            path.walkers(std::iter::repeat_n(0, self.size / PACK), stream, interrupt)?;
        let mut log_z = 0.0;
        for level in 1..path.levels() {
            if let Some(resampling) = self.resampling {
                log_z += reweigh(path, &mut walkers, level, resampling, interrupt)?;
            } else {
                shift(path, &mut walkers, level, interrupt)?;
            }
            if level == 1 && self.resampling.is_none() {
                path.rescue(&mut walkers, stream, interrupt)?;
            }
            (0..moves).try_for_each(|_| mala.step(path, &mut walkers, interrupt))?;
        }
        let mut points = Points::with_capacity(path.dim(), self.size);
        walkers.iter().for_each(|walker| path.keep(walker, &mut points));
        Ok((points, log_z))
    }
}

struct Annealer {
    annealing: AnnealingRun,
    mala: Mala,
    stream: Stream,
    done: usize,
    planned: usize,
    pilot_moves: usize,
}

impl Sampler for Annealer {
    fn advance(&mut self, interrupt: &Interrupt) -> Outcome<Update> {
        let run =
            |mala: &mut Mala, stream| self.annealing.run(mala, self.pilot_moves, stream, interrupt);
        let draws = populations::pilot(&mut self.mala, self.stream.at(self.done), run)?;
        self.done += 1;
        Ok(Update { draws, loss: f64::NAN })
    }

    fn progress(&self) -> (usize, usize) {
        (self.done, self.planned)
    }

    /// What the samples leave of the budget goes into more MALA steps.
    fn replan(&mut self, change: Replan) {
        let Replan::Within(allowance) = change else {
            self.planned += TUNING_PIECES;
            return;
        };
        self.planned = self.planned.min(self.done + allowance.all / 4);
        let stretch = (allowance.all * PILOTS) as f64
            / allowance.samples.div_ceil(self.annealing.size) as f64;
        let moves = (stretch * (self.pilot_moves + 1) as f64 - 1.0) as usize;
        self.annealing.moves = moves.clamp(self.pilot_moves, MAX_STRETCH * self.pilot_moves);
    }

    fn draw(
        &mut self,
        stream: Stream,
        blocks: Range<usize>,
        interrupt: &Interrupt,
    ) -> Outcome<Draws> {
        let annealing = &self.annealing;
        let mala = &self.mala;
        populations::draw(annealing.size, stream, blocks, |stream| {
            annealing.run(&mut mala.clone(), annealing.moves, stream, interrupt)
        })
    }

    fn properties(&self) -> Properties {
        let AnnealingRun { path, size, moves, resampling } = &self.annealing;
        let cost = size * path.levels() * moves * (path.dim() + 8);
        let weighting = resampling.map_or(Weighting::None, |_| Weighting::Populations(*size));
        Properties {
            blocks_at_once: Some(populations::blocks_at_once(*size, cost)),
            ..Properties::new(weighting)
        }
    }
}

shared_settings! {
    /// Sequential Monte Carlo, resampled at every level.
    Smc(Annealing)
}

impl SamplerSettings for Smc {
    fn name(&self) -> &'static str {
        "smc"
    }

    fn provenance(&self) -> &'static str {
        "Tempering from the samples' Gaussian, with resampling. Pooling many populations is ours."
    }

    fn fit(&self) -> FitSettings {
        BASE
    }

    fn resolve(&mut self, _family: Family, _reference: &Reference) {
        self.0.pin(self.0.config());
    }

    fn start(&self, inputs: Inputs) -> Outcome<Box<dyn Sampler>> {
        self.0.start(&inputs, true)
    }
}

shared_settings! {
    /// Annealed Langevin.
    AnnealedLangevin(Annealing)
}

impl SamplerSettings for AnnealedLangevin {
    fn name(&self) -> &'static str {
        "annealed-langevin"
    }

    fn provenance(&self) -> &'static str {
        "Tempering from the samples' Gaussian, with no weights."
    }

    fn fit(&self) -> FitSettings {
        BASE
    }

    fn resolve(&mut self, _family: Family, _reference: &Reference) {
        self.0.pin(self.0.config());
    }

    fn start(&self, inputs: Inputs) -> Outcome<Box<dyn Sampler>> {
        self.0.start(&inputs, false)
    }
}
