//! The control network, and the buffers in which it steers 64 paths.
//!
//! The target-informed network of Zhang and Chen, "Path integral sampler" (2022), as in Noble et
//! al. (2025), Appendix H.3.

use crate::ground::density::{Framed, ScoreWorkspace};
use crate::ground::halt::Outcome;
use crate::ground::math::lanes::{Row, add_scaled, dot_rows, vectorized};
use crate::methods::nn::{BackwardBuffers, FusedMlp, Gradient, Layout, TimeEmbedding, Wanted};

/// At one place on a path, the control is output × NN(t, y) + gate × NN(t) × ∇log γ(y).
#[derive(Clone, Copy)]
pub struct Node {
    pub output: f32,
    pub gate: f32,
}

/// The network under one set of parameters.
pub struct Control {
    body: FusedMlp,
    /// `[node][output]`, from the time embedding.
    times: Vec<f32>,
    width: usize,
    outputs: usize,
    /// The parameters after the network's.
    own: Vec<f32>,
}

impl Control {
    /// `parameters` are the time embedding's, the body's, and then the dynamics' own.
    pub fn new(time_embedding: &TimeEmbedding, body: &Layout, parameters: &[f32]) -> Self {
        let (body_parameters, own) =
            parameters[time_embedding.layout.parameter_count()..].split_at(body.parameter_count());
        Self {
            body: FusedMlp::new(body, body_parameters),
            times: time_embedding.embed(parameters),
            width: time_embedding.width,
            outputs: time_embedding.outputs(),
            own: own.to_vec(),
        }
    }
}

#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub control: &'a Control,
    pub nodes: &'a [Node],
    pub target: Framed<'a>,
    /// Whether a backward pass will follow.
    pub records: bool,
}

impl Context<'_> {
    pub fn own_parameters(&self) -> &[f32] {
        &self.control.own
    }
}

/// A thread's buffers. The first four hold a vector for each of the K + 1 places on a path.
pub struct Workspace {
    pub states: Vec<Vec<Row>>,
    pub controls: Vec<Vec<Row>>,
    pub scores: Vec<Vec<Row>>,
    /// The standard normals of the step from each place.
    pub noises: Vec<Vec<Row>>,
    pub scorer: ScoreWorkspace,
    /// A loss's gradient in a control, for [`Self::backward`].
    pub delta: Vec<Row>,
    pub body_gradient: Gradient,
    /// `[node][output]`
    pub time_gradient: Vec<f32>,
    tapes: Vec<Vec<Row>>,
    scaled: Vec<Row>,
    pulled: Vec<Row>,
    work: BackwardBuffers,
}

impl Workspace {
    pub fn new(time_embedding: &TimeEmbedding, body: &Layout, steps: usize) -> Self {
        let rows = || vec![Row::ZERO; body.last().outputs];
        let places = || vec![rows(); steps + 1];
        Self {
            states: places(),
            controls: places(),
            scores: places(),
            noises: places(),
            scorer: ScoreWorkspace::new(body.last().outputs),
            delta: rows(),
            body_gradient: Gradient::new(body),
            time_gradient: vec![0.0; time_embedding.features.len() * time_embedding.outputs()],
            tapes: vec![vec![Row::ZERO; body.tape_rows()]; time_embedding.features.len()],
            scaled: rows(),
            pulled: rows(),
            work: BackwardBuffers::new(body),
        }
    }

    /// Fills `scores[k]` from `states[k]`.
    pub fn score(&mut self, context: Context<'_>, k: usize) -> Outcome<()> {
        self.scorer.score(context.target, &self.states[k], 1.0, &mut self.scores[k])
    }

    /// Fills `controls[k]` from `states[k]`.
    pub fn steer(&mut self, context: Context<'_>, k: usize) -> Outcome<()> {
        let Control { body, times, width, outputs, .. } = context.control;
        let node = context.nodes[k];
        let (shift, gate) = times[k * outputs..][..*outputs].split_at(*width);
        let tape = &mut self.tapes[if context.records { k } else { 0 }];
        body.forward(&self.states[k], Some(shift), tape, context.records, &mut self.controls[k]);
        vectorized!(self.controls[k].iter_mut().for_each(|row| *row *= node.output));
        if let [gate] = gate {
            self.score(context, k)?;
            add_scaled(&mut self.controls[k], &self.scores[k], gate * node.gate);
        }
        Ok(())
    }

    /// Carries `delta` back from `controls[k]` to the parameters, and adds what reaches the state
    /// to `adjoint`, if there is one. The score is detached, as PIS and DDS have it.
    pub fn backward(&mut self, context: Context<'_>, k: usize, adjoint: Option<&mut [Row]>) {
        let Control { body, width, outputs, .. } = context.control;
        let node = context.nodes[k];
        let (shift, gate) = self.time_gradient[k * outputs..][..*outputs].split_at_mut(*width);
        if let [gate] = gate {
            *gate = node.gate * vectorized!(dot_rows(&self.delta, &self.scores[k]).sum());
        }
        vectorized!(for (scaled, &delta) in self.scaled.iter_mut().zip(&self.delta) {
            *scaled = delta * node.output;
        });
        let wanted = Wanted {
            parameters: Some(&mut self.body_gradient),
            shift: Some(shift),
            input: adjoint.is_some().then_some(&mut self.pulled),
        };
        body.backward(&self.states[k], &self.tapes[k], &self.scaled, &mut self.work, wanted);
        adjoint.into_iter().for_each(|adjoint| add_scaled(adjoint, &self.pulled, 1.0));
    }
}
