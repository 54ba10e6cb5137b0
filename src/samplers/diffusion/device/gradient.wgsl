// The time's embedding, and the backward pass over recorded steps. `given` holds each quad's
// coefficients, and then what to take off each logit's slope.

// The gradient of the shifts, as [step][block][part].
const SHIFT_SUMS = PARTS * TRAINED;

// A quad of the time network is four steps.
fn own_steps() -> vec4u {
    return 4u * own_quad + vec4u(0u, 1u, 2u, 3u);
}

fn embed_steps(records: bool) {
    let features = 4u * TIME.inputs;
    for (var i = own_row; i < features; i += STRIDE) {
        tile[at(i)] = look_up(TIME_FEATURES + min(own_steps(), vec4u(STEPS - 1u)) * features + i);
    }
    forward(TIME, NO_SHIFT, records);
}

@compute @workgroup_size(THREADS)
fn embed(@builtin(local_invocation_index) thread: u32, @builtin(workgroup_id) group: vec3u) {
    enter(thread, group.x);
    embed_steps(false);
    if own_row < TIME.outputs {
        let by_step = transpose(from_tile(own_row));
        for (var lane = 0u; lane < 4u && 4u * own_quad + lane < STEPS; lane++) {
            parameters[SPARE + (4u * own_quad + lane) * TIME.outputs + own_row] = by_step[lane];
        }
    }
}

// The steps are independent here, so a launch takes any of them. Their activations are computed
// again, which is quicker than keeping them all.
@compute @workgroup_size(THREADS)
fn pull_body(@builtin(local_invocation_index) thread: u32, @builtin(workgroup_id) group: vec3u) {
    enter(thread, group.x);
    let index = launch.first + own_quad;
    for (var i = own_row; i < 4u * BODY.inputs; i += STRIDE) {
        tile[at(i)] = select(vec4f(), slab[record_of(index) + i], i < DIM);
    }
    forward(BODY, SPARE + index / launch.quads * BODY.width, true);
    for (var i = own_row; i < DIM; i += STRIDE) {
        tile[at(i)] = -slab[record_of(index) + DIM + i] * given[index % launch.quads];
    }
    backward(BODY, false);
}

@compute @workgroup_size(64)
fn add_body(@builtin(global_invocation_id) id: vec3u) {
    add_products(BODY, id.x, id.y);
}

@compute @workgroup_size(64)
fn add_shifts(@builtin(global_invocation_id) id: vec3u) {
    let k = launch.first / launch.quads + id.x / BODY.width;
    let block = id.x % BODY.width;
    let end = min(launch.first + launch.count, (k + 1u) * launch.quads);
    if k >= STEPS {
        return;
    }
    let place = SHIFT_SUMS + (k * BODY.width + block) * SHIFT_PARTS + id.y;
    var sum = sums[place];
    for (var index = first_of_part(max(launch.first, k * launch.quads), id.y, SHIFT_PARTS); index < end; index += SHIFT_PARTS) {
        sum += vec4f(1.0) * from_tape((index - launch.first) * tape_rows(BODY) + delta_row(BODY, 0u) + 4u * block);
    }
    sums[place] = sum;
}

@compute @workgroup_size(64)
fn add_logits(@builtin(global_invocation_id) id: vec3u) {
    if 4u * id.x >= COMPONENTS {
        return;
    }
    let components = 4u * id.x + vec4u(0u, 1u, 2u, 3u);
    var sum = select(vec4f(), -given[launch.quads + id.x], id.y == 0u);
    for (var quad = id.y; quad < launch.quads; quad += PARTS) {
        let places = slopes_of(quad) + min(components, vec4u(COMPONENTS - 1u));
        sum += given[quad] * mat4x4f(slab[places.x], slab[places.y], slab[places.z], slab[places.w]);
    }
    sums[id.y * TRAINED + LOOSE + id.x] += select(vec4f(), sum, components < vec4u(COMPONENTS));
}

// For the thread's block, at one of its quad's steps.
fn shift_sum(lane: u32) -> vec4f {
    let k = 4u * own_quad + lane;
    var sum = vec4f();
    for (var part = 0u; part < SHIFT_PARTS && k < STEPS; part++) {
        sum += sums[SHIFT_SUMS + (k * TIME.outputs + own_row) * SHIFT_PARTS + part];
    }
    return sum;
}

@compute @workgroup_size(THREADS)
fn pull_time(@builtin(local_invocation_index) thread: u32, @builtin(workgroup_id) group: vec3u) {
    enter(thread, group.x);
    embed_steps(true);
    if own_row < TIME.outputs {
        // DX12's older compiler refuses to write a column that a variable picks.
        to_tile(own_row, transpose(mat4x4f(shift_sum(0u), shift_sum(1u), shift_sum(2u), shift_sum(3u))));
    }
    backward(TIME, false);
}

@compute @workgroup_size(64)
fn add_time(@builtin(global_invocation_id) id: vec3u) {
    add_products(TIME, id.x, id.y);
}
