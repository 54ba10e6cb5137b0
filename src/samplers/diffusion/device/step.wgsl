// One step of the reverse diffusion for a tile, as in diffusion/step.rs.

// Rows of the tile. The guidance is in the first DIM, and these follow it.
const SHARES = DIM;
const TILTED_SHARES = SHARES + COMPONENTS;
const CHOSEN = TILTED_SHARES + COMPONENTS;

// Places in a step's table.
const NOISE_LEVEL = 0u;
const PRESERVING = 1u;
const SIGNAL = 2u;
const NOISING_GAIN = 3u;
const NOISING_DEVIATION = 4u;
const ADDED_VARIANCE = 5u;
const GROWTH = 5u;
const DRIFT = 6u;
const DEVIATION = 7u;
const INPUT_CENTRE = 8u;
const INPUT_SCALE = INPUT_CENTRE + DIM;
const OUTPUT_SCALE = INPUT_SCALE + DIM;
const LOG_PEAKS = OUTPUT_SCALE + DIM;
const PRECISIONS = LOG_PEAKS + COMPONENTS;
const VARIANCES = PRECISIONS + COMPONENTS * DIM;
const STEP_SIZE = VARIANCES + u32(IS_EXACT) * COMPONENTS * DIM;

// The present step's table, the number of its first draw, and the quad's number in the noise.
var<private> step_table: u32;
var<private> first_draw: u32;
var<private> noise_quad: u32;

fn planned(place: u32) -> f32 {
    return tables[step_table + place];
}

// Up to a constant.
fn log_weight(j: u32) -> f32 {
    return tables[LOG_WEIGHTS + j] + LOGIT_PACE * parameters[LOOSE + j / 4u][j % 4u];
}

// Full components have two vectors for each axis on the tape, after the tilt's passes.
fn scratch(j: u32, axis: u32) -> u32 {
    return launch.count * TILT_ROWS + 2u * ((own_quad * COMPONENTS + j) * DIM + axis);
}

fn offset_from(j: u32, i: u32) -> vec4f {
    return tile[at(STATE + i)] - planned(SIGNAL) * tables[COMPONENT_MEANS + j * DIM + i];
}

// The state's offset from a component's mean, and the guidance, along one of its axes.
fn along_axis(j: u32, axis: u32) -> mat2x4f {
    if IS_ROTATED {
        return mat2x4f(tape[scratch(j, axis)], tape[scratch(j, axis) + 1u]);
    }
    return mat2x4f(offset_from(j, axis), tile[at(axis)]);
}

fn turn_to_axes() {
    for (var item = own_row; item < COMPONENTS * DIM; item += STRIDE) {
        let j = item / DIM;
        var turned = mat2x4f();
        for (var i = 0u; i < DIM; i++) {
            turned += mat2x4f(offset_from(j, i), tile[at(i)]) * tables[FROM_AXES + (j * DIM + i) * DIM + item % DIM];
        }
        tape[scratch(0u, item)] = turned[0];
        tape[scratch(0u, item) + 1u] = turned[1];
    }
    storageBarrier();
}

// Fills both kinds of shares with their logarithms, unnormalised.
fn weigh_components() {
    for (var j = own_row; j < COMPONENTS; j += STRIDE) {
        var squares = vec4f();
        var gain = vec4f();
        for (var axis = 0u; axis < DIM; axis++) {
            let own = along_axis(j, axis);
            let negative_score = own[0] * planned(PRECISIONS + j * DIM + axis);
            squares += own[0] * negative_score;
            if IS_EXACT {
                gain += own[1] * (own[1] * (0.5 * planned(VARIANCES + j * DIM + axis)) - negative_score * planned(ADDED_VARIANCE));
            }
        }
        let log_share = -0.5 * squares + (log_weight(j) + planned(LOG_PEAKS + j));
        tile[at(SHARES + j)] = log_share;
        tile[at(TILTED_SHARES + j)] = log_share + gain;
    }
    workgroupBarrier();
}

// In place, for one thread. Returns the logarithm of the total.
fn softmax(first: u32) -> vec4f {
    var top = tile[at(first)];
    for (var j = 1u; j < COMPONENTS; j++) {
        top = max(top, tile[at(first + j)]);
    }
    var total = vec4f();
    for (var j = 0u; j < COMPONENTS; j++) {
        total += exp(tile[at(first + j)] - top);
    }
    for (var j = 0u; j < COMPONENTS; j++) {
        tile[at(first + j)] = exp(tile[at(first + j)] - top) / total;
    }
    return top + log(total);
}

