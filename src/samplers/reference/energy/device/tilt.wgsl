// The tilt for a tile, as in energy/tilt.rs. Its points are `scale` times the tile's rows from STATE on.

fn centred(i: u32, scale: f32, noise: vec4f) -> vec4f {
    return tile[at(STATE + i)] * scale * sqrt(noise * noise + 1.0) - tables[BASE_MEAN + i];
}

fn spread(i: u32, noise: vec4f) -> vec4f {
    return sqrt(noise * noise + tables[BASE_VARIANCE + i]);
}

// Writes a sine and a cosine. Adapters promise them only within half a turn of 0.
fn write_wave(row: u32, phase: vec4f, height: vec4f) {
    let angle = phase - TAU * round(phase / TAU);
    tile[at(row)] = sin(angle) * height;
    tile[at(row + 1u)] = cos(angle) * height;
}

// f, in a recorded pass that leaves the network's output in the tile.
fn tilt_at(scale: f32, noise: vec4f) -> vec4f {
    workgroupBarrier();
    storageBarrier();
    for (var i = own_row; i < DIM; i += STRIDE) {
        tile[at(i)] = centred(i, scale, noise) / spread(i, noise);
    }
    for (var wave = own_row; wave < WAVES; wave += STRIDE) {
        var phase = vec4f();
        for (var i = 0u; i < DIM; i++) {
            phase += centred(i, scale, noise) * tables[WAVE_VECTORS + wave * DIM + i];
        }
        let exponent = -0.5 * tables[WAVE_SQUARES + wave] * noise * noise;
        write_wave(DIM + 2u * wave, phase, select(vec4f(), exp(exponent), exponent > vec4f(-15.0)));
    }
    let time = min(log(noise / tables[TIME_SCALE] + 1.0) / tables[TIME_SCALE + 1u], vec4f(1.0));
    for (var index = own_row; index < TIME_FREQUENCIES; index += STRIDE) {
        write_wave(DIM + 2u * (WAVES + index), time * (0.25 * TAU * f32(1u << index)), vec4f(1.0));
    }
    for (var i = DIM + 2u * (WAVES + TIME_FREQUENCIES) + own_row; i < 4u * ENERGY.inputs; i += STRIDE) {
        tile[at(i)] = vec4f();
    }
    forward(ENERGY, NO_SHIFT, true);
    var tilt = tile[at(0u)];
    if IS_DOT {
        tilt = vec4f();
        for (var i = 0u; i < DIM; i++) {
            tilt += tile[at(i)] * centred(i, scale, noise) / spread(i, noise);
        }
    }
    workgroupBarrier();
    return tilt;
}

// Replaces the network's output by the gradient in it of `slope` times f.
fn start_backward(slope: vec4f, scale: f32, noise: vec4f) {
    for (var i = own_row; i < select(1u, DIM, IS_DOT); i += STRIDE) {
        tile[at(i)] = select(slope, slope * centred(i, scale, noise) / spread(i, noise), IS_DOT);
    }
}

// f, with its gradient in the state left in the rows from BESIDE on.
fn tilt_and_gradient(scale: f32, noise: vec4f) -> vec4f {
    let tilt = tilt_at(scale, noise);
    for (var i = own_row; i < DIM; i += STRIDE) {
        tile[at(BESIDE + i)] = select(vec4f(), tile[at(i)], IS_DOT);
    }
    start_backward(vec4f(1.0), scale, noise);
    backward(ENERGY, true);
    storageBarrier();
    let waves = own_quad * tape_rows(ENERGY) + DIM;
    for (var i = own_row; i < DIM; i += STRIDE) {
        var slope = (tile[at(BESIDE + i)] + tile[at(i)]) / spread(i, noise);
        for (var wave = 0u; wave < WAVES; wave++) {
            let sine = 2u * wave;
            let phase_slope = tile[at(DIM + sine)] * tape[waves + sine + 1u] - tile[at(DIM + sine + 1u)] * tape[waves + sine];
            slope += phase_slope * tables[WAVE_VECTORS + wave * DIM + i];
        }
        tile[at(BESIDE + i)] = slope * sqrt(noise * noise + 1.0) * scale;
    }
    workgroupBarrier();
    storageBarrier();
    return tilt;
}
