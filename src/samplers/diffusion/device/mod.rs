//! The learner on a graphics card. A rollout is one launch, or a few, with its noise made on the
//! device. The parameters, their gradient and Adam stay there, and only the paths' ends come back.

mod kernels;

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use wgpu::{BindGroup, Buffer};

use self::kernels::{SHIFT_PARTS, Sizes, slab_rows};
use super::ends::{self, Ends};
use super::learner::Learner;
use super::model::Model;
use super::plan::Plan;
use super::recipe::LrdsConfig;
use super::rollout::RolloutJob;
use crate::ground::halt::{Interrupt, Outcome};
use crate::ground::math::lanes::{ROW, Row};
use crate::ground::math::mixture::Mixture;
use crate::ground::math::parallel;
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::ground::warning::Fallback;
use crate::methods::gpu::{
    Arguments, DeviceNetworks, Gpu, NOISE, Phase, QUADS_PER_ROW, Shader, from_quads, tape_rows,
    to_quads,
};
use crate::methods::nn::Applied;

/// The parameters are copied back this often, so that a failed device loses few updates.
const UPDATES_BETWEEN_COPIES: usize = 256;

pub struct DeviceLearner {
    pub(super) networks: DeviceNetworks,
    plan: Arc<Plan>,
    sizes: Sizes,
    /// The reference with its trained weights.
    reference: Mixture,
    /// For paths that are only drawn, and for those that are recorded.
    slabs: [Vec<Slab>; 2],
    /// The present model, once something has asked for it, and the parameters of the last such.
    model: OnceLock<Model>,
    last_copy: Vec<f32>,
    updates: usize,
}

/// Some blocks of paths: as many as one buffer holds.
#[derive(Clone)]
struct Slab {
    blocks: Range<usize>,
    results: Buffer,
    given: Buffer,
    bindings: BindGroup,
}

impl Slab {
    fn quads(&self) -> usize {
        self.blocks.len() * QUADS_PER_ROW
    }
}

impl DeviceLearner {
    pub fn new(gpu: &Gpu, model: &Model, config: &LrdsConfig) -> Result<Self, Fallback> {
        Self::with_noise(gpu, model, config, |shader| shader.include(NOISE))
    }

    pub(super) fn with_noise(
        gpu: &Gpu,
        model: &Model,
        config: &LrdsConfig,
        add_noise: impl FnOnce(&mut Shader),
    ) -> Result<Self, Fallback> {
        let (networks, sizes) = kernels::build(gpu, model, config, add_noise)?;
        Ok(Self {
            networks,
            plan: Arc::clone(&model.plan),
            sizes,
            reference: model.reference.clone(),
            slabs: Default::default(),
            model: OnceLock::new(),
            last_copy: model.parameters.clone(),
            updates: 0,
        })
    }

    fn guarded<T>(&mut self, work: impl FnOnce(&mut Self) -> Outcome<T>) -> Outcome<T> {
        self.networks.launcher.gpu.clone().guarded(|| work(self))
    }

    /// Slabs for so many blocks, which are kept for the next time.
    fn slabs(&mut self, blocks: usize, records: bool) -> Vec<Slab> {
        let slabs = &mut self.slabs[usize::from(records)];
        if slabs.last().is_none_or(|slab| slab.blocks.end != blocks) {
            let launcher = &self.networks.launcher;
            let rows = QUADS_PER_ROW * slab_rows(&self.plan, records);
            let most = launcher.gpu.capacity / rows;
            let slab = |first: usize| {
                let blocks = first..blocks.min(first + most);
                let results = launcher.buffer(blocks.len() * rows);
                let given = blocks.len() * QUADS_PER_ROW * self.plan.dim + self.plan.components();
                let given = launcher.buffer(given);
                Slab {
                    bindings: self.networks.bind(Some(&results), Some(&given)),
                    blocks,
                    results,
                    given,
                }
            };
            *slabs = (0..blocks).step_by(most).map(slab).collect();
        }
        slabs.clone()
    }

