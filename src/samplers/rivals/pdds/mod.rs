//! The particle denoising diffusion sampler (Phillips et al., 2024): SMC along a reverse
//! diffusion, guided by potentials that are learnt, in rounds, from its own samples.
//!
//! Noble et al. (2025), Appendices E and H.3. Scaling to the modes, filling the first buffer,
//! resampling by mode and rolling back are ours: docs/compare.md, "The rivals".

mod particles;
mod potential;

use std::ops::Range;
use std::sync::Arc;

use self::particles::run;
use self::potential::{Potential, Shape, Workspace};
use super::descent::Descent;
use super::populations;
use super::{RivalRecipe, rival_settings};
use crate::ground::halt::{Interrupt, Outcome, check_memory};
use crate::ground::math::lanes::ROW;
use crate::ground::math::parallel::Workspaces;
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::ground::math::weights::mean;
use crate::methods::gmm::{Family, Reference};
use crate::methods::mcmc::{Mala, Path};
use crate::methods::metrics::{Draws, Weighting};
use crate::samplers::sampler::{Inputs, Properties, Replan, Sampler, SamplerSettings, Update};

/// An unbiased estimate of Z is e^this times too high less than once in e^this runs. So a potential
/// whose log Z falls this far short of an earlier one's has lost mass.
const SHORTFALL: f64 = 5.0;
/// The authors' default.
const UPDATES_PER_REFILL: usize = 100;
/// Training samples kept: several populations, since one alone may miss a mode.
const BUFFER: usize = 8192;

#[derive(Clone, Copy)]
pub struct PddsConfig {
    particles: usize,
    steps: usize,
    moves: usize,
    rounds: usize,
    prefill: bool,
    roll_back: bool,
    by_mode: bool,
    scale_to_samples: bool,
    updates: usize,
    batch: usize,
    rate: f64,
    width: usize,
    depth: usize,
}

rival_settings! {
    /// PDDS, on the target standardised by the reference samples.
    Pdds over PddsConfig;
    particles: usize = "Particles", "In one population, rounded up to a multiple of 64. As many populations run as the samples need.", integer(1, 1 << 16);
    steps: usize = "Steps K", "Steps of the reverse diffusion.", integer(1, 2048);
    moves: usize = "MALA steps", "After each step of the diffusion.", integer(0, 1024);
    rounds: usize = "Rounds", "How often the potential that makes the training samples is replaced by the one being learnt.", integer(1, 1000);
    prefill: bool = "Start from the samples", "Train the first round on the reference samples, in place of a run with the simple potential, which can lose a mode for good. Ours.";
    roll_back: bool = "Roll back", "Give up a potential whose estimate of log Z falls far short of an earlier one's. A briefly trained one can grow without bound, and lead the particles away. Ours.";
    by_mode: bool = "Resample by mode", "Until the last step, resample each mode's particles among themselves. Score matching cannot learn how high a potential should be at one mode against another, so resampling across them can wipe one out. Ours.";
    scale_to_samples: bool = "Scale to samples", "Take the time grid, the first potential and the regression's target from the modes' stiffness. Ours.";
    updates: usize = "Updates", "Steps of the optimiser, over all rounds.", integer(0, 10_000_000);
    batch: usize = "Batch", "Points in each update, rounded up to a multiple of 64.", integer(1, 16_384);
    rate: f64 = "Learning rate", "Adam's rate, which falls to 0 along a cosine.", scale(1e-8, 10.0);
    width: usize = "Width", "Units in each hidden layer.", integer(1, 512);
    depth: usize = "Depth", "Hidden layers.", integer(1, 12);
}

impl Pdds {
    fn config(&self) -> PddsConfig {
        self.overriding(match self.recipe {
            RivalRecipe::Interactive => PddsConfig {
                particles: 1024,
                steps: 128,
                moves: 0,
                rounds: 5,
                prefill: true,
                roll_back: true,
                by_mode: true,
                scale_to_samples: true,
                updates: 2000,
                batch: 256,
                rate: 3e-3,
                width: 64,
                depth: 3,
            },
            RivalRecipe::Paper => PddsConfig {
                particles: 2048,
                steps: 128,
                moves: 0,
                rounds: 10,
                prefill: false,
                roll_back: false,
                by_mode: false,
                scale_to_samples: false,
                updates: 100_000,
                batch: 512,
                rate: 1e-3,
                width: 64,
                depth: 3,
            },
        })
    }
}

impl SamplerSettings for Pdds {
    fn name(&self) -> &'static str {
        "pdds"
    }

    fn provenance(&self) -> &'static str {
        "SMC along a diffusion, with potentials learnt from its own samples. Pooling many populations is ours."
    }

    fn resolve(&mut self, _family: Family, _reference: &Reference) {
        self.pin(self.config());
    }

    fn start(&self, inputs: Inputs) -> Outcome<Box<dyn Sampler>> {
        let mut config = self.config();
        config.particles = config.particles.next_multiple_of(ROW);
        let shape = Arc::new(Shape::new(&inputs, &config)?);
        let dim = inputs.density.dim();
        let parameters = shape.initial_parameters(inputs.stream.named("network"));
        let bytes =
            512 * config.particles * dim + 4 * parameters.len() * config.batch.div_ceil(ROW);
        check_memory(bytes as f64, "the particles", "use fewer, or a smaller batch")?;
        let mut mala =
            Mala::new(shape.widths().map(|width| width * (dim as f64).powf(-1.0 / 6.0)), 0.0);
        let levels = mala.step_sizes.len();
        let trained = inputs.initial.trained(levels + parameters.len());
        for (size, &log) in mala.step_sizes.iter_mut().zip(trained.map_or(&[][..], |(all, _)| all))
        {
            size.log = log.into();
        }
        let trained = trained.map(|(all, updates)| (&all[levels..], updates));
        let guide = (0, parameters.clone());
        let descent = Descent::new(parameters, trained, config.updates, config.rate, true);
        Ok(Box::new(PddsSampler {
            config,
            mala,
            guide,
            last_good: (f64::NEG_INFINITY, descent.parameters.clone()),
            is_vetted: true,
            descent,
            buffer: shape
                .frame
                .standardise(inputs.samples.points.thinned(usize::from(config.prefill) * BUFFER)),
            stream: inputs.stream,
            workspaces: Workspaces::new(),
            shape,
        }))
    }
}

