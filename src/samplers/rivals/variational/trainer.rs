//! Training a control. Each block of 64 paths is simulated and differentiated on one core, and
//! has a loss of its own; an update follows their mean.
//!
//! The losses are in Noble et al. (2025), Appendices D.3 to D.5. The log-variance loss follows
//! Richter and Berner, "Improved sampling via learned diffusions" (2024).

use std::ops::Range;
use std::sync::Arc;

use super::control::{Context, Control, Workspace};
use super::{Divergence, Dynamics, LossGradient, Setup, VariationalConfig};
use crate::ground::density::{Density, Framed};
use crate::ground::halt::{Interrupt, Outcome, check_memory};
use crate::ground::math::frame::Frame;
use crate::ground::math::lanes::{ROW, Row};
use crate::ground::math::parallel::Workspaces;
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::methods::metrics::{Draws, Weighting};
use crate::methods::nn::{Layout, TimeEmbedding};
use crate::samplers::diffusion::Loss;
use crate::samplers::rivals::descent::Descent;
use crate::samplers::sampler::{Inputs, Inspect, Properties, Replan, Sampler, Update};

pub struct Trainer<D> {
    density: Arc<dyn Density>,
    frame: Frame,
    clip: f64,
    pub(super) dynamics: D,
    config: VariationalConfig,
    time_embedding: TimeEmbedding,
    body: Layout,
    pub(super) descent: Descent,
    stream: Stream,
    workspaces: Workspaces<Workspace>,
}

/// One block's paths, its loss, and the loss's gradient.
pub(super) struct Block {
    pub draws: Draws,
    loss: f64,
    pub gradient: Vec<f32>,
}

impl<D: Dynamics> Trainer<D> {
    pub fn new(inputs: Inputs, frame: Frame, dynamics: D, setup: &Setup) -> Outcome<Self> {
        let config = setup.config;
        let dim = inputs.density.dim();
        let time_embedding = TimeEmbedding::new(
            config.network,
            dynamics.nodes().len(),
            config.width,
            config.target_informed,
        );
        let body = Layout::new(dim, config.width, config.depth, dim, config.network.activation());
        let per_workspace = (config.steps + 1) * (4 * dim + body.tape_rows()) * size_of::<Row>();
        let per_block =
            4 * (body.parameter_count() + time_embedding.layout.parameter_count()) + 24 * ROW * dim;
        let bytes =
            per_workspace * rayon::current_num_threads() + per_block * config.batch.div_ceil(ROW);
        check_memory(bytes as f64, "a training batch", "use a smaller batch or fewer steps")?;
        let parameters = [
            time_embedding.initial_parameters(inputs.stream.named("time")),
            body.zero_init(1.0, inputs.stream.named("body")),
            vec![0.0; dynamics.own_parameters()],
        ]
        .concat();
        let trained = inputs.initial.trained(parameters.len());
        Ok(Self {
            density: inputs.density,
            frame,
            // The published clip, or else the score ten spreads from the stiffest mode.
            clip: if config.scale_to_samples { 10.0 * setup.stiffness.steepest } else { 1e4 },
            dynamics,
            config,
            time_embedding,
            body,
            descent: Descent::new(parameters, trained, config.updates, config.rate, config.decay),
            stream: inputs.stream,
            workspaces: Workspaces::new(),
        })
    }

