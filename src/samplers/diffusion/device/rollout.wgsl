// Whole rollouts, a tile of paths in each workgroup.
//
// A slab holds each quad's state and Σℓ; then, if it records, each quad's slopes of the logits; and
// then, as [step][quad], the network's input and the gradient of ℓ in its output.

fn slopes_of(quad: u32) -> u32 {
    return launch.quads * (DIM + 1u) + quad * COMPONENTS;
}

// `index` counts the quads of all the steps.
fn record_of(index: u32) -> u32 {
    return slopes_of(launch.quads) + index * 2u * DIM;
}

fn draw_start() {
    if IS_EXACT {
        if own_row == 0u {
            for (var j = 0u; j < COMPONENTS; j++) {
                tile[at(TILTED_SHARES + j)] = vec4f(log_weight(j));
            }
            softmax(TILTED_SHARES);
            choose();
        }
        workgroupBarrier();
    }
    let first = select(vec4u(), vec4u(tile[at(CHOSEN)]) * DIM, IS_EXACT);
    for (var axis = own_row; axis < DIM; axis += STRIDE) {
        tile[at(axis)] = normals(noise_quad, axis) * look_up(START_DEVIATIONS + first + axis);
    }
    workgroupBarrier();
    for (var i = own_row; i < DIM; i += STRIDE) {
        var offset = tile[at(i)];
        if IS_EXACT && IS_ROTATED {
            offset = vec4f();
            for (var axis = 0u; axis < DIM; axis++) {
                offset += tile[at(axis)] * look_up(TO_AXES + (first + axis) * DIM + i);
            }
        }
        tile[at(STATE + i)] = offset + look_up(START_MEANS + first + i);
    }
}

@compute @workgroup_size(THREADS)
fn roll(@builtin(local_invocation_index) thread: u32, @builtin(workgroup_id) group: vec3u) {
    enter(thread, group.x);
    let quad = launch.first + own_quad;
    let end = quad * (DIM + 1u);
    let replays = IS_EXACT && launch.replays != 0u;
    noise_quad = launch.counter + quad;
    var log_ratio = vec4f();
    if launch.first_turn == 0u && !replays {
        draw_start();
    } else {
        for (var i = own_row; i < DIM; i += STRIDE) {
            if launch.first_turn == 0u {
                tile[at(STATE + i)] = given[quad * DIM + i];
            } else {
                tile[at(STATE + i)] = slab[end + i];
            }
        }
        if launch.first_turn > 0u && own_row == 0u {
            log_ratio = slab[end + DIM];
        }
    }
    for (var turn = launch.first_turn; turn < launch.end_turn; turn++) {
        // A reference that is tilted at the end has one more turn, for that tilt alone.
        let is_extra = turn == STEPS;
        let k = select(min(turn, STEPS - 1u), STEPS - 1u - turn, replays);
        step_table = STEP_TABLES + k * STEP_SIZE;
        first_draw = (turn + 1u) * (DIM + 1u);
        workgroupBarrier();
        if replays {
            for (var i = own_row; i < DIM; i += STRIDE) {
                let later = tile[at(STATE + i)];
                tile[at(BESIDE + i)] = later;
                tile[at(STATE + i)] = later * planned(NOISING_GAIN) + normals(noise_quad, first_draw + i) * planned(NOISING_DEVIATION);
            }
        }
        if HAS_ENERGY {
            let noise = vec4f(select(planned(NOISE_LEVEL), 0.0, is_extra));
            let tilt = tilt_and_gradient(select(planned(PRESERVING), 1.0, is_extra), noise);
            log_ratio += select(vec4f(), tilt, is_extra);
        }
        if is_extra {
            break;
        }
        let record = record_of(k * launch.quads + quad);
        for (var i = own_row; i < 4u * BODY.inputs; i += STRIDE) {
            var input = vec4f();
            if i < DIM {
                input = (tile[at(STATE + i)] - planned(INPUT_CENTRE + i)) * planned(INPUT_SCALE + i);
                if launch.records != 0u {
                    slab[record + i] = input;
                }
            }
            tile[at(i)] = input;
        }
        forward(BODY, SPARE + k * BODY.width, false);
        for (var i = own_row; i < DIM; i += STRIDE) {
            tile[at(i)] *= planned(OUTPUT_SCALE + i);
            if HAS_ENERGY && IS_EXACT {
                tile[at(i)] += tile[at(BESIDE + i)];
            }
        }
        workgroupBarrier();
        log_ratio += advance(record + DIM);
        if IS_EXACT && launch.records != 0u {
            for (var j = own_row; j < COMPONENTS; j += STRIDE) {
                let place = slopes_of(quad) + j;
                slab[place] = select(slab[place], vec4f(), turn == 0u) + (tile[at(TILTED_SHARES + j)] - tile[at(SHARES + j)]);
            }
        }
    }
    for (var i = own_row; i < DIM; i += STRIDE) {
        slab[end + i] = tile[at(STATE + i)];
    }
    if own_row == 0u {
        slab[end + DIM] = log_ratio;
    }
}
