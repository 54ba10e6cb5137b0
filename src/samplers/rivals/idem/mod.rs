//! Iterated denoising energy matching (Akhound-Sadegh et al., 2024).
//!
//! A network regresses on a Monte Carlo estimate of the noised target's score,
//! S(x, σ) = ∇ log Σ_i γ(x + σ ε_i), at noised points from a buffer. The buffer starts with the
//! reference samples, and is refilled by the network's own reverse diffusion. There are no weights.
//!
//! Its use of the reference samples follows Noble et al. (2025), Appendix H.3. Scaling to the modes
//! is ours: docs/compare.md, "The rivals".

mod model;

use std::ops::Range;

use self::model::Model;
use crate::ground::halt::{Interrupt, Outcome, check_memory};
use crate::ground::math::lanes::ROW;
use crate::ground::math::parallel::Workspaces;
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::methods::gmm::{Family, Reference};
use crate::methods::metrics::{Draws, Weighting};
use crate::methods::nn::{FusedMlp, Pass};
use crate::samplers::rivals::descent::Descent;
use crate::samplers::rivals::{RivalRecipe, rival_settings};
use crate::samplers::sampler::{Inputs, Properties, Replan, Sampler, SamplerSettings, Update};

/// The authors' settings for a Gaussian mixture.
const BUFFER: usize = 10_000;
const UPDATES_PER_REFILL: usize = 100;
const REFILL_BLOCKS: usize = 16;

#[derive(Clone, Copy)]
pub struct IdemConfig {
    estimator_draws: usize,
    noise_max: f64,
    scale_to_samples: bool,
    steps: usize,
    updates: usize,
    batch: usize,
    rate: f64,
    decay: bool,
    width: usize,
    depth: usize,
}

rival_settings! {
    /// iDEM, on the target standardised by the reference samples.
    Idem over IdemConfig;
    estimator_draws: usize = "Estimator draws", "Target gradients behind each estimate of a noised score. With too few, it is biased at high noise.", integer(1, 65_536);
    noise_max: f64 = "Largest noise", "The first noise level, in the samples' standard deviations.", scale(0.1, 1000.0);
    scale_to_samples: bool = "Scale to samples", "Take the least noise, the clip on the estimates and the network's scale from the modes' stiffness. Ours.";
    steps: usize = "Steps K", "Steps of the reverse diffusion.", integer(1, 4096);
    updates: usize = "Updates", "Steps of the optimiser. The buffer is refilled every hundred.", integer(0, 10_000_000);
    batch: usize = "Batch", "Points in each update, rounded up to a multiple of 64.", integer(1, 16_384);
    rate: f64 = "Learning rate", "Adam's rate.", scale(1e-8, 10.0);
    decay: bool = "Decay the rate", "Lower the rate to 0 along a cosine. Ours.";
    width: usize = "Width", "Units in each hidden layer.", integer(1, 512);
    depth: usize = "Depth", "Hidden layers.", integer(1, 12);
}

impl Idem {
    fn config(&self) -> IdemConfig {
        self.overriding(match self.recipe {
            RivalRecipe::Interactive => IdemConfig {
                estimator_draws: 256,
                noise_max: 3.0,
                scale_to_samples: true,
                steps: 128,
                updates: 3000,
                batch: 128,
                rate: 4e-3,
                decay: true,
                width: 64,
                depth: 3,
            },
            RivalRecipe::Paper => IdemConfig {
                estimator_draws: 500,
                noise_max: 5.0,
                scale_to_samples: false,
                steps: 1000,
                updates: 40_000,
                batch: 512,
                rate: 5e-4,
                decay: false,
                width: 128,
                depth: 4,
            },
        })
    }
}

impl SamplerSettings for Idem {
    fn name(&self) -> &'static str {
        "idem"
    }

    fn provenance(&self) -> &'static str {
        "Regresses on Monte Carlo scores, from a buffer that starts with the reference samples."
    }

    fn resolve(&mut self, _family: Family, _reference: &Reference) {
        self.pin(self.config());
    }

    fn start(&self, inputs: Inputs) -> Outcome<Box<dyn Sampler>> {
        let config = self.config();
        let model = Model::new(&inputs, config)?;
        let frame = &model.frame;
        let layout = &model.layout;
        check_memory(
            (4 * layout.parameter_count() * config.batch.div_ceil(ROW)) as f64,
            "a training batch",
            "use a smaller one",
        )?;
        let parameters = layout.zero_init(1.0, inputs.stream.named("network"));
        let trained = inputs.initial.trained(parameters.len());
        Ok(Box::new(IdemSampler {
            buffer: frame.standardise(inputs.samples.points.thinned(BUFFER)),
            descent: Descent::new(parameters, trained, config.updates, config.rate, config.decay),
            model,
            stream: inputs.stream,
            workspaces: Workspaces::new(),
        }))
    }
}

struct IdemSampler {
    model: Model,
    descent: Descent,
    /// Standardised, the oldest first.
    buffer: Points,
    stream: Stream,
    workspaces: Workspaces<Pass>,
}

impl Sampler for IdemSampler {
    fn advance(&mut self, interrupt: &Interrupt) -> Outcome<Update> {
        let done = self.descent.done;
        let dim = self.buffer.dim();
        let stream = self.stream.named("training").at(done);
        let mut draws = Draws::unweighted(Points::new(dim));
        if (done + 1).is_multiple_of(UPDATES_PER_REFILL) {
            draws = self.draw(stream.named("refill"), 0..REFILL_BLOCKS, interrupt)?;
        }
        let model = &self.model;
        let network = FusedMlp::new(&self.model.layout, &self.descent.parameters);
        let blocks = self.workspaces.map(
            0..model.config.batch.div_ceil(ROW),
            || Pass::new(&model.layout),
            |pass, block| {
                interrupt
                    .check()
                    .and_then(|()| model.regress(&network, pass, &self.buffer, stream.at(block)))
            },
        )?;
        if !draws.points.is_empty() {
            self.buffer.extend_keeping(&model.frame.standardise(draws.points.clone()), BUFFER);
        }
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
        Some(self.descent.parameters.clone())
    }

    fn draw(
        &mut self,
        stream: Stream,
        blocks: Range<usize>,
        interrupt: &Interrupt,
    ) -> Outcome<Draws> {
        let model = &self.model;
        let network = FusedMlp::new(&self.model.layout, &self.descent.parameters);
        let generate = |pass: &mut Pass, block: usize| {
            model.generate(&network, pass, stream.at(block), interrupt)
        };
        Ok(Draws::joined(
            self.buffer.dim(),
            self.workspaces.map(blocks, || Pass::new(&model.layout), generate)?,
        ))
    }

    fn properties(&self) -> Properties {
        Properties { blocks_at_once: Some(REFILL_BLOCKS), ..Properties::new(Weighting::None) }
    }
}
