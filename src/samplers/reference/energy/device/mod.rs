//! The energy's training on a graphics card. The network, its gradient and Adam stay there. The CPU
//! draws the examples and decides the chains' moves, by the random numbers that it always uses.

use std::sync::{Arc, Mutex, PoisonError};

use rayon::prelude::*;
use wgpu::{BindGroup, Buffer};

use super::config::Head;
use super::examples::{Examples, Objective, Part, Tally};
use super::learner::{CLIP, TiltLearner};
use super::model::Energy;
use super::negatives::{NegativeSampler, Round};
use super::tilt::TIME_FREQUENCIES;
use crate::ground::halt::{Interrupt, Outcome};
use crate::ground::math::lanes::{PACKS_PER_ROW, ROW, Row};
use crate::ground::math::points::Points;
use crate::ground::math::random::Stream;
use crate::ground::warning::Fallback;
use crate::methods::gpu::{
    Arguments, DeviceNetworks, Gpu, Needs, Phase, QUADS_PER_ROW, Shader, Tile, from_quads,
    pass_loops, tape_rows, to_quads,
};
use crate::methods::mcmc::{Path, State};
use crate::methods::nn::Applied;

/// The most quads in one submission.
const MOST_QUADS: usize = 1 << 14;

impl Energy {
    /// Adds `tilt.wgsl` to a shader, with all that it reads but the network.
    pub fn describe(&self, shader: &mut Shader) {
        let shape = &self.shape;
        shader.include(include_str!("tilt.wgsl"));
        shader.size("WAVES", shape.wave_squares.len());
        shader.size("TIME_FREQUENCIES", TIME_FREQUENCIES);
        shader.declare("IS_DOT", shape.head == Head::Dot);
        for (name, values) in [
            ("BASE_MEAN", &shape.mean[..]),
            ("BASE_VARIANCE", &shape.variance),
            ("WAVE_VECTORS", &shape.waves),
            ("WAVE_SQUARES", &shape.wave_squares),
            ("TIME_SCALE", &shape.time_scale()),
        ] {
            shader.table(name, values.iter().copied());
        }
    }

    /// A bound on the turns of a thread's loops in `tilt_and_gradient`.
    pub fn loops(&self, tile: Tile) -> usize {
        let (dim, waves) = (self.dim(), self.shape.wave_squares.len());
        2 * pass_loops(&self.shape.layout)
            + (tile.share(waves) + 8) * (dim + 2)
            + tile.share(dim) * waves
    }
}

pub struct DeviceTilt {
    /// As it was at the start: only its shape is read.
    initial: Arc<Energy>,
    pub(super) networks: DeviceNetworks,
    tile: Tile,
    given: Buffer,
    results: Buffer,
    bindings: BindGroup,
    most_quads: usize,
}

impl DeviceTilt {
    /// For updates of about so many `examples`.
    pub fn new(gpu: &Gpu, energy: Arc<Energy>, examples: usize) -> Result<Self, Fallback> {
        let (dim, layout) = (energy.dim(), &energy.shape.layout);
        let mut shader = Shader::new(&[include_str!("training.wgsl")]);
        shader.size("DIM", dim);
        energy.describe(&mut shader);
        let units = layout.widest();
        let tile = Tile::fit(gpu, &mut shader, units, units.next_multiple_of(4), dim)?;
        if energy.loops(tile) > gpu.most_loops {
            return Err(Fallback::TooLarge);
        }
        let quads = examples.div_ceil(4);
        let needs = Needs {
            trained: &[("ENERGY", layout)],
            parameters: &energy.parameters,
            frozen: None,
            clip: CLIP,
            spare: [0; 2],
            tape: [tile.quads, quads.clamp(1024, MOST_QUADS)]
                .map(|quads| quads * tape_rows(layout)),
            quads,
            kernels: &["evaluate", "pull_energy", "add_energy"],
        };
        let networks = DeviceNetworks::new(gpu, shader, &needs)?;
        // A quad's tape is longer than its points, so these fit too.
        let most_quads = networks.most_quads(tape_rows(layout));
        let buffers = gpu.guarded(|| {
            let [given, results] =
                [(); 2].map(|()| networks.launcher.buffer(most_quads * (dim + 2)));
            Ok((networks.bind(Some(&results), Some(&given)), given, results))
        });
        let (bindings, given, results) = buffers.map_err(|halt| Fallback::failed(&halt))?;
        Ok(Self { initial: energy, networks, tile, given, results, bindings, most_quads })
    }

