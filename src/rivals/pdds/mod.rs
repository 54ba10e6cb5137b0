//! The particle denoising diffusion sampler (Phillips et al., 2024): SMC along a reverse
//! diffusion, guided by potentials that are learnt, in rounds, from its own samples.

mod potential;

use std::ops::Range;
use std::sync::Arc;

use self::potential::{Potential, Shape, Workbench};
use super::descent::Descent;
use super::populations::{self, Population};
use super::{Effort, rival_settings};
use crate::halt::{Halt, Interrupt, Outcome, check_memory};
use crate::math::lanes::{PACK, Pack, ROW, vectorized};
use crate::math::parallel::Benches;
use crate::math::points::Points;
use crate::math::random::Stream;
use crate::math::weights::Weights;
use crate::mcmc::{Mala, Path, State, Walker, evaluate, resample, shift};
use crate::reference::{Family, Reference};
use crate::sampler::{Allowance, Draws, Inputs, Sampler, SamplerSettings, Update, Weighting};

/// The longest drift of a step, over the length of its noise.
const LONGEST_DRIFT: f64 = 2.0;
/// The authors' defaults.
const UPDATES_PER_REFILL: usize = 100;
const RESAMPLING_ESS: f64 = 0.3;
/// Training samples kept: several populations, since one alone may miss a mode.
const BUFFER: usize = 8192;

#[derive(Clone, Copy)]
pub struct Method {
    particles: usize,
    steps: usize,
    moves: usize,
    rounds: usize,
    prefill: bool,
    scale_to_samples: bool,
    updates: usize,
    batch: usize,
    rate: f64,
    width: usize,
    depth: usize,
}

rival_settings! {
    /// PDDS, on the target standardised by the reference samples.
    Pdds over Method;
    particles: usize = "Particles", "In one population, rounded up to a multiple of 64. As many populations run as the samples need.", integer(1, 1 << 16);
    steps: usize = "Steps K", "Steps of the reverse diffusion.", integer(1, 2048);
    moves: usize = "MALA steps", "After each step of the diffusion.", integer(0, 1024);
    rounds: usize = "Rounds", "How often the potential that makes the training samples is replaced by the one being learnt.", integer(1, 1000);
    prefill: bool = "Start from the samples", "Train the first round on the reference samples, in place of a run with the simple potential, which can lose a mode for good. Ours.";
    scale_to_samples: bool = "Scale to samples", "Take the time grid, the first potential and the regression's target from the modes' stiffness. Ours.";
    updates: usize = "Updates", "Steps of the optimiser, over all rounds.", integer(0, 10_000_000);
    batch: usize = "Batch", "Points in each update, rounded up to a multiple of 64.", integer(1, 16_384);
    rate: f64 = "Learning rate", "Adam's rate, which falls to 0 along a cosine.", scale(1e-8, 10.0);
    width: usize = "Width", "Units in each hidden layer.", integer(1, 512);
    depth: usize = "Depth", "Hidden layers.", integer(1, 12);
}