    /// Launches a kernel of the time network, which takes all the steps at once.
    fn launch_on_times(&mut self, kernel: &str, bindings: &BindGroup) {
        let groups = self.plan.steps.len().div_ceil(4 * self.sizes.tile.quads);
        self.networks.launcher.launch(kernel, bindings, [groups, 1], Arguments::default());
    }

    /// Launches a slab's paths: as many side by side as can be, for as many steps as there is time.
    fn roll(&mut self, slab: &Slab, arguments: Arguments, interrupt: &Interrupt) -> Outcome<()> {
        let Sizes { tile, step_cost, most_turns, scratch_rows } = self.sizes;
        if slab.blocks.start == 0 {
            self.launch_on_times("embed", &slab.bindings);
        }
        let turns = self.plan.steps.len() + usize::from(self.plan.tilted_end.is_some());
        let most_quads = self.networks.most_quads(scratch_rows);
        let launcher = &mut self.networks.launcher;
        let mut first = 0;
        while first < slab.quads() {
            let wanted = (slab.quads() - first).min(most_quads) / tile.quads;
            let tiles = launcher.affordable(Phase::Forward, step_cost, wanted);
            let mut turn = 0;
            while turn < turns {
                let (cost, wanted) = (step_cost * tiles as f64, (turns - turn).min(most_turns));
                let end_turn = turn + launcher.reserve(Phase::Forward, cost, wanted, interrupt)?;
                let arguments = Arguments {
                    first: first as u32,
                    count: (tiles * tile.quads) as u32,
                    first_turn: turn as u32,
                    end_turn: end_turn as u32,
                    quads: slab.quads() as u32,
                    counter: arguments.counter + (slab.blocks.start * QUADS_PER_ROW) as u32,
                    ..arguments
                };
                launcher.launch("roll", &slab.bindings, [tiles, 1], arguments);
                turn = end_turn;
            }
            first += tiles * tile.quads;
        }
        Ok(())
    }

    /// Adds a slab's recorded steps to the body's gradient and the shifts'.
    fn pull(&mut self, slab: &Slab, interrupt: &Interrupt) -> Outcome<()> {
        let (plan, tile, quads) = (&*self.plan, self.sizes.tile, slab.quads());
        let cost = (12 * tile.quads * plan.body.parameter_count()) as f64;
        let most_quads = self.networks.most_quads(tape_rows(&plan.body));
        let (mut first, end) = (0, plan.steps.len() * quads);
        while first < end {
            let wanted = (end - first).min(most_quads) / tile.quads;
            let tiles = self.networks.launcher.reserve(Phase::Backward, cost, wanted, interrupt)?;
            let count = tiles * tile.quads;
            let arguments = Arguments {
                first: first as u32,
                count: count as u32,
                quads: quads as u32,
                ..Default::default()
            };
            self.networks.launcher.launch("pull_body", &slab.bindings, [tiles, 1], arguments);
            self.networks.add_products("add_body", &plan.body, &slab.bindings, arguments);
            let steps = (first + count).div_ceil(quads) - first / quads;
            let groups =
                [(steps * plan.time_embedding.width.div_ceil(4)).div_ceil(64), SHIFT_PARTS];
            self.networks.launcher.launch("add_shifts", &slab.bindings, groups, arguments);
            first += count;
        }
        Ok(())
    }

    /// Takes note of new parameters, of which the logits' are `moved`.
    fn moved(&mut self, moved: &[f32]) {
        self.reference = self.plan.reference.with_logits(self.plan.logits(moved));
        if let Some(model) = self.model.take() {
            self.last_copy = model.parameters;
        }
    }
}

impl Learner for DeviceLearner {
    /// If the device has failed, it is the last one that was copied back.
    fn model(&self) -> &Model {
        self.model.get_or_init(|| {
            let parameters = self.networks.parameters().unwrap_or_else(|_| self.last_copy.clone());
            Model::new(Arc::clone(&self.plan), parameters)
        })
    }