    /// A row of states as `training.wgsl` is given them.
    fn encode<'a>(&self, states: impl Iterator<Item = &'a State>, weights: Row) -> Vec<Row> {
        let mut rows = vec![Row::ZERO; self.initial.dim()];
        let noise = self.initial.load(states, &mut rows);
        rows.extend([noise, weights]);
        rows
    }

    /// Evaluates encoded `rows` or, given a `loss`, adds to its gradient. Returns what the kernel leaves.
    fn run(
        &mut self,
        rows: &[Vec<Row>],
        loss: Option<Arguments>,
        interrupt: &Interrupt,
    ) -> Outcome<Vec<f32>> {
        let (dim, layout) = (self.initial.dim(), &self.initial.shape.layout);
        let (kernel, phase, kept) = match loss {
            Some(_) => ("pull_energy", Phase::Backward, 1),
            None => ("evaluate", Phase::Forward, dim + 1),
        };
        let values: Vec<f32> = rows.par_iter().flat_map_iter(|rows| to_quads(rows)).collect();
        let cost = (12 * self.tile.quads * layout.parameter_count()) as f64;
        let (mut first, end) = (0, rows.len() * QUADS_PER_ROW);
        let mut results = Vec::with_capacity(4 * end * kept);
        self.networks.launcher.gpu.clone().guarded(|| {
            while first < end {
                let wanted = (end - first).min(self.most_quads) / self.tile.quads;
                let launcher = &mut self.networks.launcher;
                let tiles = launcher.reserve(phase, cost, wanted, interrupt)?;
                let count = tiles * self.tile.quads;
                launcher.write(
                    &self.given,
                    0,
                    &values[4 * (dim + 2) * first..][..4 * (dim + 2) * count],
                );
                let arguments = Arguments {
                    first: first as u32,
                    count: count as u32,
                    ..loss.unwrap_or_default()
                };
                launcher.launch(kernel, &self.bindings, [tiles, 1], arguments);
                if loss.is_some() {
                    self.networks.add_products("add_energy", layout, &self.bindings, arguments);
                }
                let read = (&self.results, 0..count * kept);
                results.extend(self.networks.launcher.submit(&[read], interrupt)?);
                first += count;
            }
            Ok(results)
        })
    }
}

impl TiltLearner for DeviceTilt {
    fn energy(&self) -> Outcome<Arc<Energy>> {
        Ok(Arc::new(Energy::new(Arc::clone(&self.initial.shape), self.networks.parameters()?)))
    }

    fn sample(
        &mut self,
        sampler: &mut NegativeSampler,
        data: &Points,
        stream: Stream,
        interrupt: &Interrupt,
    ) -> Outcome<Round> {
        let energy = &*Arc::clone(&self.initial);
        let path = DevicePath { energy, device: Mutex::new(self), interrupt };
        sampler.sample(energy, &path, data, stream, interrupt)
    }

    fn differentiate(
        &mut self,
        examples: &Examples<'_>,
        interrupt: &Interrupt,
    ) -> Outcome<Vec<(Part, Tally)>> {
        let draw = |index: usize| examples.part(index, &self.initial);
        let parts: Vec<Part> = (0..examples.parts()).into_par_iter().map(draw).collect();
        let rows = parts.par_iter().flat_map_iter(Part::rows);
        let rows: Vec<Vec<Row>> = rows
            .map(|(states, sign, weights)| self.encode(states.iter(), weights * sign))
            .collect();
        let loss = match examples.objective {
            Objective::Classify => Arguments { classifies: 1, ..Default::default() },
            Objective::Likelihood { penalty } => Arguments { penalty, ..Default::default() },
        };
        self.networks.clear_sums();
        let tilts = self.run(&rows, Some(loss), interrupt)?;
        let mut tilts = tilts.as_chunks::<ROW>().0.iter();
        let tallied = |part: Part| {
            let mut tally = Tally::default();
            for ((_, sign, weights), &tilt) in part.rows().zip(&mut tilts) {
                tally.add(sign, Row(tilt), weights);
            }
            (part, tally)
        };
        Ok(parts.into_iter().map(tallied).collect())
    }

    fn step(&mut self, is_good: Option<bool>, rate: f64) -> Outcome<Applied> {
        self.networks.launcher.gpu.clone().guarded(|| {
            self.networks.gather();
            Ok(self.networks.step(is_good, rate, 1)?.0)
        })
    }

    fn restart(&mut self) {
        self.networks.restart();
    }
}

/// The energy's levels, with all the states' tilts computed at once on the device.
struct DevicePath<'a> {
    energy: &'a Energy,
    device: Mutex<&'a mut DeviceTilt>,
    interrupt: &'a Interrupt,
}

impl Path for DevicePath<'_> {
    type Scratch = ();

    const IS_SHARED: bool = false;

    fn levels(&self) -> usize {
        self.energy.levels()
    }

    fn scratch(&self) {}

    fn states_at_once(&self) -> usize {
        usize::MAX
    }

    fn evaluate(&self, _first: usize, states: &mut [&mut State], (): &mut ()) -> Outcome<()> {
        let dim = self.energy.dim();
        let mut device = self.device.lock().unwrap_or_else(PoisonError::into_inner);
        let encode =
            |states: &[&mut State]| device.encode(states.iter().map(|own| &**own), Row::ZERO);
        let given: Vec<Vec<Row>> = states.chunks(PACKS_PER_ROW).map(encode).collect();
        let results = device.run(&given, None, self.interrupt)?;
        let rows = states.par_chunks_mut(PACKS_PER_ROW).zip(results.par_chunks(ROW * (dim + 1)));
        rows.zip(given).for_each_init(Vec::new, |scratch, ((states, results), given)| {
            let rows = from_quads(results);
            for (part, state) in states.iter_mut().enumerate() {
                self.energy.add_base(state, part, (rows[dim], &rows[..dim]), given[dim], scratch);
            }
        });
        Ok(())
    }
}
