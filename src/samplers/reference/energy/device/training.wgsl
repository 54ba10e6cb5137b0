// What the energy's training asks of the device. For each quad, `given` holds the points, their
// noise σ, and their weights in the loss: above 0 for data, and below for negatives.

// Returns where the quad's σ is.
fn load_points() -> u32 {
    let first = own_quad * (DIM + 2u);
    for (var i = own_row; i < DIM; i += STRIDE) {
        tile[at(STATE + i)] = given[first + i];
    }
    return first + DIM;
}

// Leaves ∇f and f in the slab.
@compute @workgroup_size(THREADS)
fn evaluate(@builtin(local_invocation_index) thread: u32, @builtin(workgroup_id) group: vec3u) {
    enter(thread, group.x);
    let tilt = tilt_and_gradient(1.0, given[load_points()]);
    for (var i = own_row; i <= DIM; i += STRIDE) {
        slab[own_quad * (DIM + 1u) + i] = select(tilt, tile[at(BESIDE + min(i, DIM - 1u))], i < DIM);
    }
}

// Leaves f in the slab, and the loss's backward pass on the tape.
@compute @workgroup_size(THREADS)
fn pull_energy(@builtin(local_invocation_index) thread: u32, @builtin(workgroup_id) group: vec3u) {
    enter(thread, group.x);
    let place = load_points();
    let tilt = tilt_at(1.0, given[place]);
    let weight = given[place + 1u];
    if own_row == 0u {
        slab[own_quad] = tilt;
    }
    let likelihood = 2.0 * launch.penalty * tilt * abs(weight) - weight;
    let classifier = -weight / (exp(min(tilt * sign(weight), vec4f(80.0))) + 1.0);
    start_backward(select(likelihood, classifier, launch.classifies != 0u), 1.0, given[place]);
    backward(ENERGY, false);
}

@compute @workgroup_size(64)
fn add_energy(@builtin(global_invocation_id) id: vec3u) {
    add_products(ENERGY, id.x, id.y);
}