    /// Does `work` for each block, in parallel, under the present parameters.
    pub(super) fn each_block<T: Send>(
        &self,
        blocks: Range<usize>,
        records: bool,
        work: impl Fn(Context<'_>, &mut Workspace, usize) -> Outcome<T> + Sync,
    ) -> Outcome<Vec<T>> {
        let control = Control::new(&self.time_embedding, &self.body, &self.descent.parameters);
        let target = Framed { density: &*self.density, frame: &self.frame, clip: self.clip };
        let context = Context { control: &control, nodes: self.dynamics.nodes(), target, records };
        let workspace = || Workspace::new(&self.time_embedding, &self.body, self.config.steps);
        self.workspaces.map(blocks, workspace, |workspace, block| work(context, workspace, block))
    }

    /// The paths' ends, with the target's part added to `log_weights`.
    pub(super) fn weigh(&self, workspace: &Workspace, log_weights: Row) -> Outcome<Draws> {
        let points = self.frame.rows_to_target(&workspace.states[self.config.steps]);
        let log_jacobian = self.frame.log_jacobian();
        let values = self.density.log_densities(&points)?.into_iter().zip(log_weights.0);
        Ok(Draws {
            log_weights: values.map(|(end, rest)| end + log_jacobian + f64::from(rest)).collect(),
            points,
        })
    }

    pub(super) fn differentiate(
        &self,
        context: Context<'_>,
        workspace: &mut Workspace,
        draws: Draws,
    ) -> Outcome<Block> {
        let (loss, loss_gradient): (Loss, fn(Row) -> LossGradient) = match self.config.loss {
            Divergence::LogVariance => (Loss::LogVariance, LossGradient::Fixed),
            Divergence::ReverseKl => (Loss::ReverseKl, LossGradient::Pathwise),
        };
        let mut gradient = vec![0.0; self.descent.parameters.len()];
        let Some(objective) = loss.objective(&draws.log_weights) else {
            return Ok(Block { draws, loss: f64::NAN, gradient });
        };
        let (time, rest) = gradient.split_at_mut(self.time_embedding.layout.parameter_count());
        let (body, own) = rest.split_at_mut(self.body.parameter_count());
        let coefficients = Row::from_fn(|lane| objective.coefficients[lane] as f32);
        self.dynamics.differentiate(context, workspace, loss_gradient(coefficients), own)?;
        workspace.body_gradient.drain_into(body);
        self.time_embedding.differentiate(&self.descent.parameters, &workspace.time_gradient, time);
        Ok(Block { draws, loss: objective.value, gradient })
    }

    fn sample(
        &self,
        stream: Stream,
        blocks: Range<usize>,
        interrupt: &Interrupt,
    ) -> Outcome<Draws> {
        let parts = self.each_block(blocks, false, |context, workspace, block| {
            interrupt.check()?;
            self.simulate(context, workspace, stream.at(block))
        });
        Ok(Draws::joined(self.density.dim(), parts?))
    }

    pub(super) fn simulate(
        &self,
        context: Context<'_>,
        workspace: &mut Workspace,
        stream: Stream,
    ) -> Outcome<Draws> {
        let log_weights = self.dynamics.walk(context, workspace, Some(&mut stream.lanes()))?;
        self.weigh(workspace, log_weights)
    }
}

impl<D: Dynamics> Sampler for Trainer<D> {
    fn advance(&mut self, interrupt: &Interrupt) -> Outcome<Update> {
        let stream = self.stream.named("training").at(self.descent.done);
        let blocks = self.each_block(
            0..self.config.batch.div_ceil(ROW),
            true,
            |context, workspace, block| {
                interrupt.check()?;
                let draws = self.simulate(context, workspace, stream.at(block))?;
                self.differentiate(context, workspace, draws)
            },
        )?;
        self.descent.step(blocks.iter().map(|block| &block.gradient[..]))?;
        let loss = blocks.iter().map(|block| block.loss).sum::<f64>() / blocks.len() as f64;
        Ok(Update {
            draws: Draws::joined(self.density.dim(), blocks.into_iter().map(|block| block.draws)),
            loss,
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
        self.sample(stream, blocks, interrupt)
    }

    fn properties(&self) -> Properties {
        Properties { blocks_at_once: Some(32), ..Properties::new(Weighting::Importance) }
    }

    fn inspect(&self) -> Option<&dyn Inspect> {
        Some(self)
    }
}

impl<D: Dynamics> Inspect for Trainer<D> {
    fn preview(&self, stream: Stream, blocks: usize, interrupt: &Interrupt) -> Outcome<Draws> {
        self.sample(stream, 0..blocks.min(16), interrupt)
    }

    fn weigh_exact(&self, samples: &Points, stream: Stream) -> Outcome<Vec<f64>> {
        let points = self.frame.standardise(samples.clone());
        let parts = self.each_block(0..points.len() / ROW, false, |context, workspace, block| {
            points.load_rows(block, &mut workspace.states[self.config.steps]);
            self.dynamics.noise(context, workspace, &mut stream.at(block).lanes())?;
            let log_weights = self.dynamics.walk(context, workspace, None)?;
            Ok(self.weigh(workspace, log_weights)?.log_weights)
        });
        Ok(parts?.concat())
    }
}