impl Pdds {
    fn method(&self) -> Method {
        self.overriding(match self.recipe {
            Effort::Interactive => Method {
                particles: 1024,
                steps: 128,
                moves: 0,
                rounds: 5,
                prefill: true,
                scale_to_samples: true,
                updates: 2000,
                batch: 256,
                rate: 3e-3,
                width: 64,
                depth: 3,
            },
            Effort::Paper => Method {
                particles: 2048,
                steps: 128,
                moves: 0,
                rounds: 10,
                prefill: false,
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
        self.pin(self.method());
    }

    fn start(&self, inputs: Inputs, _previous: Option<&dyn Sampler>) -> Outcome<Box<dyn Sampler>> {
        let mut method = self.method();
        method.particles = method.particles.next_multiple_of(ROW);
        let (shape, dim) = (Arc::new(Shape::new(&inputs, &method)), inputs.density.dim());
        let parameters = shape.initial_parameters(inputs.stream.named("network"));
        let bytes =
            512 * method.particles * dim + 4 * parameters.len() * method.batch.div_ceil(ROW);
        check_memory(bytes as f64, "the particles", "use fewer, or a smaller batch")?;
        Ok(Box::new(Denoiser {
            method,
            mala: Mala::new(shape.widths().map(|width| width * (dim as f64).powf(-1.0 / 6.0)), 0.0),
            guide: (0, Potential::new(&shape, &parameters)),
            descent: Descent::new(parameters, method.updates, method.rate, true),
            buffer: shape
                .frame
                .standardise(inputs.samples.points.thinned(usize::from(method.prefill) * BUFFER)),
            stream: inputs.stream,
            benches: Benches::new(),
            shape,
        }))
    }
}

/// One run of SMC. A step proposes x' ∼ N(√(1 − α) x + α ∇log g(x), α), and weighs it against the
/// noising kernel, which takes x' back to x.
fn run(
    potential: &Potential,
    method: &Method,
    mala: &mut Mala,
    stream: Stream,
    interrupt: &Interrupt,
) -> Outcome<Population> {
    let (shape, dim) = (&*potential.shape, potential.shape.dim());
    let mut log_weights = Vec::new();
    let walker = |index: usize| {
        let mut walker = Walker::new(State::at(vec![Pack::ZERO; dim], [0; PACK]), stream.at(index));
        walker.rng.fill_normal_packs(&mut walker.state.position);
        let squares =
            walker.state.position.iter().fold(Pack::ZERO, |sum, &value| sum + value * value);
        log_weights.push((squares + dim as f64 * std::f64::consts::TAU.ln()) * 0.5);
        walker
    };
    let mut walkers: Vec<Walker> = (0..method.particles / PACK).map(walker).collect();
    evaluate(potential, &mut walkers, |walker| &mut walker.state, interrupt)?;
    let (mut log_z, mut normals) = (0.0, vec![Pack::ZERO; dim]);
    // An Euler step overshoots along a stiff direction. Any proposal gives right weights, so ours is tamed.
    let longest =
        if method.scale_to_samples { LONGEST_DRIFT * (dim as f64).sqrt() } else { f64::MAX };
    // Each weight lacks log π at its particle's present place, until that is needed.
    for level in 1..potential.levels() {
        let added = shape.added_variance(level);
        let kept = (1.0 - added).sqrt();
        for (Walker { state, rng, .. }, log_weight) in walkers.iter_mut().zip(&mut log_weights) {
            rng.fill_normal_packs(&mut normals);
            let pull = vectorized!(
                state
                    .position
                    .iter()
                    .zip(&state.gradient)
                    .fold(Pack::ZERO, |sum, (&value, &slope)| sum
                        + (slope + value) * (slope + value))
            );
            let reach = pull.map(|squares| added.min(longest * (added / squares).sqrt()));
            vectorized!(for ((value, &slope), &normal) in
                state.position.iter_mut().zip(&state.gradient).zip(&normals)
            {
                let next = *value * kept + (slope + *value) * reach + normal * added.sqrt();
                let back = *value - next * kept;
                *log_weight += (normal * normal - back * back / added) * 0.5;
                *value = next;
            });
        }
        shift(potential, &mut walkers, level, interrupt)?;
        let whole =
            walkers.iter().zip(&log_weights).map(|(walker, &rest)| rest + walker.state.log_density);
        let mut whole: Vec<f64> = whole.flat_map(|pack| pack.0).collect();
        let weights = Weights::new(&whole)
            .ok_or_else(|| Halt::Failed(format!("no particle has any weight at step {level}")))?;
        if weights.ess() < RESAMPLING_ESS || level + 1 == potential.levels() {
            resample(&mut walkers, &weights.shares);
            log_z += weights.log_mean;
            whole.fill(0.0);
        }
        (0..method.moves).try_for_each(|_| mala.step(potential, &mut walkers, interrupt))?;
        for ((rest, &whole), walker) in
            log_weights.iter_mut().zip(whole.as_chunks().0).zip(&walkers)
        {
            *rest = Pack(whole) - walker.state.log_density;
        }
    }
    let mut points = Points::with_capacity(dim, method.particles);
    for Walker { state, .. } in &mut walkers {
        shape.frame.to_target(&mut state.position);
        points.push_batches(&state.position);
    }
    Ok((points, log_z))
}

struct Denoiser {
    method: Method,
    shape: Arc<Shape>,
    descent: Descent,
    /// The present round, and the potential that it began with.
    guide: (usize, Potential),
    mala: Mala,
    /// The latest training samples, standardised.
    buffer: Points,
    stream: Stream,
    benches: Benches<Workbench>,
}

impl Sampler for Denoiser {
    fn advance(&mut self, interrupt: &Interrupt) -> Outcome<Update> {
        let (Descent { done, planned, .. }, method) = (&self.descent, &self.method);
        let (stream, potential) = (
            self.stream.named("training").at(*done),
            Potential::new(&self.shape, &self.descent.parameters),
        );
        let mut draws = Draws::unweighted(Points::new(self.buffer.dim()));
        if done.is_multiple_of(UPDATES_PER_REFILL) || self.buffer.is_empty() {
            let round = (done * method.rounds / planned).max(self.guide.0);
            if round != self.guide.0 || (round == 0 && method.prefill) {
                self.guide = (round, potential.clone());
            }
            let run = |mala: &mut Mala, stream| run(&self.guide.1, method, mala, stream, interrupt);
            draws = populations::pilot(&mut self.mala, stream.named("refill"), run)?;
            // As a saved run keeps them.
            self.mala
                .log_steps
                .iter_mut()
                .for_each(|log_step| *log_step = f64::from(*log_step as f32));
            if round > 0 || !method.prefill {
                self.buffer
                    .extend_keeping(&self.shape.frame.standardise(draws.points.clone()), BUFFER);
            }
        }
        // The refill has changed the sampler, so this short part is not interrupted.
        let regress = |bench: &mut Workbench, block: usize| {
            Ok(potential.regress(bench, &self.buffer, stream.at(block)))
        };
        let blocks =
            self.benches.map(0..method.batch.div_ceil(ROW), || potential.scratch(), regress)?;
        self.descent.step(blocks.iter().map(|(_, gradient)| &gradient[..]))?;
        Ok(Update {
            draws,
            loss: blocks.iter().map(|(loss, _)| loss).sum::<f64>() / blocks.len() as f64,
        })
    }

    fn progress(&self) -> (usize, usize) {
        (self.descent.done, self.descent.planned)
    }

    fn train_more(&mut self) {
        self.descent.extend();
    }

    fn replan(&mut self, allowance: Allowance) {
        self.descent.replan(allowance);
    }

    fn learnt(&self) -> Option<Vec<f32>> {
        let steps = self.mala.log_steps.iter().map(|&log_step| log_step as f32);
        Some(steps.chain(self.descent.parameters.iter().copied()).collect())
    }

    fn adopt(&mut self, learnt: &[f32], updates: usize) -> bool {
        let Some((steps, parameters)) = learnt.split_at_checked(self.mala.log_steps.len()) else {
            return false;
        };
        self.mala.log_steps = steps.iter().map(|&log_step| log_step.into()).collect();
        self.descent.adopt(parameters, updates)
    }

    fn blocks_at_once(&self) -> Option<usize> {
        Some(2 * self.method.particles / ROW)
    }

    fn draw(
        &mut self,
        stream: Stream,
        blocks: Range<usize>,
        interrupt: &Interrupt,
    ) -> Outcome<Draws> {
        let (potential, method, mala) =
            (Potential::new(&self.shape, &self.descent.parameters), &self.method, &self.mala);
        populations::draw(method.particles, stream, blocks, |stream| {
            run(&potential, method, &mut mala.clone(), stream, interrupt)
        })
    }

    fn weighting(&self) -> Weighting {
        Weighting::Populations(self.method.particles)
    }
}