    fn forward(&mut self, job: RolloutJob<'_>, ends: &mut [Ends]) -> Outcome<()> {
        let dim = self.plan.dim;
        let arguments = Arguments {
            key: job.stream.key(),
            counter: (job.first_block * QUADS_PER_ROW) as u32,
            records: job.record.into(),
            ..Default::default()
        };
        let values = self.guarded(|own| {
            let mut values = Vec::new();
            for slab in own.slabs(ends.len(), job.record) {
                own.roll(&slab, arguments, job.interrupt)?;
                let read = (&slab.results, 0..slab.quads() * (dim + 1));
                values.extend(own.networks.launcher.submit(&[read], job.interrupt)?);
            }
            Ok(values)
        })?;
        let (plan, reference) = (&*self.plan, &self.reference);
        parallel::for_each(
            ends.iter_mut().zip(values.chunks(ROW * (dim + 1))),
            |_, (ends, values)| {
                let rows = from_quads(values);
                ends.arrive(plan, reference, &rows[..dim], rows[dim], &mut Vec::new());
                Ok(())
            },
        )?;
        ends::weigh_shared(ends, job.density, plan.frame.log_jacobian())
    }

    fn replay(&mut self, points: &Points, stream: Stream, interrupt: &Interrupt) -> Outcome<()> {
        let arguments =
            Arguments { key: stream.key(), records: 1, replays: 1, ..Default::default() };
        let mut rows = vec![Row::ZERO; points.dim()];
        self.guarded(|own| {
            for slab in own.slabs(points.len() / ROW, true) {
                let mut values = Vec::new();
                for block in slab.blocks.clone() {
                    points.load_rows(block, &mut rows);
                    values.extend(to_quads(&rows));
                }
                own.networks.launcher.write(&slab.given, 0, &values);
                own.roll(&slab, arguments, interrupt)?;
            }
            own.networks.launcher.submit(&[], interrupt).map(drop)
        })
    }

    fn backward(
        &mut self,
        coefficients: &[f32],
        shares: Option<&[f32]>,
        interrupt: &Interrupt,
    ) -> Outcome<()> {
        self.guarded(|own| {
            own.networks.clear_sums();
            let slabs = own.slabs(coefficients.len() / ROW, true);
            for slab in &slabs {
                let paths = ROW * slab.blocks.start..ROW * slab.blocks.end;
                own.networks.launcher.write(&slab.given, 0, &coefficients[paths]);
                own.pull(slab, interrupt)?;
                if let Some(shares) = shares {
                    // They are taken off once, with the first slab.
                    let mut shares = shares.to_vec();
                    shares.iter_mut().filter(|_| slab.blocks.start > 0).for_each(|own| *own = 0.0);
                    own.networks.launcher.write(&slab.given, slab.quads(), &shares);
                    let groups = [shares.len().div_ceil(4 * 64), own.networks.parts];
                    let arguments = Arguments { quads: slab.quads() as u32, ..Default::default() };
                    own.networks.launcher.launch("add_logits", &slab.bindings, groups, arguments);
                }
            }
            let bindings = &slabs[0].bindings;
            own.launch_on_times("pull_time", bindings);
            let count = own.plan.steps.len().div_ceil(4) as u32;
            let arguments = Arguments { count, ..Default::default() };
            own.networks.add_products(
                "add_time",
                &own.plan.time_embedding.layout,
                bindings,
                arguments,
            );
            own.networks.gather();
            own.networks.launcher.submit(&[], interrupt).map(drop)
        })
    }

    fn step(&mut self, is_usable: bool, rate: f64, patience: usize) -> Outcome<Applied> {
        self.updates += 1;
        if self.updates.is_multiple_of(UPDATES_BETWEEN_COPIES) {
            self.model();
        }
        let is_good = is_usable.then_some(true);
        let (applied, logits) = self.guarded(|own| own.networks.step(is_good, rate, patience))?;
        self.moved(&logits);
        Ok(applied)
    }

    fn restore(&mut self) -> Outcome<()> {
        let logits = self.guarded(|own| own.networks.restore())?;
        self.moved(&logits);
        Ok(())
    }
}