struct PddsSampler {
    config: PddsConfig,
    shape: Arc<Shape>,
    descent: Descent,
    /// The present round, and the parameters that it began with.
    guide: (usize, Vec<f32>),
    /// The highest estimate of log Z so far, and the latest parameters that came near it.
    last_good: (f64, Vec<f32>),
    /// Whether the present parameters have been held to that.
    is_vetted: bool,
    mala: Mala,
    /// The latest training samples, standardised.
    buffer: Points,
    stream: Stream,
    workspaces: Workspaces<Workspace>,
}

impl PddsSampler {
    /// Trial populations under `parameters`, and whether those pass. They are then the last good ones.
    fn pilot(
        &mut self,
        parameters: Vec<f32>,
        stream: Stream,
        interrupt: &Interrupt,
    ) -> Outcome<(Draws, bool)> {
        let potential = Potential::new(&self.shape, &parameters);
        let run = |mala: &mut Mala, stream| run(&potential, &self.config, mala, stream, interrupt);
        let draws = populations::pilot(&mut self.mala, stream, run)?;
        // As a saved run keeps them.
        self.mala.step_sizes.iter_mut().for_each(|size| size.log = f64::from(size.log as f32));
        let log_z = mean(&draws.log_weights);
        let passes = !self.config.roll_back || log_z > self.last_good.0 - SHORTFALL;
        if passes {
            self.last_good = (self.last_good.0.max(log_z), parameters);
        }
        Ok((draws, passes))
    }
}

impl Sampler for PddsSampler {
    fn advance(&mut self, interrupt: &Interrupt) -> Outcome<Update> {
        let done = self.descent.done;
        let planned = self.descent.planned;
        let config = self.config;
        let stream = self.stream.named("training").at(done);
        let mut draws = Draws::unweighted(Points::new(self.buffer.dim()));
        if done.is_multiple_of(UPDATES_PER_REFILL) || self.buffer.is_empty() {
            let round = (done * config.rounds / planned).max(self.guide.0);
            if round != self.guide.0 || (round == 0 && config.prefill) {
                self.guide = (round, self.descent.parameters.clone());
            }
            let passes;
            (draws, passes) =
                self.pilot(self.guide.1.clone(), stream.named("refill"), interrupt)?;
            if passes && (round > 0 || !config.prefill) {
                self.buffer
                    .extend_keeping(&self.shape.frame.standardise(draws.points.clone()), BUFFER);
            }
        }
        self.is_vetted = !config.roll_back;
        let potential = Potential::new(&self.shape, &self.descent.parameters);
        // The refill has changed the sampler, so this short part is not interrupted.
        let regress = |workspace: &mut Workspace, block: usize| {
            potential.regress(workspace, &self.buffer, stream.at(block))
        };
        let blocks =
            self.workspaces.map(0..config.batch.div_ceil(ROW), || potential.scratch(), regress)?;
        self.descent.step(blocks.iter().map(|(_, gradient)| &gradient[..]))?;
        Ok(Update {
            draws,
            loss: blocks.iter().map(|(loss, _)| loss).sum::<f64>() / blocks.len() as f64,
        })
    }

    fn progress(&self) -> (usize, usize) {
        (self.descent.done, self.descent.planned)
    }

    fn replan(&mut self, change: Replan) {
        self.descent.replan(change);
    }

    fn parameters(&self) -> Option<Vec<f32>> {
        let steps = self.mala.step_sizes.iter().map(|size| size.log as f32);
        Some(steps.chain(self.descent.parameters.iter().copied()).collect())
    }

    fn draw(
        &mut self,
        stream: Stream,
        blocks: Range<usize>,
        interrupt: &Interrupt,
    ) -> Outcome<Draws> {
        if !self.is_vetted {
            let stream = self.stream.named("vetting").at(self.descent.done);
            self.pilot(self.descent.parameters.clone(), stream, interrupt)?;
            self.descent.parameters = self.last_good.1.clone();
            self.is_vetted = true;
        }
        let potential = Potential::new(&self.shape, &self.descent.parameters);
        let config = &self.config;
        let mala = &self.mala;
        populations::draw(config.particles, stream, blocks, |stream| {
            run(&potential, config, &mut mala.clone(), stream, interrupt)
        })
    }

    fn properties(&self) -> Properties {
        let size = self.config.particles;
        Properties {
            blocks_at_once: Some(2 * size / ROW),
            ..Properties::new(Weighting::Populations(size))
        }
    }
}