// Picks a component for each path by its tilted share, for one thread.
fn choose() {
    var left = uniforms(noise_quad, first_draw + DIM);
    var chosen = vec4f();
    for (var j = 0u; j < COMPONENTS; j++) {
        let share = tile[at(TILTED_SHARES + j)];
        chosen = select(chosen, vec4f(f32(j)), min(left, share - 1e-9) > vec4f());
        left -= share;
    }
    tile[at(CHOSEN)] = chosen;
}

// What a component adds along one axis: to the move that is drawn, and to the mean move. For the
// paper's integrators the second is its share of the score.
fn contribution(j: u32, axis: u32, noise: vec4f) -> mat2x4f {
    let own = along_axis(j, axis);
    let score = -own[0] * planned(PRECISIONS + j * DIM + axis);
    if !IS_EXACT {
        return mat2x4f(vec4f(), score * tile[at(SHARES + j)]);
    }
    let variance = planned(VARIANCES + j * DIM + axis);
    let mean = own[1] * variance + score * planned(ADDED_VARIANCE);
    let drawn = select(vec4f(), mean + noise * sqrt(variance), tile[at(CHOSEN)] == vec4f(f32(j)));
    return mat2x4f(drawn, mean * tile[at(TILTED_SHARES + j)]);
}

// The components' contributions to coordinate i.
fn total_contribution(i: u32, noise: vec4f) -> mat2x4f {
    var total = mat2x4f();
    if IS_ROTATED {
        for (var item = 0u; item < COMPONENTS * DIM; item++) {
            total += along_axis(0u, item) * tables[TO_AXES + item * DIM + i];
        }
    } else {
        for (var j = 0u; j < COMPONENTS; j++) {
            total += contribution(j, i, noise);
        }
    }
    return total;
}

// Moves the state by the guidance in the tile. If the launch records, the gradient of ℓ in the
// network's output goes to `residuals`. Returns ℓ, to the threads of row 0.
fn advance(residuals: u32) -> vec4f {
    if IS_ROTATED {
        turn_to_axes();
    }
    weigh_components();
    var log_ratio = vec4f();
    if own_row == 0u {
        let log_total = softmax(SHARES);
        if IS_EXACT {
            log_ratio = log_total - softmax(TILTED_SHARES);
            choose();
        }
    }
    workgroupBarrier();
    if IS_ROTATED {
        storageBarrier();
        for (var item = own_row; item < COMPONENTS * DIM; item += STRIDE) {
            let own = contribution(item / DIM, item % DIM, normals(noise_quad, first_draw + item % DIM));
            tape[scratch(0u, item)] = own[0];
            tape[scratch(0u, item) + 1u] = own[1];
        }
        storageBarrier();
    }
    for (var i = own_row; i < DIM; i += STRIDE) {
        let noise = normals(noise_quad, first_draw + i);
        let total = total_contribution(i, noise);
        let guidance = tile[at(i)];
        var residual: vec4f;
        if IS_EXACT {
            var moved = total[0];
            if launch.replays != 0u {
                moved = tile[at(BESIDE + i)] - tile[at(STATE + i)];
            } else {
                tile[at(STATE + i)] += moved;
            }
            residual = moved - total[1];
            tile[at(i)] = guidance * moved;
        } else {
            var score = total[1];
            if HAS_ENERGY {
                score += tile[at(BESIDE + i)];
            }
            let root = planned(DRIFT) / planned(DEVIATION);
            tile[at(STATE + i)] = tile[at(STATE + i)] * planned(GROWTH) + (score + guidance) * planned(DRIFT) + noise * planned(DEVIATION);
            residual = noise * root;
            tile[at(i)] = guidance * (guidance * (0.5 * root * root) + residual);
        }
        if launch.records != 0u {
            slab[residuals + i] = residual * planned(OUTPUT_SCALE + i);
        }
    }
    workgroupBarrier();
    if own_row == 0u {
        for (var i = 0u; i < DIM; i++) {
            log_ratio += tile[at(i)];
        }
    }
    return log_ratio;
}
