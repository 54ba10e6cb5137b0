//! A plan as the kernels' constants and tables.

use crate::ground::math::lanes::ROW;
use crate::ground::warning::Fallback;
use crate::methods::gpu::{DeviceNetworks, Gpu, Needs, Shader, Tile, pass_loops, tape_rows};
use crate::samplers::diffusion::model::{LOGIT_PACE, Model};
use crate::samplers::diffusion::plan::{Plan, Step, Transition, narrow};
use crate::samplers::diffusion::recipe::{Integrator, LrdsConfig};

/// The gradient of each step's shift is summed in this many parts.
pub const SHIFT_PARTS: usize = 16;

const KERNELS: [&str; 8] =
    ["embed", "roll", "pull_body", "add_body", "add_shifts", "add_logits", "pull_time", "add_time"];

/// What a plan without an energy has in place of `tilt.wgsl`.
const NO_TILT: &str =
    "fn tilt_and_gradient(scale: f32, noise: vec4f) -> vec4f { return vec4f(); }\n";

/// What a rollout asks of the device.
#[derive(Clone, Copy)]
pub struct Sizes {
    pub tile: Tile,
    /// The multiply-adds of a tile's step.
    pub step_cost: f64,
    /// The most steps in one launch.
    pub most_turns: usize,
    /// The vectors of the tape that a quad uses within a step.
    pub scratch_rows: usize,
}

/// `add_noise` must define `normals` and `uniforms`.
pub fn build(
    gpu: &Gpu,
    model: &Model,
    config: &LrdsConfig,
    add_noise: impl FnOnce(&mut Shader),
) -> Result<(DeviceNetworks, Sizes), Fallback> {
    let plan = &*model.plan;
    if plan.is_informed() {
        return Err(Fallback::Uncovered("a target-informed guidance"));
    }
    if plan.is_pathwise {
        return Err(Fallback::Uncovered("the reverse KL"));
    }
    let (dim, components, steps) = (plan.dim, plan.components(), plan.steps.len());
    let (time, energy) = (&plan.time_embedding.layout, plan.energy.as_deref());
    let code =
        [include_str!("step.wgsl"), include_str!("rollout.wgsl"), include_str!("gradient.wgsl")];
    let mut shader = Shader::new(&code);
    add_noise(&mut shader);
    describe(plan, &mut shader);
    match energy {
        Some(energy) => energy.describe(&mut shader),
        None => shader.include(NO_TILT),
    }

    let tilt = energy.map(|energy| &energy.shape.layout);
    let units = plan.body.widest().max(tilt.map_or(0, |layout| layout.widest()));
    let beside = units.max(time.widest()).next_multiple_of(4).max(dim + 2 * components + 1);
    let tile = Tile::fit(gpu, &mut shader, units, beside, dim)?;
    let tilt_rows = tilt.map_or(0, tape_rows);
    shader.size("TILT_ROWS", tilt_rows);

    let axes = components * dim;
    let is_rotated = !plan.rotations.is_empty();
    let mixture_loops = if is_rotated {
        tile.share(axes) * (dim + 3) + tile.share(dim) * axes
    } else {
        tile.share(dim) * components
    };
    let loops = pass_loops(&plan.body)
        + energy.map_or(0, |energy| energy.loops(tile))
        + mixture_loops
        + (tile.share(components) + tile.share(dim) + 8) * (dim + 2)
        + 8 * components;
    let products = plan.body.parameter_count()
        + 2 * tilt.map_or(0, |layout| layout.parameter_count())
        + axes * if is_rotated { 4 * dim } else { 8 };
    let sizes = Sizes {
        tile,
        step_cost: (4 * tile.quads * products) as f64,
        // The start takes no more loops than a step.
        most_turns: (gpu.most_loops / loops).saturating_sub(1),
        scratch_rows: tilt_rows + if is_rotated { 2 * axes } else { 0 },
    };
    if sizes.most_turns == 0 || ROW / 4 * slab_rows(plan, true) > gpu.capacity {
        return Err(Fallback::TooLarge);
    }

    let quads = config.batch.next_multiple_of(ROW) / 4;
    let shifts = steps * plan.time_embedding.width.div_ceil(4);
    let widest_record = tape_rows(&plan.body).max(sizes.scratch_rows);
    let time_tape = steps.div_ceil(4).next_multiple_of(tile.quads) * tape_rows(time);
    let needs = Needs {
        trained: &[("TIME", time), ("BODY", &plan.body)],
        parameters: &model.parameters,
        frozen: energy.map(|energy| ("ENERGY", &energy.shape.layout, energy.parameters())),
        clip: config.clip,
        spare: [shifts, shifts * SHIFT_PARTS],
        tape: [
            time_tape.max(tile.quads * widest_record),
            (steps * quads).max(1024) * widest_record,
        ],
        quads: steps * quads,
        kernels: &KERNELS,
    };
    Ok((DeviceNetworks::new(gpu, shader, &needs)?, sizes))
}

/// The vectors of a slab for each quad, as `rollout.wgsl` lays them out.
pub fn slab_rows(plan: &Plan, records: bool) -> usize {
    plan.dim + 1 + usize::from(records) * (plan.components() + 2 * plan.dim * plan.steps.len())
}

fn describe(plan: &Plan, shader: &mut Shader) {
    for (name, size) in [
        ("DIM", plan.dim),
        ("COMPONENTS", plan.components()),
        ("STEPS", plan.steps.len()),
        ("SHIFT_PARTS", SHIFT_PARTS),
    ] {
        shader.size(name, size);
    }
    shader.declare("IS_EXACT", plan.integrator == Integrator::Exact);
    shader.declare("IS_ROTATED", !plan.rotations.is_empty());
    shader.declare("HAS_ENERGY", plan.energy.is_some());
    shader.declare("LOGIT_PACE", format_args!("{LOGIT_PACE:?}"));
    // A shader may assume that nothing is infinite.
    shader.table(
        "LOG_WEIGHTS",
        narrow(plan.reference.log_weights().iter().map(|own| own.max(-1e30))),
    );
    shader.table("COMPONENT_MEANS", plan.means.iter().copied());
    shader.table("FROM_AXES", plan.rotations.iter().flat_map(|own| &own.from_axes).copied());
    shader.table("TO_AXES", plan.rotations.iter().flat_map(|own| &own.to_axes).copied());
    let start = || plan.start.components().iter();
    shader.table("START_MEANS", narrow(start().flat_map(|own| own.mean()).copied()));
    let variances = start().flat_map(|own| own.variances());
    shader.table("START_DEVIATIONS", narrow(variances.map(|variance| variance.sqrt())));
    shader.table("STEP_TABLES", plan.steps.iter().flat_map(step_table));
    shader.table("TIME_FEATURES", plan.time_embedding.features.concat());
}

/// In the order of `step.wgsl`.
fn step_table(step: &Step) -> Vec<f32> {
    let (transition, variances) = match &step.transition {
        Transition::Exact { added_variance, variances, .. } => {
            ([*added_variance, 0.0, 0.0], &variances[..])
        }
        &Transition::Frozen { growth, drift, deviation } => ([growth, drift, deviation], &[][..]),
    };
    [
        &[step.noise, step.preserving, step.signal][..],
        &step.noising,
        &transition,
        &step.input_centre,
        &step.input_scale,
        &step.output_scale,
        &step.log_peaks,
        &step.precisions,
        variances,
    ]
    .concat()
}
